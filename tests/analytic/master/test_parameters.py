"""Named parameters, other starts, samples, and the derivatives of a distribution."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from networks import CELLS, INFORMATION, distance, equation, formula, solved
from scipy import stats

COUNTS = np.arange(400)


def immigration(**options):
    return equation({"A": 0}, ({"A": 1}, "b"), ({"A": -1}, "d*A"), parameters={"b": 10, "d": 2}, **options)


def poisson_to_every_digit(mean):
    """SciPy's probabilities are off by 1e-13 in all, which is more than a solution's own error."""
    with mpmath.workdps(30):
        return np.array(
            [float(mpmath.exp(-mean) * mpmath.mpf(mean) ** n / math.factorial(n)) for n in range(400)]
        )


def test_other_values_leave_the_first_equation_alone():
    first = immigration()
    second = first.with_parameters(b=100)
    assert (first.parameters, second.parameters) == ({"b": 10, "d": 2}, {"b": 100, "d": 2})
    for own, mean in ((first, 5), (second, 50), (first, 5)):
        assert distance(own.steady_state().marginal("A"), stats.poisson.pmf(COUNTS, mean)) < 1e-8
        law = own.transient(1)
        assert distance(law.marginal("A"), poisson_to_every_digit(-mean * math.expm1(-2))) <= law.error
        assert law.error <= 1e-8


def test_making_another_equation_changes_no_result_of_the_first():
    first = immigration()
    before = first.transient(1), first.steady_state()
    second = first.with_parameters(b=100)
    second.transient(1), second.steady_state()
    for law, again in zip(before, (first.transient(1), first.steady_state()), strict=True):
        assert np.array_equal(law.states, again.states) and np.array_equal(law.p, again.p)


def test_results_are_smooth_in_the_parameters_since_they_share_their_states():
    known, values = INFORMATION["induced_gene"], 50 * (1 - 0.01 * np.arange(20))
    gene = solved(known)
    shared = [gene.with_parameters(kr=kr).transient(2, tolerance=1e-4) for kr in values]
    steady = [gene.with_parameters(kr=kr).steady_state(tolerance=1e-4) for kr in values]
    for laws in (shared, steady):
        assert np.abs(np.diff([math.log(law.marginal("M")[60]) for law in laws], 7)).max() < 1e-8
    afresh = [solved(known, kr=kr).transient(2, tolerance=1e-4) for kr in values]
    assert len({law.p.size for law in shared}) == 1 < len({law.p.size for law in afresh})


def test_a_start_from_other_counts_or_from_a_distribution():
    fresh = immigration()
    before = fresh.with_parameters(b=60).steady_state()
    mean = 5 + 25 * math.exp(-1)
    assert distance(fresh.transient(0.5, start=before).marginal("A"), stats.poisson.pmf(COUNTS, mean)) < 2e-8
    assert fresh.transient(0.5, start={"A": 30}).means["A"] == pytest.approx(mean, rel=1e-7)
    stored = pickle.loads(pickle.dumps(fresh.transient(0.2)))
    assert fresh.transient(0.3, start=stored).means["A"] == pytest.approx(5 - 5 * math.exp(-1), rel=1e-7)
    dying = fresh.with_parameters(b=0).first_passage("A == 0", start={"A": 3})
    assert dying.mean() == pytest.approx((1 + 1 / 2 + 1 / 3) / 2)


def test_a_sample_follows_its_distribution():
    law = solved(INFORMATION["induced_gene"]).transient(2)
    cells = law.sample(20_000, seed=1)
    assert list(cells) == ["G", "M"] and cells.equals(law.sample(20_000, seed=1))

    def p_value(own):
        expected = own.joint("G", "M")[:, :40]
        seen = np.histogram2d(cells["G"], cells["M"], [[-0.5, 0.5, 1.5], np.arange(41) - 0.5])[0]
        rest = len(cells) - seen.sum(), len(cells) * (1 - expected.sum())
        return stats.chisquare([*seen.flat, rest[0]], [*(len(cells) * expected).flat, rest[1]]).pvalue

    assert p_value(law) > 1e-3 > p_value(solved(INFORMATION["induced_gene"], kr=54).transient(2))


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda x: x.with_parameters(c=1), "'c' is not a parameter; there are b, d"),
        (lambda x: x.with_parameters(b=math.nan), "must be a finite number"),
        (lambda x: x.transient(1, start={"B": 1}), "'B', which is not a species"),
        (lambda x: x.transient(1, start={"A": -1}), "initial count of A"),
        (lambda x: x.transient(1, start=3), "start must be a dict"),
        (lambda x: x.transient(1, start=equation({"B": 0}).transient(1)), "not these species"),
        (lambda x: x.sensitivities(1, ["b", "b"]), "each only once"),
        (lambda x: x.sensitivities([1, 2]), "one time"),
        (lambda x: x.information(1, observed=["B"]), "'B' is not one of A"),
        (lambda x: x.first_passage("__import__('os')"), "is not arithmetic"),
        (lambda x: x.first_passage("A >"), "cannot be read"),
        (lambda x: equation({"A": 0}, parameters={"A": 1}), "'A' is taken"),
    ],
)
def test_what_makes_no_sense_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call(immigration())


@pytest.mark.parametrize("name", INFORMATION)
def test_fishers_information_matches_the_references(name):
    known = INFORMATION[name]
    found = solved(known).information(known["times"], known["free"], observed=known["observed"])
    assert list(found) == list(found.index) == known["free"]
    np.testing.assert_allclose(found, known["information"], rtol=1e-5)


@pytest.mark.parametrize("t", [0.7, 1e6, None])
def test_the_slopes_of_a_poisson_count(t):
    found, decay = immigration().sensitivities(t), math.exp(-2 * t) if t else 0
    mean = 5 * (1 - decay)
    slopes = {"b": mean, "d": 10 * (t or 0) * decay - mean}
    for table in (found.means, found.variances):
        assert dict(table.loc["A"]) == pytest.approx(slopes, rel=1e-6)
    counts = found.marginal("A").index.to_numpy()
    by_mean = stats.poisson.pmf(counts, mean) * (counts / mean - 1)
    np.testing.assert_allclose(found.marginal("A"), np.outer(by_mean, [*slopes.values()]), atol=1e-7)
    assert found.relative.loc["A", "b"] == pytest.approx(1)


def differences(make, ask, values):
    """The slopes in the logarithms, from whole solutions."""
    pairs = {
        name: [ask(make(**{**values, name: value * math.exp(x)})) for x in (-1e-3, 1e-3)]
        for name, value in values.items()
    }
    return {name: (high - low) / 2e-3 for name, (low, high) in pairs.items()}


@pytest.mark.long
@pytest.mark.parametrize("name, species", [("daily_switch", "R1"), ("fading_signal", "M")])
def test_slopes_with_a_rate_that_changes_smoothly(name, species):
    known = CELLS[name]
    found = solved(known).sensitivities(known["t"])
    expected = differences(
        lambda **values: solved(known, **values),
        lambda own: own.transient(known["t"], tolerance=1e-11).variances[species],
        known["parameters"],
    )
    assert dict(found.variances.loc[species]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("death", ["d*A", "d*A*(1 + 0*t)"])
def test_slopes_grow_while_a_steady_start_stays_as_it_is(death):
    own = equation({"A": 0}, ({"A": 1}, "b"), ({"A": -1}, death), parameters={"b": 10, "d": 2})
    found = own.sensitivities(2, ["b"], start=immigration().steady_state())
    assert found.means.loc["A", "b"] == pytest.approx(5 - 5 * math.exp(-4), rel=1e-6)


def test_slopes_of_a_stiff_network_of_events_and_of_something_derived():
    def make(**values):
        reactions = ({"G": 1}, "fast*(1 - G)"), ({"G": -1}, "1e7*G"), ({"M": 1}, "k*G"), ({"M": -1}, "M")
        events = [{"time": 1, "set": {"M": formula("2*M")}}]
        derived = {"light": formula("k*M")}
        return equation({"G": 0, "M": 0}, *reactions, parameters=values, events=events, derived=derived)

    values = {"fast": 2e7, "k": 9}
    expected = differences(make, lambda own: own.transient(2, tolerance=1e-11).means["light"], values)
    assert dict(make(**values).sensitivities(2).means.loc["light"]) == pytest.approx(expected, rel=1e-5)


def test_slopes_of_a_steady_state_that_depends_on_the_way_there():
    race = equation(
        {"A": 1, "B": 0}, ({"A": -1, "B": 1}, "a*A"), ({"A": -1}, "b*A"), parameters={"a": 1, "b": 3}
    )
    assert dict(race.sensitivities().means.loc["B"]) == pytest.approx({"a": 3 / 16, "b": -3 / 16}, rel=1e-6)


def test_slopes_of_a_steady_state_whose_modes_are_very_rarely_left():
    reactions = ({"G": 1}, "on*(1 - G)"), ({"G": -1}, "1e-13*G"), ({"M": 1}, "5 + 20*G"), ({"M": -1}, "M")
    found = equation({"G": 0, "M": 0}, *reactions, parameters={"on": 1e-13}).sensitivities()
    assert found.means.loc["M", "on"] == pytest.approx(5, rel=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("law", "time", "slope_of_mean"),
    [
        ("5*(1 - f*G)", 1, -2.5 * (1 - math.exp(-1)) ** 2),
        ("5*(1 - f*G)", None, -2.5),
        ("(1 - f)*exp(t)", 1, -math.sinh(1)),
    ],
)
def test_a_slope_is_in_doubt_where_a_propensity_would_turn_negative(law, time, slope_of_mean):
    reactions = ({"A": 1}, law), ({"A": -1}, "A"), ({"G": 1}, "1 - G"), ({"G": -1}, "G")
    shut = equation({"A": 0, "G": 0}, *reactions, parameters={"f": 1})
    with pytest.warns(UserWarning, match="the derivative in f is in doubt: the propensity of reaction 0"):
        shut.sensitivities(time)
    in_logarithm = shut.with_parameters(f=0.999).sensitivities(time).means.loc["A", "f"]
    assert in_logarithm == pytest.approx(0.999 * slope_of_mean, rel=1e-5)


def test_a_propensity_that_jumps_with_a_parameter_has_no_slope():
    capped = equation({"A": 0}, ({"A": 1}, "1.0*(A < most)"), ({"A": -1}, "A"), parameters={"most": 3})
    with pytest.raises(ValueError, match="no derivative in most, because the propensity of reaction 0 jumps"):
        capped.sensitivities(1)
