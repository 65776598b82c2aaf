"""Meaning that is kept in the annotations of an SBML model: ours, and bioscrape's.

bioscrape keeps delays, the timing of rules and its true Hill functions there. PySB and BioNetGen put no
meaning in annotations. The marks that COPASI and Antimony put on functions are read with the formulas.
"""

import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import libsbml

from .._errors import FimModelError
from .._network import Network, Tree, evaluate, has_draws, names, to_text
from .json_object import JsonObject, parsed_json

# Of our own annotation.
NAMESPACE = "urn:fim-switch:gillespy2"
VERSION = 1

_SPECIES_FIELDS = ("mode", "boundary_condition", "allow_negative_populations", "switch_min", "switch_tol")


def _require_known_fields(item: JsonObject, known: Iterable[str]) -> None:
    unknown = item.fields.keys() - known
    if unknown:
        raise FimModelError(f"its {item.path} has the unknown field {min(unknown)!r}")


@dataclass(frozen=True)
class Annotation:
    """What SBML has no place for, which we keep as JSON in one annotation that other tools can ignore.

    Each species has fields of ``Species``. Each reaction has a ``rate``, or a ``law`` and an ``ode_law``.
    """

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
            if "law" in item:
                item.text("law")
                item.text("ode_law")
            elif "rate" in item:
                item.text("rate")
        return cls(**document.fields)

    def to_json(self) -> str:
        return json.dumps(vars(self))


def _bioscrape_fields(item: libsbml.SBase, tag: str) -> dict[str, str]:
    """From an annotation such as ``<DelayType> type=fixed delay=1</DelayType>``."""
    match = re.search(rf"<{tag}>(.*?)</{tag}>", item.getAnnotationString(), re.DOTALL)
    return dict(re.findall(r"(\w+)=(\S*)", match[1])) if match else {}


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
    # Two counts, so that the laws cannot agree by chance.
    for count in (3.0, 7.0):
        power: Tree = ("pow", ("/", count, half), exponent)
        share = evaluate(("/", power if "positive" in kind else 1.0, ("+", 1.0, power)), {})
        meant = rate * share * (count if "d" in fields else 1)
        state = values | {fields[key]: count for key in ("s1", "d") if key in fields}
        if math.isfinite(meant) and not math.isclose(evaluate(law, state), meant, rel_tol=1e-9):
            return True
    return False


def bioscrape_features(model: libsbml.Model) -> dict[str, list[str]]:
    """The items that bioscrape's annotations give a meaning that SBML lacks, by the words for that."""
    delayed = []
    for reaction in model.getListOfReactions():
        delay = _bioscrape_fields(reaction, "DelayType")
        if delay and delay.get("type", "").lower() != "none":
            delayed.append(reaction.getId())
    timed = [
        rule.getVariable()
        for rule in model.getListOfRules()
        if not _bioscrape_fields(rule, "BioscrapeRule").get("rule_frequency", "repeated").startswith("repeat")
    ]
    return {
        "bioscrape's delay in reaction": delayed,
        "bioscrape's rule that holds only at set times, for": timed,
    }
