"""A finite set of states with the transitions among them, and how it grows."""

import math
import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ..._compile import compiled
from ..._errors import TooManyStates
from ..._numerics import Transitions
from ..._rates import Floats, Indices, Integers
from ..network.kinetics import HIDDEN, LARGEST_NETWORK_COUNT, Flags, Kinetics, StateCounts

# One growth adds at most as many states as there are, or this many if that is more.
_LEAST_ROOM = 3000
# About this many states are proposed at a time, since each call to a user's function has its own cost.
_LEAST_PROPOSED = 1000


@compiled
def _find(slots: Indices, stored: StateCounts, size: int, wanted: StateCounts, adding: bool) -> Indices:
    """The row of each wanted state among the first ``size`` stored, by open addressing; -1 if it has none.

    If ``adding``, one that is missing gets the next row, and only its first mention is given that row.
    """
    found, first_new = np.empty(len(wanted), np.int32), size
    for i in range(len(wanted)):
        key = np.uint64(0)
        for s in range(wanted.shape[1]):
            key = (key + np.uint64(wanted[i, s])) * np.uint64(0x9E3779B97F4A7C15)
            key ^= key >> np.uint64(32)
        slot = np.int64(key & np.uint64(slots.size - 1))
        while slots[slot] >= 0:
            differences = 0
            for s in range(wanted.shape[1]):
                differences += stored[slots[slot], s] != wanted[i, s]
            if differences == 0:
                break
            slot = (slot + 1) & (slots.size - 1)
        row = slots[slot]
        found[i] = row if row < first_new else -1
        if adding and row < 0:
            for s in range(wanted.shape[1]):
                stored[size, s] = wanted[i, s]
            found[i] = slots[slot] = size
            size += 1
    return found


class StateIndex:
    """Distinct states, with room for ``capacity`` of them."""

    def __init__(self, counts: NDArray[Any], capacity: int = 0) -> None:
        capacity = max(capacity, len(counts))
        self._slots = np.full(2 ** math.ceil(math.log2(2 * capacity + 1)), -1, np.int32)
        self._stored, self.size = np.empty((capacity, counts.shape[1]), np.int32), 0
        self.add(counts)

    @property
    def counts(self) -> StateCounts:
        return self._stored[: self.size]

    def rows(self, counts: NDArray[Any]) -> Indices:
        return _find(self._slots, self._stored, self.size, np.ascontiguousarray(counts, np.int32), False)

    def add(self, counts: NDArray[Any]) -> Flags:
        """Which of them were new."""
        is_new = (
            _find(self._slots, self._stored, self.size, np.ascontiguousarray(counts, np.int32), True)
            >= self.size
        )
        self.size += int(is_new.sum())
        return is_new


def merged(counts: NDArray[Any], vectors: Floats) -> tuple[StateCounts, Floats]:
    """The distinct states, with the sum of each vector over the mentions of each."""
    distinct = StateIndex(counts)
    rows = distinct.rows(counts)
    return distinct.counts, np.array([np.bincount(rows, own, distinct.size) for own in vectors], float)


@compiled
def _shifted_rows(keys: Integers, shift: int, possible: Flags, rows: Indices) -> None:
    """Where each of the sorted keys is after a shift, if that is possible and it is there at all."""
    j = 0
    for i in range(keys.size):
        while j < keys.size - 1 and keys[j] < keys[i] + shift:
            j += 1
        if possible[i] and keys[j] == keys[i] + shift:
            rows[i] = j


def _strides(counts: StateCounts, jumps: Integers) -> Integers | None:
    """For keys in which the species with the widest range changes fastest. None if they would overflow."""
    ranges = np.ptp(np.ascontiguousarray(counts.T), axis=1) + 1 + jumps
    if np.log2(ranges).sum() > 62:
        return None
    widest_first, strides = np.argsort(ranges - jumps, kind="stable")[::-1], np.ones(ranges.size, np.int64)
    strides[widest_first[1:]] = np.cumprod(ranges[widest_first[:-1]])
    return strides


def sparse_rates(rates: Floats, targets: Indices) -> Any:
    """A matrix from state to state, out of the rates and targets by reaction and state."""
    reactions, sources = np.nonzero(targets >= 0)
    entries = rates[reactions, sources], (sources, targets[reactions, sources])
    return scipy.sparse.csr_array(entries, shape=(rates.shape[1], rates.shape[1]))


@dataclass(frozen=True, eq=False)
class Exits:
    """The transitions that leave a set: from which state, by which reaction, and at what rate."""

    state: Integers
    reaction: Integers
    rate: Floats


