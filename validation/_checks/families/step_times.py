"""Whether the steps are right at every output time, and not just on average."""

import math
from collections.abc import Iterator

import numpy as np

from ..._experiments import RESIDUALS, StepResiduals, Steps
from ..._statistics import Comparison, Sums, largest
from ..family import FEWEST_STEPS, Case, Family, Finding

# A longer trajectory is judged in this many stretches.
_MOST_TIMES = 50


class StepTimes(Family):
    checks = ("step_times",)
    place = 54

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._sums: dict[str, Sums] = {}
        self._places: list[str] = []
        self._steps = 0

    def _begin(self, steps: Steps, stretch: int) -> None:
        firsts = range(0, steps.longest - stretch + 1, stretch)
        self._sums[steps.series] = Sums.zeros(len(firsts), len(RESIDUALS))
        for first in firsts:
            place = f"output step {first + 1}" if steps.times is None else f"t = {steps.times[first]:.6g}"
            self._places.append(f"at {place}" if stretch == 1 else f"from {place}")

    def observe_steps(self, residuals: StepResiduals) -> None:
        steps = residuals.steps
        trajectories = int(steps.trajectory[-1]) + 1
        # Few trajectories made elsewhere are pooled over more steps. Our own experiments are never that long.
        stretch = 1
        if steps.longest > _MOST_TIMES:
            stretch = min(steps.longest, max(math.ceil(steps.longest / _MOST_TIMES), 1000 // trajectories))
        if steps.series not in self._sums:
            self._begin(steps, stretch)
        sums = self._sums[steps.series]
        size = len(sums.total)
        time = np.minimum(steps.index // stretch, size - 1)
        for column, (residual, variance) in enumerate(
            zip(residuals.values, residuals.variances, strict=True)
        ):
            sums.total[:, column] += np.bincount(time, residual, size)
            sums.observed[:, column] += np.bincount(time, residual**2, size)
            sums.predicted[:, column] += np.bincount(time, variance, size)
        self._steps += len(steps)

    def findings(self) -> Iterator[Finding]:
        if not self._steps:
            yield Finding("step_times", Comparison(0))
            return
        worst = largest(Sums.joined(list(self._sums.values())), self._steps, self.case.alpha)
        fault = f"worst in the {RESIDUALS[worst.column]} {self._places[worst.row]}"
        yield Finding("step_times", worst.comparison, fault=fault, fewest=FEWEST_STEPS)
