"""Giving a model to the kernel that leaps from flip to flip."""

import math
from dataclasses import replace

import numpy as np

from ..._arguments import RATE_NAMES
from ..._network import Network, Scheme, recognise, recognise_as
from ..direct import schedule_of
from ..kernels.interface import Counts, Engine, Floats, Setting
from ..start import require_one_copy
from .kernel import LARGEST_LEAP_COUNT, leap_kernel

_ADVICE = "use NumbaSSASolver"
_MOST_KINDS = 20_000


def _require_switch_alone(network: Network, scheme: Scheme, counts: Counts) -> None:
    require_one_copy(network, scheme, counts)
    for reaction in network.reactions:
        for name in sorted(network.change(reaction).keys() - set(scheme.species)):
            raise ValueError(
                f"FlipSolver simulates the switch alone, but reaction {reaction.name!r} changes {name}; "
                + _ADVICE
            )
    for name, values in zip(network.species, counts.T, strict=True):
        if name not in scheme.species and (values != values[0]).any():
            raise ValueError(f"{name} must be the same in every trajectory; {_ADVICE}")


def _roles(networks: list[Network]) -> Scheme:
    """The roles in the first network that leaves no doubt: where k2 is 0, on and off could be swapped."""
    found, refusal = [], None
    for network in networks:
        try:
            found.append(recognise(network))
        except ValueError as error:
            refusal = refusal or error
        if found and found[-1].rates["k2"]:
            break
    if not found and refusal:
        raise refusal
    return found[-1]


def _engine(setting: Setting, networks: list[Network], kinds: np.ndarray, ends: Floats) -> Engine:
    """Until each of the ``ends``, the reactions are those of ``networks[kinds[i]]``."""
    start = dict(zip(networks[0].species, setting.counts[0].tolist(), strict=True))
    networks = [network.with_values(start) for network in networks]
    roles = setting.logged or _roles(networks)
    _require_switch_alone(networks[0], roles, setting.counts)
    schemes = [recognise_as(network, roles) for network in networks]
    rates = np.array([[scheme.rates[name] for name in RATE_NAMES] for scheme in schemes])
    column: dict[str | None, int] = {None: -1, **{name: s for s, name in enumerate(start)}}
    head = [*(column[name] for name in (roles.on, roles.off, roles.recombinase)), setting.logged is not None]
    return Engine(
        [leap_kernel()],
        np.append(head, np.column_stack([ends, rates[kinds]])),
        lambda fault, counts: f"{roles.recombinase} has passed FlipSolver's limit of {LARGEST_LEAP_COUNT:g}",
    )


def leap_engine(setting: Setting) -> Engine:
    if setting.process.is_steady:
        return _engine(setting, [setting.process.network], np.zeros(1, int), np.array([math.inf]))
    try:
        schedule = schedule_of(setting, _MOST_KINDS)
    except ValueError as error:
        raise ValueError(
            f"FlipSolver follows only rates that change at set times, but {error}; {_ADVICE}"
        ) from None
    # A stop at which no rate changes would only waste random numbers.
    changes = np.flatnonzero(np.diff(schedule.kinds)) + 1
    ends = np.append(schedule.starts[changes], math.inf)
    engine = _engine(setting, schedule.networks, schedule.kinds[np.append(0, changes)], ends)
    return replace(engine, levels=schedule.levels, event_states=schedule.event_states)
