"""Reading the events of an SBML model.

Initial assignments with random draws become events too, at time zero and before all others.

If an event sets a concentration, the amount follows from the volume at the moment when it happens.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import libsbml

from .._errors import FimModelError
from .._network import (
    COUNTER,
    DRAWS,
    NO_BOUND,
    Event,
    Tree,
    as_truth,
    has_draws,
    is_draw,
    names,
    names_in,
    start_event,
    substitute,
    unique_assignments,
    written_out,
)
from .sbml_document import Document
from .sbml_math import TIME_NAME
from .sbml_symbols import Symbols

# A priority above any that a model would give.
_FIRST_OF_ALL = 1e300


def drawn_starts(symbols: Symbols) -> dict[str, Tree]:
    """The starts that are drawn or follow a draw, each after those it needs. Stand-ins take their place."""
    drawn: dict[str, Tree] = {}
    if not any(has_draws(tree) for name, tree in symbols.start.items() if name not in symbols.rules):
        return drawn
    rules = written_out(symbols.rules)
    for name in symbols.in_order():
        if name in rules:
            continue
        tree = substitute(symbols.start[name], rules)
        if has_draws(tree) or not names(tree).isdisjoint(drawn):
            drawn[name] = tree
            symbols.start[name] = 1.0 if name in symbols.parameters else 0.0
    symbols.driven |= {identifier for identifier, name in symbols.renamed.items() if name in drawn}
    return drawn


def _after_drawn_starts(events: list[Event], drawn: dict[str, Tree], symbols: Symbols) -> list[Event]:
    """Until all is drawn, each of the other ``events`` has its trigger as it was before the start."""
    if not drawn:
        return events
    counter = symbols.add_parameter(symbols.fresh(COUNTER), 0.0)
    ordered = [
        start_event(symbols.fresh(f"start_of_{name}"), name, tree, counter, place)
        for place, (name, tree) in enumerate(drawn.items())
    ]
    is_drawing = ("lt", counter, float(len(drawn)))
    is_drawn = ("ge", counter, float(len(drawn)))
    for event in events:
        trigger = ("or", is_drawing, event.trigger) if event.initially else ("and", is_drawn, event.trigger)
        ordered.append(replace(event, trigger=trigger))
    return ordered


def _bounds_in(tree: Tree) -> Iterator[Tree]:
    if isinstance(tree, tuple):
        if is_draw(tree):
            yield from tree[1 + len(DRAWS[tree[0]]) :]
        for operand in tree[1:]:
            yield from _bounds_in(operand)


def _allow_endless_bounds(events: list[Event], symbols: Symbols) -> None:
    """A parameter must be finite, so one that is the infinite bound of a draw gets a number as good."""
    bounds = {bound for event in events for tree in event.assignments.values() for bound in _bounds_in(tree)}
    for name, value in symbols.start.items():
        if name in bounds and value in (math.inf, -math.inf):
            symbols.start[name] = NO_BOUND if value == math.inf else -NO_BOUND


def _in_two_steps(event: Event, values: dict[str, Tree], symbols: Symbols) -> list[Event]:
    """The event stores its values, and another one uses them before anything else can happen."""

    def new_parameter(label: str) -> str:
        return symbols.add_parameter(symbols.fresh(f"{event.name}_{label}"), 0.0)

    stored = {name: new_parameter(name) for name in values}
    is_due = new_parameter("is_due")
    final: dict[str, Tree] = {
        name: ("*", stored[name], symbols.sizes[name]) if name in symbols.sizes else stored[name]
        for name in values
    }
    return [
        replace(event, assignments={**{stored[name]: tree for name, tree in values.items()}, is_due: 1.0}),
        Event(
            name=symbols.fresh(f"{event.name}_finish"),
            trigger=("gt", is_due, 0.0),
            assignments={**final, is_due: 0.0},
            priority=_FIRST_OF_ALL,
        ),
    ]


def _with_current_volumes(event: Event, events: list[Event], symbols: Symbols) -> list[Event]:
    """One of the ``events``, with each concentration that it sets multiplied by the volume then in force.

    If the event freezes its values when it is triggered, the volume must be left out of them, since a delay
    or another event can change it before the event happens.
    """
    sizes = {name: symbols.sizes[name] for name in event.assignments if name in symbols.sizes}
    for species, size in sizes.items():
        if size in event.assignments:
            raise FimModelError(
                f"event {event.name!r} sets the concentration of {species!r} and its volume at once"
            )
    if not (sizes and event.uses_trigger_values):
        return [event]
    # What can change between the trigger and the event.
    changing = {name for other in events if other is not event for name in other.assignments}
    if event.delay is not None:
        all_species = symbols.start.keys() - {*symbols.parameters, "vol"}
        changing |= {TIME_NAME, *event.assignments, *symbols.rate_rules, *all_species}
    rules = written_out(symbols.rules)

    def are_steady(trees: Iterable[Tree]) -> bool:
        return changing.isdisjoint(names_in(substitute(tree, rules) for tree in trees))

    # Each count is written as a product, of which the volume is the second factor.
    values = {
        name: tree[1] if name in sizes and isinstance(tree, tuple) else tree
        for name, tree in event.assignments.items()
    }
    if are_steady(sizes.values()):
        return [event]
    if are_steady(values.values()):
        return [replace(event, uses_trigger_values=False)]
    return _in_two_steps(event, values, symbols)


def _event(item: libsbml.Event, symbols: Symbols, from_gillespy2: bool) -> Event:
    name = item.getId() or symbols.fresh("event")

    def part(kind: str, element: libsbml.SBase | None) -> Tree | None:
        return None if element is None else symbols.tree(f"the {kind} of event {name!r}", element.getMath())

    trigger = part("trigger", item.getTrigger())
    priority = part("priority", item.getPriority())
    if trigger is None:
        raise FimModelError(f"event {name!r} has no trigger")
    pairs = [
        symbols.assigned(f"the assignment in event {name!r} to", change.getVariable(), change.getMath())
        for change in item.getListOfEventAssignments()
    ]
    return Event(
        name=name,
        trigger=as_truth(trigger),
        assignments=unique_assignments(name, pairs),
        delay=part("delay", item.getDelay()),
        priority=None if from_gillespy2 and priority == 0 else priority,
        initially=item.getTrigger().getInitialValue(),
        persistent=item.getTrigger().getPersistent(),
        uses_trigger_values=item.getUseValuesFromTriggerTime(),
    )


def read_events(document: Document, symbols: Symbols, drawn: dict[str, Tree]) -> list[Event]:
    """The events that make the ``drawn`` starts, and then the file's own. Parameters are added as needed."""
    from_gillespy2 = document.from_gillespy2
    written = [_event(item, symbols, from_gillespy2) for item in document.model.getListOfEvents()]
    events = [step for event in written for step in _with_current_volumes(event, written, symbols)]
    events = _after_drawn_starts(events, drawn, symbols)
    _allow_endless_bounds(events, symbols)
    return events
