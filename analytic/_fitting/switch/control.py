"""The test for orientational control: a likelihood ratio against ``k3_on = k3_off = 0``.

The null lies on the boundary, and there k1 and k2 may have no effect at all, so the ratio is not chi-squared.
It is calibrated by parametric bootstrap.

Replicates copy the design of the data, and draw censoring times from their Kaplan-Meier estimate. Those of
plating are beta-binomial, with the estimated excess.

Where the data say little about the shape of a stay, a small ratio is rare under the null, and hardly less
rare under control. So the p-value is never below that of one rate at its boundary, which is half of
chi-squared's with one degree of freedom. For plating alone it is never below the whole of that.

Cells that follow an inducer look controlled too, because they all flip at about one clock time. Each frame
changes the fitted model's chance that its cell is on. If the model is right, those surprises have a mean of 0
and are independent between cells. So they are summed over cells in bins of clock time, of every width, and
compared with the sums after each track is rotated in time by a random amount.

Control is claimed only if that test has p above 0.05, and if in some state the chance of flipping rises with
the time spent there. The z score for that must be above 1, or above 1.96 if counts or plating are fitted too.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._errors import AnalyticError
from ..._inference import Values, Workers, bootstrap_test, likelihood_ratio
from ..._rates import Floats, Integers, Rates
from ..._switch import steady_state
from .data import CHECKS_SEED
from .lineages import Lineages
from .problem import ROUGH, SwitchProblem, rates_in

# Synchrony is tested only if the average frame shows this many cells.
FEWEST_CELLS = 4
# With the data as one more, the least p-value is 0.005.
_ROTATIONS = 199
# One-sided at 5%, shared between the two states.
_SIGNIFICANT = 1.96


def mean_stays(rates: Rates) -> dict[str, float]:
    """Each is the share of time in that state, over the rate of flips. All are NaN if the switch sticks."""
    flips = 0.0
    can_turn_off = rates.k4_on or (rates.k3_on and rates.k2)
    can_turn_on = rates.k4_off or rates.k3_off
    if can_turn_off and can_turn_on:
        steady = steady_state(rates)
        on = float(steady.p_on.sum())
        off = float(steady.p_off.sum())
        flips = rates.k4_on * on + rates.k3_on * float(steady.p_on @ np.arange(steady.p_on.size))
    if not flips > 0:
        return dict.fromkeys(("mean_on", "mean_off", "fraction_on"), math.nan)
    return {"mean_on": on / flips, "mean_off": off / flips, "fraction_on": on}


def constant_like(rates: Rates) -> Rates | None:
    """Constant rates that give the same mean stays."""
    stays = mean_stays(rates)
    if not (stays["mean_on"] > 0 and stays["mean_off"] > 0):
        return None
    return Rates(1.0, 1.0, 0.0, 0.0, 1 / stays["mean_on"], 1 / stays["mean_off"])


def _sums_by_state(bins: Integers, values: Floats, size: int) -> Floats:
    """In each of ``size`` bins of time, with rows for the cells that were off, those on, and all."""
    sums = np.bincount(bins, values, 2 * size).reshape(2, size)
    return np.vstack([sums, sums.sum(axis=0)])


def _bunching(bins: Integers, surprise: Floats, variance: Floats, size: int) -> list[float]:
    """For each width of bin, the sum of squared z for cells that were off, for those on, and for all."""
    sums = _sums_by_state(bins, surprise, size)
    variances = _sums_by_state(bins, variance, size)
    # With the floor, a lone flip in a bin of few cells is no great surprise.
    floor = np.abs(surprise).max() ** 2 + 1e-12
    scores = []
    while sums.shape[1] > 1:
        scores += (sums**2 / (variances + floor)).sum(axis=1).tolist()
        sums = sums[:, ::2] + sums[:, 1::2]
        variances = variances[:, ::2] + variances[:, 1::2]
    return scores


def _rotated_clocks(clock: Integers, track_of_frame: Integers) -> Iterator[Integers]:
    """The clock as it is, and then again and again with each track rotated by a random amount."""
    _, firsts, track, lengths = np.unique(
        track_of_frame, return_index=True, return_inverse=True, return_counts=True
    )
    start = firsts[track]
    length = lengths[track]
    age: Integers = np.arange(track.size) - start
    rng = np.random.default_rng(CHECKS_SEED)
    for rotation in range(_ROTATIONS + 1):
        turns = rng.integers(lengths)
        yield clock.take(start + (age + turns[track]) % length) if rotation else clock


def synchrony(film: Lineages, before: Floats, after: Floats) -> float:
    """The p-value, from the chance of being on in each frame ``before`` and ``after`` it is seen."""
    seen = film.counted & np.isfinite(before + after)
    ticks, clock = np.unique(film.clock[seen], return_inverse=True)
    if ticks.size < 2 or seen.sum() < FEWEST_CELLS * ticks.size:
        return math.nan
    was_on = (before[seen] > 0.5).astype(np.int64)
    surprise = (after - before)[seen]
    mean_square = np.bincount(was_on, surprise**2, 2) / np.maximum(np.bincount(was_on, minlength=2), 1)
    variance = mean_square[was_on]
    size = 2 ** math.ceil(math.log2(ticks.size))
    clocks = _rotated_clocks(clock, film.track[seen])
    scores = np.array([_bunching(rotated + size * was_on, surprise, variance, size) for rotated in clocks])
    # The data are scaled as one more rotation, which keeps the test exact.
    worst = ((scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-9)).max(axis=1)
    return float((worst >= worst[0]).mean())


@dataclass(frozen=True)
class ControlTest:
    """The test of a fit against a switch that flips at constant rates.

    Attributes:
        statistic: Twice the log-likelihood that the fit gains over constant rates.
        p_value: The chance of so large a gain if the rates are constant.
        replicates: The gains in data that were simulated with constant rates.
        shape: Whether the stays in some state are significantly more "regular" than exponential ones, more
            "variable", "both" or "neither". It is empty if the data show no stays.
        regularity: The evidence that stays are more regular, as a z score: the higher of the two states'.
            It is NaN if the data show no stays.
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
        raise AnalyticError(
            "the test against k3 = 0 needs k3_on or k3_off to be free, and any other fixed at 0"
        )


