"""Running one solver at one rate set, in seeded batches of bounded size.

Default sizes come from the expected number of reactions and a fixed table of solvers' costs, never from the
clock, so that a seed gives the same table on every machine.
"""

import math
import re
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

import fim_model

from ..experiments import Experiment, Sample, Setup, Work
from .calls import simulation
from .solvers import GILLESPY2_SOLVERS, Solver

Part = TypeVar("Part")

# What a solver of unknown cost gets, and what a cheap one gets however large the grid.
_USUAL_SIZE = 10_000
_FEWEST = 20
_MOST = 300_000
# A grid of more points than this takes longer, instead of getting fewer samples still.
_SHARED_AMONG = 7
# The nominal seconds of one call to a solver, and the most output steps that it returns.
_BATCH_SECONDS = 1.0
_BATCH_STEPS = 100_000
# The most numbers that are kept, so that a suspected cause can be tried on them without simulating again.
_MOST_KEPT = 10**7
# The nominal seconds beyond which an experiment is not run unless its size was asked for.
_LONGEST = 60.0

# Is told how long the solver may now take, or None once it has returned.
Allow = Callable[[float | None], None]
# The seconds that a solver is allowed for compiling.
_COMPILING = 3600.0
# Every solver accepts this many seeds. The stride is prime to that, and avoids a solver that counts up.
_SEEDS = 2**31 - 2
_SEED_STRIDE = 1_327_217_887


class SolverError(Exception):
    """The solver, and not this package, raised the error that is its cause."""


def described(error: BaseException) -> str:
    """GillesPy2 wraps a solver's error in one that says it is not a valid solver, or gives a return code."""
    while error.__cause__ is not None and re.search("^$|Reason Given|Return code: 0", str(error)):
        error = error.__cause__
    return f"{type(error).__name__}: {error}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """One solver at rate set number ``point``, of ``points`` in the grid."""

    point: int
    points: int
    solver: Solver
    seed: int
    trajectories: int | None
    timeout: float


class Sampler(Generic[Sample]):
    def __init__(self, task: Job, setup_of: Callable[[Any], Setup[Sample]], allow: Allow) -> None:
        """``setup_of`` takes the kind of ``Experiment`` that this sampler will be given."""
        self.task = task
        self._setup_of = setup_of
        self._allow = allow
        self._prepared: Experiment | None = None
        self._last_seconds = 0.0
        # By the experiment's name: the seconds that its batches took, and their trajectories.
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._trajectories: Counter[str] = Counter()
        # By the experiment's name and the seed.
        self._kept: dict[tuple[str, int], Sample] = {}
        self._room = _MOST_KEPT

    def size(self, work: Work, steps: int, weight: float) -> int:
        """The trajectories for an experiment with that share of the budget: 0 if even a few take too long."""
        task = self.task
        costs = task.solver.costs
        if task.trajectories:
            return task.trajectories
        if costs.seconds == math.inf:
            return _USUAL_SIZE
        cost = costs.cost(work, steps)
        if _FEWEST * cost > _LONGEST:
            return 0
        # The weights of a point's experiments add up to about two.
        affordable = costs.seconds * weight / 2 / cost
        usual = np.clip(affordable / min(task.points, _SHARED_AMONG), _FEWEST, _USUAL_SIZE)
        larger = min(affordable / max(task.points, _SHARED_AMONG), weight * _MOST)
        return int(float(f"{max(usual, larger):.2g}"))  # to two digits

    def most_records(self, work: Work) -> int:
        """The flip records of that much work each that are worth waiting for."""
        solver = self.task.solver
        costs = solver.costs if solver.known else GILLESPY2_SOLVERS[fim_model.NumbaSSASolver]
        seconds = 3 * max(1.0, (self.task.trajectories or 0) / _USUAL_SIZE)
        return int(seconds / costs.cost(work, 0))

    def batch_size(self, work: Work, steps: int) -> int:
        costs = self.task.solver.costs
        affordable = _BATCH_SECONDS / costs.cost(work, steps)
        return int(np.clip(affordable, costs.together, min(_USUAL_SIZE, _BATCH_STEPS // steps)))

    def seed(self, *labels: str | int) -> int:
        """A seed that every solver accepts, from nothing that depends on workers or order."""
        label = zlib.crc32(repr((self.task.solver.name, *labels)).encode())
        sequence = np.random.SeedSequence(self.task.seed, spawn_key=(self.task.point, label))
        return int(sequence.generate_state(1)[0]) % _SEEDS + 1

    @contextmanager
    def _solver_at_work(self, seconds: float) -> Iterator[None]:
        self._allow(seconds)
        try:
            yield
        except BaseException as error:  # a solver may even call sys.exit
            raise SolverError from error
        self._allow(None)

    def batch(self, experiment: Experiment, size: int, seed: int, timeout: float = math.inf) -> Sample:
        # Only the last is kept, because a compiled solver holds one timespan at a time.
        if experiment is not self._prepared:
            with self._solver_at_work(_COMPILING):
                self._setup = self._setup_of(experiment)
                self._simulate = simulation(self.task.solver, self._setup)
            self._prepared = experiment
        with self._solver_at_work(min(timeout, self.task.timeout)):
            start = time.perf_counter()
            counts = self._simulate(size, seed)
            self._last_seconds = time.perf_counter() - start
        return self._setup.collect(counts)

    def _parts(self, label: str, size: int, step: int) -> Iterator[tuple[slice, int]]:
        """Each with its own seed: two batches with one seed would be equal, and that would be our doing."""
        seed = self.seed(label)
        for number, first in enumerate(range(0, size, step)):
            yield slice(first, min(first + step, size)), (seed + _SEED_STRIDE * number) % _SEEDS + 1

    def _kept_or_new(self, experiment: Experiment, size: int, seed: int) -> Sample:
        if (experiment.name, seed) in self._kept:
            return self._kept[experiment.name, seed]
        batch = self.batch(experiment, size, seed)
        self._seconds[experiment.name] += self._last_seconds
        self._trajectories[experiment.name] += size
        self._room -= size * experiment.times.size * (len(self._setup.species) + 2)
        if self._room >= 0:
            self._kept[experiment.name, seed] = batch
        return batch

    def batches(self, experiment: Experiment, size: int) -> Iterator[Sample]:
        """A second call gives the same ones, as far as they could be kept or the solver repeats a seed."""
        step = self.batch_size(experiment.work, experiment.steps)
        for part, seed in self._parts(experiment.name, size, step):
            yield self._kept_or_new(experiment, part.stop - part.start, seed)

    def seconds_each(self, experiment: Experiment) -> float:
        """For one trajectory, or NaN if none was run."""
        count = self._trajectories[experiment.name]
        return self._seconds[experiment.name] / count if count else math.nan

    def in_parts(
        self, label: str, size: int, step: int, call: Callable[[slice, int], Part]
    ) -> Iterator[Part]:
        """For any other use of the solver: ``call`` is given each part of the ``size``, and a seed."""
        for part, seed in self._parts(label, size, step):
            with self._solver_at_work(self.task.timeout):
                result = call(part, seed)
            yield result
