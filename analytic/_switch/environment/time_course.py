"""The population at given times, in one pass."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import AnalyticError
from ..._rates import Floats
from .phases import Phase, highest_mean, last_count
from .propagator import PhasePropagator

if TYPE_CHECKING:
    import pandas as pd

_MOST_PASSAGES = 2_000_000
_CONVERGED = 1e-11


class _Population:
    def __init__(self, phases: list[Phase], start: Floats) -> None:
        self.values, self.log_size = start, 0.0
        self._phases = phases
        self._propagators = [PhasePropagator(phases, index, forward=True) for index in range(len(phases))]
        self._ends = np.cumsum([phase.duration for phase in phases])
        self._cycle, self._index, self._time = 0, 0, 0.0
        self._step: float | None = None
        self._passages = 0
        # The values and size at the start of this cycle, and how far the last cycle moved those values.
        self._before, self._moved = (start, 0.0), math.nan

    def _advance(self, time: float) -> None:
        """To that time within the cycle, which is in the current phase."""
        if time > self._time:
            phase, span = self._phases[self._index], time - self._time
            passage = self._propagators[self._index].through(self.values, span, self._step)
            self.values, self._step, self._time = passage.values, passage.next_step, time
            self.log_size += passage.log_scale if phase.selection else phase.growth_on * span

    def _end_cycle(self, wanted: int) -> None:
        """Once every cycle is like the last, those before cycle ``wanted`` only add to the size."""
        values, log_size = self._before
        shares = self.values.sum(axis=1) + 1e-300
        moved = float((np.abs(self.values - values).sum(axis=1) / shares).max())
        # The changes still to come add up as a geometric series.
        has_converged = moved < 2e-15 or (
            moved < _CONVERGED and moved < _CONVERGED * (1 - moved / self._moved)
        )
        self._cycle, self._index, self._time = self._cycle + 1, 0, 0.0
        if has_converged:
            self.log_size += (wanted - self._cycle) * (self.log_size - log_size)
            self._cycle = wanted
        self._before, self._moved = (self.values, self.log_size), moved or math.nan

    def go_to(self, time: float) -> None:
        period = float(self._ends[-1])
        cycle, within = (0.0, time) if period == math.inf else divmod(time, period)
        while self._cycle < cycle or within > self._ends[self._index]:
            self._advance(float(self._ends[self._index]))
            self._index, self._step = self._index + 1, None
            self._passages += 1
            if self._passages > _MOST_PASSAGES:
                raise AnalyticError(
                    f"the population has not settled after {_MOST_PASSAGES:,} phases: ask for earlier times"
                )
            if self._index == len(self._propagators):
                self._end_cycle(int(cycle))
        self._advance(within)


def time_course(phases: list[Phase], start: Floats, times: Floats) -> "pd.DataFrame":
    import pandas as pd

    last = last_count(highest_mean(phases, float(times.max(initial=0))), start.shape[1] - 1)
    population = _Population(phases, np.pad(start, ((0, 0), (0, last + 1 - start.shape[1]))))
    n = np.arange(last + 1)
    rows = np.empty((times.size, 4))
    for place in np.argsort(times):
        population.go_to(float(times[place]))
        p = population.values.sum(axis=0)
        mean = max(0.0, n @ p)
        fraction_on = min(1.0, population.values[0].sum())
        rows[place] = fraction_on, mean, max(0.0, (n - mean) ** 2 @ p), population.log_size
    return pd.DataFrame(
        {"time": times, **dict(zip(("fraction_on", "mean", "variance", "log_size"), rows.T, strict=True))}
    )
