"""Making propensities of kinetic laws that were written for rate equations.

A reversible reaction's net rate is split into its two directions: as one reaction, it has the right mean and
far too little noise. ``A^2`` may be read as ``A * (A - 1)``. Laws are judged by their values at a fixed
sample of states, so that it does not matter how they are spelt.

- ``kf*A - kr*B``, ``kf*A*(1 - B/(A*Keq))`` and ``ks - kd*B`` are two reactions, since each direction has a
  constant of its own.
- ``k*A*(A - 1)`` is one, since it is never negative for a whole count.
- ``ka*(copies - on)`` and ``r*A*(1 - A/K)`` could be either, and are refused.

A law that was split may let a reaction fire without enough molecules. Its rate is then taken as 0, with a
warning. The fim model of Kuwahara, Myers and Samoilov (2010; BioModels MODEL1004010000) needs this.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._errors import FimModelError
from .._network import Network, Reaction, Tree, bounded, chained, evaluate_arrays, names, substitute, to_text
from .amounts import LoadOptions

# In each sampled state, a species has what the reaction needs of it and one of these counts more.
_STATES = 600
_COUNTS = (0, 0, 1, 1, 2, 3, 7, 100, 1e4, 1e8, 1e15)
# Multiplying out sums and powers can expand without bound.
_MOST_TERMS = 200
_HOW_TO_COUNT_PAIRS = (
    "To read A^2 as A*(A - 1), use load(..., combinatorial=True), or --combinatorial on the command line"
)


@dataclass(frozen=True)
class Directions:
    """``certain`` if the law can be nothing but ``forward`` less ``reverse``."""

    forward: Tree
    reverse: Tree
    certain: bool


def _product(above: list[Tree], below: list[Tree]) -> Tree:
    """Equal factors cancel, so that ``A * B / A`` is defined where ``A`` is zero."""
    shared = Counter(above) & Counter(below)
    kept = [part for part in (Counter(above) - shared).elements() if part != 1.0]
    numerator = chained("*", kept or [1.0])
    return chained("/", [numerator, *(Counter(below) - shared).elements()])


def _flattened(tree: Tree) -> tuple[int, list[Tree], list[Tree]]:
    """A sign, and the factors above and below the line, with small whole powers written out."""
    match tree:
        case ("neg", operand):
            sign, above, below = _flattened(operand)
            return -sign, above, below
        case ("*" | "/" as operator, left, right):
            sign, above, below = _flattened(left)
            right_sign, right_above, right_below = _flattened(right)
            if operator == "*":
                return sign * right_sign, above + right_above, below + right_below
            return sign * right_sign, above + right_below, below + right_above
        case ("pow", base, ("neg", exponent)):
            return _flattened(("/", 1.0, ("pow", base, exponent)))
        case ("pow", base, float(power)) if power in (1, 2, 3, 4) and len(_summands(base)) == 1:
            sign, above, below = _flattened(base)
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


class _SampledLaw:
    """A reaction's law at a fixed sample of states. The ``network`` has no rules."""

    def __init__(self, reaction: Reaction, network: Network) -> None:
        self.reaction = reaction
        self.network = network
        self.consumed = [name for name, change in reaction.net.items() if change < 0]
        self.made = [name for name, change in reaction.net.items() if change > 0]
        self.changed = set(network.change(reaction))
        # A parameter that is zero today may be swept tomorrow.
        self.states: dict[str, ArrayLike] = {name: value or 1.0 for name, value in network.values.items()}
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
        _, above, below = _flattened(self.reaction.law)
        affected = [part for part in above + below if names(part) & self.changed]
        return -1 in self.signs(self.reaction.law) and len(self.signs(_product(affected, []))) == 2

    def _differences(self, parts: list[Tree]) -> list[Tree]:
        """The sums that change sign, with those like the ``A - 1`` of ``A * (A - 1)`` last."""
        sums = [part for part in parts if len(_summands(part)) > 1 and names(part) & self.changed]
        mixed = [part for part in sums if len(self.signs(part)) == 2]
        return sorted(mixed, key=lambda part: not (self.values(part) < 0).any())

    def terms(self, tree: Tree, depth: int) -> list[tuple[int, Tree]]:
        """Signed terms that add up to the tree, from multiplying out sums ``depth`` deep."""
        sign, above, below = _flattened(tree)
        mixed = self._differences(above)
        if depth and mixed and len(self.signs(tree)) == 2:
            rest = list(above)
            rest.remove(mixed[0])
            parts = [("*", _product(rest, below), part) for part in _summands(mixed[0])]
            terms = [(sign * inner, term) for part in parts for inner, term in self.terms(part, depth - 1)]
            if len(terms) > _MOST_TERMS:
                raise FimModelError(
                    f"the kinetic law of reaction {self.reaction.name!r} has too many terms to split"
                )
            return terms
        term = _product(above, below)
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

    def _has_own_constants(self, forward: Tree, reverse: Tree, sizes: Collection[str]) -> bool:
        """Whether each direction has a rate constant, and they share none: ``k * (N - B)`` is not so."""
        constants = self.network.parameters.keys() - sizes
        of_forward = names(forward) & constants
        of_reverse = names(reverse) & constants
        return bool(of_forward and of_reverse and of_forward.isdisjoint(of_reverse))

    def _split_at(self, depth: int, sizes: Collection[str]) -> Directions | None:
        terms = self.terms(self.reaction.law, depth)
        if {sign for sign, _ in terms} != {1, -1}:
            return None
        forward = chained("+", [term for sign, term in terms if sign > 0])
        reverse = chained("+", [term for sign, term in terms if sign < 0])
        needs_reactant = any(self._needs(forward, name) for name in self.consumed)
        needs_product = any(self._needs(reverse, name) for name in self.made)
        certain = (
            self._is_direction(forward, self.consumed, self.made)
            and self._is_direction(reverse, self.made, self.consumed)
            and ((needs_reactant and needs_product) or self._has_own_constants(forward, reverse, sizes))
        )
        return Directions(forward, reverse, certain)

    def directions(self, sizes: Collection[str]) -> Directions | None:
        """The shallowest certain split; or else the shallowest, or None if the law is no difference at all.

        ``sizes`` are the parameters that are sizes of compartments, and not rate constants.
        """
        splits = list(filter(None, (self._split_at(depth, sizes) for depth in (1, 2, 3))))
        certain = [split for split in splits if split.certain]
        return next(iter(certain or splits), None)

    def shortages(self) -> list[str]:
        """The species that it would use up without having enough, as ``k * A^2`` does with one A."""
        return [
            name
            for name, change in self.network.change(self.reaction).items()
            if change < 0
            and not self.network.species[name].allow_negative_populations
            and any((self.values(self.reaction.law, **{name: count}) > 0).any() for count in {0, -change - 1})
        ]


