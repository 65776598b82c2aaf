"""Cutting a sweep into batches of bounded size, and putting their results together.

Trajectory ``j`` of set ``s`` has the stream with the index ``s * 2**32 + j``, so its numbers depend on
nothing else: not on the batches, the threads, the workers, or the trajectories that come after it. Moments
are taken over pieces whose edges depend on the sweep alone, and pooled in order.
"""

from __future__ import annotations

import math
import secrets
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arguments import whole
from ..._cluster import connected
from ..._errors import FimModelError
from ..._machine import require_memory
from ..._network import Network, Process, following
from .. import dataset_state
from ..classes import ExactSolver
from ..ensemble import progress_bar, thread_count
from ..kernels.interface import Counts, Floats
from ..simulation import Options
from ..start import ensemble_size, output_times, starting_counts
from .batches import BATCHES_PER_THREAD, EVENT_STATES, Columns, SweepBatch, on_cluster
from .sets import Sets

if TYPE_CHECKING:
    import xarray

_STREAMS_OF_A_SET = 2**32
# A batch has at most this many trajectories, and this many counts in its output.
_LARGEST_BATCH, _MOST_COUNTS = 65_536, 8_000_000
# A sweep is cut into at least this many pieces, if they can have this many trajectories.
_PIECES, _SMALLEST_PIECE = 64, 64


def _pooled(pieces: Floats, sizes: Counts) -> Floats:
    """The mean and variance of each set, from its pieces' means and squares: by set, piece, kind and time."""
    means, squares, size = pieces[:, :, 0], pieces[:, :, 1], sizes.sum()
    mean = means[:, 0] if sizes.size == 1 else (means * sizes[:, None]).sum(axis=1) / size
    squares = (squares + sizes[:, None] * (means - mean[:, None]) ** 2).sum(axis=1)
    return np.stack([mean, squares / (size - 1)], axis=1)


class Sweep:
    """``original`` is the network of the process, with its links.

    Each set has ``size`` trajectories, cut into pieces that start at ``firsts``. A batch is whole pieces.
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
        self.solver, self.process, self.original = solver, process, original
        self.sets, self.options, self.moments = sets, options, moments
        network, width = process.network, len(process.columns)
        size = ensemble_size(options.number_of_trajectories, options.initial)
        if moments and size < 2:
            raise FimModelError("moments need at least 2 trajectories, for a variance")
        self.size = whole("number_of_trajectories", size, 1, _STREAMS_OF_A_SET)
        self.times = output_times(network.times, options.t, options.increment, options.times, None, 8 * width)
        largest_batch = int(np.clip(_MOST_COUNTS // (width * self.times.size or 1), 1, _LARGEST_BATCH))
        piece = min(size, largest_batch, max(_SMALLEST_PIECE, math.ceil(size * len(sets) / _PIECES)))
        self.pieces_of_a_batch, self.firsts = largest_batch // piece, np.arange(0, size, piece)
        self.pieces = len(sets) * self.firsts.size
        # Pooling the pieces of a set needs room beside them.
        rows = (2 if self.firsts.size == 1 else 6) * self.pieces if moments else len(sets) * size
        advice = "ask for fewer sets or times" if moments else "ask for less, or for moments alone"
        require_memory(rows * width * self.times.size * 8, advice)

        varies = any(map(np.ndim, (options.initial or {}).values()))
        self.starts = starting_counts(network, size if varies else 1, options.initial)
        for name in sets.given.keys() & network.species.keys():
            counts = sets.given[name][1]
            starting_counts(network, counts.size, {name: counts})
        self.seed = secrets.randbits(63) if options.seed is None else whole("seed", options.seed, 0, math.inf)

    def _batch(self, first_piece: int, stop: int) -> SweepBatch:
        of_set, place = np.divmod(np.arange(first_piece, stop + 1), self.firsts.size)
        edges = of_set * self.size + self.firsts[place]
        number, index = np.divmod(np.arange(edges[0], edges[-1]), self.size)
        values, counts = self.sets.values(number), self.starts[index % len(self.starts)]
        species = list(self.process.network.species)
        values |= {name: counts[:, species.index(name)] for name in self.options.initial or ()}
        values |= following(self.original, values)
        for s, name in enumerate(species):
            if name in values:
                counts[:, s] = values.pop(name)
        return SweepBatch(
            solver=self.solver,
            process=self.process,
            times=self.times,
            seed=self.seed,
            indices=number * _STREAMS_OF_A_SET + index,
            counts=counts,
            swept={name: own.astype(float) for name, own in values.items()},
            pieces=edges[:-1] - edges[0] if self.moments else None,
        )

    def _results(self, client: Any) -> Iterator[Columns]:
        each = self.pieces_of_a_batch
        if client is None:
            threads = thread_count(self.options.threads)
        else:
            threads = max(1, sum(client.nthreads().values()))
            each = min(each, math.ceil(self.pieces / threads / BATCHES_PER_THREAD))
        batches = (
            self._batch(first, min(first + each, self.pieces)) for first in range(0, self.pieces, each)
        )
        if client is None:
            return (batch.run(threads) for batch in batches)
        return on_cluster(batches, client, threads)

    def _columns(self, client: Any) -> Columns:
        """By trajectory, or by set and moment; and then by time."""
        columns: Columns = {}
        sizes = np.diff(self.firsts, append=self.size)
        rows, done = self.pieces if self.moments else len(self.sets) * self.size, 0
        with progress_bar(self.options.progress) as show:
            for result in self._results(client):
                for name, values in result.items():
                    if name not in columns:
                        columns[name] = np.empty((rows, *values.shape[1:]), values.dtype)
                    is_final = self.moments and sizes.size == 1
                    columns[name][done : done + len(values)] = (
                        _pooled(values[:, None], sizes) if is_final else values
                    )
                done += max(map(len, result.values()), default=0)
                if show:
                    show(done / rows)
        if self.moments and sizes.size > 1:
            by_set = (len(self.sets), sizes.size, 2, self.times.size)
            return {name: _pooled(own.reshape(by_set), sizes) for name, own in columns.items()}
        return columns

    def run(self, client: Any) -> xarray.Dataset:
        import xarray

        if client is not None and self.options.threads is not None:
            raise FimModelError("threads sets the number of local threads, so it cannot go with a client")
        with connected(client) as cluster:
            columns = self._columns(cluster)
        inner = {"moment": ["mean", "variance"]} if self.moments else {"trajectory": np.arange(self.size)}
        dimensions, shape = (
            (*self.sets.shape, *inner, "time"),
            (*self.sets.shape.values(), -1, self.times.size),
        )
        event_states = columns.pop(EVENT_STATES, None)
        dataset = xarray.Dataset(
            {name: (dimensions, own.reshape(shape)) for name, own in columns.items()},
            self.sets.coordinates | inner | {"time": self.times},
            {"solver": self.solver.name, "timed_out": 0},
        )
        if self.sets.given:
            dataset.attrs["swept"] = ", ".join(self.sets.given)
        elif event_states is not None:
            dataset_state.attach(dataset, event_states.tolist())
        return dataset
