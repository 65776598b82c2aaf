"""Gillespie's direct method: the kernels that suit a network, and what their faults mean."""

import math
from functools import partial

import numpy as np

from .._network import Network, Scheme, evaluate, names
from .engine import Counts, Engine, Kernel
from .kinetics import kinetics_of
from .lanes import lane_kernels
from .scalar import BAD_PROPENSITY, scalar_kernel

# The scalar kernel takes half a minute to compile at 100 reactions, and that grows faster than the network.
LARGEST_NETWORK = 200


def _explain(network: Network, fault: int, counts: Counts) -> str:
    state = dict(zip(network.species, counts.tolist(), strict=True))
    if fault != BAD_PROPENSITY:
        reaction = network.reactions[fault - 1]
        name = min(network.change(reaction), key=lambda species: state[species])
        return (
            f"reaction {reaction.name!r} made {name} negative: its propensity must be 0 when {name} runs out"
        )
    for reaction in network.reactions:
        value = evaluate(reaction.law, {**network.values, **state})
        if not 0 <= value < math.inf:
            where = ", ".join(f"{name} = {state[name]}" for name in state if name in names(reaction.law))
            kind = "negative" if value < 0 else "NaN" if math.isnan(value) else "infinite"
            return f"the propensity of reaction {reaction.name!r} is {kind}" + (
                f" at {where}" if where else ""
            )
    return "the propensities are too large to add up"


def ssa_engine(network: Network, watch: Scheme | None) -> Engine:
    """``watch`` is the switch, if flips are to be logged."""
    if max(len(network.reactions), len(network.species)) > LARGEST_NETWORK:
        raise ValueError(f"NumbaSSASolver takes at most {LARGEST_NETWORK} species and as many reactions")
    kinetics, constants = kinetics_of(network, watch)
    data = np.array([evaluate(constant, network.values) for constant in constants])
    budget = 20_000_000 // (4 + len(constants))
    kernels = [*lane_kernels(kinetics, data, budget), Kernel(partial(scalar_kernel, kinetics), budget)]
    return Engine(kernels, data, partial(_explain, network))
