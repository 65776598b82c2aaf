"""Opening an SBML document, and refusing whatever in it the reader would otherwise pass over.

Published files often have slips of form that leave no doubt about the model. Those are repaired. A hierarchy
of models (SBML's package ``comp``) is flattened by libSBML.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.dom import minidom
from xml.parsers import expat

import libsbml

from .._decoding import model_text
from .._errors import FimModelError
from .._network import require_distinct
from .sbml_annotation import NAMESPACE, VERSION, Annotation, bioscrape_features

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
# libSBML reads by recursion.
_DEEPEST_XML = 200
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'

_COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"
# Models that hold each other can expand without bound.
_MOST_SUBMODELS = 500


def _repaired(text: str) -> tuple[str, list[str]]:
    """The text with its omitted attributes filled in and its empty lists removed, and notes that say so."""
    document = minidom.parseString(text)
    root = document.getElementsByTagName("*")[0]
    defaults = _DEFAULTS if root.getAttribute("level") == "3" else {}
    version = root.getAttribute("version")
    filled: dict[str, None] = {}
    emptied: dict[str, None] = {}
    for node in root.getElementsByTagNameNS(root.namespaceURI or "", "*"):
        tag = str(node.localName)
        if tag.startswith("listOf") and not node.getElementsByTagName("*") and node.parentNode:
            node.parentNode.removeChild(node)
            emptied[tag] = None
        for name, value in defaults.get(tag, {}).items():
            if not node.hasAttribute(name) and (name != "fast" or version == "1"):
                node.setAttribute(name, value)
                filled[f'{name}="{value}" for a {tag}'] = None
    notes = []
    if filled:
        notes.append(f"it omits attributes, which are given their usual values: {', '.join(filled)}")
    if emptied:
        notes.append(f"it has empty lists, which are ignored: {', '.join(emptied)}")
    return _DECLARATION + root.toxml(), notes


def first_error(document: libsbml.SBMLDocument) -> str:
    errors = (document.getError(i) for i in range(document.getNumErrors()))
    serious = (error for error in errors if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR)
    return next((f"{error.getShortMessage()} (line {error.getLine()})" for error in serious), "")


def _check_root(tag: str, attributes: dict[str, str]) -> None:
    """Each name follows its namespace and a space."""
    if tag.split()[-1] != "sbml":
        raise FimModelError("it is XML, but not SBML")
    for name, value in attributes.items():
        package, _, flag = name.partition(" ")
        if flag == "required" and value in ("true", "1") and package not in (_COMP, DISTRIB):
            raise FimModelError(f"it requires the SBML package {package}, which is not supported")


def _screen(text: str) -> Annotation | None:
    """Refuse XML that could make libSBML fetch entities or overflow its stack, and return our annotation."""
    path: list[str] = []
    chunks: list[str] = []
    ours = f"{NAMESPACE} gillespy2"

    def doctype(*_: object) -> None:
        raise FimModelError("it has a DOCTYPE, which SBML does not use")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not path:
            _check_root(tag, attributes)
        path.append(tag)
        if len(path) > _DEEPEST_XML:
            raise FimModelError(f"its XML is nested more than {_DEEPEST_XML} deep")
        if tag == f"{DISTRIB} drawFromDistribution":
            raise FimModelError(
                "it draws random numbers by a draft of the distrib package, which is not supported"
            )
        if tag == ours and attributes.get("version") != str(VERSION):
            raise FimModelError(f"its annotation has version {attributes.get('version')}; upgrade fim-switch")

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


def local_parameters(law: libsbml.KineticLaw) -> list[libsbml.Parameter]:
    return [law.getParameter(i) for i in range(law.getNumParameters())]


def _refuse_repeats(model: libsbml.Model) -> None:
    lists = (
        *(model.getListOfCompartments(), model.getListOfParameters(), model.getListOfSpecies()),
        *(model.getListOfReactions(), model.getListOfFunctionDefinitions(), model.getListOfEvents()),
    )
    require_distinct(item.getId() for items in lists for item in items if item.getId())
    for law in filter(None, (item.getKineticLaw() for item in model.getListOfReactions())):
        require_distinct(item.getId() for item in local_parameters(law) if item.getId())
    targets = [item.getSymbol() for item in model.getListOfInitialAssignments()]
    rules = [item.getVariable() for item in model.getListOfRules()]
    always = [item.getVariable() for item in model.getListOfRules() if not item.isRate()]
    for name, count in (Counter(targets + always) | Counter(rules)).items():
        if count > 1:
            raise FimModelError(f"{name!r} has more than one rule or initial assignment")


def _refuse_features(features: Mapping[str, Iterable[str]]) -> None:
    """``features`` has the names of the items, if any, that have each unsupported feature."""
    listed = [f"{kind} {name!r}" for kind, items in features.items() for name in items]
    if listed:
        raise FimModelError(f"{', '.join(listed[:10])} {'is' if len(listed) == 1 else 'are'} not supported")


def _refuse_unsupported(model: libsbml.Model) -> None:
    rules = model.getListOfRules()
    reactions = model.getListOfReactions()
    species = model.getListOfSpecies()
    laws = {item.getId(): item.getKineticLaw() for item in reactions if item.isSetKineticLaw()}
    _refuse_features(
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
    return _DECLARATION + re.sub(r"^<\?xml[^>]*\?>", "", text)


def _screen_sources(sbml: libsbml.SBMLDocument, path: Path, seen: set[Path]) -> None:
    """libSBML opens the files that a model names, so each must be beside it, and pass our own checks."""
    plugin = sbml.getPlugin("comp")
    if not plugin:
        return
    for item in plugin.getListOfExternalModelDefinitions():
        source = (path.parent / item.getSource()).resolve()
        if ":" in item.getSource() or not source.is_relative_to(path.parent) or not source.is_file():
            raise FimModelError(f"its submodel {item.getSource()!r} is not a file in the model's folder")
        if source not in seen:
            seen.add(source)
            text = _in_utf8(model_text(source))
            _screen(text)
            _screen_sources(libsbml.readSBMLFromString(text), source, seen)


def _require_few_submodels(model: libsbml.Model) -> None:
    waiting = [model]
    for _ in range(_MOST_SUBMODELS + 1):
        outer = waiting.pop()
        plugin = outer.getPlugin("comp")
        submodels = plugin.getListOfSubmodels() if plugin else []
        for submodel in submodels:
            inner = outer.getSBMLDocument().getPlugin("comp").getModel(submodel.getModelRef())
            if isinstance(inner, libsbml.ExternalModelDefinition):
                inner = inner.getReferencedModel()
            if inner is None:
                raise FimModelError(f"its submodel {submodel.getModelRef()!r} is not defined")
            waiting.append(inner)
        if not waiting:
            return
    raise FimModelError(f"it has more than {_MOST_SUBMODELS} submodels, or one that holds itself")


def _flatten(sbml: libsbml.SBMLDocument, path: Path) -> None:
    """Make one model of a hierarchy of them, in place."""
    _screen_sources(sbml, path, {path})
    sbml.setLocationURI(f"file:{path}")
    _require_few_submodels(sbml.getModel())
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("leavePorts", False)
    sbml.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    if sbml.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise FimModelError(f"its submodels cannot be made into one model: {first_error(sbml)}")


def open_document(text: str, path: Path) -> Document:
    text = _in_utf8(text)
    extras = _screen(text)
    notes: list[str] = []
    sbml = libsbml.readSBMLFromString(text)
    if first_error(sbml):
        text, notes = _repaired(text)
    if notes:
        sbml = libsbml.readSBMLFromString(text)
    problem = first_error(sbml)
    if problem or sbml.getModel() is None:
        raise FimModelError(f"it is not valid SBML: {problem or 'there is no model'}")
    if sbml.isPackageEnabled("comp"):
        _flatten(sbml, path.resolve())
    _refuse_unsupported(sbml.getModel())
    _refuse_features(bioscrape_features(sbml.getModel()))
    _refuse_repeats(sbml.getModel())
    return Document(sbml, extras, notes)
