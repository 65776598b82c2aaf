"""Carrying a distribution through time, on a set of states that follows it.

Time is taken in windows, each of which is allowed a share of the tolerance. A window that loses more is taken
again on a larger set. States that the probability has left are dropped, and counted as lost. Windows grow
while little is lost, and each is taken by uniformization or by a Pade step, whichever is cheaper: so a stiff
network, or a long time, costs about as much as the logarithm of the fastest rate times the time.

To get a small probability right, far less may be lost than rounding would show. Uniformization adds only
positive terms, so its series is simply continued. A Pade step is then judged state by state.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._numerics import POISSON_TAIL, Dissection, SparsePadeStep, SparseUniformization
from .._rates import Floats
from .kinetics import LARGEST_NETWORK_COUNT, Kinetics, StateCounts, TimedEvent
from .rate_equations import refuse_if_too_wide
from .states import StateSet, TooManyStates

Progress = Callable[[str, float], None]

# Uniformization runs a little faster than any state is left, so that no chance to stay is negative.
_MARGIN = 1.001
# The steps of a first window, of one that is long enough to waste few on the Poisson tail, and of the
# longest.
_FIRST_STEPS, _EFFICIENT_STEPS, _MOST_STEPS = 100, 600, 1e7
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
# Nominal seconds: for a transition in a step of uniformization, and for a state in a dissection.
_SECONDS_PER_TRANSITION, _SECONDS_TO_DISSECT = 1e-10, 5e-6
# A Pade step and its two halves need six complex factorisations, and then nine solves.
_FACTORING, _SOLVING, _BYTES_PER_ENTRY = 4.0, 0.6, 6 * 16
_MOST_BYTES = 1e9
# A step's error is far below its difference from two half steps, and a difference this small is rounding.
_STEP_ERROR_SHARE, _ROUNDING = 0.01, 2e-12
# The nominal seconds after which the size is first forecast, and beyond which the work is refused.
_FORECAST_AFTER, _MOST_SECONDS = 0.5, 1e5
_FORECAST_FROM = 50_000
# What rounding can add to the error: in a step of uniformization, and in a window of Pade steps.
_STEP_ROUNDING, _PADE_ROUNDING = 2.0**-53, 2e-14
# Uniformization keeps no probability that is much smaller than this.
LOWEST_FLOOR = 1e-240


@dataclass(frozen=True)
class Limits:
    """What one calculation may use, and whom to tell of its progress.

    ``eliminating`` is the nominal seconds that one sparse solve may take. With a ``floor``, no more than that
    may be lost, and any far larger probability is right to the tolerance as a share of itself.
    """

    tolerance: float
    states: int
    threads: int
    progress: Progress
    eliminating: float = 30.0
    floor: float | None = None
    drops_states: bool = True

    @property
    def loss(self) -> float:
        """The most probability that may be lost."""
        return self.tolerance if self.floor is None else self.floor


@dataclass(frozen=True, eq=False)
class _Window:
    """The probabilities at its end, the time spent in each state, and two kinds of error."""

    p: Floats
    occupancy: Floats
    rounding: float
    error: float = 0.0


class _Propagator:
    """``exp(hQ)`` on one set of states."""

    def __init__(self, states: StateSet, threads: int) -> None:
        self.states, self._threads = states, threads
        self.fastest = _MARGIN * float(states.total_rate.max())
        self.seconds = 0.0
        self._steps: dict[float, SparsePadeStep] = {}

    @cached_property
    def _uniformization(self) -> SparseUniformization:
        return SparseUniformization(self.states.rates, self.states.targets, self.fastest, self._threads)

    @cached_property
    def _dissection(self) -> Dissection:
        return Dissection(self.states.matrix, self.states.counts, self.states.kinetics.jumps)

    def explicit_seconds(self, h: float) -> float:
        return self.fastest * h * (self.states.rates.size + 200) * _SECONDS_PER_TRANSITION

    def prefers_pade(self, h: float) -> bool:
        """Factors are made once uniformization has cost as much, since they may serve many windows."""
        explicit = self.explicit_seconds(h)
        if explicit + self.seconds < _FACTORING * _SECONDS_TO_DISSECT * self.states.size + 0.01:
            return False
        if (
            self.states.size * _BYTES_PER_ENTRY * 20 > _MOST_BYTES
            or self._dissection.entries * _BYTES_PER_ENTRY > _MOST_BYTES
        ):
            return False
        each = self._dissection.seconds
        factoring = _FACTORING * each * sum(step not in self._steps for step in (h, h / 2))
        return _SOLVING * each < explicit and factoring < explicit + self.seconds

    def by_pade(self, p: Floats, h: float, share: float) -> _Window:
        """An error that is less than that ``share`` of a state's own probability is not counted."""
        self._steps = {step: self._steps[step] for step in (h, h / 2) if step in self._steps}
        for step in {h, h / 2} - self._steps.keys():
            self._steps[step], self.seconds = SparsePadeStep(self._dissection, self.states.leak, step), 0.0
        rough, _ = self._steps[h].apply(p)
        middle, early = self._steps[h / 2].apply(p)
        fine, late = self._steps[h / 2].apply(middle)
        error = float(np.maximum(np.abs(rough - fine) - share * fine, 0).sum())
        return _Window(np.maximum(fine, 0), np.maximum(early + late, 0), _PADE_ROUNDING, error)

    def by_uniformization(
        self, p: Floats, h: float, exact_occupancy: bool, tail: float = POISSON_TAIL
    ) -> _Window:
        self.seconds += self.explicit_seconds(h)
        stride = 1 if exact_occupancy or self.fastest * h < _FIRST_STEPS else 8
        return _Window(
            *self._uniformization.apply(p, h, stride, tail), tail + _STEP_ROUNDING * self.fastest * h
        )

    def speed(self, p: Floats) -> float:
        """The probability that moves in a unit of time. That can only fall."""
        return float(np.abs(self.states.matrix.T @ p - self.states.total_rate * p).sum())


