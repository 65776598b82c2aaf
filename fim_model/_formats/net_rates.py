"""Splitting a reversible reaction's net rate into the propensities of its two directions.

As one reaction, a net rate has the right mean and far too little noise. Laws are judged by their values at a
fixed sample of states, so that it does not matter how they are spelt.
"""

import itertools
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._errors import FimModelError
from .._network import Network, Reaction, Tree, evaluate_arrays, names

_STATES = 600
_COUNTS = (0, 0, 1, 1, 2, 3, 7, 100, 1e4, 1e8, 1e15)
_MOST_TERMS = 200


@dataclass(frozen=True)
class Directions:
    """``certain`` if the law can be nothing but ``forward`` less ``reverse``."""

    forward: Tree
    reverse: Tree
    certain: bool


def product(above: list[Tree], below: list[Tree]) -> Tree:
    """Equal factors cancel, so that ``A * B / A`` is defined where ``A`` is zero."""
    shared = Counter(above) & Counter(below)
    kept = [part for part in (Counter(above) - shared).elements() if part != 1.0]
    tree = reduce(lambda a, b: ("*", a, b), kept or [1.0])
    return reduce(lambda a, b: ("/", a, b), (Counter(below) - shared).elements(), tree)


def flattened(tree: Tree) -> tuple[int, list[Tree], list[Tree]]:
    """A sign, and the factors above and below the line, with small whole powers written out."""
    match tree:
        case ("neg", operand):
            sign, above, below = flattened(operand)
            return -sign, above, below
        case ("*" | "/" as operator, left, right):
            (sign, above, below), (other, over, under) = flattened(left), flattened(right)
            over, under = (over, under) if operator == "*" else (under, over)
            return sign * other, above + over, below + under
        case ("pow", base, ("neg", exponent)):
            return flattened(("/", 1.0, ("pow", base, exponent)))
        case ("pow", base, float(power)) if power in (1, 2, 3, 4) and len(_summands(base)) == 1:
            sign, above, below = flattened(base)
            if len(above + below) < _MOST_TERMS:
                return sign ** int(power), above * int(power), below * int(power)
    return 1, [tree], []


def _summands(tree: Tree) -> list[Tree]:
    match tree:
        case ("+", left, right):
            return _summands(left) + _summands(right)
        case ("-", left, right):
            return _summands(left) + [("neg", part) for part in _summands(right)]
    return [tree]


