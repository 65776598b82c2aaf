"""The times at which a rising function reaches some levels, where one pass through time gives many values.

A table of the function and its slope is made finer around each level, until the trapezoid rule on the slopes
gives the rise over that step. The slope is then taken as linear within it. A jump never passes this test, so
its step shrinks until the time of the jump is known. The table's size hardly depends on the number of levels.
"""

from collections.abc import Callable

import numpy as np

from ..._errors import AnalyticError
from ..._rates import Floats

# A step is fine enough if the rule is off by this share of the level, or if it is this share of its time.
_ACCURACY = 1e-7
_NARROWEST = 1e-12
_PARTS = 8
_LATEST = 1e290


def _divided(begin: float, end: float) -> Floats:
    """A step from time 0 is divided in the logarithm, since a small level can be reached very early."""
    return np.linspace(begin, end, _PARTS + 1)[1:-1] if begin else end / 4.0 ** np.arange(1, _PARTS)


def times_reaching(levels: Floats, solve: Callable[[Floats], Floats], scale: float, stretch: float) -> Floats:
    """``solve`` gives a row of values and a row of slopes at rising times.

    ``scale`` is a time to try first, which is multiplied by ``stretch`` until it is late enough.
    """
    table = np.empty((3, 0))
    new_times = np.array([0.0, scale])
    while new_times.size:
        table = np.hstack([table, np.vstack([new_times, solve(new_times)])])
        table = table[:, np.argsort(table[0], kind="stable")]
        times, values, slopes = table
        values = np.maximum.accumulate(values)
        if values[-1] < levels.max():
            if times[-1] > _LATEST:
                raise AnalyticError("that probability is not reached at any time that can be followed")
            new_times = stretch * times[-1:]
            continue
        after = np.searchsorted(values, levels)
        before = np.maximum(after - 1, 0)
        step = times[after] - times[before]
        rise = values[after] - values[before]
        is_smooth = np.abs(rise - step * (slopes[before] + slopes[after]) / 2) <= _ACCURACY * np.abs(levels)
        can_be_divided = (step > _NARROWEST * times[after]) & (times[after] > 1 / _LATEST)
        new_times = np.unique(
            [_divided(times[k - 1], times[k]) for k in np.unique(after[~is_smooth & can_be_divided])]
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        share_of_rise = (levels - values[before]) / rise
        early_slope = slopes[before] / (slopes[before] + slopes[after])
        share_of_step = share_of_rise / (
            early_slope + np.sqrt(early_slope**2 + (1 - 2 * early_slope) * share_of_rise)
        )
    return np.where(
        is_smooth & np.isfinite(share_of_step), times[before] + step * share_of_step, times[after]
    )
