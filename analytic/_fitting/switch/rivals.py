"""Tests for what can look like control in a film and is not.

Cells that follow an inducer have peaked stays because they all flip at about one clock time. Each frame
changes the fitted model's chance that its cell is on. If the model is right, those surprises have a mean of 0
and are independent between cells. So they are summed over cells in bins of clock time, of every width, and
compared with the sums after each track is rotated in time by a random amount.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._inference import Values
from ..._rates import Floats, Rates
from ..._steady import steady_state
from .data import Data, Doubt
from .lineages import Lineages

SYNCHRONY_LEVEL = 0.01
FEWEST_CELLS = 4
_ROTATIONS, _SIMULATIONS = 199, 30
# These tests give the same result whatever the fit's seed.
_SEED = 0

Kind = TypeVar("Kind", bound=Data)


def mean_stays(rates: Rates) -> dict[str, float]:
    """Each is the share of time in that state, over the rate of flips. All are NaN if the switch sticks."""
    flips = 0.0
    if (rates.k4_on or (rates.k3_on and rates.k2)) and (rates.k4_off or rates.k3_off):
        steady = steady_state(rates)
        on, off = float(steady.p_on.sum()), float(steady.p_off.sum())
        flips = rates.k4_on * on + rates.k3_on * float(steady.p_on @ np.arange(steady.p_on.size))
    if not flips > 0:
        return dict.fromkeys(("mean_on", "mean_off", "fraction_on"), math.nan)
    return {"mean_on": on / flips, "mean_off": off / flips, "fraction_on": on}


def constant_like(rates: Rates) -> Rates | None:
    """Constant rates that give the same mean stays."""
    stays = mean_stays(rates)
    if not stays["mean_on"] > 0 < stays["mean_off"]:
        return None
    return Rates(1.0, 1.0, 0.0, 0.0, 1 / stays["mean_on"], 1 / stays["mean_off"])


def excess(statistic: Callable[[Kind], Floats], data: Kind, rates: Rates, values: Values) -> Floats:
    """The standard deviations by which a statistic exceeds its values for a simulated Poissonian switch."""
    rng = np.random.default_rng(_SEED)
    simulated = np.array([statistic(data.resample(rates, values, rng)) for _ in range(_SIMULATIONS)])
    spread = simulated.std(axis=0, ddof=1)
    return (statistic(data) - simulated.mean(axis=0)) / np.where(spread > 0, spread, np.inf)


def _bunching(bins: np.ndarray, surprise: Floats, variance: Floats, size: int) -> list[float]:
    """For each width of bin, the sum of squared z for cells that were off, for those on, and for all."""
    sums, variances = (np.bincount(bins, own, 2 * size).reshape(2, size) for own in (surprise, variance))
    sums, variances = (np.vstack([own, own.sum(axis=0)]) for own in (sums, variances))
    found, floor = [], np.abs(surprise).max() ** 2 + 1e-12
    while sums.shape[1] > 1:
        # With the floor, a lone flip in a bin of few cells is no great surprise.
        found += (sums**2 / (variances + floor)).sum(axis=1).tolist()
        sums, variances = (own[:, ::2] + own[:, 1::2] for own in (sums, variances))
    return found


def synchrony(film: Lineages, before: Floats, after: Floats) -> float:
    """The p-value, from the chance of being on in each frame ``before`` and ``after`` it is seen."""
    seen = film.counted & np.isfinite(before + after)
    ticks, clock = np.unique(film.clock[seen], return_inverse=True)
    if ticks.size < 2 or seen.sum() < FEWEST_CELLS * ticks.size:
        return math.nan
    size, was_on, surprise = 2 ** math.ceil(math.log2(ticks.size)), before[seen] > 0.5, (after - before)[seen]
    mean_square = np.bincount(was_on, surprise**2, 2) / np.maximum(np.bincount(was_on, minlength=2), 1)
    _, first, track, lengths = np.unique(
        np.cumsum(~film.continues)[seen], return_index=True, return_inverse=True, return_counts=True
    )
    start, length, rng = first[track], lengths[track], np.random.default_rng(_SEED)
    age, variance = np.arange(track.size) - start, mean_square[was_on.astype(int)]
    turns = (rng.integers(lengths) * (rotation > 0) for rotation in range(_ROTATIONS + 1))
    rotated = (np.take(clock, (start + (age + turn[track]) % length).astype(int)) for turn in turns)
    scores = np.array([_bunching(own + size * was_on, surprise, variance, size) for own in rotated])
    # The data are scaled as one more rotation, which keeps the test exact.
    worst = ((scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-9)).max(axis=1)
    return float((worst >= worst[0]).mean())


def flipping_together(p_value: float) -> Doubt:
    return Doubt(
        "cells flip together",
        f"the cells flip together in clock time (p = {p_value:.2g}), as they do when they follow an inducer "
        "or a change of conditions. That is not a free switch, so these data give "
        "neither its rates nor a test of control. If the cells were treated or sorted at one time, fit only "
        "the frames well after it. If the signal bleaches, correct it first.",
    )
