"""A timeline as a kernel for an ensemble."""

from functools import partial

import numba
import numpy as np

from ..carried import EventState, Pending
from ..engine import Advance, Block, Engine, Floats, Kernel, Setting
from ..kernel_cache import kernel
from ..lanes.kernels import step_address
from ..lanes.table import LARGEST_BUDGET, count_row, new_table
from .faults import MOST_PENDING, explain
from .plan import design_of
from .state import EVENT, FROZEN, NO_ROOM, PROGRESS, WHEN, State

_SOURCE = """\
from fim_model._solvers.timeline.driver import drive


def advance(step, on, recombinase, first, budget, plan, state, table, block):
    return drive(step, on, recombinase, first, budget, plan, state, table, block)
"""
# Small, since each of its trajectories has room for as many waiting events as the worst needs.
_LARGEST_BLOCK = 256


class Timeline:
    """``levels`` has the outputs of the parameters in ``design.reported``, by trajectory and time."""

    def __init__(self, setting: Setting) -> None:
        self._process, self._earlier = setting.process, setting.earlier
        self._events = setting.process.network.events
        self.design = design_of(setting.process, setting.watch)
        size = len(setting.counts)
        self.levels = np.empty((size, len(self.design.reported), setting.times.size))
        # The state of each trajectory's events once it has finished. Equal ones are one string.
        self.endings = [""] * size if self._events and setting.watch is None else None
        self._texts: dict[bytes, str] = {}
        self._states: dict[int, State] = {}

    def engine(self) -> Engine:
        budget = min(2_000_000, LARGEST_BUDGET)
        lanes = Kernel(self._compile, budget, lanes=True, largest_block=_LARGEST_BLOCK)
        levels = dict(zip(self.design.reported, self.levels.swapaxes(0, 1), strict=True))
        return Engine([lanes], np.empty(0), levels=levels, endings=self.endings)

    def new_state(self, block: Block) -> State:
        size, values = block.clocks.size, self._process.network.values
        earlier = self._earlier[block.offset : block.offset + size] if self._earlier else []
        progress = np.zeros(size, PROGRESS)
        progress["width"], progress["unsettled"] = 0.5, True
        if watch := self.design.kinetics.watch:
            progress["on"] = block.counts[:, watch[0]]
        room = max([4, *(len(ended.pending) for ended in earlier)])
        state = State(
            progress=progress,
            variables=np.tile(np.array([values[name] for name in self._process.variables]), (size, 1)),
            triggers=np.tile(np.array([event.initially for event in self._events], bool), (size, 1)),
            constants=np.zeros((size, self.design.plan.constants.size)),
            queue=np.zeros((size, room, FROZEN + max([0, *(len(e.assignments) for e in self._events)]))),
            levels=self.levels[block.offset : block.offset + size],
            blame=np.zeros(3),
        )
        for i, ended in enumerate(earlier):
            self._restore(state, i, ended)
        return state

    def _restore(self, state: State, i: int, ended: EventState) -> None:
        for v, name in enumerate(self._process.variables):
            state.variables[i, v] = ended.variables.get(name, state.variables[i, v])
        state.triggers[i] = [ended.triggers.get(event.name, event.initially) for event in self._events]
        state.progress["pending"][i] = len(ended.pending)
        numbers = {event.name: e for e, event in enumerate(self._events)}
        for slot, pending in enumerate(ended.pending):
            event = self._events[numbers[pending.event]]
            if pending.values.keys() != (event.assignments.keys() if event.frozen else set()):
                raise ValueError(
                    f"event {event.name!r} has changed since it was triggered in the run to resume"
                )
            frozen = [pending.values[name] for name in event.assignments] if event.frozen else []
            state.queue[i, slot, : FROZEN + len(frozen)] = pending.time, numbers[event.name], *frozen

    def _pending(self, row: Floats) -> Pending:
        event = self._events[int(row[EVENT])]
        frozen = dict(zip(event.assignments, row[FROZEN:].tolist(), strict=False)) if event.frozen else {}
        return Pending(float(row[WHEN]), event.name, frozen)

    def ending(self, state: State, i: int, pending: int) -> str:
        key = state.variables[i].tobytes() + state.triggers[i].tobytes() + state.queue[i, :pending].tobytes()
        if key not in self._texts:
            self._texts[key] = EventState(
                dict(zip(self._process.variables, state.variables[i].tolist(), strict=True)),
                dict(zip([event.name for event in self._events], state.triggers[i].tolist(), strict=True)),
                [self._pending(row) for row in state.queue[i, :pending]],
            ).to_json()
        return self._texts[key]

    def _compile(self) -> Advance:
        block = Block.empty(self.design.plan.species)
        examples = (0, 0, 0, 0, 0, self.design.plan, self.new_state(block), new_table(2), block)
        driver = kernel(_SOURCE, tuple(map(numba.typeof, examples)))
        watch = self.design.kinetics.watch or (-1, -1)
        return partial(self._advance, partial(driver, step_address(self.design.kinetics), *watch))

    def _advance(
        self, driver: Advance, first: int, budget: int, data: Floats, *arrays: np.ndarray
    ) -> tuple[int, int, int]:
        block, plan = Block._make(arrays), self.design.plan
        state = self._states.pop(block.offset, None) or self.new_state(block)
        table = new_table(count_row(plan.species + 1) + plan.constants.size)
        own_memory = plan.program._replace(low=plan.program.low.copy(), high=plan.program.high.copy())
        fault, first, rows = driver(first, budget, plan._replace(program=own_memory), state, table, block)
        if fault == NO_ROOM and state.queue.shape[1] < MOST_PENDING:
            state = state.with_more_room()
        elif fault:
            raise ValueError(explain(self._process.network, self.design, fault, state, table))
        if first < block.clocks.size:
            self._states[block.offset] = state
        elif self.endings:
            for i, pending in enumerate(state.progress["pending"].tolist()):
                self.endings[block.offset + i] = self.ending(state, i, pending)
        return 0, first, rows
