"""A reaction network as checked data: what the solvers simulate and the file formats exchange.

A ``Network`` cannot be made unless it is consistent. The checks follow the class.
"""

import copy
import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments import LARGEST_COUNT, finite, whole
from .._errors import FimModelError
from .events import ClosedForm, Event, Rule, drawn_starts_among
from .expression import (
    TIME,
    Tree,
    draws_in,
    evaluate,
    first_draw,
    has_draws,
    in_dependency_order,
    names,
    names_in,
    substitute,
    to_text,
    written_out,
)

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

    @property
    def order(self) -> int:
        return sum(self.reactants.values())

    @cached_property
    def net(self) -> dict[str, int]:
        """Products less reactants, for each species on either side."""
        sides = (*self.reactants, *self.products)
        return {name: self.products.get(name, 0) - self.reactants.get(name, 0) for name in sides}


def name_of(item: Any) -> str:
    """GillesPy2 refers to a species or a parameter either by its name or by the object itself."""
    return getattr(item, "name", item)


def stoichiometry(reaction: str, pairs: Iterable[tuple[str, object]]) -> dict[str, int]:
    """One side of a reaction, from pairs of a species and an amount."""
    totals: dict[str, int] = {}
    for name, amount in pairs:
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
        law = ("*", law, species)
        ode_law = ("*", ode_law, species)
        if amount == 2:
            law = ("*", law, ("-", species, 1.0))
            ode_law = ("*", ode_law, species)
    if order != 1:
        law = ("/" if order else "*", law, "vol")
    return Reaction(name, reactants, products, law, ode_law, rate)


def as_mass_action(reaction: Reaction, rate: str | None) -> Reaction:
    """The reaction marked as mass action, provided that this is exactly its law."""
    if rate and reaction.order <= 2:
        candidate = mass_action(reaction.name, reaction.reactants, reaction.products, rate)
        if candidate.law == reaction.law:
            return candidate
    return reaction


def checked_times(times: object) -> NDArray[np.float64]:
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
        _check_draws(self)
        _check_declarations(self)
        _check_targets(self)
        self._work_out_starts()
        self.closed_forms()

    def closed_forms(self) -> list[ClosedForm]:
        """Those of the rate rules. A rate rule that has none is refused."""
        if not self.rate_rules:
            return []
        for rule, reaction in itertools.product(self.rate_rules, self.reactions):
            if rule.variable in self.change(reaction):
                raise FimModelError(
                    f"the rate rule {rule.name!r} is not supported: reaction {reaction.name!r} also changes "
                    f"{rule.variable}"
                )
        steady = self.values.keys() - self.drifting
        return [ClosedForm.of(rule, self.spelt_out(rule.formula), steady) for rule in self.rate_rules]

    def _work_out_starts(self) -> None:
        if not self.starts:
            return
        values = self.starting_values
        species = dict(self.species)
        for name, tree in written_out(self.starts).items():
            if unknown := names(tree) - values.keys():
                raise FimModelError(
                    f"the starting count of {name!r} depends on the undeclared {min(unknown)!r}"
                )
            values[name] = self.checked_start(name, evaluate(self.starts[name], values)).item()
            species[name] = replace(species[name], initial_value=values[name])
        vars(self)["species"] = species

    def checked_start(self, name: str, starts: ArrayLike) -> np.ndarray:
        """What a formula gives for the start of a species, as counts unless the species is continuous."""
        species = self.species[name]
        values = np.asarray(starts, dtype=float)
        least = -LARGEST_COUNT if species.allow_negative_populations else 0
        is_in_range = (least <= values) & (values <= LARGEST_COUNT)
        if species.mode == "continuous" and is_in_range.all():
            return values
        is_count = is_in_range & np.isclose(values, np.rint(values), rtol=1e-12, atol=0)
        if not is_count.all():
            raise FimModelError(
                f"{name} starts at {to_text(self.starts[name])[:80]}, which would be "
                f"{values[~is_count][0]:g}, and that is not a count"
            )
        return np.asarray(np.rint(values), np.int64)

    @property
    def starting_values(self) -> dict[str, float]:
        """Of every parameter and species."""
        return self.values | {name: species.initial_value for name, species in self.species.items()}

    @property
    def links(self) -> dict[str, Tree]:
        """The formulas of the parameters and starting counts that follow from others."""
        return {name: tree for name, tree in self.parameters.items() if names(tree)} | self.starts

    @property
    def reacting(self) -> set[str]:
        """The species that reactions change."""
        return {name for reaction in self.reactions for name in self.change(reaction)}

    @cached_property
    def drifting(self) -> frozenset[str]:
        """The variables of the rate rules."""
        return frozenset(rule.variable for rule in self.rate_rules)

    def formulas(self) -> Iterator[tuple[str, Tree]]:
        """Each formula that can change during a run, after the words for its owner."""
        for reaction in self.reactions:
            for law in (reaction.law, reaction.ode_law):
                yield f"the propensity of reaction {reaction.name!r}", law
        for rule in self.rules + self.rate_rules:
            yield f"the rule for {rule.variable!r}", rule.formula
        for event in self.events:
            for tree in event.formulas():
                yield f"event {event.name!r}", tree

    def draws(self) -> list[tuple[str, str]]:
        """The name of each random draw in those formulas, after the words for its owner."""
        return [(owner, name) for owner, tree in self.formulas() for name in draws_in(tree)]

    @cached_property
    def used(self) -> frozenset[str]:
        """The names in those formulas."""
        trees = [tree for reaction in self.reactions for tree in (reaction.law, reaction.ode_law)]
        trees += [rule.formula for rule in self.rules + self.rate_rules]
        trees += [tree for event in self.events for tree in event.formulas()]
        return names_in(trees)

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

    @property
    def constants(self) -> dict[str, float]:
        """The value of ``pi``, unless the model has its own use for the name."""
        return {} if "pi" in self.species or "pi" in self.parameters else {"pi": math.pi}

    def spelt_out(self, tree: Tree) -> Tree:
        """The formula with the rules and the built-in names written out."""
        return substitute(substitute(tree, self.definitions), self.built_in)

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
        values = {"vol": float(self.volume), **self.constants}
        # Plain numbers are the usual case, and a sweep comes here once for each of its sets.
        if all(type(tree) is float and math.isfinite(tree) for tree in self.parameters.values()):
            return values | {name: cast(float, tree) + 0.0 for name, tree in self.parameters.items()}
        needs = {name: sorted(names(tree) - values.keys()) for name, tree in self.parameters.items()}
        order = in_dependency_order(needs, "parameter ") if any(needs.values()) else list(needs)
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
        starts = {name: tree for name, tree in self.starts.items() if name not in variables}
        volume = variables.get("vol", self.volume)
        vars(changed).update(volume=volume, species=species, parameters=parameters, starts=starts)
        vars(changed)["values"] = changed._worked_out_values()
        changed._work_out_starts()
        return changed


