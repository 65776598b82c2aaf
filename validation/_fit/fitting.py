"""Any small model fitted to single cells by maximum likelihood."""

import copy
import math
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import gillespy2
import numpy as np
from scipy import stats

from analytic._internal import (
    Cells,
    Effort,
    Estimate,
    Goodness,
    NetworkProblem,
    Optimum,
    Outlier,
    Parameter,
    Profile,
    aic,
    checked,
    combinations,
    extremes,
    predictions,
    product,
    product_in_words,
    profiled,
    status_of,
)

from .._errors import InputError
from .likelihoods import MOST_STATES, FitSetup, checked_number, likelihood_of
from .model import TunableModel, left_out_in_words
from .result import ModelFit
from .workers import one_thread, shared

TOLERANCE = 1e-4
# By default, a parameter is sought within this factor of its start.
_RANGE = 1000.0
# The search may take so many times the states and the work that its start does, and a profile so many times
# what the maximum does. Each may always take the second.
_SEARCHING = Effort(20, 100), Effort(5000, 0.2)
_PROFILING = Effort(4, 20), Effort(1000, 0.02)
# About the gradients that one start and one profile take.
_PER_START, _PER_PROFILE = 30, 40
# A combination is worth a profile if its logarithm has about this standard error, or less.
_LOOSEST = 0.5
_MOST_STARTS = 1000
_DISAGREEMENT = 0.5


