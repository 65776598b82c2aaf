"""Maximum-likelihood rates from dwell times, films, molecule counts and plating assays."""

import copy
import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..._errors import AnalyticError
from ..._inference import (
    Estimate,
    Optimum,
    Profile,
    Region,
    Workers,
    aic,
    best_first,
    in_validation,
    profiled,
    rival_in_words,
    status_of,
)
from ..._machine import cores
from ..._rates import Rates, checked_count, checked_rates, non_negative
from ..._switch import Switch
from ..._workers import map_on_threads, one_thread
from . import remarks
from .control import control_test, mean_stays, require_testable
from .counts import LARGEST_THINNED_COUNT
from .datasets import SwitchData, data_from
from .flaws import MEANINGS, SETTINGS, checked_settings, with_flaws
from .problem import PRODUCT, ROUGH, Scales, SwitchProblem, rates_in, settings_in
from .result import Fit, Workings

MOST_STARTS = 1000
MOST_REPLICATES = 100_000
# Of the log-likelihood, in the searches whose results are reported.
_TOLERANCE = 1e-6
# A mean stay is pinned down if its interval spans less than this factor.
_PINNED = 10


@dataclass(frozen=True)
class SwitchFitOptions:
    """The arguments of ``fit`` but for its data, once they have been checked."""

    fixed_rates: dict[str, float]
    fixed_settings: dict[str, float]
    tie_k4: bool
    level: float
    starts: int
    bootstrap: int
    seed: int

    def __post_init__(self) -> None:
        if not 1 <= self.starts <= MOST_STARTS or self.bootstrap > MOST_REPLICATES:
            raise AnalyticError(
                f"starts must be 1 to {MOST_STARTS:,}, and bootstrap at most {MOST_REPLICATES:,}"
            )
        if self.bootstrap:
            require_testable(self.fixed_rates)

    @property
    def reach(self) -> float:
        """The standard deviations from an estimate to each end of its interval."""
        return float(stats.norm.isf((1 - self.level) / 2))


@dataclass(frozen=True)
class _ProfiledMaximum:
    """The ``best`` fit to a ``problem``, and what its profiles give. Settings are still as searched."""

    problem: SwitchProblem
    best: Optimum
    profiles: dict[str, Profile]
    intervals: dict[str, tuple[float, float]]
    product: Estimate | None = None
    # Notes on any other maxima that are about as good.
    rivals: tuple[str, ...] = ()

    @property
    def plausible(self) -> list[Optimum]:
        return [self.best, *(point for profile in self.profiles.values() for point in profile.plausible())]

    def region(self, reach: float) -> Region:
        return Region(self.problem, self.plausible, self.intervals | _intervals_of_rates(self), reach)