class _Analysis:
    def __init__(self, reaction: Reaction, network: Network, sizes: Collection[str] = ()) -> None:
        self.reaction, self.network, self.sizes = reaction, network, set(sizes)
        sides = {*reaction.reactants, *reaction.products}
        net = {
            name: reaction.products.get(name, 0) - reaction.reactants.get(name, 0) for name in sorted(sides)
        }
        self.used = [name for name in net if net[name] < 0]
        self.made = [name for name in net if net[name] > 0]
        self.changed = set(network.change(reaction))
        # A parameter that is zero today may be swept tomorrow.
        self.states: dict[str, float | np.ndarray] = {name: x or 1.0 for name, x in network.values.items()}
        random = np.random.default_rng(0)
        for name in sorted(names(reaction.law) - network.values.keys()):
            least = reaction.reactants.get(name) or reaction.products.get(name, 0)
            self.states[name] = least + random.choice(_COUNTS, _STATES)

    def values(self, tree: Tree, **fixed: float) -> np.ndarray:
        return evaluate_arrays(tree, {**self.states, **fixed})

    def signs(self, tree: Tree) -> set[int]:
        """Those that it takes, also where one of the species that the reaction changes has run out."""
        samples = [self.values(tree), *(self.values(tree, **{name: 0}) for name in self.changed)]
        return {sign for sign in (1, -1) for values in samples if (sign * values > 0).any()}

    def goes_negative(self) -> bool:
        """Whether the factors that depend on what the reaction changes can change the law's sign."""
        _, above, below = flattened(self.reaction.law)
        own = [part for part in above + below if not names(part).isdisjoint(self.changed)]
        whole = self.signs(self.reaction.law)
        return -1 in whole and len(self.signs(product(own, []))) == 2

    def _differences(self, parts: list[Tree]) -> list[Tree]:
        """The sums that change sign, with those like the ``A - 1`` of ``A * (A - 1)`` last."""
        sums = [
            part for part in parts if len(_summands(part)) > 1 and not names(part).isdisjoint(self.changed)
        ]
        mixed = [part for part in sums if len(self.signs(part)) == 2]
        return sorted(mixed, key=lambda part: not (self.values(part) < 0).any())

    def terms(self, tree: Tree, depth: int) -> list[tuple[int, Tree]]:
        """Signed terms that add up to the tree, from multiplying out sums ``depth`` deep."""
        sign, above, below = flattened(tree)
        mixed = self._differences(above)
        if depth and mixed and len(self.signs(tree)) == 2:
            rest = list(above)
            rest.remove(mixed[0])
            parts = [("*", product(rest, below), part) for part in _summands(mixed[0])]
            found = [(sign * s, term) for part in parts for s, term in self.terms(part, depth - 1)]
            if len(found) > _MOST_TERMS:
                raise FimModelError(
                    f"the kinetic law of reaction {self.reaction.name!r} has too many terms to split"
                )
            return found
        term = product(above, below)
        # A sum is taken as its author grouped it, so ``N - B`` counts as positive.
        if sum(self.signs(part) == {-1} for part in above + below) % 2:
            return [(-sign, ("neg", term))]
        return [(sign, term)]

    def _needs(self, tree: Tree, species: str) -> bool:
        return bool((self.values(tree, **{species: 0}) == 0).all())

    def _is_direction(self, tree: Tree, inputs: list[str], outputs: list[str]) -> bool:
        """It stops without each of its inputs, and goes on without each of its outputs."""
        for name in self.changed.intersection(outputs):
            values = self.values(tree, **{name: 0})
            if not (np.isfinite(values).any() and (values > 0).any()):
                return False
        return all(self._needs(tree, name) for name in self.changed.intersection(inputs))

    def _has_own_constants(self, forward: list[Tree], reverse: list[Tree]) -> bool:
        """Whether each direction has a rate constant, and they share none: ``k * (N - B)`` is not so."""
        one, other = (
            frozenset().union(*map(names, terms)) & self.network.parameters.keys() - self.sizes
            for terms in (forward, reverse)
        )
        return bool(one and other and one.isdisjoint(other))

    def directions(self, depth: int) -> Directions | None:
        terms = self.terms(self.reaction.law, depth)
        forward, reverse = ([term for sign, term in terms if sign == wanted] for wanted in (1, -1))
        if not (forward and reverse):
            return None
        there, back = (reduce(lambda a, b: ("+", a, b), side) for side in (forward, reverse))
        two_sided = any(self._needs(there, n) for n in self.used) and any(
            self._needs(back, n) for n in self.made
        )
        certain = (
            self._is_direction(there, self.used, self.made)
            and self._is_direction(back, self.made, self.used)
            and (two_sided or self._has_own_constants(forward, reverse))
        )
        return Directions(there, back, certain)


def may_be_net(reaction: Reaction, network: Network) -> bool:
    """Whether the reaction can drive its own law below zero. ``network`` has no rules."""
    return _Analysis(reaction, network).goes_negative()


def directions_of(reaction: Reaction, network: Network, sizes: Collection[str]) -> Directions | None:
    """The shallowest certain split; or else the shallowest, or None if the law is no difference at all.

    ``sizes`` are the parameters that are sizes of compartments, and not rate constants.
    """
    analysis = _Analysis(reaction, network, sizes)
    splits = [split for depth in (1, 2, 3) if (split := analysis.directions(depth))]
    return next(itertools.chain((split for split in splits if split.certain), splits), None)


def short_of(reaction: Reaction, network: Network) -> list[str]:
    """The species that the reaction would use up without having enough, as ``k * A^2`` does with one A."""
    analysis = _Analysis(reaction, network)
    return [
        name
        for name, change in network.change(reaction).items()
        if change < 0
        and not network.species[name].allow_negative_populations
        and any((analysis.values(reaction.law, **{name: count}) > 0).any() for count in {0, -change - 1})
    ]


def only_with_enough(law: Tree, species: str, amount: int) -> Tree:
    """The law times 1, or times 0 below that count, in functions that GillesPy2's C solvers have."""
    return ("*", law, ("ceil", ("tanh", ("floor", ("/", species, float(amount))))))


def waits_for_enough(reaction: Reaction) -> bool:
    """Whether the law came from ``only_with_enough``."""
    law = reaction.law
    return isinstance(law, tuple) and any(
        law == only_with_enough(law[1], name, amount) for name, amount in reaction.reactants.items()
    )
