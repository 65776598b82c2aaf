"""Maximum-likelihood rates from dwell times, molecule counts and plating assays."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import pandas as pd
from scipy import stats
from threadpoolctl import ThreadpoolController

from .._rates import Rates, checked_count, checked_rates, non_negative
from .._switch import Switch
from .assumptions import assumptions_of, poor_fits
from .control import control_test, require_testable
from .counts import LARGEST_THINNED_COUNT, Counts
from .datasets import datasets_from, description_of, observations, timed_part
from .estimates import Fitted, Product, status_of
from .flaws import with_flaws
from .fluorescence import Fluorescence
from .framed_dwells import FramedDwells
from .instrument import MEANINGS, PAIRS, checked_setting
from .likelihood import Data
from .plating import FEWEST_SPARE_ROWS, GROWTH, Plating
from .profile import Profile
from .result import Fit
from .search import PRODUCT, Optimum, Problem, Scales

_TOLERANCE = 1e-6
_PINNED = 10
MOST_STARTS = 1000
MOST_REPLICATES = 100_000

_thread_pools = cache(ThreadpoolController)


def _checked_fixed(
    fixed: Mapping[str, float] | None, tied: bool
) -> tuple[dict[str, float], dict[str, float]]:
    """The rates, and the other settings."""
    given, known = dict(fixed or {}), {}
    for name in [name for name in given if name in (*MEANINGS, *PAIRS)]:
        value = checked_setting(name, given.pop(name))
        for each in [f"{name}_on", f"{name}_off"] if name in PAIRS else [name]:
            if each in known:
                raise ValueError(f"fixed: {each} is given twice")
            known[each] = value
    try:
        values = checked_rates(given)
    except ValueError as error:
        is_unknown = given.keys() - {*Rates._fields, "k4"}
        raise ValueError(
            f"fixed: {error}" + f". These can be fixed too: {', '.join(MEANINGS)}" * bool(is_unknown)
        ) from None
    if values.get("k1") == 0:
        raise ValueError("k1 cannot be fixed at 0: there would be no steady state")
    if tied and (both := {values[name] for name in ("k4_on", "k4_off") if name in values}):
        if len(both) > 1:
            raise ValueError("k4_on and k4_off are tied, but fixed at different values")
        values["k4_on"] = values["k4_off"] = both.pop()
    return values, known


def _profiled(
    problem: Problem, optima: list[Optimum], reach: float, seed: int, progress: Callable[[str, float], None]
) -> tuple[Optimum, dict[str, tuple[float, float]], dict[str, Profile]]:
    """Profile all that is free, and start again whenever a profile finds a higher maximum."""
    for attempt in range(6):
        intervals, profiles = {}, {}
        for done, name in enumerate(problem.free):
            progress("profiles", done / len(problem.free))
            profiles[name] = profile = Profile(problem, name, optima, reach, seed)
            intervals[name], higher = profile.interval(), profile.best()
            if higher.log_likelihood > optima[0].log_likelihood + 0.01:
                if attempt < 5:
                    optima = [problem.climb(higher.rates, higher.held, _TOLERANCE), *optima]
                    break
                optima[0] = optima[0]._replace(converged=False)
        else:
            break
    return optima[0], intervals, profiles


def _searched(
    problem: Problem, starts: int, level: float, seed: int
) -> tuple[Problem, list[Optimum], Optimum | None]:
    """The problem to profile and its maxima; and with a reporter, the maximum at which that is then held."""
    if any(isinstance(part, Fluorescence) for part in problem.data):
        plain = problem.poissonian().optima(3, seed, 1e-3)[0]
        optima = problem.frozen(plain).optima(starts, seed, 1e-3, plain.held)
        joint = problem.climb(optima[0].rates, plain.held, _TOLERANCE * 10)
        problem, best = problem.frozen(joint).settled(joint, level, _TOLERANCE)
    else:
        unweighted, joint, optima = problem, None, problem.optima(starts, seed, _TOLERANCE)
        problem, best = problem.settled(optima[0], level, _TOLERANCE)
        if problem is unweighted:
            return problem, optima, None
    again = (problem.climb(other.rates, other.held, _TOLERANCE) for other in [best, *optima[1:]])
    return problem, sorted(again, key=lambda optimum: optimum[:2], reverse=True), joint


def _stays(rates: Rates) -> dict[str, float]:
    switch = Switch(**rates._asdict())
    try:
        on, off = (switch.flip_time(state).mean() for state in ("on", "off"))
    except ValueError:  # it sticks
        return {"mean_on": math.nan, "mean_off": math.nan, "fraction_on": math.nan}
    return {"mean_on": on, "mean_off": off, "fraction_on": on / (on + off)}


def _answer(best: Optimum, profiles: dict[str, Profile]) -> dict[str, float]:
    """What stays within a small factor among all the fits that are nearly as good."""
    near = pd.DataFrame(
        [_stays(o.rates) for o in (best, *(o for p in profiles.values() for o in p.plausible()))]
    )
    return {
        name: float(own[0])
        for name, own in near.items()
        if own.notna().all() and own.max() < _PINNED * own.min()
    }


def _product(
    problem: Problem, best: Optimum, intervals: dict[str, tuple[float, float]], reach: float, seed: int
) -> Product | None:
    if not all(name in intervals and status_of(*intervals[name]) != "identified" for name in ("k2", "k3_on")):
        return None
    low, high = Profile(problem, PRODUCT, [best], reach, seed).interval()
    return (
        Product(best.rates.k2 * best.rates.k3_on, low, high) if status_of(low, high) == "identified" else None
    )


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
            false) and ``ensemble`` ("sce", the default, if observation began at a flip; "sse" otherwise).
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
    given = datasets_from(dwells, tracks, frame, counts, states, plating, known)
    if not 0 < non_negative("level", level) < 1:
        raise ValueError(f"level must be between 0 and 1, not {level}")
    starts, bootstrap = checked_count("starts", starts), checked_count("bootstrap", bootstrap)
    if not 1 <= starts <= MOST_STARTS or bootstrap > MOST_REPLICATES:
        raise ValueError(f"starts must be 1 to {MOST_STARTS:,}, and bootstrap at most {MOST_REPLICATES:,}")
    if bootstrap:
        require_testable(values)
    seed = checked_count("seed", seed)
    # The matrices are small, and on a busy machine BLAS's threads would mostly wait for each other.
    with _thread_pools().limit(limits=1):
        result = fit_data(given.data, values, known, tie_k4, level, starts, bootstrap, seed, progress)
    if result.frames is not None:
        rows = pd.DataFrame(tracks).rename(columns=lambda name: str(name).strip().lower())
        result = replace(
            result,
            frames=rows[["cell", "time", "signal"]].assign(chance_on=result.frames["chance_on"].to_numpy()),
        )
    return replace(result, notes=(*result.notes, *given.notes))


def fit_data(
    data: list[Data],
    fixed: dict[str, float],
    known: dict[str, float],
    tied: bool,
    level: float,
    starts: int,
    bootstrap: int,
    seed: int,
    progress: Callable[[str, float], None] | None,
) -> Fit:
    progress = progress or (lambda stage, done: None)
    notes = []
    timeless = all(isinstance(part, Counts) for part in data) and not any(fixed.values())
    if timeless:
        fixed = fixed | {"k1": 1.0}
        notes.append(
            "Counts alone do not fix the time unit, so no rate is identified. The rates shown are in units "
            "of k1; fix k1 to get intervals for them."
        )
    if any(
        isinstance(part, Counts)
        and part.efficiency < 1
        and part.n.max() > LARGEST_THINNED_COUNT * part.efficiency
        for part in data
    ) and (fixed.get("k3_on") != 0 or fixed.get("k3_off") != 0):
        raise ValueError(
            f"with an efficiency and a k3 rate, true counts can go up to {LARGEST_THINNED_COUNT:,}"
        )

    progress("search", 0.0)
    whole = with_flaws(Problem(data, fixed, tied, Scales.of(data, fixed)), known, seed)
    problem, optima, joint = _searched(whole, starts, level, seed)
    reach, product = float(stats.norm.isf((1 - level) / 2)), None
    if timeless:
        best, profiles = optima[0], dict[str, Profile]()
        intervals = dict.fromkeys(["k1", *problem.free], (0.0, math.inf))
    else:
        best, intervals, profiles = _profiled(problem, optima, reach, seed, progress)
        product = _product(problem, best, intervals, reach, seed)
    if joint:
        # The reporter is all but independent of the rates, so each is profiled with the other held.
        reporter = whole.fixing(
            **best.rates._asdict(), **{name: best.held[name] for name in problem.settings}
        )
        joint = reporter.climb(best.rates, joint.held, _TOLERANCE)
        progress("reporter", 0.0)
        intervals |= {
            name: Profile(reporter, name, [joint], reach, seed).interval() for name in reporter.free
        }
        best = best._replace(held=joint.held, confined=best.confined or joint.confined)
    # A rate that the data leave open uses up no degree of freedom, unless through the product.
    used = sum(status_of(*intervals[name]) == "identified" for name in whole.free) + (product is not None)
    instrument = {name: Fitted(value, value, value) for name, value in known.items()}
    for name, setting in whole.settings.items():
        if name in intervals:
            instrument[name] = Fitted(*map(setting.value, (best.held[name], *intervals.pop(name))))
    if not timeless and any(low == 0 or high == math.inf for low, high in intervals.values()):
        notes.append("Where an interval is open, the fitted value is one of many that fit about as well.")
    if tied and "k4_on" in intervals:
        intervals["k4_off"] = intervals["k4_on"]

    converged = best.converged and not best.confined
    if not converged:
        cause = "was still rising at the edge of the range searched" if best.confined else "kept rising"
        notes.insert(0, f"The fit did not converge: the likelihood {cause}. Do not use these rates.")
        warnings.warn(notes[0], RuntimeWarning, stacklevel=3)
    if timeless:
        used = len(problem.free)
    data = [
        old if isinstance(old, Fluorescence) else new
        for old, new in zip(whole.data, problem.data, strict=True)
    ]
    # Several kinds of data share the rates, and it is safer to charge them to none than to each.
    goodness = {part.kind: part.goodness(best.rates, best.held, used * (len(data) == 1)) for part in data}
    notes += poor_fits(data, goodness)
    plating = next((part for part in problem.data if isinstance(part, Plating)), None)
    caveat = ""
    if plating and plating.spare_rows(len(problem.free)) < FEWEST_SPARE_ROWS:
        caveat = "binomial: too few plating rows to estimate their spread"
        notes.append(
            "Jackpots would make the intervals too narrow, and the test of k3 = 0 too ready to reject."
        )
    elif plating and plating.is_percent:
        notes.append("The rows are percentages, so the intervals and the test come from their scatter alone.")
    elif plating and plating.allowed:
        excess = plating.excess(plating.correlation).mean()
        notes.append(
            f"Plating rows vary {excess:.2f} times as much as binomial draws. "
            "The intervals and the test allow for that, and the log-likelihood is scaled down by it."
        )
    if plating and GROWTH in problem.free and plating.spare_rows(len(problem.free)) == FEWEST_SPARE_ROWS:
        notes.append(
            "With so few rows, a jackpot can pass for a difference in growth and make the intervals too "
            "narrow. Add cultures, or fix growth_difference."
        )
    if bootstrap and (tied or fixed.keys() & {"k4_on", "k4_off"}):
        notes.append(
            "The k4 rates are tied or fixed in the null too, so the test also rejects if that is wrong."
        )
    timed, signal = timed_part(data), next((part for part in data if isinstance(part, Fluorescence)), None)
    return Fit(
        switch=Switch(**best.rates._asdict()),
        log_likelihood=best.log_likelihood,
        aic=2 * len(whole.free) - 2 * best.log_likelihood,
        level=level,
        intervals=intervals,
        profiles={name: profile.table() for name, profile in profiles.items() if name in intervals},
        converged=converged,
        notes=tuple(notes),
        control_test=control_test(whole, best.held if joint else {}, bootstrap, seed, progress)
        if bootstrap
        else None,
        observations=observations(data),
        fitted=description_of(data),
        frame=timed.frame if isinstance(timed, FramedDwells) else signal.film.frame if signal else 0.0,
        goodness=goodness,
        product=product,
        caveat=caveat,
        answer={} if timeless else _answer(best, profiles),
        instrument=instrument,
        assumptions=assumptions_of(data, instrument),
        frames=signal and pd.DataFrame({"chance_on": signal.chance_on(best.rates, best.held)}),
    )
