"""Cutting a sweep into batches, running them here or on a Dask cluster, and putting their results together.

Trajectory ``j`` of set ``s`` has the stream with the index ``s * 2**32 + j``, so its numbers depend on
nothing else: not on the batches, the threads, the workers, or the trajectories that come after it. Moments
are taken over pieces whose edges depend on the sweep alone, and pooled in order.

If a Dask worker is lost, its batches are done again.
"""

from __future__ import annotations

import math
import secrets
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING

import numpy as np

from .._arguments import whole
from .._cluster import Cluster
from .._errors import FimModelError
from .._machine import require_memory
from .._network import Network, Process, following
from . import dataset_state
from .classes import ExactSolver
from .ensemble import Columns, Ensemble, progress_bar, thread_count
from .kernels.interface import Counts, Floats, Setting
from .simulation import Options
from .start import ensemble_size, output_times, starting_counts
from .sweep_sets import Sets

if TYPE_CHECKING:
    import xarray
    from distributed import Client, Future

_STREAMS_OF_A_SET = 2**32
# To bound its memory, a batch has at most this many trajectories, and this many counts in its output.
_LARGEST_BATCH = 65_536
_MOST_COUNTS = 8_000_000
# So that workers can share it, a sweep is cut into at least this many pieces, unless they would be smaller
# than the smallest.
_FEWEST_PIECES = 64
_SMALLEST_PIECE = 64
# With several batches each, a cluster's threads finish at about the same time.
_BATCHES_PER_THREAD = 4
# The key of the final states of the trajectories' events, which cannot be a species' name.
_EVENT_STATES = "event states"


def _piece_moments(values: np.ndarray, starts: Counts) -> Floats:
    """The mean of each piece and the sum of squares about it: by piece, kind and time."""
    sizes = np.diff(starts, append=len(values))
    means = np.add.reduceat(values, starts, dtype=float) / sizes[:, None]
    squares = np.add.reduceat((values - np.repeat(means, sizes, axis=0)) ** 2, starts)
    return np.stack([means, squares], axis=1)


def _pooled(pieces: Floats, sizes: Counts) -> Floats:
    """The mean and variance of each set, from its pieces' means and squares: by set, piece, kind and time."""
    means = pieces[:, :, 0]
    squares = pieces[:, :, 1]
    size = sizes.sum()
    mean = means[:, 0] if sizes.size == 1 else (means * sizes[:, None]).sum(axis=1) / size
    squares = (squares + sizes[:, None] * (means - mean[:, None]) ** 2).sum(axis=1)
    return np.stack([mean, squares / (size - 1)], axis=1)


@dataclass(frozen=True, eq=False)
class SweepBatch:
    """Trajectories with their ``indices``, starting ``counts`` and ``swept`` values.

    With ``piece_starts``, only the moments of each piece are kept.
    """

    solver: type[ExactSolver]
    process: Process
    times: Floats
    seed: int
    indices: Counts
    counts: Counts
    swept: dict[str, Floats]
    piece_starts: Counts | None

    def part(self, rows: slice | Counts) -> SweepBatch:
        swept = {name: values[rows] for name, values in self.swept.items()}
        return replace(
            self, indices=self.indices[rows], counts=self.counts[rows], swept=swept, piece_starts=None
        )

    def trajectories(self, threads: int) -> Columns:
        size = self.indices.size
        setting = Setting(self.process, self.counts.copy(), np.zeros(size), self.times, swept=self.swept)
        engine = self.solver._engine(setting)
        ensemble = Ensemble(engine, setting, self.seed, indices=self.indices)
        ensemble.run(threads, progress=False)
        shape = size, self.times.size
        columns = {name: np.broadcast_to(values, shape) for name, values in ensemble.columns(size).items()}
        if engine.event_states and self.piece_starts is None:
            columns[_EVENT_STATES] = np.array(engine.event_states, object)
        return columns

    def _shuffled_trajectories(self, threads: int) -> Columns:
        """Neighbouring sets cost alike, so they are shuffled to give each thread its share of dear ones."""
        order = np.random.default_rng(0).permutation(self.indices.size)
        back = np.argsort(order)
        return {name: values[back] for name, values in self.part(order).trajectories(threads).items()}

    def run(self, threads: int) -> Columns:
        try:
            if threads > 1 and self.swept:
                columns = self._shuffled_trajectories(threads)
            else:
                columns = self.trajectories(threads)
        except FimModelError as error:
            raise (_first_fault(self, error) if self.swept else error) from None
        if self.piece_starts is None:
            return columns
        return {name: _piece_moments(values, self.piece_starts) for name, values in columns.items()}


