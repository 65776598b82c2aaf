"""Any small model fitted to single cells by maximum likelihood."""

import copy
import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from analytic._internal import (
    Cells,
    Effort,
    Estimate,
    NetworkProblem,
    Optimum,
    Parameter,
    Profile,
    aic,
    checked,
    combinations,
    extremes,
    one_thread,
    predictions,
    product,
    product_in_words,
    profiled,
    status_of,
)
from fim_model._internal import finite, whole

from .._errors import InputError
from .likelihoods import CellData, cell_data, doubts_about, left_out_of, log_likelihood, require_usable
from .result import ModelFit
from .setup import MOST_STATES, FitSetup, GivenModel, effort_of, positive, reach_of
from .wording import assumptions, data_in_words, left_out_notes, misfit_warnings
from .workers import shared

# A ridge may bend, so that its powers are whole far along it but smaller at the maximum. They are rounded
# away from zero by this much more than usual.
_BEND = 0.1


class _Headroom(NamedTuple):
    """So many ``times`` the effort that some values take, or the ``least`` if that is more."""

    times: Effort
    least: Effort

    def over(self, all_cells: list[Cells], values: Mapping[str, float], most: Effort) -> Effort:
        """The cells must have no states for other values."""
        shallow = replace(most, is_shallow=True)
        solutions = [cells.evaluator.evaluate(values, shallow).solution for cells in all_cells]
        states = max(
            self.least.states, self.times.states * max(solution.lattice.size for solution in solutions)
        )
        seconds = max(
            self.least.seconds, self.times.seconds * max(solution.seconds for solution in solutions)
        )
        return Effort(min(states, most.states), min(seconds, most.seconds), is_rough=True)


TOLERANCE = 1e-4
# By default, a parameter is sought within this factor of its start.
_RANGE = 1000.0
# For the search, over what its start takes; and for a profile, over what the maximum takes.
_SEARCHING = _Headroom(times=Effort(20, 100), least=Effort(5000, 0.2))
_PROFILING = _Headroom(times=Effort(4, 20), least=Effort(1000, 0.02))
# About the gradients that one start and one profile take.
_PER_START = 30
_PER_PROFILE = 40
# A combination is worth a profile if its logarithm has about this standard error, or less.
_LOOSEST = 0.5
_MOST_STARTS = 1000
# The search has missed states if fresh ones change its log-likelihood by more than this.
_DISAGREEMENT = 0.5


def _is_a_chance(setup: FitSetup, name: str) -> bool:
    """Whether the parameter is itself the probability of some draw."""
    draws = [column for column in setup.observations.values() if column.noise in ("binomial", "bernoulli")]
    start = setup.start[name]
    chances = [draw.arguments[-1] for draw in draws]
    return any(chance.reads == {name} and chance({name: start}) == start for chance in chances)


def _parameter(setup: FitSetup, name: str, bounds: Any) -> Parameter:
    if np.shape(bounds) != (2,):
        raise InputError(f"bounds: {name} takes a pair of a low and a high value, not {bounds!r}")
    start = setup.start[name]
    low = positive(f"the low bound of {name}", bounds[0]) if bounds[0] else start / _RANGE
    high = start * _RANGE
    if bounds[1] not in (None, math.inf):
        high = finite(f"the high bound of {name}", bounds[1], signed=True)
    if not (low <= start <= high and low < high):
        raise InputError(f"{name} starts at {start:g}, which is not within its bounds, {low:g} to {high:g}")
    return Parameter(start, (low, min(high, 1 - 1e-5) if _is_a_chance(setup, name) else high))


def _parameters(setup: FitSetup, bounds: object) -> dict[str, Parameter]:
    if not isinstance(bounds, Mapping):
        raise InputError(f"bounds must be a dict of (low, high) by name, not {bounds!r}")
    unknown = bounds.keys() - setup.start.keys()
    if unknown:
        raise InputError(
            f"bounds: {min(unknown)!r} is not free; the free parameters are {', '.join(setup.start)}"
        )
    return {name: _parameter(setup, name, bounds.get(name, (None, None))) for name in setup.start}


def gradient_seconds(problem: NetworkProblem, values: Mapping[str, float]) -> float:
    x = problem.coordinates(values)
    problem.height(x)
    began = time.perf_counter()
    problem.height_and_slope(x)
    return time.perf_counter() - began


