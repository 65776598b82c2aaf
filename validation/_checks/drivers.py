"""Calling a GillesPy2 solver or a plain function, and checking the form of what it returns."""

import copy
import math
import shutil
from collections.abc import Callable
from typing import Any

import gillespy2
import numpy as np
from gillespy2.solvers.cpp.c_solver import CSolver

import fim_model
from analytic._rates import Integers, Rates
from fim_model._copies import replace_derived

from .batches import SPECIES
from .plan import Experiment, Shift
from .solvers import Solver
from .statistics import Floats

# From a number of trajectories and a seed, to R1, S_on and S_off by trajectory and time.
Simulate = Callable[[int, int], Floats]

# An ensemble this large compiles the vector kernel, before anything is timed.
_ENOUGH_FOR_LANES = 64

_built: dict[object, gillespy2.GillesPySolver] = {}


def _trapped(rates: Rates, state: str) -> Rates:
    if state == "on":
        return rates._replace(k3_off=0.0, k4_off=0.0)
    return rates._replace(k2=0.0, k3_on=0.0, k4_on=0.0)


def _returned(output: Any, name: str, shape: tuple[int, int]) -> Floats:
    try:
        values = output[name]
    except (KeyError, TypeError, IndexError):
        raise ValueError(
            f"the simulator must return a dict with R1 and S_on; its {type(output).__name__} has no {name}"
        ) from None
    if getattr(values, "dims", None) == ("time", "trajectory"):
        values = values.T
    array = np.asarray(values, dtype=float)
    if array.shape != shape:
        raise ValueError(
            f"the simulator's {name} has the shape {array.shape}, not (trajectory, time) = {shape}"
        )
    return array


def function_simulation(solver: Solver, rates: Rates, experiment: Experiment) -> Simulate:
    rates = _trapped(rates, experiment.state) if experiment.trapped else rates

    def simulate(count: int, seed: int) -> Floats:
        output = solver.engine(rates._asdict(), experiment.state, experiment.n, experiment.times, count, seed)
        shape = (count, experiment.steps + 1)
        n, on = _returned(output, "R1", shape), _returned(output, "S_on", shape)
        return np.array([n, on, _returned(output, "S_off", shape) if "S_off" in output else 1 - on])

    return simulate


def _net_change(reaction: gillespy2.Reaction, name: str) -> int:
    made, used = (
        sum(amount for species, amount in side.items() if getattr(species, "name", species) == name)
        for side in (reaction.products, reaction.reactants)
    )
    return made - used


