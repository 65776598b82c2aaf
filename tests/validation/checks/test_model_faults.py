"""Faults that leave each time's distribution right are caught, and a cause is named only if it is true."""

import itertools
from functools import partial

import judging
import model_simulators as made
import numpy as np
import pytest
from judging import failed
from models import network, one_species, with_event
from oracles import LEVEL, rates
from private_checks import Run, page_of
from scipy import stats

import fim_model
import validation

NO_RATE = "no single rate explains it"


def judged(model, simulator, size=2000):
    return judging.judged(model, simulator, size)


@pytest.mark.parametrize("method", made.METHODS)
def test_other_exact_methods_pass_every_check(method):
    report, verdict = judged(made.dimerisation(), made.METHODS[method])
    assert set(report.table["verdict"]) == {"pass"}
    assert "not shown" not in verdict.sentence
    assert set(report.table["reference"]) == {"model", "exact", "draws", "sample"}


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "simulator", "check"),
    [
        (made.dividing, made.fresh_at_each_time, "model_step_times"),
        (made.smooth, made.fresh_at_each_time, "model_step_times"),
        (made.dimerisation, made.after_the_next_reaction, "idle_steps"),
        (made.dimerisation, made.every_tenth_a_copy, "model_repeats"),
        (made.dimerisation, made.seed_ignored, "model_seeds"),
        (made.dimerisation, made.mirrored_pairs, "model_independence"),
    ],
)
def test_a_fault_is_caught_and_not_put_down_to_a_rate(model, simulator, check):
    report, verdict = judged(model(), simulator)
    assert check in failed(report) and verdict.sentence.startswith(NO_RATE)


def test_an_ignored_seed_is_caught_where_trajectories_have_little_variety():
    model = network({"G": 0}, {"k": 0.3}, [({}, {"G": 1}, "k * (1 - G)")])
    assert "model_seeds" in failed(judged(model, made.seed_ignored)[0])
    assert judged(model, made.right)[0].passed


def test_the_start_of_every_run_is_checked():
    report, verdict = judged(made.dimerisation(), made.StartsOnlyOnce())
    assert "model_invariants" in failed(report)
    assert verdict.sentence.startswith("best explained by a wrong start")


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "simulator", "cause"),
    [
        (made.stepping_up, partial(made.with_events, made.at_the_next_output), "'induce' happening late, at"),
        (made.stepping_up, partial(made.with_events, made.never), "never"),
        (made.stepping_up, partial(made.with_events, made.a_little_late), "by about 0."),
        (made.dividing, made.fired_once, "firing only once"),
    ],
)
def test_an_event_is_named_as_the_cause_and_no_rate_is(model, simulator, cause):
    report, verdict = judged(model(), simulator, 500)
    lead = verdict.sentence.partition(";")[0]
    assert lead.startswith("best explained by event") and cause in lead and not verdict.culprits
    page = page_of(report)
    assert page.index('id="evidence"') < page.index("<img") < page.index('id="species"')
    assert "switch" not in page.partition("<h1")[2].replace("fim-switch", "").partition("base64")[0]
    assert "rate set" not in page


def test_a_rate_that_only_half_explains_is_not_named():
    def slow_at_first(model, times, *run):
        return made.with_law("step1", "(1 - 0.6 * (t < 1)) * {}", model, times, *run)

    _, verdict = judged(made.dimerisation(), slow_at_first)
    assert verdict.sentence.startswith(NO_RATE) and "its mean at t = " in verdict.sentence


def from_start(start):
    return fim_model.simulate(made.dimerisation(), initial=start, number_of_trajectories=300, seed=1)


def test_a_file_that_starts_elsewhere_than_the_model():
    model = made.dimerisation()
    paths = from_start({"A": 0})
    report = validation.check(paths, model=model, alpha=LEVEL)
    assert failed(report) >= {"model_invariants"}
    assert "a wrong start (A is 0 where the model has 20; if that is meant, pass --any-start)" in repr(report)
    for given, options in ((paths, {"any_start": True}), (from_start({"A": np.arange(300) % 7}), {})):
        report = validation.check(given, model=model, alpha=LEVEL, **options)
        assert report.passed and "the file starts elsewhere than the model, which has A = 20" in repr(report)


