"""Bounds on a formula over an interval of time, and the first time at which a formula changes.

Rounding is monotonic, so the ends of each operation's range bound the very numbers that ``value`` computes.
A range that could hold an undefined value, or a pole, is NaN.
"""

import math

import numpy as np

from ...kernels.random import helper, routine
from .interpreter import (
    ABS,
    ADD,
    AND,
    COS,
    COSH,
    DIVIDE,
    EQ,
    EXP,
    GE,
    GT,
    IF,
    LE,
    LT,
    MAX,
    MIN,
    MULTIPLY,
    NE,
    NOT,
    OR,
    POWER,
    SIN,
    SUBTRACT,
    TAN,
    Program,
    apply,
    value,
)

Range = tuple[float, float]
_UNKNOWN = (math.nan, math.nan)
_UNDECIDED = (0.0, 1.0)
# Enough to double up to the largest double, or to halve down to the smallest.
LONGEST_SEARCH = 3000


@helper
def _spanning(a: float, b: float, c: float, d: float) -> Range:
    if math.isnan(a) or math.isnan(b) or math.isnan(c) or math.isnan(d):
        return _UNKNOWN
    return min(a, b, c, d), max(a, b, c, d)


@helper
def _passes(a: Range, phase: float, period: float) -> bool:
    """Whether the range may hold ``phase`` plus a whole number of periods."""
    slack = 4e-15 * (1 + abs(a[0]) + abs(a[1]))
    return phase + period * np.ceil((a[0] - slack - phase) / period) <= a[1] + slack


@routine
def _of_one(operation: int, a: Range) -> Range:
    first, last = apply(operation, a[0], 0.0, 0.0), apply(operation, a[1], 0.0, 0.0)
    low, high = _spanning(first, last, first, last)
    if math.isnan(low):
        return _UNKNOWN
    if operation in (ABS, COSH) and a[0] < 0 < a[1]:
        return apply(operation, 0.0, 0.0, 0.0), high
    if operation in (SIN, COS):
        crest = math.pi / 2 if operation == SIN else 0.0
        low = -1.0 if _passes(a, crest + math.pi, 2 * math.pi) else low
        high = 1.0 if _passes(a, crest, 2 * math.pi) else high
    if operation == TAN and _passes(a, math.pi / 2, math.pi):
        return _UNKNOWN
    return low, high


@routine
def _of_two(operation: int, a: Range, b: Range) -> Range:
    """Each of these is monotonic in either operand while the other is fixed, except near zero."""
    low, high = _spanning(
        apply(operation, a[0], b[0], 0.0),
        apply(operation, a[0], b[1], 0.0),
        apply(operation, a[1], b[0], 0.0),
        apply(operation, a[1], b[1], 0.0),
    )
    if math.isnan(low) or (operation == DIVIDE and b[0] <= 0 <= b[1]):
        return _UNKNOWN
    if operation == POWER and a[0] < 0:
        if b[0] != b[1] or (b[0] < 0 <= a[1]):
            return _UNKNOWN
        if a[1] > 0 and b[0] > 0:
            return min(low, 0.0), high
    return low, high


@routine
def _of_condition(operation: int, a: Range, b: Range) -> Range:
    """The operands of logic are conditions themselves, so they lie between 0 and 1."""
    if operation == NOT:
        return 1 - a[1], 1 - a[0]
    if operation == AND:
        return min(a[0], b[0]), min(a[1], b[1])
    if operation == OR:
        return max(a[0], b[0]), max(a[1], b[1])
    if math.isnan(a[0]) or math.isnan(b[0]):
        return _UNDECIDED
    if operation in (EQ, NE) and a[0] <= b[1] and b[0] <= a[1]:
        return _UNDECIDED
    one, other = apply(operation, a[0], b[1], 0.0), apply(operation, a[1], b[0], 0.0)
    return min(one, other), max(one, other)


@routine
def _range(operation: int, a: Range, b: Range, c: Range) -> Range:
    if a[0] == a[1] and b[0] == b[1] and c[0] == c[1]:
        exact = apply(operation, a[0], b[0], c[0])
        return exact, exact
    if operation == IF:
        return b if a[0] == 1 else c if a[1] == 0 else _spanning(b[0], b[1], c[0], c[1])
    if operation in (LT, LE, GT, GE, EQ, NE, AND, OR, NOT):
        return _of_condition(operation, a, b)
    if operation in (ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX):
        return _of_two(operation, a, b)
    return _of_one(operation, a)


@helper
def _plain_range(operation: int, a: Range, b: Range) -> tuple[bool, Range]:
    """Whether this is one of the commonest cases, and if so what ``_range`` would give, without its calls."""
    if not math.isfinite(a[0] + a[1] + b[0] + b[1]):
        return False, _UNKNOWN
    if operation == ADD:
        return True, (a[0] + b[0], a[1] + b[1])
    if operation == SUBTRACT:
        return True, (a[0] - b[1], a[1] - b[0])
    if operation == MULTIPLY:
        corners = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
        return True, (min(corners), max(corners))
    if operation == EXP:
        ends = math.exp(a[0]), math.exp(a[1])
        return True, (min(ends), max(ends))
    return False, _UNKNOWN


@routine
def bounds(program: Program, formula: int, start: float, stop: float) -> Range:
    low, high, code = program.low, program.high, program.instructions
    low[0], high[0] = start, stop
    for k in range(program.formulas[formula, 0], program.formulas[formula, 1]):
        a, b, c, result = code[k, 1], code[k, 2], code[k, 3], code[k, 4]
        operation, first, second = code[k, 0], (low[a], high[a]), (low[b], high[b])
        is_plain, span = _plain_range(operation, first, second)
        low[result], high[result] = span if is_plain else _range(operation, first, second, (low[c], high[c]))
    return low[program.formulas[formula, 2]], high[program.formulas[formula, 2]]


@routine
def first_change(program: Program, formula: int, t: float, limit: float) -> tuple[float, int]:
    """The first time after ``t`` with another value, or infinity if there is none up to ``limit``.

    Also the steps taken. After ``LONGEST_SEARCH`` of them, the time is one before which nothing changes.
    """
    now = value(program, formula, t)
    if bounds(program, formula, t, limit) == (now, now):
        return math.inf, 1
    width = 1e-3 * t if t > 0 else 1e-3
    for steps in range(LONGEST_SEARCH):
        if t >= limit:
            return math.inf, steps
        start = np.nextafter(t, math.inf)
        stop = min(t + width, limit)
        if stop <= start:
            if value(program, formula, start) != now:
                return start, steps
            t, width = start, 2 * (start - t)
        elif bounds(program, formula, start, stop) == (now, now):
            t, width = stop, 2 * (stop - t)
        else:
            width = min(width, stop - t) / 2
    return np.nextafter(t, math.inf), LONGEST_SEARCH
