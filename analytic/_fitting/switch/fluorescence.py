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
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from ..._compile import compiled
from ..._inference import Goodness, Parameter, Values
from ..._rates import Floats, Integers, Rates
from ..columns import Columns
from .data import Data
from .framed_dwells import film_model
from .lineages import ROOT, Lineages, lineages_of

MOST_SIGNAL_FRAMES = 2_000_000
# A track is begun afresh after a gap of more frames than this.
_LONGEST_GAP = 200
# One frame in this many may be anything at all, so that a speck of dust does not decide the fit.
_OUTLIER = 1e-7
_RANK_BINS = 10
# Looser than for calls, since every frame costs as the square of the points.
_LOG_ERROR = 14.0


@compiled
def _advance(transposed: Floats, old: Floats, parts: Floats) -> None:
    """``parts[a]`` is where the part of the vector that is in state ``a`` goes in one frame."""
    size = old.size // 2
    for a in range(2):
        part = parts[a]
        part[:] = 0.0
        for j in range(a * size, (a + 1) * size):
            weight, row = old[j], transposed[j]
            for i in range(2 * size):
                part[i] += weight * row[i]


@compiled
def _weigh(parts: Floats, weights: Floats, new: Floats) -> float:
    """With a weight for each old and new state. Returns the total, by which the result has been divided."""
    size, total = new.size // 2, 0.0
    for b in range(2):
        total += weights[0, b] * parts[0, b * size] + weights[1, b] * parts[1, b * size]
    for b in range(2):
        from_on, from_off = weights[0, b] / total, weights[1, b] / total
        for i in range(b * size, (b + 1) * size):
            new[i] = from_on * parts[0, i] + from_off * parts[1, i]
    return total


@compiled
def _filtered(
    transposed: Floats,
    steady: Floats,
    reporter: Floats,
    y: Floats,
    links: Integers,
    weights: Floats,
    ranks: Floats,
    known: bool,
) -> float:
    """The log-likelihood. State 0 is on. ``links`` are those of ``Lineages``.

    ``reporter`` has the share left after a frame, the noise's variance, and the first means and variances.
    The densities are put in ``weights`` by frame, old and new state; or taken from there if they are
    ``known``. If there are ``ranks``, they get the chance of a lower signal in each frame.
    """
    size, left, noise = steady.shape[1], reporter[0], reporter[1]
    state, parts = np.empty(2 * size + 4), np.empty((2, 2 * size))
    vector, moments, stored = (
        state[: 2 * size],
        state[2 * size :],
        np.empty((links[:, 1].max() + 1, state.size)),
    )
    updated, total, product = np.empty((2, 2, 2)), 0.0, 1.0
    for i in range(y.size):
        if links[i, 0] == ROOT:
            parts[:] = 0.0
            parts[0, :size], parts[1, size:], moments[:] = steady[0], steady[1], reporter[2:]
        else:
            if links[i, 0] >= 0:
                state[:] = stored[links[i, 0]]
            _advance(transposed, vector, parts)
        if not known:
            kept = 1.0 if links[i, 0] == ROOT else left
            for a in range(2):
                for b in range(2):
                    mean = kept * moments[a] + (1 - kept) * (1 - (a + b) / 2)
                    variance = kept**2 * moments[2 + a] + (a != b) * (1 - kept) ** 2 / 12
                    weights[i, a, b] = 1.0
                    if not math.isnan(y[i]):
                        miss, precision = y[i] - mean, 1 / (variance + noise)
                        weights[i, a, b] = (
                            math.exp(-0.5 * miss**2 * precision) * math.sqrt(precision) + _OUTLIER
                        )
                        if ranks.size:
                            ranks[i] += parts[a, b * size] * math.erfc(-miss * math.sqrt(precision / 2)) / 2
                        mean, variance = mean + variance * precision * miss, variance * precision * noise
                    updated[0, a, b], updated[1, a, b] = mean, variance
            for b in range(2):
                on, off = (
                    max(weights[i, 0, b] * parts[0, b * size], 0.0),
                    max(weights[i, 1, b] * parts[1, b * size], 0.0),
                )
                share, apart = on / (on + off + 1e-300), updated[0, 0, b] - updated[0, 1, b]
                moments[b] = updated[0, 1, b] + share * apart
                moments[2 + b] = share * updated[1, 0, b] + (1 - share) * (
                    updated[1, 1, b] + share * apart**2
                )
        chance = _weigh(parts, weights[i], vector)
        if not chance > 0:
            return -math.inf
        if links[i, 2]:
            product *= chance
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
        if links[i, 1] >= 0:
            stored[links[i, 1]] = state
    return total + math.log(product)


