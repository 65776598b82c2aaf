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
from dataclasses import dataclass

import numpy as np

from analytic._internal import Integers, Rates, means_after, stepped

from ..statistics import Floats, Scores
from .exact import LARGEST_CHECKED_COUNT, highest_count
from .step_law import powers
from .switch_steps import SwitchResiduals, capped

_NUDGE = 1e-4
# Added to each variance, relative to the mean square, so that no combination leans on rounding errors.
_RIDGE = 1e-8


def scaled(rates: Rates, factors: Mapping[str, float]) -> Rates:
    return rates._replace(**{name: getattr(rates, name) * factor for name, factor in factors.items()})


class PowerSums:
    """For steps of one length: sums of the powers of the count at the end, by start and state at the end."""

    def __init__(self, length: float, top: int, ends: Integers) -> None:
        """``ends`` are some of the steps' ends, which set only the scale of the powers."""
        self.length = length
        # Above a thousand molecules, a step is too narrow for higher powers to stand clear of rounding.
        self.degree = 4 if top <= 1000 else 2
        self.top = min(4 * top, 2 * LARGEST_CHECKED_COUNT + top // 10)
        self.scale = max(4.0, float(np.quantile(capped(ends, self.top) >> 1, 0.999)))
        self.sums = np.zeros((2 * self.degree + 1, 4 * (self.top + 1)))

    def add(self, start: Integers, end: Integers) -> None:
        end = capped(end, self.top)
        cells = 2 * capped(start, self.top) + (end & 1)
        x, power = (end >> 1) / self.scale - 0.5, np.ones(end.size)
        for row in self.sums:
            np.add.at(row, cells, power)
            power *= x


def _products(sums: Floats, degree: int) -> Floats:
    """From powers up to ``2 degree`` by start and state, the matrix of products of those up to ``degree``."""
    size = degree + 1
    exponents = np.add.outer(np.arange(size), np.arange(size))
    matrix = np.zeros((len(sums), 2 * size, 2 * size))
    matrix[:, :size, :size], matrix[:, size:, size:] = sums[:, 0, exponents], sums[:, 1, exponents]
    return matrix


@dataclass(frozen=True, eq=False)
class _Moments:
    """By start."""

    mean: Floats
    covariance: Floats


class _Scorer:
    """The scores of one tally at ``rates``, for each that is not zero."""

    def __init__(self, tally: PowerSums, rates: Rates) -> None:
        self._tally = tally
        sums = tally.sums.T.reshape(-1, 2, 2 * tally.degree + 1)
        visits = sums[:, :, 0].sum(axis=1)
        self._starts = np.flatnonzero(visits)
        self._visits, self._sums = visits[self._starts], sums[self._starts]
        self._last = int(self._starts[-1]) // 2

        found = means_after(rates, self._functions(rates, 2 * tally.degree), tally.length, self._last)
        self._steps = found.steps
        self._moments = self._moments_of(found.values)
        functions = self._functions(rates, tally.degree)
        nudged = [scaled(rates, {name: 1 + _NUDGE}) for name, rate in rates._asdict().items() if rate]
        self._slopes = (
            np.stack([self._means(own, functions) - self._moments.mean for own in nudged], 2) / _NUDGE
        )

    def _functions(self, rates: Rates, degree: int) -> Floats:
        last = min(highest_count(rates, self._last, self._tally.length), 2 * self._tally.top)
        return powers(last + 1, self._tally.scale, degree)

    def _means(self, rates: Rates, functions: Floats) -> Floats:
        return self._at_starts(stepped(rates, functions, self._tally.length, self._steps, forward=False))

    def _at_starts(self, values: Floats) -> Floats:
        return values.reshape(2 * len(values), -1)[self._starts]

    def _lower_powers(self, sums: Floats) -> Floats:
        return sums[:, :, : self._tally.degree + 1].reshape(len(sums), -1)

    def _moments_of(self, values: Floats) -> _Moments:
        means = self._at_starts(values).reshape(self._sums.shape)
        mean, squares = self._lower_powers(means), _products(means, self._tally.degree)
        ridge = _RIDGE * np.eye(mean.shape[1]) * (1 + np.abs(squares))
        return _Moments(mean, squares - mean[:, :, None] * mean[:, None, :] + ridge)

    def score(self) -> Scores:
        moments, visits = self._moments, self._visits[:, None]
        weights = np.linalg.solve(moments.covariance, self._slopes)

        def weighted(matrices: Floats) -> Floats:
            return np.tensordot(weights, matrices @ weights, axes=([0, 1], [0, 1]))

        seen = np.einsum("sf,sfk->sk", self._lower_powers(self._sums), weights)
        expected = np.einsum("sf,sfk->sk", moments.mean, weights)
        cross = seen.T @ expected
        squares = weighted(_products(self._sums, self._tally.degree))
        return Scores(
            total=(seen - visits * expected).sum(axis=0),
            observed=squares - cross - cross.T + (visits * expected).T @ expected,
            predicted=weighted(visits[:, :, None] * moments.covariance),
        )

    def squared_error(self, rates: Rates) -> float:
        """Of the state and the count as other rates predict them, up to a constant."""
        means = self._means(rates, self._functions(rates, 1)).reshape(-1, 2, 2)
        predicted = np.column_stack([means[:, 0, 0], means[:, :, 1].sum(axis=1)])
        seen = np.column_stack([self._sums[:, 0, 0], self._sums[:, :, 1].sum(axis=1)])
        return float((self._visits[:, None] * predicted**2 - 2 * seen * predicted).sum())


class SwitchScores:
    """Is shown steps, and keeps only sums."""

    counts_firings = False

    def __init__(self, rates: Rates) -> None:
        self._rates, self.names, self.steps = (
            rates,
            [name for name, rate in rates._asdict().items() if rate],
            0,
        )
        self._sums: dict[tuple[str, float], PowerSums] = {}
        self.firings = np.full(len(self.names), np.nan)
        self._as_stated: list[_Scorer] = []

    def add(self, residuals: SwitchResiduals) -> None:
        steps = residuals.steps
        self.steps += len(steps)
        for length, chosen in steps.by_length.items():
            if (steps.series, length) not in self._sums:
                self._sums[steps.series, length] = PowerSums(length, steps.top, steps.end)
            self._sums[steps.series, length].add(steps.start[chosen], steps.end[chosen])

    def scores(self, factors: Mapping[str, float]) -> Scores:
        scorers = [_Scorer(sums, scaled(self._rates, factors)) for sums in self._sums.values()]
        self._as_stated = self._as_stated if factors else scorers
        first, *rest = (scorer.score() for scorer in scorers)
        return sum(rest, first).with_clock()

    def error(self, factors: Mapping[str, float]) -> float:
        """It is least near the true rates. The scores at the stated ones must have been asked for."""
        return sum(scorer.squared_error(scaled(self._rates, factors)) for scorer in self._as_stated)
