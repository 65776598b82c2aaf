"""A network's structure with none of its names or numbers, which is all that a kernel is compiled for.

Species become ``x0, x1, ...``, and each part of a propensity that involves no species becomes one of the
constants ``c0, c1, ...``. So new rates need no new kernel.
"""

from dataclasses import dataclass
from functools import lru_cache

from ..._network import COMPARISONS, Network, Scheme, Tree, factors, names

Changes = tuple[tuple[tuple[int, int], ...], ...]


# The last digit of an operand can decide these, so their arithmetic is never rearranged.
DISCONTINUOUS = (*COMPARISONS, "floor", "ceil")


@dataclass(frozen=True)
class Kinetics:
    """``changes`` holds each reaction's pairs of species and amount, and ``signed`` says which species may
    be negative. ``logged`` is the on state and the recombinase, if flips are to be logged.

    A network with a timeline has ``watched`` formulas, whose change its driver must hear of. Each of its
    trajectories has constants of its own.
    """

    signed: tuple[bool, ...]
    laws: tuple[Tree, ...]
    changes: Changes
    logged: tuple[int, int] | None
    watched: tuple[Tree, ...] = ()
    has_timeline: bool = False


def hoist(tree: Tree, species: dict[str, str], constants: list[Tree], regroup: bool = True) -> Tree:
    """The tree in the kernel's names, with each part that is free of species moved to ``constants``.

    With ``regroup``, all such factors of a product become one constant.
    """

    def fixed(part: Tree) -> bool:
        return names(part).isdisjoint(species)

    if fixed(tree):
        constants.append(tree)
        return f"c{len(constants) - 1}"
    if not isinstance(tree, tuple):
        return species[str(tree)]
    if tree[0] not in ("*", "/") or not regroup:
        regroup = regroup and tree[0] not in DISCONTINUOUS
        return (tree[0], *(hoist(operand, species, constants, regroup) for operand in tree[1:]))
    above, below = factors(tree)
    parts = [("*", part) for part in above] + [("/", part) for part in below]
    coefficient: Tree = 1.0
    for operator, part in parts:
        if fixed(part):
            coefficient = (operator, coefficient, part)
    result = hoist(coefficient, species, constants)
    for operator, part in parts:
        if not fixed(part):
            result = (operator, result, hoist(part, species, constants))
    return result


@lru_cache(maxsize=256)
def _hoisted(species: tuple[str, ...], laws: tuple[Tree, ...]) -> tuple[tuple[Tree, ...], tuple[Tree, ...]]:
    constants: list[Tree] = []
    spelling = {name: f"x{s}" for s, name in enumerate(species)}
    return tuple(hoist(law, spelling, constants) for law in laws), tuple(constants)


def kinetics_of(network: Network, logged: Scheme | None) -> tuple[Kinetics, tuple[Tree, ...]]:
    """The structure, and its constants in the model's names."""
    index = {name: s for s, name in enumerate(network.species)}
    laws, constants = _hoisted(tuple(index), tuple(reaction.law for reaction in network.reactions))
    kinetics = Kinetics(
        signed=tuple(bool(species.allow_negative_populations) for species in network.species.values()),
        laws=laws,
        changes=tuple(
            tuple((index[name], amount) for name, amount in network.change(reaction).items())
            for reaction in network.reactions
        ),
        logged=(index[logged.on], index[logged.recombinase]) if logged else None,
    )
    return kinetics, constants
