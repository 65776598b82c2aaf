"""Any network, against reference values, the switch's own solution and closed forms."""

import math

import numpy as np
import pytest
from networks import REFERENCE, assert_marginals, distance, equation, formula
from private_fits import methods, sparse_uniformization
from scipy import stats

import analytic

COUNTS = np.arange(3000)


def immigration(rate, names="A", **options):
    reactions = [({s: sign}, law) for s in names for sign, law in ((1, str(rate)), (-1, s))]
    return equation(dict.fromkeys(names, 0), *reactions, **options)


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    known = REFERENCE[name]
    solved = equation(known["initial"], *known["reactions"])
    law = solved.transient(known["t"])
    assert law.error <= 1e-8
    assert_marginals(law, known["transient"])
    assert_marginals(steady := solved.steady_state(), known["steady"])
    assert not steady.doubts
    assert steady.means == pytest.approx(known["steady"]["means"], rel=1e-6)
    assert steady.variances == pytest.approx(known["steady"]["variances"], rel=1e-6)
    if passage := known.get("first_passage"):
        wait = solved.first_passage(formula(passage["until"]))
        assert wait.mean() == pytest.approx(passage["mean"], rel=1e-5)
        assert wait.sf(known["t"]) == pytest.approx(passage["sf_at_t"], abs=1e-7)


def test_the_switch_agrees_with_its_own_solution():
    reactions = [({"R": -1}, "R"), ({"R": 1}, "30 * G"), ({"G": -1}, "G * (0.1 + 0.2 * R)")]
    solved = equation({"R": 0, "G": 1}, *reactions, ({"G": 1}, "(1 - G) * (0.3 + 0.05 * R)"))
    switch = analytic.Switch(k1=1, k2=30, k3_on=0.2, k3_off=0.05, k4_on=0.1, k4_off=0.3)
    for ours, own in (
        (solved.transient(2), switch.transient(2, state="on")),
        (solved.steady_state(), switch.steady_state()),
    ):
        off, on = ours.joint("G", "R")
        assert distance(on, own.p_on) + distance(off, own.p_off) < 3e-8
    times, wait = np.linspace(0, 3, 7), solved.first_passage(lambda x: x["G"] == 0)
    first = analytic.Switch(k1=1, k2=30, k3_on=0.2, k4_on=0.1, k4_off=0).transient
    assert wait.sf(times) == pytest.approx([first(t, state="on").fraction_on for t in times], abs=2e-8)
    assert wait.pdf(1.0) == pytest.approx((wait.sf(0.999) - wait.sf(1.001)) / 0.002, rel=1e-4)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-11])
def test_the_error_is_a_bound_and_every_probability_a_lower_one(tolerance):
    laws = immigration(400).transient([3, 0, 0.5], tolerance=tolerance)
    assert [law.time for law in laws] == [3, 0, 0.5]
    for law in laws:
        p, exact = law.marginal("A"), stats.poisson.pmf(COUNTS, 400 * -math.expm1(-law.time))
        assert distance(p, exact) <= law.error + 2e-12
        assert law.error <= tolerance
        assert (p <= exact[: p.size] + 1e-13).all()


def test_birth_and_death_has_kendalls_moments_and_dies_out():
    solved = equation({"X": 100}, ({"X": 1}, "0.1 * X"), ({"X": -1}, "0.11 * X"))
    table = solved.transient([10, 50]).to_frame()
    left = np.exp(-0.01 * table["time"])
    np.testing.assert_allclose(table["mean"], 100 * left, rtol=1e-7)
    np.testing.assert_allclose(table["variance"], 2100 * left * (1 - left), rtol=1e-6)
    assert solved.steady_state().marginal("X") == pytest.approx([1])


def test_a_stiff_network_and_a_long_time():
    """Each molecule spends half its time as B, to within 1e-8, and so decays at 0.05."""
    fast = ({"A": -1, "B": 1}, "1e7 * A"), ({"A": 1, "B": -1}, "1e7 * B")
    law = equation({"A": 0, "B": 0}, ({"A": 1}, "0.2"), *fast, ({"B": -1}, "0.1 * B")).transient(40)
    assert distance(law.marginal("A"), stats.poisson.pmf(COUNTS, 2 * -math.expm1(-2))) < 1e-7
    assert distance(immigration(50).transient(1e12).marginal("A"), stats.poisson.pmf(COUNTS, 50)) < 1e-8


