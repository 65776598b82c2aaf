"""Where each reaction takes each state, and all that follows from that alone, whatever the rates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .._rates import Flags, Floats, Indices, Integers, Numbers, StateCounts
from . import methods
from .band import Band
from .dissection import Dissection


class Factors(Protocol):
    """Of a generator. The process ends when it leaves the set, and each state is also left at a *shift*."""

    def occupancy(self, start: Numbers) -> Numbers:
        """The expected time in each state, from each row of starting probabilities."""

    def collected(self, gains: Numbers) -> Numbers:
        """From each state, the expected total of what is gained at those rates."""


@dataclass(frozen=True, eq=False)
class Transitions:
    """Reaction ``r`` takes state ``i`` to ``targets[r, i]``, which is -1 if that is outside the set.

    Rates are arrays of the same shape. ``counts`` are those of each state, and ``changes`` of each reaction.
    """

    targets: Indices
    counts: StateCounts
    changes: Integers

    @cached_property
    def leaves(self) -> Flags:
        return self.targets < 0

    @cached_property
    def runs(self) -> NDArray[np.uint64]:
        """Neighbours that go to neighbours: the reaction, first source, first target and length."""
        reaction, source = np.nonzero(~self.leaves)
        target = self.targets[reaction, source]
        goes_on = (np.diff(reaction) == 0) & (np.diff(source) == 1) & (np.diff(target) == 1)
        firsts = np.flatnonzero(np.append(True, ~goes_on)[: source.size])
        lengths = np.diff(firsts, append=source.size)
        return np.column_stack([reaction[firsts], source[firsts], target[firsts], lengths]).astype(np.uint64)

    @cached_property
    def band(self) -> Band:
        return Band(self.targets, self.counts)

    @cached_property
    def elimination(self) -> Band | Dissection:
        if methods.prefers_band(self.band.width, self.band.entries):
            return self.band
        return Dissection(self.targets, self.counts, self.changes)

    def into(self, flags: Flags) -> Flags:
        """By reaction and state, whether it leads to one of the states with those flags."""
        return flags[self.targets] & ~self.leaves

    def inflow(self, flux: Floats, reactions: list[int] | slice = slice(None)) -> Floats:
        """What arrives in each state, from a flux by reaction and state."""
        arrivals = np.bincount(self.targets[reactions].ravel() + 1, flux.ravel(), len(self.counts) + 1)
        return arrivals[1:].astype(float, copy=False)

    def drift(self, p: Floats, rates: Floats, reactions: list[int] | slice = slice(None)) -> Floats:
        """How fast those reactions change each probability, at those rates."""
        flux = p * rates
        return self.inflow(flux, reactions) - flux.sum(axis=0)
