"""Random draws, as SBML's ``distrib`` package defines them. Each one in a formula is drawn afresh."""

from collections.abc import Iterator

from .._errors import FimModelError
from .expression import Tree

# The arguments of each. All but the first two can be followed by a lower and an upper bound.
DRAWS = {
    "uniform": ("min", "max"),
    "bernoulli": ("probability",),
    "normal": ("mean", "standard deviation"),
    "lognormal": ("mean of the logarithm", "its standard deviation"),
    "binomial": ("trials", "probability"),
    "poisson": ("mean",),
    "exponential": ("rate",),
    "gamma": ("shape", "scale"),
    "chisquare": ("degrees of freedom",),
    "cauchy": ("location", "scale"),
    "laplace": ("location", "scale"),
    "rayleigh": ("scale",),
}
_UNBOUNDED = ("uniform", "bernoulli")
# A formula's numbers are finite, so this stands for a bound at infinity.
NO_BOUND = 1e308


def draw(name: str, operands: list[Tree]) -> Tree:
    if name in ("cauchy", "laplace") and len(operands) == 1:
        operands = [0.0, *operands]
    own, may_be_bounded = len(DRAWS[name]), name not in _UNBOUNDED
    if len(operands) not in (own, own + 2 * may_be_bounded):
        bounds = ", and then perhaps a lower and an upper bound" * may_be_bounded
        raise FimModelError(f"the random draw {name} takes ({', '.join(DRAWS[name])}){bounds}")
    endless: dict[Tree, Tree] = {"inf": NO_BOUND, ("neg", "inf"): ("neg", NO_BOUND)}
    return (name, *operands[:own], *(endless.get(bound, bound) for bound in operands[own:]))


def is_draw(tree: Tree) -> bool:
    """GillesPy2's own solvers also know a ``gamma`` of one argument, which is Euler's function."""
    return isinstance(tree, tuple) and tree[0] in DRAWS and len(tree) > len(DRAWS[tree[0]])


def draws_in(tree: Tree) -> Iterator[str]:
    """The name of each."""
    if isinstance(tree, tuple):
        yield from tree[:1] if is_draw(tree) else ()
        for operand in tree[1:]:
            yield from draws_in(operand)


def has_draws(tree: Tree) -> bool:
    return any(draws_in(tree))


def with_typical_draws(tree: Tree) -> Tree:
    """The formula with a value from the middle of its distribution for each draw. Bounds are left out."""
    if not isinstance(tree, tuple):
        return tree
    kind = tree[0]
    operands = [with_typical_draws(operand) for operand in tree[1:]]
    if not is_draw(tree):
        return (kind, *operands)
    if kind == "uniform":
        return ("/", ("+", *operands), 2.0)
    if kind in ("binomial", "gamma"):
        return ("*", *operands[:2])
    if kind == "lognormal":
        return ("exp", operands[0])
    if kind == "exponential":
        return ("/", 1.0, operands[0])
    return operands[0]


def used_once(built: Tree, operands: list[Tree], own: int = 0) -> Tree:
    """What was built from the operands and has that many draws of its ``own``, unless it repeats one."""
    given = [name for operand in operands for name in draws_in(operand)]
    if given and len(list(draws_in(built))) > len(given) + own:
        raise FimModelError(
            f"the random draw {given[0]} would be needed twice here: assign it to a parameter in an earlier "
            "event"
        )
    return built
