"""Running GillesPy2's own solvers without their silent failures."""

import copy
import importlib.util
import math
import os
import random
import shutil
import sysconfig
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import gillespy2
import numpy as np
from gillespy2.solvers.cpp.c_solver import CSolver

from .._arguments import either_name, finite, variables_for, whole
from .._call_stack import calling_solver
from .._copies import contents, derived_values, snapshot, with_variables
from .._display import described
from .._errors import FimModelError
from .._network import from_model, require_known, warn_of_no_effect
from .solver_copy import Refusal, rewrite_for

# The built-in solvers refuse the seed 0, and the C solvers give one stream for all seeds above this.
_LARGEST_SEED = 2**31 - 2
_LARGEST_C_COUNT = 2**31 - 1

_lock = threading.Lock()
_entered: list[tuple[str, str | None]] = []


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
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def _usable_seed(seed: Any) -> int:
    if seed is not None:
        seed = whole("seed", seed, 0, math.inf)
        if 0 < seed <= _LARGEST_SEED:
            return seed
    return int(np.random.default_rng(seed).integers(1, _LARGEST_SEED, endpoint=True))


class GuardedModel(gillespy2.Model):
    """A ``gillespy2.Model`` whose formulas, seeds and ``variables`` each solver gets right, or refuses."""

    def __repr__(self) -> str:
        return described(self)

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
        if (size := options.pop("trajectories", None)) is not None:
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
            if issubclass(kind, CSolver):
                with c_build_environment():
                    return super().run(solver, timeout, t, increment, **options)
            try:
                return super().run(solver, timeout, t, increment, **options)
            except gillespy2.SimulationError as error:
                # Our solvers' messages say all there is to say, and GillesPy2 puts its own in front.
                is_ours = kind.__module__.startswith("fim_model.")
                if is_ours and isinstance(error.__cause__, gillespy2.SimulationError):
                    raise error.__cause__ from None
                raise

        model = self
        variables = variables_for(self, options.pop("variables", None))
        if solver is not kind and not variables and solver.model is not self:
            rewrite_for(kind, wanted := snapshot(self))
            if contents(solver.model) != contents(wanted):
                # An instance would run the model that it was made for, in silence.
                solver = kind
        if variables:
            variables = self._checked(variables)
            # The solver's copy says what is wrong with a model that we cannot read.
            with suppress(FimModelError):
                if not self.listOfRateRules:
                    warn_of_no_effect(from_model(self, foreign=True), variables)
        if variables and getattr(solver, "variable", False):
            options["variables"] = variables | derived_values(with_variables(self, variables))
        elif variables and solver is not kind:
            raise FimModelError(
                f"this {kind.__name__} cannot take variables: pass the class, not an instance"
            )
        elif variables:
            model = with_variables(self, variables)
        if not kind.__name__.startswith("ODE"):
            options["seed"] = _usable_seed(options.get("seed"))
        if issubclass(kind, CSolver):
            for name, species in model.listOfSpecies.items():
                if options.get("variables", {}).get(name, species.initial_value) > _LARGEST_C_COUNT:
                    raise FimModelError(
                        f"{name} overflows the 32-bit counts of {kind.__name__}; use NumbaSSASolver"
                    )
        with c_build_environment(), _global_generators_kept():
            try:
                return gillespy2.Model.run(model, solver, timeout, t, increment, **options)
            except gillespy2.SimulationError as error:
                if isinstance(error.__cause__, Refusal):
                    raise error.__cause__ from None
                raise

    def _checked(self, variables: Any) -> dict[str, float]:
        require_known(variables, [*self.listOfParameters, *self.listOfSpecies, "vol"])
        for name, species in self.listOfSpecies.items():
            if name in variables and species.mode == "discrete":
                whole(name, variables[name])
        return {name: finite(name, value, signed=True) for name, value in variables.items()}

    def _is_discrete(self) -> bool:
        return not self.listOfRateRules and all(
            item.mode == "discrete" for item in self.listOfSpecies.values()
        )