class _LikelihoodRatio(NamedTuple):
    """With the best ``null`` fit, and the ``problem`` with the weights that the best of all rates leave."""

    statistic: float
    null: Values
    problem: SwitchProblem


def _ratio(problem: SwitchProblem, seed: int, near: Values) -> _LikelihoodRatio:
    """The settings start as in ``near``. A reporter is fitted under the null, and then kept as it is."""
    searched = problem
    if problem.settings:
        near = problem.poissonian().optima(1, seed, ROUGH / 10, near)[0].values
        searched = problem.simplified(near)
    unweighted = searched.optima(3, seed, ROUGH, near)[0]
    searched, controlled = searched.reweighted(unweighted, 0.95, ROUGH)
    null = searched.poissonian().optima(2, seed, ROUGH / 10, near)[0]
    statistic = likelihood_ratio(controlled.log_likelihood, null.log_likelihood)
    return _LikelihoodRatio(statistic, {**near, **null.values}, problem.with_plating(searched.data.plating))


def _shape(regularities: list[float]) -> str:
    if not regularities:
        return ""
    is_variable = min(regularities) < -_SIGNIFICANT
    if max(regularities) > _SIGNIFICANT:
        return "both" if is_variable else "regular"
    return "variable" if is_variable else "neither"


def control_test(problem: SwitchProblem, near: Values, most: int, seed: int, workers: Workers) -> ControlTest:
    """With at ``most`` so many replicates. The search for the settings starts from ``near``."""
    # The data get exactly the search that each replicate gets: a better one would bias the test.
    statistic, null, weighted = _ratio(problem, seed, near)
    # The replicates are drawn in turn, so their numbers do not depend on the threads that fit them.
    rng = np.random.default_rng(seed)
    drawn = (replace(problem, data=weighted.data.resample(rates_in(null), null, rng)) for _ in range(most))
    ratios = workers.map(lambda replicate: _ratio(replicate, seed, null).statistic, drawn)
    p_value, replicates = bootstrap_test(statistic, ratios, most, workers.progress)
    data = problem.data
    share = 0.5 if data.counts or data.stays else 1.0
    p_value = max(p_value, share * float(stats.chi2.sf(statistic, 1)))
    regularities = data.stays.regularities(rates_in(null), null) if data.stays else []
    return ControlTest(
        statistic, p_value, replicates, _shape(regularities), max(regularities, default=math.nan)
    )
