"""What each identifier of an SBML model means in a formula, and its value at the start."""

import graphlib
import keyword
import math

import libsbml

from .._network import Tree, bounded, evaluate, names, substitute, written_out
from .sbml_document import Document
from .sbml_math import CLOCK, to_tree


class Symbols:
    """Species are amounts, and a compartment is a parameter unless it is GillesPy2's fixed volume ``vol``.

    ``start`` has a formula for each name at time zero, and ``rules`` one for those that have it always.
    """

    def __init__(self, document: Document, notes: list[str]) -> None:
        self._model, self._notes = document.model, notes
        model = document.model
        self._functions = {item.getId(): item for item in model.getListOfFunctionDefinitions()}
        self._taken = {item.getId() for item in model.getListOfAllElements() if item.isSetIdAttribute()}
        self.set_by_events = {
            item.getVariable()
            for event in model.getListOfEvents()
            for item in event.getListOfEventAssignments()
        }
        self.renamed: dict[str, str] = {}
        self.meanings: dict[str, Tree] = {}
        self.start: dict[str, Tree] = {}
        self.parameters: list[str] = []
        # The compartment of each species that stands for its concentration.
        self.sizes: dict[str, str] = {}
        self._declare_all(document.from_gillespy2)
        self.rules: dict[str, Tree] = {}
        for item in model.getListOfRules():
            name, tree = self.assigned("the rule for", item.getVariable(), item.getMath())
            self.rules[name] = self.start[name] = tree
        for item in model.getListOfInitialAssignments():
            name, tree = self.assigned("the initial assignment to", item.getSymbol(), item.getMath())
            self.start[name] = tree

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def add_parameter(self, name: str, value: float) -> str:
        self.parameters.append(name)
        self.start[name] = value
        return name

    def _declare(self, name: str) -> str:
        new = name
        if keyword.iskeyword(name) or name in ("e", "t", "time", "vol"):
            self._taken.add(name)
            new = self.fresh(name)
            self._notes.append(f"{name!r} has another meaning in GillesPy2, and is loaded as {new!r}")
        self.meanings[name] = self.renamed[name] = new
        return new

    def _declare_all(self, in_counts: bool) -> None:
        model = self._model
        varied = {*self.set_by_events, *(item.getVariable() for item in model.getListOfRules())}
        varied |= {item.getSymbol() for item in model.getListOfInitialAssignments()}
        self.start["vol"] = 1.0
        for item in model.getListOfCompartments():
            size = item.getSize() if item.isSetSize() else 1.0
            if item.getId() == "vol" and "vol" not in varied:
                self.start["vol"], self.meanings["vol"] = size, "vol"
            else:
                self.add_parameter(self._declare(item.getId()), size)
        for item in model.getListOfParameters():
            self.add_parameter(self._declare(item.getId()), item.getValue())
        for item in model.getListOfSpecies():
            name, compartment = self._declare(item.getId()), model.getCompartment(item.getCompartment())
            if compartment is None:
                raise ValueError(f"species {item.getId()!r} is in an undeclared compartment")
            size_name = str(self.meanings[compartment.getId()])
            self.start[name] = item.getInitialAmount() if item.isSetInitialAmount() else math.nan
            if item.isSetInitialConcentration():
                self.start[name] = ("*", item.getInitialConcentration(), size_name)
            if not (
                item.getHasOnlySubstanceUnits()
                or in_counts
                or compartment.getSpatialDimensionsAsDouble() == 0
            ):
                self.sizes[name] = size_name
                self.meanings[item.getId()] = ("/", name, size_name)
        if in_counts:
            self.meanings.setdefault("t", CLOCK)

    def tree(self, owner: str, formula: libsbml.ASTNode, local: dict[str, Tree] | None = None) -> Tree:
        try:
            return to_tree(formula, self.meanings | (local or {}), self._functions)
        except ValueError as error:
            raise ValueError(f"{owner}: {error}") from None

    def assigned(self, kind: str, target: str, formula: libsbml.ASTNode) -> tuple[str, Tree]:
        """The name that is set, and its value, which for a species is an amount."""
        if target not in self.renamed:
            raise ValueError(
                f"{kind} {target!r} is not supported: it is not a species, parameter or compartment"
            )
        name, tree = self.renamed[target], self.tree(f"{kind} {target!r}", formula)
        return name, ("*", tree, self.sizes[name]) if name in self.sizes else tree

    def values(self) -> dict[str, float]:
        values = {CLOCK: 0.0}
        needs = {name: sorted(names(tree) - {CLOCK}) for name, tree in self.start.items()}
        try:
            for name in graphlib.TopologicalSorter(needs).static_order():
                values[name] = evaluate(self.start[name], values)
        except graphlib.CycleError as error:
            raise ValueError(f"{error.args[1][0]!r} is defined in terms of itself") from None
        return values

    def links(self, values: dict[str, float]) -> dict[str, Tree]:
        """Each parameter at the start, in terms of other parameters where the file has it so."""
        rules = written_out(self.rules)
        numbers = {name: x for name, x in values.items() if name not in self.parameters and name != "vol"}
        return {
            name: (values[name] if math.isfinite(values[name]) else 0.0)
            if name in rules
            else bounded(substitute(substitute(self.start[name], rules), numbers))
            for name in self.parameters
        }
