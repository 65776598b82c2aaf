"""Runge-Kutta steps with their adjoint, for rates that change with time or are too fast for a series.

Vectors are as in ``adjoint_series``. A thin set of states takes the L-stable method SDIRK4 (E. Hairer and G.
Wanner, Solving Ordinary Differential Equations II, table IV.6.5), whose matrices are narrow bands. A wide one
takes the explicit method of Dormand and Prince. The pass back differentiates the very steps that were taken.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._compile import compiled
from .._errors import Unsolvable
from .._rates import Floats, Integers
from .adjoint_series import Transitions

_MOST_STEPS = 200_000
# Below this probability, the error that is allowed in a state is a fixed share of it.
_RARE = 1e-7
# An explicit step is stable up to this many times the shortest stay in a state. A longer one may show no
# error where there is no probability, and yet the pass back would explode there.
STABLE_STEP = 1.6


@dataclass(frozen=True, eq=False)
class Tableau:
    """The last stage is the result.

    ``errors`` weigh the stages' slopes, and ``order`` is that of that error.
    """

    a: Floats
    errors: Floats
    order: int


@cache
def tableau(is_implicit: bool) -> Tableau:
    if is_implicit:
        rows = [
            [1 / 4],
            [1 / 2, 1 / 4],
            [17 / 50, -1 / 25, 1 / 4],
            [371 / 1360, -137 / 2720, 15 / 544, 1 / 4],
        ]
        rows.append([25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4])
        a = np.array([np.pad(row, (0, 5 - len(row))) for row in rows])
        return Tableau(a, a[-1] - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0], 4)
    from scipy.integrate import RK45

    return Tableau(np.vstack([np.pad(RK45.A, ((0, 0), (0, 2))), np.append(RK45.B, 0)]), RK45.E, 5)


@compiled
def _drift(rates: Floats, targets: Integers, x: Floats) -> Floats:
    found = np.zeros(x.shape)
    for r in range(len(rates)):
        for i in range(rates.shape[1]):
            for b in range(x.shape[1] if rates[r, i] else 0):
                moved = rates[r, i] * x[i, b]
                found[i, b] -= moved
                found[targets[r, i], b] += moved
    return found


@compiled
def _drift_back(rates: Floats, targets: Integers, slopes: Floats) -> Floats:
    found = np.zeros(slopes.shape)
    for r in range(len(rates)):
        for i in range(rates.shape[1]):
            for b in range(slopes.shape[1] if rates[r, i] else 0):
                found[i, b] += rates[r, i] * (slopes[targets[r, i], b] - slopes[i, b])
    return found


@compiled
def rate_gains(targets: Integers, x: Floats, slopes: Floats) -> Floats:
    """The derivative by each rate of the drift of ``x``, weighted by ``slopes``."""
    found = np.zeros(targets.shape)
    for r in range(len(targets)):
        for i in range(targets.shape[1]):
            for b in range(x.shape[1]):
                found[r, i] += x[i, b] * (slopes[targets[r, i], b] - slopes[i, b])
    return found


@compiled
def _factored(rates: Floats, targets: Integers, place: Integers, below: int, above: int, h: float) -> Floats:
    """The factors of ``I - h Q`` as a band, with the pivots inverted.

    Its diagonal dominates, so no rows swap.
    """
    size = place.size
    band = np.zeros((size, below + above + 1))
    for i in range(size):
        band[place[i], below] += 1.0
        for r in range(len(rates)):
            band[place[i], below] += h * rates[r, i]
            if targets[r, i] < size:
                band[place[targets[r, i]], below + place[i] - place[targets[r, i]]] -= h * rates[r, i]
    for k in range(size):
        pivot = 1 / band[k, below]
        band[k, below] = pivot
        for down in range(1, min(below, size - 1 - k) + 1):
            factor = band[k + down, below - down] * pivot
            if factor != 0:
                band[k + down, below - down] = factor
                for j in range(1, above + 1):
                    band[k + down, below - down + j] -= factor * band[k, below + j]
    return band


@compiled
def _solved(band: Floats, place: Integers, below: int, x: Floats, is_transposed: bool) -> Floats:
    """The sink's row is left as it is."""
    size, above, found = place.size, band.shape[1] - below - 1, x.copy()
    y = np.empty(size)
    for b in range(x.shape[1]):
        for i in range(size):
            y[place[i]] = x[i, b]
        if is_transposed:
            for k in range(size):
                own = y[k] * band[k, below]
                y[k] = own
                for j in range(1, min(above, size - 1 - k) + 1):
                    y[k + j] -= band[k, below + j] * own
            for k in range(size - 1, 0, -1):
                own = y[k]
                for j in range(1, min(below, k) + 1):
                    y[k - j] -= band[k, below - j] * own
        else:
            for k in range(size):
                own = y[k]
                for j in range(min(below, k), 0, -1):
                    own -= band[k, below - j] * y[k - j]
                y[k] = own
            for k in range(size - 1, -1, -1):
                own = y[k]
                for j in range(min(above, size - 1 - k), 0, -1):
                    own -= band[k, below + j] * y[k + j]
                y[k] = own * band[k, below]
        for i in range(size):
            found[i, b] = y[place[i]]
    return found


