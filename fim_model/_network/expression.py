"""A model's formula, as a checked tree that is never run as code.

A tree is a number, a name, or a tuple of an operator and its operands. Comparisons and logic give 1 or 0.
``("if", condition, a, b)`` is ``a`` where the condition is true, and else ``b``.
"""

import operator
from collections.abc import Callable, Container, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from .._errors import FimModelError

Tree: TypeAlias = float | str | tuple[Any, ...]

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

_NUMPY: dict[str, Callable[..., Any]] = {
    **OPERATORS,
    **FUNCTIONS,
    **{name: getattr(operator, name) for name in COMPARISONS},
    **{name: getattr(np, f"logical_{name}") for name in LOGIC},
    "if": np.where,
}

_PLAIN = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


@lru_cache(maxsize=65_536)
def names(tree: Tree) -> frozenset[str]:
    if isinstance(tree, tuple):
        return frozenset().union(*map(names, tree[1:]))
    return frozenset([tree] if isinstance(tree, str) else [])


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
    left, level = LARGEST_TREE, [tree]
    for _ in range(DEEPEST_TREE + 2):
        left -= len(level)
        if left < 0:
            raise FimModelError(f"the formula has more than {LARGEST_TREE:,} terms")
        level = [operand for part in level if isinstance(part, tuple) for operand in part[1:]]
        if not level:
            return tree
    raise FimModelError(f"the expression is nested more than {DEEPEST_TREE} deep")


def factors(tree: Tree) -> tuple[list[Tree], list[Tree]]:
    """The numerators and denominators of a chain of products and quotients."""
    if not (isinstance(tree, tuple) and tree[0] in ("*", "/")):
        return [tree], []
    (above, below), right = factors(tree[1]), factors(tree[2]) if tree[0] == "*" else ([], [tree[2]])
    return above + right[0], below + right[1]


def can_be_evaluated(tree: Tree) -> bool:
    """Whether it has no draw, and no function that only GillesPy2 knows."""
    return not isinstance(tree, tuple) or (tree[0] in _NUMPY and all(map(can_be_evaluated, tree[1:])))


def evaluate_arrays(tree: Tree, values: Mapping[str, Any]) -> Any:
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
        a, b = evaluate(tree[1], values), evaluate(tree[2], values)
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
    head, operands = tree[0], [to_text(operand, choice) for operand in tree[1:]]
    if head == "if":
        return choice.format(*operands)
    if head in ("neg", "not"):
        return f"(-{operands[0]})" if head == "neg" else f"(not {operands[0]})"
    if head not in OPERATORS and not is_truth(tree):
        return f"{head}({', '.join(operands)})"
    return f"({operands[0]} {COMPARISONS.get(head, head)} {operands[1]})"
