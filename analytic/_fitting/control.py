"""The test for orientational control: a likelihood ratio against ``k3_on = k3_off = 0``.

The null lies on the boundary, and there k1 and k2 may have no effect at all, so the ratio is not chi-squared.
It is calibrated by parametric bootstrap, stopped early once it is clearly not significant (Besag and
Clifford, Biometrika 78, 301, 1991).

Replicates copy the design of the data, and draw censoring times from their Kaplan-Meier estimate. Those of
plating are beta-binomial, with the estimated excess. The bootstrap stops once ten reach the observed ratio.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._rates import Rates
from .datasets import dwell_rows, timed_part
from .likelihood import Counts, Data
from .search import Problem

_ENOUGH_EXCEEDANCES = 10
_TOLERANCE = 1e-3
# One-sided at 5%, shared between the two states.
_SIGNIFICANT = 1.96


@dataclass(frozen=True)
class ControlTest:
    """``statistic`` is twice the log likelihood ratio; ``replicates`` are its values under the null.

    ``shape`` says whether the dwells of some state are significantly more "regular" than exponential ones,
    more "variable", "both" or "neither". It is empty without dwells.
    """

    statistic: float
    p_value: float
    replicates: tuple[float, ...]
    shape: str = ""

    def __repr__(self) -> str:
        return (
            f"ControlTest(statistic={self.statistic:.4g}, p_value={self.p_value:.3g}, "
            f"{len(self.replicates)} replicates, shape={self.shape!r})"
        )


def require_testable(fixed: dict[str, float]) -> None:
    if fixed.get("k3_on") or fixed.get("k3_off") or {"k3_on", "k3_off"} <= fixed.keys():
        raise ValueError("the test against k3 = 0 needs k3_on or k3_off to be free, and any other fixed at 0")


@dataclass(frozen=True, eq=False)
class _Ratio:
    """With the best ``null`` rates, and the ``data`` with the spread that the best of all rates leave."""

    statistic: float
    null: Rates
    data: list[Data]


def _ratio(problem: Problem, seed: int) -> _Ratio:
    problem, controlled = problem.settled(problem.optima(3, seed, _TOLERANCE)[0], 0.95, _TOLERANCE)
    null = problem.fixing(k3_on=0.0, k3_off=0.0)
    if not any(isinstance(part, Counts) for part in problem.data):
        null = null.fixing(k1=1.0, k2=1.0)  # R1 is neither seen nor felt
    plain = null.optima(2, seed, _TOLERANCE / 10)[0]
    return _Ratio(max(0.0, 2 * (controlled.log_likelihood - plain.log_likelihood)), plain.rates, problem.data)


def _shape(data: list[Data]) -> str:
    timed, dwells = timed_part(data), dwell_rows(data)
    if timed is None or dwells is None:
        return ""
    z = [timed.life_table(np.flatnonzero(dwells.on == on)).regularity() for on in np.unique(dwells.on)]
    regular, variable = max(z) > _SIGNIFICANT, min(z) < -_SIGNIFICANT
    return ("both" if variable else "regular") if regular else ("variable" if variable else "neither")


def control_test(
    problem: Problem, most: int, seed: int, progress: Callable[[str, float], None]
) -> ControlTest:
    # The data get exactly the search that each replicate gets: a better one would bias the test.
    observed = _ratio(problem, seed)
    statistic, shape = observed.statistic, _shape(problem.data)
    rng = np.random.default_rng(seed)
    replicates: list[float] = []
    exceeded = 0
    while len(replicates) < most:
        progress("bootstrap", len(replicates) / most)
        simulated = replace(problem, data=[part.resample(observed.null, rng) for part in observed.data])
        replicates.append(_ratio(simulated, seed).statistic)
        exceeded += replicates[-1] >= statistic - 10 * _TOLERANCE
        if exceeded == _ENOUGH_EXCEEDANCES:
            return ControlTest(statistic, exceeded / len(replicates), tuple(replicates), shape)
    return ControlTest(statistic, (exceeded + 1) / (most + 1), tuple(replicates), shape)
