"""The long-run growth rate of a population, when the durations of the phases are fixed or exponential.

With fixed durations it comes from the leading eigenvalue of a cycle's propagator ``M``. That is non-negative,
so for any positive ``v`` the eigenvalue lies between the least and the greatest of ``(M v) / v`` (Collatz and
Wielandt). Power iteration usually closes that bracket in a few cycles. If not, Arnoldi's method takes over,
on ``M`` scaled by ``v`` so that a rare state keeps its digits.

With exponential durations it is the mean growth of the logarithm of the size, over a long history. Two
different starts are carried through the same phases until they agree. That history is left out, and its
length shows how long the population remembers, so the error comes from batches of at least twice that length.
Each phase's growth is corrected by its regression on the duration, whose mean is known.

For a Poissonian switch the count does not matter, and each phase is a 2 x 2 exponential. Its entries are kept
as logarithms of sums of positive terms, so no duration or rate is too large or small.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from ..._compile import compiled
from ..._errors import AnalyticError
from ..._rates import Floats
from .phases import Phase, highest_mean, last_count
from .population import PhaseEnd, PhasePropagator

# The most cycles of power iteration, and then the most runs of Arnoldi's method.
_POWER_ITERATIONS = 12
_ARNOLDI_RUNS = 4
# Fewer batches would leave the standard error itself uncertain, and more would add nothing.
_FEWEST_BATCHES = 30
_MOST_BATCHES = 200
# Two starts have been forgotten once they are this close.
_AGREED = 1e-3
# A history may be this many times as long as usual, if the population's memory needs it.
_LONGEST = 10


def long_run_rate(
    phases: list[Phase], random: np.random.Generator | None, cycles: int | None
) -> tuple[float, float]:
    """The rate and its standard error. The durations are exponential if there is a ``random`` generator."""
    durations = durations_of(phases)
    table = two_state_table(phases)
    is_poissonian = all(phase.rates.is_poissonian for phase in phases)
    never_flips = is_poissonian and not table[:, :2].any()
    if never_flips or not any(phase.selection for phase in phases):
        # The better state takes over, or neither is ever better.
        return float((durations @ table[:, 2:]).max() / durations.sum()), 0.0
    if random is not None and len(phases) > 1:
        history = _history_of_two_states(table) if is_poissonian else _history_of_counts(phases)
        return _random_rate(history, durations, random, cycles)
    if is_poissonian:
        return two_state_rate(table, durations), 0.0
    return _periodic_rate(phases), 0.0


def durations_of(phases: list[Phase]) -> Floats:
    return np.array([phase.duration for phase in phases])


def two_state_table(phases: list[Phase]) -> Floats:
    """A row for each phase: the rates of turning off and on, and of the growth of on and off cells."""
    return np.array(
        [(phase.rates.k4_on, phase.rates.k4_off, phase.growth_on, phase.growth_off) for phase in phases]
    )


@compiled
def _log_descendants(row: Floats, t: float) -> tuple[float, float, float, float]:
    """The logarithms of the descendants: on from on, off from on, on from off, and off from off."""
    to_off = row[0]
    to_on = row[1]
    growth_on = row[2]
    growth_off = row[3]
    on = growth_on - to_off
    off = growth_off - to_on
    half = abs((growth_on - growth_off) - (to_off - to_on)) / 2
    root = math.hypot(half, math.sqrt(to_off) * math.sqrt(to_on))
    if root == 0:
        return on * t, on * t + np.log(to_off * t), on * t + np.log(to_on * t), on * t
    # The leading eigenvalue, in a form that does not cancel when flips are fast.
    centre = (growth_on + growth_off) / 2
    flips = (to_off + to_on) / 2
    tilt = (growth_on - growth_off) / 2
    leading = (centre + tilt * (tilt - (to_off - to_on)) / (root + flips)) * t
    large = np.log((root + half) / (2 * root))
    small = np.log(to_off) + np.log(to_on) - np.log(2 * root) - np.log(root + half)
    stronger = leading + np.logaddexp(large, small - 2 * root * t)
    weaker = leading + np.logaddexp(small, large - 2 * root * t)
    mixed = leading + np.log(-math.expm1(-2 * root * t) / (2 * root))
    if on < off:
        stronger, weaker = weaker, stronger
    return stronger, mixed + np.log(to_off), mixed + np.log(to_on), weaker


@compiled
def carry_back(table: Floats, durations: Floats, values: Floats) -> Floats:
    """The growth in each phase of each cycle of ``durations``. It changes ``values``, which are logs."""
    growth = np.empty(durations.shape)
    for cycle in range(durations.shape[0]):
        for index in range(table.shape[0] - 1, -1, -1):
            stay_on, turn_off, turn_on, stay_off = _log_descendants(table[index], durations[cycle, index])
            on = np.logaddexp(stay_on + values[0], turn_off + values[1])
            off = np.logaddexp(turn_on + values[0], stay_off + values[1])
            growth[cycle, index] = max(on, off)
            values[0] = on - max(on, off)
            values[1] = off - max(on, off)
    return growth


def two_state_rate(table: Floats, durations: Floats) -> float:
    """With fixed durations, from the larger eigenvalue of the cycle's 2 x 2 matrix."""
    log_columns = np.array([[0.0, -math.inf], [-math.inf, 0.0]])
    for column in log_columns:
        total = carry_back(table, durations[None], column).sum()
        column += total
    (stay_on, turn_on), (turn_off, stay_off) = log_columns.tolist()
    log_across = (turn_off + turn_on) / 2
    top = max(stay_on, stay_off, log_across)
    on = math.exp(stay_on - top)
    off = math.exp(stay_off - top)
    eigenvalue = (on + off) / 2 + math.hypot((on - off) / 2, math.exp(log_across - top))
    return (top + math.log(eigenvalue)) / float(durations.sum())


