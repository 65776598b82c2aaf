"""Reading StochSS's ``.mdl`` format: JSON with lists of species, parameters and reactions."""

import contextlib
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import finite
from .._errors import FimModelError
from .._network import (
    Event,
    Function,
    Network,
    Reaction,
    Rule,
    Species,
    evaluate,
    event_from_text,
    function_from_text,
    in_python,
    mass_action,
    parse,
    parsed,
    rule_from_text,
    stoichiometry,
)

LONGEST_TIMESPAN = 10_000_000
# StochSS's editor takes only numbers for parameters and starts, so a link goes in the item's annotation.
LINK = "fim-switch link 1: "


def _reaction(item: dict[str, Any], functions: tuple[Function, ...]) -> Reaction:
    name = item["name"]
    reactants, products = (
        stoichiometry(name, [(entry["specie"]["name"].strip(), entry["ratio"]) for entry in item[side]])
        for side in ("reactants", "products")
    )
    # Older files leave massaction false on the editor's standard reaction types, and give only a rate.
    is_standard = item.get("reactionType", "custom-propensity") != "custom-propensity"
    if item["massaction"] or (is_standard and not item.get("propensity")):
        return mass_action(name, reactants, products, item["rate"]["name"])
    law, ode_law = (
        parsed(f"the propensity of reaction {name!r}", in_python(text), functions)
        for text in (item["propensity"], item.get("odePropensity") or item["propensity"])
    )
    return Reaction(name, reactants, products, law, ode_law)


def _by_name(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    items: dict[str, Any] = {}
    for name, item in pairs:
        if name in items:
            raise FimModelError(f"the name {name!r} is used twice")
        items[name] = item
    return items


def _rules(
    items: list[dict[str, Any]], functions: tuple[Function, ...], notes: list[str], is_rate: bool
) -> list[Rule]:
    items = [item for item in items if (item["type"] == "Rate Rule") == is_rate]
    blank = [item for item in items if not str(item["expression"]).strip()]
    notes += [f"rule {item['name']!r} is blank, and is left out as in StochSS" for item in blank]
    filled = [item for item in items if item not in blank]
    return [
        rule_from_text(item["name"].strip(), item["variable"]["name"], item["expression"], functions)
        for item in filled
    ]


def _events(items: list[dict[str, Any]], functions: tuple[Function, ...], notes: list[str]) -> list[Event]:
    events = []
    for item in items:
        changes = [change for change in item["eventAssignments"] if change["expression"] != ""]
        if len(changes) < len(item["eventAssignments"]) or item["triggerExpression"] == "":
            notes.append(
                f"event {item['name']!r} has a blank trigger or assignment, which is left out as in StochSS"
            )
        if item["triggerExpression"] != "":
            events.append(
                event_from_text(
                    item["name"],
                    functions,
                    trigger=item["triggerExpression"],
                    assignments=[(change["variable"]["name"], change["expression"]) for change in changes],
                    delay=item["delay"],
                    priority=item["priority"],
                    initially=item["initialValue"],
                    persistent=item["persistent"],
                    uses_trigger_values=item["useValuesFromTriggerTime"],
                )
            )
    return events


def _linked(network: Network, items: list[dict[str, Any]], notes: list[str]) -> Network:
    """With the links that we wrote, unless the numbers have been edited since."""
    parameters, starts, values = dict(network.parameters), {}, network.starting_values
    for item in items:
        name, annotation = item["name"].strip(), str(item.get("annotation") or "")
        kind = "species" if name in network.species else "parameter"
        if not annotation.startswith(LINK):
            if re.match(r"fim-switch link \d+: ", annotation):
                raise FimModelError(f"the link of {kind} {name!r} is in a later format; upgrade fim-switch")
            continue
        with contextlib.suppress(ValueError, KeyError):
            link = parse(annotation.removeprefix(LINK))
            if kind == "species" and math.isclose(evaluate(link, values), values[name], rel_tol=1e-12):
                starts[name] = link
                continue
            if kind == "parameter" and evaluate(link, network.values) == values[name]:
                parameters[name] = link
                continue
        notes.append(f"{kind} {name!r} no longer equals the formula in its annotation, and keeps its number")
    return replace(network, parameters=parameters, starts=starts)


def read(document: Any, name: str) -> tuple[Network, list[str]]:
    """The network, and notes on how it was read."""
    if not isinstance(document, dict) or "species" not in document:
        raise FimModelError("it is JSON, but not a StochSS model")
    if document.get("is_spatial"):
        raise FimModelError("spatial models are not supported")
    notes: list[str] = []
    functions = tuple(
        function_from_text(item["name"], item["variables"], item["expression"])
        for item in document.get("functionDefinitions", [])
    )

    # As in StochSS, the model's mode overrides each species' own unless it is "dynamic".
    default = document.get("defaultMode") or "discrete"
    species = [
        Species(
            item["name"].strip(),
            float(item["value"]) if isinstance(item["value"], str) else item["value"],
            item["mode"] if default == "dynamic" else default,
            switch_min=0 if item.get("isSwitchTol", True) else item["switchMin"],
            switch_tol=item.get("switchTol", Species.switch_tol),
        )
        for item in document["species"]
    ]
    settings = document["modelSettings"]
    end, step = (finite(key, float(settings[key])) for key in ("endSim", "timeStep"))
    if not 0 < step <= end <= step * LONGEST_TIMESPAN:
        raise FimModelError(f"endSim must be between 1 and {LONGEST_TIMESPAN:,} times timeStep")
    steps = int(np.ceil(end / step * (1 - 1e-12)))
    network = Network(
        name=name,
        volume=float(document.get("volume", settings.get("volume", 1))),
        species=_by_name([(item.name, item) for item in species]),
        parameters=_by_name(
            [(p["name"], parsed(f"parameter {p['name']!r}", p["expression"])) for p in document["parameters"]]
        ),
        reactions=[_reaction(item, functions) for item in document["reactions"]],
        times=np.linspace(0, end if np.isclose(steps * step, end, 1e-9, 0) else steps * step, steps + 1),
        annotation=str(document.get("annotation") or ""),
        rules=_rules(document.get("rules", []), functions, notes, is_rate=False),
        rate_rules=_rules(document.get("rules", []), functions, notes, is_rate=True),
        events=_events(document.get("eventsCollection", []), functions, notes),
    )
    return _linked(network, [*document["parameters"], *document["species"]], notes), notes
