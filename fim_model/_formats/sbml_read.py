"""Reading SBML as a stochastic model: amounts are counts, and kinetic laws are propensities."""

import keyword
import math
import re
import warnings
from dataclasses import replace
from xml.parsers import expat

import libsbml

from .._network import (
    Network,
    Reaction,
    Species,
    Tree,
    as_mass_action,
    checked_times,
    evaluate,
    names,
    parse,
    refuse_features,
    stoichiometry,
)
from .sbml_annotation import NAMESPACE, VERSION, Annotation
from .sbml_math import to_tree

_DEEPEST_XML = 200


def first_error(document: libsbml.SBMLDocument) -> str:
    errors = (document.getError(i) for i in range(document.getNumErrors()))
    serious = (error for error in errors if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR)
    return next((f"{error.getShortMessage()} (line {error.getLine()})" for error in serious), "")


def _screen(text: str) -> Annotation:
    """Refuse XML that could make libSBML fetch entities or overflow its stack, and return our annotation."""
    path: list[str] = []
    chunks: list[str] = []
    ours = f"{NAMESPACE} gillespy2"

    def doctype(*_: object) -> None:
        raise ValueError("it has a DOCTYPE, which SBML does not use")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not path and tag.split()[-1] != "sbml":
            raise ValueError("it is XML, but not SBML")
        path.append(tag)
        if len(path) > _DEEPEST_XML:
            raise ValueError(f"its XML is nested more than {_DEEPEST_XML} deep")
        if tag == ours and attributes.get("version") != str(VERSION):
            raise ValueError(f"its annotation has version {attributes.get('version')}; upgrade fim-switch")
        for name, value in attributes.items():
            if len(path) == 1 and name.endswith(" required") and value in ("true", "1"):
                raise ValueError(f"it requires the SBML package {name.split()[0]}, which is not supported")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: path.pop()
    parser.CharacterDataHandler = lambda data: chunks.append(data) if path[-1] == ours else None
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ValueError(f"it is not valid XML: {error}") from None
    return Annotation.from_json("".join(chunks))


def _is_net_rate(tree: Tree) -> bool:
    """Whether a law is one flux minus another, perhaps times or over something."""
    if not isinstance(tree, tuple):
        return False
    if tree[0] in ("-", "+"):
        opposed = tree[0] == "-" or any(isinstance(term, tuple) and term[0] == "neg" for term in tree[1:])
        return opposed and all(names(term) for term in tree[1:])
    return tree[0] in ("*", "/") and any(map(_is_net_rate, tree[1 : 3 if tree[0] == "*" else 2]))


