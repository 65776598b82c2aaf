"""Dwells with exact times, dwells that were read off a film in whole frames, and telling which they are.

A duration may be off by a fifth of a frame. If no frame is given, it is worked out from ten or more durations
that are all multiples of one time. Dwells that then last hundreds of frames are taken as exact.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

from ..._errors import AnalyticError
from ..._inference import Goodness, Tally, Values, range_in_words, rounding_step
from ..._rates import Floats, Integers, Rates
from ..._switch import FrameChain, flip_time_in, log_survival_and_hazard
from ..columns import ENSEMBLES, FLAGS, STATES, Columns
from .data import Data
from .lineages import JITTER, MOST_FRAMES

MISCALLS = ("miscalled_on", "miscalled_off")
# Fewer flips say nothing of the shape of the stays.
FEWEST_FLIPS = 5

# A film's probabilities are good to about e to the minus this, or 1e-10.
_LOG_ERROR = 23.0
# The cost grows as the cube of the points. This many allow about 200 catalysed flips in the lifetime of R1.
_MOST_POINTS = 72

# A frame is noticed only among this many durations or more, if chance lines them up less often than this.
_FEWEST_ROWS = 10
_CHANCE = 1e-5
# The shortest time is taken to be at most this many frames.
_SHORTEST = 12
# With more frames than this to a dwell, times that happen to be rounded are as good as exact.
_FINEST = 400
# A zero shows that the times were rounded, and not counted. On a coarser lattice it is left to be refused.
_FINEST_WITH_ZERO = 30


def stays_label(state: str, ensemble: str = "sce") -> str:
    stays = "stays under way" if ensemble == "sse" else "stays"
    return f"{state} {stays}, short to long"


def tally_by_frames(state: str, flips: Floats, expected: Floats, variance: Floats) -> Tally:
    """Of the runs in that state that ended after one frame, two frames, and so on."""

    def place(first: int, last: int) -> str:
        longest = math.inf if last == flips.size - 1 else last + 1
        return f"after {range_in_words(first + 1, longest, 'frame')} {state}"

    return Tally("flips", flips, expected, variance, place, has_total=False).pooled()


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Dwells by age: the flips at each ``age``, and the time or the frames that were spent there."""

    age: Floats
    flips: Floats
    exposure: Floats
    discrete: bool

    def regularity(self) -> float:
        """A z for the chance of flipping rising with age. Any mixture of exponentials makes it fall."""
        if self.flips.sum() < FEWEST_FLIPS or not self.exposure.sum():
            return 0.0
        rate = self.flips.sum() / self.exposure.sum()
        # A rise that levels off, as the hazard does while R1 builds up.
        rise = -np.expm1(-2.5 * rate * self.age)
        rise -= np.average(rise, weights=self.exposure)
        # The flips in a frame are binomial, and those in a span of time are Poisson.
        unit_variance = rate * (1 - rate) if self.discrete else rate
        variance = unit_variance * (self.exposure @ rise**2)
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
    frame = 0.0

    @classmethod
    def of(cls, table: object) -> "Dwells":
        required = ("state", "duration")
        named = Columns("dwells", table, required, quiet=True)
        # In a survival table, a stay with no event is censored.
        has_event = "censored" not in named and named.has_only("event", FLAGS)
        columns = Columns("dwells", table, required, ("event" if has_event else "censored", "ensemble"))
        return cls(
            on=columns.coded("state", STATES),
            duration=columns.numbers("duration"),
            censored=1 - columns.coded("event", FLAGS) if has_event else columns.coded("censored", FLAGS, 0),
            from_flip=columns.coded("ensemble", ENSEMBLES, 1),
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
        size = self.on.size
        on = int(self.on.sum())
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
                log_sf = -spontaneous * tally.times
                log_hazards = special.xlogy(tally.flips.sum(), spontaneous)
            else:
                log_sf, log_hazard = log_survival_and_hazard(rates, state, ensemble, tally.times)
                log_hazards = tally.flips @ log_hazard[tally.ended]
            total += tally.flips @ log_sf[tally.ended] + tally.cuts @ log_sf[tally.cut] + log_hazards
        return float(total)

    def life_table(self, rows: Integers) -> LifeTable:
        """Of those rows, at the end of each distinct duration."""
        ends, index = np.unique(self.duration[rows], return_inverse=True)
        at_risk = np.bincount(index)[::-1].cumsum()[::-1]
        widths = np.diff(ends, prepend=0)
        flips = np.bincount(index, 1 - self.censored[rows]).astype(float)
        return LifeTable(ends, flips, at_risk * widths, discrete=False)

    def _tally(self, rates: Rates, state: str, ensemble: str) -> Tally:
        table = self.life_table(self.groups[state, ensemble])
        widths = np.diff(table.age, prepend=0)
        hazards = -np.diff(flip_time_in(rates, state, ensemble).logsf(table.age), prepend=0)
        expected = table.exposure * hazards / np.where(widths, widths, 1)
        # A duration that was rounded also stands for the half step after it.
        in_half_step = expected[1:] * rounding_step(table.age) / 2 / widths[1:]
        expected[1:] -= in_half_step
        expected[:-1] += in_half_step
        starts = table.age - widths

        def place(first: int, last: int) -> str:
            return f"after a time {state} of {starts[first]:.3g} to {table.age[last]:.3g}"

        return Tally("flips", table.flips, expected, expected, place, has_total=False).pooled()

    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        tallies = {stays_label(*group): self._tally(rates, *group) for group in self.groups}
        return Goodness.of(tallies, fitted)

    def censoring_times(self, rows: Integers, rng: np.random.Generator) -> Floats:
        """When each observation would have ended.

        That is known if it was censored. Otherwise it is drawn from the Kaplan-Meier estimate of the
        censoring times, given that it outlasted the flip.
        """
        duration = self.duration[rows]
        censored = self.censored[rows] == 1
        if not censored.any():
            return np.full(rows.size, np.inf)
        curve = stats.ecdf(stats.CensoredData(duration[censored], right=duration[~censored])).sf
        level = curve.evaluate(np.nextafter(duration, -np.inf)) * rng.random(rows.size)
        drawn = np.append(curve.quantiles, np.inf)[np.searchsorted(-curve.probabilities, -level)]
        return np.where(censored, duration, drawn)

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "Dwells":
        duration = np.empty_like(self.duration)
        censored = np.empty_like(self.censored)
        for (state, ensemble), rows in self.groups.items():
            waits = flip_time_in(rates, state, ensemble).rvs(rows.size, rng)
            limits = self.censoring_times(rows, rng)
            duration[rows] = np.minimum(waits, limits)
            censored[rows] = waits > limits
        return replace(self, duration=duration, censored=censored)


def frame_chain(rates: Rates, log_error: float = _LOG_ERROR) -> FrameChain | None:
    """None beyond the range that a fit covers."""
    chain = FrameChain(rates, log_error)
    return chain.prepare() if chain.points <= _MOST_POINTS else None


def near_limit(rates: Rates) -> bool:
    """Whether these rates are almost beyond the range of ``frame_chain``."""
    return FrameChain(rates, _LOG_ERROR).points > 0.9 * _MOST_POINTS


@dataclass(frozen=True, eq=False)
class FramedDwells(Data):
    """Runs of frames, taken as independent. The durations of ``dwells`` count frames."""

    dwells: Dwells
    frame: float
    kind = "dwells"

    @classmethod
    def of(cls, dwells: Dwells, frame: float, rows: pd.Index) -> "FramedDwells":
        frames = dwells.duration / frame
        whole = np.rint(frames)
        for valid, problem in (
            (np.abs(frames - whole) <= JITTER, "is not a whole number of frames"),
            (whole > 0, "is too short: a state seen in one frame counts as one frame"),
            (whole <= MOST_FRAMES, f"is over {MOST_FRAMES:,} frames"),
        ):
            if not valid.all():
                row = int(np.argmin(valid))
                raise AnalyticError(
                    f"dwells, row {rows[row]}: with frames of {frame:g}, the duration "
                    f"{dwells.duration[row]:g} {problem}. Correct the durations or the frame, or give a "
                    "frame of 0 if the times are exact"
                )
        return cls(replace(dwells, duration=whole), frame)

    def summary(self) -> tuple[dict[str, int], str]:
        sizes, words = self.dwells.summary()
        return sizes, f"{words}, in frames of {self.frame:.6g}"

    def regularities(self, rates: Rates, values: Values) -> list[float]:
        states = (np.flatnonzero(self.dwells.on == state) for state in (0, 1))
        return [self.life_table(rows).regularity() if rows.size else 0.0 for rows in states]

    @property
    def times(self) -> Floats:
        return self.dwells.duration * self.frame

    def log_likelihood(self, rates: Rates, values: Values) -> float:
        chain = frame_chain(rates)
        if chain is None:
            return -math.inf
        step = chain.step(self.frame)
        total = 0.0
        for (state, ensemble), tally in self.dwells.tallies.items():
            runs = chain.runs(step, int(state == "off"), ensemble == "sce", tally.times.astype(np.int64))
            total += float(tally.flips @ runs.ends[tally.ended] + tally.cuts @ runs.reaches[tally.cut])
        return float(total)

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "FramedDwells":
        assert rates.is_poissonian
        # A film that ends after l frames of a run cannot show that it lasted just l.
        halved = replace(self.dwells, duration=self.dwells.duration - 0.5 * self.dwells.censored)
        limits = np.empty(halved.duration.size)
        for rows in halved.groups.values():
            limits[rows] = halved.censoring_times(rows, rng)
        mixed = self.frame * special.exprel(-(rates.k4_on + rates.k4_off) * self.frame)
        chance_of_flip = np.where(halved.on, rates.k4_on, rates.k4_off) * mixed
        waits = rng.geometric(np.maximum(chance_of_flip, 1e-15))
        limits = np.minimum(limits, MOST_FRAMES - 0.5)
        drawn = replace(
            halved, duration=np.ceil(np.minimum(waits, limits)), censored=(waits > limits).astype(np.int64)
        )
        return replace(self, dwells=drawn)

    def life_table(self, rows: Integers) -> LifeTable:
        frames = self.dwells.duration[rows].astype(np.int64)
        censored = self.dwells.censored[rows]
        size = frames.max() + 1
        trials = np.bincount(frames - censored, minlength=size)[::-1].cumsum()[::-1]
        flips = np.bincount(frames, 1 - censored, size).astype(float)
        return LifeTable(np.arange(1, size) - 0.5, flips[1:], trials[1:].astype(float), discrete=True)

    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        chain = FrameChain(rates, _LOG_ERROR).prepare()
        step = chain.step(self.frame)
        tallies = {}
        for (state, ensemble), rows in self.dwells.groups.items():
            table = self.life_table(rows)
            runs = chain.runs(step, int(state == "off"), ensemble == "sce", np.arange(table.age.size) + 1)
            with np.errstate(invalid="ignore"):
                hazard = np.nan_to_num(np.exp(runs.ends - runs.reaches))
            expected = table.exposure * hazard
            variance = expected * (1 - hazard)
            tallies[stays_label(state, ensemble)] = tally_by_frames(state, table.flips, expected, variance)
        return Goodness.of(tallies, fitted)


def _refined(values: Floats, frame: float) -> tuple[float, float]:
    """The frame that fits increasing ``values`` best near this one, and the worst miss, in frames."""
    size = 1
    while True:
        multiples = np.maximum(np.rint(values[:size] / frame), 1)
        frame = float(multiples @ values[:size] / (multiples @ multiples))
        miss = float(np.abs(values[:size] / frame - multiples).max())
        if size >= values.size or miss > JITTER:
            return frame, miss
        size += 1 + size // 4


def common_frame(times: Floats) -> float | None:
    """The longest frame of which all the positive times are multiples, if that cannot be chance."""
    values = np.unique(times[times > 0])
    if times.size < _FEWEST_ROWS or values.size < 2:
        return None
    for shortest in range(1, _SHORTEST + 1):
        frame, miss = _refined(values, values[0] / shortest)
        if miss < JITTER and (2 * miss) ** (values.size - 1) < _CHANCE:
            return float(f"{frame:.12g}")
    return None


def noticed_frame(dwells: Dwells) -> float | None:
    """The frame of the film that the dwells seem to come from, or None if they are as good as exact."""
    frame = common_frame(dwells.duration)
    if frame is None:
        return None
    shortest = min(np.median(dwells.duration[dwells.on == on]) for on in np.unique(dwells.on)) / frame
    finest = _FINEST if dwells.duration.all() else _FINEST_WITH_ZERO
    return frame if shortest <= finest else None
