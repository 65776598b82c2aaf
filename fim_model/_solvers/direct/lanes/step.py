"""One reaction in every lane, generated for the structure of one network."""

import math
import operator
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ...._network import COMPARISONS, FUNCTIONS, Tree
from ...kernels.random import next_bits
from ..kinetics import TABLE_SIZE, KernelReactions
from .draws import fraction
from .firing import fired
from .layout import CHOICE, CLOCK, COUNTS, DUE, WAIT, WATCHED_CHANGED
from .vectors import REAL, WORD, Group, Vector, each_group, intrinsic, packed

_POINTER = types.CPointer(types.float64)
# The table, the constants, the live lanes and the last output time; or with a timeline, in place of that
# time, the row of the streams. It returns the marked lanes.
SIGNATURE = types.uint64(_POINTER, _POINTER, types.int64, types.float64)

_ALL_BUT_SIGN = 2**63 - 1

_OPERATORS: dict[str, Callable[..., Vector]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}


def _true(vector: Vector) -> Vector:
    return ~vector.compare("==", 0)


def _comparison(sign: str) -> Callable[[Vector, Vector], Vector]:
    return lambda a, b: ~a.compare("==", b) if sign == "!=" else a.compare(sign, b)


_CONDITIONS: dict[str, Callable[..., Vector]] = {
    **{name: _comparison(sign) for name, sign in COMPARISONS.items()},
    "and": lambda a, b: _true(a) & _true(b),
    "or": lambda a, b: _true(a) | _true(b),
    "not": lambda a: ~_true(a),
}


def _value(tree: Tree, context: Any, look_up: Callable[[Tree], Vector | None]) -> Vector:
    """``look_up`` gives every name, and any other part that need not be worked out."""
    if (known := look_up(tree)) is not None:
        return known
    assert isinstance(tree, tuple)
    operands = [_value(operand, context, look_up) for operand in tree[1:]]
    if tree[0] in _OPERATORS:
        return _OPERATORS[tree[0]](*operands)
    if tree[0] == "if":
        return operands[1].where(_true(operands[0]), operands[2])
    if tree[0] in _CONDITIONS:
        return operands[0].like(1).where(_CONDITIONS[tree[0]](*operands), 0)
    # A function is called lane by lane, since a vector version would round differently.
    builder = operands[0].builder
    function = context.get_function(FUNCTIONS[tree[0]], types.float64(*[types.float64] * len(operands)))
    by_lane = zip(*(operand.elements() for operand in operands), strict=True)
    return packed(builder, [function(builder, arguments) for arguments in by_lane])


def _tabulated(table: ir.Value, count: Vector, work_out: Callable[[], Vector]) -> Vector:
    """A term from its table, which starts as NaN and is filled with the very values that it stands for.

    Counts beyond the table all have its last place, which stays NaN. Threads may fill a place at once, since
    they write the same number.
    """
    builder, last = count.builder, TABLE_SIZE - 1
    is_inside = count.compare(">=", 0) & count.compare("<", last)
    places = ((count.where(is_inside, last) + 2.0**52).view(WORD) & last).elements()
    cells = [builder.gep(table, [place]) for place in places]
    found = packed(builder, [builder.load(cell) for cell in cells])
    result = cgutils.alloca_once_value(builder, found.value)
    missing = builder.bitcast((~found.compare("==", found)).value, ir.IntType(count.width))
    with builder.if_then(builder.icmp_unsigned("!=", missing, missing.type(0)), likely=False):
        term = work_out()
        builder.store(term.value, result)
        for cell, element in zip(cells, term.where(is_inside, math.nan).elements(), strict=True):
            builder.store(element, cell)
    return Vector(builder, builder.load(result))


def _is_product(tree: Tree, kinetics: KernelReactions) -> bool:
    """Whether this is a constant times counts that cannot be negative."""
    if not isinstance(tree, tuple):
        return str(tree).startswith("c")
    if tree[0] != "*" or not isinstance(tree[2], str):
        return False
    return (
        tree[2].startswith("x") and not kinetics.signed[int(tree[2][1:])] and _is_product(tree[1], kinetics)
    )


@lru_cache(maxsize=256)
def coefficients(kinetics: KernelReactions) -> list[int]:
    """The constants that must not be negative, since the step does not check the sign of their products."""
    found = []
    for law in kinetics.laws:
        if _is_product(law, kinetics):
            while isinstance(law, tuple):
                law = law[1]
            found.append(int(str(law)[1:]))
    return found


def _any_negative(kinetics: KernelReactions, counts: list[Vector], zero: Vector) -> Vector:
    falling = {s for change in kinetics.changes for s, amount in change if amount < 0}
    unsigned = [counts[s].view(WORD) for s in sorted(falling) if not kinetics.signed[s]]
    signs = reduce(operator.or_, unsigned, zero.view(WORD))
    return Vector(zero.builder, zero.builder.icmp_signed("<", signs.value, signs.like(0).value))


