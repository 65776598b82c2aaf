"""The counts at the output times, against the exact distribution or against fresh runs.

The features of a species at one time are its value and square, in standard deviations, and whether it is
above each of several quantiles. Those of a pair are their product, at two of the times. Times within a
trajectory are dependent, so every feature is tested by itself.
"""

import math

import numpy as np

from ..._arrays import Floats
from ..statistics import Sums, first_among
from .reference import ModelReference

_QUANTILES = (1e-4, 0.003, 0.03, 0.16, 0.5, 0.84, 0.97, 0.997, 0.9999)
_FEATURES = 2 + len(_QUANTILES)
# A count that hardly varies is still measured in units of this.
_LEAST_SPREAD = 0.3
# The C solvers print six digits.
_PRINTED = 1e-5
# The bins of a plotted histogram.
_MOST_BINS = 30
# The work on pairs grows as the square of the species, so only this many are paired.
_MOST_PAIRED = 40


def _deviations(features: Floats, mean: Floats, mean_square: Floats) -> Sums:
    """Of the first draw's features: from the other draws if there are any, and else from those moments."""
    if len(features) > 1:
        return first_among(features)
    variances = np.broadcast_to((mean_square - mean**2)[:, None], features[0].shape)
    return Sums.of(features[0] - mean[:, None], variances.clip(0))


class _MarginalTally:
    """One species at one time. The weighted ``values`` are its exact law, or else only set its scales.

    ``summaries`` has a row for the solver and one for the reference. Each has the sums of the powers 0, 1
    and 2 about the ``centre``, and then the weight in each bin between the ``edges``.
    """

    def __init__(self, values: Floats, weights: Floats, is_count: bool, is_exact: bool) -> None:
        self.levels, place = np.unique(values, return_inverse=True)
        p = np.bincount(place, weights).astype(float)
        self.centre = float(self.levels @ p)
        low, high = self.levels[p > 1e-5 * p.max()][[0, -1]]
        if is_count:
            least_spread = _LEAST_SPREAD
            above = self.levels + 0.5
            width = math.ceil((high - low + 1) / _MOST_BINS)
        else:
            # The values of a rule need not be whole, and equal ones can differ by rounding.
            least_spread = 0.01 * abs(self.centre) + 1e-9
            above = self.levels + (10 * _PRINTED * np.abs(self.levels) + 1e-9)
            width = (high - low) / _MOST_BINS or 1.0
        self._spread = max(math.sqrt((self.levels - self.centre) ** 2 @ p), least_spread)
        self.quantiles = above[np.searchsorted(np.cumsum(p), _QUANTILES).clip(max=self.levels.size - 1)]
        self.edges = np.arange(low - min(width, 1) / 2, high + 1.5 * width, width)

        features = self._features(self.levels)
        self._moments = (features @ p, features**2 @ p)
        self.sums = Sums.zeros(_FEATURES)
        self.summaries = np.zeros((2, 3 + self.edges.size - 1))
        if is_exact:
            self.summaries[1] = self._summary(self.levels, p)

    def standard(self, values: Floats) -> Floats:
        away = np.nan_to_num(values - self.centre)
        is_rounding = np.abs(away) <= min(_PRINTED * abs(self.centre), 0.01 * self._spread)
        return (np.where(is_rounding, 0, away) / self._spread).clip(-1e3, 1e3)

    def _features(self, values: Floats) -> Floats:
        """They make the last axis but one."""
        z = self.standard(values)
        return np.stack([z, z**2, *(values > edge for edge in self.quantiles)], axis=-2)

    def _summary(self, values: Floats, weights: Floats) -> Floats:
        away = np.nan_to_num(values - self.centre).clip(-1e100, 1e100)
        bins = np.searchsorted(self.edges[1:-1], away + self.centre, "right")
        return np.append(
            [away**power @ weights for power in range(3)], np.bincount(bins, weights, self.edges.size - 1)
        )

    def add(self, draws: Floats) -> None:
        """By draw and trajectory. The first draw is the solver's."""
        self.summaries += [self._summary(x.ravel(), np.ones(x.size)) for x in (draws[0], draws[1:])]
        self.sums.add(_deviations(self._features(draws), *self._moments))


