"""The number of molecules when a waiting time begins, and its generating function ``W``.

The steady-state ensemble (SSE) weights each count by the state's own ``p(n)``. The switch-change ensemble
(SCE) weights it by the other state's ``p(n)`` times that state's flip rate.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._compile import compiled
from .._errors import AnalyticError
from .._rates import Floats, Rates
from .steady import log_steady_state


@compiled
def _horner(weights: Floats, beyond: Floats, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """``W``, ``W'``, ``W''/2`` and ``(1 - W) / (1 - z)``, each as a sum of non-negative terms."""
    value, first = np.zeros(z.size), np.zeros(z.size)
    second, rest = np.zeros(z.size), np.zeros(z.size)
    for n in range(weights.size - 1, -1, -1):
        weight, tail = weights[n], beyond[n]
        for i in range(z.size):
            second[i] = second[i] * z[i] + first[i]
            first[i] = first[i] * z[i] + value[i]
            value[i] = value[i] * z[i] + weight
            rest[i] = rest[i] * z[i] + tail
    return value, first, second, rest


@compiled
def _in_logarithms(log_weights: Floats, log_z: float) -> tuple[float, float, float]:
    """``log W``, ``z W'/W`` and ``z^2 W''/W``, where ``W`` itself underflows."""
    top = -math.inf
    for n in range(log_weights.size):
        top = max(top, log_weights[n] + n * log_z)
    total = first = second = 0.0
    for n in range(log_weights.size):
        exponent = log_weights[n] + n * log_z - top
        if exponent > -700:
            term = math.exp(exponent)
            total += term
            first += n * term
            second += n * (n - 1.0) * term
    return top + math.log(total), first / total, second / total


@dataclass(frozen=True)
class FixedCount:
    mean: int

    def __call__(self, z: Floats) -> Floats:
        return z**self.mean

    def tilted(self, log_z: Floats) -> tuple[Floats, Floats, Floats]:
        """``log W``, ``z W'/W`` and ``z^2 W''/W``."""
        n = np.full(log_z.shape, float(self.mean))
        return n * log_z if self.mean else n, n, n * (n - 1)


class RandomCount:
    def __init__(self, log_weights: Floats) -> None:
        shifted = log_weights - log_weights.max()
        weights = np.exp(shifted)
        total = weights.sum()
        self._log_weights = shifted - math.log(total)
        self.weights = weights / total
        self._beyond = np.append(np.cumsum(self.weights[:0:-1])[::-1], 0.0)
        self.mean = float(self._beyond.sum())
        self._used = int(np.count_nonzero(self._beyond > 1e-40 * self._beyond[0])) + 1

    def __call__(self, z: Floats) -> Floats:
        return np.polynomial.polynomial.polyval(z, self.weights)

    def tilted(self, log_z: Floats) -> tuple[Floats, Floats, Floats]:
        """``log W``, ``z W'/W`` and ``z^2 W''/W``."""
        z = np.exp(log_z)
        value, first, second, rest = _horner(self.weights[: self._used], self._beyond[: self._used], z)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_w = np.where(value > 0.5, np.log1p(np.expm1(log_z) * rest), np.log(value))
            first, second = z * first / value, 2 * z * z * second / value
        for i in np.flatnonzero(value < 1e-200):
            log_w[i], first[i], second[i] = _in_logarithms(self._log_weights, log_z[i])
        return log_w, first, second


def ensemble_counts(rates: Rates, state: str, ensemble: str) -> RandomCount:
    log_p = dict(zip(("on", "off"), log_steady_state(rates), strict=True))
    if ensemble == "sse":
        log_weights, absent = log_p[state], f"the switch is never {state}"
    else:
        other = "off" if state == "on" else "on"
        _, catalysed, spontaneous = rates.leaving(other)
        with np.errstate(divide="ignore"):
            log_weights = log_p[other] + np.log(spontaneous + catalysed * np.arange(log_p[other].size))
        absent = "the switch never flips"
    if log_weights.max() == -np.inf:
        raise AnalyticError(
            f"the {ensemble.upper()} of the {state} state does not exist: in the steady state {absent}"
        )
    return RandomCount(log_weights)
