"""Sorting a process into what the lanes compute at every step, and what is computed only at events."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...._network import COMPARISONS, TIME, Network, Process, Scheme, Tree, chained, factors, names
from ...kernels.interface import Counts
from ..kinetics import DISCONTINUOUS, KernelReactions, hoist, kinetics_of
from .interpreter import Assembler, Program


def _records(**fields: type) -> np.dtype:
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


# With fewer events, looking at all of them is quicker than keeping an index.
_FEWEST_INDEXED = 6

# Formulas are given by number, and -1 is none. An event's assignments are those from start to stop.
_EVENT = _records(
    trigger=int, delay=int, priority=int, start=int, stop=int, persistent=bool, uses_trigger_values=bool
)
_ASSIGNMENT = _records(formula=int, place=int, signed=bool, first_draw=int, last_draw=int)
_DRAW = _records(kind=int, a=int, b=int, low=int, high=int, place=int)
# A propensity that is ``factor`` times ``counts``. Its factor's upper bound is in ``constant``, and its
# lower bound in the next.
_THINNED = _records(constant=int, factor=int, counts=int)
# A formula that changes in steps as time passes. If it compares the bare clock, ``threshold`` is with what.
_CLOCKED = _records(formula=int, threshold=int)


class Dependents(NamedTuple):
    """What must be looked at again, so that the cost of an event does not grow with their number.

    The items are the events' triggers, and then the clocked formulas. Those that depend on the source ``s``
    are ``items[starts[s] : starts[s + 1]]``. The sources are the program's first places, of which 0 stands
    for any count, and from ``first_clock`` on the clocked formulas. With no ``starts``, everything is looked
    at always.
    """

    starts: Counts
    items: Counts
    first_clock: int


class Formulas(NamedTuple):
    """The program's places are the time, the ``species``, and the parameters that are swept or set by events.

    ``constants`` are the formulas for the lanes' constants. ``reported`` are the parameters to output.
    """

    program: Program
    species: int
    signed: Counts
    constants: Counts
    events: np.ndarray
    assignments: np.ndarray
    thinned: np.ndarray
    clocked: np.ndarray
    reported: Counts
    dependents: Dependents
    draws: np.ndarray


@dataclass(frozen=True, eq=False)
class TimelineDesign:
    """``thinned`` and ``reported`` name the reactions and parameters behind those parts of ``formulas``."""

    kinetics: KernelReactions
    formulas: Formulas
    thinned: list[int]
    reported: list[str]
    variables: list[str]


def _is_timed(tree: Tree) -> bool:
    return TIME in names(tree)


def _steps_in(tree: Tree) -> Iterator[Tree]:
    """The outermost comparisons and roundings that depend on time."""
    if isinstance(tree, tuple) and _is_timed(tree):
        if tree[0] in DISCONTINUOUS:
            yield tree
        else:
            for operand in tree[1:]:
                yield from _steps_in(operand)


def _changes_in_steps(tree: Tree, network: Network) -> bool:
    """Whether time enters only through steps that involve no species, which can be made constants."""
    if not isinstance(tree, tuple) or not _is_timed(tree):
        return tree != TIME
    if tree[0] in DISCONTINUOUS and names(tree).isdisjoint(network.species):
        return True
    return all(_changes_in_steps(operand, network) for operand in tree[1:])


def _count_parts(tree: Tree, network: Network) -> Iterator[Tree]:
    """The largest parts that depend on counts and not on time."""
    if not names(tree).isdisjoint(network.species):
        if isinstance(tree, tuple) and _is_timed(tree):
            for operand in tree[1:]:
                yield from _count_parts(operand, network)
        else:
            yield tree


def _split(law: Tree, network: Network) -> tuple[Tree, list[Tree]]:
    """The law as a factor times counts that cannot be negative."""
    above, below = factors(law)
    plain = {name for name, species in network.species.items() if not species.allow_negative_populations}
    factor = _product([part for part in above if part not in plain])
    counts: list[Tree] = [part for part in above if part in plain]
    return chained("/", [factor, *below]), counts


def _product(parts: list[Tree]) -> Tree:
    return chained("*", parts) if parts else 1.0


def _threshold(step: Tree) -> Tree | None:
    """What the step compares the bare clock with, if that is all that it does."""
    if isinstance(step, tuple) and step[0] in COMPARISONS and TIME in step[1:]:
        other = step[2] if step[1] == TIME else step[1]
        return None if _is_timed(other) else other
    return None


def _event_tables(network: Network, assembler: Assembler) -> tuple[np.ndarray, np.ndarray]:
    events = []
    assignments: list[tuple[int, int, bool, int, int]] = []
    for event in network.events:
        start = len(assignments)
        for name, tree in event.assignments.items():
            signed = name not in network.species or network.species[name].allow_negative_populations
            first = len(assembler.draws)
            formula = assembler.add(assembler.drawing(tree))
            assignments.append((formula, assembler.places[name], signed, first, len(assembler.draws)))
        formulas = [assembler.add(tree) for tree in (event.trigger, event.delay, event.priority)]
        events.append((*formulas, start, len(assignments), event.persistent, event.uses_trigger_values))
    return np.array(events, _EVENT), np.array(assignments, _ASSIGNMENT)


def _dependents(
    network: Network, steps: list[Tree], places: Mapping[Tree, int], first_clock: int
) -> Dependents:
    """A search for a step in time depends on the searches before it, so only thresholds can be indexed."""
    is_plain = all(_threshold(step) is not None and names(step).isdisjoint(network.species) for step in steps)
    if len(network.events) < _FEWEST_INDEXED or not is_plain:
        return Dependents(np.empty(0, np.int64), np.empty(0, np.int64), first_clock)
    dependents: list[list[int]] = [[] for _ in range(first_clock + len(steps))]
    varying = {name for name, place in places.items() if 0 < place < first_clock}
    clock_of = {step: first_clock + k for k, step in enumerate(steps)}
    for item, tree in enumerate([*(event.trigger for event in network.events), *steps]):
        sources = {0 if name in network.species else places[name] for name in names(tree) & varying}
        for source in sources | {clock_of[step] for step in _steps_in(tree)}:
            dependents[source].append(item)
    starts = np.cumsum([0, *map(len, dependents)])
    items = np.array([item for of_source in dependents for item in of_source], np.int64)
    return Dependents(starts, items, first_clock)


def _lane_reactions(
    network: Network, logged: Scheme | None, assembler: Assembler, constants: list[Tree]
) -> tuple[KernelReactions, dict[int, tuple[int, int, int]]]:
    """The reactions as the lanes run them, and a ``_THINNED`` record for each thinned one, by its number.

    A law that changes in steps is run with new constants after each step, and any other is thinned. A thinned
    reaction also adds its number to one extra count, which tells the driver that it was proposed. The
    formulas of the lanes' constants are added to ``constants``.
    """
    spelling = {name: f"x{s}" for s, name in enumerate(network.species)}
    structure, _ = kinetics_of(network, logged)
    extra_count = len(spelling)
    laws = []
    changes = list(structure.changes)
    thinned = {}
    # The formulas that must be looked at again when a count in them changes.
    rechecked = [event.trigger for event in network.events]
    for r, reaction in enumerate(network.reactions):
        if _changes_in_steps(reaction.law, network):
            laws.append(hoist(reaction.law, spelling, constants))
            continue
        factor, counts = _split(reaction.law, network)
        laws.append(_product([f"c{len(constants)}", *(spelling[str(name)] for name in counts)]))
        thinned[r] = (len(constants), assembler.add(factor), assembler.add(_product(counts)))
        constants += [0.0, 0.0]  # the places of the factor's two bounds
        rechecked.append(factor)
        changes[r] += ((extra_count, len(thinned)),)
    if not laws:
        # The lanes need a reaction, so they get one that never fires.
        laws = [hoist(0.0, spelling, constants)]
        changes = [()]

    watched = dict.fromkeys(part for tree in rechecked for part in _count_parts(tree, network))
    kinetics = replace(
        structure,
        signed=(*structure.signed, False),
        laws=tuple(laws),
        has_timeline=True,
        width=0,
        thinned=tuple(constant for constant, _, _ in thinned.values()),
        changes=tuple(changes),
        watched=tuple(hoist(tree, spelling, constants, regroup=False) for tree in watched),
    )
    return kinetics, thinned


def design_of(process: Process, logged: Scheme | None, swept: Iterable[str] = ()) -> TimelineDesign:
    network = process.network
    variables = list(dict.fromkeys([*process.variables, *swept]))
    assembler = Assembler([*network.species, *variables], network.values)
    constants: list[Tree] = []
    kinetics, thinned = _lane_reactions(network, logged, assembler, constants)

    timed = [*(event.trigger for event in network.events), *(r.law for r in network.reactions)]
    steps = list(dict.fromkeys(step for tree in timed for step in _steps_in(tree)))
    first_clock = 1 + len(network.species) + len(variables)
    in_results = frozenset().union(*map(names, process.columns.values()))
    reported = [name for name in process.variables if name in in_results]
    events, assignments = _event_tables(network, assembler)
    constant_formulas = np.array([assembler.add(tree) for tree in constants], np.int64)
    clocked = np.array([(assembler.add(step), assembler.add(_threshold(step))) for step in steps], _CLOCKED)
    formulas = Formulas(
        program=assembler.program(),
        species=len(network.species),
        signed=np.array(kinetics.signed[:-1], np.int64),
        constants=constant_formulas,
        events=events,
        assignments=assignments,
        thinned=np.array(list(thinned.values()), _THINNED),
        clocked=clocked,
        reported=np.array([process.variables.index(name) for name in reported], np.int64),
        dependents=_dependents(network, steps, assembler.places, first_clock),
        draws=np.array(assembler.draws, _DRAW),
    )
    return TimelineDesign(kinetics, formulas, list(thinned), reported, variables)
