"""The whole law of a step, and its far tails, through ranks that are uniform if the solver is right."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from analytic._internal import Integers

from ...experiments import LARGEST_TABLE, SwitchResiduals
from ...statistics import Discrepancy, Floats, Sums, histogram, largest, share, worst_of
from ..family import FEWEST_STEPS, Finding
from ..results import RankPanel
from .case import SwitchCase, SwitchFamily

_BINS = 32
_LEVELS = 10.0 ** -np.arange(9, 1, -1)
_MOVES = ("staying on", "turning off", "turning on", "staying off")


def _binned(ranks: Floats, group: Integers, groups: int) -> Floats:
    bins = np.minimum((ranks * _BINS).astype(np.int64), _BINS - 1)
    return np.bincount(group * _BINS + bins, minlength=groups * _BINS).reshape(groups, _BINS).astype(float)


@dataclass(eq=False)
class _Tail:
    """How many of ``size`` ranks fell below each of the levels."""

    hits: Integers
    size: int = 0

    def add(self, ranks: Floats) -> None:
        self.hits += np.searchsorted(np.sort(ranks[ranks < _LEVELS[-1]]), _LEVELS)
        self.size += ranks.size

    def comparison(self, alpha: float) -> Discrepancy:
        """Bonferroni's test over the levels. It describes the one that disagrees, or else the widest."""
        exact = stats.binom(self.size, _LEVELS)
        p_values = 2 * _LEVELS.size * np.minimum(exact.cdf(self.hits), exact.sf(self.hits - 1))
        level = int(np.argmin(p_values)) if p_values.min() < alpha else -1
        found = share(int(self.hits[level]), self.size, float(_LEVELS[level]), alpha / _LEVELS.size)
        return found._replace(p_value=min(1.0, float(p_values.min())))


class StepRanks(SwitchFamily):
    checks = ("step_distribution", "step_tails")
    place = 52

    def __init__(self, case: SwitchCase) -> None:
        super().__init__(case)
        self._counts, self._states = np.zeros((len(_MOVES), _BINS)), np.zeros((2, _BINS))
        names = ("low counts", "high counts", "unlikely flips", "unlikely stays")
        self._tails = {name: _Tail(np.zeros(_LEVELS.size, np.int64)) for name in names}
        self._exceedances = Sums.zeros(LARGEST_TABLE + 1)
        self._impossible = 0

    def observe_steps(self, residuals: SwitchResiduals) -> None:
        steps, ranks = residuals.steps, residuals.ranks
        known = ~np.isnan(ranks.count)
        count, move = ranks.count[known], 2 * (steps.start & 1) + (steps.end & 1)
        self._counts += _binned(count, move[known], len(_MOVES))
        self._states += _binned(ranks.state, steps.start & 1, 2)
        for tail, values in zip(
            self._tails.values(), (count, 1 - count, 1 - ranks.state, ranks.state), strict=True
        ):
            tail.add(values)
        self._exceedances.add(residuals.exceedances)
        self._impossible += int(np.count_nonzero(steps.end >> 1 > steps.top))

    def _distribution(self, note: str) -> Finding:
        sums = {f"the count on {move}": row for move, row in zip(_MOVES, self._counts, strict=True)}
        sums |= {f"flips from {state}": row for state, row in zip(("on", "off"), self._states, strict=True)}
        sums = {name: row for name, row in sums.items() if row.any()}
        even, alpha = np.full((1, _BINS), 1 / _BINS), self.case.alpha
        parts = {name: histogram(row[None], even, alpha / len(sums)) for name, row in sums.items()}
        worst = worst_of(parts, alpha)
        return Finding(
            "step_distribution",
            worst.comparison._replace(samples=int(self._counts.sum())),
            fault=f"worst in {worst.label}",
            note=note,
            fewest=FEWEST_STEPS,
            panel=RankPanel("step_distribution", self._counts.sum(axis=0).tolist()),
        )

    def _tail_finding(self, note: str) -> Finding:
        alpha, size = self.case.alpha, int(self._counts.sum())
        each = alpha / (len(self._tails) + 1)
        parts = {name: tail.comparison(each) for name, tail in self._tails.items()}
        # A cap on the count is in no step's own tail, since the steps that meet it start near it.
        rare = np.flatnonzero(self._exceedances.predicted < _LEVELS[-1] * size)
        passing = largest(self._exceedances[None, rare], size, each)
        if not math.isnan(passing.comparison.p_value):
            parts[f"counts above {rare[passing.column]}"] = passing.comparison
        worst = worst_of(parts, alpha)
        found = worst.comparison._replace(samples=size)
        fault = f"too {'many' if found.effect > 0 else 'few'} {worst.label}"
        if self._impossible:
            found = found._replace(p_value=0.0)
            fault = f"{self._impossible:,} step(s) end at a count that these rates cannot reach"
        return Finding("step_tails", found, fault=fault, note=note, fewest=FEWEST_STEPS)

    def findings(self) -> Iterator[Finding]:
        if not self._counts.any():
            yield from (Finding(check, Discrepancy(0)) for check in self.checks)
            return
        partial = self._counts.sum() < self._states.sum()
        note = "counts this high are ranked only in steps from the first state" if partial else ""
        yield self._distribution(note)
        yield self._tail_finding(note)
