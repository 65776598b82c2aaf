"""From the text of a formula to a tree."""

import ast
import itertools
import sys
from dataclasses import dataclass
from functools import lru_cache

from .._errors import FimModelError
from .expression import (
    COMPARISONS,
    DEEPEST_TREE,
    DRAWS,
    FUNCTIONS,
    LARGEST_TREE,
    TRIGONOMETRIC,
    UNDEFINED,
    Tree,
    applied,
    as_truth,
    bounded,
    chained,
    draw,
    has_draws,
    rounded,
    used_once,
)

LONGEST_TEXT = 20_000
# How a formula reaches Python's functions under the solvers that import none. We never run it.
MATH_MODULE = "__import__('math')"

_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow"}
_RELATIONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_SYNONYMS = {
    "ln": "log",
    "fabs": "abs",
    "ceiling": "ceil",
    "power": "pow",
    "leq": "le",
    "geq": "ge",
    "neq": "ne",
    **{f"arc{name}": f"a{name}" for name in TRIGONOMETRIC},
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_INVERSE_RECIPROCALS = {f"arc{name}": f"a{other}" for name, other in _RECIPROCALS.items()}


@dataclass(frozen=True)
class Function:
    """A function definition, which is written out wherever it is called. With no body, the call is kept."""

    name: str
    arguments: tuple[str, ...]
    body: str | None


def _piecewise(operands: list[Tree]) -> Tree:
    """Value, condition, value, condition, ..., and perhaps a value for when none holds."""
    if len(operands) < 2:
        return operands[0] if operands else UNDEFINED
    return ("if", as_truth(operands[1]), operands[0], _piecewise(operands[2:]))


def call(function: str, operands: list[Tree]) -> Tree:
    """The tree for a function by its name in Python or in MathML."""
    if function in DRAWS:
        return draw(function, operands)
    return used_once(_call(_SYNONYMS.get(function, function), operands), operands)


def _call(function: str, operands: list[Tree]) -> Tree:
    if function == "piecewise":
        return _piecewise(operands)
    if function in ("and", "or", "xor") and operands:
        joint = "ne" if function == "xor" else function
        return chained(joint, map(as_truth, operands))
    if function in COMPARISONS and len(operands) > 1:
        return call("and", [(function, *pair) for pair in itertools.pairwise(operands)])
    if function == "not" and len(operands) == 1:
        return ("not", as_truth(operands[0]))
    if function in ("min", "max") and len(operands) > 2:
        return (function, call(function, operands[:-1]), operands[-1])
    if function in ("quotient", "rem") and len(operands) == 2:
        ratio = ("/", *operands)
        quotient = ("if", ("lt", ratio, 0.0), ("ceil", ratio), ("floor", ratio))
        return quotient if function == "quotient" else ("-", operands[0], ("*", operands[1], quotient))
    if function == "round" and len(operands) == 1:
        # ``rounded`` repeats its operand, which would then be drawn several times.
        return ("floor", ("+", operands[0], 0.5)) if has_draws(operands[0]) else bounded(rounded(operands[0]))
    if function in _RECIPROCALS and len(operands) == 1:
        return ("/", 1.0, (_RECIPROCALS[function], *operands))
    if function in _INVERSE_RECIPROCALS and len(operands) == 1:
        return (_INVERSE_RECIPROCALS[function], ("/", 1.0, *operands))
    if function == "round":
        raise FimModelError(f"round takes 1 argument, not {len(operands)}")
    if function not in FUNCTIONS:
        raise FimModelError(f"the function {function!r} is not supported")
    if len(operands) != FUNCTIONS[function].nin:
        raise FimModelError(f"{function} takes {FUNCTIONS[function].nin} argument(s), not {len(operands)}")
    return (function, *operands)


class _Converter:
    """Converts one formula, and counts its terms and its depth through any function definitions."""

    def __init__(self, functions: tuple[Function, ...]) -> None:
        self.functions = {function.name: function for function in functions}
        self.visits = 0

    def text(self, text: str, depth: int) -> Tree:
        if len(text) > LONGEST_TEXT:
            raise FimModelError(f"the expression is longer than {LONGEST_TEXT:,} characters")
        try:
            # A null character is a ValueError in some versions of Python.
            expression = ast.parse(text.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise FimModelError(f"{text[:60]!r} is not an arithmetic expression") from None
        try:
            return self._node(expression, depth)
        except RecursionError:
            raise FimModelError(f"the expression is nested more than {DEEPEST_TREE} deep") from None

    def _call(self, name: str, operands: list[Tree], depth: int) -> Tree:
        if name not in self.functions:
            return call(name, operands)
        function = self.functions[name]
        if function.body is None:
            return (name, *operands)
        if len(operands) != len(function.arguments):
            raise FimModelError(f"{name} takes {len(function.arguments)} argument(s), not {len(operands)}")
        return applied(self.text(function.body, depth + 1), function.arguments, operands)

    def _node(self, node: ast.expr, depth: int) -> Tree:
        self.visits += 1
        if depth > DEEPEST_TREE:
            raise FimModelError(f"the expression is nested more than {DEEPEST_TREE} deep")
        if self.visits > LARGEST_TREE:
            raise FimModelError(f"the formula has more than {LARGEST_TREE:,} terms")

        def trees(*nodes: ast.expr) -> list[Tree]:
            return [self._node(child, depth + 1) for child in nodes]

        match node:
            case ast.Constant(value=int() | float() as value):
                if value > sys.float_info.max:
                    raise FimModelError("a number is too large")
                return float(value)
            case ast.Name(id=name):
                return name
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return trees(operand)[0]
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return ("neg", *trees(operand))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return call("not", trees(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                return (_BINARY[type(op)], *trees(left, right))
            case ast.BinOp(left=left, op=ast.Mod() | ast.FloorDiv() as op, right=right):
                a, b = trees(left, right)
                quotient = ("floor", ("/", a, b))
                remainder = ("-", a, ("*", b, quotient))
                return used_once(bounded(remainder if isinstance(op, ast.Mod) else quotient), [a, b])
            case ast.BinOp(op=ast.BitXor()):
                raise FimModelError("GillesPy2 reads ^ in a parameter as exclusive or; write ** for a power")
            case ast.BoolOp(op=op, values=values):
                return call("and" if isinstance(op, ast.And) else "or", trees(*values))
            case ast.Compare(left=left, ops=ops, comparators=rest) if set(map(type, ops)) <= set(_RELATIONS):
                sides = trees(left, *rest)
                pairs = zip(ops, itertools.pairwise(sides), strict=True)
                return used_once(call("and", [(_RELATIONS[type(op)], *pair) for op, pair in pairs]), sides)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return call("piecewise", trees(body, test, otherwise))
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
                return self._call(name, trees(*operands), depth)
            case ast.Call(func=ast.Attribute(value=module, attr=name), args=operands, keywords=[]) if (
                ast.unparse(module) == MATH_MODULE
            ):
                return self._call(name, trees(*operands), depth)
        raise FimModelError(f"{ast.unparse(node)[:60]!r} is not plain arithmetic")


@lru_cache(maxsize=65_536)
def parse(text: str, functions: tuple[Function, ...] = ()) -> Tree:
    return bounded(_Converter(functions).text(text, 0))


def parsed(owner: str, text: object, functions: tuple[Function, ...] = ()) -> Tree:
    """``owner`` says whose formula it is, if it is refused."""
    try:
        return parse(str(text), functions)
    except FimModelError as error:
        raise FimModelError(f"{owner}: {error}") from None


def in_python(text: object) -> str:
    """Formulas from SBML tools and StochSS's editor can hold ``^``, ``&&`` and ``||``."""
    return str(text).replace("^", "**").replace("&&", " and ").replace("||", " or ")
