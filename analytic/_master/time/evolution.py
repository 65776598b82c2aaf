"""Following one distribution through a network's timeline, on states that are found along the way.

``windows`` takes the spans with fixed rates, and ``smooth_steps`` those with rates that change with time.
"""

import math

import numpy as np

from ..._rates import Floats, StateCounts
from ..network import Instant, Timeline
from ..states import Generator, transfer_at
from .accounts import Budget, OutOfTime, Present
from .limits import Limits, Start
from .slopes import Variations
from .smooth_steps import SmoothSteps
from .windows import Windows

# The share of the loss that one random draw may leave out.
_NEGLIGIBLE = 1e-9
# A process is followed in spans that double, at most this often, or over this many events. Each span has an
# equal share of the error.
MOST_DOUBLINGS = 60
MOST_EVENTS = 20_000


class Evolution:
    """It begins just after the events of time 0, on the states of the ``start`` and any ``more``."""

    def __init__(
        self,
        timeline: Timeline,
        start: Start,
        limits: Limits,
        variations: Variations | None = None,
        more: StateCounts | None = None,
    ) -> None:
        start = start.within(limits)
        self.limits = limits
        self.variations = variations or Variations({})
        self.budget = Budget(limits, start)
        self.instants_passed = 0
        self._instants = timeline.instants()

        first = next(self._instants)
        vectors = np.vstack([start.p, np.zeros((len(self.variations.names), start.p.size))])
        self.variations.pass_instant(first, start.counts)
        self.present = Present(*self._after(first, start.counts, vectors))
        self.next_time = first.next_time
        self._windows = Windows(self.present, self.budget, self.variations)
        self._smooth_steps = SmoothSteps(self.present, self.budget, self.variations)
        if more is not None:
            self.take_in(more)
        self.present.absorb()

    @property
    def generator(self) -> Generator:
        return self.present.generator

    @property
    def p(self) -> Floats:
        return self.present.p

    @property
    def time(self) -> float:
        return self.present.time

    @property
    def has_events(self) -> bool:
        """Whether any are yet to come."""
        return self.next_time < math.inf

    @property
    def error(self) -> float:
        missing = max(0.0, 1 - float(self.p.sum()) - self.present.absorbed)
        return missing + self.budget.method_error + self.budget.passing_error

    @property
    def uncertainty(self) -> float:
        """How far any small probability may be off. With a floor, only what was lost matters."""
        return self.budget.lost if self.limits.floor else max(self.error, self.budget.lost)

    def allow(self, end: float, error: float, is_last: bool = True) -> None:
        """Spread that much error over the time from now to the end. More may follow unless it ``is_last``."""
        self.budget.allow(self.time, end, error, is_last)
        self._smooth_steps.forget_pieces()

    def take_in(self, counts: StateCounts) -> None:
        """Add those states to the set."""
        all_counts = np.concatenate([self.generator.counts, counts])
        vectors = np.pad(self.present.vectors, ((0, 0), (0, len(counts))))
        self.present.hold(self.generator.kinetics, all_counts, vectors, self.limits.tolerable)

    def go_on_from(self, weights: Floats) -> None:
        """Put probabilities in proportion to those weights in place of the present ones."""
        self.present.vectors = np.vstack([weights / weights.sum(), self.present.vectors[1:]])
        self._smooth_steps.forget_past()

    def _after(self, instant: Instant, counts: StateCounts, vectors: Floats) -> tuple[Generator, Floats]:
        """The states and the vectors that its events leave."""
        limits = self.limits
        if vectors[0].any():
            # Only occupied states matter to an event at a set time, but any state may trigger one.
            sources = vectors.any(axis=0) if instant.events else np.ones(len(counts), bool)
            negligible = _NEGLIGIBLE * limits.loss
            transfer = transfer_at(
                instant, counts[sources], vectors[0, sources], limits.tolerable, negligible
            )
            self.budget.lost += negligible * len(instant.draws)
            kept = counts if instant.events and not limits.drops_states else counts[:0]
            counts = np.concatenate([transfer.counts, kept])
            vectors = np.pad(transfer.applied_to(vectors.T[sources]).T, ((0, 0), (0, len(kept))))
        kinetics = instant.kinetics.during(np.array([instant.time]))
        return Generator.holding(kinetics, counts, vectors, limits.tolerable)

    def _pass_instant(self) -> None:
        """If a parameter makes it later, that means a little longer with the earlier rates."""
        present = self.present
        instant = next(self._instants)
        lateness = self.variations.pass_instant(instant, self.generator.counts)
        vectors = present.vectors.copy()
        if lateness.any():
            vectors[1:] += np.outer(lateness, present.drift())
        present.generator, present.vectors = self._after(instant, self.generator.counts, vectors)
        present.absorb()
        if lateness.any():
            beyond = self.generator.beyond
            self.take_in(beyond[(beyond >= 0).all(axis=1)].astype(np.int32))
            present.vectors[1:] -= np.outer(lateness, present.drift())
        self.next_time = instant.next_time
        self.instants_passed += 1
        self._windows.restart()
        self._smooth_steps.restart()

    def advance(self, time: float) -> None:
        """An event at that very time is carried out."""
        while True:
            stop = min(time, self.next_time)
            while self.time < stop:
                if self.budget.seconds > self.budget.most_seconds:
                    raise OutOfTime
                steps = self._smooth_steps if self.generator.kinetics.timed else self._windows
                steps.take(stop, end_of_span=min(self.budget.end, self.next_time))
                self.budget.report(self.time)
            if self.next_time > time:
                return
            self._pass_instant()

    def run_to(self, time: float, error: float) -> None:
        """As one of many spans, whose number is not known."""
        self.allow(time, error, is_last=False)
        self.advance(time)

    def run_longer(self, error: float) -> None:
        """To the next event; or for as long again, and at least until a few reactions have happened."""
        if self.has_events:
            self.run_to(self.next_time, error / MOST_EVENTS)
            return
        typical_rate = float(self.p @ self.generator.total_rate / (self.p.sum() or 1)) or 1.0
        self.run_to(self.time + max(self.time, 10 / typical_rate), error / MOST_DOUBLINGS)

    def distance_from_even_start(self) -> float:
        """How much ``p`` differs from what would be left by now of equal probabilities in all the states."""
        propagator = self._windows.propagator
        if propagator.explicit_seconds(self.time) > 10 * self.budget.seconds + 1:
            return math.inf
        even = np.full((1, self.generator.size), 1 / self.generator.size)
        left = propagator.by_uniformization(even, self.time).vectors[0]
        return float(np.abs(left / left.sum() - self.p).sum()) if left.any() else math.inf
