"""Runge-Kutta steps with their adjoint, for rates that change with time or are too fast for a series.

Vectors are as in ``series``. A thin set of states takes the L-stable method SDIRK4 (E. Hairer and G. Wanner,
Solving Ordinary Differential Equations II, table IV.6.5), whose matrices are narrow bands. A wide one takes
the explicit method of Dormand and Prince. The pass back differentiates the very steps that were taken.

``backward_differences`` has no pass back, and takes one distribution at a time. It is far quicker for a few
slopes at moderate rates, and slower for a stiff network's. ``benchmarks/integrators.py`` shows both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._compile import compiled
from .._errors import Unsolvable
from .._rates import Floats, Indices
from .methods import STABLE_STEP
from .transitions import Factors, Transitions

_MOST_STEPS = 200_000
# Below this probability, the error that is allowed in a state is a fixed share of it.
_RARE = 1e-7


@dataclass(frozen=True, eq=False)
class Tableau:
    """The last stage is the result. ``errors`` weigh the stages' slopes, into an error of that ``order``."""

    a: Floats
    errors: Floats
    order: int


@cache
def _tableau(is_implicit: bool) -> Tableau:
    if is_implicit:
        a = np.array(
            [
                [1 / 4, 0, 0, 0, 0],
                [1 / 2, 1 / 4, 0, 0, 0],
                [17 / 50, -1 / 25, 1 / 4, 0, 0],
                [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
                [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
            ]
        )
        return Tableau(a, a[-1] - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0], 4)
    from scipy.integrate import RK45

    return Tableau(np.vstack([np.pad(RK45.A, ((0, 0), (0, 2))), np.append(RK45.B, 0)]), RK45.E, 5)


@compiled
def _drift(rates: Floats, targets: Indices, x: Floats) -> Floats:
    """A target of -1 is the sink."""
    drift = np.zeros(x.shape)
    for r in range(len(rates)):
        for i in range(rates.shape[1]):
            if rates[r, i] == 0:
                continue
            for b in range(x.shape[1]):
                moved = rates[r, i] * x[i, b]
                drift[i, b] -= moved
                drift[targets[r, i], b] += moved
    return drift


@compiled
def _drift_back(rates: Floats, targets: Indices, slopes: Floats) -> Floats:
    earlier = np.zeros(slopes.shape)
    for r in range(len(rates)):
        for i in range(rates.shape[1]):
            if rates[r, i] == 0:
                continue
            for b in range(slopes.shape[1]):
                earlier[i, b] += rates[r, i] * (slopes[targets[r, i], b] - slopes[i, b])
    return earlier


@compiled
def rate_gains(targets: Indices, x: Floats, slopes: Floats) -> Floats:
    """The derivative by each rate of the drift of ``x``, weighted by ``slopes``."""
    gains = np.zeros(targets.shape)
    for r in range(len(targets)):
        for i in range(targets.shape[1]):
            for b in range(x.shape[1]):
                gains[r, i] += x[i, b] * (slopes[targets[r, i], b] - slopes[i, b])
    return gains


@dataclass(frozen=True, eq=False)
class Step:
    """By stage: its time, the rates that change with time, and the vectors."""

    h: float
    times: Floats
    timed_rates: Floats
    stages: Floats


@dataclass(eq=False)
class RungeKutta:
    """``timed_rates`` gives the ``timed`` rows of the ``rates`` by time. Those rows are overwritten.

    A step's error is measured as in Pearson's statistic, so that small probabilities count for more. Rare
    ones keep a few digits of their own, down to the ``tail``.
    """

    transitions: Transitions
    rates: Floats
    timed: list[int]
    timed_rates: Callable[[Floats], Floats]
    is_implicit: bool
    tolerance: float
    tail: float
    _h: float = 0.0

    def _factors(self, h: float) -> tuple[Factors, float]:
        """Of an implicit stage, with their shift."""
        shift = 1 / (h * _tableau(is_implicit=True).a[0, 0])
        return self.transitions.band.factorised(self.rates, np.full(self.rates.shape[1], shift)), shift

    def _stages(self, x: Floats, times: Floats, h: float) -> tuple[Step, Floats]:
        """A step, and the estimate of its error."""
        tableau = _tableau(self.is_implicit)
        timed_rates = self.timed_rates(times)
        stages, slopes = np.empty((2, len(times), *x.shape))
        for s, weights in enumerate(h * tableau.a):
            self.rates[self.timed] = timed_rates[s]
            stages[s] = x + (weights[:s] @ slopes[:s].reshape(s, x.size)).reshape(x.shape)
            if self.is_implicit:
                if self.timed or s == 0:
                    factors, shift = self._factors(h)
                stages[s, :-1] = shift * factors.occupancy(stages[s, :-1].T).T
            slopes[s] = _drift(self.rates, self.transitions.targets, stages[s])
            stages[s, -1] += weights[s] * slopes[s, -1]
        error = (h * tableau.errors @ slopes.reshape(len(times), -1)).reshape(x.shape)
        if self.is_implicit:
            error[:-1] = shift * factors.occupancy(error[:-1].T).T
        return Step(h, times, timed_rates, stages), error

    def _excess(self, x: Floats, step: Step, error: Floats) -> float:
        """The step's error as a multiple of the tolerance. One that is unstable has more than 1."""
        size = np.abs(x) + np.abs(step.stages[-1])
        total = size.sum(axis=0) + 1e-300
        chance = size / total + self.tail
        squares = ((error / total / chance) ** 2 * np.maximum(chance, _RARE)).sum(axis=0)
        excess = float(np.sqrt(squares.max())) / self.tolerance
        if self.is_implicit:
            return excess
        fastest = float(self.rates.sum(axis=0).max())
        return max(excess, (step.h * fastest / STABLE_STEP) ** _tableau(self.is_implicit).order)

    def advance(self, x: Floats, begin: float, end: float, longest: float, steps: list[Step]) -> Floats:
        """Over a time in which the rates are smooth. It adds what it did to the ``steps``."""
        tableau = _tableau(self.is_implicit)
        nodes = tableau.a.sum(axis=1)
        margin = 1e-12 * end
        time = begin
        while time < end - margin:
            h = min(self._h or 1e-3 * (end - begin), longest)
            is_last = end - time < 1.1 * h
            if is_last:
                h = end - time
            step, error = self._stages(x, np.clip(time + h * nodes, begin + margin, end - margin), h)
            excess = self._excess(x, step, error)
            is_taken = excess <= 1 or h < 10 * margin
            if is_taken:
                x = step.stages[-1]
                time = end if is_last else time + h
                steps.append(step)
            wanted = h * min(4.0, max(0.1, 0.85 * (excess + 1e-10) ** (-1 / tableau.order)))
            self._h = max(self._h, wanted) if is_last and is_taken else wanted
            if len(steps) > _MOST_STEPS or not np.isfinite(x[-1]).all():
                raise Unsolvable(f"the rates are too fast to follow at time {time:g}")
        return x

    def back(self, step: Step, slopes: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """The derivatives by the vectors before the step, and by stage those by the timed rates.

        Those by all the rates are added to the ``gains``.
        """
        weights = step.h * _tableau(self.is_implicit).a
        last = len(weights) - 1
        by_start = np.zeros(step.stages.shape)
        timed_gains = np.empty(step.timed_rates.shape)
        for s in range(last, -1, -1):
            self.rates[self.timed] = step.timed_rates[s]
            by_slope = (weights[:, s] @ by_start.reshape(len(weights), -1)).reshape(slopes.shape)
            by_start[s] = slopes if s == last else _drift_back(self.rates, self.transitions.targets, by_slope)
            if self.is_implicit:
                if self.timed or s == last:
                    factors, shift = self._factors(step.h)
                by_start[s, :-1] = shift * factors.collected(by_start[s, :-1].T).T
                by_slope += weights[s, s] * by_start[s]
            stage_gains = rate_gains(self.transitions.targets, step.stages[s], by_slope)
            gains += stage_gains
            timed_gains[s] = stage_gains[self.timed]
        return by_start.sum(axis=0), timed_gains
