"""The test for orientational control: a likelihood ratio against ``k3_on = k3_off = 0``.

The null lies on the boundary, and there k1 and k2 may have no effect at all, so the ratio is not chi-squared.
It is calibrated by parametric bootstrap, stopped early once it is clearly not significant (Besag and
Clifford, Biometrika 78, 301, 1991).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._rates import Rates
from .likelihood import Counts
from .search import Optimum, Problem

_ENOUGH_EXCEEDANCES = 10
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class ControlTest:
    """``statistic`` is twice the log likelihood ratio; ``replicates`` are its values under the null."""

    statistic: float
    p_value: float
    replicates: tuple[float, ...]


def require_testable(fixed: dict[str, float]) -> None:
    if fixed.get("k3_on") or fixed.get("k3_off") or {"k3_on", "k3_off"} <= fixed.keys():
        raise ValueError("the test against k3 = 0 needs k3_on or k3_off to be free, and any other fixed at 0")


def _ratio(problem: Problem, seed: int) -> tuple[float, Optimum]:
    null = problem.fixing(k3_on=0.0, k3_off=0.0)
    if not any(isinstance(part, Counts) for part in problem.data):
        null = null.fixing(k1=1.0, k2=1.0)  # R1 is neither seen nor felt
    plain = null.optima(2, seed, _TOLERANCE / 10)[0]
    controlled = problem.optima(3, seed, _TOLERANCE)[0]
    return max(0.0, 2 * (controlled.log_likelihood - plain.log_likelihood)), plain


def control_test(
    problem: Problem, most: int, seed: int, progress: Callable[[str, float], None]
) -> ControlTest:
    # The data get exactly the search that each replicate gets: a better one would bias the test.
    statistic, plain = _ratio(problem, seed)
    null: Rates = plain.rates
    rng = np.random.default_rng(seed)
    replicates: list[float] = []
    exceeded = 0
    while len(replicates) < most:
        progress("bootstrap", len(replicates) / most)
        simulated = replace(problem, data=[part.resample(null, rng) for part in problem.data])
        replicates.append(_ratio(simulated, seed)[0])
        exceeded += replicates[-1] >= statistic - 10 * _TOLERANCE
        if exceeded == _ENOUGH_EXCEEDANCES:
            return ControlTest(statistic, exceeded / len(replicates), tuple(replicates))
    return ControlTest(statistic, (exceeded + 1) / (most + 1), tuple(replicates))
