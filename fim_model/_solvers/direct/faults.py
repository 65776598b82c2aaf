"""Words for the faults that any kernel of the direct method can meet."""

import math

from ..._network import Network, Reaction, names


def made_negative(network: Network, reaction: Reaction, counts: dict[str, int]) -> str:
    unsigned = [
        name for name in network.change(reaction) if not network.species[name].allow_negative_populations
    ]
    name = min(unsigned, key=lambda species: counts[species])
    return f"reaction {reaction.name!r} made {name} negative: its propensity must be 0 when {name} runs out"


def _what_is_wrong(propensity: float) -> str:
    if propensity < 0:
        return "negative"
    return "NaN" if math.isnan(propensity) else "infinite"


def bad_propensity(reactions: list[Reaction], propensities: list[float], counts: dict[str, int]) -> str:
    for reaction, propensity in zip(reactions, propensities, strict=True):
        if not 0 <= propensity < math.inf:
            message = f"the propensity of reaction {reaction.name!r} is {_what_is_wrong(propensity)}"
            involved = [f"{name} = {count}" for name, count in counts.items() if name in names(reaction.law)]
            return f"{message} at {', '.join(involved)}" if involved else message
    return "the propensities are too large to add up"
