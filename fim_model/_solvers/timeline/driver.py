"""The lanes' driver for a network with a timeline."""

import math

import numpy as np

from ..engine import Block
from ..lanes.layout import CLOCK, DUE, FILLED, LANES, OTHER_STREAM, STIRRED, STREAM, TRAJECTORY, WANTED
from ..lanes.table import (
    Table,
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
from ..random import helper, uniform
from .formulas import value
from .plan import Plan
from .settling import blamed, put, settle
from .state import BAD_FACTOR, BAD_STEP, NEGATIVE, NO_ROOM, TOO_LARGE, State


@helper
def _recall(plan: Plan, state: State, table: Table, lane: int) -> None:
    """Put the lane's counts and parameters in the program's memory."""
    for s in range(plan.species):
        put(plan, 1 + s, table.reals[count_row(s), lane])
    for v in range(state.variables.shape[1]):
        put(plan, 1 + plan.species + v, state.variables[table.whole[TRAJECTORY, lane], v])


@helper
def _prepare(plan: Plan, state: State, table: Table, lane: int, block: Block) -> None:
    """Make the lane ready for its next round."""
    i = table.whole[TRAJECTORY, lane]
    table.reals[count_row(plan.species), lane] = 0.0
    table.reals[DUE, lane] = min(block.times[table.whole[FILLED, lane]], state.progress[i].horizon)
    for k in range(state.constants.shape[1]):
        table.reals[count_row(plan.species + 1) + k, lane] = state.constants[i, k]


@helper
def _undo(plan: Plan, table: Table, lane: int) -> None:
    for s in range(plan.species):
        table.reals[count_row(s), lane] = table.reals[count_row(s) + 1, lane]


@helper
def _thin(plan: Plan, state: State, table: Table, lane: int, row: int) -> tuple[int, bool]:
    """A fault, and whether the reaction that the lane has proposed takes place."""
    k = int(table.reals[count_row(plan.species), lane]) - 1
    if k < 0:
        return 0, True
    _recall(plan, state, table, lane)
    for s in range(plan.species):
        put(plan, 1 + s, table.reals[count_row(s) + 1, lane])
    t, thinned = table.reals[CLOCK, lane], plan.thinned[k]
    factor = value(plan.program, thinned.factor, t)
    if not 0 <= factor < math.inf:
        return blamed(state, BAD_FACTOR, k, t, factor), False
    stream, u = uniform(get_stream(table, row, lane))
    set_stream(table, row, lane, stream)
    return 0, u * state.constants[table.whole[TRAJECTORY, lane], thinned.constant] < factor


@helper
def _serve(plan: Plan, state: State, table: Table, lane: int, row: int, block: Block) -> tuple[int, int]:
    """Complete a marked lane's step, with its stream in ``row``. Returns a fault and the work done."""
    i, t = table.whole[TRAJECTORY, lane], table.reals[CLOCK, lane]
    progress = state.progress[i]
    if math.isnan(t):
        return blamed(state, BAD_STEP, lane, math.nan, 0.0), 0
    stopped = progress.horizon <= t and progress.horizon < math.inf
    first = table.whole[FILLED, lane]
    work = write_outputs(table, lane, block, np.nextafter(progress.horizon, -math.inf) if stopped else t)
    for j in range(first, first + work):
        for v in range(plan.reported.size):
            state.levels[i, v, j] = state.variables[i, plan.reported[v]]
    if first + work == block.times.size:
        return 0, work

    happened = False
    if stopped:
        t = table.reals[CLOCK, lane] = progress.horizon
    else:
        fault, happened = _thin(plan, state, table, lane, row)
        if fault:
            return fault, work
    if not happened:
        _undo(plan, table, lane)
    elif not table.reals[STIRRED, lane]:
        return 0, work + 1
    for s in range(plan.species):
        if table.reals[count_row(s), lane] < 0 and not plan.signed[s]:
            return blamed(state, NEGATIVE, lane, t, 0.0), work

    _recall(plan, state, table, lane)
    stream, fault, settling = settle(plan, state, i, t, block.times[-1], get_stream(table, row, lane))
    set_stream(table, row, lane, stream)
    for s in range(plan.species):
        table.reals[count_row(s), lane] = plan.program.low[1 + s]
    for v in range(state.variables.shape[1]):
        state.variables[i, v] = plan.program.low[1 + plan.species + v]
    progress.unsettled = fault == NO_ROOM
    return fault, work + settling


@helper
def drive(
    step: int,
    on: int,
    recombinase: int,
    first: int,
    budget: int,
    plan: Plan,
    state: State,
    table: Table,
    block: Block,
) -> tuple[int, int, int]:
    """``on`` is negative unless flips are logged. A fault leaves its lane in the table, to be explained."""
    size, outputs = block.clocks.size, block.times.size
    stream_row, spare_row = STREAM, OTHER_STREAM
    waiting, live, rows, pause = first, 0, 0, 0
    while not pause and rows + LANES <= block.log_times.size:
        marks = np.uint64(0)
        while live < LANES and waiting < size and budget > 0:
            if block.filled[waiting] < outputs:
                if not enter(table, live, stream_row, block, waiting):
                    return TOO_LARGE, first, rows
                _prepare(plan, state, table, live, block)
                if state.progress[waiting].unsettled:
                    # It is served as if it had just been stopped here.
                    state.progress[waiting].horizon = block.clocks[waiting]
                    for s in range(plan.species):
                        table.reals[count_row(s) + 1, live] = table.reals[count_row(s), live]
                    marks |= np.uint64(1) << np.uint64(live)
                live += 1
            waiting += 1
        if not marks:
            if live == 0 or budget <= 0:
                break
            budget -= 1 + live // 4
            marks = play_round(table, live, stream_row, spare_row, step, plan.program.low, math.inf)
            stream_row, spare_row = spare_row, stream_row
        while marks:
            marks, lane = take_last(marks)
            fault, work = _serve(plan, state, table, lane, stream_row, block)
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
                _prepare(plan, state, table, lane, block)
            else:
                finish(table, lane, block)
                live -= 1
                move(table, live, lane)
    for lane in range(live):
        save(table, lane, stream_row, block)
    while first < size and block.filled[first] == outputs:
        first += 1
    return pause, first, rows
