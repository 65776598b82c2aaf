"""A condition on the counts, from text such as ``A > 9 and B == 0``. The text is never run as code."""

import ast
import itertools
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ..._errors import AnalyticError
from .formulas import Expression

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
_LONGEST_TEXT = 2000

# A function of the counts by name, which is true in some states.
Condition = Callable[[Any], Any]
ConditionReader = Callable[[str], Expression]


def _value(node: ast.expr, x: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return x[name]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return 1.0 * _OPERATORS[type(op)](_value(operand, x))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left, x), _value(right, x))
        case ast.BoolOp(op=op, values=operands):
            return 1.0 * reduce(_OPERATORS[type(op)], (_value(operand, x) for operand in operands))
        case ast.Compare(left=left, ops=ops, comparators=rest) if set(map(type, ops)) <= set(_OPERATORS):
            pairs = zip(ops, itertools.pairwise(_value(side, x) for side in (left, *rest)), strict=True)
            return 1.0 * reduce(np.logical_and, (_OPERATORS[type(op)](*pair) for op, pair in pairs))
    raise TypeError(f"{ast.unparse(node)[:60]!r} is not arithmetic, a comparison, and, or or not")


def as_condition(given: object, read: ConditionReader | None = None) -> Condition | Expression:
    """A model brings its own way to ``read`` text, which knows its functions."""
    if callable(given):
        return given
    if read and isinstance(given, str):
        return read(given)
    if not isinstance(given, str) or len(given) > _LONGEST_TEXT:
        raise AnalyticError(
            f"a condition is text such as 'A > 9', or a function of the counts, not {given!r:.80}"
        )
    try:
        tree = ast.parse(given.strip().replace("^", "**"), mode="eval").body
    except (SyntaxError, RecursionError):
        raise AnalyticError(
            f"the condition {given!r} cannot be read: write it as in 'A > 9 and B == 0'"
        ) from None
    return lambda x: _value(tree, x)
