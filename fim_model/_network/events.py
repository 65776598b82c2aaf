"""Events and rules, with SBML's meaning.

Starts that are drawn, or that follow from a draw, are a chain of events at time zero. A parameter counts the
starts that have been made. The event for each waits until that counter reaches its place, sets one variable,
and adds 1 to the counter. Saved and pickled models hold nothing but these events, so the chain is recognised
by the counter's name and by this form.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from .._errors import FimModelError
from .expression import Tree, as_truth, factors, names, names_in, substitute
from .parsing import Function, in_python, parsed

# The parameter that counts the drawn starts that have been made.
COUNTER = "starts_drawn"


@dataclass(frozen=True)
class Rule:
    """The species or parameter ``variable`` equals the formula at all times, or changes at that rate."""

    name: str
    variable: str
    formula: Tree


@dataclass(frozen=True, kw_only=True)
class Event:
    """When the trigger turns true, the assignments are made together, after the delay.

    The trigger was ``initially`` true or false just before the start. Unless it is ``persistent``, the event
    is cancelled if the trigger turns false again first. If ``uses_trigger_values``, the values assigned are
    those of the moment of triggering. Of events that are due together, the highest ``priority`` goes first.
    """

    name: str
    trigger: Tree
    assignments: dict[str, Tree]
    delay: Tree | None = None
    priority: Tree | None = None
    initially: bool = False
    persistent: bool = False
    uses_trigger_values: bool = False

    def formulas(self) -> Iterator[Tree]:
        yield from (self.trigger, *self.assignments.values())
        yield from (tree for tree in (self.delay, self.priority) if tree is not None)

    def mapped(self, change: Callable[[Tree], Tree]) -> "Event":
        return replace(
            self,
            trigger=change(self.trigger),
            assignments={name: change(tree) for name, tree in self.assignments.items()},
            delay=None if self.delay is None else change(self.delay),
            priority=None if self.priority is None else change(self.priority),
        )


def unique_assignments(event: str, pairs: list[tuple[str, Tree]]) -> dict[str, Tree]:
    assignments: dict[str, Tree] = {}
    for variable, tree in pairs:
        if variable in assignments:
            raise FimModelError(f"event {event!r} sets {variable!r} twice")
        assignments[variable] = tree
    return assignments


def rule_from_text(name: str, variable: str, formula: object, functions: tuple[Function, ...]) -> Rule:
    return Rule(name, variable, parsed(f"the rule for {variable!r}", in_python(formula), functions))


def event_from_text(
    name: str,
    functions: tuple[Function, ...],
    *,
    trigger: object,
    assignments: list[tuple[str, object]],
    delay: object,
    priority: object,
    initially: object,
    persistent: object,
    uses_trigger_values: object,
) -> Event:
    """From the fields of a GillesPy2 event, whose default priority "0" stands for none."""

    def tree(part: str, text: object) -> Tree:
        return parsed(f"the {part} of event {name!r}", in_python(text), functions)

    if not {initially, persistent, uses_trigger_values} <= {True, False}:
        raise FimModelError(f"the flags of event {name!r} must be true or false")
    pairs = [(variable, tree(f"assignment to {variable!r}", text)) for variable, text in assignments]
    return Event(
        name=name,
        trigger=as_truth(tree("trigger", trigger)),
        assignments=unique_assignments(name, pairs),
        delay=None if delay in (None, "") else tree("delay", delay),
        priority=None if str(priority) in ("None", "", "0") else tree("priority", priority),
        initially=bool(initially),
        persistent=bool(persistent),
        uses_trigger_values=bool(uses_trigger_values),
    )


@dataclass(frozen=True)
class ClosedForm:
    """A rate rule that can be solved: a clock ``x' = rate``, or if it ``grows``, ``x' = rate * x``."""

    variable: str
    rate: Tree
    grows: bool

    @classmethod
    def of(cls, rule: Rule, formula: Tree, parameters: Collection[str]) -> "ClosedForm":
        """``formula`` has the other rules written out. The ``parameters`` change only at events."""
        name = rule.variable
        grows = _is_proportional(formula, name)
        rate = substitute(formula, {name: 1.0}) if grows else formula
        if not names(rate) <= set(parameters):
            raise FimModelError(
                f"the rate rule {rule.name!r} for {name!r} is not supported: its formula must be a constant, "
                f"or a constant times {name}, where only events change the constant"
            )
        return cls(name, rate, grows)


def _is_proportional(tree: Tree, name: str) -> bool:
    match tree:
        case ("neg", operand):
            return _is_proportional(operand, name)
        case ("*" | "/", _, _):
            above, below = factors(tree)
            dependent = [part for part in above if name in names(part)]
            return (
                len(dependent) == 1 and name not in names_in(below) and _is_proportional(dependent[0], name)
            )
    return tree == name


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
