"""Gillespie's direct method: choosing the kernels that suit a network.

Rates that change at a few set times are run from each change to the next, a *span*, by the kernels for steady
rates. The numbers are those of the timeline, whose kernel takes far longer to compile. Both drop the wait
that passes a change, and both give an output at the time of a change after it.
"""

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import FimModelError
from ..._network import Network, evaluate, evaluate_arrays, names
from ..kernels.interface import GAVE_UP, Advance, Block, Counts, Engine, Floats, Kernel, Setting
from .faults import bad_propensity, made_negative
from .kinetics import kinetics_of
from .lanes import lane_kernels
from .scalar import BAD_PROPENSITY, scalar_kernel
from .timeline import MOST_BRIEF, Schedule, TimelineKernel, schedule_of

# The scalar kernel takes half a minute to compile at 100 reactions, and that grows faster than the network.
LARGEST_NETWORK = 200
# The work in one call to a kernel, as steps times their rough cost. It is little enough for a prompt Ctrl-C.
_WORK_OF_A_CALL = 20_000_000


def _explain(network: Network, fault: int, counts: Counts) -> str:
    state = dict(zip(network.species, counts.tolist(), strict=True))
    if fault != BAD_PROPENSITY:
        return made_negative(network, network.reactions[fault - 1], state)
    propensities = [evaluate(reaction.law, network.values | state) for reaction in network.reactions]
    return bad_propensity(network.reactions, propensities, state)


def ssa_engine(setting: Setting) -> Engine:
    network = setting.process.network
    if max(len(network.reactions), len(network.species)) > LARGEST_NETWORK:
        raise FimModelError(f"NumbaSSASolver takes at most {LARGEST_NETWORK} species and as many reactions")
    if setting.process.is_steady:
        return _steady_engine(setting, network)
    timeline = TimelineKernel(setting)
    if not (setting.logged or setting.swept):
        with contextlib.suppress(FimModelError):  # which says that there is no brief schedule
            schedule = schedule_of(setting, timeline, MOST_BRIEF + 1, only_brief=True)
            engines = [_steady_engine(setting, steady) for steady in schedule.networks]
            return _span_engine(schedule, engines)
    return timeline.engine()


def _steady_engine(setting: Setting, network: Network) -> Engine:
    kinetics, constants = kinetics_of(network, setting.logged)
    swept = tuple(f"c{k}" for k, tree in enumerate(constants) if not names(tree).isdisjoint(setting.swept))
    if swept:
        kinetics = replace(kinetics, swept=swept)
        values = network.values | setting.swept
        rows = np.column_stack(np.broadcast_arrays(*(evaluate_arrays(tree, values) for tree in constants)))
    else:
        rows = np.array([[evaluate(tree, network.values) for tree in constants]])
    budget = _WORK_OF_A_CALL // (4 + len(constants))
    kernels = [*lane_kernels(kinetics, rows, budget), Kernel(partial(scalar_kernel, kinetics), budget)]
    # The tables of slow terms start as NaN, and the lanes fill them in.
    data = np.concatenate([np.full(kinetics.first_constant, np.nan), rows.ravel()])
    return Engine(kernels, data, partial(_explain, network), is_uneven=bool(swept))


def _advance_in_spans(
    schedule: Schedule,
    engines: list[Engine],
    kernels: list[Advance],
    first: int,
    budget: int,
    data: Floats,
    block: Block,
) -> tuple[int, int, int]:
    """A whole block gets to the end of one span before any of it starts the next."""
    span = int(np.searchsorted(schedule.starts, block.clocks.min(), side="right")) - 1
    kind = schedule.kinds[span]

    def advance(part: Block) -> tuple[int, int, int]:
        fault, unfinished, rows = kernels[kind](first, budget, engines[kind].data, part)
        if fault and fault != GAVE_UP:
            reason = engines[kind].explain(fault, block.counts[unfinished])
            raise FimModelError(f"at time {block.clocks[unfinished]:g}, {reason}")
        return fault, unfinished, rows

    if span == schedule.starts.size - 1:
        return advance(block)

    # The span's end is one more output, whose place the next span fills again.
    end = schedule.starts[span + 1]
    outputs = int(np.searchsorted(block.times, end))
    filled = np.where(block.clocks < end, block.filled, outputs + 1)
    up_to_end = block._replace(times=np.append(block.times[:outputs], end), filled=filled)
    fault, unfinished, rows = advance(up_to_end)
    block.clocks[filled > outputs] = end
    block.filled[:] = np.minimum(filled, outputs)
    # Once the last trajectory has reached the end, the first starts on the next span.
    return fault, unfinished % block.clocks.size, rows


def _span_engine(schedule: Schedule, engines: list[Engine]) -> Engine:
    """``engines`` are those of the schedule's networks. Lanes are used only if all of them have lanes."""

    def compiled(place: int) -> Advance:
        kernels = [engine.kernels[place].compile() for engine in engines]
        return partial(_advance_in_spans, schedule, engines, kernels)

    # Every engine's last kernel is the scalar one, so places are counted from the end.
    places = range(-min(len(engine.kernels) for engine in engines), 0)
    kernels = [replace(engines[0].kernels[place], compile=partial(compiled, place)) for place in places]
    return Engine(kernels, np.empty(0), levels=schedule.levels, event_states=schedule.event_states)
