"""An environment as a checked list of phases, and the events that give a model its changing rates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import gillespy2

from ._arguments import RATE_NAMES, finite, with_k4_spelt_out
from ._copies import add_event
from ._errors import FimModelError

MOST_PHASES = 1000
_KEYS = ("duration", "growth_on", "growth_off", *RATE_NAMES, "k4")


@dataclass(frozen=True)
class ModelPhase:
    """``changed`` holds the rates that differ from the switch's own."""

    duration: float
    changed: dict[str, float]
    growth_on: float
    growth_off: float


def _phase(given: object, is_last: bool) -> ModelPhase:
    if not isinstance(given, Mapping) or "duration" not in given:
        raise FimModelError(f"it must be a dict with a duration, not {given!r}")
    for name in given:
        if name not in _KEYS:
            raise FimModelError(f"{name!r} is not one of {', '.join(_KEYS)}")
    endless = given["duration"] == math.inf
    duration = math.inf if endless else finite("duration", given["duration"])
    if duration == 0 or (endless and not is_last):
        raise FimModelError("duration must be above 0, and only the last can be infinite")
    given = with_k4_spelt_out(given)
    changed = {name: finite(name, given[name]) for name in RATE_NAMES if name in given}
    growth_on = finite("growth_on", given.get("growth_on", 0), signed=True)
    growth_off = finite("growth_off", given.get("growth_off", 0), signed=True)
    return ModelPhase(duration, changed, growth_on, growth_off)


def checked_phases(phases: object) -> list[ModelPhase]:
    """From a list of dicts, or a DataFrame whose blanks leave a value out."""
    if hasattr(phases, "columns") and hasattr(phases, "iterrows"):
        phases = [dict(row.dropna()) for _, row in phases.iterrows()]
    if not isinstance(phases, list | tuple) or not 0 < len(phases) <= MOST_PHASES:
        raise FimModelError(f"phases must be a list of 1 to {MOST_PHASES:,} dicts, each with a duration")
    checked = []
    for number, given in enumerate(phases, 1):
        try:
            checked.append(_phase(given, number == len(phases)))
        except FimModelError as error:
            raise FimModelError(f"phase {number}: {error}") from None
    return checked


def add_phases(model: gillespy2.Model, phases: list[ModelPhase]) -> None:
    """One event starts each phase. If the phases repeat, it also counts how often it has done so."""
    period = sum(phase.duration for phase in phases)
    start = 0.0
    repeats = period < math.inf and len(phases) > 1
    previous = phases[-1].changed if repeats else {}
    for number, phase in enumerate(phases, 1):
        values = {name: repr(value) for name, value in phase.changed.items()}
        for name in sorted(previous.keys() - values.keys()):
            # A link keeps its first value, and follows ``variables``.
            values[name] = f"{name}_base"
            if values[name] not in model.listOfParameters:
                model.add_parameter(gillespy2.Parameter(values[name], name))
        trigger = f"t >= {start!r}"
        if values and repeats:
            count = f"phase{number}_count"
            model.add_parameter(gillespy2.Parameter(count, "0.0"))
            trigger += f" + {period!r} * {count}"
            values[count] = f"{count} + 1"
        if values:
            add_event(model, f"phase{number}", trigger, dict(sorted(values.items())))
        previous = phase.changed
        start += phase.duration
