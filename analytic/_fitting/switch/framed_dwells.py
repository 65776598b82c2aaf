"""Dwells that were read off a film, in whole frames, and noticing that they were."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ..._errors import AnalyticError
from ..._inference import Goodness, Values, pooled_residuals
from ..._rates import Floats, Integers, Rates
from ..._switch import FrameChain
from .data import Data
from .dwells import Dwells, LifeTable, stays_label
from .lineages import JITTER, MOST_FRAMES

_LOG_ERROR = 23.0
# The cost grows as the cube of the points. This many allow about 200 catalysed flips in the lifetime of R1.
_MOST_POINTS = 72
# With more frames than this to a dwell, times that happen to be rounded are as good as exact.
_FINEST = 400
_FEWEST_ROWS = 10
# The shortest time is taken to be at most this many frames.
_SHORTEST = 12
_CHANCE = 1e-5


def film_model(rates: Rates, log_error: float = _LOG_ERROR) -> FrameChain | None:
    """None beyond the range that a fit covers."""
    film = FrameChain(rates, log_error)
    return film.prepare() if film.points <= _MOST_POINTS else None


def near_limit(rates: Rates) -> bool:
    return FrameChain(rates, _LOG_ERROR).points > 0.9 * _MOST_POINTS


def _poissonian_flips(rates: Rates, t: Floats | float) -> Floats:
    """The chance of being in the other state after ``t``, from on and from off. A bootstrap needs no more."""
    assert not rates.k3_on and not rates.k3_off
    mixed = t * special.exprel(-(rates.k4_on + rates.k4_off) * t)
    return np.array([rates.k4_on * mixed, rates.k4_off * mixed])


@dataclass(frozen=True, eq=False)
class FramedDwells(Data):
    """Runs of frames, taken as independent. The durations of ``dwells`` count frames."""

    dwells: Dwells
    frame: float
    kind = "dwells"
    causes = "miscalled frames (fit the tracks instead), or a reporter that lags"
    assumed = Dwells.assumed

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
        if (film := film_model(rates)) is None:
            return -math.inf
        step, total = film.step(self.frame), 0.0
        for (state, ensemble), tally in self.dwells.tallies.items():
            runs = film.runs(step, int(state == "off"), ensemble == "sce", tally.times.astype(np.int64))
            total += float(tally.flips @ runs.ends[tally.ended] + tally.cuts @ runs.reaches[tally.cut])
        return float(total)

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "FramedDwells":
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

    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        film, residuals = FrameChain(rates, _LOG_ERROR).prepare(), {}
        for (state, ensemble), rows in self.dwells.groups.items():
            table, step = self.life_table(rows), film.step(self.frame)
            runs = film.runs(step, int(state == "off"), ensemble == "sce", np.arange(table.age.size) + 1)
            with np.errstate(invalid="ignore"):
                hazard = np.nan_to_num(np.exp(runs.ends - runs.reaches))
            expected = table.exposure * hazard
            if expected.sum() >= 5:
                variance = expected * (1 - hazard)
                residuals[stays_label(state, ensemble)] = pooled_residuals(table.flips, expected, variance)
        return Goodness.of(residuals, fitted)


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
    frame = common_frame(dwells.duration)
    if frame is None:
        return None
    shortest = min(np.median(dwells.duration[dwells.on == on]) for on in np.unique(dwells.on)) / frame
    # A zero shows that the times were rounded, and not counted. On a coarse lattice it is left to be refused.
    return frame if shortest <= (_FINEST if dwells.duration.all() else 30) else None
