"""Plating assays, whose cultures can differ by more than the counting of colonies explains.

A culture grown from one cell has jackpots: an early flip is inherited by a large share of it. With a
correlation ``rho`` between its colonies, a row of ``n`` varies ``1 + (n - 1) rho`` times as much as a
binomial one, and its log-likelihood is divided by that. ``rho`` is set so that Pearson's statistic equals its
degrees of freedom, and then raised to turn normal intervals into Student's, since it is itself estimated.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from .._plating import chance_on
from .._rates import Floats, Integers, Rates
from .columns import STATES, Columns
from .films import filmed
from .goodness import Goodness

FEWEST_SPARE_ROWS = 3


@dataclass(frozen=True, eq=False)
class Plating:
    """Colonies on among those counted. ``correlation`` is the estimate, and ``allowed`` the one used."""

    started_on: Integers
    time: Floats
    on: Integers
    total: Integers
    correlation: float = 0.0
    allowed: float = 0.0
    kind = "plating"

    @classmethod
    def of(cls, table: Any) -> "Plating":
        columns = Columns("plating", table, ("start", "time", "on", "total"))
        data = cls(
            columns.coded("start", STATES),
            columns.numbers("time"),
            columns.counts("on", 1e12),
            columns.counts("total", 1e12),
        )
        columns.require("on", data.on <= data.total, "at most the total")
        pure = data.on == data.total * data.started_on
        columns.require(
            "on", pure | (data.time > 0), "all or none at time 0, as the culture starts in one state"
        )
        return data

    @property
    def times(self) -> Floats:
        return self.time

    @cached_property
    def _log_ways(self) -> Floats:
        return -np.log1p(self.total) - special.betaln(self.on + 1, self.total - self.on + 1)

    @cached_property
    def _distinct_times(self) -> tuple[Floats, Integers]:
        return np.unique(self.time, return_inverse=True)

    def _chance(self, rates: Rates) -> Floats:
        film = filmed(rates) if rates.k3_on or rates.k3_off else None
        if film is None:
            return chance_on(rates, self.started_on, self.time)
        times, index = self._distinct_times
        return np.clip(np.array([film.chance_on(t) for t in times])[index, 1 - self.started_on], 0, 1)

    def excess(self, correlation: float) -> Floats:
        """How many times the binomial variance each row has."""
        return 1 + np.maximum(self.total - 1, 0) * correlation

    def log_likelihood(self, rates: Rates) -> float:
        chance = self._chance(rates)
        rows = (
            self._log_ways + special.xlogy(self.on, chance) + special.xlog1py(self.total - self.on, -chance)
        )
        return float((rows / self.excess(self.allowed)).sum())

    @cached_property
    def _informative(self) -> np.ndarray:
        return (self.time > 0) & (self.total > 0)

    @cached_property
    def _design(self) -> Integers:
        """For each informative row, a number that it shares with its replicates."""
        return np.unique(
            np.column_stack([self.started_on, self.time])[self._informative], axis=0, return_inverse=True
        )[1].ravel()

    def spare_rows(self, fitted: int) -> int:
        """The degrees of freedom left to estimate the spread, after that many rates."""
        return self._design.size - min(fitted, np.unique(self._design).size)

    def _residuals(self, chance: Floats, correlation: float) -> Floats:
        variance = np.maximum(self.total * chance * (1 - chance), 1e-12) * self.excess(correlation)
        return ((self.on - self.total * chance) / np.sqrt(variance))[self._informative]

    def with_spread(self, rates: Rates, fitted: int, level: float) -> "Plating":
        """With the spread of the rows about the curves of these rates."""
        df, chance = self.spare_rows(fitted), self._chance(rates)
        if df < FEWEST_SPARE_ROWS:
            return self

        def correlation_for(pearson: float) -> float:
            def surplus(correlation: float) -> float:
                return float((self._residuals(chance, correlation) ** 2).sum()) - pearson

            return 0.0 if surplus(0) <= 0 else 1.0 if surplus(1) >= 0 else optimize.brentq(surplus, 0, 1)

        tail = (1 - level) / 2
        # Jackpots are rare, so most samples understate them. A variance from such a tail is worth fewer rows.
        share = 1 - 1 / float(self.excess(correlation_for(df)).mean())
        worth = max(df / (1 + 4 * share**2), 2.5)
        widening = (special.stdtrit(worth, tail) / special.ndtri(tail)) ** 2
        return replace(self, correlation=correlation_for(df), allowed=correlation_for(df / widening))

    def resample(self, rates: Rates, rng: np.random.Generator) -> "Plating":
        chance = self._chance(rates)
        if self.correlation:
            size = max(1 / self.correlation - 1, 0.01)
            varied = rng.beta(np.maximum(size * chance, 1e-9), np.maximum(size * (1 - chance), 1e-9))
            chance = np.where(self._informative, varied, chance)
        return replace(self, on=rng.binomial(self.total, chance))

    def goodness(self, rates: Rates, fitted: int) -> Goodness:
        """Replicates' distance from the curve against their scatter, or else against the binomial's."""
        residuals, design = self._residuals(self._chance(rates), self.correlation), self._design
        replicates = np.bincount(design)
        scatter_df = design.size - replicates.size
        if scatter_df < FEWEST_SPARE_ROWS:
            return Goodness.of(self._residuals(self._chance(rates), 0.0), fitted)
        weights = np.sqrt(self.total / self.excess(self.correlation))[self._informative]
        means = np.bincount(design, weights * residuals) / np.sqrt(np.bincount(design, weights**2))
        binomial = 1 / float(self.excess(self.correlation).mean())
        scatter = max(float(residuals @ residuals - means @ means) / scatter_df, binomial)
        found = Goodness.of(means / math.sqrt(scatter), fitted)
        return (
            replace(found, p_value=float(stats.f.sf(found.statistic / found.df, found.df, scatter_df)))
            if found.df
            else found
        )