class Evolution:
    """The distribution ``p`` on ``states`` at ``time``.

    With a target, what has reached it is taken out and counted as ``absorbed``, and ``waited`` is the
    integral of what had not. ``lost`` is what has leaked or been dropped, which is known however small it is.
    """

    p: Floats

    def __init__(
        self, kinetics: Kinetics, start: StateCounts, events: Iterator[TimedEvent], limits: Limits
    ) -> None:
        self._events, self.next_event, self._limits = events, next(events, None), limits
        self.time = self.absorbed = self.waited = self.lost = self._method_error = self.seconds = 0.0
        self._windows, self._forecast_at, self._forecast_size = 0, _FORECAST_AFTER, _FORECAST_FROM
        self._depth, self._has_just_grown = 1.0, False
        self._restart(kinetics, start, np.ones(1))
        self.allow(0.0, limits.loss)

    @property
    def states(self) -> StateSet:
        return self._propagator.states

    @property
    def error(self) -> float:
        return max(0.0, 1 - float(self.p.sum()) - self.absorbed) + self._method_error

    def arrival_rate(self) -> float:
        """The probability that reaches the target in a unit of time."""
        states, exits = self.states, self.states.exits
        inside = (states.rates * ((states.targets >= 0) & states.is_target[states.targets])).sum(axis=0)
        beyond = states.kinetics.is_target(
            states.counts[exits.state] + states.kinetics.changes[exits.reaction]
        )
        return float(self.p @ inside + self.p[exits.state] @ (exits.rate * beyond))

    def allow(self, end: float, tolerance: float) -> None:
        """Spread that much error over the time from now to the end."""
        self._begun, self._end, self._unspent, self._windows = self.time, end, 0.9 * tolerance, 0

    def _allowance(self, h: float) -> float:
        """A share of what is left: by the window's length, and by a series whose sum is small."""
        return self._unspent * (0.6 * h / (self._end - self.time) + 2 / (10 + self._windows) ** 2)

    def _spend(self, probability: float) -> None:
        self._unspent, self.lost = self._unspent - probability, self.lost + probability

    def _move_to(self, states: StateSet) -> None:
        self.p, self._propagator = (
            states.values_from(self.states, self.p),
            _Propagator(states, self._limits.threads),
        )

    def _absorb(self) -> None:
        if self.states.kinetics.until:
            self.absorbed += float(self.p[self.states.is_target].sum())
            self.p = np.where(self.states.is_target, 0.0, self.p)

    def _restart(self, kinetics: Kinetics, counts: StateCounts, p: Floats) -> None:
        states, self.p = StateSet.holding(kinetics, counts, p, self._limits.states, 1e-6 * self._limits.loss)
        self._propagator, self._h = _Propagator(states, self._limits.threads), 0.0
        self._absorb()

    def _carry_out(self, event: TimedEvent) -> None:
        kinetics, counts, p = self.states.kinetics, self.states.counts, self.p
        if event.assignments and p.any():
            counts, p = counts[p > 0], p[p > 0]
            values = kinetics.evaluate(list(event.assignments.values()), counts, self.time)
            whole = np.rint(values)
            is_count = (
                (np.abs(values - whole) <= 1e-12 * (1 + whole))
                & (whole >= 0)
                & (whole <= LARGEST_NETWORK_COUNT)
            )
            for formula, own, valid in zip(event.assignments.values(), values, is_count, strict=True):
                if p[~valid].sum() > 1e-6 * self._limits.loss:
                    raise ValueError(
                        f"{formula.owner} is {own[~valid][np.argmax(p[~valid])]:g}, which is not a count"
                    )
            counts, p = counts[is_count.all(axis=0)], p[is_count.all(axis=0)]
            counts[:, [kinetics.species.index(name) for name in event.assignments]] = whole.T[
                is_count.all(axis=0)
            ]
        self._restart(event.kinetics, counts, p)

    def _grow(self, leaked: Floats, allowance: float, h: float) -> None:
        states = self.states
        is_large = states.size > self._forecast_size
        if is_large or (self.seconds > self._forecast_at and not states.kinetics.until):
            self._forecast_at, self._forecast_size = (
                3 * self.seconds,
                max(self._forecast_size, 2 * states.size),
            )
            end = min(self._end, self.next_event.time) if self.next_event else self._end
            refuse_if_too_wide(
                states, self.p, end - self.time, 100 * self._limits.tolerance, self._limits.tolerance
            )
        least = self._depth * min(_FOLLOWED * allowance / leaked.size, leaked.max() / 2)
        self._move_to(states.grown(leaked, least, allowance / 2, 1 / h))
        is_stiff = h * self._propagator.fastest > _STIFF_STEPS
        if is_stiff and self._has_just_grown and self.states.size < (1 + _GROWTH) * states.size:
            self._depth = max(self._depth * _DEEPER, _DEEPEST)
        elif not is_stiff or self.states.size > (1 + 2 * _GROWTH) * states.size:
            self._depth = min(self._depth / _DEEPER, 1.0)
        self._has_just_grown = True

    def _drop_deserted(self, window: _Window, allowance: float) -> None:
        """A state that is empty may still be one that much passes through."""
        states = self.states
        use = window.p + window.occupancy * states.total_rate
        kept = use > _DESERTED * allowance / states.size
        work = np.count_nonzero(kept) * states.total_rate[kept].max(initial=0)
        if kept.any() and work < _WORTH_DROPPING * states.size * states.total_rate.max():
            self._spend(float(self.p[~kept].sum()))
            self._move_to(states.keeping(kept))

    def _require_feasible(self, left: float) -> None:
        if self.seconds > 20 and self._propagator.explicit_seconds(left) > _MOST_SECONDS:
            raise TooManyStates(
                f"this would take more than a day, with {self.states.size:,} states and rates up to "
                f"{self._propagator.fastest:.3g}: {self.states.widest_species()}"
            )

    def _take_window(self, end: float) -> None:
        """Go on towards the end, or else change the set or the window's length so that the next try can."""
        propagator, states, left = self._propagator, self.states, end - self.time
        if not propagator.fastest or not self.p.any():
            self.time, self.waited = end, self.waited + float(self.p.sum()) * left
            return
        self._h = max(self._h, _FIRST_STEPS / propagator.fastest)
        # Equal intervals differ in their last digits, and could then share no factors.
        h = float(f"{left:.13g}") if left < 1.25 * self._h else self._h
        is_relative = self._limits.floor is not None
        rounding = 0.0 if is_relative else _ROUNDING
        if propagator.prefers_pade(h):
            window, tail = propagator.by_pade(self.p, h, is_relative * 10 * self._limits.tolerance), 0.0
            self.seconds += propagator._dissection.seconds * _FACTORING
        else:
            self._require_feasible(left)
            h = min(h, _MOST_STEPS / propagator.fastest)
            tail = min(POISSON_TAIL, 1e-3 * self._allowance(h)) if is_relative else POISSON_TAIL
            window = propagator.by_uniformization(self.p, h, states.kinetics.until is not None, tail)
            self.seconds += propagator.explicit_seconds(h)
        allowance, leaked = self._allowance(h), window.occupancy[states.exits.state] * states.exits.rate
        if not window.error <= max(0.1 * allowance / _STEP_ERROR_SHARE, rounding):
            self._h = h / 2
            return
        if leaked.sum() > allowance:
            self._h = max(h / 2, min(h, _EFFICIENT_STEPS / propagator.fastest))
            self._grow(leaked, allowance, h)
            return

        moved, self.p = float(np.abs(window.p - self.p).sum()), window.p
        self.time = end if h > left * (1 - 1e-12) else self.time + h
        self.waited += float(window.occupancy[~states.is_target].sum())
        self._method_error += (
            max(_STEP_ERROR_SHARE * window.error, min(window.error, _ROUNDING)) + window.rounding
        )
        self._spend(
            float(leaked.sum()) + _STEP_ERROR_SHARE * min(window.error, allowance) + is_relative * tail
        )
        self._windows += 1
        self._absorb()
        if moved < allowance and (self.time == end or self._stays_until(end)):
            return
        if leaked.sum() > _EARLY_WARNING * allowance and self.time < self._end:
            self._grow(leaked, allowance, h)
        else:
            if self._limits.drops_states and not self._has_just_grown:
                self._drop_deserted(window, allowance)
            self._has_just_grown = False
            if window.error < max(1e-3 * allowance / _STEP_ERROR_SHARE, rounding / 4):
                self._h = max(self._h, 2 * h)

    def _stays_until(self, end: float) -> bool:
        """Skip to the end, if too little is still moving to matter by then."""
        left = end - self.time
        change = self._propagator.speed(self.p) * left
        if stays := change <= self._allowance(left) / 2:
            self.time, self.waited = end, self.waited + float(self.p.sum()) * left
            self._method_error += change
            self._spend(change)
        return stays

    def distance_from_even_start(self) -> float:
        """How much ``p`` differs from what would be left by now of equal probabilities in all the states."""
        if self._propagator.explicit_seconds(self.time) > 10 * self.seconds + 1:
            return np.inf
        even = np.full(self.states.size, 1 / self.states.size)
        left = self._propagator.by_uniformization(even, self.time, exact_occupancy=False).p
        return float(np.abs(left / left.sum() - self.p).sum()) if left.any() else np.inf

    def advance(self, time: float) -> None:
        """An event at that very time is carried out."""
        while True:
            stop = min(time, self.next_event.time) if self.next_event else time
            while self.time < stop:
                self._take_window(stop)
                self._limits.progress("Solving", (self.time - self._begun) / (self._end - self._begun))
            if self.next_event is None or self.next_event.time > time:
                return
            self._carry_out(self.next_event)
            self.next_event = next(self._events, None)
