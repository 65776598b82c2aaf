"""The rates of a network's reactions on a set of states."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..._errors import Unsolvable
from ..._numerics import Transitions
from ..._rates import Flags, Floats, Integers, StateCounts
from ..network import HIDDEN, Counts, Kinetics, is_rate
from .lattice import Lattice, merged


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
