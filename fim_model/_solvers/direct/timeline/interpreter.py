"""Formulas as lists of instructions on one row of numbers: their values, and their bounds over time.

Events are rare beside reactions, so their formulas are interpreted, by code that is compiled only once.

Rounding is monotonic, so the ends of each operation's range bound the very numbers that ``value`` computes.
A range that could hold an undefined value, or a pole, is NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._network import DRAWS, TIME, Tree, is_draw
from ...kernels.compiling import helper, routine
from ...kernels.interface import Counts, Floats

_OPERATIONS = (
    *("+", "-", "*", "/", "neg", "pow", "min", "max", "abs", "floor", "ceil"),
    *("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("asin", "acos", "atan", "asinh", "acosh", "atanh"),
    *("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not", "if"),
)
ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATE, POWER, MIN, MAX, ABS, FLOOR, CEIL = range(11)
EXP, LOG, LOG10, SQRT, SIN, COS, TAN, SINH, COSH, TANH = range(11, 21)
ASIN, ACOS, ATAN, ASINH, ACOSH, ATANH = range(21, 27)
LT, LE, GT, GE, EQ, NE, AND, OR, NOT, IF = range(27, 37)
# Python, NumPy and compiled code agree on these to the last bit.
_EXACT = np.array([*range(POWER), *range(MIN, EXP), *range(LT, IF + 1)])


Range = tuple[float, float]
_UNKNOWN = (math.nan, math.nan)
_UNDECIDED = (0.0, 1.0)
# Enough to double up to the largest double, or to halve down to the smallest.
LONGEST_SEARCH = 3000


class Program(NamedTuple):
    """An instruction is an operation, the places of three operands, and the place of the result. A formula
    spans instructions from a start to a stop, and has a place for its result.

    The places hold the time, the names, and then numbers and results. ``high`` matters only for bounds.
    """

    instructions: Counts
    formulas: Counts
    low: Floats
    high: Floats

    def is_exact(self) -> bool:
        return bool(np.isin(self.instructions[:, 0], _EXACT).all())


class Assembler:
    def __init__(self, names: list[str], values: dict[str, float]) -> None:
        """``names`` vary, and take the places after the time. Any other name has one of the ``values``."""
        self.places: dict[Tree, int] = {name: place for place, name in enumerate([TIME, *names])}
        self._values = values
        self._memory = [0.0] * len(self.places)
        self._instructions: list[list[int]] = []
        self._formulas: list[tuple[int, int, int]] = []
        # Each draw's kind, the formulas of its two arguments and its two bounds, and the place of its result.
        self.draws: list[tuple[int, ...]] = []

    def _new_place(self, number: float) -> int:
        self._memory.append(number)
        return len(self._memory) - 1

    def _place(self, tree: Tree) -> int:
        if isinstance(tree, tuple):
            operands = [self._place(operand) for operand in tree[1:]]
            result = self._new_place(0.0)
            # Every instruction has three operands, so fewer are repeated.
            padded = (operands * 3)[:3]
            self._instructions.append([_OPERATIONS.index(tree[0]), *padded, result])
            return result
        if tree not in self.places:
            self.places[tree] = self._new_place(self._values[tree] if isinstance(tree, str) else tree)
        return self.places[tree]

    def drawing(self, tree: Tree) -> Tree:
        """The formula with a name in place of each draw. The draws must be made first, in their order."""
        if not isinstance(tree, tuple):
            return tree
        operands = [self.drawing(operand) for operand in tree[1:]]
        if not is_draw(tree):
            return (tree[0], *operands)
        count = len(DRAWS[tree[0]])
        # A distribution with one argument is given it twice.
        arguments = [operands[0], operands[count - 1]]
        limits = operands[count:] or [-math.inf, math.inf]
        name = f"draw {len(self.draws)}"
        self.places[name] = self._new_place(0.0)
        formulas = [self.add(part) for part in (*arguments, *limits)]
        self.draws.append((list(DRAWS).index(tree[0]), *formulas, self.places[name]))
        return name

    def add(self, tree: Tree | None) -> int:
        """The formula's number, or -1 for none."""
        if tree is None:
            return -1
        start = len(self._instructions)
        result = self._place(tree)
        self._formulas.append((start, len(self._instructions), result))
        return len(self._formulas) - 1

    def program(self) -> Program:
        return Program(
            np.array(self._instructions, np.int64).reshape(-1, 5),
            np.array(self._formulas, np.int64).reshape(-1, 3),
            np.array(self._memory),
            np.array(self._memory),
        )


