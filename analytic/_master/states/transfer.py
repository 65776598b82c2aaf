"""What the events of an instant do to a distribution, as a product of sparse matrices."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..._errors import Unsolvable
from ..._rates import Floats, Integers, StateCounts
from ..network import LARGEST_NETWORK_COUNT, Counts, Instant, Kinetics, TimedEvent
from .lattice import StateIndex


@dataclass(frozen=True, eq=False)
class Transfer:
    """The ``factors`` so far, in order, lead to the states with those ``counts`` and probabilities ``p``.

    A state in which an event fails is left out. That is an error if it has more than a tolerable probability.
    """

    counts: StateCounts
    p: Floats
    factors: "tuple[scipy.sparse.coo_array, ...]" = ()

    def then(self, sources: Integers, counts: Counts, chances: Floats | float = 1.0) -> "Transfer":
        """With one more step, whose outcomes each take a source to some counts with some chance."""
        distinct = StateIndex(counts)
        entries = np.broadcast_to(chances, sources.shape), (distinct.rows(counts), sources)
        factor = scipy.sparse.coo_array(entries, shape=(distinct.size, self.p.size))
        return Transfer(distinct.counts, (factor @ self.p).reshape(-1), (*self.factors, factor))

    def applied_to(self, columns: Floats) -> Floats:
        for factor in self.factors:
            columns = (factor @ columns).reshape(-1, columns.shape[1])
        return columns


def _after_assignments(transfer: Transfer, event: TimedEvent, tolerable: float) -> Transfer:
    values = event.assigned(transfer.counts)
    whole = np.rint(values)
    is_count = (
        (np.abs(values - whole) <= 1e-12 * (1 + whole)) & (whole >= 0) & (whole <= LARGEST_NETWORK_COUNT)
    )
    for formula, assigned, is_valid in zip(event.assignments.values(), values, is_count, strict=True):
        at_fault = transfer.p * ~is_valid
        if at_fault.sum() > tolerable:
            raise Unsolvable(f"{formula.owner} is {assigned[at_fault.argmax()]:g}, which is not a count")
    sources = np.flatnonzero(is_count.all(axis=0))
    counts = transfer.counts[sources]
    counts[:, [event.before.species.index(name) for name in event.assignments]] = whole.T[sources]
    return transfer.then(sources, counts)


def _after_triggers(transfer: Transfer, kinetics: Kinetics, tolerable: float) -> Transfer:
    if kinetics.triggers is None:
        return transfer
    before = transfer.counts.astype(np.int64)
    after = kinetics.triggers(before, is_strict=False)
    has_failed = (after < 0).any(axis=1)
    if transfer.p[has_failed].sum() > tolerable:
        kinetics.triggers(before[has_failed & (transfer.p > 0)], is_strict=True)
    return transfer.then(np.flatnonzero(~has_failed), after[~has_failed])


def transfer_at(
    instant: Instant, counts: StateCounts, p: Floats, tolerable: float, negligible: float
) -> Transfer:
    """The events at set times, and then those that counts trigger. Draws omit what is ``negligible``."""
    transfer = Transfer(counts, p)
    for event in instant.events:
        if event.assignments:
            transfer = _after_assignments(transfer, event, tolerable)
        if event.jump:
            transfer = event.jump(transfer, negligible)
    return _after_triggers(transfer, instant.kinetics, tolerable)
