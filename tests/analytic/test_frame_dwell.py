import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from oracles import LEVEL, PEAKED, chi_square, generator, rate_sets, rates
from scipy import linalg, stats

from analytic import Switch

REFERENCE = json.loads((Path(__file__).parents[1] / "support" / "reference_frames.json").read_text())


@pytest.mark.parametrize("case", REFERENCE)
def test_reference_values(case):
    for state in ("on", "off"):
        dwell = Switch(**case["rates"]).frame_dwell(state, frame=case["frame"])
        assert_allclose(dwell.pmf(case["lengths"]), case[state], rtol=1e-8)


@given(rate_sets(decades=1.5, most=15), st.floats(-2, 0.5))
def test_both_ensembles_against_the_matrix_exponential(k, log_frame):
    size, steady = 70, Switch(**k).steady_state()
    step = linalg.expm(generator(k, size) * 10**log_frame)
    p_on, p_off = (np.pad(p, (0, size))[:size] for p in (steady.p_on, steady.p_off))
    for ensemble, start in (("sce", step[:size, size:] @ p_off), ("sse", p_on)):
        runs = (
            np.array([np.linalg.matrix_power(step[:size, :size], n) @ start for n in range(6)]) / start.sum()
        )
        dwell = Switch(**k).frame_dwell("on", 10**log_frame, ensemble)
        assert_allclose(dwell.sf(range(6)), runs.sum(axis=1), atol=1e-9)
        assert_allclose(dwell.pmf(range(1, 7)), runs @ step[size:, :size].sum(axis=0), atol=1e-9)


def test_a_poissonian_switch_is_geometric_with_scipys_conventions():
    dwell = Switch(**rates(1, 5, 0, 0, 2, 1)).frame_dwell("on", frame=0.1)
    peer, x = stats.geom(2 / 3 * -np.expm1(-0.3)), np.array([[-1, 0, 0.3], [1, 2.5, 40]])
    for method in ("pmf", "logpmf", "cdf", "sf", "logsf"):
        assert_allclose(getattr(dwell, method)(x), getattr(peer, method)(x), atol=1e-15, err_msg=method)
    assert_allclose(dwell.ppf([0.01, 0.5, 0.999, 1]), peer.ppf([0.01, 0.5, 0.999, 1]))
    assert_allclose([dwell.mean(), dwell.var(), dwell.isf(0.1)], [peer.mean(), peer.var(), peer.isf(0.1)])


def test_short_frames_give_the_continuous_dwell_at_any_count():
    switch = Switch(**rates(1, 1e5, 1e-5, 0, 0.1, 0.1))
    dwell, exact = switch.frame_dwell("on", frame=1e-5), switch.flip_time("on")
    assert_allclose([dwell.mean() * 1e-5, dwell.sf(2e5)], [exact.mean(), exact.sf(2)], rtol=1e-4)


def test_random_draws():
    dwell = Switch(**PEAKED).frame_dwell("on", frame=0.2)
    draws = dwell.rvs(5000, random_state=1)
    assert chi_square(draws, dwell.pmf(range(40))) > LEVEL
    assert chi_square(draws, stats.geom(1 / dwell.mean()).pmf(range(40))) < LEVEL


def test_bad_arguments():
    with pytest.raises(ValueError, match="frame must be above 0"):
        Switch(**PEAKED).frame_dwell("on", frame=0)
    with pytest.raises(ValueError, match="never flips"):
        Switch(**rates(1, 5, 1, 0, 1, 0)).frame_dwell("on", frame=1)
