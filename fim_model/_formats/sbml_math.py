"""libSBML's formulas as checked trees."""

import math
from collections.abc import Mapping
from functools import reduce

import libsbml

from .._arguments import finite
from .._errors import FimModelError
from .._network import DRAWS, NO_BOUND, Tree, bounded, call, draw, draws_in, has_draws, substitute, used_once
from .sbml_annotation import marked_as, marked_draw

# GillesPy2's name for the time. The reader renames anything else that has it.
TIME_NAME = "t"
# Function definitions that call each other can expand without bound.
_MOST_TERMS = 5000

_ARITHMETIC = {libsbml.AST_PLUS: "+", libsbml.AST_MINUS: "-", libsbml.AST_TIMES: "*", libsbml.AST_DIVIDE: "/"}
_SYMBOLS: dict[int, Tree] = {
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1.0,
    libsbml.AST_CONSTANT_FALSE: 0.0,
    libsbml.AST_NAME_AVOGADRO: 6.02214179e23,
    libsbml.AST_NAME_TIME: TIME_NAME,
}
_DRAWS = {getattr(libsbml, f"AST_DISTRIB_FUNCTION_{name.upper()}"): name for name in DRAWS}
# A file may call these what it likes.
_REFUSED = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}


def _simplest(choice: Tree) -> Tree:
    """SBML Version 1 has to spell min, max and a comparison used as a number with piecewise."""
    match choice:
        case ("if", ("lt" | "gt" as relation, a, b), first, second) if (a, b) == (
            first,
            second,
        ) and not has_draws(choice):
            return ("min" if relation == "lt" else "max", a, b)
        case ("if", condition, 1.0, 0.0):
            return condition
    return choice


def _apply(node: libsbml.ASTNode, operands: list[Tree]) -> Tree:
    kind = node.getType()
    if kind == libsbml.AST_MINUS and len(operands) == 1:
        return ("neg", operands[0])
    if kind in _ARITHMETIC:
        if kind in (libsbml.AST_MINUS, libsbml.AST_DIVIDE) and len(operands) != 2:
            raise FimModelError(f"{_ARITHMETIC[kind]} needs two operands")
        empty = float(kind == libsbml.AST_TIMES)
        return reduce(lambda a, b: (_ARITHMETIC[kind], a, b), operands or [empty])
    if kind in (libsbml.AST_FUNCTION_ROOT, libsbml.AST_FUNCTION_LOG) and len(operands) not in (1, 2):
        raise FimModelError(f"{node.getName()} has {len(operands)} operands")
    if kind in _DRAWS:
        return draw(_DRAWS[kind], operands)
    if kind in _REFUSED or kind == libsbml.AST_CSYMBOL_FUNCTION:
        raise FimModelError(f"the function {_REFUSED.get(kind, node.getName())!r} is not supported")
    if kind == libsbml.AST_FUNCTION_ROOT:
        degree, value = [2.0, *operands][-2:]
        return ("sqrt", value) if degree == 2 else ("pow", value, ("/", 1.0, degree))
    if kind == libsbml.AST_FUNCTION_LOG:
        base, value = [10.0, *operands][-2:]
        return ("log10", value) if base == 10 else ("/", ("log", value), ("log", base))
    # MathML has no round, so tools write it as a function that they do not define.
    if kind == libsbml.AST_FUNCTION and node.getName() != "round":
        raise FimModelError(f"the function {node.getName()!r} is not defined")
    name = "pow" if kind == libsbml.AST_POWER else node.getName()
    return _simplest(call(name, operands))


def _endless(bound: libsbml.ASTNode) -> Tree | None:
    if bound.isUMinus() and bound.getChild(0).isInfinity():
        return ("neg", NO_BOUND)
    return NO_BOUND if bound.isInfinity() else ("neg", NO_BOUND) if bound.isNegInfinity() else None


def to_tree(
    formula: libsbml.ASTNode | None,
    symbols: Mapping[str, Tree],
    functions: Mapping[str, libsbml.FunctionDefinition],
) -> Tree:
    """``symbols`` gives the meaning of each identifier, and ``functions`` the definitions to expand."""
    visits = 0

    def convert(node: libsbml.ASTNode, scope: Mapping[str, Tree]) -> Tree:
        nonlocal visits
        visits += 1
        if visits > _MOST_TERMS:
            raise FimModelError(f"the formula has more than {_MOST_TERMS:,} terms")
        kind, children = node.getType(), [node.getChild(i) for i in range(node.getNumChildren())]
        if node.isNumber():
            exact = f"{node.getMantissa()!r}e{node.getExponent()}"
            has_exponent = kind == libsbml.AST_REAL_E and "e" not in repr(node.getMantissa())
            value = finite("a number", float(exact) if has_exponent else node.getValue(), signed=True)
            return value if value >= 0 else ("neg", -value)
        if kind in _SYMBOLS:
            return _SYMBOLS[kind]
        if kind == libsbml.AST_NAME:
            if node.getName() not in scope:
                raise FimModelError(f"{node.getName()!r} is not a species, parameter or compartment")
            return scope[node.getName()]
        definition = functions.get(node.getName()) if kind == libsbml.AST_FUNCTION else None
        drawn = _DRAWS.get(kind) or (definition and marked_draw(definition))
        operands = [(drawn and _endless(child)) or convert(child, scope) for child in children]
        if definition is not None:
            if drawn:
                return draw(drawn, operands)
            if meaning := marked_as(definition):
                raise FimModelError(f"the function {node.getName()!r} is {meaning}, which is not supported")
            arguments = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
            if definition.getBody() is None or len(arguments) != len(operands):
                raise FimModelError(
                    f"the function {node.getName()!r} is not defined for {len(operands)} argument(s)"
                )
            body = convert(definition.getBody(), {name: name for name in arguments})
            called = bounded(substitute(body, dict(zip(arguments, operands, strict=True))))
            return used_once(called, operands, len(list(draws_in(body))))
        return _apply(node, operands)

    if formula is None:
        raise FimModelError("there is no formula")
    return bounded(convert(formula, symbols))
