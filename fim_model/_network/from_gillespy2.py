"""A ``gillespy2.Model`` as a network."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from functools import lru_cache
from operator import attrgetter

import gillespy2

from .._errors import FimModelError
from .._repair import may_have_lost_numbers
from .events import Event, Rule, event_from_text, rule_from_text
from .expression import FUNCTIONS, Tree
from .links import kept_links
from .network import Network, Reaction, Species, as_mass_action, checked_times, name_of, stoichiometry
from .parsing import Function, in_python, parsed

# Importing GillesPy2's hybrid solver adds its own piecewise and xor to ``math``.
_FOREIGN = tuple(
    Function(name, (), None)
    for name, item in vars(math).items()
    if isinstance(item, type(math.exp)) and name not in (*FUNCTIONS, "fabs")
)
_SPECIES_FIELDS = attrgetter(*Species.__dataclass_fields__)
# What is left where a number was dropped: a sign with nothing before it, or a gap among the arguments.
_GAP = re.compile(r"\([-+*/,]|[-+*/,]\)|,,|^$")
_GILLESPY2_E = re.compile(rf"(?<![\w.]){re.escape(str(math.e))}(?![\w.])")


def function_from_text(name: str, arguments: str | Iterable[str], body: object) -> Function:
    """GillesPy2 and StochSS leave commas inside the list of arguments, or keep it as one text."""
    listed = arguments if isinstance(arguments, str) else ",".join(arguments)
    return Function(name, tuple(listed.replace(",", " ").split()), in_python(body))


def stored_law(reaction: str, text: object, functions: tuple[Function, ...]) -> Tree:
    """A propensity as ``gillespy2.Reaction`` stores it, perhaps in another process."""
    owner = f"the propensity of reaction {reaction!r}"
    # GillesPy2 never writes a plus sign in front of a bracketed term, unless it has dropped what came first.
    if re.search(r"\(\+[A-Za-z_(]", str(text)):
        raise FimModelError(
            f"{owner}, {text!r:.80}, has lost a number before a plus sign. GillesPy2 drops numbers on Python "
            "3.14 and later: build the model again, after importing fim_model"
        )
    return parsed(owner, in_python(text), functions)


@lru_cache(maxsize=4096)
def _read_reaction(
    name: str,
    reactants: tuple[tuple[str, object], ...],
    products: tuple[tuple[str, object], ...],
    law: str,
    ode_law: str,
    rate: str | None,
    functions: tuple[Function, ...],
) -> Reaction:
    """A loop over rates reads the same reactions again and again, so they are looked up by their parts."""
    reaction = Reaction(
        name,
        reactants=stoichiometry(name, reactants),
        products=stoichiometry(name, products),
        law=stored_law(name, law, functions),
        ode_law=stored_law(name, ode_law, functions),
    )
    return as_mass_action(reaction, rate)


def _check_numbers(source: gillespy2.Reaction) -> None:
    """Refuse a propensity with a gap where a number was dropped. One with no gap gets a warning."""
    if not may_have_lost_numbers(source):
        return
    if source.marate is not None and str(name_of(source.marate)).isidentifier():
        return
    cause = (
        f"reaction {source.name!r} was made while GillesPy2 dropped the numbers from propensities, as it "
        f"does on Python 3.14 and later, and it is stored as {source.propensity_function!r}"
    )
    advice = "Import fim_model before you build or import the model"
    if _GAP.search(str(source.propensity_function)) or _GAP.search(str(source.ode_propensity_function)):
        raise FimModelError(f"{cause}. {advice}")
    warnings.warn(f"{cause}: check that nothing is missing. {advice}", stacklevel=2)


def _reaction(source: gillespy2.Reaction, functions: tuple[Function, ...], has_e: bool) -> Reaction:
    """GillesPy2 replaces the name ``e`` by 2.718..., even if the model ``has_e`` as a name of its own."""
    _check_numbers(source)
    laws = [str(source.propensity_function), str(source.ode_propensity_function)]
    if has_e:
        laws = [_GILLESPY2_E.sub("e", law) for law in laws]
    return _read_reaction(
        source.name,
        tuple(zip(map(name_of, source.reactants), source.reactants.values(), strict=True)),
        tuple(zip(map(name_of, source.products), source.products.values(), strict=True)),
        *laws,
        name_of(source.marate),
        functions,
    )


def _event(source: gillespy2.Event, functions: tuple[Function, ...]) -> Event:
    return event_from_text(
        source.name,
        functions,
        trigger=source.trigger.expression,
        assignments=[(name_of(item.variable), item.expression) for item in source.assignments],
        delay=source.delay,
        priority=source.priority,
        initially=source.trigger.value,
        persistent=source.trigger.persistent,
        uses_trigger_values=source.use_values_from_trigger_time,
    )


def functions_of(model: gillespy2.Model, foreign: bool = False) -> tuple[Function, ...]:
    """The model's function definitions, after those that only GillesPy2 has if ``foreign``."""
    defined = tuple(
        function_from_text(name, item.args, item.function_string)
        for name, item in model.listOfFunctionDefinitions.items()
    )
    return _FOREIGN + defined if foreign else defined


def _rules(
    sources: Mapping[str, gillespy2.AssignmentRule | gillespy2.RateRule], functions: tuple[Function, ...]
) -> list[Rule]:
    return [
        rule_from_text(name, name_of(rule.variable), rule.formula, functions)
        for name, rule in sources.items()
    ]


def from_model(model: gillespy2.Model, foreign: bool = False) -> Network:
    """Read a model without ``compile_prep``, which would pass its parameters to ``eval``.

    With ``foreign`` the network is for GillesPy2 to run: it may call any function of ``math``, and rate rules
    are left to the caller.
    """
    if not isinstance(model, gillespy2.Model):
        raise FimModelError(f"expected a gillespy2.Model, not {type(model).__name__}")
    declared = model.listOfParameters.keys() | model.listOfSpecies.keys()
    functions = functions_of(model, foreign)
    starts = kept_links({name: vars(item) for name, item in model.listOfSpecies.items()}, declared)
    links = kept_links({name: vars(item) for name, item in model.listOfParameters.items()}, declared)
    parameters = {
        name: parsed(f"parameter {name!r}", item.expression) for name, item in model.listOfParameters.items()
    }
    return Network(
        name=model.name,
        volume=model.volume,
        species={name: Species(*_SPECIES_FIELDS(species)) for name, species in model.listOfSpecies.items()},
        parameters=parameters | links,
        reactions=[
            _reaction(item, functions, has_e="e" in declared) for item in model.listOfReactions.values()
        ],
        times=None if model.tspan is None else checked_times(getattr(model.tspan, "items", model.tspan)),
        annotation=model.annotation,
        rules=_rules(model.listOfAssignmentRules, functions),
        events=[_event(event, functions) for event in model.listOfEvents.values()],
        starts=starts,
        rate_rules=[] if foreign else _rules(model.listOfRateRules, functions),
    )
