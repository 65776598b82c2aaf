"""Covariates, a value for each label, rates that each cell draws, and cultures of all ages."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from goodness_cases import QUICK, always_on, fitted
from models import network, with_event
from oracles import LEVEL
from scipy import integrate, special, stats

import fim_model
import validation

ERROR = 3e-4  # the stated one, of a log-likelihood
GAMMA = {"k": "gamma(1 / cv**2, k * cv**2)"}


def assert_agrees(likelihood, exact, error=ERROR):
    """``exact`` takes the free parameters by name. The gradient is held against its differences."""
    value, gradient = likelihood.value_and_gradient({})
    start = likelihood.start
    assert value == pytest.approx(exact(start), abs=error)
    for name in start:
        lower, higher = (exact(start | {name: start[name] * math.exp(step)}) for step in (-1e-3, 1e-3))
        assert gradient[name] == pytest.approx((higher - lower) / 2e-3, rel=2e-3, abs=20 * error)


def negative_binomial(counts, mean, cv):
    return stats.nbinom.logpmf(counts, cv**-2, 1 / (1 + mean * cv**2))


def film_of_births(counts, rates):
    """By rate, the log-likelihood of frames 0.5 apart, from the steady state. Each molecule lives for 1."""
    kept = math.exp(-0.5)
    logs = stats.poisson.logpmf(counts[0], rates)
    for before, after in itertools.pairwise(counts):
        survivors = np.arange(min(before, after) + 1)[:, None]
        ways = stats.binom.logpmf(survivors, before, kept) + stats.poisson.logpmf(
            after - survivors, rates * (1 - kept)
        )
        logs = logs + special.logsumexp(ways, axis=0)
    return logs


FILMS = {"a": [3, 5, 4, 2], "b": [19, 22, 17], "c": [9]}
FILM = pd.DataFrame(
    [(cell, k / 2, n) for cell, counts in FILMS.items() for k, n in enumerate(counts)],
    columns=["cell", "time", "M"],
)


# Covariates


def test_each_cells_depth_is_read_and_makes_no_condition():
    rng = np.random.default_rng(1)
    depth = rng.uniform(0.1, 0.9, 1000)
    table = {"reads": rng.poisson(6 * depth), "depth": depth}
    options = {"free": {"k": 12, "gain": 0.5}, "observe": {"reads": "binomial(M, gain * depth)"}}
    likelihood = pickle.loads(pickle.dumps(validation.likelihood(always_on(), snapshots=table, **options)))
    assert_agrees(
        likelihood, lambda x: stats.poisson.logpmf(table["reads"], x["k"] * x["gain"] * depth).sum()
    )


def test_a_size_that_changes_along_a_film():
    film = FILM.assign(size=np.linspace(1, 2, len(FILM)))
    film["density"] = film.pop("M") / film["size"]
    likelihood = validation.likelihood(
        always_on(), tracks=film, observe={"density": "M / size"}, free=["k"], before={}
    )
    assert_agrees(likelihood, lambda x: sum(film_of_births(n, np.array([x["k"]]))[0] for n in FILMS.values()))


@pytest.mark.parametrize("power", [1, 0.7])
def test_a_wrong_dependence_on_a_covariate_is_a_poor_fit(power):
    rng = np.random.default_rng(1)
    size = rng.lognormal(0, 0.4, 1500)
    table = {"glow": rng.normal(20 * rng.poisson(10, 1500) * size**power, 15), "size": size}
    fit = fitted(always_on(), ["k"], snapshots=table, observe={"glow": "normal(20 * M * size, 15)"})
    assert (fit.goodness["snapshots"].p_value > LEVEL) == (power == 1)
    assert fit.predictions["expected"].sum() == pytest.approx(1500, rel=0.05)


# A value for each label

STRAINS = pd.DataFrame(
    {
        "strain": np.repeat(["wild type", "none"], 150),
        "M": np.random.default_rng(1).poisson(np.repeat([10, 11.5], 150)),
    }
)


def test_each_label_has_its_own_estimate_and_compare_tests_them():
    fit = validation.fit(always_on(), snapshots=STRAINS, free=["k"], per={"k": "strain"}, starts=1)
    means = STRAINS.groupby("strain")["M"].mean()
    assert fit.parameters == pytest.approx({f"k[{name}]": mean for name, mean in means.items()}, rel=1e-3)
    shared = fitted(always_on(), ["k"], snapshots=STRAINS[["M"]])
    test = validation.compare(fit, shared, bootstrap=0)
    assert test.p_value == pytest.approx(stats.power_divergence(150 * means, lambda_=0).pvalue, rel=0.02)
    assert not test.notes
    replicates = validation.compare(fit, shared, bootstrap=19, workers=1).replicates
    assert (
        stats.kstest(replicates, stats.chi2(1).cdf).pvalue
        > LEVEL
        > stats.kstest(replicates, stats.chi2(5).cdf).pvalue
    )
    low, high = fit.interval("k[none] / k[wild type]")
    assert math.log(high / low) == pytest.approx(2 * 1.96 * math.sqrt((1 / (150 * means)).sum()), rel=0.01)


def test_labels_in_films_with_the_same_ids_and_one_label_fixed():
    film = pd.concat([FILM.assign(day=1), FILM.assign(day=2)])
    options = {"free": ["k"], "per": {"k": "day"}, "fixed": {"k[2]": 7}, "before": {}}
    likelihood = validation.likelihood(always_on(), tracks=film, **options)
    assert likelihood.free == ["k[1]"]
    assert_agrees(
        likelihood, lambda x: sum(film_of_births(n, np.array([x["k[1]"], 7])).sum() for n in FILMS.values())
    )


# Rates that each cell draws


@pytest.mark.parametrize(("mean", "cv"), [(10, 0.4), (3, 1.2), (200, 0.3)])
def test_a_gamma_rate_gives_negative_binomial_counts(mean, cv):
    counts = np.random.default_rng(1).negative_binomial(cv**-2, 1 / (1 + mean * cv**2), 2000)
    likelihood = validation.likelihood(
        always_on(), snapshots={"M": counts}, free={"k": mean, "cv": cv}, varies=GAMMA
    )
    assert_agrees(likelihood, lambda x: negative_binomial(counts, x["k"], x["cv"]).sum())


def test_a_cell_far_in_the_tail_of_the_draw():
    options = {"free": {"k": 10, "cv": 0.2}, "varies": GAMMA}
    likelihood = validation.likelihood(always_on(), snapshots={"M": [9, 70]}, **options)
    assert likelihood({}) == pytest.approx(negative_binomial([9, 70], 10, 0.2).sum(), abs=ERROR)


def test_a_cell_keeps_its_rate_through_a_film():
    options = {"free": {"k": 10, "spread": 0.5}, "varies": {"k": "lognormal(log(k), spread)"}, "before": {}}
    z = np.linspace(-8, 8, 801)

    def exact(x):
        rates = x["k"] * np.exp(x["spread"] * z)
        shares = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
        return sum(special.logsumexp(film_of_births(counts, rates), b=shares) for counts in FILMS.values())

    assert_agrees(validation.likelihood(always_on(), tracks=FILM, **options), exact)


def test_two_rates_that_vary():
    """The mean k / g is then lognormal too."""
    counts = np.array([4, 9, 11, 25])
    varies = {"k": "k * lognormal(0, a)", "g": "lognormal(0, b)"}
    z = np.linspace(-8, 8, 801)[:, None]

    def exact(x):
        means = x["k"] * np.exp(math.hypot(x["a"], x["b"]) * z)
        return np.log(
            np.average(stats.poisson.pmf(counts, means), axis=0, weights=stats.norm.pdf(z[:, 0]))
        ).sum()

    free = {"k": 10, "a": 0.3, "b": 0.2}
    assert_agrees(
        validation.likelihood(always_on(), snapshots={"M": counts}, free=free, varies=varies), exact
    )


def test_two_kinds_of_cell_whose_shares_are_fitted():
    counts = np.array([2, 3, 9, 30])
    options = {"free": {"k": 3, "share": 0.2}, "varies": {"k": "k * (1 + 7 * bernoulli(share))"}}

    def exact(x):
        low, high = stats.poisson.pmf(counts, [[x["k"]], [8 * x["k"]]])
        return np.log((1 - x["share"]) * low + x["share"] * high).sum()

    assert_agrees(validation.likelihood(always_on(), snapshots={"M": counts}, **options), exact)


def test_an_instrument_that_varies_with_a_covariate_a_label_and_a_condition():
    table = pd.DataFrame(
        {"y": [2, 8, 5, 13], "size": [0.5, 1, 0.7, 2], "day": list("aabb"), "g": [1, 2, 1, 2]}
    )
    options = {
        "observe": {"y": "poisson(gain * size * (1 + M))"},
        "varies": {"gain": "uniform(gain / 2, gain)"},
    }
    likelihood = validation.likelihood(
        always_on(), snapshots=table, free={"k": 6, "gain": 1.5}, per={"k": "day"}, **options
    )
    n = np.arange(80)

    def exact(x):
        def chance(gain, row):
            return stats.poisson.pmf(n, x[f"k[{row.day}]"] / row.g) @ stats.poisson.pmf(
                row.y, gain * row.size * (1 + n)
            )

        rows = table.itertuples()
        return sum(
            math.log(integrate.quad(chance, x["gain"] / 2, x["gain"], (row,))[0] * 2 / x["gain"])
            for row in rows
        )

    assert_agrees(likelihood, exact)


def drawing_its_rate():
    return with_event(always_on(mu=10, cv=0.4), "t >= 0", {"k": "gamma(1 / cv**2, mu * cv**2)"})


def test_a_mixture_is_reported_as_solved_only_at_its_end():
    stages = []
    equation = validation.master_equation(drawing_its_rate(), progress=lambda stage, _: stages.append(stage))
    equation.steady_state()
    assert stages.index("Solved") == len(stages) - 1 > 0


def test_a_model_that_draws_a_parameter_means_the_same_everywhere():
    model = drawing_its_rate()
    likelihood = validation.likelihood(model, snapshots={"M": [2, 14]}, free=["mu", "cv"])
    assert_agrees(likelihood, lambda x: negative_binomial([2, 14], x["mu"], x["cv"]).sum())
    equation = pickle.loads(pickle.dumps(validation.master_equation(model))).with_parameters(mu=6)
    for law, mean in ((equation.steady_state(), 6), (equation.transient([0.5, 1])[1], 6 * -math.expm1(-1))):
        p = law.marginal("M")
        assert (
            np.abs(p - np.exp(negative_binomial(np.arange(p.size), mean, 0.4))).sum() < 2 * law.error < 1e-7
        )
    simulated = fim_model.simulate(model, times=[1], variables={"mu": 6}, trajectories=20_000, seed=1)["M"]
    assert stats.binomtest(int((simulated == 0).sum()), 20_000, law.probability("M == 0")).pvalue > LEVEL
    assert stats.binomtest(int((simulated == 0).sum()), 20_000, math.exp(-mean)).pvalue < LEVEL
    for refused in (
        lambda: law.probability("M > k"),
        equation.sensitivities,
        lambda: equation.first_passage("M > 3"),
    ):
        with pytest.raises(ValueError, match=r"'k'|draw a parameter"):
            refused()


def test_a_fit_finds_the_spread_and_passes_only_with_it():
    rng = np.random.default_rng(1)
    table = {"M": rng.poisson(rng.gamma(1 / 0.3**2, 10 * 0.3**2, 1000))}
    fit = validation.fit(
        always_on(), snapshots=table, free={"k": 8, "cv": 0.2}, varies=GAMMA, level=1 - LEVEL, starts=1
    )
    assert fit.intervals["cv"][0] < 0.3 < fit.intervals["cv"][1] and fit.finding == "no misfit was found"
    alike = fitted(always_on(), ["k"], snapshots=table)
    test = validation.compare(fit, alike, bootstrap=0)
    assert (
        alike.finding == "poor fit"
        and test.p_value < LEVEL
        and "cv = 0, the simpler model lies on a bound" in repr(test)
    )
    assert "each cell draws k = gamma(" in repr(fit)


def test_simulated_films_keep_each_cells_rate():
    film = {"cell": np.arange(400).repeat(2), "time": [0, 3] * 400, "M": np.resize([1, 2, 5, 3], 800)}
    fit = fitted(always_on(k=3), ["k"], tracks=film, varies={"k": "k * (0.5 + bernoulli(0.5))"}, before={})
    first, second = fit._problem.resampled({"k": 4.0}, [1])[0].seen.reshape(-1, 2).T
    # Half of the variance is between cells, and the other half fades.
    assert np.corrcoef(first, second)[0, 1] == pytest.approx((1 + math.exp(-3)) / 2, abs=4 / math.sqrt(400))


# A culture of all ages


def culture(law="k", **values):
    model = network({"M": 0}, {"k": 8} | values, [({}, {"M": 1}, law)])
    fim_model.add_cell_cycle(model, 1, ["M"])
    return model


def mean_in_cell(age, time, made_by):
    """At that age and time. ``made_by`` is the integral of the rate of making, and each division halves."""
    births = time - age - np.arange(40)
    return np.sum(-np.diff(made_by(np.append(time, births))) / 2.0 ** np.arange(40))


def in_culture(counts, time, made_by, is_growing=True, kinks=()):
    def chance(age):
        density = 2 * math.log(2) * 2**-age if is_growing else 1.0
        return density * stats.poisson.pmf(counts, mean_in_cell(age, time, made_by))

    return np.log(
        integrate.quad_vec(chance, 0, 1, points=[(time - kink) % 1 for kink in (0, *kinks)])[0]
    ).sum()


@pytest.mark.parametrize("age", ["population", "lineage"])
def test_a_culture_of_all_ages_is_induced(age):
    table = {"time": [0, 0.6, 0.6, 1.3, "steady"], "M": [3, 4, 9, 12, 11]}
    options = {"free": {"k": 8, "basal": 2}, "before": {"k": "basal"}, "age": age}

    def exact(x):
        def made_by(t):
            return np.where(t < 0, x["basal"], x["k"]) * t

        rows = ((0, 3), (0.6, [4, 9]), (1.3, 12), (100.5, 11))
        return sum(in_culture(counts, time, made_by, age == "population") for time, counts in rows)

    assert_agrees(validation.likelihood(culture(), snapshots=table, **options), exact)


@pytest.mark.parametrize("written_as", ["an event", "a ramp"])
def test_an_inducer_in_a_culture_keeps_the_laboratorys_time(written_as):
    if written_as == "an event":
        model = with_event(culture(k=2, high=8), "t >= 0.25", {"k": "high"})
    else:
        model = culture("k + high * t", k=2, high=8)

    def exact(x):
        def made_by(t):
            if written_as == "an event":
                return 2 * t + (x["high"] - 2) * np.maximum(t - 0.25, 0)
            return 2 * t + x["high"] * np.maximum(t, 0) ** 2 / 2

        return in_culture([2, 7], 0.9, made_by, kinks=[0.25])

    options = {"free": ["high"], "before": {}, "age": "population"}
    likelihood = validation.likelihood(model, snapshots={"time": [0.9] * 2, "M": [2, 7]}, **options)
    assert_agrees(likelihood, exact, error=ERROR if written_as == "an event" else 5e-3)


def test_a_film_of_a_cell_of_unknown_age():
    """Its count falls, so it has divided between the two frames."""
    film = {"cell": [1, 1], "time": [0, 0.4], "M": [7, 4]}
    likelihood = validation.likelihood(culture(k=4), tracks=film, free=["k"], before={}, age="population")

    def exact(x):
        def chance(age):
            kept = np.arange(5)
            made = x["k"] * ((1 - age) / 2 + age - 0.6)
            second = stats.binom.pmf(kept, 7, 0.5) @ stats.poisson.pmf(4 - kept, made)
            return 2 * math.log(2) * 2**-age * stats.poisson.pmf(7, x["k"] * (1 + age)) * second

        return math.log(integrate.quad(chance, 0.6, 1)[0])

    assert_agrees(likelihood, exact)


@pytest.mark.long
def test_a_culture_whose_cells_also_draw_their_rate():
    """Each cell's factor scales its mean, so at each age the counts are negative binomial."""
    options = {"before": {"k": 2}, "age": "population", "varies": {"own": "gamma(25, 0.04)"}}
    model = culture("k * own", own=1)
    likelihood = validation.likelihood(model, snapshots={"time": [0.6], "M": [7]}, free=["k"], **options)

    def exact(x):
        def chance(age):
            mean = mean_in_cell(age, 0.6, lambda t: np.where(t < 0, 2, x["k"]) * t)
            return 2 * math.log(2) * 2**-age * math.exp(negative_binomial(7, mean, 0.2))

        return math.log(integrate.quad(chance, 0, 1, points=[0.6])[0])

    assert_agrees(likelihood, exact)


