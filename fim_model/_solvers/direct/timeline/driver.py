"""The lanes' driver for a network with a timeline.

A round takes one step in every lane at once. What a vector cannot do is then done here for each marked lane:
writing outputs, thinning a proposed reaction, and carrying out events. ``i`` is the lane's trajectory, and
``s`` is a species. The formulas read the time in place 0, then the counts, and then the levels.
"""

import math

import numpy as np

from ...kernels.compiling import helper
from ...kernels.interface import Block
from ...kernels.random import uniform
from ..lanes.driver import play_round
from ..lanes.table import (
    CLOCK,
    DUE,
    FILLED,
    OTHER_STREAM,
    STREAM,
    TRAJECTORY,
    WANTED,
    WATCHED_CHANGED,
    LaneTable,
    count_row,
    enter,
    finish,
    get_stream,
    leave,
    log_flip,
    move,
    previous_row,
    set_stream,
    take_last,
    write_outputs,
)
from ..lanes.vectors import LANES
from .design import Formulas
from .events import process_events, record_fault, renew_bounds, set_value, trajectory_formulas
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
    """Take back this round's reaction."""
    for s in range(formulas.species):
        table.reals[count_row(s), lane] = table.reals[previous_row(s), lane]


@helper
def _load_counts(formulas: Formulas, table: LaneTable, lane: int) -> None:
    """Give the formulas the lane's counts to read."""
    for s in range(formulas.species):
        set_value(formulas, 1 + s, table.reals[count_row(s), lane])


@helper
def _write_due_outputs(
    formulas: Formulas, state: State, table: LaneTable, lane: int, block: Block, until: float
) -> int:
    """The counts and levels at the output times up to ``until``. Returns the number of those times."""
    i = table.whole[TRAJECTORY, lane]
    first = table.whole[FILLED, lane]
    written = write_outputs(table, lane, block, until)
    for j in range(first, first + written):
        for v in range(formulas.reported.size):
            state.levels[i, v, j] = formulas.program.low[1 + formulas.species + formulas.reported[v]]
    return written


@helper
def _thin(formulas: Formulas, state: State, table: LaneTable, lane: int, stream_row: int) -> tuple[int, bool]:
    """A fault, and whether the reaction that the lane has proposed takes place."""
    # The row after the counts holds 1 more than the place of the proposed reaction, or 0 if there is none.
    k = int(table.reals[count_row(formulas.species), lane]) - 1
    if k < 0:
        return 0, True
    for s in range(formulas.species):
        set_value(formulas, 1 + s, table.reals[previous_row(s), lane])
    t = table.reals[CLOCK, lane]
    thinned = formulas.thinned[k]
    factor = value(formulas.program, thinned.factor, t)
    if not 0 <= factor < math.inf:
        return record_fault(state, BAD_FACTOR, k, t, factor), False
    stream, u = uniform(get_stream(table, stream_row, lane))
    set_stream(table, stream_row, lane, stream)
    return 0, u * state.constants[table.whole[TRAJECTORY, lane], thinned.constant] < factor


@helper
def _complete_step(
    shared: Formulas, state: State, table: LaneTable, lane: int, stream_row: int, block: Block
) -> tuple[int, int]:
    """Complete a marked lane's step. Returns a fault and the work done."""
    i = table.whole[TRAJECTORY, lane]
    t = table.reals[CLOCK, lane]
    formulas = trajectory_formulas(shared, state, i)
    progress = state.progress[i]
    if math.isnan(t):
        return record_fault(state, BAD_STEP, lane, math.nan, 0.0), 0
    at_horizon = progress.horizon <= t and progress.horizon < math.inf
    first = table.whole[FILLED, lane]
    work = 0
    if block.times[first] <= t:
        until = np.nextafter(progress.horizon, -math.inf) if at_horizon else t
        work = _write_due_outputs(formulas, state, table, lane, block, until)
    if first + work == block.times.size:
        return 0, work

    happened = False
    if at_horizon:
        t = table.reals[CLOCK, lane] = progress.horizon
    else:
        fault, happened = _thin(formulas, state, table, lane, stream_row)
        if fault:
            return fault, work
    if not happened:
        _undo(formulas, table, lane)
    elif not table.reals[WATCHED_CHANGED, lane]:
        return 0, work + 1
    for s in range(formulas.species):
        if table.reals[count_row(s), lane] < 0 and not formulas.signed[s]:
            return record_fault(state, NEGATIVE, lane, t, 0.0), work

    _load_counts(formulas, table, lane)
    if not happened and t < progress.stop:
        # The counts, the triggers and the other constants are as they were, so only the bounds are renewed.
        return renew_bounds(formulas, state, i, t), work + 1
    stream, fault, event_work = process_events(
        formulas, state, i, t, block.times[-1], get_stream(table, stream_row, lane)
    )
    set_stream(table, stream_row, lane, stream)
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
    size = block.clocks.size
    outputs = block.times.size
    stream_row = STREAM
    spare_row = OTHER_STREAM
    waiting = first
    live = 0
    rows = 0
    pause = 0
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
                        table.reals[previous_row(s), live] = table.reals[count_row(s), live]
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
    return pause, leave(table, live, stream_row, block, first), rows
