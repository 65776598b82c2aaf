"""Dwells with exact times."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from ..._inference import Goodness, Values, pooled_residuals
from ..._rates import Floats, Integers, Rates
from ..._switch import FlipTime, ensemble_counts
from ..columns import ENSEMBLES, FLAGS, STATES, Columns
from .data import Data

CALLS = "states that are called with no lag"
MISCALLS = ("miscalled_on", "miscalled_off")


def stays_label(state: str, ensemble: str = "sce") -> str:
    return f"{state} stays{' under way' * (ensemble == 'sse')}, short to long"


def _flip_time(rates: Rates, state: str, ensemble: str) -> FlipTime:
    return FlipTime(rates, state, ensemble_counts(rates, state, ensemble), ensemble)


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Dwells by age: the flips at each ``age``, and the time or the frames that were spent there."""

    age: Floats
    flips: Floats
    exposure: Floats
    discrete: bool

    def regularity(self) -> float:
        """A z for the chance of flipping rising with age. Any mixture of exponentials makes it fall."""
        if self.flips.sum() < 5 or not self.exposure.sum():
            return 0.0
        rate = self.flips.sum() / self.exposure.sum()
        # A rise that levels off, as the hazard does while R1 builds up.
        rise = -np.expm1(-2.5 * rate * self.age)
        rise -= np.average(rise, weights=self.exposure)
        variance = rate * (1 - rate * self.discrete) * (self.exposure @ rise**2)
        return float(self.flips @ rise / math.sqrt(variance)) if variance > 1e-12 else 0.0


@dataclass(frozen=True, eq=False)
class Histogram:
    """Distinct durations. ``ended`` and ``cut`` index them, with so many ``flips`` and censored ``cuts``."""

    times: Floats
    ended: Integers
    flips: Floats
    cut: Integers
    cuts: Floats


@dataclass(frozen=True, eq=False)
class Dwells(Data):
    """Waiting times, taken as independent. A censored one contributes its survival, any other its density."""

    on: Integers
    duration: Floats
    censored: Integers
    from_flip: Integers
    kind = "dwells"
    causes = "dwells that were missed or miscalled, a reporter that lags, or times that were rounded"
    assumed: ClassVar = {CALLS: (), "no miscalled frames": MISCALLS}

    @classmethod
    def of(cls, table: Any) -> "Dwells":
        required = ("state", "duration")
        named = Columns("dwells", table, required, quiet=True)
        # In a survival table, a stay with no event is censored.
        has_event = "censored" not in named and named.has_only("event", FLAGS)
        columns = Columns("dwells", table, required, ("event" if has_event else "censored", "ensemble"))
        return cls(
            columns.coded("state", STATES),
            columns.numbers("duration"),
            1 - columns.coded("event", FLAGS) if has_event else columns.coded("censored", FLAGS, 0),
            columns.coded("ensemble", ENSEMBLES, 1),
        )

    @cached_property
    def groups(self) -> dict[tuple[str, str], Integers]:
        """The rows of each state and ensemble."""
        rows = {
            (state, ensemble): np.flatnonzero((self.on == STATES[state]) & (self.from_flip == code))
            for state in ("on", "off")
            for ensemble, code in ENSEMBLES.items()
        }
        return {key: index for key, index in rows.items() if index.size}

    def summary(self) -> tuple[dict[str, int], str]:
        size, on = self.on.size, int(self.on.sum())
        words = f"{size:,} dwells: {on:,} on, {size - on:,} off, {int(self.censored.sum()):,} censored"
        return {"dwells": size}, words

    def regularities(self, rates: Rates, values: Values) -> list[float]:
        return [self.life_table(np.flatnonzero(self.on == on)).regularity() for on in np.unique(self.on)]

    @property
    def times(self) -> Floats:
        return self.duration

    @cached_property
    def tallies(self) -> dict[tuple[str, str], Histogram]:
        tallies = {}
        for key, rows in self.groups.items():
            times, index = np.unique(self.duration[rows], return_inverse=True)
            ended, flips = np.unique(index[self.censored[rows] == 0], return_counts=True)
            cut, cuts = np.unique(index[self.censored[rows] == 1], return_counts=True)
            tallies[key] = Histogram(times, ended, flips.astype(float), cut, cuts.astype(float))
        return tallies

    def log_likelihood(self, rates: Rates, values: Values) -> float:
        total = 0.0
        for (state, ensemble), tally in self.tallies.items():
            _, catalysed, spontaneous = rates.leaving(state)
            if catalysed == 0:
                log_sf, log_hazards = (
                    -spontaneous * tally.times,
                    special.xlogy(tally.flips.sum(), spontaneous),
                )
            else:
                terms = _flip_time(rates, state, ensemble)._terms(tally.times)
                log_sf, log_hazards = terms.log_sf, tally.flips @ terms.log_hazard[tally.ended]
            total += tally.flips @ log_sf[tally.ended] + tally.cuts @ log_sf[tally.cut] + log_hazards
        return float(total)

    def life_table(self, rows: Integers) -> LifeTable:
        """At the end of each distinct duration."""
        ends, index = np.unique(self.duration[rows], return_inverse=True)
        at_risk, widths = np.bincount(index)[::-1].cumsum()[::-1], np.diff(ends, prepend=0)
        return LifeTable(
            ends, np.bincount(index, 1 - self.censored[rows]).astype(float), at_risk * widths, discrete=False
        )

    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        residuals = {}
        for (state, ensemble), rows in self.groups.items():
            table = self.life_table(rows)
            widths = np.diff(table.age, prepend=0)
            if table.flips.sum() >= 5:
                hazards = -np.diff(_flip_time(rates, state, ensemble).logsf(table.age), prepend=0)
                expected = table.exposure * hazards / np.where(widths, widths, 1)
                residuals[stays_label(state, ensemble)] = pooled_residuals(table.flips, expected, expected)
        return Goodness.of(residuals, fitted)

    def limits(self, rows: Integers, rng: np.random.Generator) -> Floats:
        """When each observation would have ended: known if it was censored, and otherwise drawn from the
        Kaplan-Meier estimate of the censoring times, given that it outlasted the flip."""
        duration, censored = self.duration[rows], self.censored[rows] == 1
        if not censored.any():
            return np.full(rows.size, np.inf)
        curve = stats.ecdf(stats.CensoredData(duration[censored], right=duration[~censored])).sf
        level = curve.evaluate(np.nextafter(duration, -np.inf)) * rng.random(rows.size)
        drawn = np.append(curve.quantiles, np.inf)[np.searchsorted(-curve.probabilities, -level)]
        return np.where(censored, duration, drawn)

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "Dwells":
        duration, censored = np.empty_like(self.duration), np.empty_like(self.censored)
        for (state, ensemble), rows in self.groups.items():
            waits = _flip_time(rates, state, ensemble).rvs(rows.size, rng)
            limits = self.limits(rows, rng)
            duration[rows], censored[rows] = np.minimum(waits, limits), waits > limits
        return replace(self, duration=duration, censored=censored)
