"""Vectors carried through time on states that are kept, with the derivatives of whatever is made from them.

Vectors are columns, whose last row, the *sink*, holds what has been lost from the set.

Each operation returns its result and a function that goes *back*: from the derivatives by that result to
those by its input. On the way it gathers the *gains*, which are the derivatives by the rates. From those,
``slope`` finds the derivative by any number of parameters.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from ..._errors import TooManyStates
from ..._numerics import RungeKutta, Series, Step, methods
from ..._rates import Floats, Indices
from ..network import Counts, Instant, Timeline, Twins, slope_between
from ..states import Generator, Lattice, transfer_at
from .limits import Start
from .smooth_pieces import SmoothPieces, looks_between

# A random draw leaves out outcomes as rare as this.
_NEGLIGIBLE = 1e-60
_MOST_REMEMBERED = 16


def _rows_of(counts: Counts, lattice: Lattice) -> Indices:
    """Where those states are in a column. One that is not in the set is in the sink."""
    rows = lattice.index.rows(counts)
    return np.where(rows < 0, lattice.size, rows)


class Crossing:
    """What an instant does. Where an event fails, or leaves the set, the probability goes to the sink."""

    def __init__(self, instant: Instant, lattice: Lattice) -> None:
        transfer = transfer_at(instant, lattice.counts, np.zeros(lattice.size), 0.0, _NEGLIGIBLE)
        rows = _rows_of(transfer.counts, lattice)
        placing = scipy.sparse.csr_array(
            (np.ones(rows.size), (rows, np.arange(rows.size))), shape=(lattice.size + 1, rows.size)
        )
        *earlier, last = transfer.factors
        self._factors = [*(factor.tocsr() for factor in earlier), placing @ last]
        self._transposes = [factor.T for factor in reversed(self._factors)]
        arriving = self.back(np.ones((lattice.size + 1, 1)))[:, 0]
        self._failing = np.where(arriving < 1 - 1e-9, 1 - arriving, 0.0)

    def forward(self, x: Floats) -> Floats:
        y = x[:-1]
        for factor in self._factors:
            y = factor @ y
        y[-1] += self._failing @ x
        return y

    def back(self, slopes: Floats) -> Floats:
        for transpose in self._transposes:
            slopes = transpose @ slopes
        return np.concatenate([slopes, np.zeros_like(slopes[:1])])


class KeptStates:
    """A set of states, with what instants do on it, which lasts while the parameters change."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self._crossings: dict[Hashable, Crossing] = {}

    def column(self, start: Start) -> Floats:
        rows = _rows_of(start.counts, self.lattice)
        return np.bincount(rows, start.p, self.lattice.size + 1).astype(float)[:, None]

    def crossing(self, instant: Instant) -> Crossing | None:
        """None if the counts stay as they are."""
        if not (instant.events or instant.kinetics.triggers):
            return None
        if instant.meaning not in self._crossings:
            if len(self._crossings) >= _MOST_REMEMBERED:
                self._crossings.clear()
            self._crossings[instant.meaning] = Crossing(instant, self.lattice)
        return self._crossings[instant.meaning]


Back = Callable[[Floats], Floats]

_FEWEST_STEPS_IN_A_PIECE = 4
# A rate's slope is taken this share of the time away from a kink, so that no nudge moves the kink past it.
_CLEARANCE = 2e-5
# The probability that may meet a fault in a rate that changes with time.
_TOLERABLE = 1e-9
# Nothing happens in so short a time, such as from t >= 0 to t > 0.
_INSTANT = 1e-300


class Accuracy(NamedTuple):
    """What a series may leave out, the error of one step, and a solution's most nominal seconds."""

    tail: float
    step_error: float
    most_seconds: float


class _TimedGains(NamedTuple):
    """By time, timed reaction and state."""

    times: Floats
    gains: Floats


