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
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._compile import compiled
from .._rates import Floats, Indices, Integers
from .poisson import TINY, poisson_weights

WIDTH = 8
# The Poisson weights that are left out add up to less than this, unless less is asked for.
POISSON_TAIL = 1e-14
# A call to the kernel handles about this many terms, so that it can be interrupted.
_TERMS_PER_CALL = 2e8
# With fewer terms than this for each thread, handing a step over costs more than it saves.
_TERMS_PER_THREAD = 150_000


# Numba gives an intrinsic's arguments no types that can be checked.
_intrinsic: Any = intrinsic


@_intrinsic
def _chunk_product(
    typing: Any, coefficients: Any, terms: Any, first: Any, last: Any, x: Any, y: Any, at: Any
) -> Any:
    """Set ``y[at : at + WIDTH]`` to the sum of the terms from ``first`` to ``last``."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> None:
        vector = ir.VectorType(ir.DoubleType(), WIDTH)
        word = ir.IntType(64)
        coefficients, terms, x, y = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1, 4, 5)
        )

        def address(array: ir.Value, index: ir.Value) -> ir.Value:
            return builder.bitcast(builder.gep(array, [index]), vector.as_pointer())

        def vector_named_by(array: ir.Value, place: ir.Value) -> ir.Value:
            index = builder.sext(builder.load(builder.gep(terms, [place])), word)
            return builder.load(address(array, index), align=8)

        zero = vector([0.0] * WIDTH)
        total = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range_slice(builder, arguments[2], arguments[3], word(2)) as (place, _):
            chances = vector_named_by(coefficients, place)
            sources = vector_named_by(x, builder.add(place, word(1)))
            product = builder.fmul(chances, sources, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        value = builder.load(total)
        is_above = builder.fcmp_ordered(">", value, vector([TINY] * WIDTH))
        is_below = builder.fcmp_ordered("<", value, vector([-TINY] * WIDTH))
        builder.store(
            builder.select(builder.or_(is_above, is_below), value, zero), address(y, arguments[6]), align=8
        )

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
def _by_target(rates: Floats, targets: Indices, sources: Indices, inflows: Floats) -> Integers:
    """Fill in where one reaction brings each state its probability from, and at what rate.

    Returns the sources that are left over, because an event takes them to a target that has one already.
    """
    is_left_over = np.zeros(rates.size, np.bool_)
    for state, target in enumerate(targets):
        if target < 0 or rates[state] == 0:
            continue
        if sources[target] < 0:
            sources[target] = state
            inflows[target] = rates[state]
        else:
            is_left_over[state] = True
    return np.flatnonzero(is_left_over)


@compiled
def _chunked(
    inflows: Floats, sources: Indices, exits: Floats, fastest: float
) -> tuple[Floats, Indices, Integers]:
    """The coefficients, the terms as places among those and in the vector, and each chunk's first term."""
    reactions, size = inflows.shape
    chunks = math.ceil(size / WIDTH)
    most_terms = WIDTH * reactions + 1
    firsts = np.zeros(chunks + 1, np.int64)
    terms = np.empty(2 * (chunks + most_terms), np.int32)
    coefficients = np.empty(WIDTH * (chunks + most_terms))
    slots = np.full(2**16, -1, np.int32)
    used = 0
    # For each term of the present chunk: the source of its first lane, and its coefficients.
    starts = np.empty(most_terms, np.int64)
    rows = np.zeros((most_terms, WIDTH))
    for chunk in range(chunks):
        base = WIDTH * chunk
        lanes = min(WIDTH, size - base)
        # The first term is the chance of staying.
        count = 1
        starts[0] = base
        for lane in range(lanes):
            rows[0, lane] = 1 - exits[base + lane] / fastest
        for reaction in range(reactions):
            term = 0
            for lane in range(lanes):
                source = sources[reaction, base + lane]
                if source < 0:
                    continue
                if starts[term] != source - lane:
                    starts[count] = source - lane  # a new term, unless the search finds an earlier one
                    term = 0
                    while starts[term] != source - lane:
                        term += 1
                    count = max(count, term + 1)
                rows[term, lane] += inflows[reaction, base + lane] / fastest

        place = firsts[chunk]
        if place + 2 * count > terms.size:
            terms = np.concatenate((terms, terms))
        if used + WIDTH * count > coefficients.size:
            coefficients = np.concatenate((coefficients, coefficients))
        for term in range(count):
            stored_at = _stored(rows[term], coefficients, slots, used)
            used = max(used, stored_at + WIDTH)
            terms[place + 2 * term] = stored_at
            terms[place + 2 * term + 1] = starts[term] + WIDTH
            rows[term] = 0.0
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

    ``spare`` has the source and the target of each transition that is in no chunk. ``span`` is the first and
    last step, and the first and last chunk.
    """
    first_step, last_step, low, high = span
    for step in range(first_step, last_step):
        x = vectors[step % 2]
        y = vectors[1 - step % 2]
        for row in range(2):
            weight = weights[row, step]
            if weight:
                part = x[WIDTH * (low + 1) : WIDTH * (high + 1)]
                total = vectors[2 + row, WIDTH * (low + 1) :]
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


class RateSlope(NamedTuple):
    """Of one reaction's rate by one parameter, both by their places. The last axis is by state."""

    parameter: int
    reaction: int
    slopes: Floats