def _only_with_enough(law: Tree, species: str, amount: int) -> Tree:
    """The law times 1, or times 0 below that count, in functions that GillesPy2's C solvers have."""
    return ("*", law, ("ceil", ("tanh", ("floor", ("/", species, float(amount))))))


def _waits_for_enough(reaction: Reaction) -> bool:
    """Whether the law came from ``_only_with_enough``."""
    law = reaction.law
    return isinstance(law, tuple) and any(
        law == _only_with_enough(law[1], name, amount) for name, amount in reaction.reactants.items()
    )


def _combinatorial_law(reaction: Reaction, network: Network) -> Tree | None:
    """The law with ``A * (A - 1)`` for ``A^2``, and so on; or None if it has no power of a reactant."""
    sign, above, below = _flattened(bounded(substitute(reaction.law, network.definitions)))
    counted = list(above)
    for name, amount in reaction.reactants.items():
        if network.species[name].mode != "continuous":
            power = min(amount, above.count(name) - below.count(name))
            for taken in range(1, power):
                counted[counted.index(name)] = ("-", name, float(taken))
    if counted == above:
        return None
    law = _product(counted, below)
    return law if sign > 0 else ("neg", law)


def with_combinatorial_laws(network: Network, combinatorial: bool | None) -> tuple[Network, list[str]]:
    """``combinatorial`` is the option of ``load``: with None, the laws stay as they are and get a note."""
    if combinatorial is False:
        return network, []
    laws = [(reaction, _combinatorial_law(reaction, network)) for reaction in network.reactions]
    if combinatorial:
        reactions = [reaction if law is None else replace(reaction, law=law) for reaction, law in laws]
        return replace(network, reactions=reactions), []
    # A reaction that was made to wait for enough molecules has had its note.
    unnoted = [reaction.name for reaction, law in laws if law is not None and not _waits_for_enough(reaction)]
    note = (
        f"the law of {', '.join(map(repr, unnoted))} is deterministic: for two equal molecules it has A^2, "
        f"though there are only A*(A - 1) pairs, and it is taken as written. {_HOW_TO_COUNT_PAIRS}"
    )
    return network, [note] if unnoted else []


