"""Rates that change with time: where they are smooth, and steps through them.

A step must not pass over a kink, a jump or a pulse. So time is first cut into pieces, on each of which the
rates in a few states follow a polynomial. That is checked on a fine grid, and a pulse that fits between two
of its points could be missed.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from .._numerics import NODES, ExtrapolatedSteps
from .._rates import Floats
from .kinetics import Kinetics
from .slopes import Variations
from .states import StateSet

GRID, _MOST_WATCHED = 2**14, 8
_DEGREE, _MISFIT = 20, 1e-9
# A piece leaves out this share at each end, so that a jump just there does not count.
_MARGIN = 1e-11
_POINTS = np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))[::-1] * (1 - _MARGIN)
_BASIS = chebyshev.chebvander(_POINTS, _DEGREE)
_FIT = np.linalg.pinv(_BASIS)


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
        self._until, self._length = begin, end - begin

    def _misfit(self, begin: float, end: float) -> float:
        """As a multiple of what is allowed."""
        middle, half = (begin + end) / 2, (end - begin) / 2
        margin = min(half, 100 * self._shortest)
        values = np.nan_to_num(self._rates(np.clip(middle + half * _POINTS, begin + margin, end)))
        allowed, fitted = _MISFIT * (np.abs(values).max(axis=0) + 0.01 * self._scale), _FIT @ values
        # The first point was moved past any jump, so it is as far off as the slope takes it in that time.
        allowed += np.abs(values[2] - values[1]) * margin / half * _DEGREE**2
        if (misfit := float((np.abs(_BASIS @ fitted - values) / allowed).max(initial=0))) > 1:
            return misfit
        inside = slice(*np.searchsorted(self._grid, (begin + margin, end)))
        errors = (
            chebyshev.chebvander((self._grid[inside] - middle) / half, _DEGREE) @ fitted
            - self._on_grid[inside]
        )
        return max(misfit, float((np.abs(errors) / allowed).max(initial=0)) / 10)

    def until(self, time: float) -> float:
        """The end of the piece that goes on from that time. The times asked about must not go back."""
        if time < self._until:
            return self._until
        good, trial, bad = time, min(time + 4 * self._length, self.end), np.inf
        # The search ends at a smooth limit, or else on the very spot where the misfit leaps.
        while good < self.end and bad - good > self._shortest:
            if (misfit := self._misfit(time, trial)) <= 1:
                good = trial
                if misfit > 1e-3:
                    break
            else:
                bad = trial
            trial = (good + bad) / 2 if bad < np.inf else min(time + 4 * (good - time), self.end)
        self._until = min(max(good, time + 100 * self._shortest), self.end)
        self._length = max(self._until - time, self._length / 4)
        return self._until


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
        self._states, self._variations, kinetics = states, variations, states.kinetics
        self.method = ExtrapolatedSteps(states.targets, states.possible)
        self._timed = list(kinetics.timed)
        self._steady_total = states.total_rate - states.rates[self._timed].sum(axis=0)
        # Where a reaction would take a count below zero, its propensity must be zero.
        self._forbidden = ~states.possible[self._timed]

    @cached_property
    def _steady_slopes(self) -> tuple[list[tuple[int, int]], Floats]:
        return self._variations.rate_slopes(self._states, timed=False)

    def rates(self, time: float, h: float, p: Floats, tolerable: float) -> tuple[Floats, Floats]:
        """The step's times, and the timed reactions' rates by time, reaction and state."""
        kinetics: Kinetics = self._states.kinetics
        times = time + h * NODES
        times[[0, -1]] += np.array([1, -1]) * min(h / 100, _MARGIN * (time + h))
        rates = kinetics.timed_rates(self._states.counts, times)
        if not (
            rates.min(initial=0) >= 0
            and rates.max(initial=0) < np.inf
            and not rates[:, self._forbidden].any()
        ):
            is_faulty = ~((rates >= 0) & (rates < np.inf)) | ((rates != 0) & self._forbidden)
            if (at_fault := is_faulty.any(axis=(0, 1)) * p).sum() > tolerable:
                when = times[is_faulty[:, :, at_fault.argmax()].any(axis=1)][:1]
                error = kinetics.during(when).fault_at(self._states.counts[at_fault.argmax()])
                raise ValueError(f"at time {when[0]:.6g}, {error}")
            rates[is_faulty] = 0
        return times, rates

    def fastest(self, rates: Floats) -> float:
        return float((self._steady_total + rates.max(axis=0).sum(axis=0)).max())

    def apply(
        self, start: Floats, h: float, times: Floats, rates: Floats, is_implicit: bool
    ) -> tuple[Floats, Floats]:
        """As ``ExtrapolatedSteps.apply``."""
        states, (steady_terms, steady) = self._states, self._steady_slopes
        timed_terms, timed = self._variations.timed_slopes(states, times, rates)
        fixed, changing = (
            np.vstack([states.rates, steady]),
            np.concatenate([rates, timed], axis=1),
        )
        rows = np.tile(np.arange(len(fixed) + len(timed_terms)), (times.size, 1))
        columns = [*self._timed, *range(len(fixed), rows.shape[1])]
        rows[:, columns] = len(fixed) + np.arange(times.size * len(columns)).reshape(times.size, -1)
        terms = np.array([*steady_terms, *timed_terms], np.int64).reshape(-1, 2)
        table = np.vstack([fixed, changing.reshape(-1, states.size)])
        return self.method.apply(start, h, table, rows, terms, is_implicit)
