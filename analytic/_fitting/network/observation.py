"""What one column shows of a cell: a count, or a random draw that depends on the counts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from ..._master import Expression
from ..._rates import Flags, Floats, Integers

_WHOLE_NOISES = ("binomial", "bernoulli", "poisson")
NOISES = (*_WHOLE_NOISES, "normal", "lognormal", "gamma")


@dataclass(frozen=True)
class Observation:
    """With no ``noise``, the column is the value of its one argument."""

    column: str
    noise: str
    arguments: tuple[Expression, ...]

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(argument.reads for argument in self.arguments))

    @property
    def is_whole(self) -> bool:
        return self.noise in _WHOLE_NOISES


@dataclass(frozen=True, eq=False)
class Readings:
    """One column's distribution in each class.

    ``arguments`` has a row for each of the one or two arguments of the noise, which the methods call
    ``first`` and ``last``. The methods give a row for each value, and a column for each class.
    """

    noise: str
    arguments: Floats

    def _law(self, arguments: Floats) -> Any:
        first = arguments[0]
        last = arguments[-1]
        match self.noise:
            case "lognormal":
                return stats.lognorm(last, scale=np.maximum(np.exp(first), 1e-300))
            case "gamma":
                return stats.gamma(np.maximum(first, 1e-300), scale=last)
            case "binomial":
                return stats.binom(*arguments)
            case "normal":
                return stats.norm(*arguments)
        return getattr(stats, self.noise)(*arguments)

    def faults(self) -> Flags:
        """The classes in which the arguments give no distribution."""
        first = self.arguments[0]
        last = self.arguments[-1]
        is_chance = (last >= 0) & (last <= 1)
        match self.noise:
            case "binomial":
                is_valid = (first >= 0) & (first % 1 == 0) & is_chance
            case "bernoulli":
                is_valid = is_chance
            case "poisson":
                is_valid = last >= 0
            case "normal" | "lognormal":  # with no molecules, its mean may be the logarithm of 0
                is_valid = last > 0
            case "gamma":
                is_valid = (first >= 0) & (last > 0)
            case _:
                is_valid = np.isfinite(first)
        return ~(is_valid & np.isfinite(last) & (first < np.inf))

    def miss(self, value: float) -> Floats:
        """By class, how many more or fewer molecules it would take to show that value."""
        match self.noise:
            case "":
                return np.abs(self.arguments[0] - value)
            case "binomial":
                return np.maximum(value - self.arguments[0], 0)
        return np.zeros(self.arguments.shape[1])

    def log_density(self, values: Floats) -> Floats:
        y = values[:, None]
        first = self.arguments[0]
        last = self.arguments[-1]
        match self.noise:
            case "":
                return np.where(y == first, 0.0, -np.inf)
            case "normal":
                return -0.5 * ((y - first) / last) ** 2 - np.log(math.sqrt(2 * math.pi) * last)
            case "binomial":
                log_ways = -np.log1p(first) - special.betaln(y + 1, (first - y).clip(0) + 1)
                log_p = log_ways + special.xlogy(y, last) + special.xlog1py(first - y, -last)
                return np.where(y > first, -np.inf, log_p)
            case "poisson":
                return special.xlogy(y, last) - last - special.gammaln(y + 1)
        law = self._law(self.arguments)
        return law.logpdf(y) if self.noise in ("lognormal", "gamma") else law.logpmf(y)

    def peak_near(self, values: Floats, classes: Flags) -> Floats:
        """For continuous noise, about the highest log-density of each value in any class like those."""
        last = self.arguments[-1, classes]
        match self.noise:
            case "lognormal":
                spread = last.min() * np.abs(values)
            case "gamma":
                spread = np.sqrt(np.abs(values) * last.min())
            case _:
                spread = last.min()
        return -np.log(math.sqrt(2 * math.pi) * np.maximum(spread, 1e-300)) + np.zeros(values.size)

    @np.errstate(all="ignore")
    def at_most(self, values: Floats) -> Floats:
        y = values[:, None]
        return self._law(self.arguments).cdf(y) if self.noise else 1.0 * (self.arguments[0] <= y)

    @np.errstate(all="ignore")
    def above(self, values: Floats) -> Floats:
        y = values[:, None]
        return self._law(self.arguments).sf(y) if self.noise else 1.0 * (self.arguments[0] > y)

    def quantiles(self, classes: Integers, shares: Floats) -> Floats:
        """For each of those classes, the value that has that share of its readings below it."""
        arguments = self.arguments[:, classes]
        return self._law(arguments).ppf(shares) if self.noise else arguments[0]

    def drawn(self, classes: Integers, rng: np.random.Generator) -> Floats:
        arguments = self.arguments[:, classes]
        if not self.noise:
            return arguments[0]
        if self.noise == "binomial":
            return rng.binomial(arguments[0].astype(np.int64), arguments[1]).astype(float)
        return self._law(arguments).rvs(classes.size, random_state=rng).astype(float)