# Bad input


@pytest.mark.parametrize("other", ["Wild", "wild.", "\N{FULLWIDTH LATIN SMALL LETTER W}ild"], ids=range(3))
def test_a_label_that_is_spelt_in_two_ways_is_pointed_out(other):
    table = {"M": [3, 4, 5, 6], "strain": ["wild", other, "+", "-"]}
    with pytest.warns(UserWarning, match="taken as different labels") as warned:
        likelihood = validation.likelihood(always_on(), snapshots=table, free=["k"], per={"k": "strain"})
    assert len(warned) == 1
    assert len(likelihood.start) == 4


TABLE = {"M": [3, 4], "strain": ["a", "b"], "depth": [0.5, None], "area": [2, 0]}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"per": {"k": "strain"}, "weights": "area"}, "the label 'b' of strain has no cells"),
        (
            {"per": {"k": "strain"}, "fixed": {"k[c]": 1}},
            r"k\[c\] has no cells: the labels of strain are a, b",
        ),
        ({"per": {"k": "day"}}, "per names 'day', which is not a column"),
        ({"per": {"g": "strain"}}, "per: 'g' is not free"),
        ({"per": {"k": "depth"}}, "row 1: depth must be given"),
        ({"observe": {"M": "binomial(M, depth)"}}, "row 1: depth must be a number"),
        ({"observe": {"M": "binomial(M, dept)"}}, "'dept'|'depth'"),
        ({"observe": {"M": "binomial(M, area)"}}, "area = 2, which is no distribution"),
        ({"varies": {"k": "normal(k, 0.1)"}}, "can make the rate of reaction 'step0' negative"),
        ({"varies": {"k": "k * (2 - lognormal(0, 0.1))"}}, "negative"),
        ({"varies": {"k": "2 * k"}}, "needs a draw"),
        ({"varies": {"k": "lognormal(log(k), spread)"}}, "give it a start among the free parameters"),
        ({"varies": {"M": "poisson(3)"}}, "not a parameter that stays constant"),
        ({"varies": {"k": "gamma(-1, k)"}}, "has an argument that it cannot have"),
        ({"varies": {"k": "k * uniform(1, 2) * uniform(1, 2)", "g": "uniform(1, 2)"}}, "too large to solve"),
        ({"varies": {"k": "k + poisson(1e6)"}}, "too large to solve"),
        ({"varies": {"k": "k * uniform(1, 2)"}, "before": {"k": 1}}, "drawn by each cell"),
        ({"age": "population"}, "age is for a model whose cells divide"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_bad_input_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        validation.fit(always_on(), snapshots=TABLE, free=["k"], **QUICK, **options)
