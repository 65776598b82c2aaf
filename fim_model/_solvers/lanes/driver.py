"""Filling the lanes, playing rounds, and serving the lanes that a round marks.

The driver names no faults. It leaves a faulty trajectory as it found it, for the scalar kernel to repeat.
"""

import math

import numpy as np

from ..engine import GAVE_UP, Block, Floats
from ..random import helper
from .instructions import prefetch
from .layout import CLOCK, DUE, FILLED, LANES, OTHER_STREAM, STREAM, TRAJECTORY, WANTED
from .table import Table, count_row, enter, log_flip, move, play_round, save, take_last


@helper
def _report(table: Table, lane: int, block: Block) -> int:
    """Write the outputs that the lane's clock has passed, and return how many."""
    i, first = table.whole[TRAJECTORY, lane], table.whole[FILLED, lane]
    j = first
    while j < block.times.size and block.times[j] <= table.reals[CLOCK, lane]:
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
def _finish(table: Table, lane: int, block: Block) -> None:
    i = table.whole[TRAJECTORY, lane]
    block.filled[i] = block.times.size
    block.wanted[i] = table.whole[WANTED, lane]
    for s in range(block.counts.shape[1]):
        block.counts[i, s] = np.int64(table.reals[count_row(s) + 1, lane])


@helper
def drive(
    step: int, on: int, recombinase: int, first: int, budget: int, data: Floats, table: Table, block: Block
) -> tuple[int, int, int]:
    """``on`` is negative unless flips are logged."""
    size, outputs = block.clocks.size, block.times.size
    stream_row, spare_row = STREAM, OTHER_STREAM
    waiting, live, rows, fault = first, 0, 0, 0
    while True:
        while live < LANES and waiting < size and not fault:
            if block.filled[waiting] < outputs:
                if enter(table, live, stream_row, block, waiting):
                    live += 1
                else:
                    fault = GAVE_UP
            waiting += 1
        if fault or live == 0 or budget <= 0 or rows + LANES > block.log_times.size:
            break
        budget -= 1 + live // 4
        marks = play_round(table, live, stream_row, spare_row, step, data, block.times[-1])
        stream_row, spare_row = spare_row, stream_row
        while marks:
            marks, lane = take_last(marks)
            if math.isnan(table.reals[CLOCK, lane]):
                fault = GAVE_UP
            else:
                budget -= _report(table, lane, block)
                going = table.whole[FILLED, lane] < outputs
                flipped = on >= 0 and table.reals[count_row(on), lane] != table.reals[count_row(on) + 1, lane]
                if going and flipped:
                    log_flip(table, lane, on, recombinase, block, rows)
                    rows += 1
                if going and table.whole[WANTED, lane]:
                    continue
                _finish(table, lane, block)
            live -= 1
            move(table, live, lane)
    for lane in range(live):
        save(table, lane, stream_row, block)
    while first < size and block.filled[first] == outputs:
        first += 1
    return fault, first, rows