@compiled
def _smoothed(transposed: Floats, steady: Floats, links: Integers, weights: Floats) -> Floats:
    """The chance of being on in each frame, given all that came before it and the rest of its own track."""
    size, frames = steady.shape[1], len(links)
    vectors, parts, slots = np.empty((frames, 2 * size)), np.empty((2, 2 * size)), np.empty(frames, np.int64)
    for i in range(frames):
        if links[i, 0] == ROOT:
            parts[:] = 0.0
            parts[0, :size], parts[1, size:] = steady[0], steady[1]
        else:
            _advance(transposed, vectors[slots[links[i, 0]] if links[i, 0] >= 0 else i - 1], parts)
        _weigh(parts, weights[i], vectors[i])
        if links[i, 1] >= 0:
            slots[links[i, 1]] = i
    chances, future, earlier = np.empty(frames), np.empty(2 * size), np.empty(2 * size)
    for i in range(frames - 1, -1, -1):
        if i == frames - 1 or links[i + 1, 0] >= ROOT:
            future[:] = 0.0
            future[0] = future[size] = 1.0
        on, off = (future[:size] * vectors[i, :size]).sum(), (future[size:] * vectors[i, size:]).sum()
        chances[i] = on / (on + off)
        for j in range(2 * size):
            earlier[j] = 0.0
            for k in range(2 * size):
                earlier[j] += transposed[j, k] * weights[i, j // size, k // size] * future[k]
        future[:] = earlier / (on + off) / np.abs(earlier / (on + off)).max()
    return chances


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
        "a reporter with one decay rate, the same brightness in all cells, and no bleaching": ()
    }
    is_compiled = has_reporter = True

    @classmethod
    def of(cls, columns: Columns, frame: float | None) -> "Fluorescence":
        film = _without_gaps(
            lineages_of(columns, columns.numbers("signal", signed=True, blanks=True), frame, is_signal=True)
        )
        if film.value.size > MOST_SIGNAL_FRAMES:
            raise ValueError(
                f"tracks of a signal can have {MOST_SIGNAL_FRAMES:,} frames, with any that are missing"
            )
        low, high = np.nanquantile(film.value, [0.05, 0.995])
        jumps = np.abs(film.value - film.value[film.previous])[film.counted]
        if not high > low or np.unique(film.value[~np.isnan(film.value)]).size <= 2:
            raise ValueError(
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
        return None if film is None else (np.ascontiguousarray(film.step(self.film.frame).T), film.steady)

    def _run(self, rates: Rates, values: Values, ranks: Floats) -> tuple[float, float, Floats]:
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
        reporter = np.array([math.exp(-decay * frame), (noise / (on - off)) ** 2, *means, *variances])
        found = _filtered(
            *matrices, reporter, (y - off) / (on - off), self.film.links, densities, ranks, False
        )
        return found, -self.film.counted.sum() * math.log(abs(on - off) * math.sqrt(2 * math.pi)), densities

    def log_likelihood(self, rates: Rates, values: Values) -> float:
        if self.densities is None:
            return sum(self._run(rates, values, np.empty(0))[:2])
        if (matrices := self._matrices(rates)) is None:
            return -math.inf
        found = _filtered(
            *matrices, np.zeros(6), self.film.value, self.film.links, self.densities, np.empty(0), True
        )
        return float(found + self.factor)

    def simplified(self, rates: Rates, values: Values) -> "Fluorescence":
        _, factor, densities = self._run(rates, values, np.empty(0))
        return replace(self, settings={}, densities=densities, factor=factor)

    def frames(self, rates: Rates, values: Values) -> pd.DataFrame:
        chances = _smoothed(*self._matrices(rates), self.film.links, self._run(rates, values, np.empty(0))[2])  # type: ignore[misc]
        return pd.DataFrame({"chance_on": np.append(chances.clip(0, 1), np.nan)[self.film.of_row]})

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
        """Each frame's rank in its prediction should be uniform, and say nothing of the next or of the time.

        The last three residuals are for the next frame, for a drift such as bleaching, and for whole cells.
        """
        film, ranks = self.film, np.zeros(self.film.value.size)
        self._run(rates, values, ranks)
        z = np.where(film.counted, special.ndtri(ranks.clip(1e-4, 1 - 1e-4)), 0)
        expected = film.counted.sum() / _RANK_BINS
        bins = (np.histogram(ranks[film.counted], _RANK_BINS, (0, 1))[0] - expected) / math.sqrt(expected)
        track = np.cumsum(~film.continues)
        age = np.arange(z.size) - np.flatnonzero(~film.continues)[track - 1]
        before = np.cumsum(z) - z
        so_far = (before - before[np.arange(z.size) - age]) / np.sqrt(age + 1)
        guides = (z[film.previous], age - age.mean(), so_far)
        return Goodness.of(
            np.append(bins, [z @ x / math.sqrt(film.counted @ x**2 + 1e-12) for x in guides]), 1
        )
