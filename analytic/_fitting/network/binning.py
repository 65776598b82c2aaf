"""Parting the cells for a test or a figure: into panels by time and condition, and into bins by value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._inference import cuts_among, range_in_words
from ..._rates import Floats, Integers
from .cells import Cells
from .expectations import Chosen

# Edges are chosen among this many even ones, and as many at quantiles of the data.
_CANDIDATES = 300
# The shares of cells below the edges of coarse bins. The top one holds the on cells of a culture with few.
_COARSE_SHARES = (1 / 3, 2 / 3, 0.95)


class _Setting(NamedTuple):
    """The ``rows`` of one ``group`` of cells that were seen at one time."""

    labels: tuple[tuple[str, str], ...]
    conditions: list[tuple[str, float]]
    time: float
    group: int
    rows: Integers


def _settings(all_cells: Sequence[Cells]) -> list[_Setting]:
    """In an order that the table's own does not affect."""
    settings = []
    for group, cells in enumerate(all_cells):
        conditions = sorted(cells.history.conditions.items())
        order = np.argsort(cells.time, kind="stable")
        times, firsts = np.unique(cells.time[order], return_index=True)
        for time, rows in zip(times.tolist(), np.split(order, firsts[1:]), strict=True):
            settings.append(_Setting(cells.history.labels, conditions, time, group, rows))
    return sorted(settings, key=lambda setting: (setting.labels, setting.conditions, setting.time))


def _title(settings: list[_Setting]) -> str:
    members = [{**dict(setting.conditions), "t": setting.time} for setting in settings]
    words = []
    for place, (column, _) in enumerate(settings[0].labels):
        labels = dict.fromkeys(setting.labels[place][1] for setting in settings)
        words.append(f"{column} = {' or '.join(labels)}")
    for name in members[0]:
        values = [member[name] for member in members]
        span = f" to {max(values):.4g}" if min(values) < max(values) else ""
        words.append(f"{name} = {min(values):.4g}{span}")
    return ", ".join(words).replace("t = inf", "steady state").replace("to inf", "to the steady state")


def panels_of(all_cells: Sequence[Cells], most: int, fewest: int = 1) -> dict[str, list[Integers]]:
    """By title, the rows of each group. A panel is one time and condition, or some neighbouring ones.

    There are about the ``most`` panels at most, each with about the ``fewest`` cells at least.
    """
    settings = _settings(all_cells)
    sizes = [all_cells[setting.group].weight[setting.rows].sum() for setting in settings]
    left = sum(sizes)
    wanted = max(fewest, left / most) if len(settings) > most else fewest
    joined: list[list[_Setting]] = [[]]
    filled = 0.0
    for setting, size in zip(settings, sizes, strict=True):
        if filled >= wanted and left >= wanted / 2:
            joined.append([])
            filled = 0.0
        joined[-1].append(setting)
        filled += size
        left -= size

    panels: dict[str, list[list[int]]] = {}
    for members in joined:
        rows_by_group = panels.setdefault(_title(members), [[] for _ in all_cells])
        for setting in members:
            rows_by_group[setting.group] += setting.rows.tolist()
    return {title: [np.array(rows, np.int64) for rows in groups] for title, groups in panels.items()}


def _between_readings(edges: Floats, readings: Floats) -> Floats:
    """Edges moved to half way between two values that the instrument could give.

    A reading that was rounded stands for an interval, so any other edge would put it on the wrong side.
    The step is the gap between the neighbouring ``readings``, unless the gaps beside that are both smaller.
    """
    gaps = np.diff(readings)
    beside = np.maximum(np.append(gaps[1:], 0), np.append(0, gaps[:-1]))
    steps = np.where(beside > 0, np.minimum(gaps, beside), gaps)
    gap_of = np.clip(np.searchsorted(readings, edges, "right") - 1, 0, gaps.size - 1)
    whole_steps = np.floor((edges - readings[gap_of]) / steps[gap_of] + 1e-6)
    return readings[gap_of] + (whole_steps + 0.5) * steps[gap_of]


def _candidates(selection: list[Chosen]) -> Floats:
    """They reach beyond the data, where cells may be missing."""
    first = selection[0].expectation
    if not first.observation.noise:
        possible = np.unique(
            np.concatenate([chosen.expectation.readings.by_class[0] for chosen in selection])
        )
        return np.unique(possible[:-1] + 0.5) if first.is_count else (possible[1:] + possible[:-1]) / 2
    readings = np.unique(np.concatenate([chosen.values for chosen in selection]))
    span = max(float(np.ptp(readings)), 1.0 if first.is_count else 0.0)
    even = np.linspace(readings[0] - span / 2, readings[-1] + span, _CANDIDATES)
    edges = np.append(even, np.quantile(readings, np.linspace(0, 1, _CANDIDATES), method="lower"))
    if first.is_count:
        return np.unique(np.floor(edges.clip(0))) + 0.5
    return np.unique(_between_readings(edges, readings)) if readings.size > 1 else np.empty(0)


@dataclass(frozen=True, eq=False)
class ValueBins:
    """Of one column, with a bin below the first of the ``edges`` and one above the last."""

    column: str
    is_count: bool
    is_molecules: bool
    edges: Floats

    @property
    def size(self) -> int:
        return self.edges.size + 1

    def bin_of(self, values: Floats) -> Integers:
        return np.searchsorted(self.edges, values)

    def in_words(self, first: int, last: int) -> str:
        """Of the values in those bins and between them."""
        ends = [-math.inf, *self.edges, math.inf]
        low = ends[first]
        high = ends[last + 1]
        if self.is_count:
            most = high - 0.5
            fewest = min(0, most) if first == 0 else low + 0.5
            if self.is_molecules:
                return f"{range_in_words(fewest, most, 'molecule')} of {self.column}"
            return f"{self.column} = {range_in_words(fewest, most)}"
        if low == -math.inf:
            return f"{self.column} below {high:.4g}"
        if high == math.inf:
            return f"{self.column} above {low:.4g}"
        return f"{self.column} from {low:.4g} to {high:.4g}"


class Binning:
    """Chooses bins for any rows of one column, among edges that suit ``everything`` in it."""

    def __init__(self, everything: list[Chosen]) -> None:
        self._first = everything[0].expectation
        self._candidates = _candidates(everything)

    def _below(self, selection: list[Chosen]) -> tuple[Floats, float]:
        """The cells that are expected below each candidate, and in all."""
        below = [expectation.cells_below(rows, self._candidates) for expectation, rows in selection]
        return np.sum(below, axis=0), sum(chosen.weight.sum() for chosen in selection)

    def _with_cuts(self, cuts: Integers) -> ValueBins:
        observation = self._first.observation
        is_molecules = not observation.noise and observation.reads == {observation.column}
        return ValueBins(observation.column, self._first.is_count, is_molecules, self._candidates[cuts])

    def fine(self, selection: list[Chosen]) -> ValueBins:
        below, total = self._below(selection)
        return self._with_cuts(cuts_among(below, total, self._first.is_count))

    def coarse(self, selection: list[Chosen]) -> ValueBins:
        below, total = self._below(selection)
        if not below.size:
            return self._with_cuts(np.empty(0, np.int64))
        distances = np.abs(below[:, None] / total - _COARSE_SHARES)
        return self._with_cuts(np.unique(distances.argmin(axis=0)))
