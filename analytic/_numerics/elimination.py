"""Solving ``x (shift - Q) = b`` on a lattice of states, with pivots that are built from outflows.

A pivot of ordinary elimination is a difference, and a rare transition is lost in its rounding: a mean time of
1e20 comes out as noise. Here each pivot is the sum of what flows out of its state (Grassmann, Taksar and
Heyman), so with a real shift nothing is ever subtracted. SciPy's sparse solvers cannot be made to do that.

The states are ordered by nested dissection: a slab of equal counts parts the rest in two, and comes last.
Each slab is a *front*, which is eliminated as a dense block by matrix products.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from .._compile import compiled
from .._rates import Floats, Integers
from .pade import POLES, WEIGHTS

Numbers = NDArray[Any]  # real or complex

# Fewer states than this are not parted, and a block this small is inverted state by state.
_LEAF, _SMALL_BLOCK = 64, 32
# Nominal costs: of the Python work for one front, and of one multiplication in a matrix product.
_SECONDS_PER_FRONT, _SECONDS_PER_PRODUCT = 1e-4, 1e-10


@compiled
def _invert_small(rates: Numbers, outflow: Numbers) -> Numbers:
    """Gauss and Jordan's method in place, where ``rates`` become the result."""
    size = outflow.size
    for k in range(size):
        pivot = outflow[k]
        for j in range(k + 1, size):
            pivot += rates[k, j]
        rates[k, k], scale = 1, 1 / pivot
        for j in range(size):
            rates[k, j] *= scale
        for i in range(size):
            entry = rates[i, k]
            if i != k and entry != 0:
                rates[i, k] = 0
                outflow[i] += entry * (outflow[k] * scale)
                for j in range(size):
                    rates[i, j] += entry * rates[k, j]
    return rates


