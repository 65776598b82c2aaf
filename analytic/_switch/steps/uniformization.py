"""Uniformization: ``exp(tQ)`` as a Poisson mixture of the powers of ``P = 1 + Q / fastest``.

No term is negative, so small probabilities keep their digits. Arrays have shape (2, N + 1): on, then off.
"""

import numpy as np

from ..._compile import compiled
from ..._rates import Floats

# Anything smaller becomes zero, because subnormal numbers are slow on many processors.
_SMALLEST = 1e-250


@compiled
def uniformized(rates: tuple[float, ...], start: Floats, weights: Floats) -> Floats:
    """``sum(weights[j] * start P^j)``, where ``rates`` are probabilities per step of ``P``."""
    k1, k2, k3_on, k3_off, k4_on, k4_off = rates
    size = start.shape[1]
    # Entry n + 1 holds count n, with a zero at each end.
    on, off = np.zeros(size + 2), np.zeros(size + 2)
    next_on, next_off = np.zeros(size + 2), np.zeros(size + 2)
    result = np.zeros((2, size))
    for n in range(size):
        on[n + 1], off[n + 1] = start[0, n], start[1, n]
    for weight in weights:
        if weight > 0:
            for n in range(size):
                result[0, n] += weight * on[n + 1]
                result[1, n] += weight * off[n + 1]
        for n in range(size):
            to_off, to_on = k4_on + n * k3_on, k4_off + n * k3_off
            a = (1 - n * k1 - k2 - to_off) * on[n + 1] + to_on * off[n + 1] + k2 * on[n]
            b = (1 - n * k1 - to_on) * off[n + 1] + to_off * on[n + 1]
            a += (n + 1) * k1 * on[n + 2]
            b += (n + 1) * k1 * off[n + 2]
            next_on[n + 1] = a if a > _SMALLEST else 0.0
            next_off[n + 1] = b if b > _SMALLEST else 0.0
        on, next_on, off, next_off = next_on, on, next_off, off
    return result
