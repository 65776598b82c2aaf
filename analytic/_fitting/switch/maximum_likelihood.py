"""Maximum-likelihood rates from dwell times, molecule counts and plating assays."""

import math
import warnings
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._errors import AnalyticError
from ..._inference import (
    Estimate,
    Goodness,
    Optimum,
    Profile,
    Values,
    Workers,
    aic,
    best_first,
    extremes,
    profiled,
    status_of,
)
from ..._machine import cores
from ..._rates import Rates, checked_count, checked_rates, non_negative
from ..._switch import Switch
from ..._workers import map_on_threads, one_thread
from .control import SYNCHRONY_LEVEL, control_test, flipping_together, mean_stays, require_testable
from .counts import LARGEST_THINNED_COUNT
from .data import Data, Doubt
from .datasets import datasets_from
from .flaws import MEANINGS, PAIRS, checked_setting, with_flaws
from .problem import PRODUCT, Scales, SwitchProblem, rates_in, settings_in
from .result import Fit

_TOLERANCE = 1e-6
_PINNED = 10
_KINDS = ("dwells", "signal", "counts", "plating")
_ALWAYS = ("one copy of the switch", "the same rates in all cells and at all times")
MOST_STARTS = 1000
MOST_REPLICATES = 100_000


def _checked_fixed(
    fixed: Mapping[str, float] | None, tied: bool
) -> tuple[dict[str, float], dict[str, float]]:
    """The rates, and the other settings."""
    given, known = dict(fixed or {}), {}
    for name in [name for name in given if name in (*MEANINGS, *PAIRS)]:
        value = checked_setting(name, given.pop(name))
        for each in [f"{name}_on", f"{name}_off"] if name in PAIRS else [name]:
            if each in known:
                raise AnalyticError(f"fixed: {each} is given twice")
            known[each] = value
    try:
        values = checked_rates(given)
    except AnalyticError as error:
        has_unknown_name = bool(given.keys() - {*Rates._fields, "k4"})
        hint = f". These can be fixed too: {', '.join(MEANINGS)}" if has_unknown_name else ""
        raise AnalyticError(f"fixed: {error}{hint}") from None
    if values.get("k1") == 0:
        raise AnalyticError("k1 cannot be fixed at 0: there would be no steady state")
    if tied and (both := {values[name] for name in ("k4_on", "k4_off") if name in values}):
        if len(both) > 1:
            raise AnalyticError("k4_on and k4_off are tied, but fixed at different values")
        values["k4_on"] = values["k4_off"] = both.pop()
    return values, known


def _searched(
    problem: SwitchProblem, starts: int, level: float, seed: int, workers: Workers
) -> tuple[SwitchProblem, list[Optimum], Optimum | None]:
    """The problem to profile and its maxima; and with a reporter, the maximum at which that is then kept."""
    if any(part.has_reporter for part in problem.data):
        plain = problem.poissonian().optima(3, seed, 1e-3)[0].values
        optima = problem.simplified(plain).optima(starts, seed, 1e-3, plain, workers)
        joint = problem.climb({**optima[0].values, **settings_in(plain)}, _TOLERANCE * 10)
        problem, best = problem.simplified(joint.values).reweighted(joint, level, _TOLERANCE)
    else:
        unweighted, joint, optima = problem, None, problem.optima(starts, seed, _TOLERANCE, None, workers)
        problem, best = problem.reweighted(optima[0], level, _TOLERANCE)
        if problem is unweighted:
            return problem, optima, None
    rough = [optimum.values for optimum in (best, *optima[1:])]
    return (
        problem,
        best_first(workers.each("refining", partial(problem.climb, tolerance=_TOLERANCE), rough)),
        joint,
    )


