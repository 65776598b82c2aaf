"""Uniformization with its adjoint, which gives the derivatives by all the rates in one pass back.

With ``P = I + Q / fastest``, the distribution at any time is a Poisson mixture of the powers ``x P^k``, so
one series serves many times. Vectors are columns, with a row for each state and a last row, the *sink*, for
what has left the set. Only positive terms are added, so even a tiny probability or loss keeps its digits.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._compile import compiled, reordered
from .._rates import Floats, Integers

# Anything smaller becomes zero, because subnormal numbers are slow on many processors.
_TINY = 1e-280
# Vectors are taken this many at a time, and a series holds at most this many numbers.
_BLOCK, _MOST_NUMBERS = 64, 8_000_000


class Transitions:
    """Reaction ``r`` takes state ``i`` to ``targets[r, i]``, which is the sink's row if that is outside."""

    def __init__(self, targets: Integers, counts: NDArray[np.int32]) -> None:
        self.targets, self.size, self._counts = targets, targets.shape[1], counts

    @cached_property
    def runs(self) -> NDArray[np.uint64]:
        """Neighbours that go to neighbours: the reaction, first source, first target and length."""
        reaction, source = np.nonzero(self.targets < self.size)
        target = self.targets[reaction, source]
        goes_on = (np.diff(reaction) == 0) & (np.diff(source) == 1) & (np.diff(target) == 1)
        firsts = np.flatnonzero(np.append(True, ~goes_on)[: source.size])
        lengths = np.diff(firsts, append=source.size)
        return np.column_stack([reaction[firsts], source[firsts], target[firsts], lengths]).astype(np.uint64)

    @cached_property
    def leaves(self) -> NDArray[np.bool_]:
        return self.targets == self.size

    @cached_property
    def band(self) -> tuple[Integers, int, int]:
        """Each state's place in an order that makes the generator a band, and its widths below and above."""
        place = np.argsort(np.lexsort(self._counts.T[np.argsort(np.ptp(self._counts, axis=0))]))
        reach = np.where(self.leaves, 0, np.append(place, 0)[self.targets] - place)
        return place, int(reach.max(initial=0)), -int(reach.min(initial=0))


@compiled
def _powers(stay: Floats, moves: Floats, leak: Floats, runs: NDArray[np.uint64], powers: Floats) -> None:
    """Fill in each row from the one before. A row holds the vectors state by state."""
    size, edge = stay.size, np.flatnonzero(leak)
    width = powers.shape[1] // (size + 1)
    wide = np.uint64(width)
    for step in range(len(powers) - 1):
        x, y = powers[step], powers[step + 1]
        if width == 1:
            for i in range(size):
                y[i] = stay[i] * x[i] if abs(x[i]) > _TINY else 0.0
            for run in range(len(runs)):
                r, source, target = runs[run, 0], runs[run, 1], runs[run, 2]
                for k in range(runs[run, 3]):
                    y[target + k] += moves[r, source + k] * x[source + k]
        else:
            for i in range(size):
                own, chance = np.uint64(i) * wide, stay[i]
                for b in range(wide):
                    y[own + b] = chance * x[own + b] if abs(x[own + b]) > _TINY else 0.0
            for run in range(len(runs)):
                for k in range(runs[run, 3]):
                    chance = moves[runs[run, 0], runs[run, 1] + k]
                    source, target = (runs[run, 1] + k) * wide, (runs[run, 2] + k) * wide
                    for b in range(wide if chance else np.uint64(0)):
                        y[target + b] += chance * x[source + b]
        sink = np.uint64(size) * wide
        for b in range(wide):
            y[sink + b] = x[sink + b]
        for state in edge:
            own, chance = np.uint64(state) * wide, leak[state]
            for b in range(wide):
                y[sink + b] += chance * x[own + b]


