"""Running one solver at one rate set, in seeded batches of bounded size."""

import copy
import re
import shutil
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gillespy2
import numpy as np
import pandas as pd
from numpy.typing import NDArray

import fim_model

from .plan import Experiment
from .solvers import Solver
from .statistics import Floats

FULL_SIZE = 10_000
# A grid of more points than this takes longer, instead of getting fewer samples still.
_SHARED_AMONG = 6
_BATCH_EVENTS = 5e6
# An output row costs about as much as this many events.
_OVERHEAD = 30
_SPECIES = ("R1", "S_on", "S_off")

_built: dict[type, gillespy2.GillesPySolver] = {}

# Is told how long the next step may take, or None once the solver has returned.
Allow = Callable[[float | None], None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """One solver at rate set number ``point``, of ``points`` in the grid."""

    point: int
    rates: dict[str, float]
    solver: Solver
    seed: int
    alpha: float
    trajectories: int | None
    timeout: float
    points: int
    model: gillespy2.Model | None = None


@dataclass(frozen=True)
class Start:
    state: str
    n: int


@dataclass(frozen=True, eq=False)
class Batch:
    """Some trajectories of an experiment. ``reported`` is R1, S_on and S_off, each by trajectory and time."""

    experiment: Experiment
    reported: Floats

    def __len__(self) -> int:
        return self.reported.shape[1]

    def _finite(self, species: str) -> Floats:
        """Values that are safe to add up. The invariants see those that were not."""
        return np.clip(np.nan_to_num(self.reported[_SPECIES.index(species)]), -1e30, 1e30)

    @cached_property
    def n(self) -> Floats:
        return self._finite("R1")

    @cached_property
    def on(self) -> Floats:
        return self._finite("S_on")

    @cached_property
    def off(self) -> Floats:
        return self._finite("S_off")


def _net_change(reaction: gillespy2.Reaction, name: str) -> int:
    made, used = (
        sum(amount for species, amount in side.items() if getattr(species, "name", species) == name)
        for side in (reaction.products, reaction.reactants)
    )
    return made - used


class Sampler:
    def __init__(self, task: Task, allow: Allow) -> None:
        self.task = task
        self.seconds = 0.0
        self._allow = allow
        self._names = (
            {name: name for name in _SPECIES} if task.model is None else fim_model.species_of(task.model)
        )
        if task.solver.compiled and shutil.which("g++") is None:
            raise RuntimeError(f"{task.solver.name} is unavailable: it needs g++, which is not installed")

    def start(self) -> Start:
        if self.task.model is None:
            return Start("on", 0)
        n, on = (self.task.model.listOfSpecies[self._names[name]].initial_value for name in ("R1", "S_on"))
        return Start("on" if on else "off", int(n))

    def size(self, events: float, weight: float = 1.0) -> int:
        budget = self.task.solver.affordable_events / min(self.task.points, _SHARED_AMONG)
        affordable = weight * budget / (events + _OVERHEAD)
        return self.task.trajectories or int(float(f"{np.clip(affordable, 20, FULL_SIZE):.2g}"))

    def seed(self, *labels: str | int) -> int:
        """A seed that every solver accepts, from nothing that depends on workers or order."""
        label = zlib.crc32(repr((self.task.solver.name, *labels)).encode())
        sequence = np.random.SeedSequence(self.task.seed, spawn_key=(self.task.point, label))
        return int(sequence.generate_state(1)[0]) % (2**31 - 2) + 1

    @contextmanager
    def _timed(self) -> Iterator[None]:
        self._allow(self.task.timeout)
        start = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - start
        self._allow(None)

    def _model(self, state: str, n: int, trapped: bool) -> gillespy2.Model:
        if self.task.model is None:
            stopped_rates = ("k3_off", "k4_off") if state == "on" else ("k3_on", "k4_on", "k2")
            blocked = dict.fromkeys(stopped_rates if trapped else (), 0.0)
            return fim_model.FimSwitch(**(self.task.rates | blocked), state=state, n=n)
        model = copy.deepcopy(self.task.model)
        for parameter in model.listOfParameters.values():
            # The C solvers cannot compile a parameter that refers to another.
            if not model.listOfParameters.keys().isdisjoint(
                re.findall(r"\b[^\W\d]\w*", parameter.expression)
            ):
                parameter.expression = repr(parameter.value)
        if trapped:
            for name, count in zip(_SPECIES, (n, int(state == "on"), int(state == "off")), strict=True):
                model.listOfSpecies[self._names[name]].set_initial_value(count)
            stopped = [self._names[name] for name in (("S_on",) if state == "on" else ("S_off", "R1"))]
            for reaction in model.listOfReactions.values():
                # A reporter cannot affect the first flip, and would run on through the whole of a long wait.
                downstream = not any(_net_change(reaction, name) for name in self._names.values())
                if downstream or any(_net_change(reaction, name) > 0 for name in stopped):
                    reaction.set_propensities("0.0")
        return model

    def _options(self, model: gillespy2.Model) -> dict[str, Any]:
        """Compile beforehand. For a grid, one build of a C solver serves all the points of a worker."""
        solver = self.task.solver
        if solver.known and solver.is_plugin:
            model.run(solver=solver.cls, times=[0.0])
            return {"solver": solver.cls, "threads": 1}
        if not solver.compiled:
            return {"solver": solver.cls}
        if self.task.model is not None:
            return {"solver": solver.cls(model=model)}
        if solver.cls not in _built:
            _built[solver.cls] = solver.cls(model=model, variable=True)
        _built[solver.cls].model.timespan(model.tspan)
        variables = {name: parameter.value for name, parameter in model.listOfParameters.items()}
        variables |= {name: species.initial_value for name, species in model.listOfSpecies.items()}
        return {"solver": _built[solver.cls], "variables": variables}

    def batches(self, experiment: Experiment, size: int) -> Iterator[Batch]:
        model, times = self._model(experiment.state, experiment.n, experiment.trapped), experiment.times
        model.timespan(times)
        options = self._options(model)
        step = int(np.clip(_BATCH_EVENTS / (experiment.events + _OVERHEAD), 1, FULL_SIZE))
        for first in range(0, size, step):
            count = min(step, size - first)
            if self.task.solver.kind != "deterministic":
                options |= {
                    "number_of_trajectories": count,
                    "seed": self.seed(experiment.state, experiment.trapped, first),
                }
            with self._timed():
                runs = list(model.run(**options))
            if len(runs) != count:
                raise RuntimeError(f"the solver returned {len(runs)} trajectories when asked for {count}")
            reported = np.asarray(runs[0]["time"])
            if reported.shape != times.shape or not np.allclose(reported, times, rtol=1e-4, atol=0):
                raise RuntimeError(f"the solver reported the times {reported[:20]} when asked for {times}")
            columns = [[run[self._names[name]] for run in runs] for name in _SPECIES]
            yield Batch(experiment, np.array(columns, dtype=float))

    def flips(self, state: str, n: NDArray[np.int64], flips: int, label: str, events: float) -> Floats:
        """The first flip times of records that start in ``state`` with each of the counts ``n``."""
        start = self.start()
        model = self._model(start.state, start.n, trapped=False)
        step = int(np.clip(40 * _BATCH_EVENTS / (events + _OVERHEAD), 1, FULL_SIZE))
        records = []
        for first in range(0, len(n), step):
            counts = (n[first : first + step], int(state == "on"), int(state == "off"))
            initial = {self._names[name]: count for name, count in zip(_SPECIES, counts, strict=True)}
            with self._timed():
                seed = self.seed(label, state, first)
                options: dict[str, Any] = {"solver": self.task.solver.cls, "initial": initial, "threads": 1}
                records.append(fim_model.simulate_flips(model, flips, seed=seed, **options))
        return pd.concat(records)["time"].to_numpy().reshape(len(n), flips)
