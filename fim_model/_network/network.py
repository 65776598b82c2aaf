"""A reaction network as checked data: what the solvers simulate and the file formats exchange."""

import graphlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import gillespy2
import numpy as np
from numpy.typing import NDArray

from .._arguments import finite, whole
from .expression import Tree, evaluate, names, parse

LARGEST_STOICHIOMETRY = 10**9


@dataclass(frozen=True)
class Species:
    """The fields of a ``gillespy2.Species``."""

    name: str
    initial_value: float
    mode: str | None = "discrete"
    constant: bool = False
    boundary_condition: bool = False
    allow_negative_populations: bool = False
    switch_min: float = 0
    switch_tol: float = 0.03


@dataclass(frozen=True)
class Reaction:
    """``rate`` names the rate constant of a mass-action reaction; ``law`` is always the full propensity."""

    name: str
    reactants: dict[str, int]
    products: dict[str, int]
    law: Tree
    ode_law: Tree
    rate: str | None = None


def parsed(owner: str, text: object) -> Tree:
    try:
        return parse(str(text))
    except ValueError as error:
        raise ValueError(f"{owner}: {error}") from None


def stoichiometry(reaction: str, pairs: Iterable[tuple[Any, Any]]) -> dict[str, int]:
    totals: dict[str, int] = {}
    for species, amount in pairs:
        name = getattr(species, "name", species)
        label = f"the stoichiometry of {name!r} in reaction {reaction!r}"
        totals[name] = totals.get(name, 0) + whole(label, amount, 0, LARGEST_STOICHIOMETRY)
    return {name: amount for name, amount in totals.items() if amount}


def mass_action(name: str, reactants: dict[str, int], products: dict[str, int], rate: str) -> Reaction:
    """GillesPy2's meaning: ``k vol``, ``k A``, ``k A B / vol``, and ``k A (A - 1) / vol`` with no half."""
    order = sum(reactants.values())
    if order > 2:
        raise ValueError(f"reaction {name!r} has more than two reactants, so it needs a custom propensity")
    law: Tree = rate
    ode_law: Tree = rate
    for species, amount in reactants.items():
        law, ode_law = ("*", law, species), ("*", ode_law, species)
        if amount == 2:
            law, ode_law = ("*", law, ("-", species, 1.0)), ("*", ode_law, species)
    if order != 1:
        law = ("/" if order else "*", law, "vol")
    return Reaction(name, reactants, products, law, ode_law, rate)


def as_mass_action(reaction: Reaction, rate: str | None) -> Reaction:
    """The reaction marked as mass action, provided that this is exactly its law."""
    if rate and sum(reaction.reactants.values()) <= 2:
        candidate = mass_action(reaction.name, reaction.reactants, reaction.products, rate)
        if candidate.law == reaction.law:
            return candidate
    return reaction


def checked_times(times: Any) -> NDArray[np.float64]:
    grid = np.array(times, dtype=float)
    if (
        grid.ndim != 1
        or not grid.size
        or not (grid[0] >= 0 and grid[-1] < np.inf and (np.diff(grid) > 0).all())
    ):
        raise ValueError("output times must be a list of finite, non-negative, increasing numbers")
    return grid


