"""Tests of one draw among several that should all have the same law.

Whichever values a group holds, the first is equally likely to be any of them. So its distance from the
group's mean has mean zero, and exactly the group's variance, however strange the law.
"""

from dataclasses import dataclass

import numpy as np

from .comparisons import Floats
from .martingales import Sums, robust_variance

# Directions in which the features vary less than this, relative to their own variances, are left out.
_DEGENERATE = 1e-7


def first_among(values: Floats) -> Sums:
    """A sum for each feature, from ``values`` by draw, feature and group."""
    centred = values - values.mean(axis=0)
    return Sums(centred[0].sum(axis=1), (centred[0] ** 2).sum(axis=1), (centred**2).mean(axis=0).sum(axis=1))


def _inverse(matrix: Floats, degenerate: float) -> tuple[Floats, int]:
    """The pseudo-inverse of a covariance, and its rank."""
    spread = np.sqrt(np.diag(matrix).clip(1e-12))
    values, vectors = np.linalg.eigh(matrix / np.outer(spread, spread))
    kept = vectors[:, values > degenerate] / spread[:, None]
    return kept / values[values > degenerate] @ kept.T, kept.shape[1]


@dataclass(frozen=True, eq=False)
class Scores:
    """For each parameter, a sum whose mean is its ``information`` times the relative error in it."""

    total: Floats
    covariance: Floats
    information: Floats

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(
            self.total + other.total, self.covariance + other.covariance, self.information + other.information
        )

    def misfits(self) -> tuple[Floats, int]:
        """The chi-squared that is left if each parameter alone is fitted, and its degrees of freedom."""
        inverse, rank = _inverse(self.covariance, 1e-3)
        own = self.total**2 / np.diag(self.covariance).clip(1e-12)
        return (self.total @ inverse @ self.total - own).clip(0), max(0, rank - 1)


class FeatureSums:
    """Finds the combination of features that best shows an error in each parameter.

    A feature's response to a parameter is its covariance with that parameter's score, in the draws that we
    made ourselves. The information is the product of the responses in two halves of those, so that chance in
    them does not pass for sensitivity.
    """

    def __init__(self, features: int, parameters: int) -> None:
        self._total = np.zeros(features)
        self._observed, self._predicted = np.zeros((2, features, features))
        self._responses = np.zeros((2, features, parameters))

    def add(self, values: Floats, scores: Floats) -> None:
        """``values`` are by draw, feature and group. All the draws but the first have ``scores``."""
        draws, centred = len(values), values - values.mean(axis=0)
        self._total += centred[0].sum(axis=1)
        for draw, own in enumerate(centred):
            squares = own @ own.T
            self._predicted += squares / draws
            if draw:
                self._responses[draw % 2] += own @ scores[draw - 1].T * 2 / (draws - 1)
            else:
                self._observed += squares

    def scores(self) -> Scores:
        first, second = self._responses
        inverse, _ = _inverse(self._predicted, _DEGENERATE)
        weights = inverse @ (first + second) / 2
        information = np.einsum("fp,fp->p", first, inverse @ second).clip(0)
        # Weights that are partly chance are shrunk, so that the sum's variance is its information.
        variances = np.einsum("fp,fp->p", weights, self._predicted @ weights)
        shrinking = information / np.maximum(variances, 1e-300)
        weights = weights * shrinking
        covariance = weights.T @ robust_variance(self._observed, self._predicted) @ weights
        return Scores(self._total @ weights, covariance, information * shrinking)
