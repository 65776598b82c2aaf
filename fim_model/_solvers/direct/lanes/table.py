"""Moving trajectories between a block and the lanes, and the parts of a round that every driver shares."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._network import LARGEST_STOICHIOMETRY
from ...kernels.interface import Block, Counts, Floats
from ...kernels.random import Stream, exponential, helper, uniform
from .draws import draw
from .instructions import call_step, leading_zeros, pointer, prefetch
from .layout import CHOICE, CLOCK, COUNTS, DUE, FILLED, LANES, STRIDE, TRAJECTORY, WAIT, WANTED

# Lanes hold counts as doubles, which are exact up to 2**53. No call has the budget to get there from here.
LARGEST_LANE_COUNT = 2**52
LARGEST_BUDGET = LARGEST_LANE_COUNT // LARGEST_STOICHIOMETRY
_U = np.uint64


class LaneTable(NamedTuple):
    """Three views of the same memory."""

    reals: Floats
    whole: Counts
    words: NDArray[np.uint64]


def new_table(rows: int) -> LaneTable:
    spare = np.zeros(rows * STRIDE + 8)
    to_cache_line = -spare.ctypes.data % 64 // 8
    reals = spare[to_cache_line : to_cache_line + rows * STRIDE].reshape(rows, STRIDE)
    return LaneTable(reals, reals.view(np.int64), reals.view(np.uint64))


@helper
def count_row(species: int) -> int:
    """The row below it holds the count before this round's reaction."""
    return COUNTS + 2 * species


@helper
def get_stream(table: LaneTable, row: int, lane: int) -> Stream:
    words = table.words
    return words[row, lane], words[row + 1, lane], words[row + 2, lane], words[row + 3, lane]


@helper
def set_stream(table: LaneTable, row: int, lane: int, stream: Stream) -> None:
    words = table.words
    words[row, lane], words[row + 1, lane], words[row + 2, lane], words[row + 3, lane] = stream


@helper
def enter(table: LaneTable, lane: int, stream_row: int, block: Block, i: int) -> bool:
    """Put trajectory ``i`` in a lane, and say whether its counts are small enough."""
    table.whole[TRAJECTORY, lane] = i
    table.whole[FILLED, lane] = block.filled[i]
    table.whole[WANTED, lane] = block.wanted[i]
    table.reals[CLOCK, lane] = block.clocks[i]
    table.reals[DUE, lane] = block.times[block.filled[i]]
    for word in range(4):
        table.words[stream_row + word, lane] = block.streams[i, word]
    fits = True
    for s in range(block.counts.shape[1]):
        table.reals[count_row(s), lane] = block.counts[i, s]
        fits &= abs(block.counts[i, s]) <= LARGEST_LANE_COUNT
    return fits


@helper
def save_stream(table: LaneTable, lane: int, stream_row: int, block: Block) -> None:
    for word in range(4):
        block.streams[table.whole[TRAJECTORY, lane], word] = table.words[stream_row + word, lane]


@helper
def save(table: LaneTable, lane: int, stream_row: int, block: Block) -> None:
    i = table.whole[TRAJECTORY, lane]
    block.filled[i] = table.whole[FILLED, lane]
    block.wanted[i] = table.whole[WANTED, lane]
    block.clocks[i] = table.reals[CLOCK, lane]
    save_stream(table, lane, stream_row, block)
    for s in range(block.counts.shape[1]):
        block.counts[i, s] = table.reals[count_row(s), lane]


@helper
def write_outputs(table: LaneTable, lane: int, block: Block, until: float) -> int:
    """Write the outputs up to that time, and return how many."""
    i, first = table.whole[TRAJECTORY, lane], table.whole[FILLED, lane]
    j = first
    while j < block.times.size and block.times[j] <= until:
        for s in range(block.counts.shape[1]):
            block.out[i, s, j] = np.int64(table.reals[count_row(s) + 1, lane])
        j += 1
    # The processor cannot foresee writes that are spread over so many trajectories.
    for s in range(block.counts.shape[1]):
        prefetch(block.out[i, s], j + 8)
    table.whole[FILLED, lane] = j
    table.reals[DUE, lane] = block.times[min(j, block.times.size - 1)]
    return j - first


@helper
def finish(table: LaneTable, lane: int, block: Block) -> None:
    i = table.whole[TRAJECTORY, lane]
    block.filled[i] = block.times.size
    block.wanted[i] = table.whole[WANTED, lane]
    for s in range(block.counts.shape[1]):
        block.counts[i, s] = np.int64(table.reals[count_row(s) + 1, lane])


@helper
def move(table: LaneTable, source: int, target: int) -> None:
    for row in range(table.whole.shape[0]):
        table.whole[row, target] = table.whole[row, source]


@helper
def take_last(marks: np.uint64) -> tuple[np.uint64, Any]:
    """Lanes are taken from the last, so that the last live one can be moved into one that has finished."""
    lane = _U(63) - leading_zeros(marks)
    return marks ^ (_U(1) << lane), np.int64(lane)


@helper
def log_flip(table: LaneTable, lane: int, on: int, recombinase: int, block: Block, row: int) -> None:
    block.log_times[row] = table.reals[CLOCK, lane]
    block.log[row, 0] = table.whole[TRAJECTORY, lane]
    block.log[row, 1] = table.reals[count_row(on), lane]
    block.log[row, 2] = table.reals[count_row(recombinase), lane]
    table.whole[WANTED, lane] -= 1


@helper
def play_round(
    table: LaneTable, live: int, source: int, target: int, step: int, data: Floats, end: float
) -> np.uint64:
    """One step in each live lane, with streams going from row ``source`` to ``target``. Returns the marks."""
    alive = ~_U(0) >> _U(LANES - live)
    marks = draw(pointer(table.reals), live, source, target) & alive
    while marks:
        marks, lane = take_last(marks)
        stream, table.reals[WAIT, lane] = exponential(get_stream(table, source, lane))
        stream, table.reals[CHOICE, lane] = uniform(stream)
        set_stream(table, target, lane, stream)
    return call_step(step, pointer(table.reals), pointer(data), live, end) & alive
