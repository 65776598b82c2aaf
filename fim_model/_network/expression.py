"""A model's formula, as a checked tree that is never run as code.

A tree is a number, a name, or a tuple of an operator and its operands. Comparisons and logic give 1 or 0.
``("if", condition, a, b)`` is ``a`` where the condition is true, and else ``b``. Random draws are those of
SBML's ``distrib`` package, and each one in a formula is drawn afresh.
"""

import graphlib
import operator
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import FimModelError

Tree: TypeAlias = float | str | tuple[Any, ...]

# Definitions that use each other can expand without bound, and trees are walked by recursion.
LARGEST_TREE = 20_000
DEEPEST_TREE = 150

OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "neg": np.negative,
}
TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, np.ufunc] = {
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.fabs,
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "floor", "ceil")},
    **{name: getattr(np, name) for name in TRIGONOMETRIC},
    **{f"a{name}": getattr(np, f"arc{name}") for name in TRIGONOMETRIC},
}
COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
LOGIC = ("and", "or", "not")
# The clock's name in a checked network, where no species or parameter can have it.
TIME = "time"
UNDEFINED: Tree = ("/", 0.0, 0.0)

_NUMPY: dict[str, Callable[..., ArrayLike]] = {
    **OPERATORS,
    **FUNCTIONS,
    **{name: getattr(operator, name) for name in COMPARISONS},
    **{name: getattr(np, f"logical_{name}") for name in LOGIC},
    "if": np.where,
}

_PLAIN = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}

# The arguments of each random draw. All but the first two can be followed by a lower and an upper bound.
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


@lru_cache(maxsize=65_536)
def names(tree: Tree) -> frozenset[str]:
    if isinstance(tree, tuple):
        return frozenset().union(*map(names, tree[1:]))
    return frozenset([tree] if isinstance(tree, str) else [])


def names_in(trees: Iterable[Tree]) -> frozenset[str]:
    return frozenset().union(*map(names, trees))


def chained(head: str, operands: Iterable[Tree]) -> Tree:
    """``(a + b) + c`` and so on, for any operator of two operands."""
    return reduce(lambda left, right: (head, left, right), operands)


def uses(tree: Tree, operators: Container[str]) -> bool:
    return isinstance(tree, tuple) and (
        tree[0] in operators or any(uses(operand, operators) for operand in tree[1:])
    )


def has_choices(tree: Tree) -> bool:
    return uses(tree, (*COMPARISONS, *LOGIC, "if"))


def substitute(tree: Tree, replacements: Mapping[str, Tree]) -> Tree:
    if isinstance(tree, tuple):
        return (tree[0], *(substitute(operand, replacements) for operand in tree[1:]))
    return replacements.get(tree, tree) if isinstance(tree, str) else tree


def bounded(tree: Tree) -> Tree:
    """The tree, unless definitions that refer to each other have expanded it beyond use."""
    terms = 0
    level = [tree]
    for _ in range(DEEPEST_TREE + 2):
        terms += len(level)
        if terms > LARGEST_TREE:
            raise FimModelError(f"the formula has more than {LARGEST_TREE:,} terms")
        level = [operand for part in level if isinstance(part, tuple) for operand in part[1:]]
        if not level:
            return tree
    raise FimModelError(f"the expression is nested more than {DEEPEST_TREE} deep")


def in_dependency_order(needs: Mapping[str, Iterable[str]], prefix: str = "") -> list[str]:
    """The names, each after those that it needs. The ``prefix`` says what they are, if they form a circle."""
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise FimModelError(f"{prefix}{error.args[1][0]!r} is defined in terms of itself") from None


def written_out(formulas: Mapping[str, Tree]) -> dict[str, Tree]:
    """Formulas for variables, in terms of the names that have none."""
    needs = {name: sorted(names(tree) & formulas.keys()) for name, tree in formulas.items()}
    written: dict[str, Tree] = {}
    for name in in_dependency_order(needs):
        written[name] = bounded(substitute(formulas[name], written))
    return written


def factors(tree: Tree) -> tuple[list[Tree], list[Tree]]:
    """The numerators and denominators of a chain of products and quotients."""
    if not (isinstance(tree, tuple) and tree[0] in ("*", "/")):
        return [tree], []
    above, below = factors(tree[1])
    if tree[0] == "/":
        return above, [*below, tree[2]]
    more_above, more_below = factors(tree[2])
    return above + more_above, below + more_below


def can_be_evaluated(tree: Tree) -> bool:
    """Whether it has no draw, and no function that only GillesPy2 knows."""
    return not isinstance(tree, tuple) or (tree[0] in _NUMPY and all(map(can_be_evaluated, tree[1:])))


