"""Events at set times. All that happens at one time is an *instant*."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from ..._errors import AnalyticError
from ..._rates import Floats, StateCounts, non_negative
from .definition import by_name, with_derived, with_reactions
from .formulas import Formula
from .kinetics import HIDDEN, Kinetics

_OPTIONAL_KEYS = ("reactions", "set", "derived")
# The key under which an event gives a ``Jump``.
JUMP = "#jump"


class Jump(Protocol):
    """An event that sets counts at random. Two that have the same ``meaning`` do the same."""

    @property
    def meaning(self) -> str: ...

    def __call__(self, transfer: Any, negligible: float) -> Any:
        """A ``states.Transfer`` with its outcomes added, but for those that are together ``negligible``."""


@dataclass(frozen=True, eq=False)
class TimedEvent:
    """It sets counts: by ``assignments``, which are made together, or by a ``jump``.

    Its formulas read the kinetics ``before`` it.
    """

    time: float
    before: Kinetics
    assignments: dict[str, Formula]
    jump: Jump | None

    def assigned(self, counts: StateCounts) -> Floats:
        """By assignment and state."""
        return self.before.evaluate(list(self.assignments.values()), counts, self.time)


@dataclass(frozen=True, eq=False)
class Instant:
    """At ``time`` the ``events`` set counts, in turn. Then the ``kinetics`` hold until the ``next_time``."""

    time: float
    events: tuple[TimedEvent, ...]
    kinetics: Kinetics
    next_time: float

    @property
    def draws(self) -> tuple[str, ...]:
        return tuple(event.jump.meaning for event in self.events if event.jump)

    @cached_property
    def meaning(self) -> tuple[object, ...]:
        """Two instants of a model that have the same one do the same to the counts."""
        assigned = [
            tuple((name, formula.function) for name, formula in event.assignments.items())
            for event in self.events
        ]
        return *assigned, self.draws, self.kinetics.triggers


def _checked_assignments(given: object, time: float, kinetics: Kinetics) -> dict[str, Formula]:
    assignments = {}
    for name, value in by_name("what an event sets", given).items():
        if name not in kinetics.species:
            raise AnalyticError(f"the event at time {time:g} sets {name!r}, which is not a species")
        assignments[name] = Formula(f"the count of {name} that the event at time {time:g} sets", value)
    return assignments


def instants_of(given_events: Iterable[object], kinetics: Kinetics) -> Iterator[Instant]:
    """Checked, and one by one, since they may never end. There is always one at time 0."""
    now = 0.0
    events: list[TimedEvent] = []
    for given in given_events:
        event = by_name("an event", given)
        if "time" not in event or not event.keys() <= {"time", *_OPTIONAL_KEYS, HIDDEN, JUMP}:
            raise AnalyticError(
                f"an event has a time, and may have {', '.join(_OPTIONAL_KEYS)}; not {list(event)}"
            )
        time = non_negative("the time of an event", event["time"])
        if time < now:
            raise AnalyticError(f"events must be in order of time, but {time:g} comes after {now:g}")
        if time > now:
            yield Instant(now, tuple(events), kinetics, next_time=time)
            now = time
            events = []

        assignments = _checked_assignments(event.get("set", {}), time, kinetics)
        if assignments or JUMP in event:
            events.append(TimedEvent(time, kinetics, assignments, event.get(JUMP)))
        if "derived" in event:
            kinetics = with_derived(kinetics, event["derived"])
        if "reactions" in event:
            kinetics = with_reactions(kinetics, event["reactions"])
        if HIDDEN in event:
            kinetics = replace(kinetics, triggers=event[HIDDEN])
    yield Instant(now, tuple(events), kinetics, next_time=math.inf)