def _answer(
    problem: SwitchProblem, best: Optimum, profiles: dict[str, Profile], reach: float, workers: Workers
) -> dict[str, Estimate]:
    """What stays within a small factor among all the fits that are nearly as good."""
    plausible = [best, *(optimum for profile in profiles.values() for optimum in profile.plausible())]
    near = pd.DataFrame([mean_stays(rates_in(optimum.values)) for optimum in plausible])
    names = [
        name for name in near if near[name].notna().all() and near[name].max() < _PINNED * near[name].min()
    ]
    ends = workers.each(
        "stays", lambda name: extremes(problem, partial(_stay, name), plausible, reach), names
    )
    return {
        name: Estimate(float(near[name][0]), low, high)
        for name, (low, high) in zip(names, ends, strict=True)
        if high < _PINNED * low
    }


def _stay(name: str, values: Values) -> float:
    return mean_stays(rates_in(values))[name]


def _product(
    problem: SwitchProblem, best: Optimum, intervals: dict[str, tuple[float, float]], reach: float, seed: int
) -> Estimate | None:
    if not all(name in intervals and status_of(*intervals[name]) != "identified" for name in ("k2", "k3_on")):
        return None
    low, high = Profile(problem, PRODUCT, [best], reach, seed).interval
    return Estimate(best.values[PRODUCT], low, high) if status_of(low, high) == "identified" else None


def fit(
    *,
    dwells: Any = None,
    counts: Any = None,
    states: Any = None,
    plating: Any = None,
    fixed: Mapping[str, float] | None = None,
    tie_k4: bool = False,
    level: float = 0.95,
    starts: int = 8,
    bootstrap: int = 0,
    seed: int = 1,
    progress: Callable[[str, float], None] | None = None,
    frame: float | None = None,
    tracks: Any = None,
) -> Fit:
    """Fit the rates to measurements by maximum likelihood.

    Give one kind of data or several, which are taken as independent. A table is a DataFrame or a dict of
    columns. All times must be in one unit, and the rates are then per that unit.

    Args:
        dwells: A table with ``state`` ("on" or "off") and ``duration``. It may have ``censored`` (default
            false) or its opposite ``event``, and ``ensemble``
            ("sce", the default, if observation began at a flip; "sse" otherwise).
        tracks: In place of dwells, a table with the ``cell``, ``time`` and ``state`` of each frame of a film.
            It may have a reporter's ``signal`` in place of ``state``, and the ``parent`` of each cell.
        frame: The time between frames, or 0 if the dwells are exact. By default, durations that are all
            multiples of one time are taken as frames.
        counts: Molecules of R1 in each cell, in the steady state.
        states: The state of each of those cells, or None where it is unknown.
        plating: A table with ``start`` ("on" or "off"), ``time``, and the cells ``on`` out of ``total``, or
            the ``percent`` on.
        fixed: Rates to hold at given values, with ``k4`` for both k4 rates. All others are fitted, ``k3_off``
            included. It may also hold ``reporter_decay``, ``signal_off``, ``signal_on`` and ``noise`` for a
            signal; ``miscalled`` for states; ``growth_difference`` and ``impurity`` for plating; and the
            detection ``efficiency`` for counts.
        tie_k4: Fit one value for both k4 rates.
        level: The confidence level of the intervals.
        starts: The number of starting points for the search.
        bootstrap: The most replicates to use in testing against k3 = 0. With 0 there is no test.
        seed: The seed of the starting points and the replicates.
        progress: A function, called with the name of each stage and the fraction of it that is done.

    Returns:
        A ``Fit``, with the rates, their intervals, and whether the data identify each.

    >>> dwells = {"state": ["on", "off", "on", "off"], "duration": [1.3, 12.2, 2.7, 7.8]}
    >>> result = fit(dwells=dwells, fixed=dict(k1=1, k2=1, k3_on=0, k3_off=0))
    >>> round(result.rates["k4_on"], 3), result.status["k4_on"]
    (0.5, 'identified')
    """
    values, known = _checked_fixed(fixed, tie_k4)
    data, notes = datasets_from(dwells, tracks, frame, counts, states, plating, known)
    if not 0 < non_negative("level", level) < 1:
        raise AnalyticError(f"level must be between 0 and 1, not {level}")
    starts, bootstrap = checked_count("starts", starts), checked_count("bootstrap", bootstrap)
    if not 1 <= starts <= MOST_STARTS or bootstrap > MOST_REPLICATES:
        raise AnalyticError(f"starts must be 1 to {MOST_STARTS:,}, and bootstrap at most {MOST_REPLICATES:,}")
    if bootstrap:
        require_testable(values)
    seed = checked_count("seed", seed)
    with one_thread(), map_on_threads(cores()) as threaded_map:
        workers = Workers(progress=progress) if progress else Workers()
        if any(part.is_compiled for part in data):
            workers = replace(workers, map=threaded_map)
        result = fit_data(data, values, known, tie_k4, level, starts, bootstrap, seed, workers)
    if result.frames is not None:
        rows = pd.DataFrame(tracks).rename(columns=lambda name: str(name).strip().lower())
        inferred = {str(name): own.to_numpy() for name, own in result.frames.items()}
        result = replace(result, frames=rows[["cell", "time", "signal"]].assign(**inferred))
    return replace(result, notes=(*result.notes, *notes))


