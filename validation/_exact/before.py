"""What a model does before time 0, for cells that were in the long run until then.

Its cells divide, and counts trigger their events, since both are part of how a cell lives. No other event
happens, not even one at time 0. A rate that depends on the time keeps its value at time 0, unless what it
reads is the time since a step of the cell cycle.

Division is recognised by what it does, so that it survives saving and can be written by hand: it repeats, and
it scales a count. The cycle's other events, such as replication, repeat too and share a variable with it.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from fim_model._internal import TIME, Event, Network, Process, Tree, draws_in, names, uses

from .._errors import InputError
from .schedule import Chance, EventSchedule

# An event repeats if it happens twice in the second half of this many changes. A cycle has fewer than ten.
_CHANGES_WATCHED = 200


def _terms(tree: Tree) -> list[Tree]:
    """Of a sum or a difference, without their signs."""
    if isinstance(tree, tuple) and tree[0] in ("+", "-"):
        return [term for operand in tree[1:] for term in _terms(operand)]
    return [tree]


def _scaled_counts(event: Event, species: Collection[str]) -> set[str]:
    """The species whose new count depends on the old one in some other way than by adding to it."""
    return {
        name
        for name, formula in event.assignments.items()
        if name in species and any(name in names(term) for term in _terms(formula) if term != name)
    }


def _timing(event: Event) -> frozenset[str]:
    return names(event.trigger) | names(event.delay or 0.0)


def _linked_to_division(events: list[Event], species: Collection[str]) -> list[Event]:
    """Those that scale a count, and those that share any other variable with one of them."""
    linked = [event for event in events if _scaled_counts(event, species)]
    scaled = {name for event in linked for name in _scaled_counts(event, species)}
    while True:
        assigned = {name for event in linked for name in event.assignments} - scaled
        awaited = {name for event in linked for name in _timing(event)}
        more = [
            event
            for event in events
            if event not in linked
            and (assigned & _timing(event) or (assigned | awaited) & event.assignments.keys())
        ]
        if not more:
            return linked
        linked += more


def _cycle_events(network: Network, chance: Chance) -> list[Event]:
    drawn = list(network.drawn_starts.values())
    at_set_times = [event for event in network.events if event not in (*chance.events, *drawn)]
    changing = {name for event in at_set_times for name in event.assignments}
    # A trigger that only compares the time with constants turns true a few times at most.
    may_repeat = [
        event for event in at_set_times if changing & _timing(event) or uses(event.trigger, ("floor", "ceil"))
    ]
    while candidates := _linked_to_division(may_repeat, network.species):
        alone = replace(network, reactions=[], events=[*drawn, *candidates])
        schedule = EventSchedule(alone, Chance([], chance.parameters))
        changes = len(list(islice(schedule, _CHANGES_WATCHED)))
        happened = schedule.happened
        if changes == _CHANGES_WATCHED:
            late = Counter(happened[len(happened) // 2 :])
            may_repeat = [event for event in candidates if late[event.name] >= 2]
            if may_repeat == candidates:
                return candidates
        else:
            # They came to an end, and the last may be one that stops the division.
            may_repeat = [event for event in candidates if event.name not in happened[-1:]]
            if may_repeat == candidates:
                break
    return []


def _with_time(tree: Tree, time: Tree, clocks: Collection[str]) -> Tree:
    """The formula with that for the time, except in an age: the time less one of the cycle's ``clocks``."""
    terms = _terms(tree)
    if TIME in terms and any(not names(term).isdisjoint(clocks) for term in terms):
        return tree
    if isinstance(tree, tuple):
        return (tree[0], *(_with_time(operand, time, clocks) for operand in tree[1:]))
    return time if tree == TIME else tree


def _leaving_alone(event: Event, held: Collection[str]) -> Event:
    assignments = {name: formula for name, formula in event.assignments.items() if name not in held}
    return replace(event, assignments=assignments)


def _names_of(events: Iterable[Event]) -> frozenset[str]:
    return frozenset(event.name for event in events)


def division_events(written: Network, process: Process) -> frozenset[str]:
    """Those of the events in the network as it was ``written`` that make its cells divide, by name."""
    network = process.network
    return _names_of(_cycle_events(network, Chance.of(network))) & _names_of(written.events)


@dataclass(frozen=True)
class Prehistory:
    """Which events happen before time 0, by name.

    The ``cycle`` is division and what goes with it. The ``setup`` draws the start, and starts rate rules.
    """

    cycle: frozenset[str]
    setup: frozenset[str]

    @classmethod
    def of(cls, written: Network, process: Process) -> "Prehistory":
        """``written`` is the network as the user gave it, without the events that its rate rules need."""
        network = process.network
        for_rate_rules = _names_of(network.events) - _names_of(written.events)
        prehistory = cls(
            cycle=division_events(written, process),
            setup=_names_of(network.drawn_starts.values()) | for_rate_rules,
        )
        prehistory._require_no_other_start(network)
        return prehistory

    def _require_no_other_start(self, network: Network) -> None:
        for change in EventSchedule(network, Chance.of(network)):
            if change.time > 0:
                return
            for name, formula in change.counts.items():
                is_drawn_anew = any(draws_in(formula)) and names(formula).isdisjoint(network.species)
                if is_drawn_anew and change.event not in self.events:
                    raise InputError(
                        f"event {change.event!r} draws counts at random at time 0, which would replace the "
                        f"steady state of {name} before it. Remove that draw, or leave out before"
                    )

    @property
    def events(self) -> frozenset[str]:
        """Whatever these do to the counts at time 0 has been done already."""
        return self.cycle | self.setup

    def _clocks(self, network: Network) -> set[str]:
        return {name for event in network.events if event.name in self.cycle for name in event.assignments}

    def since_birth(self, process: Process, age: float) -> Process:
        """With the time counted from the birth of a cell that had that ``age`` at time 0.

        Its cycle is then as it is written, and all else happens that much later.
        """
        network = process.network
        in_laboratory: Tree = ("if", ("ge", TIME, age), ("-", TIME, age), 0.0)
        later = partial(_with_time, time=in_laboratory, clocks=self._clocks(network))
        events = []
        for event in network.events:
            if event.delay and event.name not in self.cycle:
                raise InputError(f"in a culture of all ages, event {event.name!r} cannot have a delay")
            events.append(event if event.name in self.cycle else event.mapped(later))
        reactions = [replace(reaction, law=later(reaction.law)) for reaction in network.reactions]
        return replace(process, network=replace(network, reactions=reactions, events=events))

    def applied_to(self, process: Process, chance: Chance, held: Collection[str]) -> tuple[Process, Chance]:
        """The process before time 0, with the same hidden species as after it. No event sets ``held``."""
        network = process.network
        at_time_zero = partial(_with_time, time=0.0, clocks=self._clocks(network))
        events = {event.name: event for event in network.events if event.name in self.events}
        events |= {event.name: event.mapped(at_time_zero) for event in chance.events}
        kept = [_leaving_alone(events[name], held) for name in sorted(events)]
        reactions = [replace(reaction, law=at_time_zero(reaction.law)) for reaction in network.reactions]
        by_chance = [event for event in kept if event.name in _names_of(chance.events)]
        earlier = replace(network, reactions=reactions, events=kept)
        return Process(earlier, columns={}), Chance(by_chance, chance.parameters)