class StateSet:
    """Reaction ``r`` takes state ``i`` to ``targets[r, i]`` at ``rates[r, i]``; to -1 if that is outside."""

    def __init__(self, kinetics: Kinetics, counts: StateCounts, rates: Floats, most: int) -> None:
        strides = _strides(counts, kinetics.jumps)
        if strides is None:
            order = np.lexsort(counts.T[np.argsort(-np.ptp(counts, axis=0))])
        else:
            keys = (counts - counts[0]) @ strides
            order = np.argsort(keys, kind="stable")
            keys = keys[order]
        self.kinetics, self.most, self.size = kinetics, most, len(counts)
        self.counts, self.rates = counts.take(order, axis=0), rates.take(order, axis=1)
        self._order = order
        # The set that this one was made from, and each state's row there.
        self._origin: tuple[weakref.ref[StateSet], Integers] | None = None
        self.possible = self.rates > 0
        if kinetics.timed:
            # A rate that is zero at the times looked at may not be so between them.
            timed = list(kinetics.timed)
            self.possible[timed] = ~kinetics.lacks_molecules(self.counts)[timed]
        self.targets = np.full(rates.shape, -1, np.int32)
        if strides is None or kinetics.triggers:
            reaction, state = np.nonzero(self.possible)
            for part in np.array_split(np.arange(state.size), 1 + state.size * counts.shape[1] // 10**7):
                ends = kinetics.after(self.counts[state[part]], reaction[part])
                self.targets[reaction[part], state[part]] = self.index.rows(ends)
        else:
            for targets, change, own in zip(self.targets, kinetics.changes, self.possible, strict=True):
                _shifted_rows(keys, int(change @ strides), own, targets)
        reaction, state = np.nonzero((self.targets < 0) & (self.rates > 0))
        self.exits = Exits(state, reaction, self.rates[reaction, state])
        self.leak = np.bincount(state, self.exits.rate, self.size).astype(float)
        self.total_rate = self.rates.sum(axis=0)

    @classmethod
    def of(cls, kinetics: Kinetics, counts: StateCounts) -> "StateSet":
        """Those distinct states, with no room for more."""
        return cls(kinetics, counts, kinetics.rates(counts), len(counts))

    @classmethod
    def holding(
        cls, kinetics: Kinetics, counts: StateCounts, vectors: Floats, most: int, tolerable: float
    ) -> tuple["StateSet", Floats]:
        """The set of those states, which may repeat, and the ``vectors`` in its order.

        The first vector has the probabilities. A state in which the model is at fault is lost, if that loses
        no more than is ``tolerable``.
        """
        counts, vectors = merged(counts, vectors)
        is_faulty, p = kinetics.faults(counts, rates := kinetics.rates(counts)).any(axis=0), vectors[0]
        if p[is_faulty].sum() > tolerable or is_faulty.all():
            raise kinetics.fault_at(counts[is_faulty][np.argmax(p[is_faulty])])
        states = cls(kinetics, counts[~is_faulty], rates[:, ~is_faulty], most)
        return states, vectors[:, ~is_faulty][:, states._order]

    @cached_property
    def beyond(self) -> Integers:
        """Where each exit leads."""
        return self.kinetics.after(self.counts[self.exits.state], self.exits.reaction)

    @cached_property
    def index(self) -> StateIndex:
        return StateIndex(self.counts)

    @cached_property
    def is_target(self) -> Flags:
        return self.kinetics.is_target(self.counts)

    @cached_property
    def matrix(self) -> Any:
        return sparse_rates(self.rates, self.targets)

    @cached_property
    def transitions(self) -> Transitions:
        return Transitions(self.targets, self.counts, self.kinetics.changes)

    def values_from(self, other: "StateSet", values: Floats) -> Floats:
        """Values on another set of states, with 0 for those that it lacks."""
        if self._origin and self._origin[0]() is other:
            rows = self._origin[1]
        else:
            rows = other.index.rows(self.counts).astype(np.int64)
        return np.where(rows >= 0, values[..., rows], 0.0)

    def keeping(self, kept: Flags) -> "StateSet":
        return self._followed_by(self.counts[kept], self.rates[:, kept], np.flatnonzero(kept))

    def _followed_by(self, counts: StateCounts, rates: Floats, rows: Integers) -> "StateSet":
        """Another set, whose first states are at those rows of this one."""
        states = StateSet(self.kinetics, counts, rates, self.most)
        states._origin = (
            weakref.ref(self),
            np.pad(rows, (0, len(counts) - len(rows)), constant_values=-1)[states._order],
        )
        return states

    def widest_species(self) -> str:
        """In words, for a refusal."""
        is_growing = self.beyond.max(axis=0, initial=0) > self.counts.max(axis=0)
        s = int(np.argmax((np.ptp(self.counts, axis=0) + 1.0) * (is_growing + 1e-3)))
        if self.kinetics.species[s].startswith(HIDDEN):
            return "the parameters that events set take ever more values"
        return f"{self.kinetics.species[s]} is growing, and has reached {self.counts[:, s].max():,}"

    def _rays(self, first: Integers, reaction: Integers, length: int) -> tuple[Integers, Flags]:
        """The states along each ray, by ray and step, and which of them are valid counts."""
        changes = self.kinetics.changes[reaction]
        # No ray need be longer than the longest that the molecules allow.
        allowed = np.where(changes < 0, first // np.maximum(-changes, 1), length).min(axis=1)
        rays: Any = (
            first[:, None, :]
            + np.arange(np.clip(allowed.max() + 1, 1, length))[:, None] * changes[:, None, :]
        )
        is_valid = np.asarray(((rays >= 0) & (rays <= LARGEST_NETWORK_COUNT)).all(axis=2))
        if self.kinetics.triggers:
            is_valid &= self.kinetics.triggers.leaves_alone(rays.reshape(-1, first.shape[1])).reshape(
                is_valid.shape
            )
        return rays, is_valid

    def grown(self, weights: Floats, least: float, tolerable: float, slowest: float = 0.0) -> "StateSet":
        """With the states beyond the exits, as far as their weight is expected to stay above ``least``.

        ``weights`` are by exit. Each further reaction multiplies a weight by its rate over that of the
        reactions which undo it, as in a chain of births and deaths, or over ``slowest``. That is only a
        guess, and the caller finds out whether it was enough. A reaction is tried many times in a row, so
        that a long, thin set takes few calls. More than a ``tolerable`` weight at a fault is an error.
        """
        kinetics, undoing = self.kinetics, self.kinetics.undoing
        capacity = min(self.size + max(self.size, _LEAST_ROOM), self.most)
        if capacity <= self.size:
            raise TooManyStates(
                f"this needs more than the limit of {self.most:,} states: {self.widest_species()}"
            )
        index, found = StateIndex(self.counts, capacity), [self.rates]
        first, reaction, length = self.beyond, self.exits.reaction, 2
        while (room := capacity - index.size) and (weights > least).any():
            heaviest = np.argsort(-weights)[: np.count_nonzero(weights > least)]
            heaviest = heaviest[StateIndex(first[:0], heaviest.size).add(first[heaviest])]
            first, reaction, weights = first[heaviest], reaction[heaviest], weights[heaviest]
            length = int(np.clip(max(_LEAST_PROPOSED, room // 8) // len(first), 1, 4 * length))
            rays, is_valid = self._rays(first, reaction, length)
            length = rays.shape[1]
            counts = np.where(is_valid[:, :, None], rays, self.counts[0]).reshape(-1, rays.shape[2])
            rates = kinetics.rates(counts)
            is_faulty = np.asarray(kinetics.faults(counts, rates).any(axis=0))
            at_fault = is_faulty[::length] * weights
            if len(found) == 1 and at_fault.sum() > tolerable:
                raise kinetics.fault_at(first[np.argmax(at_fault)])
            if len(found) == 1 and weights[~is_valid[:, 0]].sum() > tolerable:
                if kinetics.triggers:
                    kinetics.triggers(
                        self.counts[self.exits.state] + kinetics.changes[self.exits.reaction], True
                    )
                raise TooManyStates(f"counts go up to {LARGEST_NETWORK_COUNT:,}: {self.widest_species()}")
            rates[:, is_faulty] = 0
            onward = rates / np.maximum(np.maximum(rates, undoing @ rates), max(slowest, 1e-300))
            along = onward[np.repeat(reaction, length), np.arange(len(counts))].reshape(-1, length)
            factors = np.column_stack([weights, along[:, :-1]]) * (is_valid & ~is_faulty.reshape(-1, length))
            reached = np.cumprod(factors, axis=1)
            # Step by step across the rays, so that the nearest states come first if room runs out.
            chosen = np.arange(len(counts)).reshape(-1, length).T[least < reached.T][:room]
            chosen = chosen[index.add(counts[chosen])]
            found.append(rates[:, chosen])
            weights = onward[:, chosen] * reached.ravel()[chosen]
            reaction, source = np.nonzero(weights > least)
            first = kinetics.after(counts[chosen[source]], reaction)
            is_outside = index.rows(first) < 0
            first, reaction, weights = (
                first[is_outside],
                reaction[is_outside],
                weights[reaction, source][is_outside],
            )
        if index.size == self.size:
            return self
        return self._followed_by(index.counts, np.hstack(found), np.arange(self.size))