def _poor_fit(part: Data, found: Goodness, is_explained: bool) -> Doubt:
    causes = (
        f" Likely causes are rates that differ between cells, or that were fixed wrongly; or {part.causes}."
    )
    return Doubt(
        "poor fit",
        f"even the best fit is a poor one for the {part.kind} (p = {found.p_value:.2g}). The model does not "
        f"describe these data, so do not rely on its rates or intervals.{causes * (not is_explained)}",
    )


def _doubts(data: list[Data], best: Optimum, goodness: dict[str, Goodness]) -> tuple[list[Doubt], float]:
    """The gravest first, with the p-value for synchrony."""
    rates, synchrony = rates_in(best.values), math.nan
    doubts = [doubt for part in data for doubt in part.doubts(rates, best.values)]
    is_explained = any(doubt.fatal for doubt in doubts)
    doubts += [
        _poor_fit(part, goodness[part.kind], is_explained) for part in data if goodness[part.kind].poor
    ]
    if not is_explained:  # or else the flips themselves are in doubt
        synchrony = float(np.fmin.reduce([part.synchrony(rates, best.values) for part in data]))
        doubts += [flipping_together(synchrony)] if synchrony <= SYNCHRONY_LEVEL else []
    return sorted(doubts, key=lambda doubt: not doubt.fatal), synchrony


