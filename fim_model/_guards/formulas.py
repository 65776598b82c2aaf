"""Formulas in the forms that GillesPy2 1.8.3 reads correctly, with the same values.

Its C solvers hold counts as integers, so that ``A / B`` is truncated and ``A - B`` wraps. They have no
``min``, ``max`` or ``piecewise``, and their ``abs`` truncates. They drop ``not``, and the brackets around
comparisons, logic and negations. ``gillespy2.Reaction``, through which every file is read, drops the signs
of comparisons. Its Python solvers, except the hybrid one, have only Python's built-in functions.
"""

import math
from collections.abc import Callable, Container

from .._errors import FimModelError
from .._network import (
    COMPARISONS,
    FUNCTIONS,
    LOGIC,
    MATH_MODULE,
    Tree,
    bounded,
    chained,
    is_truth,
    rounded,
    uses,
)

# From a condition to a formula that is 1 where it holds, and 0 elsewhere.
Indicator = Callable[[Tree], Tree]

_ARITHMETIC = ("+", "-", "*", "/")
_OPPOSITES = {"lt": "ge", "le": "gt", "gt": "le", "ge": "lt", "eq": "ne", "ne": "eq"}
_PYTHON_BUILT_INS = ("pow", "abs", "min", "max")
# Multiplying out a trigger can double its alternatives at each step.
_MOST_ALTERNATIVES = 64


def _mapped(tree: Tree, change: Callable[[Tree], Tree]) -> Tree:
    return (tree[0], *map(change, tree[1:])) if isinstance(tree, tuple) else tree


def _is_negative(tree: Tree) -> bool:
    return (isinstance(tree, tuple) and tree[0] == "neg") or (isinstance(tree, float) and tree < 0)


def _negated(tree: Tree) -> Tree:
    return tree[1] if isinstance(tree, tuple) else -float(tree)


def in_floating_point(tree: Tree, counts: Container[Tree]) -> Tree:
    """No operation has only ``counts`` for operands, and no two minus signs meet, which C reads as ``--``."""
    match _mapped(tree, lambda part: in_floating_point(part, counts)):
        case ("neg", operand) if _is_negative(operand):
            return _negated(operand)
        case ("-", left, right) if _is_negative(right):
            return in_floating_point(("+", left, _negated(right)), counts)
        case (head, *operands) if head in (*_ARITHMETIC, "neg") and all(x in counts for x in operands):
            return (head, ("*", 1.0, operands[0]), *operands[1:])
        case other:
            return other


def without_choices(tree: Tree, indicator: Indicator) -> Tree:
    """Arithmetic in place of comparisons, ``piecewise``, ``min`` and ``max``.

    A choice is a product of powers, since any number to the power 0 is 1, even where it is undefined.
    """
    match tree:
        case ("min" | "max" as head, a, b):
            return without_choices(("if", ("lt" if head == "min" else "gt", a, b), a, b), indicator)
        case ("if", ("lt", operand, 0.0), _, _) if tree == rounded(operand):
            return ("round", without_choices(operand, indicator))
        case ("if", condition, a, b):
            holds = indicator(condition)
            if_true = ("pow", without_choices(a, indicator), holds)
            if_false = ("pow", without_choices(b, indicator), ("-", 1.0, holds))
            return bounded(("*", if_true, if_false))
        case ("abs", operand):
            return ("fabs", without_choices(operand, indicator))
    return indicator(tree) if is_truth(tree) else _mapped(tree, lambda part: without_choices(part, indicator))


def bracketed(condition: Tree) -> Tree:
    """An indicator that keeps its brackets, because they are those of a call."""
    match condition:
        case ("not", operand):
            return ("-", 1.0, bracketed(operand))
    return ("fabs", _mapped(condition, lambda part: without_choices(part, bracketed)))


def stepped(condition: Tree) -> Tree:
    """An indicator with no signs of comparison: ``ceil(tanh(x) / 2)`` is 1 just where ``x`` is positive."""
    match condition:
        case ("gt", a, b):
            return ("ceil", ("/", ("tanh", without_choices(("-", a, b), stepped)), 2.0))
        case ("lt", a, b):
            return stepped(("gt", b, a))
        case ("ne", a, b):
            return stepped(("gt", ("abs", ("-", a, b)), 0.0))
        case ("and", a, b):
            return without_choices(("if", a, b, 0.0), stepped)
        case ("or", a, b):
            return without_choices(("if", a, 1.0, b), stepped)
        case ("not", operand):
            return ("-", 1.0, stepped(operand))
        case (head, a, b):
            return stepped(("not", (_OPPOSITES[head], a, b)))
    raise FimModelError(f"{condition!r} is not a condition")


