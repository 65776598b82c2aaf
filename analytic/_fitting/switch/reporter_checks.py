"""Signals that are not those of a switch with a simple reporter.

Two overlapping levels fit almost any wandering signal. So the switch must do better than a rival with one
level, in which each frame is predicted from running means of those before it. The rival may be skewed, by a
Box-Cox transformation, and may have heavy tails.
"""

import math

import numpy as np
from scipy import special, stats

from ..._inference import Values
from ..._rates import Floats, Rates
from .data import z_scores
from .fluorescence import Fluorescence
from .lineages import ROOT, Lineages

# The share of each running mean that is kept from one frame to the next.
_MEMORIES = (0.0, 0.5, 0.8, 0.95, 1.0)
# Of the Box-Cox transformations that are tried: the square root and the logarithm.
_POWERS = (0.5, 0.0)
# Heavy tails are those of Student's t with these degrees of freedom.
_TAIL_DF = 5
_TAIL_SCALE = math.sqrt(1 - 2 / _TAIL_DF)  # which gives it a variance of 1
# Those of a Poissonian switch and its reporter.
_SWITCH_PARAMETERS = 6
# The switch must beat the rival's log-likelihood by this.
_MARGIN = 3.0
# Fewer falls could be specks of dust.
_FEWEST_DIVISIONS = 5
# The z from which a reporter is said to mature slowly.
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
    normal = heavy_tailed = 0.0
    for frames_before in (1, 2, 3):
        rows = film.counted & (depth == frames_before)
        if rows.sum() < 3 * guides.shape[1]:
            # Too few for a regression, so each frame is predicted by the one before.
            misses = y[rows] - guides[rows, 1]
            used = 0
            scale = float(np.std((y - guides[:, 1])[film.counted]))
        else:
            weights, _, rank, _ = np.linalg.lstsq(guides[rows], y[rows], rcond=1e-9)
            misses = y[rows] - guides[rows] @ weights
            used = int(rank) + 1
            scale = float(misses.std())
        scale = max(scale, 1e-12)
        normal += stats.norm.logpdf(misses, scale=scale).sum() - used
        heavy_tailed += stats.t.logpdf(misses, _TAIL_DF, scale=scale * _TAIL_SCALE).sum() - used
    return float(np.maximum(normal, heavy_tailed))


def _one_level(film: Lineages) -> float:
    """The best of the rivals, with and without a transformation."""
    y = film.value
    spread = float(np.nanstd(film.value))
    scores = [_predicted(film, (y - np.nanmean(y)) / spread) - film.counted.sum() * math.log(spread)]
    if np.nanmin(y) > 0:
        middle = float(np.nanmedian(y))
        for power in _POWERS:
            stretch = ((power - 1) * np.log(y[film.counted] / middle) - math.log(middle)).sum()
            scores.append(_predicted(film, special.boxcox(y / middle, power)) + stretch)
    return max(scores)


def shows_two_states(signal: Fluorescence, rates: Rates, values: Values) -> bool:
    return signal.log_likelihood(rates, values) - _SWITCH_PARAMETERS > _one_level(signal.film) + _MARGIN


def halvings(film: Lineages) -> int:
    """The number of sudden falls, if they look like divisions, and otherwise 0.

    They must be to about half, rises must not match them, and the next frame must not continue them.
    """
    steps = np.flatnonzero(film.counted & np.isfinite(film.value[film.previous]))
    if steps.size < 4 * _FEWEST_DIVISIONS:
        return 0
    before = film.value[film.previous[steps]]
    after = film.value[steps]
    change = after - before
    # The standard deviation, from the median absolute deviation.
    typical = 1.48 * float(np.median(np.abs(change - np.median(change))))
    is_large = np.abs(change) > np.maximum(4 * typical, 0.25 * np.minimum(np.abs(before), np.abs(after)))
    falls = is_large & (change < 0) & (before > 0)
    rises = is_large & (change > 0)
    if falls.sum() < max(_FEWEST_DIVISIONS, 3 * rises.sum()):
        return 0
    onward = change[np.isin(film.previous[steps], steps[falls])]
    carries_on = onward.size and np.median(onward) < 0.15 * np.median(change[falls])
    is_to_half = 0.35 < np.median(after[falls] / before[falls]) < 0.7
    return int(falls.sum()) if is_to_half and not carries_on else 0


def matures_slowly(signal: Fluorescence, rates: Rates, values: Values) -> bool:
    """Whether the signal trails the fitted one soon after each flip, and then overtakes it.

    The rates must be those of a Poissonian switch.
    """
    left = math.exp(-values["reporter_decay"] * signal.frame)

    def lag(data: Fluorescence) -> Floats:
        film = data.film
        chance_on = data.smoothed_chance_on(rates, values)
        flips = (chance_on - chance_on[film.previous]) * film.counted
        # Each is a hump that peaks about ln 2 / speed lifetimes of the reporter after a flip.
        soon, later = (
            film.accumulated(left**speed, flips) - film.accumulated(left ** (2 * speed), flips)
            for speed in (2.0, 0.4)
        )
        misses = np.nan_to_num(film.value - data.expected_signal(chance_on, values))
        return np.array([misses @ (later / 2 - soon)])

    return not z_scores(lag, signal, rates, values)[0] < _LAGGING
