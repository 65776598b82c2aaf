"""The counts at the output times, against the exact distribution or against fresh runs.

The features of a species at one time are its value and square, in standard deviations, and whether it is
above each of several quantiles. Those of a pair are their product, at two of the times. Times within a
trajectory are dependent, so every feature is tested by itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..statistics import Floats, Sums, first_among
from .reference import ModelReference

_QUANTILES = (1e-4, 0.003, 0.03, 0.16, 0.5, 0.84, 0.97, 0.997, 0.9999)
_FEATURES = 2 + len(_QUANTILES)
# A count that hardly varies is still measured in units of this, and the C solvers print six digits.
_LEAST_SPREAD, _PRINTED = 0.3, 1e-5
_MOST_BINS, _MOST_PAIRED = 30, 40


@dataclass(frozen=True, eq=False)
class _Marginal:
    """Of one species at one time: its distribution, and the values that part its quantiles and its bins."""

    levels: Floats
    p: Floats
    centre: float
    spread: float
    quantiles: Floats
    edges: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats, is_count: bool) -> "_Marginal":
        levels, place = np.unique(values, return_inverse=True)
        p = np.bincount(place, weights).astype(float)
        centre = float(levels @ p)
        spread = max(
            math.sqrt((levels - centre) ** 2 @ p), _LEAST_SPREAD if is_count else 0.01 * abs(centre) + 1e-9
        )
        # The values of a rule need not be whole, and equal ones can differ by rounding.
        above = levels + (0.5 if is_count else 10 * _PRINTED * np.abs(levels) + 1e-9)
        quantiles = above[np.searchsorted(np.cumsum(p), _QUANTILES).clip(max=levels.size - 1)]
        low, high = levels[p > 1e-5 * p.max()][[0, -1]]
        width = math.ceil((high - low + 1) / _MOST_BINS) if is_count else (high - low) / _MOST_BINS or 1.0
        return cls(
            levels,
            p,
            centre,
            spread,
            quantiles,
            np.arange(low - min(width, 1) / 2, high + 1.5 * width, width),
        )

    def standard(self, values: Floats) -> Floats:
        away = np.nan_to_num(values - self.centre)
        is_rounding = np.abs(away) <= min(_PRINTED * abs(self.centre), 0.01 * self.spread)
        return (np.where(is_rounding, 0, away) / self.spread).clip(-1e3, 1e3)

    def features(self, values: Floats) -> Floats:
        """They make the last axis but one."""
        z = self.standard(values)
        return np.stack([z, z**2, *(values > edge for edge in self.quantiles)], axis=-2)

    def summary(self, values: Floats, weights: Floats) -> Floats:
        """The powers 0, 1 and 2 about the centre, and then the bins."""
        away = np.nan_to_num(values - self.centre).clip(-1e100, 1e100)
        bins = np.searchsorted(self.edges[1:-1], away + self.centre, "right")
        return np.append(
            [away**power @ weights for power in range(3)], np.bincount(bins, weights, self.edges.size - 1)
        )


def _against(features: Floats, mean: Floats, variance: Floats) -> Sums:
    return Sums.of(features - mean[:, None], np.broadcast_to(variance[:, None], features.shape).clip(0))


class CountTally:
    """Sums for each compared time. Without exact laws, each trajectory is one among fresh runs."""

    def __init__(self, reference: ModelReference) -> None:
        self.reference, self.size, laws = reference, 0, reference.truth.laws
        self.times, species = reference.times[reference.compared], range(len(reference.species))
        self.paired_at = sorted({self.times.size // 2, self.times.size - 1})
        self._marginals: list[list[_Marginal]] = []
        joint: dict[int, tuple[Floats, Floats]] = {}
        for k in range(self.times.size):
            values = laws[k].to_frame()[reference.species].to_numpy().T if laws else reference.pilot[:, :, k]
            p = laws[k].p / laws[k].p.sum() if laws else np.full(values.shape[1], 1 / values.shape[1])
            self._marginals.append([_Marginal.of(values[s], p, s in reference.counted) for s in species])
            joint |= {k: (values, p)} if k in self.paired_at else {}
        varying = [s for s in species if any(self._marginals[k][s].levels.size > 1 for k in joint)][
            :_MOST_PAIRED
        ]
        self.pairs = tuple(np.array(varying, int)[side] for side in np.triu_indices(len(varying), 1))
        self._products = {}
        for k, (values, p) in joint.items():
            z = self._standard(k, values)
            self._products[k] = [((z**power * p) @ (z**power).T)[self.pairs] for power in (1, 2)]
        self._sums = Sums.zeros(len(species), self.times.size, _FEATURES)
        self._paired = {k: Sums.zeros(self.pairs[0].size) for k in joint}
        # For the solver and then for the reference, by time and species.
        self._summaries = [
            [
                np.array([0 * own.summary(own.levels, own.p), bool(laws) * own.summary(own.levels, own.p)])
                for own in row
            ]
            for row in self._marginals
        ]

    def _standard(self, k: int, values: Floats) -> Floats:
        """Species are the last axis but one."""
        return np.stack(
            [own.standard(values[..., s, :]) for s, own in enumerate(self._marginals[k])], axis=-2
        )

    def add(self, values: Floats, runs: Floats | None) -> None:
        """By species, trajectory and output time. ``runs`` have their draw as a first axis."""
        self.size += values.shape[1]
        for k, place in enumerate(self.reference.compared):
            group = (
                values[None, :, :, place]
                if runs is None
                else np.array([values[..., place], *runs[..., place]])
            )
            for s, own in enumerate(self._marginals[k]):
                self._summaries[k][s] += [
                    own.summary(x.ravel(), np.ones(x.size)) for x in (group[0, s], group[1:, s])
                ]
                features, exact = own.features(group[:, s]), own.features(own.levels)
                mean, square = exact @ own.p, exact**2 @ own.p
                self._sums[s, k].add(
                    _against(features[0], mean, square - mean**2) if runs is None else first_among(features)
                )
            if k in self._paired:
                z, (mean, square) = self._standard(k, group), self._products[k]
                for part in np.array_split(z, 1 + z.shape[-1] * self.pairs[0].size // 10**6, axis=-1):
                    products = part[:, self.pairs[0]] * part[:, self.pairs[1]]
                    self._paired[k].add(
                        _against(products[0], mean, square - mean**2)
                        if runs is None
                        else first_among(products)
                    )

    def of_species(self, s: int) -> Sums:
        """By time and then feature."""
        return self._sums[s].as_row()[0]

    def of_pairs(self) -> Sums:
        return Sums.joined(list(self._paired.values()))

    def describe(self, s: int, place: int) -> str:
        k, feature = divmod(place, _FEATURES)
        quantiles = (f"share above {edge:.6g}" for edge in self._marginals[k][s].quantiles)
        return f"the {('mean', 'spread', *quantiles)[feature]} at t = {self.times[k]:.4g}"

    def _moment(self, s: int, power: int) -> Floats:
        return np.array([row[s][:, power] / row[s][:, 0] for row in self._summaries]).T

    def means(self, s: int) -> Floats:
        """The solver's and then the reference's, by time."""
        return self._moment(s, 1) + [row[s].centre for row in self._marginals]

    def spreads(self, s: int) -> Floats:
        return np.sqrt((self._moment(s, 2) - self._moment(s, 1) ** 2).clip(0))

    def histogram(self, s: int, k: int) -> tuple[Floats, Floats, Floats]:
        """The centres of the bins, the solver's counts, and the reference's probabilities."""
        edges, (seen, expected) = self._marginals[k][s].edges, self._summaries[k][s][:, 3:]
        return (edges[1:] + edges[:-1]) / 2, seen, expected / expected.sum()
