"""Whether two fits are to the same cells, whatever the order of the rows and columns, and the cells' ids."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analytic._internal import Cells, CellTracks, NetworkProblem

from .._errors import InputError


class _Experiment(NamedTuple):
    """Snapshots or tracks, under one set of conditions."""

    kind: str
    conditions: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        values = " and ".join(f"{name} = {value:g}" for name, value in self.conditions)
        return f"{self.kind} with {values}" if values else self.kind


def _by_experiment(problem: NetworkProblem) -> dict[_Experiment, Cells]:
    return {
        _Experiment(cells.kind, tuple(sorted(cells.history.conditions.items()))): cells
        for cells in problem.cells
    }


def _columns(cells: Cells) -> list[str]:
    return [observation.column for observation in cells.observations]


def _continuous_columns(cells: Cells) -> set[str]:
    """Those whose likelihood is a density, which cannot be compared with a probability."""
    return {
        observation.column
        for observation in cells.observations
        if observation.noise and not observation.is_whole
    }


def _tally(cells: Cells) -> Counter[bytes]:
    """How many cells have each record: the times at which a cell was seen, with its values at each."""
    rows = np.column_stack([cells.time, cells.seen[:, np.argsort(_columns(cells))]])
    # Equal values must have equal bytes, and both zero and NaN can have either sign.
    rows[rows == 0] = 0
    rows[np.isnan(rows)] = np.nan
    if isinstance(cells, CellTracks):
        tracks = np.split(rows, np.flatnonzero(np.diff(cells.cell)) + 1)
        return Counter(track.tobytes() for track in tracks)
    tally: Counter[bytes] = Counter()
    for row, weight in zip(rows, cells.weight, strict=True):
        tally[row.tobytes()] += int(weight)
    return tally


def _difference(first: NetworkProblem, second: NetworkProblem) -> str | None:
    in_first = _by_experiment(first)
    in_second = _by_experiment(second)
    if unshared := in_first.keys() ^ in_second.keys():
        return f"only one of them has {min(unshared)}"
    for experiment, cells in in_first.items():
        others = in_second[experiment]
        if columns := set(_columns(cells)) ^ set(_columns(others)):
            return f"only one of them has the column {min(columns)}"
        if columns := _continuous_columns(cells) ^ _continuous_columns(others):
            return f"only one of them takes {min(columns)} as a count"
        if cells.size != others.size:
            return f"their {experiment} have {cells.size:,} and {others.size:,} cells"
        if _tally(cells) != _tally(others):
            return f"their {experiment} have different times or values"
    return None


def require_same_data(first: NetworkProblem, second: NetworkProblem) -> None:
    if difference := _difference(first, second):
        raise InputError(f"both fits must be to the same data, but {difference}")


def in_order_of(problem: NetworkProblem, other: NetworkProblem) -> NetworkProblem:
    """The problem with its conditions and columns in the order of another that has the same data.

    Data that are simulated from the other can then be given to it place by place.
    """
    experiments = _by_experiment(problem)
    reordered = []
    for experiment, others in _by_experiment(other).items():
        cells = experiments[experiment]
        places = [_columns(cells).index(column) for column in _columns(others)]
        observations = [cells.observations[place] for place in places]
        reordered.append(replace(cells, observations=observations, seen=cells.seen[:, places]))
    return replace(problem, cells=reordered)
