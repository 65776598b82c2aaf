"""Dwells that were read off a film, in whole frames."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from .._frames import Filmed
from .._rates import Floats, Integers, Rates
from .dwells import Dwells
from .frame_interval import JITTER, common_frame
from .goodness import Goodness, LifeTable, pooled_residuals
from .instrument import Held, Setting
from .lineages import MOST_FRAMES

_LOG_ERROR = 23.0
# The cost grows as the cube of the points. This many allow about 200 catalysed flips in the lifetime of R1.
_MOST_POINTS = 72
# With more frames than this to a dwell, times that happen to be rounded are as good as exact.
_FINEST = 400


def filmed(rates: Rates, log_error: float = _LOG_ERROR) -> Filmed | None:
    """None beyond the range that a fit covers."""
    film = Filmed(rates, log_error)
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
    def settings(self) -> dict[str, Setting]:
        return {}

    @property
    def times(self) -> Floats:
        return self.dwells.duration * self.frame

    def log_likelihood(self, rates: Rates, held: Held) -> float:
        if (film := filmed(rates)) is None:
            return -math.inf
        step, total = film.step(self.frame), 0.0
        for (state, ensemble), tally in self.dwells.tallies.items():
            runs = film.runs(step, int(state == "off"), ensemble == "sce", tally.times.astype(np.int64))
            total += float(tally.flips @ runs.ends[tally.ended] + tally.cuts @ runs.reaches[tally.cut])
        return float(total)

    def resample(self, rates: Rates, held: Held, rng: np.random.Generator) -> "FramedDwells":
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

    def goodness(self, rates: Rates, held: Held, fitted: int) -> Goodness:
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
