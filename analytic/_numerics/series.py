"""Uniformization with its adjoint, which gives the derivatives by all the rates in one pass back.

With ``P = I + Q / fastest``, the distribution at any time is a Poisson mixture of the powers ``x P^k``, so
one series serves many times. Vectors are columns, with a row for each state and a last row, the *sink*, for
what has left the set. Only positive terms are added, so even a tiny probability or loss keeps its digits.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._compile import compiled, reordered
from .._rates import Floats
from .poisson import TINY, poisson_weights
from .transitions import Transitions

# Vectors are taken this many at a time, so that they stay in the cache.
_BLOCK = 64
# The most numbers in the powers or the weights of one series, and in all the powers that are kept for the
# way back. Any others are worked out again.
_MOST_NUMBERS = 4_000_000
_MOST_KEPT = 12_000_000

# From the derivatives by a result to those by its input. It adds those by the rates to its second argument.
BackWithGains = Callable[[Floats, Floats], Floats]


@compiled
def _runs_in_use(runs: NDArray[np.uint64], rates: Floats) -> NDArray[np.uint64]:
    """Without those whose rate is 0 throughout, such as a gene's transcription while it is off."""
    is_used = np.zeros(len(runs), np.bool_)
    for run in range(len(runs)):
        reaction, source, length = runs[run, 0], runs[run, 1], runs[run, 3]
        is_used[run] = rates[reaction, source : source + length].any()
    return runs[is_used]


