"""Tracks of a fluorescent reporter, which lags behind the switch.

The reporter ``g`` follows ``dg/dt = decay (s - g)``, where ``s`` is 1 while on. The camera sees ``off + (on -
off) g`` with Gaussian noise. Beside the exact distribution of state and count, the filter keeps one Gaussian
for ``g`` in each state. For each pair of old and new state it predicts the signal, makes a Kalman update, and
merges the two Gaussians that end in each state. A flip is taken to fall anywhere in its frame. So the
likelihood is approximate, and the test of control is calibrated by simulating the whole model.

The density of a frame's signal for each pair hardly depends on the rates. Searches over the rates hold those
densities fixed, which leaves a proper likelihood that costs a third as much and has four fewer parameters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from ..._errors import AnalyticError
from ..._inference import Goodness, Parameter, Values
from ..._rates import Floats, Rates
from ..columns import Columns
from . import reporter_checks
from .control import constant_like, excess, synchrony
from .data import Data, Doubt
from .framed_dwells import film_model
from .lineages import ROOT, Lineages, lineages_of
from .reporter_filter import filtered, forward, padded, slopes, smoothed
from .tracks import regularities_of

MOST_SIGNAL_FRAMES = 2_000_000
# A track is begun afresh after a gap of more frames than this.
_LONGEST_GAP = 200
# One frame in this many may be anything at all, so that a speck of dust does not decide the fit.
_OUTLIER = 1e-7
_RANK_BINS = 10
# Looser than for calls, since every frame costs as the square of the points.
_LOG_ERROR = 14.0
_NO_TRACE = np.empty((0, 0))


def _without_gaps(film: Lineages) -> Lineages:
    """With a blank frame for each one that is missing."""
    is_afresh = film.since > _LONGEST_GAP
    copies = np.where(is_afresh, 1, np.maximum(film.since, 1))
    place = np.append(np.cumsum(copies) - 1, -1)
    value, previous = np.full(copies.sum(), np.nan), np.arange(copies.sum()) - 1
    counted = np.zeros(value.size, bool)
    value[place[:-1]], counted[place[:-1]] = film.value, film.counted & ~is_afresh
    previous[place[:-1] - copies + 1] = np.where(is_afresh, ROOT, place[film.previous])
    return replace(
        film,
        value=value,
        previous=previous,
        since=(previous != ROOT) * 1,
        counted=counted,
        of_row=place[film.of_row],
        clock=np.arange(value.size) + np.repeat(film.clock - place[:-1], copies),
    )


@dataclass(frozen=True, eq=False)
class Fluorescence(Data):
    """If it has ``densities``, they stand for the reporter, but for the logarithm ``factor``."""

    film: Lineages
    settings: dict[str, Parameter]
    densities: Floats | None = None
    factor: float = 0.0
    kind = "signal"
    causes = "bleaching, cells that differ in brightness, or noise that grows with the signal"
    assumed: ClassVar = {
        "a reporter with one decay rate, the same brightness in all cells, and no bleaching": (),
        "a reporter that matures at once (if it does not, reporter_decay comes out too low)": (),
    }
    is_compiled = has_reporter = True

    @classmethod
    def of(cls, columns: Columns, frame: float | None) -> "Fluorescence":
        film = _without_gaps(
            lineages_of(columns, columns.numbers("signal", signed=True, blanks=True), frame, is_signal=True)
        )
        if film.value.size > MOST_SIGNAL_FRAMES:
            raise AnalyticError(
                f"tracks of a signal can have {MOST_SIGNAL_FRAMES:,} frames, with any that are missing"
            )
        low, high = np.nanquantile(film.value, [0.05, 0.995])
        jumps = np.abs(film.value - film.value[film.previous])[film.counted]
        if not high > low or np.unique(film.value[~np.isnan(film.value)]).size <= 2:
            raise AnalyticError(
                "tracks: the signal has hardly more than one or two values; give calls as the state"
            )
        width, noise = float(high - low), max(float(np.nanmedian(jumps)), 1e-3 * (high - low))
        settings = {
            "reporter_decay": Parameter(0.15 / film.frame, (1e-4 / film.frame, 30 / film.frame)),
            "signal_off": Parameter(1.0, (math.exp(-20), math.exp(1)), width, float(low) + noise),
            "signal_on": Parameter(1.0, (math.exp(-1), math.exp(200)), width, float(high)),
            "noise": Parameter(noise, (1e-4 * width, 2 * width)),
        }
        return cls(film, settings)

    @cached_property
    def times(self) -> Floats:
        """About the dwells: the stays either side of the middle, with noise kept from crossing it."""
        y, (off, on) = self.film.value, (self.settings[name].centre for name in ("signal_off", "signal_on"))
        sides = np.sign(y - (on + off) / 2)[np.abs(y - (on + off) / 2) > (on - off) / 5]
        return np.diff(np.flatnonzero(np.diff(sides, prepend=0, append=0))) * self.film.frame

    @cached_property
    def frame(self) -> float:
        return self.film.frame

    def summary(self) -> tuple[dict[str, int], str]:
        seen, cells = int(np.isfinite(self.film.value).sum()), self.film.cells
        return {"signal": seen}, f"the signal in {seen:,} frames of {cells:,} cells, {self.frame:.6g} apart"

    def _values(self, values: Values) -> list[float]:
        return [setting.value(values[name]) for name, setting in self.settings.items()]

    def _matrices(self, rates: Rates) -> tuple[Floats, Floats] | None:
        film = film_model(rates, _LOG_ERROR)
        return None if film is None else padded(film.step(self.film.frame), film.steady)

    def _run(self, rates: Rates, values: Values, trace: Floats = _NO_TRACE) -> tuple[float, float, Floats]:
        """The log-likelihood less the factor, the factor, and the densities."""
        (decay, off, on, noise), y, frame = self._values(values), self.film.value, self.film.frame
        densities = np.empty((y.size, 2, 2))
        if on == off or (matrices := self._matrices(rates)) is None:
            return -math.inf, 0.0, densities
        # A Poissonian switch that flips as often has a beta distribution of the reporter in each state.
        (transposed, steady), size = matrices, matrices[1].shape[1]
        to_off = transposed[:size, size] @ steady[0] / max(steady[0, 0], 1e-300) / frame / decay
        to_on = transposed[size:, 0] @ steady[1] / max(steady[1, 0], 1e-300) / frame / decay
        means = (to_on + np.array([1, 0])) / (to_on + to_off + 1)
        variances = means * (1 - means) / (to_on + to_off + 2) + 0.01
        # An outlier's density is set by the range of the data, or levels that met would explain anything.
        outlier = _OUTLIER * abs(on - off) / self.settings["signal_on"].scale
        reporter = np.array(
            [math.exp(-decay * frame), (noise / (on - off)) ** 2, outlier, *means, *variances]
        )
        found = filtered(*matrices, reporter, (y - off) / (on - off), self.film.links, densities, trace)
        return found, -self.film.counted.sum() * math.log(abs(on - off) * math.sqrt(2 * math.pi)), densities

    def log_likelihood(self, rates: Rates, values: Values) -> float:
        if self.densities is None:
            return sum(self._run(rates, values)[:2])
        if (matrices := self._matrices(rates)) is None:
            return -math.inf
        return float(forward(*matrices, self.film.links, self.densities, _NO_TRACE) + self.factor)

    def _recorded(self, matrices: tuple[Floats, Floats], densities: Floats) -> tuple[float, Floats]:
        record = np.empty((len(densities), len(matrices[0]) + 1))
        return forward(*matrices, self.film.links, densities, record), record

    def linearised(self, rates: Rates, values: Values) -> Callable[[Rates, Values], float]:
        if self.densities is None or (matrices := self._matrices(rates)) is None:
            return self.log_likelihood
        found, record = self._recorded(matrices, self.densities)
        if found == -math.inf:
            return self.log_likelihood
        by_step, by_steady = slopes(
            matrices[0].T.copy(), self.film.links, self.film.previous, self.densities, record
        )
        both, points = (np.hstack(by_step), by_steady), np.count_nonzero(matrices[1])

        def nearby(other: Rates, values: Values) -> float:
            moved = matrices if other == rates else self._matrices(other)
            # With another number of points, the entries mean something else.
            if moved is None or moved[1].shape != matrices[1].shape or np.count_nonzero(moved[1]) != points:
                return self.log_likelihood(other, values)
            changes = (
                np.vdot(slope, new - old) for slope, new, old in zip(both, moved, matrices, strict=True)
            )
            return found + self.factor + float(sum(changes))

        return nearby

    def simplified(self, rates: Rates, values: Values) -> "Fluorescence":
        _, factor, densities = self._run(rates, values)
        return replace(self, settings={}, densities=densities, factor=factor)

    def _trace(self, rates: Rates, values: Values) -> Floats:
        trace = np.zeros((3, self.film.value.size))
        self._run(rates, values, trace)
        return trace

    def _chance_on(self, rates: Rates, values: Values) -> Floats:
        matrices = self._matrices(rates)
        assert matrices is not None
        densities = self._run(rates, values)[2]
        record = self._recorded(matrices, densities)[1]
        chances: Floats = smoothed(matrices[0].T.copy(), self.film.links, densities, record)
        return chances.clip(0, 1)

    def _expected(self, chance_on: Floats, values: Values) -> Floats:
        """The signal that these chances give. A track starts from its first signal."""
        (decay, off, on, _), film = self._values(values), self.film
        left, during = math.exp(-decay * film.frame), (chance_on + chance_on[film.previous]) / 2
        first = np.nan_to_num((film.value - off) / (on - off)).clip(0, 1)
        return off + (on - off) * film.accumulated(
            left, np.where(film.previous == ROOT, first, (1 - left) * during)
        )

    def frames(self, rates: Rates, values: Values) -> pd.DataFrame:
        chance_on = self._chance_on(rates, values)
        columns = {"chance_on": chance_on, "fitted": self._expected(chance_on, values)}
        return pd.DataFrame({name: np.append(own, np.nan)[self.film.of_row] for name, own in columns.items()})

    def regularities(self, rates: Rates, values: Values) -> list[float]:
        def of_likely_states(data: Fluorescence) -> Floats:
            return regularities_of(data.film, data._chance_on(rates, values), rates)

        return list(excess(of_likely_states, self, rates, values))

    def synchrony(self, rates: Rates, values: Values) -> float:
        return synchrony(self.film, *self._trace(rates, values)[1:])

    def _lag(self, rates: Rates, values: Values) -> float:
        """A z for the signal trailing the fitted one soon after each flip, and then overtaking it."""
        left = math.exp(-values["reporter_decay"] * self.frame)

        def statistic(data: Fluorescence) -> Floats:
            film, chance_on = data.film, data._chance_on(rates, values)
            flips = (chance_on - chance_on[film.previous]) * film.counted
            # Each is a hump that peaks about ln 2 / speed lifetimes of the reporter after a flip.
            soon, later = (
                film.accumulated(left**speed, flips) - film.accumulated(left ** (2 * speed), flips)
                for speed in (2.0, 0.4)
            )
            return np.array(
                [np.nan_to_num(film.value - data._expected(chance_on, values)) @ (later / 2 - soon)]
            )

        return float(excess(statistic, self, rates, values)[0])

    def doubts(self, rates: Rates, values: Values) -> list[Doubt]:
        if found := reporter_checks.halving(self.film) or reporter_checks.one_state(
            self.film, self.log_likelihood(rates, values)
        ):
            return [found]
        constant = constant_like(rates)
        found = constant and reporter_checks.maturation(self._lag(constant, values))
        return [found] if found else []

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "Fluorescence":
        """The same frames, from a Poissonian switch that flips at exact times."""
        (decay, off, on, noise), film = self._values(values), self.film
        leaving = np.maximum([rates.k4_off, rates.k4_on], 1e-9 * decay)
        state = (rng.random(film.value.size) < leaving[0] / leaving.sum()) * 1
        g = rng.beta(leaving[0] / decay + state, leaving[1] / decay + 1 - state)
        for frames in film.generations[1:]:
            state[frames], g[frames] = state[film.previous[frames]], g[film.previous[frames]]
            left = np.full(frames.size, film.frame)
            while frames.size:
                stay = np.minimum(rng.standard_exponential(frames.size) / leaving[state[frames]], left)
                g[frames] += (state[frames] - g[frames]) * -np.expm1(-decay * stay)
                frames, left = frames[stay < left], (left - stay)[stay < left]
                state[frames] ^= 1
        signal = off + (on - off) * g + rng.normal(0, noise, g.size)
        return replace(self, film=replace(film, value=np.where(np.isnan(film.value), np.nan, signal)))

    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        """Each frame's rank in its prediction should be uniform, and unrelated to the next or the time."""
        film, ranks = self.film, self._trace(rates, values)[0]
        z = np.where(film.counted, special.ndtri(ranks.clip(1e-4, 1 - 1e-4)), 0)
        expected = film.counted.sum() / _RANK_BINS
        bins = (np.histogram(ranks[film.counted], _RANK_BINS, (0, 1))[0] - expected) / math.sqrt(expected)
        track = np.cumsum(~film.continues)
        age = np.arange(z.size) - np.flatnonzero(~film.continues)[track - 1]
        before = np.cumsum(z) - z
        so_far = (before - before[np.arange(z.size) - age]) / np.sqrt(age + 1)
        guides = {"next frame": z[film.previous], "drift in time": age - age.mean(), "whole cells": so_far}
        trends = {
            name: np.array([z @ x / math.sqrt(film.counted @ x**2 + 1e-12)]) for name, x in guides.items()
        }
        return Goodness.of({"frames below to above the fitted signal": bins} | trends, 1)