def test_geometric_bursts_are_negative_binomial():
    bursts = [({"A": size}, f"{2 * 0.4 * 0.6**size}") for size in range(1, 50)]
    law = equation({"A": 0}, *bursts, ({"A": -1}, "A")).steady_state()
    assert distance(law.marginal("A"), stats.nbinom.pmf(COUNTS, 2, 0.4)) < 1e-8


def test_where_it_is_absorbed_depends_on_the_start():
    drift = equation({"A": 3, "B": 7}, ({"A": 1, "B": -1}, "A * B"), ({"A": -1, "B": 1}, "A * B"))
    assert drift.steady_state().marginal("A")[[0, 10]] == pytest.approx([0.7, 0.3])
    wait = drift.first_passage(lambda x: x["B"] == 0)
    assert (wait.mean(), wait.probability) == (math.inf, pytest.approx(0.3))


def by_detailed_balance(birth, death, size=8000):
    n = np.arange(size, dtype=float)
    steps = np.log([formula(birth)({"A": a}) / formula(death)({"A": a + 1}) for a in n[:-1]])
    logs = np.concatenate([[0], np.cumsum(steps)])
    return np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()


@pytest.mark.parametrize(
    ("birth", "death"),
    [
        ("800 + 0.015 * A * (A - 1) / 4", "3.5 * A + 1e-4 / 96 * A * (A - 1) * (A - 2)"),
        ("5 + 2000 * (A > 60)", "A"),
        ("5 if A < 60 else 500", "A"),
    ],
)
def test_a_far_mode_is_found(birth, death):
    law, exact = (
        equation({"A": 0}, ({"A": 1}, birth), ({"A": -1}, death)).steady_state(),
        by_detailed_balance(birth, death),
    )
    assert exact.argmax() > 400
    assert distance(law.marginal("A"), exact) < 1e-8
    assert not law.doubts


def test_a_mode_beyond_double_precision_is_a_doubt():
    with pytest.warns(UserWarning, match="in doubt: the rate equations also lead to A = "):
        law = equation({"A": 0}, ({"A": 1}, "5 + 9000 * (A > 900)"), ({"A": -1}, "A")).steady_state()
    assert "In doubt" in repr(law)


def test_rare_transitions_keep_their_digits():
    gene = ({"G": 1}, "1e-12 * (1 - G)"), ({"G": -1}, "1e-14 * G")
    solved = equation({"G": 0, "P": 0}, *gene, ({"P": 1}, "1 + 50 * G"), ({"P": -1}, "P"))
    assert solved.steady_state().means["G"] == pytest.approx(1 / 1.01, rel=1e-9)
    assert solved.transient(1e12).means["G"] == pytest.approx(-math.expm1(-1.01) / 1.01, rel=1e-7)
    assert solved.first_passage(lambda x: x["G"] == 1).mean() == pytest.approx(1e12, rel=1e-9)


@pytest.mark.parametrize("slow", [False, True])
def test_a_set_too_large_to_eliminate_is_followed_and_doubts_a_slow_transition(monkeypatch, slow, recwarn):
    monkeypatch.setattr(methods, "MOST_ENTRIES", 100)
    reactions = [({"A": 1}, "4"), ({"A": -1}, "A"), ({"G": 1}, f"{1e-18 if slow else 1} * (1 - G)")]
    law = equation({"A": 0, "G": 0}, *reactions).steady_state()
    assert distance(law.marginal("A"), stats.poisson.pmf(COUNTS, 4)) < 1e-8
    assert bool(law.doubts) == bool(recwarn) == slow
    assert law.means["G"] == pytest.approx(0 if slow else 1)


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(sparse_uniformization, "_TERMS_PER_THREAD", 100)
    alone, shared = (immigration(10, "AB", threads=threads).transient(0.5) for threads in (1, 3))
    assert np.array_equal(alone.p, shared.p)