def require_distinct(given: Iterable[str]) -> None:
    for name, count in Counter(given).items():
        if count > 1:
            raise FimModelError(f"the name {name!r} is used twice")


def require_known(variables: object, known: list[str]) -> None:
    if not isinstance(variables, Mapping):
        raise FimModelError("variables must be a dict from names to values")
    for name in variables:
        if name not in known:
            raise FimModelError(f"unknown variable {name!r}; the model has {', '.join(known)}")


def _check_draws(network: Network) -> None:
    """Only the value that an event assigns is worked out at one definite moment."""
    formulas = [(f"the propensity of reaction {r.name!r}", r.law) for r in network.reactions if not r.rate]
    for name, tree in (network.parameters | network.starts).items():
        formulas.append((f"the value of {name!r}", tree))
    for rule in network.rules + network.rate_rules:
        formulas.append((f"the rule for {rule.variable!r}", rule.formula))
    for event in network.events:
        parts = {"trigger": event.trigger, "delay": event.delay, "priority": event.priority}
        formulas += [(f"the {part} of event {event.name!r}", tree) for part, tree in parts.items() if tree]
    for owner, tree in formulas:
        if isinstance(tree, tuple) and has_draws(tree):
            raise FimModelError(
                f"{owner} has the random draw {first_draw(tree)}, which may be used only in what an event "
                "assigns, or in an initial assignment in SBML"
            )


def _lost_comparison(name: str, known: set[str]) -> str:
    """``gillespy2.Reaction`` turns ``t < 5`` into ``t5``."""
    for start in known:
        rest = name.removeprefix(start)
        if rest != name and (rest in known or re.fullmatch(r"\d+", rest)):
            return ". If that was a comparison, GillesPy2 has dropped its sign: use lt, le, gt or ge"
    return ""


def _check_declarations(network: Network) -> None:
    known = {*network.values, *network.species, *network.built_in}
    if TIME in network.species:
        raise FimModelError("a species cannot be called 'time': results use that name for the clock")
    for reaction in network.reactions:
        if not reaction.net.keys() <= network.species.keys():
            name = min(reaction.net.keys() - network.species.keys())
            raise FimModelError(f"reaction {reaction.name!r} uses the undeclared species {name!r}")
    if not network.used <= known:
        owner, tree = next((owner, tree) for owner, tree in network.formulas() if names(tree) - known)
        name = min(names(tree) - known)
        raise FimModelError(f"{owner} depends on the undeclared {name!r}{_lost_comparison(name, known)}")


def _check_targets(network: Network) -> None:
    """Rules and events set only variables, and nothing else changes the variable of an assignment rule."""
    ruled: set[str] = set()

    def check(owner: str, name: str) -> None:
        if name not in network.species and name not in network.parameters:
            raise FimModelError(f"{owner} sets {name!r}, which is not a species or parameter")
        if name in ruled:
            raise FimModelError(f"{owner} sets {name!r}, which another rule already sets")
        if name in network.species and network.species[name].constant:
            raise FimModelError(f"{owner} sets the constant species {name!r}")

    drifting = [rule.variable for rule in network.rate_rules]
    for name in drifting:
        if drifting.count(name) > 1:
            raise FimModelError(f"{name!r} has more than one rate rule")
    for rule in network.rules:
        check(f"rule {rule.name!r}", rule.variable)
        ruled.add(rule.variable)
    for event in network.events:
        for name in event.assignments:
            check(f"event {event.name!r}", name)
    for rule in network.rate_rules:
        check(f"the rate rule {rule.name!r}", rule.variable)
    for reaction in network.reactions:
        if ruled and (changed := ruled.intersection(network.change(reaction))):
            raise FimModelError(f"reaction {reaction.name!r} changes {min(changed)!r}, which a rule sets")
