"""An environment as a checked list of phases, and the counts that a cell can reach in it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..._errors import AnalyticError
from ..._rates import LARGEST_RATE, Rates, checked_number, checked_rates
from ..steady import poisson_reach

MOST_PHASES = 1000
LARGEST_GROWTH_COUNT = 200_000
PHASE_KEYS = ("duration", "growth_on", "growth_off", *Rates._fields, "k4")
# Minus the logarithm of the Poisson tail that is cut off.
_LOG_TAIL = 50.0


@dataclass(frozen=True)
class Phase:
    duration: float
    rates: Rates
    growth_on: float
    growth_off: float

    @property
    def selection(self) -> float:
        return abs(self.growth_on - self.growth_off)


def _phase(base: Rates, given: object, is_last: bool) -> Phase:
    if not isinstance(given, Mapping):
        raise AnalyticError(f"it must be a dict with a duration, not {given!r}")
    for name in given:
        if name not in PHASE_KEYS:
            raise AnalyticError(f"{name!r} is not one of {', '.join(PHASE_KEYS)}")
    if "duration" not in given:
        raise AnalyticError("it needs a duration")
    duration = checked_number("duration", given["duration"])
    if not duration > 0:
        raise AnalyticError(f"duration must be above 0, not {duration:g}")
    if duration == math.inf and not is_last:
        raise AnalyticError("only the last duration can be infinite")
    growth_on = checked_number("growth_on", given.get("growth_on", 0))
    growth_off = checked_number("growth_off", given.get("growth_off", 0))
    if max(abs(growth_on), abs(growth_off)) > LARGEST_RATE:
        raise AnalyticError("growth_on and growth_off must be finite")
    changed = checked_rates({name: value for name, value in given.items() if name.startswith("k")})
    return Phase(duration, base._replace(**changed), growth_on, growth_off)


def checked_phases(base: Rates, phases: object, labels: list[str] | None = None) -> list[Phase]:
    """From a list of dicts, or a DataFrame whose blanks leave a value out. ``labels`` name them in errors."""
    if hasattr(phases, "to_dict") and hasattr(phases, "columns"):
        rows = phases.to_dict("records")
        # A blank is NaN, which alone differs from itself.
        phases = [{name: value for name, value in row.items() if value == value} for row in rows]
    if not isinstance(phases, list | tuple) or not 0 < len(phases) <= MOST_PHASES:
        raise AnalyticError(f"phases must be a list of 1 to {MOST_PHASES:,} dicts, each with a duration")
    checked = []
    for index, given in enumerate(phases):
        try:
            checked.append(_phase(base, given, index == len(phases) - 1))
        except AnalyticError as error:
            label = labels[index] if labels else f"phase {index + 1}"
            raise AnalyticError(f"{label}: {error}") from None
    return checked


def _after(phase: Phase, mean: float, t: float) -> float:
    """The mean count after a time ``t`` of a cell that is held on, which no cell outruns."""
    k1, k2 = phase.rates[:2]
    survivors = mean * math.exp(-k1 * t)
    if not k2:
        return survivors
    lifetime = -math.expm1(-k1 * t) / k1 if k1 else t
    return survivors + k2 * lifetime


def highest_mean(phases: list[Phase], end: float) -> float:
    """A bound on the mean number of molecules born since the start and alive at any time up to ``end``."""
    period = sum(phase.duration for phase in phases)
    mean = 0.0
    if end > period:
        for phase in phases:
            mean = _after(phase, mean, phase.duration)
        # What each whole cycle leaves adds up as a geometric series.
        decay = sum(phase.rates.k1 * phase.duration for phase in phases)
        cycles = end / period
        if mean:
            mean *= min(cycles, -1 / math.expm1(-decay)) if decay else cycles
    highest = mean
    for phase in phases:
        if end > 0 and (phase.rates.k1 or phase.rates.k2):
            mean = _after(phase, mean, min(phase.duration, end))
            highest = max(highest, mean)
        end -= phase.duration
    return highest


def last_count(mean: float, start: int = 0) -> int:
    """Where to cut the counts, for a start with at most ``start`` molecules and that many born since."""
    if not max(mean, start) <= LARGEST_GROWTH_COUNT:
        raise AnalyticError(
            f"R1 can reach {max(mean, start):.6g} molecules in these phases; "
            f"the limit is {LARGEST_GROWTH_COUNT:,}"
        )
    return start + (poisson_reach(mean, _LOG_TAIL) if mean else 0)
