"""libSBML's formulas as checked trees.

COPASI and Antimony mark a function as a random draw or a derivative by an annotation, and give it a stand-in
for a body. Such a function is read by its mark, or refused.

The mark of a draw does not say what its arguments are, and both ``binomial(p, n)`` and ``binomial(n, p)`` are
in use. So their names are read, and the body, which is meant to be the mean. Those also tell a rate from a
scale, and a variance from a standard deviation. With no such clue, the arguments are those of our own draws.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import libsbml

from .._arguments import finite
from .._errors import FimModelError
from .._network import (
    DRAWS,
    NO_BOUND,
    Tree,
    applied,
    bounded,
    call,
    chained,
    draw,
    evaluate,
    has_draws,
    names,
    with_typical_draws,
)

_MARKS = {"distribution": "a random draw", "symbols": "a symbol that SBML lacks"}
_MARK_NAMESPACE = "http://sbml.org/annotations/"

# What each argument of a marked draw stands for.
Roles = tuple[str, ...]

_OF_A_NORMAL = [("mean", "deviation"), ("mean", "variance"), ("deviation", "mean"), ("variance", "mean")]
# The first reading of each is that of SBML's ``distrib`` package, and ours.
_READINGS: dict[str, list[Roles]] = {
    "binomial": [("trials", "probability"), ("probability", "trials")],
    "uniform": [("minimum", "maximum"), ("maximum", "minimum")],
    "normal": list(_OF_A_NORMAL),
    "lognormal": list(_OF_A_NORMAL),
    "exponential": [("rate",), ("mean",)],
    "gamma": [("shape", "scale"), ("shape", "rate"), ("scale", "shape"), ("rate", "shape")],
    "cauchy": [("location", "scale"), ("scale", "location")],
    "laplace": [("location", "scale"), ("scale", "location")],
}
# The usual names for each role, in lower case and without underscores.
_NAMES = {
    "trials": ("n", "trials", "ntrials", "numtrials", "numberoftrials", "size"),
    "probability": ("p", "prob", "probability", "probabilityofsuccess", "chance"),
    "minimum": ("min", "minimum", "low", "lower"),
    "maximum": ("max", "maximum", "high", "upper"),
    "mean": ("mean", "mu"),
    "deviation": ("sd", "sigma", "std", "stdev", "stddev", "standarddeviation"),
    "variance": ("var", "variance", "sigma2"),
    "rate": ("rate", "lambda"),
    "shape": ("shape", "alpha"),
    "scale": ("scale", "theta"),
    "location": ("location", "loc"),
}
# Arguments at which the means of different readings differ.
_PROBES = (0.7, 0.3)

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


def _marked_as(function: libsbml.FunctionDefinition) -> str | None:
    """In words, what the function stands for if its body is only a stand-in."""
    annotation = function.getAnnotation()
    if not annotation:
        return None
    for child in map(annotation.getChild, range(annotation.getNumChildren())):
        if child.getName() in _MARKS and child.getURI().startswith(_MARK_NAMESPACE):
            meaning = child.getAttrValue("definition").rstrip("/").rpartition("/")[2].replace("_", " ")
            return f"{_MARKS[child.getName()]} ({meaning[:60] or 'unnamed'})"
    return None


def _marked_draw(function: libsbml.FunctionDefinition) -> str | None:
    """The distribution that the mark names by its address in Wikipedia or UncertML, if it is one of ours."""
    match = re.fullmatch(
        r"a random draw \((?:truncated )?([\w -]+?)(?: distribution)?(?: \(continuous\))?\)",
        (_marked_as(function) or "").lower(),
    )
    name = re.sub("[ -]", "", match[1]).replace("squared", "square") if match else ""
    return name if name in DRAWS else None


@dataclass(frozen=True)
class MarkedDraw:
    """``roles`` are those of the first arguments. A ``note`` says why the user should check them."""

    kind: str
    roles: Roles = ()
    note: str = ""

    def tree(self, operands: list[Tree]) -> Tree:
        if not self.roles:
            return draw(self.kind, operands)
        given = dict(zip(self.roles, operands, strict=False))
        if "variance" in given:
            given["deviation"] = ("sqrt", given["variance"])
        if self.kind == "gamma" and "rate" in given:
            given["scale"] = ("/", 1.0, given["rate"])
        if self.kind == "exponential" and "mean" in given:
            given["rate"] = ("/", 1.0, given["mean"])
        ours = [given[role] for role in _READINGS[self.kind][0]]
        return draw(self.kind, [*ours, *operands[len(ours) :]])


def _named_role(kind: str, argument: str) -> str | None:
    name = argument.lower().replace("_", "")
    if kind == "exponential" and name in _NAMES["scale"]:
        return "mean"
    roles = {role for reading in _READINGS[kind] for role in reading}
    return next((role for role in sorted(roles) if name in _NAMES[role]), None)


def _has_mean(reading: MarkedDraw, mean: float) -> bool:
    """At the probes. For a lognormal, the median will do as well."""
    drawn = reading.tree(list(_PROBES[: len(reading.roles)]))
    means = [with_typical_draws(drawn)]
    match drawn:
        case ("lognormal", location, deviation):
            means.append(("exp", ("+", location, ("/", ("*", deviation, deviation), 2.0))))
    return any(math.isclose(evaluate(tree, {}), mean, rel_tol=1e-6) for tree in means)


def _stated_mean(arguments: list[str], body: Tree | None) -> float | None:
    """The body's value at the probes, unless it is only a placeholder."""
    if body is None or has_draws(body) or not names(body) or not names(body) <= set(arguments):
        return None
    return evaluate(body, dict(zip(arguments, _PROBES, strict=False)))


