"""A model that runs on GillesPy2's own solvers without their silent failures."""

import copy
import importlib.util
import math
import os
import random
import shutil
import sysconfig
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import gillespy2
import numpy as np
from gillespy2.solvers.cpp.c_solver import CSolver

from .._arguments import either_name, finite, variables_for, whole
from .._call_stack import calling_solver
from .._copies import contents, derived_values, snapshot, with_variables
from .._errors import FimModelError
from .._network import from_model, name_of, require_known, warn_of_no_effect
from .solver_copy import Refusal, rewrite_for

# The built-in solvers refuse the seed 0, and the C solvers give one stream for all seeds above this.
_LARGEST_SEED = 2**31 - 2
_LARGEST_C_COUNT = 2**31 - 1

_lock = threading.Lock()
# What each open ``c_build_environment`` changed: a variable, and its value before.
_entered: list[tuple[str, str | None]] = []

# Of each kind of item, so that a large model still fits on a screen.
_MOST_SHOWN = 12


def _scons_location() -> tuple[str, str]:
    scripts = sysconfig.get_path("scripts")
    spec = importlib.util.find_spec("SCons")
    if shutil.which("scons", path=scripts) or spec is None or spec.origin is None:
        return "PATH", scripts
    return "PYTHONPATH", str(Path(spec.origin).parent.parent)


@contextmanager
def c_build_environment() -> Iterator[None]:
    """Let GillesPy2 find SCons from an environment that is not activated, until the block ends.

    Models made or loaded by this package do so in ``run``. Use it to build a C solver yourself.
    """
    with _lock:
        variable, folder = _scons_location()
        before = os.environ.get(variable)
        _entered.append((variable, before))
        os.environ[variable] = folder + (os.pathsep + before if before else "")
    try:
        yield
    finally:
        with _lock:
            variable, before = _entered.pop()
            if before is None:
                del os.environ[variable]
            else:
                os.environ[variable] = before


@contextmanager
def _global_generators_kept() -> Iterator[None]:
    """GillesPy2's Python solvers reseed them."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


@contextmanager
def _unwrapping(cause: type[Exception]) -> Iterator[None]:
    """Our own messages say all there is to say, and GillesPy2 wraps them in an error of its own."""
    try:
        yield
    except gillespy2.SimulationError as error:
        if isinstance(error.__cause__, cause):
            raise error.__cause__ from None
        raise


def _context_for_plugin(kind: type) -> AbstractContextManager[None]:
    """A solver that is not GillesPy2's own needs no guards, and at most this."""
    if issubclass(kind, CSolver):
        return c_build_environment()
    if kind.__module__.startswith("fim_model."):
        return _unwrapping(gillespy2.SimulationError)
    return nullcontext()


def _require_32_bit_counts(kind: type, model: gillespy2.Model, variables: Mapping[str, float]) -> None:
    for name, species in model.listOfSpecies.items():
        if variables.get(name, species.initial_value) > _LARGEST_C_COUNT:
            raise FimModelError(f"{name} overflows the 32-bit counts of {kind.__name__}; use NumbaSSASolver")


def _usable_seed(given: object) -> int:
    seed = None if given is None else whole("seed", given, 0, math.inf)
    if seed is not None and 0 < seed <= _LARGEST_SEED:
        return seed
    return int(np.random.default_rng(seed).integers(1, _LARGEST_SEED, endpoint=True))