@routine
def apply(operation: int, a: float, b: float, c: float) -> float:
    if operation == ADD:
        return a + b
    if operation == SUBTRACT:
        return a - b
    if operation == MULTIPLY:
        return a * b
    if operation == DIVIDE:
        return a / b
    if operation == NEGATE:
        return -a
    if operation == POWER:
        return math.pow(a, b)
    if operation == MIN:
        return a if a < b or a != a else b
    if operation == MAX:
        return a if a > b or a != a else b
    if operation == ABS:
        return abs(a)
    if operation == FLOOR:
        return np.floor(a)
    if operation == CEIL:
        return np.ceil(a)
    if operation == EXP:
        return math.exp(a)
    if operation == LOG:
        return math.log(a)
    if operation == LOG10:
        return math.log10(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == TAN:
        return math.tan(a)
    if operation == SINH:
        return math.sinh(a)
    if operation == COSH:
        return math.cosh(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == IF:
        return b if a != 0 else c
    if operation <= ATANH:
        return _inverse_trigonometric(operation, a)
    return 1.0 if _holds(operation, a, b) else 0.0


@routine
def _inverse_trigonometric(operation: int, a: float) -> float:
    if operation == ASIN:
        return math.asin(a)
    if operation == ACOS:
        return math.acos(a)
    if operation == ATAN:
        return math.atan(a)
    if operation == ASINH:
        return math.asinh(a)
    return math.acosh(a) if operation == ACOSH else math.atanh(a)


@routine
def _holds(operation: int, a: float, b: float) -> bool:
    if operation == LT:
        return a < b
    if operation == LE:
        return a <= b
    if operation == GT:
        return a > b
    if operation == GE:
        return a >= b
    if operation == EQ:
        return a == b
    if operation == NE:
        return a != b
    if operation == AND:
        return a != 0 and b != 0
    if operation == OR:
        return a != 0 or b != 0
    return a == 0


@routine
def _run(code: Counts, memory: Floats, start: int, stop: int) -> None:
    for k in range(start, stop):
        operation = code[k, 0]
        a = memory[code[k, 1]]
        b = memory[code[k, 2]]
        if operation == ADD:
            memory[code[k, 4]] = a + b
        elif operation == MULTIPLY:
            memory[code[k, 4]] = a * b
        else:
            memory[code[k, 4]] = apply(operation, a, b, memory[code[k, 3]])


@helper
def value(program: Program, formula: int, t: float) -> float:
    """Most formulas are a bare name or number, which needs no call."""
    program.low[0] = t
    start = program.formulas[formula, 0]
    stop = program.formulas[formula, 1]
    if start < stop:
        _run(program.instructions, program.low, start, stop)
    return program.low[program.formulas[formula, 2]]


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
def _range_of_one(operation: int, a: Range) -> Range:
    first = apply(operation, a[0], 0.0, 0.0)
    last = apply(operation, a[1], 0.0, 0.0)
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
def _range_of_two(operation: int, a: Range, b: Range) -> Range:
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
def _range_of_condition(operation: int, a: Range, b: Range) -> Range:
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
    one = apply(operation, a[0], b[1], 0.0)
    other = apply(operation, a[1], b[0], 0.0)
    return min(one, other), max(one, other)


@routine
def _range(operation: int, a: Range, b: Range, c: Range) -> Range:
    if a[0] == a[1] and b[0] == b[1] and c[0] == c[1]:
        exact = apply(operation, a[0], b[0], c[0])
        return exact, exact
    if operation == IF:
        if a[0] == 1:
            return b
        return c if a[1] == 0 else _spanning(b[0], b[1], c[0], c[1])
    if operation in (LT, LE, GT, GE, EQ, NE, AND, OR, NOT):
        return _range_of_condition(operation, a, b)
    if operation in (ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX):
        return _range_of_two(operation, a, b)
    return _range_of_one(operation, a)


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
    """A range that holds the formula's value at every time from ``start`` to ``stop``."""
    low = program.low
    high = program.high
    code = program.instructions
    low[0] = start
    high[0] = stop
    for k in range(program.formulas[formula, 0], program.formulas[formula, 1]):
        a = code[k, 1]
        b = code[k, 2]
        c = code[k, 3]
        result = code[k, 4]
        operation = code[k, 0]
        first = (low[a], high[a])
        second = (low[b], high[b])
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