def _read_marked_draw(function: str, kind: str, arguments: list[str], body: Tree | None) -> MarkedDraw:
    """For a ``function`` that is marked as that ``kind`` of draw. Arguments after its own are bounds.

    The mark names only the distribution, and tools disagree on the rest. The annotation's own table has
    ``binomial(p, n)``, but libSBML writes the trials first. The file holds two clues: the names of the
    arguments, and the function's body, which is meant to be the distribution's mean.
    """
    if kind not in _READINGS or len(arguments) < len(_READINGS[kind][0]):
        return MarkedDraw(kind)
    readings = _READINGS[kind]
    standard = readings[0]
    named = [_named_role(kind, argument) for argument in arguments[: len(standard)]]
    by_names = [
        roles
        for roles in readings
        if all(name in (None, role) for name, role in zip(named, roles, strict=True))
    ]
    mean = _stated_mean(arguments, body) if len(arguments) == len(standard) else None
    fitting = [roles for roles in by_names if mean is None or _has_mean(MarkedDraw(kind, roles), mean)]
    roles = (fitting or by_names or readings)[0]

    if not fitting:
        reason = "though its body or the names of its arguments suggest otherwise"
    elif kind == "binomial" and not any(named):
        reason = "but some tools put the probability first: name them n and p to say"
    elif kind != "binomial" and roles != standard:
        reason = f"as its definition suggests, though other tools take them as ({', '.join(standard)})"
    else:
        return MarkedDraw(kind, roles)
    note = f"the arguments of the {kind} draw {function!r} are read as ({', '.join(roles)}), {reason}"
    return MarkedDraw(kind, roles, note)


def _simplest(choice: Tree) -> Tree:
    """SBML Version 1 has to spell min, max and a comparison used as a number with piecewise."""
    match choice:
        case ("if", ("lt" | "gt" as relation, a, b), *values) if values == [a, b] and not has_draws(choice):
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
        identity = 1.0 if kind == libsbml.AST_TIMES else 0.0
        return chained(_ARITHMETIC[kind], operands or [identity])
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
    if bound.isNegInfinity() or (bound.isUMinus() and bound.getChild(0).isInfinity()):
        return ("neg", NO_BOUND)
    return NO_BOUND if bound.isInfinity() else None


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

    def body(self, definition: libsbml.FunctionDefinition) -> Tree:
        if definition.getBody() is None:
            raise FimModelError(f"the function {definition.getId()!r} has no formula")
        return self.tree(definition.getBody(), {name: name for name in _arguments(definition)})

    def _marked_draw(self, definition: libsbml.FunctionDefinition, kind: str, operands: list[Tree]) -> Tree:
        arguments = _arguments(definition)
        if len(arguments) != len(operands):
            return draw(kind, operands)
        try:
            # A reader that knows no functions, since a body that calls any says nothing of the mean.
            body = bounded(_MathReader({}, []).body(definition))
        except FimModelError:
            body = None
        marked = _read_marked_draw(definition.getId(), kind, arguments, body)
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
        if kind := _marked_draw(definition):
            return self._marked_draw(definition, kind, self._operands_of_draw(children, scope))
        if meaning := _marked_as(definition):
            raise FimModelError(f"the function {name!r} is {meaning}, which is not supported")
        operands = [self.tree(child, scope) for child in children]
        arguments = _arguments(definition)
        if len(arguments) != len(operands):
            raise FimModelError(f"the function {name!r} is not defined for {len(operands)} argument(s)")
        return applied(self.body(definition), arguments, operands)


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
