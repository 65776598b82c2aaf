"""libSBML's formulas as checked trees."""

import math
from collections.abc import Mapping
from functools import reduce

import libsbml

from .._arguments import finite
from .._network import Tree, call

# Function definitions that call each other can expand without bound.
_LARGEST_FORMULA = 5000

_ARITHMETIC = {libsbml.AST_PLUS: "+", libsbml.AST_MINUS: "-", libsbml.AST_TIMES: "*", libsbml.AST_DIVIDE: "/"}
_CONSTANTS = {libsbml.AST_CONSTANT_E: math.e, libsbml.AST_CONSTANT_PI: math.pi}
_SPELLING = {"power": "pow", "ln": "log", "ceiling": "ceil"}


def _size(tree: Tree, limit: int) -> int:
    size = 1
    for operand in tree[1:] if isinstance(tree, tuple) else ():
        if size <= limit:
            size += _size(operand, limit - size)
    return size


def _apply(node: libsbml.ASTNode, operands: list[Tree]) -> Tree:
    kind = node.getType()
    if kind == libsbml.AST_MINUS and len(operands) == 1:
        return ("neg", operands[0])
    if kind in _ARITHMETIC:
        if kind in (libsbml.AST_MINUS, libsbml.AST_DIVIDE) and len(operands) != 2:
            raise ValueError(f"{_ARITHMETIC[kind]} needs two operands")
        empty = float(kind == libsbml.AST_TIMES)
        return reduce(lambda a, b: (_ARITHMETIC[kind], a, b), operands or [empty])
    if kind == libsbml.AST_FUNCTION_ROOT:
        degree, value = [2.0, *operands][-2:]
        return ("sqrt", value) if degree == 2 else ("pow", value, ("/", 1.0, degree))
    if kind == libsbml.AST_FUNCTION_LOG:
        base, value = [10.0, *operands][-2:]
        return ("log10", value) if base == 10 else ("/", ("log", value), ("log", base))
    if kind == libsbml.AST_FUNCTION:
        raise ValueError(f"the function {node.getName()!r} is not defined")
    name = "pow" if kind == libsbml.AST_POWER else node.getName()
    return call(_SPELLING.get(name, name), operands)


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
        if visits > _LARGEST_FORMULA:
            raise ValueError(f"the formula has more than {_LARGEST_FORMULA:,} terms")
        kind, children = node.getType(), [node.getChild(i) for i in range(node.getNumChildren())]
        if node.isNumber():
            exact = f"{node.getMantissa()!r}e{node.getExponent()}"
            has_exponent = kind == libsbml.AST_REAL_E and "e" not in repr(node.getMantissa())
            value = finite("a number", float(exact) if has_exponent else node.getValue(), signed=True)
            return value if value >= 0 else ("neg", -value)
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_NAME_TIME:
            raise ValueError("dependence on time is not supported")
        if kind == libsbml.AST_NAME:
            if node.getName() not in scope:
                raise ValueError(f"{node.getName()!r} is not a species, parameter or compartment")
            return scope[node.getName()]
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            return extremum(children, scope)
        operands = [convert(child, scope) for child in children]
        if kind == libsbml.AST_FUNCTION and node.getName() in functions:
            definition = functions[node.getName()]
            arguments = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
            return convert(definition.getBody(), dict(zip(arguments, operands, strict=True)))
        return _apply(node, operands)

    def extremum(children: list[libsbml.ASTNode], scope: Mapping[str, Tree]) -> Tree:
        """The one piecewise form that is supported: the smaller or larger of two values."""
        kinds = {libsbml.AST_RELATIONAL_LT: "min", libsbml.AST_RELATIONAL_GT: "max"}
        if len(children) == 3 and children[1].getType() in kinds and children[1].getNumChildren() == 2:
            values = [convert(children[i], scope) for i in (0, 2)]
            if values == [convert(children[1].getChild(i), scope) for i in (0, 1)]:
                return (kinds[children[1].getType()], *values)
        raise ValueError("piecewise formulas are not supported")

    if formula is None:
        raise ValueError("there is no formula")
    tree = convert(formula, symbols)
    if _size(tree, _LARGEST_FORMULA) > _LARGEST_FORMULA:
        raise ValueError(f"the formula has more than {_LARGEST_FORMULA:,} terms")
    return tree
