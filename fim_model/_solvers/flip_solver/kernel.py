"""Exact simulation of the switch from one flip to the next.

Between flips the molecules are independent. In a state with production ``r``, catalysed flip rate ``c`` and
spontaneous flip rate ``d``, with ``K = k1 + c`` and ``e = exp(-K t)``, the next flip is the earliest of:

1. a spontaneous one, at rate ``d``;
2. one by any of the ``n`` molecules present, each of which has acted by ``t`` with chance ``(c/K)(1 - e)``;
3. one by a molecule born since, a Poisson process of intensity ``r (c/K)(1 - e)``.

The count after the wait is the catalyst, if any, plus a binomial number of old molecules, each alive with
chance ``K e / (k1 + c e)``, plus a Poisson number of new ones with mean ``(r/K)(1 - e)``. An output time, or
a change in the rates, is a wait that ends with no flip.
"""

import math
from functools import cache

import numpy as np

from ..kernels.compiling import helper, kernel_from_helper
from ..kernels.interface import Advance, Block, Counts, Floats, Kernel
from ..kernels.random import Stream, binomial, exponential, poisson

# Counts pass through doubles, which hold whole numbers only to 9e15.
LARGEST_LEAP_COUNT = 1e15
# ``data`` starts with the species' columns, whether to log flips, and whether this is a sweep. In a sweep,
# the place of each trajectory's first row comes next. A row follows for each span of time; the last is
# endless.
_ON, _OFF, _RECOMBINASE, _LOGGING, _SWEPT, _HEAD = range(6)
# A row holds the time at which its span ends, and the six rates.
_WIDTH = 7
# What ended a wait: nothing, or one of the three kinds of flip above.
_NO_FLIP, _SPONTANEOUS, _OLD, _NEW = range(4)


@helper
def _ramp(x: float) -> float:
    """``x - 1 + exp(-x)``, which cancels for small ``x``."""
    if x < 0.01:
        return x * x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6 * (1 - x / 7)))))
    return x + math.expm1(-x)


@helper
def _inverse_ramp(y: float) -> float:
    """The ``x`` whose ramp is ``y``. Beyond 36, ``exp(-x)`` is lost in rounding."""
    if y > 36:
        return y + 1
    root = math.sqrt(2 * y)
    x = root * (1 + root * (1 / 6 + root / 36)) if y < 2 else y + 1 - math.exp(-y - 1)
    for _ in range(20):
        ramp = _ramp(x)
        slope = x - ramp
        # Halley's method triples the digits, so the error left after a step this small is rounding.
        step = (ramp - y) / (slope - (ramp - y) * (1 - slope) / (2 * slope))
        x -= step
        if abs(step) <= 1e-5 * x:
            break
    return x


@helper
def _next_flip(
    stream: Stream, limit: float, n: int, k1: float, r: float, c: float, d: float
) -> tuple[Stream, float, int]:
    """The wait, which is at most ``limit``, and what ended it."""
    wait = limit
    cause = _NO_FLIP
    k = k1 + c
    if d > 0:
        stream, level = exponential(stream)
        if level / d < wait:
            wait = level / d
            cause = _SPONTANEOUS
    if c > 0 and n > 0:
        stream, level = exponential(stream)
        if level < n * c * wait:
            grown = -math.expm1(-level / n) * (k / c)
            time = -math.log1p(-grown) / k if grown < 1 else math.inf
            if time < wait:
                wait = time
                cause = _OLD
    if c > 0 and r > 0:
        stream, level = exponential(stream)
        y = level * (k / r) * (k / c)
        if y < k * wait and y < _ramp(k * wait):
            wait = min(wait, _inverse_ramp(y) / k)
            cause = _NEW
    return stream, wait, cause


