"""Reading GillesPy2's JSON as plain data.

``Model.from_json`` imports whichever module a file names, and its result passes parameters to ``eval``.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import FimModelError
from .._network import (
    Event,
    Function,
    Network,
    Reaction,
    Rule,
    Species,
    Tree,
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
from .json_object import JsonObject


def _unwrapped(item: JsonObject, key: str) -> Any:
    """A single value, which may be in GillesPy2's wrapper for NumPy values."""
    return item.child(key).scalar("data") if isinstance(item.get(key), dict) else item.scalar(key)


def _name(item: JsonObject, key: str) -> str:
    """Of a species or parameter, which is given either by name or in full."""
    return item.child(key).text("name") if isinstance(item.get(key), dict) else item.text(key)


def _in_declared_order(document: JsonObject, key: str) -> list[JsonObject]:
    """The keys were sorted on saving, but each item's numbered alias records its place."""
    items = document.by_name(key)
    aliases = document.child(f"_{key}") if f"_{key}" in document else JsonObject({})

    def place(name: str) -> int:
        alias = aliases.get(name, "")
        number = str(alias.get("name") if isinstance(alias, dict) else alias)[1:]
        return int(number) if number.isdecimal() else 0

    return [items[name] for name in sorted(items, key=place)]


def _species(item: JsonObject) -> Species:
    fields = {field: _unwrapped(item, field) for field in Species.__dataclass_fields__}
    return replace(Species(**fields), name=item.text("name"))


def _side(reaction: JsonObject, side: str) -> dict[str, int]:
    pairs = [(_name(entry, "key"), _unwrapped(entry, "value")) for entry in reaction.listed(side)]
    return stoichiometry(reaction.text("name"), pairs)


def _reaction(item: JsonObject, functions: tuple[Function, ...]) -> Reaction:
    name = item.text("name")
    reaction = Reaction(
        name,
        reactants=_side(item, "reactants"),
        products=_side(item, "products"),
        law=stored_law(name, item.scalar("propensity_function"), functions),
        ode_law=stored_law(name, item.scalar("ode_propensity_function"), functions),
    )
    rate = _name(item, "marate") if isinstance(item.get("marate"), dict) else item.scalar("marate")
    return as_mass_action(reaction, rate)


def _rules(document: JsonObject, key: str, functions: tuple[Function, ...]) -> list[Rule]:
    return [
        rule_from_text(item.text("name"), _name(item, "variable"), item.scalar("formula"), functions)
        for item in document.by_name(key).values()
    ]


def _event(item: JsonObject, functions: tuple[Function, ...]) -> Event:
    trigger = item.child("trigger")
    return event_from_text(
        item.text("name"),
        functions,
        trigger=trigger.scalar("expression"),
        assignments=[
            (_name(change, "variable"), change.scalar("expression")) for change in item.listed("assignments")
        ],
        delay=item.scalar("delay"),
        priority=item.scalar("priority"),
        initially=trigger.scalar("value"),
        persistent=trigger.scalar("persistent"),
        uses_trigger_values=item.scalar("use_values_from_trigger_time"),
    )


def _times(document: JsonObject) -> NDArray[np.float64] | None:
    """They may be inside a ``TimeSpan``, and inside the wrapper for an array."""
    times = document.unchecked("tspan")
    for wrapper in ("items", "data"):
        if isinstance(times, dict):
            times = times.get(wrapper, times)
    return None if times is None else checked_times(times)


def _links(document: JsonObject, key: str) -> dict[str, Tree]:
    declared = {*document.by_name("listOfSpecies"), *document.by_name("listOfParameters")}
    return kept_links({name: item.fields for name, item in document.by_name(key).items()}, declared)


def read(content: object) -> Network:
    if not isinstance(content, dict) or content.get("_type") != "gillespy2.core.model.Model":
        raise FimModelError("it is JSON, but not a GillesPy2 model")
    document = JsonObject(content)
    functions = tuple(
        function_from_text(item.text("name"), item.names("args"), item.scalar("function_string"))
        for item in document.by_name("listOfFunctionDefinitions").values()
    )
    species = [_species(item) for item in _in_declared_order(document, "listOfSpecies")]
    parameters = {
        item.text("name"): parsed(f"parameter {item.text('name')!r}", item.scalar("expression"))
        for item in _in_declared_order(document, "listOfParameters")
    }
    return Network(
        name=str(document.unchecked("name")),
        volume=_unwrapped(document, "volume"),
        species={item.name: item for item in species},
        parameters=parameters | _links(document, "listOfParameters"),
        reactions=[_reaction(item, functions) for item in _in_declared_order(document, "listOfReactions")],
        times=_times(document),
        annotation=str(document.unchecked("annotation") or ""),
        rate_rules=_rules(document, "listOfRateRules", functions),
        rules=_rules(document, "listOfAssignmentRules", functions),
        events=[_event(item, functions) for item in document.by_name("listOfEvents").values()],
        starts=_links(document, "listOfSpecies"),
    )
