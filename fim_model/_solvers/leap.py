"""Exact simulation of the switch from one flip to the next.

Between flips the molecules are independent. In a state with production ``r``, catalysed flip rate ``c`` and
spontaneous flip rate ``d``, with ``K = k1 + c`` and ``e = exp(-K t)``, the next flip is the earliest of:

1. a spontaneous one, at rate ``d``;
2. one by any of the ``n`` molecules present, each of which has acted by ``t`` with chance ``(c/K)(1 - e)``;
3. one by a molecule born since, a Poisson process of intensity ``r (c/K)(1 - e)``.

The count after the wait is the catalyst, if any, plus a binomial number of old molecules, each alive with
chance ``K e / (k1 + c e)``, plus a Poisson number of new ones with mean ``(r/K)(1 - e)``. An output time is a
wait that ends with no flip.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._arguments import RATE_NAMES
from .._network import Network, Scheme, recognise
from .engine import ARGUMENT_TYPES, ARGUMENTS, Counts, Engine, Floats, Kernel, Setting
from .kernel_cache import kernel
from .random import Stream, binomial, exponential, helper, poisson
from .start import require_one_copy

# Counts pass through doubles, which hold whole numbers only to 9e15.
LARGEST_COUNT = 1e15
# The places in ``data`` of the rates, of the species' columns, and of whether to log flips.
_K1, _K2, _K3_ON, _K3_OFF, _K4_ON, _K4_OFF, _ON, _OFF, _RECOMBINASE, _LOGGING = range(10)
_NO_FLIP, _SPONTANEOUS, _OLD, _NEW = range(4)

_SOURCE = f"""\
from fim_model._solvers.leap import leap


def advance({ARGUMENTS}):
    return leap({ARGUMENTS})
"""


@helper
def _ramp(x: float) -> float:
    """``x - 1 + exp(-x)``, which cancels for small ``x``."""
    if x < 0.01:
        return x * x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6 * (1 - x / 7)))))
    return x + math.expm1(-x)


@helper
def _inverse_ramp(y: float) -> float:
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
    wait, cause = limit, _NO_FLIP
    k = k1 + c
    if d > 0:
        stream, level = exponential(stream)
        if level / d < wait:
            wait, cause = level / d, _SPONTANEOUS
    if c > 0 and n > 0:
        stream, level = exponential(stream)
        if level < n * c * wait:
            grown = -math.expm1(-level / n) * (k / c)
            time = -math.log1p(-grown) / k if grown < 1 else math.inf
            if time < wait:
                wait, cause = time, _OLD
    if c > 0 and r > 0:
        stream, level = exponential(stream)
        y = level * (k / r) * (k / c)
        if y < k * wait and y < _ramp(k * wait):
            wait, cause = min(wait, _inverse_ramp(y) / k), _NEW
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
        stream, drawn = binomial(stream, old, dead if dead < 0.5 else min(0.5, k * e / (k1 + c * e)))
        n = old - drawn if dead < 0.5 else drawn
    if r > 0:
        mean = r * (grown / k if k > 0 else wait)
        if n + mean > LARGEST_COUNT:
            return stream, -1
        stream, born = poisson(stream, mean)
        n += born
    return stream, n


@helper
def leap(
    first: int,
    budget: int,
    data: Floats,
    offset: int,
    counts: Counts,
    clocks: Floats,
    streams: NDArray[np.uint64],
    times: Floats,
    filled: Counts,
    out: Counts,
    wanted: Counts,
    log_times: Floats,
    log: Counts,
) -> tuple[int, int, int]:
    k1, logging = data[_K1], data[_LOGGING] > 0
    on, off, recombinase = int(data[_ON]), int(data[_OFF]), int(data[_RECOMBINASE])
    rows, last = 0, clocks.size
    for i in range(first, last):
        stream = (streams[i, 0], streams[i, 1], streams[i, 2], streams[i, 3])
        while filled[i] < times.size and budget > 0 and rows < log_times.size:
            budget -= 1
            n, j = counts[i, recombinase], filled[i]
            if counts[i, on]:
                r, c, d = data[_K2], data[_K3_ON], data[_K4_ON]
            else:
                r, c, d = 0.0, data[_K3_OFF], data[_K4_OFF]
            stream, wait, cause = _next_flip(stream, times[j] - clocks[i], n, k1, r, c, d)
            if 0 < wait < math.inf:
                stream, alive = _count_after(stream, wait, n - (cause == _OLD), k1, r, c)
                if alive < 0 or n > LARGEST_COUNT:
                    return 1, i, rows
                counts[i, recombinase] = alive + (cause >= _OLD)
            if cause == _NO_FLIP:
                clocks[i] = times[j]
                for s in range(counts.shape[1]):
                    out[i, s, j] = counts[i, s]
                filled[i] += 1
                continue
            clocks[i] = min(clocks[i] + wait, times[j])
            if off >= 0:
                counts[i, off] = counts[i, on]
            counts[i, on] = 1 - counts[i, on]
            if logging:
                log_times[rows] = clocks[i]
                log[rows, 0], log[rows, 1], log[rows, 2] = i, counts[i, on], counts[i, recombinase]
                rows += 1
                wanted[i] -= 1
                if wanted[i] == 0:
                    filled[i] = times.size
        streams[i, 0], streams[i, 1], streams[i, 2], streams[i, 3] = stream
        if filled[i] < times.size:
            return 0, i, rows
    return 0, last, rows


def _require_switch_alone(network: Network, scheme: Scheme, counts: Counts) -> None:
    advice = "use NumbaSSASolver"
    for event in network.events:
        raise ValueError(f"FlipSolver does not follow the event {event.name!r}; {advice}")
    require_one_copy(network, scheme, counts)
    for reaction in network.reactions:
        for name in sorted(network.change(reaction).keys() - set(scheme.species)):
            raise ValueError(
                f"FlipSolver simulates the switch alone, but reaction {reaction.name!r} changes {name}; "
                + advice
            )
    for name, values in zip(network.species, counts.T, strict=True):
        if name not in scheme.species and (values != values[0]).any():
            raise ValueError(f"{name} must be the same in every trajectory; {advice}")


def leap_engine(setting: Setting) -> Engine:
    network = setting.process.network
    network = network.with_values(dict(zip(network.species, setting.counts[0].tolist(), strict=True)))
    scheme = recognise(network)
    _require_switch_alone(network, scheme, setting.counts)
    column: dict[str | None, int] = {None: -1, **{name: s for s, name in enumerate(network.species)}}
    roles = [column[name] for name in (scheme.on, scheme.off, scheme.recombinase)]
    data = [*(scheme.rates[name] for name in RATE_NAMES), *roles, setting.watch is not None]
    return Engine(
        [Kernel(lambda: kernel(_SOURCE, ARGUMENT_TYPES), budget=200_000)],
        np.array(data, dtype=float),
        lambda fault, counts: f"{scheme.recombinase} has passed FlipSolver's limit of {LARGEST_COUNT:g}",
    )
