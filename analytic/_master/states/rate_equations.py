"""Where the deterministic rate equations lead, as a cheap look beyond a set of states.

They never enter an answer. They only show that a set must grow, or that it would have to grow too far.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from ..._errors import TooManyStates
from ..._rates import Floats, Integers
from ..network.kinetics import LARGEST_NETWORK_COUNT, Flags, Kinetics, StateCounts
from .generator import StateSet

# A step changes each amount by at most this share, which lets the most steps cross sixteen decades.
_LARGEST_CHANGE, _MOST_STEPS = 0.15, 500
# A step this much longer than the fastest relaxation is as good as endless.
_ENDLESS = 1e13
# On the way to rest, species are made no more than this much slower than the fastest.
_WIDEST_SPAN = 1e7
# The far starts have up to these multiples of the largest counts so far.
_REACHES = (3, 30, 3000)
_MOST_DIRECTIONS, _MOST_SPECIES = 24, 60
# A forecast of the states is rough, so it must pass the limit by this factor to be believed.
_FORECAST_MARGIN = 5
# A count with a larger standard deviation than this is roughly normal.
_WIDE = 1.5


def follows_rate_equations(kinetics: Kinetics) -> bool:
    """They know nothing of events that counts trigger, and cost the cube of the number of species."""
    return kinetics.triggers is None and len(kinetics.species) <= _MOST_SPECIES


def _hastening(kinetics: Kinetics, speeds: Floats) -> Floats:
    """By start and species, a factor on the drift that brings the slowest within reach of the fastest.

    Species that one reaction changes share a factor, so that resting places and conservation laws are kept.
    """
    changed = scipy.sparse.csr_array(np.abs(kinetics.changes))
    count, group = scipy.sparse.csgraph.connected_components(changed.T @ changed)
    of_group = np.zeros((count, len(speeds)))
    np.maximum.at(of_group, group, speeds.T)
    own = of_group[group].T
    return np.where(own > 0, np.maximum(speeds.max(axis=1)[:, None] / _WIDEST_SPAN / (own + 1e-200), 1), 1)


class _EulerSteps(NamedTuple):
    """By step: its path, the amounts before it, the matrix from their drift to their change, and that."""

    path: Integers
    amounts: Floats
    response: Floats
    change: Floats


def flow(
    kinetics: Kinetics, starts: Floats, duration: float, record: list[_EulerSteps] | None = None
) -> Floats:
    """The amounts after the duration, from each start, by implicit Euler steps. NaN where undefined."""
    x, species = starts.astype(float), starts.shape[1]
    left, h = np.full(len(x), duration), np.full(len(x), np.inf)
    nudges = np.vstack([np.zeros(species), np.eye(species)])
    for _ in range(_MOST_STEPS):
        going = np.flatnonzero((left > 0) & (x.max(axis=1) < LARGEST_NETWORK_COUNT))
        if not going.size:
            break
        sizes = 0.01 + 1e-6 * x[going]
        points = x[going, None] + nudges * sizes[:, None]
        drifts = (kinetics.rates(points.reshape(-1, species)).T @ kinetics.changes).reshape(points.shape)
        is_defined = np.isfinite(drifts).all(axis=(1, 2))
        x[going[~is_defined]] = np.nan
        going, drifts, sizes = going[is_defined], drifts[is_defined], sizes[is_defined]
        slopes = ((drifts[:, 1:] - drifts[:, :1]) / sizes[:, :, None]).swapaxes(1, 2)
        speeds = np.abs(slopes).max(axis=2) + np.abs(drifts[:, 0]) / (1 + x[going])
        speed = speeds.max(axis=1) + 1e-200
        factors = np.ones(speeds.shape)
        if duration == np.inf and (speeds * _WIDEST_SPAN < speed[:, None])[speeds > 0].any():
            factors = _hastening(kinetics, speeds)
        step = np.minimum(np.where(np.isinf(h[going]), _LARGEST_CHANGE / speed, h[going]), left[going])
        scaled_step = step[:, None] * factors
        matrices = np.eye(species) - scaled_step[:, :, None] * slopes * (1 + 1e-9)
        response = np.linalg.inv(matrices) * scaled_step[:, None, :]
        change = np.matvec(response, drifts[:, 0])
        size = (np.abs(change) / (1 + x[going])).max(axis=1) / _LARGEST_CHANGE
        taken = going[size <= 1]
        if record is not None:
            record.append(_EulerSteps(taken, x[taken], response[size <= 1], change[size <= 1]))
        x[taken], left[taken] = np.maximum(x[taken] + change[size <= 1], 0), left[taken] - step[size <= 1]
        h[going] = step * np.clip(0.8 / (size + 1e-9), 0.1, 4)
        left[going[(step * speed > _ENDLESS) & (size < 1e-3)]] = 0
        h[going] = np.minimum(h[going], 2 * _ENDLESS / speed)
    return x


def _states_around(kinetics: Kinetics, point: Floats, duration: float, tolerance: float) -> tuple[float, int]:
    """About the fewest states that hold all but the tolerance of a mode there, and its widest species.

    Each count is given the variance that it would have with the others fixed, and at most a Poisson
    count's.
    """
    changes, nudges = kinetics.changes, 0.01 + 1e-6 * point
    rates = kinetics.rates(point + np.vstack([0 * nudges, np.diag(nudges)]))
    drifts = rates.T @ changes
    restoring = np.abs(np.diag(drifts[1:] - drifts[0])) / nudges
    variances = rates[:, 0] @ changes**2 / np.maximum(2 * restoring + 1 / duration, 1e-200)
    spacings = np.maximum(np.gcd.reduce(changes, axis=0), 1)
    spreads = np.sqrt(np.nan_to_num(np.clip(variances, 0, point))) / spacings
    free: list[int] = []
    for s in np.argsort(-spreads):
        if spreads[s] > _WIDE and np.linalg.matrix_rank(changes[:, [*free, s]]) > len(free):
            free.append(s)
    half = len(free) / 2
    ball = (np.pi * scipy.special.chdtri(len(free), tolerance)) ** half / scipy.special.gamma(half + 1)
    return float(ball * spreads[free].prod()), int(np.argmax(spreads))


def refuse_if_too_wide(
    states: StateSet, p: Floats, duration: float, significant: float, tolerance: float
) -> None:
    """Forecast the states that will be needed, from the flow of those that have a significant chance."""
    if not follows_rate_equations(states.kinetics) or states.kinetics.timed:
        return
    kinetics, likely = states.kinetics, states.counts[p >= min(significant, p.max())]
    starts = [states.counts[[p.argmax()]], likely[likely.argmax(axis=0)], likely[likely.argmin(axis=0)]]
    ends = flow(kinetics, np.concatenate(starts), duration)
    if not len(ends := ends[np.isfinite(ends).all(axis=1)]):
        return
    # A spread grows at least as the root of the count, as a Poisson count's does.
    widths, highest = np.ptp(likely, axis=0) + 1.0, ends.max(axis=0)
    later = np.maximum(np.ptp(ends, axis=0), widths * np.sqrt((highest + 1) / (likely.max(axis=0) + 1)))
    factors = np.sort(np.maximum(later / widths, 1))[::-1][: np.linalg.matrix_rank(kinetics.changes)]
    fewest, s = _states_around(kinetics, ends[0], duration or np.inf, tolerance)
    if highest.max() >= LARGEST_NETWORK_COUNT:
        s, where = int(np.argmax(highest)), "without bound"
    elif len(likely) * factors.prod() > _FORECAST_MARGIN * states.most:
        s = int(np.argmax(later / widths * highest))
        where = f"to about {highest[s]:.3g}"
    elif fewest > states.most:
        where = f"to about {highest[s]:.3g}, which with the other species makes over {fewest:.1g} states"
    else:
        return
    raise TooManyStates(
        f"this needs more than the limit of {states.most:,} states: by the rate equations, "
        f"{kinetics.species[s]} is growing {where}"
    )


def drifts_nowhere(states: StateSet) -> bool:
    """Whether the flow leaves the widest species where it is, at its highest count in the set."""
    s = np.argmax(np.ptp(states.counts, axis=0))
    start = states.counts[[states.counts[:, s].argmax()]].astype(float)
    return bool(abs(flow(states.kinetics, start, np.inf)[0, s] / start[0, s] - 1) < 0.01)


def _far_corners(states: StateSet) -> Floats:
    """Of what the conservation laws allow, at several distances beyond the set."""
    kinetics = states.kinetics
    counts = states.counts
    beyond = np.concatenate([counts, states.beyond])
    low, high = counts.min(axis=0), counts.max(axis=0)
    rises, falls = beyond.max(axis=0) > high, beyond.min(axis=0) < low
    laws = scipy.linalg.null_space(kinetics.changes.astype(float)).T
    varying = np.flatnonzero(high > low)
    if 2**varying.size <= _MOST_DIRECTIONS:
        signs = np.array(list(itertools.product((-1, 1), repeat=varying.size)))
    else:
        drawn = np.random.default_rng(0).choice((-1, 1), (_MOST_DIRECTIONS, varying.size))
        signs = np.vstack([2 * np.eye(varying.size) - 1, np.ones(varying.size), drawn])
    starts = []
    for reach, sign in itertools.product(_REACHES if rises.any() else _REACHES[:1], signs):
        bounds = np.column_stack([np.where(falls, 0, low), np.where(rises, (high + 1.0) * reach, high)])
        bounds = np.minimum(bounds, LARGEST_NETWORK_COUNT / 2)
        aim = np.zeros(low.size)
        aim[varying] = sign
        if not laws.size:
            starts.append(np.where(aim > 0, bounds[:, 1], bounds[:, 0]))
        elif (
            corner := scipy.optimize.linprog(-aim, A_eq=laws, b_eq=laws @ counts[0], bounds=bounds)
        ).success:
            starts.append(corner.x)
    return np.unique(np.reshape(starts, (-1, low.size)), axis=0)


@cache
def _scattered_counts(species: int) -> tuple[Floats, Floats]:
    """Counts of every size, and the matrix that takes values there to what no linear function explains."""
    rng = np.random.default_rng(0)
    sizes = np.geomspace(1, 1e6, 64 + 2 * species)[:, None]
    counts = np.rint(sizes * rng.uniform(0.2, 1, (sizes.size, species)))
    basis = scipy.linalg.orth(np.column_stack([counts, np.ones(sizes.size)]) / sizes)
    return counts, (np.eye(sizes.size) - basis @ basis.T) / sizes


def _is_linear(kinetics: Kinetics) -> bool:
    counts, unexplained = _scattered_counts(len(kinetics.species))
    rates = kinetics.rates(counts)
    if not np.isfinite(rates).all():
        return False
    residuals = np.abs(rates @ unexplained).max(axis=1)
    return bool((residuals <= 1e-11 * (np.abs(rates) @ np.abs(unexplained)).max(axis=1)).all())


def is_near(counts: Floats | StateCounts, point: Floats, kinetics: Kinetics) -> Flags:
    """Whether each state is within the spread that noise gives to counts at that point."""
    return (np.abs(counts - point) <= 3 * np.sqrt(point) + kinetics.jumps).all(axis=-1)


class RestPoints:
    """The ``points`` at which the rate equations come to rest from far beyond a set of states.

    Linear equations have only one, where the distribution is, so none is sought for them.
    """

    def __init__(self, states: StateSet) -> None:
        kinetics = states.kinetics
        self.points = np.empty((0, len(kinetics.species)))
        self._steps: _EulerSteps | None = None
        if not follows_rate_equations(kinetics) or (kinetics.until is None and _is_linear(kinetics)):
            return
        record: list[_EulerSteps] = []
        ends = flow(kinetics, _far_corners(states), np.inf, record)
        points = np.rint(ends[np.isfinite(ends).all(axis=1)])
        self.points = np.unique(points[~kinetics.is_target(points)], axis=0)
        if record:
            steps = _EulerSteps(*map(np.concatenate, zip(*record, strict=True)))
            is_on_the_way = ~is_near(steps.amounts, ends[steps.path], kinetics)
            self._steps = _EulerSteps._make(field[is_on_the_way] for field in steps)

    def are_several(self, kinetics: Kinetics) -> bool:
        """Or whether that cannot be told."""
        if not follows_rate_equations(kinetics):
            return True
        return len(self.points) > 1 and not is_near(self.points, self.points[0], kinetics).all()

    def hold_for(self, kinetics: Kinetics) -> bool:
        """Whether other rates would take every step on the way here at least half as far.

        A new point of rest would stop some of them. This takes one look at the rates, and not hundreds.
        """
        if not follows_rate_equations(kinetics):
            return True
        if self._steps is None:
            return _is_linear(kinetics)
        drift = kinetics.rates(self._steps.amounts).T @ kinetics.changes
        scale = 1 + self._steps.amounts
        earlier = self._steps.change / scale
        now = np.matvec(self._steps.response, drift) / scale
        return bool((np.vecdot(now, earlier) >= np.vecdot(earlier, earlier) / 2).all())


def far_attractors(states: StateSet) -> Floats:
    return RestPoints(states).points


def runs_away(states: StateSet, exit_weights: Floats) -> bool:
    """Whether the flow takes what leaves the set to ever higher counts, and passes no target on the way."""
    kinetics = states.kinetics
    if not follows_rate_equations(kinetics):
        return False
    likely = np.flatnonzero(exit_weights > 1e-9 * exit_weights.max())
    chosen = likely[np.argsort(exit_weights[likely])][
        np.linspace(0, likely.size - 1, _MOST_DIRECTIONS).astype(int)
    ]
    starts = states.beyond[np.unique(chosen)].astype(float)
    ends = flow(kinetics, starts, np.inf)
    if not (ends.max(axis=1) >= LARGEST_NETWORK_COUNT).all():
        return False
    # The flow's steps could pass over a target that is a single count.
    direction = (ends[-1] - starts[-1]) / (ends[-1] - starts[-1]).max()
    line = np.rint(
        starts[-1] + np.arange(min(states.most, 10**7 // direction.size))[:, None] * direction
    ).clip(0)
    return not kinetics.is_target(line).any()