def _how_to_choose(name: str, net: bool) -> str:
    flag = "--net-rate" if net else "--one-way"
    return f"load(..., reversible={{{name!r}: {net}}}) or fim-switch export {flag} {name}"


def _halves(reaction: Reaction, directions: Directions, network: Network) -> list[Reaction]:
    taken = {*network.species, *network.parameters, *(item.name for item in network.reactions)}
    taken |= {event.name for event in network.events} | {rule.name for rule in network.rules}
    back = f"{reaction.name}_reverse"
    while back in taken:
        back += "_"
    return [
        replace(reaction, law=directions.forward, ode_law=directions.forward, rate=None),
        Reaction(back, reaction.products, reaction.reactants, directions.reverse, directions.reverse),
    ]


def _made_to_wait(half: Reaction, network: Network, combinatorial: bool | None) -> tuple[Reaction, list[str]]:
    """The reaction waiting for enough molecules, and words for each wait that the user must be told of.

    A law that is to be made ``combinatorial`` may come to wait by itself.
    """
    shortages = _SampledLaw(half, network).shortages()
    law = half.law
    for name in shortages:
        law = _only_with_enough(law, name, half.reactants[name])
    counted = _combinatorial_law(half, network) if combinatorial else None
    if counted is not None:
        shortages = _SampledLaw(replace(half, law=counted), network).shortages()
    return replace(half, law=law), [f"{half.name} ({half.reactants[name]} {name})" for name in shortages]


def _in_doubt(reaction: Reaction, directions: Directions | None) -> str:
    name = reaction.name
    if directions is None:
        return (
            f"reaction {name!r} has a law that can be negative, but is no difference of two rates. "
            f"Split it in the file, or read it as one reaction with {_how_to_choose(name, False)}"
        )
    return (
        f"reaction {name!r} is reversible, and its law could be one propensity or a net rate. Choose "
        f"one reaction with {_how_to_choose(name, False)}, or two with {_how_to_choose(name, True)}, the "
        f"reverse at the rate {to_text(directions.reverse)[:80]}"
    )


def with_directions(
    network: Network, marked: Mapping[str, bool], sizes: Collection[str], options: LoadOptions
) -> tuple[Network, list[str]]:
    """The network with its net rates split, and notes for the user.

    ``marked`` holds the file's ``reversible`` flags, where they mean anything. The user's choices come first.
    """
    if unknown := options.reversible.keys() - {reaction.name for reaction in network.reactions}:
        raise FimModelError(f"there is no reaction {min(unknown)!r} to read as reversible or not")
    reactions = []
    notes = []
    waiting = []
    for reaction in network.reactions:
        name = reaction.name
        is_chosen = options.reversible.get(name)
        plain = replace(reaction, law=bounded(substitute(reaction.law, network.definitions)))
        may_be_net = is_chosen is None and name in marked and _SampledLaw(plain, network).goes_negative()
        if not (is_chosen or may_be_net):
            reactions.append(reaction)
            continue
        directions = _SampledLaw(plain, network).directions(sizes)
        is_certain = directions is not None and directions.certain
        if not (is_chosen or marked[name]):
            reactions.append(reaction)
            if is_certain:
                notes.append(
                    f"reaction {name!r} is marked irreversible and read so, but looks like a net rate, "
                    f"which would have too little noise. Split it with {_how_to_choose(name, True)}"
                )
        elif directions and (is_certain or is_chosen):
            for half in _halves(reaction, directions, network):
                guarded, waits = _made_to_wait(half, network, options.combinatorial)
                reactions.append(guarded)
                waiting += waits
        else:
            raise FimModelError(_in_doubt(reaction, directions))
    if waiting:
        advice = "" if options.combinatorial else f". {_HOW_TO_COUNT_PAIRS}"
        notes.append(
            f"these reactions wait for enough molecules, though their laws do not: {', '.join(waiting)}. "
            f"Such laws are deterministic{advice}"
        )
    return replace(network, reactions=reactions), notes
