"""Reading GillesPy2's JSON as plain data.

``Model.from_json`` imports whichever module a file names, and its result passes parameters to ``eval``.
"""

from typing import Any

from .._network import (
    Network,
    Reaction,
    Species,
    as_mass_action,
    checked_times,
    parsed,
    refuse_features,
    stoichiometry,
)


def _plain(value: Any) -> Any:
    """The content of GillesPy2's wrappers for NumPy values."""
    return value["data"] if isinstance(value, dict) and "data" in value else value


def _name(value: Any) -> Any:
    return value["name"] if isinstance(value, dict) else value


def _in_declared_order(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """The keys were sorted on saving, but each item's numbered alias records its place."""
    aliases = document.get(f"_{key}", {})

    def place(name: str) -> int:
        number = str(_name(aliases.get(name, "")))[1:]
        return int(number) if number.isdecimal() else 0

    return [document[key][name] for name in sorted(document[key], key=place)]


def _reaction(item: dict[str, Any]) -> Reaction:
    name = item["name"]
    reactants, products = (
        stoichiometry(name, [(_name(entry["key"]), _plain(entry["value"])) for entry in item[side]])
        for side in ("reactants", "products")
    )
    law, ode_law = (
        parsed(f"the propensity of reaction {name!r}", item[key])
        for key in ("propensity_function", "ode_propensity_function")
    )
    return as_mass_action(Reaction(name, reactants, products, law, ode_law), _name(item["marate"]))


def read(document: Any) -> Network:
    if not isinstance(document, dict) or document.get("_type") != "gillespy2.core.model.Model":
        raise ValueError("it is JSON, but not a GillesPy2 model")
    refuse_features(
        {
            "the event": document["listOfEvents"],
            "the rate rule": document["listOfRateRules"],
            "the assignment rule": document["listOfAssignmentRules"],
            "the function definition": document["listOfFunctionDefinitions"],
        }
    )
    span = document["tspan"]
    if isinstance(span, dict):
        span = _plain(span.get("items", span))
    return Network(
        name=str(document["name"]),
        volume=_plain(document["volume"]),
        species={
            item["name"]: Species(**{field: _plain(item[field]) for field in Species.__dataclass_fields__})
            for item in _in_declared_order(document, "listOfSpecies")
        },
        parameters={
            item["name"]: parsed(f"parameter {item['name']!r}", item["expression"])
            for item in _in_declared_order(document, "listOfParameters")
        },
        reactions=[_reaction(item) for item in _in_declared_order(document, "listOfReactions")],
        times=None if span is None else checked_times(span),
        annotation=str(document["annotation"] or ""),
    )
