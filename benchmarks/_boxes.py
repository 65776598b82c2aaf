"""A network as text, for our master equation and for SciPy on a box of states."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

import analytic

Reactions = list[tuple[dict[str, int], str]]


class _Names(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        return self["counts"][name]


def formula(text: str) -> Any:
    code = compile(text, "formula", "eval")
    return lambda counts: eval(code, {}, _Names(np=np, counts=counts))


@dataclass
class Network:
    """``box`` has the highest count of each species that the peers are given."""

    start: dict[str, int]
    reactions: Reactions
    box: dict[str, int] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)

    def equation(self, threads: int = 1) -> analytic.MasterEquation:
        pairs = [(change, formula(text)) for change, text in self.reactions]
        return analytic.MasterEquation(self.start, pairs, parameters=self.parameters, threads=threads)

    @cached_property
    def shape(self) -> list[int]:
        return [most + 1 for most in self.box.values()]

    @cached_property
    def states(self) -> np.ndarray:
        return np.array(list(itertools.product(*map(range, self.shape))))

    @property
    def first(self) -> np.ndarray:
        return (self.states == list(self.start.values())).all(axis=1).astype(float)

    def matrix(self, reactions: Reactions, values: Mapping[str, float] | None = None) -> sparse.csc_array:
        """The generator of those reactions, which acts on a column of probabilities."""
        states, matrix = self.states, sparse.csc_array((len(self.states),) * 2)
        amounts = {
            **dict(zip(self.box, states.T.astype(float), strict=True)),
            **self.parameters,
            **(values or {}),
        }
        for change, text in reactions:
            rates = formula(text)(amounts) + np.zeros(len(states))
            after = states + [change.get(name, 0) for name in self.box]
            inside = np.flatnonzero(((after >= 0) & (after < self.shape)).all(axis=1))
            entries = rates[inside], (np.ravel_multi_index(after[inside].T, self.shape), inside)
            matrix += sparse.csc_array(entries, matrix.shape) - sparse.diags_array(rates)
        return sparse.csc_array(matrix)

    def distance(self, law: analytic.NetworkDistribution, p: np.ndarray) -> float:
        """The sum of the differences between a solution of ours and one on the box."""
        inside, ours = (law.states < self.shape).all(axis=1), np.zeros(p.size)
        ours[np.ravel_multi_index(law.states[inside].T, self.shape)] = law.p[inside]
        return float(np.abs(ours - p).sum() + law.p[~inside].sum())
