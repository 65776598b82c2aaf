"""The weights of uniformization, which gives ``exp(tQ)`` as a Poisson mixture of the powers of a matrix."""

import math

import numpy as np

from .._compile import compiled
from .._rates import Floats

# Anything smaller becomes zero, because subnormal numbers are slow on many processors.
TINY = 1e-280


def series_length(mean: float, tail: float) -> int:
    """The terms that leave out no more than the ``tail``, by Bernstein's bound."""
    exponent = -math.log(tail)
    return int(mean + exponent / 3 + math.sqrt(exponent**2 / 9 + 2 * exponent * mean)) + 2


@compiled
def _fill_from_the_mode(means: Floats, weights: Floats) -> None:
    """By ratios, since the logarithms of large factorials would lose digits."""
    for row in range(means.size):
        mode = int(means[row])
        weights[row, mode] = 1.0
        for k in range(mode + 1, weights.shape[1]):
            if weights[row, k - 1] > TINY:
                weights[row, k] = weights[row, k - 1] * (means[row] / k)
        for k in range(mode, 0, -1):
            if weights[row, k] > TINY:
                weights[row, k - 1] = weights[row, k] * (k / means[row])


def poisson_weights(means: Floats, tail: float) -> Floats:
    """A row of probabilities for each of the rising means, which leaves out no more than the ``tail``."""
    weights = np.zeros((means.size, series_length(means[-1], tail / 2)))
    _fill_from_the_mode(means, weights)
    weights /= weights.sum(axis=1, keepdims=True)
    needed = 1 + np.count_nonzero(np.cumsum(weights[-1, :0:-1]) > tail / 2)
    return weights[:, :needed]
