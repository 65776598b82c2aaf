"""Python's operators on LLVM vectors, so that vector code reads as arithmetic.

Asking for vectors outright makes every network vectorise, which a compiler's heuristics do not, and compiles
many times faster than the same arithmetic as Python source. LLVM splits them to fit the processor.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numba.extending
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cpu import CPUContext

# One bit of a word marks each lane.
LANES = 64
# Rows are padded, or every eighth would compete for the same places in the cache.
STRIDE = LANES + 8

REAL = ir.DoubleType()
WORD = ir.IntType(64)
INDEX = ir.IntType(32)


# An intrinsic's signature, and the function that generates its code.
Definition = tuple[object, Callable[..., ir.Value | None]]


def intrinsic(definition: Callable[..., Definition]) -> Any:
    """A function for compiled code, whose definition takes the types of its arguments and gives its IR."""
    return numba.extending.intrinsic(definition)


def _operator(for_reals: str, for_words: str = "") -> Callable[["Vector", "Vector | float"], "Vector"]:
    def apply(left: "Vector", right: "Vector | float") -> "Vector":
        instruction = getattr(left.builder, for_reals if left.is_real else for_words)
        return Vector(left.builder, instruction(left.value, left.like(right).value))

    return apply


@dataclass(frozen=True, eq=False)
class Vector:
    """Doubles, unsigned 64-bit words, or the truth values that comparing doubles gives."""

    builder: ir.IRBuilder
    value: ir.Value

    __add__ = _operator("fadd", "add")
    __sub__ = _operator("fsub", "sub")
    __mul__ = _operator("fmul", "mul")
    __truediv__ = _operator("fdiv")
    __and__ = _operator("", "and_")
    __or__ = _operator("", "or_")
    __xor__ = _operator("", "xor")
    __lshift__ = _operator("", "shl")
    __rshift__ = _operator("", "lshr")

    @property
    def is_real(self) -> bool:
        return self.value.type.element == REAL

    @property
    def width(self) -> int:
        return self.value.type.count

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value))

    def __invert__(self) -> "Vector":
        return self ^ 1

    def like(self, other: "Vector | ir.Value | float") -> "Vector":
        """A number in every lane of a vector of this type."""
        if isinstance(other, Vector):
            return other
        if isinstance(other, ir.Value):
            return packed(self.builder, [other] * self.width)
        number = float(other) if self.is_real else int(other)
        return Vector(self.builder, self.value.type([number] * self.width))

    def compare(self, relation: str, other: "Vector | ir.Value | float") -> "Vector":
        """False where either side is NaN."""
        return Vector(self.builder, self.builder.fcmp_ordered(relation, self.value, self.like(other).value))

    def where(self, condition: "Vector", otherwise: "Vector | float") -> "Vector":
        chosen = self.builder.select(condition.value, self.value, self.like(otherwise).value)
        return Vector(self.builder, chosen)

    def view(self, kind: ir.Type) -> "Vector":
        return Vector(self.builder, self.builder.bitcast(self.value, ir.VectorType(kind, self.width)))

    def shuffled(self, other: "Vector", order: range) -> "Vector":
        """Those elements of this vector followed by the other."""
        places = ir.VectorType(INDEX, len(order))(list(order))
        return Vector(self.builder, self.builder.shuffle_vector(self.value, other.value, places))

    def bits(self) -> ir.Value:
        """Truth values as one integer, with a bit for each lane."""
        return self.builder.bitcast(self.value, ir.IntType(self.width))

    def any(self) -> ir.Value:
        bits = self.bits()
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def elements(self) -> list[ir.Value]:
        return [self.builder.extract_element(self.value, INDEX(lane)) for lane in range(self.width)]


def packed(builder: ir.IRBuilder, elements: list[ir.Value]) -> Vector:
    value = ir.VectorType(elements[0].type, len(elements))(ir.Undefined)
    for lane, element in enumerate(elements):
        value = builder.insert_element(value, element, INDEX(lane))
    return Vector(builder, value)


@dataclass(frozen=True, eq=False)
class Group:
    """One vector's worth of lanes, from lane ``first`` on."""

    builder: ir.IRBuilder
    table: ir.Value
    first: ir.Value
    width: int
    marks: ir.Value

    def _address(self, row: int | ir.Value, kind: ir.Type) -> ir.Value:
        offset = self.builder.mul(WORD(row) if isinstance(row, int) else row, WORD(STRIDE))
        cell = self.builder.gep(self.table, [self.builder.add(offset, self.first)])
        return self.builder.bitcast(cell, ir.VectorType(kind, self.width).as_pointer())

    def load(self, row: int | ir.Value, kind: ir.Type = REAL) -> Vector:
        return Vector(self.builder, self.builder.load(self._address(row, kind), align=8))

    def store(self, row: int | ir.Value, vector: Vector) -> None:
        self.builder.store(vector.value, self._address(row, vector.value.type.element), align=8)

    def mark(self, condition: Vector) -> None:
        """Set the bits of the lanes in which the condition holds."""
        builder = self.builder
        bits = builder.zext(condition.bits(), WORD)
        builder.store(builder.or_(builder.load(self.marks), builder.shl(bits, self.first)), self.marks)


def _width(context: CPUContext) -> int:
    """The doubles in one of the processor's vectors."""
    features = context.codegen().magic_tuple()[2].split(",")
    return 8 if "+avx512f" in features else 4


def _align_stack(builder: ir.IRBuilder) -> None:
    """Keep spilled vectors from straddling cache lines, by holding on to one aligned stack slot."""
    slot = cgutils.alloca_once(builder, WORD)
    slot.align = 64
    builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)


@contextmanager
def each_group(
    context: CPUContext, builder: ir.IRBuilder, table: ir.Value, live: ir.Value
) -> Iterator[Group]:
    """A loop over the groups that hold the first ``live`` lanes. Afterwards, ``marks`` can be loaded."""
    width = _width(context)
    _align_stack(builder)
    marks = cgutils.alloca_once_value(builder, WORD(0))
    with cgutils.for_range_slice(builder, WORD(0), live, WORD(width)) as (first, _):
        yield Group(builder, table, first, width, marks)


# Single instructions that Numba has no name for.


@intrinsic
def leading_zeros(typing: object, word: types.Type) -> Definition:
    def generate(
        context: CPUContext, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]
    ) -> ir.Value:
        return builder.ctlz(arguments[0], cgutils.true_bit)

    return types.uint64(types.uint64), generate


@intrinsic
def pointer(typing: object, array: types.Array) -> Definition:
    def generate(
        context: CPUContext, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]
    ) -> ir.Value:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def prefetch(typing: object, array: types.Array, offset: types.Type) -> Definition:
    """Ask for the memory at that offset into the array, which may be past its end."""

    def generate(
        context: CPUContext, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]
    ) -> None:
        start = context.make_array(array)(context, builder, arguments[0]).data
        byte = builder.bitcast(builder.gep(start, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [byte.type, INDEX, INDEX, INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_writing = INDEX(1)
        in_every_cache = INDEX(3)
        as_data = INDEX(1)
        builder.call(function, [byte, for_writing, in_every_cache, as_data])

    return types.void(array, types.int64), generate
