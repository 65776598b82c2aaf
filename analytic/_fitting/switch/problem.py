"""The switch and its data as a problem for the search, in a box far wider than the data can resolve."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from ..._inference import Optimum, Parameter, Problem, Values
from ..._rates import Floats, Rates
from ..._switch import LARGEST_RATIO
from .data import Data
from .framed_dwells import near_limit

PRODUCT = "k2*k3_on"


def rates_in(values: Values) -> Rates:
    return Rates(*(values[name] for name in Rates._fields))


def settings_in(values: Values) -> dict[str, float]:
    return {name: value for name, value in values.items() if name not in (*Rates._fields, PRODUCT)}


@dataclass(frozen=True, eq=False)
class Scales:
    """The sizes that the data suggest: where searches start, and where they stop."""

    typical: float
    lowest: float
    highest: float
    count: int | None
    largest_ratio: float

    @classmethod
    def of(cls, data: list[Data], fixed: dict[str, float]) -> "Scales":
        times = np.concatenate([part.times for part in data])
        times = times[times > 0]
        known = [rate for rate in fixed.values() if rate]
        most = max((part.largest_count for part in data if part.largest_count is not None), default=None)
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
        highest = (1e4 if any(part.frame for part in data) else 1e7) * max(span)
        return cls(typical, 1e-9 * min(span), highest, most, min(ratio, LARGEST_RATIO * 0.99))


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchProblem(Problem):
    """With ``tied``, ``k4_off`` follows ``k4_on``. While both are free, k2's coordinate is ``log(k2/k1)``.

    If ``PRODUCT`` is fixed, ``k3_on`` follows ``k2``. The data's settings are searched with the rates.
    """

    data: list[Data]
    tied: bool
    scales: Scales

    @cached_property
    def settings(self) -> dict[str, Parameter]:
        return {name: setting for part in self.data for name, setting in part.settings.items()}

    @cached_property
    def free(self) -> list[str]:
        following = {"k4_off": self.tied, "k3_on": PRODUCT in self.fixed}
        names = (*Rates._fields, *self.settings)
        return [name for name in names if name not in self.fixed and not following.get(name)]

    @cached_property
    def _relative(self) -> bool:
        return "k1" in self.free and "k2" in self.free

    def log_likelihood(self, values: Values) -> float:
        return sum(part.log_likelihood(rates_in(values), values) for part in self.data)

    def linearised(self, values: Values) -> Callable[[Values], float]:
        parts = [part.linearised(rates_in(values), values) for part in self.data]
        return lambda nearby: sum(part(rates_in(nearby), nearby) for part in parts)

    def near_limit(self, values: Values) -> bool:
        return any(part.frame for part in self.data) and near_limit(rates_in(values))

    def limits(self, name: str) -> tuple[float, float]:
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
    def box(self) -> Floats:
        box = super().box
        if self._relative:
            box[1] = np.log([1e-6, self.scales.largest_ratio])
        return box

    def values_at(self, x: Floats) -> dict[str, float]:
        values = super().values_at(x)
        if self._relative:
            values["k2"] *= values["k1"]
        if PRODUCT in values:
            values["k3_on"] = values[PRODUCT] / values["k2"]
        if self.tied:
            values["k4_off"] = values["k4_on"]
        return {PRODUCT: values["k2"] * values["k3_on"]} | values

    def coordinates(self, values: Values) -> Floats:
        x = super().coordinates({**{name: own.start for name, own in self.settings.items()}, **values})
        if self._relative:
            x[1] -= x[0]
        return x

    def candidates(self, size: int, seed: int) -> Iterator[Values]:
        most, typical = self.scales.count, self.scales.typical
        ratios = (0.5, 200.0) if most is None else (0.4 * (most + 1), 4.0 * (most + 1))
        low, high = np.log([(0.1, 10), ratios, (0.03, 30), (0.01, 10), (0.03, 10), (0.03, 10)]).T
        spread = np.exp(low + (high - low) * stats.qmc.Sobol(6, rng=seed).random(size))
        for k1, ratio, k3_on, k3_off, k4_on, k4_off in spread:
            k1 = self.fixed.get("k1", k1 * typical)
            if "k1" in self.free and self.fixed.get("k2"):
                k1 = self.fixed["k2"] / ratio
            each = typical / max(1.0, self.fixed.get("k2", k1 * ratio) / k1)
            yield Rates(
                k1, k1 * ratio, k3_on * each, k3_off * each, k4_on * typical, k4_off * typical
            )._asdict()

    def searched_again(self, found: Optimum, seed: int, tolerance: float) -> Optimum:
        has_rates = not self.fixed.keys() >= set(Rates._fields)
        return super().searched_again(found, seed, tolerance) if has_rates else found

    def allowing(self, flaws: Collection[str]) -> "SwitchProblem":
        return replace(self, data=[part.allowing(flaws) for part in self.data])

    def simplified(self, at: Values) -> "SwitchProblem":
        return replace(self, data=[part.simplified(rates_in(at), at) for part in self.data])

    def weighted_as(self, other: "SwitchProblem") -> "SwitchProblem":
        """With that problem's weights, but a reporter in full."""
        pairs = zip(self.data, other.data, strict=True)
        return replace(self, data=[own if own.has_reporter else weighted for own, weighted in pairs])

    def reweighted(self, best: Optimum, level: float, tolerance: float) -> tuple["SwitchProblem", Optimum]:
        """The problem and its maximum, once the rates and the weights of the rows agree."""
        problem = self
        for _ in range(2):
            rates = rates_in(best.values)
            data = [part.reweighted(rates, best.values, len(self.free), level) for part in problem.data]
            if data != problem.data:
                problem = replace(self, data=data)
                best = problem.climb(best.values, tolerance)
        return problem, best

    def poissonian(self) -> "SwitchProblem":
        null = self.fixing(k3_on=0.0, k3_off=0.0)
        # Unless R1 is counted, it is then neither seen nor felt.
        return null.fixing(k1=1.0, k2=1.0) if self.scales.count is None else null
