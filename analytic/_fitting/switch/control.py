"""The test for orientational control: a likelihood ratio against ``k3_on = k3_off = 0``.

The null lies on the boundary, and there k1 and k2 may have no effect at all, so the ratio is not chi-squared.
It is calibrated by parametric bootstrap.

Replicates copy the design of the data, and draw censoring times from their Kaplan-Meier estimate. Those of
plating are beta-binomial, with the estimated excess.

Where the data say little about the shape of a stay, a small ratio is rare under the null, and hardly less
rare under control. So the p-value is never below that of one rate at its boundary, which is half of
chi-squared's with one degree of freedom. For plating alone it is never below the whole of that.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._inference import Values, Workers, bootstrap_test, likelihood_ratio
from .problem import SwitchProblem, rates_in

_TOLERANCE = 1e-3
# One-sided at 5%, shared between the two states.
_SIGNIFICANT = 1.96


@dataclass(frozen=True)
class ControlTest:
    """``statistic`` is twice the log likelihood ratio; ``replicates`` are its values under the null.

    ``shape`` says whether the dwells of some state are significantly more "regular" than exponential ones,
    more "variable", "both" or "neither". It is empty if no stays are seen. ``regularity`` is the higher
    of the two states' z for being more regular, or NaN.
    """

    statistic: float
    p_value: float
    replicates: tuple[float, ...]
    shape: str = ""
    regularity: float = math.nan

    def __repr__(self) -> str:
        return (
            f"ControlTest(statistic={self.statistic:.4g}, p_value={self.p_value:.3g}, "
            f"{len(self.replicates)} replicates, shape={self.shape!r})"
        )


def require_testable(fixed: dict[str, float]) -> None:
    if fixed.get("k3_on") or fixed.get("k3_off") or {"k3_on", "k3_off"} <= fixed.keys():
        raise ValueError("the test against k3 = 0 needs k3_on or k3_off to be free, and any other fixed at 0")


class _LikelihoodRatio(NamedTuple):
    """With the best ``null`` fit, and the ``problem`` with the weights that the best of all rates leave."""

    statistic: float
    null: Values
    problem: SwitchProblem


def _ratio(problem: SwitchProblem, seed: int, near: Values) -> _LikelihoodRatio:
    """The settings start as in ``near``. A reporter is fitted under the null, and then kept as it is."""
    searched = problem
    if problem.settings:
        near = problem.poissonian().optima(1, seed, _TOLERANCE / 10, near)[0].values
        searched = problem.simplified(near)
    searched, controlled = searched.reweighted(
        searched.optima(3, seed, _TOLERANCE, near)[0], 0.95, _TOLERANCE
    )
    null = searched.poissonian().optima(2, seed, _TOLERANCE / 10, near)[0]
    statistic = likelihood_ratio(controlled.log_likelihood, null.log_likelihood)
    return _LikelihoodRatio(statistic, {**near, **null.values}, problem.weighted_as(searched))


def _shape(z: list[float]) -> str:
    if not z:
        return ""
    regular, variable = max(z) > _SIGNIFICANT, min(z) < -_SIGNIFICANT
    return ("both" if variable else "regular") if regular else ("variable" if variable else "neither")


def control_test(problem: SwitchProblem, near: Values, most: int, seed: int, workers: Workers) -> ControlTest:
    # The data get exactly the search that each replicate gets: a better one would bias the test.
    statistic, null, weighted = _ratio(problem, seed, near)
    # The replicates are drawn in turn, so their numbers do not depend on the threads that fit them.
    rng = np.random.default_rng(seed)
    drawn = (
        replace(problem, data=[part.resample(rates_in(null), null, rng) for part in weighted.data])
        for _ in range(most)
    )
    ratios = workers.map(lambda replicate: _ratio(replicate, seed, null).statistic, drawn)
    p_value, replicates = bootstrap_test(statistic, ratios, most, workers.progress)
    share = 1.0 if all(part.kind == "plating" for part in problem.data) else 0.5
    p_value = max(p_value, share * float(stats.chi2.sf(statistic, 1)))
    z = [float(own) for part in problem.data for own in part.regularities(rates_in(null), null)]
    return ControlTest(statistic, p_value, replicates, _shape(z), max(z, default=math.nan))
