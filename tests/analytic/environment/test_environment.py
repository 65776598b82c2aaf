"""Time courses and growth rates, against reference values, dense matrices and limits."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from oracles import LEVEL, PEAKED, rates
from scipy import linalg, stats

from analytic import Switch

REFERENCE = json.loads((Path(__file__).parents[2] / "support" / "reference_phases.json").read_text())
CONTROLLED = rates(1, 20, 0.0168, 0, 0, 0.2595)


def alternating(duration, growth=1):
    return [{"duration": duration, "growth_on": growth}, {"duration": duration, "growth_off": growth}]


def dense(base, phase, size=45):
    """``Q + G``, with the on states first."""
    k, n = base | phase, np.arange(size)
    decay, birth = np.diag(k["k1"] * n[1:], 1), np.diag(np.full(size - 1, k["k2"]), -1)
    to_off, to_on = np.diag(k["k4_on"] + k["k3_on"] * n), np.diag(k["k4_off"] + k["k3_off"] * n)
    flows = np.block([[decay + birth, to_on], [to_off, decay]])
    return flows + np.diag(
        np.repeat([k.get("growth_on", 0), k.get("growth_off", 0)], size) - flows.sum(axis=0)
    )


@pytest.mark.parametrize("case", REFERENCE["time_course"])
def test_reference_time_courses(case):
    table = Switch(**case["rates"]).time_course(case["time"][::-1], case["phases"], state=case["state"], n=0)
    assert list(table) == ["time", "fraction_on", "mean", "variance", "log_size"]
    for column in table:
        assert_allclose(table[column][::-1], case[column], rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("case", REFERENCE["growth"])
def test_reference_growth_rates(case):
    switch = Switch(**case["rates"])
    periodic = switch.growth(case["phases"])
    assert (periodic.rate, periodic.error) == pytest.approx((case["rate"], 0), abs=1e-9)
    if "random_rate" in case:
        found = switch.growth(case["phases"], random=True, seed=1, cycles=5000)
        limit = stats.norm.isf(LEVEL / 2) * math.hypot(found.error, case["random_error"])
        assert abs(found.rate - case["random_rate"]) < limit < abs(found.rate - case["rate"])


FLIPS = st.sampled_from([0, 1e-3, 0.3, 4])
PHASE = st.fixed_dictionaries(
    {"duration": st.sampled_from([1e-3, 0.2, 3, 12]), "growth_on": st.sampled_from([-2, 0, 0.1, 1])},
    optional={
        "growth_off": st.sampled_from([-1, 0.7]),
        "k2": st.sampled_from([0, 6]),
        "k4_on": FLIPS,
        "k3_off": FLIPS,
    },
)


@settings(max_examples=60)
@given(st.lists(PHASE, min_size=1, max_size=3), FLIPS, FLIPS)
def test_against_dense_matrices(phases, k3_on, k4_off):
    base = rates(1, 3, k3_on, 0, 0.05, k4_off)
    cycle, period = np.eye(90), sum(phase["duration"] for phase in phases)
    for phase in phases:
        cycle = linalg.expm(dense(base, phase) * phase["duration"]) @ cycle
    assert Switch(**base).growth(phases).rate == pytest.approx(
        np.log(linalg.eigvals(cycle).real.max()) / period, abs=1e-8
    )
    x = np.linalg.matrix_power(cycle, 3)[:, 2]
    row = Switch(**base).time_course(3 * period, phases, state="on", n=2).iloc[0]
    exact = x[:45].sum() / x.sum(), np.tile(np.arange(45), 2) @ x / x.sum(), np.log(x.sum())
    assert_allclose(row[["fraction_on", "mean", "log_size"]], exact, atol=1e-8)


def test_long_times_and_killing_neither_overflow_nor_take_long():
    switch = Switch(**CONTROLLED)
    for phases in (
        alternating(5),
        alternating(1e5, -30),
        [{"duration": math.inf, "growth_on": -3, "growth_off": -2}],
    ):
        table = switch.time_course([1e9, 2e9], phases)
        assert table["log_size"].diff()[1] / 1e9 == pytest.approx(switch.growth(phases).rate, abs=1e-9)


def test_a_lineage_that_is_lost_to_underflow_is_not_missed_in_silence():
    with pytest.raises(ValueError, match="phase 1: on cells fall below"):
        Switch(**rates(1, 5, 0, 0, 0.1, 0)).time_course(
            4000, [{"duration": 900, "growth_off": 1}, *alternating(3000)], state="on"
        )
    assert Switch(**rates(1, 5, 0, 0, 0.1, 0)).growth(alternating(900)).rate == pytest.approx(0.5)


def test_the_best_and_the_matched_poissonian_switches():
    growth = Switch(**CONTROLLED).growth(pd.DataFrame(alternating(5)))
    best, matched = growth.best_poissonian, growth.matched_poissonian
    assert best.rate == pytest.approx(0.65188, abs=1e-5)
    assert best.k4_on + best.k4_off == pytest.approx([0.287] * 4, abs=1e-3)
    assert matched.k4_on[0] == pytest.approx(1 / Switch(**CONTROLLED).flip_time("on").mean())
    nearly = Switch(**rates(1, 1, 1e-12, 0, matched.k4_on[0], 0.2595))
    assert matched.rate == pytest.approx(nearly.growth(alternating(5)).rate, abs=1e-9)
    uneven, levels = [*alternating(2), {"duration": 9, "growth_on": 0.3}], np.geomspace(1e-3, 10, 15)
    tried = max(Switch(**rates(1, 0, 0, 0, a, b)).growth(uneven).rate for a in levels for b in levels)
    assert 0 < Switch(**CONTROLLED).growth(uneven).best_poissonian.rate - tried < 0.01
    never = Switch(**CONTROLLED).growth([{"duration": 1, "growth_on": 2}]).best_poissonian
    assert (never.rate, never.k4_on) == (2, (0,))
    assert Switch(**rates(1, 5, 1, 0, 1, 0)).growth(alternating(5)).matched_poissonian is None


@pytest.mark.parametrize(("k4", "duration"), [(0.3, 5), (0.002, 1)])
def test_the_standard_error_is_honest_even_with_a_long_memory(k4, duration):
    switch, phases = Switch(**rates(1, 0, 0, 0, k4, k4)), alternating(duration)
    found = [switch.growth(phases, random=True, seed=seed, cycles=20_000) for seed in range(100)]
    values, errors = np.array([(item.rate, item.error) for item in found]).T
    statistic = 99 * values.var(ddof=1) / (errors**2).mean()
    assert LEVEL < stats.chi2.cdf(statistic, 99) < 1 - LEVEL
    assert stats.chi2.sf(4 * statistic, 99) < LEVEL
    assert found[0] == switch.growth(phases, random=True, seed=0, cycles=20_000)


def test_too_short_a_history_is_refused():
    with pytest.raises(ValueError, match="too few to estimate the standard error"):
        Switch(**rates(1, 0, 0, 0, 1e-4, 1e-4)).growth(alternating(0.1), random=True, seed=1, cycles=1000)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({}, "phase 2: it needs a duration"),
        ({"duration": 0}, "phase 2: duration must be above 0"),
        ({"duration": math.inf}, "phase 2: only the last"),
        ({"duration": 1, "k5": 1}, "phase 2: 'k5' is not one of"),
        ({"duration": 1, "k2": -1}, "phase 2: k2 must be"),
        ({"duration": 1, "k4": 1, "k4_on": 1}, "phase 2: k4 sets both"),
        ({"duration": 1, "growth_on": math.nan}, "phase 2: growth_on must be a number"),
        ({"duration": 99, "k2": 1e6, "growth_on": 1}, "the limit is 200,000"),
    ],
)
def test_bad_phases_are_named(second, message):
    with pytest.raises(ValueError, match=message):
        Switch(**PEAKED).growth([{"duration": 1}, second, {"duration": 1}])
