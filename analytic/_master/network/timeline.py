"""A network from time 0 on: its start, and the *instants* at which events change it."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, Protocol

from ..._errors import AnalyticError, Unsolvable
from ..._rates import Floats, StateCounts, non_negative
from .definition import Cycle, Definition, by_name, checked_initial, with_derived, with_reactions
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


# Equal gaps between frames differ in their last digits, and could then share no work.
_DIGITS = 10


class Stretch(NamedTuple):
    """Some time within a span. At fixed rates only its duration matters, and it is said to begin at 0."""

    span: int
    begin: float
    duration: float


# Stretches, and the numbers of the instants between them. Equal parts do the same.
Route = tuple[Stretch | int, ...]


class Spans:
    """Span ``k`` lasts from instant ``k`` to the next.

    ``alike`` has, for each, the first span with the same fixed rates.
    """

    def __init__(self, instants: list[Instant]) -> None:
        self.instants = instants
        self.times = [instant.time for instant in instants]
        firsts: dict[Kinetics, int] = {}
        self.alike = [
            span if instant.kinetics.timed else firsts.setdefault(instant.kinetics, span)
            for span, instant in enumerate(instants)
        ]

    def at(self, time: float) -> int:
        """An event at that very time has happened."""
        return bisect_right(self.times, time) - 1

    def kinetics_at(self, time: float) -> Kinetics:
        return self.instants[self.at(time)].kinetics

    def _stretch(self, span: int, begin: float, end: float) -> Stretch:
        if self.instants[span].kinetics.timed:
            return Stretch(span, begin, end - begin)
        return Stretch(self.alike[span], 0.0, float(f"{end - begin:.{_DIGITS}g}"))

    def route(self, begin: float, end: float) -> Route:
        parts: list[Stretch | int] = []
        last = self.at(end)
        for span in range(self.at(begin), last):
            parts += [self._stretch(span, begin, self.times[span + 1]), span + 1]
            begin = self.times[span + 1]
        if end > begin:
            parts.append(self._stretch(last, begin, end))
        return tuple(parts)

    def has_same_instants_as(self, other: "Spans") -> bool:
        """At the same times, and with the same random draws."""
        if other is self:
            return True
        draws = [[instant.draws for instant in spans.instants] for spans in (self, other)]
        return self.times == other.times and draws[0] == draws[1]


# Events that have no length are taken to go on for ever if there are more than this.
_ENDLESS = 3000
# No more instants than this are listed. From the second number on, their pace shows how many are to come.
_MOST_LISTED = 10_000
_PACE_KNOWN_AFTER = 200


class Blueprint:
    """What is found out from a definition, and holds whatever values its propensities are given."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.start = checked_initial(definition.initial)
        self.kinetics = definition.first_kinetics()
        self._spans: dict[float, Spans] = {}
        events = definition.events
        if not isinstance(events, Iterable) or isinstance(events, Iterator | Mapping):
            raise AnalyticError(
                "events must be a list of dicts, or something else that can be read more than once"
            )
        if isinstance(events, list | tuple):
            list(instants_of(events, self.kinetics))  # for an early error

    @cached_property
    def is_endless(self) -> bool:
        events = self.definition.events
        return not isinstance(events, Sized) and any(islice(events, _ENDLESS, None))

    @cached_property
    def cycle(self) -> Cycle:
        return self.definition.find_cycle()

    def _listed(self, horizon: float) -> list[Instant]:
        instants = []
        for instant in instants_of(self.definition.events, self.kinetics):
            instants.append(instant)
            if instant.next_time > horizon:
                break
            expected = len(instants) * horizon / instant.next_time
            is_hopeless = len(instants) == _PACE_KNOWN_AFTER and _MOST_LISTED < expected < math.inf
            if len(instants) > _MOST_LISTED or (is_hopeless and self.is_endless):
                raise Unsolvable(
                    f"more than {_MOST_LISTED:,} events come before time {horizon:g}. For cells that have "
                    "divided so often, leave the time blank and give their age"
                )
        return instants

    def spans(self, horizon: float) -> Spans:
        """As far as the one that holds the ``horizon``."""
        if horizon not in self._spans:
            self._spans[horizon] = Spans(self._listed(horizon))
        return self._spans[horizon]


@dataclass(frozen=True, eq=False)
class Timeline:
    """The propensities read the ``values`` in place of their parameters, and all stops ``until`` a target."""

    blueprint: Blueprint
    values: Mapping[str, float] = field(default_factory=dict)
    until: Formula | None = None

    def tuned(self, kinetics: Kinetics) -> Kinetics:
        """Kinetics of the definition, with the values and the target of this timeline."""
        if not self.values and self.until is None:
            return kinetics
        return kinetics.tuned(self.values, self.until)

    def instants(self) -> Iterator[Instant]:
        return instants_of(self.blueprint.definition.events, self.tuned(self.blueprint.kinetics))
