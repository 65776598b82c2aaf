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
# The number of parameters of a Poissonian switch and its reporter.
_SWITCH_PARAMETERS = 6
# The switch must beat the rival's log-likelihood by this.
_MARGIN = 3.0
# Fewer falls could be specks of dust.
_FEWEST_DIVISIONS = 5
# A sudden change is this many standard deviations of the usual ones, and this share of the signal.
_SUDDEN_DEVIATIONS = 4
_SUDDEN_SHARE = 0.25
# The standard deviation of a normal distribution, over its median absolute deviation.
_SD_PER_MAD = 1.48
# Falls at divisions outnumber sudden rises at least this many times.
_FALLS_PER_RISE = 3
# A fall that goes on by this share in the next frame is the reporter's decay.
_CARRIED_ON = 0.15
# The share of the signal that a daughter may keep.
_LEAST_KEPT = 0.35
_MOST_KEPT = 0.7
# The z from which a reporter is said to mature slowly.
_LAGGING = 4.0


def _running_mean(film: Lineages, y: Floats, kept: float) -> Floats:
    """It is the mean of all the frames until a track has a value."""
    total = film.accumulated(kept, np.nan_to_num(y))
    count = film.accumulated(kept, np.isfinite(y))
    return np.where(count > 0, total / np.maximum(count, 1e-300), np.nanmean(y))


def _rival_score(film: Lineages, y: Floats) -> float:
    """The rival's log-likelihood for the signal ``y``, less its number of parameters.

    A track's first frames have fits of their own.
    """
    means = [_running_mean(film, y, kept) for kept in _MEMORIES]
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
    standardised = (y - np.nanmean(y)) / spread
    scores = [_rival_score(film, standardised) - film.counted.sum() * math.log(spread)]
    if np.nanmin(y) > 0:
        middle = float(np.nanmedian(y))
        for power in _POWERS:
            log_jacobian = ((power - 1) * np.log(y[film.counted] / middle) - math.log(middle)).sum()
            scores.append(_rival_score(film, special.boxcox(y / middle, power)) + log_jacobian)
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
    deviation = _SD_PER_MAD * float(np.median(np.abs(change - np.median(change))))
    level = np.minimum(np.abs(before), np.abs(after))
    is_sudden = np.abs(change) > np.maximum(_SUDDEN_DEVIATIONS * deviation, _SUDDEN_SHARE * level)
    falls = is_sudden & (change < 0) & (before > 0)
    rises = is_sudden & (change > 0)
    if falls.sum() < max(_FEWEST_DIVISIONS, _FALLS_PER_RISE * rises.sum()):
        return 0
    onward = change[np.isin(film.previous[steps], steps[falls])]
    carries_on = onward.size and np.median(onward) < _CARRIED_ON * np.median(change[falls])
    is_to_half = _LEAST_KEPT < np.median(after[falls] / before[falls]) < _MOST_KEPT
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

        def hump(speed: float) -> Floats:
            """It peaks about ``ln 2 / speed`` lifetimes of the reporter after each flip."""
            return film.accumulated(left**speed, flips) - film.accumulated(left ** (2 * speed), flips)

        soon = hump(2.0)
        later = hump(0.4)
        misses = np.nan_to_num(film.value - data.expected_signal(chance_on, values))
        return np.array([misses @ (later / 2 - soon)])

    return not z_scores(lag, signal, rates, values)[0] < _LAGGING