def _first_fault(batch: SweepBatch, error: FimModelError) -> FimModelError:
    """The error of the first trajectory that fails, with its set. It is found by halving, and run alone."""
    while batch.indices.size > 1:
        half = batch.indices.size // 2
        try:
            batch.part(slice(half)).trajectories(threads=1)
        except FimModelError:
            batch = batch.part(slice(half))
        else:
            batch = batch.part(slice(half, None))
    values = {name: float(column[0]) for name, column in batch.swept.items()}
    process = Process(batch.process.network.with_values(values), batch.process.columns)
    try:
        replace(batch, process=process, swept={}).trajectories(threads=1)
    except FimModelError as fault:
        listed = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        return FimModelError(f"with {listed}: {fault}")
    return error


def _on_cluster(batches: Iterator[SweepBatch], cluster: Cluster, threads: int) -> Iterator[Columns]:
    """In order, with a few waiting for each thread. Dask repeats the batches of a worker that is lost."""
    work = cluster.checked(partial(SweepBatch.run, threads=1))
    running: deque[Future] = deque()
    with cluster.noticing_loss():
        try:
            for batch in batches:
                running.append(cluster.client.submit(work, batch, pure=False))
                if len(running) > 2 * _BATCHES_PER_THREAD * threads:
                    yield cluster.result_in(running.popleft().result())
            while running:
                yield cluster.result_in(running.popleft().result())
        finally:
            running.clear()  # Dask cancels the tasks whose futures are dropped


