"""What a timeline's faults mean, in the model's names."""

import math

from ...._network import DRAWS, Network, draws_in, evaluate
from ..faults import bad_propensity, made_negative
from ..lanes.table import LARGEST_LANE_COUNT, LaneTable, count_row
from .design import TimelineDesign
from .events import LONGEST_CASCADE
from .state import (
    BAD_DELAY,
    BAD_FACTOR,
    BAD_PRIORITY,
    BAD_STEP,
    BAD_VALUE,
    ENDLESS,
    NEGATIVE,
    NO_ROOM,
    STALLED,
    State,
)

MOST_PENDING = 16_384
_HOW_TO_ROUND = (
    "to share molecules between two cells, use binomial(A, 0.5) or fim_model.add_cell_cycle. To round, use "
    "round; for a file, load(..., round_counts=True), or --round-counts in fim-switch simulate or export"
)


def _in_lane(network: Network, design: TimelineDesign, fault: int, table: LaneTable, lane: int) -> str:
    column, size = table.reals[:, lane].tolist(), len(network.species)
    before = {name: int(column[count_row(s) + 1]) for s, name in enumerate(network.species)}
    values = {f"x{s}": float(count) for s, count in enumerate(before.values())}
    values |= {f"c{k}": number for k, number in enumerate(column[count_row(size + 1) :])}
    propensities = [evaluate(law, values) for law in design.kinetics.laws]
    if fault == BAD_STEP:
        return bad_propensity(network.reactions, propensities, before)
    after = {name: int(column[count_row(s)]) for s, name in enumerate(network.species)}
    change = {name: after[name] - before[name] for name in before if after[name] != before[name]}
    possible = (r for r, rate in zip(network.reactions, propensities, strict=True) if rate > 0)
    return made_negative(network, next(r for r in possible if network.change(r) == change), after)


def explain(network: Network, design: TimelineDesign, fault: int, state: State, table: LaneTable) -> str:
    culprit, t, number = (
        int(state.fault_details[0]),
        float(state.fault_details[1]),
        float(state.fault_details[2]),
    )
    when = f"at time {t:.6g}"
    if fault in (BAD_STEP, NEGATIVE):
        return _in_lane(network, design, fault, table, culprit)
    if fault == BAD_FACTOR:
        return f"{bad_propensity([network.reactions[design.thinned[culprit]]], [number], {})} {when}"
    if fault == BAD_VALUE:
        event, name, tree = [(e.name, *item) for e in network.events for item in e.assignments.items()][
            culprit
        ]
        for draw in draws_in(tree) if math.isnan(number) else ():
            return (
                f"event {event!r} cannot draw {name} {when}: {draw}({', '.join(DRAWS[draw])}) has an "
                "argument that it cannot have, or bounds that leave it next to no chance"
            )
        fraction = name in network.species and math.isfinite(number) and not number.is_integer()
        kind = f"a whole count: {_HOW_TO_ROUND}" if fraction else "a value that it can have"
        return f"event {event!r} sets {name} to {number:.12g} {when}, which is not {kind}"
    if fault in (BAD_DELAY, BAD_PRIORITY):
        part = "delay" if fault == BAD_DELAY else "priority"
        return f"the {part} of event {network.events[culprit].name!r} is {number:g} {when}"
    if fault == ENDLESS:
        return (
            f"an endless cascade of events: more than {LONGEST_CASCADE:,} took place {when}, "
            f"the last being {network.events[culprit].name!r}"
        )
    if fault == NO_ROOM:
        return (
            f"more than {MOST_PENDING:,} events are waiting {when}, such as {network.events[culprit].name!r}"
        )
    if fault == STALLED:
        return f"time stands still {when}: a trigger or propensity is undefined there, or cannot be bounded"
    return f"with events or changing rates, a count must be at most {LARGEST_LANE_COUNT:.3g}"
