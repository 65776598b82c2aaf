"""A growing population, as a fixed number of lineages that are weighted by their growth and resampled.

Each lineage is simulated exactly, and weighs the exponential of its integrated growth rate. The mean weight
is how much the population grew. Lineages are then drawn again in proportion to their weights, often enough
that no weight outdoes another by more than a factor of e^(1/2).

The estimated size is unbiased. Its logarithm is biased low, by an amount that falls as 1 / cells, and
severely so while a state that is rarer than 1 / cells takes over.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import RATE_NAMES, finite, state_name, whole
from .._errors import FimModelError
from .._network import checked_times
from .._phases import ModelPhase, checked_phases
from .flip_solver.kernel import step
from .kernels.cache import kernel
from .kernels.interface import Counts, Floats
from .kernels.random import helper, seed_key, streams, uniform

_MOST_SPANS = 2_000_000
# The columns of a span of time, after the six rates.
_DURATION, _GROWTH_ON, _GROWTH_OFF = range(6, 9)

_SOURCE = """\
from fim_model._solvers.population import grow


def advance(spans, cells, spare, weights, words, results):
    return grow(spans, cells, spare, weights, words, results)
"""
_TYPES = "f8[:, ::1], i8[:, ::1], i8[:, ::1], f8[::1], u8[::1], f8[:, ::1]"


@helper
def grow(
    spans: Floats, cells: Counts, spare: Counts, weights: Floats, words: Any, results: Floats
) -> tuple[int, int, int]:
    """``cells`` holds each one's state and count. ``results`` gets each span's growth and fraction on."""
    stream, size = (words[0], words[1], words[2], words[3]), weights.size
    for k in range(spans.shape[0]):
        span = spans[k]
        top = max(span[_GROWTH_ON], span[_GROWTH_OFF])
        total = total_on = 0.0
        for i in range(size):
            left, lag, flipped = span[_DURATION], 0.0, True
            while flipped and left > 0:
                stream, wait, flipped, cells[i, 1] = step(stream, span, cells[i, 0] > 0, cells[i, 1], left)
                if cells[i, 1] < 0:
                    return 1, 0, 0
                lag += wait * (top - (span[_GROWTH_ON] if cells[i, 0] else span[_GROWTH_OFF]))
                left -= wait
                cells[i, 0] ^= flipped
            weights[i] = math.exp(-lag)
            total, total_on = total + weights[i], total_on + weights[i] * cells[i, 0]
            spare[i, 0], spare[i, 1] = cells[i, 0], cells[i, 1]
        results[k, 0], results[k, 1] = top * span[_DURATION] + math.log(total / size), total_on / total

        stream, offset = uniform(stream)
        parent, reached = 0, weights[0]
        for i in range(size):
            while reached < (i + offset) * total / size and parent < size - 1:
                parent += 1
                reached += weights[parent]
            cells[i, 0], cells[i, 1] = spare[parent, 0], spare[parent, 1]
    words[0], words[1], words[2], words[3] = stream
    return 0, 0, 0


def _spans(rates: dict[str, float], phases: list[ModelPhase], times: Floats) -> tuple[Floats, Counts]:
    """The spans between resamplings, and how many of them come before each of the times."""
    rows, before = [], []
    now, index, ends = 0.0, 0, phases[0].duration
    for time in times.tolist():
        while now < time:
            phase = phases[index % len(phases)]
            selection = abs(phase.growth_on - phase.growth_off)
            stop = min(time, ends, now + 0.5 / selection if selection else math.inf)
            current = rates | phase.changed
            rows.append(
                [*(current[name] for name in RATE_NAMES), stop - now, phase.growth_on, phase.growth_off]
            )
            if len(rows) > _MOST_SPANS:
                raise FimModelError(f"the population would be resampled more than {_MOST_SPANS:,} times")
            now = stop
            if now == ends:
                index += 1
                ends += phases[index % len(phases)].duration
        before.append(len(rows))
    return np.array(rows).reshape(-1, 9), np.array(before, np.int64)


def simulate_population(
    rates: dict[str, float], phases: Any, times: Any, *, cells: int, seed: int, state: str = "off", n: int = 0
) -> pd.DataFrame:
    """The ``log_size`` and ``fraction_on`` at each ``time`` of a population of identical founders."""
    grid, size = checked_times(times), whole("cells", cells, 1, 10**7)
    spans, before = _spans(
        {name: finite(name, rates[name]) for name in RATE_NAMES}, checked_phases(phases), grid
    )
    on = int(state_name(state) == "on")
    lineages = np.tile(np.array([on, whole("n", n)], np.int64), (size, 1))
    words = streams(seed_key(whole("seed", seed, 0, math.inf)), [0], np.zeros(1))[0]
    results = np.empty((1 + len(spans), 2))
    results[0] = 0.0, on
    advance, spare, weights = kernel(_SOURCE, _TYPES), lineages.copy(), np.empty(size)
    # Short calls keep Ctrl-C prompt.
    chunk = 1 + 100_000 // size
    for first in range(0, len(spans), chunk):
        if advance(spans[first : first + chunk], lineages, spare, weights, words, results[1 + first :])[0]:
            raise FimModelError("R1 has passed the limit of the simulator")
    return pd.DataFrame(
        {"time": grid, "fraction_on": results[before, 1], "log_size": results[:, 0].cumsum()[before]}
    )
