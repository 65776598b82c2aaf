"""Elimination without subtraction, as in ``band``, for a set of states that is wide in several species.

The states are ordered by nested dissection (A. George, SIAM J. Numer. Anal. 10, 345, 1973): a slab of equal
counts parts the rest in two, and comes last. Each slab is a *front*, which is eliminated as a dense block by
matrix products.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._compile import compiled
from .._rates import Floats, Indices, Integers, Numbers, StateCounts
from . import methods

# Fewer states than this are not parted.
_LEAF = 128
# A block this small is inverted state by state.
_SMALL_BLOCK = 32
# A change is a burst if it is this many times as large as any other in that species.
_BURST = 16


@compiled
def _invert_small(rates: Numbers, outflow: Numbers) -> Numbers:
    """Gauss and Jordan's method in place, where ``rates`` become the result."""
    size = outflow.size
    for k in range(size):
        pivot = outflow[k]
        for j in range(k + 1, size):
            pivot += rates[k, j]
        rates[k, k] = 1
        scale = 1 / pivot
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


@compiled
def _add_at(block: Numbers, places: Integers, update: Numbers) -> None:
    """To those rows and columns. NumPy's indexing would take a third of a whole factorisation."""
    for i, row in enumerate(places):
        for j, column in enumerate(places):
            block[row, column] += update[i, j]


