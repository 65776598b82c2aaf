"""All the cells of an experiment as a problem for the search."""

import copy
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, compress

import numpy as np
from scipy import stats

from ..._errors import Unsolvable
from ..._inference import Ascent, Optimum, Parameter, Problem, Values, best_first
from ..._rates import Floats
from .cells import Cells, Effort
from .evaluation import ALLOWED_ERROR

# Other starts are within this factor of the user's.
_SPREAD = 10.0
# Two values may be exchanged if they differ by this factor, and that costs the average row less than this.
_UNLIKE = 1.2
_MOST_COST_OF_A_SWAP = 2.5
# To see whether a bound matters, it is moved out by this factor.
_WIDENING = 1e3
# Values are near the limit if they take this share of the effort that is allowed.
_NEARLY = 0.4
# With a slope as steep as this, values are so far from any maximum that a rough height shows the way.
_FAR_FROM_A_MAXIMUM = 1000
# A smaller slope than this is as good as none.
_STEEP = 0.2
# The least curvature that Newton's steps assume, which keeps them short; and the most steps.
_FLAT = 0.05
_NEWTON_STEPS = 8
# A parameter whose logarithm has a larger standard error than this may have lost its effect,
# if that logarithm has also moved by more than the second.
_LOOSE = 1.0
_FAR = 2.5
# This moves the end of an interval by about a thousandth of its width.
_PROFILE_TOLERANCE = 2e-3


def value_and_slopes(
    cells: Sequence[Cells], values: Values, names: Sequence[str], effort: Effort
) -> tuple[float, Floats, float]:
    """The log-likelihood, its slopes by those parameters' logarithms, and by how much it may be off.

    A search takes a row that is too rare to be resolved as impossible, since it gives no slope to follow.
    """
    total = error = 0.0
    slopes = np.zeros(len(names))
    for group in cells:
        evaluation = group.evaluator.evaluate(values, effort)
        if evaluation.log_likelihood > -math.inf:
            total += evaluation.log_likelihood
            error += evaluation.error
            slopes += group.evaluator.slopes(evaluation, values, names, effort) if names else 0.0
        else:
            total += -math.inf if effort.is_rough else group.evaluator.with_rare_rows(evaluation, values)
            error = math.inf
            slopes += math.nan
    return total, slopes, error


