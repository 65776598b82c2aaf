"""Gillespie's direct method: the kernels that suit a network, and what their faults mean."""

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import FimModelError
from ..._network import Network, evaluate, evaluate_arrays, names
from ..kernels.interface import Counts, Engine, Kernel, Setting
from .faults import bad_propensity, made_negative
from .kinetics import kinetics_of
from .lanes import lane_kernels
from .scalar import BAD_PROPENSITY, scalar_kernel
from .spans import span_engine
from .timeline import MOST_BRIEF, TimelineKernel, schedule_of

# The scalar kernel takes half a minute to compile at 100 reactions, and that grows faster than the network.
LARGEST_NETWORK = 200


def _explain(network: Network, fault: int, counts: Counts) -> str:
    state = dict(zip(network.species, counts.tolist(), strict=True))
    if fault != BAD_PROPENSITY:
        return made_negative(network, network.reactions[fault - 1], state)
    propensities = [evaluate(reaction.law, network.values | state) for reaction in network.reactions]
    return bad_propensity(network.reactions, propensities, state)


def ssa_engine(setting: Setting) -> Engine:
    network = setting.process.network
    if max(len(network.reactions), len(network.species)) > LARGEST_NETWORK:
        raise FimModelError(f"NumbaSSASolver takes at most {LARGEST_NETWORK} species and as many reactions")
    if setting.process.is_steady:
        return _steady_engine(setting, network)
    timeline = TimelineKernel(setting)
    if not (setting.logged or setting.swept):
        with contextlib.suppress(FimModelError):
            schedule = schedule_of(setting, timeline, MOST_BRIEF + 1, only_brief=True)
            return span_engine(schedule, [_steady_engine(setting, own) for own in schedule.networks])
    return timeline.engine()


def _steady_engine(setting: Setting, network: Network) -> Engine:
    kinetics, constants = kinetics_of(network, setting.logged)
    swept = tuple(f"c{k}" for k, tree in enumerate(constants) if not names(tree).isdisjoint(setting.swept))
    if swept:
        kinetics, values = replace(kinetics, swept=swept), network.values | setting.swept
        rows = np.column_stack(np.broadcast_arrays(*(evaluate_arrays(tree, values) for tree in constants)))
    else:
        rows = np.array([[evaluate(tree, network.values) for tree in constants]])
    budget = 20_000_000 // (4 + len(constants))
    kernels = [*lane_kernels(kinetics, rows, budget), Kernel(partial(scalar_kernel, kinetics), budget)]
    data = np.concatenate([np.full(kinetics.first_constant, np.nan), rows.ravel()])
    return Engine(kernels, data, partial(_explain, network), is_uneven=bool(swept))
