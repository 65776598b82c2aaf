"""Whether the steps are right at every output time, and not just on average.

This tests the joint law of neighbouring output times, which right distributions at each time do not ensure.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...experiments import StepResiduals
from ...statistics import Discrepancy, Sums, largest
from ..case import Case
from ..family import FEWEST_STEPS, Family, Finding
from ..results import Reason, Reference, ResidualPanel

# A longer trajectory is judged in this many stretches.
_MOST_TIMES = 50


@dataclass(frozen=True, eq=False)
class _Series:
    """``sums`` are by stretch of steps and kind of residual.

    Each stretch has its place in words and in time.
    """

    stretch: int
    sums: Sums
    names: tuple[str, ...]
    places: list[str]
    times: list[float]

    @classmethod
    def of(cls, residuals: StepResiduals) -> "_Series":
        # Few trajectories made elsewhere are pooled over more steps.
        steps, stretch = residuals.steps, 1
        if steps.longest > _MOST_TIMES:
            trajectories = int(steps.trajectory[-1]) + 1
            stretch = min(steps.longest, max(math.ceil(steps.longest / _MOST_TIMES), 1000 // trajectories))
        firsts = range(0, steps.longest - stretch + 1, stretch)
        times = [] if steps.times is None else steps.times[firsts].tolist()
        places = [f"t = {time:.6g}" for time in times] or [f"output step {first + 1}" for first in firsts]
        places = [f"{'at' if stretch == 1 else 'from'} {place}" for place in places]
        return cls(stretch, Sums.zeros(len(firsts), len(residuals.names)), residuals.names, places, times)


class StepTimes(Family):
    checks = ("step_times",)
    place = 54

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._series: dict[str, _Series] = {}
        self._steps = 0

    def observe_steps(self, residuals: StepResiduals) -> None:
        steps = residuals.steps
        if steps.series not in self._series:
            self._series[steps.series] = _Series.of(residuals)
        series = self._series[steps.series]
        sums, size = series.sums, len(series.places)
        time = np.minimum(steps.index // series.stretch, size - 1)
        for column, (residual, variance) in enumerate(
            zip(residuals.values, residuals.variances, strict=True)
        ):
            sums.total[:, column] += np.bincount(time, residual, size)
            sums.observed[:, column] += np.bincount(time, residual**2, size)
            sums.predicted[:, column] += np.bincount(time, variance, size)
        self._steps += len(steps)

    def findings(self) -> Iterator[Finding]:
        if not self._steps:
            yield Finding("step_times", Discrepancy(0), doubt=Reason.NO_STEPS)
            return
        width = max(len(series.names) for series in self._series.values())
        table = Sums.zeros(sum(len(series.places) for series in self._series.values()), width)
        rows = [(series, row) for series in self._series.values() for row in range(len(series.places))]
        for place, (series, row) in enumerate(rows):
            table[place].add(series.sums[row])
        worst = largest(table, self._steps, self.case.alpha)
        (series, row), panel = rows[worst.row], None
        name, is_by_time = series.names[worst.column], len(series.places) > 1
        if self.case.step_reference != Reference.EXACT and worst.comparison.p_value < self.case.alpha:
            # A sum over whole trajectories has no times, so the steps that it was made of are drawn.
            shown = series if is_by_time else next(iter(self._series.values()))
            z = shown.sums.z
            column = worst.column if is_by_time else int(np.abs(z).max(axis=0).argmax())
            panel = ResidualPanel("step_times", shown.names[column], shown.times, z[:, column].tolist())
        fault = f"worst in the {name} {series.places[row] if is_by_time else 'over the whole run'}"
        yield Finding("step_times", worst.comparison, fault=fault, fewest=FEWEST_STEPS, panel=panel)
