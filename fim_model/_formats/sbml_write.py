"""Writing SBML Level 3 Version 1, or Version 2 with the ``distrib`` package if there are random draws.

Species are amounts in the compartment ``vol``, and each kinetic law is the propensity. The XML is built here
because libSBML rounds numbers to 15 digits; libSBML then checks it.
"""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import libsbml

from .._errors import FimModelError
from .._network import (
    LOGIC,
    TRIGONOMETRIC,
    Event,
    Network,
    Reaction,
    Species,
    Tree,
    has_draws,
    is_draw,
    is_truth,
    names,
    to_text,
)
from .sbml_annotation import NAMESPACE, VERSION, Annotation
from .sbml_document import DISTRIB, first_error

_MATHML = {
    "+": "plus",
    "-": "minus",
    "neg": "minus",
    "*": "times",
    "/": "divide",
    "pow": "power",
    "log": "ln",
    "log10": "log",
    "sqrt": "root",
    "ceil": "ceiling",
    **{f"a{name}": f"arc{name}" for name in TRIGONOMETRIC},
    "le": "leq",
    "ge": "geq",
    "ne": "neq",
}
_TIME_SYMBOL = {"encoding": "text", "definitionURL": "http://www.sbml.org/sbml/symbols/time"}
_DRAW_SYMBOL = "http://www.sbml.org/sbml/symbols/distrib/"


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    text = {
        key: str(value).lower() if isinstance(value, bool) else str(value)
        for key, value in attributes.items()
    }
    return SubElement(parent, tag, text)


def _number(parent: Element, number: float) -> None:
    """libSBML prints 2.0 as 2, so that GillesPy2's C solvers would divide whole numbers. It keeps 2e0."""
    node = _add(parent, "cn")
    node.text = to_text(number)
    if number and f"{abs(number):.15g}".isdecimal():
        node.set("type", "e-notation")
        _add(node, "sep").tail = "0"


def _mathml(parent: Element, tree: Tree, network: Network, as_condition: bool = False) -> None:
    if tree == "pi" and "pi" in network.constants:
        _add(parent, "pi")
    elif isinstance(tree, str) and tree in network.built_in:
        _add(parent, "csymbol", **_TIME_SYMBOL).text = "t"
    elif isinstance(tree, str):
        _add(parent, "ci").text = tree
    elif isinstance(tree, float):
        _number(parent, tree)
    elif tree[0] in ("min", "max") and not has_draws(tree):
        # Version 1 has no min or max, and does not take conditions for numbers.
        _mathml(parent, ("if", ("lt" if tree[0] == "min" else "gt", *tree[1:]), *tree[1:]), network)
    elif is_truth(tree) and not as_condition:
        _mathml(parent, ("if", tree, 1.0, 0.0), network)
    elif tree[0] == "if":
        choice = _add(parent, "piecewise")
        piece = _add(choice, "piece")
        _mathml(piece, tree[2], network)
        _mathml(piece, tree[1], network, as_condition=True)
        _mathml(_add(choice, "otherwise"), tree[3], network)
    else:
        node = _add(parent, "apply")
        if is_draw(tree):
            _add(node, "csymbol", encoding="text", definitionURL=f"{_DRAW_SYMBOL}{tree[0]}").text = tree[0]
        else:
            _add(node, _MATHML.get(tree[0]) or tree[0])
        for operand in tree[1:]:
            _mathml(node, operand, network, as_condition=tree[0] in LOGIC)


