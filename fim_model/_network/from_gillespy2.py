"""A ``gillespy2.Model`` as a network."""

import math
from functools import lru_cache
from operator import attrgetter
from typing import Any

import gillespy2

from .events import Event, event_from_text, rule_from_text
from .expression import FUNCTIONS
from .network import Network, Reaction, Species, as_mass_action, checked_times, refuse_features, stoichiometry
from .parsing import Function, in_python, parsed

# Importing GillesPy2's hybrid solver adds its own piecewise and xor to ``math``.
_FOREIGN = tuple(
    Function(name, (), None)
    for name, item in vars(math).items()
    if isinstance(item, type(math.exp)) and name not in (*FUNCTIONS, "fabs")
)
_SPECIES_FIELDS = attrgetter(*Species.__dataclass_fields__)


def _name(item: Any) -> Any:
    return getattr(item, "name", item)


def function_from_text(name: str, arguments: Any, body: object) -> Function:
    """GillesPy2 and StochSS leave commas inside the list of arguments, or keep it as one text."""
    listed = arguments if isinstance(arguments, str) else ",".join(arguments)
    return Function(name, tuple(listed.replace(",", " ").split()), in_python(body))


@lru_cache(maxsize=4096)
def _read_reaction(
    name: str,
    reactants: Any,
    products: Any,
    law: str,
    ode_law: str,
    rate: Any,
    functions: tuple[Function, ...],
) -> Reaction:
    owner = f"the propensity of reaction {name!r}"
    sides = stoichiometry(name, reactants), stoichiometry(name, products)
    laws = parsed(owner, in_python(law), functions), parsed(owner, in_python(ode_law), functions)
    return as_mass_action(Reaction(name, *sides, *laws), rate)


def _reaction(source: gillespy2.Reaction, functions: tuple[Function, ...]) -> Reaction:
    """A loop over rates reads the same reactions again and again, so they are looked up by their parts."""
    return _read_reaction(
        source.name,
        tuple(zip(map(_name, source.reactants), source.reactants.values(), strict=True)),
        tuple(zip(map(_name, source.products), source.products.values(), strict=True)),
        str(source.propensity_function),
        str(source.ode_propensity_function),
        _name(source.marate),
        functions,
    )


def _event(source: gillespy2.Event, functions: tuple[Function, ...]) -> Event:
    return event_from_text(
        source.name,
        functions,
        trigger=source.trigger.expression,
        assignments=[(_name(item.variable), item.expression) for item in source.assignments],
        delay=source.delay,
        priority=source.priority,
        initially=source.trigger.value,
        persistent=source.trigger.persistent,
        frozen=source.use_values_from_trigger_time,
    )


def functions_of(model: gillespy2.Model, foreign: bool = False) -> tuple[Function, ...]:
    """The model's function definitions, after those that only GillesPy2 has if ``foreign``."""
    return (_FOREIGN if foreign else ()) + tuple(
        function_from_text(name, item.args, item.function_string)
        for name, item in model.listOfFunctionDefinitions.items()
    )


def from_model(model: gillespy2.Model, foreign: bool = False) -> Network:
    """Read a model without ``compile_prep``, which would pass its parameters to ``eval``.

    With ``foreign`` the network is for GillesPy2 to run: it may call any function of ``math``, and rate rules
    are left to the caller.
    """
    if not isinstance(model, gillespy2.Model):
        raise ValueError(f"expected a gillespy2.Model, not {type(model).__name__}")
    refuse_features({"the rate rule": () if foreign else model.listOfRateRules})
    functions = functions_of(model, foreign)
    return Network(
        name=model.name,
        volume=model.volume,
        species={name: Species(*_SPECIES_FIELDS(species)) for name, species in model.listOfSpecies.items()},
        parameters={
            name: parsed(f"parameter {name!r}", parameter.expression)
            for name, parameter in model.listOfParameters.items()
        },
        reactions=[_reaction(reaction, functions) for reaction in model.listOfReactions.values()],
        times=None if model.tspan is None else checked_times(getattr(model.tspan, "items", model.tspan)),
        annotation=model.annotation,
        rules=[
            rule_from_text(name, _name(rule.variable), rule.formula, functions)
            for name, rule in model.listOfAssignmentRules.items()
        ],
        events=[_event(event, functions) for event in model.listOfEvents.values()],
    )
