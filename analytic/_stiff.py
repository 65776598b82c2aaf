"""Long steps of the master equation, for rates too far apart to take event by event.

``exp(hQ)`` is replaced by its (5, 6) Pade approximant, which damps fast modes and is exact to order 11. In
partial fractions a step is three complex solves with ``sigma - Q``. Each is block tridiagonal, and its pivots
are built from outflows (Grassmann, Taksar and Heyman), so a slow rate is never lost beside a fast one. The
step size is controlled by comparing one step with two half steps.

Arrays have shape (2, N + 1): on, then off. There are no births at ``N``.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from ._compile import compiled
from ._rates import Floats, Rates

_NO_LOSS = (0.0, 0.0)
Complexes = NDArray[np.complex128]


def _partial_fractions() -> tuple[Complexes, Complexes]:
    """Poles in the upper half plane, and weights with ``exp(z) ~ Re sum(weight / (pole - z))``."""
    above = Polynomial([math.comb(5, j) / math.perm(11, j) for j in range(6)])
    below = Polynomial([(-1) ** j * math.comb(6, j) / math.perm(11, j) for j in range(7)])
    roots: Any = below.roots()
    poles = roots[roots.imag > 0]
    weights = -above(poles) / below.deriv()(poles)
    return poles, weights / (weights / poles).real.sum()


POLES, WEIGHTS = _partial_fractions()


@compiled
def pade_step(
    rates: tuple[float, ...], losses: tuple[float, float], values: Floats, h: float, forward: bool
) -> Floats:
    """``losses`` are rates at which on and off cells leave the population."""
    k1, k2, k3_on, k3_off, k4_on, k4_off = rates
    size = values.shape[1]
    result = np.zeros((2, size))
    partial = np.empty((size, 2), np.complex128)
    inverse = np.empty((size, 4), np.complex128)
    for j in range(POLES.size):
        sigma_on, sigma_off = POLES[j] / h + losses[0], POLES[j] / h + losses[1]
        returns_off = lost = x_on = x_off = 0j
        for n in range(size - 1, -1, -1):
            death = n * k1
            to_off = k4_on + n * k3_on + k2 * returns_off
            to_on = k4_off + n * k3_off
            loss = sigma_on + k2 * lost
            exit_on = death + loss
            exit_off = death + sigma_off
            determinant = exit_on * (exit_off + to_on) + to_off * exit_off
            scale = determinant.conjugate() * (1 / (determinant.real**2 + determinant.imag**2))
            a, b = (exit_off + to_on) * scale, to_off * scale
            c, d = to_on * scale, (exit_on + to_off) * scale
            returns_off = death * b
            lost = a * loss + b * sigma_off
            if forward:
                b, c = c, b
                s_on = values[0, n] + (death + k1) * x_on
                s_off = values[1, n] + (death + k1) * x_off
            else:
                s_on = values[0, n] + k2 * x_on
                s_off = values[1, n] + 0j
            x_on, x_off = a * s_on + b * s_off, c * s_on + d * s_off
            partial[n, 0], partial[n, 1] = x_on, x_off
            inverse[n, 0], inverse[n, 1], inverse[n, 2], inverse[n, 3] = a, b, c, d
        weight = WEIGHTS[j] / h
        x_on = x_off = 0j
        for n in range(size):
            s_on = (k2 if forward else n * k1) * x_on
            s_off = (0.0 if forward else n * k1) * x_off
            x_on = partial[n, 0] + inverse[n, 0] * s_on + inverse[n, 1] * s_off
            x_off = partial[n, 1] + inverse[n, 2] * s_on + inverse[n, 3] * s_off
            result[0, n] += (weight * x_on).real
            result[1, n] += (weight * x_off).real
    return result


def _march(
    rates: Rates,
    values: Floats,
    times: Iterable[float],
    h: float,
    forward: bool,
    excess: Callable[[Floats, Floats], float],
) -> Iterator[Floats]:
    """Values at increasing times. ``excess(rough, fine)`` is the error of a step over its allowance."""
    # In units of the fastest rate, the determinants stay far from overflow.
    unit = max(rates)
    scaled = tuple(rate / unit for rate in rates)
    now = 0.0
    for end in times:
        while now < end:
            step = min(h, end - now)
            half = step * unit / 2
            rough = pade_step(scaled, _NO_LOSS, values, 2 * half, forward)
            fine = pade_step(
                scaled, _NO_LOSS, pade_step(scaled, _NO_LOSS, values, half, forward), half, forward
            )
            error = excess(rough, fine)
            if not math.isfinite(error) or now + step == now:
                raise ValueError("the rates and the time are too far apart for double precision")
            if error <= 1:
                values = fine
                now = end if step == end - now else now + step
            if error > 1 or step == h:
                h = step * min(4.0, max(0.1, 0.8 * (error + 1e-30) ** (-1 / 10)))
        yield values


def evolve(rates: Rates, p: Floats, t: float, first_step: float) -> Floats:
    """The distribution after a time ``t``, with each state's total and mean accurate on its own scale."""
    n = np.arange(p.shape[1])

    def excess(rough: Floats, fine: Floats) -> float:
        gap, size = np.abs(rough - fine), np.abs(fine)
        totals = gap.sum(axis=1) / (size.sum(axis=1) + 1e-30)
        mean = (gap * n).sum() / ((size * n).sum() + 1e-30)
        return float(max(*totals, mean)) / 2e-10

    result = np.maximum(next(_march(rates, p, [t], first_step, True, excess)), 0)
    return result / result.sum()


def chance_on(rates: Rates, last: int, times: Floats) -> Iterator[Floats]:
    """For each of the increasing times, the probability of being on then, from every start.

    This is the backward equation. Its solution is smooth in ``n``, so it takes few steps at any ``k2/k1``.
    """
    indicator = np.zeros((2, last + 1))
    indicator[0] = 1
    return _march(rates, indicator, times, math.inf, False, lambda a, b: float(np.abs(a - b).max()) / 1e-7)
