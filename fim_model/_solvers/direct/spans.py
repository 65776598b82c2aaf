"""Rates that change at a few set times, run from each change to the next by the kernels for steady rates.

The numbers are those of the timeline, whose kernel takes far longer to compile. Both drop the wait that
passes a change, and both give an output at the time of a change after it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import FimModelError
from ..kernels.interface import GAVE_UP, Advance, Block, Engine, Floats
from .timeline import Schedule


def _advance(
    schedule: Schedule,
    engines: list[Engine],
    kernels: list[Advance],
    first: int,
    budget: int,
    data: Floats,
    *arrays: np.ndarray,
) -> tuple[int, int, int]:
    """A whole block gets to the end of one span before any of it starts the next."""
    block = own = Block._make(arrays)
    span = int(np.searchsorted(schedule.starts, block.clocks.min(), side="right")) - 1
    if is_inner := span + 1 < schedule.starts.size:
        # The span's end is one more output, whose place the next span fills again.
        end = schedule.starts[span + 1]
        outputs = int(np.searchsorted(block.times, end))
        filled = np.where(block.clocks < end, block.filled, outputs + 1)
        own = block._replace(times=np.append(block.times[:outputs], end), filled=filled)
    engine = engines[schedule.kinds[span]]
    fault, first, _ = kernels[schedule.kinds[span]](first, budget, engine.data, *own)
    if fault and fault != GAVE_UP:
        raise FimModelError(f"at time {block.clocks[first]:g}, {engine.explain(fault, block.counts[first])}")
    if not is_inner:
        return fault, first, 0
    block.clocks[filled > outputs] = end
    block.filled[:] = np.minimum(filled, outputs)
    return fault, first % block.clocks.size, 0


def span_engine(schedule: Schedule, engines: list[Engine]) -> Engine:
    """``engines`` are those of the schedule's networks. Lanes are used only if all of them have lanes."""

    def compiled(place: int) -> Advance:
        return partial(_advance, schedule, engines, [engine.kernels[place].compile() for engine in engines])

    places = range(-min(len(engine.kernels) for engine in engines), 0)
    kernels = [replace(engines[0].kernels[place], compile=partial(compiled, place)) for place in places]
    return Engine(kernels, np.empty(0), levels=schedule.levels, event_states=schedule.event_states)
