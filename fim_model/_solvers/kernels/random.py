"""Random numbers for compiled kernels, one stream per trajectory.

A stream is xoshiro256++ (Blackman and Vigna, 2021), held in a tuple so that it stays in registers. NumPy's
generators would cost more to create than a short trajectory costs to simulate.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .compiling import helper, routine
from .interface import Floats, Words

Stream = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_U = np.uint64


def seed_key(seed: int | None) -> Words:
    return np.random.SeedSequence(seed).generate_state(4, np.uint64).astype(np.uint64)


def streams(key: Words, indices: ArrayLike, clocks: Floats) -> Words:
    """One state for each trajectory, from the seed's key, its index and its starting time.

    The time is mixed in so that resuming with the same seed does not replay the same numbers.
    """

    def mix(z: Words) -> Words:
        """The SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
        z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
        return z ^ (z >> _U(31))

    index = np.asarray(indices).astype(np.uint64)[:, None]
    return mix(mix(key + index * _U(0x9E3779B97F4A7C15)) + clocks.view(np.uint64)[:, None])


@helper
def next_bits(stream: Stream) -> tuple[Stream, np.uint64]:
    a, b, c, d = stream
    total = a + d
    result = ((total << _U(23)) | (total >> _U(41))) + a
    c ^= a
    d ^= b
    return (a ^ d, b ^ c, c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19))), result


@helper
def uniform(stream: Stream) -> tuple[Stream, float]:
    """Uniform on [0, 1)."""
    stream, bits = next_bits(stream)
    return stream, np.int64(bits >> _U(11)) * 2.0**-53


def _ziggurat() -> tuple[Floats, Floats]:
    """Widths and floors of 256 layers of equal area under ``exp(-x)`` (Marsaglia and Tsang, 2000)."""
    edge = 7.69711747013104972
    area = (edge + 1) * math.exp(-edge)
    widths = [edge + 1, edge]
    while len(widths) < 256:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    table = np.array([*widths, 0.0])
    return table, np.exp(-table)


WIDTHS, _FLOOR = _ziggurat()


@helper
def exponential(stream: Stream) -> tuple[Stream, float]:
    """Exponential with mean one, and never zero."""
    offset = 0.0
    while True:
        stream, bits = next_bits(stream)
        layer = bits & _U(255)
        x = np.int64((bits >> _U(11)) | _U(1)) * 2.0**-53 * WIDTHS[layer]
        above = layer + _U(1)
        if x < WIDTHS[above]:
            return stream, offset + x
        if layer == 0:
            offset += WIDTHS[1]
        else:
            stream, u = uniform(stream)
            if _FLOOR[layer] + u * (_FLOOR[above] - _FLOOR[layer]) < math.exp(-x):
                return stream, offset + x


_LOG_FACTORIAL = np.array([math.lgamma(k + 1) for k in range(64)])


@helper
def _log_poisson(k: float, mean: float) -> float:
    """The logarithm of a Poisson probability, without the cancellation of ``k log(mean) - log(k!)``."""
    if k < 64:
        return k * math.log(mean) - mean - _LOG_FACTORIAL[int(k)]
    stirling = math.log(2 * math.pi * k) / 2 + (1 / 12 - (1 / 360 - 1 / (1260 * k * k)) / (k * k)) / k
    return k - mean - k * math.log1p((k - mean) / mean) - stirling


@helper
def _by_inversion(stream: Stream, first: float, a: float, b: float) -> tuple[Stream, int]:
    """A count with ``p(0) = first`` and ``p(k) / p(k-1) = a / k - b``, and a mean below ten."""
    while True:
        stream, u = uniform(stream)
        k = 0
        term = first
        while u >= term > 0:
            u -= term
            k += 1
            term *= a / k - b
        if term > 0:
            return stream, k


@helper
def poisson(stream: Stream, mean: float) -> tuple[Stream, int]:
    """Transformed rejection (Hormann, Insurance: Mathematics and Economics 12, 39, 1993)."""
    if mean < 10:
        return _by_inversion(stream, math.exp(-mean), mean, 0.0)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    whole = np.floor(mean)
    while True:
        stream, u = uniform(stream)
        stream, v = uniform(stream)
        margin = 0.5 - abs(u - 0.5)
        k = whole + np.floor((2 * a / margin + b) * (u - 0.5) + (mean - whole) + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return stream, int(k)
        hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
        if k >= 0 and math.log(v * hat) <= _log_poisson(k, mean):
            return stream, int(k)


@helper
def binomial(stream: Stream, n: int, p: float) -> tuple[Stream, int]:
    """For ``p <= 1/2``. Transformed rejection (Hormann, J. Statist. Comput. Simul. 46, 101, 1993)."""
    hits = n * p
    misses = n * (1 - p)
    if hits < 10:
        odds = p / (1 - p)
        stream, count = _by_inversion(stream, math.exp(n * math.log1p(-p)), (n + 1) * odds, odds)
        return stream, min(count, n)
    spread = math.sqrt(hits * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    whole = np.floor(hits)
    mode = np.floor((n + 1) * p)
    while True:
        stream, u = uniform(stream)
        stream, v = uniform(stream)
        margin = 0.5 - abs(u - 0.5)
        k = whole + np.floor((2 * a / margin + b) * (u - 0.5) + (hits - whole) + 0.5)
        if not 0 <= k <= n:
            continue
        if margin >= 0.07 and v <= 0.92 - 4.2 / b:
            return stream, int(k)
        # A binomial probability is proportional to the product of two Poisson ones.
        at_k = _log_poisson(k, hits) + _log_poisson(n - k, misses)
        at_mode = _log_poisson(mode, hits) + _log_poisson(n - mode, misses)
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / margin**2 + b)) <= at_k - at_mode:
            return stream, int(k)


# The distributions that an event may draw from, in the order of ``DRAWS``.
UNIFORM, BERNOULLI, NORMAL, LOGNORMAL, BINOMIAL, POISSON = range(6)
EXPONENTIAL, GAMMA, CHISQUARE, CAUCHY, LAPLACE, RAYLEIGH = range(6, 12)
# A draw with bounds is repeated until it lies between them, at most this often.
MOST_TRIES = 10_000_000
# Counts are held as doubles, which are whole numbers only up to 9e15.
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
        factor = math.exp(-wait / shape)
        shape = shape + 1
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
        outcome = 1.0 if u < a else 0.0
        return stream, outcome if 0 <= a <= 1 else math.nan
    if kind == CAUCHY:
        return stream, a + b * math.tan(math.pi * (u - 0.5)) if b > 0 else math.nan
    stream, wait = exponential(stream)
    if kind == LAPLACE:
        deviation = wait if u < 0.5 else -wait
        return stream, a + b * deviation if b > 0 else math.nan
    x = wait / a if kind == EXPONENTIAL else a * math.sqrt(2 * wait)
    return stream, x if a > 0 else math.nan


@routine
def drawn(stream: Stream, kind: int, a: float, b: float, low: float, high: float) -> tuple[Stream, float]:
    """A draw between the bounds, both of which are allowed. Arguments that make no sense give NaN."""
    if low == high and kind not in (BINOMIAL, POISSON):
        return stream, low
    if not low <= high:
        return stream, math.nan
    for _ in range(MOST_TRIES):
        stream, x = _unbounded(stream, kind, a, b)
        if low <= x <= high or math.isnan(x):
            return stream, x
    return stream, math.nan
