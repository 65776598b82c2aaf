"""Reading GillesPy2's JSON as plain data.

``Model.from_json`` imports whichever module a file names, and its result passes parameters to ``eval``.
"""

from typing import Any

from .._errors import FimModelError
from .._network import (
    Event,
    Function,
    Network,
    Reaction,
    Species,
    as_mass_action,
    checked_times,
    event_from_text,
    function_from_text,
    kept_links,
    parsed,
    rule_from_text,
    stoichiometry,
    stored_law,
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


def _reaction(item: dict[str, Any], functions: tuple[Function, ...]) -> Reaction:
    name = item["name"]
    reactants, products = (
        stoichiometry(name, [(_name(entry["key"]), _plain(entry["value"])) for entry in item[side]])
        for side in ("reactants", "products")
    )
    law, ode_law = (
        stored_law(name, item[key], functions) for key in ("propensity_function", "ode_propensity_function")
    )
    return as_mass_action(Reaction(name, reactants, products, law, ode_law), _name(item["marate"]))


def _event(item: dict[str, Any], functions: tuple[Function, ...]) -> Event:
    return event_from_text(
        item["name"],
        functions,
        trigger=item["trigger"]["expression"],
        assignments=[(_name(change["variable"]), change["expression"]) for change in item["assignments"]],
        delay=item["delay"],
        priority=item["priority"],
        initially=item["trigger"]["value"],
        persistent=item["trigger"]["persistent"],
        uses_trigger_values=item["use_values_from_trigger_time"],
    )


def read(document: Any) -> Network:
    if not isinstance(document, dict) or document.get("_type") != "gillespy2.core.model.Model":
        raise FimModelError("it is JSON, but not a GillesPy2 model")
    functions = tuple(
        function_from_text(item["name"], item["args"], item["function_string"])
        for item in document["listOfFunctionDefinitions"].values()
    )
    span = document["tspan"]
    if isinstance(span, dict):
        span = _plain(span.get("items", span))
    declared = {*document["listOfSpecies"], *document["listOfParameters"]}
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
        }
        | kept_links(document["listOfParameters"], declared),
        reactions=[_reaction(item, functions) for item in _in_declared_order(document, "listOfReactions")],
        times=None if span is None else checked_times(span),
        annotation=str(document["annotation"] or ""),
        rate_rules=[
            rule_from_text(item["name"], _name(item["variable"]), item["formula"], functions)
            for item in document["listOfRateRules"].values()
        ],
        rules=[
            rule_from_text(item["name"], _name(item["variable"]), item["formula"], functions)
            for item in document["listOfAssignmentRules"].values()
        ],
        events=[_event(item, functions) for item in document["listOfEvents"].values()],
        starts=kept_links(document["listOfSpecies"], declared),
    )
