"""Running GillesPy2's own solvers without their silent failures."""

import copy
import importlib.util
import math
import os
import random
import shutil
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gillespy2
import numpy as np
from gillespy2.solvers.cpp.c_solver import CSolver

from ._arguments import finite, whole
from ._network import require_known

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
    """A ``gillespy2.Model`` on which seeds and ``variables`` work with every built-in solver."""

    def run(
        self,
        solver: Any = None,
        timeout: float = 0,
        t: float | None = None,
        increment: float | None = None,
        algorithm: str | None = None,
        **options: Any,
    ) -> gillespy2.Results:
        if solver is None:
            solver = self.get_best_solver() if algorithm is None else self.get_best_solver_algo(algorithm)
        kind = solver if isinstance(solver, type) else type(solver)
        if not kind.__module__.startswith("gillespy2."):
            if issubclass(kind, CSolver):
                with c_build_environment():
                    return super().run(solver, timeout, t, increment, **options)
            return super().run(solver, timeout, t, increment, **options)

        model = self
        variables = options.pop("variables", None)
        if variables and getattr(solver, "variable", False):
            options["variables"] = self._checked(variables)
        elif variables and solver is not kind:
            raise ValueError(f"this {kind.__name__} cannot take variables: pass the class, not an instance")
        elif variables:
            model = self._with(self._checked(variables))
        if not kind.__name__.startswith("ODE"):
            options["seed"] = _usable_seed(options.get("seed"))
        if issubclass(kind, CSolver):
            for name, species in model.listOfSpecies.items():
                if options.get("variables", {}).get(name, species.initial_value) > _LARGEST_C_COUNT:
                    raise ValueError(
                        f"{name} overflows the 32-bit counts of {kind.__name__}; use NumbaSSASolver"
                    )
        with c_build_environment(), _global_generators_kept():
            return gillespy2.Model.run(model, solver, timeout, t, increment, **options)

    def _checked(self, variables: Any) -> dict[str, float]:
        require_known(variables, [*self.listOfParameters, *self.listOfSpecies, "vol"])
        for name, species in self.listOfSpecies.items():
            if name in variables and species.mode == "discrete":
                whole(name, variables[name])
        return {name: finite(name, value, signed=True) for name, value in variables.items()}

    def _with(self, variables: dict[str, float]) -> "GuardedModel":
        model = copy.deepcopy(self)
        for name, value in variables.items():
            if name in model.listOfSpecies:
                model.listOfSpecies[name].set_initial_value(value)
            elif name == "vol":
                model.volume = value
            else:
                model.listOfParameters[name].expression = repr(value)
        return model
