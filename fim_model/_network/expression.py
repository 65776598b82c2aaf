"""Arithmetic from a model's text, as a checked tree that is never run as code.

A tree is a number, a name, or a tuple of an operator and its operands.
"""

import ast
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

Tree: TypeAlias = float | str | tuple[Any, ...]

LONGEST_TEXT = 20_000
DEEPEST_TREE = 150

OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "neg": np.negative,
}
FUNCTIONS: dict[str, np.ufunc] = {
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.fabs,
    **{
        name: getattr(np, name)
        for name in (
            "exp",
            "log",
            "log10",
            "sqrt",
            "floor",
            "ceil",
            "sin",
            "cos",
            "tan",
            "sinh",
            "cosh",
            "tanh",
        )
    },
}
_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow"}
_SYNONYMS = {"ln": "log", "fabs": "abs"}


def call(function: str, operands: list[Tree]) -> Tree:
    if function in ("min", "max") and len(operands) > 2:
        return (function, call(function, operands[:-1]), operands[-1])
    if function not in FUNCTIONS:
        raise ValueError(f"the function {function!r} is not supported")
    if len(operands) != FUNCTIONS[function].nin:
        raise ValueError(f"{function} takes {FUNCTIONS[function].nin} argument(s), not {len(operands)}")
    return (function, *operands)


def _convert(node: ast.expr, depth: int) -> Tree:
    if depth > DEEPEST_TREE:
        raise ValueError(f"the expression is nested more than {DEEPEST_TREE} deep")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if not math.isfinite(value):
                raise ValueError("a number is too large")
            return float(value)
        case ast.Name(id=name):
            return name
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _convert(operand, depth + 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return ("neg", _convert(operand, depth + 1))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
            return (_BINARY[type(op)], _convert(left, depth + 1), _convert(right, depth + 1))
        case ast.BinOp(op=ast.BitXor()):
            raise ValueError("GillesPy2 reads ^ in a parameter as exclusive or; write ** for a power")
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            return call(_SYNONYMS.get(name, name), [_convert(operand, depth + 1) for operand in operands])
    raise ValueError(f"{ast.unparse(node)[:60]!r} is not plain arithmetic")


@lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    if len(text) > LONGEST_TEXT:
        raise ValueError(f"the expression is longer than {LONGEST_TEXT:,} characters")
    try:
        return _convert(ast.parse(text.strip(), mode="eval").body, 0)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise ValueError(f"{text[:60]!r} is not an arithmetic expression") from None


@lru_cache(maxsize=4096)
def names(tree: Tree) -> frozenset[str]:
    if isinstance(tree, tuple):
        return frozenset().union(*map(names, tree[1:]))
    return frozenset([tree] if isinstance(tree, str) else [])


def substitute(tree: Tree, replacements: Mapping[str, Tree]) -> Tree:
    if isinstance(tree, tuple):
        return (tree[0], *(substitute(operand, replacements) for operand in tree[1:]))
    return replacements.get(tree, tree) if isinstance(tree, str) else tree


def evaluate(tree: Tree, values: Mapping[str, float]) -> float:
    """The value in floating point: an undefined operation gives NaN or infinity, never an exception."""
    if not isinstance(tree, tuple):
        return float(values[tree]) if isinstance(tree, str) else tree
    operands = [evaluate(operand, values) for operand in tree[1:]]
    with np.errstate(all="ignore"):
        return float((OPERATORS.get(tree[0]) or FUNCTIONS[tree[0]])(*operands))


def to_text(tree: Tree, spell: Callable[[str], str] = str) -> str:
    """Python source for the tree. ``spell`` gives the name to write for each function."""
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else repr(tree)
    operands = [to_text(operand, spell) for operand in tree[1:]]
    if tree[0] in FUNCTIONS:
        return f"{spell(tree[0])}({', '.join(operands)})"
    return f"(-{operands[0]})" if tree[0] == "neg" else f"({operands[0]} {tree[0]} {operands[1]})"
