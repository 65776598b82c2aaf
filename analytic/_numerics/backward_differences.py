"""Steps of a master equation whose rates change with time, by the backward differentiation formulas.

The formulas are used in differences, with steps of equal length (L. Shampine and M. Reichelt, SIAM J. Sci.
Comput. 18, 1, 1997). The equation is linear, so a step is one solve of ``x (shift - Q) = shift b``. A thin
set of states is solved as a band, and a wide one by Jacobi's iteration. SciPy has these formulas too, but
spends most of each step outside them.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._compile import compiled, reordered
from .._rates import Floats, Indices, Integers
from . import methods
from .band import factorise, solve
from .poisson import TINY
from .transitions import Transitions

_HIGHEST_ORDER = 6
_HARMONIC = np.append(0.0, np.cumsum(1 / np.arange(1, _HIGHEST_ORDER + 1)))
# A step is refused if its error is this many times the aim.
_REFUSED = 3.0
# The next steps are at most this many times as long.
_MOST_GROWTH = 20.0
# The estimate of a step's error is right only for short steps, so this many times as much is counted.
_SAFETY = 2.0
# The error that one step should have in a slope, as a share of its size.
_SLOPE_AIM = 1e-7


class StepRates(NamedTuple):
    """In step ``k``, reaction ``r`` has the rates ``table[rows[k, r]]``.

    After the reactions come the ``terms``. Each is a slope and a reaction, and has the derivative of that
    reaction's rates. The first vectors are ``solved``, and one more would be the integral of the first.
    """

    table: Floats
    rows: Integers
    terms: Integers
    solved: int


class Aim(NamedTuple):
    """The error that one step should have in ``total``; or in each state, beyond a ``share`` of its own."""

    total: float
    share: float


class _Links(NamedTuple):
    """``exits`` are the reactions and states that may leave the set.

    ``steady`` is the band without the ``timed`` reactions, whose rates go to its ``slots``. It is empty if
    the steps are solved by Jacobi's iteration.
    """

    targets: Indices
    exits: Integers
    place: Integers
    timed: Integers
    slots: Integers
    steady: Floats


@compiled
def _factorise_step(links: _Links, table: Floats, rows: Integers, shift: float, band: Floats) -> None:
    flat = band.ravel()
    steady = links.steady.ravel()
    for i in range(flat.size):
        flat[i] = steady[i]
    for k in range(links.timed.size):
        rates = table[rows[links.timed[k]]]
        for i in range(rates.size):
            flat[np.uint64(links.slots[k, i])] += rates[i]
    factorise(band, links.place.size, np.full(links.place.size, shift))


@compiled
def _add_inflow(x: Floats, rates: Floats, targets: Indices, y: Floats) -> None:
    for i in range(x.size):
        if targets[i] >= 0:
            y[np.uint64(targets[i])] += rates[i] * x[i]


@compiled
def _iterate(
    targets: Indices, table: Floats, rows: Integers, shift: float, sweeps: int, given: Floats, x: Floats
) -> None:
    """Jacobi's iteration, where ``x`` begins as a guess."""
    leaving = np.full(x.size, shift)
    for r in range(len(targets)):
        leaving += table[rows[r]]
    for _ in range(sweeps):
        arriving = given.copy()
        for r in range(len(targets)):
            _add_inflow(x, table[rows[r]], targets[r], arriving)
        for i in range(x.size):
            x[i] = arriving[i] / leaving[i] if abs(arriving[i]) > TINY else 0.0


@reordered
def _size(errors: Floats, p: Floats, aim: Aim) -> float:
    """As a multiple of the aim."""
    size = 0.0
    if aim.share:
        for i in range(p.size):
            size = max(size, abs(errors[i]) / (aim.share * abs(p[i]) + aim.total))
        return _SAFETY * size
    for i in range(p.size):
        size += abs(errors[i])
    return _SAFETY * size / aim.total


@compiled
def _worst(errors: Floats, vectors: Floats, solved: int, aim: Aim) -> float:
    """Of the probabilities and their slopes, which may change even while the probabilities do not."""
    worst = _size(errors[0], vectors[0], aim)
    for v in range(1, solved):
        scale = max(_SLOPE_AIM, aim.total) * (1 + _size(vectors[v], vectors[v], Aim(_SAFETY, 0.0)))
        worst = max(worst, _size(errors[v], vectors[v], Aim(scale, 0.0)))
    return worst


