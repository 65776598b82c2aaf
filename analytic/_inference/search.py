"""Maximising a likelihood over the logarithms of its parameters, within a box.

L-BFGS-B runs from the best of a spread of points. It takes the gradient from finite differences, unless the
problem has a better one.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import optimize

from .._errors import AnalyticError
from .._rates import Floats
from .._workers import Map, Result, Task
from .parameters import Values

# Takes the name of a stage, and the fraction of it that is done.
Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Workers:
    """Who does independent pieces of work, and who is told how far they have got. ``map`` keeps the order."""

    map: Map = map
    progress: Progress = lambda stage, done: None

    def each(self, stage: str, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        self.progress(stage, 0.0)
        for done, result in enumerate(self.map(work, tasks), 1):
            self.progress(stage, done / len(tasks))
            yield result


ALONE = Workers()
# Of a logarithm, in a finite difference.
_STEP = 1e-6
# The same, in a difference of gradients.
_CURVATURE_STEP = 1e-3
# This stands for minus infinity, which the optimiser cannot take.
_IMPOSSIBLE = -1e15
# The candidates that are looked at for every sixteen starts.
_SCREENED = 64
# A slope that is steeper than this, at the edge of the box, shows that the maximum is outside it.
_STILL_CLIMBING = 0.2
# The tolerance with which such a slope is confirmed.
_POLISHED = 1e-7
# A logarithm is at the edge of the box if it is this near.
_AT_EDGE = 1e-9
# The most runs of the optimiser in one climb. More are needed if each may go only one stride.
_MOST_RUNS = 8
_MOST_SHORT_RUNS = 20
# A climb ends when a fresh run gains less than this many tolerances.
_SETTLED_TOLERANCES = 30
# A last gain in the log-likelihood below this cannot change an interval.
_NEGLIGIBLE_GAIN = 1e-2


class Optimum(NamedTuple):
    log_likelihood: float
    values: Values
    converged: bool
    # Whether the likelihood was still climbing where it met the edge of the box.
    confined: bool


class Ascent(NamedTuple):
    """Where one run of the optimiser ended, the height and slope there, and what it gained."""

    x: Floats
    height: float
    slope: Floats
    gain: float


def _finite(log_likelihood: float) -> float:
    return float(log_likelihood) if log_likelihood > _IMPOSSIBLE else _IMPOSSIBLE


def best_first(optima: Iterable[Optimum]) -> list[Optimum]:
    return sorted(optima, key=lambda optimum: optimum.log_likelihood, reverse=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(ABC):
    """All that inference knows of a model and its data. A point of the search is called ``x``."""

    fixed: dict[str, float]
    IMPOSSIBLE: ClassVar[float] = _IMPOSSIBLE
    # How far a logarithm may move in one run of the optimiser.
    stride: ClassVar[float] = math.inf

    @property
    @abstractmethod
    def free(self) -> list[str]: ...

    @abstractmethod
    def limits(self, name: str) -> tuple[float, float]:
        """The range that is searched."""

    @abstractmethod
    def log_likelihood(self, values: Values) -> float: ...

    @abstractmethod
    def candidates(self, size: int, seed: int) -> Iterable[Values]:
        """A spread of plausible starts."""

    def near_limit(self, values: Values) -> bool:
        """Whether these values are almost beyond what the likelihood can compute."""
        return False

    def is_out_of_reach(self, optimum: Optimum) -> bool:
        """Whether a profile came to values that could not be solved, which says nothing of the data."""
        return False

    def unbounded(self) -> Self:
        """With its bounds far wider, if they were a matter of choice."""
        return self

    def first_step(self, name: str) -> float:
        """Of the logarithm, on the way from the maximum to an end of its interval."""
        return 0.05

    def fixing(self, **values: float) -> Self:
        return replace(self, fixed=self.fixed | values)

    @cached_property
    def box(self) -> Floats:
        return np.log([self.limits(name) for name in self.free]).reshape(-1, 2)

    def within_box(self, x: Floats) -> Floats:
        return np.clip(x, *self.box.T)

    def box_round(self, x: Floats, reach: float) -> Floats:
        return np.clip(x[:, None] + [-reach, reach], self.box[:, :1], self.box[:, 1:])

    def values_at(self, x: Floats) -> dict[str, float]:
        return self.fixed | dict(zip(self.free, np.exp(x).tolist(), strict=True))

    def coordinates(self, values: Values) -> Floats:
        return np.log([max(values[name], 1e-300) for name in self.free])

    def linearised(self, values: Values) -> Callable[[Values], float]:
        """The log-likelihood to first order about those values, for finite differences."""
        return self.log_likelihood

    def height(self, x: Floats) -> float:
        return _finite(self.log_likelihood(self.values_at(x)))

    def height_and_slope(self, x: Floats) -> tuple[float, Floats]:
        nearby = self.linearised(self.values_at(x))
        height = _finite(nearby(self.values_at(x)))
        moved = [_finite(nearby(self.values_at(point))) for point in x + _STEP * np.eye(x.size)]
        return height, (np.array(moved) - height) / _STEP

    def information(self, values: Values) -> Floats:
        """The observed one, in the logarithms: minus the differences of the gradient."""
        x = self.coordinates(values)
        falls = np.empty((x.size, x.size))
        for place, step in enumerate(_CURVATURE_STEP * np.eye(x.size)):
            _, below = self.height_and_slope(x - step)
            _, above = self.height_and_slope(x + step)
            falls[place] = below - above
        return (falls + falls.T) / (4 * _CURVATURE_STEP)

    def _ascend(self, x: Floats, tolerance: float) -> Ascent:
        """One run of L-BFGS-B."""
        first, slope = self.height_and_slope(x)
        # The optimiser's first step is the gradient itself, which must not leap to a corner of the box.
        scale = max(float(np.linalg.norm(slope)), 1e-3)
        seen = {x.tobytes(): (first, slope)}

        def objective(point: Floats) -> tuple[float, Floats]:
            value, slope = seen.get(point.tobytes()) or self.height_and_slope(point)
            seen[point.tobytes()] = value, slope
            return (first - value) / scale, -slope / scale

        near = self.box_round(x, self.stride)
        options = {"ftol": tolerance / scale / 10, "gtol": tolerance / scale, "maxiter": 200, "maxcor": 20}
        optimize.minimize(objective, x, jac=True, method="L-BFGS-B", bounds=near, options=options)
        highest = max(seen, key=lambda point: seen[point][0])
        height, slope = seen[highest]
        return Ascent(np.frombuffer(highest), height, slope, gain=height - first)

    def climb(self, start: Values, tolerance: float) -> Optimum:
        """The local maximum above that start. It has converged when starting afresh gains nothing."""
        x = self.within_box(self.coordinates(start))
        if not x.size:
            return Optimum(self.height(x), self.values_at(x), converged=True, confined=False)
        settled = _SETTLED_TOLERANCES * tolerance
        for _ in range(_MOST_RUNS if self.stride == math.inf else _MOST_SHORT_RUNS):
            x, height, slope, gain = self._ascend(x, tolerance)
            if gain < settled:
                break
        converged = gain < max(_NEGLIGIBLE_GAIN, settled)
        if self._climbs_out_of_box(x, slope):
            # On a narrow ridge, that slope may only show that the other parameters have not quite settled.
            x, height, slope, _ = self._ascend(x, _POLISHED)
        return Optimum(height, self.values_at(x), converged, confined=self._climbs_out_of_box(x, slope))

    def _climbs_out_of_box(self, x: Floats, slope: Floats) -> bool:
        low, high = self.box.T
        is_lowest = x <= low + _AT_EDGE
        is_highest = x >= high - _AT_EDGE
        outwards = np.select([is_lowest, is_highest], [-slope, slope], default=0.0)
        return bool((outwards > _STILL_CLIMBING).any())

    def starts(self, count: int, seed: int, near: Values) -> list[Values]:
        """The most likely of the candidates. What those leave open is as it is in ``near``."""
        doublings = math.ceil(math.log2(max(1, count / 16)))  # Sobol's points come in powers of two
        spread = self.candidates(_SCREENED * 2**doublings, seed)
        points = [self.within_box(self.coordinates({**near, **start})) for start in spread]
        heights = [self.height(x) for x in points]
        if max(heights) <= _IMPOSSIBLE:
            raise AnalyticError("the data are impossible with the fixed rates: their likelihood is zero")
        return [self.values_at(points[i]) for i in np.argsort(heights)[::-1][:count]]

    def optima(
        self, count: int, seed: int, tolerance: float, near: Values | None = None, workers: Workers = ALONE
    ) -> list[Optimum]:
        """Local maxima from ``count`` starts, the highest first."""
        starts = self.starts(count, seed, near or {})
        return best_first(workers.each("search", partial(self.climb, tolerance=tolerance), starts))

    def searched_again(self, optimum: Optimum, seed: int, tolerance: float) -> Optimum:
        """That, or a higher maximum that a few other starts lead to."""
        return best_first([optimum, *self.optima(3, seed, tolerance, optimum.values)])[0]
