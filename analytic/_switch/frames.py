"""The switch as a film sees it: only its state, once a frame.

Split the step ``P = exp(Q frame)`` into blocks by state, with ``P_ab`` carrying ``b`` to ``a``. A run of
exactly ``l`` frames in ``s``, after one in the other state ``o``, has probability

    sum(P_os P_ss^(l-1) w) / sum(w),        w = P_so p_o,

with ``p`` the steady state. A run that opens a film has ``w = p_s``, and one that ends it drops ``P_os``.

The counts are never seen, so they are not listed. ``Q`` acts on their generating functions ``G(z)`` by first
derivatives alone, and ``G(1)`` depends only on ``z`` between ``k1 / K`` and 1, where ``K = k1 + k3_on +
k3_off``. There ``G`` is smooth, and its values at a dozen Chebyshev points serve where counts need hundreds.
A vector holds ``G(1)``, which is its total probability, and then the other values less that one.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._compile import compiled
from .._rates import Floats, Integers, Rates
from .steady import probabilities


@compiled
def _exponential(q: Floats, t: float, conserves: bool) -> Floats:
    """By scaling and squaring ``exp(qt) - 1``, which keeps slow rates that the 1 would round away.

    The first row of each half of ``q`` is for the total probability of one state. Unless cells grow, ``q``
    ``conserves`` their sum.
    """
    size = len(q)
    squarings = max(0, math.frexp(np.abs(q).sum(axis=1).max() * t)[1] + 2)
    a = q * math.ldexp(t, -squarings)
    square = a @ a
    cube = square @ a
    grown = np.zeros((size, size))
    for power in (10, 7, 4, 1):  # Taylor's series, three terms at a time
        first = 1 / math.gamma(power + 1)
        grown = cube @ grown + first * (a + (square + cube / (power + 2)) / (power + 1))
    for _ in range(squarings):
        grown = grown @ grown + 2 * grown
        if conserves:
            grown[size // 2] = -grown[0]  # what one state loses, the other gains
    return grown + np.eye(size)


@compiled
def powers_of_two(matrix: Floats, most: int) -> tuple[Floats, Floats]:
    """The powers 1, 2, 4, ... up to ``most``, each scaled, and the logarithms of the scales."""
    count = max(1, math.frexp(float(most))[1])
    powers = np.empty((count, *matrix.shape))
    logs = np.zeros(count)
    powers[0] = matrix
    for k in range(1, count):
        square = powers[k - 1] @ powers[k - 1]
        scale = max(np.abs(square).max(), 1e-300)
        powers[k] = square / scale
        logs[k] = 2 * logs[k - 1] + math.log(scale)
    return powers, logs


@compiled
def apply_power(powers: Floats, logs: Floats, vector: Floats, times: int, work: Floats) -> float:
    """Apply a matrix that many times, in place. Returns the logarithm of the factor left out."""
    total = 0.0
    k = 0
    while times:
        if times & 1:
            largest = 1e-300
            for i in range(vector.size):
                value = 0.0
                for j in range(vector.size):
                    value += powers[k, i, j] * vector[j]
                work[i] = value
                largest = max(largest, abs(value))
            for i in range(vector.size):
                vector[i] = work[i] / largest
            total += logs[k] + math.log(largest)
        times = times >> 1
        k = k + 1
    return total


@compiled
def _span(rates: tuple[float, ...]) -> float:
    """The width of the range of ``z``."""
    k1, _, k3_on, k3_off, _, _ = rates
    return (k3_on + k3_off) / (k1 + k3_on + k3_off)


@compiled
def _points_needed(span: float, on: Floats, off: Floats, log_error: float) -> int:
    """The Chebyshev coefficients of ``z^n`` fall as ``exp(-j^2 / (n span))``, and end at ``j = n``."""
    if span == 0:
        return 1
    needed = 2.0
    least = math.exp(-log_error)
    scale_on = 1 / max(on.sum(), 1e-300)
    scale_off = 1 / max(off.sum(), 1e-300)
    for n in range(on.size):
        p = max(on[n] * scale_on, off[n] * scale_off)
        if p > least:
            needed = max(needed, min(n + 2.0, 6 + math.sqrt(n * span * (log_error + math.log(p)))))
    return math.ceil(needed)


@cache
def _operators(points: int) -> tuple[Floats, Floats]:
    """The points ``x = (1 - z) / span``, and the matrices of ``d/dx``, ``x d/dx`` and ``x``."""
    x = (1 - np.cos(np.linspace(0, np.pi, points))) / 2
    weights = (-1.0) ** np.arange(points)
    weights[[0, -1]] /= 2
    slope = weights / weights[:, None] / (x[:, None] - x + np.eye(points)) - np.eye(points)
    slope -= np.diag(slope.sum(axis=1))
    operators = np.array([slope, x[:, None] * slope, np.diag(x)])
    # The first column is what each does to a constant, which is then free of rounding.
    operators[:2, :, 0] = 0
    operators[2, :, 0] = x
    operators[:, 1:] -= operators[:, :1]
    return x, operators


@compiled
def _generating(p: Floats, z: Floats) -> Floats:
    """The vector for the probabilities ``p`` of each count."""
    values = np.zeros(z.size)
    for n in range(p.size - 1, -1, -1):
        for j in range(z.size):
            values[j] = values[j] * z[j] + p[n]
    values[1:] -= values[0]
    return values


@compiled
def _generator(rates: tuple[float, ...], operators: Floats) -> Floats:
    k1, k2, k3_on, k3_off, k4_on, k4_off = rates
    span = _span(rates)
    size = operators.shape[1]
    q = np.empty((2 * size, 2 * size))
    for i in range(size):
        for j in range(size):
            identity = 1.0 if i == j else 0.0
            count = operators[1, i, j] - operators[0, i, j] / span if span else 0.0
            to_off = k4_on * identity + k3_on * count
            to_on = k4_off * identity + k3_off * count
            decay = k1 * operators[1, i, j]
            q[i, j] = -decay - k2 * span * operators[2, i, j] - to_off
            q[i, size + j] = to_on
            q[size + i, j] = to_off
            q[size + i, size + j] = -decay - to_on
    return q


@compiled
def _log(p: float) -> float:
    """Rounding can make a probability that is all but 0 negative."""
    return math.log(p) if p > 0 else -math.inf


@compiled
def _runs(step: Floats, steady: Floats, state: int, from_flip: bool, lengths: Integers) -> Floats:
    """The two rows of a ``RunChances``."""
    size = steady.shape[1]
    same = slice(state * size, (state + 1) * size)
    other = slice((1 - state) * size, (2 - state) * size)
    vector = step[same, other].copy() @ steady[1 - state] if from_flip else steady[state].copy()
    log_chances = np.full((2, lengths.size), -math.inf)
    if not vector[0] > 0:
        return log_chances
    vector /= vector[0]
    leaving = step[other.start, same]
    work = np.empty(size)
    powers, logs = powers_of_two(step[same, same].copy(), lengths[-1])
    log_scale = 0.0
    reached = 1
    for i, length in enumerate(lengths):
        log_scale += apply_power(powers, logs, vector, length - reached, work)
        reached = length
        ending = 0.0
        for j in range(size):
            ending += leaving[j] * vector[j]
        log_chances[0, i] = log_scale + _log(vector[0])
        log_chances[1, i] = log_scale + _log(min(ending, vector[0]))
    return log_chances


@compiled
def _descendants(q: Floats, steady: Floats, times: Floats, growth_difference: float) -> Floats:
    size = steady.shape[1]
    with_growth = q.copy()
    # A column for each state in which a cell is picked.
    cells = np.zeros((2 * size, 2))
    for i in range(2 * size):
        state, point = divmod(i, size)
        with_growth[i, i] += growth_difference / 2 if state == 0 else -growth_difference / 2
        if steady[state, 0] > 0:
            cells[i, state] = steady[state, point] / steady[state, 0]
    totals = np.empty((times.size, 2, 2))
    for j in range(times.size):
        elapsed = times[j] - (times[j - 1] if j else 0.0)
        cells = _exponential(with_growth, elapsed, growth_difference == 0) @ cells
        totals[j, 0] = cells[0]
        totals[j, 1] = cells[size]
    return totals


@dataclass(frozen=True, eq=False)
class RunChances:
    """The logarithms of the chance that a run lasts each length or more, and that it lasts exactly that."""

    reaches: Floats
    ends: Floats


class FrameChain:
    """One rate set, with probabilities good to about ``exp(-log_error)``. State 0 is on, and 1 is off."""

    def __init__(self, rates: Rates, log_error: float) -> None:
        self._rates = tuple(rates)
        self._on, self._off, _ = probabilities(self._rates)
        self.points = int(_points_needed(_span(self._rates), self._on, self._off, log_error))

    def prepare(self) -> "FrameChain":
        """The costly part, for after ``points`` has been found acceptable."""
        x, operators = _operators(self.points)
        z = 1 - _span(self._rates) * x
        self.steady = np.array([_generating(self._on, z), _generating(self._off, z)])
        self._q = _generator(self._rates, operators)
        return self

    def step(self, t: float) -> Floats:
        return _exponential(self._q, t, True)

    def runs(self, step: Floats, state: int, from_flip: bool, lengths: Integers) -> RunChances:
        """For increasing ``lengths`` in frames."""
        return RunChances(*_runs(step, self.steady, state, from_flip, lengths))

    def descendants(self, times: Floats, growth_difference: float) -> Floats:
        """By rising time, in proportion: the on and off cells from a cell picked on, and one picked off.

        On cells grow faster than off cells by the ``growth_difference``.
        """
        return _descendants(self._q, self.steady, times, growth_difference)
