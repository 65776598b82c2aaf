"""Each reaction's score, from a record of every event. It needs no exact solution.

The number of times that a change happened, less the integral of its propensity along the path, is a
martingale whose variance is that integral. Weighting each by a reaction's share of the propensity gives the
exact score of that reaction, and no test of it is more powerful.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from ..statistics import Floats, Scores, hashed
from .batches import Steps
from .direct_method import DirectMethod


class EventScores:
    """For each state that was visited: the time spent there, and how often each change ended a visit.

    The ``steps`` are single events, whose times may each be out by ``rounding``. ``impossible`` has the
    changes that were seen where nothing could make them, in words.
    """

    def __init__(self, direct: DirectMethod, steps: Steps, rounding: float, counts_firings: bool) -> None:
        self.names = direct.reactions
        _, first, state = np.unique(hashed(steps.start), return_index=True, return_inverse=True)
        self._rates = direct.rates(steps.start[:, first], np.zeros(first.size))
        self._time = np.bincount(state, steps.later - steps.time)
        self._same = (direct.changes[:, None] == direct.changes).all(axis=2)
        moves = hashed(steps.end - steps.start)
        seen = np.array(
            [np.bincount(state[moves == own], minlength=first.size) for own in hashed(direct.changes.T)]
        )
        is_possible = self._same @ self._rates > 0
        species, is_wrong = list(direct.network.species), (seen * ~is_possible).any(axis=1)
        self.impossible = [
            "the change "
            + ", ".join(f"{name} {n:+.0f}" for name, n in zip(species, change, strict=True) if n)
            for change in direct.changes[is_wrong]
        ]
        self._seen = seen * is_possible
        self.steps = int(np.isin(moves, hashed(direct.changes.T)).sum())
        self.firings = self._rates @ self._time * (1 if counts_firings else np.nan)
        # A time that was rounded moves a little of the integral from one state to the next.
        pairs, times = np.unique(
            (state[:-1] * first.size + state[1:])[steps.index[1:] > 0], return_counts=True
        )
        jumps = self._rates[:, pairs % first.size] - self._rates[:, pairs // first.size]
        self._blur = (jumps * times) @ jumps.T * rounding**2

    def _factors(self, factors: Mapping[str, float]) -> Floats:
        return np.array([factors.get(name, 1.0) for name in self.names])[:, None]

    def scores(self, factors: Mapping[str, float]) -> Scores:
        rates = (scale := self._factors(factors)) * self._rates
        shares = rates / (self._same @ rates + 1e-300)
        counted = shares * self._seen
        return Scores(
            total=counted.sum(axis=1) - rates @ self._time,
            observed=counted @ shares.T * self._same + scale * self._blur * scale.T,
            predicted=(shares * self._time) @ rates.T * self._same,
        ).with_clock()

    def error(self, factors: Mapping[str, float]) -> float:
        """Minus the log-likelihood, up to a constant."""
        rates = self._factors(factors) * self._rates
        each_once = 1 / self._same.sum(axis=1)
        return float(
            (rates @ self._time).sum() - each_once @ special.xlogy(self._seen, self._same @ rates).sum(axis=1)
        )
