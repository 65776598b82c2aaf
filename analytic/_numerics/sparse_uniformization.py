"""Uniformization for any sparse generator, in the processor's vectors.

If states are sorted by their counts, a reaction mostly takes a run of neighbours to another run of
neighbours. So the matrix is stored by chunks of eight targets: each chunk is a sum of a few terms, and each
term is eight coefficients times eight neighbouring sources. No vector has to be gathered. Propensities depend
on few species, so most sets of coefficients repeat, and are stored once.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._compile import compiled
from .._rates import Floats, Indices, Integers
from .poisson import poisson_weights

Derivatives = Sequence[tuple[int, Floats]]

WIDTH = 8
# Anything smaller becomes zero, because subnormal numbers are slow on many processors.
_NOT_TINY = {">": 1e-250, "<": -1e-250}
# The Poisson weights that are left out add up to less than this, unless less is asked for.
POISSON_TAIL = 1e-14
# A call to the kernel handles about this many terms, so that it can be interrupted.
_TERMS_PER_CALL = 2e8
# With fewer terms than this for each thread, handing a step over costs more than it saves.
_TERMS_PER_THREAD = 150_000


_intrinsic: Any = intrinsic


@_intrinsic
def _chunk_product(
    typing: Any, coefficients: Any, terms: Any, first: Any, last: Any, x: Any, y: Any, at: Any
) -> Any:
    """Set ``y[at : at + WIDTH]`` to the sum of the terms from ``first`` to ``last``."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> None:
        vector, word = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(64)
        rows, pairs, source, target = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1, 4, 5)
        )

        def address(data: ir.Value, index: ir.Value) -> ir.Value:
            return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

        zero = vector([0.0] * WIDTH)
        total = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range_slice(builder, arguments[2], arguments[3], word(2)) as (place, _):
            row, start = (
                builder.sext(builder.load(builder.gep(pairs, [builder.add(place, word(i))])), word)
                for i in (0, 1)
            )
            factors = builder.load(address(rows, row), align=8), builder.load(address(source, start), align=8)
            product = builder.fmul(*factors, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        value = builder.load(total)
        sides = (builder.fcmp_ordered(sign, value, vector([x] * WIDTH)) for sign, x in _NOT_TINY.items())
        kept = builder.select(builder.or_(*sides), value, zero)
        builder.store(kept, address(target, arguments[6]), align=8)

    return types.void(coefficients, terms, types.int64, types.int64, x, y, types.int64), generate


@compiled
def _stored(row: Floats, coefficients: Floats, slots: Indices, used: int) -> int:
    """Where these coefficients are. That is ``used`` if they had to be added."""
    key = np.uint64(0)
    for bits in row.view(np.uint64):
        key = (key ^ bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(key >> np.uint64(33)) & (slots.size - 1)
    same = slots[slot] >= 0
    for lane in range(WIDTH):
        same = same and coefficients[slots[slot] + lane] == row[lane]
    if not same:
        slots[slot] = used
        for lane in range(WIDTH):
            coefficients[used + lane] = row[lane]
    return int(slots[slot])


@compiled
def _by_target(rates: Floats, targets: Indices, sources: Indices, inflows: Floats) -> Indices:
    """Fill in where one reaction brings each state its probability from, and at what rate.

    Returns the sources that are left over, because an event takes them to a target that has one already.
    """
    spare, count = np.empty(rates.size, np.int32), 0
    for i in range(rates.size):
        if targets[i] >= 0 and rates[i] != 0:
            if sources[targets[i]] < 0:
                sources[targets[i]], inflows[targets[i]] = i, rates[i]
            else:
                spare[count], count = i, count + 1
    return spare[:count]


@compiled
def _chunked(
    inflows: Floats, sources: Indices, exits: Floats, fastest: float
) -> tuple[Floats, Indices, Integers]:
    """The coefficients, the terms as places among those and in the vector, and each chunk's first term."""
    reactions, size = inflows.shape
    chunks, most = -(-size // WIDTH), WIDTH * reactions + 1
    firsts, starts, rows = np.zeros(chunks + 1, np.int64), np.empty(most, np.int64), np.zeros((most, WIDTH))
    terms, coefficients = np.empty(2 * (chunks + most), np.int32), np.empty(WIDTH * (chunks + most))
    slots, used = np.full(2**16, -1, np.int32), 0
    for chunk in range(chunks):
        base, count = WIDTH * chunk, 1
        starts[0], lanes = base, min(WIDTH, size - base)
        for lane in range(lanes):
            rows[0, lane] = 1 - exits[base + lane] / fastest
        for r in range(reactions):
            k = 0
            for lane in range(lanes):
                source = sources[r, base + lane]
                if source >= 0:
                    if starts[k] != source - lane:
                        k, starts[count] = 0, source - lane
                        while starts[k] != source - lane:
                            k += 1
                        count = max(count, k + 1)
                    rows[k, lane] += inflows[r, base + lane] / fastest
        place = firsts[chunk]
        if place + 2 * count > terms.size:
            terms = np.concatenate((terms, terms))
        if used + WIDTH * count > coefficients.size:
            coefficients = np.concatenate((coefficients, coefficients))
        for k in range(count):
            terms[place + 2 * k] = found = _stored(rows[k], coefficients, slots, used)
            terms[place + 2 * k + 1], used = starts[k] + WIDTH, max(used, found + WIDTH)
            rows[k] = 0.0
        firsts[chunk + 1] = place + 2 * count
    return coefficients[:used], terms[: firsts[-1]], firsts


@compiled
def _take_steps(
    coefficients: Floats,
    terms: Indices,
    firsts: Integers,
    vectors: Floats,
    weights: Floats,
    spare: Integers,
    spare_chances: Floats,
    span: tuple[int, ...],
) -> None:
    """``vectors`` are two that take turns as the power of ``P``, and then a sum for each row of ``weights``.

    ``span`` is the first and last step, and the first and last chunk.
    """
    first_step, last_step, low, high = span
    for step in range(first_step, last_step):
        x, y = vectors[step % 2], vectors[1 - step % 2]
        for row in range(2):
            weight = weights[row, step]
            if weight:
                part, total = x[WIDTH * (low + 1) : WIDTH * (high + 1)], vectors[2 + row, WIDTH * (low + 1) :]
                for i in range(part.size):
                    total[i] += weight * part[i]
        for chunk in range(low, high):
            _chunk_product(coefficients, terms, firsts[chunk], firsts[chunk + 1], x, y, WIDTH * (chunk + 1))
        for e in range(spare_chances.size):
            if low <= spare[1, e] // WIDTH < high:
                y[WIDTH + spare[1, e]] += spare_chances[e] * x[WIDTH + spare[0, e]]


def _aligned_zeros(rows: int, columns: int) -> Floats:
    spare = np.zeros(rows * columns + WIDTH)
    start = -spare.ctypes.data % (8 * WIDTH) // 8
    return spare[start : start + rows * columns].reshape(rows, columns)


class SparseUniformization:
    """Reaction ``r`` takes state ``i`` to ``targets[r, i]`` at ``rates[r, i]``. What goes to -1 is lost.

    A vector may go on with the ``slopes`` of the probabilities. Each is a list of the reactions whose rates
    change with its parameter, and those derivatives. They are taken through each step with it.
    """

    def __init__(
        self,
        rates: Floats,
        targets: Indices,
        fastest: float,
        threads: int,
        slopes: Sequence[Derivatives] = (),
    ) -> None:
        (reactions, size), blocks = rates.shape, 1 + len(slopes)
        self._size, self._fastest = size * blocks, fastest
        shape = reactions + max(map(len, slopes), default=-1) + 1, blocks, size
        sources, inflows = np.full(shape, -1, np.int32), np.zeros(shape)
        spare, spare_rates = [np.empty((2, 0), np.int64)], [np.empty(0)]

        def place(row: int, block: int, own: Floats, ends: Indices, copies: Sequence[int] = ()) -> None:
            left = _by_target(own, ends, sources[row, block], inflows[row, block])
            for copy in copies:
                sources[row, copy] = np.where(sources[row, 0] < 0, -1, sources[row, 0] + copy * size)
                inflows[row, copy] = inflows[row, 0]
            for first, second in [(0, block), *zip(copies, copies, strict=True)] if left.size else ():
                spare.append(np.array([left + first * size, ends[left] + second * size]))
                spare_rates.append(own[left])

        for r in range(reactions):
            place(r, 0, rates[r], targets[r], range(1, blocks))
        for block, derivatives in enumerate(slopes, 1):
            for row, (r, own) in enumerate(derivatives, reactions):
                place(row, block, own, targets[r])
                sources[-1, block], inflows[-1, block] = np.arange(size), inflows[-1, block] - own
        self._spare = np.hstack(spare), np.concatenate(spare_rates) / fastest
        coefficients, self._terms, self._firsts = _chunked(
            inflows.reshape(-1, self._size),
            sources.reshape(-1, self._size),
            np.tile(rates.sum(axis=0), blocks),
            fastest,
        )
        self._coefficients = _aligned_zeros(1, coefficients.size)[0]
        self._coefficients[:] = coefficients
        self._threads = max(1, min(threads, self._terms.size // 2 // _TERMS_PER_THREAD))

    def apply(
        self, p: Floats, t: float, stride: int = 1, tail: float = POISSON_TAIL
    ) -> tuple[Floats, Floats]:
        """The probabilities after ``t``, and the time spent in each state, summed every ``stride`` steps."""
        (poisson,) = poisson_weights(np.array([self._fastest * t]), tail / 2)
        # A step with no weight need not be added.
        poisson[np.cumsum(poisson) < tail / 2] = 0
        weights = np.zeros((2, poisson.size))
        later = np.append(np.cumsum(poisson[:0:-1])[::-1], 0.0) / self._fastest
        weights[0], weights[1, ::stride] = poisson, np.add.reduceat(later, np.arange(0, later.size, stride))
        chunks = self._firsts.size - 1
        vectors = _aligned_zeros(4, WIDTH * (chunks + 2))
        vectors[0, WIDTH : WIDTH + self._size] = p

        def take(*span: int) -> None:
            _take_steps(self._coefficients, self._terms, self._firsts, vectors, weights, *self._spare, span)

        if self._threads == 1:
            each = math.ceil(_TERMS_PER_CALL / self._terms.size)
            for first in range(0, poisson.size, each):
                take(first, min(first + each, poisson.size), 0, chunks)
        else:
            own, *others = pairwise(chunks * k // self._threads for k in range(self._threads + 1))
            with ThreadPoolExecutor(len(others)) as pool:
                for step in range(poisson.size):
                    running = [pool.submit(take, step, step + 1, *part) for part in others]
                    take(step, step + 1, *own)
                    for future in running:
                        future.result()
        return vectors[2, WIDTH : WIDTH + self._size], vectors[3, WIDTH : WIDTH + self._size]