@compiled
def _powers(stay: Floats, moves: Floats, leak: Floats, runs: NDArray[np.uint64], powers: Floats) -> None:
    """Fill in each row from the one before. A row holds the vectors state by state."""
    size = stay.size
    leaky = np.flatnonzero(leak)
    width = np.uint64(powers.shape[1] // (size + 1))
    for step in range(len(powers) - 1):
        x = powers[step]
        y = powers[step + 1]
        if width == 1:
            for i in range(size):
                y[i] = stay[i] * x[i] if abs(x[i]) > TINY else 0.0
            for run in range(len(runs)):
                reaction, source, target, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
                for k in range(length):
                    y[target + k] += moves[reaction, source + k] * x[source + k]
        else:
            for i in range(size):
                first = np.uint64(i) * width
                chance = stay[i]
                for b in range(width):
                    y[first + b] = chance * x[first + b] if abs(x[first + b]) > TINY else 0.0
            for run in range(len(runs)):
                for k in range(runs[run, 3]):
                    chance = moves[runs[run, 0], runs[run, 1] + k]
                    if chance == 0:
                        continue
                    source = (runs[run, 1] + k) * width
                    target = (runs[run, 2] + k) * width
                    for b in range(width):
                        y[target + b] += chance * x[source + b]
        sink = np.uint64(size) * width
        for b in range(width):
            y[sink + b] = x[sink + b]
        for state in leaky:
            for b in range(width):
                y[sink + b] += leak[state] * x[np.uint64(state) * width + b]


@reordered
def _back(
    stay: Floats, moves: Floats, runs: NDArray[np.uint64], powers: Floats, slopes: Floats, gains: Floats
) -> None:
    """Carry the ``slopes`` back from row to row, and add the derivatives by ``moves`` to the ``gains``.

    The last row of ``gains`` is for ``stay``. The rows of a step are given no names, because Numba would
    count the references to each, which takes a third of the time on a small set.
    """
    size = stay.size
    last = len(moves)
    width = np.uint64(powers.shape[1] // (size + 1))
    for step in range(len(powers) - 2, -1, -1):
        if width == 1:
            for i in range(size):
                later = slopes[step + 1, i]
                slopes[step, i] += stay[i] * later
                gains[last, i] += powers[step, i] * later
            for run in range(len(runs)):
                reaction, source, target, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
                for k in range(length):
                    later = slopes[step + 1, target + k]
                    slopes[step, source + k] += moves[reaction, source + k] * later
                    gains[reaction, source + k] += powers[step, source + k] * later
        else:
            for i in range(size):
                first = np.uint64(i) * width
                chance = stay[i]
                total = 0.0
                for b in range(width):
                    later = slopes[step + 1, first + b]
                    slopes[step, first + b] += chance * later
                    total += powers[step, first + b] * later
                gains[last, i] += total
            for run in range(len(runs)):
                for k in range(runs[run, 3]):
                    chance = moves[runs[run, 0], runs[run, 1] + k]
                    source = (runs[run, 1] + k) * width
                    target = (runs[run, 2] + k) * width
                    total = 0.0
                    for b in range(width):
                        later = slopes[step + 1, target + b]
                        slopes[step, source + b] += chance * later
                        total += powers[step, source + b] * later
                    gains[runs[run, 0], runs[run, 1] + k] += total


class Series:
    """For one generator. Each use leaves out that ``tail``, and counts it in the sink."""

    def __init__(self, transitions: Transitions, rates: Floats, tail: float) -> None:
        total = rates.sum(axis=0)
        self._fastest = max(float(total.max()), 1e-290)
        # The way back takes all the runs, since a rate of 0 can still have a slope.
        self._runs = transitions.runs
        self._runs_in_use = _runs_in_use(transitions.runs, rates)
        self._moves = rates / self._fastest
        self._stay = 1 - total / self._fastest
        self._leak = (self._moves * transitions.leaves).sum(axis=0)
        self._tail = tail
        self._room = _MOST_KEPT

    def _powers_of(self, x: Floats, count: int) -> Floats:
        powers = np.empty((count, x.size))
        powers[0] = x.ravel()
        _powers(self._stay, self._moves, self._leak, self._runs_in_use, powers)
        return powers

    def _in_one_window(self, x: Floats, durations: Floats, tail: float) -> tuple[Floats, BackWithGains]:
        weights = poisson_weights(self._fastest * durations, tail)
        terms = weights.shape[1]
        blocks = [slice(first, first + _BLOCK) for first in range(0, x.shape[1], _BLOCK)]
        vectors = np.empty((durations.size, *x.shape))
        for block in blocks:
            powers = self._powers_of(x[:, block], terms)
            vectors[:, :, block] = (weights @ powers).reshape(durations.size, len(x), -1)
        vectors[durations > 0, -1] += tail * x.sum(axis=0)
        self._room -= powers.size
        kept = powers if self._room > 0 and len(blocks) == 1 else None

        def back(slopes: Floats, gains: Floats) -> Floats:
            earlier = np.empty_like(x)
            by_chance = np.zeros((len(gains) + 1, gains.shape[1]))
            for block in blocks:
                by_power = weights.T @ slopes[:, :, block].reshape(len(slopes), -1)
                powers = self._powers_of(x[:, block], terms) if kept is None else kept
                _back(self._stay, self._moves, self._runs, powers, by_power, by_chance)
                earlier[:, block] = by_power[0].reshape(len(x), -1)
            gains += (by_chance[:-1] - by_chance[-1]) / self._fastest
            return earlier

        return vectors, back

    def after(self, x: Floats, durations: Floats) -> tuple[Floats, BackWithGains]:
        """The vectors after each of the rising durations. A long time is halved until its series fits."""
        numbers_per_term = max(len(x) * min(x.shape[1], _BLOCK), durations.size)
        longest = max(100, _MOST_NUMBERS // numbers_per_term) / self._fastest
        return self._in_windows(x, durations, longest, self._tail)

    def _in_windows(
        self, x: Floats, durations: Floats, longest: float, tail: float
    ) -> tuple[Floats, BackWithGains]:
        if durations[-1] <= longest:
            return self._in_one_window(x, durations, tail)
        middle = longest * (math.ceil(durations[-1] / longest) // 2)
        early = int(np.searchsorted(durations, middle))
        first, first_back = self._in_windows(x, np.append(durations[:early], middle), longest, tail / 2)
        second, second_back = self._in_windows(first[-1], durations[early:] - middle, longest, tail / 2)

        def back(slopes: Floats, gains: Floats) -> Floats:
            at_middle = second_back(slopes[early:], gains)
            return first_back(np.concatenate([slopes[:early], [at_middle]]), gains)

        return np.concatenate([first[:-1], second]), back
