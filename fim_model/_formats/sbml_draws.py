"""Random draws in SBML. Initial assignments that have them become events at time zero, before all others."""

import math
from collections.abc import Iterator
from dataclasses import replace

from .._network import (
    COUNTER,
    DRAWS,
    NO_BOUND,
    Event,
    Tree,
    has_draws,
    is_draw,
    names,
    start_event,
    substitute,
    written_out,
)
from .sbml_symbols import Symbols


def drawn_starts(symbols: Symbols) -> dict[str, Tree]:
    """The starts that are drawn or follow a draw, each after those it needs. Stand-ins take their place."""
    drawn: dict[str, Tree] = {}
    if any(has_draws(tree) for name, tree in symbols.start.items() if name not in symbols.rules):
        rules = written_out(symbols.rules)
        for name in (name for name in symbols.in_order() if name not in rules):
            tree = substitute(symbols.start[name], rules)
            if has_draws(tree) or not names(tree).isdisjoint(drawn):
                drawn[name], symbols.start[name] = tree, float(name in symbols.parameters)
    symbols.set_by_events |= {given for given, name in symbols.renamed.items() if name in drawn}
    return drawn


def after_drawn_starts(events: list[Event], drawn: dict[str, Tree], symbols: Symbols) -> list[Event]:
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
        yield from tree[1 + len(DRAWS[tree[0]]) :] if is_draw(tree) else ()
        for operand in tree[1:]:
            yield from _bounds_in(operand)


def allow_endless_bounds(events: list[Event], symbols: Symbols) -> None:
    """A parameter must be finite, so one that is the infinite bound of a draw gets a number as good."""
    for bound in {x for event in events for tree in event.assignments.values() for x in _bounds_in(tree)}:
        if isinstance(bound, str) and (value := symbols.start.get(bound)) in (math.inf, -math.inf):
            symbols.start[bound] = NO_BOUND if value == math.inf else -NO_BOUND
