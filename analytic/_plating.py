"""The fraction on over time among cells picked in one state, which is what a plating assay measures."""

import numpy as np
import scipy

from ._ensembles import ensemble_counts
from ._numerics import chances_on
from ._rates import Floats, Integers, Rates


def chance_on(rates: Rates, started_on: Integers, time: Floats) -> Floats:
    """The probability of being on at ``time``, for a cell picked on or off from the steady state."""
    if rates.k3_on == rates.k3_off == 0:
        total = rates.k4_on + rates.k4_off
        mixed = time * scipy.special.exprel(-total * time)
        return np.where(started_on, 1 - rates.k4_on * mixed, rates.k4_off * mixed)
    starts = {
        code: ensemble_counts(rates, "on" if code else "off", "sse").weights
        for code in np.unique(started_on).tolist()
    }
    times, index = np.unique(time, return_inverse=True)
    size = next(iter(starts.values())).size
    table = np.zeros((2, times.size))
    for j, chance in enumerate(chances_on(rates, size - 1, times)):
        for code, weights in starts.items():
            table[code, j] = weights @ chance[1 - code]
    return np.clip(table[started_on, index], 0, 1)
