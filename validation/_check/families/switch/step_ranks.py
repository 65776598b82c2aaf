"""The whole law of a step, and its far tails, through ranks that are uniform if the solver is right."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import stats

from ...._arrays import Floats, Integers
from ...experiments import LARGEST_TABLE, SwitchResiduals
from ...statistics import Discrepancy, Sums, histogram, largest, share, worst_of
from ..family import FEWEST_STEPS, Finding
from ..results import RankPanel
from .case import SwitchCase, SwitchFamily

# Ranks are counted in this many equal bins, and below each of these levels in a tail.
_BINS = 32
_LEVELS = 10.0 ** -np.arange(9, 1, -1)
_MOVES = ("staying on", "turning off", "turning on", "staying off")


def _binned(ranks: Floats, group: Integers, groups: int) -> Floats:
    bins = np.minimum((ranks * _BINS).astype(np.int64), _BINS - 1)
    return np.bincount(group * _BINS + bins, minlength=groups * _BINS).reshape(groups, _BINS).astype(float)


class _Tail:
    """How many of ``size`` ranks fell below each of the levels."""

    def __init__(self) -> None:
        self.hits = np.zeros(_LEVELS.size, np.int64)
        self.size = 0

    def add(self, ranks: Floats) -> None:
        self.hits += np.searchsorted(np.sort(ranks[ranks < _LEVELS[-1]]), _LEVELS)
        self.size += ranks.size

    def comparison(self, alpha: float) -> Discrepancy:
        """Bonferroni's test over the levels. It describes the one that disagrees, or else the widest."""
        exact = stats.binom(self.size, _LEVELS)
        p_values = 2 * _LEVELS.size * np.minimum(exact.cdf(self.hits), exact.sf(self.hits - 1))
        level = int(np.argmin(p_values)) if p_values.min() < alpha else -1
        comparison = share(int(self.hits[level]), self.size, float(_LEVELS[level]), alpha / _LEVELS.size)
        return comparison._replace(p_value=min(1.0, float(p_values.min())))


class StepRanks(SwitchFamily):
    checks = ("step_distribution", "step_tails")
    place = 52

    def __init__(self, case: SwitchCase) -> None:
        super().__init__(case)
        self._counts = np.zeros((len(_MOVES), _BINS))
        self._states = np.zeros((2, _BINS))
        self._tails: dict[str, _Tail] = defaultdict(_Tail)
        self._exceedances = Sums.zeros(LARGEST_TABLE + 1)
        self._impossible = 0

    def observe_steps(self, residuals: SwitchResiduals) -> None:
        steps = residuals.steps
        ranks = residuals.ranks
        known = ~np.isnan(ranks.count)
        move = 2 * (steps.start & 1) + (steps.end & 1)
        self._counts += _binned(ranks.count[known], move[known], len(_MOVES))
        self._states += _binned(ranks.state, steps.start & 1, 2)
        self._tails["low counts"].add(ranks.count[known])
        self._tails["high counts"].add(1 - ranks.count[known])
        self._tails["unlikely flips"].add(1 - ranks.state)
        self._tails["unlikely stays"].add(ranks.state)
        self._exceedances.add(residuals.exceedances)
        self._impossible += int(np.count_nonzero(steps.end >> 1 > steps.top))

    def _distribution(self, note: str) -> Finding:
        names = (*(f"the count on {move}" for move in _MOVES), "flips from on", "flips from off")
        rows = {
            name: row for name, row in zip(names, [*self._counts, *self._states], strict=True) if row.any()
        }
        even = np.full((1, _BINS), 1 / _BINS)
        parts = {name: histogram(row[None], even, self.case.alpha / len(rows)) for name, row in rows.items()}
        worst = worst_of(parts, self.case.alpha)
        return Finding(
            "step_distribution",
            worst.comparison._replace(samples=int(self._counts.sum())),
            fault=f"worst in {worst.label}",
            note=note,
            fewest=FEWEST_STEPS,
            panel=RankPanel("step_distribution", self._counts.sum(axis=0).tolist()),
        )

    def _tail_finding(self, note: str) -> Finding:
        size = int(self._counts.sum())
        alpha_each = self.case.alpha / (len(self._tails) + 1)
        parts = {name: tail.comparison(alpha_each) for name, tail in self._tails.items()}
        # A cap on the count is in no step's own tail, since the steps that meet it start near it.
        rare = np.flatnonzero(self._exceedances.predicted < _LEVELS[-1] * size)
        passing = largest(self._exceedances[None, rare], size, alpha_each)
        if not math.isnan(passing.comparison.p_value):
            parts[f"counts above {rare[passing.column]}"] = passing.comparison
        worst = worst_of(parts, self.case.alpha)
        comparison = worst.comparison._replace(samples=size)
        fault = f"too {'many' if comparison.effect > 0 else 'few'} {worst.label}"
        if self._impossible:
            comparison = comparison._replace(p_value=0.0)
            fault = f"{self._impossible:,} step(s) end at a count that these rates cannot reach"
        return Finding("step_tails", comparison, fault=fault, note=note, fewest=FEWEST_STEPS)

    def findings(self) -> Iterator[Finding]:
        if not self._counts.any():
            yield from map(Finding, self.checks)
            return
        partial = self._counts.sum() < self._states.sum()
        note = "counts this high are ranked only in steps from the first state" if partial else ""
        yield self._distribution(note)
        yield self._tail_finding(note)
