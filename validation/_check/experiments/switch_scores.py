"""The score of each of the switch's rates, from output steps.

Let ``f`` list low powers of the count in each state. After a step from a given start, they have a mean ``m``,
a covariance ``V``, and slopes ``D = dm / d log k``. The combination that is most sensitive to each rate is

    D' V^-1 (f - m),

which is the score ``d log P / d log k``, as nearly as such powers can give it. It needs only the backward
equation, and of the data only the sums of those powers from each start.

Its sum over steps is a martingale, whose variance ``D' V^-1 D`` is the information. The sum over the
information estimates a small relative error. A large one is found by repeating that at the estimate.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from analytic._internal import Rates, means_after, stepped

from ..._arrays import Floats, Integers
from ..statistics import Scores
from .batches import StepResiduals
from .plan import LARGEST_CHECKED_COUNT, highest_count
from .switch_models import scaled
from .switch_steps import CodedSteps, capped, powers

# The relative change in a rate from which its slopes are found.
_NUDGE = 1e-4
# Added to each variance, relative to the mean square, so that no combination leans on rounding errors.
_RIDGE = 1e-8
# Above this count, a step is too narrow for powers beyond the square to stand clear of rounding.
_MOST_FOR_FOURTH_POWERS = 1000


class PowerSums:
    """For steps of one length: sums of the powers of the count at the end.

    ``sums`` has a row for each power, and a column for each code at the start and state at the end. No
    trajectory should pass the count ``top``, but room is kept for a faulty solver that goes further.
    """

    def __init__(self, length: float, top: int, ends: Integers) -> None:
        """``ends`` are some of the steps' ends, which set only the scale of the powers."""
        self.length = length
        self.degree = 4 if top <= _MOST_FOR_FOURTH_POWERS else 2
        self.top = min(4 * top, 2 * LARGEST_CHECKED_COUNT + top // 10)
        end_counts = capped(ends, self.top) >> 1
        self.scale = max(4.0, float(np.quantile(end_counts, 0.999)))
        codes = 2 * (self.top + 1)
        self.sums = np.zeros((2 * self.degree + 1, 2 * codes))

    def add(self, start: Integers, end: Integers) -> None:
        end = capped(end, self.top)
        count = end >> 1
        is_off = end & 1
        columns = 2 * capped(start, self.top) + is_off
        centred = count / self.scale - 0.5
        power = np.ones(end.size)
        for row in self.sums:
            np.add.at(row, columns, power)
            power *= centred


def _products(sums: Floats, degree: int) -> Floats:
    """From powers up to ``2 degree`` by start and state, the matrix of products of those up to ``degree``."""
    size = degree + 1
    exponents = np.add.outer(np.arange(size), np.arange(size))
    matrix = np.zeros((len(sums), 2 * size, 2 * size))
    matrix[:, :size, :size] = sums[:, 0, exponents]
    matrix[:, size:, size:] = sums[:, 1, exponents]
    return matrix


class PowerScorer:
    """The scores of one tally at ``rates``, for each that is not zero. Its arrays are by start."""

    def __init__(self, tally: PowerSums, rates: Rates) -> None:
        self._tally = tally
        sums = tally.sums.T.reshape(-1, 2, 2 * tally.degree + 1)
        visits = sums[:, :, 0].sum(axis=1)
        self._starts = np.flatnonzero(visits)
        self._visits = visits[self._starts, None]
        self._sums = sums[self._starts]
        self._last = int(self._starts[-1]) // 2  # the highest count at a start

        solution = means_after(rates, self._functions(rates, 2 * tally.degree), tally.length, self._last)
        self._steps = solution.steps
        moments = self._at_starts(solution.values).reshape(self._sums.shape)
        self._mean = self._lower_powers(moments)
        squares = _products(moments, tally.degree)
        ridge = _RIDGE * np.eye(self._mean.shape[1]) * (1 + np.abs(squares))
        self._covariance = squares - self._mean[:, :, None] * self._mean[:, None, :] + ridge

        functions = self._functions(rates, tally.degree)
        nudged = [scaled(rates, {name: 1 + _NUDGE}) for name, rate in rates._asdict().items() if rate]
        changes = [self._means(other, functions) - self._mean for other in nudged]
        self._slopes = np.stack(changes, axis=2) / _NUDGE

    def _functions(self, rates: Rates, degree: int) -> Floats:
        last = min(highest_count(rates, self._last, self._tally.length), 2 * self._tally.top)
        return powers(last + 1, self._tally.scale, degree)

    def _means(self, rates: Rates, functions: Floats) -> Floats:
        return self._at_starts(stepped(rates, functions, self._tally.length, self._steps, forward=False))

    def _at_starts(self, values: Floats) -> Floats:
        return values.reshape(2 * len(values), -1)[self._starts]

    def _lower_powers(self, sums: Floats) -> Floats:
        return sums[:, :, : self._tally.degree + 1].reshape(len(sums), -1)

    def score(self) -> Scores:
        """The subscripts are ``s`` for the start, ``f`` for the power, and ``k`` for the rate."""
        weights = np.linalg.solve(self._covariance, self._slopes)

        def weighted(matrices: Floats) -> Floats:
            return np.tensordot(weights, matrices @ weights, axes=([0, 1], [0, 1]))

        seen = np.einsum("sf,sfk->sk", self._lower_powers(self._sums), weights)
        expected = np.einsum("sf,sfk->sk", self._mean, weights)
        cross = seen.T @ expected
        squares = weighted(_products(self._sums, self._tally.degree))
        return Scores(
            total=(seen - self._visits * expected).sum(axis=0),
            observed=squares - cross - cross.T + (self._visits * expected).T @ expected,
            predicted=weighted(self._visits[:, :, None] * self._covariance),
        )

    def squared_error(self, rates: Rates) -> float:
        """Of the state and the count as other rates predict them, up to a constant."""
        means = self._means(rates, self._functions(rates, 1)).reshape(-1, 2, 2)
        predicted = np.column_stack([means[:, 0, 0], means[:, :, 1].sum(axis=1)])
        seen = np.column_stack([self._sums[:, 0, 0], self._sums[:, :, 1].sum(axis=1)])
        return float((self._visits * predicted**2 - 2 * seen * predicted).sum())


class SwitchScores:
    """The score of each rate that ``names`` lists, and then of the clock. It keeps only sums of its steps."""

    counts_firings = False

    def __init__(self, rates: Rates) -> None:
        self.names = [name for name, rate in rates._asdict().items() if rate]
        self.steps = 0
        self.firings = np.full(len(self.names), np.nan)
        self._rates = rates
        # By series and length of step.
        self._sums: dict[tuple[str, float], PowerSums] = {}

    def add(self, residuals: StepResiduals) -> None:
        steps = residuals.steps
        assert isinstance(steps, CodedSteps)
        self.steps += len(steps)
        for length, chosen in steps.by_length.items():
            if (steps.series, length) not in self._sums:
                self._sums[steps.series, length] = PowerSums(length, steps.top, steps.end)
            self._sums[steps.series, length].add(steps.start[chosen], steps.end[chosen])

    @cached_property
    def _as_stated(self) -> list[PowerScorer]:
        """No steps may be added once this has been used."""
        return self._scorers(self._rates)

    def _scorers(self, rates: Rates) -> list[PowerScorer]:
        return [PowerScorer(sums, rates) for sums in self._sums.values()]

    def scores(self, factors: Mapping[str, float]) -> Scores:
        """If those rates were that many times the stated ones."""
        scorers = self._scorers(scaled(self._rates, factors)) if factors else self._as_stated
        first, *rest = (scorer.score() for scorer in scorers)
        return sum(rest, first).with_clock()

    def error(self, factors: Mapping[str, float]) -> float:
        """It is least near the true factors."""
        return sum(scorer.squared_error(scaled(self._rates, factors)) for scorer in self._as_stated)
