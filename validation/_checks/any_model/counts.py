"""The counts at the output times, against the exact distribution or against NumbaSSASolver's sample.

The features of a species at one time are its value and square, in standard deviations, and whether it is
above each of several quantiles. Those of a pair are their product, at two of the times. Times within a
trajectory are dependent, so every feature is tested by itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._experiments import ModelPlan
from ..._statistics import Floats, Sums, first_among
from ..results import SpeciesPanel

_QUANTILES = (1e-4, 0.003, 0.03, 0.16, 0.5, 0.84, 0.97, 0.997, 0.9999)
FEATURES = 2 + len(_QUANTILES)
# A count that hardly varies is still measured in units of this, and the C solvers print six digits.
_LEAST_SPREAD, _PRINTED = 0.3, 1e-5
_MOST_BINS, _MOST_PAIRED, _CHUNK = 30, 40, 2000


@dataclass(frozen=True, eq=False)
class _Scale:
    """Of each species at one time: its centre and spread, and the values that part its quantiles."""

    centre: Floats
    spread: Floats
    edges: Floats

    @classmethod
    def of(cls, values: Floats, p: Floats, is_count: np.ndarray) -> "_Scale":
        centre, edges = values @ p, []
        spread = np.sqrt((values - centre[:, None]) ** 2 @ p)
        for own, counted in zip(values, is_count, strict=True):
            levels, place = np.unique(own, return_inverse=True)
            # The values of a rule need not be whole, and equal ones can differ by rounding.
            gaps = np.full(levels.size, 0.5) if counted else 10 * _PRINTED * np.abs(levels) + 1e-9
            below = np.searchsorted(np.cumsum(np.bincount(place, p)), _QUANTILES).clip(max=levels.size - 1)
            edges.append((levels + gaps)[below])
        least = np.where(is_count, _LEAST_SPREAD, 0.01 * np.abs(centre) + 1e-9)
        return cls(centre, np.maximum(spread, least), np.array(edges))

    def standard(self, values: Floats) -> Floats:
        """``values`` have species and then trajectories as their last two axes."""
        away = np.nan_to_num(values - self.centre[:, None])
        is_rounding = np.abs(away) <= np.minimum(_PRINTED * np.abs(self.centre), 0.01 * self.spread)[:, None]
        return (np.where(is_rounding, 0, away) / self.spread[:, None]).clip(-1e3, 1e3)

    def features(self, values: Floats, pairs: tuple[np.ndarray, ...]) -> Floats:
        """Those of each species in turn, and then those of the pairs."""
        z = self.standard(values)
        own = np.stack([z, z**2, *(values > edge[:, None] for edge in self.edges.T)], axis=-2)
        own = own.reshape(*values.shape[:-2], -1, values.shape[-1])
        return np.concatenate([own, z[..., pairs[0], :] * z[..., pairs[1], :]], axis=-2)


class CountTally:
    """Sums for each compared time. Without exact laws, each trajectory is one among ``references``."""

    def __init__(self, plan: ModelPlan) -> None:
        self.plan, self.size, self.unreachable = plan, 0, 0
        self.times = plan.times[plan.compared]
        is_count = np.isin(np.arange(len(plan.species)), plan.counted)
        self._laws = [
            (law.to_frame()[plan.species].to_numpy(float).T, law.p / law.p.sum()) for law in plan.truth.laws
        ]
        known = self._laws or [
            (own, np.full(own.shape[1], 1 / own.shape[1])) for own in np.moveaxis(plan.pilot, 2, 0)
        ]
        self._scales = [_Scale.of(values, p, is_count) for values, p in known]
        varying = np.flatnonzero(np.ptp(known[-1][0], axis=1) + np.ptp(known[len(known) // 2][0], axis=1))[
            :_MOST_PAIRED
        ]
        self.pairs = tuple(varying[side] for side in np.triu_indices(varying.size, 1))
        self.paired_at = sorted({len(known) // 2, len(known) - 1})
        self._sums = [
            Sums.zeros(len(plan.species) * FEATURES + self._pairs(k)[0].size) for k in range(len(known))
        ]
        self._exact = [self._moments(k, *law) for k, law in enumerate(self._laws)]
        self._bins = [
            self._edges(own, known[-1][1], counted)
            for own, counted in zip(known[-1][0], is_count, strict=True)
        ]
        # For the solver and then for the reference: the powers 0, 1 and 2 by species and time, and the last
        # bins.
        self._powers = np.zeros((2, 3, len(plan.species), len(known)))
        self._histograms = [np.zeros((2, edges.size - 1)) for edges in self._bins]
        for k, (values, p) in enumerate(self._laws):
            self._record(1, k, values, p)

    def _pairs(self, k: int) -> tuple[np.ndarray, ...]:
        return self.pairs if k in self.paired_at else tuple(side[:0] for side in self.pairs)

    @staticmethod
    def _edges(values: Floats, p: Floats, is_count: bool) -> Floats:
        low, high = np.quantile(values[p > 1e-5 * p.max()], [0, 1])
        width = math.ceil((high - low + 1) / _MOST_BINS) if is_count else (high - low) / _MOST_BINS or 1.0
        return np.arange(low - min(width, 1) / 2, high + 1.5 * width, width)

    def _moments(self, k: int, values: Floats, p: Floats) -> tuple[Floats, Floats]:
        first = second = np.zeros(self._sums[k].total.size)
        for start in range(0, p.size, _CHUNK):
            features = self._scales[k].features(values[:, start : start + _CHUNK], self._pairs(k))
            first, second = (
                first + features @ p[start : start + _CHUNK],
                second + features**2 @ p[start : start + _CHUNK],
            )
        return first, (second - first**2).clip(0)

    def _record(self, side: int, k: int, values: Floats, weights: Floats) -> None:
        away = np.nan_to_num(values - self._scales[k].centre[:, None]).clip(-1e100, 1e100)
        self._powers[side, :, :, k] += [away**power @ weights for power in range(3)]
        for histogram, edges, own in (
            zip(self._histograms, self._bins, values, strict=True) if k == len(self._sums) - 1 else ()
        ):
            histogram[side] += np.histogram(
                np.nan_to_num(own).clip(edges[0], edges[-1]), edges, weights=weights
            )[0]

    def add(self, values: Floats, references: Floats | None) -> None:
        """By species, trajectory and compared time. ``references`` have their draw as a first axis."""
        self.size += values.shape[1]
        for k, (scale, sums) in enumerate(zip(self._scales, self._sums, strict=True)):
            for start in range(0, values.shape[1], _CHUNK):
                own = values[:, start : start + _CHUNK, k]
                self._record(0, k, own, np.ones(own.shape[1]))
                if references is None:
                    mean, variance = self._exact[k]
                    away = scale.features(own, self._pairs(k)) - mean[:, None]
                    sums.add(Sums(away.sum(axis=1), (away**2).sum(axis=1), own.shape[1] * variance))
                else:
                    others = references[:, :, start : start + _CHUNK, k]
                    self._record(1, k, np.hstack(list(others)), np.ones(others[:, 0].size))
                    sums.add(first_among(scale.features(np.array([own, *others]), self._pairs(k))))

    def of_species(self, s: int) -> Sums:
        """By time and then feature."""
        return Sums.joined([sums[s * FEATURES : (s + 1) * FEATURES] for sums in self._sums])

    def of_pairs(self) -> Sums:
        return Sums.joined([self._sums[k][len(self.plan.species) * FEATURES :] for k in self.paired_at])

    def describe(self, s: int, place: int) -> str:
        k, feature = divmod(place, FEATURES)
        what = (
            ("mean", "spread")[feature]
            if feature < 2
            else f"share above {self._scales[k].edges[s, feature - 2]:.6g}"
        )
        return f"the {what} at t = {self.times[k]:.4g}"

    def panel(self, s: int) -> SpeciesPanel:
        size, first, second = np.moveaxis(self._powers[:, :, s], 1, 0)
        means, spreads = first / size, np.sqrt((second / size - (first / size) ** 2).clip(0))
        means += [scale.centre[s] for scale in self._scales]
        (seen, expected), edges = self._histograms[s], self._bins[s]
        return SpeciesPanel(
            check="species",
            species=self.plan.species[s],
            is_exact=bool(self._laws),
            times=self.times.tolist(),
            means=means.tolist(),
            spreads=spreads.tolist(),
            x=((edges[1:] + edges[:-1]) / 2).tolist(),
            counts=seen.tolist(),
            p=(expected / expected.sum()).tolist(),
        )
