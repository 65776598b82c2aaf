"""The switch and its data as a problem for the search, in a box far wider than the data can resolve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from ..._inference import Optimum, Parameter, Problem, Values
from ..._rates import Floats, Rates
from ..._switch import LARGEST_RATIO
from .datasets import SwitchData
from .dwells import near_limit
from .plating import FEWEST_SPARE_ROWS, Plating

PRODUCT = "k2*k3_on"
# The tolerance of the log-likelihood in searches that only choose between models, or find a start.
ROUGH = 1e-3


def rates_in(values: Values) -> Rates:
    return Rates(*(values[name] for name in Rates._fields))


def settings_in(values: Values) -> dict[str, float]:
    return {name: value for name, value in values.items() if name not in (*Rates._fields, PRODUCT)}


@dataclass(frozen=True, eq=False)
class Scales:
    """The sizes that the data suggest: where searches start, and where they stop.

    The first three are rates. ``count`` is the largest count of R1, or None if it is not seen, and
    ``largest_ratio`` is the limit on ``k2/k1``.
    """

    typical: float
    lowest: float
    highest: float
    count: int | None
    largest_ratio: float

    @classmethod
    def of(cls, data: SwitchData, fixed: dict[str, float]) -> "Scales":
        times = data.times
        known = [rate for rate in fixed.values() if rate]
        count = data.counts.largest_count if data.counts else 0
        if times.size:
            typical = 1 / float(np.median(times))
            known.append(1 / times.max())
        elif fixed.get("k1"):
            typical = fixed["k1"]
        elif fixed.get("k2"):
            typical = fixed["k2"] / (count + 1)
        else:
            typical = max(known, default=1.0)
        # Each timed row costs in proportion to k2/k1, and beyond this the count is all but smooth.
        ratio = max(1e3, 20.0 * count) if times.size else max(1e4, 300.0 * count)
        # Rates far faster than a film's frames all look alike, and would only add rounding errors.
        headroom = 1e4 if data.frame else 1e7
        return cls(
            typical=typical,
            lowest=1e-9 * min([typical, *known]),
            highest=headroom * max([typical, *known]),
            count=count if data.counts else None,
            largest_ratio=min(ratio, LARGEST_RATIO * 0.99),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchProblem(Problem):
    """With ``tied``, ``k4_off`` follows ``k4_on``. While both are free, k2's coordinate is ``log(k2/k1)``.

    If ``PRODUCT`` is fixed, ``k3_on`` follows ``k2``. The data's settings are searched with the rates.
    """

    data: SwitchData
    tied: bool
    scales: Scales

    @property
    def settings(self) -> dict[str, Parameter]:
        return self.data.settings

    @cached_property
    def free(self) -> list[str]:
        following = {"k4_off": self.tied, "k3_on": PRODUCT in self.fixed}
        names = (*Rates._fields, *self.settings)
        return [name for name in names if name not in self.fixed and not following.get(name)]

    @cached_property
    def _searches_ratio(self) -> bool:
        return "k1" in self.free and "k2" in self.free

    def log_likelihood(self, values: Values) -> float:
        rates = rates_in(values)
        return sum(part.log_likelihood(rates, values) for part in self.data.parts)

    def linearised(self, values: Values) -> Callable[[Values], float]:
        signal = self.data.signal
        if signal is None:
            return self.log_likelihood
        of_signal = signal.linearised(rates_in(values), values)
        terms = [of_signal if part is signal else part.log_likelihood for part in self.data.parts]
        return lambda nearby: sum(term(rates_in(nearby), nearby) for term in terms)

    def near_limit(self, values: Values) -> bool:
        return self.data.frame > 0 and near_limit(rates_in(values))

    def limits(self, name: str) -> tuple[float, float]:
        if name in self.settings:
            return self.settings[name].limits
        low = self.scales.lowest
        high = self.scales.highest
        ratio = self.scales.largest_ratio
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
        if self._searches_ratio:
            box[1] = np.log([1e-6, self.scales.largest_ratio])
        return box

    def values_at(self, x: Floats) -> dict[str, float]:
        values = super().values_at(x)
        if self._searches_ratio:
            values["k2"] *= values["k1"]
        if PRODUCT in values:
            values["k3_on"] = values[PRODUCT] / values["k2"]
        if self.tied:
            values["k4_off"] = values["k4_on"]
        return {PRODUCT: values["k2"] * values["k3_on"]} | values

    def coordinates(self, values: Values) -> Floats:
        starts = {name: setting.start for name, setting in self.settings.items()}
        x = super().coordinates({**starts, **values})
        if self._searches_ratio:
            x[1] -= x[0]
        return x

    def candidates(self, size: int, seed: int) -> Iterator[Values]:
        count = self.scales.count
        typical = self.scales.typical
        # Of k2/k1. The other ranges are multiples of the typical rate.
        ratios = (0.5, 200.0) if count is None else (0.4 * (count + 1), 4.0 * (count + 1))
        low, high = np.log([(0.1, 10), ratios, (0.03, 30), (0.01, 10), (0.03, 10), (0.03, 10)]).T
        spread = np.exp(low + (high - low) * stats.qmc.Sobol(6, rng=seed).random(size))
        for k1, ratio, k3_on, k3_off, k4_on, k4_off in spread:
            k1 = self.fixed.get("k1", k1 * typical)
            if "k1" in self.free and self.fixed.get("k2"):
                k1 = self.fixed["k2"] / ratio
            per_molecule = typical / max(1.0, self.fixed.get("k2", k1 * ratio) / k1)
            yield {
                "k1": k1,
                "k2": k1 * ratio,
                "k3_on": k3_on * per_molecule,
                "k3_off": k3_off * per_molecule,
                "k4_on": k4_on * typical,
                "k4_off": k4_off * typical,
            }

    def searched_again(self, optimum: Optimum, seed: int, tolerance: float) -> Optimum:
        if self.fixed.keys() >= set(Rates._fields):
            return optimum
        return super().searched_again(optimum, seed, tolerance)

    def simplified(self, at: Values) -> "SwitchProblem":
        """With any reporter kept as it is at those values, which makes a search of the rates quick."""
        if self.data.signal is None:
            return self
        return replace(self, data=replace(self.data, stays=self.data.signal.simplified(rates_in(at), at)))

    def with_plating(self, plating: Plating | None) -> "SwitchProblem":
        return replace(self, data=replace(self.data, plating=plating))

    def reweighted(self, best: Optimum, level: float, tolerance: float) -> tuple["SwitchProblem", Optimum]:
        """The problem and its maximum, once the rates and the weights of the plating rows agree."""
        plating = self.data.plating
        if plating is None or plating.spare_rows(len(self.free)) < FEWEST_SPARE_ROWS:
            return self, best
        for _ in range(2):
            plating = plating.reweighted(rates_in(best.values), best.values, len(self.free), level)
            problem = self.with_plating(plating)
            best = problem.climb(best.values, tolerance)
        return problem, best

    def poissonian(self) -> "SwitchProblem":
        null = self.fixing(k3_on=0.0, k3_off=0.0)
        # Unless R1 is counted, it is then neither seen nor felt.
        return null.fixing(k1=1.0, k2=1.0) if self.scales.count is None else null
