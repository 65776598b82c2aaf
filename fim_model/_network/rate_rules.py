"""Rate rules with a closed form between events: a clock ``x' = c``, and exponential growth ``x' = c x``.

The variable's name comes to hold its value when it was last set, and another parameter the time of that. If
events can change ``c``, a third holds the present ``c``, and one more event brings all three up to date.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from .._errors import FimModelError
from .events import Event, Rule
from .expression import TIME, Tree, factors, names, substitute


@dataclass(frozen=True)
class ClosedForm:
    """The ``variable`` changes at the ``rate``, or if it ``grows`` at that rate times itself."""

    variable: str
    rate: Tree
    grows: bool

    @classmethod
    def of(cls, rule: Rule, formula: Tree, parameters: Collection[str]) -> "ClosedForm":
        """``formula`` has the other rules written out. The ``parameters`` change only at events."""
        name, grows = rule.variable, _is_proportional(formula, rule.variable)
        rate = substitute(formula, {name: 1.0}) if grows else formula
        if not names(rate) <= set(parameters):
            raise FimModelError(
                f"the rate rule {rule.name!r} for {name!r} is not supported: its formula must be a constant, "
                f"or a constant times {name}, where only events change the constant"
            )
        return cls(name, rate, grows)

    @property
    def since(self) -> str:
        return since_name(self.variable)

    def value(self, rate: Tree) -> Tree:
        change = ("*", rate, ("-", TIME, self.since))
        return ("*", self.variable, ("exp", change)) if self.grows else ("+", self.variable, change)


def since_name(variable: str) -> str:
    """No name in a model has a space."""
    return f"{variable} since"


def _is_proportional(tree: Tree, name: str) -> bool:
    if tree == name:
        return True
    above, below = factors(tree)
    with_it = [part for part in above if name in names(part)]
    if above == [tree] or len(with_it) != 1 or any(name in names(part) for part in below):
        return isinstance(tree, tuple) and tree[0] == "neg" and _is_proportional(tree[1], name)
    return _is_proportional(with_it[0], name)


@dataclass(frozen=True)
class Solved:
    """A formula in time for each variable of a rate rule, with the ``parameters`` and ``events`` it needs."""

    formulas: dict[str, Tree]
    parameters: dict[str, float]
    events: list[Event]

    @classmethod
    def of(cls, forms: list[ClosedForm], assigned: Collection[str]) -> "Solved":
        solved = cls({}, {}, [])
        for form in forms:
            name, rate = form.variable, form.rate
            solved.parameters[form.since] = 0.0
            if not names(rate).isdisjoint(assigned):
                solved.parameters[rate := f"{name} rate"] = 0.0
                updates: dict[str, Tree] = {name: form.value(rate), form.since: TIME, rate: form.rate}
                solved.events.append(Event(name=rate, trigger=("ne", rate, form.rate), assignments=updates))
            solved.formulas[name] = form.value(rate)
        return solved

    def noting_times(self, event: Event) -> Event:
        """An event that sets a variable also sets the time since which it has had that value."""
        now: Tree = (
            ("+", TIME, event.delay) if event.uses_trigger_values and event.delay is not None else TIME
        )
        times: Mapping[str, Tree] = {since_name(x): now for x in event.assignments if x in self.formulas}
        return replace(event, assignments={**event.assignments, **times})
