"""The long-run growth rate of a switch, and of the Poissonian switches that it is measured against.

The best Poissonian switch is found on a grid, and then by a local search. In a random environment it is
chosen on one history and measured on another, so that the choice does not flatter it.
"""

import itertools
import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy

from ..._errors import AnalyticError
from ..._rates import Floats, Rates
from ..ensembles import ensemble_counts
from ..flip_time import FlipTime
from . import periodic, two_state
from .lyapunov import random_rate
from .phases import Phase

# The phases that the best switch for a random environment is chosen on. Its rate is measured on others.
_TRAINING = 20_000


@dataclass(frozen=True)
class Rival:
    """A switch that flips at constant rates, to compare a ``Growth`` with.

    Attributes:
        rate: The long-run growth rate of its population.
        error: The standard error of that rate.
        k4_on: Its rate of turning off, in each phase.
        k4_off: Its rate of turning on, in each phase.
    """

    rate: float
    error: float
    k4_on: tuple[float, ...]
    k4_off: tuple[float, ...]


@dataclass(frozen=True)
class Growth:
    """How fast a population grows in a changing environment. Made by ``Switch.growth``.

    Attributes:
        rate: The long-run rise in the logarithm of its size, per unit of time.
        error: The standard error of that rate. It is 0 unless the environment is random.
    """

    rate: float
    error: float
    _phases: tuple[Phase, ...] = field(repr=False)
    # None unless the durations are random.
    _seed: int | None = field(repr=False)

    def _rival(self, pairs: list[tuple[float, float]], stream: int) -> Rival:
        phases = [
            replace(phase, rates=Rates(0.0, 0.0, 0.0, 0.0, *pair))
            for phase, pair in zip(self._phases, pairs, strict=True)
        ]
        k4_on, k4_off = zip(*pairs, strict=True)
        return Rival(*_rate(phases, _generator(self._seed, stream), None), k4_on, k4_off)

    @cached_property
    def best_poissonian(self) -> Rival:
        """The fastest-growing switch with two constant rates, which no phase changes."""
        return self._rival(
            [_best_rates(list(self._phases), _generator(self._seed, 1))] * len(self._phases), 2
        )

    @cached_property
    def matched_poissonian(self) -> Rival | None:
        """The Poissonian switch with the same mean dwells in each phase, or None if there are none."""
        try:
            pairs = [_matching_rates(phase) for phase in self._phases]
        except AnalyticError:
            return None
        return self._rival(pairs, 3)


def _generator(seed: int | None, stream: int) -> np.random.Generator | None:
    return None if seed is None else np.random.default_rng([stream, seed])


def _matching_rates(phase: Phase) -> tuple[float, float]:
    rates = phase.rates
    if phase.is_poissonian:
        return rates.k4_on, rates.k4_off
    on, off = (FlipTime(rates, s, ensemble_counts(rates, s, "sce"), "sce").mean() for s in ("on", "off"))
    return float(1 / on), float(1 / off)


def _durations(phases: list[Phase]) -> Floats:
    return np.array([phase.duration for phase in phases])


def _unswitching(phases: list[Phase]) -> float:
    """The growth rate of the better state, if cells never flip."""
    return float((_durations(phases) @ two_state.table_of(phases)[:, 2:]).max() / _durations(phases).sum())


def _one_state_always_leads(phases: list[Phase]) -> bool:
    return len({math.copysign(1, p.growth_on - p.growth_off) for p in phases if p.selection}) < 2


def _best_rates(phases: list[Phase], random: np.random.Generator | None) -> tuple[float, float]:
    """A coarse grid over the logarithms of the rates, then Nelder and Mead's search from its best point."""
    if _one_state_always_leads(phases):
        return 0.0, 0.0
    table, means = two_state.table_of(phases), _durations(phases)
    history = (
        None if random is None else random.exponential(means, (max(200, _TRAINING // means.size), means.size))
    )

    def loss(logarithms: Floats) -> float:
        table[:, :2] = np.exp(np.clip(logarithms, -200, 200))
        if history is None:
            return -two_state.periodic_rate(table, means)
        return -float(two_state.carry_back(table, history, np.zeros(2)).sum() / history.sum())

    axis = np.arange(
        math.log(0.01 / means.sum()), math.log(30 / means.min()), 1.0 if history is None else 1.5
    )
    start = min((np.array(point) for point in itertools.product(axis, axis)), key=loss)
    simplex = [start, start + np.array([0.5, 0]), start + np.array([0, 0.5])]
    options = {"initial_simplex": simplex, "xatol": 1e-6 if history is None else 1e-2, "fatol": math.inf}
    found = scipy.optimize.minimize(loss, start, method="Nelder-Mead", options=options)
    # Rates that only tend to zero are no better than never flipping.
    if found.fun >= loss(np.full(2, -200.0)) - 1e-12:
        return 0.0, 0.0
    k4_on, k4_off = np.exp(found.x).tolist()
    return k4_on, k4_off


def _rate(phases: list[Phase], random: np.random.Generator | None, cycles: int | None) -> tuple[float, float]:
    poissonian = all(phase.is_poissonian for phase in phases)
    never_flips = poissonian and not any(phase.rates.k4_on or phase.rates.k4_off for phase in phases)
    if never_flips or not any(phase.selection for phase in phases):
        return _unswitching(phases), 0.0
    if random is not None and len(phases) > 1:
        return random_rate(phases, random, cycles)
    if poissonian:
        return two_state.periodic_rate(two_state.table_of(phases), _durations(phases)), 0.0
    return periodic.periodic_rate(phases), 0.0


def growth(phases: list[Phase], seed: int | None, cycles: int | None) -> Growth:
    """Durations are random if there is a ``seed``. Only the last phase counts if it never ends."""
    if len(phases) == 1 or phases[-1].duration == math.inf:
        phases = [replace(phases[-1], duration=1 / (phases[-1].selection or 1.0))]
    return Growth(*_rate(phases, _generator(seed, 0), cycles), tuple(phases), seed)
