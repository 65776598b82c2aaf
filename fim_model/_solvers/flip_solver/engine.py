"""Giving a model to the kernel that leaps from flip to flip."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arguments import RATE_NAMES
from ..._errors import FimModelError
from ..._network import Network, Process, Scheme, evaluate_arrays, recognise, recognise_as
from ..direct import TimelineKernel, schedule_of
from ..kernels.interface import Counts, Engine, Floats, Setting
from ..start import require_one_copy
from .kernel import HEAD, LARGEST_LEAP_COUNT, WIDTH, leap_kernel

_ADVICE = "use NumbaSSASolver"
_MOST_KINDS = 20_000
# The changes in the on state and in the recombinase that a loss, a birth, a flip to off and one to on make.
_EFFECTS = {(0, -1): 0, (0, 1): 1, (-1, 0): 2, (1, 0): 3}


def _require_switch_alone(network: Network, scheme: Scheme, counts: Counts) -> None:
    require_one_copy(network, scheme, counts)
    for reaction in network.reactions:
        for name in sorted(network.change(reaction).keys() - set(scheme.species)):
            raise FimModelError(
                f"FlipSolver simulates the switch alone, but reaction {reaction.name!r} changes {name}; "
                + _ADVICE
            )
    for name, values in zip(network.species, counts.T, strict=True):
        if name not in scheme.species and (values != values[0]).any():
            raise FimModelError(f"{name} must be the same in every trajectory; {_ADVICE}")


def _roles(networks: list[Network]) -> Scheme:
    """The roles in the first network that leaves no doubt: where k2 is 0, on and off could be swapped."""
    found, refusal = [], None
    for network in networks:
        try:
            found.append(recognise(network))
        except FimModelError as error:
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
    is_read = len(networks) == 1 and not setting.logged
    schemes = [roles] if is_read else [recognise_as(network, roles) for network in networks]
    rates = np.array([[scheme.rates[name] for name in RATE_NAMES] for scheme in schemes])
    column: dict[str | None, int] = {None: -1, **{name: s for s, name in enumerate(start)}}
    head = [
        *(column[name] for name in (roles.on, roles.off, roles.recombinase)),
        setting.logged is not None,
        0,
    ]
    return Engine(
        [leap_kernel()],
        np.append(head, np.column_stack([ends, rates[kinds]])),
        lambda fault, counts: f"{roles.recombinase} has passed FlipSolver's limit of {LARGEST_LEAP_COUNT:g}",
    )


def _swept_rates(
    network: Network, roles: list[str | None], values: dict[str, Any], size: int
) -> Floats | None:
    """Each trajectory's six rates, read off the propensities, if all are plainly those of the switch."""
    on, off, recombinase = roles
    # By effect, state (off, on), and the count 0, 1 or 3.
    sums = np.zeros((4, 2, 3, size))
    for reaction in network.reactions:
        change = network.change(reaction)
        effect = (change.get(str(on), 0), change.get(str(recombinase), 0))
        if not any(effect):
            continue
        if effect not in _EFFECTS:
            return None
        for state, place in np.ndindex(2, 3):
            counts = {str(on): state, str(off): 1 - state, str(recombinase): (0, 1, 3)[place]}
            sums[_EFFECTS[effect], state, place] += evaluate_arrays(reaction.law, values | counts)
    plain, each = sums[:, :, 0], sums[:, :, 1] - sums[:, :, 0]
    rates = np.array([each[0, 0], plain[1, 1], each[2, 1], each[3, 0], plain[2, 1], plain[3, 0]])
    k1, k2, k3_on, k3_off, k4_on, k4_off = rates[:, None, :]
    n, none = np.array([0, 1, 3])[:, None], np.zeros(sums.shape[2:])
    wanted = [[k1 * n, k1 * n], [none, k2 + none], [none, k4_on + k3_on * n], [k4_off + k3_off * n, none]]
    return rates.T if (rates >= 0).all() and np.allclose(sums, wanted, rtol=1e-12, atol=0) else None


def _sweep_engine(setting: Setting) -> Engine:
    """Each trajectory has rows of its own. With events, they are worked out for one set at a time."""
    network, size = setting.process.network, len(setting.counts)
    changing = {name for reaction in network.reactions for name in network.change(reaction)}
    fixed = {
        name: own for name, own in zip(network.species, setting.counts.T, strict=True) if name not in changing
    }

    def engine_of(values: dict[str, Any], rows: Any) -> Engine:
        own = Process(network.with_values(values), setting.process.columns)
        return leap_engine(Setting(own, setting.counts[rows], setting.clocks[rows], setting.times))

    if setting.process.is_steady:
        # The roles are plainest where no rate is 0.
        with contextlib.suppress(FimModelError):
            example = engine_of({name: float(own.max()) for name, own in setting.swept.items()}, [0])
            roles = [[*network.species, None][int(column)] for column in example.data[:3]]
            require_one_copy(network, Scheme(str(roles[0]), roles[1], str(roles[2])), setting.counts)
            values = network.values | setting.swept | fixed
            if (rates := _swept_rates(network, roles, values, size)) is not None:
                firsts, rows = (
                    HEAD + size + WIDTH * np.arange(size),
                    np.column_stack([np.full(size, math.inf), rates]),
                )
                return replace(
                    example,
                    data=np.concatenate([example.data[: HEAD - 1], [1], firsts, rows.ravel()]),
                    is_uneven=True,
                )

    sets, which = np.unique(
        np.column_stack([*setting.swept.values(), *fixed.values()]), axis=0, return_inverse=True
    )
    members = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(np.bincount(which.ravel()))[:-1])
    engines = [
        engine_of(dict(zip(setting.swept, own.tolist(), strict=False)), rows)
        for own, rows in zip(sets, members, strict=True)
    ]
    if any((engine.data[:HEAD] != engines[0].data[:HEAD]).any() for engine in engines):
        raise FimModelError(f"the species do not play the same parts in every set; {_ADVICE}")
    spans, back = [engine.data[HEAD:] for engine in engines], np.argsort(np.concatenate(members))
    firsts = HEAD + size + np.cumsum([0, *map(len, spans)])[which.ravel()]
    levels = {
        name: np.concatenate([engine.levels[name] for engine in engines])[back] for name in engines[0].levels
    }
    data = np.concatenate([engines[0].data[: HEAD - 1], [1], firsts, *spans])
    return replace(engines[0], data=data, levels=levels, event_states=None, is_uneven=True)


def leap_engine(setting: Setting) -> Engine:
    if setting.swept:
        return _sweep_engine(setting)
    if setting.process.is_steady:
        return _engine(setting, [setting.process.network], np.zeros(1, int), np.array([math.inf]))
    if setting.earlier:
        # The run that is resumed has made its starts, so their draws are no obstacle.
        network = setting.process.network
        started = network.without_drawn_starts(network.drawn_starts)
        setting = replace(setting, process=Process(started, setting.process.columns))
    timeline = TimelineKernel(setting)
    try:
        schedule = schedule_of(setting, timeline, _MOST_KINDS)
    except FimModelError as error:
        raise FimModelError(
            f"FlipSolver follows only rates that change at set times, but {error}; {_ADVICE}"
        ) from None
    # A stop at which no rate changes would only waste random numbers.
    changes = np.flatnonzero(np.diff(schedule.kinds)) + 1
    ends = np.append(schedule.starts[changes], math.inf)
    engine = _engine(setting, schedule.networks, schedule.kinds[np.append(0, changes)], ends)
    return replace(engine, levels=schedule.levels, event_states=schedule.event_states)