class CountTally:
    """Sums for each species ``s`` at each compared time ``k``, and for the ``pairs`` at some of those times.

    Without exact laws, each trajectory is one among fresh runs.
    """

    def __init__(self, reference: ModelReference) -> None:
        self.reference = reference
        self.size = 0
        self.times = reference.times[reference.compared]
        self.paired_at = sorted({self.times.size // 2, self.times.size - 1})

        species = range(len(reference.species))
        is_exact = bool(reference.truth.laws)
        self._marginals = [
            [_MarginalTally(values[s], p, s in reference.counted, is_exact) for s in species]
            for values, p in map(self._joint, range(self.times.size))
        ]
        varying = [s for s in species if any(self._marginals[k][s].levels.size > 1 for k in self.paired_at)]
        paired = np.array(varying[:_MOST_PAIRED], int)
        # The first species of each pair, and the second.
        self.pairs = tuple(paired[side] for side in np.triu_indices(paired.size, 1))
        self._pair_moments = {k: self._moments_of_products(k) for k in self.paired_at}
        self._pair_sums = {k: Sums.zeros(self.pairs[0].size) for k in self.paired_at}

    def _joint(self, k: int) -> tuple[Floats, Floats]:
        """Values by species and state, with their probabilities. They are exact, or else the pilot's."""
        if self.reference.truth.laws:
            law = self.reference.truth.laws[k]
            return law.to_frame()[self.reference.species].to_numpy().T, law.p / law.p.sum()
        values = self.reference.pilot[:, :, k]
        return values, np.full(values.shape[1], 1 / values.shape[1])

    def _standard(self, k: int, values: Floats) -> Floats:
        """Species are the last axis but one."""
        rows = [marginal.standard(values[..., s, :]) for s, marginal in enumerate(self._marginals[k])]
        return np.stack(rows, axis=-2)

    def _moments_of_products(self, k: int) -> list[Floats]:
        values, p = self._joint(k)
        z = self._standard(k, values)
        return [((z**power * p) @ (z**power).T)[self.pairs] for power in (1, 2)]

    def _add_pairs(self, k: int, draws: Floats) -> None:
        """In parts of about a million products, to bound the memory."""
        first, second = self.pairs
        z = self._standard(k, draws)
        for part in np.array_split(z, 1 + z.shape[-1] * first.size // 10**6, axis=-1):
            self._pair_sums[k].add(_deviations(part[:, first] * part[:, second], *self._pair_moments[k]))

    def add(self, values: Floats, runs: Floats | None) -> None:
        """By species, trajectory and output time. ``runs`` have their draw as a first axis."""
        self.size += values.shape[1]
        for k, place in enumerate(self.reference.compared):
            draws = (
                values[None, :, :, place]
                if runs is None
                else np.array([values[..., place], *runs[..., place]])
            )
            for s, marginal in enumerate(self._marginals[k]):
                marginal.add(draws[:, s])
            if k in self.paired_at:
                self._add_pairs(k, draws)

    def of_species(self, s: int) -> Sums:
        """By time and then feature."""
        return Sums.joined([row[s].sums for row in self._marginals])

    def of_pairs(self) -> Sums:
        """By time and then pair."""
        return Sums.joined(list(self._pair_sums.values()))

    def describe(self, s: int, place: int) -> str:
        k, feature = divmod(place, _FEATURES)
        quantiles = (f"share above {edge:.6g}" for edge in self._marginals[k][s].quantiles)
        return f"the {('mean', 'spread', *quantiles)[feature]} at t = {self.times[k]:.4g}"

    def _moment(self, s: int, power: int) -> Floats:
        return np.array([row[s].summaries[:, power] / row[s].summaries[:, 0] for row in self._marginals]).T

    def means(self, s: int) -> Floats:
        """The solver's and then the reference's, by time."""
        return self._moment(s, 1) + [row[s].centre for row in self._marginals]

    def spreads(self, s: int) -> Floats:
        return np.sqrt((self._moment(s, 2) - self._moment(s, 1) ** 2).clip(0))

    def histogram(self, s: int, k: int) -> tuple[Floats, Floats, Floats]:
        """The centres of the bins, the solver's counts, and the reference's probabilities."""
        marginal = self._marginals[k][s]
        seen, expected = marginal.summaries[:, 3:]
        return (marginal.edges[1:] + marginal.edges[:-1]) / 2, seen, expected / expected.sum()
