"""Carrying vectors along the routes from frame to frame of a film.

If many frames have one gap at the same rates, the dense matrix of that gap is worked out once.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._numerics import methods
from ..._rates import Floats
from ..network import Route, Stretch
from .course import Back, Course

_LARGEST_MATRIX = 3000
# The numbers in all the matrices together.
_MOST_NUMBERS = 30_000_000
# Smaller numbers are set to zero, since their products would be subnormal, and very slow.
NEGLIGIBLE = 1e-140


class Use(NamedTuple):
    """How many ``times`` a stretch is taken, and by how many ``vectors`` in all."""

    times: int
    vectors: int


class _DenseStretch:
    """The matrix of a stretch, and the vectors and slopes that it has met on the way back."""

    def __init__(self, course: Course, stretch: Stretch) -> None:
        identity = np.eye(course.kept.lattice.size + 1)
        (matrix,), self._back = course.within(stretch.span, identity, 0.0, np.array([stretch.duration]))
        self._matrix = np.where(np.abs(matrix) > NEGLIGIBLE, matrix, 0.0)
        self._vectors: list[Floats] = []
        self._slopes: list[Floats] = []

    def carry(self, x: Floats) -> tuple[Floats, Back]:
        def back(slopes: Floats) -> Floats:
            self._vectors.append(x)
            self._slopes.append(slopes)
            return self._matrix.T @ slopes

        return self._matrix @ x, back

    def finish_back(self) -> None:
        by_entry = np.hstack(self._slopes) @ np.hstack(self._vectors).T
        self._back(by_entry[None])
        self._vectors.clear()
        self._slopes.clear()


class Carrier:
    """For routes that make those ``uses`` of their stretches."""

    def __init__(self, course: Course, uses: Mapping[Stretch, Use]) -> None:
        self._course = course
        self._dense: dict[Stretch, _DenseStretch] = {}
        size = course.kept.lattice.size + 1
        most_matrices = _MOST_NUMBERS // size**2 if size <= _LARGEST_MATRIX else 0
        for stretch in sorted(uses, key=uses.__getitem__, reverse=True)[:most_matrices]:
            use = uses[stretch]
            regime = course.regime(stretch.span)
            if regime.generator.kinetics.timed or use.times == 1:
                continue
            width = use.vectors // use.times
            as_they_come = use.times * course.quickest_method(regime, width, 0.0, stretch.duration)[1]
            building = course.quickest_method(regime, size, 0.0, stretch.duration)[1]
            applying = use.times * methods.dense_product_seconds(size, width)
            if building + applying < as_they_come:
                course.spend(applying)
                self._dense[stretch] = _DenseStretch(course, stretch)

    def _part(self, x: Floats, part: Stretch | int) -> tuple[Floats, Back]:
        if isinstance(part, int):
            return self._course.across(part, x)
        if part in self._dense:
            return self._dense[part].carry(x)
        (y,), back = self._course.within(part.span, x, part.begin, np.array([part.begin + part.duration]))
        return y, lambda slopes: back(slopes[None])

    def carry(self, x: Floats, route: Route) -> tuple[Floats, list[Back]]:
        """With the way back over each part, in the order in which they are to be taken."""
        backs = []
        for part in route:
            x, back = self._part(x, part)
            backs.append(back)
        return x, backs[::-1]

    def finish_back(self) -> None:
        """After every route has been taken back."""
        for dense in self._dense.values():
            dense.finish_back()
