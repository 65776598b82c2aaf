"""One batch of a sweep's trajectories, run here or on a Dask cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import numpy as np

from ..._cluster import noticing_loss
from ..._errors import FimModelError
from ..._network import Process
from ..classes import ExactSolver
from ..ensemble import Ensemble
from ..kernels.interface import Counts, Floats, Setting
from ..simulation import reported_columns

BATCHES_PER_THREAD = 4
Columns = dict[str, np.ndarray]
# The key of the final states of the trajectories' events, which cannot be a species' name.
EVENT_STATES = "event states"


@dataclass(frozen=True, eq=False)
class SweepBatch:
    """Trajectories with their ``indices``, starting ``counts`` and ``swept`` values.

    With ``pieces``, the places at which those start, only the mean and the squares about it are kept of each.
    """

    solver: type[ExactSolver]
    process: Process
    times: Floats
    seed: int
    indices: Counts
    counts: Counts
    swept: dict[str, Floats]
    pieces: Counts | None

    def part(self, rows: Any) -> SweepBatch:
        swept = {name: values[rows] for name, values in self.swept.items()}
        return replace(self, indices=self.indices[rows], counts=self.counts[rows], swept=swept, pieces=None)

    def _simulated(self, threads: int) -> Columns:
        counts, clocks = self.counts.copy(), np.zeros(self.indices.size)
        engine = self.solver._engine(Setting(self.process, counts, clocks, self.times, swept=self.swept))
        ensemble = Ensemble(engine, counts, clocks, self.times, self.seed, indices=self.indices)
        ensemble.run(threads, progress=False)
        known = {name: values[:, None] for name, values in self.swept.items()} | engine.levels
        known |= dict(zip(self.process.network.species, ensemble.out.swapaxes(0, 1), strict=True))
        columns = reported_columns(self.process, known, self.times, counts.shape[0])
        shape = counts.shape[0], self.times.size
        columns = {name: np.broadcast_to(own, shape) for name, own in columns.items()}
        if engine.event_states and self.pieces is None:
            columns[EVENT_STATES] = np.array(engine.event_states, object)
        return columns

    def _fault(self, error: FimModelError) -> FimModelError:
        """The message of the first trajectory that fails, run by itself, with its set."""
        if (size := self.indices.size) > 1:
            try:
                (first := self.part(slice(size // 2)))._simulated(1)
            except FimModelError:
                return first._fault(error)
            return self.part(slice(size // 2, None))._fault(error)
        values = {name: float(own[0]) for name, own in self.swept.items()}
        process = Process(self.process.network.with_values(values), self.process.columns)
        try:
            replace(self, process=process, swept={})._simulated(1)
        except FimModelError as own:
            return FimModelError(f"with {', '.join(f'{name} = {x:g}' for name, x in values.items())}: {own}")
        return error

    def run(self, threads: int) -> Columns:
        # Neighbouring sets cost alike, so they are shuffled to give each thread its share of the dear ones.
        is_shared = threads > 1 and self.swept
        order = np.random.default_rng(0).permutation(self.indices.size) if is_shared else None
        try:
            columns = (self if order is None else self.part(order))._simulated(threads)
        except FimModelError as error:
            raise (self._fault(error) if self.swept else error) from None
        if order is not None:
            back = np.argsort(order)
            columns = {name: values[back] for name, values in columns.items()}
        if self.pieces is None:
            return columns
        sizes, found = np.diff(self.pieces, append=self.indices.size), {}
        for name, values in columns.items():
            means = np.add.reduceat(values, self.pieces, dtype=float) / sizes[:, None]
            squares = np.add.reduceat((values - np.repeat(means, sizes, axis=0)) ** 2, self.pieces)
            found[name] = np.stack([means, squares], axis=1)
        return found


def _run_remotely(batch: SweepBatch, version: str) -> Columns:
    if (own := metadata.version("fim-switch")) != version:
        raise FimModelError(
            f"a worker has fim-switch {own}, and this machine has {version}: install the same on both"
        )
    return batch.run(threads=1)


def on_cluster(batches: Iterator[SweepBatch], client: Any, threads: int) -> Iterator[Columns]:
    """In order, with a few waiting for each thread. Dask repeats the batches of a worker that is lost."""
    running: deque[Any] = deque()
    version = metadata.version("fim-switch")
    with noticing_loss(client):
        try:
            for batch in batches:
                running.append(client.submit(_run_remotely, batch, version, pure=False))
                if len(running) > 2 * BATCHES_PER_THREAD * threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            running.clear()
