"""Formulas as lists of instructions on one row of numbers, and their values.

Events are rare beside reactions, so their formulas are interpreted, by code that is compiled only once.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._network import DRAWS, TIME, Tree, is_draw
from ...kernels.interface import Counts, Floats
from ...kernels.random import helper, routine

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
            self._instructions.append([_OPERATIONS.index(tree[0]), *(operands * 3)[:3], result])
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
        own = len(DRAWS[tree[0]])
        arguments = [*(operands[:own] * 2)[:2], *(operands[own:] or (-math.inf, math.inf))]
        self.places[name := f"draw {len(self.draws)}"] = self._new_place(0.0)
        self.draws.append((list(DRAWS).index(tree[0]), *map(self.add, arguments), self.places[name]))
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
        operation, a, b = code[k, 0], memory[code[k, 1]], memory[code[k, 2]]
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
    start, stop = program.formulas[formula, 0], program.formulas[formula, 1]
    if start < stop:
        _run(program.instructions, program.low, start, stop)
    return program.low[program.formulas[formula, 2]]