def test_events_set_counts_and_rates():
    events = [{"time": 1, "set": {"A": lambda x: 2 * x["A"]}}, {"time": 1, "reactions": [({"A": 1}, 5)]}]
    solved = equation({"A": 0}, ({"A": 1}, "3"), events=events, derived={"B": lambda x: x["A"] / x["time"]})
    at, after = solved.transient([1, 2])
    assert at.marginal("A")[1::2].sum() == 0
    assert (after.means["A"], after.variances["A"], after.means["B"]) == pytest.approx((11, 17, 5.5))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: equation({"A": 2}, ({"A": 1}, "A * (A - 1)")).transient(5), "A is growing without bound"),
        (lambda: equation({"B": 0, "A": 0}, ({"A": 1}, "1")).steady_state(), "A is growing without bound"),
        (lambda: immigration(100, "ABCDEF").transient(5), r"5,000,000 states.*growing to about 9"),
        (lambda: immigration(100, "ABCDEF").steady_state(), "5,000,000 states.*growing to about 100"),
        (lambda: immigration(500, max_states=50).transient(1), "limit of 50 states: A is growing"),
        (
            lambda: equation({"A": 0}, ({"A": 1}, "1"), ({"A": -1}, "A > 0")).steady_state(),
            "without settling",
        ),
        (lambda: equation({"A": 1}, ({"A": -1}, "1")).transient(1), "would make A negative at A = 0"),
        (lambda: equation({"A": 0}, ({"A": 1}, "2.5 - A")).transient(1), "reaction 0 is -0.5 at A = 3"),
        (lambda: equation({"A": 0}, ({"B": 1}, "1")), "changes 'B', which has no initial count"),
        (lambda: equation({"A": 0.5}), "initial count of A"),
        (lambda: analytic.MasterEquation({"A": 0}, [({"A": 1}, lambda x: x["a"])]), "'a' is not one of A"),
        (lambda: immigration(1).transient(-1), "negative|at least"),
        (lambda: immigration(1).transient(1, tolerance=0), "tolerance must be between"),
        (lambda: immigration(1).transient(1).marginal("B"), "'B' is not one of A"),
    ],
)
def test_refusals_name_the_cause(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_a_formula_that_would_mix_states_is_given_them_one_by_one():
    capped = analytic.MasterEquation(
        {"A": 0}, [({"A": 1}, lambda x: np.max([3 - x["A"]])), ({"A": -1}, formula("A"))]
    )
    assert distance(capped.steady_state().marginal("A"), stats.binom.pmf(range(4), 3, 0.5)) < 1e-12


def test_tables_and_plots_show_the_results():
    solved = immigration(3, "AB")
    law = solved.transient(1)
    assert law.covariance("A", "B") == pytest.approx(0, abs=1e-7)
    assert law.probability(lambda x: x["A"] + x["B"] == 0) == pytest.approx(math.exp(-2 * law.means["A"]))
    assert law.to_frame().groupby("A")["probability"].sum().to_numpy() == pytest.approx(law.marginal("A"))
    assert law.plot("B").axes[0].patches[1].get_height() == law.marginal("B")[1]
    assert law.plot_joint("A", "B").axes[0].images[0].get_array()[1, 2] == law.joint("A", "B")[2, 1]
    assert solved.transient([0, 1]).plot().axes[1].lines[0].get_ydata()[1] == pytest.approx(law.means["B"])
    figure = solved.first_passage(lambda x: x["A"] > 0).plot([0, 1])
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx([3, 3 * math.exp(-3)])
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_long_ring_and_large_bursts():
    size = 500
    steps = [({f"S{i}": -1, f"S{(i + 1) % size}": 1}, f"S{i}") for i in range(size)]
    law = equation({f"S{i}": int(i == 0) for i in range(size)}, *steps).transient(490)
    assert law.means["S3"] == pytest.approx(stats.poisson.pmf([3, 503, 1003], 490).sum(), abs=1e-8)
    bursts = equation({"A": 0}, ({"A": 1000}, "0.01"), ({"A": -1}, "A")).steady_state()
    assert (bursts.means["A"], bursts.variances["A"]) == pytest.approx((10, 5005), rel=1e-6)


def test_an_oscillator_that_cannot_fit_is_refused_before_it_spreads():
    reactions = [r for x, y in ("AC", "BA", "CB") for r in (({x: 1}, f"300/(1 + ({y}/20)**3)"), ({x: -1}, x))]
    with pytest.raises(ValueError, match="5,000,000 states: by a rough simulation"):
        equation({"A": 10, "B": 0, "C": 0}, *reactions).transient(50)


@pytest.mark.parametrize("t", [None, 40])
def test_progress_moves_and_is_whole_only_at_the_end(t):
    told = []
    solved = immigration(3000, progress=lambda stage, done: told.append(done))
    solved.transient(t) if t else solved.steady_state()
    assert told[-1] == 1 and max(told[:-1]) < 1 and len(set(told)) > 3
