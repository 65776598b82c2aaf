"""Tracks of cells whose state is called in each frame, perhaps wrongly now and then."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._compile import compiled
from ..._inference import Goodness, Parameter, Values, pooled_residuals
from ..._rates import Floats, Integers, Rates
from ..._switch import GAP, apply_power, powers_of_two
from ..columns import STATES, Columns
from .control import excess, synchrony
from .data import Data
from .dwells import MISCALLS, Dwells, stays_label
from .framed_dwells import FramedDwells, film_model
from .lineages import ROOT, Lineages, lineages_of, simulated_states

_MISCALL = Parameter(start=0.005, limits=(1e-7, 0.4))


class _Stretches(NamedTuple):
    """Runs of ``frames`` that are ``seen`` as on (0), off (1) or a ``GAP``.

    ``source`` and ``target`` are slots, as in ``Lineages.links``.
    """

    seen: Integers
    frames: Integers
    counted: np.ndarray
    source: Integers
    target: Integers


@compiled
def _log_chance(step: Floats, steady: Floats, calls: Floats, parts: _Stretches, hazards: Floats) -> float:
    """``calls`` is the chance of each call by true state. Vectors are those of ``_frames``.

    If there are ``hazards``, they get the chance that each stretch's first call differs from what it is.
    """
    size = steady.shape[1]
    powers, logs = [], []
    for seen in range(GAP + 1):
        weighted = step.copy()
        if seen != GAP:
            weighted[:size] *= calls[seen, 0]
            weighted[size:] *= calls[seen, 1]
        own, scales = powers_of_two(weighted, (parts.frames * (parts.seen == seen)).max())
        powers.append(own)
        logs.append(scales)
    stored = np.empty((parts.target.max() + 1, 2 * size))
    vector, work, total = np.empty(2 * size), np.empty(2 * size), 0.0
    for i, seen in enumerate(parts.seen):
        if parts.source[i] == ROOT:
            vector[:size], vector[size:], gain = steady[0] * calls[seen, 0], steady[1] * calls[seen, 1], 0.0
        else:
            if parts.source[i] >= 0:
                vector[:] = stored[parts.source[i]]
            gain = apply_power(powers[seen], logs[seen], vector, parts.frames[i], work)
        chance = vector[0] + vector[size]
        if not chance > 0:
            return -math.inf
        vector /= chance
        total += (gain + math.log(chance)) * parts.counted[i]
        if hazards.size:
            hazards[i] = 1 - math.exp(gain) * chance
        if parts.target[i] >= 0:
            stored[parts.target[i]] = vector
    return total


def _stretches(film: Lineages, singly: bool = False) -> _Stretches:
    """With ``singly``, each frame is one of its own."""
    seen, size = 1 - film.value.astype(np.int64), film.value.size
    joins = film.continues & (film.since == 1) & film.counted & (seen == np.roll(seen, 1)) & (not singly)
    firsts = np.flatnonzero(~(joins & np.roll(film.counted & (film.links[:, 1] < 0), 1)))
    lasts, source = np.append(firsts[1:], size) - 1, film.links[firsts, 0]
    gaps = np.flatnonzero(film.since[firsts] > 1)
    return _Stretches(
        seen=np.insert(seen[firsts], gaps, GAP),
        frames=np.insert(lasts - firsts + 1, gaps, film.since[firsts][gaps] - 1),
        counted=np.insert(film.counted[firsts], gaps, False),
        source=np.insert(np.where(film.since[firsts] > 1, -2, source), gaps, source[gaps]),
        target=np.insert(film.links[lasts, 1], gaps, -1),
    )


@dataclass(frozen=True, eq=False)
class Tracks(Data):
    """The likelihood is that of each whole track given its first call, so it has a cell's correlations."""

    film: Lineages
    has_miscalls: bool = False
    kind = "dwells"
    causes = "a reporter that lags (fit its signal instead), or miscalls that last several frames"
    assumed = Dwells.assumed
    optional = MISCALLS
    is_compiled = True

    @classmethod
    def of(cls, table: Any, frame: float | None) -> "Tracks":
        columns = Columns("tracks", table, ("cell", "time", "state"), ("parent",), quiet=True)
        on = columns.coded("state", {**STATES, "": GAP, "nan": GAP})
        return cls(lineages_of(columns, np.where(on == GAP, np.nan, on), frame, is_signal=False))

    @cached_property
    def settings(self) -> dict[str, Parameter]:
        return dict.fromkeys(MISCALLS if self.has_miscalls else (), _MISCALL)

    @cached_property
    def runs(self) -> FramedDwells:
        """The dwells in the tracks. A gap censors the one before it, and hides the start of the next."""
        film, on = self.film, self.film.value.astype(np.int64)
        follows = film.continues & (film.since == 1) & film.counted
        firsts = np.flatnonzero(~follows | (np.diff(on, prepend=-1) != 0))
        ends_in_flip = np.append(follows[firsts[1:]], False)
        from_flip = (film.since[firsts] == 1) & (on[firsts] != on[film.previous[firsts]])
        lengths = np.diff(firsts, append=on.size).astype(float)
        return FramedDwells(Dwells(on[firsts], lengths, 1 - ends_in_flip, from_flip * 1), film.frame)

    @property
    def times(self) -> Floats:
        return self.runs.times

    @cached_property
    def frame(self) -> float:
        return self.film.frame

    def summary(self) -> tuple[dict[str, int], str]:
        sizes, words = self.runs.summary()
        return sizes, f"{words}, from {self.film.value.size:,} frames of {self.film.cells:,} cells"

    def assumptions(self, instrument: Collection[str]) -> list[str]:
        independent = "miscalls that are independent from frame to frame"
        return super().assumptions(instrument) + [independent] * self.has_miscalls

    def regularities(self, rates: Rates, values: Values) -> list[float]:
        if not self.has_miscalls:
            return self.runs.regularities(rates, values)

        def of_likely_states(data: Tracks) -> Floats:
            # Each frame is taken to be as most of it and its two neighbours are called.
            calls = data.film.value
            return regularities_of(data.film, (np.roll(calls, 1) + calls + np.roll(calls, -1)) / 3, rates)

        return list(excess(of_likely_states, self, rates, values))

    def _chances_of_calls(self, rates: Rates, values: Values) -> Floats:
        """The chance that each frame is called on, given those before it."""
        parts = _stretches(self.film, singly=True)
        hazards = np.zeros(parts.seen.size)
        self._log_chance(rates, values, parts, hazards)
        otherwise = hazards[parts.seen != GAP]
        return np.where(self.film.value, 1 - otherwise, otherwise)

    def _chances_on(self, rates: Rates, values: Values) -> tuple[Floats, Floats]:
        """In each frame, before and after its call is seen."""
        called, (missed, false) = (
            self._chances_of_calls(rates, values),
            (values.get(n, 0.0) for n in MISCALLS),
        )
        before = ((called - false) / (1 - missed - false)).clip(0, 1)
        on = before * np.where(self.film.value, 1 - missed, missed)
        return before, on / (on + (1 - before) * np.where(self.film.value, false, 1 - false) + 1e-300)

    def synchrony(self, rates: Rates, values: Values) -> float:
        return synchrony(self.film, *self._chances_on(rates, values))

    def allowing(self, flaws: Collection[str]) -> "Tracks":
        return replace(self, has_miscalls=True) if MISCALLS[0] in flaws else self

    @cached_property
    def _parts(self) -> _Stretches:
        return _stretches(self.film)

    def _log_chance(self, rates: Rates, values: Values, parts: _Stretches, hazards: Floats) -> float:
        if (film := film_model(rates)) is None:
            return -math.inf
        on, off = (values.get(name, 0.0) for name in MISCALLS)
        calls = np.array([[1 - on, off], [on, 1 - off]])
        return float(_log_chance(film.step(self.film.frame), film.steady, calls, parts, hazards))

    def log_likelihood(self, rates: Rates, values: Values) -> float:
        return self._log_chance(rates, values, self._parts, np.empty(0))

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "Tracks":
        """The same frames and first calls, from a Poissonian switch."""
        called = self.film.value.astype(np.int64)
        errors = np.array([values.get(name, 0.0) for name in MISCALLS[::-1]])
        first, is_root = called, self.film.previous == ROOT
        if self.has_miscalls:
            steady = np.array([rates.k4_on, rates.k4_off])
            right, wrong = (steady * (1 - errors))[called], (steady * errors)[1 - called]
            first = called ^ (rng.random(called.size) * (right + wrong) < wrong)
        on = simulated_states(self.film, first, rates.k4_on, rates.k4_off, rng)
        if self.has_miscalls:
            on = np.where(is_root, called, on ^ (rng.random(on.size) < errors[on]))
        return replace(self, film=replace(self.film, value=on.astype(float)))

    def changes_by_age(self, rates: Rates, values: Values) -> list[Floats]:
        """After calls of on and then off, by the run's length: the changes seen, their mean and variance."""
        film, called_on = self.film, self._chances_of_calls(rates, values)
        before, lengths = film.value[film.previous], self.runs.dwells.duration.astype(np.int64)
        changed, chance = film.value != before, np.where(before, 1 - called_on, called_on)
        age = (np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths))[film.previous]
        groups = (film.counted & (film.since == 1) & (before == state) for state in (1, 0))
        return [
            np.array([np.bincount(age[own], x[own], 1) for x in (changed, chance, chance * (1 - chance))])
            for own in groups
        ]

    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        if not (self.has_miscalls or self.film.is_forked):
            return self.runs.goodness(rates, values, fitted)
        by_state = zip(("on", "off"), self.changes_by_age(rates, values), strict=True)
        return Goodness.of(
            {stays_label(state): pooled_residuals(*own) for state, own in by_state if own[1].sum() >= 5},
            fitted,
        )


def regularities_of(film: Lineages, chance_on: Floats, rates: Rates) -> Floats:
    """Of the likelier state in each frame. That misses short stays, so compare these with simulations."""
    likely = Tracks(replace(film, value=(chance_on > 0.5).astype(float)))
    return np.asarray(likely.runs.regularities(rates, {}), float)