def _with_slopes(
    rates: Floats, targets: Indices, parameters: int, terms: Sequence[RateSlope]
) -> tuple[list[Floats], list[Indices]]:
    """The transitions among a block of the probabilities, and a further block for each parameter's slopes.

    Each block follows the reactions. A term adds what moves from the probabilities to its block: into the
    reaction's target, and out of the state itself.
    """
    size = rates.shape[1]
    offsets = size * np.arange(1 + parameters, dtype=np.int32)[:, None]
    shifted = np.where(targets[:, None] < 0, -1, targets[:, None] + offsets)
    rate_rows = list(np.tile(rates, 1 + parameters))
    target_rows = list(shifted.reshape(len(rates), -1))
    for parameter, reaction, slopes in terms:
        block = 1 + parameter
        rate_rows += [slopes, -slopes]
        target_rows += [shifted[reaction, block], offsets[block] + np.arange(size, dtype=np.int32)]
    return rate_rows, target_rows


class SparseUniformization:
    """Reaction ``r`` takes state ``i`` to ``targets[r, i]`` at ``rates[r, i]``. What goes to -1 is lost.

    A vector may go on with the slopes of the probabilities in some ``parameters``, which follow from those
    ``terms``. They are taken through each step with it.
    """

    def __init__(
        self,
        rates: Floats,
        targets: Indices,
        fastest: float,
        threads: int,
        parameters: int,
        terms: Sequence[RateSlope],
    ) -> None:
        self._size = rates.shape[1] * (1 + parameters)
        self._fastest = fastest
        rate_rows, target_rows = _with_slopes(rates, targets, parameters, terms)
        # The terms of different parameters fill different blocks, so they can share a row.
        places = [*range(len(rates))]
        for number, term in enumerate(terms):
            first = len(rates) + 2 * sum(earlier.parameter == term.parameter for earlier in terms[:number])
            places += [first, first + 1]
        sources = np.full((max(places) + 1, self._size), -1, np.int32)
        inflows = np.zeros(sources.shape)
        spare, spare_rates = [], []
        for row, row_rates, row_targets in zip(places, rate_rows, target_rows, strict=True):
            left_over = _by_target(row_rates, row_targets, sources[row], inflows[row])
            spare.append([left_over, row_targets[left_over]])
            spare_rates.append(row_rates[left_over])
        self._spare = np.hstack(spare), np.concatenate(spare_rates) / fastest
        exits = np.tile(rates.sum(axis=0), 1 + parameters)
        coefficients, self._terms, self._firsts = _chunked(inflows, sources, exits, fastest)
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
        weights[0] = poisson
        weights[1, ::stride] = np.add.reduceat(later, np.arange(0, later.size, stride))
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
            mine, *others = pairwise(chunks * k // self._threads for k in range(self._threads + 1))
            with ThreadPoolExecutor(len(others)) as pool:
                for step in range(poisson.size):
                    running = [pool.submit(take, step, step + 1, *part) for part in others]
                    take(step, step + 1, *mine)
                    for future in running:
                        future.result()
        return vectors[2, WIDTH : WIDTH + self._size], vectors[3, WIDTH : WIDTH + self._size]
