"""The vector code of a round: two random numbers for every lane, and then one reaction in every lane.

The reaction's code is generated for the structure of one network. To apply a different reaction in each lane
without branches, a reaction's changes to many species are packed into the fields of one word. Choosing the
reaction is then one selection for each reaction, and applying it is four operations for each species.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cpu import CPUContext

from ...._network import COMPARISONS, FUNCTIONS, Tree
from ...kernels.random import WIDTHS, next_bits
from ..kinetics import TABLE_SIZE, KernelReactions
from .table import CHOICE, CLOCK, DUE, WAIT, WATCHED_CHANGED, count_row, previous_row
from .vectors import REAL, WORD, Definition, Group, Vector, each_group, intrinsic, packed

_POINTER = types.CPointer(types.float64)
# The table, the constants, the live lanes and the last output time; or with a timeline, in place of that
# time, the row of the streams. It returns the marked lanes.
SIGNATURE = types.uint64(_POINTER, _POINTER, types.int64, types.float64)

_ALL_BUT_SIGN = 2**63 - 1
_ONE = int(np.float64(1).view(np.uint64))
_FRACTION_BITS = 52


def _fraction(bits: Vector) -> Vector:
    """The top 53 bits over 2**53, exactly. Processors without AVX-512 cannot convert vectors of words.

    The top 52 bits become the fraction of a double in [1, 2). Subtracting 1, or the double just below it,
    supplies the last.
    """
    above_one = (bits >> 12) | _ONE
    one_or_less = bits.like(_ONE) - ((bits >> 11) & 1)
    return above_one.view(REAL) - one_or_less.view(REAL)


def _neighbours(table: ir.Value, index: Vector) -> tuple[Vector, Vector]:
    """``table[index]`` and ``table[index + 1]``. One load of each pair is cheaper than two gathers."""
    builder = index.builder
    pair = ir.VectorType(REAL, 2).as_pointer()
    cells = [builder.bitcast(builder.gep(table, [place]), pair) for place in index.elements()]
    parts = [Vector(builder, builder.load(cell, align=8)) for cell in cells]
    while len(parts) > 2:
        parts = [a.shuffled(b, range(2 * a.width)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    low, high = parts
    return low.shuffled(high, range(0, 2 * low.width, 2)), low.shuffled(high, range(1, 2 * low.width, 2))


@intrinsic
def draw(
    typing: object, table: types.Type, live: types.Type, source: types.Type, target: types.Type
) -> Definition:
    """Advance the streams from the rows at ``source`` to those at ``target``.

    Returns a bit for each lane whose point fell outside the ziggurat's core, and so must be drawn again.
    """

    def generate(
        context: CPUContext, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]
    ) -> ir.Value:
        table, live, source, target = arguments
        kind = types.float64[::1]
        widths = context.make_array(kind)(
            context, builder, context.make_constant_array(builder, kind, WIDTHS)
        )
        with each_group(context, builder, table, live) as group:
            stream = [group.load(builder.add(source, WORD(word)), WORD) for word in range(4)]
            stream, bits = next_bits(stream)
            width, core = _neighbours(widths.data, bits & 255)
            wait = _fraction(bits | 2**11) * width
            group.mark(~wait.compare("<", core))
            group.store(WAIT, wait)
            stream, bits = next_bits(stream)
            group.store(CHOICE, _fraction(bits))
            for word in range(4):
                group.store(builder.add(target, WORD(word)), stream[word])
        return builder.load(group.marks)

    return types.uint64(types.CPointer(types.float64), types.int64, types.int64, types.int64), generate


@dataclass(frozen=True)
class _Field:
    """Each reaction's change to one species, less the ``lowest`` of them, from bit ``shift`` up."""

    species: int
    amounts: list[int]
    shift: int

    @property
    def lowest(self) -> int:
        return min(self.amounts)

    @property
    def bits(self) -> int:
        return (max(self.amounts) - self.lowest).bit_length()

    def read(self, word: Vector) -> Vector:
        """Put the field in the fraction of a double whose exponent gives bit ``shift`` the weight one."""
        base = 2.0 ** (_FRACTION_BITS - self.shift)
        alone = word & ((2**self.bits - 1) << self.shift)
        return (alone | int(np.float64(base).view(np.uint64))).view(REAL) - (base - self.lowest)


def _words(kinetics: KernelReactions) -> list[list[_Field]]:
    """The fields of every species that changes, in as many words as they need."""
    words: list[list[_Field]] = [[]]
    changes = [dict(change) for change in kinetics.changes]
    for s in sorted(set().union(*changes)):
        amounts = [change.get(s, 0) for change in changes]
        field = _Field(s, amounts, shift=sum(earlier.bits for earlier in words[-1]))
        if field.shift + field.bits > _FRACTION_BITS:
            field = _Field(s, amounts, shift=0)
            words.append([])
        words[-1].append(field)
    return words