class Sweep:
    """``original`` is the network of the process, with its links.

    Each set has ``size`` trajectories, cut into pieces that begin at ``piece_starts``. A batch is whole
    pieces.
    """

    def __init__(
        self,
        solver: type[ExactSolver],
        process: Process,
        original: Network,
        sets: Sets,
        options: Options,
        moments: bool,
    ) -> None:
        self.solver = solver
        self.process = process
        self.original = original
        self.sets = sets
        self.options = options
        self.moments = moments
        network = process.network
        width = len(process.columns)
        size = ensemble_size(options.number_of_trajectories, options.initial)
        if moments and size < 2:
            raise FimModelError("moments need at least 2 trajectories, for a variance")
        self.size = whole("number_of_trajectories", size, 1, _STREAMS_OF_A_SET)
        self.times = output_times(network.times, options.t, options.increment, options.times, None, 8 * width)

        row_size = width * self.times.size
        largest_batch = int(np.clip(_MOST_COUNTS // (row_size or 1), 1, _LARGEST_BATCH))
        shared_out = max(_SMALLEST_PIECE, math.ceil(size * len(sets) / _FEWEST_PIECES))
        piece_size = min(size, largest_batch, shared_out)
        self.pieces_of_a_batch = largest_batch // piece_size
        self.piece_starts = np.arange(0, size, piece_size)
        self.pieces = len(sets) * self.piece_starts.size
        if moments:
            # A piece has two rows, and pooling the pieces of a set needs room for four more.
            rows_of_a_piece = 2 if self.piece_starts.size == 1 else 6
            require_memory(8 * rows_of_a_piece * self.pieces * row_size, "ask for fewer sets or times")
        else:
            require_memory(8 * len(sets) * size * row_size, "ask for less, or for moments alone")

        starts_differ = any(map(np.ndim, options.initial.values()))
        self.counts = starting_counts(network, size if starts_differ else 1, options.initial)
        for name in sets.given.keys() & network.species.keys():
            _, counts = sets.given[name]
            starting_counts(network, counts.size, {name: counts})  # which refuses what is not a count
        self.seed = secrets.randbits(63) if options.seed is None else whole("seed", options.seed, 0, math.inf)

    def _batch(self, first_piece: int, stop: int) -> SweepBatch:
        set_of_piece, place = np.divmod(np.arange(first_piece, stop + 1), self.piece_starts.size)
        edges = set_of_piece * self.size + self.piece_starts[place]
        set_number, index = np.divmod(np.arange(edges[0], edges[-1]), self.size)
        values = self.sets.values(set_number)
        counts = self.counts[index % len(self.counts)]
        species = list(self.process.network.species)
        values |= {name: counts[:, species.index(name)] for name in self.options.initial}
        values |= following(self.original, values)
        for s, name in enumerate(species):
            if name in values:
                counts[:, s] = values.pop(name)
        return SweepBatch(
            solver=self.solver,
            process=self.process,
            times=self.times,
            seed=self.seed,
            indices=set_number * _STREAMS_OF_A_SET + index,
            counts=counts,
            swept={name: column.astype(float) for name, column in values.items()},
            piece_starts=edges[:-1] - edges[0] if self.moments else None,
        )

    def _batches(self, pieces_each: int) -> Iterator[SweepBatch]:
        for first in range(0, self.pieces, pieces_each):
            yield self._batch(first, min(first + pieces_each, self.pieces))

    def _results(self, cluster: Cluster | None) -> Iterator[Columns]:
        if cluster is None:
            threads = thread_count(self.options.threads)
            return (batch.run(threads) for batch in self._batches(self.pieces_of_a_batch))
        threads = cluster.threads
        pieces_each = min(self.pieces_of_a_batch, math.ceil(self.pieces / threads / _BATCHES_PER_THREAD))
        return _on_cluster(self._batches(pieces_each), cluster, threads)

    def _columns(self, cluster: Cluster | None) -> Columns:
        """By trajectory, or by set and moment; and then by time."""
        columns: Columns = {}
        sizes = np.diff(self.piece_starts, append=self.size)
        rows = self.pieces if self.moments else len(self.sets) * self.size
        done = 0
        with progress_bar(self.options.progress) as show:
            for result in self._results(cluster):
                for name, values in result.items():
                    if name not in columns:
                        columns[name] = np.empty((rows, *values.shape[1:]), values.dtype)
                    if self.moments and sizes.size == 1:
                        # Each piece is a whole set, so it can be finished now, which saves memory.
                        values = _pooled(values[:, None], sizes)
                    columns[name][done : done + len(values)] = values
                done += max(map(len, result.values()), default=0)
                if show:
                    show(done / rows)
        if self.moments and sizes.size > 1:
            by_set = (len(self.sets), sizes.size, 2, self.times.size)
            return {name: _pooled(values.reshape(by_set), sizes) for name, values in columns.items()}
        return columns

    def run(self, client: Client | str | None) -> xarray.Dataset:
        import xarray

        if client is not None and self.options.threads is not None:
            raise FimModelError("threads sets the number of local threads, so it cannot go with a client")
        with Cluster.connected(client, {"fim-switch": metadata.version("fim-switch")}) as cluster:
            columns = self._columns(cluster)
        inner = {"moment": ["mean", "variance"]} if self.moments else {"trajectory": np.arange(self.size)}
        dimensions = (*self.sets.shape, *inner, "time")
        shape = (*self.sets.shape.values(), -1, self.times.size)
        event_states = columns.pop(_EVENT_STATES, None)
        dataset = xarray.Dataset(
            {name: (dimensions, values.reshape(shape)) for name, values in columns.items()},
            {**self.sets.coordinates, **inner, "time": self.times},
            {"solver": self.solver.name, "timed_out": 0},
        )
        if self.sets.given:
            dataset.attrs["swept"] = ", ".join(self.sets.given)
        elif event_states is not None:
            dataset_state.attach(dataset, event_states.tolist())
        return dataset
