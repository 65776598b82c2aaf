"""The table that holds the lanes: a column for each trajectory, and a row for each thing known of it.

The functions here move trajectories between a block and the table.
"""

from typing import NamedTuple

import numpy as np

from ...._network import LARGEST_STOICHIOMETRY
from ...kernels.compiling import helper
from ...kernels.interface import Block, Counts, Floats, Words
from ...kernels.random import Stream
from .vectors import STRIDE, leading_zeros, prefetch

# Whole numbers: the trajectory's index, its outputs so far, and the flips still wanted.
TRAJECTORY, FILLED, WANTED = range(3)
# Doubles: the time, the next output time, and this round's exponential and uniform numbers.
CLOCK, DUE, WAIT, CHOICE = range(3, 7)
# Two copies of the four words of the stream. Each round reads one and writes the other.
STREAM = 7
OTHER_STREAM = 11
# With a timeline: 1 if this round's reaction changed a watched formula.
WATCHED_CHANGED = 15
# Two rows of doubles for each species: its count, and its count before this round's reaction.
# With a timeline or in a sweep, the constants follow.
COUNTS = 16

# Lanes hold counts as doubles, which are exact up to 2**53. No call has the budget to get there from here.
LARGEST_LANE_COUNT = 2**52
LARGEST_BUDGET = LARGEST_LANE_COUNT // LARGEST_STOICHIOMETRY
_U = np.uint64


class LaneTable(NamedTuple):
    """Three views of the same memory."""

    reals: Floats
    whole: Counts
    words: Words


def new_table(rows: int) -> LaneTable:
    """It starts at a cache line, which is 64 bytes or 8 doubles."""
    spare = np.zeros(rows * STRIDE + 8)
    to_cache_line = -spare.ctypes.data % 64 // 8
    reals = spare[to_cache_line : to_cache_line + rows * STRIDE].reshape(rows, STRIDE)
    return LaneTable(reals, reals.view(np.int64), reals.view(np.uint64))


@helper
def count_row(species: int) -> int:
    """The row after the last species' two is that of the first constant."""
    return COUNTS + 2 * species


@helper
def previous_row(species: int) -> int:
    """The row of the count before this round's reaction."""
    return COUNTS + 2 * species + 1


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
def leave(table: LaneTable, live: int, stream_row: int, block: Block, first: int) -> int:
    """Put the live lanes back in the block, and return its first unfinished trajectory from ``first`` on."""
    for lane in range(live):
        i = table.whole[TRAJECTORY, lane]
        block.filled[i] = table.whole[FILLED, lane]
        block.wanted[i] = table.whole[WANTED, lane]
        block.clocks[i] = table.reals[CLOCK, lane]
        save_stream(table, lane, stream_row, block)
        for s in range(block.counts.shape[1]):
            block.counts[i, s] = table.reals[count_row(s), lane]
    while first < block.clocks.size and block.filled[first] == block.times.size:
        first += 1
    return first


@helper
def write_outputs(table: LaneTable, lane: int, block: Block, until: float) -> int:
    """Write the outputs up to that time, and return how many."""
    i = table.whole[TRAJECTORY, lane]
    first = table.whole[FILLED, lane]
    j = first
    while j < block.times.size and block.times[j] <= until:
        for s in range(block.counts.shape[1]):
            block.out[i, s, j] = np.int64(table.reals[previous_row(s), lane])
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
        block.counts[i, s] = np.int64(table.reals[previous_row(s), lane])


@helper
def move(table: LaneTable, source: int, target: int) -> None:
    for row in range(table.whole.shape[0]):
        table.whole[row, target] = table.whole[row, source]


@helper
def take_last(marks: np.uint64) -> tuple[np.uint64, np.int64]:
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
