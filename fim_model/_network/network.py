"""A reaction network as checked data: what the solvers simulate and the file formats exchange."""

import copy
import graphlib
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from .._arguments import LARGEST_COUNT, finite, whole
from .._errors import FimModelError
from .drawn_starts import drawn_starts_among
from .draws import draws_in
from .events import Event, Rule
from .expression import TIME, Tree, bounded, evaluate, names, substitute, to_text
from .rate_rules import ClosedForm

LARGEST_STOICHIOMETRY = 10**9


@dataclass(frozen=True)
class Species:
    """The fields of a ``gillespy2.Species``."""

    name: str
    initial_value: float
    mode: str | None = "discrete"
    constant: bool = False
    boundary_condition: bool = False
    allow_negative_populations: bool = False
    switch_min: float = 0
    switch_tol: float = 0.03


@dataclass(frozen=True)
class Reaction:
    """``rate`` names the rate constant of a mass-action reaction; ``law`` is always the full propensity."""

    name: str
    reactants: dict[str, int]
    products: dict[str, int]
    law: Tree
    ode_law: Tree
    rate: str | None = None

    @cached_property
    def net(self) -> dict[str, int]:
        """Products less reactants, for each species on either side."""
        sides = (*self.reactants, *self.products)
        return {name: self.products.get(name, 0) - self.reactants.get(name, 0) for name in sides}


def stoichiometry(reaction: str, pairs: Iterable[tuple[Any, Any]]) -> dict[str, int]:
    totals: dict[str, int] = {}
    for species, amount in pairs:
        name = getattr(species, "name", species)
        label = f"the stoichiometry of {name!r} in reaction {reaction!r}"
        totals[name] = totals.get(name, 0) + whole(label, amount, 0, LARGEST_STOICHIOMETRY)
    return {name: amount for name, amount in totals.items() if amount}


def mass_action(name: str, reactants: dict[str, int], products: dict[str, int], rate: str) -> Reaction:
    """GillesPy2's meaning: ``k vol``, ``k A``, ``k A B / vol``, and ``k A (A - 1) / vol`` with no half."""
    order = sum(reactants.values())
    if order > 2:
        raise FimModelError(f"reaction {name!r} has more than two reactants, so it needs a custom propensity")
    law: Tree = rate
    ode_law: Tree = rate
    for species, amount in reactants.items():
        law, ode_law = ("*", law, species), ("*", ode_law, species)
        if amount == 2:
            law, ode_law = ("*", law, ("-", species, 1.0)), ("*", ode_law, species)
    if order != 1:
        law = ("/" if order else "*", law, "vol")
    return Reaction(name, reactants, products, law, ode_law, rate)


def as_mass_action(reaction: Reaction, rate: str | None) -> Reaction:
    """The reaction marked as mass action, provided that this is exactly its law."""
    if rate and sum(reaction.reactants.values()) <= 2:
        candidate = mass_action(reaction.name, reaction.reactants, reaction.products, rate)
        if candidate.law == reaction.law:
            return candidate
    return reaction


def checked_times(times: Any) -> NDArray[np.float64]:
    rule = "output times must be a list of finite, non-negative, increasing numbers"
    try:
        grid = np.array(times, dtype=float)
    except (ValueError, TypeError, OverflowError):
        raise FimModelError(rule) from None
    if grid.ndim != 1 or not grid.size:
        raise FimModelError(rule)
    if not (grid[0] >= 0 and grid[-1] < np.inf and (grid[1:] > grid[:-1]).all()):
        raise FimModelError(rule)
    return grid


def refuse_features(found: Mapping[str, Iterable[str]]) -> None:
    listed = [f"{kind} {name!r}" for kind, items in found.items() for name in items]
    if listed:
        raise FimModelError(f"{', '.join(listed[:10])} {'is' if len(listed) == 1 else 'are'} not supported")


def written_out(formulas: Mapping[str, Tree]) -> dict[str, Tree]:
    """Formulas for variables, in terms of the names that have none."""
    needs = {name: sorted(names(tree) & formulas.keys()) for name, tree in formulas.items()}
    done: dict[str, Tree] = {}
    try:
        for name in graphlib.TopologicalSorter(needs).static_order():
            done[name] = bounded(substitute(formulas[name], done))
    except graphlib.CycleError as error:
        raise FimModelError(f"{error.args[1][0]!r} is defined in terms of itself") from None
    return done


