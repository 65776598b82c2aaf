import numpy as np
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from oracles import generator, rate_sets, rates
from private_switch import Rates, distributions_after, means_after
from scipy import linalg, stats

SIZE = 25


@given(rate_sets(decades=1.5, most=8), st.floats(-2, 1))
def test_both_directions_against_the_matrix_exponential(k, log_t):
    # By the end's count and state, and then the start's.
    exact = linalg.expm(generator(k, SIZE) * 10**log_t).reshape(2, SIZE, 2, SIZE).transpose(1, 0, 3, 2)
    identity = np.eye(2 * SIZE).reshape(SIZE, 2, -1)
    assert_allclose(
        distributions_after(Rates(**k), identity, 10**log_t), exact.reshape(SIZE, 2, -1), atol=1e-10
    )
    functions = np.random.default_rng(1).normal(size=(SIZE, 2, 3))
    found = means_after(Rates(**k), functions, 10**log_t, SIZE - 1).values
    assert_allclose(found, np.einsum("nsmr,nsc->mrc", exact, functions), atol=1e-9)


def test_a_travelling_wave_is_poisson_and_its_mean_takes_few_steps():
    k, n = Rates(**rates(1, 10_000, 0, 0, 0, 1)), np.arange(11_500)
    start = np.zeros((n.size, 2, 1))
    start[0, 0] = 1
    mean = -10_000 * np.expm1(-2)
    assert np.abs(distributions_after(k, start, 2)[:, 0, 0] - stats.poisson.pmf(n, mean)).sum() < 1e-9
    found = means_after(k, np.ones((1, 2, 1)) * n[:, None, None] / 1e4, 2, 10_000)
    assert_allclose(found.values[:10_000, 0, 0] * 1e4, mean + n[:10_000] * np.exp(-2), rtol=1e-10)
    assert found.steps <= 8
