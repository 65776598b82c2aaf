"""What happens to a model at set times, worked out in plain Python, without the simulator's kernels.

Events mean what they do in SBML. A formula may use the time wherever that makes it change in steps: the time
is followed through sums and constant factors, up to a comparison, ``floor`` or ``ceil``.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fim_model._internal import COMPARISONS, TIME, Event, Network, Tree, names

from .formulas import value_of

_MOST_AT_ONE_INSTANT = 100_000


class NotExact(ValueError):
    """The model has something that the master equation cannot treat exactly."""


@dataclass(frozen=True)
class _Piece:
    """A formula has this slope in time, until the next change in anything that it compares or rounds."""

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
    """``values`` holds the time and the parameters. ``NotExact`` if the formula is not straight in time."""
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
    if not all(names(operand) <= values.keys() for operand in operands):
        raise NotExact
    a, b = value_of(operands[0], values), value_of(operands[-1], values)
    if head in ("+", "-", "neg"):
        return _Piece({"+": sum(slopes), "-": slopes[0] - slopes[-1], "neg": -slopes[0]}[head], until)
    if head == "*" and not all(slopes):
        return _Piece(a * slopes[1] + b * slopes[0], until)
    if head == "/" and b and not slopes[1]:
        return _Piece(slopes[0] / b, until)
    if head == "if" and not slopes[0]:
        return _Piece(slopes[1], until)
    if head in COMPARISONS:
        side = ("-", ("gt", *operands), ("lt", *operands)) if head in ("eq", "ne") else tree
        return _Piece(0.0, min(until, _crossing(side, b - a, slopes[0] - slopes[1], values)))
    if head in ("floor", "ceil"):
        below = float(np.floor(a) if head == "floor" else np.ceil(a) - 1)
        return _Piece(0.0, min(until, _crossing(tree, below + (slopes[0] > 0) - a, slopes[0], values)))
    raise NotExact


@dataclass(frozen=True)
class Change:
    """At ``time`` the ``counts`` are set together, by formulas in the ``before``. Then ``values`` hold."""

    time: float
    counts: dict[str, Tree]
    before: dict[str, float]
    values: dict[str, float]
    changes_rates: bool


@dataclass(eq=False)
class _Waiting:
    """A triggered event, with the values and the number of changes to counts when it was triggered."""

    event: Event
    due: float
    values: dict[str, float]
    counts_set: int


def require_set_times(network: Network) -> None:
    for event in network.events:
        parts = {"trigger": event.trigger, "delay": event.delay, "priority": event.priority}
        parts |= {
            f"value for {name}": tree
            for name, tree in event.assignments.items()
            if name not in network.species
        }
        for part, tree in parts.items():
            for name in sorted(names(tree or 0.0) & network.species.keys()):
                raise NotExact(
                    f"the {part} of event {event.name!r} depends on the count of {name}, and the exact "
                    "solution "
                    "takes only events at set times"
                )


class Schedule:
    """One pass through time. ``values`` are the time and the parameters."""

    def __init__(self, network: Network) -> None:
        self._network, self.values = network, {**network.values, TIME: 0.0}
        self._was_true = {event.name: event.initially for event in network.events}
        self._waiting: list[_Waiting] = []
        self._counts_set = 0
        # For each reaction and event by its place, the time at which it must be looked at again.
        self._laws_until, self._triggers_until = (
            np.zeros(len(network.reactions)),
            np.zeros(len(network.events)),
        )
        self._laws_using, self._triggers_using = (
            _places_by_name([reaction.law for reaction in network.reactions]),
            _places_by_name([event.trigger for event in network.events]),
        )

    def _steady_until(self, owner: str, tree: Tree) -> float:
        try:
            if not (piece := _piece(tree, self.values)).slope:
                return piece.until
        except NotExact:
            pass
        raise NotExact(f"{owner} does not follow the time in steps at set times, as the exact solution needs")

    def _look_at_laws(self) -> bool:
        """Whether any may have changed."""
        stale = np.flatnonzero(self._laws_until <= self.values[TIME])
        for r in stale:
            reaction = self._network.reactions[r]
            self._laws_until[r] = self._steady_until(
                f"the propensity of reaction {reaction.name!r}", reaction.law
            )
        return bool(stale.size)

    def _look_at_triggers(self) -> None:
        for e in np.flatnonzero(self._triggers_until <= self.values[TIME]):
            event = self._network.events[e]
            self._triggers_until[e] = self._steady_until(
                f"the trigger of event {event.name!r}", event.trigger
            )
            is_true = bool(value_of(event.trigger, self.values))
            if is_true and not self._was_true[event.name]:
                if not (delay := value_of(event.delay or 0.0, self.values)) >= 0:
                    raise ValueError(f"the delay of event {event.name!r} is {delay:g}")
                self._waiting.append(
                    _Waiting(event, self.values[TIME] + delay, self.values, self._counts_set)
                )
            elif not (is_true or event.persistent):
                self._waiting = [item for item in self._waiting if item.event is not event]
            self._was_true[event.name] = is_true

    def _next_due(self) -> _Waiting | None:
        due = [item for item in self._waiting if item.due <= self.values[TIME]]
        priorities = [value_of(item.event.priority or 0.0, self.values) for item in due]
        first = [item for item, priority in zip(due, priorities, strict=True) if priority == max(priorities)]
        for item in first[1:]:
            if item.event.priority is not None and (rival := _rival(item.event, first)):
                raise NotExact(
                    f"events {rival.name!r} and {item.event.name!r} have equal priorities, so their order is "
                    "drawn by lot: give them different ones for the exact solution"
                )
        return first[0] if first else None

    def _carry_out(self, item: _Waiting) -> tuple[dict[str, Tree], dict[str, float]]:
        """Set the parameters. Returns the formulas for counts, and the values to use in them."""
        event, species = item.event, self._network.species
        before = item.values if event.frozen else self.values
        counts = {name: tree for name, tree in event.assignments.items() if name in species}
        is_late = item.values[TIME] < self.values[TIME] or item.counts_set < self._counts_set
        if event.frozen and is_late and any(names(tree) & species.keys() for tree in counts.values()):
            raise NotExact(
                f"event {event.name!r} uses the counts from when it was triggered, which the exact solution "
                "does not remember"
            )
        levels = {
            name: value_of(tree, before) for name, tree in event.assignments.items() if name not in counts
        }
        for name in levels:
            self._laws_until[self._laws_using.get(name, [])] = 0
            self._triggers_until[self._triggers_using.get(name, [])] = 0
        self.values, self._counts_set = self.values | levels, self._counts_set + bool(counts)
        self._waiting.remove(item)
        return counts, before

    def __iter__(self) -> Iterator[Change]:
        """The first is at time 0. They may never end."""
        while (time := self.values[TIME]) < math.inf:
            for _ in range(_MOST_AT_ONE_INSTANT):
                self._look_at_triggers()
                if (item := self._next_due()) is None:
                    break
                counts, before = self._carry_out(item)
                if counts:
                    yield Change(time, counts, before, self.values, changes_rates=False)
            else:
                raise ValueError(f"events set each other off without end at time {time:g}")
            yield Change(time, {}, self.values, self.values, self._look_at_laws())
            untils = (own.min(initial=math.inf) for own in (self._laws_until, self._triggers_until))
            self.values = self.values | {TIME: float(min(*untils, *(item.due for item in self._waiting)))}


def _places_by_name(trees: list[Tree]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, tree in enumerate(trees):
        for name in names(tree):
            places.setdefault(name, []).append(place)
    return places


def _rival(event: Event, together: list[_Waiting]) -> Event | None:
    """Another of those events, such that the order of the two matters."""

    def touched(item: Event) -> frozenset[str]:
        return frozenset(item.assignments).union(*map(names, item.formulas()))

    others = (item.event for item in together if item.event is not event)
    return next(
        (
            other
            for other in others
            if other.assignments.keys() & touched(event) or event.assignments.keys() & touched(other)
        ),
        None,
    )
