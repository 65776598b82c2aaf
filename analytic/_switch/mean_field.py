"""The deterministic rate equations, which ignore the correlation of state and count.

dn/dt = k2 s - k1 n,        ds/dt = (k4_off + k3_off n)(1 - s) - (k4_on + k3_on n) s.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._errors import AnalyticError
from .._rates import Floats, Rates, Values, checked_times
from .steady import require_unique


@dataclass(frozen=True)
class MeanField:
    """What the rate equations predict. Each value is a number, or an array if several times were given.

    Attributes:
        fraction_on: The fraction of cells that are on.
        mean: The mean count of R1.
    """

    fraction_on: Values
    mean: Values

    def __repr__(self) -> str:
        with np.printoptions(threshold=6, edgeitems=2, precision=6):
            return f"MeanField(fraction_on={np.asarray(self.fraction_on)}, mean={np.asarray(self.mean)})"


def fixed_point(rates: Rates) -> MeanField:
    """The stable root of ``a s^2 + b s = k4_off``."""
    require_unique(rates)
    ratio = rates.k2 / rates.k1
    a = (rates.k3_on + rates.k3_off) * ratio
    b = rates.k4_on + rates.k4_off - rates.k3_off * ratio
    root = math.hypot(b, 2 * math.sqrt(a) * math.sqrt(rates.k4_off))
    s = min(1.0, 2 * rates.k4_off / (b + root) if b > 0 else (root - b) / (2 * a))
    return MeanField(s, ratio * s)


def time_course(rates: Rates, t: ArrayLike, state: str, n: float) -> MeanField:
    times = checked_times(t)

    def slope(_: float, y: Floats) -> list[float]:
        on, off, count = y
        flux = (rates.k4_off + rates.k3_off * count) * off - (rates.k4_on + rates.k3_on * count) * on
        return [flux, -flux, rates.k2 * on - rates.k1 * count]

    start = np.array([state == "on", state == "off", n], dtype=float)
    unique, where = np.unique(times, return_inverse=True)
    values = np.repeat(start[:, None], unique.size, axis=1)
    if unique.any():
        solution = scipy.integrate.solve_ivp(
            slope, (0, unique[-1]), start, "LSODA", t_eval=unique, rtol=1e-11, atol=1e-20
        )
        if not solution.success:
            raise AnalyticError(f"the rate equations could not be integrated: {solution.message}")
        values = solution.y
    fraction_on, _, mean = values[:, where.reshape(times.shape)]
    return MeanField(fraction_on, mean)
