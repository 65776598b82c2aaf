"""Telling a histogram from a list with one count for each cell."""

import math

import numpy as np
import pandas as pd

from analytic._internal import Floats

_FEWEST_BINS = 5
# A longer list that never rises has been sorted: the noise in a histogram would break its order.
_MOST_FALLING_BINS = 30
# The last bins of a histogram are below this share of the highest.
_TAIL = 0.2


def are_bins(values: Floats) -> bool:
    """Whether they rise, mostly in steps of one."""
    if values.size < _FEWEST_BINS or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    return bool((steps > 0).all() and (steps == 1).mean() > 0.6)


def _smoothness(values: Floats) -> float:
    """The correlation of each value's rank with the next one's, from von Neumann's ratio."""
    ranks = pd.Series(values).rank().to_numpy()
    return float(1 - np.mean(np.diff(ranks) ** 2) / (2 * np.var(ranks, ddof=1)))


def are_heights(values: Floats) -> bool:
    """Whether they look like the heights of a histogram, which change smoothly and end in a thin tail.

    The counts of cells come in no order, or else are sorted.
    """
    if values.size < _FEWEST_BINS or not np.isfinite(values).all():
        return False
    if (values < 0).any() or (values % 1).any():
        return False
    tail = values[-math.ceil(values.size / 10) :]
    if tail.mean() >= _TAIL * values.max():
        return False
    if values.size > _MOST_FALLING_BINS and (np.diff(values) <= 0).all():
        return False
    # For values in no order, the smoothness is 0 with a standard error of 1 / sqrt(size).
    least = np.clip(3.5 / math.sqrt(values.size), 0.4, 0.6)
    return bool(_smoothness(values) > least)
