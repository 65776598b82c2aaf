"""Rates that change with time: where they are smooth, and steps through them.

A step must not pass over a kink, a jump or a pulse. So time is first cut into pieces, on each of which the
rates in a few states follow a polynomial. That is checked on a fine grid, and a pulse that fits between two
of its points could be missed.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ..._compile import compiled
from ..._errors import Unsolvable
from ..._numerics import Aim, BackwardDifferences, BdfSteps, Differences, StepRates
from ..._rates import Floats
from ..states.generator import StateSet
from .slopes import Variations, flow

GRID, _MOST_WATCHED = 2**14, 8
_DEGREE, _MISFIT = 20, 1e-9
# A piece ends on a kink or a jump if this share more would not fit.
_CORNER = 1e-3
# A piece leaves out this share at each end, so that a jump just there does not count.
_MARGIN = 1e-11
_POINTS = np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))[::-1] * (1 - _MARGIN)
_BASIS = chebyshev.chebvander(_POINTS, _DEGREE)
_FIT = np.linalg.pinv(_BASIS)
# The steps in a run, for all of which the rates are found in one call, and the most rates that it may hold.
_SHORT_RUN, _LONG_RUN, _MOST_RATES = 7, 56, 10**7


@compiled
def _powers(x: Floats) -> Floats:
    """Chebyshev's polynomials, by point and degree.

    NumPy's ``chebvander`` would take a tenth of a solution.
    """
    found = np.ones((_DEGREE + 1, x.size))
    for i in range(x.size):
        found[1, i] = x[i]
    for k in range(2, _DEGREE + 1):
        for i in range(x.size):
            found[k, i] = 2 * x[i] * found[k - 1, i] - found[k - 2, i]
    return found.T


class SmoothPieces:
    """Of the time from ``begin`` to ``end``. ``rates`` gives some by time and then by reaction and state."""

    def __init__(self, rates: Callable[[Floats], Floats], begin: float, end: float) -> None:
        self.end, self._shortest = end, _MARGIN * max(end, 1e-300) / 100
        self._grid = begin + (end - begin) * (np.arange(GRID) + 0.5) / GRID
        on_grid = np.nan_to_num(rates(self._grid).T.copy(), posinf=0, neginf=0)
        scale = np.abs(on_grid).max(axis=1) + 1e-300
        # Rates that are multiples of each other are smooth together.
        shapes = (on_grid @ np.sqrt(np.arange(1.0, GRID + 1)) / scale).astype(np.float32)
        distinct = np.unique(shapes, return_index=True)[1]
        self._rates = lambda times: rates(times)[:, distinct]
        self._on_grid, self._scale = on_grid[distinct].T, scale[distinct]
        self.until = self.since = begin
        self._length, self._ends_on_corner = end - begin, False

    def _misfit(self, begin: float, end: float, on_grid: bool) -> float:
        """As a multiple of what is allowed."""
        middle, half = (begin + end) / 2, (end - begin) / 2
        if half <= self._shortest:  # such as from t >= 1 to t > 1
            return 0.0
        margin = min(half, 100 * self._shortest)
        values = np.nan_to_num(self._rates(np.clip(middle + half * _POINTS, begin + margin, end)))
        allowed, fitted = _MISFIT * (np.abs(values).max(axis=0) + 0.01 * self._scale), _FIT @ values
        # The first point was moved past any jump, so it is as far off as the slope takes it in that time.
        allowed += np.abs(values[2] - values[1]) * margin / half * _DEGREE**2
        if (misfit := float((np.abs(_BASIS @ fitted - values) / allowed).max(initial=0))) > 1 or not on_grid:
            return misfit
        inside = slice(*np.searchsorted(self._grid, (begin + margin, end)))
        errors = _powers((self._grid[inside] - middle) / half) @ fitted - self._on_grid[inside]
        return max(misfit, float((np.abs(errors) / allowed).max(initial=0)) / 10)

    def _search(self, time: float, on_grid: bool) -> float:
        """It ends at a smooth limit, or else on the very spot where the misfit leaps."""
        good, trial, bad = time, min(time + 4 * self._length, self.end), np.inf
        while good < self.end and bad - good > self._shortest:
            if (misfit := self._misfit(time, trial, on_grid)) <= 1:
                good = trial
                if misfit > 0.05:
                    break
            else:
                bad = trial
            trial = (good + bad) / 2 if bad < np.inf else min(time + 4 * (good - time), self.end)
        self._ends_on_corner = bad - good < _CORNER * (good - time + 1e6 * self._shortest)
        return min(max(good, time + 100 * self._shortest), self.end)

    def move_to(self, time: float) -> bool:
        """Make the piece ``since`` and ``until`` the one at that time. Returns whether it passed a corner."""
        if time < self.until:
            return False
        was_corner = self._ends_on_corner
        self.since, self.until = time, self._search(time, on_grid=False)
        if self._misfit(time, self.until, on_grid=True) > 1:
            self.until = self._search(time, on_grid=True)
        self._length = max(self.until - time, self._length / 4)
        return was_corner


def probe_states(states: StateSet) -> dict[str, int]:
    """The rows in which the rates are watched, by what makes each one special.

    They are where each timed reaction is fastest, and where each species is highest. A reaction may seem not
    to happen at all, if it does so only in a pulse.
    """
    kinetics, counts = states.kinetics, states.counts
    rows = {kinetics.names[r]: int(states.rates[r].argmax()) for r in kinetics.timed if states.rates[r].any()}
    rows["all species"] = int((counts > 0).sum(axis=1).argmax())
    varying = np.flatnonzero(np.ptp(counts, axis=0))[:_MOST_WATCHED]
    return rows | {kinetics.species[s]: int(counts[:, s].argmax()) for s in varying}


def pieces_of(states: StateSet, begin: float, end: float) -> SmoothPieces:
    counts = states.counts[sorted(set(probe_states(states).values()))]
    return SmoothPieces(
        lambda times: states.kinetics.timed_rates(counts, times).reshape(times.size, -1), begin, end
    )


class SmoothStepper:
    """Steps on one set of states."""

    def __init__(self, states: StateSet, variations: Variations) -> None:
        self.states, self._variations, self._timed = states, variations, list(states.kinetics.timed)
        self.method = BackwardDifferences(states.transitions, states.rates, self._timed)
        self._steady_total = states.total_rate - states.rates[self._timed].sum(axis=0)
        # Where a reaction would take a count below zero, its propensity must be zero.
        self._forbidden = ~states.possible[self._timed]

    @cached_property
    def _steady_slopes(self) -> tuple[list[tuple[int, int]], Floats]:
        return self._variations.rate_slopes(self.states, timed=False)

    def _timed_rates(self, times: Floats, p: Floats, tolerable: float) -> tuple[Floats, Floats]:
        """By time, reaction and state; and their highest.

        A fault where ``p`` is not tolerable is an error.
        """
        kinetics, counts = self.states.kinetics, self.states.counts
        highest = (rates := kinetics.timed_rates(counts, times)).max(axis=0)
        if not (rates.min() >= 0 and highest.max() < np.inf and not highest[self._forbidden].any()):
            is_faulty = ~((rates >= 0) & (rates < np.inf)) | ((rates != 0) & self._forbidden)
            if (at_fault := is_faulty.any(axis=(0, 1)) * p).sum() > tolerable:
                when = times[is_faulty[:, :, at_fault.argmax()].any(axis=1)][:1]
                raise Unsolvable(
                    f"at time {when[0]:.6g}, {kinetics.during(when).fault_at(counts[at_fault.argmax()])}"
                )
            rates[is_faulty] = 0
            highest = rates.max(axis=0)
        return rates, highest

    def rates(self, times: Floats, h: float, p: Floats, tolerable: float) -> tuple[StepRates, float]:
        """For steps that end at those times, and the fastest at which any state is left."""
        states, (steady_terms, steady) = self.states, self._steady_slopes
        rates, highest = self._timed_rates(times, p, tolerable)
        timed_terms, timed = self._variations.timed_slopes(states, times, h, rates)
        fixed = len(states.rates) + len(steady)
        rows = np.tile(np.arange(fixed + len(timed_terms)), (times.size, 1))
        own = fixed + np.arange(times.size * (len(self._timed) + len(timed_terms)))
        rows[:, self._timed] = own[: times.size * len(self._timed)].reshape(times.size, -1)
        rows[:, fixed:] = own[times.size * len(self._timed) :].reshape(times.size, -1)
        table = np.concatenate([states.rates, steady, *(x.reshape(-1, states.size) for x in (rates, timed))])
        terms = np.array([*steady_terms, *timed_terms], np.int64).reshape(-1, 2)
        return StepRates(table, rows, terms, 1 + len(self._variations)), float(
            (self._steady_total + highest.sum(axis=0)).max()
        )


class SmoothCourse:
    """What carries over from one run of equal steps to the next, as long as no event intervenes."""

    def __init__(self, time: float) -> None:
        self.h, self.steps, self.began = 0.0, 0, time
        self._past: tuple[Differences, StateSet] | None = None
        # The share of recent errors that lasted, and the number of steps worth taking before a new choice of
        # h.
        self._lasting, self._run = 1.0, _SHORT_RUN

    def plan(
        self, stepper: SmoothStepper, time: float, end: float, longest: float, error: float
    ) -> tuple[float, Floats]:
        """The length of the next steps and their ends, which stop just short of any jump at the ``end``."""
        self.h = self.h or math.sqrt(max(error, 1e-14)) / (stepper.states.total_rate.max() or 1 / longest)
        h, most = (
            min(self.h, longest),
            min(self._run, max(_SHORT_RUN, _MOST_RATES // stepper.states.rates.size)),
        )
        if (count := math.ceil((end - time) / h)) < 2 * most:
            h = (end - time) / count
        times = time + h * np.arange(1, min(count, most) + 1)
        times[-1] = min(times[-1], end - min(h / 100, _MARGIN * end))
        return h, times

    def try_steps(
        self, stepper: SmoothStepper, vectors: Floats, h: float, times: Floats, aim: Aim, tolerable: float
    ) -> BdfSteps:
        states, p = stepper.states, vectors[0]
        rates, fastest = stepper.rates(times, h, p, tolerable)
        if self._past is None:
            drift = sum(
                (flow(states, p, r, rates.table[rates.rows[0, r]]) for r in range(len(states.rates))), 0 * p
            )
            history = Differences.fresh(vectors, drift, h, integrates=states.kinetics.until is not None)
        else:
            past, earlier = self._past
            if earlier is not states:
                self._past = (
                    (past := replace(past, differences=states.values_from(earlier, past.differences))),
                    states,
                )
            history = past.going_on(vectors, h)
        steps = stepper.method.take(history, rates, fastest, aim)
        if steps.total:
            self._lasting = max(steps.lasting / steps.total, 0.6 * self._lasting)
        return steps

    def error_to_aim_for(self, lasting: float, passing: float) -> float:
        """In one step, if its errors may add that much for good, and that much for a moment."""
        return max(lasting, min(lasting / self._lasting, passing))

    def go_on(self, steps: BdfSteps, states: StateSet, planned: int) -> None:
        """Runs are long while the length of a step hardly needs to change."""
        is_steady = steps.taken == planned and steps.next_h < 1.5 * steps.history.h
        self._run = min(2 * self._run, _LONG_RUN) if is_steady else max(self._run // 2, _SHORT_RUN)
        self._past, self.h, self.steps = (steps.history, states), steps.next_h, self.steps + steps.taken

    def forget(self) -> None:
        """After a kink or a jump, the past is no guide."""
        self._past, self.h, self._run = None, 0.0, _SHORT_RUN
