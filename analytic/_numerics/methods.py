"""What each method costs on any network, and which to choose.

Costs are in *nominal seconds*: roughly what one core takes, but worked out from sizes alone. So the same
problem takes the same route on every machine, and gives the same numbers.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol

from .poisson import series_length

# No elimination stores more numbers than this.
MOST_ENTRIES = 2.5e8
# A band that is wider than this costs more than it takes to order the states for dissection.
_WIDEST_BAND = 128
_SECONDS_TO_DISSECT_A_STATE = 5e-6
# A Pade step of a new length needs three complex factorisations. With its two halves, it needs nine solves.
# These are their costs in real factorisations, and the bytes that two lengths keep for each entry.
PADE_FACTORING = 4.0
_PADE_SOLVING = 0.6
_PADE_BYTES = 6 * 16
_MOST_PADE_BYTES = 1e9
# Jacobi's iteration reduces the error of a prediction by this many factors of e.
_E_FOLDINGS = 7
# An explicit step is stable up to this many times the shortest stay in a state. A longer one may show no
# error where there is no probability, and yet the pass back would explode there.
STABLE_STEP = 1.6
_EXPLICIT_STAGES = 7
# The stages that accuracy alone calls for, in a typical span.
_TYPICAL_IMPLICIT_STAGES = 1500
_TYPICAL_EXPLICIT_STAGES = 300
# The Python work of one stage, and of one series; and the work on one number in a stage.
_SECONDS_PER_STAGE = 4e-5
_SECONDS_PER_SERIES = 5e-5
_SECONDS_PER_NUMBER = 1.5e-9


class Elimination(Protocol):
    """The cost of one factorisation, and the numbers that it stores."""

    seconds: float
    entries: float


def band_seconds(size: int, width: int) -> float:
    """One factorisation and one solve."""
    return 1e-9 * size * (15 + 5 * width + 0.3 * width**2)


def dissection_seconds(fronts: int, products: float) -> float:
    return 1e-4 * fronts + 1e-10 * products


def prefers_band(width: int, entries: float) -> bool:
    return width <= _WIDEST_BAND and entries <= MOST_ENTRIES / 4


def uniformization_seconds(steps: float, transitions: int) -> float:
    return 1e-10 * steps * (transitions + 200)


def settling_seconds(size: int) -> float:
    """To follow a distribution until it settles, which seldom takes fewer than 20,000 steps."""
    return uniformization_seconds(20_000, 5 * size)


def prefers_pade(
    size: int, explicit: float, spent: float, elimination: Callable[[], Elimination], new_lengths: int
) -> bool:
    """For a window that would take uniformization ``explicit`` seconds.

    Factors may serve many windows, so they are made once uniformization has ``spent`` as much as they cost.
    """
    ordering = PADE_FACTORING * _SECONDS_TO_DISSECT_A_STATE * size + 0.01
    if explicit + spent < ordering or 20 * size * _PADE_BYTES > _MOST_PADE_BYTES:
        return False
    cost = elimination()
    if cost.entries * _PADE_BYTES > _MOST_PADE_BYTES:
        return False
    factoring = PADE_FACTORING * cost.seconds * new_lengths
    return _PADE_SOLVING * cost.seconds < explicit and factoring < explicit + spent


def jacobi_sweeps(fastest: float, shift: float) -> int:
    """The sweeps that solve one implicit step, where no state is left faster than that."""
    return math.ceil(_E_FOLDINGS / math.log1p(shift / (fastest + 1e-9 * shift)))


def sweep_seconds(size: int, reactions: int) -> float:
    return 1e-9 * size * (2 + reactions)


class Reversible(Enum):
    """The methods that have a pass back, for a gradient."""

    SERIES = auto()
    EXPLICIT_STEPS = auto()
    IMPLICIT_STEPS = auto()


def series_seconds(events: float, tail: float, terms: int) -> float:
    """``events`` is the fastest rate times the time. One step has that many ``terms``."""
    return _SECONDS_PER_SERIES + 3e-10 * series_length(events, tail) * terms


def dense_product_seconds(size: int, vectors: int) -> float:
    """With few vectors, reading the matrix takes longer than the arithmetic."""
    return 6e-11 * size**2 * (vectors + 3)


def quickest_reversible(
    shape: tuple[int, int], vectors: int, events: float, tail: float, is_timed: bool, width: Callable[[], int]
) -> tuple[Reversible, float]:
    """With its seconds, for rates of that ``shape`` by reaction and state, and a band of that ``width``."""
    reactions, size = shape
    terms = size * vectors * (reactions + 1)
    if is_timed:
        method = Reversible.EXPLICIT_STEPS
        stages = max(_EXPLICIT_STAGES * events / STABLE_STEP, _TYPICAL_EXPLICIT_STAGES)
        seconds = stages * (2 * terms * _SECONDS_PER_NUMBER + _SECONDS_PER_STAGE)
    else:
        method = Reversible.SERIES
        seconds = series_seconds(events, tail, terms)
    if seconds < _TYPICAL_IMPLICIT_STAGES * _SECONDS_PER_STAGE:
        return method, seconds
    numbers = size * width() * (width() / 2 + 4 * vectors) + terms
    implicit = _TYPICAL_IMPLICIT_STAGES * (numbers * _SECONDS_PER_NUMBER + _SECONDS_PER_STAGE)
    # A series is exact, which is worth twice the time.
    if implicit < (seconds if is_timed else seconds / 2):
        return Reversible.IMPLICIT_STEPS, implicit
    return method, seconds
