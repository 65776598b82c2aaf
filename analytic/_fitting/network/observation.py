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
# In place of noise: the "likelihood" of the value 1 is then the mean of the one argument, where that is
# positive.
WORTH = "worth"


@dataclass(frozen=True)
class Observation:
    """With no ``noise``, the column is the value of its one argument.

    ``covariates`` are the names in it that are other columns of the table, such as a cell's size.
    """

    column: str
    noise: str
    arguments: tuple[Expression, ...]
    covariates: frozenset[str] = frozenset()

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(argument.reads for argument in self.arguments))

    @property
    def is_whole(self) -> bool:
        return self.noise in _WHOLE_NOISES

    @property
    def is_continuous(self) -> bool:
        return self.noise in NOISES and not self.is_whole


def _log_binomial(values: Floats, trials: Floats, chance: Floats) -> Floats:
    """The costly terms are worked out only once for each distinct value, and for each chance."""
    distinct, value_of = np.unique(values, return_inverse=True)
    y = values[:, None]
    successes = distinct[:, None] if trials.ndim == 1 else y
    log_ways = -np.log1p(trials) - special.betaln(successes + 1, (trials - successes).clip(0) + 1)
    log_ways = np.where(successes > trials, -np.inf, log_ways)
    if trials.ndim == 1:
        log_ways = log_ways[value_of]
    if (chance < 1).all():
        log_failure = np.log1p(-chance)
        return log_ways + trials * log_failure + (special.xlogy(y, chance) - y * log_failure)
    return log_ways + special.xlogy(y, chance) + special.xlog1py((trials - y).clip(0), -chance)


@dataclass(frozen=True, eq=False)
class Readings:
    """One column's distribution in each class.

    The noise has one or two ``arguments``, which the methods call ``first`` and ``last``. Each is by class,
    or if it reads a covariate, by row and class; and one that is the same in all classes has a single column.
    The methods give a row for each value, and a column for each of the ``classes``. With covariates, they
    take one value for each row.
    """

    noise: str
    arguments: tuple[Floats, ...]
    classes: int

    def _in_every_class(self, table: Floats) -> Floats:
        return np.broadcast_to(table, (*table.shape[:-1], self.classes))

    @property
    def by_class(self) -> list[Floats]:
        """The arguments, each with a column for every class."""
        return [self._in_every_class(argument) for argument in self.arguments]

    @classmethod
    def side_by_side(cls, parts: list["Readings"]) -> "Readings":
        if len(parts) == 1:
            return parts[0]
        by_argument = zip(*(part.by_class for part in parts), strict=True)
        arguments = tuple(np.concatenate(each, axis=-1) for each in by_argument)
        return cls(parts[0].noise, arguments, sum(part.classes for part in parts))

    def only(self, classes: Integers) -> "Readings":
        arguments = tuple(x[..., classes] if x.shape[-1] > 1 else x for x in self.arguments)
        return Readings(self.noise, arguments, classes.size)

    def _paired(self, classes: Integers) -> tuple[Floats, ...]:
        """The arguments for a cell in each class. With covariates, each has its own row, or all share one."""
        rows = np.arange(classes.size)
        return tuple(x[classes] if x.ndim == 1 else x[rows % len(x), classes] for x in self.by_class)

    def _law(self, arguments: tuple[Floats, ...]) -> Any:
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
                return np.abs(self.by_class[0] - value).ravel()
            case "binomial":
                return np.maximum(value - self.by_class[0], 0).ravel()
        return np.zeros(self.classes)

    @np.errstate(all="ignore")
    def log_density(self, values: Floats) -> Floats:
        return self._in_every_class(self._log_density(values))

    def _log_density(self, values: Floats) -> Floats:
        y = values[:, None]
        first = self.arguments[0]
        last = self.arguments[-1]
        match self.noise:
            case "":
                return np.where(y == first, 0.0, -np.inf)
            case "worth":
                return np.log((y * first).clip(0))
            case "normal":
                return -0.5 * ((y - first) / last) ** 2 - np.log(math.sqrt(2 * math.pi) * last)
            case "binomial":
                return _log_binomial(values, first, last)
            case "poisson":
                return special.xlogy(y, last) - last - special.gammaln(y + 1)
        law = self._law(self.arguments)
        return law.logpdf(y) if self.noise in ("lognormal", "gamma") else law.logpmf(y)

    def peak_near(self, values: Floats, classes: Flags) -> Floats:
        """For continuous noise, about the highest log-density of each value in any class like those."""
        last = self.by_class[-1][..., classes]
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
        table = self._law(self.arguments).cdf(y) if self.noise else (self.arguments[0] <= y).astype(float)
        return self._in_every_class(table)

    @np.errstate(all="ignore")
    def above(self, values: Floats) -> Floats:
        y = values[:, None]
        table = self._law(self.arguments).sf(y) if self.noise else (self.arguments[0] > y).astype(float)
        return self._in_every_class(table)

    def quantiles(self, classes: Integers, shares: Floats) -> Floats:
        """For each of those classes, the value that has that share of its readings below it."""
        arguments = self._paired(classes)
        return self._law(arguments).ppf(shares) if self.noise else arguments[0]

    def drawn(self, classes: Integers, rng: np.random.Generator) -> Floats:
        arguments = self._paired(classes)
        if not self.noise:
            return arguments[0]
        if self.noise == "binomial":
            return rng.binomial(arguments[0].astype(np.int64), arguments[1]).astype(float)
        return self._law(arguments).rvs(classes.size, random_state=rng).astype(float)
