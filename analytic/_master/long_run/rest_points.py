"""The points at which the rate equations come to rest, each of which may hold a mode that no loss shows."""

import itertools
from functools import cache

import numpy as np
import scipy

from ..._rates import Flags, Floats
from ..network import LARGEST_NETWORK_COUNT, Counts, Kinetics
from ..states import EulerSteps, Generator, flow, follows_rate_equations

# The far starts have up to these multiples of the largest counts so far, in at most this many directions.
_REACHES = (3, 30, 3000)
_MOST_DIRECTIONS = 24


def _directions(varying: Flags) -> Floats:
    """Towards the corners of a box, or a sample of them, with 0 for the species that do not vary."""
    count = int(varying.sum())
    if 2**count <= _MOST_DIRECTIONS:
        signs = np.array(list(itertools.product((-1, 1), repeat=count)))
    else:
        drawn = np.random.default_rng(0).choice((-1, 1), (_MOST_DIRECTIONS, count))
        signs = np.vstack([2 * np.eye(count) - 1, np.ones(count), drawn])
    directions = np.zeros((len(signs), varying.size))
    directions[:, varying] = signs
    return directions


def _far_corners(generator: Generator) -> Floats:
    """Of what the conservation laws allow, at several distances beyond the set."""
    low = generator.counts.min(axis=0)
    high = generator.counts.max(axis=0)
    rises = (generator.beyond > high).any(axis=0)
    falls = (generator.beyond < low).any(axis=0)
    laws = scipy.linalg.null_space(generator.kinetics.changes.astype(float)).T
    corners = []
    reaches = _REACHES if rises.any() else _REACHES[:1]  # if no count can rise, all give the same corners
    for reach in reaches:
        bounds = np.column_stack([np.where(falls, 0, low), np.where(rises, (high + 1.0) * reach, high)])
        bounds = np.minimum(bounds, LARGEST_NETWORK_COUNT / 2)
        for direction in _directions(high > low):
            if not laws.size:
                corners.append(np.where(direction > 0, bounds[:, 1], bounds[:, 0]))
                continue
            corner = scipy.optimize.linprog(
                -direction, A_eq=laws, b_eq=laws @ generator.counts[0], bounds=bounds
            )
            if corner.success:
                corners.append(corner.x)
    return np.unique(np.reshape(corners, (-1, low.size)), axis=0)


@cache
def _scattered_counts(species: int) -> tuple[Floats, Floats]:
    """Counts of every size, and the matrix that takes values there to what no linear function explains."""
    rng = np.random.default_rng(0)
    sizes = np.geomspace(1, 1e6, 64 + 2 * species)[:, None]
    counts = np.rint(sizes * rng.uniform(0.2, 1, (sizes.size, species)))
    basis = scipy.linalg.orth(np.column_stack([counts, np.ones(sizes.size)]) / sizes)
    return counts, (np.eye(sizes.size) - basis @ basis.T) / sizes


def is_linear(kinetics: Kinetics) -> bool:
    """Then the rate equations have one point of rest, and the distribution has no far mode."""
    if kinetics.until or not follows_rate_equations(kinetics):
        return False
    counts, unexplained = _scattered_counts(len(kinetics.species))
    rates = kinetics.rates(counts)
    if not np.isfinite(rates).all():
        return False
    residuals = np.abs(rates @ unexplained).max(axis=1)
    return bool((residuals <= 1e-11 * (np.abs(rates) @ np.abs(unexplained)).max(axis=1)).all())


def _is_near(counts: Counts, point: Floats, kinetics: Kinetics) -> Flags:
    """Whether each state is within the spread that noise gives to counts at that point."""
    return (np.abs(counts - point) <= 3 * np.sqrt(point) + kinetics.jumps).all(axis=-1)


class RestPoints:
    """The ``points`` at which the rate equations come to rest from far beyond a set of states."""

    def __init__(self, generator: Generator) -> None:
        kinetics = self._kinetics = generator.kinetics
        self.points = np.empty((0, len(kinetics.species)))
        self._steps: EulerSteps | None = None
        if not follows_rate_equations(kinetics) or is_linear(kinetics):
            return
        record: list[EulerSteps] = []
        ends = flow(kinetics, _far_corners(generator), np.inf, record)
        points = np.rint(ends[np.isfinite(ends).all(axis=1)])
        self.points = np.unique(points[~kinetics.is_target(points)], axis=0)
        if record:
            steps = EulerSteps(*map(np.concatenate, zip(*record, strict=True)))
            is_on_the_way = ~_is_near(steps.amounts, ends[steps.path], kinetics)
            self._steps = EulerSteps._make(field[is_on_the_way] for field in steps)

    def missed_by(self, visited: Counts) -> Floats:
        """The points that have none of those states near them."""
        return self.points[[not _is_near(visited, point, self._kinetics).any() for point in self.points]]

    def doubts(self, missed: Floats) -> tuple[str, ...]:
        """What to say if those points could not be reached."""
        if not len(missed):
            return ()
        counts = zip(self._kinetics.species, missed[0], strict=True)
        where = ", ".join(f"{name} = {count:.4g}" for name, count in counts)
        return (
            f"the rate equations also lead to {where}, which could not be reached: a mode there would be "
            "missed",
        )

    @property
    def are_several(self) -> bool:
        """Or whether that cannot be told."""
        return not follows_rate_equations(self._kinetics) or len(self.missed_by(self.points[:1])) > 0

    def hold_for(self, kinetics: Kinetics) -> bool:
        """Whether other rates would take every step on the way here at least half as far.

        A new point of rest would stop some of them. This takes one look at the rates, and not hundreds.
        """
        if not follows_rate_equations(kinetics):
            return True
        if self._steps is None:
            return is_linear(kinetics)
        drift = kinetics.rates(self._steps.amounts).T @ kinetics.changes
        scale = 1 + self._steps.amounts
        earlier = self._steps.change / scale
        now = np.matvec(self._steps.response, drift) / scale
        return bool((np.vecdot(now, earlier) >= np.vecdot(earlier, earlier) / 2).all())


def drifts_nowhere(generator: Generator) -> bool:
    """Whether the flow leaves the widest species where it is, at its highest count in the set."""
    widest = np.argmax(np.ptp(generator.counts, axis=0))
    start = generator.counts[[generator.counts[:, widest].argmax()]]
    return bool(abs(flow(generator.kinetics, start, np.inf)[0, widest] / start[0, widest] - 1) < 0.01)


def runs_away(generator: Generator, exit_weights: Floats, most_states: int) -> bool:
    """Whether the flow takes what leaves the set to ever higher counts, and passes no target on the way."""
    kinetics = generator.kinetics
    if not follows_rate_equations(kinetics):
        return False
    likely = np.flatnonzero(exit_weights > 1e-9 * exit_weights.max())
    spread = np.linspace(0, likely.size - 1, _MOST_DIRECTIONS).astype(int)
    starts = generator.beyond[np.unique(likely[np.argsort(exit_weights[likely])][spread])]
    ends = flow(kinetics, starts, np.inf)
    if not (ends.max(axis=1) >= LARGEST_NETWORK_COUNT).all():
        return False
    # The flow's steps could pass over a target that is a single count.
    direction = (ends[-1] - starts[-1]) / (ends[-1] - starts[-1]).max()
    distances = np.arange(min(most_states, 10**7 // direction.size))
    line = np.rint(starts[-1] + distances[:, None] * direction).clip(0)
    return not kinetics.is_target(line).any()
