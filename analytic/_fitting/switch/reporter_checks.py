"""Signals that are not those of a switch with a simple reporter.

Two overlapping levels fit almost any wandering signal. So the switch must do better than a rival with one
level, in which each frame is predicted from running means of those before it. The rival may be skewed, by a
Box-Cox transformation, and may have heavy tails.
"""

import math

import numpy as np
from scipy import special, stats

from ..._rates import Floats
from .data import Doubt
from .lineages import ROOT, Lineages

# The share of each running mean that is kept from one frame to the next.
_MEMORIES = (0.0, 0.5, 0.8, 0.95, 1.0)
_POWERS = (0.5, 0.0)
_TAIL_DF = 5
# Those of a Poissonian switch and its reporter.
_SWITCH_PARAMETERS = 6
_MARGIN = 3.0
_FEWEST_DIVISIONS = 5
_LAGGING = 4.0


def _predicted(film: Lineages, y: Floats) -> float:
    """The rival's log-likelihood, less its number of parameters.

    A track's first frames have fits of their own.
    """
    seen = np.isfinite(y)
    totals = ((film.accumulated(kept, np.nan_to_num(y)), film.accumulated(kept, seen)) for kept in _MEMORIES)
    means = [np.where(count > 0, total / np.maximum(count, 1e-300), np.nanmean(y)) for total, count in totals]
    guides = np.column_stack([np.ones(y.size), *means])[film.previous]
    depth = film.accumulated(1.0, film.previous != ROOT).clip(max=3)
    by_tail = np.zeros(2)
    for rows in (film.counted & (depth == own) for own in (1, 2, 3)):
        if rows.sum() < 3 * guides.shape[1]:
            misses, used = y[rows] - guides[rows, 1], 0
            scale = float(np.std((y - guides[:, 1])[film.counted]))
        else:
            weights, _, rank, _ = np.linalg.lstsq(guides[rows], y[rows], rcond=1e-9)
            misses, used = y[rows] - guides[rows] @ weights, int(rank) + 1
            scale = float(misses.std())
        scale, narrower = max(scale, 1e-12), math.sqrt(1 - 2 / _TAIL_DF)
        by_tail[0] += stats.norm.logpdf(misses, scale=scale).sum() - used
        by_tail[1] += stats.t.logpdf(misses, _TAIL_DF, scale=scale * narrower).sum() - used
    return float(by_tail.max())


def _one_level(film: Lineages) -> float:
    y, spread = film.value, float(np.nanstd(film.value))
    found = [_predicted(film, (y - np.nanmean(y)) / spread) - film.counted.sum() * math.log(spread)]
    if np.nanmin(y) > 0:
        middle = float(np.nanmedian(y))
        for power in _POWERS:
            stretch = ((power - 1) * np.log(y[film.counted] / middle) - math.log(middle)).sum()
            found.append(_predicted(film, special.boxcox(y / middle, power)) + stretch)
    return max(found)


def one_state(film: Lineages, log_likelihood: float) -> Doubt | None:
    if log_likelihood - _SWITCH_PARAMETERS > _one_level(film) + _MARGIN:
        return None
    return Doubt(
        "two states are not seen",
        "two states are not seen in this signal. One level with noise that wanders fits it about as well as "
        "this switch, or better, so it gives no stays and no fraction on. It may have no switch in it, or "
        "more than two levels, as two copies of the locus do.",
    )


def halving(film: Lineages) -> Doubt | None:
    """Sudden falls to about half, which rises do not match, and which the next frame does not continue."""
    y, steps = film.value, np.flatnonzero(film.counted & np.isfinite(film.value[film.previous]))
    before = y[film.previous[steps]]
    if steps.size < 4 * _FEWEST_DIVISIONS:
        return None
    change = y[steps] - before
    typical = 1.48 * float(np.median(np.abs(change - np.median(change))))
    is_large = (np.abs(change) > 4 * typical) & (
        np.abs(change) > 0.25 * np.minimum(np.abs(before), np.abs(y[steps]))
    )
    falls = is_large & (change < 0) & (before > 0)
    if falls.sum() < max(_FEWEST_DIVISIONS, 3 * (is_large & (change > 0)).sum()):
        return None
    onward = change[np.isin(film.previous[steps], steps[falls])]
    carries_on = onward.size and np.median(onward) < 0.15 * np.median(change[falls])
    if carries_on or not 0.35 < np.median(y[steps][falls] / before[falls]) < 0.7:
        return None
    return Doubt(
        "the signal halves at division",
        f"the signal falls to about half in one frame {falls.sum():,} times, as a cell's total does when it "
        "divides. The fit takes those falls for flips. Divide the signal by the cell's size, or export the "
        "mean intensity.",
    )


def maturation(lag: float) -> Doubt | None:
    """``lag`` is a z for the signal bending slowly into each flip."""
    if lag < _LAGGING:
        return None
    return Doubt(
        "the reporter matures slowly",
        "the signal bends slowly into each flip, as that of a reporter that takes time to mature does. The "
        "fit does not allow for that. It makes reporter_decay too low and hides short stays, which can look "
        "like control.",
        fatal=False,
    )
