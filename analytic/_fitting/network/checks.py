"""How well a fitted network describes the cells, and the rows that it describes worst.

Each value is ranked in the distribution that the model expects for it, given the earlier columns of its row
and the earlier frames of its track. A count is given a random rank among those that it covers. If the model
is right, all the ranks are independent and uniform, whatever the kind of data.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._inference import Goodness, Values
from ..._rates import Flags, Floats, Integers
from .cells import Cells, Effort, Evaluation
from .observation import Observation
from .tracks import CellTracks

# A panel holds the cells of some times and conditions.
_MOST_PANELS = 12
_TRACK_PANELS = 4
# Bins of rank are joined until each holds about this many cells.
_MOST_BINS = 12
_CELLS_IN_A_BIN = 20
_SHOWN_BINS = 36
# The model gives a value as far out as an outlier in fewer experiments than this.
_OUTLYING = 1e-4
_NUMBERS_AT_ONCE = 2_000_000


class Outlier(NamedTuple):
    """``chance`` is that of a value so far out or further, and ``cost`` is minus its row's log-likelihood."""

    kind: str
    row: Hashable
    column: str
    value: float
    chance: float
    cost: float


class _RankedCells(NamedTuple):
    """By row and column of some cells, the chances of a value that is lower, no higher, and no lower."""

    cells: Cells
    logs: Floats
    lower: Floats
    at_most: Floats
    at_least: Floats


def _just_below(observation: Observation, values: Floats) -> Floats:
    if observation.is_whole:
        return values - 0.5
    return values if observation.noise else values - 1e-9 * (1 + abs(values))


