"""Which rate is wrong, from a record of every event. It needs no exact solution.

The number of times that a change happened, less the integral of its propensity along the path, is a
martingale whose variance is that integral. Weighting each by a rate's share of the propensity gives the
exact score of that rate, and no test of it is more powerful.
"""

import numpy as np
from scipy import special

from analytic._internal import Rates

from .._experiments import coded
from .._inputs import Trajectories
from .._statistics import Floats
from .results import Evidence
from .step_scores import Score, evidence_from

CHANGES = ("a decay of R1", "a birth of R1", "a flip to off", "a flip to on")
# The change that each of the six rates brings about, in the order of ``Rates``.
_CHANGE_OF_RATE = np.array([0, 1, 2, 3, 2, 3])
_SAME_CHANGE = _CHANGE_OF_RATE[:, None] == _CHANGE_OF_RATE


class EventCounts:
    """For each state that was visited: the time spent there, and how often each change ended a visit."""

    def __init__(self, record: Trajectories, rates: Rates) -> None:
        self._rates = rates
        after = np.flatnonzero(record.index > 0)
        codes, state = np.unique(coded(record.n, record.on), return_inverse=True)
        n, off = codes >> 1, codes & 1
        self._molecules = np.array([n, 1 - off, (1 - off) * n, off * n, 1 - off, off], dtype=float)
        left = state[after - 1]
        self._time = np.bincount(left, record.time[after] - record.time[after - 1], codes.size)
        born, flipped = record.n[after] - record.n[after - 1], record.on[after] - record.on[after - 1]
        happened = (born < 0, born > 0, flipped < 0, flipped > 0)
        counts = np.array([np.bincount(left[which], minlength=codes.size) for which in happened])
        self.events = int(counts.sum())

        possible = self._propensities(rates) > 0
        self.impossible = [
            name for name, count in zip(CHANGES, counts * ~possible, strict=True) if count.any()
        ]
        self._counts = counts * possible
        # A time that was rounded moves a little of the integral from one state to the next.
        jumps = self._parts(rates)[:, state[after]] - self._parts(rates)[:, left]
        self._blur = jumps @ jumps.T * record.time_rounding**2 / 3

    def _parts(self, rates: Rates) -> Floats:
        """What each rate adds to the propensity, by state."""
        return np.array(rates)[:, None] * self._molecules

    def _propensities(self, rates: Rates) -> Floats:
        return (np.arange(len(CHANGES))[:, None] == _CHANGE_OF_RATE) @ self._parts(rates)

    def _score(self, rates: Rates) -> Score:
        """At those rates, for changes that are multiples of the stated ones."""
        parts, propensities = self._parts(self._rates), self._propensities(rates)[_CHANGE_OF_RATE]
        shares = np.divide(parts, propensities, out=np.zeros_like(parts), where=propensities > 0)
        counted = shares * self._counts[_CHANGE_OF_RATE]
        return Score(
            total=counted.sum(axis=1) - parts @ self._time,
            observed=counted @ shares.T * _SAME_CHANGE + 3 * self._blur,
            predicted=(shares * self._time) @ parts.T * _SAME_CHANGE,
        )

    def _deviance(self, rates: Rates) -> float:
        propensities = self._propensities(rates)
        return float((propensities * self._time - special.xlogy(self._counts, propensities)).sum())

    def evidence(self) -> list[Evidence]:
        return evidence_from(self._rates, self._score(self._rates), self._score, self._deviance)