def _why_not_converged(problem: NetworkProblem, best: Optimum, afresh: float) -> str:
    """``afresh`` is the log-likelihood at the best values, on states that were found for them alone."""
    if abs(afresh - best.log_likelihood) > _DISAGREEMENT:
        return (
            "The fit did not converge: the search missed states that matter at its result, such as a far "
            "mode. Start again from these values, and do not use them otherwise."
        )
    if best.converged and not best.confined:
        return ""
    at_bound = [
        name for name in problem.free if np.isclose(best.values[name], problem.limits(name), 1e-6, 0).any()
    ]
    if not best.confined:
        cause = "the likelihood kept rising. Start again from these values, or fit fewer parameters"
    elif at_bound:
        cause = f"the likelihood was still rising at the bound of {', '.join(at_bound)}. Widen that bound"
    else:
        obstacle = (
            problem.obstacle(problem.beyond(best.values) or best.values) or "some row becomes impossible"
        )
        cause = f"the search was held back where {obstacle}. Start from other values, or raise max_states"
    return f"The fit did not converge: {cause}. Do not use these values."


def _loose(profiles: Mapping[str, Profile]) -> list[str]:
    return [name for name, profile in profiles.items() if status_of(*profile.interval) != "identified"]


def _combinations(
    problem: NetworkProblem, best: Optimum, profiles: dict[str, Profile], reach: float
) -> dict[str, Estimate]:
    loose = _loose(profiles)
    if len(loose) < 2:
        return {}
    plausible = [best, *(optimum for profile in profiles.values() for optimum in profile.plausible())]
    estimates = {}
    for tangent in combinations(problem.information(best.values), problem.free, loose, _LOOSEST**-2):
        powers = {
            name: float(round(power + math.copysign(_BEND, power)))
            for name, power in tangent.items()
            if abs(power) > 0.5 - _BEND
        }
        low, high = extremes(problem, partial(product, powers), plausible, reach)
        if len(powers) > 1 and math.log(high / low) < 3 * reach * _LOOSEST:
            estimates[product_in_words(powers)] = Estimate(product(powers, best.values), low, high)
    return estimates


def _notes_on_intervals(problem: NetworkProblem, profiles: dict[str, Profile]) -> list[str]:
    if not _loose(profiles):
        return []
    obstacles = {}
    for name, profile in profiles.items():
        ordered = sorted(profile.plausible(), key=lambda optimum: optimum.values[name])
        for end, furthest in zip(profile.interval, (ordered[0], ordered[-1]), strict=True):
            obstacle = problem.obstacle(furthest.values) if end in (0, math.inf) else ""
            if obstacle:
                obstacles[f"{name} = {furthest.values[name]:.3g}"] = obstacle
    notes = []
    if obstacles:
        notes.append(
            f"The search was held back near {' and '.join(obstacles)}, so intervals are left open there "
            f"({list(obstacles.values())[-1]}). Set max_states to look further."
        )
    notes.append(
        "Where an interval is open, the data allow every value as far as the search went, which is to "
        f"its bounds or {_RANGE:,.0f} times from its start."
    )
    return notes


class _Maximum(NamedTuple):
    """The ``best`` fit, with the ``problem`` that gave its ``profiles``, and the effort of its search."""

    problem: NetworkProblem
    best: Optimum
    profiles: dict[str, Profile]
    search_effort: Effort


def _result(setup: FitSetup, data: CellData, maximum: _Maximum, level: float, effort: Effort) -> ModelFit:
    """It is checked on fresh states, which may be more than those that the search ended on."""
    problem, best, profiles, search_effort = maximum
    effort = replace(effort, states=max(4 * search_effort.states, MOST_STATES), seconds=4 * effort.seconds)
    for cells in data.cells:
        cells.evaluator.forget()
    goodness, outliers = checked(data.cells, best.values, effort, len(setup.start))
    histograms = predictions(data.cells, best.values, effort)
    afresh, _ = log_likelihood(data.cells, best.values, (), effort)
    notes = misfit_warnings(goodness, outliers)
    notes += [f"Warning: the long run is in doubt: {doubt}." for doubt in doubts_about(data.cells)]
    failure = _why_not_converged(problem, best, afresh)
    if failure:
        warnings.warn(failure, RuntimeWarning, stacklevel=3)
        notes.insert(0, failure)
        profiles = {}
    return ModelFit(
        parameters=dict(best.values),
        intervals={name: profile.interval for name, profile in profiles.items()},
        level=level,
        combinations=_combinations(problem, best, profiles, reach_of(level)),
        log_likelihood=afresh,
        aic=aic(afresh, len(setup.start)),
        converged=not failure,
        goodness=goodness,
        outliers=outliers,
        predictions=histograms,
        profiles={name: profile.table() for name, profile in profiles.items()},
        fitted=data_in_words(data.cells),
        assumptions=(*assumptions(setup, data.cells), *data.assumptions),
        notes=(
            *notes,
            *_notes_on_intervals(problem, profiles),
            *left_out_notes(left_out_of(setup, data.cells)),
        ),
        _setup=setup,
        _problem=replace(problem, effort=search_effort, curvature=None),
    )


