"""The exponential of a small dense generator, and high powers of a matrix, by repeated squaring."""

import math

import numpy as np

from ..._compile import compiled
from ..._rates import Floats


@compiled
def exponential(q: Floats, t: float, conserves: bool) -> Floats:
    """By scaling and squaring ``exp(qt) - 1``, which keeps slow rates that the 1 would round away.

    The first row of each half of ``q`` holds the total probability of one state, as in ``_frames``. Unless
    cells grow, ``q`` ``conserves`` their sum.
    """
    size = len(q)
    squarings = max(0, math.frexp(np.abs(q).sum(axis=1).max() * t)[1] + 2)
    a = q * math.ldexp(t, -squarings)
    square = a @ a
    cube = square @ a
    grown = np.zeros((size, size))
    for power in (10, 7, 4, 1):  # Taylor's series, three terms at a time
        first = 1 / math.gamma(power + 1)
        grown = cube @ grown + first * (a + (square + cube / (power + 2)) / (power + 1))
    for _ in range(squarings):
        grown = grown @ grown + 2 * grown
        if conserves:
            grown[size // 2] = -grown[0]  # what one state loses, the other gains
    return grown + np.eye(size)


@compiled
def powers_of_two(matrix: Floats, most: int) -> tuple[Floats, Floats]:
    """The powers 1, 2, 4, ... up to ``most``, each scaled, and the logarithms of the scales."""
    count = max(1, math.frexp(float(most))[1])
    powers, logs = np.empty((count, *matrix.shape)), np.zeros(count)
    powers[0] = matrix
    for k in range(1, count):
        square = powers[k - 1] @ powers[k - 1]
        scale = max(np.abs(square).max(), 1e-300)
        powers[k], logs[k] = square / scale, 2 * logs[k - 1] + math.log(scale)
    return powers, logs


@compiled
def apply_power(powers: Floats, logs: Floats, vector: Floats, times: int, work: Floats) -> float:
    """Apply a matrix that many times, in place. Returns the logarithm of the factor left out."""
    total, k = 0.0, 0
    while times:
        if times & 1:
            largest = 1e-300
            for i in range(vector.size):
                value = 0.0
                for j in range(vector.size):
                    value += powers[k, i, j] * vector[j]
                work[i], largest = value, max(largest, abs(value))
            for i in range(vector.size):
                vector[i] = work[i] / largest
            total += logs[k] + math.log(largest)
        times, k = times >> 1, k + 1
    return total
