"""Cells that are followed from frame to frame, as a hidden Markov model.

Each cell has a distribution over all the states, hidden species included. It is carried to the next frame,
weighted by what that shows, and normalised. The cells' first frames are taken together, then their second,
and so on. If the rates are steady and many frames have one gap, the matrix of that gap is worked out once.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._errors import TooManyStates
from ..._master import Back, Projection, Solution
from ..._rates import Floats, Integers
from .cells import Cells, Evaluation, Pass
from .observation import Instrument
from .snapshots import Snapshots

_MOST_NUMBERS, _LARGEST_MATRIX = 300_000_000, 3000
# The nominal seconds for one product in a dense matrix.
_PER_PRODUCT = 6e-11


class _Gaps:
    """Carries vectors from one time to another. ``uses`` says how many frames have each gap."""

    def __init__(self, projection: Projection, uses: Counter[float]) -> None:
        self._projection, self._uses, variant = projection, uses, projection.variant
        span = variant.span_at(0.0)
        self.is_steady = variant.end_of(span) > projection.horizon and not variant.kinetics(span).timed
        # For a gap: its matrix, the way back, and the vectors and slopes that it has met.
        self._matrices: dict[float, tuple[Floats, Back, list[tuple[Floats, Floats]]]] = {}

    def across(self, x: Floats, begin: float, end: float) -> tuple[Floats, Back]:
        if not (self.is_steady and len(x) < min(self._uses[end], _LARGEST_MATRIX)):
            (y,), back = self._projection.course(x, begin, np.array([end]))
            return y, lambda slopes: back(slopes[None])
        if end not in self._matrices:
            (matrix,), back = self._projection.course(np.eye(len(x)), begin, np.array([end]))
            self._matrices[end] = np.where(np.abs(matrix) > 1e-140, matrix, 0.0), back, []
            self._projection.spend(self._uses[end] * matrix.size * _PER_PRODUCT)
        matrix, _, met = self._matrices[end]

        def matrix_back(slopes: Floats) -> Floats:
            met.append((x, slopes))
            return matrix.T @ slopes

        return matrix @ x, matrix_back

    def finish_back(self) -> None:
        for _, back, met in self._matrices.values():
            vectors, slopes = (np.hstack(own) for own in zip(*met, strict=True))
            back((slopes @ vectors.T)[None])


@dataclass(eq=False)
class CellTracks(Cells):
    """The rows are in order of ``cell``, and then of time."""

    cell: Integers
    kind = "tracks"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.is_first = np.diff(self.cell, prepend=-1) != 0
        firsts = np.flatnonzero(self.is_first)
        frame = np.arange(self.cell.size) - firsts[np.cumsum(self.is_first) - 1]
        self._frames = np.split(np.argsort(frame, kind="stable"), np.cumsum(np.bincount(frame))[:-1])
        gaps, gap_of = np.unique(np.diff(self.time, prepend=0), return_inverse=True)
        self._gap = np.array([float(f"{gap:.9g}") for gap in gaps])[gap_of]

    @property
    def size(self) -> int:
        return int(self.is_first.sum())

    def as_snapshots(self) -> Snapshots:
        return Snapshots(
            self.model, self.observations, self.history, self.time, self.seen, self.weight, self.label
        ).tallied()

    def _follow(
        self, solution: Solution, update: Callable[[Integers, Floats], Floats]
    ) -> tuple[Any, _Gaps, list[Any]]:
        """``update`` turns the vectors that some rows expect into those that their next frames start from."""
        size = solution.lattice.size + 1
        if size * self.time.size > _MOST_NUMBERS:
            raise TooManyStates(
                f"{self.time.size:,} frames times {size:,} states is over the limit of {_MOST_NUMBERS:,}"
            )
        gaps = _Gaps(solution.projection, Counter(self._gap[~self.is_first].tolist()))
        times, time_of = np.unique(self.time[self._frames[0]], return_inverse=True)
        (vectors, first_back), latest, legs = solution.at(times), np.empty((size, self.cell.max() + 1)), []
        latest[:, self.cell[self._frames[0]]] = update(self._frames[0], vectors[:, time_of])
        for rows in self._frames[1:]:
            spans = (0 * rows, self._gap[rows]) if gaps.is_steady else (self.time[rows - 1], self.time[rows])
            for begin, end in sorted(set(zip(*(own.tolist() for own in spans), strict=True))):
                own = rows[(spans[0] == begin) & (spans[1] == end)]
                expected, back = gaps.across(latest.take(self.cell[own], axis=1), begin, end)
                latest[:, self.cell[own]] = update(own, expected)
                legs.append((own, back))
        return lambda slopes: first_back(slopes @ np.eye(times.size)[time_of]), gaps, legs

    def _pass(self, solution: Solution, instrument: Instrument, densities: Floats) -> Pass:
        table = np.zeros((self.time.size, instrument.size + 1))
        table[instrument.pair_row, instrument.pair_class] = np.where(densities > 1e-140, densities, 0.0)
        class_of, (chances, lost) = np.append(instrument.class_of, -1), np.empty((2, self.time.size))
        expected = np.empty((self.time.size, class_of.size))

        def update(rows: Integers, vectors: Floats) -> Floats:
            expected[rows], weighted = vectors.T, vectors * table[rows].T[class_of]
            chances[rows], lost[rows] = weighted.sum(axis=0), vectors[-1]
            # After a frame that seems impossible, the cell goes on as if that were missing.
            is_possible = chances[rows] > 0
            found = np.where(is_possible, weighted, vectors) / np.where(is_possible, chances[rows], 1)
            found[np.abs(found) < 1e-140] = 0.0
            return found

        first_back, gaps, legs = self._follow(solution, update)

        def whole_back() -> Floats:
            """A cell's slopes are the chance of the rest of its track from each state, over that chance."""
            later, posterior = np.ones((class_of.size, self.cell.max() + 1)), np.empty(table.shape)
            for rows, back in [*reversed(legs), (self._frames[0], first_back)]:
                slopes = later[:, self.cell[rows]] * table[rows].T[class_of] / chances[rows]
                if instrument.reads:
                    posterior[rows, :-1] = (instrument.summing @ (slopes * expected[rows].T)).T
                if (earlier := back(slopes)) is not None:
                    later[:, self.cell[rows]] = earlier
            gaps.finish_back()
            return posterior[instrument.pair_row, instrument.pair_class]

        return Pass(chances, lost, lambda rows: (instrument.summing @ expected[rows].T).T, whole_back)

    def resample(self, found: Evaluation, rng: np.random.Generator) -> "CellTracks":
        states = np.empty(self.time.size, np.int64)

        def update(rows: Integers, vectors: Floats) -> Floats:
            running = vectors[:-1].clip(0).cumsum(axis=0)
            states[rows] = (running < rng.random(rows.size) * running[-1]).sum(axis=0)
            return 1.0 * (np.arange(len(vectors))[:, None] == states[rows])

        found.solution.projection.seconds = 0.0
        self._follow(found.solution, update)
        return replace(self, seen=self._drawn(found, found.instrument.class_of[states], slice(None), rng))
