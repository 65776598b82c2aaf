"""Words for the faults that any kernel of the direct method can meet."""

import math

from ..._network import Network, Reaction, names


def made_negative(network: Network, reaction: Reaction, counts: dict[str, int]) -> str:
    unsigned = [
        name for name in network.change(reaction) if not network.species[name].allow_negative_populations
    ]
    name = min(unsigned, key=lambda species: counts[species])
    return f"reaction {reaction.name!r} made {name} negative: its propensity must be 0 when {name} runs out"


def bad_propensity(reactions: list[Reaction], propensities: list[float], counts: dict[str, int]) -> str:
    for reaction, value in zip(reactions, propensities, strict=True):
        if not 0 <= value < math.inf:
            where = ", ".join(
                f"{name} = {count}" for name, count in counts.items() if name in names(reaction.law)
            )
            kind = "negative" if value < 0 else "NaN" if math.isnan(value) else "infinite"
            return f"the propensity of reaction {reaction.name!r} is {kind}" + (
                f" at {where}" if where else ""
            )
    return "the propensities are too large to add up"
