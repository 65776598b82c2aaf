"""Running one solver at one rate set, in seeded batches of bounded size."""

import math
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import gillespy2
import numpy as np

import fim_model
from analytic._rates import Integers, Rates

from .batches import Batch
from .drivers import ModelDriver, Simulate, function_simulation
from .plan import Experiment, Work
from .solvers import Solver
from .statistics import Floats

TOO_SLOW = "this solver would take too long here by default; set trajectories to run it anyway"

# What a solver of unknown cost gets, and what a cheap one gets however large the grid.
_USUAL_SIZE = 10_000
_FEWEST, _MOST = 20, 300_000
# A grid of more points than this takes longer, instead of getting fewer samples still.
_SHARED_AMONG = 7
# The nominal seconds of one call to a solver, and the most output steps that it returns.
_BATCH_SECONDS = 1.0
_BATCH_STEPS = 100_000
# The nominal seconds beyond which an experiment is not run unless its size was asked for.
_LONGEST = 60.0

# Is told how long the solver may now take, or None once it has returned.
Allow = Callable[[float | None], None]
_COMPILING = 3600.0


class SolverError(Exception):
    """The solver, and not this package, raised the error that is its cause."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """One solver at rate set number ``point``, of ``points`` in the grid."""

    point: int
    rates: Rates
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

    @classmethod
    def of(cls, model: gillespy2.Model | None) -> "Start":
        if model is None:
            return cls("on", 0)
        names = fim_model.species_of(model)
        n, on = (model.listOfSpecies[names[name]].initial_value for name in ("R1", "S_on"))
        return cls("on" if on else "off", int(n))


class Sampler:
    def __init__(self, task: Task, allow: Allow) -> None:
        self.task = task
        self.seconds = 0.0
        self._allow = allow
        self._experiment: Experiment | None = None

    def size(self, work: Work, steps: int, weight: float) -> int:
        """The trajectories for an experiment with that share of the budget: 0 if even a few take too long."""
        task, profile = self.task, self.task.solver.profile
        if task.trajectories:
            return task.trajectories
        if profile.seconds == math.inf:
            return _USUAL_SIZE
        cost = profile.cost(work, steps)
        if _FEWEST * cost > _LONGEST:
            return 0
        # The weights of a point's experiments add up to about two.
        affordable = profile.seconds * weight / 2 / cost
        usual = np.clip(affordable / min(task.points, _SHARED_AMONG), _FEWEST, _USUAL_SIZE)
        larger = min(affordable / max(task.points, _SHARED_AMONG), weight * _MOST)
        return int(float(f"{max(usual, larger):.2g}"))

    def most_records(self, work: Work) -> int:
        """The flip records of that much work each that are worth waiting for."""
        solver = self.task.solver
        profile = solver.profile if solver.known else Solver("", fim_model.NumbaSSASolver).profile
        seconds = 3 * max(1.0, (self.task.trajectories or 0) / _USUAL_SIZE)
        return int(seconds / profile.cost(work, 0))

    def batch_size(self, work: Work, steps: int) -> int:
        profile = self.task.solver.profile
        affordable = _BATCH_SECONDS / profile.cost(work, steps)
        return int(np.clip(affordable, profile.together, min(_USUAL_SIZE, _BATCH_STEPS // steps)))

    def seed(self, *labels: str | int) -> int:
        """A seed that every solver accepts, from nothing that depends on workers or order."""
        label = zlib.crc32(repr((self.task.solver.name, *labels)).encode())
        sequence = np.random.SeedSequence(self.task.seed, spawn_key=(self.task.point, label))
        return int(sequence.generate_state(1)[0]) % (2**31 - 2) + 1

    @contextmanager
    def _solver_at_work(self, seconds: float) -> Iterator[None]:
        self._allow(seconds)
        try:
            yield
        except BaseException as error:  # a solver may even call sys.exit
            raise SolverError from error
        self._allow(None)

    @cached_property
    def _driver(self) -> ModelDriver:
        return ModelDriver(self.task.solver, self.task.rates, self.task.model)

    def _simulation(self, experiment: Experiment) -> Simulate:
        """Only the last is kept, because a compiled solver holds one timespan at a time."""
        if experiment is not self._experiment:
            with self._solver_at_work(_COMPILING):
                if self.task.solver.is_function:
                    self._simulate = function_simulation(self.task.solver, self.task.rates, experiment)
                else:
                    self._simulate = self._driver.simulation(experiment)
            self._experiment = experiment
        return self._simulate

    def batch(self, experiment: Experiment, size: int, seed: int) -> Batch:
        simulate = self._simulation(experiment)
        with self._solver_at_work(self.task.timeout):
            start = time.perf_counter()
            reported = simulate(size, seed)
            self.seconds += time.perf_counter() - start
        return Batch(experiment, reported)

    def _seeds(self, label: str, batches: int) -> Iterator[int]:
        """All different: two batches with one seed would be equal, and that would be our doing."""
        first = self.seed(label)
        # The stride is prime to the number of seeds, and keeps clear of a solver that counts up from each.
        return ((first + 1_327_217_887 * batch) % (2**31 - 2) + 1 for batch in range(batches))

    def batches(self, experiment: Experiment, size: int) -> Iterator[Batch]:
        step = self.batch_size(experiment.work, experiment.steps)
        firsts = range(0, size, step)
        for first, seed in zip(firsts, self._seeds(experiment.name, len(firsts)), strict=True):
            yield self.batch(experiment, min(step, size - first), seed)

    def flips(self, state: str, n: Integers, flips: int, label: str, work: Work) -> Floats:
        """The first flip times of records that start in ``state`` with each of the counts ``n``."""
        step = self.batch_size(work, flips)
        firsts, records = range(0, len(n), step), []
        for first, seed in zip(firsts, self._seeds(f"{label} {state}", len(firsts)), strict=True):
            with self._solver_at_work(self.task.timeout):
                records.append(self._driver.flip_times(state, n[first : first + step], flips, seed))
        return np.concatenate(records)
