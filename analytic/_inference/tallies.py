"""The parts of a test of goodness: numbers of cells or events in bins, beside those that a fit expects.

Bins hold equal shares in the middle of a distribution, and are halved towards each tail. So a tail with one
cell in a thousand has bins of its own, however many cells share one value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._rates import Flags, Floats, Integers

# The bins in the middle hold this many each, unless that makes more than the most. A count gets more, so that
# each of its common values has one.
_IN_A_MIDDLE_BIN = 20
_MOST_MIDDLE_BINS = 12
_MOST_MIDDLE_BINS_OF_COUNTS = 48
# Halving stops at a tail of this many. Beyond it are two far tails, where even a few would be too many.
_IN_A_TAIL = 5
_IN_FAR_TAILS = (1.0, 0.1)
# A share below this is within the error of the calculation.
_NOTHING = 1e-9
# Chi-squared is a poor guide for a bin that expects fewer than this.
_FEWEST_FOR_A_SUM = 2.0
# The edges among which bins of rank are chosen.
_RANKS = special.ndtr(np.linspace(-6, 6, 601))


def cuts_among(below: Floats, total: float, is_count: bool = False) -> Integers:
    """Which of some rising edges to keep, given how many of the ``total`` are expected ``below`` each."""
    usable = np.flatnonzero((below > _NOTHING * total) & (below < (1 - _NOTHING) * total))
    if not usable.size:
        return usable
    most = _MOST_MIDDLE_BINS_OF_COUNTS if is_count else _MOST_MIDDLE_BINS
    middle_bins = int(np.clip(total / _IN_A_MIDDLE_BIN, 2, most))
    middles = total * np.arange(1, middle_bins) / middle_bins
    halves = total / middle_bins / 2.0 ** np.arange(1, 40)
    tails = np.append(halves[halves >= _IN_A_TAIL], _IN_FAR_TAILS)
    tails = tails[tails < total]
    wanted = np.concatenate([middles, tails, total - tails])
    distances = np.abs(special.logit(below[usable, None] / total) - special.logit(wanted / total))
    return np.unique(usable[distances.argmin(axis=0)])


def _chance_of(observed: Floats, expected: Floats, variance: Floats) -> Floats:
    """Of a sum of independent yes-or-no outcomes being so far from what is expected, on either side.

    Its tails are taken as those of a Poisson count with the same variance, which are a little heavier.
    """
    distance = np.abs(observed - expected)
    variance = np.maximum(variance, 1e-300)
    so_far = special.gammainc(distance + variance, variance)
    so_few = special.gammaincc(observed + 1, expected)
    one_side = np.where(observed < expected - 1, np.minimum(so_far, so_few), so_far)
    is_exact = distance < 1e-6 * (1 + expected)
    return np.where(is_exact, 1.0, np.minimum(2 * one_side, 1.0))


@dataclass(frozen=True)
class Misfit:
    """The tally that fits worst: its ``label``, and the numbers of its ``noun`` at each of its ``places``.

    The bins from the ``first`` to the ``last`` are furthest from what was expected.
    """

    label: str
    noun: str
    places: tuple[str, ...]
    observed: tuple[float, ...]
    expected: tuple[float, ...]
    first: int
    last: int


class _Runs(NamedTuple):
    """Runs of neighbouring bins, with the numbers in each."""

    first: Integers
    last: Integers
    observed: Floats
    expected: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Tally:
    """``place`` puts the bins from a first to a last in words, such as "with 2 to 15 molecules".

    If it ``has_total``, each of the things that its ``noun`` names is in exactly one bin. Bins that are
    ``in_order`` can be joined to their neighbours. Parts of one ``family`` are independent of each other.
    """

    noun: str
    observed: Floats
    expected: Floats
    variance: Floats
    place: Callable[[int, int], str]
    has_total: bool = True
    in_order: bool = True
    family: str = ""
    # Its variances are known, and not estimated.
    scatter_df = math.inf

    def pooled(self, is_count: bool = False) -> "Tally":
        """With its many small bins joined into those that are tested."""
        cuts = cuts_among(self.expected.cumsum()[:-1], self.expected.sum(), is_count)
        firsts = np.append(0, cuts + 1)
        lasts = np.append(cuts, self.expected.size - 1)
        return replace(
            self,
            observed=np.add.reduceat(self.observed, firsts),
            expected=np.add.reduceat(self.expected, firsts),
            variance=np.add.reduceat(self.variance, firsts),
            place=lambda first, last: self.place(firsts[first], lasts[last]),
        )

    @property
    def size(self) -> float:
        return float(self.observed.sum())

    def _bounded(self, variance: Floats, expected: Floats) -> Floats:
        """With a total, no variance is above that of a binomial count."""
        if not self.has_total:
            return variance
        return np.minimum(variance, expected * (1 - expected / self.expected.sum()).clip(0))

    @cached_property
    def _deviances(self) -> Floats:
        """Scaled to a mean of 1 in small bins too (D. A. Williams, Biometrika 63, 33, 1976)."""
        size = np.maximum(self.expected, _FEWEST_FOR_A_SUM)
        mean = 1 + (1 + 1 / size) / (6 * size)
        return 2 * special.kl_div(self.observed, np.maximum(self.expected, 1e-300)).clip(0) / mean

    @cached_property
    def residuals(self) -> Floats:
        """Each is about a standard normal."""
        over_poisson = self._bounded(self.variance, self.expected) / np.maximum(self.expected, 1e-300)
        squares = self._deviances / np.maximum(over_poisson, _NOTHING)
        return np.sign(self.observed - self.expected) * np.sqrt(squares)

    @property
    def _is_summed(self) -> Flags:
        return self.expected >= _FEWEST_FOR_A_SUM

    @property
    def statistic(self) -> float:
        squares = self._deviances if self.has_total else self.residuals**2
        return float(squares[self._is_summed].sum())

    @property
    def df(self) -> int:
        return max(0, int(self._is_summed.sum()) - self.has_total)

    def _runs(self, in_middle: bool) -> _Runs:
        """Single bins and tails, and if asked for, the longer runs ``in_middle`` too."""
        bins = np.arange(self.expected.size)
        first, last = np.triu_indices(bins.size)
        is_tail = (first == 0) | (last == bins[-1])
        is_wanted = (first == last) | (self.in_order & (is_tail | in_middle))
        first = first[is_wanted]
        last = last[is_wanted]
        is_in_run = (bins >= first[:, None]) & (bins <= last[:, None])
        return _Runs(
            first, last, is_in_run @ self.observed, is_in_run @ self.expected, is_in_run @ self.variance
        )

    @cached_property
    def single_chances(self) -> Floats:
        """Of each bin and each tail, by itself."""
        runs = self._runs(in_middle=False)
        return _chance_of(runs.observed, runs.expected, self._bounded(runs.variance, runs.expected))

    def worst_place(self, label: str) -> tuple[str, Misfit | None]:
        """In words, and for a figure."""
        runs = self._runs(in_middle=True)
        # The deviance tells chances apart where they underflow, and prefers a rare group to all the rest.
        worst = special.kl_div(runs.observed, np.maximum(runs.expected, 1e-300)).argmax()
        first = int(runs.first[worst])
        last = int(runs.last[worst])
        number = runs.expected[worst]
        expected = f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
        seen = f"{runs.observed[worst]:,.0f}" if runs.observed[worst] >= 0.5 else "none"
        misfit = Misfit(
            label=label,
            noun=self.noun,
            places=tuple(self.place(each, each) for each in range(self.expected.size)),
            observed=tuple(self.observed.tolist()),
            expected=tuple(self.expected.tolist()),
            first=first,
            last=last,
        )
        return f"{expected} {self.noun} expected {self.place(first, last)}, and {seen} seen", misfit


def tally_of_ranks(noun: str, lower: Floats, at_most: Floats, weight: Floats, subject: str) -> Tally:
    """Each value covers the ranks between the chance of a ``lower`` one and that of one ``at_most`` as high.

    It is shared among the bins that those fall in. ``subject`` begins the words for a bin.
    """
    total = weight.sum()
    edges = _RANKS[cuts_among(total * _RANKS, total)]
    width = np.maximum(at_most - lower, 1e-300)
    with np.errstate(over="ignore"):
        below = [weight @ ((edge - lower) / width).clip(0, 1) for edge in edges]
    observed = np.diff(below, prepend=0, append=total).clip(0)
    expected = total * np.diff(edges, prepend=0, append=1)
    ends = 100 * np.array([0, *edges, 1])

    def place(first: int, last: int) -> str:
        low = ends[first]
        high = ends[last + 1]
        if first == 0 or high == 100:
            share = f"lowest {high:.2g}%" if first == 0 else f"highest {100 - low:.2g}%"
            return f"{subject} in the {share} of what the fit expects"
        return f"{subject} between the percentiles {low:.5g} and {high:.5g} of what the fit expects"

    return Tally(noun, observed, expected, expected, place)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Measures of misfit that count nothing. Each is about a standard normal if the model is right.

    ``meanings`` say what it would mean if each were large. If their scale was itself estimated from the data,
    that estimate has ``scatter_df`` degrees of freedom.
    """

    residuals: Floats
    meanings: list[str]
    family: str = ""
    scatter_df: float = math.inf
    # They are tested only by their sum of squares.
    single_chances = np.empty(0)

    @property
    def size(self) -> float:
        return self.residuals.size

    @property
    def statistic(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def df(self) -> int:
        return self.residuals.size

    def worst_place(self, label: str) -> tuple[str, Misfit | None]:
        worst = int(np.abs(self.residuals).argmax())
        return f"{self.meanings[worst]}, by {abs(self.residuals[worst]):.1f} standard errors", None


Part = Tally | Residuals


def range_in_words(low: float, high: float, unit: str = "") -> str:
    """Of whole numbers, with any ``unit`` given in the singular. ``high`` may be infinite."""
    words = f"{low:,.0f}"
    if high > low:
        words += " or more" if high == math.inf else f" to {high:,.0f}"
    if not unit:
        return words
    return f"{words} {unit}" if words == "1" else f"{words} {unit}s"


def rounding_step(values: Floats) -> float:
    """The least gap between two of them, which is next to nothing unless they were rounded."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(gaps.min()) if gaps.size else 0.0


def noise_before_rounding(fitted: Floats | float, step: float) -> Floats:
    """A standard deviation that was fitted to rounded values holds the rounding too (Sheppard's correction).

    That fails for a step that is far wider than the noise, so no more than half the variance is taken away.
    """
    return np.sqrt(np.maximum(fitted**2 - step**2 / 12, fitted**2 / 2))
