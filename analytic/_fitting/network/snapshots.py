"""Cells that are each seen once. Equal rows are tallied, so the cost does not grow with their number."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._master import Solution
from ..._rates import Floats
from .cells import Cells, Evaluation, Pass
from .observation import Instrument


@dataclass(eq=False)
class Snapshots(Cells):
    kind = "snapshots"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.times, self.time_of = np.unique(self.time, return_inverse=True)

    def tallied(self) -> "Snapshots":
        rows = pd.DataFrame(np.column_stack([self.time, self.seen]))
        codes = rows.groupby(list(rows), dropna=False).ngroup().to_numpy()
        firsts, weight = np.unique(codes, return_index=True)[1], np.bincount(codes, self.weight).astype(float)
        kept = firsts[weight > 0]
        return replace(
            self,
            time=self.time[kept],
            seen=self.seen[kept],
            weight=weight[weight > 0],
            label=self.label[kept],
        )

    def as_snapshots(self) -> "Snapshots":
        return self

    def _pass(self, solution: Solution, instrument: Instrument, densities: Floats) -> Pass:
        vectors, back = solution.at(self.times)
        by_class, rows = instrument.summing @ vectors, instrument.pair_row
        places = instrument.pair_class * self.times.size + self.time_of[rows]
        chances = np.bincount(rows, densities * by_class.ravel()[places], self.time.size).astype(float)

        def whole_back() -> Floats:
            shares = densities * (self.weight / chances)[rows]
            slopes = np.zeros(vectors.shape)
            slopes[:-1] = np.bincount(places, shares, by_class.size).reshape(by_class.shape)[
                instrument.class_of
            ]
            back(slopes)
            return shares * by_class.ravel()[places]

        return Pass(chances, vectors[-1, self.time_of], lambda own: by_class.T[self.time_of[own]], whole_back)

    def resample(self, found: Evaluation, rng: np.random.Generator) -> "Snapshots":
        rows = np.repeat(np.arange(self.time.size), self.weight.astype(int))
        classes = np.empty(rows.size, np.int64)
        for k in range(self.times.size):
            own = np.flatnonzero(self.time_of[rows] == k)
            chances = found.result.expected(rows[own[:1]])[0].clip(0)
            classes[own] = rng.choice(chances.size, own.size, p=chances / chances.sum())
        seen = self._drawn(found, classes, rows, rng)
        return replace(
            self, time=self.time[rows], seen=seen, weight=np.ones(rows.size), label=self.label[rows]
        ).tallied()
