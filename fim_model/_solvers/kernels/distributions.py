"""A draw from any of the distributions that an event may use. Arguments that make no sense give NaN."""

import math

from .random import Stream, binomial, exponential, poisson, routine, uniform

# In the order of ``DRAWS``.
UNIFORM, BERNOULLI, NORMAL, LOGNORMAL, BINOMIAL, POISSON = range(6)
EXPONENTIAL, GAMMA, CHISQUARE, CAUCHY, LAPLACE, RAYLEIGH = range(6, 12)
# A draw with bounds is repeated until it lies between them, at most this often.
MOST_TRIES = 10_000_000
_LARGEST_MEAN = 4e15


@routine
def _normal(stream: Stream) -> tuple[Stream, float]:
    """By Box and Muller's transformation."""
    stream, wait = exponential(stream)
    stream, u = uniform(stream)
    return stream, math.sqrt(2 * wait) * math.cos(2 * math.pi * u)


@routine
def _gamma(stream: Stream, shape: float) -> tuple[Stream, float]:
    """By Marsaglia and Tsang's method (ACM Trans. Math. Softw. 26, 363, 2000)."""
    factor = 1.0
    if shape < 1:
        stream, wait = exponential(stream)
        factor, shape = math.exp(-wait / shape), shape + 1
    d = shape - 1 / 3
    while True:
        stream, z = _normal(stream)
        stream, wait = exponential(stream)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and -wait < z * z / 2 + d * (1 - v + math.log(v)):
            return stream, factor * d * v


@routine
def _count(stream: Stream, kind: int, a: float, b: float) -> tuple[Stream, float]:
    if not 0 <= a <= _LARGEST_MEAN:
        return stream, math.nan
    if kind == POISSON:
        stream, count = poisson(stream, a)
        return stream, float(count)
    trials = round(a)
    if abs(a - trials) > 1e-9 or not 0 <= b <= 1:
        return stream, math.nan
    stream, count = binomial(stream, trials, min(b, 1 - b))
    return stream, float(count if b <= 0.5 else trials - count)


@routine
def _unbounded(stream: Stream, kind: int, a: float, b: float) -> tuple[Stream, float]:
    if kind in (BINOMIAL, POISSON):
        return _count(stream, kind, a, b)
    if kind in (NORMAL, LOGNORMAL):
        stream, z = _normal(stream)
        x = a + b * z if b >= 0 else math.nan
        return stream, x if kind == NORMAL else math.exp(x)
    if kind in (GAMMA, CHISQUARE):
        shape, scale = (a, b) if kind == GAMMA else (a / 2, 2.0)
        if not (0 < shape < math.inf and scale > 0):
            return stream, math.nan
        stream, x = _gamma(stream, shape)
        return stream, scale * x
    stream, u = uniform(stream)
    if kind == UNIFORM:
        return stream, a + (b - a) * u if a <= b else math.nan
    if kind == BERNOULLI:
        return stream, (1.0 if u < a else 0.0) if 0 <= a <= 1 else math.nan
    if kind == CAUCHY:
        return stream, a + b * math.tan(math.pi * (u - 0.5)) if b > 0 else math.nan
    stream, wait = exponential(stream)
    if kind == LAPLACE:
        return stream, a + b * (wait if u < 0.5 else -wait) if b > 0 else math.nan
    return stream, (wait / a if kind == EXPONENTIAL else a * math.sqrt(2 * wait)) if a > 0 else math.nan


@routine
def drawn(stream: Stream, kind: int, a: float, b: float, low: float, high: float) -> tuple[Stream, float]:
    """Both bounds are among the values allowed."""
    if low == high and kind not in (BINOMIAL, POISSON):
        return stream, low
    for _ in range(MOST_TRIES if low <= high else 0):
        stream, x = _unbounded(stream, kind, a, b)
        if low <= x <= high or math.isnan(x):
            return stream, x
    return stream, math.nan
