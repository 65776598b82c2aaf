"""Where the deterministic rate equations lead, as a cheap look beyond a set of states.

They never enter an answer. They only show that a set must grow, or that it would have to grow too far.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..._rates import Floats, Integers
from ..network import LARGEST_NETWORK_COUNT, Counts, Kinetics

# A step changes each amount by at most this share, which lets the most steps cross sixteen decades.
_LARGEST_CHANGE = 0.15
_MOST_STEPS = 500
# A step this much longer than the fastest relaxation is as good as endless.
_ENDLESS = 1e13
# On the way to rest, species are made no more than this much slower than the fastest.
_WIDEST_SPAN = 1e7
# A step costs the cube of the number of species.
_MOST_SPECIES = 60


class EulerSteps(NamedTuple):
    """By step: its path, the amounts before it, the matrix from their drift to their change, and that."""

    path: Integers
    amounts: Floats
    response: Floats
    change: Floats


def follows_rate_equations(kinetics: Kinetics) -> bool:
    """They know nothing of events that counts trigger."""
    return kinetics.triggers is None and len(kinetics.species) <= _MOST_SPECIES


def _hastening(kinetics: Kinetics, speeds: Floats) -> Floats:
    """By start and species, a factor on the drift that brings the slowest within reach of the fastest.

    Species that one reaction changes share a factor, so that resting places and conservation laws are kept.
    """
    least = speeds.max(axis=1, keepdims=True) / _WIDEST_SPAN
    if not (speeds < least)[speeds > 0].any():
        return np.ones(speeds.shape)
    changed = scipy.sparse.csr_array(np.abs(kinetics.changes))
    groups, group_of = scipy.sparse.csgraph.connected_components(changed.T @ changed)
    by_group = np.zeros((groups, len(speeds)))
    np.maximum.at(by_group, group_of, speeds.T)
    group_speeds = by_group[group_of].T
    return np.where(group_speeds > 0, np.maximum(least / (group_speeds + 1e-200), 1), 1)


def _linearised(kinetics: Kinetics, amounts: Floats) -> tuple[Floats, Floats]:
    """At each row of amounts, the drift and its Jacobian."""
    species = amounts.shape[1]
    nudges = 0.01 + 1e-6 * amounts
    points = amounts[:, None] + np.vstack([np.zeros(species), np.eye(species)]) * nudges[:, None]
    with np.errstate(invalid="ignore"):
        drifts = (kinetics.rates(points.reshape(-1, species)).T @ kinetics.changes).reshape(points.shape)
        return drifts[:, 0], ((drifts[:, 1:] - drifts[:, :1]) / nudges[:, :, None]).swapaxes(1, 2)


def flow(
    kinetics: Kinetics, starts: Counts, duration: float, record: list[EulerSteps] | None = None
) -> Floats:
    """The amounts after the duration, from each start, by implicit Euler steps. NaN where undefined."""
    amounts = starts.astype(float)
    time_left = np.full(len(starts), duration)
    next_step = np.full(len(starts), np.inf)
    for _ in range(_MOST_STEPS):
        going = np.flatnonzero((time_left > 0) & (amounts.max(axis=1) < LARGEST_NETWORK_COUNT))
        if not going.size:
            break
        drift, jacobian = _linearised(kinetics, amounts[going])
        is_defined = np.isfinite(jacobian).all(axis=(1, 2))
        if not is_defined.all():
            amounts[going[~is_defined]] = np.nan
            continue

        speeds = np.abs(jacobian).max(axis=2) + np.abs(drift) / (1 + amounts[going])
        fastest = speeds.max(axis=1) + 1e-200
        step = np.where(np.isinf(next_step[going]), _LARGEST_CHANGE / fastest, next_step[going])
        step = np.minimum(step, time_left[going])
        factors = _hastening(kinetics, speeds) if duration == np.inf else np.ones(speeds.shape)
        by_species = step[:, None] * factors
        matrices = np.eye(starts.shape[1]) - by_species[:, :, None] * jacobian * (1 + 1e-9)
        response = np.linalg.inv(matrices) * by_species[:, None, :]
        change = np.matvec(response, drift)

        size = (np.abs(change) / (1 + amounts[going])).max(axis=1) / _LARGEST_CHANGE
        is_taken = size <= 1
        taken = going[is_taken]
        if record is not None:
            record.append(EulerSteps(taken, amounts[taken], response[is_taken], change[is_taken]))
        amounts[taken] = np.maximum(amounts[taken] + change[is_taken], 0)
        time_left[taken] -= step[is_taken]
        time_left[going[(step * fastest > _ENDLESS) & (size < 1e-3)]] = 0
        next_step[going] = np.minimum(step * np.clip(0.8 / (size + 1e-9), 0.1, 4), 2 * _ENDLESS / fastest)
    return amounts
