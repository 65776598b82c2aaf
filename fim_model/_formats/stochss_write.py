"""Writing StochSS's ``.mdl`` format."""

import itertools
import json
from typing import Any

import numpy as np

from .._errors import FimModelError
from .._network import Event, Network, to_text, uses
from .stochss_read import LINK

_REPEATED_TRIGGER = (
    "pow(a, fabs(condition)) * pow(b, 1 - fabs(condition)) is a where the condition holds, and b elsewhere. "
    "The C solver also fires an event when its trigger turns false, so an assignment may repeat the trigger "
    "as its condition. If you change one, change the other."
)


def _settings(network: Network) -> dict[str, float]:
    times = network.times
    if times is None:
        return {"endSim": 20, "timeStep": 0.05}  # what StochSS gives a new model
    if times.size < 2 or not np.allclose(times, np.linspace(0, times[-1], times.size), 1e-9, 0):
        raise FimModelError("StochSS cannot hold this timespan: it must be evenly spaced and start at 0")
    return {"endSim": float(times[-1]), "timeStep": float(times[-1]) / (times.size - 1)}


def _event(event: Event, variables: dict[str, Any]) -> dict[str, Any]:
    return {
        "name": event.name,
        "annotation": _REPEATED_TRIGGER if any(uses(x, ["fabs"]) for x in event.assignments.values()) else "",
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
    species, links = {}, {name: LINK + to_text(tree) for name, tree in network.links.items()}
    for name, item in network.species.items():
        for flag in ("constant", "boundary_condition", "allow_negative_populations"):
            if getattr(item, flag):
                raise FimModelError(f"StochSS cannot hold {flag}=True, as on species {name!r}")
        species[name] = {
            "compID": next(ids),
            "name": name,
            "value": np.asarray(item.initial_value).item(),
            "mode": item.mode or "discrete",
            "switchTol": item.switch_tol,
            "switchMin": item.switch_min,
            "isSwitchTol": item.switch_min == 0,
            "annotation": links.get(name, ""),
        }
    parameters = {
        name: {
            "compID": next(ids),
            "name": name,
            "expression": value,
            "annotation": links.get(name, ""),
        }
        for name, value in network.values.items()
        if name in network.parameters
    }
    reactions = [
        {
            "compID": next(ids),
            "name": reaction.name,
            "massaction": reaction.rate is not None,
            "rate": parameters[reaction.rate] if reaction.rate else {},
            "propensity": "" if reaction.rate else to_text(reaction.law),
            "odePropensity": "" if reaction.rate else to_text(reaction.ode_law),
            "reactants": [{"ratio": n, "specie": species[name]} for name, n in reaction.reactants.items()],
            "products": [{"ratio": n, "specie": species[name]} for name, n in reaction.products.items()],
            "annotation": "",
        }
        for reaction in network.reactions
    ]
    variables = species | parameters
    events = [{"compID": next(ids), **_event(event, variables)} for event in network.events]
    rules = [
        {
            "compID": next(ids),
            "name": rule.name,
            "type": "Rate Rule" if rule in network.rate_rules else "Assignment Rule",
            "variable": variables[rule.variable],
            "expression": to_text(rule.formula),
            "annotation": "",
        }
        for rule in network.rules + network.rate_rules
    ]
    modes = {item["mode"] for item in species.values()}
    document: dict[str, Any] = {
        "is_spatial": False,
        "defaultID": next(ids),
        "defaultMode": modes.pop() if len(modes) == 1 else "dynamic",
        "annotation": network.annotation or "",
        "volume": float(network.volume),
        "modelSettings": _settings(network),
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
