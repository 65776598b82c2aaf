"""The timeline that every trajectory shares when nothing in it depends on a count, worked out once."""

import math
from dataclasses import dataclass

import numba
import numpy as np

from ...._errors import FimModelError
from ...._network import Network, has_draws, names
from ...kernels.cache import kernel
from ...kernels.interface import Block, Floats, Setting
from ...kernels.random import helper
from ..lanes.table import new_table
from .design import Formulas
from .events import own_formulas, process_events
from .faults import MOST_PENDING, explain
from .kernel import TimelineKernel
from .state import NO_ROOM, State

LONGEST_SCHEDULE = 2_000_000
_ROWS = 4096
# A brief schedule has at most this many events, and as many changes.
MOST_BRIEF = 8
_RANDOM_ORDER = -1
_U = np.uint64

_SOURCE = """\
from fim_model._solvers.direct.timeline.schedule import fill


def advance(formulas, state, end, rows):
    return fill(formulas, state, end, rows)
"""


@helper
def fill(shared: Formulas, state: State, end: float, rows: Floats) -> tuple[int, int, int]:
    """Rows of a time, and the parameters and constants from then on. Returns a fault and the rows filled."""
    formulas, progress = own_formulas(shared, state, 0), state.progress[0]
    variables = rows.shape[1] - 1 - state.constants.shape[1]
    unused = (_U(1), _U(2), _U(3), _U(4))
    for row in range(rows.shape[0]):
        t = progress.horizon
        if t > end or t == math.inf:
            return 0, row, 0
        stream, fault, _ = process_events(formulas, state, 0, t, end, unused)
        rows[row, 0] = t
        for v in range(variables):
            rows[row, 1 + v] = formulas.program.low[1 + formulas.species + v]
        for k in range(state.constants.shape[1]):
            rows[row, 1 + variables + k] = state.constants[0, k]
        if fault or stream != unused:
            return fault or _RANDOM_ORDER, row, 0
    return 0, rows.shape[0], 0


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
        involved = frozenset(event.assignments).union(*map(names, event.formulas()))
        if any(map(has_draws, event.assignments.values())):
            raise FimModelError(f"event {event.name!r} has a random draw")
        for name in sorted(involved & network.species.keys()):
            raise FimModelError(f"event {event.name!r} involves the species {name}")
    for r in timeline.design.thinned:
        raise FimModelError(f"the rate of reaction {network.reactions[r].name!r} does not change in steps")
    earlier = setting.earlier or []
    if np.ptp(setting.clocks) or any(state != earlier[0] for state in earlier):
        raise FimModelError("the trajectories to resume ended at different times, or with different events")


def _brief_table(formulas: Formulas, state: State, end: float, width: int) -> Floats | None:
    """A few rows take Python a millisecond, where compiling would take seconds."""
    is_plain = formulas.program.is_exact() and (formulas.clocked["threshold"] >= 0).all()
    if not is_plain or formulas.events.size > MOST_BRIEF:
        return None
    rows = np.empty((MOST_BRIEF + 2, width))
    with np.errstate(all="ignore"):
        fault, filled, _ = fill(
            formulas, state._replace(progress=state.progress.view(np.recarray)), end, rows
        )
    return None if fault or filled == len(rows) else rows[:filled]


def _long_table(
    timeline: TimelineKernel, network: Network, state: State, end: float, width: int
) -> tuple[Floats, State]:
    formulas, rows = timeline.design.formulas, np.empty((_ROWS, width))
    advance = kernel(_SOURCE, tuple(map(numba.typeof, (formulas, state, end, rows))))
    parts: list[Floats] = []
    while True:
        fault, filled, _ = advance(formulas, state, end, rows)
        parts.append(rows[:filled].copy())
        if fault == NO_ROOM and state.queue.shape[1] < MOST_PENDING:
            state = state.with_more_room()
        elif fault == _RANDOM_ORDER:
            raise FimModelError("events of equal priority are drawn by lot")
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
    process, formulas = setting.process, timeline.design.formulas
    variables, end = len(process.variables), float(setting.times[-1])
    width = 1 + variables + formulas.constants.size

    def start() -> State:
        first = Block.empty(formulas.species)._replace(clocks=setting.clocks[:1], counts=setting.counts[:1])
        state = timeline.new_state(first)
        state.progress["horizon"] = setting.clocks[0]
        return state

    table = _brief_table(formulas, state := start(), end, width)
    if table is None and only_brief:
        raise FimModelError("the schedule is not brief")
    if table is None:
        table, state = _long_table(timeline, process.network, start(), end, width)

    starts, values = table[:, 0], table[:, 1 : 1 + variables]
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
    event_states = (
        timeline.event_states and [timeline.event_state(state, 0, int(state.progress["pending"][0]))] * size
    )
    return Schedule(starts, kinds.ravel(), networks, levels, event_states)