def fit_data(
    data: list[Data],
    fixed: dict[str, float],
    known: dict[str, float],
    tied: bool,
    level: float,
    starts: int,
    bootstrap: int,
    seed: int,
    workers: Workers,
) -> Fit:
    notes = []
    timeless = all(part.kind == "counts" for part in data) and not any(fixed.values())
    if timeless:
        fixed = fixed | {"k1": 1.0}
        notes.append(
            "Counts alone do not fix the time unit, so no rate is identified. The rates shown are in units "
            "of k1; fix k1 to get intervals for them."
        )
    scales, is_catalysed = Scales.of(data, fixed), fixed.get("k3_on") != 0 or fixed.get("k3_off") != 0
    if known.get("efficiency", 1) < 1 and is_catalysed and (scales.count or 0) > LARGEST_THINNED_COUNT:
        raise AnalyticError(
            f"with an efficiency and a k3 rate, true counts can go up to {LARGEST_THINNED_COUNT:,}"
        )

    workers.progress("search", 0.0)
    whole = with_flaws(SwitchProblem(data=data, fixed=fixed, tied=tied, scales=scales), known, seed)
    problem, optima, joint = _searched(whole, starts, level, seed, workers)
    remarks = [part.remarks(problem.free) for part in problem.data]
    reach, product = float(stats.norm.isf((1 - level) / 2)), None
    if timeless:
        best, profiles = optima[0], dict[str, Profile]()
        intervals = dict.fromkeys(["k1", *problem.free], (0.0, math.inf))
    else:
        best, profiles = profiled(problem, optima, reach, seed, _TOLERANCE, workers)
        intervals = {name: profile.interval for name, profile in profiles.items()}
        product = _product(problem, best, intervals, reach, seed)
    top, rates = best, rates_in(best.values)
    if joint:
        # The reporter is all but independent of the rates, so each is profiled with the other fixed.
        reporter = whole.fixing(**rates._asdict(), **{name: best.values[name] for name in problem.settings})
        joint = reporter.climb(joint.values, _TOLERANCE)
        work = partial(Profile, reporter, optima=[joint], reach=reach, seed=seed)
        for name, profile in zip(reporter.free, workers.each("reporter", work, reporter.free), strict=True):
            intervals[name] = profile.interval
        best = best._replace(values=joint.values, confined=best.confined or joint.confined)
    # A rate that the data leave open uses up no degree of freedom, unless through the product.
    used = sum(status_of(*intervals[name]) == "identified" for name in whole.free) + (product is not None)
    instrument = {name: Estimate(value, value, value) for name, value in known.items()}
    for name, setting in whole.settings.items():
        if name in intervals:
            instrument[name] = Estimate(*map(setting.value, (best.values[name], *intervals.pop(name))))
    if not timeless and any(low == 0 or high == math.inf for low, high in intervals.values()):
        notes.append("Where an interval is open, the fitted value is one of many that fit about as well.")
    if tied and "k4_on" in intervals:
        intervals["k4_off"] = intervals["k4_on"]

    converged = best.converged and not best.confined
    if not converged:
        cause = "was still rising at the edge of the range searched" if best.confined else "kept rising"
        notes.insert(0, f"The fit did not converge: the likelihood {cause}. Do not use these rates.")
        warnings.warn(notes[0], RuntimeWarning, stacklevel=3)
    data = whole.weighted_as(problem).data
    # Several kinds of data share the rates, and it is safer to charge them to none than to each.
    charged = (len(problem.free) if timeless else used) * (len(data) == 1)
    goodness = {part.kind: part.goodness(rates, best.values, charged) for part in data}
    workers.progress("checks", 0.0)
    doubts, synchrony = _doubts(data, best, goodness)
    notes += [f"Warning: {doubt.sentence}" for doubt in doubts]
    is_sound = converged and not timeless and not any(doubt.fatal for doubt in doubts)
    answer = _answer(problem, top, profiles, reach, workers) if is_sound else {}
    notes += [note for own in remarks for note in own.notes]
    if bootstrap and (tied or fixed.keys() & {"k4_on", "k4_off"}):
        notes.append(
            "The k4 rates are tied or fixed in the null too, so the test also rejects if that is wrong."
        )
    near = best.values if joint else {}
    sizes, words = zip(
        *(part.summary() for part in sorted(data, key=lambda part: _KINDS.index(part.kind))), strict=True
    )
    return Fit(
        switch=Switch(**rates._asdict()),
        log_likelihood=best.log_likelihood,
        aic=aic(best.log_likelihood, len(whole.free)),
        level=level,
        intervals=intervals,
        profiles={name: profile.table() for name, profile in profiles.items() if name in intervals},
        converged=converged,
        notes=tuple(notes),
        control_test=control_test(whole, near, bootstrap, seed, workers) if bootstrap else None,
        observations={"dwells": 0, "counts": 0, "plating": 0} | dict(ChainMap(*sizes)),
        fitted="; ".join(words),
        frame=max(part.frame for part in data),
        goodness=goodness,
        product=product,
        caveat="".join(own.caveat for own in remarks),
        answer={name: found.value for name, found in answer.items()},
        answer_intervals={name: (found.low, found.high) for name, found in answer.items()},
        doubts=tuple(dict.fromkeys(doubt.finding for doubt in doubts)),
        synchrony=synchrony,
        fixed_settings=tuple(known),
        instrument=instrument,
        assumptions=(*_ALWAYS, *(phrase for part in data for phrase in part.assumptions(instrument))),
        frames=next((part.frames(rates, best.values) for part in data if part.has_reporter), None),
    )
