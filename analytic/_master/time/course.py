"""A network's master equation on a fixed set of states, with the derivatives of whatever is made from it.

Each operation returns its result and a function that goes *back*: from the derivatives by that result to
those by its input. On the way it gathers the derivatives by the rates, from which ``slopes`` finds those by
any number of parameters. Vectors are columns, whose last row is what has been lost from the set.

The set is kept while the parameters change. A ``Lattice`` holds it, with the state to which each reaction
and event leads.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from ..._errors import TooManyStates, Unsolvable
from ..._numerics import RungeKutta, Series, Step, Transitions, methods
from ..._rates import Floats, Integers
from ..network.kinetics import LARGEST_NETWORK_COUNT, Kinetics, StateCounts, TimedEvent
from ..network.variants import Variant
from ..states.generator import StateIndex, sparse_rates
from .smooth import SmoothPieces

# A random draw leaves out outcomes as rare as this. States are followed through it with a weight so small
# that a fault in one is no error: it shows as a loss if that state is ever reached.
_NEGLIGIBLE, _MARKER = 1e-60, 1e-100
Back = Callable[[Floats], Floats]

_STEPS_IN_A_PIECE, _CLEARANCE = 4, 2e-5
# The times at which a rate is looked at, to see whether it is ever above zero.
_LOOKS = 17
# Nothing happens in so short a time, such as from t >= 0 to t > 0.
_INSTANT = 1e-300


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
            targets = np.full((len(kinetics.changes), self.size), -1, np.int32)
            reaction, state = np.nonzero(~kinetics.lacks_molecules(self.counts))
            targets[reaction, state] = self._index.rows(kinetics.after(self.counts[state], reaction))
            if kinetics.triggers:
                return Transitions(targets, self.counts, kinetics.changes)
            self._transitions[key] = Transitions(targets, self.counts, kinetics.changes)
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


@dataclass(frozen=True)
class Accuracy:
    """What a series may leave out, the error of one step, and a solution's most nominal seconds."""

    tail: float
    step_error: float
    most_seconds: float


def _clear_of(corners: Floats, times: Floats) -> Floats:
    """A step's times, kept so far from a kink that nudging a parameter does not move it past them."""
    piece = int(np.clip(np.searchsorted(corners, times.mean()), 1, corners.size - 1))
    begin, end = corners[piece - 1 : piece + 1]
    margin = min(_CLEARANCE * end, (end - begin) / 10)
    return times.clip(begin + margin, end - margin)


