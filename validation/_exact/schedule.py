"""What happens to a model at set times, worked out in plain Python, without the simulator's kernels.

Events mean what they do in SBML. To find when a formula changes in a step, the time is followed through sums
and constant factors, up to a comparison, ``floor`` or ``ceil``. Any other use of the time makes it curved.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from analytic._internal import Unsolvable
from fim_model._internal import COMPARISONS, TIME, Event, Network, Tree, draws_in, names, substitute

from .draws import why_not_exact
from .formulas import value_of

_MOST_AT_ONE_INSTANT = 100_000
_STEPPING = (*COMPARISONS, "floor", "ceil")


class NotExact(Unsolvable):
    """The model has something that the master equation cannot treat exactly."""


@dataclass(frozen=True)
class _Piece:
    """A formula has this slope in time, until the next change in anything that it compares or rounds.

    The slope is NaN if it is curved, or depends on the counts.
    """

    slope: float = 0.0
    until: float = math.inf


def _crossing(step: Tree, gap: float, slope: float, values: Mapping[str, float]) -> float:
    """When ``step`` first has another value: what it looks at has then moved by about ``gap``.

    The time is sought among the floating-point numbers, since ``t > 1`` comes just after ``t >= 1``.
    """
    now, present = values[TIME], value_of(step, values)
    if not slope or not 0 <= gap / slope < math.inf:
        return math.inf

    def has_changed(time: float) -> bool:
        return value_of(step, {**values, TIME: time}) != present

    guess = now + gap / slope
    if not has_changed(2 * guess + 1):
        return math.inf
    reach = math.ulp(guess)
    while not has_changed(guess + reach) or has_changed(max(now, guess - reach)):
        reach *= 16
    early, late = max(now, guess - reach), guess + reach
    while early < (middle := early + (late - early) / 2) < late:
        early, late = (early, middle) if has_changed(middle) else (middle, late)
    return late


def _piece(tree: Tree, values: Mapping[str, float]) -> _Piece:
    """``values`` holds the time and the parameters. ``NotExact`` if the counts decide when it steps."""
    if TIME not in names(tree):
        return _Piece()
    if not isinstance(tree, tuple):
        return _Piece(slope=1.0)
    head, *operands = tree
    if head == "if" and names(operands[0]) <= values.keys():
        operands = [operands[0], operands[1 if value_of(operands[0], values) else 2]]
    pieces = [_piece(operand, values) for operand in operands]
    slopes, until = [piece.slope for piece in pieces], min(piece.until for piece in pieces)
    if not any(slopes):
        return _Piece(0.0, until)
    for operand, piece in zip(operands, pieces, strict=True) if head == "*" else ():
        if not piece.slope and names(operand) <= values.keys() and not value_of(operand, values):
            return piece
    uses_counts = not all(names(operand) <= values.keys() for operand in operands)
    if uses_counts and head in _STEPPING:
        raise NotExact
    if uses_counts or math.isnan(sum(slopes)):
        return _Piece(math.nan, until)
    a, b = value_of(operands[0], values), value_of(operands[-1], values)
    if head in ("+", "-", "neg"):
        return _Piece({"+": sum(slopes), "-": slopes[0] - slopes[-1], "neg": -slopes[0]}[head], until)
    if head == "*" and not all(slopes):
        return _Piece(a * slopes[1] + b * slopes[0], until)
    if head == "/" and b and not slopes[1]:
        return _Piece(slopes[0] / b, until)
    if head == "if" and not slopes[0]:
        return _Piece(slopes[1], until)
    if head not in _STEPPING:
        return _Piece(math.nan, until)
    # An inner step could take the formula back to its present value, so it is held still during the search.
    straight = [until_next_step(operand, values) for operand in operands]
    if head in COMPARISONS:
        side = ("-", ("gt", *straight), ("lt", *straight)) if head in ("eq", "ne") else (head, *straight)
        return _Piece(0.0, min(until, _crossing(side, b - a, slopes[0] - slopes[1], values)))
    gap = float(np.floor(a) if head == "floor" else np.ceil(a) - 1) + (slopes[0] > 0) - a
    return _Piece(0.0, min(until, _crossing((head, *straight), gap, slopes[0], values)))


def until_next_step(tree: Tree, values: Mapping[str, float]) -> Tree:
    """A formula with those values put in. The time is kept only where it changes the formula smoothly."""
    if not _piece(tree, values).slope:
        return substitute(tree, values)
    if not isinstance(tree, tuple):
        return tree
    head, *operands = tree
    if head == "if" and names(operands[0]) <= values.keys() and not _piece(operands[0], values).slope:
        return until_next_step(operands[1 if value_of(operands[0], values) else 2], values)
    return (head, *(until_next_step(operand, values) for operand in operands))


@dataclass(frozen=True)
class Change:
    """At ``time`` the ``counts`` are set together, by formulas in the ``before``. Then ``values`` hold.

    A parameter that is a matter of chance is among the counts. ``event`` names the one that sets them.
    """

    time: float
    counts: dict[str, Tree]
    before: dict[str, float]
    values: dict[str, float]
    changes_rates: bool
    event: str = ""


@dataclass(eq=False)
class _Waiting:
    """A triggered event, with the values and the number of changes to counts when it was triggered."""

    event: Event
    due: float
    values: dict[str, float]
    counts_set: int


@dataclass(frozen=True)
class Chance:
    """The ``events`` whose times depend on the counts, and the ``parameters`` whose values do."""

    events: list[Event]
    parameters: list[str]

    @classmethod
    def of(cls, network: Network) -> "Chance":
        def is_random(*trees: Tree | None) -> bool:
            return any(not random.isdisjoint(names(tree or 0.0)) for tree in trees)

        random, size = set(network.species), -1
        while len(random) > size:
            size = len(random)
            events = [
                event for event in network.events if is_random(event.trigger, event.delay, event.priority)
            ]
            random.update(name for event in events for name in event.assignments)
            random.update(
                name
                for event in network.events
                for name, tree in event.assignments.items()
                if is_random(tree)
            )
        for event in network.events:
            for name, tree in event.assignments.items():
                why = why_not_exact(tree)
                for draw in draws_in(tree) if event in events or name not in network.species else ():
                    use = "at a time that depends on the counts" if event in events else "for a parameter"
                    why = f"the random draw {draw} {use}"
                if why:
                    raise NotExact(f"event {event.name!r} has {why}, which the exact solution does not take")
        for event in events:
            if event.delay:
                raise NotExact(
                    f"event {event.name!r} depends on the counts and has a delay, which the exact solution "
                    "does not remember"
                )
            if any(TIME in names(tree) for tree in (*event.assignments.values(), event.priority or 0.0)):
                raise NotExact(
                    f"event {event.name!r} depends on the counts and uses the time at which it happens, "
                    "which the exact solution does not remember"
                )
        return cls(events, [name for name in network.parameters if name in random])


class EventQueue:
    """The events that have been triggered and are yet to happen. ``values`` are what formulas read now."""

    def __init__(self, values: dict[str, float], was_true: dict[str, bool]) -> None:
        self.values, self._was_true = values, was_true
        self._waiting: list[_Waiting] = []
        self._counts_set = 0

    def look_at(self, event: Event) -> None:
        is_true = bool(value_of(event.trigger, self.values))
        if is_true and not self._was_true[event.name]:
            if not (delay := value_of(event.delay or 0.0, self.values)) >= 0:
                raise Unsolvable(f"the delay of event {event.name!r} is {delay:g}")
            self._waiting.append(_Waiting(event, self.values[TIME] + delay, self.values, self._counts_set))
        elif not (is_true or event.persistent):
            self._waiting = [item for item in self._waiting if item.event is not event]
        self._was_true[event.name] = is_true

    def take_due(self) -> _Waiting | None:
        due = [item for item in self._waiting if item.due <= self.values[TIME]]
        priorities = [value_of(item.event.priority or 0.0, self.values) for item in due]
        first = [item for item, priority in zip(due, priorities, strict=True) if priority == max(priorities)]
        for item in first[1:]:
            if item.event.priority is not None and (rival := _rival(item.event, (x.event for x in first))):
                raise NotExact(
                    f"events {rival.name!r} and {item.event.name!r} have equal priorities, so their order is "
                    "drawn by lot: give them different ones for the exact solution"
                )
        if first:
            self._waiting.remove(first[0])
        return first[0] if first else None


class EventSchedule(EventQueue):
    """One pass through time, for the events that are not a matter of ``chance``.

    Without ``chance``, a model that has such events is refused, and so is a rate that changes smoothly.
    """

    def __init__(self, network: Network, chance: Chance | None = None) -> None:
        self._allows_curves, self._chance = chance is not None, chance or Chance.of(network)
        for event in () if chance else self._chance.events:
            raise NotExact(f"event {event.name!r} depends on the counts")
        for name in () if chance else self._chance.parameters:
            raise NotExact(f"an event sets {name} from the counts")
        values = {
            name: value for name, value in network.values.items() if name not in self._chance.parameters
        }
        super().__init__(values | {TIME: 0.0}, {event.name: event.initially for event in network.events})
        self._network, self._by_chance = network, {event.name for event in self._chance.events}
        # For each reaction and event by its place, the time at which it must be looked at again.
        self._laws_until = np.zeros(len(network.reactions))
        self._triggers_until = np.zeros(len(network.events))
        # The name of each event that has happened, in order.
        self.happened: list[str] = []
        # When each event last happened, and when each parameter last changed.
        self._last: dict[str, float] = {}
        self._laws_using = _places_by_name([reaction.law for reaction in network.reactions])
        self._triggers_using = _places_by_name([event.trigger for event in network.events])

    def _steady_until(self, owner: str, tree: Tree, allows_curves: bool = False) -> float:
        try:
            piece = _piece(tree, self.values)
        except NotExact:
            raise NotExact(f"{owner} steps at a time that depends on the counts") from None
        if piece.slope and not allows_curves:
            raise NotExact(f"{owner} does not follow the time in steps at set times")
        return piece.until

    def _look_at_laws(self) -> bool:
        """Whether any may have changed."""
        stale = np.flatnonzero(self._laws_until <= self.values[TIME])
        for r in stale:
            reaction = self._network.reactions[r]
            self._laws_until[r] = self._steady_until(
                f"the propensity of reaction {reaction.name!r}", reaction.law, self._allows_curves
            )
        return bool(stale.size)

    def _look_at_triggers(self) -> None:
        for e in np.flatnonzero(self._triggers_until <= self.values[TIME]):
            event = self._network.events[e]
            self._triggers_until[e] = self._steady_until(
                f"the trigger of event {event.name!r}", event.trigger
            )
            if event.name not in self._by_chance:
                self.look_at(event)

    def _may_fire_now(self) -> list[Event]:
        """The events by chance that the start, or the time alone, may trigger at this instant."""
        time, events = self.values[TIME], self._network.events
        start = self._network.starting_values | {TIME: 0.0} if not time else {}
        return [
            event
            for event in (events[e] for e in np.flatnonzero(self._triggers_until <= time))
            if event.name in self._by_chance and (time or value_of(event.trigger, start) > event.initially)
        ]

    def _require_clear_order(self, event: Event, earlier: list[Event]) -> None:
        """Events by chance come after all the others of an instant, which must then make no difference."""
        if rival := _rival(event, self._chance.events):
            for other in earlier:
                raise NotExact(
                    f"events {other.name!r} and {event.name!r} may both happen at time "
                    f"{self.values[TIME]:g}, "
                    f"and {rival.name!r} depends on the counts, so their order is not followed: give them "
                    "different times for the exact solution"
                )
            earlier.append(event)

    def _carry_out(self, item: _Waiting) -> tuple[dict[str, Tree], dict[str, float]]:
        """Set the parameters. Returns the formulas for counts, and the values to use in them."""
        event, species = item.event, {*self._network.species, *self._chance.parameters}
        before = item.values if event.uses_trigger_values else self.values
        counts = {name: tree for name, tree in event.assignments.items() if name in species}
        is_late = item.values[TIME] < self.values[TIME] or item.counts_set < self._counts_set
        if event.uses_trigger_values and is_late and any(names(tree) & species for tree in counts.values()):
            raise NotExact(
                f"event {event.name!r} uses the counts from when it was triggered, which the exact solution "
                "does not remember"
            )
        levels = {
            name: value_of(tree, before) for name, tree in event.assignments.items() if name not in counts
        }
        moved = (name for name, value in levels.items() if value != self.values[name])
        self._last |= dict.fromkeys([f"event {event.name!r}", *moved], self.values[TIME])
        for name in levels:
            self._laws_until[self._laws_using.get(name, [])] = 0
            self._triggers_until[self._triggers_using.get(name, [])] = 0
        self.values, self._counts_set = self.values | levels, self._counts_set + bool(counts)
        return counts, before

    def yet_to_come(self, since: float, within: float) -> Iterator[str]:
        """What has not happened ``since`` that time and yet may, or will not step ``within`` a while."""
        moving, late = (
            {name for name, time in self._last.items() if time >= since},
            self.values[TIME] + within,
        )
        for event, until in zip(self._network.events, self._triggers_until, strict=True):
            is_idle = f"event {event.name!r}" not in moving and event.name not in self._by_chance
            if late < until < math.inf or (is_idle and not moving.isdisjoint(names(event.trigger))):
                yield f"event {event.name!r}"
        yield from (f"event {item.event.name!r}" for item in self._waiting if item.due > late)
        for reaction, until in zip(self._network.reactions, self._laws_until, strict=True):
            if late < until < math.inf:
                yield f"the propensity of reaction {reaction.name!r}"

    def __iter__(self) -> Iterator[Change]:
        """The first is at time 0. They may never end."""
        while (time := self.values[TIME]) < math.inf:
            together = self._may_fire_now() if self._by_chance else []
            for _ in range(_MOST_AT_ONE_INSTANT):
                self._look_at_triggers()
                if (item := self.take_due()) is None:
                    break
                self._require_clear_order(item.event, together)
                counts, before = self._carry_out(item)
                self.happened.append(item.event.name)
                if counts:
                    yield Change(
                        time, counts, before, self.values, changes_rates=False, event=item.event.name
                    )
            else:
                raise Unsolvable(f"events set each other off without end at time {time:g}")
            yield Change(time, {}, self.values, self.values, self._look_at_laws())
            untils = (own.min(initial=math.inf) for own in (self._laws_until, self._triggers_until))
            self.values = self.values | {TIME: float(min(*untils, *(item.due for item in self._waiting)))}


def _places_by_name(trees: list[Tree]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, tree in enumerate(trees):
        for name in names(tree):
            places.setdefault(name, []).append(place)
    return places


def _rival(event: Event, together: Iterable[Event]) -> Event | None:
    """Another of those events, such that the order of the two matters."""

    def touched(item: Event) -> frozenset[str]:
        return frozenset(item.assignments).union(*map(names, item.formulas()))

    others = (other for other in together if other is not event)
    return next(
        (
            other
            for other in others
            if other.assignments.keys() & touched(event) or event.assignments.keys() & touched(other)
        ),
        None,
    )
