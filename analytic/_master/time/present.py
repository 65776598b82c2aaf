"""The distribution that an evolution has reached."""

from dataclasses import dataclass

import numpy as np

from ..._rates import Floats, StateCounts
from ..network import Kinetics
from ..states import Generator
from .budget import Window


@dataclass(eq=False)
class Present:
    """The ``vectors`` are the probabilities of the ``generator``'s states, and then any slopes of those.

    With a target, what has reached it is taken out and counted as ``absorbed``, and ``waited`` is the
    integral of what had not.
    """

    generator: Generator
    vectors: Floats
    time: float = 0.0
    absorbed: float = 0.0
    waited: float = 0.0

    @property
    def p(self) -> Floats:
        return self.vectors[0]

    def hold(self, kinetics: Kinetics, counts: StateCounts, vectors: Floats, tolerable: float) -> None:
        """Go on with other kinetics or states. The states may repeat."""
        self.generator, self.vectors = Generator.holding(kinetics, counts, vectors, tolerable)

    def move_to(self, generator: Generator) -> None:
        self.vectors = generator.lattice.values_from(self.generator.lattice, self.vectors)
        self.generator = generator

    def absorb(self) -> None:
        if self.generator.kinetics.until:
            self.absorbed += float(self.p[self.generator.is_target].sum())
            self.vectors = np.where(self.generator.is_target, 0.0, self.vectors)

    def accept(self, window: Window, h: float, end: float) -> None:
        """A window that ends within rounding of the ``end`` ends exactly there."""
        self.vectors = window.vectors
        self.time = end if h > (end - self.time) * (1 - 1e-12) else self.time + h
        self.waited += float(window.occupancy[~self.generator.is_target].sum())
        self.absorb()

    def stay_until(self, end: float) -> None:
        self.waited += float(self.p.sum()) * (end - self.time)
        self.time = end

    def _generator_now(self) -> Generator:
        """With the rates of this very moment."""
        if not self.generator.kinetics.timed:
            return self.generator
        return Generator.of(self.generator.kinetics.during(np.array([self.time])), self.generator.lattice)

    def drift(self) -> Floats:
        """How fast each probability is changing."""
        generator = self._generator_now()
        return generator.transitions.drift(self.p, generator.rates)

    def arrival_rate(self) -> float:
        """The probability that reaches the target in a unit of time."""
        generator = self._generator_now()
        exits = generator.exits
        inside = self.p @ generator.rate_into(generator.is_target)
        outside = self.p[exits.state] @ (exits.rate * generator.kinetics.is_target(generator.beyond))
        return float(inside + outside)