def _times_spent(rates: Numbers, outflow: Numbers) -> Numbers:
    """The expected time in each state of a block, by the state of entry.

    The diagonal of ``rates`` is unused.
    """
    if outflow.size <= _SMALL_BLOCK:
        return _invert_small(rates.copy(), outflow.copy())
    a, b = slice(outflow.size // 2), slice(outflow.size // 2, None)
    first = _times_spent(rates[a, a], outflow[a] + rates[a, b].sum(axis=1))
    leaving, entering = first @ rates[a, b], rates[b, a] @ first
    times = np.empty_like(rates)
    times[b, b] = _times_spent(rates[b, b] + rates[b, a] @ leaving, outflow[b] + entering @ outflow[a])
    times[a, b], times[b, a] = leaving @ times[b, b], times[b, b] @ entering
    times[a, a] = first + times[a, b] @ entering
    return times


@dataclass(eq=False)
class _Front:
    """Its ``own`` states in the order of elimination, and the later states that they come to touch."""

    own: slice
    children: list["_Front"]
    border: Integers = field(init=False)


class Dissection:
    """``rates`` is a sparse matrix from state to state. ``jumps`` are the largest changes in ``counts``.

    If it ``has_leaps``, some transitions may go further than that.
    """

    def __init__(
        self, rates: Any, counts: NDArray[np.int32], jumps: Integers, has_leaps: bool = False
    ) -> None:
        self._counts, self._jumps = counts, jumps
        links = rates.tocoo()
        is_long = (
            (np.abs(counts[links.row] - counts[links.col]) > jumps).any(axis=1) if has_leaps else slice(0)
        )
        self._leaps, self._side = (links.row[is_long], links.col[is_long]), np.zeros(len(counts), np.int8)
        self._parts: list[Integers] = []
        self.fronts: list[_Front] = []
        self._dissect(np.arange(len(counts)))
        self.order = np.concatenate(self._parts)
        entries = rates[self.order][:, self.order].tocoo()
        # An entry belongs to the front of whichever of its two states is eliminated first.
        earlier = np.minimum(entries.row, entries.col)
        by_front = np.argsort(earlier, kind="stable")
        self.rows, self.columns, self.values = (x[by_front] for x in (entries.row, entries.col, entries.data))
        self.firsts = np.searchsorted(earlier[by_front], np.arange(len(counts) + 1))
        later = np.maximum(self.rows, self.columns)
        self.entries = products = 0.0
        for front in self.fronts:
            own = later[self.firsts[front.own.start] : self.firsts[front.own.stop]]
            touched = np.concatenate([own, *(child.border for child in front.children)])
            front.border = np.unique(touched[touched >= front.own.stop])
            inner, whole = (
                front.own.stop - front.own.start,
                front.own.stop - front.own.start + front.border.size,
            )
            self.entries += whole**2 - front.border.size**2
            products += inner * whole**2
        self.seconds = _SECONDS_PER_FRONT * len(self.fronts) + _SECONDS_PER_PRODUCT * products

    def _cut(self, states: Integers) -> tuple[Integers, Integers, Integers] | None:
        """The two sides, and the slab between them that is smallest for its sides."""
        counts = self._counts[states]
        middle = np.partition(counts, len(counts) // 2, axis=0)[len(counts) // 2]
        low = np.maximum(middle - self._jumps // 2, counts.min(axis=0) + 1)
        below, above = counts < low, counts >= low + np.maximum(self._jumps, 1)
        sides = below.sum(axis=0), above.sum(axis=0)
        slab = len(counts) - sides[0] - sides[1]
        if not (slab + sides[1]).any():
            return None
        best = np.argmax(
            np.where(slab + sides[1] > 0, (np.minimum(*sides) + sides[0] / len(counts)) / (slab + 1), 0)
        )
        side = above[:, best].astype(np.int8) - below[:, best]
        if self._leaps[0].size:
            # A state to which the other side leaps joins the slab.
            self._side[states] = side
            self._side[self._leaps[1][self._side[self._leaps[0]] * self._side[self._leaps[1]] < 0]] = 0
            side, self._side[states] = self._side[states], 0
        return states[side < 0], states[side > 0], states[side == 0]

    def _dissect(self, states: Integers) -> list[_Front]:
        """The fronts that no other one in these states comes after."""
        children = []
        if states.size > _LEAF and (cut := self._cut(states)):
            children, states = [front for side in cut[:2] for front in self._dissect(side)], cut[2]
        if not states.size:
            return children
        start = self.fronts[-1].own.stop if self.fronts else 0
        self.fronts.append(_Front(slice(start, start + states.size), children))
        self._parts.append(states)
        return self.fronts[-1:]


class Factors:
    """Each state is also left at the rate ``outflow``, which holds any shift and may be complex."""

    def __init__(self, dissection: Dissection, outflow: Numbers) -> None:
        self._dissection = dissection
        self._blocks: list[tuple[Numbers, Numbers, Numbers]] = []
        outflow, place = outflow[dissection.order], np.empty(outflow.size, np.int64)
        updates: dict[_Front, Numbers] = {}
        for front in dissection.fronts:
            own, border = front.own, front.border
            inner = own.stop - own.start
            place[own], place[border] = np.arange(inner), np.arange(inner, inner + border.size)
            block = np.zeros((inner + border.size, inner + border.size), outflow.dtype)
            mine = slice(dissection.firsts[own.start], dissection.firsts[own.stop])
            block[place[dissection.rows[mine]], place[dissection.columns[mine]]] = dissection.values[mine]
            for child in front.children:
                block[place[child.border, None], place[child.border]] += updates.pop(child)
            out, back = block[:inner, inner:], block[inner:, :inner].copy()
            times = _times_spent(block[:inner, :inner], outflow[own] + out.sum(axis=1))
            leaving = times @ out
            outflow[border] += back @ (times @ outflow[own])
            updates[front] = block[inner:, inner:] + back @ leaving
            self._blocks.append((times, leaving, back))
        self._type = outflow.dtype

    def occupancy(self, start: Numbers) -> Numbers:
        """The expected time in each state, from those starting probabilities until it flows out."""
        steps = list(zip(self._dissection.fronts, self._blocks, strict=True))
        x = start[..., self._dissection.order].T.astype(self._type)
        for front, (_, leaving, _) in steps:
            x[front.border] += leaving.T @ x[front.own]
        for front, (times, _, back) in reversed(steps):
            x[front.own] = times.T @ (x[front.own] + back.T @ x[front.border])
        result = np.empty_like(x)
        result[self._dissection.order] = x
        return result.T

    def collected(self, gains: Numbers) -> Numbers:
        """From each state, the expected total of what is gained at those rates until it flows out."""
        steps = list(zip(self._dissection.fronts, self._blocks, strict=True))
        x = gains[self._dissection.order].astype(self._type)
        for front, (times, _, back) in steps:
            x[front.own] = times @ x[front.own]
            x[front.border] += back @ x[front.own]
        for front, (_, leaving, _) in reversed(steps):
            x[front.own] += leaving @ x[front.border]
        result = np.empty_like(x)
        result[self._dissection.order] = x
        return result


class SparsePadeStep:
    """The step of ``pade`` for any generator. ``leak`` is the rate at which each state loses probability."""

    def __init__(self, dissection: Dissection, leak: Floats, h: float) -> None:
        self._h, self._factors = h, [Factors(dissection, leak + pole / h) for pole in POLES]

    def apply(self, start: Floats, sources: Callable[[Numbers], Numbers]) -> tuple[Floats, Floats]:
        """The probabilities after the step, and the time spent in each state during it.

        ``start`` has the probabilities and then a row for each of their slopes, and so has the result.
        ``sources`` gives ``p dQ`` for each slope.
        """
        parts = np.empty((len(POLES), *start.shape), complex)
        for own, factors in zip(parts, self._factors, strict=True):
            own[0] = factors.occupancy(start[0])
            if len(start) > 1:
                own[1:] = factors.occupancy(start[1:] + sources(own[0].real) + 1j * sources(own[0].imag))
        return np.tensordot(WEIGHTS, parts, 1).real / self._h, (WEIGHTS / POLES @ parts[:, 0]).real


def sparse_rates(rates: Floats, targets: NDArray[np.int32]) -> Any:
    """A matrix from state to state, out of the rates and targets by reaction and state."""
    reactions, sources = np.nonzero(targets >= 0)
    entries = rates[reactions, sources], (sources, targets[reactions, sources])
    return scipy.sparse.csr_array(entries, shape=(rates.shape[1], rates.shape[1]))
