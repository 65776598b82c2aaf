"""Parts of a model that were written for concentrations, and do not suit whole molecules."""

from dataclasses import replace

from .._network import Network, Reaction, Tree, bounded, call, process_of, substitute
from .net_rates import flattened, product, waits_for_enough

HOW_TO_COUNT_PAIRS = (
    "To read A^2 as A*(A - 1), use load(..., combinatorial=True), or --combinatorial on the command line"
)


def with_rounded_events(network: Network) -> Network:
    """Each count that an event sets is rounded to the nearest whole number."""
    counts = process_of(network).network.species
    events = [
        replace(
            event,
            assignments={
                name: call("round", [x]) if name in counts else x for name, x in event.assignments.items()
            },
        )
        for event in network.events
    ]
    return replace(network, events=events)


def combinatorial_law(reaction: Reaction, network: Network) -> Tree | None:
    """The law with ``A * (A - 1)`` for ``A^2``, and so on; or None if it has no power of a reactant."""
    sign, above, below = flattened(bounded(substitute(reaction.law, network.definitions)))
    powers = {
        name: power
        for name, amount in reaction.reactants.items()
        if network.species[name].mode != "continuous"
        and (power := min(amount, above.count(name) - below.count(name))) > 1
    }
    for name, power in powers.items():
        for taken in range(1, power):
            above[above.index(name)] = ("-", name, float(taken))
    law = product(above, below)
    return None if not powers else law if sign > 0 else ("neg", law)


def with_combinatorial_laws(network: Network, combinatorial: bool | None) -> tuple[Network, list[str]]:
    """``combinatorial`` is the option of ``load``: with None, the laws stay as they are and get a note."""
    if combinatorial is False:
        return network, []
    laws = {r.name: law for r in network.reactions if (law := combinatorial_law(r, network)) is not None}
    if combinatorial:
        return replace(
            network, reactions=[replace(r, law=laws.get(r.name, r.law)) for r in network.reactions]
        ), []
    # A reaction that was made to wait for enough molecules has had its note.
    unnoted = [r.name for r in network.reactions if r.name in laws and not waits_for_enough(r)]
    note = (
        f"the law of {', '.join(map(repr, unnoted))} is deterministic: for two equal molecules it has A^2, "
        f"though there are only A*(A - 1) pairs, and it is taken as written. {HOW_TO_COUNT_PAIRS}"
    )
    return network, [note] if unnoted else []