def refuse_features(found: Mapping[str, Iterable[str]]) -> None:
    listed = [f"{kind} {name!r}" for kind, items in found.items() for name in items]
    if listed:
        raise ValueError(
            f"only species, parameters and reactions are supported, not {', '.join(listed[:10])}"
        )


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    volume: float
    species: dict[str, Species]
    parameters: dict[str, Tree]
    reactions: list[Reaction]
    times: NDArray[np.float64] | None = None
    annotation: str = "model"

    def __post_init__(self) -> None:
        if finite("the volume", self.volume) == 0:
            raise ValueError("the volume must be positive")
        if "time" in self.species:
            raise ValueError("a species cannot be called 'time': results use that name for the clock")
        known = {*self.values, *self.species}
        for reaction in self.reactions:
            for name in sorted({*reaction.reactants, *reaction.products} - self.species.keys()):
                raise ValueError(f"reaction {reaction.name!r} uses the undeclared species {name!r}")
            for name in sorted((names(reaction.law) | names(reaction.ode_law)) - known):
                what = "time, which is not supported" if name in ("t", "time") else f"the undeclared {name!r}"
                raise ValueError(f"the propensity of reaction {reaction.name!r} depends on {what}")

    @cached_property
    def values(self) -> dict[str, float]:
        """The value of every name that is not a species, with parameters in order of dependence."""
        values = {"vol": float(self.volume)}
        if "pi" not in self.species and "pi" not in self.parameters:
            values["pi"] = math.pi
        needs = {name: sorted(names(tree) - values.keys()) for name, tree in self.parameters.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order() if any(needs.values()) else needs)
        except graphlib.CycleError as error:
            raise ValueError(f"parameter {error.args[1][0]!r} is defined in terms of itself") from None
        for name in order:
            if name not in self.parameters:
                user = next(parameter for parameter in needs if name in needs[parameter])
                raise ValueError(f"parameter {user!r} depends on {name!r}, which is not a parameter")
            values[name] = finite(f"parameter {name!r}", evaluate(self.parameters[name], values), signed=True)
        return values

    def change(self, reaction: Reaction) -> dict[str, int]:
        """The net effect of one firing. Constant and boundary species do not change."""
        net = {
            name: reaction.products.get(name, 0) - reaction.reactants.get(name, 0)
            for name in (*reaction.reactants, *reaction.products)
            if not (self.species[name].constant or self.species[name].boundary_condition)
        }
        return {name: amount for name, amount in net.items() if amount}

    def with_values(self, variables: Mapping[str, Any]) -> "Network":
        """A copy with new parameter values, initial counts or ``vol``."""
        require_known(variables, [*self.parameters, *self.species, "vol"])
        species, parameters = dict(self.species), dict(self.parameters)
        for name, value in variables.items():
            if name in species:
                finite(name, value, signed=True)
                species[name] = replace(species[name], initial_value=value)
            elif name in parameters:
                parameters[name] = finite(name, value, signed=True)
        return replace(self, volume=variables.get("vol", self.volume), species=species, parameters=parameters)


def require_known(variables: Any, known: list[str]) -> None:
    if not isinstance(variables, Mapping):
        raise ValueError("variables must be a dict from names to values")
    for name in variables:
        if name not in known:
            raise ValueError(f"unknown variable {name!r}; the model has {', '.join(known)}")


def _reaction(source: gillespy2.Reaction) -> Reaction:
    owner = f"the propensity of reaction {source.name!r}"
    reaction = Reaction(
        source.name,
        stoichiometry(source.name, source.reactants.items()),
        stoichiometry(source.name, source.products.items()),
        parsed(owner, source.propensity_function),
        parsed(owner, source.ode_propensity_function),
    )
    return as_mass_action(reaction, getattr(source.marate, "name", source.marate))


def from_model(model: gillespy2.Model) -> Network:
    """Read a model without ``compile_prep``, which would pass its parameters to ``eval``."""
    if not isinstance(model, gillespy2.Model):
        raise ValueError(f"expected a gillespy2.Model, not {type(model).__name__}")
    refuse_features(
        {
            "the event": model.listOfEvents,
            "the rate rule": model.listOfRateRules,
            "the assignment rule": model.listOfAssignmentRules,
            "the function definition": model.listOfFunctionDefinitions,
        }
    )
    return Network(
        name=model.name,
        volume=model.volume,
        species={
            name: Species(**{field: getattr(species, field) for field in Species.__dataclass_fields__})
            for name, species in model.listOfSpecies.items()
        },
        parameters={
            name: parsed(f"parameter {name!r}", parameter.expression)
            for name, parameter in model.listOfParameters.items()
        },
        reactions=[_reaction(reaction) for reaction in model.listOfReactions.values()],
        times=None if model.tspan is None else checked_times(getattr(model.tspan, "items", model.tspan)),
        annotation=model.annotation,
    )
