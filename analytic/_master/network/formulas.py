"""A user's function of the counts, or a condition as text, evaluated in many states at once.

A function that was written for one state may run on arrays without an error, and yet mix the states, as
``np.all`` and ``max`` do. So it is never given plain arrays. It is given ``StateValues``, which allow only
what treats each state by itself. If it does anything else, it is called once for each state.
"""

import ast
import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from functools import cached_property, reduce
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._errors import AnalyticError
from ..._rates import Floats

# NumPy's functions that treat each state by itself, besides its ufuncs, and how many of their first arguments
# may differ from state to state.
_BY_STATE = {np.where: 3, np.clip: 3, np.round: 1, np.around: 1, np.interp: 1, np.nan_to_num: 1}
# Only these take truths as truths. In Python's arithmetic, ``True + True`` is 2, and in NumPy's it is True.
_LOGICAL = (np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert)


class _MixesStates(BaseException):
    """A function needs single numbers. This is no ``Exception``, so that the function cannot swallow it."""


class _NoClock(LookupError):
    """A formula asked for the time, and was not given it."""


def _unwrapped(operand: object) -> Any:
    if isinstance(operand, StateValues):
        return operand.array
    if np.ndim(operand):  # type: ignore[arg-type]
        raise _MixesStates
    return operand


class StateValues(NDArrayOperatorsMixin):
    """One quantity in many states. Nothing that is done with it can take a value from another state."""

    __slots__ = ("array",)

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: object, **options: object) -> Any:
        if method != "__call__" or options or ufunc.signature or ufunc.nout > 1:
            raise _MixesStates
        arrays = [_unwrapped(operand) for operand in operands]
        if ufunc not in _LOGICAL:
            arrays = [np.asarray(array, dtype=float) for array in arrays]
        return StateValues(ufunc(*arrays))

    def __array_function__(self, function: Any, types: object, arguments: Any, options: Any) -> Any:
        varying = _BY_STATE.get(function)
        if varying is None or (function is np.where and len(arguments) < varying):
            raise _MixesStates
        arrays = [_unwrapped(argument) for argument in arguments[:varying]]
        # Any ``StateValues`` among the other arguments come back here, as the first, and are refused then.
        if not any(isinstance(argument, StateValues) for argument in arguments[:varying]):
            raise _MixesStates
        return StateValues(function(*arrays, *arguments[varying:], **options))

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise _MixesStates

    __array__ = __bool__ = __float__ = __int__ = __index__ = __round__ = __hash__ = _refuse
    __len__ = __iter__ = __getitem__ = __str__ = __repr__ = _refuse


class Expression(NamedTuple):
    """A function of ours, which treats each state of an array by itself; and the names that it reads."""

    function: Callable[[Mapping[str, Any]], Any]
    reads: frozenset[str]

    def __call__(self, amounts: Mapping[str, Any]) -> Any:
        return self.function(amounts)


class Amounts(dict[str, Any]):
    """What a formula is given, by name: counts, parameters, perhaps the time, and what is derived from them.

    Those that are ``whole`` are counts, which a function for one state is given as integers.
    """

    def __init__(self, values: Mapping[str, Any], whole: tuple[str, ...], derived: Mapping[str, "Formula"]):
        super().__init__(values)
        self.whole = whole
        self.derived = derived

    def __missing__(self, name: str) -> Any:
        if name == "time":
            raise _NoClock("it may use the time only if it is a propensity, and does so in every state")
        if name not in self.derived:
            raise LookupError(f"{name!r} is not one of {', '.join([*self, *self.derived])}")
        return self.derived[name].function(self)

    def at(self, time: Floats | float) -> "Amounts":
        return Amounts({**self, "time": time}, self.whole, self.derived)

    @cached_property
    def guarded(self) -> "Amounts":
        """With ``StateValues`` in place of arrays."""
        values = {name: StateValues(x) if isinstance(x, np.ndarray) else x for name, x in self.items()}
        return Amounts(values, self.whole, self.derived)

    def state_by_state(self) -> Iterator["Amounts"]:
        columns = {
            name: (np.rint(values).astype(np.int64) if name in self.whole else values).tolist()
            for name, values in self.items()
            if isinstance(values, np.ndarray)
        }
        state = Amounts(self, self.whole, self.derived)
        for values in zip(*columns.values(), strict=True):
            state.update(zip(columns, values, strict=True))
            yield state


