"""Single instructions that Numba has no name for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .step import SIGNATURE
from .vectors import INDEX, REAL, WORD, intrinsic


@intrinsic
def leading_zeros(typing: Any, word: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        return builder.ctlz(arguments[0], cgutils.true_bit)

    return types.uint64(types.uint64), generate


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Ask for the memory at that offset into the array, which may be past its end."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> None:
        start = context.make_array(array)(context, builder, arguments[0]).data
        byte = builder.bitcast(builder.gep(start, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [byte.type, INDEX, INDEX, INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_writing, in_every_cache, as_data = INDEX(1), INDEX(3), INDEX(1)
        builder.call(function, [byte, for_writing, in_every_cache, as_data])

    return types.void(array, types.int64), generate


@intrinsic
def call_step(typing: Any, address: Any, table: Any, data: Any, live: Any, end: Any) -> Any:
    """Call a network's step by its address, so that one compiled driver serves every network."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(WORD, [REAL.as_pointer(), REAL.as_pointer(), WORD, REAL])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.uint64(types.int64, *SIGNATURE.args), generate