@dataclass(eq=False)
class Regime:
    """The rates in spans that are alike, and their gains. The first span is from ``begin`` to ``end``."""

    generator: Generator
    begin: float
    end: float
    tail: float
    gains: Floats
    timed_gains: list[_TimedGains] = field(default_factory=list)

    @cached_property
    def series(self) -> Series:
        return Series(self.generator.transitions, self.generator.rates, self.tail)

    @cached_property
    def corners(self) -> Floats:
        """The times between which the rates are smooth, so that no step passes over a kink or a pulse."""
        if not self.generator.kinetics.timed:
            return np.array([0.0, math.inf])
        return SmoothPieces(self.generator, self.begin, self.end).all_ends()

    def piece_at(self, time: float) -> tuple[float, float]:
        after = min(int(np.searchsorted(self.corners, time, "right")), self.corners.size - 1)
        return self.corners[after - 1], self.corners[after]

    def clear_of_corners(self, times: Floats) -> Floats:
        """For the times of one step."""
        begin, end = self.piece_at(times.mean())
        margin = min(_CLEARANCE * end, (end - begin) / 10)
        return times.clip(begin + margin, end - margin)

    def slope(self, twins: Twins) -> float:
        counts = self.generator.counts
        reactions, lower, higher = twins.fixed_rates(counts)
        slope = np.vdot(slope_between(lower, higher, twins.nudge), self.gains[reactions])
        if twins.affects_timed_rates:
            for times, gains in self.timed_gains:
                slope += np.vdot(slope_between(*twins.timed_rates(counts, times), twins.nudge), gains)
        return float(slope)


def _unchanged(slopes: Floats) -> Floats:
    return slopes