@helper
def _count_after(stream: Stream, wait: float, old: int, k1: float, r: float, c: float) -> tuple[Stream, int]:
    """Survivors of ``old`` molecules plus new ones, none having catalysed; -1 if there are too many."""
    k = k1 + c
    e = math.exp(-k * wait)
    grown = 1 - e if e < 0.5 else -math.expm1(-k * wait)
    n = old
    if old > 0 and k1 > 0:
        dead = k1 * grown / (k1 + c * e)
        # The rarer of the two fates is the one that is drawn.
        chance = dead if dead < 0.5 else min(0.5, k * e / (k1 + c * e))
        stream, drawn = binomial(stream, old, chance)
        n = old - drawn if dead < 0.5 else drawn
    if r > 0:
        mean = r * (grown / k if k > 0 else wait)
        if n + mean > LARGEST_LEAP_COUNT:
            return stream, -1
        stream, born = poisson(stream, mean)
        n += born
    return stream, n


@helper
def step(stream: Stream, rates: Floats, is_on: bool, n: int, limit: float) -> tuple[Stream, float, bool, int]:
    """Go on to the next flip, or for the time ``limit``, at the six ``rates``.

    Returns the wait, whether it ended in a flip, and the count, which is negative if it is too large.
    """
    k1 = rates[0]
    r, c, d = (rates[1], rates[2], rates[4]) if is_on else (0.0, rates[3], rates[5])
    stream, wait, cause = _next_flip(stream, limit, n, k1, r, c, d)
    if 0 < wait < math.inf:
        stream, alive = _count_after(stream, wait, n - (cause == _OLD), k1, r, c)
        n = -1 if alive < 0 or n > LARGEST_LEAP_COUNT else alive + (cause >= _OLD)
    return stream, wait, cause != _NO_FLIP, n


@helper
def leap(first: int, budget: int, data: Floats, block: Block) -> tuple[int, int, int]:
    """An ``Advance``, whose only fault is a count that is too large."""
    offset, counts, clocks, streams, times, filled, out, wanted, log_times, log = block
    logging = data[_LOGGING] > 0
    on = int(data[_ON])
    off = int(data[_OFF])
    recombinase = int(data[_RECOMBINASE])
    rows = 0
    last = clocks.size
    for i in range(first, last):
        stream = (streams[i, 0], streams[i, 1], streams[i, 2], streams[i, 3])
        span = int(data[_HEAD + offset + i]) if data[_SWEPT] else _HEAD
        while filled[i] < times.size and budget > 0 and rows < log_times.size:
            budget -= 1
            while data[span] <= clocks[i] and data[span] < math.inf:
                span += _WIDTH
            j = filled[i]
            stop = min(times[j], data[span])
            rates = data[span + 1 : span + _WIDTH]
            stream, wait, flipped, n = step(
                stream, rates, counts[i, on] > 0, counts[i, recombinase], stop - clocks[i]
            )
            if n < 0:
                return 1, i, rows
            counts[i, recombinase] = n
            if not flipped:
                clocks[i] = stop
                if stop < times[j]:
                    continue
                for s in range(counts.shape[1]):
                    out[i, s, j] = counts[i, s]
                filled[i] += 1
                continue
            clocks[i] = min(clocks[i] + wait, stop)
            if off >= 0:
                counts[i, off] = counts[i, on]
            counts[i, on] = 1 - counts[i, on]
            if logging:
                log_times[rows] = clocks[i]
                log[rows, 0] = i
                log[rows, 1] = counts[i, on]
                log[rows, 2] = counts[i, recombinase]
                rows += 1
                wanted[i] -= 1
                if wanted[i] == 0:
                    filled[i] = times.size
        streams[i, 0], streams[i, 1], streams[i, 2], streams[i, 3] = stream
        if filled[i] < times.size:
            return 0, i, rows
    return 0, last, rows


def leap_data(columns: list[int], is_logging: bool, spans: Floats, first_spans: Counts | None) -> Floats:
    """The kernel's data. ``columns`` are those of the on state, the off state or -1, and the recombinase.

    In a sweep, ``first_spans`` has the number of each trajectory's first row among the ``spans``.
    """
    head = [*columns, is_logging, first_spans is not None]
    places = np.empty(0) if first_spans is None else _HEAD + first_spans.size + _WIDTH * first_spans
    return np.concatenate([head, places, spans.ravel()])


@cache
def _compile() -> Advance:
    return kernel_from_helper(leap, 0, 0, np.empty(0), Block.empty())


LEAP_KERNEL = Kernel(_compile, budget=200_000)
