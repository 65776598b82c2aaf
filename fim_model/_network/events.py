"""Events and assignment rules, with SBML's meaning."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from .._errors import FimModelError
from .expression import Tree, as_truth
from .parsing import Function, in_python, parsed


@dataclass(frozen=True)
class Rule:
    """The species or parameter ``variable`` equals the formula at all times."""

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