class GuardedModel(gillespy2.Model):
    """A ``gillespy2.Model`` whose formulas, seeds and ``variables`` each solver gets right, or refuses."""

    def __repr__(self) -> str:
        return _described(self)

    @classmethod
    def from_json(cls, json_str: Any) -> Any:
        """The model in ``json_str``, the text that ``to_json`` wrote, as an instance of this class.

        GillesPy2's reader imports any module that the text names. For others' files, use ``fim_model.load``.
        """
        model = super().from_json(json_str)
        if type(model) is gillespy2.Model:
            model.__class__ = cls
        return model

    def __deepcopy__(self, memo: dict[int, Any]) -> "GuardedModel":
        """GillesPy2's solvers begin by copying the model, and their copy is rewritten to suit them."""
        twin = memo[id(self)] = type(self).__new__(type(self))
        twin.__dict__ = copy.deepcopy(self.__dict__, memo)
        if solver := calling_solver():
            # A C solver's destructor fails, noisily, if its constructor has stopped before setting this.
            vars(solver).setdefault("build_engine", None)
            if doubts := rewrite_for(type(solver), twin):
                warnings.warn(f"under {solver.name}, {'; '.join(doubts[:5])}", stacklevel=2)
        return twin

    def compile_prep(self) -> None:
        """Resolve the model's parts before a run, as ``gillespy2.Model`` does."""
        solver = calling_solver()
        if isinstance(solver, gillespy2.CLESolver) and solver.model is self:
            # This solver alone makes no copy of its own.
            twin = copy.deepcopy(self)
            if twin != self:
                solver.model = twin
                gillespy2.Model.compile_prep(twin)
        super().compile_prep()

    def run(
        self,
        solver: Any = None,
        timeout: float = 0,
        t: float | None = None,
        increment: float | None = None,
        algorithm: str | None = None,
        **options: Any,
    ) -> gillespy2.Results:
        size = options.pop("trajectories", None)
        if size is not None:
            options["number_of_trajectories"] = either_name(size, options.get("number_of_trajectories"))
        if solver is None:
            solver = self.get_best_solver() if algorithm is None else self.get_best_solver_algo(algorithm)
            if algorithm is None and "Hybrid" in solver.name and self._is_discrete():
                warnings.warn(
                    f"GillesPy2 has chosen {solver.name}, which is biased on a switch; "
                    "for exact results, pass solver=fim_model.NumbaSSASolver",
                    stacklevel=2,
                )
        kind = solver if isinstance(solver, type) else type(solver)
        if not kind.__module__.startswith("gillespy2."):
            with _context_for_plugin(kind):
                return super().run(solver, timeout, t, increment, **options)

        model = self
        variables = variables_for(self, options.pop("variables", None))
        if variables:
            variables = self._checked(variables)
            # The solver's copy says what is wrong with a model that we cannot read.
            with suppress(FimModelError):
                if not self.listOfRateRules:
                    warn_of_no_effect(from_model(self, foreign=True), variables)
            if getattr(solver, "variable", False):
                options["variables"] = variables | derived_values(with_variables(self, variables))
            elif solver is kind:
                model = with_variables(self, variables)
            else:
                raise FimModelError(
                    f"this {kind.__name__} cannot take variables: pass the class, not an instance"
                )
        elif solver is not kind and not self._is_held_by(solver):
            # An instance would run the model that it was made for, in silence.
            solver = kind
        if not kind.__name__.startswith("ODE"):
            options["seed"] = _usable_seed(options.get("seed"))
        if issubclass(kind, CSolver):
            _require_32_bit_counts(kind, model, options.get("variables", {}))
        with c_build_environment(), _global_generators_kept(), _unwrapping(Refusal):
            return gillespy2.Model.run(model, solver, timeout, t, increment, **options)

    def _is_held_by(self, solver: gillespy2.GillesPySolver) -> bool:
        """Whether the solver's copy has the dynamics that this model has now."""
        if solver.model is self:
            return True
        rewritten = snapshot(self)
        rewrite_for(type(solver), rewritten)
        return contents(solver.model) == contents(rewritten)

    def _checked(self, variables: Mapping[str, object]) -> dict[str, float]:
        require_known(variables, [*self.listOfParameters, *self.listOfSpecies, "vol"])
        for name, species in self.listOfSpecies.items():
            if name in variables and species.mode == "discrete":
                whole(name, variables[name])
        return {name: finite(name, value, signed=True) for name, value in variables.items()}

    def _is_discrete(self) -> bool:
        return not self.listOfRateRules and all(
            item.mode == "discrete" for item in self.listOfSpecies.values()
        )


def _first(items: list[str]) -> list[str]:
    hidden = len(items) - _MOST_SHOWN
    return [*items[:_MOST_SHOWN], f"and {hidden} more"] if hidden > 0 else items


def _side(species: dict[gillespy2.Species, int]) -> str:
    counts = {name_of(item): count for item, count in species.items()}
    terms = [name if count == 1 else f"{count} {name}" for name, count in counts.items()]
    return " + ".join(terms) or "nothing"


def _equation(reaction: gillespy2.Reaction) -> str:
    equation = f"{_side(reaction.reactants)} -> {_side(reaction.products)}"
    if reaction.marate:
        return f"{equation} at {reaction.marate.name}"
    return f"{equation} with propensity {reaction.propensity_function}"


def _described(model: gillespy2.Model) -> str:
    """The model in a few lines, as it stands now, for a notebook or a prompt."""
    lists = {
        "species": [f"{name}={item.initial_value}" for name, item in model.listOfSpecies.items()],
        "parameters": [f"{name}={item.expression}" for name, item in model.listOfParameters.items()],
        "events": list(model.listOfEvents),
        "rules": [*model.listOfAssignmentRules, *model.listOfRateRules],
    }
    rows = [(title, ", ".join(_first(items))) for title, items in lists.items() if items]
    if model.volume != 1:
        rows.append(("volume", str(model.volume)))
    if model.tspan is not None:
        rows.append(("timespan", f"{len(model.tspan)} times from {model.tspan[0]:g} to {model.tspan[-1]:g}"))
    equations = _first([_equation(reaction) for reaction in model.listOfReactions.values()])
    rows += [("" if place else "reactions", equation) for place, equation in enumerate(equations)]
    return "\n".join([f"Model {model.name!r}", *(f"  {title:<12}{text}" for title, text in rows)])
