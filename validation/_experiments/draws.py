"""Random draws in an event: every outcome with its probability, or one outcome by NumPy.

The exact side takes a count that an event at a set time draws once: binomial, Bernoulli or Poisson.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from analytic._internal import LARGEST_NETWORK_COUNT, TooManyStates
from fim_model._internal import DRAWS, Tree, draws_in, is_draw, names

from .._errors import InputError
from .._statistics import Floats
from .formulas import Formula, values_of

_TAKEN = ("binomial", "bernoulli", "poisson")
# The name that stands for what was drawn. No name in a model has a space.
_DRAWN = "what was drawn"
_MOST_OUTCOMES = 100_000_000


def why_not_exact(tree: Tree) -> str:
    """Nothing if the exact side takes a formula."""
    match list(draws_in(tree)):
        case [name] if name not in _TAKEN:
            return f"the random draw {name}"
        case [name] if len(Drawn.of(tree).arguments) > len(DRAWS[name]):
            return f"the random draw {name} with bounds"
        case [first, second, *_]:
            return f"the random draws {first} and {second} in one formula"
    return ""


@dataclass(frozen=True)
class Drawn:
    """A ``formula`` in what is drawn from the distribution of that ``kind``, with those ``arguments``."""

    formula: Tree
    kind: str
    arguments: tuple[Tree, ...]

    @classmethod
    def of(cls, tree: Tree) -> "Drawn":
        found: list[Any] = []

        def without_draw(part: Tree) -> Tree:
            if is_draw(part):
                found.append(part)
                return _DRAWN
            return (part[0], *map(without_draw, part[1:])) if isinstance(part, tuple) else part

        formula = without_draw(tree)
        return cls(formula, *((found[0][0], found[0][1:]) if found else ("", ())))

    def law(self, arguments: Any) -> Any:
        return getattr(scipy.stats, self.kind.removesuffix("ial"))(*arguments)

    def sampled(self, amounts: Mapping[str, Any], size: int, rng: np.random.Generator) -> Floats:
        """A faulty solver can reach states in which the draw has no meaning. It gives 0 there."""
        arguments = [
            np.nan_to_num(values_of(tree, amounts) + np.zeros(size)).clip(0, 1e15) for tree in self.arguments
        ]
        if self.kind == "poisson":
            drawn = rng.poisson(arguments[0])
        elif self.kind:
            trials = np.rint(arguments[0]).astype(np.int64) if self.kind == "binomial" else 1
            drawn = rng.binomial(trials, arguments[-1].clip(max=1))
        return values_of(self.formula, {**amounts, _DRAWN: drawn} if self.kind else amounts) + np.zeros(size)

    def outcomes(self, arguments: Floats, negligible: float) -> tuple[Any, Floats, Floats]:
        """For arguments by state: each outcome's state, its value and its chance.

        Bernstein's bound cuts tails.
        """
        distinct, which = np.unique(arguments, axis=1, return_inverse=True)
        mean, variance = self.law(distinct).stats("mv")
        log = -np.log(negligible / 2)
        reach = np.sqrt(2 * log * variance) + 2 * log / 3
        lows = np.nan_to_num(np.floor(mean - reach).clip(0))
        sizes = (
            np.nan_to_num(np.minimum(np.ceil(mean + reach), self.law(distinct).support()[1]) - lows).astype(
                np.int64
            )
            + 1
        )
        if sizes[which.ravel()].sum() > _MOST_OUTCOMES:
            raise TooManyStates(f"a random draw has more than the limit of {_MOST_OUTCOMES:,} outcomes")
        owner, step = _spread(sizes)
        chances = self.law(distinct[:, owner]).pmf(lows[owner] + step)
        state, step = _spread(sizes[which.ravel()])
        own = which.ravel()[state]
        return state, lows[own] + step, chances[(np.cumsum(sizes) - sizes)[own] + step]


def _spread(sizes: Any) -> tuple[Any, Any]:
    """For groups of those sizes, each member's group and its place in it."""
    group = np.repeat(np.arange(sizes.size), sizes)
    return group, np.arange(group.size) - (np.cumsum(sizes) - sizes)[group]


@dataclass(frozen=True, eq=False)
class RandomJump:
    """A ``Jump`` for ``analytic``. The ``assignments`` are made together, to some of the ``species``.

    They are taken one at a time, and an old count is forgotten as soon as none of the rest reads it. So the
    outcomes for different species are never multiplied out.
    """

    species: list[str]
    assignments: dict[str, Tree]
    function: Callable[[Tree], Formula]
    time: float

    @property
    def meaning(self) -> object:
        return self.assignments

    def _values(self, tree: Tree, counts: Any, more: Mapping[str, Any]) -> Floats:
        with np.errstate(all="ignore"):
            amounts = dict(zip(self.species, counts.T.astype(float), strict=False))
            return self.function(tree)({**amounts, **more}) + np.zeros(len(counts))

    def __call__(self, counts: Any, vectors: Floats, negligible: float, merged: Any) -> tuple[Any, Floats]:
        left = dict(self.assignments)
        for name, tree in self.assignments.items():
            drawn, more = Drawn.of(left.pop(name)), {}
            if drawn.kind:
                arguments = np.array([self._values(own, counts, {}) for own in drawn.arguments])
                state, more[_DRAWN], chances = drawn.outcomes(arguments, negligible)
                counts, vectors = counts[state], vectors[:, state] * np.nan_to_num(chances, nan=1.0)
                values = np.where(np.isnan(chances), np.nan, self._values(drawn.formula, counts, more))
            else:
                values = self._values(tree, counts, {})
            is_count = (
                (np.abs(values - np.rint(values)) < 1e-9) & (values >= 0) & (values <= LARGEST_NETWORK_COUNT)
            )
            if vectors[0, ~is_count].sum() > negligible:
                value = values[~is_count][vectors[0, ~is_count].argmax()]
                raise InputError(
                    f"the count of {name} that the event at time {self.time:g} sets is {value:g}, which is "
                    "not a count"
                )
            counts = np.column_stack([counts, np.rint(np.where(is_count, values, 0)).astype(counts.dtype)])[
                is_count
            ]
            needed = frozenset().union(*map(names, left.values()))
            counts[:, [self.species.index(old) for old in self.assignments.keys() - needed]] = 0
            counts, vectors = merged(counts, vectors[:, is_count])
        old, new = np.hsplit(counts, [len(self.species)])
        old[:, [self.species.index(name) for name in self.assignments]] = new
        return old, vectors