@compiled
def _predict(differences: Floats, order: int, shift: float, predicted: Floats, given: Floats) -> None:
    """The vectors that the past leads one to expect, and the right side of the step. All are flat."""
    for i in range(predicted.size):
        predicted[i] = differences[0, i]
        given[i] = shift * differences[0, i]
    for j in range(1, order + 1):
        weight = shift * (1 - _HARMONIC[j] / _HARMONIC[order])
        for i in range(predicted.size):
            predicted[i] += differences[j, i]
            given[i] += weight * differences[j, i]


@compiled
def _record(differences: Floats, order: int, correction: Floats) -> None:
    """Move the flat differences on by a step that was that far from its prediction."""
    newest = differences[order + 1]
    beyond = differences[order + 2]
    for i in range(correction.size):
        beyond[i] = correction[i] - newest[i]
        newest[i] = correction[i]
    for j in range(order, -1, -1):
        lower = differences[j]
        higher = differences[j + 1]
        for i in range(correction.size):
            lower[i] += higher[i]


@compiled
def _take_steps(
    differences: Floats,
    order: int,
    h: float,
    links: _Links,
    rates: StepRates,
    aim: Aim,
    sweeps: int,
    errors: Floats,
    leaked: Floats,
) -> tuple[int, float, float, float]:
    """Until one is refused. Gives their number, and the last, summed and largest sizes of their errors.

    It adds to the ``errors`` of each state, and to what each has ``leaked``.
    """
    shift = _HARMONIC[order] / h
    flat = differences.reshape(len(differences), -1)
    band = np.empty_like(links.steady)
    predicted = np.empty_like(differences[0])
    given = np.empty_like(predicted)
    x = np.empty_like(predicted)
    last = summed = largest = 0.0
    for step in range(len(rates.rows)):
        rows = rates.rows[step]
        _predict(flat, order, shift, predicted.ravel(), given.ravel())
        if not sweeps:
            _factorise_step(links, rates.table, rows, shift, band)
        for v in range(rates.solved):
            for term in range(len(rates.terms)):
                if rates.terms[term, 0] + 1 == v:
                    slope = rates.table[rows[len(links.targets) + term]]
                    _add_inflow(x[0], slope, links.targets[rates.terms[term, 1]], given[v])
                    given[v] -= slope * x[0]
            if sweeps:
                x[v] = predicted[v]
                _iterate(links.targets, rates.table, rows, shift, sweeps, given[v], x[v])
            else:
                solve(links.place, band, given[v : v + 1], True, x[v : v + 1])
        if len(x) > rates.solved:
            x[-1] = (given[-1] + x[0]) / shift
        correction = x - predicted
        last = _worst(correction, x, rates.solved, aim) / (order + 1)
        if not last <= _REFUSED:
            return step, last, summed, largest
        size = _size(correction[0], x[0], aim) / (order + 1)
        summed += size
        largest = max(largest, size)
        for i in range(errors.size):
            errors[i] += _SAFETY * correction[0, i] / (order + 1)
        for e in range(links.exits.shape[1]):
            state = links.exits[1, e]
            leaked[state] += h * abs(x[0, state]) * rates.table[rows[links.exits[0, e]], state]
        _record(flat, order, correction.ravel())
    return len(rates.rows), last, summed, largest


@dataclass(frozen=True, eq=False)
class Differences:
    """The backward ``differences`` of some vectors over steps of ``h``, and the formula's ``order``.

    The vectors are the probabilities, their slopes, and perhaps the time spent in each state.
    """

    differences: Floats
    order: int
    h: float

    @classmethod
    def fresh(cls, vectors: Floats, drift: Floats, h: float, integrates: bool) -> "Differences":
        """With nothing known of the past, but how fast the probabilities change now."""
        differences = np.zeros((_HIGHEST_ORDER + 3, len(vectors) + integrates, vectors.shape[1]))
        differences[0, : len(vectors)] = vectors
        differences[1, 0] = h * drift
        return cls(differences, 1, h)

    def going_on(self, vectors: Floats, h: float) -> "Differences":
        """A copy for steps of another length, from those vectors."""
        steps = np.arange(1, self.order + 1)
        longer, same = (np.cumprod(1 - (1 + x * steps) / steps[:, None], axis=0) for x in (h / self.h, 1))
        differences = self.differences.copy()
        rows = differences[1 : self.order + 1].reshape(self.order, -1)
        rows[:] = (longer @ same).T @ rows
        differences[0, : len(vectors)] = vectors
        differences[0, len(vectors) :] = 0
        return Differences(differences, self.order, h)


