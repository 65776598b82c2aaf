"""Carrying a population through one phase, in Pade steps whose cost is linear in the counts.

The larger growth rate is taken out as a factor, which leaves a loss from the other state and keeps the
pivots free of subtraction. Values are rescaled after every step, and the logarithm of the scale is kept.

Forward, the values are numbers of cells. Backward, they are the descendants that a cell will leave: that is
smooth in the count, and takes far fewer steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._compile import compiled
from .._rates import Floats
from .._stiff import pade_step
from .phases import Phase

_MOST_STEPS = 200_000
# A state with a smaller share than this is lost. It could come back only by gaining about e^500.
_NEGLIGIBLE = 1e-230
_SAFE_GAIN = 400.0


@compiled
def _gap(one: Floats, other: Floats, forward: bool) -> float:
    """A relative difference, with each state on its own scale, since selection can favour a rare one."""
    worst = moved = molecules = 0.0
    for state in range(2):
        total = apart = largest = 0.0
        for n in range(one.shape[1]):
            size, difference = abs(other[state, n]), abs(one[state, n] - other[state, n])
            total, apart, largest = total + size, apart + difference, max(largest, size)
            moved, molecules = moved + n * difference, molecules + n * size
        if forward:
            worst = max(worst, apart / (total + _NEGLIGIBLE))
        else:
            for n in range(one.shape[1]):
                scale = abs(other[state, n]) + 1e-4 * largest + _NEGLIGIBLE
                worst = max(worst, abs(one[state, n] - other[state, n]) / scale)
        if math.isnan(apart):
            return math.inf
    return max(worst, moved / (molecules + 1e-30)) if forward else worst


@compiled
def _rescale(values: Floats, forward: bool) -> float:
    """To a total of 1, or backward to a mean of 1. Returns the logarithm of the factor taken out."""
    on, off = values[0].sum(), values[1].sum()
    total = (on + off) / (1 if forward else values.size)
    keep = (on > _NEGLIGIBLE * off, off > _NEGLIGIBLE * on)
    for state in range(2):
        for n in range(values.shape[1]):
            value = values[state, n] / total
            # Subnormal numbers are slow on many processors.
            values[state, n] = value if keep[state] and abs(value) > 1e-290 else 0.0
    return math.log(total)


@compiled
def _march(
    rates: tuple[float, ...],
    losses: tuple[float, float],
    values: Floats,
    t: float,
    h: float,
    forward: bool,
    tolerance: float,
) -> tuple[Floats, float, float, list[float]]:
    """The values, the logarithm of their scale (NaN on failure), the next step, and the steps taken."""
    now = log_scale = 0.0
    steps: list[float] = []
    for _ in range(_MOST_STEPS):
        if now >= t:
            return values, log_scale, h, steps
        step = min(h, t - now)
        rough = pade_step(rates, losses, values, step, forward)
        fine = pade_step(
            rates, losses, pade_step(rates, losses, values, step / 2, forward), step / 2, forward
        )
        error = _gap(rough, fine, forward) / tolerance
        if error <= 1:
            change = _rescale(fine, forward)
            now = t if step == t - now else now + step
            log_scale += change
            steps.append(step)
            if change < -0.1 and _gap(values, fine, forward) < 1e-13:
                # Only the scale is still changing, and that alone keeps the steps short.
                return fine, log_scale + change * (t - now) / step, h, steps
            values = fine
        if error > 1 or step == h:
            h = step * min(4.0, max(0.1, 0.8 * (error + 1e-30) ** (-1 / 12)))
    return values, math.nan, h, steps


@dataclass(frozen=True, eq=False)
class Passage:
    """``values`` times ``exp(log_scale)`` is the result, and ``steps`` are the lengths of the steps to it."""

    values: Floats
    log_scale: float
    next_step: float
    steps: list[float]


class Stage:
    """One phase of an environment, in units of its fastest rate, which keep determinants from overflowing."""

    def __init__(self, phases: list[Phase], index: int, forward: bool, tolerance: float = 2e-10) -> None:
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

    def through(self, values: Floats, t: float, first_step: float | None = None) -> Passage:
        """``values`` must be scaled as a passage leaves them."""
        if first_step is None:
            first_step = 1 / self._unit if self._forward else min(t, 1 / (self.phase.selection or 1e-300))
        result, log_scale, h, steps = _march(
            self._rates,
            self._losses,
            values,
            t * self._unit,
            first_step * self._unit,
            self._forward,
            self._tolerance,
        )
        if math.isnan(log_scale):
            raise ValueError(
                f"phase {self._index + 1}: its rates and duration are too far apart for double precision"
            )
        for state, name in enumerate(("on", "off")):
            if self._gains[state] > _SAFE_GAIN and values[state].any() and not result[state].any():
                raise ValueError(
                    f"phase {self._index + 1}: {name} cells fall below {_NEGLIGIBLE:g} of the population, "
                    "yet other phases could bring them back. That is beyond double precision"
                )
        return Passage(result, log_scale + self._top * t, h / self._unit, steps)

    def replay(self, values: Floats, passage: Passage) -> tuple[Floats, float]:
        """Take the steps of that passage, which makes a map that is linear in values of any sign."""
        log_scale = self._top * self.phase.duration
        for step in passage.steps:
            values = pade_step(self._rates, self._losses, values, step, self._forward)
            size = float(np.abs(values).max()) or 1.0
            values, log_scale = values / size, log_scale + math.log(size)
        return values, log_scale

    def was_cut_short(self, passage: Passage) -> bool:
        return sum(passage.steps) < (1 - 1e-9) * self.phase.duration * self._unit
