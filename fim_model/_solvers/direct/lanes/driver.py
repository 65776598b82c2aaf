"""Filling the lanes, playing rounds, and attending to the lanes that a round marks.

The driver names no faults. It leaves a faulty trajectory as it found it, for the scalar kernel to repeat.
"""

import math

from ...kernels.interface import GAVE_UP, Block, Floats
from ...kernels.random import helper
from .layout import CLOCK, FILLED, LANES, OTHER_STREAM, STREAM, WANTED
from .table import (
    LaneTable,
    count_row,
    enter,
    finish,
    log_flip,
    move,
    play_round,
    save,
    save_stream,
    take_last,
    write_outputs,
)


@helper
def drive(
    step: int,
    on: int,
    recombinase: int,
    first_constant: int,
    first: int,
    budget: int,
    data: Floats,
    table: LaneTable,
    block: Block,
) -> tuple[int, int, int]:
    """Advance the block's trajectories from ``first`` on, until they end or the ``budget`` of work is spent.

    Each pass fills the free lanes and plays a round. A marked lane then writes its outputs or logs its flip.
    ``on`` is negative unless flips are logged. The table has rows for constants only if each trajectory has
    its own. Returns what ``Advance`` does.
    """
    size, outputs = block.clocks.size, block.times.size
    constants = count_row(block.counts.shape[1])
    width = table.reals.shape[0] - constants
    stream_row, spare_row = STREAM, OTHER_STREAM
    waiting, live, rows, fault = first, 0, 0, 0
    while True:
        while live < LANES and waiting < size and not fault:
            if block.filled[waiting] < outputs:
                if enter(table, live, stream_row, block, waiting):
                    for k in range(width):
                        table.reals[constants + k, live] = data[
                            first_constant + (block.offset + waiting) * width + k
                        ]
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
                budget -= write_outputs(table, lane, block, table.reals[CLOCK, lane])
                going = table.whole[FILLED, lane] < outputs
                flipped = on >= 0 and table.reals[count_row(on), lane] != table.reals[count_row(on) + 1, lane]
                if going and flipped:
                    log_flip(table, lane, on, recombinase, block, rows)
                    rows += 1
                if going and table.whole[WANTED, lane]:
                    continue
                finish(table, lane, block)
                save_stream(table, lane, stream_row, block)
            live -= 1
            move(table, live, lane)
    for lane in range(live):
        save(table, lane, stream_row, block)
    while first < size and block.filled[first] == outputs:
        first += 1
    return fault, first, rows