@dataclass(frozen=True, eq=False)
class BdfSteps:
    """That many were ``taken``, and ``next_h`` suits the next ones.

    Their errors have the ``total`` size, of which only the ``lasting`` part is not evened out by fast
    reactions within as many steps. ``largest`` is that of one step. ``leaked`` is by state.
    """

    history: Differences
    taken: int
    next_h: float
    total: float
    lasting: float
    largest: float
    leaked: Floats
    seconds: float


def _best_order(history: Differences, taken: int, last: float, solved: int, aim: Aim) -> tuple[int, float]:
    """For the next steps, with the factor by which they can be longer."""
    sizes = {history.order: last}
    for order in (history.order - 1, history.order + 1):
        if taken > history.order and 0 < order <= _HIGHEST_ORDER:
            errors = history.differences[order + 1]
            sizes[order] = _worst(errors, history.differences[0], solved, aim) / (order + 1)
    factors = {
        order: (size + 1e-20) ** (-1 / (order + 1)) if size < math.inf else 0.0
        for order, size in sizes.items()
    }
    return max(factors.items(), key=lambda pair: pair[1])


class BackwardDifferences:
    """The reactions have those ``rates`` at all times, unless they are ``timed``."""

    def __init__(self, transitions: Transitions, rates: Floats, timed: list[int]) -> None:
        band = transitions.band
        self._band_seconds = band.seconds if band.entries < methods.MOST_ENTRIES / 2 else math.inf
        self._sweep_seconds = methods.sweep_seconds(band.place.size, len(rates))
        may_happen = rates > 0
        may_happen[timed] = True
        self._without_band = self._links = _Links(
            targets=transitions.targets,
            exits=np.array(np.nonzero(may_happen & transitions.leaves)),
            place=band.place,
            timed=np.array(timed, np.int64),
            slots=band.slots[timed],
            steady=np.zeros((0, 0)),
        )
        if self._band_seconds < math.inf:
            steady_rates = rates.copy()
            steady_rates[timed] = 0
            self._links = self._links._replace(steady=band.filled(steady_rates))

    def _left_after(self, errors: Floats, table: Floats, rows: Integers, time: float) -> float:
        """The size of what is left of those errors after about that time."""
        band = np.empty_like(self._links.steady)
        _factorise_step(self._links, table, rows, 1 / time, band)
        left = np.empty((1, errors.size))
        solve(self._links.place, band, errors[None] / time, True, left)
        return float(np.abs(left).sum())

    def take(self, history: Differences, rates: StepRates, fastest: float, aim: Aim) -> BdfSteps:
        """A step for each row of the rates, or fewer. The history is overwritten."""
        sweeps = methods.jacobi_sweeps(fastest, _HARMONIC[history.order] / history.h)
        step_seconds = min(self._band_seconds, sweeps * self._sweep_seconds)
        if step_seconds == self._band_seconds:
            sweeps = 0
        links = self._without_band if sweeps else self._links
        errors, leaked = np.zeros((2, links.place.size))
        taken, last, summed, largest = _take_steps(
            history.differences, history.order, history.h, links, rates, aim, sweeps, errors, leaked
        )
        order, factor = _best_order(history, taken, last, rates.solved, aim)
        most_growth = _MOST_GROWTH if taken == len(rates.rows) else 0.9
        lasting = total = float(np.abs(errors).sum()) if aim.share else summed * aim.total
        if taken and not aim.share and self._band_seconds < 5 * step_seconds:
            lasting = self._left_after(errors, rates.table, rates.rows[taken - 1], taken * history.h)
        return BdfSteps(
            history=replace(history, order=order),
            taken=taken,
            next_h=history.h * min(max(0.95 * factor, 0.01), most_growth),
            total=total,
            lasting=lasting,
            largest=largest * aim.total,
            leaked=leaked,
            seconds=3e-4 + (taken + 1) * step_seconds,
        )
