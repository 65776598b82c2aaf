"""A timeline as a kernel for an ensemble."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...._errors import FimModelError
from ...._network import Event
from ...kernels.compiling import kernel_from_helper
from ...kernels.interface import Advance, Block, Engine, EventState, Floats, Kernel, Pending, Setting
from ..lanes.driver import step_address
from ..lanes.table import LARGEST_BUDGET, count_row, new_table
from .design import design_of
from .driver import drive
from .state import EVENT, NO_ROOM, PROGRESS, VALUES, WHEN, State, explain

# A block is small, since each of its trajectories has room for as many waiting events as the worst needs.
# It is smaller still if their programs would have more places than this between them.
_SMALLEST_BLOCK = 8
_LARGEST_BLOCK = 256
_PLACES_OF_A_BLOCK = 200_000
# The work in one call, which is little enough for a prompt Ctrl-C.
_BUDGET = min(2_000_000, LARGEST_BUDGET)
MOST_EVENTS = 10_000


def _frozen_names(event: Event) -> list[str]:
    """The variables whose new values the event works out when it is triggered."""
    return list(event.assignments) if event.uses_trigger_values else []


class TimelineKernel:
    """``levels`` has the outputs of the parameters in ``design.reported``, by trajectory and time."""

    def __init__(self, setting: Setting) -> None:
        self._process = setting.process
        self._earlier = setting.earlier
        self._events = setting.process.network.events
        if len(self._events) > MOST_EVENTS:
            raise FimModelError(
                f"a model can have {MOST_EVENTS:,} events, and this has {len(self._events):,}"
            )
        self.design = design_of(setting.process, setting.logged, setting.swept)
        self._swept = setting.swept
        first = 1 + self.design.formulas.species
        # The program's places for the parameters that are swept or set by events. The latter come first.
        self._places = {name: place for place, name in enumerate(self.design.variables, first)}
        self._set_by_events = slice(first, first + len(setting.process.variables))
        size = len(setting.counts)
        self.levels = np.empty((size, len(self.design.reported), setting.times.size))
        # The state of each trajectory's events once it has finished. Equal ones are one string.
        self.event_states = [""] * size if self._events and not (setting.logged or setting.swept) else None
        self._texts: dict[bytes, str] = {}
        self._states: dict[int, State] = {}

    def engine(self) -> Engine:
        fitting = _PLACES_OF_A_BLOCK // self.design.formulas.program.low.size
        largest_block = int(np.clip(fitting, _SMALLEST_BLOCK, _LARGEST_BLOCK))
        lanes = Kernel(self._compile, _BUDGET, lanes=True, largest_block=largest_block)
        levels = dict(zip(self.design.reported, self.levels.swapaxes(0, 1), strict=True))
        return Engine([lanes], np.empty(0), levels=levels, event_states=self.event_states)

    def _new_memory(self, rows: slice) -> Floats:
        """The program's places for each of those trajectories, low and then high."""
        memory = np.tile(self.design.formulas.program.low, (rows.stop - rows.start, 2, 1))
        for name, place in self._places.items():
            if name in self._swept:
                memory[:, :, place] = self._swept[name][rows, None]
            else:
                memory[:, :, place] = self._process.network.values[name]
        return memory

    def new_state(self, block: Block) -> State:
        formulas = self.design.formulas
        size = block.clocks.size
        rows = slice(block.offset, block.offset + size)
        earlier = self._earlier[rows] if self._earlier else []
        is_indexed = formulas.dependents.starts.size > 0
        leaves = formulas.clocked.size if is_indexed else 0
        items = len(self._events) + leaves if is_indexed else 0
        room = max([4, *(len(ended.pending) for ended in earlier)])
        most_assignments = max((len(event.assignments) for event in self._events), default=0)

        progress = np.zeros(size, PROGRESS)
        progress["width"] = 0.5
        progress["has_events_due"] = True
        progress["stale"] = items  # at first, every item is stale
        if self.design.kinetics.logged:
            on, _ = self.design.kinetics.logged
            progress["on"] = block.counts[:, on]
        state = State(
            progress=progress,
            memory=self._new_memory(rows),
            stops=np.full((size, 2 ** (1 + leaves.bit_length())), np.inf),
            stale=np.tile(np.arange(items), (size, 1)),
            is_stale=np.ones((size, items), bool),
            triggers=np.tile(np.array([event.initially for event in self._events], bool), (size, 1)),
            constants=np.zeros((size, formulas.constants.size)),
            queue=np.zeros((size, room, VALUES + most_assignments)),
            levels=self.levels[rows],
            fault_details=np.zeros(3),
        )
        for i, ended in enumerate(earlier):
            self._restore(state, i, ended)
        return state

    def _restore(self, state: State, i: int, ended: EventState) -> None:
        for name in ended.variables.keys() & self._process.variables:
            state.memory[i, :, self._places[name]] = ended.variables[name]
        state.triggers[i] = [ended.triggers.get(event.name, event.initially) for event in self._events]
        state.progress["pending"][i] = len(ended.pending)
        numbers = {event.name: e for e, event in enumerate(self._events)}
        for slot, pending in enumerate(ended.pending):
            event = self._events[numbers[pending.event]]
            frozen = _frozen_names(event)
            if pending.values.keys() != set(frozen):
                raise FimModelError(
                    f"event {event.name!r} has changed since it was triggered in the run to resume"
                )
            row = [pending.time, numbers[event.name], *(pending.values[name] for name in frozen)]
            state.queue[i, slot, : len(row)] = row

    def _pending(self, row: Floats) -> Pending:
        event = self._events[int(row[EVENT])]
        values = dict(zip(_frozen_names(event), row[VALUES:].tolist(), strict=False))
        return Pending(float(row[WHEN]), event.name, values)

    def event_state(self, state: State, i: int, pending: int) -> str:
        """That of trajectory ``i``, which has so many events ``pending``, as text."""
        variables = state.memory[i, 0, self._set_by_events]
        key = variables.tobytes() + state.triggers[i].tobytes() + state.queue[i, :pending].tobytes()
        if key not in self._texts:
            self._texts[key] = EventState(
                dict(zip(self._process.variables, variables.tolist(), strict=True)),
                dict(zip([event.name for event in self._events], state.triggers[i].tolist(), strict=True)),
                [self._pending(row) for row in state.queue[i, :pending]],
            ).to_json()
        return self._texts[key]

    def _compile(self) -> Advance:
        formulas = self.design.formulas
        block = Block.empty(formulas.species)
        driver = kernel_from_helper(
            drive, 0, 0, 0, 0, 0, formulas, self.new_state(block), new_table(2), block
        )
        on, recombinase = self.design.kinetics.logged or (-1, -1)
        return partial(self._advance, partial(driver, step_address(self.design.kinetics), on, recombinase))

    def _advance(
        self, driver: Callable[..., tuple[int, int, int]], first: int, budget: int, data: Floats, block: Block
    ) -> tuple[int, int, int]:
        formulas = self.design.formulas
        state = self._states.pop(block.offset, None) or self.new_state(block)
        table = new_table(count_row(formulas.species + 1) + formulas.constants.size)
        fault, first, rows = driver(first, budget, formulas, state, table, block)
        if fault == NO_ROOM and state.can_have_more_room():
            state = state.with_more_room()
        elif fault:
            raise FimModelError(explain(self._process.network, self.design, fault, state, table))
        if first < block.clocks.size:
            self._states[block.offset] = state
        elif self.event_states:
            for i, pending in enumerate(state.progress["pending"].tolist()):
                self.event_states[block.offset + i] = self.event_state(state, i, pending)
        return 0, first, rows