def fit(
    *,
    dwells: object = None,
    counts: ArrayLike | None = None,
    states: ArrayLike | None = None,
    plating: object = None,
    fixed: Mapping[str, float] | None = None,
    tie_k4: bool = False,
    level: float = 0.95,
    starts: int = 8,
    bootstrap: int = 0,
    seed: int = 1,
    progress: Callable[[str, float], None] | None = None,
    frame: float | None = None,
    tracks: object = None,
    **reading: Any,
) -> Fit:
    """Fit the rates to measurements by maximum likelihood.

    Give one kind of data or several, which are taken as independent. A table is a DataFrame, a dict of
    columns, or the path of a file. All times must be in one unit, and the rates are then per that unit.

    Each rate is sought from 1e-9 to 1e7 times the typical rate in the data, or for films up to 1e4 times.
    k2/k1 is sought up to 1,000, or 20 times the largest count. With counts alone, that is 10,000, or 300
    times the largest count. To go higher, fix both. In a film, R1 may cause about 200 flips in its lifetime.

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
        reading: How to read the files: ``column``, ``weights``, ``histogram``, ``total``, ``where``, ``use``,
            ``sheet`` and ``encoding``, as for the command's flags. ``where`` and ``use`` are dicts.

    Returns:
        A ``Fit``, with the rates, their intervals, and whether the data identify each.

    >>> dwells = {"state": ["on", "off", "on", "off"], "duration": [1.3, 12.2, 2.7, 7.8]}
    >>> result = fit(dwells=dwells, fixed=dict(k1=1, k2=1, k3_on=0, k3_off=0))
    >>> round(result.rates["k4_on"], 3), result.status["k4_on"]
    (0.5, 'identified')
    """
    fixed = dict(fixed or {})
    fixed_settings = checked_settings({name: fixed[name] for name in fixed if name in SETTINGS})
    fixed_rates = _checked_fixed_rates({name: fixed[name] for name in fixed if name not in SETTINGS}, tie_k4)
    tables: dict[str, Any] = dict(dwells=dwells, tracks=tracks, counts=counts, states=states, plating=plating)
    if reading or any(isinstance(table, str | os.PathLike) for table in tables.values()):
        tables |= in_validation("switch_tables_from_files")(tables, frame, reading)
    data = data_from(**tables, frame=frame, fixed_settings=fixed_settings)
    if not 0 < non_negative("level", level) < 1:
        raise AnalyticError(f"level must be between 0 and 1, not {level}")
    options = SwitchFitOptions(
        fixed_rates=fixed_rates,
        fixed_settings=fixed_settings,
        tie_k4=tie_k4,
        level=level,
        starts=checked_count("starts", starts),
        bootstrap=checked_count("bootstrap", bootstrap),
        seed=checked_count("seed", seed),
    )

    with one_thread(), map_on_threads(cores()) as threaded_map:
        workers = Workers(progress=progress) if progress else Workers()
        # Only the likelihood of tracks spends its time outside the interpreter, so that threads help.
        if data.tracks:
            workers = replace(workers, map=threaded_map)
        result, workings = fit_switch(data, options, workers)
    if not result.converged:
        warnings.warn(result.notes[0], RuntimeWarning, stacklevel=2)
    arguments = dict(frame=frame, fixed=fixed, tie_k4=tie_k4, level=level, starts=starts, seed=seed)
    result = replace(result, _arguments=arguments | copy.deepcopy(tables))
    if result.frames is not None:
        rows = pd.DataFrame(tables["tracks"]).rename(columns=lambda name: str(name).strip().lower())
        inferred = {str(name): column.to_numpy() for name, column in result.frames.items()}
        result = replace(result, frames=rows[["cell", "time", "signal"]].assign(**inferred))
    vars(result)["_workings"] = workings
    return result


def _checked_fixed_rates(given: Mapping[str, float], tie_k4: bool) -> dict[str, float]:
    try:
        rates = checked_rates(given)
    except AnalyticError as error:
        has_unknown_name = bool(given.keys() - {*Rates._fields, "k4"})
        hint = f". These can be fixed too: {', '.join(MEANINGS)}" if has_unknown_name else ""
        raise AnalyticError(f"fixed: {error}{hint}") from None
    if rates.get("k1") == 0:
        raise AnalyticError("k1 cannot be fixed at 0: there would be no steady state")
    k4_values = {rates[name] for name in ("k4_on", "k4_off") if name in rates}
    if tie_k4 and k4_values:
        if len(k4_values) > 1:
            raise AnalyticError("k4_on and k4_off are tied, but fixed at different values")
        rates["k4_on"] = rates["k4_off"] = k4_values.pop()
    return rates


