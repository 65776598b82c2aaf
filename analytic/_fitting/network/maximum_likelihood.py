"""The maximum of a network's likelihood with its profiles; and one replicate of a test of two networks."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._inference import (
    Estimate,
    Optimum,
    Parameter,
    Profile,
    Region,
    Values,
    Workers,
    best_first,
    combinations,
    likelihood_ratio,
    product,
    product_in_words,
    profiled,
    rival_maxima,
    status_of,
    unlabelled,
)
from .cells import Cells, Effort
from .problem import NetworkProblem

# Of the log-likelihood at a maximum. A replicate is only counted, so it may be rougher.
_TOLERANCE = 1e-4
_REPLICATE_TOLERANCE = 10 * _TOLERANCE
# About the gradients that one start and one profile take.
_PER_START = 30
_PER_PROFILE = 40
# The most starts that are made by exchanging two of the best values.
_MIRROR_STARTS = 3
# Each is climbed roughly, and is given up if all its logarithms end this near the best, or it is this far
# below.
_ROUGH_TOLERANCE = 1.0
_SAME_MAXIMUM = 0.15
_HOPELESS = 30.0
# A combination is worth a profile if its logarithm has about this standard error, or less.
_LOOSEST = 0.5
# A ridge may bend, so that its powers are whole far along it but smaller at the maximum. They are rounded
# away from zero by this much more than usual.
_BEND = 0.1
# A full model that gains less than this in a replicate may have stayed at the null's maximum.
_NO_GAIN = 0.1


class Headroom(NamedTuple):
    """So many ``times`` the effort that some values take, or the ``least`` if that is more."""

    times: Effort
    least: Effort

    def over(self, all_cells: list[Cells], values: Values, most: Effort) -> Effort:
        """The cells must have no states for other values."""
        shallow = replace(most, is_shallow=True)
        evaluations = [cells.evaluator.evaluate(values, shallow) for cells in all_cells]
        largest = max(evaluation.states for evaluation in evaluations)
        longest = max(evaluation.seconds for evaluation in evaluations)
        states = max(self.least.states, self.times.states * largest)
        seconds = max(self.least.seconds, self.times.seconds * longest)
        return Effort(min(states, most.states), min(seconds, most.seconds), is_rough=True)


# For the search, over what its start takes; and for a profile, over what the maximum takes.
_SEARCHING = Headroom(times=Effort(20, 100), least=Effort(5000, 0.2))
_PROFILING = Headroom(times=Effort(4, 20), least=Effort(1000, 0.02))


@dataclass(frozen=True, eq=False)
class Maximum:
    """The ``best`` fit, with the ``problem`` that gave its ``profiles``, and the effort of its search.

    ``rivals`` are the other maxima that fit about as well.
    """

    problem: NetworkProblem
    best: Optimum
    profiles: dict[str, Profile]
    search_effort: Effort
    rivals: list[Optimum]

    @property
    def loose(self) -> list[str]:
        """The parameters with an interval that is open."""
        statuses = {name: status_of(*profile.interval) for name, profile in self.profiles.items()}
        return [name for name, status in statuses.items() if status != "identified"]

    @property
    def plausible(self) -> list[Optimum]:
        """The best fit, and those that the profiles found within their intervals."""
        return [self.best, *(point for profile in self.profiles.values() for point in profile.plausible())]

    @property
    def at_bound(self) -> list[str]:
        """The parameters whose best value is at an end of the range that was searched."""
        return [
            name
            for name in self.problem.free
            if np.isclose(self.best.values[name], self.problem.limits(name), rtol=1e-6, atol=0).any()
        ]

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        return {name: profile.interval for name, profile in self.profiles.items()}

    def region(self, reach: float) -> Region:
        return Region(self.problem, self.plausible, self.intervals, reach)

    def obstacle(self) -> str:
        """Why the values just beyond the best could not be solved, if that is known."""
        return self.problem.obstacle(self.problem.beyond(self.best.values) or self.best.values)

    def obstacles_at_open_ends(self) -> dict[tuple[str, float], str]:
        """Why a profile could go no further, by the parameter and the value that it had reached."""
        obstacles = {}
        for name, profile in self.profiles.items():
            ordered = sorted(profile.plausible(), key=lambda optimum: optimum.values[name])
            for end, furthest in zip(profile.interval, (ordered[0], ordered[-1]), strict=True):
                obstacle = self.problem.obstacle(furthest.values) if end in (0, math.inf) else ""
                if obstacle:
                    obstacles[name, furthest.values[name]] = obstacle
        return obstacles

    def combinations(self, reach: float) -> dict[str, Estimate]:
        """The products of loose parameters that the data do pin down, by their formulas."""
        if len(self.loose) < 2:
            return {}
        region = self.region(reach)
        estimates = {}
        for tangent in combinations(region.information, self.problem.free, self.loose, _LOOSEST**-2):
            powers = {
                name: float(round(power + math.copysign(_BEND, power)))
                for name, power in tangent.items()
                if abs(power) > 0.5 - _BEND
            }
            low, high = region.extremes(partial(product, powers))
            if len(powers) > 1 and math.log(high / low) < 3 * reach * _LOOSEST:
                estimates[product_in_words(powers)] = Estimate(product(powers, self.best.values), low, high)
        return estimates


def _climbed_if_new(problem: NetworkProblem, best: Optimum, start: Values) -> Optimum | None:
    """Most such starts lead back to the ``best``, which a rough climb is enough to show."""
    rough = problem.climb(start, _ROUGH_TOLERANCE)
    distance = np.abs(problem.coordinates(rough.values) - problem.coordinates(best.values)).max()
    if distance < _SAME_MAXIMUM or rough.log_likelihood < best.log_likelihood - _HOPELESS:
        return None
    return problem.climb(rough.values, _TOLERANCE)


class NetworkSearch:
    """A search for maxima, and for intervals of the given ``reach``.

    No solution may take more than the ``most`` effort. Unless the user chose that limit, far less is allowed,
    so that a search does not spend its time on values that are far from the data.
    """

    def __init__(
        self,
        cells: list[Cells],
        parameters: dict[str, Parameter],
        most: Effort,
        *,
        is_users_limit: bool,
        reach: float,
    ) -> None:
        self._most = most
        self._is_users_limit = is_users_limit
        self._reach = reach
        self._start = {name: parameter.start for name, parameter in parameters.items()}
        effort = replace(most, is_rough=True) if is_users_limit else _SEARCHING.over(cells, self._start, most)
        self._problem = NetworkProblem(fixed={}, cells=cells, parameters=parameters, effort=effort)

    def expected_seconds(self, starts: int, with_profiles: bool) -> float:
        gradients = _PER_START * starts
        if with_profiles:
            gradients += _PER_PROFILE * len(self._start)
        return gradients * self._problem.gradient_seconds(self._start)

    def optima(self, starts: int, seed: int, workers: Workers) -> list[Optimum]:
        return self._problem.optima(starts, seed, _TOLERANCE, None, workers)

    def with_mirrors(self, optima: list[Optimum], workers: Workers) -> list[Optimum]:
        """Those, and the maxima that are reached after exchanging two of the best values."""
        # On copies, which keeps the states for such far values from slowing what comes after.
        apart = replace(self._problem, cells=[copy.copy(cells) for cells in self._problem.cells])
        starts = apart.mirror_starts(optima[0])[:_MIRROR_STARTS]
        mirrors = workers.each("mirrors", partial(_climbed_if_new, self._problem, optima[0]), starts)
        return best_first([*optima, *filter(None, mirrors)])

    def unprofiled(self, optima: list[Optimum]) -> Maximum:
        rivals = rival_maxima(self._problem, optima, self._reach)
        return Maximum(self._problem, optima[0], {}, self._problem.effort, rivals)

    def profiled(self, optima: list[Optimum], seed: int, workers: Workers) -> Maximum:
        """It has no profiles if the best of the ``optima`` is no maximum."""
        best = optima[0]
        if not best.converged or best.confined:
            return self.unprofiled([best])
        problem = self._problem.near(best.values)
        if not self._is_users_limit:
            fresh = [copy.copy(cells) for cells in problem.cells]
            problem = replace(problem, effort=_PROFILING.over(fresh, best.values, self._most))
        best, rivals, profiles = profiled(problem, optima, self._reach, seed, _TOLERANCE, workers)
        return Maximum(problem, best, profiles, self._problem.effort, rivals)


def region_of(
    problem: NetworkProblem,
    plausible: Sequence[tuple[float, Values]],
    intervals: dict[str, tuple[float, float]],
    reach: float,
) -> Region:
    """From the log-likelihoods and values that a fit kept. If it has no profiles, they are made now."""
    optima = [Optimum(height, values, converged=True, confined=False) for height, values in plausible]
    if len(optima) > 1 and intervals:
        return Region(problem, optima, intervals, reach)
    search = NetworkSearch(
        problem.cells, problem.parameters, problem.effort, is_users_limit=True, reach=reach
    )
    return search.profiled(optima, seed=1, workers=Workers()).region(reach)


def ratio_in_replicate(
    full: NetworkProblem, null: NetworkProblem, best: Values, truth: Values, seed: Sequence[int]
) -> float:
    """The likelihood ratio in data that are simulated from the ``null`` at the ``truth``.

    The full model starts from the null's fit, or else from its ``best``. If it cannot be fitted the ratio is
    infinite, which counts against it.
    """
    cells = null.resampled(truth, seed)
    null_fit = null.with_data_of(cells).climb(truth, _REPLICATE_TOLERANCE)
    constants = null.cells[0].model.constants(null_fit.values)
    # A parameter that the null has at 0 starts above that, where it has a slope.
    start = {
        name: null_fit.values.get(name) or constants.get(unlabelled(name)) or max(free.start, best[name]) / 10
        for name, free in full.parameters.items()
    }
    full = full.with_data_of(cells)
    full_fit = full.climb(start, _REPLICATE_TOLERANCE)
    if full_fit.log_likelihood < null_fit.log_likelihood + _NO_GAIN:
        full_fit = best_first([full_fit, full.climb(best, _REPLICATE_TOLERANCE)])[0]
    if not full_fit.converged:
        return math.inf
    return likelihood_ratio(full_fit.log_likelihood, null_fit.log_likelihood)