def _lost_comparison(name: str, known: set[str]) -> str:
    """``gillespy2.Reaction`` turns ``t < 5`` into ``t5``."""
    for start in known:
        rest = name.removeprefix(start)
        if rest != name and (rest in known or re.fullmatch(r"\d+", rest)):
            return ". If that was a comparison, GillesPy2 has dropped its sign: use lt, le, gt or ge"
    return ""


@dataclass(frozen=True, eq=False)
class Network:
    """A rule's variable keeps its place among the species or parameters, but not its value.

    ``starts`` has a formula for each starting count that follows parameters or other counts. It decides the
    species' ``initial_value``.
    """

    name: str
    volume: float
    species: dict[str, Species]
    parameters: dict[str, Tree]
    reactions: list[Reaction]
    times: NDArray[np.float64] | None = None
    annotation: str = "model"
    rules: list[Rule] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    starts: dict[str, Tree] = field(default_factory=dict)
    rate_rules: list[Rule] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._check_draws()
        known = {*self.values, *self.species, *self.built_in}
        if "time" in self.species:
            raise FimModelError("a species cannot be called 'time': results use that name for the clock")
        for reaction in self.reactions:
            if not reaction.net.keys() <= self.species.keys():
                name = min(reaction.net.keys() - self.species.keys())
                raise FimModelError(f"reaction {reaction.name!r} uses the undeclared species {name!r}")
        for owner, tree in () if self.used <= known else self.formulas():
            for name in sorted(names(tree) - known):
                raise FimModelError(
                    f"{owner} depends on the undeclared {name!r}{_lost_comparison(name, known)}"
                )
        self._check_targets()
        self._work_out_starts()
        self.closed_forms()

    def _check_draws(self) -> None:
        """Only the value that an event assigns is worked out at one definite moment."""
        fixed = [(f"the propensity of reaction {r.name!r}", r.law) for r in self.reactions if not r.rate]
        fixed += [(f"the value of {name!r}", tree) for name, tree in (self.parameters | self.starts).items()]
        fixed += [(f"the rule for {rule.variable!r}", rule.formula) for rule in self.rules + self.rate_rules]
        for event in self.events:
            parts = {"trigger": event.trigger, "delay": event.delay, "priority": event.priority}
            fixed += [
                (f"the {part} of event {event.name!r}", x) for part, x in parts.items() if x is not None
            ]
        for owner, tree in fixed:
            for name in draws_in(tree) if isinstance(tree, tuple) else ():
                raise FimModelError(
                    f"{owner} has the random draw {name}, which may be used only in what an event assigns, "
                    "or in an initial assignment in SBML"
                )

    def closed_forms(self) -> list[ClosedForm]:
        """Those of the rate rules. A rate rule that has none is refused."""
        if not self.rate_rules:
            return []
        drifting = [rule.variable for rule in self.rate_rules]
        for rule in self.rate_rules:
            for reaction in (r for r in self.reactions if rule.variable in self.change(r)):
                raise FimModelError(
                    f"the rate rule {rule.name!r} is not supported: reaction {reaction.name!r} also changes "
                    f"{rule.variable}"
                )
        steady = self.values.keys() - {*drifting}
        written = (
            substitute(substitute(x.formula, self.definitions), self.built_in) for x in self.rate_rules
        )
        return [
            ClosedForm.of(rule, tree, steady) for rule, tree in zip(self.rate_rules, written, strict=True)
        ]

    def _work_out_starts(self) -> None:
        if not self.starts:
            return
        values, species = self.starting_values, dict(self.species)
        for name, tree in written_out(self.starts).items():
            for unknown in sorted(names(tree) - values.keys()):
                raise FimModelError(f"the starting count of {name!r} depends on the undeclared {unknown!r}")
            values[name] = self.checked_start(name, evaluate(self.starts[name], values)).item()
            species[name] = replace(species[name], initial_value=values[name])
        vars(self)["species"] = species

    def checked_start(self, name: str, values: Any) -> NDArray[Any]:
        """What a formula gives for the start of a species, as counts unless the species is continuous."""
        species, values = self.species[name], np.asarray(values, dtype=float)
        is_wrong = ~(np.abs(values) <= LARGEST_COUNT) | (
            (values < 0) & (not species.allow_negative_populations)
        )
        if species.mode != "continuous" or is_wrong.any():
            is_wrong |= ~np.isclose(values, np.rint(values), rtol=1e-12, atol=0)
            for value in values[is_wrong][:1]:
                raise FimModelError(
                    f"{name} starts at {to_text(self.starts[name])[:80]}, which would be {value:g}, and that "
                    "is not a count"
                )
            return np.asarray(np.rint(values), np.int64)
        return values

    @property
    def starting_values(self) -> dict[str, Any]:
        """Of every parameter and species."""
        return self.values | {name: species.initial_value for name, species in self.species.items()}

    @property
    def links(self) -> dict[str, Tree]:
        """The formulas of the parameters and starting counts that follow from others."""
        return {name: tree for name, tree in self.parameters.items() if names(tree)} | self.starts

    def _check_targets(self) -> None:
        ruled: set[str] = set()
        targets = [(f"rule {rule.name!r}", rule.variable, True) for rule in self.rules]
        targets += [(f"event {e.name!r}", name, False) for e in self.events for name in e.assignments]
        drifting = [rule.variable for rule in self.rate_rules]
        targets += [(f"the rate rule {rule.name!r}", rule.variable, False) for rule in self.rate_rules]
        for name in (name for name in drifting if drifting.count(name) > 1):
            raise FimModelError(f"{name!r} has more than one rate rule")
        for owner, name, is_rule in targets:
            if name not in self.species and name not in self.parameters:
                raise FimModelError(f"{owner} sets {name!r}, which is not a species or parameter")
            if name in ruled:
                raise FimModelError(f"{owner} sets {name!r}, which another rule already sets")
            if name in self.species and self.species[name].constant:
                raise FimModelError(f"{owner} sets the constant species {name!r}")
            if is_rule:
                ruled.add(name)
        for reaction in self.reactions if ruled else ():
            for name in sorted(ruled & self.change(reaction).keys()):
                raise FimModelError(f"reaction {reaction.name!r} changes {name!r}, which a rule sets")

    def formulas(self) -> Iterator[tuple[str, Tree]]:
        """Each formula that can change during a run, after the words for its owner."""
        for reaction in self.reactions:
            owner = f"the propensity of reaction {reaction.name!r}"
            yield from ((owner, reaction.law), (owner, reaction.ode_law))
        yield from (
            (f"the rule for {rule.variable!r}", rule.formula) for rule in self.rules + self.rate_rules
        )
        yield from ((f"event {event.name!r}", tree) for event in self.events for tree in event.formulas())

    @cached_property
    def used(self) -> frozenset[str]:
        """The names in those formulas."""
        trees = [tree for reaction in self.reactions for tree in (reaction.law, reaction.ode_law)]
        trees += [rule.formula for rule in self.rules + self.rate_rules]
        trees += [tree for event in self.events for tree in event.formulas()]
        return frozenset().union(*map(names, trees))

    def mapped(self, change: Callable[[Tree], Tree]) -> "Network":
        """A copy with each of those formulas changed."""
        return replace(
            self,
            reactions=[replace(r, law=change(r.law), ode_law=change(r.ode_law)) for r in self.reactions],
            rules=[replace(rule, formula=change(rule.formula)) for rule in self.rules],
            rate_rules=[replace(rule, formula=change(rule.formula)) for rule in self.rate_rules],
            events=[event.mapped(change) for event in self.events],
        )

    @cached_property
    def built_in(self) -> dict[str, Tree]:
        """What GillesPy2 means by the names that the model does not declare."""
        meanings: dict[str, Tree] = {"t": TIME, TIME: TIME, "e": math.e, "true": 1.0, "false": 0.0}
        declared = self.species.keys() | self.parameters.keys()
        return {name: tree for name, tree in meanings.items() if name not in declared}

    @cached_property
    def definitions(self) -> dict[str, Tree]:
        """Each rule's formula, with the other rules written out."""
        return written_out({rule.variable: rule.formula for rule in self.rules}) if self.rules else {}

    @cached_property
    def times_assigned(self) -> Counter[str]:
        """How many events set each variable."""
        return Counter(name for event in self.events for name in event.assignments)

    @cached_property
    def values(self) -> dict[str, float]:
        """The value of every name that is not a species, with parameters in order of dependence."""
        return self._worked_out_values()

    def _worked_out_values(self) -> dict[str, float]:
        if finite("the volume", self.volume) == 0:
            raise FimModelError("the volume must be positive")
        values = {"vol": float(self.volume)}
        if "pi" not in self.species and "pi" not in self.parameters:
            values["pi"] = math.pi
        if all(type(tree) is float and math.isfinite(tree) for tree in self.parameters.values()):
            return values | {name: cast(float, tree) + 0.0 for name, tree in self.parameters.items()}
        needs = {name: sorted(names(tree) - values.keys()) for name, tree in self.parameters.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order() if any(needs.values()) else needs)
        except graphlib.CycleError as error:
            raise FimModelError(f"parameter {error.args[1][0]!r} is defined in terms of itself") from None
        for name in order:
            if name not in self.parameters:
                user = next(parameter for parameter in needs if name in needs[parameter])
                raise FimModelError(f"parameter {user!r} depends on {name!r}, which is not a parameter")
            values[name] = finite(f"parameter {name!r}", evaluate(self.parameters[name], values), signed=True)
        return values

    def change(self, reaction: Reaction) -> dict[str, int]:
        """The net effect of one firing. Constant and boundary species do not change."""
        return {
            name: amount
            for name, amount in reaction.net.items()
            if amount and not (self.species[name].constant or self.species[name].boundary_condition)
        }

    @cached_property
    def drawn_starts(self) -> dict[str, Event]:
        """For each variable whose start is drawn, or follows from a draw, the event that sets it.

        They are in the order in which they happen, at time zero and before every other event. Until then,
        the variable's own value is only a stand-in.
        """
        return drawn_starts_among(self.events, self.parameters)

    def without_drawn_starts(self, given: Iterable[str]) -> "Network":
        """The network in which the ``given`` variables keep the values that they start with.

        Their events stay in the chain. One for a level assigns it to itself, so that it is still among the
        values that a run keeps for ``resume``.
        """
        replacements = {}
        for name in self.drawn_starts.keys() & given:
            event = self.drawn_starts[name]
            assignments = dict(event.assignments)
            if name in self.species and self.species[name].mode != "continuous":
                del assignments[name]
            else:
                assignments[name] = name
            replacements[event.name] = replace(event, assignments=assignments)
        if not replacements:
            return self
        return replace(self, events=[replacements.get(event.name, event) for event in self.events])

    def with_values(self, variables: Mapping[str, Any]) -> "Network":
        """A copy with new parameter values, initial counts or ``vol``. Each replaces a link or a draw."""
        require_known(variables, [*self.parameters, *self.species, "vol"])
        ruled = self.definitions.keys() & variables.keys()
        if ruled:
            raise FimModelError(f"variables cannot set {min(ruled)!r}, because a rule does")
        species = dict(self.species)
        parameters = dict(self.parameters)
        for name, value in variables.items():
            if name in species:
                finite(name, value, signed=True)
                species[name] = replace(species[name], initial_value=value)
            elif name in parameters:
                parameters[name] = finite(name, value, signed=True)
        # The formulas have been checked, so only the values need to be checked and worked out again.
        changed = copy.copy(self.without_drawn_starts(variables))
        vars(changed).update(volume=variables.get("vol", self.volume), species=species, parameters=parameters)
        starts = {name: tree for name, tree in self.starts.items() if name not in variables}
        vars(changed).update(values=changed._worked_out_values(), starts=starts)
        changed._work_out_starts()
        return changed


def require_known(variables: Any, known: list[str]) -> None:
    if not isinstance(variables, Mapping):
        raise FimModelError("variables must be a dict from names to values")
    for name in variables:
        if name not in known:
            raise FimModelError(f"unknown variable {name!r}; the model has {', '.join(known)}")