class Course:
    """No time is later than the ``horizon``, but with ``has_steady_state`` all the events are known.

    ``has_steps`` says whether the ``step_error`` mattered, and ``seconds`` is the nominal work so far.
    """

    def __init__(
        self, kept: KeptStates, timeline: Timeline, accuracy: Accuracy, horizon: float, has_steady_state: bool
    ) -> None:
        self.kept = kept
        self.timeline = timeline
        self.accuracy = accuracy
        self.has_steps = False
        self.seconds = 0.0
        self._horizon = horizon
        self._last_time = math.inf if has_steady_state else horizon
        self.spans = timeline.blueprint.spans(self._last_time)
        self._regimes: dict[int, Regime] = {}

    def regime(self, span: int) -> Regime:
        span = self.spans.alike[span]
        if span not in self._regimes:
            instant = self.spans.instants[span]
            end = min(instant.next_time, max(self._horizon, instant.time))
            kinetics = self.timeline.tuned(instant.kinetics).during(looks_between(instant.time, end))
            generator = Generator.of(kinetics, self.kept.lattice)
            gains = np.zeros(generator.rates.shape)
            self._regimes[span] = Regime(generator, instant.time, end, self.accuracy.tail, gains)
        return self._regimes[span]

    @contextmanager
    def without_gains(self) -> Iterator[None]:
        """For ways back that are only part of an iteration."""
        earlier = {
            regime: (regime.gains.copy(), regime.timed_gains.copy()) for regime in self._regimes.values()
        }
        yield
        for regime, (gains, timed_gains) in earlier.items():
            regime.gains = gains
            regime.timed_gains = timed_gains

    def has_same_instants_as(self, twin: Timeline) -> bool:
        return self.spans.has_same_instants_as(twin.blueprint.spans(self._last_time))

    def slope(self, twins: list[Timeline], nudge: float, doubts: set[str]) -> float:
        """Once the way back has been taken. The ``twins`` are either side in a parameter's logarithm."""
        total = 0.0
        for span, regime in self._regimes.items():
            lower, higher = (
                twin.tuned(twin.blueprint.spans(self._last_time).instants[span].kinetics) for twin in twins
            )
            total += regime.slope(Twins(lower, higher, nudge, doubts))
        return total

    def spend(self, seconds: float) -> None:
        self.seconds += seconds
        if self.seconds > self.accuracy.most_seconds:
            raise TooManyStates(
                f"one solution on its {self.kept.lattice.size:,} states would take about "
                f"{self.seconds:.1g} s, which is over the limit"
            )

    def _by_steps(
        self, regime: Regime, x: Floats, begin: float, times: Floats, is_implicit: bool
    ) -> tuple[Floats, Back]:
        self.has_steps = True
        generator = regime.generator
        stepper = RungeKutta(
            generator.transitions,
            generator.rates.copy(),
            generator.kinetics.timed,
            partial(generator.timed_rates, p=np.abs(x[:-1]).sum(axis=1), tolerable=_TOLERABLE),
            is_implicit,
            self.accuracy.step_error,
            self.accuracy.tail,
        )
        vectors = np.empty((times.size, *x.shape))
        legs: list[list[Step]] = [[] for _ in times]
        for vector, leg, time in zip(vectors, legs, times.tolist(), strict=True):
            while begin < time:
                since, until = regime.piece_at(begin)
                end = min(time, until) if until > begin else time
                x = stepper.advance(x, begin, end, (until - since) / _FEWEST_STEPS_IN_A_PIECE, leg)
                begin = end
            vector[:] = x
        # Anything rarer than the tail is not followed closely, which is as bad as losing it.
        vectors[:, -1] = np.abs(vectors[:, -1]) + self.accuracy.tail * x.sum(axis=0)

        def back(slopes: Floats) -> Floats:
            later = np.zeros(x.shape)
            for at_end, leg in zip(slopes[::-1], legs[::-1], strict=True):
                later = later + at_end
                timed_gains = []
                for step in reversed(leg):
                    later, by_stage = stepper.back(step, later, regime.gains)
                    timed_gains.append(by_stage)
                if generator.kinetics.timed and leg:
                    stage_times = [regime.clear_of_corners(step.times) for step in reversed(leg)]
                    regime.timed_gains.append(
                        _TimedGains(np.concatenate(stage_times), np.concatenate(timed_gains))
                    )
            return later

        return vectors, back

    def quickest_method(
        self, regime: Regime, vectors: int, begin: float, end: float
    ) -> tuple[methods.Reversible, float]:
        """With its nominal seconds."""
        generator = regime.generator
        timed = generator.kinetics.timed
        total_rate = generator.total_rate
        if timed:
            samples = generator.timed_rates(looks_between(begin, end), np.zeros(generator.size), 0.0)
            highest = samples.max(axis=0)
            total_rate = total_rate + (highest - generator.rates[timed]).sum(axis=0)
        return methods.quickest_reversible(
            generator.rates.shape,
            vectors,
            events=float(total_rate.max()) * (end - begin),
            tail=self.accuracy.tail,
            is_timed=bool(timed),
            width=lambda: generator.transitions.band.width,
        )

    def within(self, span: int, x: Floats, begin: float, times: Floats) -> tuple[Floats, Back]:
        """The vectors at rising times of one span."""
        if times[-1] <= begin + _INSTANT:
            return np.repeat(x[None], times.size, axis=0), partial(np.sum, axis=0)
        regime = self.regime(span)
        method, seconds = self.quickest_method(regime, x.shape[1], begin, times[-1])
        self.spend(seconds)
        if method is not methods.Reversible.SERIES:
            return self._by_steps(regime, x, begin, times, method is methods.Reversible.IMPLICIT_STEPS)
        vectors, series_back = regime.series.after(x, times - begin)
        return vectors, lambda slopes: series_back(slopes, regime.gains)

    def across(self, instant: int, x: Floats) -> tuple[Floats, Back]:
        crossing = self.kept.crossing(self.spans.instants[instant])
        return (crossing.forward(x), crossing.back) if crossing else (x, _unchanged)

    def at(self, x: Floats, begin: float, times: Floats) -> tuple[Floats, Back]:
        """The vectors at rising ``times``. At those and at ``begin``, any events have happened."""
        vectors = np.empty((times.size, *x.shape))
        last_span = self.spans.at(times[-1])
        legs: list[tuple[slice, Back, Back]] = []
        done = 0
        for span in range(self.spans.at(begin), last_span):
            end = self.spans.times[span + 1]
            inside = slice(done, int(np.searchsorted(times, end)))
            reached, span_back = self.within(span, x, begin, np.append(times[inside], end))
            vectors[inside] = reached[:-1]
            x, instant_back = self.across(span + 1, reached[-1])
            legs.append((inside, span_back, instant_back))
            begin = end
            done = inside.stop
        vectors[done:], last_back = self.within(last_span, x, begin, times[done:])

        def back(slopes: Floats) -> Floats:
            later = last_back(slopes[done:])
            for inside, span_back, instant_back in reversed(legs):
                later = span_back(np.concatenate([slopes[inside], [instant_back(later)]]))
            return later

        return vectors, back


class Reachability(Course):
    """Vectors that say only which states are possible, however rare they are. There is no way back."""

    def spread(self, span: int, x: Floats, begin: float, end: float) -> Floats:
        """With 1 in each state that reactions can lead to between those times."""
        generator = self.regime(span).generator
        if generator.kinetics.timed:
            generator = Generator.of(generator.kinetics.during(looks_between(begin, end)), generator.lattice)
        reached = np.zeros(x.shape)
        for column, start in enumerate(x[:-1].T):
            if start.any():
                reached[:-1, column] = generator.reachable(start != 0)
        return reached

    def within(self, span: int, x: Floats, begin: float, times: Floats) -> tuple[Floats, Back]:
        vectors = [self.spread(span, x, begin, time) if time > begin else x for time in times.tolist()]
        return np.array(vectors), np.zeros_like
