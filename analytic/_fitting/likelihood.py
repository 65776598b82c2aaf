"""Three kinds of measurement, each with its exact likelihood and a way to draw another like it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special, stats

from .._ensembles import ensemble_counts
from .._flip_time import FlipTime
from .._plating import chance_on
from .._rates import Floats, Integers, Rates
from .._steady import log_steady_state, steady_state
from .columns import ENSEMBLES, FLAGS, STATES, Columns

LARGEST_COUNT = 1e6
_UNKNOWN = -1


class Data(Protocol):
    def log_likelihood(self, rates: Rates) -> float: ...

    def resample(self, rates: Rates, rng: np.random.Generator) -> "Data": ...


@dataclass(frozen=True, eq=False)
class Counts:
    """Molecule counts of cells in the steady state. ``state`` is 1 for on, 0 for off, or unknown."""

    n: Integers
    state: Integers

    @classmethod
    def of(cls, counts: Any, states: Any) -> "Counts":
        if np.ndim(counts) != 1 or (states is not None and np.shape(states) != np.shape(counts)):
            raise ValueError("counts must be a list with one number per cell, and states a list as long")
        table = pd.DataFrame({"count": counts})
        table["state"] = "" if states is None else list(states)
        columns = Columns("counts", table, ("count", "state"))
        return cls(columns.counts("count", LARGEST_COUNT), columns.coded("state", {**STATES, "": _UNKNOWN}))

    @cached_property
    def _tally(self) -> tuple[Integers, list[tuple[int, Integers, Floats]]]:
        values, index = np.unique(self.n, return_inverse=True)
        groups = []
        for state in np.unique(self.state).tolist():
            where, cells = np.unique(index[self.state == state], return_counts=True)
            groups.append((state, where, cells.astype(float)))
        return values, groups

    def log_likelihood(self, rates: Rates) -> float:
        values, groups = self._tally
        on, off = log_steady_state(rates, values)
        total = 0.0
        for state, where, cells in groups:
            log_p = np.logaddexp(on, off) if state == _UNKNOWN else on if state else off
            total += float(cells @ log_p[where])
        return total

    def resample(self, rates: Rates, rng: np.random.Generator) -> "Counts":
        cells = steady_state(rates).sample(self.n.size, seed=rng)
        return Counts(cells["R1"], np.where(self.state == _UNKNOWN, _UNKNOWN, cells["S_on"]))


@dataclass(frozen=True, eq=False)
class Dwells:
    """Waiting times, taken as independent. A censored one contributes its survival, any other its density."""

    on: Integers
    duration: Floats
    censored: Integers
    from_flip: Integers

    @classmethod
    def of(cls, table: Any) -> "Dwells":
        columns = Columns("dwells", table, ("state", "duration"), ("censored", "ensemble"))
        return cls(
            columns.coded("state", STATES),
            columns.numbers("duration"),
            columns.coded("censored", FLAGS, 0),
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

    @cached_property
    def _tally(self) -> dict[tuple[str, str], tuple[Floats, Floats, Integers, Floats]]:
        """Distinct durations and how many rows have each; then which of them saw flips, and how many."""
        tally = {}
        for key, rows in self.groups.items():
            times, index = np.unique(self.duration[rows], return_inverse=True)
            ended, flips = np.unique(index[self.censored[rows] == 0], return_counts=True)
            tally[key] = times, np.bincount(index).astype(float), ended, flips.astype(float)
        return tally

    def log_likelihood(self, rates: Rates) -> float:
        total = 0.0
        for (state, ensemble), (times, rows, ended, flips) in self._tally.items():
            _, catalysed, spontaneous = rates.leaving(state)
            if catalysed == 0:
                total += special.xlogy(flips.sum(), spontaneous) - spontaneous * (rows @ times)
            else:
                terms = FlipTime(rates, state, ensemble_counts(rates, state, ensemble), ensemble)._terms(
                    times
                )
                total += float(rows @ terms.log_sf + flips @ terms.log_hazard[ended])
        return float(total)

    def _limits(self, rows: Integers, rng: np.random.Generator) -> Floats:
        """When each observation would have ended: known if it was censored, and otherwise drawn from the
        Kaplan-Meier estimate of the censoring times, given that it outlasted the flip."""
        duration, censored = self.duration[rows], self.censored[rows] == 1
        if not censored.any():
            return np.full(rows.size, np.inf)
        curve = stats.ecdf(stats.CensoredData(duration[censored], right=duration[~censored])).sf
        level = curve.evaluate(np.nextafter(duration, -np.inf)) * rng.random(rows.size)
        drawn = np.append(curve.quantiles, np.inf)[np.searchsorted(-curve.probabilities, -level)]
        return np.where(censored, duration, drawn)

    def resample(self, rates: Rates, rng: np.random.Generator) -> "Dwells":
        duration, censored = np.empty_like(self.duration), np.empty_like(self.censored)
        for (state, ensemble), rows in self.groups.items():
            waits = FlipTime(rates, state, ensemble_counts(rates, state, ensemble), ensemble).rvs(
                rows.size, rng
            )
            limits = self._limits(rows, rng)
            duration[rows], censored[rows] = np.minimum(waits, limits), waits > limits
        return replace(self, duration=duration, censored=censored)


@dataclass(frozen=True, eq=False)
class Plating:
    """Colonies found on among those counted, as binomial draws."""

    started_on: Integers
    time: Floats
    on: Integers
    total: Integers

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

    @cached_property
    def _log_ways(self) -> float:
        return float(-(np.log1p(self.total) + special.betaln(self.on + 1, self.total - self.on + 1)).sum())

    def log_likelihood(self, rates: Rates) -> float:
        chance = chance_on(rates, self.started_on, self.time)
        return self._log_ways + float(
            (special.xlogy(self.on, chance) + special.xlog1py(self.total - self.on, -chance)).sum()
        )

    def resample(self, rates: Rates, rng: np.random.Generator) -> "Plating":
        return replace(self, on=rng.binomial(self.total, chance_on(rates, self.started_on, self.time)))


def log_likelihood(data: list[Data], rates: Rates) -> float:
    total = sum(part.log_likelihood(rates) for part in data)
    return -math.inf if math.isnan(total) else total