class ModelDriver:
    """Runs a GillesPy2 solver on the switch, or on a user's ``model`` that holds it."""

    def __init__(self, solver: Solver, rates: Rates, model: gillespy2.Model | None) -> None:
        self._solver, self._rates, self._given = solver, rates, model
        self._names = {name: name for name in SPECIES} if model is None else fim_model.species_of(model)
        if solver.compiled and shutil.which("g++") is None:
            raise RuntimeError(f"{solver.name} is unavailable: it needs g++, which is not installed")

    def _start(self, state: str, n: Any) -> dict[str, Any]:
        counts = {"R1": n, "S_on": int(state == "on"), "S_off": int(state == "off")}
        return {name: counts[role] for role, name in self._names.items()}

    def _by_role(self, counts: Callable[[str], Any]) -> Floats:
        """R1, S_on and S_off, from the counts by the model's names. It may have no species for S_off."""
        values = [
            np.asarray(counts(self._names[role]), dtype=float) for role in SPECIES if role in self._names
        ]
        return np.array(values if "S_off" in self._names else [*values, 1 - values[1]])

    def _model(self, state: str, n: int, trapped: bool) -> gillespy2.Model:
        if self._given is None:
            rates = _trapped(self._rates, state) if trapped else self._rates
            return fim_model.FimSwitch(**rates._asdict(), state=state, n=n)
        model = copy.deepcopy(self._given)
        replace_derived(model)
        for name, count in self._start(state, n).items():
            model.listOfSpecies[name].set_initial_value(count)
        if trapped:
            on, recombinase = self._names["S_on"], self._names["R1"]
            for reaction in model.listOfReactions.values():
                # A reporter cannot affect the first flip, and would run on through the whole of a long wait.
                downstream = not any(_net_change(reaction, name) for name in self._names.values())
                flip, makes = _net_change(reaction, on), _net_change(reaction, recombinase) > 0
                if downstream or (flip > 0 if state == "on" else flip < 0 or makes):
                    reaction.set_propensities("0.0")
        return model

    def _shifted(self, experiment: Experiment, shift: Shift) -> gillespy2.Model:
        """The event's numbers are parameters, so that one build of a C solver serves every rate set."""
        model = self._model(experiment.state, experiment.n, trapped=False)
        after = shift.after(self._rates)
        for name, value in {
            "shift_time": shift.time,
            "new_k4_on": after.k4_on,
            "new_k4_off": after.k4_off,
        }.items():
            model.add_parameter(gillespy2.Parameter(name, repr(value)))
        changes = [gillespy2.EventAssignment(variable=k, expression=f"new_{k}") for k in ("k4_on", "k4_off")]
        model.add_event(
            gillespy2.Event("shift", trigger=gillespy2.EventTrigger("t >= shift_time"), assignments=changes)
        )
        return model

    def _options(self, model: gillespy2.Model) -> dict[str, Any]:
        """Compile beforehand. For a grid, one build of a C solver serves all the points of a worker."""
        solver = self._solver
        if not solver.extends(CSolver):
            return {"solver": solver.engine}
        if self._given is not None or not solver.known:
            return {"solver": solver.engine(model=model)}
        build = solver.engine, bool(model.listOfEvents)
        if build not in _built:
            _built[build] = solver.engine(model=model, variable=True)
        _built[build].model.timespan(model.tspan)
        variables = {name: parameter.value for name, parameter in model.listOfParameters.items()}
        variables |= {name: species.initial_value for name, species in model.listOfSpecies.items()}
        return {"solver": _built[build], "variables": variables}

    def simulation(self, experiment: Experiment) -> Simulate:
        if experiment.shift and self._given is not None:
            # A user's model need not have parameters for the rates that are shifted.
            return ModelDriver(self._solver, self._rates, None).simulation(experiment)
        times = experiment.times
        if experiment.shift:
            model = self._shifted(experiment, experiment.shift)
        else:
            model = self._model(experiment.state, experiment.n, experiment.trapped)
        model.timespan(times)
        if self._solver.is_ours:
            return self._through_arrays(model, times)
        return self._through_run(model, times, self._options(model))

    def _through_arrays(self, model: gillespy2.Model, times: Floats) -> Simulate:
        """Our solvers' arrays. Users call ``model.run``, so it must repeat a tenth of every batch exactly."""
        options: dict[str, Any] = {"solver": self._solver.engine, "threads": 1}
        for size in (1, _ENOUGH_FOR_LANES):
            fim_model.simulate(model, times=[0.0], number_of_trajectories=size, **options)
        run = self._through_run(model, times, options)

        def simulate(count: int, seed: int) -> Floats:
            paths = fim_model.simulate(model, number_of_trajectories=count, seed=seed, **options)
            values = self._by_role(lambda name: paths[name])
            repeated = math.ceil(count / 10)
            if not np.array_equal(run(repeated, seed), values[:, :repeated]):
                raise RuntimeError(f"model.run and simulate give different trajectories for the seed {seed}")
            return values

        return simulate

    def _through_run(self, model: gillespy2.Model, times: Floats, options: dict[str, Any]) -> Simulate:
        def simulate(count: int, seed: int) -> Floats:
            ensemble = (
                {}
                if self._solver.kind == "deterministic"
                else {"number_of_trajectories": count, "seed": seed}
            )
            runs = list(model.run(**options, **ensemble))
            if len(runs) != count:
                raise RuntimeError(f"the solver returned {len(runs)} trajectories when asked for {count}")
            reported = np.asarray(runs[0]["time"])
            if reported.shape != times.shape or not np.allclose(reported, times, rtol=1e-4, atol=0):
                raise RuntimeError(f"the solver reported the times {reported[:20]} when asked for {times}")
            values = self._by_role(lambda name: [run[name] for run in runs])
            if values.shape[2:] != times.shape:
                raise RuntimeError(
                    f"the solver reported counts of shape {values.shape[2:]} for {times.size} times"
                )
            return values

        return simulate

    def flip_times(self, state: str, n: Integers, flips: int, seed: int) -> Floats:
        """The first flip times of records that start in ``state`` with each of the counts ``n``."""
        model = self._model(state, 0, trapped=False)
        record = fim_model.simulate_flips(
            model, flips, seed=seed, solver=self._solver.engine, initial=self._start(state, n), threads=1
        )
        return record["time"].to_numpy().reshape(len(n), flips)
