"""The test for orientational control: a likelihood ratio against ``k3_on = k3_off = 0``.

The null lies on the boundary, and there k1 and k2 may have no effect at all, so the ratio is not chi-squared.
It is calibrated by parametric bootstrap, stopped early once it is clearly not significant (Besag and
Clifford, Biometrika 78, 301, 1991).

Replicates copy the design of the data, and draw censoring times from their Kaplan-Meier estimate. Those of
plating are beta-binomial, with the estimated excess. The bootstrap stops once ten reach the observed ratio.

Plating alone can say so little about the shape of a stay that a small ratio is rare under the null, and
hardly less rare under control. So its p-value is never below that of chi-squared with one degree of freedom,
and control is not claimed while the interval of k3 reaches 0.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from _fim_host.machine import cores

from .datasets import dwell_rows, timed_part
from .fluorescence import Fluorescence
from .instrument import Held
from .likelihood import Data
from .plating import Plating
from .search import Optimum, Problem, best_of
from .tracks import Tracks

_ENOUGH_EXCEEDANCES = 10
_TOLERANCE = 1e-3
# One-sided at 5%, shared between the two states.
_SIGNIFICANT = 1.96


@dataclass(frozen=True)
class ControlTest:
    """``statistic`` is twice the log likelihood ratio; ``replicates`` are its values under the null.

    ``shape`` says whether the dwells of some state are significantly more "regular" than exponential ones,
    more "variable", "both" or "neither". It is empty without dwells, or with miscalled ones.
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
    """With the best ``null`` fit, and the ``data`` with the spread that the best of all rates leave."""

    statistic: float
    null: Optimum
    data: list[Data]


def _ratio(problem: Problem, seed: int, held: Held) -> _Ratio:
    """The settings start as ``held``. A reporter is fitted under the null, and then kept as it is."""
    plain = None
    if problem.settings:
        plain = problem.poissonian().optima(1, seed, _TOLERANCE / 10, held)[0]
        held = plain.held
    searched = problem.frozen(plain) if plain else problem
    searched, controlled = searched.settled(searched.optima(3, seed, _TOLERANCE, held)[0], 0.95, _TOLERANCE)
    null = best_of(searched.poissonian().optima(2, seed, _TOLERANCE / 10, held))
    statistic = max(0.0, 2 * (controlled.log_likelihood - null.log_likelihood))
    data = [
        old if isinstance(old, Fluorescence) else new
        for old, new in zip(problem.data, searched.data, strict=True)
    ]
    return _Ratio(statistic, null._replace(held={**held, **null.held}), data)


def _shape(data: list[Data]) -> str:
    timed, dwells = timed_part(data), dwell_rows(data)
    if (
        timed is None
        or dwells is None
        or any(isinstance(part, Tracks) and part.has_miscalls for part in data)
    ):
        return ""
    z = [timed.life_table(np.flatnonzero(dwells.on == on)).regularity() for on in np.unique(dwells.on)]
    regular, variable = max(z) > _SIGNIFICANT, min(z) < -_SIGNIFICANT
    return ("both" if variable else "regular") if regular else ("variable" if variable else "neither")


def _ratios(problem: Problem, observed: _Ratio, most: int, seed: int) -> Iterator[float]:
    """The replicates are drawn in turn, so their numbers do not depend on the threads that fit them."""
    rng, null = np.random.default_rng(seed), observed.null
    # Only the likelihoods of tracks spend their time outside the interpreter.
    threads = cores() if any(isinstance(part, Fluorescence | Tracks) for part in problem.data) else 1
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[_Ratio]] = deque()
        for drawn in range(most + threads - 1):
            if drawn < most:
                data = [part.resample(null.rates, null.held, rng) for part in observed.data]
                running.append(pool.submit(_ratio, replace(problem, data=data), seed, null.held))
            if drawn >= threads - 1:
                yield running.popleft().result().statistic


def control_test(
    problem: Problem, held: Held, most: int, seed: int, progress: Callable[[str, float], None]
) -> ControlTest:
    # The data get exactly the search that each replicate gets: a better one would bias the test.
    observed = _ratio(problem, seed, held)
    statistic, shape = observed.statistic, _shape(problem.data)
    replicates: list[float] = []
    exceeded = 0
    progress("bootstrap", 0.0)
    for replicate in _ratios(problem, observed, most, seed):
        replicates.append(replicate)
        progress("bootstrap", len(replicates) / most)
        exceeded += replicate >= statistic - 10 * _TOLERANCE
        if exceeded == _ENOUGH_EXCEEDANCES:
            break
    p_value = exceeded / len(replicates) if exceeded == _ENOUGH_EXCEEDANCES else (exceeded + 1) / (most + 1)
    if all(isinstance(part, Plating) for part in problem.data):
        p_value = max(p_value, float(stats.chi2.sf(statistic, 1)))
    return ControlTest(statistic, p_value, tuple(replicates), shape)