class _Cycle:
    """The propagator of one whole cycle, backward. It remembers the steps of its last ``apply``."""

    def __init__(self, phases: list[Phase]) -> None:
        self._propagators = [
            PhasePropagator(phases, index, forward=False) for index in reversed(range(len(phases)))
        ]
        self._passages: list[PhaseEnd] = []

    def apply(self, values: Floats) -> tuple[Floats, float]:
        self._passages = []
        for propagator in self._propagators:
            self._passages.append(propagator.through(values, propagator.phase.duration))
            values = self._passages[-1].values
        return values, sum(passage.log_scale for passage in self._passages)

    @property
    def forgets_its_start(self) -> bool:
        """Whether a phase is so long that it ends the same way from any start."""
        return any(
            propagator.was_cut_short(passage)
            for propagator, passage in zip(self._propagators, self._passages, strict=True)
        )

    def leading(self, guess: Floats, log_guess: float) -> tuple[Floats, float]:
        """The eigenvector and the logarithm of its eigenvalue, with the steps of the last ``apply``."""
        scale = np.maximum(guess, 1e-200)

        def product(vector: Floats) -> Floats:
            values = vector.reshape(scale.shape) * scale
            log_scale = -log_guess
            for propagator, passage in zip(self._propagators, self._passages, strict=True):
                values, change = propagator.replay(values, passage)
                log_scale += change
            return (values / scale).ravel() * math.exp(log_scale)

        operator = scipy.sparse.linalg.LinearOperator((scale.size, scale.size), product, dtype=float)
        start = (guess / scale).ravel()
        value, vector = scipy.sparse.linalg.eigs(
            operator, 1, which="LR", v0=start, ncv=min(30, scale.size), tol=1e-13, maxiter=200
        )
        values = np.abs(vector.reshape(scale.shape)) * scale
        return values / values.mean(), log_guess + math.log(value[0].real)


def _periodic_rate(phases: list[Phase]) -> float:
    """One phase is a fixed environment, whatever its duration."""
    if len(phases) == 1:
        phases = [replace(phases[0], duration=20 / phases[0].selection)]
    period = sum(phase.duration for phase in phases)
    # The error allowed in the logarithm of the eigenvalue: 1e-10 of what selection can do, or rounding.
    allowed = max(1e-10 * min(period, sum(phase.selection * phase.duration for phase in phases)), 1e-13)
    values = np.ones((2, max(2, last_count(highest_mean(phases, math.inf))) + 1))
    cycle = _Cycle(phases)
    last_width = math.inf
    for iteration in range(_POWER_ITERATIONS):
        after, log_scale = cycle.apply(values)
        ratios = after[values > 0] / values[values > 0]
        width = (ratios.max() - ratios.min()) / ratios.max()
        if width < allowed:
            return (log_scale + math.log(ratios.max())) / period
        if iteration and cycle.forgets_its_start:
            return log_scale / period
        values = after
        is_closing_slowly = width > 0.2 * last_width
        if is_closing_slowly and iteration >= 2:
            break
        last_width = width
    for _ in range(_ARNOLDI_RUNS):
        try:
            values, log_value = cycle.leading(values, log_scale)
        except scipy.sparse.linalg.ArpackError:
            break
        # The steps were chosen for an earlier vector, so the answer is checked with fresh ones.
        values, log_scale = cycle.apply(values)
        if abs(log_scale - log_value) < 20 * allowed:
            return log_scale / period
    raise AnalyticError(
        "the growth rate does not converge: the period is too short beside the switch's slowest rate"
    )


