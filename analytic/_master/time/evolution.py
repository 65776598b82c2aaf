"""Carrying a distribution through time, on a set of states that follows it.

Time is taken in windows, each of which is allowed a share of the tolerance. A window that loses more is taken
again on a larger set. States that the probability has left are dropped, and counted as lost. Windows grow
while little is lost, and each is taken by uniformization or by a Pade step, whichever is cheaper: so a stiff
network, or a long time, costs about as much as the logarithm of the fastest rate times the time.

To get a small probability right, far less may be lost than rounding would show. Uniformization adds only
positive terms, so its series is simply continued. A Pade step is then judged state by state.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import TooManyStates, Unsolvable
from ..._numerics import POISSON_TAIL, Aim
from ..._rates import Floats
from ..network.kinetics import LARGEST_NETWORK_COUNT, Kinetics, StateCounts, TimedEvent
from ..states.forecast import refuse_if_it_will_spread
from ..states.generator import StateSet, merged
from ..states.rate_equations import refuse_if_too_wide
from .propagator import FIRST_STEPS, PADE_NOISE, STEP_ERROR_SHARE, Propagator, Window
from .slopes import Variations
from .smooth import SmoothCourse, SmoothPieces, pieces_of

Progress = Callable[[str, float], None]

# The steps of a window that is long enough to waste few on the Poisson tail.
_EFFICIENT_STEPS = 600
# A window that loses this share of its allowance makes the set grow, before the next one has to be repeated.
_EARLY_WARNING = 0.1
# An exit is followed until it would lose this share of the allowance for each exit.
_FOLLOWED = 0.03
# A state is deserted if no more than this share of the allowance for each state has passed through it.
_DESERTED = 0.2
_STIFF_STEPS = 5000
# If, with windows that long, the set keeps growing by less than this share, exits are followed deeper by this
# factor.
_GROWTH, _DEEPER, _DEEPEST = 0.1, 0.01, 1e-100
# States are dropped if that leaves no more than this share of the work.
_WORTH_DROPPING = 0.7
# The nominal seconds after which the size is first forecast; and after which work is refused if it needs
# more.
_FORECAST_AFTER, _PATIENCE, _MOST_SECONDS = 0.5, 5, 1e5
# The states from which the size is forecast by the rate equations, and by a rough simulation.
_FORECAST_FROM, _SAMPLED_FROM = 50_000, 100_000
# Where rates change with time: the times at which they are looked at ahead, how much deeper exits are
# followed, and the fewest steps in a smooth piece.
_LOOKS_AHEAD, _AHEAD_DEPTH, _STEPS_IN_A_PIECE = 16, 1e-2, 10
# The error is shared as if there were this many steps to come. One step's error is rounding below the second.
_PLANNED_STEPS, _STEP_NOISE = 400, 1e-14
# The share of the tolerance for an error that does not add up from step to step.
_PASSING = 0.05
# Uniformization keeps no probability that is much smaller than this.
LOWEST_FLOOR = 1e-240
_MOST_FOR_A_TAIL = 1_000_000
# The share of the loss that may be left out of a starting distribution.
_TRIMMED = 1e-4


class OutOfTime(Exception):
    """An evolution has used its ``most_seconds``. It can go on if it is given more."""


@dataclass(frozen=True)
class Limits:
    """What one calculation may use, and whom to tell of its progress.

    ``eliminating`` is the nominal seconds that one sparse solve may take. With a ``floor``, no more than that
    may be lost, and any far larger probability is right to the tolerance as a share of itself.
    A set of states that neither ``grows`` nor ``drops_states`` gives results that are smooth in the rates.
    """

    tolerance: float
    states: int
    threads: int
    progress: Progress
    eliminating: float = 30.0
    floor: float | None = None
    drops_states: bool = True
    grows: bool = True

    def down_to(self, floor: float) -> "Limits":
        """For another try at a small probability, which is not worth as many states as the first."""
        return replace(self, floor=floor, states=min(self.states, _MOST_FOR_A_TAIL))

    @property
    def loss(self) -> float:
        """The most probability that may be lost."""
        return self.tolerance if self.floor is None else self.floor


@dataclass(frozen=True, eq=False)
class Start:
    """The ``counts`` of some states, and the probability of each, which may be zero.

    If it is an earlier result, it has an ``error``, has ``lost`` some, and can be found ``again`` to lose
    less.
    """

    counts: StateCounts
    p: Floats
    error: float = 0.0
    lost: float = 0.0
    again: Callable[[float], "Start"] | None = None

    def within(self, limits: Limits) -> "Start":
        """With as much of its tails as those limits call for, and no more."""
        is_short = limits.floor is not None and self.lost > limits.floor
        start = self.again(limits.loss / 10) if is_short and self.again else self
        kept = start.p > _TRIMMED * limits.loss / start.p.size
        return Start(start.counts[kept], start.p[kept], start.error, start.lost + float(start.p[~kept].sum()))

    def among(self, counts: StateCounts | None) -> "Start":
        """With those other states too."""
        more = self.counts[:0] if counts is None else counts
        return replace(self, counts=np.concatenate([self.counts, more]), p=np.pad(self.p, (0, len(more))))


class Evolution:
    """The distribution ``p`` on ``states`` at ``time``, and its ``slopes`` in any parameters that are varied.

    With a target, what has reached it is taken out and counted as ``absorbed``, and ``waited`` is the
    integral of what had not. ``lost`` is what has leaked or been dropped, which is known however small it is.
    """

    def __init__(
        self,
        kinetics: Kinetics,
        start: Start,
        events: Iterator[TimedEvent],
        limits: Limits,
        variations: Variations | None = None,
    ) -> None:
        self._events, self.next_event, self._limits = events, next(events, None), limits
        self.variations = variations or Variations([])
        self.time = self.absorbed = self.waited = self.seconds = self._passing = 0.0
        self.lost, self._method_error, self.most_seconds = start.lost, start.error, math.inf
        self._windows, self._forecast_at, self._forecast_size = 0, _FORECAST_AFTER, _FORECAST_FROM
        self._depth, self._has_just_grown, self._has_sampled, self._spans = 1.0, False, False, 0
        self.allow(0.0, limits.loss)
        vectors = np.vstack([start.p, np.zeros((len(self.variations), start.p.size))])
        self._restart(kinetics, start.counts, vectors)

    @property
    def states(self) -> StateSet:
        return self._propagator.states

    @property
    def p(self) -> Floats:
        return self._vectors[0]

    @property
    def slopes(self) -> Floats:
        return self._vectors[1:]

    @property
    def error(self) -> float:
        return max(0.0, 1 - float(self.p.sum()) - self.absorbed) + self._method_error + self._passing

    def _now(self) -> StateSet:
        """The states, with the rates of this very moment."""
        states, kinetics = self.states, self.states.kinetics.during(np.array([self.time]))
        return (
            StateSet(kinetics, states.counts, kinetics.rates(states.counts), states.most)
            if kinetics.timed
            else states
        )

    def arrival_rate(self) -> float:
        """The probability that reaches the target in a unit of time."""
        exits, p = (states := self._now()).exits, self.p
        inside = (states.rates * ((states.targets >= 0) & states.is_target[states.targets])).sum(axis=0)
        return float(p @ inside + p[exits.state] @ (exits.rate * states.kinetics.is_target(states.beyond)))

    def allow(self, end: float, tolerance: float, is_last: bool = True) -> None:
        """Spread that much error over the time from now to the end. More may follow unless it ``is_last``."""
        self._begun, self._end, self._unspent, self._windows = self.time, end, 0.9 * tolerance, 0
        self._allowed = tolerance
        self._spans = 0 if is_last else self._spans + 1
        self._pieces: SmoothPieces | None = None

    def _allowance(self, h: float) -> float:
        """A share of what is left: by the window's length, and by a series whose sum is small."""
        return self._unspent * (0.6 * h / (self._end - self.time) + 2 / (10 + self._windows) ** 2)

    def _spend(self, probability: float) -> None:
        self._unspent, self.lost = self._unspent - probability, self.lost + probability

    def _use(self, states: StateSet, vectors: Floats) -> None:
        self._vectors, self._propagator = vectors, Propagator(states, self._limits.threads, self.variations)

    def _move_to(self, states: StateSet) -> None:
        self._use(states, states.values_from(self.states, self._vectors))

    def take_in(self, counts: StateCounts) -> None:
        """Add those states to the set."""
        vectors = np.pad(self._vectors, ((0, 0), (0, len(counts))))
        self._restart(self.states.kinetics, np.concatenate([self.states.counts, counts]), vectors)

    def go_on_from(self, weights: Floats) -> None:
        """Put probabilities in proportion to those weights in place of the present ones."""
        self._vectors = np.vstack([weights / weights.sum(), self.slopes])
        self._course.forget()

    def _absorb(self) -> None:
        if self.states.kinetics.until:
            self.absorbed += float(self.p[self.states.is_target].sum())
            self._vectors = np.where(self.states.is_target, 0.0, self._vectors)

    def _restart(self, kinetics: Kinetics, counts: StateCounts, vectors: Floats) -> None:
        """The events that counts trigger, and the target, wait until those at this very time are over."""
        tolerable = 1e-6 * self._limits.loss
        is_last = self.next_event is None or self.next_event.time > self.time
        if kinetics.triggers and is_last:
            fired = kinetics.triggers(counts.astype(np.int64), False)
            if vectors[0, (is_lost := (fired < 0).any(axis=1))].sum() > tolerable:
                kinetics.triggers(counts[is_lost & (vectors[0] > 0)].astype(np.int64), True)
            counts, vectors = fired[~is_lost].astype(np.int32), vectors[:, ~is_lost]
        kinetics = kinetics.during(np.array([self.time]))
        self._use(*StateSet.holding(kinetics, counts, vectors, self._limits.states, tolerable))
        self._h, self._pieces, self._course = 0.0, None, SmoothCourse(self.time)
        if is_last:
            self._absorb()

    def _drift(self) -> Floats:
        states = self._now()
        return states.matrix.T @ self.p - states.total_rate * self.p

    def _carry_out(self, event: TimedEvent) -> None:
        """If its time depends on a parameter, a later event means a little longer with the earlier rates."""
        self.next_event, lateness = next(self._events, None), self.variations.passing(event, self.states)
        counts, vectors = self.states.counts, self._vectors.copy()
        if lateness.any():
            vectors[1:] += np.outer(lateness, self._drift())
        if event.assignments and self.p.any():
            counts, vectors = counts[is_occupied := vectors.any(axis=0)], vectors[:, is_occupied]
            p, values = vectors[0], event.assigned(counts)
            whole = np.rint(values)
            is_count = (
                (np.abs(values - whole) <= 1e-12 * (1 + whole))
                & (whole >= 0)
                & (whole <= LARGEST_NETWORK_COUNT)
            )
            for formula, own, valid in zip(event.assignments.values(), values, is_count, strict=True):
                if p[~valid].sum() > 1e-6 * self._limits.loss:
                    raise Unsolvable(
                        f"{formula.owner} is {own[~valid][np.argmax(p[~valid])]:g}, which is not a count"
                    )
            counts, vectors = counts[is_valid := is_count.all(axis=0)], vectors[:, is_valid]
            counts[:, [event.kinetics.species.index(name) for name in event.assignments]] = whole.T[is_valid]
        if event.jump and self.p.any():
            is_occupied, negligible = vectors.any(axis=0), 1e-9 * self._limits.loss
            counts, vectors = event.jump(counts[is_occupied], vectors[:, is_occupied], negligible, merged)
            self.lost += negligible
        if (event.assignments or event.jump) and not self._limits.drops_states:
            counts = np.concatenate([counts, self.states.counts])
            vectors = np.pad(vectors, ((0, 0), (0, self.states.size)))
        self._restart(event.kinetics, counts, vectors)
        if lateness.any():
            self.take_in(self.states.beyond[(self.states.beyond >= 0).all(axis=1)].astype(np.int32))
            self._vectors[1:] -= np.outer(lateness, self._drift())

    @property
    def _end_of_span(self) -> float:
        return min(self._end, self.next_event.time) if self.next_event else self._end

    def _forecast(self) -> None:
        states, tolerance, left = self.states, self._limits.tolerance, self._end_of_span - self.time
        is_large = states.size > self._forecast_size
        if is_large or (self.seconds > self._forecast_at and not states.kinetics.until):
            self._forecast_at, self._forecast_size = (
                3 * self.seconds,
                max(self._forecast_size, 2 * states.size),
            )
            refuse_if_too_wide(states, self.p, left, 100 * tolerance, tolerance)
        if states.size > _SAMPLED_FROM and not self._has_sampled:
            self._has_sampled = True
            refuse_if_it_will_spread(states, self.p, left, tolerance)

    def _grow(self, leaked: Floats, allowance: float, h: float) -> None:
        self._forecast()
        states = self.states
        least = self._depth * min(_FOLLOWED * allowance / leaked.size, leaked.max() / 2)
        self._move_to(states.grown(leaked, least, allowance / 2, 1 / h))
        is_stiff = h * self._propagator.fastest > _STIFF_STEPS
        if is_stiff and self._has_just_grown and self.states.size < (1 + _GROWTH) * states.size:
            self._depth = max(self._depth * _DEEPER, _DEEPEST)
        elif not is_stiff or self.states.size > (1 + 2 * _GROWTH) * states.size:
            self._depth = min(self._depth / _DEEPER, 1.0)
        self._has_just_grown = True

    def _drop_deserted(self, window: Window, allowance: float) -> None:
        """A state that is empty may still be one that much passes through."""
        states = self.states
        use = self.p + window.occupancy * states.total_rate
        kept = use > _DESERTED * allowance / states.size
        work = np.count_nonzero(kept) * states.total_rate[kept].max(initial=0)
        if kept.any() and work < _WORTH_DROPPING * states.size * states.total_rate.max():
            self._spend(float(self.p[~kept].sum()))
            self._move_to(states.keeping(kept))

    def _require_feasible(self, seconds_left: float) -> None:
        if self.seconds > _PATIENCE and seconds_left > _MOST_SECONDS:
            raise TooManyStates(
                f"this would take more than a day, with {self.states.size:,} states and rates up to "
                f"{self._propagator.fastest:.3g}: {self.states.widest_species()}"
            )

    @property
    def _relative(self) -> float:
        """The share of a state's own probability by which a step may be off, whatever the allowance."""
        return 0.0 if self._limits.floor is None else self._limits.tolerance

    def _accept(self, window: Window, h: float, end: float, leaked: float) -> None:
        self._vectors = window.vectors
        self.time = end if h > (end - self.time) * (1 - 1e-12) else self.time + h
        self.waited += float(window.occupancy[~self.states.is_target].sum())
        self._method_error += window.error + window.rounding
        self._windows += 1
        # A set that may not grow leaks what it must, and the caller finds out whether that was too much.
        error = window.error if self._relative or window.error > 10 * window.rounding else 0.0
        self._spend(leaked * self._limits.grows + min(error, self._unspent / 2) + window.cut)
        self.lost += leaked * (not self._limits.grows)
        self._absorb()

    def _take_window(self, end: float) -> None:
        """Go on towards the end, or else change the set or the window's length so that the next try can."""
        propagator, states, left = self._propagator, self.states, end - self.time
        if not propagator.fastest or not self.p.any():
            self.time, self.waited = end, self.waited + float(self.p.sum()) * left
            return
        self._h = max(self._h, FIRST_STEPS / propagator.fastest)
        # Equal intervals differ in their last digits, and could then share no factors.
        h = float(f"{left:.13g}") if left < 1.25 * self._h else self._h
        if propagator.prefers_pade(h):
            window = propagator.by_pade(self._vectors, h, 10 * self._relative)
        else:
            self._require_feasible(propagator.explicit_seconds(left))
            h = min(h, propagator.longest_explicit)
            tail = min(POISSON_TAIL, 1e-3 * self._allowance(h)) if self._relative else None
            window = propagator.by_uniformization(self._vectors, h, states.kinetics.until is not None, tail)
        self.seconds += window.seconds
        allowance, leaked = self._allowance(h), window.occupancy[states.exits.state] * states.exits.rate
        rounding = 0.0 if self._relative else PADE_NOISE
        if not window.difference <= max(0.1 * allowance / STEP_ERROR_SHARE, rounding):
            self._h = h / 2
            return
        if leaked.sum() > allowance and self._limits.grows:
            self._h = max(h / 2, min(h, _EFFICIENT_STEPS / propagator.fastest))
            self._grow(leaked, allowance, h)
            return

        moved = float(np.abs(window.vectors - self._vectors).sum())
        self._accept(window, h, end, float(leaked.sum()))
        if moved < allowance and (self.time == end or self._stays_until(end)):
            return
        if leaked.sum() > _EARLY_WARNING * allowance and self.time < self._end and self._limits.grows:
            self._grow(leaked, allowance, h)
        else:
            if self._limits.drops_states and not self._has_just_grown:
                self._drop_deserted(window, allowance)
            self._has_just_grown = False
            if window.difference < max(1e-3 * allowance / STEP_ERROR_SHARE, rounding / 4):
                self._h = max(self._h, 2 * h)

    def _look_ahead(self, times: Floats) -> None:
        """Give the set its highest rates at those times and up to the next event, which decide its exits."""
        states, end = self.states, self._end_of_span
        ahead = self.time + (end - self.time) * (np.arange(_LOOKS_AHEAD) + 0.5) / _LOOKS_AHEAD
        kinetics = states.kinetics.during(np.append(times, ahead))
        self._use(
            *StateSet.holding(kinetics, states.counts, self._vectors, states.most, 1e-6 * self._limits.loss)
        )

    def _smooth_piece(self) -> SmoothPieces:
        """They are found again if the set has gained states in which the rates may do something new."""
        if self._pieces is None:
            self._look_ahead(np.empty(0))
        if self._pieces is None or not self._propagator.probed <= self._probed:
            self._pieces = pieces_of(self.states, self.time, self._end_of_span)
            self._probed: set[str] = self._propagator.probed
        if self._pieces.move_to(self.time):
            self._course.forget()
        return self._pieces

    def _aim(self, allowance: float, h: float, longest: float) -> Aim:
        if h < _STEP_NOISE * self._end:
            return Aim(1.0, 0.0)  # no shorter step is possible, so its error is taken as it comes
        if not self._relative:
            total = self._course.error_to_aim_for(allowance, _PASSING * self._allowed)
            return Aim(max(total, _STEP_NOISE), 0.0)
        # At the very start every probability grows as a power of the time, which soon swamps its error.
        start = 0.1 * min(longest, 0.1 / (self._propagator.fastest or 1 / longest))
        leniency = max(1, start / (self.time + h - self._course.began)) ** 2
        return Aim(allowance, min(leniency * self._relative / 10, 0.01))

    def _take_smooth_steps(self, end: float) -> None:
        """The same where rates change with time. The steps stay within a piece on which they are smooth."""
        if (left := end - self.time) < 10 * _STEP_NOISE * max(end, self._end, 1e-280):
            # Such as from t >= 1 to t > 1.
            self._method_error += 2 * left * float(self.p @ self.states.total_rate)
            self.time = end
            return
        piece, course, stepper = self._smooth_piece(), self._course, self._propagator.stepper
        end, longest = min(end, piece.until), (piece.until - piece.since) / _STEPS_IN_A_PIECE
        share, left = 1 / (_PLANNED_STEPS + course.steps), self._end - self.time
        h, times = course.plan(stepper, self.time, end, longest, share * self._limits.tolerance)
        aim = self._aim(allowance := self._unspent * (share + 0.4 * h / left), h, longest)
        steps = course.try_steps(stepper, self._vectors, h, times, aim, 1e-6 * self._limits.loss)
        self.seconds, taken, leaked = self.seconds + steps.seconds, steps.taken, float(steps.leaked.sum())
        self._require_feasible(self.seconds * left / max(self.time - self._begun, 1e-4 * left))
        if leaked > 0.1 * taken * allowance and self._limits.grows:
            self._grow_ahead(steps.leaked, times, 0.1 * taken * allowance)
        elif not taken:
            course.h = steps.next_h
        elif aim.total < 1 and not aim.share and steps.lasting > 5 * taken * max(allowance, _STEP_NOISE):
            course.h = h / 2
        else:
            course.go_on(steps, self.states, times.size)
            ends, spent = np.split(steps.history.differences[0].copy(), [len(self._vectors)])
            ends[0], error = ends[0].clip(0), steps.lasting * (not self._relative)
            window = Window(
                ends, spent.sum(axis=0).clip(0), steps.seconds, taken * _STEP_NOISE / 10, error=error
            )
            self._accept(window, h * taken, end, leaked)
            self._passing = max(self._passing, min(steps.largest, steps.total - steps.lasting))
            self._method_error += steps.lasting - error

    def _grow_ahead(self, leaks: Floats, times: Floats, allowance: float) -> None:
        """Generously, since a set that changes must be ordered again."""
        before = self.states
        self._look_ahead(times)
        states, exits = self.states, self.states.exits
        leaked = states.values_from(before, leaks)[exits.state] * exits.rate / states.leak[exits.state]
        depth = _AHEAD_DEPTH if states.size < _FORECAST_FROM else 1.0
        least = depth * min(_FOLLOWED * allowance / max(leaked.size, 1), leaked.max(initial=0) / 2)
        self._move_to(states.grown(leaked, least, allowance / 4, 1 / (self._end_of_span - self.time)))
        if self.states.size <= before.size:
            self._course.h /= 2

    def _stays_until(self, end: float) -> bool:
        """Skip to the end, if too little is still moving to matter by then. That can only fall."""
        left = end - self.time
        change = float(np.abs(self._drift()).sum()) * left
        if stays := change <= self._allowance(left) / 2 and not len(self.variations):
            self.time, self.waited = end, self.waited + float(self.p.sum()) * left
            self._method_error += change
            self._spend(change)
        return stays

    def distance_from_even_start(self) -> float:
        """How much ``p`` differs from what would be left by now of equal probabilities in all the states."""
        if self._propagator.explicit_seconds(self.time) > 10 * self.seconds + 1:
            return np.inf
        even = np.full((1, self.states.size), 1 / self.states.size)
        left = self._propagator.by_uniformization(even, self.time, exact_occupancy=False).vectors[0]
        return float(np.abs(left / left.sum() - self.p).sum()) if left.any() else np.inf

    def _report(self) -> None:
        """With no known end, each span takes the progress a share of the way that is left."""
        done = (self.time - self._begun) / (self._end - self._begun)
        if self._spans:
            self._limits.progress("Following it through time", 1 - 0.85 ** (self._spans - 1 + done))
        else:
            self._limits.progress("Solving", done)

    def advance(self, time: float) -> None:
        """An event at that very time is carried out."""
        while True:
            stop = min(time, self.next_event.time) if self.next_event else time
            while self.time < stop:
                if self.seconds > self.most_seconds:
                    raise OutOfTime
                (self._take_smooth_steps if self.states.kinetics.timed else self._take_window)(stop)
                self._report()
            if self.next_event is None or self.next_event.time > time:
                return
            self._carry_out(self.next_event)
