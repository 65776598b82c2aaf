"""What an instrument shows of a cell: for each column, a count, or a random draw that depends on the counts.

States that an instrument cannot tell apart form one *class*. A row of data is paired with each class that its
exact columns allow, and a pair has the density of the row's other columns.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import special, stats

from ..._errors import Unsolvable
from ..._master import Expression, Flags
from ..._rates import Floats, Integers

NOISES = ("binomial", "bernoulli", "poisson", "normal", "lognormal", "gamma")
_MOST_PAIRS = 50_000_000
_DIGITS = 9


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
        return self.noise in NOISES[:3]


@dataclass(frozen=True, eq=False)
class Readings:
    """One column's distribution in each class.

    Its methods give a row for each value, a column for each class.
    """

    noise: str
    arguments: Floats

    def _law(self, arguments: Floats) -> Any:
        first, last = arguments[0], arguments[-1]
        match self.noise:
            case "lognormal":
                return stats.lognorm(last, scale=np.maximum(np.exp(first), 1e-300))
            case "gamma":
                return stats.gamma(np.maximum(first, 1e-300), scale=last)
        return getattr(stats, {"binomial": "binom", "normal": "norm"}.get(self.noise, self.noise))(*arguments)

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
        y, first, last = values[:, None], self.arguments[0], self.arguments[-1]
        match self.noise:
            case "":
                return np.where(y == first, 0.0, -np.inf)
            case "normal":
                return -0.5 * ((y - first) / last) ** 2 - np.log(math.sqrt(2 * math.pi) * last)
            case "binomial":
                ways = -np.log1p(first) - special.betaln(y + 1, (first - y).clip(0) + 1)
                return np.where(
                    y > first, -np.inf, ways + special.xlogy(y, last) + special.xlog1py(first - y, -last)
                )
            case "poisson":
                return special.xlogy(y, last) - last - special.gammaln(y + 1)
        law = self._law(self.arguments)
        return law.logpdf(y) if self.noise in ("lognormal", "gamma") else law.logpmf(y)

    def at_most(self, values: Floats) -> Floats:
        y = values[:, None]
        return self._law(self.arguments).cdf(y) if self.noise else 1.0 * (self.arguments[0] <= y)

    def above(self, values: Floats) -> Floats:
        y = values[:, None]
        return self._law(self.arguments).sf(y) if self.noise else 1.0 * (self.arguments[0] > y)

    def drawn(self, classes: Integers, rng: np.random.Generator) -> Floats:
        own = self.arguments[:, classes]
        if self.noise == "binomial":
            return rng.binomial(own[0].astype(np.int64), own[1]).astype(float)
        return self._law(own).rvs(classes.size, random_state=rng).astype(float) if self.noise else own[0]


class Instrument:
    """For the rows that are ``seen``, with NaN where a value is missing, and one set of states."""

    def __init__(
        self,
        observations: Sequence[Observation],
        species: Sequence[str],
        counts: Any,
        seen: Floats,
        constants: Mapping[str, float],
    ) -> None:
        self._observations, self._rows = observations, len(seen)
        read = [s for s, name in enumerate(species) if any(name in own.reads for own in observations)]
        classes, self.class_of = np.unique(counts[:, read], axis=0, return_inverse=True)
        self.size, self.class_of = len(classes), self.class_of.ravel()
        self._counts = {species[s]: own.astype(float) for s, own in zip(read, classes.T, strict=True)}
        entries = np.ones(len(counts)), (self.class_of, np.arange(len(counts)))
        self.summing = scipy.sparse.csr_array(entries, shape=(self.size, len(counts) + 1))
        self._noisy = [c for c, own in enumerate(observations) if own.noise]
        self.reads = frozenset().union(*(observations[c].reads for c in self._noisy)) - set(species)
        self.pair_row, self.pair_class = self._pairs(seen, self.readings(constants))
        self._distinct = {c: np.unique(seen[:, c], return_inverse=True) for c in self._noisy}
        self._last: tuple[list[float], tuple[Floats, Floats, Floats]] | None = None

    def readings(self, constants: Mapping[str, float]) -> list[Readings]:
        amounts, found = {**constants, **self._counts}, []
        for own in self._observations:
            with np.errstate(all="ignore"):
                arguments = np.array([x.function(amounts) + np.zeros(self.size) for x in own.arguments])
                if own.noise in ("", "binomial"):  # a count may be whole but for rounding
                    arguments[0] = arguments[0].round(_DIGITS)
                found.append(Readings(own.noise, arguments))
                faults = found[-1].faults()
            if faults.any():
                k = int(faults.argmax())
                where = ", ".join(
                    f"{name} = {x[k]:g}" for name, x in self._counts.items() if name in own.reads
                )
                given = ", ".join(f"{x:g}" for x in arguments[:, k])
                raise Unsolvable(
                    f"observe: {own.column} is {own.noise}({given}) at {where}, which is no distribution"
                )
        return found

    def _pairs(self, seen: Floats, readings: list[Readings]) -> tuple[Integers, Integers]:
        exact = [c for c in range(len(readings)) if c not in self._noisy]
        patterns, pattern_of = np.unique(np.isnan(seen[:, exact]), axis=0, return_inverse=True)
        pairs = []
        for k, is_missing in enumerate(patterns):
            given, rows = (
                [c for c, lacks in zip(exact, is_missing, strict=True) if not lacks],
                pattern_of.ravel() == k,
            )
            left = pd.DataFrame(
                {c: seen[rows, c].round(_DIGITS) for c in given} | {"row": np.flatnonzero(rows)}
            )
            right = pd.DataFrame(
                {c: readings[c].arguments[0] for c in given} | {"class": np.arange(self.size)}
            )
            if len(left) * self.size > _MOST_PAIRS and not given:
                raise Unsolvable(
                    f"{len(left):,} distinct rows and {self.size:,} distinct counts make over "
                    f"{_MOST_PAIRS:,} pairs. Round the measurements to three digits, so that more rows are "
                    "alike"
                )
            pairs.append(left.merge(right, on=given) if given else left.merge(right, how="cross"))
        found = pd.concat(pairs)[["row", "class"]].to_numpy()
        found = found[np.argsort(found[:, 0], kind="stable")]
        return found[:, 0].copy(), found[:, 1].copy()

    def log_densities(self, constants: Mapping[str, float]) -> tuple[Floats, Floats]:
        """By pair; and by row, about the most that any state could give, in the set or outside it."""
        logs, highest = np.zeros(self.pair_row.size), np.zeros(self._rows)
        readings = self.readings(constants) if self._noisy else []
        for c, (values, value_of) in self._distinct.items():
            with np.errstate(all="ignore"):
                table = readings[c].log_density(values)
            is_given = ~np.isnan(values)
            table[~is_given] = 0.0
            logs += table[value_of[self.pair_row], self.pair_class]
            if not self._observations[c].is_whole:
                # Outside the set, a state can do better only for a value that is best explained at its edge.
                is_edge = np.any(
                    [own == own.max() for own in (readings[c].arguments[0], *self._counts.values())], axis=0
                )
                most = np.where(
                    is_edge[table.argmax(axis=1)], table[is_given].max(initial=-700), table.max(axis=1)
                )
                highest += np.where(is_given, np.maximum(most, -1e300), 0.0)[value_of]
        return logs, highest

    def densities(self, constants: Mapping[str, float]) -> tuple[Floats, Floats, Floats]:
        """By pair, scaled so as not to underflow; and by row, the logarithms of the scale and the most."""
        key = [constants[name] for name in sorted(self.reads)]
        if self._last is None or self._last[0] != key:
            (logs, highest), scale = self.log_densities(constants), np.full(self._rows, -1e300)
            firsts = np.flatnonzero(np.diff(self.pair_row, prepend=-1))
            scale[self.pair_row[firsts]] = (
                np.maximum.reduceat(logs, firsts).clip(-1e300) if firsts.size else 0
            )
            self._last = key, (np.exp(logs - scale[self.pair_row]), scale, highest)
        return self._last[1]
