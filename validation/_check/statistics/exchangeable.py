"""Tests of one draw among several that should all have the same law.

Whichever values a group holds, the first is equally likely to be any of them. So its distance from the
group's mean has mean zero, and exactly the group's variance, however strange the law.
"""

import numpy as np

from ..._arrays import Floats
from .martingales import Scores, Sums

# Directions in which the features vary less than this, relative to their own variances, are left out.
_DEGENERATE = 1e-7


def first_among(values: Floats) -> Sums:
    """A sum for each feature, from ``values`` by draw, feature and group."""
    centred = values - values.mean(axis=0)
    return Sums(centred[0].sum(axis=1), (centred[0] ** 2).sum(axis=1), (centred**2).mean(axis=0).sum(axis=1))


def standing_in_group(values: Floats) -> tuple[Floats, Floats]:
    """The first draw in standard deviations from its group's mean; and 1 where the group varies, else 0."""
    centred = values - values.mean(axis=0)
    variance = (centred**2).mean(axis=0)
    return centred[0] / np.sqrt(variance + 1e-12), variance / (variance + 1e-12)


def _pseudo_inverse(covariance: Floats) -> Floats:
    spread = np.sqrt(np.diag(covariance).clip(1e-12))
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = vectors[:, values > _DEGENERATE] / spread[:, None]
    return kept / values[values > _DEGENERATE] @ kept.T


class FeatureSums:
    """Finds the combination of features that best shows an error in each parameter.

    A feature's response to a parameter is its covariance with that parameter's score, in the draws that we
    made ourselves. The information is the product of the responses in two halves of those, so that chance in
    them does not pass for sensitivity.
    """

    def __init__(self, features: int, parameters: int) -> None:
        self._total = np.zeros(features)
        self._observed = np.zeros((features, features))
        self._predicted = np.zeros((features, features))
        self._responses = np.zeros((2, features, parameters))

    def add(self, values: Floats, scores: Floats) -> None:
        """``values`` are by draw, feature and group. All the draws but the first have ``scores``."""
        draws = len(values)
        centred = values - values.mean(axis=0)
        self._total += centred[0].sum(axis=1)
        for draw, features in enumerate(centred):
            squares = features @ features.T
            self._predicted += squares / draws
            if draw:
                self._responses[draw % 2] += features @ scores[draw - 1].T * 2 / (draws - 1)
            else:
                self._observed += squares

    def merge(self, other: "FeatureSums") -> None:
        for name, sums in vars(self).items():
            sums += vars(other)[name]

    def scores(self) -> Scores:
        first, second = self._responses
        inverse = _pseudo_inverse(self._predicted)
        weights = inverse @ (first + second) / 2
        information = np.einsum("fp,fp->p", first, inverse @ second).clip(0)
        # Weights that are partly chance are shrunk, so that the sum's variance is its information.
        variances = np.einsum("fp,fp->p", weights, self._predicted @ weights)
        weights = weights * information / np.maximum(variances, 1e-300)
        return Scores(
            total=self._total @ weights,
            observed=weights.T @ self._observed @ weights,
            predicted=weights.T @ self._predicted @ weights,
        )
