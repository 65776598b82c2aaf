"""The score of each reaction of any model, and then of the clock. They need no exact solution.

The number of times that a change happened, less the integral of its propensity along the path, is a
martingale whose variance is that integral. Weighting each by a reaction's share of the propensity gives the
exact score of that reaction, and no test of it is more powerful. That needs a record of every event. From
output steps, the score is the combination of features that responds best to a factor on the propensity.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..statistics import FeatureSums, Scores, hashed
from .batches import StepResiduals, Steps
from .direct_method import DirectMethod
from .drawn_steps import DrawnResiduals


class DrawnScores:
    """From output steps, for the reactions that ``names`` lists.

    ``redrawn_with`` gives the residuals of some of the same steps, with factors on some reactions.
    """

    counts_firings = True

    def __init__(
        self, names: list[str], redrawn_with: Callable[[Mapping[str, float]], Iterable[StepResiduals]]
    ) -> None:
        self.names = names
        self.steps = 0
        self.firings = np.zeros(len(names))
        self._redrawn_with = redrawn_with
        self._by_series: dict[str, FeatureSums] = {}

    def add(self, residuals: StepResiduals) -> None:
        assert isinstance(residuals, DrawnResiduals)
        if residuals.features is None:
            return
        self.steps += residuals.judged
        self.firings += residuals.firings
        if residuals.steps.series in self._by_series:
            self._by_series[residuals.steps.series].merge(residuals.features)
        else:
            self._by_series[residuals.steps.series] = residuals.features

    def scores(self, factors: Mapping[str, float]) -> Scores:
        """If those reactions were that many times as fast as stated."""
        if factors:
            trial = DrawnScores(self.names, self._redrawn_with)
            for residuals in self._redrawn_with(factors):
                trial.add(residuals)
            return trial.scores({})
        size = len(self.names) + 1
        nothing = Scores(np.zeros(size), np.zeros((size, size)), np.zeros((size, size)))
        return sum((features.scores() for features in self._by_series.values()), nothing)


def _in_words(change: Floats, species: Iterable[str]) -> str:
    return "the change " + ", ".join(f"{name} {n:+.0f}" for name, n in zip(species, change, strict=True) if n)


class EventScores:
    """For each state that was visited: the time spent there, and how often each change ended a visit.

    The ``steps`` are single events, whose times may each be out by ``rounding``. ``impossible`` has the
    changes that were seen where nothing could make them, in words.
    """

    def __init__(self, direct: DirectMethod, steps: Steps, rounding: float, counts_firings: bool) -> None:
        self.names = direct.reactions
        _, first_visits, state = np.unique(hashed(steps.start), return_index=True, return_inverse=True)
        states = first_visits.size
        self._rates = direct.rates(steps.start[:, first_visits], np.zeros(states))
        self._time = np.bincount(state, steps.later - steps.time)
        self.firings = self._rates @ self._time if counts_firings else np.full(len(self.names), np.nan)

        # For each pair of reactions, whether they make the same change.
        self._same = (direct.changes[:, None] == direct.changes).all(axis=2)
        moves = hashed(steps.end - steps.start)
        changes = hashed(direct.changes.T)
        self.steps = int(np.isin(moves, changes).sum())
        seen = np.array([np.bincount(state[moves == change], minlength=states) for change in changes])
        is_possible = self._same @ self._rates > 0
        self._seen = seen * is_possible
        is_wrong = (seen * ~is_possible).any(axis=1)
        self.impossible = [_in_words(change, direct.network.species) for change in direct.changes[is_wrong]]

        # A time that was rounded moves a little of the integral from one state to the next.
        passages = (state[:-1] * states + state[1:])[steps.index[1:] > 0]
        pairs, repeats = np.unique(passages, return_counts=True)
        jumps = self._rates[:, pairs % states] - self._rates[:, pairs // states]
        self._blur = (jumps * repeats) @ jumps.T * rounding**2

    def _factors(self, factors: Mapping[str, float]) -> Floats:
        return np.array([factors.get(name, 1.0) for name in self.names])[:, None]

    def scores(self, factors: Mapping[str, float]) -> Scores:
        """If those reactions were that many times as fast as stated."""
        scale = self._factors(factors)
        rates = scale * self._rates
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
