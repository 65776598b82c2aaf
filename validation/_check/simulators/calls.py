"""Calling a GillesPy2 solver or a plain function, and checking the form of what it returns."""

import copy
import math
from collections.abc import Callable
from typing import Any

import gillespy2
import numpy as np
from gillespy2.solvers.cpp.c_solver import CSolver

import fim_model

from ..._errors import InputError
from ..experiments import Setup
from ..statistics import Floats
from .solvers import Solver

# From a number of trajectories and a seed, to the counts of each species by trajectory and time.
Simulate = Callable[[int, int], dict[str, Floats]]

# An ensemble this large compiles the vector kernel, before anything is timed.
_ENOUGH_FOR_LANES = 64
# The C solvers print times to six digits.
_TIME_TOLERANCE = 1e-4

_built: dict[object, gillespy2.GillesPySolver] = {}


def _through_function(solver: Solver, setup: Setup) -> Simulate:
    required = [name for name in setup.species if name not in setup.optional]

    takes_model = solver.takes_model

    def returned(output: Any, name: str, shape: tuple[int, int]) -> Floats:
        try:
            values = output[name]
        except (KeyError, TypeError, IndexError):
            raise InputError(
                "the simulator must return a dict with "
                f"{', '.join(required[:-1])}{' and ' * (len(required) > 1)}{required[-1]}; "
                f"its {type(output).__name__} has no {name}"
            ) from None
        is_transposed = getattr(values, "dims", None) == ("time", "trajectory")
        array = np.asarray(values.T if is_transposed else values, dtype=float)
        if array.shape != shape:
            raise InputError(
                f"the simulator's {name} has the shape {array.shape}, not (trajectory, time) = {shape}"
            )
        return array

    def simulate(count: int, seed: int) -> dict[str, Floats]:
        given = copy.deepcopy((setup.model,) if takes_model else setup.arguments)
        output, shape = solver.simulator(*given, setup.times.copy(), count, seed), (count, setup.times.size)
        counts = {name: returned(output, name, shape) for name in required}
        return counts | {name: returned(output, name, shape) for name in setup.optional if name in output}

    return simulate


def _run_options(solver: Solver, setup: Setup) -> dict[str, Any]:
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


def _through_run(solver: Solver, setup: Setup, options: dict[str, Any]) -> Simulate:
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
        for shape in {values.shape[1:] for values in counts.values()} - {times.shape}:
            raise RuntimeError(f"the solver reported counts of shape {shape} for {times.size} times")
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
    options: dict[str, Any] = {"solver": solver.simulator, "threads": 1}
    compile_kernels(solver, setup.model)
    run = _through_run(solver, setup, options)

    def simulate(count: int, seed: int) -> dict[str, Floats]:
        paths = fim_model.simulate(setup.model, number_of_trajectories=count, seed=seed, **options)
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