def _fired(
    kinetics: KernelReactions, counts: list[Vector], sums: list[Vector], choice: Vector
) -> list[Vector]:
    """The counts after the first reaction whose sum of propensities is above ``choice``, or else the last."""
    after = list(counts)
    for fields in _words(kinetics):
        codes = [
            sum((field.amounts[r] - field.lowest) << field.shift for field in fields)
            for r in range(len(sums))
        ]
        word = choice.view(WORD).like(codes[-1])
        for r in reversed(range(len(sums) - 1)):
            if codes[r] != codes[r + 1]:
                word = word.like(codes[r]).where(choice.compare("<", sums[r]), word)
        for field in fields:
            after[field.species] += field.read(word)
    return after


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


def _tabulated(table: ir.Value, count: Vector, work_out: Callable[[], Vector]) -> Vector:
    """A term from its table, which starts as NaN and is filled with the very values that it stands for.

    Counts beyond the table all have its last place, which stays NaN. Threads may fill a place at once, since
    they write the same number.
    """
    builder = count.builder
    last = TABLE_SIZE - 1
    is_inside = count.compare(">=", 0) & count.compare("<", last)
    # Adding 2**52 leaves a whole number in the lowest bits of a double.
    places = ((count.where(is_inside, last) + 2.0**52).view(WORD) & last).elements()
    cells = [builder.gep(table, [place]) for place in places]
    stored = packed(builder, [builder.load(cell) for cell in cells])
    result = cgutils.alloca_once_value(builder, stored.value)
    is_missing = ~stored.compare("==", stored)
    with builder.if_then(is_missing.any(), likely=False):
        term = work_out()
        builder.store(term.value, result)
        for cell, element in zip(cells, term.where(is_inside, math.nan).elements(), strict=True):
            builder.store(element, cell)
    return Vector(builder, builder.load(result))


@dataclass(frozen=True, eq=False)
class _VectorFormulas:
    """Generates the code for formulas in one group of lanes. ``data`` points to the kernel's data."""

    kinetics: KernelReactions
    context: CPUContext
    group: Group
    data: ir.Value

    def value(self, tree: Tree, counts: list[Vector]) -> Vector:
        if not isinstance(tree, tuple):
            return self._named(str(tree), counts)
        tables = self.kinetics.tables
        if tree not in tables:
            return self._operation(tree, counts)
        table = self._address(TABLE_SIZE * list(tables).index(tree))
        return _tabulated(table, self._named(tables[tree], counts), lambda: self._operation(tree, counts))

    def _address(self, place: int) -> ir.Value:
        return self.group.builder.gep(self.data, [WORD(place)])

    def _named(self, name: str, counts: list[Vector]) -> Vector:
        index = int(name[1:])
        if name.startswith("x"):
            return counts[index]
        if self.kinetics.has_timeline or name in self.kinetics.swept:
            return self.group.load(count_row(len(counts)) + index)
        shared = self.group.builder.load(self._address(self.kinetics.first_constant + index))
        return packed(self.group.builder, [shared] * self.group.width)

    def _operation(self, tree: tuple, counts: list[Vector]) -> Vector:
        operation = tree[0]
        operands = [self.value(operand, counts) for operand in tree[1:]]
        if operation in _OPERATORS:
            return _OPERATORS[operation](*operands)
        if operation == "if":
            return operands[1].where(_true(operands[0]), operands[2])
        if operation in _CONDITIONS:
            return operands[0].like(1).where(_CONDITIONS[operation](*operands), 0)
        # A function is called lane by lane, since a vector version would round differently.
        builder = self.group.builder
        signature = types.float64(*[types.float64] * len(operands))
        function = self.context.get_function(FUNCTIONS[operation], signature)
        by_lane = zip(*(operand.elements() for operand in operands), strict=True)
        return packed(builder, [function(builder, arguments) for arguments in by_lane])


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
    indices = []
    for law in kinetics.laws:
        if _is_product(law, kinetics):
            while isinstance(law, tuple):
                law = law[1]
            indices.append(int(str(law)[1:]))
    return indices


def _any_negative(kinetics: KernelReactions, counts: list[Vector], zero: Vector) -> Vector:
    falling = {s for change in kinetics.changes for s, amount in change if amount < 0}
    unsigned = [counts[s].view(WORD) for s in sorted(falling) if not kinetics.signed[s]]
    signs = reduce(operator.or_, unsigned, zero.view(WORD))
    return Vector(zero.builder, zero.builder.icmp_signed("<", signs.value, signs.like(0).value))


