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

from .._rates import checked_count, checked_rates, non_negative
from .._switch import Switch
from .control import control_test, require_testable
from .datasets import datasets_from, description_of, observations, timed_part
from .estimates import Product, status_of
from .films import FramedDwells
from .goodness import Goodness
from .likelihood import Counts, Data
from .plating import FEWEST_SPARE_ROWS, Plating
from .profile import Profile
from .result import Fit
from .search import PRODUCT, Optimum, Problem, Scales

_TOLERANCE = 1e-6
MOST_STARTS = 1000
MOST_REPLICATES = 100_000

_thread_pools = cache(ThreadpoolController)


def _checked_fixed(fixed: Mapping[str, float] | None, tied: bool) -> dict[str, float]:
    try:
        values = checked_rates(dict(fixed or {}))
    except ValueError as error:
        raise ValueError(f"fixed: {error}") from None
    if values.get("k1") == 0:
        raise ValueError("k1 cannot be fixed at 0: there would be no steady state")
    if tied and (given := {values[name] for name in ("k4_on", "k4_off") if name in values}):
        if len(given) > 1:
            raise ValueError("k4_on and k4_off are tied, but fixed at different values")
        values["k4_on"] = values["k4_off"] = given.pop()
    return values


def _profiled(
    problem: Problem, optima: list[Optimum], level: float, seed: int, progress: Callable[[str, float], None]
) -> tuple[Optimum, dict[str, tuple[float, float]], dict[str, pd.DataFrame]]:
    """Profile every free rate, and start again whenever a profile finds a higher maximum."""
    reach = float(stats.norm.isf((1 - level) / 2))
    for attempt in range(6):
        intervals, tables = {}, {}
        for done, name in enumerate(problem.free):
            progress("profiles", done / len(problem.free))
            profile = Profile(problem, name, optima, reach, seed)
            intervals[name], tables[name] = profile.interval(), profile.table()
            if profile.best().log_likelihood > optima[0].log_likelihood + 0.01:
                if attempt < 5:
                    optima = [problem.climb(profile.best().rates, _TOLERANCE), *optima]
                    break
                optima[0] = optima[0]._replace(converged=False)
        else:
            break
    return optima[0], intervals, tables


def _product(
    problem: Problem, best: Optimum, intervals: dict[str, tuple[float, float]], level: float, seed: int
) -> Product | None:
    if not all(name in intervals and status_of(*intervals[name]) != "identified" for name in ("k2", "k3_on")):
        return None
    low, high = Profile(problem, PRODUCT, [best], float(stats.norm.isf((1 - level) / 2)), seed).interval()
    return (
        Product(best.rates.k2 * best.rates.k3_on, low, high) if status_of(low, high) == "identified" else None
    )


def _poor_fits(goodness: dict[str, Goodness]) -> list[str]:
    return [
        f"Warning: even the best fit is a poor one for the {kind} (p = {found.p_value:.2g}). The model "
        "does not describe these data, so do not rely on its rates or intervals."
        for kind, found in goodness.items()
        if found.poor
    ]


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
        frame: The time between frames, or 0 if the dwells are exact. By default, durations that are all
            multiples of one time are taken as frames.
        counts: Molecules of R1 in each cell, in the steady state.
        states: The state of each of those cells, or None where it is unknown.
        plating: A table with ``start`` ("on" or "off"), ``time``, and the colonies ``on`` out of ``total``.
        fixed: Rates to hold at given values, with ``k4`` for both k4 rates. All others are fitted, ``k3_off``
            included.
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
    given = datasets_from(dwells, tracks, frame, counts, states, plating)
    if not 0 < non_negative("level", level) < 1:
        raise ValueError(f"level must be between 0 and 1, not {level}")
    starts, bootstrap = checked_count("starts", starts), checked_count("bootstrap", bootstrap)
    if not 1 <= starts <= MOST_STARTS or bootstrap > MOST_REPLICATES:
        raise ValueError(f"starts must be 1 to {MOST_STARTS:,}, and bootstrap at most {MOST_REPLICATES:,}")
    values = _checked_fixed(fixed, tie_k4)
    if bootstrap:
        require_testable(values)
    seed = checked_count("seed", seed)
    # The matrices are small, and on a busy machine BLAS's threads would mostly wait for each other.
    with _thread_pools().limit(limits=1):
        result = fit_data(given.data, values, tie_k4, level, starts, bootstrap, seed, progress)
    return replace(result, notes=(*result.notes, *given.notes))


