"""Tracks of a fluorescent reporter, which lags behind the switch.

The reporter ``g`` follows ``dg/dt = decay (s - g)``, where ``s`` is 1 while on. The camera sees ``off + (on -
off) g`` with Gaussian noise. Beside the exact distribution of state and count, the filter keeps one Gaussian
for ``g`` in each state. For each pair of old and new state it predicts the signal, makes a Kalman update, and
merges the two Gaussians that end in each state. A flip is taken to fall anywhere in its frame. So the
likelihood is approximate, and the test of control is calibrated by simulating the whole model.

The density of a frame's signal for each pair hardly depends on the rates. Searches over the rates hold those
densities fixed, which leaves a proper likelihood that costs a third as much and has four fewer parameters.

The reporter is taken to mature at once. If that takes 0.3 of its lifetime, its decay comes out a tenth too
low.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._errors import AnalyticError
from ..._inference import (
    Goodness,
    Parameter,
    Part,
    Residuals,
    Tally,
    Values,
    noise_before_rounding,
    rounding_step,
    tally_of_ranks,
)
from ..._rates import Floats, Rates
from ..columns import Columns
from .data import Data, z_scores
from .dwells import frame_chain
from .lineages import ROOT, Lineages, lineages_of
from .reporter_filter import FilterSettings, PaddedChain, filtered, forward, padded, slopes, smoothed
from .tracks import regularities_of

MOST_SIGNAL_FRAMES = 2_000_000
# A track is begun afresh after a gap of more frames than this.
_LONGEST_GAP = 200
# One frame in this many may be anything at all, so that a speck of dust does not decide the fit.
_OUTLIER = 1e-7
# Looser than for calls, since every frame costs as the square of the points.
_LOG_ERROR = 14.0
_NO_TRACE = np.empty((0, 0))


class _Reporter(NamedTuple):
    """Its decay rate, the signals of cells that have long been off and on, and the noise of the signal."""

    decay: float
    off: float
    on: float
    noise: float


class _FilterPass(NamedTuple):
    """The log-likelihood is the sum of the first two. The ``factor`` is for the scale of the signal."""

    log_chance: float
    factor: float
    densities: Floats


def _chain_for(rates: Rates, frame: float) -> PaddedChain | None:
    """None beyond the range that a fit covers."""
    chain = frame_chain(rates, _LOG_ERROR)
    return None if chain is None else padded(chain.step(frame), chain.steady)


def _first_moments(chain: PaddedChain, frame: float, decay: float) -> Floats:
    """The means of the reporter in each state at the start of a track, and then its variances."""
    transposed, steady = chain
    size = steady.shape[1]
    # A Poissonian switch that flips as often has a beta distribution of the reporter in each state.
    to_off = transposed[:size, size] @ steady[0] / max(steady[0, 0], 1e-300) / frame / decay
    to_on = transposed[size:, 0] @ steady[1] / max(steady[1, 0], 1e-300) / frame / decay
    means = (to_on + np.array([1, 0])) / (to_on + to_off + 1)
    variances = means * (1 - means) / (to_on + to_off + 2) + 0.01
    return np.concatenate([means, variances])


def _without_gaps(film: Lineages) -> Lineages:
    """With a blank frame for each one that is missing."""
    is_afresh = film.since > _LONGEST_GAP
    copies = np.where(is_afresh, 1, np.maximum(film.since, 1))
    size = copies.sum()
    # Where each frame goes. It comes after its blanks.
    moved_to = np.cumsum(copies) - 1
    # The extra entry at the end takes -1 to -1.
    place = np.append(moved_to, -1)
    value = np.full(size, np.nan)
    value[moved_to] = film.value
    counted = np.zeros(size, bool)
    counted[moved_to] = film.counted & ~is_afresh
    previous = np.arange(size) - 1
    previous[moved_to - copies + 1] = np.where(is_afresh, ROOT, place[film.previous])
    return replace(
        film,
        value=value,
        previous=previous,
        since=(previous != ROOT).astype(np.int64),
        counted=counted,
        of_row=place[film.of_row],
        clock=np.arange(size) + np.repeat(film.clock - moved_to, copies),
    )


@dataclass(frozen=True, eq=False)
class Fluorescence(Data):
    """If it has ``densities``, they stand for the reporter, but for the logarithm ``factor``."""

    film: Lineages
    settings: dict[str, Parameter]
    densities: Floats | None = None
    factor: float = 0.0
    kind = "signal"

    @classmethod
    def of(cls, columns: Columns, frame: float | None) -> "Fluorescence":
        signal = columns.numbers("signal", signed=True, blanks=True)
        film = _without_gaps(lineages_of(columns, signal, frame, is_signal=True))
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
        width = float(high - low)
        noise = max(float(np.nanmedian(jumps)), 1e-3 * (high - low))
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
        off = self.settings["signal_off"].centre
        on = self.settings["signal_on"].centre
        from_middle = self.film.value - (on + off) / 2
        sides = np.sign(from_middle)[np.abs(from_middle) > (on - off) / 5]
        crossings = np.flatnonzero(np.diff(sides, prepend=0, append=0))
        return np.diff(crossings) * self.frame

    @property
    def frame(self) -> float:
        return self.film.frame

    def summary(self) -> tuple[dict[str, int], str]:
        seen = int(np.isfinite(self.film.value).sum())
        cells = self.film.cells
        return {"signal": seen}, f"the signal in {seen:,} frames of {cells:,} cells, {self.frame:.6g} apart"

    def _reporter(self, values: Values) -> _Reporter:
        return _Reporter(*(setting.value(values[name]) for name, setting in self.settings.items()))

    def _filter(self, rates: Rates, values: Values, trace: Floats = _NO_TRACE) -> _FilterPass:
        decay, off, on, noise = self._reporter(values)
        densities = np.empty((self.film.value.size, 2, 2))
        chain = _chain_for(rates, self.frame)
        if on == off or chain is None:
            return _FilterPass(-math.inf, 0.0, densities)
        settings = FilterSettings(
            left=math.exp(-decay * self.frame),
            noise_variance=(noise / (on - off)) ** 2,
            # It is set by the range of the data, or levels that met would explain anything.
            outlier_density=_OUTLIER * abs(on - off) / self.settings["signal_on"].scale,
            first_moments=_first_moments(chain, self.frame, decay),
        )
        scaled = (self.film.value - off) / (on - off)
        log_chance = filtered(*chain, settings, scaled, self.film.links, densities, trace)
        factor = -self.film.counted.sum() * math.log(abs(on - off) * math.sqrt(2 * math.pi))
        return _FilterPass(log_chance, factor, densities)

    def log_likelihood(self, rates: Rates, values: Values) -> float:
        if self.densities is None:
            log_chance, factor, _ = self._filter(rates, values)
            return log_chance + factor
        chain = _chain_for(rates, self.frame)
        if chain is None:
            return -math.inf
        return float(forward(*chain, self.film.links, self.densities, _NO_TRACE) + self.factor)

    def _recorded(self, chain: PaddedChain, densities: Floats) -> tuple[float, Floats]:
        record = np.empty((len(densities), len(chain.transposed) + 1))
        return forward(*chain, self.film.links, densities, record), record

    def linearised(self, rates: Rates, values: Values) -> Callable[[Rates, Values], float]:
        """The log-likelihood to first order about those rates, which is cheap once it is ``simplified``."""
        if self.densities is None:
            return self.log_likelihood
        chain = _chain_for(rates, self.frame)
        if chain is None:
            return self.log_likelihood
        log_chance, record = self._recorded(chain, self.densities)
        if log_chance == -math.inf:
            return self.log_likelihood
        by_halves, by_steady = slopes(chain.step, self.film.links, self.film.previous, self.densities, record)
        by_transposed = np.hstack(by_halves)

        def nearby(other: Rates, values: Values) -> float:
            moved = chain if other == rates else _chain_for(other, self.frame)
            if moved is None or not moved.has_points_of(chain):
                return self.log_likelihood(other, values)
            through_step = np.vdot(by_transposed, moved.transposed - chain.transposed)
            through_steady = np.vdot(by_steady, moved.steady - chain.steady)
            return log_chance + self.factor + float(through_step + through_steady)

        return nearby

    def simplified(self, rates: Rates, values: Values) -> "Fluorescence":
        """With its reporter kept as it is in that fit, which makes a search of the rates quick."""
        _, factor, densities = self._filter(rates, values)
        return replace(self, settings={}, densities=densities, factor=factor)

    def _trace(self, rates: Rates, values: Values) -> Floats:
        """The three rows that ``filtered`` describes."""
        trace = np.zeros((3, self.film.value.size))
        self._filter(rates, values, trace)
        return trace

    def chances_on(self, rates: Rates, values: Values) -> tuple[Floats, Floats]:
        """In each frame, before and after its signal is seen."""
        _, before, after = self._trace(rates, values)
        return before, after

    def smoothed_chance_on(self, rates: Rates, values: Values) -> Floats:
        """In each frame, given the rest of its track too."""
        chain = _chain_for(rates, self.frame)
        assert chain is not None
        densities = self._filter(rates, values).densities
        _, record = self._recorded(chain, densities)
        return smoothed(chain.step, self.film.links, densities, record).clip(0, 1)

    def expected_signal(self, chance_on: Floats, values: Values) -> Floats:
        """The signal that these chances give. A track starts from its first signal."""
        decay, off, on, _ = self._reporter(values)
        film = self.film
        left = math.exp(-decay * film.frame)
        on_during_frame = (chance_on + chance_on[film.previous]) / 2
        first = np.nan_to_num((film.value - off) / (on - off)).clip(0, 1)
        added = np.where(film.previous == ROOT, first, (1 - left) * on_during_frame)
        return off + (on - off) * film.accumulated(left, added)

    def frames(self, rates: Rates, values: Values) -> pd.DataFrame:
        """What is inferred for each row of the table. It is NaN where that has no signal."""
        chance_on = self.smoothed_chance_on(rates, values)
        by_frame = {"chance_on": chance_on, "fitted": self.expected_signal(chance_on, values)}
        return pd.DataFrame(
            {name: np.append(column, np.nan)[self.film.of_row] for name, column in by_frame.items()}
        )

    def regularities(self, rates: Rates, values: Values) -> list[float]:
        def of_likely_states(data: Fluorescence) -> Floats:
            return regularities_of(data.film, data.smoothed_chance_on(rates, values), rates)

        return z_scores(of_likely_states, self, rates, values).tolist()

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "Fluorescence":
        """The same frames, from a Poissonian switch that flips at exact times."""
        decay, off, on, noise = self._reporter(values)
        film = self.film
        # Here a state is 0 if off and 1 if on. All frames are drawn as first ones, and most then redone.
        leaving = np.maximum([rates.k4_off, rates.k4_on], 1e-9 * decay)
        state = (rng.random(film.value.size) < leaving[0] / leaving.sum()).astype(np.int64)
        reporter = rng.beta(leaving[0] / decay + state, leaving[1] / decay + 1 - state)
        for frames in film.generations[1:]:
            state[frames] = state[film.previous[frames]]
            reporter[frames] = reporter[film.previous[frames]]
            left = np.full(frames.size, film.frame)
            while frames.size:
                stay = np.minimum(rng.standard_exponential(frames.size) / leaving[state[frames]], left)
                reporter[frames] += (state[frames] - reporter[frames]) * -np.expm1(-decay * stay)
                has_flipped = stay < left
                frames = frames[has_flipped]
                left = (left - stay)[has_flipped]
                state[frames] ^= 1
        signal = off + (on - off) * reporter + rng.normal(0, noise, reporter.size)
        return replace(self, film=replace(film, value=np.where(np.isnan(film.value), np.nan, signal)))

    def _tally_of_ranks(self, ranks: Floats, noise: float) -> Tally:
        """A signal that was rounded stands for an interval, which is shared among the bins that it covers."""
        step = rounding_step(self.film.value)
        true_noise = noise_before_rounding(noise, step)
        z = special.ndtri(ranks.clip(1e-12, 1 - 1e-12)) * noise / true_noise
        half_width = max(step / true_noise / 2, 1e-6)
        lower = special.ndtr(z - half_width)
        at_most = special.ndtr(z + half_width)
        return tally_of_ranks("frames", lower, at_most, np.ones(ranks.size), "with a signal")

    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        """Each frame's rank in its prediction should be uniform, and unrelated to the next or the time."""
        film = self.film
        ranks = self._trace(rates, values)[0]
        by_rank = self._tally_of_ranks(ranks[film.counted], self._reporter(values).noise)
        parts: dict[str, Part] = {"frames below to above the fitted signal": by_rank}
        z = np.where(film.counted, special.ndtri(ranks.clip(1e-4, 1 - 1e-4)), 0)
        age = np.arange(z.size) - np.flatnonzero(~film.continues)[film.track]
        # The sum of the earlier z in each frame's own track, scaled.
        before = np.cumsum(z) - z
        so_far = (before - before[np.arange(z.size) - age]) / np.sqrt(age + 1)
        for label, guide, meaning in (
            ("next frame", z[film.previous], "the signal's errors are linked from one frame to the next"),
            ("drift in time", age - age.mean(), "the signal drifts in time"),
            ("whole cells", so_far, "whole cells are brighter or dimmer than the fit allows"),
        ):
            trend = z @ guide / math.sqrt(film.counted @ guide**2 + 1e-12)
            parts[label] = Residuals(np.array([trend]), [meaning], family=label)
        return Goodness.of(parts, fitted=0)
