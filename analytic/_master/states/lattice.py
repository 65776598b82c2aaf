"""A finite set of states, and where each reaction takes each of them."""

import math
from functools import cached_property

import numpy as np

from ..._compile import compiled
from ..._numerics import Transitions
from ..._rates import Flags, Floats, Indices, Integers, StateCounts
from ..network import Counts, Kinetics

# Transitions are looked up in parts, which have about this many counts.
_COUNTS_AT_ONCE = 10**7


@compiled
def _find(slots: Indices, stored: StateCounts, size: int, wanted: StateCounts, adding: bool) -> Indices:
    """The row of each wanted state among the first ``size`` stored, by open addressing; -1 if it has none.

    If ``adding``, one that is missing gets the next row, and only its first mention is given that row.
    """
    rows = np.empty(len(wanted), np.int32)
    first_new = size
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
        rows[i] = row if row < first_new else -1
        if adding and row < 0:
            for s in range(wanted.shape[1]):
                stored[size, s] = wanted[i, s]
            rows[i] = slots[slot] = size
            size += 1
    return rows


class StateIndex:
    """Distinct states in the order in which they came, with room for ``capacity`` of them."""

    def __init__(self, counts: Counts, capacity: int = 0) -> None:
        capacity = max(capacity, len(counts))
        self._slots = np.full(2 ** math.ceil(math.log2(2 * capacity + 1)), -1, np.int32)
        self._stored = np.empty((capacity, counts.shape[1]), np.int32)
        self.size = 0
        self.add(counts)

    @property
    def counts(self) -> StateCounts:
        return self._stored[: self.size]

    def rows(self, counts: Counts) -> Indices:
        """-1 for a state that is not here."""
        return _find(self._slots, self._stored, self.size, np.ascontiguousarray(counts, np.int32), False)

    def add(self, counts: Counts) -> Flags:
        """Which of them were new."""
        rows = _find(self._slots, self._stored, self.size, np.ascontiguousarray(counts, np.int32), True)
        is_new = rows >= self.size
        self.size += int(is_new.sum())
        return is_new


def merged(counts: Counts, vectors: Floats) -> tuple[StateCounts, Floats]:
    """The distinct states, with the sum of each vector over the mentions of each."""
    distinct = StateIndex(counts)
    rows = distinct.rows(counts)
    return distinct.counts, np.array([np.bincount(rows, vector, distinct.size) for vector in vectors], float)


@compiled
def _shifted_rows(keys: Integers, shifts: Integers, counts: StateCounts, changes: Integers) -> Indices:
    """By change and state, the row that it leads to. A change shifts all the sorted keys alike."""
    rows = np.full((shifts.size, keys.size), -1, np.int32)
    for r in range(shifts.size):
        j = 0
        for i in range(keys.size):
            while j < keys.size - 1 and keys[j] < keys[i] + shifts[r]:
                j += 1
            if keys[j] == keys[i] + shifts[r]:
                rows[r, i] = j
                for s in range(counts.shape[1]):  # a count beyond its range gives another state's key
                    if counts[j, s] != counts[i, s] + changes[r, s]:
                        rows[r, i] = -1
    return rows


class Lattice:
    """Distinct states, sorted so that the species with the widest range changes fastest.

    Reactions then take neighbours to neighbours. ``order`` has the row in which each state was given.
    """

    def __init__(self, distinct: StateCounts) -> None:
        ranges = np.ptp(np.ascontiguousarray(distinct.T), axis=1) + 1
        widest_first = np.argsort(ranges, kind="stable")[::-1]
        self._strides: Integers | None = None
        if np.log2(ranges).sum() > 62:  # keys would overflow
            self.order = np.lexsort(distinct.T[widest_first])
        else:
            self._strides = np.ones(ranges.size, np.int64)
            self._strides[widest_first[1:]] = np.cumprod(ranges[widest_first[:-1]])
            keys = (distinct - distinct[0]) @ self._strides
            self.order = np.argsort(keys, kind="stable")
            self._keys = keys[self.order]
        self.counts = distinct.take(self.order, axis=0)
        self.size = len(distinct)
        self._transitions: dict[bytes, Transitions] = {}

    @classmethod
    def of(cls, *parts: StateCounts) -> "Lattice":
        """All the states in those parts, which may repeat."""
        return cls(StateIndex(np.concatenate(parts)).counts)

    @cached_property
    def index(self) -> StateIndex:
        return StateIndex(self.counts)

    def values_from(self, other: "Lattice", values: Floats) -> Floats:
        """Values on another set of states, with 0 for those that it lacks."""
        if other is self:
            return values
        rows = other.index.rows(self.counts)
        return np.where(rows >= 0, values[..., rows], 0.0)

    def _looked_up(self, kinetics: Kinetics, wanted: Flags) -> Transitions:
        targets = np.full(wanted.shape, -1, np.int32)
        reactions, states = np.nonzero(wanted)
        parts = 1 + states.size * len(kinetics.species) // _COUNTS_AT_ONCE
        for part in np.array_split(np.arange(states.size), parts):
            ends = kinetics.after(self.counts[states[part]], reactions[part])
            targets[reactions[part], states[part]] = self.index.rows(ends)
        return Transitions(targets, self.counts, kinetics.changes)

    def transitions(self, kinetics: Kinetics, rates: Floats) -> Transitions:
        """Events that counts trigger are worked out only after reactions that can happen."""
        if kinetics.triggers:
            can_happen = rates > 0
            can_happen[kinetics.timed] = True
            return self._looked_up(kinetics, can_happen & ~kinetics.lacks_molecules(self.counts))
        key = kinetics.changes.tobytes()
        if key not in self._transitions:
            if self._strides is None:
                self._transitions[key] = self._looked_up(kinetics, ~kinetics.lacks_molecules(self.counts))
            else:
                shifts = kinetics.changes @ self._strides
                targets = _shifted_rows(self._keys, shifts, self.counts, kinetics.changes)
                self._transitions[key] = Transitions(targets, self.counts, kinetics.changes)
        return self._transitions[key]
