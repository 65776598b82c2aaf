"""Maximum-likelihood rates from dwell times, molecule counts and plating assays."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from scipy import stats

from .._rates import Rates, checked_count, checked_rate, non_negative
from .._switch import Switch
from .control import ControlTest, control_test, require_testable
from .likelihood import Counts, Data, Dwells, Plating
from .profile import Profile
from .search import Optimum, Problem, Scales

_TOLERANCE = 1e-6
MOST_STARTS = 1000
MOST_REPLICATES = 100_000


@dataclass(frozen=True, eq=False)
class Fit:
    """``intervals`` and ``profiles`` cover the fitted rates. An open end of an interval is 0 or infinity."""

    switch: Switch
    log_likelihood: float
    aic: float
    level: float
    intervals: dict[str, tuple[float, float]]
    profiles: dict[str, pd.DataFrame] = field(repr=False)
    converged: bool
    notes: tuple[str, ...]
    control_test: ControlTest | None

    @property
    def rates(self) -> dict[str, float]:
        return self.switch.rates

    @property
    def status(self) -> dict[str, str]:
        """For each rate: "fixed", "identified", "lower bound", "upper bound" or "not identified"."""
        words = ("not identified", "lower bound", "upper bound", "identified")
        found = {
            name: words[(low > 0) + 2 * (high < math.inf)] for name, (low, high) in self.intervals.items()
        }
        return {name: found.get(name, "fixed") for name in Rates._fields}


def _checked_fixed(fixed: Mapping[str, float] | None, tied: bool) -> dict[str, float]:
    values = {}
    for name, value in dict(fixed or {}).items():
        if name not in Rates._fields:
            raise ValueError(f"fixed names {name!r}, but the rates are {', '.join(Rates._fields)}")
        values[name] = checked_rate(name, value)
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
) -> Fit:
    """Fit every rate that is not ``fixed`` to any of three kinds of data, taken as independent.

    ``dwells`` is a table with ``state`` and ``duration``, and optionally ``censored`` (default false) and
    ``ensemble`` ("sce", the default, if observation began at a flip; "sse" otherwise). ``counts`` lists
    molecules per cell in the steady state, and ``states`` may give each cell's state. ``plating`` is a table
    with ``start`` (on or off), ``time``, ``on`` and ``total``.

    ``bootstrap`` is the most replicates to use in testing against k3 = 0; with 0 there is no test.
    ``progress`` is called with the name of each stage and the fraction of it that is done.
    """
    if states is not None and counts is None:
        raise ValueError("states belong to counts, and there are no counts")
    data: list[Data] = [] if counts is None else [Counts.of(counts, states)]
    data += [] if dwells is None else [Dwells.of(dwells)]
    data += [] if plating is None else [Plating.of(plating)]
    if not data:
        raise ValueError("give at least one of dwells, counts and plating")
    if not 0 < non_negative("level", level) < 1:
        raise ValueError(f"level must be between 0 and 1, not {level}")
    starts, bootstrap = checked_count("starts", starts), checked_count("bootstrap", bootstrap)
    if not 1 <= starts <= MOST_STARTS or bootstrap > MOST_REPLICATES:
        raise ValueError(f"starts must be 1 to {MOST_STARTS:,}, and bootstrap at most {MOST_REPLICATES:,}")
    values = _checked_fixed(fixed, tie_k4)
    if bootstrap:
        require_testable(values)
    return fit_data(data, values, tie_k4, level, starts, bootstrap, checked_count("seed", seed), progress)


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
    if any(isinstance(part, Dwells) for part in data):
        notes.append(
            "Dwells are treated as independent. Successive dwells of one cell are correlated if k3 > 0."
        )
    problem = Problem(data, fixed, tied, Scales.of(data, fixed))

    progress("search", 0.0)
    optima = problem.optima(starts, seed, _TOLERANCE)
    if timeless:
        best, tables = optima[0], dict[str, pd.DataFrame]()
        intervals = dict.fromkeys(["k1", *problem.free], (0.0, math.inf))
    else:
        best, intervals, tables = _profiled(problem, optima, level, seed, progress)
        if any(low == 0 or high == math.inf for low, high in intervals.values()):
            notes.append("Where an interval is open, the fitted value is one of many that fit about as well.")
    if tied and "k4_on" in intervals:
        intervals["k4_off"] = intervals["k4_on"]

    converged = best.converged and not best.confined
    if not converged:
        cause = "was still rising at the edge of the range searched" if best.confined else "kept rising"
        notes.insert(0, f"The fit did not converge: the likelihood {cause}. Do not use these rates.")
        warnings.warn(notes[0], RuntimeWarning, stacklevel=3)
    return Fit(
        switch=Switch(**best.rates._asdict()),
        log_likelihood=best.log_likelihood,
        aic=2 * len(problem.free) - 2 * best.log_likelihood,
        level=level,
        intervals=intervals,
        profiles=tables,
        converged=converged,
        notes=tuple(notes),
        control_test=control_test(problem, bootstrap, seed, progress) if bootstrap else None,
    )
