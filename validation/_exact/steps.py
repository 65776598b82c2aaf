"""When a formula that reads the time next changes in a step.

The time is followed through sums and constant factors, up to a comparison, ``floor`` or ``ceil``. Any other
use of the time makes a formula curved. Throughout, ``values`` holds the time and the parameters, so any other
name is a count.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analytic._internal import Unsolvable
from fim_model._internal import COMPARISONS, TIME, Tree, names, substitute

from .formulas import value_of

_STEPPING = (*COMPARISONS, "floor", "ceil")


class NotExact(Unsolvable):
    """The model has something that the master equation cannot treat exactly."""


@dataclass(frozen=True)
class FormulaPiece:
    """A formula has this slope in time, until the next change in anything that it compares or rounds.

    The slope is NaN if it is curved, or depends on the counts.
    """

    slope: float = 0.0
    until: float = math.inf


def _is_known(tree: Tree, values: Mapping[str, float]) -> bool:
    return names(tree) <= values.keys()


def _branch_taken(operands: list[Tree], values: Mapping[str, float]) -> Tree:
    condition, if_true, if_false = operands
    return if_true if value_of(condition, values) else if_false


def _crossing(step: Tree, gap: float, slope: float, values: Mapping[str, float]) -> float:
    """When ``step`` first has another value: what it looks at has then moved by about ``gap``.

    The time is sought among the floating-point numbers, since ``t > 1`` comes just after ``t >= 1``.
    """
    now = values[TIME]
    present = value_of(step, values)
    if not slope or not 0 <= gap / slope < math.inf:
        return math.inf

    def has_changed(time: float) -> bool:
        return value_of(step, {**values, TIME: time}) != present

    guess = now + gap / slope
    if not has_changed(2 * guess + 1):
        return math.inf
    # Widen a bracket round the guess until it holds the change, then halve it down to neighbouring numbers.
    reach = math.ulp(guess)
    while not has_changed(guess + reach) or has_changed(max(now, guess - reach)):
        reach *= 16
    early = max(now, guess - reach)
    late = guess + reach
    while early < (middle := early + (late - early) / 2) < late:
        if has_changed(middle):
            late = middle
        else:
            early = middle
    return late


def _next_step(head: str, operands: list[Tree], slopes: list[float], values: Mapping[str, float]) -> float:
    """When a comparison, ``floor`` or ``ceil`` of operands with those slopes next changes."""
    # An inner step could take the formula back to its present value, so it is held still during the search.
    straight = [until_next_step(operand, values) for operand in operands]
    step: Tree = (head, *straight)
    first = value_of(operands[0], values)
    if head in COMPARISONS:
        if head in ("eq", "ne"):
            # Equality may last for no floating-point time at all, so look for a change of side.
            step = ("-", ("gt", *straight), ("lt", *straight))
        gap = value_of(operands[1], values) - first
        return _crossing(step, gap, slopes[0] - slopes[1], values)
    whole_below = float(np.floor(first) if head == "floor" else np.ceil(first) - 1)
    next_whole = whole_below + 1 if slopes[0] > 0 else whole_below
    return _crossing(step, next_whole - first, slopes[0], values)


def _slope(head: str, operands: list[Tree], slopes: list[float], values: Mapping[str, float]) -> float:
    """That of an operation on operands with those slopes, or NaN if it is not straight."""
    first = value_of(operands[0], values)
    last = value_of(operands[-1], values)
    match head:
        case "+":
            return sum(slopes)
        case "-":
            return slopes[0] - slopes[-1]
        case "neg":
            return -slopes[0]
        case "*" if not all(slopes):
            return first * slopes[1] + last * slopes[0]
        case "/" if last and not slopes[1]:
            return slopes[0] / last
        case "if" if not slopes[0]:
            return slopes[1]
    return math.nan


def piece_of(tree: Tree, values: Mapping[str, float]) -> FormulaPiece:
    """The piece that starts now. It raises ``NotExact`` if the counts decide when the formula steps."""
    if TIME not in names(tree):
        return FormulaPiece()
    if not isinstance(tree, tuple):
        return FormulaPiece(slope=1.0)
    head, *operands = tree
    if head == "if" and _is_known(operands[0], values):
        operands = [operands[0], _branch_taken(operands, values)]
    pieces = [piece_of(operand, values) for operand in operands]
    slopes = [piece.slope for piece in pieces]
    until = min(piece.until for piece in pieces)
    if not any(slopes):
        return FormulaPiece(0.0, until)
    if head == "*":
        # While one factor stays at zero, it does not matter what the other does.
        for factor, piece in zip(operands, pieces, strict=True):
            if not piece.slope and _is_known(factor, values) and value_of(factor, values) == 0:
                return piece
    uses_counts = not all(_is_known(operand, values) for operand in operands)
    if uses_counts and head in _STEPPING:
        raise NotExact
    if uses_counts or math.isnan(sum(slopes)):
        return FormulaPiece(math.nan, until)
    if head in _STEPPING:
        return FormulaPiece(0.0, min(until, _next_step(head, operands, slopes, values)))
    return FormulaPiece(_slope(head, operands, slopes, values), until)


def until_next_step(tree: Tree, values: Mapping[str, float]) -> Tree:
    """A formula with those values put in. The time is kept only where it changes the formula smoothly."""
    if not piece_of(tree, values).slope:
        return substitute(tree, values)
    if not isinstance(tree, tuple):
        return tree
    head, *operands = tree
    if head == "if" and _is_known(operands[0], values) and not piece_of(operands[0], values).slope:
        return until_next_step(_branch_taken(operands, values), values)
    return (head, *(until_next_step(operand, values) for operand in operands))
