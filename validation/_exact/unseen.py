"""Leaving out the species that cannot affect what is seen, which can save nearly all the states."""

from collections.abc import Collection, Iterator, Set
from dataclasses import replace

from fim_model._internal import Network, Process, names

from .schedule import Chance, timing_of


def _influences(network: Network) -> Iterator[tuple[Set[str], Set[str]]]:
    """What each reaction or assignment changes, and what it depends on."""
    for reaction in network.reactions:
        yield network.change(reaction).keys(), names(reaction.law) | reaction.reactants.keys()
    for event in network.events:
        for name, formula in event.assignments.items():
            yield {name}, names(formula) | timing_of(event)


def unseen_by(process: Process, seen: Collection[str]) -> frozenset[str]:
    """The species, and the parameters that are a matter of chance, from which no path leads to those."""
    network = process.network
    needed = set(seen)
    if needed.isdisjoint(network.species):
        return frozenset()
    influences = list(_influences(network))
    size = 0
    while len(needed) > size:
        size = len(needed)
        for changed, causes in influences:
            if not needed.isdisjoint(changed):
                needed |= causes
    return frozenset([*network.species, *Chance.of(network).parameters]) - needed


def without(process: Process, unseen: Set[str]) -> Process:
    """It reports nothing. An event at set times keeps its times, even if it is left with nothing to do."""
    network = process.network
    if not unseen:
        return Process(network, columns={})
    reactions = [
        replace(reaction, products={name: n for name, n in reaction.products.items() if name not in unseen})
        for reaction in network.reactions
        if not network.change(reaction).keys() <= unseen
    ]
    events = [
        replace(
            event, assignments={name: tree for name, tree in event.assignments.items() if name not in unseen}
        )
        for event in network.events
        if unseen.isdisjoint(timing_of(event))
    ]
    species = {name: item for name, item in network.species.items() if name not in unseen}
    # The rate equations of GillesPy2 may read other species, and have no part in a master equation.
    reactions = [replace(reaction, ode_law=reaction.law) for reaction in reactions]
    return Process(replace(network, species=species, reactions=reactions, events=events), columns={})
