"""Driving a kernel over many trajectories, on threads, with a time-out and prompt interruption.

A kernel advances trajectories ``first`` to ``last`` by at most ``budget`` events, and keeps all its state in
the arrays it is given. It can therefore stop and go on anywhere without changing a single random number.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from rich.console import Console
from rich.progress import Progress

from .._arguments import LARGEST_COUNT, whole
from .._machine import cores, require_memory
from .random import streams

Counts = NDArray[np.int64]
Floats = NDArray[np.float64]

ARGUMENTS = "first, last, budget, data, counts, clocks, streams, times, filled, out, wanted, log_times, log"
SIGNATURE = (
    "UniTuple(i8, 3)(i8, i8, i8, f8[::1], i8[:, ::1], f8[::1], u8[:, ::1], f8[::1], i8[::1], i8[:, :, ::1], "
    "i8[::1], f8[::1], i8[:, ::1])"
)
BYTES_PER_FLIP = 120
_LOG_ROWS = 16_384


@dataclass(frozen=True)
class Engine:
    """A kernel with its data. The kernel returns a fault (0 for none), where it stopped, and rows logged."""

    advance: Callable[..., tuple[int, int, int]]
    data: Floats
    budget: int
    explain: Callable[[int, Counts], str]


@dataclass(frozen=True, eq=False)
class Flips:
    """Logged flips: when, in which trajectory, the count of the on state after, and that of R1."""

    time: Floats
    trajectory: Counts
    on: Counts
    n: Counts


@contextmanager
def _progress_bar(shown: bool) -> Iterator[Callable[[float], None] | None]:
    if not shown:
        yield None
        return
    with Progress(console=Console(stderr=True)) as progress:
        task = progress.add_task("Simulating", total=1.0)
        yield lambda done: progress.update(task, completed=done)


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
    ) -> None:
        self.engine = engine
        self.counts = counts
        self.clocks = clocks
        self.times = times
        self.flips = flips
        self.streams = streams(None if seed is None else whole("seed", seed, 0, math.inf), clocks)
        self.filled = np.searchsorted(times, clocks).astype(np.int64)
        self.out = np.empty((*counts.shape, times.size), np.int64)
        self.wanted = np.full(clocks.size, LARGEST_COUNT if flips is None else flips, np.int64)
        self.logs: list[Flips] = []
        self.on_pause: Callable[[int], None] = lambda index: None
        self._stop = threading.Event()

    def _work(self, blocks: Iterator[tuple[int, int]]) -> None:
        engine = self.engine
        log_times, log = np.empty(_LOG_ROWS), np.empty((_LOG_ROWS, 3), np.int64)
        state = (self.counts, self.clocks, self.streams, self.times, self.filled, self.out, self.wanted)
        for first, last in blocks:
            while first < last and not self._stop.is_set():
                before = first
                fault, first, rows = engine.advance(
                    first, last, engine.budget, engine.data, *state, log_times, log
                )
                if fault:
                    raise ValueError(engine.explain(fault, self.counts[first]))
                if np.abs(self.counts[before : first + 1]).max(initial=0) > LARGEST_COUNT:
                    raise ValueError(f"a count has passed the limit of {LARGEST_COUNT:.3g}")
                if rows:
                    trajectory, on, n = log[:rows].T.copy()
                    self.logs.append(Flips(log_times[:rows].copy(), trajectory, on, n))
                    if self.flips is None:
                        require_memory(len(self.logs) * rows * BYTES_PER_FLIP, "simulate a shorter time")
                if first < last:
                    self.on_pause(first)

    def _fraction_done(self) -> float:
        by_time = np.where(self.filled == self.times.size, 1.0, self.clocks / (self.times[-1] or 1.0))
        return float(np.maximum(by_time, 1 - self.wanted / (self.flips or LARGEST_COUNT)).mean())

    def run(self, threads: int | None, progress: bool, timeout: float = 0.0) -> bool:
        """Simulate, and say whether every trajectory reached its end."""
        size = self.clocks.size
        workers = min(size, cores() if threads is None else whole("threads", threads, 1, 1024))
        step = max(1, min(1024, size // (8 * workers)))
        blocks = iter([(first, min(first + step, size)) for first in range(0, size, step)])
        deadline = time.monotonic() + (timeout or math.inf)
        with _progress_bar(progress) as show, ThreadPoolExecutor(workers) as pool:
            try:
                running = {pool.submit(self._work, blocks) for _ in range(workers)}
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
        return bool((self.filled == self.times.size).all())
