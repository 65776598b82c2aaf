"""The long, stiff step of ``pade`` for any generator, by elimination with each complex pole as the shift."""

from collections.abc import Callable

import numpy as np

from .._rates import Floats
from .pade import POLES, WEIGHTS
from .transitions import Transitions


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