def _thin_in_lanes(
    kinetics: KernelReactions, group: Group, row: ir.Value, proposed: Vector, ordinary: Vector
) -> Vector:
    """The lanes that need no more thinning. ``proposed`` says which thinned reaction fired, if any.

    A proposal whose uniform number is below even the lower bound is accepted here. Any other lane keeps its
    stream, which is in that ``row``, so that the driver draws the same number.
    """
    builder, first_constant = group.builder, COUNTS + 2 * len(kinetics.signed)
    is_any = builder.bitcast(proposed.compare(">", 0).value, ir.IntType(group.width))
    with builder.if_then(builder.icmp_unsigned("!=", is_any, is_any.type(0))):
        rows = [builder.add(row, WORD(word)) for word in range(4)]
        before = [group.load(own, WORD) for own in rows]
        after, bits = next_bits(before)
        below = []
        for k, constant in enumerate(kinetics.thinned, 1):
            high, low = (group.load(first_constant + constant + side) for side in (0, 1))
            below.append(proposed.compare("==", k) & (fraction(bits) * high).compare("<", low))
        accepted = reduce(operator.or_, below) & ordinary
        for own, old, new in zip(rows, before, after, strict=True):
            group.store(own, new.where(accepted, old))
        group.store(first_constant - 2, proposed.like(0).where(accepted, proposed))
    return group.load(first_constant - 2).compare("==", 0)


def _step(kinetics: KernelReactions, context: Any, group: Group, data: ir.Value, end: ir.Value) -> None:
    """Gillespie's step for one group of lanes, with no branch.

    It sums the propensities, advances the clock by ``WAIT`` over their total, and fires the reaction that
    ``CHOICE`` picks. The counts before are kept, since outputs that the clock has passed report those.
    """
    builder, has_timeline = group.builder, kinetics.has_timeline
    counts = [group.load(COUNTS + 2 * s) for s in range(len(kinetics.signed))]

    def value(tree: Tree, state: list[Vector]) -> Vector:
        def named(name: Tree) -> Vector | None:
            if not isinstance(name, str):
                return None
            index = int(name[1:])
            if name.startswith("x"):
                return state[index]
            if has_timeline or name in kinetics.swept:
                return group.load(COUNTS + 2 * len(counts) + index)
            return packed(
                builder,
                [builder.load(builder.gep(data, [WORD(kinetics.first_constant + index)]))] * group.width,
            )

        def look_up(part: Tree) -> Vector | None:
            if part not in kinetics.tables:
                return named(part)
            table = builder.gep(data, [WORD(TABLE_SIZE * list(kinetics.tables).index(part))])
            return _tabulated(
                table, state[int(kinetics.tables[part][1:])], lambda: _value(part, context, named)
            )

        return _value(tree, context, look_up)

    sums: list[Vector] = []
    checks = []
    for law in kinetics.laws:
        propensity = value(law, counts)
        sums.append(sums[-1] + propensity if sums else propensity)
        if has_timeline or not _is_product(law, kinetics):
            checks.append(propensity.compare(">=", 0))
    total = sums[-1]
    checks.append(total.compare("<", math.inf))
    magnitude = (total.view(WORD) & _ALL_BUT_SIGN).view(REAL)
    clock = group.load(CLOCK) + group.load(WAIT) / magnitude

    after = fired(kinetics, counts, sums, group.load(CHOICE) * total)
    for s, count in enumerate(counts):
        group.store(COUNTS + 2 * s, after[s])
        group.store(COUNTS + 2 * s + 1, count)

    negative = _any_negative(kinetics, after, total.like(0))
    if not has_timeline:
        # A reaction after the last output time does not happen.
        checks.append(~negative | clock.compare(">=", end))
    clock = clock.where(reduce(operator.and_, checks), math.nan)
    group.store(CLOCK, clock)

    ordinary = clock.compare("<", group.load(DUE))
    if kinetics.logged:
        on = kinetics.logged[0]
        ordinary &= after[on].compare("==", counts[on])
    if has_timeline:
        same = [value(tree, after).compare("==", value(tree, counts)) for tree in kinetics.watched]
        unchanged = reduce(operator.and_, same, ~negative)
        group.store(WATCHED_CHANGED, total.like(0).where(unchanged, 1))
        ordinary &= unchanged
        if kinetics.thinned:
            ordinary &= _thin_in_lanes(kinetics, group, builder.fptosi(end, WORD), after[-1], ordinary)
    group.mark(~ordinary)


def vector_step(kinetics: KernelReactions) -> Any:
    """A function of ``SIGNATURE`` for compiled code. It marks the lanes that reach an output time or flip,
    and those with a fault, whose clocks it sets to NaN."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        table, data, live, end = arguments
        with each_group(context, builder, table, live) as group:
            _step(kinetics, context, group, data, end)
        return builder.load(group.marks)

    return intrinsic(lambda typing, table, data, live, end: (SIGNATURE, generate))
