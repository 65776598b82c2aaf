"""Maximising a likelihood over log rates, within a box far wider than the data can resolve.

L-BFGS-B runs from the best of a quasi-random spread of points, and again if a profile finds a higher one.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from .._rates import Floats, Rates
from .._steady import LARGEST_RATIO
from .counts import Counts
from .fluorescence import Fluorescence
from .framed_dwells import FramedDwells, near_limit
from .instrument import Held, Setting
from .likelihood import Data, log_likelihood
from .plating import Plating
from .tracks import Tracks

PRODUCT = "k2*k3_on"

_FILMS = (FramedDwells, Tracks, Fluorescence)
_STEP = 1e-6
_IMPOSSIBLE = -1e15
_SCREENED = 64


class Optimum(NamedTuple):
    log_likelihood: float
    rates: Rates
    converged: bool
    # Whether the likelihood was still climbing where it met the edge of the box.
    confined: bool
    held: Held

    def value(self, name: str) -> float:
        rates = self.rates
        return rates.k2 * rates.k3_on if name == PRODUCT else (rates._asdict() | dict(self.held))[name]


def best_of(optima: Iterable[Optimum]) -> Optimum:
    return max(optima, key=lambda optimum: optimum[:2])


@dataclass(frozen=True, eq=False)
class Scales:
    """The sizes that the data suggest: where searches start, and where they stop."""

    typical: float
    lowest: float
    highest: float
    count: float | None
    largest_ratio: float

    @classmethod
    def of(cls, data: list[Data], fixed: dict[str, float]) -> "Scales":
        times = np.concatenate([part.times for part in data])
        times = times[times > 0]
        known = [rate for rate in fixed.values() if rate]
        most = max((int(d.n.max() / d.efficiency) for d in data if isinstance(d, Counts)), default=None)
        if times.size:
            typical = 1 / float(np.median(times))
            # Each timed row costs in proportion to k2/k1, and beyond this the count is all but smooth.
            ratio = max(1e3, 20.0 * (most or 0))
        else:
            typical = fixed.get("k1") or (
                fixed["k2"] / ((most or 0) + 1) if fixed.get("k2") else max(known, default=1.0)
            )
            ratio = max(1e4, 300.0 * (most or 0))
        span = [typical, *known, *([1 / times.max()] if times.size else [])]
        # Rates far faster than a film's frames all look alike, and would only add rounding errors.
        filmed = any(isinstance(part, _FILMS) for part in data)
        return cls(
            typical,
            1e-9 * min(span),
            (1e4 if filmed else 1e7) * max(span),
            most,
            min(ratio, LARGEST_RATIO * 0.99),
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """With ``tied``, ``k4_off`` follows ``k4_on``. While both are free, k2's coordinate is ``log(k2/k1)``.

    If ``PRODUCT`` is fixed, ``k3_on`` follows ``k2``. The data's settings are searched with the rates.
    """

    data: list[Data]
    fixed: dict[str, float]
    tied: bool
    scales: Scales

    @cached_property
    def settings(self) -> dict[str, Setting]:
        return {name: setting for part in self.data for name, setting in part.settings.items()}

    @cached_property
    def free(self) -> list[str]:
        following = {"k4_off": self.tied, "k3_on": PRODUCT in self.fixed}
        return [
            name
            for name in (*Rates._fields, *self.settings)
            if name not in self.fixed and not following.get(name)
        ]

    @cached_property
    def _relative(self) -> bool:
        return "k1" in self.free and "k2" in self.free

    def fixing(self, **values: float) -> "Problem":
        return replace(self, fixed=self.fixed | values)

    def near_limit(self, rates: Rates) -> bool:
        """Whether these rates are almost beyond what the likelihood of a film can compute."""
        return any(isinstance(part, _FILMS) for part in self.data) and near_limit(rates)

    def with_spread(self, at: Optimum, level: float) -> "Problem":
        """With the spread of any plating rows estimated about that optimum."""
        data = [
            part.with_spread(at.rates, at.held, len(self.free), level) if isinstance(part, Plating) else part
            for part in self.data
        ]
        return replace(self, data=data)

    def frozen(self, at: Optimum) -> "Problem":
        """With any reporter held as it is at that optimum, which makes the search of the rates quick."""
        if not any(isinstance(part, Fluorescence) for part in self.data):
            return self
        data = [
            part.frozen(at.rates, at.held) if isinstance(part, Fluorescence) else part for part in self.data
        ]
        return replace(self, data=data)

    def limits(self, name: str) -> tuple[float, float]:
        """The range searched for one rate or setting."""
        if name in self.settings:
            return self.settings[name].limits
        low, high, ratio = self.scales.lowest, self.scales.highest, self.scales.largest_ratio
        if name == PRODUCT:
            return low * self.scales.typical, high * self.scales.typical
        if name == "k1" and "k2" in self.fixed:
            low = max(low, self.fixed["k2"] / ratio)
        if name == "k2" and "k1" in self.fixed:
            high = self.fixed["k1"] * ratio
        return min(low, high), max(low, high)

    @cached_property
    def _box(self) -> Floats:
        ratios = (1e-6, self.scales.largest_ratio)
        return np.log(
            [ratios if n == "k2" and self._relative else self.limits(n) for n in self.free]
        ).reshape(-1, 2)

    def _point(self, x: Floats) -> tuple[Rates, Held]:
        values = self.fixed | dict(zip(self.free, np.exp(x).tolist(), strict=True))
        if self._relative:
            values["k2"] *= values["k1"]
        if PRODUCT in values:
            values["k3_on"] = values.pop(PRODUCT) / values["k2"]
        if self.tied:
            values["k4_off"] = values["k4_on"]
        return Rates(*map(values.pop, Rates._fields)), values

    def _coordinates(self, rates: Rates, held: Held) -> Floats:
        values = (
            {name: setting.start for name, setting in self.settings.items()} | dict(held) | rates._asdict()
        )
        x = np.log([max(values[name], 1e-300) for name in self.free])
        if self._relative:
            x[1] -= x[0]
        return np.clip(x, *self._box.T)

    def _value(self, x: Floats) -> float:
        return max(log_likelihood(self.data, *self._point(x)), _IMPOSSIBLE)

    def _value_and_slope(self, x: Floats) -> tuple[float, Floats]:
        value = self._value(x)
        return value, np.array([self._value(x + step) - value for step in _STEP * np.eye(x.size)]) / _STEP

    def _ascend(self, x: Floats, tolerance: float) -> tuple[Floats, float, Floats, float]:
        """One run of L-BFGS-B: the point reached, its value and slope, and the gain."""
        first, slope = self._value_and_slope(x)
        # The optimiser's first step is the gradient itself, which must not leap to a corner of the box.
        scale = max(float(np.linalg.norm(slope)), 1e-3)
        seen = {x.tobytes(): (first, slope)}

        def objective(point: Floats) -> tuple[float, Floats]:
            value, slope = seen.get(point.tobytes()) or self._value_and_slope(point)
            seen[point.tobytes()] = value, slope
            return (first - value) / scale, -slope / scale

        options = {"ftol": tolerance / scale / 10, "gtol": tolerance / scale, "maxiter": 200, "maxcor": 20}
        optimize.minimize(objective, x, jac=True, method="L-BFGS-B", bounds=self._box, options=options)
        key = max(seen, key=lambda point: seen[point][0])
        return np.frombuffer(key), *seen[key], seen[key][0] - first

    def climb(self, start: Rates, held: Held, tolerance: float) -> Optimum:
        """The local maximum above those. It has converged when starting afresh gains nothing."""
        x = self._coordinates(start, held)
        if not x.size:
            return Optimum(self._value(x), self._point(x)[0], True, False, self._point(x)[1])
        for _ in range(8):
            x, value, slope, gain = self._ascend(x, tolerance)
            if gain < 30 * tolerance:
                break
        outwards = np.where(
            x <= self._box[:, 0] + 1e-9, -slope, np.where(x >= self._box[:, 1] - 1e-9, slope, 0)
        )
        rates, held = self._point(x)
        return Optimum(value, rates, gain < max(1e-2, 30 * tolerance), bool((outwards > 0.2).any()), held)

    def starts(self, count: int, seed: int, held: Held) -> list[Rates]:
        """The most likely of a quasi-random spread of plausible rates."""
        most, typical = self.scales.count, self.scales.typical
        ratios = (0.5, 200.0) if most is None else (0.4 * (most + 1), 4.0 * (most + 1))
        low, high = np.log([(0.1, 10), ratios, (0.03, 30), (0.01, 10), (0.03, 10), (0.03, 10)]).T
        size = _SCREENED * 2 ** math.ceil(math.log2(max(1, count / 16)))
        points = []
        for k1, ratio, k3_on, k3_off, k4_on, k4_off in np.exp(
            low + (high - low) * stats.qmc.Sobol(6, rng=seed).random(size)
        ):
            k1 = self.fixed.get("k1", k1 * typical)
            if "k1" in self.free and self.fixed.get("k2"):
                k1 = self.fixed["k2"] / ratio
            each = typical / max(1.0, self.fixed.get("k2", k1 * ratio) / k1)
            points.append(
                self._coordinates(
                    Rates(k1, k1 * ratio, k3_on * each, k3_off * each, k4_on * typical, k4_off * typical),
                    held,
                )
            )
        values = [self._value(x) for x in points]
        if max(values) <= _IMPOSSIBLE:
            raise ValueError("the data are impossible with the fixed rates: their likelihood is zero")
        return [self._point(points[i])[0] for i in np.argsort(values)[::-1][:count]]

    def settled(self, best: Optimum, level: float, tolerance: float) -> tuple["Problem", Optimum]:
        """The problem and its maximum, once the rates and the spread of plating rows agree."""
        problem = self
        for _ in range(2 * any(isinstance(part, Plating) for part in self.data)):
            problem = problem.with_spread(best, level)
            best = problem.climb(best.rates, best.held, tolerance)
        return problem, best

    def optima(self, count: int, seed: int, tolerance: float, held: Held | None = None) -> list[Optimum]:
        """Local maxima from ``count`` starts, the highest first. The settings start as ``held``, if given."""
        found = (self.climb(start, held or {}, tolerance) for start in self.starts(count, seed, held or {}))
        return sorted(found, key=lambda optimum: optimum[:2], reverse=True)

    def poissonian(self) -> "Problem":
        null = self.fixing(k3_on=0.0, k3_off=0.0)
        # Unless R1 is counted, it is then neither seen nor felt.
        return null if any(isinstance(part, Counts) for part in self.data) else null.fixing(k1=1.0, k2=1.0)
