"""A growing population, as a fixed number of lineages that are weighted by their growth and resampled.

Each lineage is simulated exactly, and weighs the exponential of its integrated growth rate. The mean weight
is how much the population grew. Lineages are then drawn again in proportion to their weights, often enough
that no weight outdoes another by more than a factor of e^(1/2).

The estimated size is unbiased. Its logarithm is biased low, by an amount that falls as 1 / cells, and
severely so while a state that is rarer than 1 / cells takes over.
"""

import math

import numpy as np
import pandas as pd

from ..._arguments import RATE_NAMES, finite, state_name, whole
from ..._errors import FimModelError
from ..._network import checked_times
from ..._phases import ModelPhase, checked_phases
from ..kernels.compiling import helper, kernel_from_helper
from ..kernels.interface import Counts, Floats, Words
from ..kernels.random import seed_key, streams, uniform
from .kernel import step

_MOST_SPANS = 2_000_000
# The columns of a span of time, after the six rates.
_DURATION, _GROWTH_ON, _GROWTH_OFF = range(6, 9)

# The steps of a lineage in one call of the kernel, which are few enough for a prompt Ctrl-C.
_STEPS_OF_A_CALL = 100_000


@helper
def grow(spans: Floats, cells: Counts, spare: Counts, weights: Floats, words: Words, results: Floats) -> bool:
    """``cells`` holds each one's state and count. ``results`` gets each span's growth and fraction on.

    ``words`` are those of the random stream. Returns whether every count stayed within the limit.
    """
    stream = (words[0], words[1], words[2], words[3])
    size = weights.size
    for k in range(spans.shape[0]):
        span = spans[k]
        fastest = max(span[_GROWTH_ON], span[_GROWTH_OFF])
        total = total_on = 0.0
        for i in range(size):
            left = span[_DURATION]
            lag = 0.0
            flipped = True
            while flipped and left > 0:
                stream, wait, flipped, cells[i, 1] = step(stream, span, cells[i, 0] > 0, cells[i, 1], left)
                if cells[i, 1] < 0:
                    return False
                growth = span[_GROWTH_ON] if cells[i, 0] else span[_GROWTH_OFF]
                lag += wait * (fastest - growth)
                left -= wait
                cells[i, 0] ^= flipped
            weights[i] = math.exp(-lag)
            total += weights[i]
            total_on += weights[i] * cells[i, 0]
            spare[i, 0] = cells[i, 0]
            spare[i, 1] = cells[i, 1]
        results[k, 0] = fastest * span[_DURATION] + math.log(total / size)
        results[k, 1] = total_on / total

        # Systematic resampling: the parents are at even steps along the summed weights.
        stream, offset = uniform(stream)
        parent = 0
        reached = weights[0]
        for i in range(size):
            while reached < (i + offset) * total / size and parent < size - 1:
                parent += 1
                reached += weights[parent]
            cells[i, 0] = spare[parent, 0]
            cells[i, 1] = spare[parent, 1]
    words[0], words[1], words[2], words[3] = stream
    return True


def _spans(rates: dict[str, float], phases: list[ModelPhase], times: Floats) -> tuple[Floats, Counts]:
    """The spans between resamplings, and how many of them come before each of the times."""
    rows = []
    before = []
    now = 0.0
    index = 0
    ends = phases[0].duration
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
    rates: dict[str, float],
    phases: object,
    times: object,
    *,
    cells: int,
    seed: int,
    state: str = "off",
    n: int = 0,
) -> pd.DataFrame:
    """The ``log_size`` and ``fraction_on`` at each ``time`` of a population of identical founders."""
    grid = checked_times(times)
    size = whole("cells", cells, 1, 10**7)
    checked_rates = {name: finite(name, rates[name]) for name in RATE_NAMES}
    spans, before = _spans(checked_rates, checked_phases(phases), grid)
    on = int(state_name(state) == "on")
    lineages = np.tile(np.array([on, whole("n", n)], np.int64), (size, 1))
    words = streams(seed_key(whole("seed", seed, 0, math.inf)), [0], np.zeros(1))[0]
    results = np.empty((1 + len(spans), 2))
    results[0] = 0.0, on
    spare = lineages.copy()
    weights = np.empty(size)
    advance = kernel_from_helper(grow, spans, lineages, spare, weights, words, results)
    chunk = 1 + _STEPS_OF_A_CALL // size
    for first in range(0, len(spans), chunk):
        if not advance(spans[first : first + chunk], lineages, spare, weights, words, results[1 + first :]):
            raise FimModelError("R1 has passed the limit of the simulator")
    return pd.DataFrame(
        {"time": grid, "fraction_on": results[before, 1], "log_size": results[:, 0].cumsum()[before]}
    )
