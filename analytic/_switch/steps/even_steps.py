"""``exp(tQ)`` applied to many columns at once, in equal steps that share one factorisation.

The step is that of ``pade``. Only the result is held to a tolerance, by doubling the number
of steps, so whatever dies away before ``t`` need not be followed. The error is absolute, not relative.

Forward, a column is a distribution. Backward, it is a function ``f`` of the state, and becomes the mean of
``f`` after ``t`` from each start. That stays smooth in the count, so a few steps serve at any ``k2/k1``.

Arrays have shape (N + 1, 2, columns): by count, then on and off. There are no births at ``N``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._compile import compiled
from ..._errors import AnalyticError
from ..._numerics import POLES, WEIGHTS, Complexes
from ..._rates import Floats, Rates
from .pade import inverse_pivots

_MOST_STEPS = 2**14
# Columns are taken a few at a time, so that the work arrays stay in the cache.
_BLOCK = 8
# Added to every entry, because subnormal numbers are slow on many processors.
_TINY = 1e-150


@compiled
def _take_steps(k1: float, k2: float, inverse: Complexes, values: Floats, steps: int, forward: bool) -> None:
    """In place. Each step sweeps down the counts and up again, once for each pole."""
    size, _, columns = values.shape
    x = np.zeros((size + 2, POLES.size, 2, columns), np.complex128)  # count n is at n + 1
    for _ in range(steps):
        for n in range(size - 1, -1, -1):
            link_on, link_off = ((n + 1) * k1, (n + 1) * k1) if forward else (k2, 0.0)
            for j in range(POLES.size):
                a, b, c, d = (
                    inverse[n, j, 0, 0],
                    inverse[n, j, 0, 1],
                    inverse[n, j, 1, 0],
                    inverse[n, j, 1, 1],
                )
                for m in range(columns):
                    on, off = x[n + 2, j, 0, m], x[n + 2, j, 1, m]
                    on = complex(values[n, 0, m] + _TINY + link_on * on.real, link_on * on.imag)
                    off = complex(values[n, 1, m] + _TINY + link_off * off.real, link_off * off.imag)
                    x[n + 1, j, 0, m], x[n + 1, j, 1, m] = a * on + b * off, c * on + d * off
        values[:] = 0
        for n in range(size):
            link_on, link_off = (k2, 0.0) if forward else (n * k1, n * k1)
            for j in range(POLES.size):
                a, b = link_on * inverse[n, j, 0, 0], link_off * inverse[n, j, 0, 1]
                c, d = link_on * inverse[n, j, 1, 0], link_off * inverse[n, j, 1, 1]
                for m in range(columns):
                    on, off = x[n, j, 0, m], x[n, j, 1, m]
                    on, off = x[n + 1, j, 0, m] + a * on + b * off, x[n + 1, j, 1, m] + c * on + d * off
                    x[n + 1, j, 0, m], x[n + 1, j, 1, m] = on, off
                    values[n, 0, m] += (WEIGHTS[j] * on).real
                    values[n, 1, m] += (WEIGHTS[j] * off).real


def stepped(rates: Rates, values: Floats, t: float, steps: int, *, forward: bool) -> Floats:
    """The columns after ``t``, in that many steps, with no control of the error."""
    # In units of the step. A rate this far above it is as good as infinite, and its square still fits.
    scaled = Rates(*(min(rate * t / steps, 1e120) for rate in rates))
    inverse = np.empty((POLES.size, len(values), 2, 2), np.complex128)
    for pole, pivots in zip(POLES, inverse, strict=True):
        inverse_pivots(tuple(scaled), pole, pole, pivots)
    inverse = np.ascontiguousarray(inverse.transpose((1, 0, 3, 2) if forward else (1, 0, 2, 3)))
    result = np.empty(values.shape)
    for first in range(0, values.shape[2], _BLOCK):
        block = np.array(values[:, :, first : first + _BLOCK], dtype=float, order="C")
        _take_steps(scaled.k1, scaled.k2, inverse, block, steps, forward)
        result[:, :, first : first + _BLOCK] = block
    return result


@dataclass(frozen=True, eq=False)
class Converged:
    values: Floats
    steps: int


def _converged(take: Callable[[int], Floats], agree: Callable[[Floats, Floats], bool]) -> Converged:
    steps, rough = 4, take(2)
    while not agree(rough, fine := take(steps)):
        if steps == _MOST_STEPS:
            raise AnalyticError("the rates and the time are too far apart for double precision")
        steps, rough = 2 * steps, fine
    return Converged(fine, steps)


def distributions_after(rates: Rates, start: Floats, t: float) -> Floats:
    """Each distribution after ``t``, to about 1e-10, since the error falls as the step's 11th power."""
    found = _converged(
        lambda steps: stepped(rates, start, t, steps, forward=True),
        lambda rough, fine: bool(np.abs(rough - fine).sum(axis=(0, 1)).max() < 1e-7),
    )
    p = np.maximum(found.values, _TINY)
    return p / p.sum(axis=(0, 1))


def means_after(rates: Rates, functions: Floats, t: float, last: int) -> Converged:
    """The mean of each function after ``t``, to about 1e-11 from each count up to ``last``."""

    def agree(rough: Floats, fine: Floats) -> bool:
        return bool((np.abs(rough - fine) < 1e-9 * (1 + np.abs(fine)))[: last + 1].all())

    return _converged(lambda steps: stepped(rates, functions, t, steps, forward=False), agree)