def _updated(curvature: Floats, step: Floats, fall_in_slope: Floats) -> Floats:
    """By the formula of Broyden, Fletcher, Goldfarb and Shanno."""
    expected = curvature @ step
    seen = np.outer(fall_in_slope, fall_in_slope) / (fall_in_slope @ step)
    return curvature + seen - np.outer(expected, expected) / (expected @ step)


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkProblem(Problem):
    """Values that need more than the ``effort``, or at which the model is at fault, count as impossible."""

    cells: list[Cells]
    parameters: dict[str, Parameter]
    effort: Effort
    # The information at the maximum, once that is known, in the order of the ``parameters``.
    curvature: Floats | None = None
    _failures: list[Values] = field(default_factory=list)
    # A search comes back to the point at which it stopped.
    _known: dict[bytes, tuple[float, Floats]] = field(default_factory=dict, init=False)
    stride = 1.2

    @property
    def free(self) -> list[str]:
        return [name for name in self.parameters if name not in self.fixed]

    def limits(self, name: str) -> tuple[float, float]:
        return self.parameters[name].limits

    def unbounded(self) -> "NetworkProblem":
        wider = {}
        for name, parameter in self.parameters.items():
            low, high = parameter.limits
            wider[name] = replace(parameter, limits=(low / _WIDENING, high * _WIDENING))
        return replace(self, parameters=wider)

    def _tried(self, values: Values, names: Sequence[str]) -> tuple[float, Floats]:
        """The log-likelihood and its slopes: roughly, and then in full if they are near a maximum."""
        shallow = replace(self.effort, is_shallow=True)
        try:
            value, slopes, error = value_and_slopes(self.cells, values, names, shallow)
            is_rough = ALLOWED_ERROR * len(self.cells) < error < math.inf
            if is_rough and np.abs(slopes).max(initial=0) < _FAR_FROM_A_MAXIMUM:
                value, slopes, _ = value_and_slopes(self.cells, values, names, self.effort)
        except Unsolvable:
            value = -math.inf
        if value > -math.inf and np.isfinite(slopes).all():
            return value, slopes
        self._failures.append(values)
        return self.IMPOSSIBLE, np.zeros(len(names))

    def log_likelihood(self, values: Values) -> float:
        return self._tried(values, ())[0]

    def height_and_slope(self, x: Floats) -> tuple[float, Floats]:
        key = x.round(12).tobytes()
        if key not in self._known:
            self._known[key] = self._tried(self.values_at(x), self.free)
        return self._known[key]

    def gradient_seconds(self, values: Values) -> float:
        """By the clock, once the states have been found. It decides only how work is shared out."""
        x = self.coordinates(values)
        self.height(x)
        began = time.perf_counter()
        self.height_and_slope(x)
        return time.perf_counter() - began

    def _ascend(self, x: Floats, tolerance: float) -> Ascent:
        for group in self.cells:
            group.evaluator.forget_if_far_from(self.values_at(x))
        return super()._ascend(x, tolerance)

    def beyond(self, values: Values) -> Values | None:
        """Values a little further up the slope, if there is one and those cannot be solved."""
        x = self.coordinates(values)
        _, slope = self.height_and_slope(x)
        if np.abs(slope).max(initial=0) < _STEEP:
            return None
        further = self.within_box(x + 0.05 * slope / np.linalg.norm(slope))
        return self.values_at(further) if self.height(further) <= self.IMPOSSIBLE else None

    def _climb_by_newton(self, start: Values, tolerance: float) -> Optimum:
        """Near the maximum, a few steps from its curvature do. If not, the usual climb goes on from there."""
        if self.curvature is None or not self.free:
            return super().climb(start, tolerance)
        places = [list(self.parameters).index(name) for name in self.free]
        moved = np.log([self.fixed.get(name, start[name]) / start[name] for name in self.parameters])
        curvature = self.curvature[np.ix_(places, places)]
        # The free parameters follow one that has been moved along the ridge.
        following = np.linalg.solve(curvature, self.curvature[places] @ moved)
        x = self.coordinates(start) - following
        # Cut short by a bound, that move would leave the ridge.
        if (x != self.within_box(x)).any() or self.height_and_slope(x)[0] <= self.IMPOSSIBLE:
            return super().climb(start, tolerance)
        height, slope = self.height_and_slope(x)
        for _ in range(_NEWTON_STEPS):
            step = np.linalg.solve(curvature, slope)
            if slope @ step < tolerance:
                return Optimum(height, self.values_at(x), converged=True, confined=False)
            step = self.within_box(x + step * min(1, self.stride / np.abs(step).max())) - x
            new_height, new_slope = self.height_and_slope(x + step)
            if new_height <= self.IMPOSSIBLE or (slope - new_slope) @ step <= 1e-9:
                break
            curvature = _updated(curvature, step, slope - new_slope)
            if new_height > height:
                x = x + step
                height = new_height
                slope = new_slope
        return super().climb(self.values_at(x), tolerance)

    def near(self, values: Values) -> "NetworkProblem":
        """Knowing the curvature at that maximum. A flat direction is given a little, to keep steps short."""
        amounts, directions = np.linalg.eigh(self.information(values))
        return replace(self, curvature=directions * np.maximum(amounts, _FLAT) @ directions.T)

    def _errors(self) -> dict[str, float]:
        """Of each logarithm, by the curvature."""
        if self.curvature is None:
            return dict.fromkeys(self.parameters, math.inf)
        variances = np.diag(np.linalg.inv(self.curvature))
        return dict(zip(self.parameters, np.sqrt(variances).tolist(), strict=True))

    def first_step(self, name: str) -> float:
        """Just inside the end of a 95% interval, but by no more than a factor of about two."""
        return min(1.7 * self._errors()[name], 0.7)

    def _stranded(self, optimum: Optimum) -> dict[str, float]:
        """The starts of parameters that have run off to where they hardly matter, and should come back.

        Their slope is too small to bring them back.
        """
        if self.curvature is None or not self.free:
            return {}
        errors = self._errors()
        starts = {name: self.parameters[name].start for name in self.free}
        away = self.coordinates(optimum.values) - self.coordinates(starts)
        is_far = (np.abs(away) > _FAR) & [errors[name] > _LOOSE for name in self.free]
        if not is_far.any():
            return {}
        _, slope = self.height_and_slope(self.coordinates(optimum.values))
        points_back = slope * away < 0
        return {name: starts[name] for name in compress(self.free, is_far & points_back)}

    def climb(self, start: Values, tolerance: float) -> Optimum:
        """It is confined if it stopped against values that cannot be solved."""
        self._failures.clear()
        if self.curvature is not None:
            tolerance = max(tolerance, _PROFILE_TOLERANCE)
        optimum = self._climb_by_newton(start, tolerance)
        stranded = self._stranded(optimum)
        if stranded:
            brought_back = self._climb_by_newton({**optimum.values, **stranded}, tolerance)
            optimum = best_first([optimum, brought_back])[0]
        if self.is_out_of_reach(optimum):
            return optimum._replace(converged=False)
        if self._failures and self.beyond(optimum.values):
            return optimum._replace(confined=True)
        return optimum

    def candidates(self, size: int, seed: int) -> Iterable[Values]:
        spread = stats.qmc.Halton(len(self.free), rng=seed).random(size)
        for factors in _SPREAD ** (2 * spread - 1):
            yield {name: self.parameters[name].start * x for name, x in zip(self.free, factors, strict=True)}

    def starts(self, count: int, seed: int, near: Values) -> list[Values]:
        """The user's own comes first. Far values can cost much more than near ones, so none is screened."""
        given = {name: parameter.start for name, parameter in self.parameters.items()}
        return [given, *self.candidates(count - 1, seed)]

    def mirror_starts(self, best: Optimum) -> list[Values]:
        """The best values with two of them exchanged, the likeliest first.

        A model that has two steps in a row, or two states, often fits as well with their roles exchanged.
        """
        floor = best.log_likelihood - _MOST_COST_OF_A_SWAP * sum(group.weight.sum() for group in self.cells)
        swaps = []
        for first, second in combinations(self.free, 2):
            values = {**best.values, first: best.values[second], second: best.values[first]}
            if abs(math.log(values[first] / values[second])) > math.log(_UNLIKE):
                height = self.height(self.within_box(self.coordinates(values)))
                swaps.append(Optimum(height, values, converged=False, confined=False))
        return [swap.values for swap in best_first(swaps) if swap.log_likelihood > floor]

    def searched_again(self, optimum: Optimum, seed: int, tolerance: float) -> Optimum:
        """Every climb has done that already, if it was called for."""
        return optimum

    def obstacle(self, values: Values) -> str:
        """Why these values are almost too much to solve, if they are."""
        states = int(_NEARLY * self.effort.states)
        effort = replace(self.effort, states=states, seconds=_NEARLY * self.effort.seconds)
        try:
            value_and_slopes([copy.copy(group) for group in self.cells], values, (), effort)
        except Unsolvable as error:
            return str(error)
        return ""

    def is_out_of_reach(self, optimum: Optimum) -> bool:
        return optimum.log_likelihood <= self.IMPOSSIBLE

    def near_limit(self, values: Values) -> bool:
        return bool(self.obstacle(values))

    def resampled(self, values: Values, seed: Sequence[int]) -> list[Cells]:
        rng = np.random.default_rng(seed)
        return [group.resample(group.evaluator.evaluate(values, self.effort), rng) for group in self.cells]

    def with_data_of(self, simulated: list[Cells]) -> "NetworkProblem":
        """The same model, for rows that were simulated from another."""
        cells = [
            replace(other, model=mine.model, observations=mine.observations, history=mine.history)
            for mine, other in zip(self.cells, simulated, strict=True)
        ]
        return replace(self, cells=cells)