def _ranked(cells: Cells, evaluation: Evaluation) -> _RankedCells:
    ranks = np.full((3, *cells.seen.shape), np.nan)
    columns = evaluation.instrument.readings(evaluation.constants)
    all_rows = np.arange(len(cells.seen))
    for rows in np.array_split(all_rows, 1 + all_rows.size * evaluation.instrument.size // _NUMBERS_AT_ONCE):
        chances = evaluation.result.expected(rows).clip(0)
        for column, (observation, readings) in enumerate(zip(cells.observations, columns, strict=True)):
            is_given = ~np.isnan(cells.seen[rows, column])
            values, value_of = np.unique(cells.seen[rows[is_given], column], return_inverse=True)
            below = _just_below(observation, values)
            by_class = chances[is_given] / chances[is_given].sum(axis=1, keepdims=True)
            with np.errstate(all="ignore"):
                tables = readings.at_most(below), readings.at_most(values), readings.above(below)
                ranks[:, rows[is_given], column] = [
                    (by_class * table[value_of]).sum(axis=1) for table in tables
                ]
                logs = readings.log_density(values)[value_of] + np.log(by_class)
                chances[is_given] = np.exp(logs - logs.max(axis=1, keepdims=True))
    return _RankedCells(cells, evaluation.logs, *ranks)


def _title(members: list[dict[str, float]]) -> str:
    words = []
    for name in dict.fromkeys(name for member in members for name in member):
        values = [member[name] for member in members if name in member]
        span = f" to {max(values):.4g}" if min(values) < max(values) else ""
        words.append(f"{name} = {min(values):.4g}{span}")
    return ", ".join(words).replace("t = inf", "steady state").replace("to inf", "to the steady state")


def _panels(all_cells: Sequence[Cells], most: int) -> tuple[list[Integers], dict[int, str]]:
    """Each row's panel, and their titles. Neighbouring times and conditions are pooled if there are many."""
    conditions = min(most, len(all_cells))
    for_each = most // conditions
    panels = []
    members = defaultdict(list)
    for place, cells in enumerate(all_cells):
        times, time_of = np.unique(cells.time, return_inverse=True)
        first = place * conditions // len(all_cells) * for_each
        by_time = first + np.arange(times.size) * min(for_each, times.size) // times.size
        panels.append(by_time[time_of])
        for panel, time in zip(by_time.tolist(), times.tolist(), strict=True):
            members[panel].append({**cells.history.conditions, "t": time})
    return panels, {panel: _title(members[panel]) for panel in sorted(members)}


def _tally(ranked: _RankedCells, rows: Flags, column: int, rng: np.random.Generator) -> Integers:
    """The cells in each of ``_MOST_BINS`` equal bins of rank."""
    low = ranked.lower[rows, column, None].clip(0, 1 - 1e-12)
    high = ranked.at_most[rows, column, None].clip(0, 1)
    covered = ((np.linspace(0, 1, _MOST_BINS + 1) - low) / np.maximum(high - low, 1e-13)).clip(0, 1)
    shares = np.diff(covered, axis=1)
    cells = ranked.cells.weight[rows].astype(int)
    return rng.multinomial(cells, shares / shares.sum(axis=1, keepdims=True)).sum(axis=0)


def _memory(cells: CellTracks, ranked: _RankedCells, column: int, rng: np.random.Generator) -> Floats:
    """For the previous frame and the cell's whole past: the sum of score times guide, and its variance."""
    width = (ranked.at_most - ranked.lower)[:, column]
    ranks = ranked.lower[:, column] + rng.random(len(cells.seen)) * width
    scores = np.nan_to_num(special.ndtri(ranks.clip(1e-4, 1 - 1e-4)))
    first = np.flatnonzero(cells.is_first)[np.cumsum(cells.is_first) - 1]
    total_before = np.cumsum(scores) - scores
    previous = np.roll(scores, 1) * ~cells.is_first
    past = (total_before - total_before[first]) / np.sqrt(np.arange(scores.size) - first + 1)
    return np.array([[scores @ guide, np.isfinite(ranks) @ guide**2] for guide in (previous, past)])


def _goodness(all_ranked: Sequence[_RankedCells], fitted: int) -> Goodness:
    all_cells = [ranked.cells for ranked in all_ranked]
    # The same data always get the same random ranks, and other data get others.
    seed = [zlib.crc32(numbers.tobytes()) for cells in all_cells for numbers in (cells.seen, cells.weight)]
    rng = np.random.default_rng(seed)
    panels, titles = _panels(all_cells, _TRACK_PANELS if all_cells[0].kind == "tracks" else _MOST_PANELS)
    tallies: dict[str, Floats] = defaultdict(lambda: np.zeros(_MOST_BINS))
    memories: dict[str, Floats] = defaultdict(lambda: np.zeros((2, 2)))
    for ranked, panel_of in zip(all_ranked, panels, strict=True):
        for column, observation in enumerate(ranked.cells.observations):
            is_ranked = np.isfinite(ranked.lower[:, column] + ranked.at_most[:, column])
            for panel in np.unique(panel_of):
                label = f"{observation.column}, low to high ({titles[panel]})"
                tallies[label] += _tally(ranked, (panel_of == panel) & is_ranked, column, rng)
            if isinstance(ranked.cells, CellTracks):
                memories[observation.column] += _memory(ranked.cells, ranked, column, rng)

    residuals = {}
    for label, tally in tallies.items():
        affordable = [
            bins for bins in (2, 3, 4, 6, 12) if tally.sum() >= bins * min(_CELLS_IN_A_BIN, 3 * bins)
        ]
        if affordable:
            observed = tally.reshape(affordable[-1], -1).sum(axis=1)
            residuals[label] = (observed - observed.mean()) / math.sqrt(observed.mean())
    totals = len(residuals)
    for name, (previous, past) in memories.items():
        residuals[f"{name}, next frame"] = previous[:1] / math.sqrt(previous[1] + 1e-12)
        residuals[f"{name}, whole cells"] = past[:1] / math.sqrt(past[1] + 1e-12)
    return Goodness.of(residuals, totals + fitted)


def _outliers(ranked: _RankedCells, values_in_all: float) -> list[Outlier]:
    cells = ranked.cells
    chances = np.minimum(ranked.at_most, ranked.at_least)
    return [
        Outlier(
            cells.kind,
            row=cells.label[row : row + 1].tolist()[0],
            column=cells.observations[column].column,
            value=float(cells.seen[row, column]),
            chance=float(chances[row, column]),
            cost=-float(ranked.logs[row]),
        )
        for row, column in np.argwhere(2 * values_in_all * chances < _OUTLYING).tolist()
    ]


def checked(
    all_cells: Sequence[Cells], values: Values, effort: Effort, fitted: int
) -> tuple[dict[str, Goodness], list[Outlier]]:
    """The goodness of fit by kind of data, and the outliers, the furthest first."""
    all_ranked = [_ranked(cells, cells.evaluator.evaluate(values, effort)) for cells in all_cells]
    values_in_all = sum(cells.weight @ np.isfinite(cells.seen).sum(axis=1) for cells in all_cells)
    outliers = [outlier for ranked in all_ranked for outlier in _outliers(ranked, values_in_all)]
    kinds = dict.fromkeys(cells.kind for cells in all_cells)
    # Where two kinds share the parameters, it is safer to charge them to neither than to each.
    charged = fitted if len(kinds) == 1 else 0
    goodness = {
        kind: _goodness([ranked for ranked in all_ranked if ranked.cells.kind == kind], charged)
        for kind in kinds
    }
    return goodness, sorted(outliers, key=lambda outlier: outlier.chance)


def _edges(values: Floats, weight: Floats) -> Floats:
    low, high = np.quantile(values, [0.001, 0.999], weights=weight, method="inverted_cdf")
    if not (values % 1 == 0).all():
        return np.linspace(low, high, _SHOWN_BINS) if low < high else low + np.array([-0.5, 0.5])
    if 0 < low < high / 2:
        low = 0.0
    width = math.ceil((high - low + 1) / _SHOWN_BINS)
    return np.arange(low, high + width + 1, width) - 0.5


class _Chosen(NamedTuple):
    """Some rows of snapshots."""

    cells: Cells
    evaluation: Evaluation
    rows: Integers


def _histogram(parts: list[_Chosen], column: int) -> dict[str, Floats]:
    values = np.concatenate([part.cells.seen[part.rows, column] for part in parts])
    weight = np.concatenate([part.cells.weight[part.rows] for part in parts])
    edges = _edges(values, weight)
    expected = np.zeros(edges.size - 1)
    for cells, evaluation, rows in parts:
        _, firsts, time_of = np.unique(cells.time[rows], return_index=True, return_inverse=True)
        by_class = np.bincount(time_of, cells.weight[rows]) @ evaluation.result.expected(rows[firsts])
        readings = evaluation.instrument.readings(evaluation.constants)[column]
        expected += np.diff(readings.at_most(edges) @ by_class)
    observed = np.histogram(values, edges, weights=weight)[0]
    return {"low": edges[:-1], "high": edges[1:], "observed": observed, "expected": expected}


def predictions(all_cells: Sequence[Cells], values: Values, effort: Effort) -> pd.DataFrame:
    """Histograms of each column, with what the model expects. The frames of tracks are taken one by one."""
    tables = []
    for kind in dict.fromkeys(cells.kind for cells in all_cells):
        snapshots = [cells.as_snapshots() for cells in all_cells if cells.kind == kind]
        evaluations = [cells.evaluator.evaluate(values, effort) for cells in snapshots]
        most = _MOST_PANELS if kind == "snapshots" else max(_TRACK_PANELS, min(len(snapshots), _MOST_PANELS))
        panels, titles = _panels(snapshots, most)
        for column, observation in enumerate(snapshots[0].observations):
            for panel, title in titles.items():
                parts = [
                    _Chosen(
                        cells,
                        evaluation,
                        np.flatnonzero((panel_of == panel) & np.isfinite(cells.seen[:, column])),
                    )
                    for cells, evaluation, panel_of in zip(snapshots, evaluations, panels, strict=True)
                ]
                parts = [part for part in parts if part.rows.size]
                if parts:
                    labels = {"kind": kind, "column": observation.column, "panel": title}
                    tables.append(pd.DataFrame({**labels, **_histogram(parts, column)}))
    return pd.concat(tables, ignore_index=True)
