"""Opening an SBML document, and refusing whatever in it the reader would otherwise pass over.

Published files often have slips of form that leave no doubt about the model. Those are repaired.
"""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from xml.dom import minidom
from xml.parsers import expat

import libsbml

from .._errors import FimModelError
from .._network import refuse_features
from . import sbml_hierarchy
from .decoding import read_text
from .sbml_annotation import NAMESPACE, VERSION, Annotation, refuse_bioscrape_features

# Level 3 requires these attributes. The values are the defaults that they had in Level 2.
_DEFAULTS = {
    "compartment": {"constant": "true"},
    "species": {"hasOnlySubstanceUnits": "false", "boundaryCondition": "false", "constant": "false"},
    "parameter": {"constant": "true"},
    "reaction": {"reversible": "true", "fast": "false"},
    "speciesReference": {"constant": "true"},
    "event": {"useValuesFromTriggerTime": "true"},
    "trigger": {"initialValue": "true", "persistent": "true"},
    "unit": {"exponent": "1", "scale": "0", "multiplier": "1"},
}
# Packages that only describe or draw a model.
_HARMLESS = ("layout", "render", "groups", "l3v2extendedmath")
DISTRIB = "http://www.sbml.org/sbml/level3/version1/distrib/version1"
_DEEPEST_XML = 200


def repaired(text: str) -> tuple[str, list[str]]:
    """The text with its omitted attributes filled in and its empty lists removed, and notes that say so."""
    document = minidom.parseString(text)
    root = document.getElementsByTagName("*")[0]
    level, version = root.getAttribute("level"), root.getAttribute("version")
    filled: dict[str, None] = {}
    emptied: dict[str, None] = {}
    for node in root.getElementsByTagNameNS(root.namespaceURI or "", "*"):
        tag = str(node.localName)
        if tag.startswith("listOf") and not node.getElementsByTagName("*") and node.parentNode:
            node.parentNode.removeChild(node)
            emptied[tag] = None
        for name, value in _DEFAULTS.get(tag, {}).items() if level == "3" else ():
            if not node.hasAttribute(name) and (name != "fast" or version == "1"):
                node.setAttribute(name, value)
                filled[f'{name}="{value}" for a {tag}'] = None
    notes = (
        [f"it omits attributes, which are given their usual values: {', '.join(filled)}"] if filled else []
    )
    notes += [f"it has empty lists, which are ignored: {', '.join(emptied)}"] if emptied else []
    return '<?xml version="1.0" encoding="UTF-8"?>' + root.toxml(), notes


def first_error(document: libsbml.SBMLDocument) -> str:
    errors = (document.getError(i) for i in range(document.getNumErrors()))
    serious = (error for error in errors if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR)
    return next((f"{error.getShortMessage()} (line {error.getLine()})" for error in serious), "")


def _screen(text: str) -> Annotation | None:
    """Refuse XML that could make libSBML fetch entities or overflow its stack, and return our annotation."""
    path: list[str] = []
    chunks: list[str] = []
    ours = f"{NAMESPACE} gillespy2"

    def doctype(*_: object) -> None:
        raise FimModelError("it has a DOCTYPE, which SBML does not use")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not path and tag.split()[-1] != "sbml":
            raise FimModelError("it is XML, but not SBML")
        path.append(tag)
        if len(path) > _DEEPEST_XML:
            raise FimModelError(f"its XML is nested more than {_DEEPEST_XML} deep")
        if tag == f"{DISTRIB} drawFromDistribution":
            raise FimModelError(
                "it draws random numbers by a draft of the distrib package, which is not supported"
            )
        if tag == ours and attributes.get("version") != str(VERSION):
            raise FimModelError(f"its annotation has version {attributes.get('version')}; upgrade fim-switch")
        for name, value in attributes.items() if len(path) == 1 else ():
            package, _, flag = name.partition(" ")
            if (
                flag == "required"
                and value in ("true", "1")
                and package not in (sbml_hierarchy.NAMESPACE, DISTRIB)
            ):
                raise FimModelError(f"it requires the SBML package {package}, which is not supported")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: path.pop()
    parser.CharacterDataHandler = lambda data: chunks.append(data) if path[-1] == ours else None
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise FimModelError(f"it is not valid XML: {error}") from None
    return Annotation.from_json("".join(chunks)) if chunks else None


