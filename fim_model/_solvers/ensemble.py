"""Driving kernels over many trajectories, on threads, with a time-out and prompt interruption."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from rich.console import Console
from rich.progress import Progress

from .._arguments import LARGEST_COUNT, whole
from .._errors import FimModelError
from .._machine import cores, require_memory
from .._network import TIME, evaluate_arrays
from .kernels.interface import GAVE_UP, Advance, Block, Counts, Engine, Floats, Kernel, Setting, Words
from .kernels.random import seed_key, streams

Columns = dict[str, np.ndarray]

# The memory that one flip takes on its way from the log to the DataFrame.
BYTES_PER_FLIP = 120
# The flips that one call of a kernel can log.
_LOG_ROWS = 16_384
# Smaller blocks would share the work more evenly among threads, but leave lanes empty.
_BLOCK_FOR_LANES = 256
# Uneven trajectories get larger blocks, so that the few long ones in each still fill some lanes.
_BLOCK_FOR_UNEVEN_LANES = 4096
# With several blocks each, threads finish at about the same time.
_BLOCKS_PER_THREAD = 8
_SECONDS_BETWEEN_UPDATES = 0.1


@dataclass(frozen=True, eq=False)
class Flips:
    """Logged flips: when, in which trajectory, the count of the on state after, and that of R1."""

    time: Floats
    trajectory: Counts
    on: Counts
    n: Counts


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[float], None] | None]:
    if not shown:
        yield None
        return
    with Progress(console=Console(stderr=True)) as progress:
        task = progress.add_task("Simulating", total=1.0)
        yield lambda done: progress.update(task, completed=done)


def thread_count(threads: int | None) -> int:
    return cores() if threads is None else whole("threads", threads, 1, 1024)


def _parts(size: int, workers: int, kernel: Kernel, is_uneven: bool) -> list[slice]:
    """The trajectories of each block. Blocks are equal, and each worker has the same number."""
    preferred_size = 1
    if kernel.lanes:
        preferred_size = _BLOCK_FOR_UNEVEN_LANES if is_uneven else _BLOCK_FOR_LANES
    share = size / workers
    fewest = math.ceil(share / kernel.largest_block)
    preferred = min(_BLOCKS_PER_THREAD, int(share / preferred_size))
    blocks = workers * max(fewest, preferred, 1)
    edges = [size * k // blocks for k in range(blocks + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


class Ensemble:
    """Trajectories in progress, which change the setting's counts and clocks as they go.

    Each ends at the last output time, or after ``flips`` logged flips. ``indices`` choose the trajectories'
    random numbers, and by default count from 0. ``on_pause`` is told of a trajectory that a kernel has left
    unfinished for now.
    """

    def __init__(
        self,
        engine: Engine,
        setting: Setting,
        seed: int | None,
        flips: int | None = None,
        indices: Counts | None = None,
    ) -> None:
        self._engine = engine
        self._setting = setting
        self._flips = flips
        self._indices = indices
        self._clocks = clocks = setting.clocks
        self._times = times = setting.times
        self._out = np.empty((*setting.counts.shape, times.size), np.int64)
        self.filled = np.searchsorted(times, clocks).astype(np.int64, copy=False)
        self.wanted = np.full(clocks.size, LARGEST_COUNT if flips is None else flips, np.int64)
        self.logs: list[Flips] = []
        self.on_pause: Callable[[int], None] = lambda index: None
        self._key = seed_key(None if seed is None else whole("seed", seed, 0, math.inf))
        # Streams exist only for blocks in progress: for short trajectories they outweigh the output.
        self._streams: dict[int, Words] = {}
        self._stop = threading.Event()

    @property
    def finished(self) -> bool:
        return bool((self.filled == self._times.size).all())

    def columns(self, size: int) -> Columns:
        """What the results report, for the first ``size`` trajectories, by trajectory and time."""
        process = self._setting.process
        known = {name: values[:, None] for name, values in self._setting.swept.items()}
        known |= self._engine.levels
        known |= zip(process.network.species, self._out.swapaxes(0, 1), strict=True)
        known = {name: values[:size] for name, values in known.items()}
        values = {TIME: self._times, **process.network.values, **known}
        columns = {}
        for name, tree in process.columns.items():
            if tree == name:
                columns[name] = known[name]
            else:  # a rule gives it
                columns[name] = np.broadcast_to(
                    evaluate_arrays(tree, values), (size, self._times.size)
                ).copy()
        return columns

    def _block(self, part: slice) -> Block:
        if part.start not in self._streams:
            indices = np.arange(part.start, part.stop) if self._indices is None else self._indices[part]
            self._streams[part.start] = streams(self._key, indices, self._clocks[part])
        return Block(
            offset=part.start,
            counts=self._setting.counts[part],
            clocks=self._clocks[part],
            streams=self._streams[part.start],
            times=self._times,
            filled=self.filled[part],
            out=self._out[part],
            wanted=self.wanted[part],
            log_times=np.empty(_LOG_ROWS),
            log=np.empty((_LOG_ROWS, 3), np.int64),
        )

    def _keep_flips(self, block: Block, rows: int) -> None:
        trajectory, on, n = block.log[:rows].T.copy()
        self.logs.append(Flips(block.log_times[:rows].copy(), trajectory + block.offset, on, n))
        if self._flips is None:
            require_memory(len(self.logs) * rows * BYTES_PER_FLIP, "simulate a shorter time")

    def _work(self, advance: Advance, budget: int, parts: Iterator[slice]) -> None:
        """Take blocks from ``parts``, which all threads share, until none is left or the run is stopped."""
        for part in parts:
            block = self._block(part)
            first = 0
            while first < block.clocks.size:
                if self._stop.is_set():
                    return
                fault, unfinished, rows = advance(first, budget, self._engine.data, block)
                if fault and fault != GAVE_UP:
                    raise FimModelError(self._engine.explain(fault, block.counts[unfinished]))
                if np.abs(block.counts[first : unfinished + 1]).max(initial=0) > LARGEST_COUNT:
                    raise FimModelError(f"a count has passed the limit of {LARGEST_COUNT:.3g}")
                if rows:
                    self._keep_flips(block, rows)
                if fault == GAVE_UP:
                    self._stop.set()
                elif unfinished < block.clocks.size:
                    self.on_pause(part.start + unfinished)
                first = unfinished
            del self._streams[part.start]

    def _fraction_done(self) -> float:
        by_time = np.where(self.filled == self._times.size, 1.0, self._clocks / (self._times[-1] or 1.0))
        by_flips = 1 - self.wanted / (self._flips or LARGEST_COUNT)
        return float(np.maximum(by_time, by_flips).mean())

    def _on_threads(
        self, work: Callable[[], None], workers: int, seconds: float, show: Callable[[float], None] | None
    ) -> None:
        """Call ``work`` on each thread. Stop them all after so many seconds, at an error, or at Ctrl-C."""
        deadline = time.monotonic() + seconds
        self._stop.clear()
        if workers == 1 and seconds == math.inf and not show:
            # A small run would spend much of its time on starting a thread. Ctrl-C is still prompt, since
            # kernels return often.
            work()
            return
        with ThreadPoolExecutor(workers) as pool:
            try:
                running = {pool.submit(work) for _ in range(workers)}
                while running and (left := deadline - time.monotonic()) > 0:
                    done, running = wait(running, min(_SECONDS_BETWEEN_UPDATES, left), FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    if show:
                        show(self._fraction_done())
            finally:
                self._stop.set()
        for future in running:
            future.result()

    def run(self, threads: int | None, progress: bool, timeout: float = 0.0) -> bool:
        """Simulate, and say whether every trajectory reached its end. Compiling does not count as time."""
        size = self._clocks.size
        workers = min(size, thread_count(threads))
        kernels = [kernel for kernel in self._engine.kernels if size // workers >= kernel.fewest]
        parts = _parts(size, workers, kernels[0], self._engine.is_uneven)
        seconds = timeout or math.inf
        with progress_bar(progress) as show:
            # A kernel that gives up leaves the rest to the next.
            for kernel in kernels:
                unfinished = [part for part in parts if self.filled[part].min() < self._times.size]
                work = partial(self._work, kernel.compile(), kernel.budget, iter(unfinished))
                start = time.monotonic()
                self._on_threads(work, workers, seconds, show)
                seconds -= time.monotonic() - start
                if self.finished or seconds <= 0:
                    break
        return self.finished
