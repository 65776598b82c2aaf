"""Calling a GillesPy2 solver or a plain function, and checking the form of what it returns."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import gillespy2
import numpy as np
from gillespy2.solvers.cpp.c_solver import CSolver

import fim_model

from ..._arrays import Floats
from ..._errors import InputError
from ..experiments import Setup
from .solvers import Solver

# From a number of trajectories and a seed, to the counts of each species by trajectory and time.
Simulate = Callable[[int, int], dict[str, Floats]]

# An ensemble this large compiles the vector kernel, before anything is timed.
_ENOUGH_FOR_LANES = 64
# The C solvers print times to six digits.
_TIME_TOLERANCE = 1e-4

# The C solvers that this process has compiled, by their class and whether the model has events.
_built: dict[object, gillespy2.GillesPySolver] = {}


def _counts_returned(output: Any, name: str, required: list[str], shape: tuple[int, int]) -> Floats:
    """One species' counts, from whatever a function gave as its ``output``."""
    try:
        values = output[name]
    except (KeyError, TypeError, IndexError):
        *others, last = required
        wanted = f"{', '.join(others)} and {last}" if others else last
        raise InputError(
            f"the simulator must return a dict with {wanted}; its {type(output).__name__} has no {name}"
        ) from None
    is_transposed = getattr(values, "dims", None) == ("time", "trajectory")
    counts = np.asarray(values.T if is_transposed else values, dtype=float)
    if counts.shape != shape:
        raise InputError(
            f"the simulator's {name} has the shape {counts.shape}, not (trajectory, time) = {shape}"
        )
    return counts


def _through_function(solver: Solver, setup: Setup) -> Simulate:
    required = [name for name in setup.species if name not in setup.optional]
    arguments = (setup.model,) if solver.takes_model else setup.arguments

    def simulate(count: int, seed: int) -> dict[str, Floats]:
        # The function is given copies, which it may change.
        output = solver.simulator(*copy.deepcopy(arguments), setup.times.copy(), count, seed)
        read = partial(_counts_returned, output, required=required, shape=(count, setup.times.size))
        counts = {name: read(name) for name in required}
        return counts | {name: read(name) for name in setup.optional if name in output}

    return simulate


def _run_options(solver: Solver, setup: Setup) -> dict[str, object]:
    """Compile beforehand. For a grid, one build of a C solver serves all the points of a worker."""
    model = setup.model
    if not solver.extends(CSolver):
        return {"solver": solver.simulator}
    if not (setup.is_standard and solver.known):
        return {"solver": solver.simulator(model=model)}
    build = solver.simulator, bool(model.listOfEvents)
    if build not in _built:
        _built[build] = solver.simulator(model=model, variable=True)
    _built[build].model.timespan(model.tspan)
    variables = {name: parameter.value for name, parameter in model.listOfParameters.items()}
    variables |= {name: species.initial_value for name, species in model.listOfSpecies.items()}
    return {"solver": _built[build], "variables": variables}


def _through_run(solver: Solver, setup: Setup, options: dict[str, object]) -> Simulate:
    times = setup.times

    def simulate(count: int, seed: int) -> dict[str, Floats]:
        ensemble = {} if solver.kind == "deterministic" else {"number_of_trajectories": count, "seed": seed}
        runs = list(setup.model.run(**options, **ensemble))
        if len(runs) != count:
            raise RuntimeError(f"the solver returned {len(runs)} trajectories when asked for {count}")
        reported = np.asarray(runs[0]["time"])
        if reported.shape != times.shape or not np.allclose(reported, times, rtol=_TIME_TOLERANCE, atol=0):
            raise RuntimeError(f"the solver reported the times {reported[:20]} when asked for {times}")
        counts = {name: np.asarray([run[name] for run in runs], dtype=float) for name in setup.species}
        for values in counts.values():
            if values.shape[1:] != times.shape:
                raise RuntimeError(
                    f"the solver reported counts of shape {values.shape[1:]} for {times.size} times"
                )
        return counts

    return simulate


def compile_kernels(solver: Solver, model: gillespy2.Model) -> None:
    """For one of our solvers."""
    for size in (1, _ENOUGH_FOR_LANES):
        fim_model.simulate(
            model, solver=solver.simulator, times=[0.0], number_of_trajectories=size, threads=1
        )


def _through_arrays(solver: Solver, setup: Setup) -> Simulate:
    """Our solvers' arrays. Users call ``model.run``, so it must repeat a tenth of every batch exactly."""
    compile_kernels(solver, setup.model)
    run = _through_run(solver, setup, {"solver": solver.simulator, "threads": 1})

    def simulate(count: int, seed: int) -> dict[str, Floats]:
        paths = fim_model.simulate(
            setup.model, solver=solver.simulator, number_of_trajectories=count, seed=seed, threads=1
        )
        counts = {name: np.asarray(paths[name], dtype=float) for name in setup.species}
        again = run(math.ceil(count / 10), seed)
        if not all(np.array_equal(values, counts[name][: len(values)]) for name, values in again.items()):
            raise RuntimeError(f"model.run and simulate give different trajectories for the seed {seed}")
        return counts

    return simulate


def simulation(solver: Solver, setup: Setup) -> Simulate:
    """Whatever has to be compiled is compiled here, and not when the result is called."""
    if solver.is_missing:
        raise RuntimeError(f"{solver.name} is unavailable: it needs g++, which is not installed")
    if solver.is_function:
        return _through_function(solver, setup)
    if solver.is_ours:
        return _through_arrays(solver, setup)
    return _through_run(solver, setup, _run_options(solver, setup))