def _thin_in_lanes(
    kinetics: KernelReactions, group: Group, stream_row: ir.Value, proposed: Vector, ordinary: Vector
) -> Vector:
    """The lanes that need no more thinning. ``proposed`` says which thinned reaction fired, if any.

    A proposal whose uniform number is below even the lower bound is accepted here. Any other lane keeps its
    stream, so that the driver draws the same number.
    """
    builder = group.builder
    proposed_row = count_row(len(kinetics.signed) - 1)
    constants_row = count_row(len(kinetics.signed))
    with builder.if_then(proposed.compare(">", 0).any()):
        rows = [builder.add(stream_row, WORD(word)) for word in range(4)]
        before = [group.load(row, WORD) for row in rows]
        after, bits = next_bits(before)
        below = []
        for number, constant in enumerate(kinetics.thinned, 1):
            high = group.load(constants_row + constant)
            low = group.load(constants_row + constant + 1)
            below.append(proposed.compare("==", number) & (_fraction(bits) * high).compare("<", low))
        accepted = reduce(operator.or_, below) & ordinary
        for row, old, new in zip(rows, before, after, strict=True):
            group.store(row, new.where(accepted, old))
        group.store(proposed_row, proposed.like(0).where(accepted, proposed))
    return group.load(proposed_row).compare("==", 0)


def _step(
    kinetics: KernelReactions, context: CPUContext, group: Group, data: ir.Value, end: ir.Value
) -> None:
    """Gillespie's step for one group of lanes, with no branch.

    It sums the propensities, advances the clock by ``WAIT`` over their total, and fires the reaction that
    ``CHOICE`` picks. The counts before are kept, since outputs that the clock has passed report those.
    """
    formulas = _VectorFormulas(kinetics, context, group, data)
    counts = [group.load(count_row(s)) for s in range(len(kinetics.signed))]

    sums: list[Vector] = []
    checks = []
    for law in kinetics.laws:
        propensity = formulas.value(law, counts)
        sums.append(sums[-1] + propensity if sums else propensity)
        if kinetics.has_timeline or not _is_product(law, kinetics):
            checks.append(propensity.compare(">=", 0))
    total = sums[-1]
    checks.append(total.compare("<", math.inf))
    magnitude = (total.view(WORD) & _ALL_BUT_SIGN).view(REAL)
    clock = group.load(CLOCK) + group.load(WAIT) / magnitude

    after = _fired(kinetics, counts, sums, group.load(CHOICE) * total)
    for s, count in enumerate(counts):
        group.store(count_row(s), after[s])
        group.store(previous_row(s), count)

    negative = _any_negative(kinetics, after, total.like(0))
    if not kinetics.has_timeline:
        # A reaction after the last output time does not happen.
        checks.append(~negative | clock.compare(">=", end))
    clock = clock.where(reduce(operator.and_, checks), math.nan)
    group.store(CLOCK, clock)

    ordinary = clock.compare("<", group.load(DUE))
    if kinetics.logged:
        on = kinetics.logged[0]
        ordinary &= after[on].compare("==", counts[on])
    if kinetics.has_timeline:
        same = [
            formulas.value(tree, after).compare("==", formulas.value(tree, counts))
            for tree in kinetics.watched
        ]
        unchanged = reduce(operator.and_, same, ~negative)
        group.store(WATCHED_CHANGED, total.like(0).where(unchanged, 1))
        ordinary &= unchanged
        if kinetics.thinned:
            stream_row = group.builder.fptosi(end, WORD)  # see SIGNATURE
            ordinary &= _thin_in_lanes(kinetics, group, stream_row, after[-1], ordinary)
    group.mark(~ordinary)


def vector_step(kinetics: KernelReactions) -> Any:
    """A function of ``SIGNATURE`` for compiled code. It marks the lanes that reach an output time or flip,
    and those with a fault, whose clocks it sets to NaN."""

    def generate(
        context: CPUContext, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]
    ) -> ir.Value:
        table, data, live, end = arguments
        with each_group(context, builder, table, live) as group:
            _step(kinetics, context, group, data, end)
        return builder.load(group.marks)

    return intrinsic(lambda typing, table, data, live, end: (SIGNATURE, generate))


@intrinsic
def call_step(
    typing: object,
    address: types.Type,
    table: types.Type,
    data: types.Type,
    live: types.Type,
    end: types.Type,
) -> Definition:
    """Call a network's step by its address, so that one compiled driver serves every network."""

    def generate(
        context: CPUContext, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]
    ) -> ir.Value:
        kind = ir.FunctionType(WORD, [REAL.as_pointer(), REAL.as_pointer(), WORD, REAL])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.uint64(types.int64, *SIGNATURE.args), generate