@reordered
def _back(
    stay: Floats, moves: Floats, runs: NDArray[np.uint64], powers: Floats, slopes: Floats, gains: Floats
) -> None:
    """Carry the ``slopes`` back from row to row, and add the derivatives by ``moves`` to the ``gains``.

    The last row of ``gains`` is for ``stay``.
    """
    size, last = stay.size, len(moves)
    width = powers.shape[1] // (size + 1)
    wide = np.uint64(width)
    for step in range(len(powers) - 2, -1, -1):
        x, now, later = powers[step], slopes[step], slopes[step + 1]
        if width == 1:
            for i in range(size):
                now[i] += stay[i] * later[i]
                gains[last, i] += x[i] * later[i]
            for run in range(len(runs)):
                r, source, target = runs[run, 0], runs[run, 1], runs[run, 2]
                for k in range(runs[run, 3]):
                    now[source + k] += moves[r, source + k] * later[target + k]
                    gains[r, source + k] += x[source + k] * later[target + k]
        else:
            for i in range(size):
                own, chance, total = np.uint64(i) * wide, stay[i], 0.0
                for b in range(wide):
                    now[own + b] += chance * later[own + b]
                    total += x[own + b] * later[own + b]
                gains[last, i] += total
            for run in range(len(runs)):
                for k in range(runs[run, 3]):
                    chance, total = moves[runs[run, 0], runs[run, 1] + k], 0.0
                    source, target = (runs[run, 1] + k) * wide, (runs[run, 2] + k) * wide
                    for b in range(wide if chance else np.uint64(0)):
                        now[source + b] += chance * later[target + b]
                        total += x[source + b] * later[target + b]
                    gains[runs[run, 0], runs[run, 1] + k] += total


def series_length(mean: float, tail: float) -> int:
    """By Bernstein's bound on Poisson's tail."""
    log = -math.log(tail)
    return int(mean + log / 3 + math.sqrt(log**2 / 9 + 2 * log * mean)) + 2


class Series:
    """The vectors ``x`` after each of the ``durations``, which are in ``found``.

    It leaves out that ``tail``.
    """

    def __init__(
        self, transitions: Transitions, rates: Floats, x: Floats, durations: Floats, tail: float, keeps: bool
    ) -> None:
        total = rates.sum(axis=0)
        self._runs, self._x, self._fastest = transitions.runs, x, max(float(total.max()), 1e-300)
        self._moves, self._stay = rates / self._fastest, 1 - total / self._fastest
        self._leak = (self._moves * transitions.leaves).sum(axis=0)
        means = self._fastest * durations[:, None]
        k = np.arange(series_length(means[-1, 0], tail))
        weights = np.exp(k * np.log(np.maximum(means, 1e-300)) - means - special.gammaln(k + 1))
        steps = 1 + np.count_nonzero(np.cumsum(weights[-1, :0:-1]) > tail)
        self._weights = np.where(weights[:, :steps] > _TINY, weights[:, :steps], 0.0)
        self._blocks = [slice(first, first + _BLOCK) for first in range(0, x.shape[1], _BLOCK)]
        self.found = np.empty((durations.size, *x.shape))
        for block in self._blocks:
            powers = self._powers(block)
            self.found[:, :, block] = (self._weights @ powers).reshape(durations.size, len(x), -1)
        self.found[:, -1] += tail * (means > 0) * x.sum(axis=0)
        self.kept = powers if keeps and len(self._blocks) == 1 else None

    @staticmethod
    def longest(rates: Floats, x: Floats) -> float:
        """The duration that one series should not exceed."""
        steps = max(100, _MOST_NUMBERS // (len(x) * min(x.shape[1], _BLOCK)))
        return steps / max(float(rates.sum(axis=0).max()), 1e-290)

    def _powers(self, block: slice) -> Floats:
        powers = np.empty((self._weights.shape[1], self._x[:, block].size))
        powers[0] = self._x[:, block].ravel()
        _powers(self._stay, self._moves, self._leak, self._runs, powers)
        return powers

    def back(self, slopes: Floats) -> tuple[Floats, Floats]:
        """From the derivatives by ``found``, those by ``x`` and by the rates."""
        earlier, gains = np.empty_like(self._x), np.zeros((len(self._moves) + 1, self._stay.size))
        for block in self._blocks:
            by_power = self._weights.T @ slopes[:, :, block].reshape(len(slopes), -1)
            powers = self._powers(block) if self.kept is None else self.kept
            _back(self._stay, self._moves, self._runs, powers, by_power, gains)
            earlier[:, block] = by_power[0].reshape(len(earlier), -1)
        return earlier, (gains[:-1] - gains[-1]) / self._fastest
