"""The growth rate in a fixed or periodic environment: the leading eigenvalue of a cycle's propagator.

The propagator ``M`` is non-negative, so for any positive ``v`` the eigenvalue lies between the least and the
greatest of ``(M v) / v`` (Collatz and Wielandt). Power iteration usually closes that bracket in a few cycles.
If not, Arnoldi's method takes over, on ``M`` scaled by ``v`` so that a rare state keeps its digits.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from ..._errors import AnalyticError
from ..._rates import Floats
from .phases import Phase, highest_mean, last_count
from .propagator import PhaseEnd, PhasePropagator

_POWER_ITERATIONS = 12
_ROUNDS = 4


class _Cycle:
    def __init__(self, phases: list[Phase]) -> None:
        self._propagators = [
            PhasePropagator(phases, index, forward=False) for index in reversed(range(len(phases)))
        ]
        self._passages: list[PhaseEnd] = []

    def apply(self, values: Floats) -> tuple[Floats, float]:
        self._passages = []
        for propagator in self._propagators:
            self._passages.append(propagator.through(values, propagator.phase.duration))
            values = self._passages[-1].values
        return values, sum(passage.log_scale for passage in self._passages)

    @property
    def forgets_its_start(self) -> bool:
        """Whether a phase is so long that it ends the same way from any start."""
        return any(
            propagator.was_cut_short(passage)
            for propagator, passage in zip(self._propagators, self._passages, strict=True)
        )

    def leading(self, guess: Floats, log_guess: float) -> tuple[Floats, float]:
        """The eigenvector and the logarithm of its eigenvalue, with the steps of the last ``apply``."""
        scale = np.maximum(guess, 1e-200)

        def product(vector: Floats) -> Floats:
            values, log_scale = vector.reshape(scale.shape) * scale, -log_guess
            for propagator, passage in zip(self._propagators, self._passages, strict=True):
                values, change = propagator.replay(values, passage)
                log_scale += change
            return (values / scale).ravel() * math.exp(log_scale)

        operator = scipy.sparse.linalg.LinearOperator((scale.size, scale.size), product, dtype=float)
        start = (guess / scale).ravel()
        value, vector = scipy.sparse.linalg.eigs(
            operator, 1, which="LR", v0=start, ncv=min(30, scale.size), tol=1e-13, maxiter=200
        )
        values = np.abs(vector.reshape(scale.shape)) * scale
        return values / values.mean(), log_guess + math.log(value[0].real)


def periodic_rate(phases: list[Phase]) -> float:
    """One phase is a fixed environment, whatever its duration."""
    if len(phases) == 1:
        phases = [replace(phases[0], duration=20 / phases[0].selection)]
    period = sum(phase.duration for phase in phases)
    # The error allowed in the logarithm of the eigenvalue: 1e-10 of what selection can do, or rounding.
    allowed = max(1e-10 * min(period, sum(phase.selection * phase.duration for phase in phases)), 1e-13)
    values = np.ones((2, max(2, last_count(highest_mean(phases, math.inf))) + 1))
    cycle, width = _Cycle(phases), math.inf
    for count in range(_POWER_ITERATIONS):
        after, log_scale = cycle.apply(values)
        ratios = after[values > 0] / values[values > 0]
        narrower = (ratios.max() - ratios.min()) / ratios.max()
        if narrower < allowed or (count and cycle.forgets_its_start):
            return (log_scale + (math.log(ratios.max()) if narrower < allowed else 0.0)) / period
        values, slow, width = after, narrower > 0.2 * width, narrower
        if slow and count >= 2:
            break
    for _ in range(_ROUNDS):
        try:
            values, log_value = cycle.leading(values, log_scale)
        except scipy.sparse.linalg.ArpackError:
            break
        # The steps were chosen for an earlier vector, so the answer is checked with fresh ones.
        values, log_scale = cycle.apply(values)
        if abs(log_scale - log_value) < 20 * allowed:
            return log_scale / period
    raise AnalyticError(
        "the growth rate does not converge: the period is too short beside the switch's slowest rate"
    )
