"""Long steps of the master equation, for rates too far apart to take event by event.

``exp(hQ)`` is replaced by its (5, 6) Pade approximant, which damps fast modes and is exact to order 11. In
partial fractions a step is three complex solves with ``sigma - Q``. Each is block tridiagonal, and its pivots
are built from outflows (Grassmann, Taksar and Heyman), so a slow rate is never lost beside a fast one.

Arrays have shape (2, N + 1): on, then off. There are no births at ``N``.
"""

import numpy as np

from ..._compile import compiled
from ..._numerics import POLES, WEIGHTS, Complexes
from ..._rates import Floats


@compiled
def inverse_pivots(
    rates: tuple[float, ...], shift_on: complex, shift_off: complex, inverse: Complexes
) -> None:
    """Fill in the inverse of each count's 2 x 2 pivot of ``shift - Q``, from the highest count down."""
    k1, k2, k3_on, k3_off, k4_on, k4_off = rates
    returns_off = lost = 0j
    for n in range(len(inverse) - 1, -1, -1):
        to_off, to_on = k4_on + n * k3_on + k2 * returns_off, k4_off + n * k3_off
        loss = shift_on + k2 * lost
        exit_on, exit_off = n * k1 + loss, n * k1 + shift_off
        determinant = exit_on * (exit_off + to_on) + to_off * exit_off
        square = determinant.real**2 + determinant.imag**2
        # Complex division is slower, and is needed only where that square leaves the range of a double.
        scale = determinant.conjugate() * (1 / square) if 1e-300 < square < 1e300 else 1 / determinant
        a, b = (exit_off + to_on) * scale, to_off * scale
        inverse[n, 0, 0], inverse[n, 0, 1] = a, b
        inverse[n, 1, 0], inverse[n, 1, 1] = to_on * scale, (exit_on + to_off) * scale
        returns_off, lost = n * k1 * b, a * loss + b * shift_off


@compiled
def pade_step(
    rates: tuple[float, ...], losses: tuple[float, float], values: Floats, h: float, forward: bool
) -> Floats:
    """One vector after a step ``h``. ``losses`` are rates at which on and off cells leave the population.

    For each pole, it sweeps down the counts and up again. ``even_steps`` does the same for many vectors.
    """
    k1, k2, size = rates[0], rates[1], values.shape[1]
    result = np.zeros((2, size))
    partial = np.empty((size, 2), np.complex128)
    inverse = np.empty((size, 2, 2), np.complex128)
    row, column = (1, 0) if forward else (0, 1)
    for j in range(POLES.size):
        inverse_pivots(rates, POLES[j] / h + losses[0], POLES[j] / h + losses[1], inverse)
        x_on = x_off = 0j
        for n in range(size - 1, -1, -1):
            s_on = values[0, n] + ((n + 1) * k1 if forward else k2) * x_on
            s_off = values[1, n] + ((n + 1) * k1 if forward else 0.0) * x_off
            x_on = partial[n, 0] = inverse[n, 0, 0] * s_on + inverse[n, row, column] * s_off
            x_off = partial[n, 1] = inverse[n, column, row] * s_on + inverse[n, 1, 1] * s_off
        weight = WEIGHTS[j] / h
        x_on = x_off = 0j
        for n in range(size):
            s_on = (k2 if forward else n * k1) * x_on
            s_off = (0.0 if forward else n * k1) * x_off
            x_on = partial[n, 0] + inverse[n, 0, 0] * s_on + inverse[n, row, column] * s_off
            x_off = partial[n, 1] + inverse[n, column, row] * s_on + inverse[n, 1, 1] * s_off
            result[0, n] += (weight * x_on).real
            result[1, n] += (weight * x_off).real
    return result
