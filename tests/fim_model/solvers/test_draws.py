"""Random draws in events, and rate rules, against SciPy's distributions and closed forms."""

import math

import gillespy2
import numpy as np
import pytest
from models import network, with_event, with_rate_rule, with_rule
from oracles import LEVEL
from scipy import stats

from fim_model import NumbaSSASolver, simulate

SIZE = 20_000
DRAWS = {
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "bernoulli(0.3)": stats.bernoulli(0.3),
    "normal(2, 3)": stats.norm(2, 3),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=math.e),
    "binomial(12, 0.3)": stats.binom(12, 0.3),
    "binomial(500, 0.8)": stats.binom(500, 0.8),
    "poisson(1.5)": stats.poisson(1.5),
    "poisson(70)": stats.poisson(70),
    "exponential(4)": stats.expon(scale=0.25),
    "gamma(0.4, 2)": stats.gamma(0.4, scale=2),
    "gamma(7, 2)": stats.gamma(7, scale=2),
    "chisquare(3)": stats.chi2(3),
    "cauchy(1, 2)": stats.cauchy(1, 2),
    "laplace(1, 2)": stats.laplace(1, 2),
    "laplace(2)": stats.laplace(0, 2),
    "rayleigh(2)": stats.rayleigh(scale=2),
    "normal(0, 1.5, -0.5, inf)": stats.truncnorm(-1 / 3, np.inf, scale=1.5),
    "exponential(1, 0, 2)": stats.truncexpon(2),
    "binomial(4, 0.5, 1, 2)": stats.bernoulli(0.6, loc=1),
    "poisson(exponential(0.25))": stats.geom(0.2, loc=-1),
    "normal(0, 1) + normal(0, 1)": stats.norm(0, math.sqrt(2)),
    "round(uniform(0.5, 3.5))": stats.randint(1, 4),
}


def drawing(formula, **options):
    model = network(
        {"A": 0, "X": gillespy2.Species("X", 0, mode="continuous")}, {"k": 3.0}, [({}, {"A": 1}, "k")]
    )
    return with_event(model, "t >= 1", {"X": formula}, **options)


def p_value(values, law):
    """Kolmogorov's test of the ranks, which for a count are spread over its jump."""
    below = law.cdf(values - 1) if hasattr(law, "pmf") else law.cdf(values)
    ranks = below + np.random.default_rng(0).random(values.size) * (law.cdf(values) - below)
    return stats.kstest(ranks, "uniform").pvalue


def test_each_distribution_is_scipys_and_not_its_neighbours():
    names = [f"X{k}" for k in range(len(DRAWS))]
    species = {"A": 0} | {name: gillespy2.Species(name, 0, mode="continuous") for name in names}
    model = with_event(
        network(species, {"k": 3.0}, [({}, {"A": 1}, "k")]), "t >= 1", dict(zip(names, DRAWS, strict=True))
    )
    paths, laws = simulate(model, times=[2], number_of_trajectories=SIZE, seed=1), list(DRAWS.values())
    for k, (name, formula) in enumerate(zip(names, DRAWS, strict=True)):
        values = paths[name].values[:, 0]
        assert p_value(values, laws[k]) > LEVEL / len(DRAWS) > p_value(values, laws[k - 1]), formula


def test_a_seed_gives_the_same_draws_for_any_threads_times_and_sweep():
    model = with_event(drawing("normal(A, 1)"), "t % 0.5 >= 0.25", {"A": "binomial(A, 0.5)"})
    options = {"number_of_trajectories": 600, "seed": 3}
    one = simulate(model, times=[3], threads=1, **options)
    other = simulate(model, times=np.linspace(0, 3, 31), threads=2, **options)
    assert one["X"].std() > 1 and all((one[s][:, -1] == other[s][:, -1]).all() for s in "AX")
    first = simulate(model, times=[0, 0.9], **options)
    resumed = [simulate(model, resume=first, times=[3], seed=4, threads=n)["X"] for n in (1, 2)]
    assert (resumed[0] == resumed[1]).all() and resumed[0][:, -1].std() > 1


