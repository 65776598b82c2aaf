"""Measurements from films: dwells in whole frames, and whole tracks of cells."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._frames import GAP, Filmed
from .._rates import Floats, Integers, Rates
from .columns import STATES, Columns
from .frame_interval import JITTER, common_frame
from .goodness import Goodness, LifeTable, pooled_residuals
from .likelihood import Dwells

MOST_FRAMES = 1_000_000
_LOG_ERROR = 23.0
# The cost grows as the cube of the points. This many allow about 200 catalysed flips in the lifetime of R1.
_MOST_POINTS = 72
# With more frames than this to a dwell, times that happen to be rounded are as good as exact.
_FINEST = 400


def filmed(rates: Rates) -> Filmed | None:
    """None beyond the range that a fit covers."""
    film = Filmed(rates, _LOG_ERROR)
    return film.prepare() if film.points <= _MOST_POINTS else None


def near_limit(rates: Rates) -> bool:
    return Filmed(rates, _LOG_ERROR).points > 0.9 * _MOST_POINTS


def _poissonian_flips(rates: Rates, t: Floats | float) -> Floats:
    """The chance of being in the other state after ``t``, from on and from off. A bootstrap needs no more."""
    assert not rates.k3_on and not rates.k3_off
    mixed = t * special.exprel(-(rates.k4_on + rates.k4_off) * t)
    return np.array([rates.k4_on * mixed, rates.k4_off * mixed])


@dataclass(frozen=True, eq=False)
class FramedDwells:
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
                raise ValueError(
                    f"dwells, row {rows[row]}: with frames of {frame:g}, the duration "
                    f"{dwells.duration[row]:g} {problem}. Correct the durations or the frame, or give a "
                    "frame of 0 if the times are exact"
                )
        return cls(replace(dwells, duration=whole), frame)

    @property
    def times(self) -> Floats:
        return self.dwells.duration * self.frame

    def log_likelihood(self, rates: Rates) -> float:
        if (film := filmed(rates)) is None:
            return -math.inf
        step, total = film.step(self.frame), 0.0
        for (state, ensemble), tally in self.dwells.tallies.items():
            runs = film.runs(step, int(state == "off"), ensemble == "sce", tally.times.astype(np.int64))
            total += float(tally.flips @ runs.ends[tally.ended] + tally.cuts @ runs.reaches[tally.cut])
        return float(total)

    def resample(self, rates: Rates, rng: np.random.Generator) -> "FramedDwells":
        # A film that ends after l frames of a run cannot show that it lasted just l.
        halved = replace(self.dwells, duration=self.dwells.duration - 0.5 * self.dwells.censored)
        limits = np.empty(halved.duration.size)
        for rows in halved.groups.values():
            limits[rows] = halved.limits(rows, rng)
        waits = rng.geometric(np.maximum(_poissonian_flips(rates, self.frame)[1 - halved.on], 1e-15))
        limits = np.minimum(limits, MOST_FRAMES - 0.5)
        drawn = replace(halved, duration=np.ceil(np.minimum(waits, limits)), censored=(waits > limits) * 1)
        return replace(self, dwells=drawn)

    def life_table(self, rows: Integers) -> LifeTable:
        frames, censored = self.dwells.duration[rows].astype(np.int64), self.dwells.censored[rows]
        size = frames.max() + 1
        trials = np.bincount(frames - censored, minlength=size)[::-1].cumsum()[::-1]
        flips = np.bincount(frames, 1 - censored, size).astype(float)
        return LifeTable(np.arange(1, size) - 0.5, flips[1:], trials[1:].astype(float), discrete=True)

    def goodness(self, rates: Rates, fitted: int) -> Goodness:
        film, residuals = Filmed(rates, _LOG_ERROR).prepare(), []
        for (state, ensemble), rows in self.dwells.groups.items():
            table, step = self.life_table(rows), film.step(self.frame)
            runs = film.runs(step, int(state == "off"), ensemble == "sce", np.arange(table.age.size) + 1)
            with np.errstate(invalid="ignore"):
                hazard = np.nan_to_num(np.exp(runs.ends - runs.reaches))
            expected = table.exposure * hazard
            if expected.sum() >= 5:
                residuals.append(pooled_residuals(table.flips, expected, expected * (1 - hazard)))
        return Goodness.of(np.concatenate([[], *residuals]), fitted)


def noticed_frame(dwells: Dwells) -> float | None:
    frame = common_frame(dwells.duration)
    if frame is None:
        return None
    shortest = min(np.median(dwells.duration[dwells.on == on]) for on in np.unique(dwells.on)) / frame
    # A zero shows that the times were rounded, and not counted. On a coarse lattice it is left to be refused.
    return frame if shortest <= (_FINEST if dwells.duration.all() else 30) else None


@dataclass(frozen=True, eq=False)
class _Stretches:
    seen: Integers
    frames: Integers
    opens: Integers


@dataclass(frozen=True, eq=False)
class Tracks:
    """The frames in which each cell was seen. ``since`` counts frames from its last, and is 0 at first.

    The likelihood is that of each whole track given its first state, so it has the correlations within a
    cell.
    """

    on: Integers
    since: Integers
    frame: float
    kind = "dwells"

    @classmethod
    def of(cls, table: Any, frame: float | None) -> "Tracks":
        columns = Columns("tracks", table, ("cell", "time", "state"))
        on, time = (
            columns.coded("state", {**STATES, "": GAP, "nan": GAP}),
            columns.numbers("time", signed=True),
        )
        cell = columns.labels("cell")
        order = np.lexsort((time, cell))
        gaps = np.where(np.diff(cell[order], prepend=-1) == 0, np.diff(time[order], prepend=0), np.nan)

        def require(valid: np.ndarray, expected: str) -> None:
            columns.require("time", valid[np.argsort(order)], expected)

        require(gaps != 0, "given once for each cell")
        between = gaps[~np.isnan(gaps)]
        if not between.size:
            raise ValueError("tracks: no cell has more than one frame")
        if frame is None:
            shortest = between[between < 1.4 * np.quantile(between, 0.05)]
            frame = float(f"{shortest.mean():.10g}")
        frames = np.nan_to_num(gaps / frame)
        whole = np.rint(frames)
        fits = (np.abs(frames - whole) <= JITTER) & ((whole > 0) | np.isnan(gaps)) & (whole <= MOST_FRAMES)
        require(
            fits,
            f"a whole number of frames of {frame:g} after the cell's last (give the frame if it is another)",
        )

        seen = on[order] != GAP
        number, cell = np.cumsum(whole).astype(np.int64)[seen], cell[order][seen]
        since = np.where(np.diff(cell, prepend=-1) == 0, np.diff(number, prepend=0), 0)
        if not since.any():
            raise ValueError("tracks: no cell has a state in more than one frame")
        return cls(on[order][seen], since, frame)

    @cached_property
    def _firsts(self) -> Integers:
        """Where each unbroken run of one state begins."""
        return np.flatnonzero((self.since != 1) | (np.diff(self.on, prepend=-1) != 0))

    @cached_property
    def runs(self) -> FramedDwells:
        """The dwells in the tracks. A gap censors the one before it, and hides the start of the next."""
        firsts = self._firsts
        from_flip = (self.since[firsts] == 1) * 1
        lengths = np.diff(firsts, append=self.on.size).astype(float)
        return FramedDwells(
            Dwells(self.on[firsts], lengths, 1 - np.append(from_flip[1:], 0), from_flip), self.frame
        )

    @property
    def times(self) -> Floats:
        return self.runs.times

    @cached_property
    def _stretches(self) -> _Stretches:
        runs, since = self.runs.dwells, self.since[self._firsts]
        gaps = np.flatnonzero(since > 1)
        return _Stretches(
            seen=np.insert(1 - runs.on, gaps, GAP),
            frames=np.insert(runs.duration.astype(np.int64), gaps, since[gaps] - 1),
            opens=np.insert((since == 0) * 1, gaps, 0),
        )

    def log_likelihood(self, rates: Rates) -> float:
        if (film := filmed(rates)) is None:
            return -math.inf
        parts = self._stretches
        return film.log_chance_of_tracks(film.step(self.frame), parts.seen, parts.frames, parts.opens)

    def resample(self, rates: Rates, rng: np.random.Generator) -> "Tracks":
        """The same frames and first states. A Poissonian switch forgets its state at random moments."""
        from_on, from_off = _poissonian_flips(rates, self.since.astype(float) * self.frame)
        u = rng.random(self.on.size)
        drawn = np.where(self.since == 0, self.on, u < from_off)
        forgets = (self.since == 0) | (u < from_on + from_off)
        return replace(self, on=drawn[np.maximum.accumulate(np.where(forgets, np.arange(u.size), 0))])

    def goodness(self, rates: Rates, fitted: int) -> Goodness:
        return self.runs.goodness(rates, fitted)