@dataclass(frozen=True, eq=False)
class Step:
    """By stage: its time, the rates that change with time, and the vectors."""

    h: float
    times: Floats
    timed_rates: Floats
    stages: Floats


class Stepper:
    """``timed_rates`` gives the ``timed`` rows of the ``rates``, by time.

    A step's error is measured as in Pearson's statistic, so that small probabilities count for more. Rare
    ones keep a few digits of their own, down to the ``tail``.
    """

    def __init__(
        self,
        transitions: Transitions,
        rates: Floats,
        timed: list[int],
        timed_rates: Callable[[Floats], Floats],
        is_implicit: bool,
        tolerance: float,
        tail: float,
    ) -> None:
        self._tail = tail
        self._transitions, self._rates, self._timed = transitions, rates.copy(), timed
        self._timed_rates, self._tolerance, self._h = timed_rates, tolerance, 0.0
        self._tableau, self._is_implicit = tableau(is_implicit), is_implicit

    def _factors(self, h: float) -> Floats:
        diagonal = self._tableau.a[0, 0]
        return _factored(self._rates, self._transitions.targets, *self._transitions.band, diagonal * h)

    def _solve(self, factors: Floats, x: Floats, is_transposed: bool = False) -> Floats:
        return _solved(factors, *self._transitions.band[:2], x, is_transposed)

    def _try(self, x: Floats, times: Floats, h: float) -> tuple[Step, float]:
        a, timed_rates = self._tableau.a, self._timed_rates(times)
        stages, slopes = np.empty((2, len(a), *x.shape))
        for s in range(len(a)):
            self._rates[self._timed] = timed_rates[s]
            stages[s] = x + (h * a[s, :s] @ slopes[:s].reshape(s, x.size)).reshape(x.shape)
            if self._is_implicit:
                if self._timed or not s:
                    factors = self._factors(h)
                stages[s] = self._solve(factors, stages[s])
            slopes[s] = _drift(self._rates, self._transitions.targets, stages[s])
            stages[s, -1] += h * a[s, s] * slopes[s, -1]
        error = (h * self._tableau.errors @ slopes.reshape(len(a), -1)).reshape(x.shape)
        error = self._solve(factors, error) if self._is_implicit else error
        size = np.abs(x) + np.abs(stages[-1])
        total = size.sum(axis=0) + 1e-300
        chance = size / total + self._tail
        squares = ((error / total / chance) ** 2 * np.maximum(chance, _RARE)).sum(axis=0)
        excess = float(np.sqrt(squares.max())) / self._tolerance
        if not self._is_implicit:
            fastest = float(self._rates.sum(axis=0).max())
            excess = max(excess, (h * fastest / STABLE_STEP) ** self._tableau.order)
        return Step(h, times, timed_rates, stages), excess

    def advance(self, x: Floats, begin: float, end: float, longest: float, steps: list[Step]) -> Floats:
        """Over a time in which the rates are smooth. It adds what it did to the ``steps``."""
        time, margin, nodes = begin, 1e-12 * end, self._tableau.a.sum(axis=1)
        while time < end - margin:
            h = min(self._h or 1e-3 * (end - begin), longest)
            is_last = end - time < 1.1 * h
            h = end - time if is_last else h
            step, excess = self._try(x, np.clip(time + h * nodes, begin + margin, end - margin), h)
            is_taken = excess <= 1 or h < 10 * margin
            if is_taken:
                x, time = step.stages[-1], end if is_last else time + h
                steps.append(step)
            wanted = h * min(4.0, max(0.1, 0.85 * (excess + 1e-10) ** (-1 / self._tableau.order)))
            self._h = max(self._h, wanted) if is_last and is_taken else wanted
            if len(steps) > _MOST_STEPS or not np.isfinite(x[-1]).all():
                raise Unsolvable(f"the rates are too fast to follow at time {time:g}")
        return x

    def back(self, step: Step, slopes: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """The derivatives by the vectors before the step, and by stage those by the timed rates.

        Those by all the rates are added to the ``gains``.
        """
        a, targets = self._tableau.a, self._transitions.targets
        by_start, timed_gains = np.zeros(step.stages.shape), np.empty(step.timed_rates.shape)
        for s in reversed(range(len(a))):
            self._rates[self._timed] = step.timed_rates[s]
            by_slope = (step.h * a[:, s] @ by_start.reshape(len(a), -1)).reshape(slopes.shape)
            by_start[s] = slopes if s == len(a) - 1 else _drift_back(self._rates, targets, by_slope)
            if self._is_implicit:
                if self._timed or s == len(a) - 1:
                    factors = self._factors(step.h)
                by_start[s] = self._solve(factors, by_start[s], is_transposed=True)
                by_slope += step.h * a[s, s] * by_start[s]
            own = rate_gains(targets, step.stages[s], by_slope)
            gains += own
            timed_gains[s] = own[self._timed]
        return by_start.sum(axis=0), timed_gains