def checked_whole(owner: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"{owner} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def reach_of(level: object) -> float:
    if not 0 < (share := checked_number("level", level)) < 1:
        raise InputError(f"level must be between 0 and 1, not {level}")
    return float(stats.norm.isf((1 - share) / 2))


def _parameters(setup: FitSetup, bounds: Any) -> dict[str, Parameter]:
    if not isinstance(bounds := {} if bounds is None else bounds, Mapping):
        raise InputError(f"bounds must be a dict of (low, high) by name, not {bounds!r}")
    for name in sorted(bounds.keys() - setup.start.keys()):
        raise InputError(f"bounds: {name!r} is not free; the free parameters are {', '.join(setup.start)}")
    chances = [
        own.arguments[-1] for own in setup.observations.values() if own.noise in ("binomial", "bernoulli")
    ]
    found = {}
    for name, start in setup.start.items():
        if np.shape(given := bounds.get(name, (None, None))) != (2,):
            raise InputError(f"bounds: {name} takes a pair of a low and a high value, not {given!r}")
        low = (
            checked_number(f"the low bound of {name}", given[0], is_positive=True)
            if given[0]
            else start / _RANGE
        )
        high = (
            start * _RANGE
            if given[1] in (None, math.inf)
            else checked_number(f"the high bound of {name}", given[1])
        )
        if not (low <= start <= high and low < high):
            raise InputError(
                f"{name} starts at {start:g}, which is not within its bounds, {low:g} to {high:g}"
            )
        if any(own.reads == {name} and own.function({name: start}) == start for own in chances):
            high = min(high, 1 - 1e-5)
        found[name] = Parameter(start, (low, high))
    return found


def _effort(
    cells: list[Cells], values: Mapping[str, float], most: Effort, times: Effort, least: Effort
) -> Effort:
    """So many ``times`` what those values take, on cells that have no states for other values."""
    solutions = [group.evaluate(values, replace(most, is_shallow=True)).solution for group in cells]
    states = max(least.states, times.states * max(solution.lattice.size for solution in solutions))
    seconds = max(least.seconds, times.seconds * max(solution.seconds for solution in solutions))
    return Effort(min(states, most.states), min(seconds, most.seconds), is_rough=True)


def gradient_seconds(problem: NetworkProblem, values: Mapping[str, float]) -> float:
    problem.height(x := problem.coordinates(values))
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
    cause = "the likelihood kept rising. Start again from these values, or fit fewer parameters"
    edges = [
        name for name in problem.free if np.isclose(best.values[name], problem.limits(name), 1e-6, 0).any()
    ]
    if best.confined and edges:
        cause = f"the likelihood was still rising at the bound of {', '.join(edges)}. Widen that bound"
    elif best.confined:
        obstacle = (
            problem.obstacle(problem.beyond(best.values) or best.values) or "some row becomes impossible"
        )
        cause = f"the search was held back where {obstacle}. Start from other values, or raise max_states"
    return f"The fit did not converge: {cause}. Do not use these values."


def _combinations(
    problem: NetworkProblem, best: Optimum, profiles: dict[str, Profile], reach: float
) -> dict[str, Estimate]:
    loose = [name for name, own in profiles.items() if status_of(*own.interval) != "identified"]
    if len(loose) < 2:
        return {}
    plausible, found = [best, *(optimum for own in profiles.values() for optimum in own.plausible())], {}
    for powers in combinations(problem.information(best.values), problem.free, loose, _LOOSEST**-2):
        # A ridge may bend, so that its powers are whole far along it but not at the maximum.
        powers = {
            name: float(round(power + math.copysign(0.1, power)))
            for name, power in powers.items()
            if abs(power) > 0.4
        }
        low, high = extremes(problem, partial(product, powers), plausible, reach)
        if len(powers) > 1 and math.log(high / low) < 3 * reach * _LOOSEST:
            found[product_in_words(powers)] = Estimate(product(powers, best.values), low, high)
    return found


def _notes_on_intervals(problem: NetworkProblem, profiles: dict[str, Profile]) -> list[str]:
    notes, stopped_at, reason = [], list[str](), ""
    for name, own in profiles.items():
        if own.interval[0] == 0 or own.interval[1] == math.inf:
            ordered = sorted(own.plausible(), key=lambda optimum: optimum.values[name])
            for end, optimum in zip(own.interval, (ordered[0], ordered[-1]), strict=True):
                if end in (0, math.inf) and (obstacle := problem.obstacle(optimum.values)):
                    stopped_at, reason = [*stopped_at, f"{name} = {optimum.values[name]:.3g}"], obstacle
    if stopped_at:
        notes.append(
            f"The search was held back near {' and '.join(stopped_at)}, so intervals are left open there "
            f"({reason}). Set max_states to look further."
        )
    if any(status_of(*own.interval) != "identified" for own in profiles.values()):
        notes.append(
            "Where an interval is open, the data allow every value as far as the search went, which is to "
            f"its bounds or {_RANGE:,.0f} times from its start."
        )
    return notes


def _warnings(goodness: dict[str, Goodness], outliers: list[Outlier]) -> list[str]:
    notes = [
        f"Warning: even the best fit is a poor one for the {kind} (p = {found.p_value:.2g}). The model does "
        "not describe these data, so do not rely on its values or intervals. Likely causes are a missing "
        "reaction or state, cells that differ, a value that was fixed wrongly, or noise that observe leaves "
        "out."
        for kind, found in goodness.items()
        if found.poor
    ]
    if outliers:
        first, more = outliers[0], f" So are {len(outliers) - 1:,} more." * (len(outliers) > 1)
        notes.append(
            f"Warning: {first.column} = {first.value:g} in row {first.row} of the {first.kind} is a far "
            f"outlier: the model gives a value so far out a chance of {max(first.chance, 1e-300):.2g}, and "
            f"that row costs {first.cost:.0f} in log-likelihood.{more} Such rows pull the fit, so check them."
        )
    return notes


def _before_in_words(before: Mapping[str, float | str], model: TunableModel) -> str:
    words = "the steady state until time 0"
    if before:
        words += ", with " + ", ".join(f"{name} = {value}" for name, value in before.items())
    if model.cycle_events:
        cycle = ", ".join(sorted(model.cycle_events))
        return f"{words}, when cells divided ({cycle}) and had no other event at a set time"
    if model.network.events:
        return f"{words}, when cells did not divide and had no event at a set time"
    return words


def _assumptions(setup: FitSetup, problem: NetworkProblem) -> tuple[str, ...]:
    model, cells = setup.model, problem.cells
    phrases = ["the model as it is written", "independent cells, with the same parameters"]
    varied = {*setup.start, *(name for own in cells for name in own.history.conditions)}
    values = {
        name: x for name, x in (model.parameters | model.fixed).items() if not model.sources([name]) & varied
    }
    phrases += [", ".join(f"{name} = {x:.4g}" for name, x in values.items())] * bool(values)
    if any(np.isinf(own.time).any() for own in cells):
        age = setup.history({}).age
        ages = {"population": "with the ages of a growing culture", "lineage": "with all ages alike"}
        dividing = f", {ages[age] if isinstance(age, str) else f'at the age {age:g}'}"
        phrases.append(
            "the steady state for rows with no time" + dividing * any(own.divides for own in cells)
        )
    if setup.before is not None:
        phrases.append(_before_in_words(setup.before, model))
    elif any(np.isfinite(own.time).any() for own in cells):
        counts = ", ".join(
            f"{name} = {own.initial_value:g}" for name, own in model.process.network.species.items()
        )
        is_varied = bool(model.network.starts and varied - setup.start.keys())
        phrases.append(
            f"that every cell had {counts} at time 0" + ", unless a condition sets that" * is_varied
        )
    for column in dict.fromkeys(observation.column for own in cells for observation in own.observations):
        phrases.append(
            f"{column} is {setup.observe[column]}"
            if column in setup.observe
            else f"{column} is counted exactly"
        )
    return tuple(phrases)


def _data_in_words(problem: NetworkProblem) -> str:
    words = []
    for kind in ("snapshots", "tracks"):
        if own := [cells for cells in problem.cells if cells.kind == kind]:
            rows, times = (
                int(sum(cells.weight.sum() for cells in own)),
                np.unique(np.concatenate([x.time for x in own])),
            )
            if kind == "tracks":
                text = f"{rows:,} frames of {sum(cells.size for cells in own):,} cells"
            else:
                when = (
                    "in the steady state"
                    if np.isinf(times).all()
                    else f"at {times.size:,} time{'s' * (times.size > 1)}"
                )
                text = f"{rows:,} cell{'s' * (rows > 1)} {when}"
            words.append(text + f", under {len(own)} conditions" * (len(own) > 1))
    return "; ".join(words)


def fit(
    model: gillespy2.Model | str | os.PathLike[str],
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
    reach, starts = reach_of(level), checked_whole("starts", starts, 1, _MOST_STARTS)
    seed, setup = checked_whole("seed", seed, 0, 2**63), FitSetup(model, free, observe, before, fixed, age)
    parameters = _parameters(setup, bounds)
    with one_thread():
        likelihood = likelihood_of(
            setup, {"snapshots": snapshots, "tracks": tracks}, weights, max_states, progress
        )
        effort = (
            replace(likelihood._effort, is_rough=True)
            if max_states
            else _effort(likelihood._cells, setup.start, likelihood._effort, *_SEARCHING)
        )
        problem = NetworkProblem(fixed={}, cells=likelihood._cells, parameters=parameters, effort=effort)
        gradients = _PER_START * starts + _PER_PROFILE * len(parameters) * bool(intervals)
        with shared(client, workers, gradients * gradient_seconds(problem, setup.start), progress) as pool:
            optima, profiles = problem.optima(starts, seed, TOLERANCE, None, pool), dict[str, Profile]()
            best = optima[0]
            if intervals and best.converged and not best.confined:
                problem = problem.near(best.values)
                if not max_states:
                    fresh = [copy.copy(cells) for cells in problem.cells]
                    problem = replace(
                        problem, effort=_effort(fresh, best.values, likelihood._effort, *_PROFILING)
                    )
                best, profiles = profiled(problem, optima, reach, seed, TOLERANCE, pool)
        for cells in problem.cells:
            cells.forget()
        # A set that is found afresh may be larger than the one that the search ended on.
        likelihood._effort = Effort(max(4 * effort.states, MOST_STATES), 4 * likelihood._effort.seconds)
        checking = replace(likelihood._effort, progress=progress)
        goodness, outliers = checked(problem.cells, best.values, checking, len(parameters))
        shown = predictions(problem.cells, best.values, likelihood._effort)
        log_likelihood = likelihood(best.values)
        doubts = dict.fromkeys(doubt for cells in problem.cells for doubt in cells.doubts)
        failure = _why_not_converged(problem, best, log_likelihood)
        profiles = {} if failure else profiles
        found = _combinations(problem, best, profiles, reach)
        notes = [f"Warning: the long run is in doubt: {doubt}." for doubt in doubts]
        notes += _notes_on_intervals(problem, profiles)
        if likelihood._left_out:
            notes.append(left_out_in_words(likelihood._left_out))
    if failure:
        warnings.warn(failure, RuntimeWarning, stacklevel=2)
    return ModelFit(
        parameters=dict(best.values),
        intervals={name: own.interval for name, own in profiles.items()},
        level=level,
        combinations=found,
        log_likelihood=log_likelihood,
        aic=aic(log_likelihood, len(parameters)),
        converged=not failure,
        goodness=goodness,
        outliers=outliers,
        predictions=shown,
        profiles={name: own.table() for name, own in profiles.items()},
        fitted=_data_in_words(problem),
        assumptions=(*_assumptions(setup, problem), *likelihood._table_assumptions),
        notes=(*filter(None, [failure]), *_warnings(goodness, outliers), *notes),
        _setup=setup,
        _problem=replace(problem, effort=effort, curvature=None),
    )
