"""What no trajectory of a model may ever do."""

import numpy as np
import pandas as pd
import scipy

from fim_model._internal import TIME, evaluate_arrays, names

from ..._experiments import ModelPlan, changes_of
from ..._statistics import Floats

# An approximate solver keeps its conservation laws only to rounding, and the C solvers print six digits.
_SLACK = 1e-4
# The exact solution leaves out states that are merely rare. This many in the sample are not that.
_MOST_UNLISTED = 3


class Invariants:
    """``found`` says what was broken, and ``species`` by which of them."""

    def __init__(self, plan: ModelPlan, is_exact: bool) -> None:
        self._plan, self._is_exact, network = plan, is_exact, plan.process.network
        self.seen = self.broken = self._unlisted = 0
        self.found: dict[str, set[str]] = {}
        set_by_events = {name for event in network.events for name in event.assignments}
        free = np.array([name not in set_by_events for name in network.species], bool)
        self._names = np.array(list(network.species), object)[free]
        self._rows = np.array(plan.counted, int)[free]
        self._changes = np.array(list(changes_of(network).values()), int).reshape(-1, free.size)[:, free]

    def _note(self, broken: np.ndarray, fault: str, where: np.ndarray, *species: str) -> None:
        if where.any():
            self.found.setdefault(fault, set()).update(species)
            broken |= where

    def add(self, values: Floats, before: Floats, time: Floats, trajectory: np.ndarray) -> None:
        """``values`` are by species and output.

        ``before`` are those of the output before, or of the start.
        """
        plan, network, broken = self._plan, self._plan.process.network, np.zeros(time.size, bool)
        slack = (
            _SLACK
            * np.maximum(np.abs(values), not self._is_exact)
            * ~(self._is_exact & (np.abs(values) < 1e6))
        )
        for s, name in enumerate(plan.species):
            self._note(broken, f"{name} is not finite", ~np.isfinite(values[s]), name)
            if name in network.species:
                if not network.species[name].allow_negative_populations:
                    self._note(broken, f"{name} is negative", values[s] < -slack[s], name)
                self._note(broken, f"{name} is not whole", self._is_exact & (values[s] % 1 > 0), name)
            elif names(rule := plan.process.columns[name]).isdisjoint(plan.process.variables):
                wanted = evaluate_arrays(
                    rule, network.values | dict(zip(plan.species, values, strict=True)) | {TIME: time}
                )
                differs = ~np.isclose(values[s], wanted, rtol=_SLACK, atol=_SLACK * np.abs(wanted).mean())
                self._note(broken, f"{name} does not follow its rule", differs, name)

        moves, slack = (values - before)[self._rows], slack[self._rows]
        for name, changes, move, margin in zip(self._names, self._changes.T, moves, slack, strict=True):
            if not changes.any():
                self._note(broken, f"{name} changes, though nothing changes it", np.abs(move) > margin, name)
            elif self._is_exact:
                goes_back = (move > margin) & (changes.max() <= 0) | (move < -margin) & (changes.min() >= 0)
                off_step = (move % np.gcd.reduce(changes) > 0) & (margin == 0)
                self._note(broken, f"{name} changes as no reaction can", goes_back | off_step, name)
        varying = self._changes.any(axis=0)
        if varying.any():
            laws = scipy.linalg.null_space(self._changes[:, varying].astype(float))
            drift = np.abs(laws @ (laws.T @ moves[varying])) > 1e-6 + slack[varying].sum(axis=0)
            involved = self._names[varying][drift.any(axis=1)]
            fault = f"a conservation law among {', '.join(involved[:6])} is broken"
            self._note(broken, fault, drift.any(axis=0), *involved)
        self.seen += np.unique(trajectory).size
        self.broken += np.unique(trajectory[broken]).size

    def add_compared(self, values: Floats) -> None:
        """By species, trajectory and compared time, from the model's own start."""
        plan, network = self._plan, self._plan.process.network
        for name, row in zip(self._names, self._rows, strict=True):
            wrong = ~np.isclose(values[row, :, 0], network.species[name].initial_value, rtol=1e-5, atol=1e-9)
            self._note(wrong.copy(), f"{name} has the wrong start", wrong, name)
            self.broken = max(self.broken, int(wrong.sum()))
        unlisted = np.zeros(values.shape[1], bool)
        for k, law in enumerate(plan.truth.laws if self._is_exact else []):
            listed = pd.MultiIndex.from_arrays(law.states[law.p > 0].T.astype(float))
            unlisted |= ~pd.MultiIndex.from_arrays(values[plan.counted, :, k]).isin(listed)
        self._unlisted += int(unlisted.sum())
        if self._unlisted >= _MOST_UNLISTED + 1e-6 * self.seen and not self.found:
            self.found["it has states that cannot be reached, or all but never are"] = set()
        if self.found:
            self.broken = max(self.broken, self._unlisted)
