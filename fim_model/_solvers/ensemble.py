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
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import Progress

from .._arguments import LARGEST_COUNT, whole
from .._errors import FimModelError
from .._machine import cores, require_memory
from .kernels.interface import GAVE_UP, Advance, Block, Counts, Engine, Floats, Kernel
from .kernels.random import seed_key, streams

BYTES_PER_FLIP = 120
_LOG_ROWS = 16_384
# Smaller blocks would share the work more evenly among threads, but leave lanes empty.
_BLOCK_FOR_LANES = 256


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


class Ensemble:
    """Trajectories in progress. Each ends at the last of ``times``, or after ``flips`` logged flips."""

    def __init__(
        self,
        engine: Engine,
        counts: Counts,
        clocks: Floats,
        times: Floats,
        seed: int | None,
        flips: int | None = None,
        indices: Counts | None = None,
    ) -> None:
        """``indices`` choose the trajectories' random numbers. By default they count from 0."""
        self._indices = indices
        self.engine = engine
        self.counts = counts
        self.clocks = clocks
        self.times = times
        self.flips = flips
        self.filled = np.searchsorted(times, clocks).astype(np.int64, copy=False)
        self.out = np.empty((*counts.shape, times.size), np.int64)
        self.wanted = np.full(clocks.size, LARGEST_COUNT if flips is None else flips, np.int64)
        self.logs: list[Flips] = []
        self.on_pause: Callable[[int], None] = lambda index: None
        self._key = seed_key(None if seed is None else whole("seed", seed, 0, math.inf))
        # Streams exist only for blocks in progress: for short trajectories they outweigh the output.
        self._streams: dict[int, NDArray[np.uint64]] = {}
        self._stop = threading.Event()

    @property
    def finished(self) -> bool:
        return bool((self.filled == self.times.size).all())

    def _block(self, part: slice) -> Block:
        if part.start not in self._streams:
            indices = np.arange(part.start, part.stop) if self._indices is None else self._indices[part]
            self._streams[part.start] = streams(self._key, indices, self.clocks[part])
        return Block(
            offset=part.start,
            counts=self.counts[part],
            clocks=self.clocks[part],
            streams=self._streams[part.start],
            times=self.times,
            filled=self.filled[part],
            out=self.out[part],
            wanted=self.wanted[part],
            log_times=np.empty(_LOG_ROWS),
            log=np.empty((_LOG_ROWS, 3), np.int64),
        )

    def _keep_flips(self, block: Block, rows: int) -> None:
        trajectory, on, n = block.log[:rows].T.copy()
        self.logs.append(Flips(block.log_times[:rows].copy(), trajectory + block.offset, on, n))
        if self.flips is None:
            require_memory(len(self.logs) * rows * BYTES_PER_FLIP, "simulate a shorter time")

    def _work(self, advance: Advance, budget: int, parts: Iterator[slice]) -> None:
        for part in parts:
            block = self._block(part)
            first, last = 0, block.clocks.size
            while first < last:
                if self._stop.is_set():
                    return
                before = first
                fault, first, rows = advance(first, budget, self.engine.data, *block)
                if fault and fault != GAVE_UP:
                    raise FimModelError(self.engine.explain(fault, block.counts[first]))
                if np.abs(block.counts[before : first + 1]).max(initial=0) > LARGEST_COUNT:
                    raise FimModelError(f"a count has passed the limit of {LARGEST_COUNT:.3g}")
                if rows:
                    self._keep_flips(block, rows)
                if fault:
                    self._stop.set()
                elif first < last:
                    self.on_pause(part.start + first)
            del self._streams[part.start]

    def _fraction_done(self) -> float:
        by_time = np.where(self.filled == self.times.size, 1.0, self.clocks / (self.times[-1] or 1.0))
        return float(np.maximum(by_time, 1 - self.wanted / (self.flips or LARGEST_COUNT)).mean())

    def _on_threads(
        self, work: Callable[[], None], workers: int, seconds: float, show: Callable[[float], None] | None
    ) -> None:
        deadline = time.monotonic() + seconds
        self._stop.clear()
        if workers == 1 and seconds == math.inf and not show:
            return work()  # which returns to the interpreter often enough for Ctrl-C
        with ThreadPoolExecutor(workers) as pool:
            try:
                running = {pool.submit(work) for _ in range(workers)}
                while running and (left := deadline - time.monotonic()) > 0:
                    done, running = wait(running, min(0.1, left), FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    if show:
                        show(self._fraction_done())
            finally:
                self._stop.set()
        for future in running:
            future.result()

    def run(self, threads: int | None, progress: bool, timeout: float = 0.0) -> bool:
        """Simulate, and say whether every trajectory reached its end."""
        size = self.clocks.size
        workers = min(size, thread_count(threads))
        kernels = [kernel for kernel in self.engine.kernels if size // workers >= kernel.fewest]
        parts = _parts(size, workers, kernels[0], self.engine.is_uneven)
        seconds = timeout or math.inf
        with progress_bar(progress) as show:
            for kernel in kernels:
                left = iter([part for part in parts if self.filled[part].min() < self.times.size])
                work = partial(self._work, kernel.compile(), kernel.budget, left)
                start = time.monotonic()
                self._on_threads(work, workers, seconds, show)
                seconds -= time.monotonic() - start
                if self.finished or seconds <= 0:
                    break
        return self.finished


def _parts(size: int, workers: int, kernel: Kernel, is_uneven: bool) -> list[slice]:
    """Equal blocks, the same number for each worker: eight each, unless that makes them too small.

    Uneven trajectories get larger blocks, so that the few long ones in each still fill some lanes.
    """
    share, preferred = size / workers, _BLOCK_FOR_LANES * (1 + 15 * is_uneven) if kernel.lanes else 1
    each = max(math.ceil(share / kernel.largest_block), min(8, int(share / preferred)), 1)
    edges = [size * k // (workers * each) for k in range(workers * each + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]
