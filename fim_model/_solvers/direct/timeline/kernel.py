"""A timeline as a kernel for an ensemble."""

from functools import partial

import numba
import numpy as np

from ...._errors import FimModelError
from ...kernels.cache import kernel
from ...kernels.event_state import EventState, Pending
from ...kernels.interface import Advance, Block, Engine, Floats, Kernel, Setting
from ..lanes.kernels import step_address
from ..lanes.table import LARGEST_BUDGET, count_row, new_table
from .design import design_of
from .faults import MOST_PENDING, explain
from .state import EVENT, NO_ROOM, PROGRESS, VALUES, WHEN, State

_SOURCE = """\
from fim_model._solvers.direct.timeline.driver import drive


def advance(step, on, recombinase, first, budget, formulas, state, table, block):
    return drive(step, on, recombinase, first, budget, formulas, state, table, block)
"""
# Small, since each of its trajectories has room for as many waiting events as the worst needs.
_LARGEST_BLOCK, _MEMORY_OF_A_BLOCK = 256, 200_000
MOST_EVENTS = 10_000


class TimelineKernel:
    """``levels`` has the outputs of the parameters in ``design.reported``, by trajectory and time."""

    def __init__(self, setting: Setting) -> None:
        self._process, self._earlier = setting.process, setting.earlier
        self._events = setting.process.network.events
        if len(self._events) > MOST_EVENTS:
            raise FimModelError(
                f"a model can have {MOST_EVENTS:,} events, and this has {len(self._events):,}"
            )
        self.design = design_of(setting.process, setting.logged, setting.swept)
        self._swept, first = setting.swept, 1 + self.design.formulas.species
        self._variables = slice(first, first + len(setting.process.variables))
        size = len(setting.counts)
        self.levels = np.empty((size, len(self.design.reported), setting.times.size))
        # The state of each trajectory's events once it has finished. Equal ones are one string.
        self.event_states = [""] * size if self._events and not (setting.logged or setting.swept) else None
        self._texts: dict[bytes, str] = {}
        self._states: dict[int, State] = {}

    def engine(self) -> Engine:
        budget = min(2_000_000, LARGEST_BUDGET)
        block = int(np.clip(_MEMORY_OF_A_BLOCK // self.design.formulas.program.low.size, 8, _LARGEST_BLOCK))
        lanes = Kernel(self._compile, budget, lanes=True, largest_block=block)
        levels = dict(zip(self.design.reported, self.levels.swapaxes(0, 1), strict=True))
        return Engine([lanes], np.empty(0), levels=levels, event_states=self.event_states)

    def new_state(self, block: Block) -> State:
        size, values = block.clocks.size, self._process.network.values
        earlier = self._earlier[block.offset : block.offset + size] if self._earlier else []
        progress = np.zeros(size, PROGRESS)
        progress["width"], progress["has_events_due"] = 0.5, True
        if logged := self.design.kinetics.logged:
            progress["on"] = block.counts[:, logged[0]]
        room = max([4, *(len(ended.pending) for ended in earlier)])
        formulas = self.design.formulas
        memory = np.tile(formulas.program.low, (size, 2, 1))
        first = self._variables.start
        memory[:, :, first : first + len(self.design.variables)] = [
            values[name] for name in self.design.variables
        ]
        for name, own in self._swept.items():
            memory[:, :, first + self.design.variables.index(name)] = own[
                block.offset : block.offset + size, None
            ]
        # At first, every item is stale.
        items = len(self._events) + formulas.clocked.size if formulas.dependents.starts.size else 0
        progress["stale"] = items
        state = State(
            progress=progress,
            memory=memory,
            stops=np.full((size, 2 ** (1 + (formulas.clocked.size if items else 0).bit_length())), np.inf),
            stale=np.tile(np.arange(items), (size, 1)),
            is_stale=np.ones((size, items), bool),
            triggers=np.tile(np.array([event.initially for event in self._events], bool), (size, 1)),
            constants=np.zeros((size, self.design.formulas.constants.size)),
            queue=np.zeros((size, room, VALUES + max([0, *(len(e.assignments) for e in self._events)]))),
            levels=self.levels[block.offset : block.offset + size],
            fault_details=np.zeros(3),
        )
        for i, ended in enumerate(earlier):
            self._restore(state, i, ended)
        return state

    def _restore(self, state: State, i: int, ended: EventState) -> None:
        for place, name in enumerate(self._process.variables, self._variables.start):
            state.memory[i, :, place] = ended.variables.get(name, state.memory[i, 0, place])
        state.triggers[i] = [ended.triggers.get(event.name, event.initially) for event in self._events]
        state.progress["pending"][i] = len(ended.pending)
        numbers = {event.name: e for e, event in enumerate(self._events)}
        for slot, pending in enumerate(ended.pending):
            event = self._events[numbers[pending.event]]
            if pending.values.keys() != (event.assignments.keys() if event.uses_trigger_values else set()):
                raise FimModelError(
                    f"event {event.name!r} has changed since it was triggered in the run to resume"
                )
            values = [pending.values[name] for name in event.assignments] if event.uses_trigger_values else []
            state.queue[i, slot, : VALUES + len(values)] = pending.time, numbers[event.name], *values

    def _pending(self, row: Floats) -> Pending:
        event = self._events[int(row[EVENT])]
        values = (
            dict(zip(event.assignments, row[VALUES:].tolist(), strict=False))
            if event.uses_trigger_values
            else {}
        )
        return Pending(float(row[WHEN]), event.name, values)

    def event_state(self, state: State, i: int, pending: int) -> str:
        variables = state.memory[i, 0, self._variables]
        key = variables.tobytes() + state.triggers[i].tobytes() + state.queue[i, :pending].tobytes()
        if key not in self._texts:
            self._texts[key] = EventState(
                dict(zip(self._process.variables, variables.tolist(), strict=True)),
                dict(zip([event.name for event in self._events], state.triggers[i].tolist(), strict=True)),
                [self._pending(row) for row in state.queue[i, :pending]],
            ).to_json()
        return self._texts[key]

    def _compile(self) -> Advance:
        block = Block.empty(self.design.formulas.species)
        examples = (0, 0, 0, 0, 0, self.design.formulas, self.new_state(block), new_table(2), block)
        driver = kernel(_SOURCE, tuple(map(numba.typeof, examples)))
        logged = self.design.kinetics.logged or (-1, -1)
        return partial(self._advance, partial(driver, step_address(self.design.kinetics), *logged))

    def _advance(
        self, driver: Advance, first: int, budget: int, data: Floats, *arrays: np.ndarray
    ) -> tuple[int, int, int]:
        block, formulas = Block._make(arrays), self.design.formulas
        state = self._states.pop(block.offset, None) or self.new_state(block)
        table = new_table(count_row(formulas.species + 1) + formulas.constants.size)
        fault, first, rows = driver(first, budget, formulas, state, table, block)
        if fault == NO_ROOM and state.queue.shape[1] < MOST_PENDING:
            state = state.with_more_room()
        elif fault:
            raise FimModelError(explain(self._process.network, self.design, fault, state, table))
        if first < block.clocks.size:
            self._states[block.offset] = state
        elif self.event_states:
            for i, pending in enumerate(state.progress["pending"].tolist()):
                self.event_states[block.offset + i] = self.event_state(state, i, pending)
        return 0, first, rows
