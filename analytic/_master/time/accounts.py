"""What an evolution keeps account of: the distribution that it has reached, and its error and work."""

import math
from dataclasses import dataclass

import numpy as np

from ..._errors import TooManyStates
from ..._rates import Floats, StateCounts
from ..network import Kinetics
from ..states import Generator
from .limits import Limits, Start

# After the first of these nominal seconds, work is refused if it seems to need more than the second.
_PATIENCE = 5
_MOST_SECONDS = 1e5


class OutOfTime(Exception):
    """An evolution has used its ``most_seconds``. It can go on if it is given more."""


@dataclass(frozen=True, eq=False)
class Window:
    """A stretch of time: the vectors at its end, the time spent in each state, and the nominal work.

    ``difference`` is that from a rougher method, and ``error`` what follows from it. ``cut`` is the
    probability that a series left out.
    """

    vectors: Floats
    occupancy: Floats
    seconds: float
    rounding: float
    difference: float = 0.0
    error: float = 0.0
    cut: float = 0.0


class Budget:
    """An error is ``allowed`` from the time ``begun`` to the ``end``, and some of it is still ``unspent``.

    ``lost`` is what has leaked or been dropped, which is known however small it is. The ``method_error`` adds
    up from step to step, and the ``passing_error`` is soon evened out by fast reactions.
    """

    def __init__(self, limits: Limits, start: Start) -> None:
        self.limits = limits
        self.lost = start.lost
        self.method_error = start.error
        self.passing_error = 0.0
        self.seconds = 0.0
        self.most_seconds = math.inf
        self.allow(0.0, 0.0, limits.loss, is_last=True)

    def allow(self, now: float, end: float, error: float, is_last: bool) -> None:
        """Spread that much error over the time from now to the end. More may follow unless it ``is_last``."""
        self.begun = now
        self.end = end
        self.allowed = error
        self.unspent = 0.9 * error
        self._windows = 0
        self._open_spans: int = 0 if is_last else self._open_spans + 1

    def allowance(self, now: float, h: float) -> float:
        """For a window of length ``h``: a share by its length, and one by a series whose sum is small."""
        return self.unspent * (0.6 * h / (self.end - now) + 2 / (10 + self._windows) ** 2)

    def spend(self, probability: float) -> None:
        self.unspent -= probability
        self.lost += probability

    def book(self, window: Window, leaked: float) -> None:
        self._windows += 1
        self.method_error += window.error + window.rounding
        is_mere_rounding = not self.limits.relative and window.error <= 10 * window.rounding
        self.spend(window.cut + (0.0 if is_mere_rounding else min(window.error, self.unspent / 2)))
        if self.limits.grows:
            self.spend(leaked)
        else:  # the caller finds out whether that was too much
            self.lost += leaked

    def require_feasible(self, seconds_left: float, generator: Generator) -> None:
        if self.seconds > _PATIENCE and seconds_left > _MOST_SECONDS:
            raise TooManyStates(
                f"this would take more than a day, with {generator.size:,} states and rates up to "
                f"{generator.total_rate.max():.3g}: {generator.widest_species()}"
            )

    def report(self, now: float) -> None:
        """With no known end, each span takes the progress a share of the way that is left."""
        done = (now - self.begun) / (self.end - self.begun)
        if self._open_spans:
            self.limits.progress("Following it through time", 1 - 0.85 ** (self._open_spans - 1 + done))
        else:
            self.limits.progress("Solving", done)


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
