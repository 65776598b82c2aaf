"""Plating assays and flow cytometry, whose cultures can differ by more than counting explains.

If on cells grow faster than off cells, their share is that of the master equation with that difference added
to the diagonal for the on state. A culture starts from cells picked from the steady state, and if it was
sorted, with some of the other kind.

A culture grown from one cell has jackpots: an early flip is inherited by a large share of it. With a
correlation ``rho`` between its colonies, a row of ``n`` varies ``1 + (n - 1) rho`` times as much as a
binomial one, and its log-likelihood is divided by that. ``rho`` is set so that Pearson's statistic equals its
degrees of freedom, and then raised to turn normal intervals into Student's, since it is itself estimated.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ..._errors import AnalyticError
from ..._inference import Goodness, Parameter, Residuals, Values
from ..._rates import Flags, Floats, Integers, Rates
from ..._switch import chance_on
from ..columns import STATES, Columns
from .data import Data
from .dwells import frame_chain

# The spread of the rows is estimated only if it has this many degrees of freedom.
FEWEST_SPARE_ROWS = 3
GROWTH = "growth_difference"
IMPURITIES = ("impurity_off", "impurity_on")
# A percentage is taken as so many cells that all of its error is in the scatter of the rows.
_CELLS_IN_A_PERCENTAGE = 100_000
# The difference in growth is sought up to this many e-foldings over the longest culture.
_MOST_SELECTION = 20
_MOST_CELLS = 1e12
_EACH_CULTURE = "cultures, in the order of the table"
_IMPURITY = Parameter(0.01, (1e-9, 0.5))


def _poissonian_share(rates: Rates, difference: float, picked_on: Floats, time: Floats) -> Floats:
    """The share on, from the two eigenvalues, which are ``apart``. No sum has a negative term.

    On cells grow faster by the ``difference``, and the share ``picked_on`` are on at first.
    """
    lead = difference - rates.k4_on + rates.k4_off
    both = 4 * rates.k4_on * rates.k4_off
    apart = math.sqrt(lead**2 + both)
    larger = (apart + abs(lead)) / 2
    smaller = both / 4 / larger if larger else 0.0
    gain_on, gain_off = (larger, smaller) if lead > 0 else (smaller, larger)
    left = np.exp(-apart * time)
    mixed = time * special.exprel(-apart * time)
    on = (left + gain_on * mixed) * picked_on + rates.k4_off * mixed * (1 - picked_on)
    off = (left + gain_off * mixed) * (1 - picked_on) + rates.k4_on * mixed * picked_on
    with np.errstate(invalid="ignore"):
        return on / (on + off)


@dataclass(frozen=True, eq=False)
class Plating(Data):
    """Cells on among those counted. ``correlation`` is the estimate, and ``allowed`` the one used."""

    started_on: Integers
    time: Floats
    on: Integers
    total: Integers
    is_percent: bool
    settings: dict[str, Parameter]
    correlation: float = 0.0
    allowed: float = 0.0
    kind = "plating"

    @classmethod
    def of(cls, table: object, fixed: Collection[str] = ()) -> "Plating":
        """``fixed`` names what the user has given values for."""
        columns = Columns("plating", table, ("start", "time"), ("on", "total", "percent"), quiet=True)
        started_on = columns.coded("start", STATES)
        time = columns.numbers("time")
        if "percent" in columns and "on" not in columns:
            name = "percent"
            is_percent = True
        else:
            columns = Columns("plating", table, ("start", "time", "on", "total"))
            name = "on"
            totals = columns.counts("total", _MOST_CELLS)
            # Fractions out of 100 are percentages too.
            is_percent = bool((totals == 100).all() and (columns.numbers("on") % 1).any())
        if is_percent:
            percent = columns.numbers(name)
            columns.require(name, percent <= 100, "at most 100")
            totals = np.full(time.size, _CELLS_IN_A_PERCENTAGE)
            on = np.rint(percent / 100 * _CELLS_IN_A_PERCENTAGE).astype(np.int64)
        else:
            on = columns.counts("on", _MOST_CELLS)
            columns.require("on", on <= totals, "at most the total")
        if not time.any():
            raise AnalyticError("plating: every row is at time 0, which says nothing of the rates")
        in_other_state = np.where(started_on, totals - on, on)
        strays = np.where(time == 0, in_other_state, 0)
        columns.require(name, 2 * strays <= totals, "mostly in the starting state at time 0")

        limits = (math.exp(-_MOST_SELECTION), math.exp(_MOST_SELECTION))
        settings = {GROWTH: Parameter(1.0, limits, scale=1 / float(time.max()))}
        for code, impurity in enumerate(IMPURITIES):
            at_start = (started_on == code) & (time == 0)
            if strays[at_start].any() or impurity in fixed:
                seen = strays[at_start].sum() / max(totals[at_start].sum(), 1)
                settings[impurity] = replace(_IMPURITY, start=seen or _IMPURITY.start)
        return cls(started_on, time, on, totals, is_percent, settings)

    @property
    def times(self) -> Floats:
        return self.time

    def summary(self) -> tuple[dict[str, int], str]:
        return {"plating": self.on.size}, f"{self.on.size:,} plating rows"

    def require_known_error(self, fitted: int) -> None:
        """After that many parameters have been fitted."""
        if self.is_percent and self.spare_rows(fitted) < FEWEST_SPARE_ROWS:
            raise AnalyticError(
                "plating: percentages have no totals, so their error comes from their scatter, which needs "
                f"{FEWEST_SPARE_ROWS} spare rows: add replicates, fix more rates, or give the cells counted"
            )

    @cached_property
    def _log_ways(self) -> Floats:
        return -np.log1p(self.total) - special.betaln(self.on + 1, self.total - self.on + 1)

    @cached_property
    def _distinct_times(self) -> tuple[Floats, Integers]:
        return np.unique(self.time, return_inverse=True)

    def chance(self, rates: Rates, values: Values) -> Floats:
        """The share of each row's cells that should be on."""
        difference = self.settings[GROWTH].value(values[GROWTH])
        strays = np.array([values.get(name, 0.0) for name in IMPURITIES])[self.started_on]
        picked_on = np.where(self.started_on, 1 - strays, strays)
        if rates.is_poissonian:
            return _poissonian_share(rates, difference, picked_on, self.time)
        chain = frame_chain(rates)
        if chain is None:
            if difference:
                return np.full(self.time.size, np.nan)
            on, off = (chance_on(rates, np.full(self.time.size, code), self.time) for code in (1, 0))
            return picked_on * on + (1 - picked_on) * off
        times, index = self._distinct_times
        cells = chain.descendants(times, difference)[index]
        on, off = (cells[:, :, 0] * picked_on[:, None] + cells[:, :, 1] * (1 - picked_on[:, None])).T
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.clip(on / (on + off), 0, 1)

    def excess(self, correlation: float) -> Floats:
        """How many times the binomial variance each row has."""
        return 1 + np.maximum(self.total - 1, 0) * correlation

    def log_likelihood(self, rates: Rates, values: Values) -> float:
        chance = self.chance(rates, values)
        off = self.total - self.on
        rows = self._log_ways + special.xlogy(self.on, chance) + special.xlog1py(off, -chance)
        return float((rows / self.excess(self.allowed)).sum())

    @cached_property
    def _informative(self) -> Flags:
        """The rows whose share is not certain beforehand."""
        is_impure = np.array([name in self.settings for name in IMPURITIES])[self.started_on]
        return ((self.time > 0) | is_impure) & (self.total > 0)

    @cached_property
    def _design(self) -> Integers:
        """For each informative row, a number that it shares with its replicates."""
        conditions = np.column_stack([self.started_on, self.time])[self._informative]
        return np.unique(conditions, axis=0, return_inverse=True)[1].ravel()

    def with_unseen_impurities(self) -> "Plating":
        """An impurity is added for each start that has no row at time 0 to show it."""
        unseen = set(self.started_on) - set(self.started_on[self.time == 0])
        added = {IMPURITIES[code]: _IMPURITY for code in sorted(unseen)}
        return replace(self, settings=added | self.settings)

    @property
    def points(self) -> int:
        """The distinct pairs of a start and a time after it."""
        return len(set(zip(self.started_on[self.time > 0], self.time[self.time > 0], strict=True)))

    def spare_rows(self, fitted: int) -> int:
        """The degrees of freedom left to estimate the spread, after that many rates."""
        return self._design.size - min(fitted, np.unique(self._design).size)

    def _residuals(self, chance: Floats, correlation: float) -> Floats:
        variance = np.maximum(self.total * chance * (1 - chance), 1e-12) * self.excess(correlation)
        return ((self.on - self.total * chance) / np.sqrt(variance))[self._informative]

    def _correlation_for(self, chance: Floats, pearson: float) -> float:
        """The one at which Pearson's statistic has that value."""

        def surplus(correlation: float) -> float:
            return float((self._residuals(chance, correlation) ** 2).sum()) - pearson

        if surplus(0) <= 0:
            return 0.0
        return 1.0 if surplus(1) >= 0 else optimize.brentq(surplus, 0, 1)

    def reweighted(self, rates: Rates, values: Values, fitted: int, level: float) -> "Plating":
        """With the spread of the rows about the curves of these rates. There must be enough spare rows."""
        df = self.spare_rows(fitted)
        chance = self.chance(rates, values)
        correlation = self._correlation_for(chance, df)
        # Jackpots are rare, so most samples understate them. A variance from such a tail is worth fewer rows.
        jackpot_share = 1 - 1 / float(self.excess(correlation).mean())
        effective_df = max(df / (1 + 4 * jackpot_share**2), 2.5)
        tail = (1 - level) / 2
        widening = (special.stdtrit(effective_df, tail) / special.ndtri(tail)) ** 2
        return replace(self, correlation=correlation, allowed=self._correlation_for(chance, df / widening))

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "Plating":
        chance = self.chance(rates, values)
        if self.correlation:
            size = max(1 / self.correlation - 1, 0.01)
            varied = rng.beta(np.maximum(size * chance, 1e-9), np.maximum(size * (1 - chance), 1e-9))
            chance = np.where(self._informative, varied, chance)
        return replace(self, on=rng.binomial(self.total, chance))

    def _meanings(self) -> list[str]:
        """Of a large residual in each informative row."""
        rows = zip(self.started_on[self._informative], self.time[self._informative], strict=True)
        return [
            f"cultures that started {'on' if is_on else 'off'} miss the fitted curve at time {time:g}"
            for is_on, time in rows
        ]

    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        """Replicates' distance from the curve against their scatter, or else against the binomial's."""
        chance = self.chance(rates, values)
        residuals = self._residuals(chance, self.correlation)
        meanings = self._meanings()
        design = self._design
        firsts = np.unique(design, return_index=True)[1]
        scatter_df = design.size - firsts.size
        if scatter_df < FEWEST_SPARE_ROWS:
            if self.is_percent:
                return Goodness.of({_EACH_CULTURE: Residuals(residuals, meanings)}, residuals.size)
            return Goodness.of({_EACH_CULTURE: Residuals(self._residuals(chance, 0.0), meanings)}, fitted)
        weights = np.sqrt(self.total / self.excess(self.correlation))[self._informative]
        means = np.bincount(design, weights * residuals) / np.sqrt(np.bincount(design, weights**2))
        binomial = 1 / float(self.excess(self.correlation).mean())
        scatter = max(float(residuals @ residuals - means @ means) / scatter_df, binomial)
        of_means = Residuals(
            means / math.sqrt(scatter), [meanings[row] for row in firsts], scatter_df=scatter_df
        )
        return Goodness.of({"started off and then on, early to late": of_means}, fitted)
