"""A Poissonian switch, for which the count does not matter and each phase is a 2 x 2 exponential.

Entries are kept as logarithms of sums of positive terms, so no duration or rate is too large or small.
"""

import math

import numpy as np

from ..._compile import compiled
from ..._rates import Floats
from .phases import Phase


def table_of(phases: list[Phase]) -> Floats:
    return np.array([(p.rates.k4_on, p.rates.k4_off, p.growth_on, p.growth_off) for p in phases])


@compiled
def _exponential(row: Floats, t: float) -> tuple[float, float, float, float]:
    """The logarithms of the descendants: on from on, off from on, on from off, and off from off."""
    to_off, to_on, growth_on, growth_off = row[0], row[1], row[2], row[3]
    on, off = growth_on - to_off, growth_off - to_on
    half = abs((growth_on - growth_off) - (to_off - to_on)) / 2
    root = math.hypot(half, math.sqrt(to_off) * math.sqrt(to_on))
    if root == 0:
        return on * t, on * t + np.log(to_off * t), on * t + np.log(to_on * t), on * t
    # The leading eigenvalue, in a form that does not cancel when flips are fast.
    centre, flips = (growth_on + growth_off) / 2, (to_off + to_on) / 2
    tilt = (growth_on - growth_off) / 2
    leading = (centre + tilt * (tilt - (to_off - to_on)) / (root + flips)) * t
    large = np.log((root + half) / (2 * root))
    small = np.log(to_off) + np.log(to_on) - np.log(2 * root) - np.log(root + half)
    stronger = leading + np.logaddexp(large, small - 2 * root * t)
    weaker = leading + np.logaddexp(small, large - 2 * root * t)
    mixed = leading + np.log(-math.expm1(-2 * root * t) / (2 * root))
    if on < off:
        stronger, weaker = weaker, stronger
    return stronger, mixed + np.log(to_off), mixed + np.log(to_on), weaker


@compiled
def carry_back(table: Floats, durations: Floats, values: Floats) -> Floats:
    """The growth in each phase of each cycle of ``durations``. It changes ``values``, which are logs."""
    growth = np.empty(durations.shape)
    for cycle in range(durations.shape[0]):
        for index in range(table.shape[0] - 1, -1, -1):
            stay_on, turn_off, turn_on, stay_off = _exponential(table[index], durations[cycle, index])
            on = np.logaddexp(stay_on + values[0], turn_off + values[1])
            off = np.logaddexp(turn_on + values[0], stay_off + values[1])
            growth[cycle, index] = max(on, off)
            values[0], values[1] = on - max(on, off), off - max(on, off)
    return growth


def periodic_rate(table: Floats, durations: Floats) -> float:
    columns = np.array([[0.0, -math.inf], [-math.inf, 0.0]])
    for column in columns:
        total = carry_back(table, durations[None], column).sum()
        column += total
    (a, c), (b, d) = columns.tolist()
    top = max(a, d, (b + c) / 2)
    on, off, across = math.exp(a - top), math.exp(d - top), math.exp((b + c) / 2 - top)
    return (top + math.log((on + off) / 2 + math.hypot((on - off) / 2, across))) / float(durations.sum())
