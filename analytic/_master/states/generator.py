"""What a network does on a set of states: the rates of its reactions, and the effect of its events."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..._errors import Unsolvable
from ..._numerics import Transitions
from ..._rates import Flags, Floats, Integers, StateCounts
from ..network import HIDDEN, LARGEST_NETWORK_COUNT, Counts, Instant, Kinetics, TimedEvent, is_rate
from .lattice import Lattice, StateIndex, merged


class Exits(NamedTuple):
    """The transitions that leave a set: by which reaction, from which state, and at what rate."""

    reaction: Integers
    state: Integers
    rate: Floats


@dataclass(frozen=True, eq=False)
class Generator:
    """``rates`` are by reaction and state. A timed one is the highest at the kinetics' times."""

    lattice: Lattice
    kinetics: Kinetics
    rates: Floats
    transitions: Transitions

    @classmethod
    def of(cls, kinetics: Kinetics, lattice: Lattice) -> "Generator":
        """A state in which a propensity is no rate leaks, so that it is noticed if it is ever reached."""
        rates = kinetics.rates(lattice.counts)
        transitions = lattice.transitions(kinetics, rates)
        is_valid = is_rate(rates)
        if not is_valid.all():
            rates = np.where(is_valid, rates, rates[is_valid].max(initial=0) or 1.0)
            is_valid[kinetics.timed] = True  # ``timed_rates`` looks at those when their time comes
            transitions = replace(transitions, targets=np.where(is_valid, transitions.targets, -1))
        return cls(lattice, kinetics, rates, transitions)

    @classmethod
    def with_rates(cls, kinetics: Kinetics, distinct: StateCounts, rates: Floats) -> "Generator":
        """For states whose rates are known already, and are valid."""
        lattice = Lattice(distinct)
        rates = rates.take(lattice.order, axis=1)
        return cls(lattice, kinetics, rates, lattice.transitions(kinetics, rates))

    @classmethod
    def holding(
        cls, kinetics: Kinetics, counts: Counts, vectors: Floats, tolerable: float
    ) -> tuple["Generator", Floats]:
        """On those states, which may repeat; and the ``vectors`` in its order.

        The first vector has the probabilities. A state in which the model is at fault is lost, if that loses
        no more than is ``tolerable``.
        """
        distinct, vectors = merged(counts, vectors)
        rates = kinetics.rates(distinct)
        is_faulty = kinetics.faults(distinct, rates).any(axis=0)
        at_fault = vectors[0, is_faulty]
        if at_fault.sum() > tolerable or is_faulty.all():
            raise kinetics.fault_at(distinct[is_faulty][at_fault.argmax()])
        generator = cls.with_rates(kinetics, distinct[~is_faulty], rates[:, ~is_faulty])
        return generator, vectors[:, ~is_faulty][:, generator.lattice.order]

    def keeping(self, kept: Flags) -> "Generator":
        return Generator.with_rates(self.kinetics, self.counts[kept], self.rates[:, kept])

    @property
    def counts(self) -> StateCounts:
        return self.lattice.counts

    @property
    def size(self) -> int:
        return self.lattice.size

    @cached_property
    def total_rate(self) -> Floats:
        return self.rates.sum(axis=0)

    @cached_property
    def exits(self) -> Exits:
        reaction, state = np.nonzero(self.transitions.leaves & (self.rates > 0))
        return Exits(reaction, state, self.rates[reaction, state])

    @cached_property
    def leak(self) -> Floats:
        """The rate at which each state is left for one outside the set."""
        return np.bincount(self.exits.state, self.exits.rate, self.size).astype(float)

    @cached_property
    def beyond(self) -> Integers:
        """Where each exit leads."""
        return self.kinetics.after(self.counts[self.exits.state], self.exits.reaction)

    @cached_property
    def is_target(self) -> Flags:
        return self.kinetics.is_target(self.counts)

    @cached_property
    def graph(self) -> "scipy.sparse.csr_array":
        """The rates from state to state, for SciPy's routines on graphs."""
        reactions, sources = np.nonzero(~self.transitions.leaves & (self.rates > 0))
        places = sources, self.transitions.targets[reactions, sources]
        return scipy.sparse.csr_array((self.rates[reactions, sources], places), shape=(self.size, self.size))

    def reachable(self, origins: Flags, backwards: bool = False) -> Flags:
        """The states that the ``origins`` lead to, or ``backwards`` those that lead to them."""
        graph = self.graph.T if backwards else self.graph
        indices = np.flatnonzero(origins)
        return np.isfinite(
            scipy.sparse.csgraph.dijkstra(graph, indices=indices, min_only=True, unweighted=True)
        )

    def rate_into(self, flags: Flags) -> Floats:
        """From each state, into those with the flags."""
        return (self.rates * self.transitions.into(flags)).sum(axis=0)

    @cached_property
    def _lacks_for_timed(self) -> Flags:
        return self.kinetics.lacks_molecules(self.counts)[self.kinetics.timed]

    def timed_rates(self, times: Floats, p: Floats, tolerable: float) -> Floats:
        """By time, timed reaction and state. It is an error if too much of ``p`` meets a fault."""
        rates = self.kinetics.timed_rates(self.counts, times)
        highest = rates.max(axis=0)
        if rates.min(initial=0) >= 0 and highest.sum() < np.inf and not highest[self._lacks_for_timed].any():
            return rates
        is_faulty = ~is_rate(rates) | ((rates != 0) & self._lacks_for_timed)
        at_fault = is_faulty.any(axis=(0, 1)) * p
        if at_fault.sum() > tolerable:
            state = at_fault.argmax()
            when = times[is_faulty[:, :, state].any(axis=1)][:1]
            raise Unsolvable(
                f"at time {when[0]:.6g}, {self.kinetics.during(when).fault_at(self.counts[state])}"
            )
        return np.where(is_faulty, 0.0, rates)

    def widest_species(self) -> str:
        """In words, for a refusal."""
        highest = self.counts.max(axis=0)
        is_growing = self.beyond.max(axis=0, initial=0) > highest
        widest = int(np.argmax((np.ptp(self.counts, axis=0) + 1.0) * (is_growing + 1e-3)))
        if self.kinetics.species[widest].startswith(HIDDEN):
            return "the parameters that events set take ever more values"
        return f"{self.kinetics.species[widest]} is growing, and has reached {highest[widest]:,}"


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