class _Reader:
    def __init__(self, model: libsbml.Model, extras: Annotation) -> None:
        self.model = model
        self.extras = extras
        self.functions = {item.getId(): item for item in model.getListOfFunctionDefinitions()}
        self.volume = 1.0
        self.parameters: dict[str, Tree] = {}
        self.symbols: dict[str, Tree] = {}
        self.renamed: dict[str, str] = {}
        lists = (
            *(model.getListOfCompartments(), model.getListOfParameters()),
            *(model.getListOfSpecies(), model.getListOfReactions()),
        )
        self.taken: set[str] = set()
        for name in (item.getId() for items in lists for item in items):
            if name in self.taken:
                raise ValueError(f"the name {name!r} is used twice")
            self.taken.add(name)

    def _fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _declare(self, name: str) -> str:
        new = name
        if keyword.iskeyword(name) or name in ("e", "t", "time", "vol"):
            new = self._fresh(name)
            warnings.warn(
                f"{name!r} has another meaning in GillesPy2, and is loaded as {new!r}", stacklevel=5
            )
        self.symbols[name] = self.renamed[name] = new
        return new

    def _tree(self, owner: str, formula: libsbml.ASTNode, symbols: dict[str, Tree]) -> Tree:
        try:
            return to_tree(formula, symbols, self.functions)
        except ValueError as error:
            raise ValueError(f"{owner}: {error}") from None

    def _declare_all(self) -> None:
        for item in self.model.getListOfCompartments():
            size = item.getSize() if item.isSetSize() else 1.0
            if item.getId() == "vol":
                self.volume, self.symbols["vol"] = size, "vol"
            else:
                self.parameters[self._declare(item.getId())] = size
        for item in self.model.getListOfParameters():
            self.parameters[self._declare(item.getId())] = item.getValue()
        for item in self.model.getListOfSpecies():
            name = self._declare(item.getId())
            if not item.getHasOnlySubstanceUnits():
                # In a formula, such a species stands for its concentration.
                self.symbols[item.getId()] = ("/", name, self.symbols[item.getCompartment()])

    def _species(self, item: libsbml.Species, assigned: Tree | None, values: dict[str, float]) -> Species:
        size = values[str(self.symbols[item.getCompartment()])]
        if assigned is not None:
            if not names(assigned) <= values.keys():
                raise ValueError(f"the initial amount of {item.getId()!r} depends on another species")
            amount = evaluate(assigned, values) * (1 if item.getHasOnlySubstanceUnits() else size)
        elif item.isSetInitialConcentration():
            amount = item.getInitialConcentration() * size
        else:
            amount = item.getInitialAmount() if item.isSetInitialAmount() else math.nan
        if not math.isfinite(amount):
            raise ValueError(f"species {item.getId()!r} has no initial amount")
        saved = {"mode": "discrete", **self.extras.species.get(item.getId(), {})}
        if not item.getConstant() or "boundary_condition" not in saved:
            saved["boundary_condition"] = item.getBoundaryCondition()
        if saved["mode"] != "continuous":
            if not math.isclose(amount, round(amount), rel_tol=1e-12):
                raise ValueError(f"species {item.getId()!r} starts at {amount:g}, which is not a whole count")
            amount = round(amount)
        return Species(self.renamed[item.getId()], amount, constant=item.getConstant(), **saved)

    def _reaction(self, item: libsbml.Reaction) -> Reaction:
        name, kinetics = item.getId(), item.getKineticLaw()
        if kinetics is None:
            raise ValueError(f"reaction {name!r} has no kinetic law")
        symbols = dict(self.symbols)
        for local in map(kinetics.getParameter, range(kinetics.getNumParameters())):
            symbols[local.getId()] = new = self._fresh(f"{name}_{local.getId()}")
            self.parameters[new] = local.getValue()
        law = self._tree(f"the kinetic law of reaction {name!r}", kinetics.getMath(), symbols)
        if item.getReversible() and _is_net_rate(law):
            raise ValueError(
                f"reaction {name!r} is reversible, and a net rate is no propensity: split it in two"
            )
        sides = []
        for references in (item.getListOfReactants(), item.getListOfProducts()):
            if any(reference.isSetStoichiometryMath() for reference in references):
                raise ValueError(f"reaction {name!r} has a variable stoichiometry")
            pairs = [
                (self.renamed.get(r.getSpecies(), r.getSpecies()), r.getStoichiometry()) for r in references
            ]
            sides.append(stoichiometry(name, pairs))
        # Another tool may have edited the law and kept the annotation, which counts only if they agree.
        saved = self.extras.reactions.get(name, {})
        ode_law = parse(saved["ode_law"]) if "law" in saved and parse(saved["law"]) == law else law
        return as_mass_action(Reaction(name, sides[0], sides[1], law, ode_law), saved.get("rate"))

    def network(self) -> Network:
        model = self.model
        self._declare_all()
        amounts = {}
        for item in model.getListOfInitialAssignments():
            target = item.getSymbol()
            tree = self._tree(f"the initial assignment to {target!r}", item.getMath(), self.symbols)
            if self.renamed.get(target) in self.parameters:
                self.parameters[self.renamed[target]] = tree
            elif model.getSpecies(target) is not None:
                amounts[target] = tree
            else:
                raise ValueError(f"the initial assignment to {target!r} is not supported")
        reactions = [self._reaction(item) for item in model.getListOfReactions()]
        times = self.extras.times
        bare = Network(
            (model.getName() or model.getId()) if self.extras.name is None else str(self.extras.name),
            self.volume,
            {},
            self.parameters,
            [],
            None if times is None else checked_times(times),
            str(self.extras.annotation or ""),
        )
        species = [self._species(s, amounts.get(s.getId()), bare.values) for s in model.getListOfSpecies()]
        return replace(bare, species={item.name: item for item in species}, reactions=reactions)


def read(text: str) -> Network:
    # The text is already decoded, whatever its declaration says.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^<\?xml[^>]*\?>", "", text)
    extras = _screen(text)
    document = libsbml.readSBMLFromString(text)
    model = document.getModel()
    if (problem := first_error(document)) or model is None:
        raise ValueError(f"it is not valid SBML: {problem or 'there is no model'}")
    refuse_features(
        {
            "the event": [item.getId() for item in model.getListOfEvents()],
            "the rule for": [item.getVariable() or item.getFormula() for item in model.getListOfRules()],
            "the constraint": [
                libsbml.formulaToL3String(item.getMath()) for item in model.getListOfConstraints()
            ],
            "the fast reaction": [item.getId() for item in model.getListOfReactions() if item.getFast()],
            "the conversion factor": [
                item.getConversionFactor()
                for item in (model, *model.getListOfSpecies())
                if item.isSetConversionFactor()
            ],
        }
    )
    return _Reader(model, extras).network()
