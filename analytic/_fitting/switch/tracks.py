"""Tracks of cells whose state is called in each frame, perhaps wrongly now and then."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._compile import compiled
from ..._inference import Goodness, Parameter, Values
from ..._rates import Flags, Floats, Integers, Rates
from ..._switch import apply_power, powers_of_two
from ..columns import STATES, Columns
from .data import Data, z_scores
from .dwells import MISCALLS, Dwells, FramedDwells, frame_chain, stays_label, tally_by_frames
from .lineages import CARRY_ON, NO_SLOT, ROOT, SOURCE, TARGET, Lineages, lineages_of, simulated_states

# What a frame with no call shows, beside the two states.
GAP = 2
_MISCALL = Parameter(start=0.005, limits=(1e-7, 0.4))


class _Stretches(NamedTuple):
    """Runs of ``frames`` that are ``seen`` as on (0), off (1) or a ``GAP``.

    ``source`` and ``target`` are slots, as in ``Lineages.links``.
    """

    seen: Integers
    frames: Integers
    counted: Flags
    source: Integers
    target: Integers


@compiled
def _log_chance(step: Floats, steady: Floats, calls: Floats, stretches: _Stretches, hazards: Floats) -> float:
    """``calls`` is the chance of each call by true state. Vectors are those of a ``FrameChain``.

    If there are ``hazards``, they get the chance that each stretch's first call differs from what it is.
    """
    size = steady.shape[1]
    powers = []
    logs = []
    for seen in range(GAP + 1):
        weighted = step.copy()
        if seen != GAP:
            weighted[:size] *= calls[seen, 0]
            weighted[size:] *= calls[seen, 1]
        longest = (stretches.frames * (stretches.seen == seen)).max()
        matrices, log_scales = powers_of_two(weighted, longest)
        powers.append(matrices)
        logs.append(log_scales)
    stored = np.empty((stretches.target.max() + 1, 2 * size))
    vector = np.empty(2 * size)
    work = np.empty(2 * size)
    total = 0.0
    for i, seen in enumerate(stretches.seen):
        if stretches.source[i] == ROOT:
            vector[:size] = steady[0] * calls[seen, 0]
            vector[size:] = steady[1] * calls[seen, 1]
            log_scale = 0.0
        else:
            if stretches.source[i] != CARRY_ON:
                vector[:] = stored[stretches.source[i]]
            log_scale = apply_power(powers[seen], logs[seen], vector, stretches.frames[i], work)
        chance = vector[0] + vector[size]
        if not chance > 0:
            return -math.inf
        vector /= chance
        if stretches.counted[i]:
            total += log_scale + math.log(chance)
        if hazards.size:
            hazards[i] = 1 - math.exp(log_scale) * chance
        if stretches.target[i] != NO_SLOT:
            stored[stretches.target[i]] = vector
    return total


def _stretches_from(film: Lineages, firsts: Integers) -> _Stretches:
    """Those that begin at these frames, with one more for each gap before them."""
    lasts = np.append(firsts[1:], film.value.size) - 1
    source = film.links[firsts, SOURCE]
    follows_gap = film.since[firsts] > 1
    gaps = np.flatnonzero(follows_gap)
    return _Stretches(
        seen=np.insert(1 - film.value[firsts].astype(np.int64), gaps, GAP),
        frames=np.insert(lasts - firsts + 1, gaps, film.since[firsts][gaps] - 1),
        counted=np.insert(film.counted[firsts], gaps, False),
        source=np.insert(np.where(follows_gap, CARRY_ON, source), gaps, source[gaps]),
        target=np.insert(film.links[lasts, TARGET], gaps, NO_SLOT),
    )


def _miscalls(values: Values) -> tuple[float, float]:
    """The shares of on frames that are called off, and of off frames that are called on."""
    missed, false = (values.get(name, 0.0) for name in MISCALLS)
    return missed, false


@dataclass(frozen=True, eq=False)
class Tracks(Data):
    """The likelihood is that of each whole track given its first call, so it has a cell's correlations."""

    film: Lineages
    has_miscalls: bool = False
    kind = "dwells"

    @classmethod
    def of(cls, table: object, frame: float | None) -> "Tracks":
        columns = Columns("tracks", table, ("cell", "time", "state"), ("parent",), quiet=True)
        on = columns.coded("state", {**STATES, "": GAP, "nan": GAP})
        return cls(lineages_of(columns, np.where(on == GAP, np.nan, on), frame, is_signal=False))

    @cached_property
    def settings(self) -> dict[str, Parameter]:
        return dict.fromkeys(MISCALLS if self.has_miscalls else (), _MISCALL)

    @cached_property
    def runs(self) -> FramedDwells:
        """The dwells in the tracks. A gap censors the one before it, and hides the start of the next."""
        film = self.film
        on = self.film.value.astype(np.int64)
        follows = film.continues & (film.since == 1) & film.counted
        firsts = np.flatnonzero(~follows | (np.diff(on, prepend=-1) != 0))
        ends_in_flip = np.append(follows[firsts[1:]], False)
        from_flip = (film.since[firsts] == 1) & (on[firsts] != on[film.previous[firsts]])
        lengths = np.diff(firsts, append=on.size).astype(float)
        return FramedDwells(
            Dwells(on[firsts], lengths, 1 - ends_in_flip, from_flip.astype(np.int64)), film.frame
        )

    @property
    def times(self) -> Floats:
        return self.runs.times

    @property
    def frame(self) -> float:
        return self.film.frame

    def summary(self) -> tuple[dict[str, int], str]:
        sizes, words = self.runs.summary()
        return sizes, f"{words}, from {self.film.value.size:,} frames of {self.film.cells:,} cells"

    def regularities(self, rates: Rates, values: Values) -> list[float]:
        if not self.has_miscalls:
            return self.runs.regularities(rates, values)

        def of_likely_states(data: Tracks) -> Floats:
            # Each frame is taken to be as most of it and its two neighbours are called.
            calls = data.film.value
            return regularities_of(data.film, (np.roll(calls, 1) + calls + np.roll(calls, -1)) / 3, rates)

        return z_scores(of_likely_states, self, rates, values).tolist()

    def _chances_of_calls(self, rates: Rates, values: Values) -> Floats:
        """The chance that each frame is called on, given those before it."""
        single_frames = _stretches_from(self.film, np.arange(self.film.value.size))
        hazards = np.zeros(single_frames.seen.size)
        self._log_chance(rates, values, single_frames, hazards)
        otherwise = hazards[single_frames.seen != GAP]
        return np.where(self.film.value, 1 - otherwise, otherwise)

    def chances_on(self, rates: Rates, values: Values) -> tuple[Floats, Floats]:
        """In each frame, before and after its call is seen."""
        missed, false = _miscalls(values)
        before = ((self._chances_of_calls(rates, values) - false) / (1 - missed - false)).clip(0, 1)
        on = before * np.where(self.film.value, 1 - missed, missed)
        off = (1 - before) * np.where(self.film.value, false, 1 - false)
        return before, on / (on + off + 1e-300)

    @cached_property
    def _stretches(self) -> _Stretches:
        """The longest that can each be taken as one power of a matrix."""
        film = self.film
        repeats = film.continues & (film.since == 1) & film.counted & (film.value == np.roll(film.value, 1))
        can_be_extended = film.counted & (film.links[:, TARGET] == NO_SLOT)
        return _stretches_from(film, np.flatnonzero(~(repeats & np.roll(can_be_extended, 1))))

    def _log_chance(self, rates: Rates, values: Values, stretches: _Stretches, hazards: Floats) -> float:
        chain = frame_chain(rates)
        if chain is None:
            return -math.inf
        missed, false = _miscalls(values)
        calls = np.array([[1 - missed, false], [missed, 1 - false]])
        return float(_log_chance(chain.step(self.frame), chain.steady, calls, stretches, hazards))

    def log_likelihood(self, rates: Rates, values: Values) -> float:
        return self._log_chance(rates, values, self._stretches, np.empty(0))

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "Tracks":
        """The same frames and first calls, from a Poissonian switch."""
        called = self.film.value.astype(np.int64)
        # This and ``steady`` are by true state: off, then on.
        errors = np.array(_miscalls(values)[::-1])
        first = called
        if self.has_miscalls:
            steady = np.array([rates.k4_on, rates.k4_off])
            right = (steady * (1 - errors))[called]
            wrong = (steady * errors)[1 - called]
            first = called ^ (rng.random(called.size) * (right + wrong) < wrong)
        on = simulated_states(self.film, first, rates.k4_on, rates.k4_off, rng)
        if self.has_miscalls:
            is_miscalled = rng.random(on.size) < errors[on]
            on = np.where(self.film.previous == ROOT, called, on ^ is_miscalled)
        return replace(self, film=replace(self.film, value=on.astype(float)))

    def changes_by_age(self, rates: Rates, values: Values) -> list[Floats]:
        """After calls of on and then off, by the run's length: the changes seen, their mean and variance."""
        film = self.film
        before = film.value[film.previous]
        called_on = self._chances_of_calls(rates, values)
        chance = np.where(before, 1 - called_on, called_on)
        terms = (film.value != before, chance, chance * (1 - chance))
        lengths = self.runs.dwells.duration.astype(np.int64)
        start_of_run = np.repeat(np.cumsum(lengths) - lengths, lengths)
        age = (np.arange(film.value.size) - start_of_run)[film.previous]
        tables: list[Floats] = []
        for state in (1, 0):
            frames = film.counted & (film.since == 1) & (before == state)
            tables.append(np.array([np.bincount(age[frames], term[frames], 1) for term in terms]))
        return tables

    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        if not (self.has_miscalls or self.film.is_forked):
            return self.runs.goodness(rates, values, fitted)
        by_state = zip(("on", "off"), self.changes_by_age(rates, values), strict=True)
        tallies = {stays_label(state): tally_by_frames(state, *changes) for state, changes in by_state}
        return Goodness.of(tallies, fitted)


def regularities_of(film: Lineages, chance_on: Floats, rates: Rates) -> Floats:
    """Of the likelier state in each frame. That misses short stays, so compare these with simulations."""
    likely = Tracks(replace(film, value=(chance_on > 0.5).astype(float)))
    return np.asarray(likely.runs.regularities(rates, {}), float)
