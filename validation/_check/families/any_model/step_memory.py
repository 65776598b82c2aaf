"""Whether a step depends on those before it, which in a Markov process it cannot."""

from collections.abc import Iterator

import numpy as np

from ...experiments import StepResiduals
from ...statistics import Discrepancy, Floats, Sums, largest
from ..case import Case
from ..family import FEWEST_STEPS, Family, Finding
from ..results import Reason, Reference

_LAGS = (1, 2, 3, 5, 8)
# A trajectory with a rate of its own shows in the sum of this many earlier steps.
_WINDOW = 40
# Of more kinds of residual than this, the first are taken.
_MOST_KINDS = 13


def _pasts(values: Floats, index: np.ndarray) -> Iterator[tuple[int, Floats]]:
    """The residuals at each lag before each step, and then their recent sum; 0 before a trajectory starts.

    Each comes after the number of the first step that it has a column for.
    """
    for lag in _LAGS:
        yield lag, values[:, :-lag] * (index[lag:] >= lag).astype(float)
    sums = np.cumsum(values, axis=1) - values
    terms = np.minimum(index, _WINDOW)
    yield 0, (sums - sums.take(np.arange(index.size) - terms, axis=1)) / np.sqrt(np.maximum(terms, 1))


def _products(past: Floats, now: Floats) -> Floats:
    """For very few rows, dot products are quicker than a product of matrices."""
    return (np.vecdot(past[:, None], now) if len(past) <= 3 else past @ now.T).ravel()


class StepMemory(Family):
    checks = ("step_memory",)
    place = 56

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._sums, self._pairs, self._steps = Sums.zeros(len(_LAGS) + 1, 0), list[str](), 0

    def observe_steps(self, residuals: StepResiduals) -> None:
        if not residuals.are_fresh or residuals.steps.longest < 2:
            return
        values, variances = residuals.values[:_MOST_KINDS], residuals.variances[:_MOST_KINDS]
        if not self._pairs:
            names = residuals.names[:_MOST_KINDS]
            self._pairs = [f"the {now} and the earlier {past}" for past in names for now in names]
            self._sums = Sums.zeros(len(_LAGS) + 1, len(self._pairs))
        squares = values**2
        for row, (first, past) in enumerate(_pasts(values, residuals.steps.index)):
            self._sums.total[row] += _products(past, values[:, first:])
            past *= past
            self._sums.observed[row] += _products(past, squares[:, first:])
            self._sums.predicted[row] += _products(past, variances[:, first:])
        self._steps += int(np.count_nonzero(residuals.steps.index))

    def findings(self) -> Iterator[Finding]:
        """There is no row if steps cannot be drawn again. Their order is then tested by ``step_times``."""
        if self._pairs:
            worst = largest(self._sums, self._steps, self.case.alpha)
            when = f"{_LAGS[worst.row]} step(s) apart" if worst.row < len(_LAGS) else "over many steps"
            fault = f"worst between {self._pairs[worst.column]}, {when}"
            yield Finding("step_memory", worst.comparison, fault=fault, fewest=FEWEST_STEPS)
        elif self.case.step_reference != Reference.SAMPLE:
            yield Finding("step_memory", Discrepancy(0), doubt=Reason.NO_STEPS)