def fit_switch(data: SwitchData, options: SwitchFitOptions, workers: Workers) -> tuple[Fit, Workings]:
    """Search, profile, check the fit against the data, and test for control."""
    has_time_unit = bool(data.stays or data.plating) or any(options.fixed_rates.values())
    if not has_time_unit:
        options = replace(options, fixed_rates=options.fixed_rates | {"k1": 1.0})
    whole = _problem_for(data, options, workers)
    problem, optima, with_reporter = _searched(whole, options, workers)
    if problem.data.plating:
        problem.data.plating.require_known_error(len(problem.free))

    if has_time_unit:
        of_rates = _profiled_rates(problem, optima, options, workers)
    else:
        open_intervals = dict.fromkeys(["k1", *problem.free], (0.0, math.inf))
        of_rates = _ProfiledMaximum(problem, optima[0], {}, open_intervals)
    maximum = of_rates
    if with_reporter is not None:
        maximum = _profiled_reporter(whole, of_rates, with_reporter, options, workers)
    best = maximum.best
    rates = rates_in(best.values)
    converged = best.converged and not best.confined
    intervals = _intervals_of_rates(maximum)
    instrument = _instrument(maximum, options)

    # The cultures keep their weights, but a reporter is checked in full.
    data = replace(whole.data, plating=problem.data.plating)
    fitted = _parameters_used(maximum) if has_time_unit else len(problem.free)
    goodness = {part.kind: part.goodness(rates, best.values, fitted) for part in data.parts}
    workers.progress("checks", 0.0)
    doubts, synchrony = remarks.doubts_about(data, best.values, goodness)
    is_sound = converged and has_time_unit and not any(doubt.fatal for doubt in doubts)
    stays = _pinned_stays(of_rates, options, workers) if is_sound else {}

    test = None
    if options.bootstrap:
        near = best.values if data.signal else {}
        test = control_test(whole, near, options.bootstrap, options.seed, workers)

    plating_notes, caveat = remarks.about_plating(problem)
    notes = [] if converged else [remarks.not_converged(best)]
    if not has_time_unit:
        notes.append(remarks.NO_TIME_UNIT)
    elif any(low == 0 or high == math.inf for low, high in intervals.values()):
        notes.append(remarks.OPEN_INTERVAL)
    notes += [f"Warning: {doubt.sentence}" for doubt in doubts]
    notes += [*maximum.rivals, *plating_notes]
    if options.bootstrap and (options.tie_k4 or options.fixed_rates.keys() & {"k4_on", "k4_off"}):
        notes.append(remarks.CONSTRAINED_NULL)

    observations, in_words = data.summary()
    result = Fit(
        switch=Switch(**rates._asdict()),
        log_likelihood=best.log_likelihood,
        aic=aic(best.log_likelihood, len(whole.free)),
        level=options.level,
        intervals=intervals,
        profiles={name: profile.table() for name, profile in maximum.profiles.items() if name in intervals},
        converged=converged,
        notes=(*notes, *data.notes),
        control_test=test,
        observations=observations,
        fitted=in_words,
        frame=data.frame,
        goodness=goodness,
        product=maximum.product,
        caveat=caveat,
        answer={name: stay.value for name, stay in stays.items()},
        answer_intervals={name: (stay.low, stay.high) for name, stay in stays.items()},
        doubts=tuple(dict.fromkeys(doubt.finding for doubt in doubts)),
        synchrony=synchrony,
        fixed_settings=tuple(options.fixed_settings),
        instrument=instrument,
        assumptions=remarks.assumptions(data, instrument),
        frames=data.signal.frames(rates, best.values) if data.signal else None,
    )
    return result, Workings(data, of_rates.region(options.reach) if has_time_unit else None)


def _problem_for(data: SwitchData, options: SwitchFitOptions, workers: Workers) -> SwitchProblem:
    """With whichever flaws of the measurements it must allow for."""
    fixed = options.fixed_rates
    may_be_catalysed = fixed.get("k3_on") != 0 or fixed.get("k3_off") != 0
    counts = data.counts
    if counts and counts.efficiency < 1 and may_be_catalysed and counts.largest_count > LARGEST_THINNED_COUNT:
        raise AnalyticError(
            f"with an efficiency and a k3 rate, true counts can go up to {LARGEST_THINNED_COUNT:,}"
        )
    workers.progress("search", 0.0)
    problem = SwitchProblem(data=data, fixed=fixed, tied=options.tie_k4, scales=Scales.of(data, fixed))
    return with_flaws(problem, options.fixed_settings, options.seed)


def _searched(
    whole: SwitchProblem, options: SwitchFitOptions, workers: Workers
) -> tuple[SwitchProblem, list[Optimum], Optimum | None]:
    """The problem to profile and its maxima; and with a reporter, the maximum at which that is then kept."""
    with_reporter = None
    if whole.data.signal:
        # The reporter is fitted with constant rates, the rates with that reporter, and then both together.
        poissonian = whole.poissonian().optima(3, options.seed, ROUGH)[0].values
        optima = whole.simplified(poissonian).optima(options.starts, options.seed, ROUGH, poissonian, workers)
        with_reporter = whole.climb({**optima[0].values, **settings_in(poissonian)}, _TOLERANCE * 10)
        simplified = whole.simplified(with_reporter.values)
        problem, best = simplified.reweighted(with_reporter, options.level, _TOLERANCE)
    else:
        optima = whole.optima(options.starts, options.seed, _TOLERANCE, None, workers)
        problem, best = whole.reweighted(optima[0], options.level, _TOLERANCE)
    if problem is not whole:
        starts = [optimum.values for optimum in (best, *optima[1:])]
        optima = best_first(workers.each("refining", partial(problem.climb, tolerance=_TOLERANCE), starts))
    return problem, optima, with_reporter


