"""Giving a model to the kernel that leaps from flip to flip."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import RATE_NAMES
from ..._errors import FimModelError
from ..._network import Network, Process, Scheme, evaluate_arrays, recognise, recognise_as
from ..direct import TimelineKernel, schedule_of
from ..kernels.interface import Counts, Engine, Floats, Setting
from ..start import require_one_copy
from .kernel import LARGEST_LEAP_COUNT, LEAP_KERNEL, leap_data

_ADVICE = "use NumbaSSASolver"
# Each different set of rates in a schedule is recognised by itself, which takes time.
_MOST_KINDS = 20_000
# The changes in the on state and in the recombinase that a loss, a birth, a flip to off and one to on make.
_EFFECTS = [(0, -1), (0, 1), (-1, 0), (1, 0)]
# The counts of the recombinase at which a sweep's propensities are compared with those of the switch.
_TRIAL_COUNTS = (0, 1, 3)


@dataclass(frozen=True, eq=False)
class _RateSpans:
    """A model as the kernel sees it. A row of ``spans`` has the time at which it ends, and the six rates.

    In a sweep, ``first_spans`` has the number of each trajectory's first row.
    """

    roles: Scheme
    spans: Floats
    first_spans: Counts | None = None
    levels: dict[str, Floats] = field(default_factory=dict)
    event_states: list[str] | None = None


def _require_switch_alone(network: Network, scheme: Scheme, counts: Counts) -> None:
    require_one_copy(network, scheme, counts)
    for reaction in network.reactions:
        others = network.change(reaction).keys() - set(scheme.species)
        if others:
            raise FimModelError(
                f"FlipSolver simulates the switch alone, but reaction {reaction.name!r} changes "
                f"{min(others)}; {_ADVICE}"
            )
    for name, values in zip(network.species, counts.T, strict=True):
        if name not in scheme.species and (values != values[0]).any():
            raise FimModelError(f"{name} must be the same in every trajectory; {_ADVICE}")


def _roles(networks: list[Network]) -> Scheme:
    """The roles in the first network that leaves no doubt: where k2 is 0, on and off could be swapped."""
    scheme = None
    refusals = []
    for network in networks:
        try:
            scheme = recognise(network)
        except FimModelError as error:
            refusals.append(error)
        if scheme is not None and scheme.rates["k2"]:
            break
    if scheme is None:
        raise refusals[0]
    return scheme


def _recognised(setting: Setting, networks: list[Network], kinds: ArrayLike, ends: ArrayLike) -> _RateSpans:
    """Until each of the ``ends``, the reactions are those of ``networks[kinds[i]]``."""
    start = dict(zip(networks[0].species, setting.counts[0].tolist(), strict=True))
    networks = [network.with_values(start) for network in networks]
    roles = setting.logged or _roles(networks)
    _require_switch_alone(networks[0], roles, setting.counts)
    roles_have_the_rates = len(networks) == 1 and not setting.logged
    schemes = [roles] if roles_have_the_rates else [recognise_as(network, roles) for network in networks]
    rates = np.array([[scheme.rates[name] for name in RATE_NAMES] for scheme in schemes])
    return _RateSpans(roles, np.column_stack([ends, rates[np.asarray(kinds)]]))


def _shared_spans(setting: Setting) -> _RateSpans:
    """For a run in which all trajectories have the same rates."""
    network = setting.process.network
    if setting.process.is_steady:
        return _recognised(setting, [network], [0], [math.inf])
    if setting.earlier:
        # The run that is resumed has made its starts, so their draws are no obstacle.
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
    spans = _recognised(setting, schedule.networks, schedule.kinds[np.append(0, changes)], ends)
    return replace(spans, levels=schedule.levels, event_states=schedule.event_states)


def _spans_of_one_set(setting: Setting, values: dict[str, float], trajectories: Counts) -> _RateSpans:
    process = Process(setting.process.network.with_values(values), setting.process.columns)
    counts = setting.counts[trajectories]
    return _shared_spans(Setting(process, counts, setting.clocks[trajectories], setting.times))


def _unchanging_counts(setting: Setting) -> dict[str, Counts]:
    """By trajectory. They are the species that no reaction changes, and so act as parameters."""
    network = setting.process.network
    changing = {name for reaction in network.reactions for name in network.change(reaction)}
    columns = zip(network.species, setting.counts.T, strict=True)
    return {name: counts for name, counts in columns if name not in changing}


def _swept_rates(setting: Setting, roles: Scheme) -> Floats | None:
    """Each trajectory's six rates, read off the propensities, if all are plainly those of the switch."""
    network = setting.process.network
    values = network.values | setting.swept | _unchanging_counts(setting)
    # The sums of the propensities, by effect, state (off, on), trial count and trajectory.
    sums = np.zeros((len(_EFFECTS), 2, len(_TRIAL_COUNTS), len(setting.counts)))
    for reaction in network.reactions:
        change = network.change(reaction)
        effect = (change.get(roles.on, 0), change.get(roles.recombinase, 0))
        if not any(effect):
            continue
        if effect not in _EFFECTS:
            return None
        for on, trial in np.ndindex(2, len(_TRIAL_COUNTS)):
            counts = {roles.on: on, roles.recombinase: _TRIAL_COUNTS[trial]}
            if roles.off is not None:
                counts[roles.off] = 1 - on
            sums[_EFFECTS.index(effect), on, trial] += evaluate_arrays(reaction.law, values | counts)

    _, birth, to_off, to_on = sums[:, :, 0]
    loss_each, _, to_off_each, to_on_each = sums[:, :, 1] - sums[:, :, 0]
    rates = np.array([loss_each[0], birth[1], to_off_each[1], to_on_each[0], to_off[1], to_on[0]])
    k1, k2, k3_on, k3_off, k4_on, k4_off = rates
    n = np.array(_TRIAL_COUNTS)[:, None]
    none = np.zeros(sums.shape[2:])
    expected = [[k1 * n, k1 * n], [none, k2 + none], [none, k4_on + k3_on * n], [k4_off + k3_off * n, none]]
    is_switch = (rates >= 0).all() and np.allclose(sums, expected, rtol=1e-12, atol=0)
    return rates.T if is_switch else None


