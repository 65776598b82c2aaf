"""Adding the states beyond a set's exits, as far as they are expected to matter.

Each exit has a *weight*. A further reaction multiplies a weight by its rate over that of the reactions which
undo it, as in a chain of births and deaths. That is only a guess, and the caller finds out whether it was
enough. A reaction is tried many times in a row, along a *ray*, so that a long, thin set takes few calls.
"""

from typing import NamedTuple

import numpy as np

from ..._errors import TooManyStates
from ..._rates import Flags, Floats, Integers
from ..network import LARGEST_NETWORK_COUNT
from .generator import Generator
from .lattice import StateIndex

# One growth adds at most as many states as there are, or this many if that is more.
_LEAST_ROOM = 3000
# About this many states are proposed at a time, since each call to a user's function has its own cost.
_LEAST_PROPOSED = 1000
# In a large set, any count may always rise by this many of its largest jumps.
_LEAST_RISE = 16
# Rays are at most four times as long as the last ones, and at first as if those had this length.
_FIRST_RAY = 2


class _Frontier(NamedTuple):
    """States just outside the set, the reaction that led to each, and its weight."""

    counts: Integers
    reactions: Integers
    weights: Floats

    def taking(self, rows: Integers | Flags) -> "_Frontier":
        return _Frontier(self.counts[rows], self.reactions[rows], self.weights[rows])

    def heaviest_first(self) -> "_Frontier":
        """With each state only once."""
        order = np.argsort(-self.weights)
        is_first = StateIndex(self.counts[:0], order.size).add(self.counts[order])
        return self.taking(order[is_first])


def _ceilings(generator: Generator, frontier: _Frontier, stretch: float) -> Integers | int:
    """The highest count of each species. Its range at the frontier is stretched, if that presses on the set.

    The guess knows nothing of a gene that soon turns off, and would fill all the room with one endless burst.
    """
    if generator.size <= _LEAST_ROOM or not frontier.weights.size:
        return LARGEST_NETWORK_COUNT
    reached = frontier.counts.max(axis=0)
    stretched = reached + np.rint((stretch - 1) * (reached - generator.counts.min(axis=0))).astype(np.int64)
    highest = generator.counts.max(axis=0)
    ceilings = np.where(reached > highest, stretched, np.minimum(stretched, highest))
    return np.minimum(ceilings + _LEAST_RISE * generator.kinetics.jumps, LARGEST_NETWORK_COUNT)


class _Search:
    """The states that have been found so far, and their rates."""

    def __init__(self, generator: Generator, capacity: int, least: float, slowest: float) -> None:
        self.index = StateIndex(generator.counts, capacity)
        self.rates = [generator.rates]
        self._kinetics = generator.kinetics
        self._capacity = capacity
        self._least = least
        self._slowest = max(slowest, 1e-300)
        self._length = _FIRST_RAY

    @property
    def room(self) -> int:
        return self._capacity - self.index.size

    def _rays(self, frontier: _Frontier, ceilings: Integers | int) -> tuple[Integers, Flags]:
        """The counts by step, ray and species; and which of those states are valid."""
        changes = self._kinetics.changes[frontier.reactions]
        wanted = np.clip(max(_LEAST_PROPOSED, self.room // 8) // len(changes), 1, 4 * self._length)
        # No ray need be longer than the longest that the molecules allow.
        allowed = np.where(changes < 0, frontier.counts // np.maximum(-changes, 1), wanted).min(axis=1)
        self._length = int(np.clip(allowed.max() + 1, 1, wanted))
        rays = frontier.counts + np.arange(self._length)[:, None, None] * changes
        is_valid = np.asarray(((rays >= 0) & (rays <= ceilings)).all(axis=2))
        if self._kinetics.triggers:
            is_left_alone = self._kinetics.triggers.leaves_alone(rays.reshape(is_valid.size, -1))
            is_valid &= is_left_alone.reshape(is_valid.shape)
        return rays, is_valid

    def extend(self, frontier: _Frontier, ceilings: Integers | int) -> _Frontier:
        """Add the rays from those states. Returns the next frontier."""
        kinetics = self._kinetics
        rays, is_valid = self._rays(frontier, ceilings)
        counts = np.where(is_valid[:, :, None], rays, self.index.counts[0]).reshape(is_valid.size, -1)
        rates = kinetics.rates(counts)
        is_faulty = kinetics.faults(counts, rates).any(axis=0)
        rates[:, is_faulty] = 0
        onward = rates / np.maximum(np.maximum(rates, kinetics.undoing @ rates), self._slowest)

        along = onward[np.tile(frontier.reactions, len(rays)), np.arange(len(counts))].reshape(is_valid.shape)
        factors = np.vstack([frontier.weights, along[:-1]]) * (is_valid & ~is_faulty.reshape(is_valid.shape))
        weights = np.cumprod(factors, axis=0).ravel()
        # The nearest states come first, in case the room runs out.
        added = np.flatnonzero(weights > self._least)[: self.room]
        added = added[self.index.add(counts[added])]
        self.rates.append(rates[:, added])

        next_weights = onward[:, added] * weights[added]
        reactions, sources = np.nonzero(next_weights > self._least)
        ends = kinetics.after(counts[added[sources]], reactions)
        return _Frontier(ends, reactions, next_weights[reactions, sources]).taking(self.index.rows(ends) < 0)


def require_no_fault_beyond(generator: Generator, weights: Floats, tolerable: float) -> None:
    """That the exits with more than a ``tolerable`` weight together lead to states where the model works."""
    kinetics = generator.kinetics
    beyond = generator.beyond
    is_count = ((beyond >= 0) & (beyond <= LARGEST_NETWORK_COUNT)).all(axis=1)
    states = beyond[is_count]
    at_fault = kinetics.faults(states, kinetics.rates(states)).any(axis=0) * weights[is_count]
    if at_fault.sum() > tolerable:
        raise kinetics.fault_at(states[at_fault.argmax()])
    if weights[~is_count].sum() > tolerable:
        if kinetics.triggers:
            exits = generator.exits
            kinetics.triggers(
                generator.counts[exits.state] + kinetics.changes[exits.reaction], is_strict=True
            )
        raise TooManyStates(f"counts go up to {LARGEST_NETWORK_COUNT:,}: {generator.widest_species()}")


def grown(
    generator: Generator, weights: Floats, least: float, most: int, slowest: float = 0.0, stretch: float = 2.0
) -> Generator:
    """With the states whose weight is expected to be above ``least``, and no more than the ``most`` in all.

    ``weights`` are by exit. A reaction counts as undone at least at the rate ``slowest``. In a large
    set, the range of a count grows by no more than about the factor ``stretch``.
    """
    capacity = min(generator.size + max(generator.size, _LEAST_ROOM), most)
    if capacity <= generator.size:
        raise TooManyStates(
            f"this needs more than the limit of {most:,} states: {generator.widest_species()}"
        )
    frontier = _Frontier(generator.beyond, generator.exits.reaction, weights).taking(weights > least)
    ceilings = _ceilings(generator, frontier, stretch)
    search = _Search(generator, capacity, least, slowest)
    while search.room and frontier.weights.size:
        frontier = search.extend(frontier.heaviest_first(), ceilings)
    if search.index.size == generator.size:
        return generator
    return Generator.with_rates(generator.kinetics, search.index.counts, np.hstack(search.rates))