@dataclass(frozen=True, eq=False)
class RandomHistory:
    """``carry`` takes durations by cycle and phase, changes its values in place, and returns each growth.

    ``apart`` says how far two sets of values are from agreeing. ``cycles`` is the usual length, which is
    shorter where a cycle costs more.
    """

    carry: Callable[[Floats, Floats], Floats]
    starts: tuple[Floats, Floats]
    apart: Callable[[Floats, Floats], float]
    cycles: int


def _history_of_two_states(table: Floats) -> RandomHistory:
    return RandomHistory(
        carry=partial(carry_back, table),
        starts=(np.array([0.0, -15.0]), np.array([-15.0, 0.0])),
        apart=lambda one, other: float(np.abs(np.exp(one) - np.exp(other)).max()),
        cycles=2_000_000 // len(table),
    )


def _history_of_counts(phases: list[Phase]) -> RandomHistory:
    if any(phase.rates.k2 and not phase.rates.k1 for phase in phases):
        raise AnalyticError("with random durations, a phase that makes R1 needs k1 above 0")
    means = [phase.rates.k2 / phase.rates.k1 for phase in phases if phase.rates.k2]
    size = 1 + last_count(max(means, default=0.0))
    propagators = [
        PhasePropagator(phases, index, forward=False, tolerance=1e-4) for index in range(len(phases))
    ]

    def carry(durations: Floats, values: Floats) -> Floats:
        growth = np.empty(durations.shape)
        for cycle, row in enumerate(durations.tolist()):
            for index in reversed(range(len(propagators))):
                passage = propagators[index].through(values, row[index])
                values[:] = passage.values
                growth[cycle, index] = passage.log_scale
        return growth

    # The starts differ in the state and in the count that they favour.
    ramp = np.linspace(0.5, 1.5, size) if size > 1 else np.ones(1)
    cycles = int(np.clip(4e6 / size, 2000, 40_000)) // len(phases)
    return RandomHistory(
        carry=carry,
        starts=(np.array([2 * ramp, 1e-6 * ramp]), np.array([1e-6 * ramp, 2 * ramp[::-1]])),
        apart=lambda one, other: float(np.abs(one - other).max()),
        cycles=max(cycles, 300),
    )


def _random_rate(
    history: RandomHistory, means: Floats, random: np.random.Generator, cycles: int | None
) -> tuple[float, float]:
    """The rate and its standard error, for durations with those ``means``."""
    most = cycles or _LONGEST * history.cycles
    values, other = history.starts
    memory = 0
    while history.apart(values, other) > _AGREED:
        durations = random.exponential(means, (1 + memory // 8, means.size))
        history.carry(durations, values)
        history.carry(durations, other)
        memory += len(durations)
        if 2 * memory * _FEWEST_BATCHES > most:
            raise AnalyticError(
                f"the population takes more than {memory:,} cycle(s) to forget its start, so {most:,} are "
                "too few to estimate the standard error: give more cycles"
            )
    cycles = cycles or max(history.cycles, 2 * memory * _FEWEST_BATCHES)
    batches = min(_MOST_BATCHES, cycles // (2 * memory))
    durations = random.exponential(means, (cycles - cycles % batches, means.size))
    growth = history.carry(durations, values)
    excess = durations - means
    centred = durations - durations.mean(axis=0)
    slopes = (centred * growth).sum(axis=0) / (centred**2).sum(axis=0)
    by_cycle = (growth - slopes * excess).sum(axis=1)
    by_batch = by_cycle.reshape(batches, -1).mean(axis=1) / means.sum()
    return float(by_batch.mean()), float(by_batch.std(ddof=1) / math.sqrt(batches))
