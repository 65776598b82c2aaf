"""Histograms of what was seen, beside what a fit expects."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._inference import Values
from ..._rates import Floats
from .binning import panels_of
from .cells import Cells, Effort
from .expectations import Chosen, Expectation, chosen_among

_MOST_PANELS = 12
_TRACK_PANELS = 4
_SHOWN_BINS = 36
# So much of each tail is left out, which keeps a group of one cell in a thousand.
_NOT_SHOWN = 1e-4


def _edges(values: Floats, weight: Floats) -> Floats:
    low, high = np.quantile(values, [_NOT_SHOWN, 1 - _NOT_SHOWN], weights=weight, method="inverted_cdf")
    if not (values % 1 == 0).all():
        return np.linspace(low, high, _SHOWN_BINS) if low < high else low + np.array([-0.5, 0.5])
    if 0 < low < high / 2:
        low = 0.0
    width = math.ceil((high - low + 1) / _SHOWN_BINS)
    return np.arange(low, high + width + 1, width) - 0.5


def _histogram(selection: list[Chosen]) -> dict[str, Floats]:
    values = np.concatenate([chosen.values for chosen in selection])
    weight = np.concatenate([chosen.weight for chosen in selection])
    edges = _edges(values, weight)
    below = np.sum([expectation.cells_below(rows, edges) for expectation, rows in selection], axis=0)
    observed = np.histogram(values, edges, weights=weight)[0]
    return {"low": edges[:-1], "high": edges[1:], "observed": observed, "expected": np.diff(below)}


def predictions(all_cells: Sequence[Cells], values: Values, effort: Effort) -> pd.DataFrame:
    """Of each column. The frames of tracks are taken one by one."""
    tables = []
    for kind in dict.fromkeys(cells.kind for cells in all_cells):
        snapshots = [cells.as_snapshots() for cells in all_cells if cells.kind == kind]
        evaluated = [(cells, cells.evaluator.evaluate(values, effort)) for cells in snapshots]
        most = _MOST_PANELS if kind == "snapshots" else max(_TRACK_PANELS, min(len(snapshots), _MOST_PANELS))
        panels = panels_of(snapshots, most)
        for column, observation in enumerate(snapshots[0].observations):
            expectations = [Expectation(cells, evaluation, column) for cells, evaluation in evaluated]
            for title, rows_by_group in panels.items():
                selection = chosen_among(expectations, rows_by_group)
                if selection:
                    labels = {"kind": kind, "column": observation.column, "panel": title}
                    tables.append(pd.DataFrame({**labels, **_histogram(selection)}))
    return pd.concat(tables, ignore_index=True)
