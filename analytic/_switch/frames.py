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
from .steps.squaring import apply_power, exponential, powers_of_two

GAP = 2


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
    needed, least = 2.0, math.exp(-log_error)
    scale_on, scale_off = 1 / max(on.sum(), 1e-300), 1 / max(off.sum(), 1e-300)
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
    operators[:2, :, 0], operators[2, :, 0] = 0, x
    operators[:, 1:] -= operators[:, :1]
    return x, operators


@compiled
def _generating(p: Floats, z: Floats) -> Floats:
    values = np.zeros(z.size)
    for n in range(p.size - 1, -1, -1):
        for j in range(z.size):
            values[j] = values[j] * z[j] + p[n]
    values[1:] -= values[0]
    return values


@compiled
def _generator(rates: tuple[float, ...], operators: Floats) -> Floats:
    k1, k2, k3_on, k3_off, k4_on, k4_off = rates
    span, size = _span(rates), operators.shape[1]
    q = np.empty((2 * size, 2 * size))
    for i in range(size):
        for j in range(size):
            count = operators[1, i, j] - operators[0, i, j] / span if span else 0.0
            to_off, to_on = k4_on * (i == j) + k3_on * count, k4_off * (i == j) + k3_off * count
            decay = k1 * operators[1, i, j]
            q[i, j], q[i, size + j] = -decay - k2 * span * operators[2, i, j] - to_off, to_on
            q[size + i, j], q[size + i, size + j] = to_off, -decay - to_on
    return q


@compiled
def _log(p: float) -> float:
    """Rounding can make a probability that is all but 0 negative."""
    return math.log(p) if p > 0 else -math.inf


@compiled
def _runs(step: Floats, steady: Floats, state: int, from_flip: bool, lengths: Integers) -> Floats:
    size = steady.shape[1]
    own, other = slice(state * size, (state + 1) * size), slice((1 - state) * size, (2 - state) * size)
    vector = step[own, other].copy() @ steady[1 - state] if from_flip else steady[state].copy()
    found = np.full((2, lengths.size), -math.inf)
    if not vector[0] > 0:
        return found
    vector /= vector[0]
    leaving, work = step[other.start, own], np.empty(size)
    powers, logs = powers_of_two(step[own, own].copy(), lengths[-1])
    scale, reached = 0.0, 1
    for i, length in enumerate(lengths):
        scale += apply_power(powers, logs, vector, length - reached, work)
        reached, ending = length, 0.0
        for j in range(size):
            ending += leaving[j] * vector[j]
        found[0, i], found[1, i] = scale + _log(vector[0]), scale + _log(min(ending, vector[0]))
    return found


@compiled
def _descendants(q: Floats, steady: Floats, times: Floats, growth_difference: float) -> Floats:
    size, q = steady.shape[1], q.copy()
    cells, found = np.zeros((2 * size, 2)), np.empty((times.size, 2, 2))
    for i in range(2 * size):
        q[i, i] += growth_difference / 2 if i < size else -growth_difference / 2
        if steady[i // size, 0] > 0:
            cells[i, i // size] = steady[i // size, i % size] / steady[i // size, 0]
    for j in range(times.size):
        cells = exponential(q, times[j] - (times[j - 1] if j else 0.0), growth_difference == 0) @ cells
        found[j, 0], found[j, 1] = cells[0], cells[size]
    return found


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
        return exponential(self._q, t, True)

    def runs(self, step: Floats, state: int, from_flip: bool, lengths: Integers) -> RunChances:
        """For increasing ``lengths`` in frames."""
        return RunChances(*_runs(step, self.steady, state, from_flip, lengths))

    def descendants(self, times: Floats, growth_difference: float) -> Floats:
        """By rising time, in proportion: the on and off cells from a cell picked on, and one picked off.

        On cells grow faster than off cells by the ``growth_difference``.
        """
        return _descendants(self._q, self.steady, times, growth_difference)
