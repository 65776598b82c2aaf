"""Elimination without subtraction, for states in an order that makes every transition short.

A pivot of ordinary elimination is a difference, and a rare transition is lost in its rounding: a mean time of
1e20 comes out as noise. Here each pivot is the sum of what flows out of its state (W. Grassmann, M. Taksar
and D. Heyman, Oper. Res. 33, 1107, 1985). SciPy's solvers cannot be made to do that.

``band[k, width + d]`` is the rate from the state in place ``k`` to that in place ``k + d``. The middle column
is the rate of leaving the set. Unsigned indices spare the kernels a test for negative ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .._compile import compiled, reordered
from .._rates import Floats, Indices, Integers, Numbers, StateCounts
from . import methods
from .poisson import TINY

# No better order is sought for a band this narrow.
_NARROW = 8


@compiled
def factorise(band: Numbers, size: int, shift: Numbers) -> None:
    """In place, with each state also left at its ``shift``. The middle column ends as 1 / pivot."""
    flat = band.ravel()
    span = band.shape[1]
    width = span // 2
    for k in range(size):
        middle = np.uint64(k * span + width)
        outflow = pivot = flat[middle] + shift[k]
        for d in range(1, width + 1):
            pivot += flat[middle + np.uint64(d)]
        flat[middle] = inverse = 1 / pivot
        for below in range(1, width + 1):
            entry = middle + np.uint64(below * (span - 1))
            if flat[entry] != 0:
                share = flat[entry] * inverse
                new_outflow = flat[entry + np.uint64(below)] + share * outflow
                for d in range(1, width + 1):
                    flat[entry + np.uint64(d)] += share * flat[middle + np.uint64(d)]
                flat[entry + np.uint64(below)] = new_outflow


@reordered
def solve(place: Integers, factors: Numbers, given: Numbers, is_forward: bool, out: Numbers) -> None:
    """For each row of ``given``: ``x (shift - Q) = given`` if forward, and else ``(shift - Q) x = given``.

    The two differ only in which of the factors' rows and columns comes first.
    """
    flat = factors.ravel()
    span = factors.shape[1]
    width = span // 2
    first_stride, second_stride = (1, span - 1) if is_forward else (span - 1, 1)
    work = np.zeros(len(factors), out.dtype)
    for row in range(len(given)):
        for i in range(place.size):
            work[np.uint64(place[i])] = given[row, i]
        for k in range(place.size):
            middle = np.uint64(k * span + width)
            onward = work[np.uint64(k)] * flat[middle]
            for d in range(1, width + 1):
                work[np.uint64(k + d)] += onward * flat[middle + np.uint64(d * first_stride)]
        for k in range(place.size - 1, -1, -1):
            middle = np.uint64(k * span + width)
            total = work[np.uint64(k)]
            for d in range(width, 0, -1):
                total += work[np.uint64(k + d)] * flat[middle + np.uint64(d * second_stride)]
            work[np.uint64(k)] = total * flat[middle]
        for i in range(place.size):
            value = work[np.uint64(place[i])]
            out[row, i] = 0.0 if abs(value) < TINY else value


@dataclass(frozen=True, eq=False)
class BandFactors:
    place: Integers
    factors: Numbers

    def _solved(self, given: Numbers, is_forward: bool) -> Numbers:
        rows = np.ascontiguousarray(given, self.factors.dtype).reshape(-1, self.place.size)
        solutions = np.empty_like(rows)
        solve(self.place, self.factors, rows, is_forward, solutions)
        return solutions.reshape(given.shape)

    def occupancy(self, start: Numbers) -> Numbers:
        return self._solved(start, is_forward=True)

    def collected(self, gains: Numbers) -> Numbers:
        return self._solved(gains, is_forward=False)


class Band:
    """The ``place`` of each state, such that no transition goes more than ``width`` places."""

    def __init__(self, targets: Indices, counts: StateCounts) -> None:
        self._targets = targets
        size = len(counts)
        reactions, sources = np.nonzero(targets >= 0)
        ends = targets[reactions, sources]

        def width_in(place: Integers) -> int:
            return int(np.abs(place[sources] - place[ends]).max(initial=1))

        widest_last = counts.T[np.argsort(np.ptp(counts, axis=0))]
        self.place = np.argsort(np.lexsort(widest_last))
        if width_in(self.place) > _NARROW:
            graph = scipy.sparse.csr_array((np.ones(sources.size), (sources, ends)), (size, size))
            by_graph = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(graph))
            self.place = min(self.place, by_graph, key=width_in)
        self.width = width_in(self.place)
        self.shape = (size + self.width + 1, 2 * self.width + 1)
        self.entries = float(self.shape[0] * self.shape[1])
        self.seconds = methods.band_seconds(size, self.width)

    @cached_property
    def slots(self) -> Integers:
        """By reaction and state, where a rate belongs in the flat band."""
        rows, span = self.shape
        reach = np.where(self._targets >= 0, self.place[self._targets] - self.place, 0)
        slots = self.place * span + self.width + reach
        # A transition to the same state goes to the last row, which is never read.
        slots[self._targets == np.arange(self.place.size)] = (rows - 1) * span
        return slots

    def filled(self, rates: Floats) -> Floats:
        band = np.bincount(self.slots.ravel(), rates.ravel(), int(self.entries))
        return band.astype(float, copy=False).reshape(self.shape)

    def factorised(self, rates: Floats, shift: Numbers) -> BandFactors:
        band = self.filled(rates).astype(shift.dtype, copy=False)
        by_place = np.empty_like(shift)
        by_place[self.place] = shift
        factorise(band, self.place.size, by_place)
        return BandFactors(self.place, band)
