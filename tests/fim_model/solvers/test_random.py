import numba
import numpy as np
import pytest
from oracles import LEVEL
from private_solvers import random
from scipy import stats


@numba.njit
def draw(state, n, x, size):
    """Exponential if n is 0, Poisson(x) if n is -1, and otherwise Binomial(n, x)."""
    stream = (state[0], state[1], state[2], state[3])
    values = np.empty(size)
    for i in range(size):
        if n == 0:
            stream, values[i] = random.exponential(stream)
        elif n < 0:
            stream, values[i] = random.poisson(stream, x)
        else:
            stream, values[i] = random.binomial(stream, n, x)
    return values


def p_value(values, peer):
    tail = np.geomspace(1e-4, 0.02, 8)
    edges = np.unique(peer.ppf([*tail, *np.linspace(0.05, 0.95, 40), *(1 - tail)]))
    edges = edges[peer.sf(edges) > 2e-5]
    observed = np.bincount(np.searchsorted(edges, values), minlength=edges.size + 1)
    return stats.chisquare(observed, np.diff([0, *peer.cdf(edges), 1]) * values.size).pvalue


@pytest.mark.parametrize(
    ("n", "x", "peer"),
    [
        (0, 0.0, stats.expon()),
        *((-1, mean, stats.poisson(mean)) for mean in (0.3, 9.9, 10.0, 70.5, 1e6)),
        *(
            (n, p, stats.binom(n, p))
            for n, p in ((3, 0.5), (20, 0.5), (100, 0.11), (10**9, 5e-9), (10**6, 0.3))
        ),
        (-1, 1e14, stats.norm(1e14, 1e7)),
        (10**14, 0.5, stats.norm(5e13, 5e6)),
    ],
)
def test_sampler_matches_scipy(n, x, peer):
    values = draw(random.streams(random.seed_key(1), [0], np.zeros(1))[0], n, x, 2_000_000)
    assert p_value(values, peer) > LEVEL
    values[::50] = peer.median()
    assert p_value(values, peer) < LEVEL


def test_neighbouring_streams_are_independent():
    states = random.streams(random.seed_key(0), np.arange(20_000), np.zeros(20_000))
    first = np.array([draw(state, 0, 0.0, 1)[0] for state in states])
    assert stats.kstest(first, "expon").pvalue > LEVEL
    assert stats.spearmanr(first[1:], first[:-1]).pvalue > LEVEL
    assert stats.spearmanr(first[1:], first[:-1] + 0.1 * first[1:]).pvalue < LEVEL
