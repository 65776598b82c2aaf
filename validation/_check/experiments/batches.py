"""Trajectories as a solver reported them, and their steps from one output to the next."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from analytic._internal import Integers

from ..statistics import Floats, PathHashes
from .setup import Experiment


@dataclass(frozen=True, eq=False)
class Batch:
    """``values`` are by species and row. The rows are outputs, in order of trajectory and then of time.

    ``index`` counts each trajectory's outputs from 0. Trajectories made elsewhere have no ``experiment``.
    """

    values: Floats
    time: Floats
    index: Integers
    experiment: Experiment | None = None

    @classmethod
    def on_grid(cls, experiment: Experiment, values: Floats) -> Self:
        """From values by species, trajectory and time."""
        species, size, outputs = values.shape
        time, index = np.tile(experiment.times, size), np.tile(np.arange(outputs), size)
        return cls(values.reshape(species, -1), time, index, experiment)

    @property
    def series(self) -> str:
        return "given" if self.experiment is None else self.experiment.name

    @cached_property
    def firsts(self) -> Integers:
        """The first row of each trajectory."""
        return np.flatnonzero(self.index == 0)

    def __len__(self) -> int:
        return self.firsts.size

    @cached_property
    def times(self) -> Floats | None:
        """The output times, if all the trajectories share them."""
        if self.experiment is not None:
            return self.experiment.times
        times = self.time[: self.index.max() + 1]
        is_shared = times.size * len(self) == self.time.size and (self.time == times[self.index]).all()
        return times if is_shared else None

    @property
    def grid(self) -> Floats:
        """By species, trajectory and time, if the times are shared."""
        return self.values.reshape(len(self.values), len(self), -1)

    def rows(self, chosen: slice) -> Self:
        return replace(self, values=self.values[:, chosen], time=self.time[chosen], index=self.index[chosen])

    def trajectories(self, first: int, stop: int) -> Self:
        return self.rows(slice(self.firsts[first], self.firsts[stop] if stop < len(self) else None))


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps:
    """Step ``i`` goes from ``start[..., i]`` at ``time[i]`` to ``end[..., i]`` at ``later[i]``.

    They are in order of trajectory and then of time, and ``index`` counts from 0 in each trajectory.
    """

    series: str
    index: Integers
    time: Floats
    later: Floats
    start: np.ndarray
    end: np.ndarray

    @staticmethod
    def of(batch: Batch, states: np.ndarray) -> "Steps":
        """``states`` have the batch's rows as their last axis."""
        ends = np.flatnonzero(batch.index > 0)
        return Steps(
            series=batch.series,
            index=batch.index[ends] - 1,
            time=batch.time[ends - 1],
            later=batch.time[ends],
            start=states.take(ends - 1, axis=-1),
            end=states.take(ends, axis=-1),
        )

    def __len__(self) -> int:
        return self.index.size

    def __getitem__(self, chosen: slice | np.ndarray) -> "Steps":
        arrays = {
            name: getattr(self, name)[..., chosen] for name in ("index", "time", "later", "start", "end")
        }
        return Steps(series=self.series, **arrays)

    @cached_property
    def trajectory(self) -> Integers:
        return np.cumsum(self.index == 0) - 1

    @cached_property
    def longest(self) -> int:
        """The most steps in one trajectory."""
        return int(self.index.max()) + 1

    @cached_property
    def times(self) -> Floats | None:
        """The time at which each index ends, if all the trajectories share them."""
        times = np.empty(self.longest)
        times[self.index] = self.later
        return times if (times[self.index] == self.later).all() else None


@dataclass(frozen=True, eq=False, kw_only=True)
class StepResiduals:
    """How far each step fell from what is expected of it, in each of the respects that ``names`` lists.

    Each row of ``values`` has mean 0 and the matching one of ``variances``, which is at most 1. If the steps
    ``are_fresh``, that holds whatever came before. Otherwise only different trajectories are independent.
    """

    steps: Steps
    names: tuple[str, ...]
    values: Floats
    variances: Floats
    are_fresh: bool = True


@dataclass(frozen=True, eq=False)
class DrawnPaths:
    """A code for each of the ``steps``, by draw.

    With only one draw, each has a bound on its ``log_chance``.
    """

    steps: Steps
    codes: np.ndarray
    log_chance: Floats

    def hashes(self, position: Integers, chosen: np.ndarray | slice = slice(None)) -> PathHashes:
        """Of the ``chosen`` steps, among which a path begins wherever ``position`` is 0."""
        return PathHashes.of(position[chosen], self.codes[:, chosen], self.log_chance[chosen])
