"""Validation on models other than the plain switch. A right simulator passes, and each wrong one is named."""

import shutil
from functools import partial

import gillespy2
import judging
import model_simulators as made
import numpy as np
import pandas as pd
import pytest
from judging import failed, report_on
from models import network, switch, with_event, with_reporter, with_rule
from oracles import LEVEL, PEAKED
from private_checks import DirectMethod, exact_process, first_among, page_of, verdict_of
from scipy import stats

import fim_model
import validation

needs_compiler = pytest.mark.skipif(shutil.which("g++") is None, reason="needs g++")


def judged(model, simulator, size=200):
    return judging.judged(model, simulator, size)


def test_fresh_draws_have_the_exact_law_and_scores():
    model = with_event(
        network({"A": 0}, {"k": 3.0}, [({}, {"A": 1}, "k"), ({"A": 1}, {}, "A")]), "t >= 1", {"k": "6"}
    )
    direct = DirectMethod.of(exact_process(model), 2)
    steps = np.zeros((1, 10_000)), np.full(10_000, 0.5), np.full(10_000, 1.5)
    draws = direct.draws(*steps, 2, np.random.default_rng(1))
    surviving = np.exp(-0.5)
    mean = 3 * (1 - surviving) * (surviving + 2)
    limit = stats.norm.isf(LEVEL / 6)
    assert (
        abs(draws.ends.mean() - mean) < limit * np.sqrt(mean / 20_000) < abs(draws.ends.mean() - 1.05 * mean)
    )
    # The count is Poisson, so its response to the rate of making is its mean.
    responses = draws.ends[:, 0] * draws.scores[:, 0]
    assert abs(responses.mean() - mean) < limit * responses.std() / np.sqrt(20_000)
    assert (
        abs(first_among(draws.ends).z[0])
        < limit
        < first_among(draws.ends + np.array([0.2, 0])[:, None, None]).z[0]
    )


@pytest.mark.parametrize(
    ("model", "reference"),
    [
        (made.dimers, "the exact solution"),
        pytest.param(made.cascade, "a sample from Numba", marks=pytest.mark.long),
        (made.dividing, "the exact solution"),
    ],
)
def test_each_method_passes_a_right_simulator_and_names_a_wrong_reaction(model, reference):
    report, verdict = judged(model(), made.right)
    assert report.passed
    assert f"species agree with {reference}" in verdict.sentence
    assert "step1 " in verdict.sentence.partition("right to within")[2]
    report, verdict = judged(model(), partial(made.with_law, "step1", "1.4 * {}"))
    assert (verdict.verdict, verdict.culprits[:1]) == ("fail", ("step1",))
    apparent = report.apparent_reactions.set_index("reaction").loc["step1"]
    assert abs(apparent["ratio"] - 1.4) < apparent["high"] - apparent["low"]
    assert apparent["formula"] in verdict.sentence


def test_our_solver_never_passes_on_its_own_word():
    report, verdict = judged(made.dosing(), "NumbaSSASolver")
    assert (verdict.verdict, report.passed) == ("inconclusive", False)
    assert "cannot vouch for itself" in verdict.sentence
    assert judged(made.dosing(), made.right)[1].sentence.count("has a delay") == 1
    assert judged(made.dimers(), "NumbaSSASolver")[0].passed


@pytest.mark.parametrize("model", [made.dividing, made.smooth])
def test_an_event_on_a_count_or_a_smooth_rate_is_held_against_the_exact_solution(model):
    report, verdict = judged(model(), "NumbaSSASolver", 2000)
    assert report.passed and "species agree with the exact solution" in verdict.sentence
    assert "right to within" not in verdict.sentence and "not shown: the order in time" in verdict.sentence


def test_reactions_that_cannot_be_told_apart_or_hardly_fire_are_named():
    reactions = [({}, {"A": 1}, "k"), ({}, {"A": 1}, "k"), ({"A": 1}, {}, "A"), ({}, {"B": 1}, "1e-4")]
    model = network({"A": 0, "B": 0}, {"k": 5.0}, reactions)
    sentence = judged(model, made.right, 500)[1].sentence
    assert "hardly fired, and so not tested: step3" in sentence
    assert "not shown for B" in sentence
    verdict = judged(model, partial(made.with_law, "step0", "2 * k"), 500)[1]
    assert set(verdict.culprits) == {"step0", "step1"}
    assert "cannot tell these apart" in verdict.sentence


def is_last(counts):
    return np.arange(counts["A"].shape[1])[::-1] == 0


def altered(change, model, *run):
    counts = {name: values.astype(float) for name, values in made.right(model, *run).items()}
    return counts | change(counts)


