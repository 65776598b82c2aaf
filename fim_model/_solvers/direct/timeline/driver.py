"""The lanes' driver for a network with a timeline."""

import math

import numpy as np

from ...kernels.interface import Block
from ...kernels.random import helper, uniform
from ..lanes.layout import (
    CLOCK,
    DUE,
    FILLED,
    LANES,
    OTHER_STREAM,
    STREAM,
    TRAJECTORY,
    WANTED,
    WATCHED_CHANGED,
)
from ..lanes.table import (
    LaneTable,
    count_row,
    enter,
    finish,
    get_stream,
    log_flip,
    move,
    play_round,
    save,
    set_stream,
    take_last,
    write_outputs,
)
from .design import Formulas
from .events import own_formulas, process_events, record_fault, renew_bounds, set_value
from .interpreter import value
from .state import BAD_FACTOR, BAD_STEP, NEGATIVE, NO_ROOM, TOO_LARGE, State


@helper
def _prepare(formulas: Formulas, state: State, table: LaneTable, lane: int, block: Block) -> None:
    """Make the lane ready for its next round."""
    i = table.whole[TRAJECTORY, lane]
    table.reals[count_row(formulas.species), lane] = 0.0
    table.reals[DUE, lane] = min(block.times[table.whole[FILLED, lane]], state.progress[i].horizon)
    for k in range(state.constants.shape[1]):
        table.reals[count_row(formulas.species + 1) + k, lane] = state.constants[i, k]


@helper
def _undo(formulas: Formulas, table: LaneTable, lane: int) -> None:
    for s in range(formulas.species):
        table.reals[count_row(s), lane] = table.reals[count_row(s) + 1, lane]


@helper
def _thin(formulas: Formulas, state: State, table: LaneTable, lane: int, row: int) -> tuple[int, bool]:
    """A fault, and whether the reaction that the lane has proposed takes place."""
    k = int(table.reals[count_row(formulas.species), lane]) - 1
    if k < 0:
        return 0, True
    for s in range(formulas.species):
        set_value(formulas, 1 + s, table.reals[count_row(s) + 1, lane])
    t, thinned = table.reals[CLOCK, lane], formulas.thinned[k]
    factor = value(formulas.program, thinned.factor, t)
    if not 0 <= factor < math.inf:
        return record_fault(state, BAD_FACTOR, k, t, factor), False
    stream, u = uniform(get_stream(table, row, lane))
    set_stream(table, row, lane, stream)
    return 0, u * state.constants[table.whole[TRAJECTORY, lane], thinned.constant] < factor


@helper
def _complete_step(
    shared: Formulas, state: State, table: LaneTable, lane: int, row: int, block: Block
) -> tuple[int, int]:
    """Complete a marked lane's step, with its stream in ``row``. Returns a fault and the work done."""
    i, t = table.whole[TRAJECTORY, lane], table.reals[CLOCK, lane]
    formulas, progress = own_formulas(shared, state, i), state.progress[i]
    if math.isnan(t):
        return record_fault(state, BAD_STEP, lane, math.nan, 0.0), 0
    at_horizon = progress.horizon <= t and progress.horizon < math.inf
    first = table.whole[FILLED, lane]
    work = 0
    if block.times[first] <= t:
        until = np.nextafter(progress.horizon, -math.inf) if at_horizon else t
        work = write_outputs(table, lane, block, until)
    for j in range(first, first + work):
        for v in range(formulas.reported.size):
            state.levels[i, v, j] = formulas.program.low[1 + formulas.species + formulas.reported[v]]
    if first + work == block.times.size:
        return 0, work

    happened = False
    if at_horizon:
        t = table.reals[CLOCK, lane] = progress.horizon
    else:
        fault, happened = _thin(formulas, state, table, lane, row)
        if fault:
            return fault, work
    if not happened:
        _undo(formulas, table, lane)
    elif not table.reals[WATCHED_CHANGED, lane]:
        return 0, work + 1
    for s in range(formulas.species):
        if table.reals[count_row(s), lane] < 0 and not formulas.signed[s]:
            return record_fault(state, NEGATIVE, lane, t, 0.0), work

    for s in range(formulas.species):
        set_value(formulas, 1 + s, table.reals[count_row(s), lane])
    if not happened and t < progress.stop:
        # The counts, the triggers and the other constants are as they were, so only the bounds are renewed.
        return renew_bounds(formulas, state, i, t), work + 1
    stream, fault, event_work = process_events(
        formulas, state, i, t, block.times[-1], get_stream(table, row, lane)
    )
    set_stream(table, row, lane, stream)
    for s in range(formulas.species):
        table.reals[count_row(s), lane] = formulas.program.low[1 + s]
    progress.has_events_due = fault == NO_ROOM
    return fault, work + event_work


@helper
def drive(
    step: int,
    on: int,
    recombinase: int,
    first: int,
    budget: int,
    formulas: Formulas,
    state: State,
    table: LaneTable,
    block: Block,
) -> tuple[int, int, int]:
    """Advance the block's trajectories from ``first`` on, until they end or the ``budget`` of work is spent.

    Each pass fills the free lanes, plays a round, and completes the steps of the lanes that it marked. ``on``
    is negative unless flips are logged. Returns a fault, the first unfinished trajectory, and the flips
    logged. A fault leaves its lane in the table, to be explained.
    """
    size, outputs = block.clocks.size, block.times.size
    stream_row, spare_row = STREAM, OTHER_STREAM
    waiting, live, rows, pause = first, 0, 0, 0
    while not pause and rows + LANES <= block.log_times.size:
        marks = np.uint64(0)
        while live < LANES and waiting < size and budget > 0:
            if block.filled[waiting] < outputs:
                if not enter(table, live, stream_row, block, waiting):
                    return TOO_LARGE, first, rows
                _prepare(formulas, state, table, live, block)
                if state.progress[waiting].has_events_due:
                    # Its step is completed as if it had just reached its horizon.
                    state.progress[waiting].horizon = block.clocks[waiting]
                    for s in range(formulas.species):
                        table.reals[count_row(s) + 1, live] = table.reals[count_row(s), live]
                    marks |= np.uint64(1) << np.uint64(live)
                live += 1
            waiting += 1
        if not marks:
            if live == 0 or budget <= 0:
                break
            budget -= 1 + live // 4
            marks = play_round(
                table, live, stream_row, spare_row, step, formulas.program.low, float(spare_row)
            )
            stream_row, spare_row = spare_row, stream_row
        while marks:
            marks, lane = take_last(marks)
            fault, work = _complete_step(formulas, state, table, lane, stream_row, block)
            budget -= work
            if fault == NO_ROOM:
                pause = NO_ROOM
                continue
            if fault:
                return fault, first, rows
            progress = state.progress[table.whole[TRAJECTORY, lane]]
            going = table.whole[FILLED, lane] < outputs
            if going and on >= 0 and table.reals[count_row(on), lane] != progress.on:
                progress.on = table.reals[count_row(on), lane]
                log_flip(table, lane, on, recombinase, block, rows)
                rows += 1
            if going and table.whole[WANTED, lane]:
                _prepare(formulas, state, table, lane, block)
            else:
                finish(table, lane, block)
                live -= 1
                move(table, live, lane)
    for lane in range(live):
        save(table, lane, stream_row, block)
    while first < size and block.filled[first] == outputs:
        first += 1
    return pause, first, rows
