"""Reading StochSS's ``.mdl`` format: JSON with lists of species, parameters and reactions."""

import math
import re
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
    evaluate,
    event_from_text,
    function_from_text,
    has_draws,
    in_python,
    mass_action,
    names,
    parse,
    parsed,
    rule_from_text,
    stoichiometry,
)
from .json_object import JsonObject

LONGEST_TIMESPAN = 10_000_000
# StochSS's editor takes only numbers for parameters and starts, so a link goes in the item's annotation.
LINK = "fim-switch link 1: "


def _side(reaction: JsonObject, side: str) -> dict[str, int]:
    pairs = [
        (entry.child("specie").text("name").strip(), entry.scalar("ratio")) for entry in reaction.listed(side)
    ]
    return stoichiometry(reaction.text("name"), pairs)


def _reaction(item: JsonObject, functions: tuple[Function, ...]) -> Reaction:
    name = item.text("name")
    reactants = _side(item, "reactants")
    products = _side(item, "products")
    # Older files leave massaction false on the editor's standard reaction types, and give only a rate.
    is_standard = item.get("reactionType", "custom-propensity") != "custom-propensity"
    if item.unchecked("massaction") or (is_standard and not item.get("propensity")):
        return mass_action(name, reactants, products, item.child("rate").text("name"))
    owner = f"the propensity of reaction {name!r}"
    propensity = item.scalar("propensity")
    law = parsed(owner, in_python(propensity), functions)
    ode_law = parsed(owner, in_python(item.get("odePropensity") or propensity), functions)
    return Reaction(name, reactants, products, law, ode_law)


def _by_name(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    items: dict[str, Any] = {}
    for name, item in pairs:
        if name in items:
            raise FimModelError(f"the name {name!r} is used twice")
        items[name] = item
    return items


def _rules(
    items: list[JsonObject], functions: tuple[Function, ...], notes: list[str], is_rate: bool
) -> list[Rule]:
    rules = []
    for item in items:
        if (item.unchecked("type") == "Rate Rule") != is_rate:
            continue
        name = item.text("name")
        formula = item.scalar("expression")
        if str(formula).strip():
            rules.append(
                rule_from_text(name.strip(), item.child("variable").text("name"), formula, functions)
            )
        else:
            notes.append(f"rule {name!r} is blank, and is left out as in StochSS")
    return rules


def _events(items: list[JsonObject], functions: tuple[Function, ...], notes: list[str]) -> list[Event]:
    events = []
    for item in items:
        name = item.text("name")
        trigger = item.scalar("triggerExpression")
        changes = item.listed("eventAssignments")
        filled = [change for change in changes if change.scalar("expression") != ""]
        if len(filled) < len(changes) or trigger == "":
            notes.append(f"event {name!r} has a blank trigger or assignment, which is left out as in StochSS")
        if trigger == "":
            continue
        assignments = [
            (change.child("variable").text("name"), change.scalar("expression")) for change in filled
        ]
        event = event_from_text(
            name,
            functions,
            trigger=trigger,
            assignments=assignments,
            delay=item.scalar("delay"),
            priority=item.scalar("priority"),
            initially=item.scalar("initialValue"),
            persistent=item.scalar("persistent"),
            uses_trigger_values=item.scalar("useValuesFromTriggerTime"),
        )
        events.append(event)
    return events


def _link_that_holds(network: Network, name: str, formula: str) -> Tree | None:
    """None if the formula cannot be read, or no longer gives the number that the variable has."""
    try:
        link = parse(formula)
    except FimModelError:
        return None
    is_species = name in network.species
    values = network.starting_values if is_species else network.values
    if has_draws(link) or not names(link) | {name} <= values.keys():
        return None
    holds = math.isclose(evaluate(link, values), values[name], rel_tol=1e-12 if is_species else 0)
    return link if holds else None


def _linked(network: Network, items: list[JsonObject], notes: list[str]) -> Network:
    """With the links that we wrote, unless the numbers have been edited since."""
    parameters = dict(network.parameters)
    starts = {}
    for item in items:
        name = item.text("name").strip()
        annotation = str(item.get("annotation") or "")
        kind = "species" if name in network.species else "parameter"
        if not annotation.startswith(LINK):
            if re.match(r"fim-switch link \d+: ", annotation):
                raise FimModelError(f"the link of {kind} {name!r} is in a later format; upgrade fim-switch")
            continue
        link = _link_that_holds(network, name, annotation.removeprefix(LINK))
        if link is None:
            notes.append(
                f"{kind} {name!r} no longer equals the formula in its annotation, and keeps its number"
            )
        elif kind == "species":
            starts[name] = link
        else:
            parameters[name] = link
    return replace(network, parameters=parameters, starts=starts)


def _species(item: JsonObject, default_mode: str) -> Species:
    """As in StochSS, the model's mode overrides each species' own unless it is "dynamic"."""
    start = item.number("value")
    is_whole = isinstance(item.get("value"), int)
    return Species(
        item.text("name").strip(),
        item.scalar("value") if is_whole else start,
        item.scalar("mode") if default_mode == "dynamic" else default_mode,
        switch_min=0 if item.get("isSwitchTol", True) else item.scalar("switchMin"),
        switch_tol=item.scalar("switchTol") if "switchTol" in item else Species.switch_tol,
    )


def _times(settings: JsonObject) -> NDArray[np.float64]:
    end = settings.number("endSim")
    step = settings.number("timeStep")
    if not 0 < step <= end <= step * LONGEST_TIMESPAN:
        raise FimModelError(f"endSim must be between 1 and {LONGEST_TIMESPAN:,} times timeStep")
    steps = int(np.ceil(end / step * (1 - 1e-12)))
    last = end if np.isclose(steps * step, end, rtol=1e-9, atol=0) else steps * step
    return np.linspace(0, last, steps + 1)


def _volume(document: JsonObject) -> float:
    """Older files keep it among the settings."""
    for holder in (document, document.child("modelSettings")):
        if "volume" in holder:
            return holder.number("volume")
    return 1.0


def read(content: object, name: str) -> tuple[Network, list[str]]:
    """The network, and notes on how it was read."""
    if not isinstance(content, dict) or "species" not in content:
        raise FimModelError("it is JSON, but not a StochSS model")
    document = JsonObject(content)
    if document.get("is_spatial"):
        raise FimModelError("spatial models are not supported")
    notes: list[str] = []
    functions = tuple(
        function_from_text(item.text("name"), item.names("variables"), item.scalar("expression"))
        for item in document.listed("functionDefinitions", is_optional=True)
    )
    default_mode = document.text("defaultMode") if document.get("defaultMode") else "discrete"
    species = [_species(item, default_mode) for item in document.listed("species")]
    parameters = [
        (item.text("name"), parsed(f"parameter {item.text('name')!r}", item.scalar("expression")))
        for item in document.listed("parameters")
    ]
    rules = document.listed("rules", is_optional=True)
    network = Network(
        name=name,
        volume=_volume(document),
        species=_by_name([(item.name, item) for item in species]),
        parameters=_by_name(parameters),
        reactions=[_reaction(item, functions) for item in document.listed("reactions")],
        times=_times(document.child("modelSettings")),
        annotation=str(document.get("annotation") or ""),
        rules=_rules(rules, functions, notes, is_rate=False),
        rate_rules=_rules(rules, functions, notes, is_rate=True),
        events=_events(document.listed("eventsCollection", is_optional=True), functions, notes),
    )
    return _linked(network, [*document.listed("parameters"), *document.listed("species")], notes), notes