def _times_spent(rates: Numbers, outflow: Numbers) -> Numbers:
    """The expected time in each state of a block, by the state of entry. The diagonal is unused."""
    if outflow.size <= _SMALL_BLOCK:
        return _invert_small(rates.copy(), outflow.copy())
    a = slice(outflow.size // 2)
    b = slice(outflow.size // 2, None)
    first_half = _times_spent(rates[a, a], outflow[a] + rates[a, b].sum(axis=1))
    leaving = first_half @ rates[a, b]
    entering = rates[b, a] @ first_half
    times = np.empty_like(rates)
    times[b, b] = _times_spent(rates[b, b] + rates[b, a] @ leaving, outflow[b] + entering @ outflow[a])
    times[a, b] = leaving @ times[b, b]
    times[b, a] = times[b, b] @ entering
    times[a, a] = first_half + times[a, b] @ entering
    return times


@dataclass(eq=False)
class _Front:
    """Its ``inner`` states in the order of elimination, and the later ones that they come to touch.

    ``links`` are the transitions of which one of these states is the first end to be eliminated.
    """

    inner: slice
    children: list["_Front"]
    border: Integers = field(init=False)
    links: slice = field(init=False)


class _Block(NamedTuple):
    """An eliminated front: the times in its states, the chances of leaving it, and the rates back."""

    front: _Front
    times: Numbers
    leaving: Numbers
    returning: Numbers


@dataclass(frozen=True, eq=False)
class FrontFactors:
    order: Integers
    blocks: list[_Block]

    def _in_order(self, given: Numbers) -> Numbers:
        return given[..., self.order].T.astype(self.blocks[0].times.dtype)

    def _by_state(self, in_order: Numbers) -> Numbers:
        by_state = np.empty_like(in_order)
        by_state[self.order] = in_order
        return by_state.T

    def occupancy(self, start: Numbers) -> Numbers:
        x = self._in_order(start)
        for front, _, leaving, _ in self.blocks:
            x[front.border] += leaving.T @ x[front.inner]
        for front, times, _, returning in reversed(self.blocks):
            x[front.inner] = times.T @ (x[front.inner] + returning.T @ x[front.border])
        return self._by_state(x)

    def collected(self, gains: Numbers) -> Numbers:
        x = self._in_order(gains)
        for front, times, _, returning in self.blocks:
            x[front.inner] = times @ x[front.inner]
            x[front.border] += returning @ x[front.inner]
        for front, _, leaving, _ in reversed(self.blocks):
            x[front.inner] += leaving @ x[front.border]
        return self._by_state(x)


class Dissection:
    """``changes`` are those of each reaction. An event may take a transition further than that."""

    def __init__(self, targets: Indices, counts: StateCounts, changes: Integers) -> None:
        # A species that is made in large bursts is also cut by its remainder, which they do not change.
        sizes = np.abs(changes)
        largest = sizes.max(axis=0, initial=0)
        lesser = np.where(sizes < largest, sizes, 0).max(axis=0, initial=0)
        bursts = (lesser > 0) & (largest > _BURST * lesser)
        self._counts = np.hstack([counts, counts[:, bursts] % largest[bursts]]).astype(np.int32)
        self._jumps = np.append(largest, lesser[bursts])

        self._leaves = targets < 0
        reactions, sources = np.nonzero(~self._leaves)
        ends = targets[reactions, sources]
        is_leap = (np.abs(self._counts[sources] - self._counts[ends]) > self._jumps).any(axis=1)
        self._leap_sources = sources[is_leap]
        self._leap_ends = ends[is_leap]
        self._side = np.zeros(len(counts), np.int8)
        self._parts: list[Integers] = []
        self._fronts: list[_Front] = []
        self._dissect(np.arange(len(counts)))
        self._order = np.concatenate(self._parts)

        turn = np.argsort(self._order)
        by_front = np.argsort(np.minimum(turn[sources], turn[ends]), kind="stable")
        self._rate_of_link = (reactions * len(counts) + sources)[by_front]
        self._rows = turn[sources[by_front]]
        self._columns = turn[ends[by_front]]
        self._find_borders()

    def _cut(self, states: Integers) -> Numbers | None:
        """By state, its side of the slab that is smallest for its sides: -1 or 1, and 0 within it."""
        counts = self._counts[states]
        middle = np.partition(counts, len(counts) // 2, axis=0)[len(counts) // 2]
        low = np.maximum(middle - self._jumps // 2, counts.min(axis=0) + 1)
        is_below = counts < low
        is_above = counts >= low + np.maximum(self._jumps, 1)
        below = is_below.sum(axis=0)
        above = is_above.sum(axis=0)
        can_cut = below < len(counts)
        if not can_cut.any():
            return None
        merit = (np.minimum(below, above) + below / len(counts)) / (len(counts) - below - above + 1)
        species = np.argmax(merit * can_cut)
        side = is_above[:, species].astype(np.int8) - is_below[:, species]
        if self._leap_ends.size:
            # A state to which the other side leaps joins the slab.
            self._side[states] = side
            crosses = self._side[self._leap_sources] * self._side[self._leap_ends] < 0
            self._side[self._leap_ends[crosses]] = 0
            side = self._side[states]
            self._side[states] = 0
        return side

    def _dissect(self, states: Integers) -> list[_Front]:
        """The fronts that no other one in these states comes after."""
        children = []
        side = self._cut(states) if states.size > _LEAF else None
        if side is not None:
            children = self._dissect(states[side < 0]) + self._dissect(states[side > 0])
            states = states[side == 0]
        if not states.size:
            return children
        start = self._fronts[-1].inner.stop if self._fronts else 0
        self._fronts.append(_Front(slice(start, start + states.size), children))
        self._parts.append(states)
        return self._fronts[-1:]

    def _find_borders(self) -> None:
        """And from their sizes, the ``entries`` and the ``seconds`` of a factorisation."""
        later = np.maximum(self._rows, self._columns)
        first_link = np.searchsorted(np.minimum(self._rows, self._columns), np.arange(self._order.size + 1))
        self.entries = products = 0.0
        for front in self._fronts:
            front.links = slice(first_link[front.inner.start], first_link[front.inner.stop])
            touched = np.concatenate([later[front.links], *(child.border for child in front.children)])
            front.border = np.unique(touched[touched >= front.inner.stop])
            inner = front.inner.stop - front.inner.start
            whole = inner + front.border.size
            self.entries += whole**2 - front.border.size**2
            products += inner * whole**2
        self.seconds = methods.dissection_seconds(len(self._fronts), products)

    def factorised(self, rates: Floats, shift: Numbers) -> FrontFactors:
        link_rates = rates.ravel()[self._rate_of_link]
        outflow = (shift + (rates * self._leaves).sum(axis=0))[self._order]
        place = np.empty(outflow.size, np.int64)
        updates: dict[_Front, Numbers] = {}
        blocks = []
        for front in self._fronts:
            inner = front.inner.stop - front.inner.start
            whole = inner + front.border.size
            place[front.inner] = np.arange(inner)
            place[front.border] = np.arange(inner, whole)
            cells = place[self._rows[front.links]] * whole + place[self._columns[front.links]]
            block = np.bincount(cells, link_rates[front.links], whole**2)
            block = block.astype(outflow.dtype, copy=False).reshape(whole, whole)
            for child in front.children:
                _add_at(block, place[child.border], updates.pop(child))
            outward = block[:inner, inner:]
            returning = block[inner:, :inner].copy()
            times = _times_spent(block[:inner, :inner], outflow[front.inner] + outward.sum(axis=1))
            leaving = times @ outward
            outflow[front.border] += returning @ (times @ outflow[front.inner])
            updates[front] = block[inner:, inner:] + returning @ leaving
            blocks.append(_Block(front, times, leaving, returning))
        return FrontFactors(self._order, blocks)
