"""Which rate is wrong, and by how much, from the output steps of one solver at one rate set.

Let ``f`` list low powers of the count in each state. After a step from a given start, they have a mean ``m``,
a covariance ``V``, and slopes ``D = dm / d log k``. The combination that is most sensitive to each rate is

    D' V^-1 (f - m),

which is the score ``d log P / d log k``, as nearly as such powers can give it. It needs only the backward
equation, and of the data only the sums of those powers from each start.

Its sum over steps is a martingale, whose variance ``D' V^-1 D`` is the information. The sum over the
information estimates a small relative error. A large one is found by repeating that at the estimate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from analytic._internal import Integers, Rates, means_after, stepped

from .._experiments import LARGEST_CHECKED_COUNT, capped, highest_count, powers
from .._statistics import Floats, robust_variance
from .results import Evidence

# A wrong clock multiplies every rate.
CLOCK = "clock"
SUSPECTS = (*Rates._fields, CLOCK)

_NUDGE = 1e-4
# Added to each variance, relative to the mean square, so that no combination leans on rounding errors.
_RIDGE = 1e-8
_LARGEST_RATIO = 1e3
_MOST_STEPS = 6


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
class Score:
    """The six sums, with the observed and predicted sums of their terms' products."""

    total: Floats
    observed: Floats
    predicted: Floats

    def __add__(self, other: "Score") -> "Score":
        return Score(
            self.total + other.total, self.observed + other.observed, self.predicted + other.predicted
        )


@dataclass(frozen=True, eq=False)
class _Moments:
    """By start."""

    mean: Floats
    covariance: Floats


class _Scorer:
    """The scores of one tally at ``rates``, for changes in units of the ``stated`` rates."""

    def __init__(self, tally: PowerSums, rates: Rates, stated: Rates) -> None:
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
        self._slopes = np.zeros((*self._moments.mean.shape, len(rates)))
        for column, (name, unit) in enumerate(stated._asdict().items()):
            if unit:
                nudged = rates._replace(**{name: rates[column] + _NUDGE * unit})
                self._slopes[:, :, column] = (self._means(nudged, functions) - self._moments.mean) / _NUDGE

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

    def score(self) -> Score:
        moments, visits = self._moments, self._visits[:, None]
        weights = np.linalg.solve(moments.covariance, self._slopes)

        def weighted(matrices: Floats) -> Floats:
            return np.tensordot(weights, matrices @ weights, axes=([0, 1], [0, 1]))

        seen = np.einsum("sf,sfk->sk", self._lower_powers(self._sums), weights)
        expected = np.einsum("sf,sfk->sk", moments.mean, weights)
        cross = seen.T @ expected
        squares = weighted(_products(self._sums, self._tally.degree))
        return Score(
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


def _total(scorers: list[_Scorer]) -> Score:
    first, *rest = (scorer.score() for scorer in scorers)
    return sum(rest, first)


@dataclass(frozen=True)
class _Misfit:
    statistic: float
    df: int


def _misfit(score: Score, slope: Floats | None) -> _Misfit:
    """The chi-squared of all six scores, less what a further move along ``slope`` would remove."""
    covariance = robust_variance(score.observed, score.predicted)
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-12))
    variances, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    whiten = (axes[:, variances > 1e-4] / np.sqrt(variances[variances > 1e-4])).T / spread
    z = whiten @ score.total
    if slope is None or not (direction := whiten @ slope).any():
        return _Misfit(float(z @ z), z.size)
    return _Misfit(float(z @ z - (z @ direction) ** 2 / (direction @ direction)), z.size - 1)


@dataclass(frozen=True)
class _Line:
    """The score for one suspect."""

    total: float
    variance: float
    information: float

    @property
    def z(self) -> float:
        return abs(self.total) / math.sqrt(self.variance)

    @property
    def step(self) -> float:
        return self.total / self.information


# The scores if those were the rates, and a measure of error that is least near the true ones.
ScoreAt = Callable[[Rates], Score]
ErrorAt = Callable[[Rates], float]


class _Suspect:
    """One rate, or the clock, fitted alone."""

    def __init__(self, name: str, rates: Rates, score_at: ScoreAt, error_at: ErrorAt) -> None:
        self._name, self._rates, self._score_at, self._error_at = name, rates, score_at, error_at
        self._moved = np.array([name in (rate, CLOCK) for rate in Rates._fields], dtype=float)

    def _times(self, ratio: float) -> Rates:
        return Rates(*(np.where(self._moved, ratio, 1.0) * self._rates).tolist())

    def _along(self, score: Score) -> _Line:
        moved = self._moved
        variance = moved @ robust_variance(score.observed, score.predicted) @ moved
        return _Line(
            float(moved @ score.total), max(1e-300, float(variance)), float(moved @ score.predicted @ moved)
        )

    def _rough_ratio(self) -> float:
        """By the least error. Far from the truth, the scores' high powers can point the wrong way."""

        def error(log_ratio: float) -> float:
            return self._error_at(self._times(math.exp(log_ratio)))

        widest = math.log(_LARGEST_RATIO)
        places = np.linspace(-widest, widest, 7)
        best, gap = min(places, key=error), places[1] - places[0]
        bounds = max(-widest, best - gap), min(widest, best + gap)
        return math.exp(
            optimize.minimize_scalar(error, bounds=bounds, method="bounded", options={"xatol": 0.01}).x
        )

    def evidence(self, stated: Score) -> Evidence:
        first = self._along(stated)
        if first.information < 1e-9:
            return Evidence(self._name)
        found = Evidence(self._name, first.total, first.variance, first.information)

        # Fisher's scoring, for as long as a straight line would err by more than the noise.
        ratio, score, line = 1.0, stated, first
        for attempt in range(_MOST_STEPS):
            if line.z < 3 or line.z * abs(line.step) < 0.1 * ratio:
                break
            if attempt == 0 and line.z > 15 and abs(line.step) > 0.1:
                ratio = self._rough_ratio()
            else:
                ratio = float(np.clip(ratio + line.step, ratio / 20, min(4 * ratio + 0.1, _LARGEST_RATIO)))
            score = self._score_at(self._times(ratio))
            line = self._along(score)
            if line.information < 1e-9:
                break
        if line.information < 1e-9 or (line.z >= 3 and line.z * abs(line.step) >= 0.1 * ratio):
            misfit = _misfit(score, None)  # no value of this rate accounts for the score
            return replace(found, misfit=misfit.statistic, df=misfit.df)
        misfit = _misfit(score, score.predicted @ self._moved)
        variance = line.variance / line.information**2
        return replace(
            found, ratio=ratio + line.step, ratio_variance=variance, misfit=misfit.statistic, df=misfit.df
        )


def evidence_from(rates: Rates, stated: Score, score_at: ScoreAt, error_at: ErrorAt) -> list[Evidence]:
    """The evidence against the clock, and against each rate that is not 0."""
    names = [name for name in SUSPECTS if name == CLOCK or getattr(rates, name)]
    return [_Suspect(name, rates, score_at, error_at).evidence(stated) for name in names]


def weigh(sums: list[PowerSums], rates: Rates) -> list[Evidence]:
    scorers = [_Scorer(tally, rates, rates) for tally in sums]
    return evidence_from(
        rates,
        _total(scorers),
        lambda other: _total([_Scorer(tally, other, rates) for tally in sums]),
        lambda other: sum(scorer.squared_error(other) for scorer in scorers),
    )
