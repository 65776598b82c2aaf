"""Refusing early a network that will need too many states. A forecast never enters an answer.

The rate equations show how far the counts will move. They miss the spread that noise builds up, as it does
round an oscillator's cycle, so that is judged from a few rough trajectories. The entropy of their ends is
estimated from each one's nearest neighbours (Kozachenko and Leonenko), and the far tails then multiply the
number of states as they would for a normal distribution. That gives a fifth to two thirds of the true number.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..._errors import TooManyStates
from ..._rates import Floats
from ..network import LARGEST_NETWORK_COUNT, Kinetics
from .generator import Generator
from .rate_equations import flow, follows_rate_equations

# A forecast from the rate equations is rough, so it must pass the limit by this factor to be believed.
_MARGIN = 5
# With fewer states, it is quicker to go on than to simulate.
_SIMULATED_FROM = 100_000
_WALKERS = 400
_NEIGHBOURS = 3
# A leap changes each count by about this share at most. The spread is looked at after each round of leaps.
_LEAP = 0.1
_LEAPS_IN_A_ROUND = 250
_ROUNDS = 6
# A count with a smaller deviation than this adds no dimension.
_WIDE = 0.7


def _leap(kinetics: Kinetics, walkers: Floats, time_left: Floats, rng: np.random.Generator) -> None:
    rates = np.nan_to_num(kinetics.rates(walkers), posinf=0).clip(0)
    turnover = (rates.T @ np.abs(kinetics.changes) / (walkers + 3)).max(axis=1)
    h = np.minimum(_LEAP / (turnover + 1e-100), time_left)
    firings = rng.poisson((rates * h).clip(max=1e12))
    walkers[:] = (walkers + firings.T @ kinetics.changes).clip(0, LARGEST_NETWORK_COUNT)
    time_left -= h


def _log_ball(dimensions: int) -> float:
    return dimensions / 2 * math.log(math.pi) - math.lgamma(dimensions / 2 + 1)


def _states_needed(kinetics: Kinetics, walkers: Floats, tolerance: float, rng: np.random.Generator) -> float:
    steps = walkers / np.maximum(np.gcd.reduce(kinetics.changes, axis=0), 1)
    free: list[int] = []
    for s in np.argsort(-steps.std(axis=0)):
        if steps[:, s].std() > _WIDE and np.linalg.matrix_rank(kinetics.changes[:, [*free, s]]) > len(free):
            free.append(s)
    if len(free) < 2:
        return 0.0
    points = steps[:, free] + rng.random((len(steps), len(free)))
    variances, axes = np.linalg.eigh(np.cov(points.T))
    points = points @ axes / np.sqrt(variances)
    distances = scipy.spatial.KDTree(points).query(points, [_NEIGHBOURS + 1])[0]
    entropy = scipy.special.digamma(len(points)) - scipy.special.digamma(_NEIGHBOURS) + _log_ball(len(free))
    entropy += np.log(variances).sum() / 2 + len(free) * np.log(distances).mean()
    # One direction is given no tails, since it may be a cycle.
    tailed = len(free) - 1
    reach = scipy.special.chdtri(tailed, tolerance)
    return math.exp(entropy + _log_ball(tailed) + tailed / 2 * math.log(reach / (2 * math.pi * math.e)))


@dataclass(eq=False)
class Forecasts:
    """For one calculation, which may use the ``most`` states. The next is due at ``next_size`` states."""

    most: int
    tolerance: float
    next_size: float
    _has_simulated: bool = False

    def _refusal(self, reason: str) -> TooManyStates:
        return TooManyStates(f"this needs more than the limit of {self.most:,} states: {reason}")

    def _by_rate_equations(self, generator: Generator, p: Floats, duration: float) -> Floats:
        """Returns where the likeliest state goes, or that state if it is not known."""
        kinetics = generator.kinetics
        likeliest = generator.counts[p.argmax()]
        significant = 100 * self.tolerance if duration < math.inf else 1e-3 * p.max()
        likely = generator.counts[p >= min(significant, p.max())]
        starts = np.vstack([likeliest, likely[likely.argmax(axis=0)], likely[likely.argmin(axis=0)]])
        ends = flow(kinetics, starts, duration) if follows_rate_equations(kinetics) else starts
        ends = ends[np.isfinite(ends).all(axis=1)]
        if not len(ends):
            return likeliest
        highest = ends.max(axis=0)
        if highest.max() >= LARGEST_NETWORK_COUNT:
            name = kinetics.species[highest.argmax()]
            raise self._refusal(f"by the rate equations, {name} is growing without bound")
        # A spread grows at least as the root of the count, as a Poisson count's does.
        widths = np.ptp(likely, axis=0) + 1.0
        widening = np.maximum(
            np.ptp(ends, axis=0) / widths, np.sqrt((highest + 1) / (likely.max(axis=0) + 1))
        )
        factors = np.sort(np.maximum(widening, 1))[::-1][: np.linalg.matrix_rank(kinetics.changes)]
        if len(likely) * factors.prod() > _MARGIN * self.most:
            s = np.argmax(widening * highest)
            raise self._refusal(
                f"by the rate equations, {kinetics.species[s]} is growing to about {highest[s]:.3g}"
            )
        return ends[0]

    def _by_simulation(self, kinetics: Kinetics, walkers: Floats, duration: float) -> None:
        rng = np.random.default_rng(0)
        time_left = np.full(len(walkers), duration)
        for _ in range(_ROUNDS):
            for _ in range(_LEAPS_IN_A_ROUND):
                if time_left.any():
                    _leap(kinetics, walkers, time_left, rng)
            needed = _states_needed(kinetics, walkers, self.tolerance, rng)
            if needed > self.most:
                s = walkers.std(axis=0).argmax()
                rounded_mean = float(f"{walkers[:, s].mean():.2g}")
                raise self._refusal(
                    f"by a rough simulation, {kinetics.species[s]} is growing to about "
                    f"{rounded_mean:,g}, which with the other species makes about "
                    f"{needed:.1g} states"
                )

    def check(self, generator: Generator, p: Floats, duration: float, is_costly: bool = False) -> None:
        """Refuse if ``p`` will need too many states in time. ``is_costly`` calls for a simulation."""
        kinetics = generator.kinetics
        self.next_size = max(self.next_size, 1.9 * generator.size)
        if kinetics.timed or kinetics.triggers or not p.any():
            return
        destination = self._by_rate_equations(generator, p, duration)
        if self._has_simulated or not (is_costly or generator.size > _SIMULATED_FROM):
            return
        self._has_simulated = True
        if duration < math.inf and kinetics.until is None:
            rows = np.random.default_rng(0).choice(p.size, _WALKERS, p=p / p.sum())
            self._by_simulation(kinetics, generator.counts[rows].astype(float), duration)
        elif duration == math.inf and not kinetics.is_target(destination[None]).any():
            walkers = np.tile(np.rint(destination), (_WALKERS, 1)).astype(float)
            self._by_simulation(replace(kinetics, until=None), walkers, duration)
