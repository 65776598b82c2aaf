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
_ACCURACY, _NARROWEST = 1e-7, 1e-12
_PARTS = 8
_LATEST = 1e290


def _divided(begin: float, end: float) -> Floats:
    """A step from time 0 is divided in the logarithm, since a small level can be reached very early."""
    return np.linspace(begin, end, _PARTS + 1)[1:-1] if begin else end / 4.0 ** np.arange(1, _PARTS)


def times_reaching(levels: Floats, solve: Callable[[Floats], Floats], scale: float, stretch: float) -> Floats:
    """``solve`` gives a row of values and a row of slopes at rising times.

    ``scale`` is a time to try first, which is multiplied by ``stretch`` until it is late enough.
    """
    table, times = np.empty((3, 0)), np.array([0.0, scale])
    while True:
        table = np.hstack([table, np.vstack([times, solve(times)])])
        table = table[:, np.argsort(table[0], kind="stable")]
        t, value, slope = table[0], np.maximum.accumulate(table[1]), table[2]
        if value[-1] < levels.max():
            if t[-1] > _LATEST:
                raise AnalyticError("that probability is not reached at any time that can be followed")
            times = stretch * t[-1:]
            continue
        after = np.searchsorted(value, levels)
        before = np.maximum(after - 1, 0)
        step, rise = t[after] - t[before], value[after] - value[before]
        is_smooth = np.abs(rise - step * (slope[before] + slope[after]) / 2) <= _ACCURACY * np.abs(levels)
        rough = np.unique(after[~is_smooth & (step > _NARROWEST * t[after]) & (t[after] > 1 / _LATEST)])
        if not rough.size:
            break
        times = np.unique([_divided(t[k - 1], t[k]) for k in rough])
    with np.errstate(invalid="ignore", divide="ignore"):
        share, early = (levels - value[before]) / rise, slope[before] / (slope[before] + slope[after])
        place = share / (early + np.sqrt(early**2 + (1 - 2 * early) * share))
    return np.where(is_smooth & np.isfinite(place), t[before] + step * place, t[after])