class Projection:
    """No time is later than the ``horizon``. ``has_steps`` says whether the ``step_error`` mattered."""

    def __init__(self, lattice: Lattice, variant: Variant, accuracy: Accuracy, horizon: float) -> None:
        self.lattice, self.variant, self.accuracy, self.horizon = lattice, variant, accuracy, horizon
        self.has_steps, self.seconds = False, 0.0
        self._generators: dict[int, tuple[Transitions, Floats]] = {}
        self._corners: dict[int, Floats] = {}
        # By span, the derivatives by the steady rates; and those by the timed ones, with their span and
        # times.
        self.gains: dict[int, Any] = defaultdict(float)
        self._timed_gains: list[tuple[int, Floats, Floats]] = []

    @contextmanager
    def without_gains(self) -> Iterator[None]:
        """For ways back that are only part of an iteration."""
        kept = self.gains, self._timed_gains
        self.gains, self._timed_gains = defaultdict(float), []
        yield
        self.gains, self._timed_gains = kept

    def slope(self, name: str) -> float:
        """By the logarithm of a parameter, once the way back has been taken."""
        counts, variant = self.lattice.counts, self.variant
        steady = sum(variant.slope(name, span, counts, gains) for span, gains in self.gains.items())
        return steady + sum(variant.timed_slope(name, span, counts, *own) for span, *own in self._timed_gains)

    def generator(self, span: int) -> tuple[Transitions, Floats]:
        """A state in which a propensity is no rate leaks, so that it is noticed if it is ever reached."""
        if span not in self._generators:
            transitions = self.lattice.transitions(self.variant.kinetics(span))
            rates = self.variant.rates(span, self.lattice.counts)
            if not (is_rate := (rates >= 0) & (rates < np.inf)).all():
                rates = np.where(is_rate, rates, rates[is_rate].max(initial=0) or 1.0)
                targets = np.where(is_rate, transitions.targets, -1)
                transitions = Transitions(targets, self.lattice.counts, transitions.changes)
            self._generators[span] = transitions, rates
        return self._generators[span]

    def spend(self, seconds: float) -> None:
        self.seconds += seconds
        if self.seconds > self.accuracy.most_seconds:
            raise TooManyStates(
                f"one solution on its {self.lattice.size:,} states would take about {self.seconds:.1g} s, "
                "which is over the limit"
            )

    def _series(self, span: int, x: Floats, durations: Floats) -> tuple[Floats, Back]:
        transitions, rates = self.generator(span)
        vectors, series_back = Series(transitions, rates, self.accuracy.tail).after(x, durations)

        def back(slopes: Floats) -> Floats:
            gains = np.zeros(rates.shape)
            earlier = series_back(slopes, gains)
            self.gains[span] += gains
            return earlier

        return vectors, back

    def _timed_rates(self, span: int, x: Floats, times: Floats) -> Floats:
        kinetics, counts = self.variant.kinetics(span), self.lattice.counts
        rates = kinetics.timed_rates(counts, times)
        if rates.size and not (rates.min() >= 0 and rates.max() < np.inf):
            is_faulty = ~((rates >= 0) & (rates < np.inf))
            at_fault = is_faulty.any(axis=(0, 1)) * np.abs(x[:-1]).sum(axis=1)
            if at_fault.sum() > 1e-9:
                when = times[is_faulty[:, :, at_fault.argmax()].any(axis=1)][:1]
                raise Unsolvable(
                    f"at time {when[0]:.6g}, {kinetics.during(when).fault_at(counts[at_fault.argmax()])}"
                )
            rates[is_faulty] = 0
        return rates

    def _smooth_pieces(self, span: int) -> Floats:
        """The times between which the rates are smooth, so that no step passes over a kink or a pulse."""
        if span not in self._corners:
            kinetics, counts = self.variant.kinetics(span), self.lattice.counts
            corners = [self.variant.end_of(span - 1) if span else 0.0]
            end = min(self.variant.end_of(span), self.horizon)
            if kinetics.timed and end > corners[0]:
                seen = np.nan_to_num(kinetics.timed_rates(counts, np.linspace(corners[0], end, 17)))
                rows = {
                    *seen.max(axis=0).argmax(axis=1),
                    (counts > 0).sum(axis=1).argmax(),
                    *counts.argmax(axis=0),
                }
                probes = counts[sorted(rows)]
                pieces = SmoothPieces(
                    lambda t: kinetics.timed_rates(probes, t).reshape(t.size, -1), corners[0], end
                )
                while corners[-1] < end:
                    pieces.move_to(corners[-1])
                    corners.append(pieces.until)
            self._corners[span] = np.unique([*corners, end])
        return self._corners[span]

    def _steps(
        self, span: int, x: Floats, begin: float, times: Floats, is_implicit: bool
    ) -> tuple[Floats, Back]:
        self.has_steps, corners = True, self._smooth_pieces(span)
        timed, found = list(self.variant.kinetics(span).timed), np.empty((times.size, *x.shape))
        stepper = RungeKutta(
            self.generator(span)[0],
            self.generator(span)[1].copy(),
            timed,
            lambda t: self._timed_rates(span, x, t),
            is_implicit,
            self.accuracy.step_error,
            self.accuracy.tail,
        )
        legs: list[list[Step]] = [[] for _ in times]
        for k, time in enumerate(times.tolist()):
            while begin < time:
                piece = min(int(np.searchsorted(corners, begin, "right")), corners.size - 1)
                end = min(time, corners[piece]) if corners[piece] > begin else time
                longest = (corners[piece] - corners[piece - 1]) / _STEPS_IN_A_PIECE if timed else math.inf
                x, begin = stepper.advance(x, begin, end, longest, legs[k]), end
            found[k] = x
        # Anything rarer than the tail is not followed closely, which is as bad as losing it.
        found[:, -1] = np.abs(found[:, -1]) + self.accuracy.tail * x.sum(axis=0)

        def back(slopes: Floats) -> Floats:
            later, gains = np.zeros(x.shape), np.zeros(self.generator(span)[1].shape)
            for own, leg in zip(slopes[::-1], legs[::-1], strict=True):
                later, timed_gains = later + own, []
                for step in reversed(leg):
                    later, by_stage = stepper.back(step, later, gains)
                    timed_gains.append(by_stage)
                if timed and leg:
                    stage_times = np.concatenate([_clear_of(corners, step.times) for step in reversed(leg)])
                    self._timed_gains.append((span, stage_times, np.concatenate(timed_gains)))
            self.gains[span] += gains
            return later

        return found, back

    def _within(self, span: int, x: Floats, begin: float, times: Floats) -> tuple[Floats, Back]:
        """By whichever method should be quickest."""
        if times[-1] <= begin + _INSTANT:
            return np.repeat(x[None], times.size, axis=0), partial(np.sum, axis=0)
        (transitions, rates), is_timed = self.generator(span), bool(self.variant.kinetics(span).timed)
        total = rates.sum(axis=0)
        if is_timed:
            total = total + self._timed_rates(span, x, np.linspace(begin, times[-1], 9)).sum(axis=1).max(
                axis=0
            )
        events = float(total.max()) * (times[-1] - begin)
        method, seconds = methods.quickest_reversible(
            rates.shape, x.shape[1], events, self.accuracy.tail, is_timed, lambda: transitions.band.width
        )
        self.spend(seconds)
        if method is not methods.Reversible.SERIES:
            return self._steps(span, x, begin, times, method is methods.Reversible.IMPLICIT_STEPS)
        return self._series(span, x, times - begin)

    def _events(self, first: int, last: int, x: Floats) -> tuple[Floats, Back]:
        """Those that come between two spans."""
        events = [event for span in range(first, last) if (event := self.variant.event(span))]
        if not (jump := self.lattice.jump(events, self.variant.kinetics(last))):
            return x, lambda slopes: slopes
        *factors, lost = jump
        y = x
        for factor in factors:
            y = factor @ y
        y[-1] += lost @ x

        def back(slopes: Floats) -> Floats:
            for factor in reversed(factors):
                slopes = factor.T @ slopes
            return slopes

        return y, back

    def course(self, x: Floats, begin: float | None, times: Floats) -> tuple[Floats, Back]:
        """The vectors at increasing ``times``, after any events then.

        ``begin`` is None before those at time 0.
        """
        variant, found, done = self.variant, np.empty((times.size, *x.shape)), 0
        span, now = variant.span_at(begin or 0.0), begin or 0.0
        x, first_back = self._events(0, span, x) if begin is None else (x, lambda slopes: slopes)
        legs: list[tuple[slice, Back, Back | None]] = []
        while done < times.size:
            end = variant.end_of(span)
            own = slice(done, done := int(np.searchsorted(times, end)))
            goes_on = done < times.size
            vectors, back = self._within(span, x, now, np.append(times[own], end) if goes_on else times[own])
            found[own], events_back = vectors[: done - own.start], None
            if goes_on:
                later = variant.span_at(end)
                (x, events_back), span, now = self._events(span, later, vectors[-1]), later, end
            legs.append((own, back, events_back))

        def whole_back(slopes: Floats) -> Floats:
            later = slopes[0]
            for own, back, events_back in reversed(legs):
                later = back(
                    np.concatenate([slopes[own], [events_back(later)]]) if events_back else slopes[own]
                )
            return first_back(later)

        return found, whole_back


class Reachability(Projection):
    """Vectors that say only which states are possible, however rare they are. There is no way back."""

    def spread(self, span: int, x: Floats, begin: float, end: float) -> Floats:
        """With 1 in each state that reactions can lead to between those times."""
        transitions, rates = self.generator(span)
        kinetics = self.variant.kinetics(span)
        if kinetics.timed:
            rates = kinetics.during(np.linspace(begin, end, _LOOKS)).rates(self.lattice.counts)
        graph = sparse_rates(rates, np.where((rates > 0) & ~transitions.leaves, transitions.targets, -1))
        reached = np.zeros(x.shape)
        for column, start in enumerate(x[:-1].T):
            if start.any():
                sources = np.flatnonzero(start)
                steps = scipy.sparse.csgraph.dijkstra(graph, indices=sources, unweighted=True, min_only=True)
                reached[:-1, column] = np.isfinite(steps)
        return reached

    def _within(self, span: int, x: Floats, begin: float, times: Floats) -> tuple[Floats, Back]:
        vectors = [self.spread(span, x, begin, time) if time > begin else x for time in times.tolist()]
        return np.array(vectors), np.zeros_like
