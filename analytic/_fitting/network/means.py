"""The mean of a formula of the counts, as a function of the parameters.

It is worked out as the likelihood of a row whose density in each state is the formula's value there. So the
states, the steps and the nodes of a mixture are made accurate enough by the same means as for any other row.
"""

import math
from dataclasses import replace

import numpy as np

from ..._errors import Unsolvable
from ..._inference import Values
from .cells import Effort
from .maximum_likelihood import Headroom
from .observation import WORTH
from .snapshots import Snapshots

# As a row of so many cells, its logarithm is that much more accurate than a log-likelihood.
_WEIGHT = 100.0
# For any plausible values, over what the best take.
_PREDICTING = Headroom(times=Effort(20, 100), least=Effort(5000, 0.5))


class PredictedMean:
    """The one observation of the ``blank`` cell is the formula. ``at_best`` is its best estimate."""

    def __init__(self, blank: Snapshots, best: Values, effort: Effort) -> None:
        formula = replace(blank.observations[0], noise=WORTH)
        blank = replace(blank, observations=[formula])
        values = blank.evaluator.evaluate(best, effort).readings(0, np.array([0])).arguments[0]
        # Its positive part is one row, and any negative part is another.
        self._signs = np.unique(np.sign(values[values != 0])) if values.any() else np.ones(1)
        rows = blank.taking(np.zeros(self._signs.size, np.int64), np.full(self._signs.size, _WEIGHT))
        self._cells = replace(rows, seen=self._signs[:, None])
        self.at_best = self._mean(best, effort)
        self._effort = _PREDICTING.over([self._cells], best, effort)

    def _mean(self, values: Values, effort: Effort) -> float:
        return float(self._signs @ np.exp(self._cells.evaluator.evaluate(values, effort).logs))

    def __call__(self, values: Values) -> float:
        """NaN if the model cannot be solved at those values."""
        self._cells.evaluator.forget_if_far_from(values)
        try:
            return self._mean(values, self._effort)
        except Unsolvable:
            return math.nan
