"""Deciding which of an SBML file's reactions go both ways."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from .._errors import FimModelError
from .._network import Network, Reaction, bounded, substitute, to_text
from .amounts import HOW_TO_COUNT_PAIRS, combinatorial_law
from .net_rates import Directions, directions_of, may_be_net, only_with_enough, short_of


def _how_to_choose(name: str, net: bool) -> str:
    flag = "--net-rate" if net else "--one-way"
    return f"load(..., reversible={{{name!r}: {net}}}) or fim-switch export {flag} {name}"


def _split(
    reaction: Reaction, directions: Directions, network: Network, notes: list[str], combinatorial: bool
) -> list[Reaction]:
    """``notes`` gets each half that must be made to wait, unless its ``combinatorial`` law will do so."""
    taken = {*network.species, *network.parameters, *(item.name for item in network.reactions)}
    taken |= {event.name for event in network.events} | {rule.name for rule in network.rules}
    back = f"{reaction.name}_reverse"
    while back in taken:
        back += "_"
    halves = []
    for half in (
        replace(reaction, law=directions.forward, ode_law=directions.forward, rate=None),
        Reaction(back, reaction.products, reaction.reactants, directions.reverse, directions.reverse),
    ):
        law, counted = half.law, combinatorial_law(half, network) if combinatorial else None
        still_short = short_of(half if counted is None else replace(half, law=counted), network)
        for name in short_of(half, network):
            law = only_with_enough(law, name, half.reactants[name])
        notes += [f"{half.name} ({half.reactants[name]} {name})" for name in still_short]
        halves.append(replace(half, law=law))
    return halves


def _in_doubt(reaction: Reaction, directions: Directions | None) -> str:
    name = reaction.name
    if directions is None:
        return (
            f"reaction {name!r} has a law that can be negative, but is no difference of two rates. "
            f"Split it in the file, or read it as one reaction with {_how_to_choose(name, False)}"
        )
    return (
        f"reaction {name!r} is reversible, and its law could be one propensity or a net rate. Choose "
        f"one reaction with {_how_to_choose(name, False)}, or two with {_how_to_choose(name, True)}, the "
        f"reverse at the rate {to_text(directions.reverse)[:80]}"
    )


def with_directions(
    network: Network,
    marked: Mapping[str, bool],
    chosen: Mapping[str, bool],
    sizes: Collection[str],
    combinatorial: bool,
) -> tuple[Network, list[str]]:
    """The network with its net rates split, and notes for the user.

    ``marked`` holds the file's ``reversible`` flags, where they mean anything, and ``chosen`` the user's.
    """
    for name in sorted(chosen.keys() - {reaction.name for reaction in network.reactions}):
        raise FimModelError(f"there is no reaction {name!r} to read as reversible or not")
    reactions, notes = [], []
    guarded: list[str] = []
    for reaction in network.reactions:
        name, choice = reaction.name, chosen.get(reaction.name)
        plain = replace(reaction, law=bounded(substitute(reaction.law, network.definitions)))
        if choice is False or not (choice or (name in marked and may_be_net(plain, network))):
            reactions.append(reaction)
            continue
        directions = directions_of(plain, network, sizes)
        certain = directions is not None and directions.certain
        if not (choice or marked[name]):
            reactions.append(reaction)
            if certain:
                notes.append(
                    f"reaction {name!r} is marked irreversible and read so, but looks like a net rate, "
                    f"which would have too little noise. Split it with {_how_to_choose(name, True)}"
                )
        elif directions and (certain or choice):
            reactions += _split(reaction, directions, network, guarded, combinatorial)
        else:
            raise FimModelError(_in_doubt(reaction, directions))
    if guarded:
        notes.append(
            f"these reactions wait for enough molecules, though their laws do not: {', '.join(guarded)}. "
            f"Such laws are deterministic{'' if combinatorial else f'. {HOW_TO_COUNT_PAIRS}'}"
        )
    return replace(network, reactions=reactions), notes
