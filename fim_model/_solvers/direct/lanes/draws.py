"""A round's random numbers: ``exponential`` and then ``uniform``, for every lane at once."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ...kernels.random import WIDTHS, next_bits
from .layout import CHOICE, WAIT
from .vectors import REAL, WORD, Vector, each_group, intrinsic

_ONE = int(np.float64(1).view(np.uint64))


def fraction(bits: Vector) -> Vector:
    """The top 53 bits over 2**53, exactly. Processors without AVX-512 cannot convert vectors of words.

    The top 52 bits become the fraction of a double in [1, 2). Subtracting 1, or the double just below it,
    supplies the last.
    """
    above_one = (bits >> 12) | _ONE
    one_or_less = bits.like(_ONE) - ((bits >> 11) & 1)
    return above_one.view(REAL) - one_or_less.view(REAL)


def _neighbours(table: ir.Value, index: Vector) -> tuple[Vector, Vector]:
    """``table[index]`` and ``table[index + 1]``. One load of each pair is cheaper than two gathers."""
    builder, pair = index.builder, ir.VectorType(REAL, 2).as_pointer()
    cells = [builder.bitcast(builder.gep(table, [place]), pair) for place in index.elements()]
    parts = [Vector(builder, builder.load(cell, align=8)) for cell in cells]
    while len(parts) > 2:
        parts = [a.shuffled(b, range(2 * a.width)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    low, high = parts
    return low.shuffled(high, range(0, 2 * low.width, 2)), low.shuffled(high, range(1, 2 * low.width, 2))


@intrinsic
def draw(typing: Any, table: Any, live: Any, source: Any, target: Any) -> Any:
    """Advance the streams from the rows at ``source`` to those at ``target``.

    Returns a bit for each lane whose point fell outside the ziggurat's core, and so must be drawn again.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        table, live, source, target = arguments
        kind = types.float64[::1]
        widths = context.make_array(kind)(
            context, builder, context.make_constant_array(builder, kind, WIDTHS)
        )
        with each_group(context, builder, table, live) as group:
            stream = [group.load(builder.add(source, WORD(word)), WORD) for word in range(4)]
            stream, bits = next_bits(stream)
            width, core = _neighbours(widths.data, bits & 255)
            wait = fraction(bits | 2**11) * width
            group.mark(~wait.compare("<", core))
            group.store(WAIT, wait)
            stream, bits = next_bits(stream)
            group.store(CHOICE, fraction(bits))
            for word in range(4):
                group.store(builder.add(target, WORD(word)), stream[word])
        return builder.load(group.marks)

    return types.uint64(types.CPointer(types.float64), types.int64, types.int64, types.int64), generate
