"""The distribution that one whole cell cycle leaves as it is, and its mean over ages.

A slow process, such as a rare flip, would need thousands of cycles. So after each round of a few, the limit
is extrapolated from the changes so far, and they go on from there. This is reduced rank extrapolation (A.
Sidi, Vector Extrapolation Methods with Applications, 2017).
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._errors import Unsolvable
from ..._rates import Floats
from ..mixtures import age_nodes
from ..network import Age, Cycle

Mean = TypeVar("Mean")

CYCLES_IN_A_ROUND = 10
_MOST_ROUNDS = 100
# An error that has stopped falling is accepted up to this multiple of the tolerance.
LENIENCY = 1000
_MOST_PANELS = 512


def fixed_point(
    one_round: Callable[[Floats], Floats], x: Floats, tolerance: float, weights: Floats | float = 1.0
) -> tuple[Floats, float]:
    """With an estimate of its weighted error. ``one_round`` gives a vector and its images, as rows."""
    error = math.inf
    for _ in range(_MOST_ROUNDS):
        images = one_round(x)
        changes = np.diff(images, axis=0) * weights
        shares = np.linalg.lstsq((changes[:-1] - changes[-1]).T, -changes[-1], rcond=1e-11)[0]
        x = images[-1] + shares @ (images[1:-1] - images[-1])
        earlier_error = error
        error = float(np.abs((x - images[0]) * weights).sum())
        if error <= tolerance or earlier_error / 2 < error < LENIENCY * tolerance:
            return x, error
    if error < LENIENCY * tolerance:
        return x, error
    raise Unsolvable(
        f"the distribution is still changing after {_MOST_ROUNDS * CYCLES_IN_A_ROUND:,} divisions"
    )


def mean_over_ages(
    cycle: Cycle,
    age: Age,
    edges: Floats,
    mean_of: Callable[[Floats, Floats], Mean],
    distance: Callable[[Mean, Mean], float],
    tolerance: float,
) -> tuple[Mean, float]:
    """With an estimate of its error. ``mean_of`` takes rising ages, and the share of the cells at each.

    The ``edges`` are the ages of the cycle's events, from one division to the next. An event at the very age
    that is asked for has happened, unless that is the next division.
    """
    if not isinstance(age, str):
        just_after = edges[np.abs(edges - age) <= cycle.rounding].max(initial=age)
        return mean_of(np.array([just_after]), np.ones(1)), 0.0
    growth_rate = math.log(2) / cycle.period if age == "population" else 0.0
    panels = 2
    mean = mean_of(*age_nodes(edges, growth_rate, panels))
    change = math.inf
    while change > tolerance and panels < _MOST_PANELS:
        panels *= 2
        rough = mean
        mean = mean_of(*age_nodes(edges, growth_rate, panels))
        change = distance(rough, mean)
    return mean, change