@dataclass(frozen=True)
class Document:
    """``extras`` is our annotation, if we wrote the file. ``notes`` say what had to be repaired."""

    sbml: libsbml.SBMLDocument
    extras: Annotation | None
    notes: list[str]

    @property
    def model(self) -> libsbml.Model:
        return self.sbml.getModel()

    @property
    def from_gillespy2(self) -> bool:
        """GillesPy2 and StochSS write propensities in counts, but leave libSBML's defaults, which deny it."""
        model = self.model
        return (
            (self.sbml.getLevel(), self.sbml.getVersion()) == (3, 2)
            and [item.getId() for item in model.getListOfCompartments()] == ["vol"]
            and not (model.isSetSubstanceUnits() or model.isSetExtentUnits())
            and all(
                item.getSubstanceUnits() == "mole"
                and item.isSetInitialAmount()
                and not item.getHasOnlySubstanceUnits()
                for item in model.getListOfSpecies()
            )
            and all(
                item.getReversible() and not item.getNumModifiers() for item in model.getListOfReactions()
            )
        )

    @property
    def unread_packages(self) -> list[str]:
        plugins = (self.model.getPlugin(i) for i in range(self.model.getNumPlugins()))
        known = {plugin.getPackageName() for plugin in plugins}
        unknown = {self.sbml.getUnknownPackagePrefix(i) for i in range(self.sbml.getNumUnknownPackages())}
        if "distrib" in known and "listOfUncertainties" not in self.sbml.toSBML():
            known.remove("distrib")
        return sorted((known | unknown) - set(_HARMLESS))


def _refuse_repeats(model: libsbml.Model) -> None:
    lists = (
        *(model.getListOfCompartments(), model.getListOfParameters(), model.getListOfSpecies()),
        *(model.getListOfReactions(), model.getListOfFunctionDefinitions(), model.getListOfEvents()),
    )
    scopes = [[item.getId() for items in lists for item in items]]
    for law in filter(None, (item.getKineticLaw() for item in model.getListOfReactions())):
        scopes.append([law.getParameter(i).getId() for i in range(law.getNumParameters())])
    for scope in scopes:
        for name, count in Counter(scope).items():
            if name and count > 1:
                raise FimModelError(f"the name {name!r} is used twice")
    targets = [item.getSymbol() for item in model.getListOfInitialAssignments()]
    rules = [item.getVariable() for item in model.getListOfRules()]
    always = [item.getVariable() for item in model.getListOfRules() if not item.isRate()]
    for name, count in (Counter(targets + always) | Counter(rules)).items():
        if count > 1:
            raise FimModelError(f"{name!r} has more than one rule or initial assignment")


def _refuse_unsupported(model: libsbml.Model) -> None:
    rules, reactions, species = model.getListOfRules(), model.getListOfReactions(), model.getListOfSpecies()
    laws = {item.getId(): item.getKineticLaw() for item in reactions if item.isSetKineticLaw()}
    refuse_features(
        {
            "the algebraic rule": [item.getFormula() for item in rules if item.isAlgebraic()],
            "the constraint": [
                libsbml.formulaToL3String(item.getMath()) for item in model.getListOfConstraints()
            ],
            "the fast reaction": [item.getId() for item in reactions if item.getFast()],
            "the conversion factor": [
                item.getConversionFactor() for item in (model, *species) if item.isSetConversionFactor()
            ],
            "the change of units in": [
                *(name for name, law in laws.items() if law.isSetTimeUnits() or law.isSetSubstanceUnits()),
                *(item.getId() for item in model.getListOfEvents() if item.isSetTimeUnits()),
                *(item.getId() for item in species if item.isSetSpatialSizeUnits()),
            ],
            "giving both an amount and a concentration for": [
                item.getId()
                for item in species
                if item.isSetInitialAmount() and item.isSetInitialConcentration()
            ],
        }
    )


def _in_utf8(text: str) -> str:
    """The text is already decoded, whatever its declaration says."""
    return '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^<\?xml[^>]*\?>", "", text)


def _screened_file(path: Path) -> str:
    text = _in_utf8(read_text(path))
    _screen(text)
    return text


def open_document(text: str, path: Path) -> Document:
    text = _in_utf8(text)
    extras = _screen(text)
    notes: list[str] = []
    sbml = libsbml.readSBMLFromString(text)
    if first_error(sbml):
        text, notes = repaired(text)
        sbml = libsbml.readSBMLFromString(text) if notes else sbml
    if (problem := first_error(sbml)) or sbml.getModel() is None:
        raise FimModelError(f"it is not valid SBML: {problem or 'there is no model'}")
    if sbml.isPackageEnabled("comp") and not sbml_hierarchy.flatten(sbml, path, _screened_file):
        raise FimModelError(f"its submodels cannot be made into one model: {first_error(sbml)}")
    _refuse_unsupported(sbml.getModel())
    refuse_bioscrape_features(sbml.getModel())
    _refuse_repeats(sbml.getModel())
    return Document(sbml, extras, notes)
