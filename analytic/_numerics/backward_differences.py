"""Steps of a master equation whose rates change with time, by the backward differentiation formulas.

The formulas are used in differences, with steps of equal length (L. Shampine and M. Reichelt, SIAM J. Sci.
Comput. 18, 1, 1997). The equation is linear, so a step is one solve of ``x (shift - Q) = b``. A thin set of
states is solved as a band, with pivots that are built from outflows as in ``elimination``. A wide one is
solved by Jacobi's iteration. SciPy has these formulas too, but spends most of each step outside them.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._compile import compiled
from .._rates import Floats, Integers
from .sparse_uniformization import Indices

_HIGHEST = 6
_HARMONIC = np.append(0.0, np.cumsum(1 / np.arange(1, _HIGHEST + 1)))
# A step is refused if its error is this many times the aim. The next ones are at most that much longer.
_REFUSED, _MOST_GROWTH = 3.0, 20.0
# Jacobi's iteration reduces the error of the prediction by this many factors of e.
_E_FOLDINGS = 7
# No better order is sought for a band this narrow, and a band has at most this many entries.
_NARROW, _MOST_ENTRIES = 8, 1e8
# Anything smaller becomes zero, because subnormal numbers are slow on many processors.
_TINY = 1e-280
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
    """State ``i`` is row ``place[i]`` of a band, and ``band[k, width + d]`` is the rate to row ``k + d``.

    The middle column has the rate of leaving the set. ``steady`` is that band without the ``timed``
    reactions, whose rates go to ``slots``. ``exits`` are the reactions and states that may leave.
    """

    targets: Indices
    exits: Integers
    place: Integers
    timed: Integers
    slots: Integers
    steady: Floats


@compiled
def _factorise(links: _Links, table: Floats, rows: Integers, shift: float, band: Floats) -> None:
    """The middle column ends as the inverses of the pivots."""
    flat, width, span = band.ravel(), band.shape[1] // 2, band.shape[1]
    steady = links.steady.ravel()
    for i in range(flat.size):
        flat[i] = steady[i]
    for t in range(links.timed.size):
        rates, slots = table[rows[links.timed[t]]], links.slots[t]
        for i in range(rates.size):
            flat[np.uint64(slots[i])] += rates[i]
    for k in range(links.place.size):
        middle = np.uint64(k * span + width)
        lost = total = flat[middle] + shift
        for d in range(1, width + 1):
            total += flat[middle + np.uint64(d)]
        flat[middle] = inverse = 1 / total
        for below in range(1, width + 1):
            at = middle + np.uint64(below * (span - 1))
            if flat[at] != 0:
                back = flat[at] * inverse
                kept = flat[at + np.uint64(below)] + back * lost
                for d in range(1, width + 1):
                    flat[at + np.uint64(d)] += back * flat[middle + np.uint64(d)]
                flat[at + np.uint64(below)] = kept


@compiled
def _solve(place: Integers, band: Floats, shift: float, b: Floats, x: Floats, work: Floats) -> None:
    flat, width, span = band.ravel(), band.shape[1] // 2, band.shape[1]
    for i in range(place.size):
        work[np.uint64(place[i])] = shift * b[i]
    for k in range(place.size):
        middle = np.uint64(k * span + width)
        onward = work[np.uint64(k)] * flat[middle]
        for d in range(1, width + 1):
            work[np.uint64(k + d)] += onward * flat[middle + np.uint64(d)]
    for k in range(place.size - 1, -1, -1):
        middle, total = np.uint64(k * span + width), work[np.uint64(k)]
        for d in range(width, 0, -1):
            total += work[np.uint64(k + d)] * flat[middle + np.uint64(d * (span - 1))]
        work[np.uint64(k)] = total * flat[middle]
    for i in range(place.size):
        value = work[np.uint64(place[i])]
        x[i] = value if abs(value) > _TINY else 0.0


@compiled
def _add_inflow(x: Floats, rates: Floats, targets: Indices, scale: float, y: Floats) -> None:
    for i in range(x.size):
        if targets[i] >= 0:
            y[np.uint64(targets[i])] += scale * rates[i] * x[i]


@compiled
def _iterate(
    targets: Indices, table: Floats, rows: Integers, shift: float, sweeps: int, b: Floats, x: Floats
) -> None:
    """``x`` begins as a guess."""
    leaving, arriving = np.full(x.size, shift), np.empty(x.size)
    for r in range(len(targets)):
        leaving += table[rows[r]]
    for _ in range(sweeps):
        for i in range(x.size):
            arriving[i] = shift * b[i]
        for r in range(len(targets)):
            _add_inflow(x, table[rows[r]], targets[r], 1.0, arriving)
        for i in range(x.size):
            x[i] = arriving[i] / leaving[i] if abs(arriving[i]) > _TINY else 0.0


@compiled
def _size(errors: Floats, p: Floats, aim: Aim) -> float:
    """As a multiple of the aim."""
    sums = np.zeros(8)
    if aim.share:
        for i in range(p.size):
            sums[0] = max(sums[0], abs(errors[i]) / (aim.share * abs(p[i]) + aim.total))
        return _SAFETY * float(sums[0])
    for i in range(p.size):
        sums[i & 7] += abs(errors[i])
    return float(_SAFETY * sums.sum() / aim.total)


@compiled
def _worst(errors: Floats, vectors: Floats, solved: int, aim: Aim) -> float:
    """Of the probabilities and their slopes, which may change even while the probabilities do not."""
    worst = _size(errors[0], vectors[0], aim)
    for v in range(1, solved):
        scale = max(_SLOPE_AIM, aim.total) * (1 + _size(vectors[v], vectors[v], Aim(_SAFETY, 0.0)))
        worst = max(worst, _size(errors[v], vectors[v], Aim(scale, 0.0)))
    return worst


@compiled
def _take_steps(
    differences: Floats,
    order: int,
    h: float,
    links: _Links,
    rates: StepRates,
    aim: Aim,
    sweeps: int,
    totals: Floats,
) -> tuple[int, float, float, float]:
    """Until one is refused. Gives their number, and the last, summed and largest sizes of their errors.

    Adds to the ``totals``: the errors, and what each state leaks.
    """
    (_, vectors, size), reactions, table = differences.shape, len(links.targets), rates.table
    band, work = np.empty_like(links.steady), np.zeros(len(links.steady))
    predicted, b, x = np.empty((vectors, size)), np.empty((vectors, size)), np.empty((vectors, size))
    flat, shift = differences.reshape(len(differences), -1), _HARMONIC[order] / h
    guess, known, found = predicted.ravel(), b.ravel(), x.ravel()
    last = summed = largest = 0.0
    for step in range(len(rates.rows)):
        rows = rates.rows[step]
        for i in range(guess.size):
            guess[i] = known[i] = flat[0, i]
        for j in range(1, order + 1):
            own, weight = flat[j], 1 - _HARMONIC[j] / _HARMONIC[order]
            for i in range(guess.size):
                guess[i] += own[i]
                known[i] += weight * own[i]
        if not sweeps:
            _factorise(links, table, rows, shift, band)
        for v in range(rates.solved):
            for t in range(len(rates.terms)):
                if rates.terms[t, 0] + 1 == v:
                    slope = table[rows[reactions + t]]
                    _add_inflow(x[0], slope, links.targets[rates.terms[t, 1]], 1 / shift, b[v])
                    for i in range(size):
                        b[v, i] -= slope[i] * x[0, i] / shift
            if sweeps:
                x[v] = predicted[v]
                _iterate(links.targets, table, rows, shift, sweeps, b[v], x[v])
            else:
                _solve(links.place, band, shift, b[v], x[v], work)
        for i in range(size if vectors > rates.solved else 0):
            x[vectors - 1, i] = b[vectors - 1, i] + x[0, i] / shift
        for i in range(guess.size):
            known[i] = found[i] - guess[i]
        last, own_size = _worst(b, x, rates.solved, aim) / (order + 1), _size(b[0], x[0], aim) / (order + 1)
        if not last <= _REFUSED:
            return step, last, summed, largest
        summed, largest = summed + own_size, max(largest, own_size)
        for i in range(size):
            totals[0, i] += _SAFETY * known[i] / (order + 1)
        for e in range(links.exits.shape[1]):
            state = links.exits[1, e]
            totals[1, state] += h * abs(x[0, state]) * table[rows[links.exits[0, e]], state]
        newest, beyond = flat[order + 1], flat[order + 2]
        for i in range(guess.size):
            beyond[i], newest[i] = known[i] - newest[i], known[i]
        for j in range(order, -1, -1):
            own, higher = flat[j], flat[j + 1]
            for i in range(guess.size):
                own[i] += higher[i]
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
        differences = np.zeros((_HIGHEST + 3, len(vectors) + integrates, vectors.shape[1]))
        differences[0, : len(vectors)], differences[1, 0] = vectors, h * drift
        return cls(differences, 1, h)

    def going_on(self, vectors: Floats, h: float) -> "Differences":
        """A copy for steps of another length, from those vectors."""
        known, differences = self.order + 1, self.differences.copy()
        steps = np.arange(1, known)
        longer, same = (np.cumprod(1 - (1 + x * steps) / steps[:, None], axis=0) for x in (h / self.h, 1))
        rows = differences[1:known].reshape(self.order, -1)
        rows[:] = (longer @ same).T @ rows
        differences[0, : len(vectors)], differences[0, len(vectors) :] = vectors, 0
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


class BackwardDifferences:
    """Reaction ``r`` takes state ``i`` to ``targets[r, i]``, if it is ``possible`` there.

    What goes to -1 is lost. The reactions have those ``rates`` at all times, unless they are ``timed``.
    ``place`` is a guess at an order of the states in which transitions are short.
    """

    def __init__(
        self, targets: Indices, possible: Any, rates: Floats, timed: list[int], place: Integers
    ) -> None:
        size, (reaction, source) = targets.shape[1], np.nonzero(targets >= 0)
        ends = targets[reaction, source]
        width = int(np.abs(place[source] - place[ends]).max(initial=1))
        if width > _NARROW:
            graph = scipy.sparse.csr_array((np.ones(source.size), (source, ends)), (size, size))
            other = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(graph))
            if (narrower := int(np.abs(other[source] - other[ends]).max(initial=1))) < width:
                place, width = other, narrower
        span = 2 * width + 1
        self._fits = (size + width) * span < _MOST_ENTRIES
        self._band_seconds = 1e-9 * size * (15 + 5 * width + 0.3 * width**2)
        self._sweep_seconds = 1e-9 * size * (2 + len(targets))
        slots = place * span + width + np.where(targets >= 0, place[targets] - place, 0)
        # A transition to the same state goes to a row that is never read.
        slots[targets == np.arange(size)] = (size + width) * span
        steady = np.ones(len(targets), bool)
        steady[timed] = False
        band: Any = np.zeros((1, 1))
        if self._fits:
            band = np.bincount(slots[steady].ravel(), rates[steady].ravel(), (size + width + 1) * span)
        exits = np.array(np.nonzero(possible & (targets < 0)))
        self._links = _Links(
            targets,
            exits,
            place,
            np.array(timed, np.int64),
            slots[timed],
            band.astype(float).reshape(-1, span if self._fits else 1),
        )

    def _sweeps(self, fastest: float, shift: float) -> int:
        """Zero if the band is cheaper."""
        sweeps = math.ceil(_E_FOLDINGS / math.log1p(shift / (fastest + 1e-9 * shift)))
        return 0 if self._fits and self._band_seconds < sweeps * self._sweep_seconds else sweeps

    def _lasting(self, errors: Floats, rates: StepRates, time: float) -> Floats:
        """What is left of those errors after about that time."""
        links, left = self._links, np.empty(errors.size)
        band = np.empty_like(links.steady)
        _factorise(links, rates.table, rates.rows[-1], 1 / time, band)
        _solve(links.place, band, 1 / time, errors, left, np.zeros(len(band)))
        return left

    def take(self, history: Differences, rates: StepRates, fastest: float, aim: Aim) -> BdfSteps:
        """A step for each row of the rates, or fewer. The history is overwritten."""
        differences, order, h, links = history.differences, history.order, history.h, self._links
        sweeps, totals = self._sweeps(fastest, _HARMONIC[order] / h), np.zeros((2, differences.shape[2]))
        used = links._replace(steady=np.zeros((1, 1))) if sweeps else links
        taken, last, summed, largest = _take_steps(differences, order, h, used, rates, aim, sweeps, totals)
        sizes, is_whole = {order: last}, taken == len(rates.rows)
        if taken > order:
            others = (k for k in (order - 1, order + 1) if 0 < k <= _HIGHEST)
            sizes |= {
                k: _worst(differences[k + 1], differences[0], rates.solved, aim) / (k + 1) for k in others
            }
        factors = {
            k: (size + 1e-20) ** (-1 / (k + 1)) if size < math.inf else 0.0 for k, size in sizes.items()
        }
        best = max(factors, key=factors.__getitem__)
        lasting = total = summed * aim.total
        if aim.share:
            lasting = total = float(np.abs(totals[0]).sum())
        elif taken and self._fits and (not sweeps or self._band_seconds < 5 * sweeps * self._sweep_seconds):
            lasting = float(
                np.abs(self._lasting(totals[0], rates._replace(rows=rates.rows[:taken]), taken * h)).sum()
            )
        return BdfSteps(
            history=replace(history, order=best),
            taken=taken,
            next_h=h * min(max(0.95 * factors[best], 0.01), _MOST_GROWTH if is_whole else 0.9),
            total=total,
            lasting=lasting,
            largest=largest * aim.total,
            leaked=totals[1],
            seconds=3e-4 + (taken + 1) * (sweeps * self._sweep_seconds or self._band_seconds),
        )
