"""Reading and writing StochSS's ``.mdl`` format: JSON with lists of species, parameters and reactions.

The model takes its name from the file, and always has a timespan, which is 0 to 20 by default. It is read as
ending at ``endSim``, or at the first step after that, though StochSS's own loader adds more output times.
"""

import itertools
import json
import math
import re
from dataclasses import replace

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
    require_distinct,
    rule_from_text,
    stoichiometry,
    to_text,
    uses,
)
from .json_object import JsonObject

# The most output times that a file may ask for, so that a damaged one cannot fill the memory.
_LONGEST_TIMESPAN = 10_000_000
# StochSS's editor takes only numbers for parameters and starts, so a link goes in the item's annotation.
_LINK = "fim-switch link 1: "

# An object in the file, as it is written.
Entry = dict[str, object]

_REPEATED_TRIGGER = (
    "pow(a, fabs(condition)) * pow(b, 1 - fabs(condition)) is a where the condition holds, and b elsewhere. "
    "The C solver also fires an event when its trigger turns false, so an assignment may repeat the trigger "
    "as its condition. If you change one, change the other."
)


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
        if not annotation.startswith(_LINK):
            if re.match(r"fim-switch link \d+: ", annotation):
                raise FimModelError(f"the link of {kind} {name!r} is in a later format; upgrade fim-switch")
            continue
        link = _link_that_holds(network, name, annotation.removeprefix(_LINK))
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
    if not 0 < step <= end <= step * _LONGEST_TIMESPAN:
        raise FimModelError(f"endSim must be between 1 and {_LONGEST_TIMESPAN:,} times timeStep")
    # An end that is a whole number of steps but for rounding is kept as it is.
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
    require_distinct(item.name for item in species)
    require_distinct(parameter for parameter, _ in parameters)
    network = Network(
        name=name,
        volume=_volume(document),
        species={item.name: item for item in species},
        parameters=dict(parameters),
        reactions=[_reaction(item, functions) for item in document.listed("reactions")],
        times=_times(document.child("modelSettings")),
        annotation=str(document.get("annotation") or ""),
        rules=_rules(rules, functions, notes, is_rate=False),
        rate_rules=_rules(rules, functions, notes, is_rate=True),
        events=_events(document.listed("eventsCollection", is_optional=True), functions, notes),
    )
    return _linked(network, [*document.listed("parameters"), *document.listed("species")], notes), notes


def _settings_entry(network: Network) -> dict[str, float]:
    times = network.times
    if times is None:
        return {"endSim": 20, "timeStep": 0.05}  # what StochSS gives a new model
    if times.size < 2 or not np.allclose(times, np.linspace(0, times[-1], times.size), 1e-9, 0):
        raise FimModelError("StochSS cannot hold this timespan: it must be evenly spaced and start at 0")
    return {"endSim": float(times[-1]), "timeStep": float(times[-1]) / (times.size - 1)}


def _species_entry(species: Species, annotation: str) -> Entry:
    for flag in ("constant", "boundary_condition", "allow_negative_populations"):
        if getattr(species, flag):
            raise FimModelError(f"StochSS cannot hold {flag}=True, as on species {species.name!r}")
    return {
        "name": species.name,
        "value": np.asarray(species.initial_value).item(),
        "mode": species.mode or "discrete",
        "switchTol": species.switch_tol,
        "switchMin": species.switch_min,
        "isSwitchTol": species.switch_min == 0,
        "annotation": annotation,
    }


def _reaction_entry(reaction: Reaction, species: dict[str, Entry], parameters: dict[str, Entry]) -> Entry:
    return {
        "name": reaction.name,
        "massaction": reaction.rate is not None,
        "rate": parameters[reaction.rate] if reaction.rate else {},
        "propensity": "" if reaction.rate else to_text(reaction.law),
        "odePropensity": "" if reaction.rate else to_text(reaction.ode_law),
        "reactants": [{"ratio": n, "specie": species[name]} for name, n in reaction.reactants.items()],
        "products": [{"ratio": n, "specie": species[name]} for name, n in reaction.products.items()],
        "annotation": "",
    }


def _rule_entry(rule: Rule, kind: str, variables: dict[str, Entry]) -> Entry:
    return {
        "name": rule.name,
        "type": kind,
        "variable": variables[rule.variable],
        "expression": to_text(rule.formula),
        "annotation": "",
    }


def _event_entry(event: Event, variables: dict[str, Entry]) -> Entry:
    has_condition = any(uses(tree, ["fabs"]) for tree in event.assignments.values())
    return {
        "name": event.name,
        "annotation": _REPEATED_TRIGGER if has_condition else "",
        "triggerExpression": to_text(event.trigger),
        "delay": None if event.delay is None else to_text(event.delay),
        "priority": "0" if event.priority is None else to_text(event.priority),
        "initialValue": event.initially,
        "persistent": event.persistent,
        "useValuesFromTriggerTime": event.uses_trigger_values,
        "eventAssignments": [
            {"variable": variables[name], "expression": to_text(tree)}
            for name, tree in event.assignments.items()
        ],
    }


def write(network: Network) -> str:
    ids = itertools.count(1)

    def numbered(entry: Entry) -> Entry:
        return {"compID": next(ids), **entry}

    links = {name: _LINK + to_text(tree) for name, tree in network.links.items()}
    species = {
        name: numbered(_species_entry(item, links.get(name, ""))) for name, item in network.species.items()
    }
    parameters = {
        name: numbered({"name": name, "expression": value, "annotation": links.get(name, "")})
        for name, value in network.values.items()
        if name in network.parameters
    }
    variables = species | parameters
    reactions = [numbered(_reaction_entry(reaction, species, parameters)) for reaction in network.reactions]
    events = [numbered(_event_entry(event, variables)) for event in network.events]
    rules = [numbered(_rule_entry(rule, "Assignment Rule", variables)) for rule in network.rules]
    rules += [numbered(_rule_entry(rule, "Rate Rule", variables)) for rule in network.rate_rules]
    modes = {item["mode"] for item in species.values()}
    document = {
        "is_spatial": False,
        "defaultID": next(ids),
        "defaultMode": modes.pop() if len(modes) == 1 else "dynamic",
        "annotation": network.annotation or "",
        "volume": float(network.volume),
        "modelSettings": _settings_entry(network),
        "domain": {"types": [], "particles": []},
        "species": list(species.values()),
        "parameters": list(parameters.values()),
        "reactions": reactions,
        "initialConditions": [],
        "rules": rules,
        "eventsCollection": events,
        "functionDefinitions": [],
        "boundaryConditions": [],
    }
    return json.dumps(document, indent=2) + "\n"
