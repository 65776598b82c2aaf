"""Starts that are drawn, or that follow from a draw, as a chain of events at time zero.

A parameter counts the starts that have been made. The event for each waits until that counter reaches its
place, sets one variable, and adds 1 to the counter. Saved and pickled models hold nothing but these events,
so the chain is recognised by the counter's name and by this form.
"""

from collections.abc import Iterable, Iterator, Mapping

from .events import Event
from .expression import Tree

COUNTER = "starts_drawn"


def start_event(event_name: str, variable: str, value: Tree, counter: str, place: int) -> Event:
    return Event(
        name=event_name,
        trigger=("eq", counter, float(place)),
        assignments={variable: value, counter: place + 1.0},
    )


def counters_among(parameters: Iterable[str]) -> list[str]:
    """Underscores follow the counter's name if the model had another use for it."""
    return [name for name in parameters if name.rstrip("_") == COUNTER]


def _chain(events: list[Event], counter: str) -> Iterator[Event]:
    by_trigger = {
        event.trigger: event
        for event in events
        if counter in event.assignments and event.delay is None and not event.initially
    }
    for place in range(len(by_trigger)):
        event = by_trigger.get(("eq", counter, float(place)))
        if event is None or event.assignments[counter] != place + 1:
            return
        yield event


def drawn_starts_among(events: list[Event], parameters: Mapping[str, Tree]) -> dict[str, Event]:
    """By variable, in the order in which they are made. An event that keeps a given start is left out."""
    drawn = {}
    for counter in counters_among(parameters):
        if parameters[counter] != 0:
            continue
        for event in _chain(events, counter):
            for variable, value in event.assignments.items():
                if variable not in (counter, value):
                    drawn[variable] = event
    return drawn