def _spans_of_all_sets_at_once(setting: Setting) -> _RateSpans | None:
    """One endless span for each trajectory, if the rates are steady and can be read off the propensities."""
    if not setting.process.is_steady:
        return None
    # The roles are plainest where no rate is 0.
    largest = {name: float(values.max()) for name, values in setting.swept.items()}
    try:
        roles = _spans_of_one_set(setting, largest, np.array([0])).roles
        require_one_copy(setting.process.network, roles, setting.counts)
        rates = _swept_rates(setting, roles)
    except FimModelError:
        return None
    if rates is None:
        return None
    spans = np.column_stack([np.full(len(rates), math.inf), rates])
    return _RateSpans(roles, spans, first_spans=np.arange(len(rates)))


def _spans_set_by_set(setting: Setting) -> _RateSpans:
    by_trajectory = np.column_stack([*setting.swept.values(), *_unchanging_counts(setting).values()])
    sets, set_numbers = np.unique(by_trajectory, axis=0, return_inverse=True)
    set_numbers = set_numbers.ravel()
    order = np.argsort(set_numbers, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(set_numbers))[:-1])
    parts = [
        _spans_of_one_set(setting, dict(zip(setting.swept, values.tolist(), strict=False)), trajectories)
        for values, trajectories in zip(sets, members, strict=True)
    ]
    if len({(part.roles.on, part.roles.off, part.roles.recombinase) for part in parts}) > 1:
        raise FimModelError(f"the species do not play the same parts in every set; {_ADVICE}")
    back = np.argsort(order)
    return _RateSpans(
        parts[0].roles,
        spans=np.concatenate([part.spans for part in parts]),
        first_spans=np.cumsum([0, *(len(part.spans) for part in parts)])[set_numbers],
        levels={
            name: np.concatenate([part.levels[name] for part in parts])[back] for name in parts[0].levels
        },
    )


def leap_engine(setting: Setting) -> Engine:
    if setting.swept:
        model = _spans_of_all_sets_at_once(setting) or _spans_set_by_set(setting)
    else:
        model = _shared_spans(setting)
    roles = model.roles
    species = list(setting.process.network.species)
    columns = [
        -1 if name is None else species.index(name) for name in (roles.on, roles.off, roles.recombinase)
    ]
    return Engine(
        [LEAP_KERNEL],
        leap_data(columns, setting.logged is not None, model.spans, model.first_spans),
        lambda fault, counts: f"{roles.recombinase} has passed FlipSolver's limit of {LARGEST_LEAP_COUNT:g}",
        levels=model.levels,
        event_states=model.event_states,
        is_uneven=bool(setting.swept),
    )
