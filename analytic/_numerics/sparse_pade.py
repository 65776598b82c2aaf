"""A long step of a stiff master equation, by elimination.

``exp(hQ)`` is replaced by its (5, 6) Pade approximant, which damps fast modes and is exact to order 11. In
partial fractions, a step is three complex solves with ``pole / h - Q``.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from .._rates import Floats
from .transitions import Transitions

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


class SparsePadeStep:
    def __init__(self, transitions: Transitions, rates: Floats, h: float) -> None:
        self._h = h
        shifts = np.outer(POLES / h, np.ones(rates.shape[1]))
        self._factors = [transitions.elimination.factorised(rates, shift) for shift in shifts]

    def apply(self, start: Floats, sources: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """The probabilities after the step, and the time spent in each state during it.

        ``start`` has the probabilities and then a row for each of their slopes, and so has the result.
        ``sources`` gives ``p dQ`` for each slope.
        """
        parts = np.empty((len(POLES), *start.shape), complex)
        for part, factors in zip(parts, self._factors, strict=True):
            part[0] = factors.occupancy(start[0])
            if len(start) > 1:
                part[1:] = factors.occupancy(start[1:] + sources(part[0].real) + 1j * sources(part[0].imag))
        ends = np.tensordot(WEIGHTS, parts, 1).real / self._h
        return ends, (WEIGHTS / POLES @ parts[:, 0]).real
