"""Timing, sizes and printing shared by the benchmarks.

With ``BENCHMARK_TINY=1`` every script does a token amount of work. That shows only that it still runs.
"""

import os
import time
from collections.abc import Callable
from typing import TypeVar

TINY = bool(os.environ.get("BENCHMARK_TINY"))
Size = TypeVar("Size")
FIG1 = {"k1": 1.0, "k2": 100.0, "k3_on": 0.001, "k3_off": 0.0, "k4_on": 0.1, "k4_off": 0.1}
FIG4 = {"k1": 1.0, "k2": 5.0, "k3_on": 1.0, "k3_off": 1.0, "k4_on": 0.1, "k4_off": 0.1}


def sized(full: Size, tiny: Size) -> Size:
    return tiny if TINY else full


def once(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(work: Callable[[], object], seconds: float = 1.0) -> float:
    """The shortest of at least three runs, repeated for about ``seconds``."""
    times = [once(work) for _ in range(sized(3, 1))]
    while sum(times) < sized(seconds, 0):
        times.append(once(work))
    return min(times)


def compare(label: str, ours: float, peers: dict[str, float]) -> None:
    ratios = "; ".join(f"{name} {seconds / ours:.1f}x ({seconds:.3g} s)" for name, seconds in peers.items())
    print(f"{label}: {ours:.3g} s; faster than {ratios}", flush=True)