def _math(parent: Element, tree: Tree, network: Network, as_condition: bool = False) -> None:
    _mathml(_add(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML"), tree, network, as_condition)


def _event(parent: Element, event: Event, network: Network) -> None:
    node = _add(parent, "event", id=event.name, useValuesFromTriggerTime=event.uses_trigger_values)
    trigger = _add(node, "trigger", initialValue=event.initially, persistent=event.persistent)
    _math(trigger, event.trigger, network, as_condition=True)
    for tag, tree in (("delay", event.delay), ("priority", event.priority)):
        if tree is not None:
            _math(_add(node, tag), tree, network)
    assignments = _add(node, "listOfEventAssignments")
    for name, tree in event.assignments.items():
        _math(_add(assignments, "eventAssignment", variable=name), tree, network)


def _reaction(parent: Element, reaction: Reaction, network: Network, version: int) -> None:
    node = _add(parent, "reaction", id=reaction.name, reversible=False)
    if version == 1:
        node.set("fast", "false")
    for tag, side in (("listOfReactants", reaction.reactants), ("listOfProducts", reaction.products)):
        listing = _add(node, tag)
        for name, amount in side.items():
            _add(listing, "speciesReference", species=name, stoichiometry=amount, constant=True)
    modifiers = _add(node, "listOfModifiers")
    for name in network.species:
        if name in names(reaction.law) and name not in reaction.net:
            _add(modifiers, "modifierSpeciesReference", species=name)
    _math(_add(node, "kineticLaw"), reaction.law, network)


def _species(parent: Element, species: Species, is_ruled: bool) -> None:
    if float(species.initial_value) != species.initial_value:
        raise FimModelError(f"SBML holds amounts as doubles, which would round the count of {species.name!r}")
    _add(
        parent,
        "species",
        id=species.name,
        compartment="vol",
        initialAmount=species.initial_value,
        hasOnlySubstanceUnits=True,
        # SBML lets a constant or ruled species take part in reactions only as a boundary species.
        boundaryCondition=species.boundary_condition or species.constant or is_ruled,
        constant=species.constant,
    )


def _model(root: Element, network: Network, version: int) -> None:
    ruled = network.definitions.keys() | network.drifting
    title = re.sub(r"[\x00-\x1f]", " ", str(network.name))
    model = _add(root, "model", name=title, substanceUnits="item", extentUnits="item")
    extras = _add(_add(model, "annotation"), "gillespy2", xmlns=NAMESPACE, version=VERSION)
    extras.text = Annotation.of(network).to_json()
    compartments = _add(model, "listOfCompartments")
    _add(
        compartments, "compartment", id="vol", spatialDimensions=3, size=float(network.volume), constant=True
    )
    species = _add(model, "listOfSpecies")
    for name, item in network.species.items():
        _species(species, item, is_ruled=name in ruled)
    parameters = _add(model, "listOfParameters")
    for name in network.parameters:
        is_constant = name not in ruled and name not in network.times_assigned
        _add(parameters, "parameter", id=name, value=network.values[name], constant=is_constant)
    links = _add(model, "listOfInitialAssignments")
    for name, tree in network.links.items():
        # In GillesPy2, a link to a rule's variable means its declared value.
        if network.definitions.keys().isdisjoint({name, *names(tree)}):
            _math(_add(links, "initialAssignment", symbol=name), tree, network)
    rules = _add(model, "listOfRules")
    for rule in network.rules:
        _math(_add(rules, "assignmentRule", metaid=rule.name, variable=rule.variable), rule.formula, network)
    for rule in network.rate_rules:
        _math(_add(rules, "rateRule", metaid=rule.name, variable=rule.variable), rule.formula, network)
    reactions = _add(model, "listOfReactions")
    for reaction in network.reactions:
        _reaction(reactions, reaction, network, version)
    events = _add(model, "listOfEvents")
    for event in network.events:
        _event(events, event, network)


def write(network: Network) -> str:
    version = 2 if network.draws() else 1
    namespace = f"http://www.sbml.org/sbml/level3/version{version}/core"
    root = Element("sbml", xmlns=namespace, level="3", version=str(version))
    if version == 2:
        root.attrib |= {"xmlns:distrib": DISTRIB, "distrib:required": "true"}
    _model(root, network, version)
    for parent in list(root.iter()):
        for empty in [child for child in parent if child.tag.startswith("listOf") and not len(child)]:
            parent.remove(empty)
    indent(root)
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
    document = libsbml.readSBMLFromString(text)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    if problem := first_error(document):
        raise FimModelError(f"SBML cannot hold this model: {problem}")
    return text