def evaluate_arrays(tree: Tree, values: Mapping[str, object]) -> NDArray[np.float64]:
    """The value in floating point: an undefined operation gives NaN or infinity, never an exception."""
    if not isinstance(tree, tuple):
        return np.asarray(values[tree] if isinstance(tree, str) else tree, dtype=float)
    operands = [evaluate_arrays(operand, values) for operand in tree[1:]]
    with np.errstate(all="ignore"):
        return np.asarray(_NUMPY[tree[0]](*operands), dtype=float)


def evaluate(tree: Tree, values: Mapping[str, float]) -> float:
    if not isinstance(tree, tuple):
        return float(values[tree] if isinstance(tree, str) else tree)
    if tree[0] in _PLAIN:
        a = evaluate(tree[1], values)
        b = evaluate(tree[2], values)
        # Python's floats are far quicker than NumPy's, and differ only in dividing by zero.
        if b or tree[0] != "/":
            return _PLAIN[tree[0]](a, b)
        tree = tree[0], a, b
    return float(evaluate_arrays(tree, values))


def is_truth(tree: Tree) -> bool:
    return isinstance(tree, tuple) and (tree[0] in COMPARISONS or tree[0] in LOGIC)


def as_truth(tree: Tree) -> Tree:
    return tree if is_truth(tree) else ("ne", tree, 0.0)


def rounded(tree: Tree) -> Tree:
    """The nearest whole number. A half goes away from zero, as in StochSS's C solvers."""
    return ("if", ("lt", tree, 0.0), ("ceil", ("-", tree, 0.5)), ("floor", ("+", tree, 0.5)))


def to_text(tree: Tree, choice: str = "piecewise({1}, {0}, {2})") -> str:
    """The tree as GillesPy2 writes formulas, which is Python with a ``choice`` of two values."""
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else repr(tree)
    head = tree[0]
    operands = [to_text(operand, choice) for operand in tree[1:]]
    if head == "if":
        return choice.format(*operands)
    if head in ("neg", "not"):
        return f"(-{operands[0]})" if head == "neg" else f"(not {operands[0]})"
    if head not in OPERATORS and not is_truth(tree):
        return f"{head}({', '.join(operands)})"
    return f"({operands[0]} {COMPARISONS.get(head, head)} {operands[1]})"


def draw(name: str, operands: list[Tree]) -> Tree:
    """The tree for a draw from that distribution. Cauchy's and Laplace's are centred on 0 by default."""
    if name in ("cauchy", "laplace") and len(operands) == 1:
        operands = [0.0, *operands]
    needed = len(DRAWS[name])
    bounds = operands[needed:]
    usage = f"the random draw {name} takes ({', '.join(DRAWS[name])})"
    if name in _UNBOUNDED and len(operands) != needed:
        raise FimModelError(usage)
    if len(operands) not in (needed, needed + 2):
        raise FimModelError(f"{usage}, and then perhaps a lower and an upper bound")
    endless: dict[Tree, Tree] = {"inf": NO_BOUND, ("neg", "inf"): ("neg", NO_BOUND)}
    return (name, *operands[:needed], *(endless.get(bound, bound) for bound in bounds))


def is_draw(tree: Tree) -> bool:
    """GillesPy2's own solvers also know a ``gamma`` of one argument, which is Euler's function."""
    return isinstance(tree, tuple) and tree[0] in DRAWS and len(tree) > len(DRAWS[tree[0]])


def draws_in(tree: Tree) -> Iterator[str]:
    """The name of each."""
    if isinstance(tree, tuple):
        if is_draw(tree):
            yield tree[0]
        for operand in tree[1:]:
            yield from draws_in(operand)


def first_draw(tree: Tree) -> str | None:
    return next(draws_in(tree), None)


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


def used_once(built: Tree, operands: list[Tree], new_draws: int = 0) -> Tree:
    """The tree that was ``built`` from the operands, unless it repeats a draw of theirs."""
    given = [name for operand in operands for name in draws_in(operand)]
    if given and len(list(draws_in(built))) > len(given) + new_draws:
        raise FimModelError(
            f"the random draw {given[0]} would be needed twice here: assign it to a parameter in an earlier "
            "event"
        )
    return built


def applied(body: Tree, arguments: Iterable[str], operands: list[Tree]) -> Tree:
    """The body of a function definition, with the operands in place of its arguments."""
    called = bounded(substitute(body, dict(zip(arguments, operands, strict=True))))
    return used_once(called, operands, new_draws=len(list(draws_in(body))))
