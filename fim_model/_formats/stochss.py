"""StochSS's ``.mdl`` format: JSON with lists of species, parameters and reactions."""

import itertools
import json
from typing import Any

import numpy as np

from .._arguments import finite
from .._network import (
    Network,
    Reaction,
    Species,
    mass_action,
    parsed,
    refuse_features,
    stoichiometry,
    to_text,
)

LONGEST_TIMESPAN = 10_000_000


def _reaction(item: dict[str, Any]) -> Reaction:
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
        parsed(f"the propensity of reaction {name!r}", str(text).replace("^", "**"))
        for text in (item["propensity"], item.get("odePropensity") or item["propensity"])
    )
    return Reaction(name, reactants, products, law, ode_law)


def _by_name(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    items: dict[str, Any] = {}
    for name, item in pairs:
        if name in items:
            raise ValueError(f"the name {name!r} is used twice")
        items[name] = item
    return items


def read(document: Any, name: str) -> Network:
    if not isinstance(document, dict) or "species" not in document:
        raise ValueError("it is JSON, but not a StochSS model")
    if document.get("is_spatial"):
        raise ValueError("spatial models are not supported")
    kinds = {
        "the event": "eventsCollection",
        "the rule": "rules",
        "the function definition": "functionDefinitions",
    }
    refuse_features({kind: [item["name"] for item in document.get(key, [])] for kind, key in kinds.items()})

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
        raise ValueError(f"endSim must be between 1 and {LONGEST_TIMESPAN:,} times timeStep")
    steps = int(np.ceil(end / step * (1 - 1e-12)))
    return Network(
        name=name,
        volume=float(document.get("volume", settings.get("volume", 1))),
        species=_by_name([(item.name, item) for item in species]),
        parameters=_by_name(
            [(p["name"], parsed(f"parameter {p['name']!r}", p["expression"])) for p in document["parameters"]]
        ),
        reactions=[_reaction(item) for item in document["reactions"]],
        times=np.linspace(0, end if np.isclose(steps * step, end, 1e-9, 0) else steps * step, steps + 1),
        annotation=str(document.get("annotation") or ""),
    )


def _settings(network: Network) -> dict[str, float]:
    times = network.times
    if times is None:
        return {"endSim": 20, "timeStep": 0.05}  # what StochSS gives a new model
    if times.size < 2 or not np.allclose(times, np.linspace(0, times[-1], times.size), 1e-9, 0):
        raise ValueError("StochSS cannot hold this timespan: it must be evenly spaced and start at 0")
    return {"endSim": float(times[-1]), "timeStep": float(times[-1]) / (times.size - 1)}


def write(network: Network, expressions: dict[str, str]) -> str:
    ids = itertools.count(1)
    species = {}
    for name, item in network.species.items():
        for flag in ("constant", "boundary_condition", "allow_negative_populations"):
            if getattr(item, flag):
                raise ValueError(f"StochSS cannot hold {flag}=True, as on species {name!r}")
        species[name] = {
            "compID": next(ids),
            "name": name,
            "value": np.asarray(item.initial_value).item(),
            "mode": item.mode or "discrete",
            "switchTol": item.switch_tol,
            "switchMin": item.switch_min,
            "isSwitchTol": item.switch_min == 0,
            "annotation": "",
        }
    parameters = {
        name: {
            "compID": next(ids),
            "name": name,
            "expression": value if expressions[name] == repr(value) else expressions[name],
            "annotation": "",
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
        **{key: [] for key in ("initialConditions", "rules", "eventsCollection", "functionDefinitions")},
        "boundaryConditions": [],
    }
    return json.dumps(document, indent=2) + "\n"