def _profiled_rates(
    problem: SwitchProblem, optima: list[Optimum], options: SwitchFitOptions, workers: Workers
) -> _ProfiledMaximum:
    """With the product of k2 and k3_on, if the data fix that but neither factor."""
    best, rivals, profiles = profiled(problem, optima, options.reach, options.seed, _TOLERANCE, workers)
    intervals = {name: profile.interval for name, profile in profiles.items()}
    product = None
    if all(name in intervals and status_of(*intervals[name]) != "identified" for name in ("k2", "k3_on")):
        low, high = Profile(problem, PRODUCT, [best], options.reach, options.seed).interval
        if status_of(low, high) == "identified":
            product = Estimate(best.values[PRODUCT], low, high)
    notes = []
    for rival in rivals:
        rates = {name: rival.values[name] for name in problem.free if name in Rates._fields}
        notes.append(rival_in_words(rates, best.log_likelihood - rival.log_likelihood))
    return _ProfiledMaximum(problem, best, profiles, intervals, product, tuple(notes))


def _profiled_reporter(
    whole: SwitchProblem,
    of_rates: _ProfiledMaximum,
    start: Optimum,
    options: SwitchFitOptions,
    workers: Workers,
) -> _ProfiledMaximum:
    """The reporter is all but independent of the rates, so it is profiled with them fixed."""
    best = of_rates.best
    settled = {name: best.values[name] for name in (*Rates._fields, *of_rates.problem.settings)}
    reporter = whole.fixing(**settled)
    top = reporter.climb(start.values, _TOLERANCE)
    profile_of = partial(Profile, reporter, optima=[top], reach=options.reach, seed=options.seed)
    profiles = workers.each("reporter", profile_of, reporter.free)
    intervals = {name: profile.interval for name, profile in zip(reporter.free, profiles, strict=True)}
    return replace(
        of_rates,
        problem=whole,
        best=best._replace(values=top.values, confined=best.confined or top.confined),
        intervals=of_rates.intervals | intervals,
    )


def _intervals_of_rates(maximum: _ProfiledMaximum) -> dict[str, tuple[float, float]]:
    intervals = {name: ends for name, ends in maximum.intervals.items() if name in Rates._fields}
    if maximum.problem.tied and "k4_on" in intervals:
        intervals["k4_off"] = intervals["k4_on"]
    return intervals


def _instrument(maximum: _ProfiledMaximum, options: SwitchFitOptions) -> dict[str, Estimate]:
    """The settings that were fixed, and then those that were fitted."""
    instrument = {name: Estimate(value, value, value) for name, value in options.fixed_settings.items()}
    for name, setting in maximum.problem.settings.items():
        if name in maximum.intervals:
            as_searched = (maximum.best.values[name], *maximum.intervals[name])
            instrument[name] = Estimate(*map(setting.value, as_searched))
    return instrument


def _parameters_used(maximum: _ProfiledMaximum) -> int:
    """The degrees of freedom that the fit takes from the test of its goodness."""
    # Several kinds of data share the rates, and it is safer to charge them to none than to each.
    if len(maximum.problem.data.parts) > 1:
        return 0
    # A rate that the data leave open uses up none, unless through the product.
    identified = sum(status_of(*ends) == "identified" for ends in maximum.intervals.values())
    return identified if maximum.product is None else identified + 1


def _pinned_stays(
    maximum: _ProfiledMaximum, options: SwitchFitOptions, workers: Workers
) -> dict[str, Estimate]:
    """Those of ``mean_stays`` that vary little among all the fits that are nearly as good as the best."""
    stays = pd.DataFrame([mean_stays(rates_in(optimum.values)) for optimum in maximum.plausible])
    is_pinned = stays.notna().all() & (stays.max() < _PINNED * stays.min())
    names = list(stays.columns[is_pinned])

    region = maximum.region(options.reach)

    def interval_of(name: str) -> tuple[float, float]:
        return region.extremes(lambda values: mean_stays(rates_in(values))[name])

    intervals = workers.each("stays", interval_of, names)
    return {
        name: Estimate(float(stays[name][0]), low, high)
        for name, (low, high) in zip(names, intervals, strict=True)
        if high < _PINNED * low
    }