@pytest.fixture(scope="module")
def constrained_model():
    """It has a conservation law, a boundary species, bursts and a rule. A right simulator passes on it."""
    species = {"A": 5, "B": 0, "C": 0, "T": 5, "S": gillespy2.Species("S", 3, boundary_condition=True)}
    reactions = [({"A": 1}, {"B": 1}, "k"), ({"B": 1}, {"A": 1}, "k"), ({"S": 1}, {"C": 2}, "k")]
    model = with_rule(network(species, {"k": 1.0}, reactions), "T", "A + C / 3")
    assert judged(model, made.right)[0].passed
    return model


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda x: {"A": x["A"] + is_last(x)}, "a conservation law among A, B is broken"),
        (lambda x: {"S": x["S"] - is_last(x)}, "S changes, though nothing changes it"),
        (lambda x: {"C": x["C"] + is_last(x)}, "C changes as no reaction can"),
        (lambda x: {"C": x["C"] + 2}, "C has the wrong start"),
        (lambda x: {"T": x["T"] + is_last(x)}, "T does not follow its rule"),
        (lambda x: {"C": np.where(x["C"] > 9, np.nan, x["C"])}, "C is not finite"),
    ],
)
def test_what_cannot_happen_is_a_certain_failure(constrained_model, change, fault):
    table = judged(constrained_model, partial(altered, change), 50)[0].table.set_index("check")
    assert fault in table.loc["model_invariants", "note"]
    assert table.loc[f"species:{fault.removeprefix('a conservation law among ')[0]}", "verdict"] == "fail"


def test_species_from_different_trajectories_break_the_covariances():
    mixed = partial(altered, lambda x: {"P": np.roll(x["P"], 1, axis=0)})
    assert "covariances" in failed(judged(made.dimers(), mixed)[0])


def ratio_reporter():
    model = switch(PEAKED, state="on")
    model.add_species(gillespy2.Species("GFP", 0, mode="discrete"))
    model.add_reaction(gillespy2.Reaction("make", {}, {"GFP": 1}, propensity_function="R1 / (R1 + 2) * k2"))
    return model


def test_a_model_with_the_switch_has_both_kinds_of_check():
    report, verdict = judged(ratio_reporter(), partial(made.with_law, "make", "0 * {}"), 300)
    assert failed(report) >= {"species:GFP", "reactions"}
    assert report.table.set_index("check").loc[["rates", "species:R1"], "verdict"].tolist() == ["pass"] * 2
    assert verdict.culprits == ("make",)


@pytest.mark.long
@needs_compiler
def test_no_formula_is_repaired_even_by_loading(tmp_path):
    (tmp_path / "own.json").write_text(ratio_reporter().to_json())
    for model in (ratio_reporter(), tmp_path / "own.json"):
        report = validation.validate(model=model, solvers=["SSACSolver"], trajectories=300)
        assert verdict_of(report).culprits == ("make",)
    assert "guards rewrite the propensity of 'make'" in " ".join(report.notes)


def test_a_solver_that_consumes_a_boundary_species_fails_with_a_note_on_the_guards():
    held = gillespy2.Species("S", 9, boundary_condition=True, mode="discrete")
    model = network({"S": held, "P": 0}, {"k": 1.0}, [({"S": 1}, {"P": 1}, "k")])
    model.__class__ = fim_model.FimSwitch.__base__
    report, verdict = judged(model, "NumPySSASolver", 30)
    assert "S changes, though nothing changes it" in verdict.sentence
    assert "guards keep 'step0' from changing" in " ".join(report.notes)


def test_a_function_of_the_switchs_rates_says_what_it_did_not_see():
    def of_rates(rates, state, n, times, trajectories, seed):
        return made.right(fim_model.FimSwitch(**rates, state=state, n=n), times, trajectories, seed)

    assert (
        "not shown for F: this function is given"
        in judged(with_reporter(switch(PEAKED)), of_rates, 300)[1].sentence
    )
    with pytest.raises(ValueError, match="this is not the switch"):
        judged(made.dimers(), of_rates)


def test_an_ode_solver_is_held_to_the_rate_equations():
    report, verdict = judged(made.dimers(), "ODESolver")
    assert "matches the rate equations" in verdict.sentence
    assert "solves the rate equations rightly, but those have no noise, and miss a true mean" in repr(report)
    assert failed(judged(network({"A": 0}, {"k": 1.0}, [({}, {"A": 1}, "k")], volume=3), "ODESolver")[0]) == {
        "rate_equations"
    }


