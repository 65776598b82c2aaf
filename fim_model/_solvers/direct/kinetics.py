"""A network's structure with none of its names or numbers, which is all that a kernel is compiled for.

Species become ``x0, x1, ...``, and each part of a propensity that involves no species becomes one of the
constants ``c0, c1, ...``. So new rates need no new kernel.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

from ..._network import COMPARISONS, FUNCTIONS, Network, Scheme, Tree, factors, names, uses

Changes = tuple[tuple[tuple[int, int], ...], ...]


# The last digit of an operand can decide these, so their arithmetic is never rearranged.
DISCONTINUOUS = (*COMPARISONS, "floor", "ceil")
# The functions that cost more than looking their value up in a table.
_SLOW = FUNCTIONS.keys() - {"min", "max", "abs", "floor", "ceil", "sqrt"}
# A table holds a term for each count below this.
TABLE_SIZE = 4096


@dataclass(frozen=True)
class KernelReactions:
    """``changes`` holds each reaction's pairs of species and amount, and ``signed`` says which species may
    be negative. ``logged`` is the on state and the recombinase, if flips are to be logged.

    A network with a timeline has ``watched`` formulas, whose change its driver must hear of. Each of its
    trajectories has constants of its own, and so does each in a sweep of the ``swept`` constants. Each
    ``thinned`` reaction has the upper bound of its factor in that constant, and the lower bound in the next.

    A kernel's data are its ``tables``, and then the constants: one row of ``width``, or one for each
    trajectory.
    """

    signed: tuple[bool, ...]
    laws: tuple[Tree, ...]
    changes: Changes
    logged: tuple[int, int] | None
    watched: tuple[Tree, ...] = ()
    has_timeline: bool = False
    width: int = 0
    swept: tuple[str, ...] = ()
    thinned: tuple[int, ...] = ()

    @cached_property
    def tables(self) -> dict[Tree, str]:
        """The largest parts of laws that call a slow function and depend on one count, with that count."""

        def parts(tree: Tree) -> Iterator[tuple[Tree, str]]:
            if isinstance(tree, tuple) and uses(tree, _SLOW):
                counts = [name for name in names(tree) if name.startswith("x")]
                if len(counts) == 1 and names(tree).isdisjoint(self.swept):
                    yield tree, counts[0]
                else:
                    yield from (part for operand in tree[1:] for part in parts(operand))

        return {} if self.has_timeline else dict(part for law in self.laws for part in parts(law))

    @cached_property
    def calls_functions(self) -> bool:
        return any(uses(law, FUNCTIONS) for law in self.laws)

    @property
    def first_constant(self) -> int:
        return TABLE_SIZE * len(self.tables)


def hoist(tree: Tree, species: dict[str, str], constants: list[Tree], regroup: bool = True) -> Tree:
    """The tree in the kernel's names, with each part that is free of species moved to ``constants``.

    With ``regroup``, all such factors of a product become one constant.
    """

    def is_fixed(part: Tree) -> bool:
        return names(part).isdisjoint(species)

    if is_fixed(tree):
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
        if is_fixed(part):
            coefficient = (operator, coefficient, part)
    result = hoist(coefficient, species, constants)
    for operator, part in parts:
        if not is_fixed(part):
            result = (operator, result, hoist(part, species, constants))
    return result


@lru_cache(maxsize=256)
def _kinetics(
    species: tuple[str, ...],
    signed: tuple[bool, ...],
    laws: tuple[Tree, ...],
    changes: tuple[tuple[tuple[str, int], ...], ...],
    logged: tuple[str, str] | None,
) -> tuple[KernelReactions, tuple[Tree, ...]]:
    constants: list[Tree] = []
    spelling = {name: f"x{s}" for s, name in enumerate(species)}
    kinetics = KernelReactions(
        signed=signed,
        laws=tuple(hoist(law, spelling, constants) for law in laws),
        changes=tuple(tuple((species.index(name), amount) for name, amount in change) for change in changes),
        logged=logged and (species.index(logged[0]), species.index(logged[1])),
        width=len(constants),
    )
    return kinetics, tuple(constants)


def kinetics_of(network: Network, logged: Scheme | None) -> tuple[KernelReactions, tuple[Tree, ...]]:
    """The structure, and its constants in the model's names."""
    return _kinetics(
        tuple(network.species),
        tuple(bool(species.allow_negative_populations) for species in network.species.values()),
        tuple(reaction.law for reaction in network.reactions),
        tuple(tuple(network.change(reaction).items()) for reaction in network.reactions),
        (logged.on, logged.recombinase) if logged else None,
    )
