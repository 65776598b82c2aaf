"""Carrying a population through one phase, in adaptive steps whose cost is linear in the counts.

The larger growth rate is taken out as a factor, which leaves a loss from the other state and keeps the
pivots free of subtraction. Forward, the values are numbers of cells, and backward, the descendants that a
cell will leave.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._errors import AnalyticError
from ..._rates import Floats
from ..steps.adaptive_steps import NEGLIGIBLE, TOLERANCE, adaptive_steps
from ..steps.pade import pade_step
from .phases import Phase

# The share of the largest value below which a cell's descendants need no relative accuracy.
_FLOOR = 1e-4
# The logarithm of a gain that cannot bring back a negligible state.
_SAFE_GAIN = 400.0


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
        self._index, self._forward, self._tolerance = index, forward, tolerance
        self._top = max(phase.growth_on, phase.growth_off)
        self._unit = unit = max(*phase.rates, phase.selection) or 1.0
        self._rates = tuple(rate / unit for rate in phase.rates)
        self._losses = ((self._top - phase.growth_on) / unit, (self._top - phase.growth_off) / unit)
        others = [other for other in phases if other is not phase]
        self._gains = [
            sum(
                lead * other.duration
                for other in others
                if (lead := sign * (other.growth_on - other.growth_off)) > 0
            )
            for sign in (1, -1)
        ]

    def through(self, values: Floats, t: float, first_step: float | None = None) -> PhaseEnd:
        """``values`` must be scaled as a passage leaves them."""
        if first_step is None:
            first_step = 1 / self._unit if self._forward else min(t, 1 / (self.phase.selection or 1e-300))
        result, log_scale, h, steps = adaptive_steps(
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
        return PhaseEnd(result, log_scale + self._top * t, h / self._unit, steps)

    def replay(self, values: Floats, passage: PhaseEnd) -> tuple[Floats, float]:
        """Take the steps of that passage, which makes a map that is linear in values of any sign."""
        log_scale = self._top * self.phase.duration
        for step in passage.steps:
            values = pade_step(self._rates, self._losses, values, step, self._forward)
            size = float(np.abs(values).max()) or 1.0
            values, log_scale = values / size, log_scale + math.log(size)
        return values, log_scale

    def was_cut_short(self, passage: PhaseEnd) -> bool:
        return sum(passage.steps) < (1 - 1e-9) * self.phase.duration * self._unit
