"""From the solvers that a user names to those that are run."""

import importlib
import importlib.util
import inspect
import operator
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import gillespy2

import fim_model
from fim_model._internal import FUNCTIONS, derived_values, from_model, process_of, repairs, uses

from ..._errors import InputError
from .solvers import (
    ADAPTERS,
    ARGUMENTS,
    GILLESPY2_SOLVERS,
    KNOWN_COSTS,
    MODEL_ARGUMENTS,
    Simulator,
    Solver,
    accepts,
)

_GUARDED = [cls for cls in GILLESPY2_SOLVERS if cls.__module__.startswith("gillespy2.")]
_KNOWN = {simulator.__name__: simulator for simulator in KNOWN_COSTS}
_BY_LOWER_NAME = {name.lower(): simulator for name, simulator in _KNOWN.items()}
_BY_LOWER_NAME["libroadrunner"] = _KNOWN["roadrunner"]
_MOST_REPAIRS_NAMED = 3


def _imported(option: str) -> object:
    """``module:name``, which may be in the current folder."""
    module, _, name = option.partition(":")
    if os.getcwd() not in sys.path and "" not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return operator.attrgetter(name)(importlib.import_module(module))
    except Exception as error:  # whatever the module raises
        raise InputError(f"cannot import the solver {option!r}: {type(error).__name__}: {error}") from None


def _named(name: str) -> object:
    if ":" in name:
        return _imported(name)
    if name.lower() not in _BY_LOWER_NAME:
        raise InputError(
            f"unknown solver {name!r}; choose from {', '.join(_KNOWN)}, "
            "or give module:Class or module:function"
        )
    return _BY_LOWER_NAME[name.lower()]


def _simulator(choice: object) -> Simulator:
    """For a name in any letter case, for ``module:name``, or for a class or function itself."""
    if isinstance(choice, str):
        choice = _named(choice)
    if not callable(choice) or (isinstance(choice, type) and not hasattr(choice, "run")):
        raise InputError(f"a solver must be a class with a run method, a function, or a name, not {choice!r}")
    return choice


def solver_class(choice: str) -> type:
    simulator = _simulator(choice)
    if not isinstance(simulator, type):
        raise InputError(f"{choice} is a function, which only validate can run; give a GillesPy2 solver")
    return simulator


def _name(simulator: object) -> str:
    if not hasattr(simulator, "__name__"):
        simulator = getattr(simulator, "func", simulator)  # a functools.partial
    return getattr(simulator, "__name__", type(simulator).__name__).strip("<>")


def _require_usable(function: Simulator) -> None:
    name = _name(function)
    if any(function is adapter for adapter in ADAPTERS) and importlib.util.find_spec(name) is None:
        raise InputError(f"{name} is not installed: install fim-switch with its [simulators] extra")
    try:
        signature = inspect.signature(function)
    except ValueError:
        return  # a compiled function need not say what it takes
    if not (accepts(signature, ARGUMENTS) or accepts(signature, MODEL_ARGUMENTS)):
        raise InputError(
            f"the simulator {name} must take the arguments ({', '.join(ARGUMENTS)}), or "
            f"({', '.join(MODEL_ARGUMENTS)})"
        )


def _as_list(choices: object) -> list[object]:
    if isinstance(choices, Iterable) and not isinstance(choices, str) and not callable(choices):
        return list(choices)
    return [choices]


def _with_unique_names(simulators: list[Simulator]) -> list[Solver]:
    """Each engine once. A third party's name gains its module, and then a number, if it is taken."""
    solvers: list[Solver] = []
    for simulator in simulators:
        if any(simulator == solver.simulator for solver in solvers):
            continue
        solver = Solver(_name(simulator), simulator)
        taken = {*_KNOWN, *(other.name for other in solvers)}
        if solver.name in taken and not solver.known:
            solver = replace(solver, name=f"{simulator.__module__}:{solver.name}")
            if solver.name in taken:
                solver = replace(solver, name=f"{solver.name} ({len(solvers) + 1})")
        if solver.is_function:
            _require_usable(simulator)
        solvers.append(solver)
    return solvers


