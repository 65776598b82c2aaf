"""An event that sets a concentration gives it the volume in force when the event happens.

The count is the concentration times the volume. If an event freezes its values when it is triggered, the
volume must be left out of them, since a delay or another event can change it before the event happens.
"""

from dataclasses import replace

from .._errors import FimModelError
from .._network import Event, Tree, names, substitute, written_out
from .sbml_math import TIME_NAME
from .sbml_symbols import Symbols

_FIRST_OF_ALL = 1e300


def _in_two_steps(event: Event, values: dict[str, Tree], symbols: Symbols) -> list[Event]:
    """The event stores its values, and another one uses them before anything else can happen."""

    def new_parameter(label: str) -> str:
        return symbols.add_parameter(symbols.fresh(f"{event.name}_{label}"), 0.0)

    stored, is_due = {name: new_parameter(name) for name in values}, new_parameter("is_due")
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


def with_current_volumes(events: list[Event], symbols: Symbols) -> list[Event]:
    rules = written_out(symbols.rules)
    done = []
    for event in events:
        sizes = {name: symbols.sizes[name] for name in event.assignments if name in symbols.sizes}
        for species, size in sizes.items():
            if size in event.assignments:
                raise FimModelError(
                    f"event {event.name!r} sets the concentration of {species!r} and its volume at once"
                )
        if not (sizes and event.uses_trigger_values):
            done.append(event)
            continue
        # What can change between the trigger and the event.
        changing = {name for other in events if other is not event for name in other.assignments}
        if event.delay is not None:
            changing |= {
                TIME_NAME,
                *event.assignments,
                *symbols.rate_rules,
                *(symbols.start.keys() - {*symbols.parameters, "vol"}),
            }
        # Each count is written as a product, of which the volume is the second factor.
        values = {
            name: x[1] if name in sizes and isinstance(x, tuple) else x
            for name, x in event.assignments.items()
        }
        if all(changing.isdisjoint(names(substitute(size, rules))) for size in sizes.values()):
            done.append(event)
        elif all(changing.isdisjoint(names(substitute(tree, rules))) for tree in values.values()):
            done.append(replace(event, uses_trigger_values=False))
        else:
            done += _in_two_steps(event, values, symbols)
    return done