def with_plain_powers(tree: Tree) -> Tree:
    """``abs`` as a power, and no power of a power, which libSBML prints without brackets."""
    tree = _mapped(tree, with_plain_powers)
    match tree:
        case ("abs", operand):
            return with_plain_powers(("pow", ("pow", operand, 2.0), 0.5))
        case ("pow", ("pow", *_) as base, exponent):
            return ("pow", ("*", 1.0, base), exponent)
    return tree


def plain_form(tree: Tree) -> Tree:
    """The plain formula that the functions above were given, so that a file loads as it was saved."""
    tree = _mapped(tree, plain_form)
    match tree:
        case ("pow", ("*", 1.0, ("pow", operand, 2.0)), 0.5):
            return ("abs", operand)
        case ("pow", ("*", 1.0, ("pow", *_) as base), exponent):
            return ("pow", base, exponent)
        case ("neg", ("*", 1.0, str(count))):
            return ("neg", count)
        case (head, ("*", 1.0, str(count)), str(other)) if head in _ARITHMETIC:
            return (head, count, other)
        case ("abs", condition) | ("gt", condition, 0.5) | ("ne", condition, 0.0) if is_truth(condition):
            return condition
        case ("-", 1.0, condition) if is_truth(condition):
            return ("not", condition)
        case ("ceil", ("/", ("tanh", excess), 2.0)):
            return _where_positive(excess)
        case ("*", ("pow", a, holds), ("pow", b, ("not", again))) if holds == again:
            return _choice(holds, a, b)
    return tree


def _where_positive(excess: Tree) -> Tree:
    match excess:
        case ("-", ("abs", ("-", a, b)), 0.0):
            return ("ne", a, b)
        case ("-", a, b):
            return ("gt", a, b)
    return ("gt", excess, 0.0)


def _choice(condition: Tree, a: Tree, b: Tree) -> Tree:
    """``a`` where the condition holds and ``b`` elsewhere, as ``min``, ``max`` or logic if it is one."""
    if condition in (("lt", a, b), ("gt", b, a)):
        return ("min", a, b)
    if condition == ("gt", a, b):
        return ("max", a, b)
    if is_truth(a) and b == 0.0:
        return ("and", condition, a)
    return ("or", condition, b) if is_truth(b) and a == 1.0 else ("if", condition, a, b)


def _alternatives(condition: Tree, wanted: bool) -> list[list[Tree]]:
    """The condition has the wanted value where every comparison of any one list holds."""
    match condition:
        case ("not", operand):
            return _alternatives(operand, not wanted)
        case ("eq" | "ne" as head, a, b) if is_truth(a) and is_truth(b):
            alike = ("or", ("and", a, b), ("and", ("not", a), ("not", b)))
            return _alternatives(alike, wanted == (head == "eq"))
        case ("and" | "or" as head, a, b):
            left = _alternatives(a, wanted)
            right = _alternatives(b, wanted)
            either_will_do = (head == "or") == wanted
            alternatives = left + right if either_will_do else [x + y for x in left for y in right]
            if len(alternatives) > _MOST_ALTERNATIVES:
                raise FimModelError("too many alternatives")
            return alternatives
        case (head, a, b) if not wanted:
            if uses(condition, ("/", *FUNCTIONS)):
                raise FimModelError("where a comparison is undefined, it and its opposite are both false")
            return [[(_OPPOSITES[head], a, b)]]
    return [[condition]]


def without_brackets(trigger: Tree) -> Tree:
    """The trigger as ``a and b or c and d``, with neither brackets nor ``not``, if it has such a form."""
    try:
        alternatives = _alternatives(trigger, True)
    except FimModelError:
        return trigger
    return chained("or", [chained("and", comparisons) for comparisons in alternatives])


def trigger_for_c(trigger: Tree, inside_and: bool = False) -> Tree:
    """The trigger with its logic kept readable wherever that needs no brackets."""
    match trigger:
        case ("and" | "or" as head, a, b) if head == "and" or not inside_and:
            return (head, trigger_for_c(a, head == "and"), trigger_for_c(b, head == "and"))
        case (head, _, _) if head in COMPARISONS:
            return _mapped(trigger, lambda part: without_choices(part, bracketed))
    return ("gt", bracketed(trigger), 0.5)


def for_python(tree: Tree, as_number: bool = True) -> Tree:
    """Functions that name their module, and truths as numbers, since NumPy's add up to ``or``."""
    if not isinstance(tree, tuple):
        return tree
    head = tree[0]
    if hasattr(math, head) and head not in _PYTHON_BUILT_INS:
        head = f"{MATH_MODULE}.{head}"
    if head == "if":
        operands = [for_python(tree[1], as_number=False), for_python(tree[2]), for_python(tree[3])]
    else:
        operands = [for_python(operand, as_number=head not in LOGIC) for operand in tree[1:]]
    written = (head, *operands)
    return ("if", written, 1.0, 0.0) if as_number and is_truth(tree) else written
