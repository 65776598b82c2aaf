"""Following a distribution while rates change with time, in runs of equal steps of backward differences."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._numerics import Aim, BackwardDifferences, BdfSteps, Differences, StepRates
from ..._rates import Floats
from ..states import Generator, Lattice
from .accounts import Budget, Present, Window
from .slopes import Variations
from .smooth_pieces import MARGIN, SmoothPieces, looks_between, probe_states
from .windows import LARGE_SET, grow

# The steps in a run, for all of which the rates are found in one call; and the most rates that it may hold.
_SHORT_RUN = 7
_LONG_RUN = 56
_MOST_RATES = 10**7
_FEWEST_STEPS_IN_A_PIECE = 10
# The error is shared as if there were this many steps to come. One step's error is rounding below the second.
_PLANNED_STEPS = 400
_STEP_NOISE = 1e-14
# The share of the tolerance for an error that does not add up from step to step.
_PASSING = 0.05
# A small set grows this much deeper than it needs to, since a set that changes must be ordered again.
_GENEROUS_DEPTH = 1e-2


class _Stepper:
    """Steps on one set of states."""

    def __init__(self, generator: Generator, variations: Variations) -> None:
        variations.require_same_ends(generator)
        timed = generator.kinetics.timed
        self.generator = generator
        self.method = BackwardDifferences(generator.transitions, generator.rates, timed)
        self.probes = probe_states(generator)
        self._variations = variations
        self._fixed_slopes = variations.fixed_slopes(generator)
        self._fixed_total = generator.total_rate - generator.rates[timed].sum(axis=0)

    def rates(self, times: Floats, h: float, p: Floats, tolerable: float) -> tuple[StepRates, float]:
        """For steps that end at those times; and the fastest at which any state is left."""
        generator = self.generator
        timed_rates = generator.timed_rates(times, p, tolerable)
        timed_slopes = self._variations.timed_slopes(generator, times, h, timed_rates)
        fixed = [*generator.rates, *(term.slopes for term in self._fixed_slopes)]
        changing = [*timed_rates.swapaxes(0, 1), *(term.slopes for term in timed_slopes)]

        # The table has a row for each of the fixed, and then a row for each step of each of the changing.
        rows = np.tile(np.arange(len(fixed) + len(timed_slopes)), (times.size, 1))
        columns = [*generator.kinetics.timed, *range(len(fixed), rows.shape[1])]
        rows[:, columns] = len(fixed) + np.arange(len(changing) * times.size).reshape(-1, times.size).T
        terms = [(term.parameter, term.reaction) for term in (*self._fixed_slopes, *timed_slopes)]
        step_rates = StepRates(
            table=np.vstack([*fixed, *changing]),
            rows=rows,
            terms=np.array(terms, np.int64).reshape(-1, 2),
            solved=1 + len(self._variations.names),
        )
        return step_rates, float((self._fixed_total + timed_rates.max(axis=0).sum(axis=0)).max())


@dataclass(eq=False)
class _Stride:
    """The length ``h`` of the next steps, the number in a ``run``, and the ``past`` on its lattice."""

    h: float = 0.0
    run: int = _SHORT_RUN
    past: tuple[Differences, Lattice] | None = None


@dataclass(eq=False)
class _Span:
    """What is learnt between two events: the steps so far, and the share of recent errors that lasted."""

    began: float
    steps: int = 0
    lasting: float = 1.0
    stride: _Stride = field(default_factory=_Stride)


class SmoothSteps:
    def __init__(self, present: Present, budget: Budget, variations: Variations) -> None:
        self._present = present
        self._budget = budget
        self._limits = budget.limits
        self._variations = variations
        self._latest_stepper: _Stepper | None = None
        self._pieces: SmoothPieces | None = None
        self._span = _Span(present.time)

    def restart(self) -> None:
        """After an event."""
        self._span = _Span(self._present.time)
        self._pieces = None

    def forget_pieces(self) -> None:
        """They were found only as far as the budget's end."""
        self._pieces = None

    def forget_past(self) -> None:
        """After a kink or a jump, it is no guide."""
        self._span.stride = _Stride()

    @property
    def _stepper(self) -> _Stepper:
        if self._latest_stepper is None or self._latest_stepper.generator is not self._present.generator:
            self._latest_stepper = _Stepper(self._present.generator, self._variations)
        return self._latest_stepper

    def _look_ahead(self, times: Floats, end_of_span: float) -> None:
        """Give the set its highest rates at those times and up to the next event, which decide its exits."""
        present = self._present
        ahead = np.append(times, looks_between(present.time, end_of_span))
        kinetics = present.generator.kinetics.during(ahead)
        present.hold(kinetics, present.generator.counts, present.vectors, self._limits.tolerable)

    def _piece(self, end_of_span: float) -> SmoothPieces:
        """They are found again if the set has gained states in which the rates may do something new."""
        if self._pieces is None:
            self._look_ahead(np.empty(0), end_of_span)
        if self._pieces is None or not self._stepper.probes.keys() <= self._pieces.probes.keys():
            self._pieces = SmoothPieces(self._present.generator, self._present.time, end_of_span)
        if self._pieces.move_to(self._present.time):
            self.forget_past()
        return self._pieces

    def _plan(self, end: float, longest: float, error: float) -> tuple[float, Floats]:
        """The length of the next steps and their ends, which stop just short of any jump at the ``end``."""
        now = self._present.time
        generator = self._present.generator
        stride = self._span.stride
        if not stride.h:
            stride.h = math.sqrt(max(error, _STEP_NOISE)) / (generator.total_rate.max() or 1 / longest)
        h = min(stride.h, longest)
        run = min(stride.run, max(_SHORT_RUN, _MOST_RATES // generator.rates.size))
        steps_left = math.ceil((end - now) / h)
        if steps_left < 2 * run:
            h = (end - now) / steps_left
        times = now + h * np.arange(1, min(steps_left, run) + 1)
        times[-1] = min(times[-1], end - min(h / 100, MARGIN * end))
        return h, times

    def _aim(self, allowance: float, h: float, longest: float) -> Aim:
        """The error of one step, which may add the ``allowance`` for good."""
        if h < _STEP_NOISE * self._budget.end:
            return Aim(1.0, 0.0)  # no shorter step is possible, so its error is taken as it comes
        if not self._limits.relative:
            for_a_moment = min(allowance / self._span.lasting, _PASSING * self._budget.allowed)
            return Aim(max(allowance, for_a_moment, _STEP_NOISE), 0.0)
        # At the very start every probability grows as a power of the time, which soon swamps its error.
        fastest = self._present.generator.total_rate.max() or 1 / longest
        very_start = 0.1 * min(longest, 0.1 / fastest)
        leniency = max(1, very_start / (self._present.time + h - self._span.began)) ** 2
        return Aim(allowance, min(leniency * self._limits.relative / 10, 0.01))

    def _history(self, rates: StepRates, h: float) -> Differences:
        present = self._present
        generator = present.generator
        if self._span.stride.past is None:
            drift = generator.transitions.drift(present.p, rates.table[rates.rows[0, : len(generator.rates)]])
            return Differences.fresh(
                present.vectors, drift, h, integrates=generator.kinetics.until is not None
            )
        past, lattice = self._span.stride.past
        moved = replace(past, differences=generator.lattice.values_from(lattice, past.differences))
        return moved.going_on(present.vectors, h)

    def _try_steps(self, h: float, times: Floats, aim: Aim) -> BdfSteps:
        rates, fastest = self._stepper.rates(times, h, self._present.p, self._limits.tolerable)
        steps = self._stepper.method.take(self._history(rates, h), rates, fastest, aim)
        if steps.total:
            self._span.lasting = max(steps.lasting / steps.total, 0.6 * self._span.lasting)
        budget = self._budget
        budget.seconds += steps.seconds
        time_left = budget.end - self._present.time
        time_taken = max(self._present.time - budget.begun, 1e-4 * time_left)
        budget.require_feasible(budget.seconds * time_left / time_taken, self._present.generator)
        return steps

    def _grow(self, leaked_by_state: Floats, times: Floats, allowance: float, end_of_span: float) -> None:
        present = self._present
        before = present.generator
        self._look_ahead(times, end_of_span)
        generator = present.generator
        exits = generator.exits
        by_state = generator.lattice.values_from(before.lattice, leaked_by_state)
        leaked = by_state[exits.state] * exits.rate / generator.leak[exits.state]
        depth = _GENEROUS_DEPTH if generator.size < LARGE_SET else 1.0
        grow(present, leaked, allowance, depth, end_of_span - present.time, self._limits.states)
        if present.generator.size <= before.size:
            self._span.stride.h /= 2

    def _accept(self, steps: BdfSteps, planned: int, end: float) -> None:
        present = self._present
        h = steps.history.h
        # Runs are long while the length of a step hardly needs to change.
        run = self._span.stride.run
        is_steady = steps.taken == planned and steps.next_h < 1.5 * h
        run = min(2 * run, _LONG_RUN) if is_steady else max(run // 2, _SHORT_RUN)
        self._span.stride = _Stride(steps.next_h, run, past=(steps.history, present.generator.lattice))
        self._span.steps += steps.taken

        vectors, time_spent = np.split(steps.history.differences[0].copy(), [len(present.vectors)])
        vectors[0] = vectors[0].clip(0)
        error = 0.0 if self._limits.relative else steps.lasting
        rounding = steps.taken * _STEP_NOISE / 10
        window = Window(vectors, time_spent.sum(axis=0).clip(0), steps.seconds, rounding, error=error)
        budget = self._budget
        budget.book(window, float(steps.leaked.sum()))
        budget.method_error += steps.lasting - error
        budget.passing_error = max(budget.passing_error, min(steps.largest, steps.total - steps.lasting))
        present.accept(window, h * steps.taken, end)

    def take(self, end: float, end_of_span: float) -> None:
        """Go on towards the end, or else change the set or the steps' length so that the next try can."""
        present = self._present
        budget = self._budget
        if end - present.time < 10 * _STEP_NOISE * max(end, budget.end, 1e-280):  # as from t >= 1 to t > 1
            budget.method_error += 2 * (end - present.time) * float(present.p @ present.generator.total_rate)
            present.time = end
            return
        piece = self._piece(end_of_span)
        end = min(end, piece.until)
        longest = (piece.until - piece.since) / _FEWEST_STEPS_IN_A_PIECE
        share = 1 / (_PLANNED_STEPS + self._span.steps)
        h, times = self._plan(end, longest, share * self._limits.tolerance)
        allowance = budget.unspent * (share + 0.4 * h / (budget.end - present.time))
        aim = self._aim(allowance, h, longest)
        steps = self._try_steps(h, times, aim)

        may_leak = 0.1 * steps.taken * allowance
        has_aimed_for_a_total = aim.total < 1 and not aim.share
        if steps.leaked.sum() > may_leak and self._limits.grows:
            self._grow(steps.leaked, times, may_leak, end_of_span)
        elif not steps.taken:
            self._span.stride.h = steps.next_h
        elif has_aimed_for_a_total and steps.lasting > 5 * steps.taken * max(allowance, _STEP_NOISE):
            self._span.stride.h = h / 2
        else:
            self._accept(steps, times.size, end)