@pytest.mark.long
def test_a_grid_over_a_models_parameters_is_stored_resumed_and_drawn(tmp_path):
    model = network({"A": 0}, {"k": 3.0, "g": 1.0}, [({}, {"A": 1}, "k"), ({"A": 1}, {}, "g")])
    (tmp_path / "grid.csv").write_text("K;a\n2;0\n8;30\n")
    options = {"model": model, "trajectories": 300, "out": tmp_path / "run", "workers": 1, "alpha": LEVEL}
    report = validation.validate(tmp_path / "grid.csv", ["NumbaSSASolver"], **options)
    rows = report.table[report.table["check"] == "species:A"]
    assert report.passed
    assert rows[["k", "A"]].to_numpy().tolist() == [[2, 0], [8, 30]]
    assert rows["expected"].iloc[1] == pytest.approx(8 + 22 * np.exp(-rows["time"].iloc[1]))
    assert "reactions_over_grid" in set(report.table["check"])
    again = validation.validate({"k": [2, 8], "A": 0}, ["NumbaSSASolver"], **options | {"out": None})
    assert again.table.iloc[:3]["p_value"].tolist() == report.table.iloc[:3]["p_value"].tolist()
    assert validation.validate(tmp_path / "grid.csv", ["NumbaSSASolver"], **options).costs.equals(
        report.costs
    )
    shutil.rmtree(tmp_path / "run" / "points")
    assert repr(validation.load_report(tmp_path / "run")) == repr(report)
    page = (tmp_path / "run" / "report.html").read_text()
    assert page.index("<img") < page.index('id="species"') < page.index('id="reactions"')
    assert "Accuracy against cost" not in page
    with pytest.raises(
        ValueError, match="'kk' is not a parameter or species of the model, which has k, g, A"
    ):
        validation.validate({"kk": 1}, model=model)


@pytest.mark.long
def test_features_by_solver():
    def careless(model, *run):
        if model.listOfEvents:
            raise NotImplementedError("no events")
        model.volume = 1
        return made.right(model, *run)

    report = report_on(careless, "features", 600)
    verdicts = report.features["careless"]
    assert set(verdicts.index[verdicts == "wrong"]) == {"volume, order 0", "volume, order 2"}
    assert set(verdicts.index[verdicts == "not supported"]) == {
        "an event that sets a rate",
        "an event that sets a count",
        "a random draw",
    }
    assert set(verdicts) == {"right", "wrong", "not supported"}
    assert 'id="features"' in page_of(report)


@pytest.mark.long
@pytest.mark.parametrize("name", ["rebop", "roadrunner"])
def test_the_adapters_take_any_model_that_they_can_express(name):
    pytest.importorskip(name)
    verdicts = report_on(name, "features", 600).features[name]
    assert set(verdicts[:"large counts"]) == {"right"}


@pytest.mark.long
def test_a_hang_costs_one_cell():
    def stuck(model, *run):
        while "B" in model.listOfSpecies and model.volume != 1:
            pass
        return made.right(model, *run)

    verdicts = validation.validate("features", [stuck], trajectories=600).features["stuck"]
    assert verdicts[verdicts != "right"].to_dict() == {"volume, order 2": "wrong"}


def as_table(model, size, **options):
    paths = fim_model.simulate(model, number_of_trajectories=size, seed=1, **options)
    return paths.to_dataframe(["trajectory", "time"]).reset_index()


@pytest.mark.parametrize(
    ("size", "options", "reference"),
    [
        (300, {}, "the exact solution"),
        (1, {"times": np.cumsum(np.arange(6000) % 3 + 1) / 20}, "exact draws of each step"),
    ],
)
def test_trajectories_of_any_model_made_elsewhere(tmp_path, size, options, reference):
    model = made.dimers()
    as_table(model, size, **options).rename(columns={"D": "dimer"}).to_csv(tmp_path / "a.csv", index=False)
    report = validation.check(tmp_path / "a.csv", model=model, use={"D": "dimer"}, alpha=LEVEL)
    assert report.passed
    assert f"3 of 3 species agree with {reference}" in repr(report)
    report = validation.check(as_table(model, size, variables={"b": 8}, **options), model=model, alpha=LEVEL)
    assert verdict_of(report).culprits == ("step0",)
    with pytest.raises(ValueError, match=r"has no column 'D'.*--use D=COLUMN"):
        validation.check(tmp_path / "a.csv", model=model)


def test_a_row_for_every_event_is_tested_on_its_path():
    rng = np.random.default_rng(1)
    rows = []
    t = 0.0
    n = 0
    for _ in range(20_000):
        rows.append((t, n, n))
        t += rng.exponential(1 / (5 + n))
        n += 2 if rng.random() < 5 / (5 + n) else -1
    table = pd.DataFrame(rows, columns=["t", "p", "P"])
    for k, culprits in ((5.0, ()), (5.5, ("step0",))):
        model = with_rule(
            network({"p": 0, "P": 0}, {"k": k}, [({}, {"p": 2}, "k"), ({"p": 1}, {}, "p")]), "P", "p"
        )
        report = validation.check(table, model=model, alpha=LEVEL)
        assert (report.passed, verdict_of(report).culprits) == (not culprits, culprits)
    assert "tested on the exact path" in " ".join(report.notes)


def test_a_species_with_no_column_is_said_to_be_unchecked():
    model = with_reporter(switch(PEAKED, 10, 11))
    report = validation.check(as_table(model, 300).drop(columns="F"), model, alpha=LEVEL)
    assert report.passed
    assert "not shown for F: it has no column" in repr(report)
