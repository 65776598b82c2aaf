"""A set of states that is kept while the parameters change, and where reactions and events take each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from .._numerics import Transitions
from .._rates import Floats, Integers
from .kinetics import LARGEST_NETWORK_COUNT, Kinetics, StateCounts, TimedEvent
from .states import StateIndex

# A random draw leaves out outcomes as rare as this. States are followed through it with a weight so small
# that a fault in one is no error: it shows as a loss if that state is ever reached.
_NEGLIGIBLE, _MARKER = 1e-60, 1e-100


def _matrix(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Any:
    return scipy.sparse.csr_array((values + np.zeros(len(rows)), (rows, columns)), shape=shape)


def _marked(size: int) -> Floats:
    """Two vectors, whose ratio still names each state after they have been multiplied by its chances."""
    return _MARKER * np.array([np.ones(size), np.arange(size)], float)


class Lattice:
    """The species with the widest range changes fastest, so that reactions take neighbours to neighbours."""

    def __init__(self, counts: StateCounts) -> None:
        distinct = StateIndex(counts).counts
        self.counts = distinct[np.lexsort(distinct.T[np.argsort(-np.ptp(distinct, axis=0), kind="stable")])]
        self.size, self._index = len(distinct), StateIndex(self.counts)
        self._transitions: dict[bytes, Transitions] = {}
        self._jumps: dict[str, list[Any]] = {}

    def rows(self, counts: Any) -> Integers:
        """The sink's row, which is ``size``, for a state that is outside."""
        rows = self._index.rows(counts).astype(np.int64)
        return np.where(rows < 0, self.size, rows)

    def transitions(self, kinetics: Kinetics) -> Transitions:
        key = kinetics.changes.tobytes()
        if kinetics.triggers or key not in self._transitions:
            targets = np.full((len(kinetics.changes), self.size), self.size)
            reaction, state = np.nonzero(~kinetics.lacks_molecules(self.counts))
            targets[reaction, state] = self.rows(kinetics.after(self.counts[state], reaction))
            if kinetics.triggers:
                return Transitions(targets, self.counts)
            self._transitions[key] = Transitions(targets, self.counts)
        return self._transitions[key]

    def _factors(self, events: Sequence[TimedEvent], kinetics: Kinetics) -> list[Any]:
        counts: Any = self.counts
        factors = [scipy.sparse.eye_array(self.size, self.size + 1, format="csr")]

        def merged(outcomes: StateCounts, vectors: Floats) -> tuple[StateCounts, Floats]:
            index, is_possible = StateIndex(outcomes), vectors[0] > 1e-300
            chances, sources = vectors[:, is_possible]
            rows, shape = index.rows(outcomes[is_possible]), (index.size, factors[-1].shape[0])
            factors.append(_matrix(rows, np.rint(sources / chances).astype(int), chances / _MARKER, shape))
            return index.counts, _marked(index.size)

        for event in events:
            if event.assignments:
                whole = np.rint(values := event.assigned(counts))
                is_count = (np.abs(values - whole) <= 1e-12 * (1 + whole)) & (whole >= 0)
                kept = (is_count & (whole <= LARGEST_NETWORK_COUNT)).all(axis=0)
                counts = counts[kept]
                counts[:, [kinetics.species.index(name) for name in event.assignments]] = whole.T[kept]
                factors[-1] = factors[-1][kept]
            if event.jump:
                counts, _ = event.jump(counts.copy(), _marked(len(counts)), _NEGLIGIBLE, merged)
        if kinetics.triggers:
            counts = kinetics.triggers(counts.astype(np.int64), False)
        factors.append(_matrix(self.rows(counts), np.arange(len(counts)), 1.0, (self.size + 1, len(counts))))
        return factors

    def jump(self, events: Sequence[TimedEvent], kinetics: Kinetics) -> list[Any]:
        """What events at one time do, and then those that counts trigger, as sparse factors in order.

        The last entry is a vector, of the share of each state that goes to the sink without them.
        """
        events = [event for event in events if event.assignments or event.jump]
        if not events and not kinetics.triggers:
            return []
        can_keep = not (kinetics.triggers or any(event.assignments for event in events))
        key = repr([event.jump and event.jump.meaning for event in events])
        if can_keep and key in self._jumps:
            return self._jumps[key]
        factors, arriving = self._factors(events, kinetics), np.ones(self.size + 1)
        for factor in reversed(factors):
            arriving = arriving @ factor
        found = [*factors, np.where(arriving < 1 - 1e-9, 1 - arriving, 0.0)]
        if can_keep:
            self._jumps = dict(list(self._jumps.items())[-8:]) | {key: found}
        return found
