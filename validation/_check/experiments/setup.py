"""An experiment on any model, and what a simulator is given in order to run it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import gillespy2
import numpy as np

from ..statistics import Floats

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
    arguments: tuple[Any, ...] = ()
    is_standard: bool = False