def fit(
    model: GivenModel,
    *,
    snapshots: Any = None,
    tracks: Any = None,
    free: Sequence[str] | Mapping[str, float],
    observe: Mapping[str, str] | None = None,
    before: Mapping[str, float | str] | None = None,
    fixed: Mapping[str, float] | None = None,
    weights: str | None = None,
    age: float | str | None = None,
    max_states: int | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    level: float = 0.95,
    starts: int = 4,
    intervals: bool = True,
    seed: int = 1,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[str, float], None] | None = None,
) -> ModelFit:
    """Fit a model to single-cell data by maximum likelihood, with its exact distributions.

    Args:
        model: A ``gillespy2.Model`` or a file. It is left as it is.
        snapshots: As for ``likelihood``.
        tracks: As for ``likelihood``.
        free: As for ``likelihood``.
        observe: As for ``likelihood``.
        before: As for ``likelihood``.
        fixed: As for ``likelihood``.
        weights: As for ``likelihood``.
        age: As for ``likelihood``.
        max_states: The most states. By default, the search may use 20 times as many as its start needs.
        bounds: ``(low, high)`` for some free parameters. By default, each is sought within a factor of 1,000
            of its start.
        level: The confidence level of the intervals.
        starts: The number of starting points. The first is the one given, and the others are within a factor
            of four of it.
        intervals: Whether to find the intervals, which take most of the time.
        seed: The seed of the other starting points.
        workers: The number of processes. By default, one for each core if the fit is long enough to gain.
        client: A Dask client or a scheduler's address, to do the work there. The numbers are the same.
        progress: A function, called with the name of each stage and the fraction of it that is done.

    Returns:
        A ``ModelFit``, with the parameters, their intervals, and whether the data identify each.

    >>> from fim_model import FimSwitch
    >>> always_on = FimSwitch(k1=1, k2=2, k3_on=0, k4=0, state="on")
    >>> result = fit(always_on, snapshots={"R1": [3, 4, 8]}, free=["k2"])
    >>> round(result.parameters["k2"], 2), result.status["k2"]
    (5.0, 'identified')
    """
    reach = reach_of(level)
    starts = whole("starts", starts, 1, _MOST_STARTS)
    seed = whole("seed", seed, 0, 2**63)
    setup = FitSetup(model, free, observe, before, fixed, age)
    parameters = _parameters(setup, {} if bounds is None else bounds)
    data = cell_data(setup, snapshots, tracks, weights)
    most = effort_of(max_states)
    with one_thread():
        require_usable(data.cells, setup.start, replace(most, progress=progress))
        effort = (
            replace(most, is_rough=True) if max_states else _SEARCHING.over(data.cells, setup.start, most)
        )
        problem = NetworkProblem(fixed={}, cells=data.cells, parameters=parameters, effort=effort)
        gradients = _PER_START * starts + (_PER_PROFILE * len(parameters) if intervals else 0)
        with shared(client, workers, gradients * gradient_seconds(problem, setup.start), progress) as pool:
            optima = problem.optima(starts, seed, TOLERANCE, None, pool)
            best = optima[0]
            profiles: dict[str, Profile] = {}
            if intervals and best.converged and not best.confined:
                problem = problem.near(best.values)
                if not max_states:
                    fresh = [copy.copy(cells) for cells in data.cells]
                    problem = replace(problem, effort=_PROFILING.over(fresh, best.values, most))
                best, profiles = profiled(problem, optima, reach, seed, TOLERANCE, pool)
        return _result(
            setup, data, _Maximum(problem, best, profiles, effort), level, replace(most, progress=progress)
        )
