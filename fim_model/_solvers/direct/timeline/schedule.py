"""The timeline that every trajectory shares when nothing in it depends on a count, worked out once."""

import math
from dataclasses import dataclass

import numpy as np

from ...._errors import FimModelError
from ...._network import Network, has_draws, names
from ...kernels.compiling import helper, kernel_from_helper
from ...kernels.interface import Block, Floats, Setting
from ..lanes.table import new_table
from .design import Formulas
from .events import process_events, trajectory_formulas
from .kernel import TimelineKernel
from .state import NO_ROOM, State, explain

LONGEST_SCHEDULE = 2_000_000
# The rows that one call of the kernel fills.
_ROWS = 4096
# A brief schedule has at most this many events, and as many changes.
MOST_BRIEF = 8
# The fault of a timeline that has used a random number.
_RANDOM_ORDER = -1
_U = np.uint64


@helper
def fill(shared: Formulas, state: State, end: float, rows: Floats) -> tuple[int, int]:
    """Rows of a time, and the parameters and constants from then on. Returns a fault and the rows filled."""
    formulas = trajectory_formulas(shared, state, 0)
    progress = state.progress[0]
    variables = rows.shape[1] - 1 - state.constants.shape[1]
    unused = (_U(1), _U(2), _U(3), _U(4))
    for row in range(rows.shape[0]):
        t = progress.horizon
        if t > end or t == math.inf:
            return 0, row
        stream, fault, _ = process_events(formulas, state, 0, t, end, unused)
        rows[row, 0] = t
        for v in range(variables):
            rows[row, 1 + v] = formulas.program.low[1 + formulas.species + v]
        for k in range(state.constants.shape[1]):
            rows[row, 1 + variables + k] = state.constants[0, k]
        if fault or stream != unused:
            return fault or _RANDOM_ORDER, row
    return 0, rows.shape[0]


@dataclass(frozen=True, eq=False)
class Schedule:
    """From each of the ``starts`` on, the reactions are those of ``networks[kinds[i]]``."""

    starts: Floats
    kinds: np.ndarray
    networks: list[Network]
    levels: dict[str, Floats]
    event_states: list[str] | None


def _require_shared(setting: Setting, timeline: TimelineKernel) -> None:
    network = setting.process.network
    for event in network.events:
        if any(map(has_draws, event.assignments.values())):
            raise FimModelError(f"event {event.name!r} has a random draw")
        involved = frozenset(event.assignments).union(*map(names, event.formulas()))
        species = involved & network.species.keys()
        if species:
            raise FimModelError(f"event {event.name!r} involves the species {min(species)}")
    if timeline.design.thinned:
        reaction = network.reactions[timeline.design.thinned[0]]
        raise FimModelError(f"the rate of reaction {reaction.name!r} does not change in steps")
    earlier = setting.earlier or []
    if np.ptp(setting.clocks) or any(state != earlier[0] for state in earlier):
        raise FimModelError("the trajectories to resume ended at different times, or with different events")


def _brief_table(formulas: Formulas, state: State, end: float, width: int) -> Floats | None:
    """A few rows take Python a millisecond, where compiling would take seconds."""
    is_plain = formulas.program.is_exact() and (formulas.clocked["threshold"] >= 0).all()
    if not is_plain or formulas.events.size > MOST_BRIEF:
        return None
    rows = np.empty((MOST_BRIEF + 2, width))
    # Outside compiled code, only a record array has its fields as attributes.
    state = state._replace(progress=state.progress.view(np.recarray))
    with np.errstate(all="ignore"):
        fault, filled = fill(formulas, state, end, rows)
    return None if fault or filled == len(rows) else rows[:filled]


def _long_table(
    timeline: TimelineKernel, network: Network, state: State, end: float, width: int
) -> tuple[Floats, State]:
    formulas = timeline.design.formulas
    rows = np.empty((_ROWS, width))
    advance = kernel_from_helper(fill, formulas, state, end, rows)
    parts: list[Floats] = []
    while True:
        fault, filled = advance(formulas, state, end, rows)
        parts.append(rows[:filled].copy())
        if fault == NO_ROOM and state.can_have_more_room():
            state = state.with_more_room()
        elif fault == _RANDOM_ORDER:
            raise FimModelError("events of equal priority happen in random order")
        elif fault:
            raise FimModelError(explain(network, timeline.design, fault, state, new_table(1)))
        elif filled < _ROWS:
            return np.concatenate(parts), state
        if len(parts) * _ROWS > LONGEST_SCHEDULE:
            raise FimModelError(f"they change more than {LONGEST_SCHEDULE:,} times unless t is earlier")


def schedule_of(
    setting: Setting, timeline: TimelineKernel, most_kinds: int, only_brief: bool = False
) -> Schedule:
    """Raises ``FimModelError``, with the reason, if there is none."""
    _require_shared(setting, timeline)
    process = setting.process
    formulas = timeline.design.formulas
    variables = len(process.variables)
    end = float(setting.times[-1])
    width = 1 + variables + formulas.constants.size

    def start() -> State:
        first = Block.empty(formulas.species)._replace(clocks=setting.clocks[:1], counts=setting.counts[:1])
        state = timeline.new_state(first)
        state.progress["horizon"] = setting.clocks[0]
        return state

    state = start()
    table = _brief_table(formulas, state, end, width)
    if table is None and only_brief:
        raise FimModelError("the schedule is not brief")
    if table is None:
        table, state = _long_table(timeline, process.network, start(), end, width)

    starts = table[:, 0]
    values = table[:, 1 : 1 + variables]
    _, firsts, kinds = np.unique(table[:, 1 + variables :], axis=0, return_index=True, return_inverse=True)
    if firsts.size > most_kinds:
        raise FimModelError(f"they take more than {most_kinds:,} different values")
    networks = [
        process.at(starts[i], dict(zip(process.variables, values[i].tolist(), strict=True))) for i in firsts
    ]
    at_outputs = values[np.searchsorted(starts, setting.times, side="right") - 1]
    size = len(setting.counts)
    levels = {
        name: np.tile(at_outputs[:, process.variables.index(name)], (size, 1))
        for name in timeline.design.reported
    }
    event_states = None
    if timeline.event_states:
        event_states = [timeline.event_state(state, 0, int(state.progress["pending"][0]))] * size
    return Schedule(starts, kinds.ravel(), networks, levels, event_states)
