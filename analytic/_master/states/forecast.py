"""Whether a network will need too many states, judged from a few rough trajectories.

The rate equations miss the spread that noise builds up, as it does round an oscillator's cycle. The entropy
of a sample does not. It is estimated from each point's nearest neighbours (Kozachenko and Leonenko), and the
far tails then multiply the number of states as they would for a normal distribution. The result is a fifth to
two thirds of what a solution would use. It never enters an answer.
"""

import math

import numpy as np
import scipy

from ..._errors import TooManyStates
from ..._rates import Floats
from ..network.kinetics import LARGEST_NETWORK_COUNT, Kinetics
from .generator import StateSet

_WALKERS, _LEAPS, _LOOKS, _NEIGHBOURS = 400, 1500, 6, 3
# A leap changes each count by about this share at most.
_LEAP = 0.1
# A count is wide above this deviation.
_WIDE = 0.7


def _leap(kinetics: Kinetics, x: Floats, left: Floats, rng: np.random.Generator) -> None:
    rates = np.nan_to_num(kinetics.rates(x), posinf=0).clip(0)
    turnover = (rates.T @ np.abs(kinetics.changes) / (x + 3)).max(axis=1)
    h = np.minimum(_LEAP / (turnover + 1e-100), left)
    x[:] = (x + rng.poisson((rates * h).clip(max=1e12)).T @ kinetics.changes).clip(0, LARGEST_NETWORK_COUNT)
    left -= h


def _states_needed(kinetics: Kinetics, x: Floats, tolerance: float, rng: np.random.Generator) -> float:
    free: list[int] = []
    x = x / np.maximum(np.gcd.reduce(kinetics.changes, axis=0), 1)
    for s in np.argsort(-x.std(axis=0)):
        if x[:, s].std() > _WIDE and np.linalg.matrix_rank(kinetics.changes[:, [*free, s]]) > len(free):
            free.append(s)
    if len(free) < 2:
        return 0.0
    points = x[:, free] + rng.random((len(x), len(free)))
    variances, axes = np.linalg.eigh(np.cov(points.T))
    points = points @ axes / np.sqrt(variances)
    distances = scipy.spatial.KDTree(points).query(points, [_NEIGHBOURS + 1])[0]
    special, half = scipy.special, len(free) / 2

    def log_ball(half: float) -> float:
        return float(half * np.log(np.pi) - special.gammaln(half + 1))

    entropy = (
        special.digamma(len(x)) - special.digamma(_NEIGHBOURS) + log_ball(half) + np.log(variances).sum() / 2
    )
    entropy += 2 * half * np.log(distances).mean()
    # One direction is given no tails, since it may be a cycle.
    half -= 0.5
    tails = log_ball(half) + half * np.log(special.chdtri(2 * half, tolerance) / (2 * math.pi * math.exp(1)))
    return float(np.exp(entropy + tails))


def refuse_if_it_will_spread(states: StateSet, p: Floats, duration: float, tolerance: float) -> None:
    kinetics, rng = states.kinetics, np.random.default_rng(0)
    if kinetics.triggers or kinetics.timed or kinetics.until or not p.any():
        return
    x, left = (
        states.counts[rng.choice(p.size, _WALKERS, p=p / p.sum())].astype(float),
        np.full(_WALKERS, duration),
    )
    for leap in range(1, _LEAPS + 1):
        _leap(kinetics, x, left, rng)
        if leap % (_LEAPS // _LOOKS) == 0 or not left.any():
            if (needed := _states_needed(kinetics, x, tolerance, rng)) > states.most:
                s = int(x.std(axis=0).argmax())
                raise TooManyStates(
                    f"this needs more than the limit of {states.most:,} states: by a rough simulation, "
                    f"{kinetics.species[s]} is growing to about {x[:, s].max():.3g}, which with the other "
                    f"species makes about {needed:.1g} states"
                )
            if not left.any():
                return