def _is_meant(solver: Solver, choice: object) -> bool:
    if not isinstance(choice, str):
        return bool(choice == solver.simulator)
    if ":" in choice and choice != solver.name:
        return _imported(choice) == solver.simulator
    return choice.lower() == solver.name.lower() or _BY_LOWER_NAME.get(choice.lower()) is solver.simulator


def _declared_approximate(solvers: list[Solver], choice: object) -> list[Solver]:
    """With the solver that ``choice`` names marked as approximate."""
    chosen = [solver for solver in solvers if _is_meant(solver, choice)]
    if not chosen:
        name = choice if isinstance(choice, str) else _name(choice)
        listed = ", ".join(solver.name for solver in solvers)
        raise InputError(f"{name!r} is declared approximate, but the solvers being validated are {listed}")
    if chosen[0].kind == "deterministic":
        raise InputError(f"{chosen[0].name} is deterministic, so it cannot be declared approximate")
    return [replace(solver, declared_approximate=True) if solver in chosen else solver for solver in solvers]


@dataclass(frozen=True)
class Selection:
    solvers: list[Solver]
    notes: list[str]


def _has_events_or_rules(model: gillespy2.Model) -> bool:
    """A rule that only derives one rate from others is no obstacle to any solver."""
    network = from_model(model)
    rules = network.definitions.keys() - derived_values(model).keys()
    has_rules = bool(rules or network.rate_rules or model.listOfFunctionDefinitions)
    return has_rules or not process_of(network).is_steady


def _calls_functions(model: gillespy2.Model) -> bool:
    """Other than Python's own."""
    beyond = FUNCTIONS.keys() - {"pow", "abs", "min", "max"}
    return any(uses(reaction.law, beyond) for reaction in from_model(model).reactions)


def _defaults(model: gillespy2.Model | None, is_switch_alone: bool) -> tuple[list[type], list[str]]:
    """The exact solvers that can run the model, and notes on those that cannot."""
    classes = [cls for cls, costs in GILLESPY2_SOLVERS.items() if costs.kind == "exact"]
    notes = []
    if shutil.which("g++") is None:
        classes.remove(gillespy2.SSACSolver)
        notes.append("SSACSolver was left out: it needs g++, which is not installed.")
    if model is not None and _has_events_or_rules(model):
        notes.append("The other exact solvers were left out: this model has events, rules or functions.")
        return [fim_model.NumbaSSASolver], notes
    if not is_switch_alone:
        classes.remove(fim_model.FlipSolver)
        notes.append(
            "FlipSolver was left out: it simulates the switch alone, and here there is more to simulate."
        )
    if model is not None and _calls_functions(model):
        classes.remove(gillespy2.NumPySSASolver)
        notes.append("NumPySSASolver was left out: by itself, it lacks functions that this model uses.")
    return classes, notes


def _simulators(choices: object) -> Iterator[Simulator]:
    for choice in _as_list(choices):
        if isinstance(choice, str) and choice.lower() == "all":
            yield from GILLESPY2_SOLVERS
        else:
            yield _simulator(choice)


def _notes_on_model(solvers: list[Solver], model: gillespy2.Model) -> Iterator[str]:
    """For each solver that is not given the model as a user of fim_model would give it."""
    for solver in solvers:
        if not solver.takes_model:
            yield f"{solver.name} was given the model's rates and start, not the model."
        elif solver.extends(*_GUARDED) and (needed := repairs(cast(type, solver.simulator), model)):
            named = " and ".join(needed[:_MOST_REPAIRS_NAMED])
            others = ", among other things" if len(needed) > _MOST_REPAIRS_NAMED else ""
            yield (
                f"{solver.name} was given the model as it is written. When it runs a model from fim_model, "
                f"the guards {named}{others}."
            )


def choose(
    choices: object, approximate: object, model: gillespy2.Model | None, is_switch_alone: bool = True
) -> Selection:
    """The solvers to run, and notes on any left out. FlipSolver needs ``is_switch_alone``."""
    notes: list[str] = []
    if choices is None:
        choices, notes = _defaults(model, is_switch_alone)
    solvers = _with_unique_names(list(_simulators(choices)))
    if not solvers:
        raise InputError("give at least one solver")
    if approximate is not None:
        for choice in _as_list(approximate):
            solvers = _declared_approximate(solvers, choice)
    if model is not None:
        notes.extend(_notes_on_model(solvers, model))
    return Selection(solvers, notes)