class Formula:
    """A number, or a function of the counts. Its ``owner`` names it in messages."""

    def __init__(self, owner: str, given: object) -> None:
        is_number = isinstance(given, Real) and not isinstance(given, bool)
        if not (is_number or callable(given)):
            raise AnalyticError(f"{owner} must be a number or a function of the counts, not {given!r}")
        self.owner = owner
        self.function: Expression | Callable[[Amounts], Any] = Expression(lambda _: given, reads=frozenset())
        if callable(given):
            self.function = given
        self._takes_states = True
        self._takes_times = True

    def _all_at_once(self, amounts: Amounts) -> Any:
        """None if the function needs single numbers."""
        if isinstance(self.function, Expression):
            try:
                return self.function(amounts)
            except _NoClock as error:
                raise AnalyticError(f"{self.owner}: {error}") from None
        try:
            return _unwrapped(self.function(amounts.guarded))
        except (_MixesStates, Exception):  # if it fails for single numbers too, that is reported then
            return None

    def in_all_states(self, amounts: Amounts) -> Any:
        """By state, or one number for all of them. None if it must be asked ``in_one_state`` at a time."""
        if not self._takes_states:
            return None
        values = self._all_at_once(amounts)
        self._takes_states = values is not None
        return values

    def in_one_state(self, state: Amounts) -> float:
        """NaN where it is undefined, which matters only if that state is reached."""
        try:
            return float(self.function(state))
        except (ArithmeticError, ValueError, IndexError):
            return np.nan
        except (LookupError, TypeError) as error:
            raise AnalyticError(f"{self.owner}: {error}") from None

    def values_at(self, amounts: Amounts, times: Floats, out: Floats) -> None:
        """Into an array by time and state."""
        if self._takes_times:
            values = self._all_at_once(amounts.at(times[:, None]))
            if values is not None:
                out[:] = values
                return
            self._takes_times = False
        for row, time in zip(out, times.tolist(), strict=True):
            row[:] = evaluated([self], amounts.at(time), row.size)[0]

    def is_sure_to_equal(self, other: "Formula", changed: Set[str]) -> bool:
        """Whether another gives the same values, when the parameters with those names have ``changed``."""
        if not isinstance(self.function, Expression):
            return False
        return self.function.reads.isdisjoint(changed) and self.function == other.function

    def uses_the_time(self, states: list[Amounts]) -> bool:
        """In one of those single states, which have no time."""
        if isinstance(self.function, Expression):
            return "time" in self.function.reads
        for state in states:
            try:
                self.function(state)
            except _NoClock:
                return True
            except Exception:  # anything else that is wrong with it is reported when it is used
                continue
        return False


@np.errstate(all="ignore")
def evaluated(formulas: Sequence[Formula], amounts: Amounts, size: int) -> Floats:
    """By formula and state, for the amounts in ``size`` states."""
    values = np.empty((len(formulas), size))
    left = []
    for row, formula in enumerate(formulas):
        in_all_states = formula.in_all_states(amounts)
        if in_all_states is None:
            left.append(row)
        else:
            values[row] = in_all_states
    if left:
        # Making a state takes as long as there are species, so each is made once for all the formulas.
        singly = (formulas[row].in_one_state(state) for state in amounts.state_by_state() for row in left)
        values[left] = np.fromiter(singly, float).reshape(size, len(left)).T
    return values


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
_LONGEST_TEXT = 2000

# A function of the counts by name, which is true in some states.
Condition = Callable[[Any], Any]
ConditionReader = Callable[[str], Expression]


def _value(node: ast.expr, x: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return x[name]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return 1.0 * _OPERATORS[type(op)](_value(operand, x))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left, x), _value(right, x))
        case ast.BoolOp(op=op, values=operands):
            return 1.0 * reduce(_OPERATORS[type(op)], (_value(operand, x) for operand in operands))
        case ast.Compare(left=left, ops=ops, comparators=rest) if set(map(type, ops)) <= set(_OPERATORS):
            pairs = zip(ops, itertools.pairwise(_value(side, x) for side in (left, *rest)), strict=True)
            return 1.0 * reduce(np.logical_and, (_OPERATORS[type(op)](*pair) for op, pair in pairs))
    raise TypeError(f"{ast.unparse(node)[:60]!r} is not arithmetic, a comparison, and, or or not")


def as_condition(given: object, read: ConditionReader | None = None) -> Condition | Expression:
    """Text is never run as code. A model brings its own way to ``read`` text, which knows its functions."""
    if callable(given):
        return given
    if read and isinstance(given, str):
        return read(given)
    if not isinstance(given, str) or len(given) > _LONGEST_TEXT:
        raise AnalyticError(
            f"a condition is text such as 'A > 9', or a function of the counts, not {given!r:.80}"
        )
    try:
        tree = ast.parse(given.strip().replace("^", "**"), mode="eval").body
    except (SyntaxError, RecursionError):
        raise AnalyticError(
            f"the condition {given!r} cannot be read: write it as in 'A > 9 and B == 0'"
        ) from None
    return lambda x: _value(tree, x)
