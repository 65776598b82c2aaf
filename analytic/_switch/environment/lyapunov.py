"""The growth rate when durations are exponential: the mean of the logarithm of the size, over a long history.

Two different starts are carried through the same phases until they agree. That history is left out, and its
length shows how long the population remembers, so the error comes from batches of at least twice that length.
Each phase's growth is corrected by its regression on the duration, whose mean is known.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._errors import AnalyticError
from ..._rates import Floats
from . import two_state
from .phases import Phase, last_count
from .propagator import PhasePropagator

_FEWEST_BATCHES, _MOST_BATCHES = 30, 200
_AGREED = 1e-3
# A history may be this many times as long as usual, if the population's memory needs it.
_LONGEST = 10


@dataclass(frozen=True, eq=False)
class RandomHistory:
    """``carry`` takes durations by cycle and phase, changes its values in place, and returns each growth.

    ``apart`` says how far two sets of values are from agreeing.
    """

    carry: Callable[[Floats, Floats], Floats]
    starts: tuple[Floats, Floats]
    apart: Callable[[Floats, Floats], float]
    cycles: int


def _of_two_states(phases: list[Phase]) -> RandomHistory:
    table = two_state.table_of(phases)
    starts = np.array([0.0, -15.0]), np.array([-15.0, 0.0])

    def apart(one: Floats, other: Floats) -> float:
        return float(np.abs(np.exp(one) - np.exp(other)).max())

    return RandomHistory(
        lambda times, values: two_state.carry_back(table, times, values),
        starts,
        apart,
        2_000_000 // len(phases),
    )


def _of_counts(phases: list[Phase]) -> RandomHistory:
    if any(phase.rates.k2 and not phase.rates.k1 for phase in phases):
        raise AnalyticError("with random durations, a phase that makes R1 needs k1 above 0")
    size = 1 + last_count(max(phase.rates.k2 and phase.rates.k2 / phase.rates.k1 for phase in phases))
    propagators = [
        PhasePropagator(phases, index, forward=False, tolerance=1e-4) for index in range(len(phases))
    ]

    def carry(durations: Floats, values: Floats) -> Floats:
        growth = np.empty(durations.shape)
        for cycle, row in enumerate(durations.tolist()):
            for index in reversed(range(len(propagators))):
                passage = propagators[index].through(values, row[index])
                values[:], growth[cycle, index] = passage.values, passage.log_scale
        return growth

    # The starts differ in the state and in the count that they favour.
    ramp = np.linspace(0.5, 1.5, size) if size > 1 else np.ones(1)
    starts = np.array([2 * ramp, 1e-6 * ramp]), np.array([1e-6 * ramp, 2 * ramp[::-1]])
    cycles = int(np.clip(4e6 / size, 2000, 40_000)) // len(phases)
    return RandomHistory(carry, starts, lambda one, other: float(np.abs(one - other).max()), max(cycles, 300))


def random_rate(
    phases: list[Phase], random: np.random.Generator, cycles: int | None = None
) -> tuple[float, float]:
    """The rate and its standard error."""
    history = _of_two_states(phases) if all(phase.is_poissonian for phase in phases) else _of_counts(phases)
    means = np.array([phase.duration for phase in phases])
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
                f"the population remembers more than {memory:,} cycle(s), so {most:,} are too few for an "
                "honest error: give more cycles"
            )
    cycles = cycles or max(history.cycles, 2 * memory * _FEWEST_BATCHES)
    batches = min(_MOST_BATCHES, cycles // (2 * memory))
    durations = random.exponential(means, (cycles - cycles % batches, means.size))
    growth, excess = history.carry(durations, values), durations - means
    centred = durations - durations.mean(axis=0)
    slopes = (centred * growth).sum(axis=0) / (centred**2).sum(axis=0)
    by_batch = (growth - slopes * excess).sum(axis=1).reshape(batches, -1).mean(axis=1) / means.sum()
    return float(by_batch.mean()), float(by_batch.std(ddof=1) / math.sqrt(batches))
