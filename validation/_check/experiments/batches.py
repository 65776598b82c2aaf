"""An experiment on any model, the trajectories that a solver reports for it, and their steps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import gillespy2
import numpy as np

from ..._arrays import Floats, Integers
from ..statistics import PathHashes

# The output steps of an experiment, unless it needs more.
STEPS = 10
Sample = TypeVar("Sample")


@dataclass(frozen=True)
class Work:
    """Expected numbers of reactions, and of flips among them."""

    events: float
    flips: float

    def __mul__(self, factor: float) -> "Work":
        return Work(self.events * factor, self.flips * factor)

    def __add__(self, other: "Work") -> "Work":
        return Work(self.events + other.events, self.flips + other.flips)


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """Trajectories from one start, reported at even ``steps``. ``work`` is expected of each.

    ``weight`` is the experiment's share of a solver's budget, relative to the main one's.
    """

    name: str
    end: float
    work: Work
    weight: float
    steps: int = STEPS

    @property
    def times(self) -> Floats:
        return np.linspace(0, self.end, self.steps + 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup(Generic[Sample]):
    """The ``model`` to run at ``times``. ``collect`` takes the counts of ``species`` by trajectory and time.

    A plain function may leave out those that are ``optional``, and is given ``arguments`` before the times.
    If the model ``is_standard``, the next differs only in its numbers, so one C build serves both.
    """

    model: gillespy2.Model
    times: Floats
    species: tuple[str, ...]
    collect: Callable[[Mapping[str, Floats]], Sample]
    optional: tuple[str, ...] = ()
    arguments: tuple[object, ...] = ()
    is_standard: bool = False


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
        index = np.tile(np.arange(outputs), size)
        return cls(values.reshape(species, -1), experiment.times[index], index, experiment)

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

    @property
    def times_from_zero(self) -> Floats | None:
        """The shared output times, if they begin at 0."""
        return self.times if self.times is not None and self.times[0] == 0 else None

    def trajectories(self, first: int, stop: int) -> Self:
        rows = slice(self.firsts[first], self.firsts[stop] if stop < len(self) else None)
        return replace(self, values=self.values[:, rows], time=self.time[rows], index=self.index[rows])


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
        return Steps(
            series=self.series,
            index=self.index[chosen],
            time=self.time[chosen],
            later=self.later[chosen],
            start=self.start[..., chosen],
            end=self.end[..., chosen],
        )

    @cached_property
    def trajectory(self) -> Integers:
        return np.cumsum(self.index == 0) - 1

    @property
    def trajectories(self) -> int:
        return int(self.trajectory[-1]) + 1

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
