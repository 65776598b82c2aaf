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
from ..._rates import Floats, Rates, checked_count
from ..flip_time import flip_time_in
from .long_run import carry_back, durations_of, long_run_rate, two_state_rate, two_state_table
from .phases import Phase

# The phases that the best switch for a random environment is chosen on. Its rate is measured on others.
_TRAINING = 20_000
# A random history is held in memory, with a duration for each of its phases.
_MOST_RANDOM_PHASES = 2e7
# Each use of the seed has a stream of its own.
_SWITCH_STREAM, _TRAINING_STREAM, _BEST_STREAM, _MATCHED_STREAM = range(4)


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
        rate, error = long_run_rate(phases, _generator(self._seed, stream), None)
        return Rival(rate, error, k4_on, k4_off)

    @cached_property
    def best_poissonian(self) -> Rival:
        """The fastest-growing switch with two constant rates, which no phase changes."""
        pair = _best_rates(list(self._phases), _generator(self._seed, _TRAINING_STREAM))
        return self._rival([pair] * len(self._phases), _BEST_STREAM)

    @cached_property
    def matched_poissonian(self) -> Rival | None:
        """The Poissonian switch with the same mean dwells in each phase, or None if there are none."""
        try:
            pairs = [_matching_rates(phase) for phase in self._phases]
        except AnalyticError:
            return None
        return self._rival(pairs, _MATCHED_STREAM)


def _generator(seed: int | None, stream: int) -> np.random.Generator | None:
    return None if seed is None else np.random.default_rng([stream, seed])


def _matching_rates(phase: Phase) -> tuple[float, float]:
    if phase.rates.is_poissonian:
        return phase.rates.k4_on, phase.rates.k4_off
    on, off = (flip_time_in(phase.rates, state, "sce").mean() for state in ("on", "off"))
    return float(1 / on), float(1 / off)


def _best_rates(phases: list[Phase], random: np.random.Generator | None) -> tuple[float, float]:
    """A coarse grid over the logarithms of the rates, then Nelder and Mead's search from its best point."""
    leaders = {"on" if phase.growth_on > phase.growth_off else "off" for phase in phases if phase.selection}
    if len(leaders) < 2:
        return 0.0, 0.0
    table = two_state_table(phases)
    means = durations_of(phases)
    history = None
    if random is not None:
        history = random.exponential(means, (max(200, _TRAINING // means.size), means.size))

    def loss(logarithms: Floats) -> float:
        table[:, :2] = np.exp(np.clip(logarithms, -200, 200))
        if history is None:
            return -two_state_rate(table, means)
        return -float(carry_back(table, history, np.zeros(2)).sum() / history.sum())

    # A random history costs more, and is too noisy to repay a fine search.
    spacing, tolerance = (1.0, 1e-6) if history is None else (1.5, 1e-2)
    axis = np.arange(math.log(0.01 / means.sum()), math.log(30 / means.min()), spacing)
    start = min((np.array(point) for point in itertools.product(axis, axis)), key=loss)
    simplex = [start, start + np.array([0.5, 0]), start + np.array([0, 0.5])]
    options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": math.inf}
    minimum = scipy.optimize.minimize(loss, start, method="Nelder-Mead", options=options)
    # Rates that only tend to zero are no better than never flipping.
    if minimum.fun >= loss(np.full(2, -200.0)) - 1e-12:
        return 0.0, 0.0
    k4_on, k4_off = np.exp(minimum.x).tolist()
    return k4_on, k4_off


def checked_cycles(cycles: object, phases: list[Phase]) -> int:
    count = checked_count("cycles", cycles)
    most = _MOST_RANDOM_PHASES // len(phases)
    if not 100 <= count <= most:
        raise AnalyticError(f"cycles must be between 100 and {most:,.0f} for these phases")
    return count


def growth(phases: list[Phase], seed: int | None, cycles: int | None) -> Growth:
    """Durations are random if there is a ``seed``. Only the last phase counts if it never ends."""
    if len(phases) == 1 or phases[-1].duration == math.inf:
        phases = [replace(phases[-1], duration=1 / (phases[-1].selection or 1.0))]
    rate, error = long_run_rate(phases, _generator(seed, _SWITCH_STREAM), cycles)
    return Growth(rate, error, tuple(phases), seed)
