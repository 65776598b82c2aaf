"""What each identifier of an SBML model means in a formula, and its value at the start."""

import keyword
import math
from collections.abc import Collection, Iterable, Mapping

import libsbml

from .._errors import FimModelError
from .._network import (
    Tree,
    bounded,
    evaluate,
    first_draw,
    has_draws,
    in_dependency_order,
    names,
    substitute,
    written_out,
)
from .sbml_document import Document
from .sbml_math import TIME_NAME, to_tree


class Symbols:
    """Species are amounts, and a compartment is a parameter unless it is GillesPy2's fixed volume ``vol``.

    An *identifier* is the file's, and a *name* is the network's. They differ where GillesPy2 has its own use
    for the identifier. Species become counts, of which ``molecules`` make one of the file's amounts.
    """

    def __init__(self, document: Document, notes: list[str], molecules: float) -> None:
        model = self._model = document.model
        self._notes = notes
        self._molecules = molecules
        self._functions = {item.getId(): item for item in model.getListOfFunctionDefinitions()}
        self._taken = {item.getId() for item in model.getListOfAllElements() if item.isSetIdAttribute()}
        # The identifiers that events or rate rules change.
        self.driven = {item.getVariable() for item in model.getListOfRules() if item.isRate()}
        for event in model.getListOfEvents():
            self.driven |= {item.getVariable() for item in event.getListOfEventAssignments()}
        # By identifier: its name, and what it stands for in a formula, such as a count over a volume.
        self.renamed: dict[str, str] = {}
        self.meanings: dict[str, Tree] = {}
        # By name: the formula at time zero, the formula at all times, and the rate of change.
        self.start: dict[str, Tree] = {"vol": 1.0}
        self.rules: dict[str, Tree] = {}
        self.rate_rules: dict[str, Tree] = {}
        # The compartment of each species that stands for its concentration.
        self.sizes: dict[str, str] = {}
        self.parameters: list[str] = []
        self._species: set[str] = set()

        self._declare_parameters()
        for item in model.getListOfSpecies():
            self._declare_species(item, in_counts=document.from_gillespy2)
        if document.from_gillespy2:
            self.meanings.setdefault("t", TIME_NAME)
        references = self._declare_stoichiometries()
        self._read_rules()
        for item in model.getListOfInitialAssignments():
            name, tree = self.assigned("the initial assignment to", item.getSymbol(), item.getMath())
            self.start[name] = tree
        self._fix_stoichiometries(references)

    def _declare(self, identifier: str) -> str:
        name = identifier
        if keyword.iskeyword(identifier) or identifier in ("e", "t", "time", "vol"):
            self._taken.add(identifier)
            name = self.fresh(identifier)
            self._notes.append(f"{identifier!r} has another meaning in GillesPy2, and is loaded as {name!r}")
        self.meanings[identifier] = self.renamed[identifier] = name
        return name

    def _declare_parameters(self) -> None:
        model = self._model
        varied = self.driven | {item.getVariable() for item in model.getListOfRules()}
        varied |= {item.getSymbol() for item in model.getListOfInitialAssignments()}
        for item in model.getListOfCompartments():
            size = item.getSize() if item.isSetSize() else 1.0
            if item.getId() == "vol" and "vol" not in varied:
                self.start["vol"] = size
                self.meanings["vol"] = "vol"
            else:
                self.add_parameter(self._declare(item.getId()), size)
        for item in model.getListOfParameters():
            self.add_parameter(self._declare(item.getId()), item.getValue())

    def _declare_species(self, item: libsbml.Species, in_counts: bool) -> None:
        name = self._declare(item.getId())
        compartment = self._model.getCompartment(item.getCompartment())
        if compartment is None:
            raise FimModelError(f"species {item.getId()!r} is in an undeclared compartment")
        size = self.size_of(compartment)
        amount: Tree = item.getInitialAmount() if item.isSetInitialAmount() else math.nan
        if item.isSetInitialConcentration():
            concentration = item.getInitialConcentration()
            amount = ("*", concentration, size) if concentration else 0.0
        self.start[name] = self.in_molecules(amount)
        self._species.add(name)
        meaning: Tree = name if self._molecules == 1 else ("/", name, self._molecules)
        is_amount = (
            in_counts or item.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        )
        if not is_amount:
            self.sizes[name] = size
            meaning = ("/", meaning, size)
        self.meanings[item.getId()] = meaning

    def _read_rules(self) -> None:
        for item in self._model.getListOfRules():
            name, tree = self.assigned("the rule for", item.getVariable(), item.getMath())
            if item.isRate():
                self.rate_rules[name] = tree
            else:
                self.rules[name] = self.start[name] = tree
        varied = {*self.rules, *map(self.renamed.get, self.driven)}
        for name in self.rate_rules:
            if name in self.sizes and self.sizes[name] in varied:
                raise FimModelError(
                    f"the rate rule for {name!r} is not supported: it is a concentration in a changing volume"
                )

    def _declare_stoichiometries(self) -> list[str]:
        """In Level 3, a formula can use a stoichiometry by its identifier, or set it."""
        references = [
            item
            for reaction in self._model.getListOfReactions()
            for item in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if item.isSetId() and item.getLevel() == 3
        ]
        for item in references:
            if item.getId() in self.driven:
                raise FimModelError(
                    f"an event sets the stoichiometry {item.getId()!r}, which must be constant"
                )
            self.meanings[item.getId()] = self.renamed[item.getId()] = item.getId()
            self.start[item.getId()] = item.getStoichiometry() if item.isSetStoichiometry() else 1.0
        return [item.getId() for item in references]

    def _fix_stoichiometries(self, references: list[str]) -> None:
        numbers = {name: self.constant(name, self.start[name], name in self.rules) for name in references}
        for name in references:
            del self.start[name], self.renamed[name]
            self.rules.pop(name, None)
        self.meanings |= numbers
        for formulas in (self.start, self.rules, self.rate_rules):
            formulas.update({name: substitute(tree, numbers) for name, tree in formulas.items()})

    def constant(self, label: str, stoichiometry: Tree, holds_always: bool) -> float:
        """The value at the start of a formula for a stoichiometry, which must not change afterwards."""
        if has_draws(stoichiometry):
            raise FimModelError(
                f"the stoichiometry {label!r} has a random draw, which is not supported there"
            )
        used = names(substitute(stoichiometry, written_out(self.rules)))
        if not used:
            return evaluate(stoichiometry, self.values() if names(stoichiometry) else {})
        changing = {TIME_NAME, *self._species, *map(self.renamed.get, self.driven)}
        if holds_always and not used.isdisjoint(changing):
            raise FimModelError(f"the stoichiometry {label!r} changes during a run, which is not supported")
        value = evaluate(stoichiometry, self.values())
        self._notes.append(
            f"the stoichiometry {label!r} is fixed at {value:g}, and does not follow {min(used)}"
        )
        return value

    def in_molecules(self, amount: Tree) -> Tree:
        return amount if self._molecules == 1 else ("*", amount, self._molecules)

    def fresh(self, name: str) -> str:
        """Reserve the name, with as many underscores after it as make it new."""
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def add_parameter(self, name: str, value: float) -> str:
        self.parameters.append(name)
        self.start[name] = value
        return name

    def size_of(self, compartment: libsbml.Compartment) -> str:
        """The name that stands for its size."""
        return str(self.meanings[compartment.getId()])

    def tree(self, owner: str, formula: libsbml.ASTNode, local: dict[str, Tree] | None = None) -> Tree:
        try:
            return to_tree(formula, self.meanings | (local or {}), self._functions, self._notes)
        except FimModelError as error:
            raise FimModelError(f"{owner}: {error}") from None

    def assigned(self, kind: str, target: str, formula: libsbml.ASTNode) -> tuple[str, Tree]:
        """The name that is set, and its value, which for a species is a count."""
        if target not in self.renamed:
            raise FimModelError(
                f"{kind} {target!r} is not supported: it is not a species, parameter or compartment"
            )
        name = self.renamed[target]
        tree = self.tree(f"{kind} {target!r}", formula)
        if name in self._species:
            tree = self.in_molecules(tree)
        if name in self.sizes:
            tree = ("*", tree, self.sizes[name])
        return name, tree

    def in_order(self) -> list[str]:
        """The names, each after those that its start needs."""
        needs = {name: sorted(names(tree) - {TIME_NAME}) for name, tree in self.start.items()}
        return in_dependency_order(needs)

    def values(self) -> dict[str, float]:
        """Of every name, at time zero."""
        values = {TIME_NAME: 0.0}
        for name in self.in_order():
            if drawn := first_draw(self.start[name]):
                raise FimModelError(
                    f"the rule for {name!r} has the random draw {drawn}, which is not supported there"
                )
            values[name] = evaluate(self.start[name], values)
        return values

    def _at_the_start(self, which: Iterable[str]) -> dict[str, Tree]:
        """Their formulas, with the rules written out and the time at zero."""
        rules = written_out(self.rules)
        return {
            name: bounded(substitute(substitute(self.start[name], rules), {TIME_NAME: 0.0})) for name in which
        }

    def _with_counts_written_out(self, name: str, tree: Tree, counts: Mapping[str, Tree]) -> Tree:
        if used := names(tree) & counts.keys():
            self._notes.append(
                f"{name!r} is worked out from the file's start of {min(used)!r}, and does not follow a "
                "count that you give it"
            )
        return bounded(substitute(tree, counts))

    def starts(self, values: dict[str, float], rounding: Collection[str]) -> dict[str, Tree]:
        """The starting counts that follow other values. Those in ``rounding`` go to the nearest whole one."""
        unruled = self._species - self.rules.keys()
        formulas = self._at_the_start(name for name in self.start if name in unruled)
        # What follows a count that was rounded follows the amount in the file.
        unrounded = written_out({name: formulas[name] for name in rounding if not values[name].is_integer()})
        starts = {name: self._with_counts_written_out(name, x, unrounded) for name, x in formulas.items()}
        return {
            name: ("floor", ("+", tree, 0.5)) if name in rounding else tree
            for name, tree in starts.items()
            if names(tree)
        }

    def links(self, values: dict[str, float]) -> dict[str, Tree]:
        """Each parameter at the start, in terms of other parameters where the file has it so."""
        counts = written_out(self._at_the_start(self._species - self.rules.keys()))
        formulas = self._at_the_start(name for name in self.parameters if name not in self.rules)
        # A rule's variable has only a number for its start, and that must be finite.
        numbers = {name: values[name] if math.isfinite(values[name]) else 0.0 for name in self.parameters}
        return numbers | {
            name: self._with_counts_written_out(name, tree, counts) for name, tree in formulas.items()
        }
