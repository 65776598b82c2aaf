"""Whether a step depends on those before it, which in a Markov process it cannot."""

from collections.abc import Iterator

import numpy as np

from ..._experiments import RESIDUALS, StepResiduals
from ..._statistics import Floats, Sums, largest
from ..family import FEWEST_STEPS, Case, Family, Finding

_LAGS = (1, 2, 3, 5, 8)
# A trajectory with a rate of its own shows in the sum of this many earlier steps.
_WINDOW = 40
_PAIRS = [f"the {now} and the earlier {past}" for past in RESIDUALS for now in RESIDUALS]


def _pasts(residuals: StepResiduals) -> Iterator[tuple[int, Floats]]:
    """The residuals at each lag before each step, and then their recent sum; 0 before a trajectory starts.

    Each comes after the number of the first step that it has a column for.
    """
    values, index = residuals.values, residuals.steps.index
    for lag in _LAGS:
        yield lag, values[:, :-lag] * (index[lag:] >= lag).astype(float)
    sums = np.cumsum(values, axis=1) - values
    terms = np.minimum(index, _WINDOW)
    yield 0, (sums - sums.take(np.arange(index.size) - terms, axis=1)) / np.sqrt(np.maximum(terms, 1))


class StepMemory(Family):
    checks = ("step_memory",)
    place = 56

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._sums = Sums.zeros(len(_LAGS) + 1, len(_PAIRS))
        self._steps = 0

    def observe_steps(self, residuals: StepResiduals) -> None:
        squares = residuals.values**2
        for row, (first, past) in enumerate(_pasts(residuals)):
            # For so few rows, dot products are quicker than a product of matrices.
            self._sums.total[row] += np.vecdot(past[:, None], residuals.values[:, first:]).ravel()
            past *= past
            self._sums.observed[row] += np.vecdot(past[:, None], squares[:, first:]).ravel()
            self._sums.predicted[row] += np.vecdot(past[:, None], residuals.variances[:, first:]).ravel()
        self._steps += int(np.count_nonzero(residuals.steps.index))

    def findings(self) -> Iterator[Finding]:
        worst = largest(self._sums, self._steps, self.case.alpha)
        when = f"{_LAGS[worst.row]} step(s) apart" if worst.row < len(_LAGS) else "over many steps"
        fault = f"worst between {_PAIRS[worst.column]}, {when}"
        yield Finding("step_memory", worst.comparison, fault=fault, fewest=FEWEST_STEPS)
