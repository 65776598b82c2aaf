"""Carrying a population through one phase, and through all of them to given times.

The steps are adaptive, and their cost is linear in the counts. The larger growth rate is taken out as a
factor, which leaves a loss from the other state and keeps the pivots free of subtraction. Forward, the values
are numbers of cells, and backward, the descendants that a cell will leave.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import AnalyticError
from ..._rates import Floats
from ..pade import NEGLIGIBLE, TOLERANCE, adaptive_steps, pade_step
from .phases import Phase, highest_mean, last_count

if TYPE_CHECKING:
    import pandas as pd

# The share of the largest value below which a cell's descendants need no relative accuracy.
_FLOOR = 1e-4
# The logarithm of a gain that cannot bring back a negligible state.
_SAFE_GAIN = 400.0
# A time course gives up if it has gone through this many phases and its cycles still differ.
_MOST_PASSAGES = 2_000_000
# Cycles count as alike once all the changes still to come add up to less than this.
_CONVERGED = 1e-11


@dataclass(frozen=True, eq=False)
class PhaseEnd:
    """``values`` times ``exp(log_scale)`` is the result, and ``steps`` are the lengths of the steps to it."""

    values: Floats
    log_scale: float
    next_step: float
    steps: list[float]


class PhasePropagator:
    """One phase of an environment, in units of its fastest rate, which keep determinants from overflowing."""

    def __init__(self, phases: list[Phase], index: int, forward: bool, tolerance: float = TOLERANCE) -> None:
        self.phase = phase = phases[index]
        self._index = index
        self._forward = forward
        self._tolerance = tolerance
        self._top = max(phase.growth_on, phase.growth_off)
        self._unit = unit = max(*phase.rates, phase.selection) or 1.0
        self._rates = tuple(rate / unit for rate in phase.rates)
        self._losses = ((self._top - phase.growth_on) / unit, (self._top - phase.growth_off) / unit)
        # The logarithm of the most that on cells, and off cells, can gain on the rest in the other phases.
        leads = [
            (other.growth_on - other.growth_off, other.duration) for other in phases if other is not phase
        ]
        self._gains = (
            sum(lead * duration for lead, duration in leads if lead > 0),
            sum(-lead * duration for lead, duration in leads if lead < 0),
        )

    def through(self, values: Floats, t: float, first_step: float | None = None) -> PhaseEnd:
        """``values`` must be scaled as they are in a ``PhaseEnd``."""
        if first_step is None:
            first_step = 1 / self._unit if self._forward else min(t, 1 / (self.phase.selection or 1e-300))
        result, log_scale, next_step, steps = adaptive_steps(
            self._rates,
            self._losses,
            values,
            t * self._unit,
            first_step * self._unit,
            self._forward,
            self._tolerance,
            _FLOOR,
        )
        if math.isnan(log_scale):
            raise AnalyticError(
                f"phase {self._index + 1}: its rates and duration are too far apart for double precision"
            )
        for state, name in enumerate(("on", "off")):
            if self._gains[state] > _SAFE_GAIN and values[state].any() and not result[state].any():
                raise AnalyticError(
                    f"phase {self._index + 1}: {name} cells fall below {NEGLIGIBLE:g} of the population, "
                    "yet other phases could bring them back. That is beyond double precision"
                )
        return PhaseEnd(result, log_scale + self._top * t, next_step / self._unit, steps)

    def replay(self, values: Floats, passage: PhaseEnd) -> tuple[Floats, float]:
        """Take the steps of that passage, which makes a map that is linear in values of any sign."""
        log_scale = self._top * self.phase.duration
        for step in passage.steps:
            values = pade_step(self._rates, self._losses, values, step, self._forward)
            size = float(np.abs(values).max()) or 1.0
            values = values / size
            log_scale += math.log(size)
        return values, log_scale

    def was_cut_short(self, passage: PhaseEnd) -> bool:
        return sum(passage.steps) < (1 - 1e-9) * self.phase.duration * self._unit


class _Population:
    """Its shares by state and count, and the logarithm of its size, as it moves forward in time."""

    def __init__(self, phases: list[Phase], start: Floats) -> None:
        self.values = start
        self.log_size = 0.0
        self._phases = phases
        self._propagators = [PhasePropagator(phases, index, forward=True) for index in range(len(phases))]
        self._ends = np.cumsum([phase.duration for phase in phases])
        # Where it is: in which cycle, in which phase, and at what time within the cycle.
        self._cycle = 0
        self._index = 0
        self._time = 0.0
        self._step: float | None = None
        self._passages = 0
        # The values and size at the start of this cycle, and how far the last cycle moved those values.
        self._before = (start, 0.0)
        self._moved = math.nan

    def _advance(self, time: float) -> None:
        """To that time within the cycle, which is in the current phase."""
        if time > self._time:
            phase = self._phases[self._index]
            span = time - self._time
            passage = self._propagators[self._index].through(self.values, span, self._step)
            self.values = passage.values
            self._step = passage.next_step
            self._time = time
            self.log_size += passage.log_scale if phase.selection else phase.growth_on * span

    def _end_cycle(self, wanted: int) -> None:
        """Once every cycle is like the last, those before cycle ``wanted`` only add to the size."""
        values, log_size = self._before
        shares = self.values.sum(axis=1) + 1e-300
        moved = float((np.abs(self.values - values).sum(axis=1) / shares).max())
        # The changes still to come add up as a geometric series, unless they are only rounding.
        is_rounding = moved < 2e-15
        has_converged = is_rounding or (moved < _CONVERGED and moved < _CONVERGED * (1 - moved / self._moved))
        self._cycle += 1
        self._index = 0
        self._time = 0.0
        if has_converged:
            self.log_size += (wanted - self._cycle) * (self.log_size - log_size)
            self._cycle = wanted
        self._before = (self.values, self.log_size)
        self._moved = moved or math.nan

    def go_to(self, time: float) -> None:
        period = float(self._ends[-1])
        cycle, within = (0.0, time) if period == math.inf else divmod(time, period)
        while self._cycle < cycle or within > self._ends[self._index]:
            self._advance(float(self._ends[self._index]))
            self._index += 1
            self._step = None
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
    padded = np.pad(start, ((0, 0), (0, last + 1 - start.shape[1])))
    population = _Population(phases, padded)
    n = np.arange(last + 1)
    rows = np.empty((times.size, 5))
    for place in np.argsort(times):
        population.go_to(float(times[place]))
        p = population.values.sum(axis=0)
        fraction_on = min(1.0, population.values[0].sum())
        mean = max(0.0, n @ p)
        variance = max(0.0, (n - mean) ** 2 @ p)
        rows[place] = times[place], fraction_on, mean, variance, population.log_size
    return pd.DataFrame(rows, columns=["time", "fraction_on", "mean", "variance", "log_size"])
