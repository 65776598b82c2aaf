"""Meaning that is kept in SBML's annotations: ours, and that of other tools.

What SBML has no place for, we keep as JSON in one versioned annotation that other tools can ignore.

COPASI and Antimony mark a function as a random draw or a derivative, and give it a stand-in for a body.
bioscrape keeps delays, the timing of rules and its true Hill functions there. PySB and BioNetGen put no
meaning in annotations.
"""

import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import libsbml

from .._errors import FimModelError
from .._network import DRAWS, Network, Tree, evaluate, has_draws, names, refuse_features, to_text
from .json_object import JsonObject, parsed_json

NAMESPACE = "urn:fim-switch:gillespy2"
VERSION = 1

_SPECIES_FIELDS = ("mode", "boundary_condition", "allow_negative_populations", "switch_min", "switch_tol")
_MARKS = {"distribution": "a random draw", "symbols": "a symbol that SBML lacks"}
_MARK_NAMESPACE = "http://sbml.org/annotations/"


def _require_known_fields(item: JsonObject, known: Iterable[str]) -> None:
    unknown = item.fields.keys() - known
    if unknown:
        raise FimModelError(f"its {item.path} has the unknown field {min(unknown)!r}")


@dataclass(frozen=True)
class Annotation:
    """Each species has fields of ``Species``. Each reaction has a ``rate``, or ``law`` and ``ode_law``."""

    name: str | None = None
    annotation: str | None = None
    times: list[float] | None = None
    species: dict[str, dict[str, Any]] = field(default_factory=dict)
    reactions: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, network: Network) -> "Annotation":
        species = {
            name: {key: getattr(item, key) for key in _SPECIES_FIELDS}
            for name, item in network.species.items()
        }
        reactions = {}
        for reaction in network.reactions:
            laws = {"law": to_text(reaction.law), "ode_law": to_text(reaction.ode_law)}
            reactions[reaction.name] = {"rate": reaction.rate} if reaction.rate else laws
        times = None if network.times is None else network.times.tolist()
        return cls(network.name, network.annotation, times, species, reactions)

    @classmethod
    def from_json(cls, text: str) -> "Annotation":
        try:
            document = JsonObject({"annotation": parsed_json(text)}).child("annotation")
            return cls._checked(document)
        except FimModelError as error:
            raise FimModelError(f"its annotation from fim-switch ({NAMESPACE}) is damaged: {error}") from None

    @classmethod
    def _checked(cls, document: JsonObject) -> "Annotation":
        _require_known_fields(document, cls.__dataclass_fields__)
        species = document.by_name("species") if "species" in document else {}
        for item in species.values():
            _require_known_fields(item, _SPECIES_FIELDS)
            for key in item.fields:
                item.scalar(key)
        reactions = document.by_name("reactions") if "reactions" in document else {}
        for item in reactions.values():
            for key in ("law", "ode_law") if "law" in item else item.fields.keys() & {"rate"}:
                item.text(key)
        return cls(**document.fields)

    def to_json(self) -> str:
        return json.dumps(vars(self))


def marked_as(function: libsbml.FunctionDefinition) -> str | None:
    """In words, what the function stands for if its body is only a stand-in."""
    annotation = function.getAnnotation()
    for child in map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ():
        if child.getName() in _MARKS and child.getURI().startswith(_MARK_NAMESPACE):
            meaning = child.getAttrValue("definition").rstrip("/").rpartition("/")[2].replace("_", " ")
            return f"{_MARKS[child.getName()]} ({meaning[:60] or 'unnamed'})"
    return None


def marked_draw(function: libsbml.FunctionDefinition) -> str | None:
    """The distribution that the mark names by its address in Wikipedia or UncertML, if it is one of ours."""
    found = re.fullmatch(
        r"a random draw \((?:truncated )?([\w -]+?)(?: distribution)?(?: \(continuous\))?\)",
        (marked_as(function) or "").lower(),
    )
    name = re.sub("[ -]", "", found[1]).replace("squared", "square") if found else ""
    return name if name in DRAWS else None


def _bioscrape_fields(item: libsbml.SBase, tag: str) -> dict[str, str]:
    """From an annotation such as ``<DelayType> type=fixed delay=1</DelayType>``."""
    found = re.search(rf"<{tag}>(.*?)</{tag}>", item.getAnnotationString(), re.DOTALL)
    return dict(re.findall(r"(\w+)=(\S*)", found[1])) if found else {}


def refuse_bioscrape_features(model: libsbml.Model) -> None:
    delays = {item.getId(): _bioscrape_fields(item, "DelayType") for item in model.getListOfReactions()}
    timings = {
        item.getVariable(): _bioscrape_fields(item, "BioscrapeRule") for item in model.getListOfRules()
    }
    refuse_features(
        {
            "bioscrape's delay in reaction": [
                name for name, own in delays.items() if own and own.get("type", "").lower() != "none"
            ],
            "bioscrape's rule that holds only at set times, for": [
                name
                for name, own in timings.items()
                if not own.get("rule_frequency", "repeated").startswith("repeat")
            ],
        }
    )


def _hill_constant(text: str, values: dict[str, float]) -> float:
    """A name or a number; or NaN if it is neither."""
    try:
        return values[text] if text in values else float(text)
    except ValueError:
        return math.nan


def differs_from_its_hill_function(reaction: libsbml.Reaction, law: Tree, values: dict[str, float]) -> bool:
    """Whether bioscrape would simulate another rate than the ``law``, which is in the file's identifiers.

    It writes ``k / (s^n + K)`` where it means ``k / (1 + (s / K)^n)``.
    """
    fields = _bioscrape_fields(reaction, "PropensityType")
    kind = fields.get("type", "")
    if "hill" not in kind or has_draws(law) or not names(law) <= values.keys():
        return False
    rate, half, exponent = (_hill_constant(fields.get(key, ""), values) for key in ("k", "K", "n"))
    for count in (3.0, 7.0):
        power: Tree = ("pow", ("/", count, half), exponent)
        share = evaluate(("/", power if "positive" in kind else 1.0, ("+", 1.0, power)), {})
        meant = rate * share * (count if "d" in fields else 1)
        state = values | {fields[key]: count for key in ("s1", "d") if key in fields}
        if math.isfinite(meant) and not math.isclose(evaluate(law, state), meant, rel_tol=1e-9):
            return True
    return False
