"""Filling the lanes, playing rounds, and attending to the lanes that a round marks.

The driver names no faults. It leaves a faulty trajectory as it found it, for the scalar kernel to repeat.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from ...kernels.compiling import callback, helper, kernel_from_helper
from ...kernels.interface import GAVE_UP, Advance, Block, Floats, Kernel
from ...kernels.random import exponential, uniform
from ..kinetics import KernelReactions
from .step import SIGNATURE, call_step, coefficients, draw
from .table import (
    CHOICE,
    CLOCK,
    FILLED,
    LARGEST_BUDGET,
    OTHER_STREAM,
    STREAM,
    WAIT,
    WANTED,
    LaneTable,
    count_row,
    enter,
    finish,
    get_stream,
    leave,
    log_flip,
    move,
    new_table,
    previous_row,
    save_stream,
    set_stream,
    take_last,
    write_outputs,
)
from .vectors import LANES, pointer

# The trajectories on a thread from which lanes are faster. Functions are called even for empty lanes.
_FEWEST = 8
_FEWEST_WITH_FUNCTIONS = 32

_STEP = """\
from fim_model._solvers.direct.kinetics import KernelReactions
from fim_model._solvers.direct.lanes.step import vector_step

step = vector_step({kinetics!r})


def advance(table, data, live, end):
    return step(table, data, live, end)
"""


@helper
def play_round(
    table: LaneTable, live: int, source: int, target: int, step: int, data: Floats, end: float
) -> np.uint64:
    """One step in each live lane, with streams going from row ``source`` to ``target``. Returns the marks."""
    alive = ~np.uint64(0) >> np.uint64(LANES - live)
    marks = draw(pointer(table.reals), live, source, target) & alive
    while marks:
        marks, lane = take_last(marks)
        stream, table.reals[WAIT, lane] = exponential(get_stream(table, source, lane))
        stream, table.reals[CHOICE, lane] = uniform(stream)
        set_stream(table, target, lane, stream)
    return call_step(step, pointer(table.reals), pointer(data), live, end) & alive


@helper
def drive(
    step: int,
    on: int,
    recombinase: int,
    first_constant: int,
    table: LaneTable,
    first: int,
    budget: int,
    data: Floats,
    block: Block,
) -> tuple[int, int, int]:
    """Advance the block's trajectories from ``first`` on, until they end or the ``budget`` of work is spent.

    Each pass fills the free lanes and plays a round. A marked lane then writes its outputs or logs its flip.
    ``on`` is negative unless flips are logged. The table has rows for constants only if each trajectory has
    its own. Returns what ``Advance`` does.
    """
    size = block.clocks.size
    outputs = block.times.size
    constants_row = count_row(block.counts.shape[1])
    width = table.reals.shape[0] - constants_row
    stream_row = STREAM
    spare_row = OTHER_STREAM
    waiting = first
    live = 0
    rows = 0
    fault = 0
    while True:
        while live < LANES and waiting < size and not fault:
            if block.filled[waiting] < outputs:
                if enter(table, live, stream_row, block, waiting):
                    start = first_constant + (block.offset + waiting) * width
                    for k in range(width):
                        table.reals[constants_row + k, live] = data[start + k]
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
                flipped = on >= 0 and table.reals[count_row(on), lane] != table.reals[previous_row(on), lane]
                if going and flipped:
                    log_flip(table, lane, on, recombinase, block, rows)
                    rows += 1
                if going and table.whole[WANTED, lane]:
                    continue
                finish(table, lane, block)
                save_stream(table, lane, stream_row, block)
            live -= 1
            move(table, live, lane)
    return fault, leave(table, live, stream_row, block, first), rows


@lru_cache(maxsize=256)
def step_address(kinetics: KernelReactions) -> int:
    return callback(_STEP.format(kinetics=kinetics), SIGNATURE).address


@cache
def _driver() -> Callable[..., tuple[int, int, int]]:
    return kernel_from_helper(drive, 0, 0, 0, 0, new_table(2), 0, 0, np.empty(0), Block.empty())


def _compile(kinetics: KernelReactions) -> Advance:
    on, recombinase = kinetics.logged or (-1, -1)
    driver = partial(_driver(), step_address(kinetics), on, recombinase, kinetics.first_constant)
    rows = count_row(len(kinetics.signed))
    if kinetics.swept:
        rows += kinetics.width
    # Each call has a table of its own, since threads share the kernel.
    return lambda first, budget, data, block: driver(new_table(rows), first, budget, data, block)


def lane_kernels(kinetics: KernelReactions, constants: Floats, budget: int) -> list[Kernel]:
    """One kernel, or none if lanes cannot run this network."""
    if not kinetics.laws or not (constants[:, coefficients(kinetics)] >= 0).all():
        return []
    fewest = _FEWEST_WITH_FUNCTIONS if kinetics.calls_functions and not kinetics.tables else _FEWEST
    return [Kernel(partial(_compile, kinetics), min(budget, LARGEST_BUDGET), fewest, lanes=True)]
