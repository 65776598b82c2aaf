"""Tests of sums whose terms each have mean zero, given everything before them.

A term may be a rare, large jump, and then the sum is far from normal. So it is divided by the root of
``(observed + 2 predicted) / 3``, from its terms' squares and their predicted variances. Because
``exp(x - x^2/6) <= 1 + x + x^2/3`` for every ``x``, the Gaussian tail bound then holds for any martingale. In
large samples this is the ordinary z.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._arrays import Floats
from .comparisons import Z95, Discrepancy, z_needed

# Combinations of scores that vary less than this, relative to the scores themselves, are left out.
_DEGENERATE = 1e-3
# A sum whose terms' squares and variances come to less than this has nothing random in it.
_LEAST_RANDOM = 0.1


def robust_variance(observed: Floats, predicted: Floats) -> Floats:
    return (observed + 2 * predicted) / 3


@dataclass(eq=False)
class Sums:
    """An array of such sums, whose terms are of order 1 when they are not 0."""

    total: Floats
    observed: Floats
    predicted: Floats

    @classmethod
    def zeros(cls, *shape: int) -> "Sums":
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape))

    @classmethod
    def joined(cls, parts: list["Sums"]) -> "Sums":
        return cls(
            np.concatenate([part.total for part in parts]),
            np.concatenate([part.observed for part in parts]),
            np.concatenate([part.predicted for part in parts]),
        )

    @classmethod
    def of(cls, terms: Floats, variances: Floats) -> "Sums":
        """Over their last axis."""
        return cls(terms.sum(axis=-1), (terms**2).sum(axis=-1), variances.sum(axis=-1))

    def as_row(self) -> "Sums":
        return Sums(self.total.reshape(1, -1), self.observed.reshape(1, -1), self.predicted.reshape(1, -1))

    def add(self, other: "Sums") -> None:
        """Add to the first entries of the last axis."""
        size = other.total.shape[-1]
        self.total[..., :size] += other.total
        self.observed[..., :size] += other.observed
        self.predicted[..., :size] += other.predicted

    def __getitem__(self, index: Any) -> "Sums":
        return Sums(self.total[index], self.observed[index], self.predicted[index])

    @property
    def z(self) -> Floats:
        # The 1 keeps rounding errors from seeming significant where nothing is random.
        return self.total / np.sqrt(robust_variance(self.observed, self.predicted) + 1)


@dataclass(frozen=True, eq=False)
class Scores:
    """For each parameter, a sum whose mean is about its predicted variance times the relative error in it.

    ``observed`` and ``predicted`` are the sums of the products of their terms.
    """

    total: Floats
    observed: Floats
    predicted: Floats

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(
            self.total + other.total, self.observed + other.observed, self.predicted + other.predicted
        )

    @property
    def covariance(self) -> Floats:
        return robust_variance(self.observed, self.predicted)

    def with_clock(self) -> "Scores":
        """With one more parameter, which multiplies all the others."""
        rows = np.vstack([np.eye(self.total.size), np.ones(self.total.size)])
        return Scores(rows @ self.total, rows @ self.observed @ rows.T, rows @ self.predicted @ rows.T)

    def misfit(self, fitted: int | None) -> tuple[float, int]:
        """The chi-squared that is left once one parameter is ``fitted``, and its degrees of freedom."""
        spread = np.sqrt(np.maximum(np.diag(self.covariance), 1e-12))
        variances, axes = np.linalg.eigh(self.covariance / np.outer(spread, spread))
        kept = variances > _DEGENERATE
        whiten = (axes[:, kept] / np.sqrt(variances[kept])).T / spread
        z = whiten @ self.total
        if fitted is not None:
            direction = whiten @ self.predicted[fitted]
            if direction.any():
                return float(z @ z - (z @ direction) ** 2 / (direction @ direction)), z.size - 1
        return float(z @ z), z.size


@dataclass(frozen=True)
class Largest:
    """The sum that is described, by its place in the table."""

    comparison: Discrepancy
    row: int
    column: int


def largest(sums: Sums, samples: int, alpha: float) -> Largest:
    """Bonferroni's test of a table of sums. The effect is the mean term, in standard deviations.

    If they disagree, it describes the sum furthest from 0. Otherwise it describes the limit of what was
    shown: the most sensitive column of the least sensitive row in which anything is random.
    """
    z = np.abs(sums.z)
    is_random = sums.predicted + sums.observed > _LEAST_RANDOM
    if not is_random.any():
        return Largest(Discrepancy(samples), 0, 0)
    tests = int(is_random.sum())
    p_value = min(1.0, tests * 2 * float(special.ndtr(-z.max())))
    if p_value < alpha:
        row, column = map(int, np.unravel_index(np.argmax(z), z.shape))
    else:
        row = int(np.argmin(np.where(is_random.any(axis=1), sums.predicted.max(axis=1), np.inf)))
        column = int(np.argmax(sums.predicted[row]))

    size = sums.predicted[row, column] + 1
    effect = sums.total[row, column] / size
    margin = Z95 * math.sqrt(max(size, sums.observed[row, column])) / size
    detectable = z_needed(alpha / tests) / math.sqrt(size)
    comparison = Discrepancy(
        samples=samples,
        effect=effect,
        low=effect - margin,
        high=effect + margin,
        detectable=detectable,
        p_value=p_value,
    )
    return Largest(comparison, row, column)
