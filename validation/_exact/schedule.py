"""What happens to a model at set times, worked out in plain Python, without the simulator's kernels.

Events mean what they do in SBML. Those whose times depend on the counts are a matter of *chance*, and are
left to ``count_events``.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from analytic._internal import Unsolvable
from fim_model._internal import TIME, Event, Network, Tree, draws_in, names

from .draws import why_not_exact
from .formulas import value_of
from .steps import NotExact, piece_of

# More events than this at one time are taken to set each other off without end.
_MOST_AT_ONE_INSTANT = 100_000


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


def timing_of(event: Event) -> frozenset[str]:
    """The names that decide when it happens."""
    return names(event.trigger) | names(event.delay or 0.0) | names(event.priority or 0.0)


def _require_exact_draws(event: Event, is_by_chance: bool, network: Network) -> None:
    """Only counts may be drawn, at set times, and from the distributions that the exact side knows."""
    for name, formula in event.assignments.items():
        draws = list(draws_in(formula))
        if draws and is_by_chance:
            why = f"the random draw {draws[-1]} at a time that depends on the counts"
        elif draws and name not in network.species:
            why = f"the random draw {draws[-1]} for a parameter"
        else:
            why = why_not_exact(formula)
        if why:
            raise NotExact(f"event {event.name!r} has {why}, which the exact solution does not take")


def _require_no_memory(event: Event) -> None:
    """An event by chance may depend only on the state in which it is triggered."""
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


@dataclass(frozen=True)
class Chance:
    """The ``events`` whose times depend on the counts, and the ``parameters`` whose values do."""

    events: list[Event]
    parameters: list[str]

    @classmethod
    def of(cls, network: Network) -> "Chance":
        # Chance spreads from the counts to whatever an event sets from them, or at a time that they decide.
        random = set(network.species)
        size = -1
        while len(random) > size:
            size = len(random)
            for event in network.events:
                for name, formula in event.assignments.items():
                    if random & (timing_of(event) | names(formula)):
                        random.add(name)
        events = [event for event in network.events if random & timing_of(event)]
        for event in network.events:
            _require_exact_draws(event, event in events, network)
        for event in events:
            _require_no_memory(event)
        return cls(events, [name for name in network.parameters if name in random])


def _rival(event: Event, together: Iterable[Event]) -> Event | None:
    """Another of those events, such that the order of the two matters."""

    def disturbs(one: Event, other: Event) -> bool:
        touched = frozenset(other.assignments).union(*map(names, other.formulas()))
        return not touched.isdisjoint(one.assignments)

    for other in together:
        if other is not event and (disturbs(other, event) or disturbs(event, other)):
            return other
    return None


@dataclass(eq=False)
class _Waiting:
    """A triggered event, with the values and the number of changes to counts when it was triggered."""

    event: Event
    due: float
    values: dict[str, float]
    counts_set: int


class EventQueue:
    """The events that have been triggered and are yet to happen. ``values`` are what formulas read now.

    ``was_true`` has the last value of each event's trigger, and is kept up to date.
    """

    def __init__(self, values: dict[str, float], was_true: dict[str, bool]) -> None:
        self.values = values
        self._was_true = was_true
        self._waiting: list[_Waiting] = []
        self._counts_set = 0

    def look_at(self, event: Event) -> None:
        """Queue it if its trigger has turned true. If that is false, drop it unless it is persistent."""
        is_true = bool(value_of(event.trigger, self.values))
        if is_true and not self._was_true[event.name]:
            delay = value_of(event.delay or 0.0, self.values)
            if delay < 0 or math.isnan(delay):
                raise Unsolvable(f"the delay of event {event.name!r} is {delay:g}")
            self._waiting.append(_Waiting(event, self.values[TIME] + delay, self.values, self._counts_set))
        elif not (is_true or event.persistent):
            self._waiting = [waiting for waiting in self._waiting if waiting.event is not event]
        self._was_true[event.name] = is_true

    def take_due(self) -> _Waiting | None:
        """Of those that are due, the one with the highest priority; among equals, the first to be queued."""
        due = [waiting for waiting in self._waiting if waiting.due <= self.values[TIME]]
        priorities = {waiting: value_of(waiting.event.priority or 0.0, self.values) for waiting in due}
        highest = max(priorities.values(), default=0.0)
        foremost = [waiting for waiting in due if priorities[waiting] == highest]
        if not foremost:
            return None
        tied = [waiting.event for waiting in foremost]
        for event in tied[1:]:
            rival = None if event.priority is None else _rival(event, tied)
            if rival:
                raise NotExact(
                    f"events {rival.name!r} and {event.name!r} have equal priorities, so their order is "
                    "random: give them different ones for the exact solution"
                )
        self._waiting.remove(foremost[0])
        return foremost[0]


class _Deadlines:
    """For each of some formulas, by its place, the time ``until`` which it need not be looked at again."""

    def __init__(self, formulas: list[Tree]) -> None:
        self.until = np.zeros(len(formulas))
        self._readers: dict[str, list[int]] = {}
        for place, formula in enumerate(formulas):
            for name in names(formula):
                self._readers.setdefault(name, []).append(place)

    def stale_at(self, time: float) -> list[int]:
        return np.flatnonzero(self.until <= time).tolist()

    def expire_readers_of(self, name: str) -> None:
        self.until[self._readers.get(name, [])] = 0


class EventSchedule(EventQueue):
    """One pass through time, for the events that are not a matter of ``chance``.

    Without ``chance``, a model that has such events is refused, and so is a rate that changes smoothly.
    ``happened`` has the name of each event that has happened, in order.
    """

    def __init__(self, network: Network, chance: Chance | None = None) -> None:
        self._allows_curves = chance is not None
        if chance is None:
            chance = Chance.of(network)
            if chance.events:
                raise NotExact(f"event {chance.events[0].name!r} depends on the counts")
            if chance.parameters:
                raise NotExact(f"an event sets {chance.parameters[0]} from the counts")
        values = {name: value for name, value in network.values.items() if name not in chance.parameters}
        super().__init__(values | {TIME: 0.0}, {event.name: event.initially for event in network.events})
        self.happened: list[str] = []
        self._network = network
        self._chance = chance
        self._by_chance = {event.name for event in chance.events}
        self._laws = _Deadlines([reaction.law for reaction in network.reactions])
        self._triggers = _Deadlines([event.trigger for event in network.events])
        # When each event last happened, and when each parameter last changed.
        self._last_happened: dict[str, float] = {}
        self._last_changed: dict[str, float] = {}

    def __iter__(self) -> Iterator[Change]:
        """The first is at time 0. They may never end."""
        while self.values[TIME] < math.inf:
            yield from self._changes_to_counts()
            changes_rates = self._look_at_laws()
            yield Change(self.values[TIME], {}, self.values, self.values, changes_rates)
            next_time = min(
                self._laws.until.min(initial=math.inf),
                self._triggers.until.min(initial=math.inf),
                *(waiting.due for waiting in self._waiting),
            )
            self.values = self.values | {TIME: float(next_time)}

    def _changes_to_counts(self) -> Iterator[Change]:
        """Carry out all the events of this instant, including those that they set off."""
        time = self.values[TIME]
        earlier = self._may_fire_now() if self._by_chance else []
        for _ in range(_MOST_AT_ONE_INSTANT):
            self._look_at_triggers()
            waiting = self.take_due()
            if waiting is None:
                return
            event = waiting.event
            self._require_clear_order(event, earlier)
            counts, before = self._carry_out(waiting)
            self.happened.append(event.name)
            if counts:
                yield Change(time, counts, before, self.values, changes_rates=False, event=event.name)
        raise Unsolvable(f"events set each other off without end at time {time:g}")

    def _steady_until(self, owner: str, tree: Tree, allows_curves: bool) -> float:
        try:
            piece = piece_of(tree, self.values)
        except NotExact:
            raise NotExact(f"{owner} steps at a time that depends on the counts") from None
        if piece.slope and not allows_curves:
            raise NotExact(f"{owner} does not follow the time in steps at set times")
        return piece.until

    def _look_at_laws(self) -> bool:
        """Whether any may have changed."""
        stale = self._laws.stale_at(self.values[TIME])
        for place in stale:
            reaction = self._network.reactions[place]
            owner = f"the propensity of reaction {reaction.name!r}"
            self._laws.until[place] = self._steady_until(owner, reaction.law, self._allows_curves)
        return bool(stale)

    def _look_at_triggers(self) -> None:
        for place in self._triggers.stale_at(self.values[TIME]):
            event = self._network.events[place]
            owner = f"the trigger of event {event.name!r}"
            self._triggers.until[place] = self._steady_until(owner, event.trigger, allows_curves=False)
            if event.name not in self._by_chance:
                self.look_at(event)

    def _may_fire_now(self) -> list[Event]:
        """The events by chance that the start, or the time alone, may trigger at this instant."""
        stale = [self._network.events[place] for place in self._triggers.stale_at(self.values[TIME])]
        events = [event for event in stale if event.name in self._by_chance]
        if self.values[TIME] > 0:
            return events
        start = self._network.starting_values | {TIME: 0.0}
        return [event for event in events if value_of(event.trigger, start) > event.initially]

    def _require_clear_order(self, event: Event, earlier: list[Event]) -> None:
        """Events by chance come after all the others of an instant, which must then make no difference.

        So only one event in an instant may have to do with them. If this one does, it joins the ``earlier``.
        """
        rival = _rival(event, self._chance.events)
        if rival is None:
            return
        if earlier:
            raise NotExact(
                f"events {earlier[0].name!r} and {event.name!r} may both happen at time "
                f"{self.values[TIME]:g}, and {rival.name!r} depends on the counts, so their order is not "
                "followed: give them different times for the exact solution"
            )
        earlier.append(event)

    def _carry_out(self, waiting: _Waiting) -> tuple[dict[str, Tree], dict[str, float]]:
        """Set the parameters. Returns the formulas for counts, and the values to use in them."""
        event = waiting.event
        now = self.values[TIME]
        random = {*self._network.species, *self._chance.parameters}
        counts = {name: tree for name, tree in event.assignments.items() if name in random}
        is_late = waiting.values[TIME] < now or waiting.counts_set < self._counts_set
        if event.uses_trigger_values and is_late and any(names(tree) & random for tree in counts.values()):
            raise NotExact(
                f"event {event.name!r} uses the counts from when it was triggered, which the exact solution "
                "does not remember"
            )
        before = waiting.values if event.uses_trigger_values else self.values
        levels = {
            name: value_of(tree, before) for name, tree in event.assignments.items() if name not in counts
        }
        for name, level in levels.items():
            if level != self.values[name]:
                self._last_changed[name] = now
            self._laws.expire_readers_of(name)
            self._triggers.expire_readers_of(name)
        self._last_happened[event.name] = now
        self.values = self.values | levels  # a new dict, since changes and waiting events keep the old one
        if counts:
            self._counts_set += 1
        return counts, before

    def yet_to_come(self, since: float, within: float) -> Iterator[str]:
        """What has not happened ``since`` that time and yet may, or will not step ``within`` a while."""
        active = self._by_chance | {name for name, time in self._last_happened.items() if time >= since}
        moving = {name for name, time in self._last_changed.items() if time >= since}
        late = self.values[TIME] + within
        for event, until in zip(self._network.events, self._triggers.until, strict=True):
            may_wake = event.name not in active and not moving.isdisjoint(names(event.trigger))
            if late < until < math.inf or may_wake:
                yield f"event {event.name!r}"
        yield from (f"event {waiting.event.name!r}" for waiting in self._waiting if waiting.due > late)
        for reaction, until in zip(self._network.reactions, self._laws.until, strict=True):
            if late < until < math.inf:
                yield f"the propensity of reaction {reaction.name!r}"