def test_values_from_the_trigger_are_drawn_then():
    late = [drawing("binomial(A, 1)", delay="1", use_values_from_trigger_time=flag) for flag in (True, False)]
    for model, when in zip(late, (0, 1), strict=True):
        paths = simulate(model, times=[1, 2], number_of_trajectories=50, seed=1)
        assert (paths["X"][:, 1] == paths["A"][:, when]).all()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (
            lambda: network({"A": 0}, {}, [({}, {"A": 1}, "normal(3, 1)")]),
            "reaction 'step0' has the random draw normal",
        ),
        (
            lambda: with_event(drawing("1"), "uniform(0, 1) < 0.5", {"A": "0"}),
            "trigger of event 'event1' has the random",
        ),
        (lambda: drawing("1", delay="exponential(1)"), "delay of event 'event0' has the random draw"),
        (lambda: with_rule(drawing("1"), "k", "poisson(1)"), "rule for 'k' has the random draw poisson"),
        (lambda: drawing("normal(1)"), r"normal takes \(mean, standard deviation\)"),
        (lambda: drawing("poisson(3) % 2"), "poisson would be needed twice"),
        (lambda: drawing("0 < normal(0, 1) < 1"), "normal would be needed twice"),
        (lambda: drawing("binomial(2.5, 0.5)"), "cannot draw X at time 1: binomial"),
        (lambda: drawing("normal(0, -1)"), "cannot draw X"),
        (lambda: drawing("poisson(1, 50, 60)"), "bounds that leave it next to no chance"),
        (
            lambda: with_event(drawing("1"), "A == 1", {"A": "A / 2"}),
            r"binomial\(A, 0.5\) or fim_model.add_cell_cycle",
        ),
        (lambda: with_rate_rule(drawing("1"), "k", "A"), "rate rule 'k_rate' for 'k' is not supported"),
        (lambda: with_rate_rule(drawing("1"), "k", "1 - k"), "must be a constant, or a constant times k"),
        (lambda: with_rate_rule(drawing("1"), "k", "k * t"), "must be a constant"),
        (lambda: with_rate_rule(drawing("1"), "A", "1"), "reaction 'step0' also changes A"),
    ],
)
def test_what_has_no_meaning_or_no_closed_form_is_refused_by_name(model, words):
    with pytest.raises((ValueError, gillespy2.SimulationError), match=words):
        model().run(solver=NumbaSSASolver, t=5, increment=1, seed=1)


def test_rate_rules_follow_their_closed_forms_through_events():
    model = network({"A": 0}, {"age": 0.25, "V": 2.0, "mu": 0.5}, [({}, {"A": 1}, "10 * V")])
    with_rate_rule(with_rate_rule(model, "age", "1"), "V", "mu * V")
    with_event(model, "age >= 1", {"age": "0", "V": "V / 2"})
    with_event(model, "t >= 1", {"mu": "-1"})
    with_event(model, "t >= 1", {"V": "V"}, delay="0.5", use_values_from_trigger_time=True)
    paths = simulate(model, times=[0.5, 1, 1.25, 1.6], number_of_trajectories=SIZE, seed=1)
    assert paths["age"][0].values == pytest.approx([0.75, 0.25, 0.5, 0.85])
    assert np.log(paths["V"][0].values) == pytest.approx([0.25 + math.log(2), 0.5, 0.25, 0.4])
    made = 40 * math.expm1(0.375) + 20 * (math.exp(0.5) - math.exp(0.375))
    counts = paths["A"].values[:, 1]
    assert p_value(counts, stats.poisson(made)) > LEVEL > p_value(counts, stats.poisson(1.02 * made))
    swept = simulate(model, times=[0.5], sweep={"V": [1, 3], "mu": [2]}, seed=1)["V"].values.ravel()
    assert swept == pytest.approx([math.e, 3 * math.e])
    resumed = simulate(model, resume=simulate(model, times=[0, 1.25], seed=1), times=[1.6], seed=2)
    assert resumed["V"].values[0, -1] == pytest.approx(math.exp(0.4))
