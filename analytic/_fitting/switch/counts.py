"""Molecule counts of cells in the steady state, of which perhaps only a share is detected."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..._errors import AnalyticError
from ..._inference import Goodness, Tally, Values, range_in_words
from ..._rates import Floats, Integers, Rates
from ..._switch import log_steady_state, steady_state
from ..columns import STATES, Columns
from .data import Data

LARGEST_FITTED_COUNT = 1e6
# With catalysis, detection is a matrix from true counts to seen ones, for true counts up to this.
LARGEST_THINNED_COUNT = 2000
_UNKNOWN = -1


@lru_cache(maxsize=8)
def _detection(efficiency: float, size: int) -> Floats:
    """The chance of each count that is seen, with a row for each true count."""
    return stats.binom.pmf(np.arange(size), np.arange(size)[:, None], efficiency)


def _is_like_making_fewer(rates: Rates, efficiency: float) -> bool:
    """Whether missing molecules is the same as a lower ``k2``. It is so for a mixture of Poissons."""
    return efficiency == 1 or rates.is_poissonian


def detected(rates: Rates, efficiency: float) -> Floats:
    """The probabilities of the counts that are seen, on and then off."""
    if _is_like_making_fewer(rates, efficiency):
        steady = steady_state(rates._replace(k2=rates.k2 * efficiency))
        return np.array([steady.p_on, steady.p_off])
    steady = steady_state(rates)
    p = np.array([steady.p_on, steady.p_off])
    # A power of two, so that few matrices need be made.
    size = min(2 ** math.ceil(math.log2(p.shape[1])), 2 * LARGEST_THINNED_COUNT)
    return p[:, :size] @ _detection(efficiency, size)[: p.shape[1], : p.shape[1]]


@dataclass(frozen=True, eq=False)
class Counts(Data):
    """``state`` is 1 for on, 0 for off, or unknown.

    Each molecule is detected with the chance ``efficiency``.
    """

    n: Integers
    state: Integers
    efficiency: float = 1.0
    kind = "counts"

    @classmethod
    def of(cls, counts: ArrayLike, states: ArrayLike | None, efficiency: float = 1.0) -> "Counts":
        if np.ndim(counts) != 1 or (states is not None and np.shape(states) != np.shape(counts)):
            raise AnalyticError("counts must be a list with one number per cell, and states a list as long")
        table = pd.DataFrame({"count": counts})
        table["state"] = "" if states is None else list(np.asarray(states, dtype=object))
        columns = Columns("counts", table, ("count", "state"))
        n = columns.counts("count", LARGEST_FITTED_COUNT)
        return cls(n, columns.coded("state", {**STATES, "": _UNKNOWN}), efficiency)

    @property
    def largest_count(self) -> int:
        """About the largest true count."""
        return int(self.n.max() / self.efficiency)

    def summary(self) -> tuple[dict[str, int], str]:
        return {"counts": self.n.size}, f"{self.n.size:,} cells"

    @cached_property
    def _tally(self) -> tuple[Integers, list[tuple[int, Integers, Floats]]]:
        """The distinct counts; and for each state, which of them occur, and in how many cells."""
        seen, index = np.unique(self.n, return_inverse=True)
        groups = []
        for state in np.unique(self.state).tolist():
            where, cells = np.unique(index[self.state == state], return_counts=True)
            groups.append((state, where, cells.astype(float)))
        return seen, groups

    def log_likelihood(self, rates: Rates, values: Values) -> float:
        seen, groups = self._tally
        if _is_like_making_fewer(rates, self.efficiency):
            on, off = log_steady_state(rates._replace(k2=rates.k2 * self.efficiency), seen)
        else:
            p = detected(rates, self.efficiency)
            # Beyond the table, a count is the less likely the further out it is.
            last = p.shape[1] - 1
            on, off = np.log(p[:, seen.clip(max=last)] + 1e-300) - (seen - last).clip(0)
        by_state = {STATES["on"]: on, STATES["off"]: off}
        total = 0.0
        for state, where, cells in groups:
            log_p = np.logaddexp(on, off) if state == _UNKNOWN else by_state[state]
            total += float(cells @ log_p[where])
        return total

    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> "Counts":
        cells = steady_state(rates).sample(self.n.size, seed=rng)
        n = cells["R1"] if self.efficiency == 1 else rng.binomial(cells["R1"], self.efficiency)
        return replace(self, n=n, state=np.where(self.state == _UNKNOWN, _UNKNOWN, cells["S_on"]))

    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        on, off = detected(rates, self.efficiency)
        by_state = {"off": off, "on": on}
        is_known = self.state != _UNKNOWN
        parts = {}
        if not is_known.all():
            parts["counts, low to high"] = _tally_of_counts("cells", self.n[~is_known], on + off)
        if is_known.any():
            seen = np.bincount(self.state[is_known], minlength=2).astype(float)
            expected = seen.sum() * np.array([off.sum(), on.sum()])
            parts["cells off and on"] = Tally(
                "cells", seen, expected, expected, _state_in_words, in_order=False
            )
        for state, p in by_state.items():
            counts = self.n[self.state == STATES[state]]
            if counts.size and p.any():
                label = f"counts of {state} cells, low to high"
                parts[label] = _tally_of_counts(f"{state} cells", counts, p / p.sum())
        return Goodness.of(parts, fitted)


def _state_in_words(code: int, _: int) -> str:
    return "in the on state" if code == STATES["on"] else "in the off state"


def _tally_of_counts(noun: str, counts: Integers, p: Floats) -> Tally:
    """The last of the probabilities ``p`` stands for all higher counts too."""
    highest = p.size - 1
    observed = np.bincount(counts.clip(max=highest), minlength=p.size).astype(float)
    expected = counts.size * p

    def place(low: int, high: int) -> str:
        return f"with {range_in_words(low, math.inf if high == highest else high, 'molecule')}"

    return Tally(noun, observed, expected, expected, place).pooled(is_count=True)
