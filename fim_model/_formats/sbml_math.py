"""libSBML's formulas as checked trees."""

import math
from collections.abc import Mapping
from functools import reduce

import libsbml

from .._arguments import finite
from .._errors import FimModelError
from .._network import DRAWS, NO_BOUND, Tree, bounded, call, draw, draws_in, has_draws, substitute, used_once
from .sbml_annotation import marked_as, marked_draw
from .sbml_marked_draws import read_marked_draw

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


def _number(node: libsbml.ASTNode) -> Tree:
    """libSBML's own product of a mantissa and a power of ten can be off in the last digit."""
    has_exponent = node.getType() == libsbml.AST_REAL_E and "e" not in repr(node.getMantissa())
    value = node.getValue()
    if has_exponent and math.isfinite(node.getMantissa()):
        value = float(f"{node.getMantissa()!r}e{node.getExponent()}")
    value = finite("a number", value, signed=True)
    return value if value >= 0 else ("neg", -value)


def _arguments(definition: libsbml.FunctionDefinition) -> list[str]:
    return [definition.getArgument(i).getName() or "" for i in range(definition.getNumArguments())]


class _MathReader:
    """Reads one formula. A ``scope`` gives the meaning of each identifier."""

    def __init__(self, functions: Mapping[str, libsbml.FunctionDefinition], notes: list[str]) -> None:
        self._functions = functions
        self._notes = notes
        self._terms = 0

    def tree(self, node: libsbml.ASTNode, scope: Mapping[str, Tree]) -> Tree:
        self._terms += 1
        if self._terms > _MOST_TERMS:
            raise FimModelError(f"the formula has more than {_MOST_TERMS:,} terms")
        kind = node.getType()
        if node.isNumber():
            return _number(node)
        if kind in _SYMBOLS:
            return _SYMBOLS[kind]
        if kind == libsbml.AST_NAME:
            if node.getName() not in scope:
                raise FimModelError(f"{node.getName()!r} is not a species, parameter or compartment")
            return scope[node.getName()]
        children = [node.getChild(i) for i in range(node.getNumChildren())]
        if kind == libsbml.AST_FUNCTION and node.getName() in self._functions:
            return self._call(self._functions[node.getName()], children, scope)
        if kind in _DRAWS:
            return draw(_DRAWS[kind], self._operands_of_draw(children, scope))
        return _apply(node, [self.tree(child, scope) for child in children])

    def _operands_of_draw(self, children: list[libsbml.ASTNode], scope: Mapping[str, Tree]) -> list[Tree]:
        return [_endless(child) or self.tree(child, scope) for child in children]

    def _body(self, definition: libsbml.FunctionDefinition) -> Tree:
        if definition.getBody() is None:
            raise FimModelError(f"the function {definition.getId()!r} has no formula")
        return self.tree(definition.getBody(), {name: name for name in _arguments(definition)})

    def _marked_draw(self, definition: libsbml.FunctionDefinition, kind: str, operands: list[Tree]) -> Tree:
        arguments = _arguments(definition)
        if len(arguments) != len(operands):
            return draw(kind, operands)
        try:
            # A reader that knows no functions, since a body that calls any says nothing of the mean.
            body = bounded(_MathReader({}, [])._body(definition))
        except FimModelError:
            body = None
        marked = read_marked_draw(definition.getId(), kind, arguments, body)
        if marked.note and marked.note not in self._notes:
            self._notes.append(marked.note)
        return marked.tree(operands)

    def _call(
        self,
        definition: libsbml.FunctionDefinition,
        children: list[libsbml.ASTNode],
        scope: Mapping[str, Tree],
    ) -> Tree:
        name = definition.getId()
        if kind := marked_draw(definition):
            return self._marked_draw(definition, kind, self._operands_of_draw(children, scope))
        if meaning := marked_as(definition):
            raise FimModelError(f"the function {name!r} is {meaning}, which is not supported")
        operands = [self.tree(child, scope) for child in children]
        arguments = _arguments(definition)
        if len(arguments) != len(operands):
            raise FimModelError(f"the function {name!r} is not defined for {len(operands)} argument(s)")
        body = self._body(definition)
        called = bounded(substitute(body, dict(zip(arguments, operands, strict=True))))
        return used_once(called, operands, len(list(draws_in(body))))


def to_tree(
    formula: libsbml.ASTNode | None,
    symbols: Mapping[str, Tree],
    functions: Mapping[str, libsbml.FunctionDefinition],
    notes: list[str],
) -> Tree:
    """``symbols`` gives the meaning of each identifier, and ``functions`` the definitions to expand.

    Doubts about the reading are added to the ``notes``.
    """
    if formula is None:
        raise FimModelError("there is no formula")
    try:
        return bounded(_MathReader(functions, notes).tree(formula, symbols))
    except RecursionError:
        raise FimModelError("the formula is nested too deeply, or has a function that calls itself") from None
