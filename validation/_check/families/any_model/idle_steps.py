"""The share of steps in which nothing happens, which is a sharp test of how a solver records its output."""

from collections.abc import Iterator

import numpy as np

from ...experiments import IDLE, DrawnResiduals
from ...statistics import Sums, largest
from ..family import FEWEST_STEPS, Finding
from .case import ModelCase, ModelFamily


class IdleSteps(ModelFamily):
    checks = ("idle_steps",)
    place = 55

    def __init__(self, case: ModelCase) -> None:
        super().__init__(case)
        # By series: the sums, and the idle steps seen and expected, and all the steps.
        self._sums: dict[str, Sums] = {}
        self._counts: dict[str, np.ndarray] = {}

    def observe_steps(self, residuals: DrawnResiduals) -> None:
        if residuals.are_fresh:
            row, series = [residuals.names.index(IDLE)], residuals.steps.series
            self._sums.setdefault(series, Sums.zeros(1)).add(
                Sums.of(residuals.values[row], residuals.variances[row])
            )
            self._counts[series] = self._counts.get(series, 0) + np.append(residuals.idle, residuals.judged)

    def findings(self) -> Iterator[Finding]:
        counts = np.array(list(self._counts.values())).reshape(-1, 3)
        worst = largest(
            Sums.joined([Sums.zeros(0), *self._sums.values()]).as_row(),
            int(counts[:, 2].sum()),
            self.case.alpha,
        )
        if not np.isnan(worst.comparison.p_value):  # otherwise no step is ever idle, or every step is
            seen, expected = counts[worst.column, :2] / counts[worst.column, 2]
            fault = f"nothing changes in {seen:.1%} of its steps, and that should be {expected:.1%}"
            comparison = worst.comparison._replace(observed=seen, expected=expected)
            yield Finding("idle_steps", comparison, fault=fault, fewest=FEWEST_STEPS)