def test_a_file_whose_trajectories_are_carried_over_or_repeated():
    model = made.dimerisation()
    one = fim_model.simulate(model, times=np.arange(3001) * 0.5, seed=1).to_dataframe().reset_index()
    table = one.iloc[(np.arange(300)[:, None] * 10 + np.arange(11)).ravel()]
    table = table.assign(trajectory=np.repeat(np.arange(300), 11), time=np.tile(np.arange(11) * 0.5, 300))
    assert "wrong start" in repr(validation.check(table, model=model, alpha=LEVEL))
    copied = from_start({}).isel(trajectory=[*range(270), *range(30)]).assign_coords(trajectory=range(300))
    assert "model_repeats" in failed(validation.check(copied, model=model, alpha=LEVEL))


def test_beyond_the_limit_on_states_our_solver_is_held_against_the_plain_method():
    run = Run(None, ["NumbaSSASolver"], made.dimerisation(), 500, 1, LEVEL, 60, max_states=5)
    said = repr(run.execute(None, 1, None, False))
    assert "pass: 2 of 2 species agree with a sample from a plain direct method" in said
    assert "the limit of 5 states, which --max-states sets" in said
    with pytest.raises(ValueError, match="max_states limits the exact solution of a model"):
        validation.validate("quick", max_states=5)


@pytest.mark.long
def test_a_model_of_six_species_is_solved_exactly():
    assert "6 of 6 species agree with the exact" in judged(made.six_species(), "NumbaSSASolver")[1].sentence


def test_a_gene_that_is_recognised_as_the_switch_is_said_to_be_edited():
    run = Run(None, [made.right], one_species(rates(1, 5, 0, 0, 0.5, 0.5)), 10, 1, LEVEL, 60)
    assert (
        "recognised as the switch (R1 = M, S_on = G), so each solver was also given edited"
        in run.description.notes[0]
    )


def test_more_trajectories_are_not_advised_where_they_would_not_help():
    model = network({"A": 0, "B": 0}, {"k": 2.0}, [({}, {"A": 1}, "k"), ({"B": 1}, {}, "k")])
    report = judged(model, made.right)[0]
    assert report.table.set_index("check").loc["species:B", "reason"] == "never_varies"
    assert "More --trajectories" not in repr(report)
    assert "More --trajectories" in repr(judged(model, made.right, 30)[0])


def two_halved(a="binomial(A, 0.5)", b="binomial(B, 0.5)"):
    model = made.over(network({"A": 20, "B": 20}, {"k": 10.0}, [({}, {"A": 1}, "k"), ({}, {"B": 1}, "k")]), 5)
    return with_event(model, "t % 1 >= 0.7", {"A": a, "B": b})


def halving_with_floor(model, *run):
    return made.right(made.over(two_halved("floor(A / 2)", "floor(B / 2)"), run[0][-1]), *run)


def with_one_draw_for_both(model, times, trajectories, seed):
    """Each count alone is right, since the two invert one uniform number."""
    rng = np.random.default_rng(seed)
    counts = np.full((2, trajectories), 20)
    outputs = []
    for begin, end in itertools.pairwise([0, *times]):
        for division in (x for x in np.arange(0.7, end + 1e-9) if x > begin + 1e-9):
            counts = counts + rng.poisson(10 * (division - begin), counts.shape)
            counts = stats.binom.ppf(rng.random(trajectories), counts, 0.5).astype(int)
            begin = division
        counts = counts + rng.poisson(10 * max(end - begin, 0), counts.shape)
        outputs.append(counts)
    return dict(zip("AB", np.stack(outputs, axis=-1), strict=True))


@pytest.mark.long
def test_a_solver_is_judged_on_how_it_draws():
    report, verdict = judged(two_halved(), "NumbaSSASolver")
    assert report.passed and "2 of 2 species agree with the exact solution" in verdict.sentence
    for simulator, check in ((halving_with_floor, "species:A"), (with_one_draw_for_both, "covariances")):
        report, verdict = judged(two_halved(), simulator, 500)
        assert check in failed(report) and verdict.sentence.startswith(NO_RATE)
    assert "species:A" not in failed(report)
