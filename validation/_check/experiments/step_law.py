"""Where one output step ends, given where it began.

The switch is a Markov process, so each step of each trajectory is a fresh draw from this law, whatever came
before. A state is coded as ``2 n`` if on and ``2 n + 1`` if off.

A step's rank is the exact probability of an outcome below the one seen, with ties broken at random. It needs
the whole transition matrix, which is tabulated up to ``k2/k1`` of about 400. Residuals and scores need only
the backward equation, and so work at any count.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from analytic._internal import Integers, Rates, distributions_after, means_after

from ..statistics import Floats, Sums
from .exact import distribution_at, highest_count
from .plan import RATE_SETS_KEPT

# The whole transition matrix is tabulated up to this count. Its cost grows as the 2.5th power.
LARGEST_TABLE = 600


def powers(size: int, scale: float, degree: int) -> Floats:
    """The functions ``(n / scale - 1/2)^j`` on each state, for ``j`` up to ``degree``: those of on first."""
    functions = np.zeros((size, 2, 2, degree + 1))
    functions[:, 0, 0] = functions[:, 1, 1] = np.vander(np.arange(size) / scale - 0.5, degree + 1, True)
    return functions.reshape(size, 2, -1)


@dataclass(frozen=True, eq=False)
class Ranks:
    """Randomised probability transforms: of the state at the end, and of the count given that state.

    For a correct solver they are all independent and uniform. A high ``state`` rank is a flip. They are NaN
    where the law is not tabulated.
    """

    state: Floats
    count: Floats


class StepLaw:
    """For steps of one ``length``, from counts up to ``top``.

    Means and variances need only the backward equation, so they are known from every start. Ranks are too if
    ``top`` is at most ``LARGEST_TABLE``, and otherwise only from the state ``origin``.
    """

    def __init__(self, rates: Rates, length: float, top: int, origin: int) -> None:
        self._rates, self._length, self._top, self._origin = rates, length, top, origin
        functions = powers(highest_count(rates, top, length) + 1, top, 2)
        means = means_after(rates, functions, length, top).values[: top + 1].reshape(-1, 2, 3)
        weight, first, second = np.moveaxis(means, 2, 0)
        # An end this unlikely has no reliable moments, and is judged as a flip alone.
        self.resolved = weight > 1e-7
        weight_or_one = np.where(self.resolved, weight, 1.0)
        centre = first / weight_or_one
        # Each by the start's code, and the state at the end.
        self.chance = np.clip(weight, 0, 1)
        self.mean = top * (centre + 0.5)
        self.variance = top**2 * np.maximum(second / weight_or_one - centre**2, 0)

    @property
    def tabulated(self) -> bool:
        return self._top <= LARGEST_TABLE

    @cached_property
    def _cumulative(self) -> Floats:
        """By start, state at the end and count: the probability of that state with fewer molecules."""
        size = self._top + 1
        if self.tabulated:
            p = distributions_after(self._rates, np.eye(2 * size).reshape(size, 2, -1), self._length).T
        else:
            n, off = divmod(self._origin, 2)
            exact = distribution_at(self._rates, "off" if off else "on", n, self._length)
            p = np.zeros((1, 2, size))
            p[0, :, : exact.n.size] = exact.p_on[:size], exact.p_off[:size]
        return np.pad(p.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))

    def ranks(self, start: Integers, end: Integers, rng: np.random.Generator) -> Ranks:
        flip = self.chance[start, 1 - (start & 1)]
        u = rng.random(start.size)
        state = np.where((start ^ end) & 1, 1 - flip * u, (1 - flip) * u)

        known = slice(None) if self.tabulated else np.flatnonzero(start == self._origin)
        row = start if self.tabulated else 0
        n, off = end[known] >> 1, end[known] & 1
        below, up_to = self._cumulative[row, off, n], self._cumulative[row, off, n + 1]
        u = rng.random(n.size)
        count = np.full(start.size, np.nan)
        total = np.maximum(self._cumulative[row, off, -1], 1e-300)
        count[known] = np.where(self.resolved[start[known], off], (below + u * (up_to - below)) / total, u)
        return Ranks(state, count)

    def exceedances(self, start: Integers, end: Integers) -> Sums:
        """For each count of a tabulated law: the steps that end above it, less the number expected to."""
        size = self._top + 1
        tally = np.bincount(start * size + (end >> 1), minlength=2 * size * size).reshape(-1, size)
        visits = tally.sum(axis=1)
        seen = np.flatnonzero(visits)
        visits, above = visits[seen], visits[seen, None] - tally[seen].cumsum(axis=1)
        p = np.clip(1 - self._cumulative[seen].sum(axis=1)[:, 1:], 0, 1)
        observed = (above * (1 - 2 * p)).sum(axis=0) + visits @ p**2
        return Sums(above.sum(axis=0) - visits @ p, np.maximum(observed, 0), visits @ (p * (1 - p)))

    def probability_bound(self, start: Integers, end: Integers) -> Floats:
        """The probability of each step, or more than that where it is not tabulated."""
        n, off = end >> 1, end & 1
        if self.tabulated:
            return self._cumulative[start, off, n + 1] - self._cumulative[start, off, n] + 1e-10
        # Whatever the flips, the count is binomial survivors plus Poisson births. A sum of such terms with
        # variance v takes no value with a probability much above 0.4 / sqrt(v).
        kept = np.exp(-self._rates.k1 * self._length)
        survivors = np.minimum(n, (start >> 1) * kept)
        variance = survivors * (1 - kept) + np.maximum(n - survivors - 5 * np.sqrt(survivors * (1 - kept)), 0)
        return (self.chance[start, off] + 1e-10) / np.sqrt(np.maximum(variance, 1))


step_law = lru_cache(maxsize=2 * RATE_SETS_KEPT)(StepLaw)  # for the main run and the film