def fit_data(
    data: list[Data],
    fixed: dict[str, float],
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
    problem = Problem(data, fixed, tied, Scales.of(data, fixed))

    progress("search", 0.0)
    optima = problem.optima(starts, seed, _TOLERANCE)
    unweighted, product = problem, None
    problem, best = problem.settled(optima[0], level, _TOLERANCE)
    if problem is not unweighted:
        optima = sorted(
            [best, *(problem.climb(other.rates, _TOLERANCE) for other in optima[1:])], reverse=True
        )
    if timeless:
        best, tables = optima[0], dict[str, pd.DataFrame]()
        intervals = dict.fromkeys(["k1", *problem.free], (0.0, math.inf))
    else:
        best, intervals, tables = _profiled(problem, optima, level, seed, progress)
        product = _product(problem, best, intervals, level, seed)
        if any(low == 0 or high == math.inf for low, high in intervals.values()):
            notes.append("Where an interval is open, the fitted value is one of many that fit about as well.")
    if tied and "k4_on" in intervals:
        intervals["k4_off"] = intervals["k4_on"]

    converged = best.converged and not best.confined
    if not converged:
        cause = "was still rising at the edge of the range searched" if best.confined else "kept rising"
        notes.insert(0, f"The fit did not converge: the likelihood {cause}. Do not use these rates.")
        warnings.warn(notes[0], RuntimeWarning, stacklevel=3)
    # A rate that the data leave open uses up no degree of freedom, unless through the product.
    used = sum(status_of(*intervals[name]) == "identified" for name in problem.free) + (product is not None)
    if timeless:
        used = len(problem.free)
    # Several kinds of data share the rates, and it is safer to charge them to none than to each.
    goodness = {part.kind: part.goodness(best.rates, used * (len(data) == 1)) for part in problem.data}
    notes += _poor_fits(goodness)
    plating = next((part for part in problem.data if isinstance(part, Plating)), None)
    caveat = ""
    if plating and plating.spare_rows(len(problem.free)) < FEWEST_SPARE_ROWS:
        caveat = "binomial: too few plating rows to estimate their spread"
        notes.append(
            "Jackpots would make the intervals too narrow, and the test of k3 = 0 too ready to reject."
        )
    elif plating and plating.allowed:
        excess = plating.excess(plating.correlation).mean()
        notes.append(
            f"Plating rows vary {excess:.3g} times as much as binomial draws. "
            "The intervals and the test allow for that, and the log-likelihood is scaled down by it."
        )
    if bootstrap and (tied or fixed.keys() & {"k4_on", "k4_off"}):
        notes.append(
            "The k4 rates are tied or fixed in the null too, so the test also rejects if that is wrong."
        )
    timed = timed_part(data)
    return Fit(
        switch=Switch(**best.rates._asdict()),
        log_likelihood=best.log_likelihood,
        aic=2 * len(problem.free) - 2 * best.log_likelihood,
        level=level,
        intervals=intervals,
        profiles=tables,
        converged=converged,
        notes=tuple(notes),
        control_test=control_test(unweighted, bootstrap, seed, progress) if bootstrap else None,
        observations=observations(data),
        fitted=description_of(data),
        frame=timed.frame if isinstance(timed, FramedDwells) else 0.0,
        goodness=goodness,
        product=product,
        caveat=caveat,
    )
