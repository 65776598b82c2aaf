"""What release 0.4.0 stored still opens and works. It wrote ``support/version4``: never edit those files."""

import pickle
import pydoc
import shutil
import sys

import interface
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray
from interface import MODELS_WITH_DRAWS, changed_fields, stored
from models import linked
from scipy import stats
from stored_objects import (
    COMMANDS,
    DESIGNS,
    FITS,
    FOURTH,
    LIKELIHOODS,
    MAKERS,
    TIMED,
    answers_of,
    births,
    fit_of_births,
    flattened,
    replicating,
    written_by,
)

import analytic
import fim_model
import validation

ANSWERS = stored(FOURTH / "answers.json")
SEEDED = stored(FOURTH / "seeded.json")
SLOW_TO_ASK = ("likelihood_division", "likelihood_division_age")
PICKLES = sorted(path.stem for path in (FOURTH / "pickles").iterdir())


def opened(name):
    return pickle.loads((FOURTH / "pickles" / f"{name}.pickle").read_bytes())


def close_to(released, **tolerance):
    """Only real numbers have the tolerance: names, counts and truth values must be equal."""
    return {
        path: pytest.approx(value, **tolerance) if isinstance(value, float) else value
        for path, value in released.items()
    }


def released_answers(name):
    """They are compared to within the error that the manual states for their kind."""
    if name == "likelihood_smooth":
        return close_to(ANSWERS[name], abs=5e-3)
    if name in LIKELIHOODS:
        return close_to(ANSWERS[name], abs=6e-4)
    if name in FITS or name in DESIGNS:
        return close_to(ANSWERS[name], rel=2e-3, abs=1e-4)
    return close_to(ANSWERS[name], rel=1e-5, abs=1e-6)


def same_trajectories(released):
    """A continuous draw passes through the platform's exp and log, whose last bit may differ."""
    return close_to(flattened(released), rel=1e-12)


# Pickles


def test_every_public_class_is_found_and_has_a_stored_object():
    classes = pickle.loads((FOURTH / "classes.pickle").read_bytes())
    released = {name: pydoc.locate(name) for name in stored(FOURTH / "names.json") if name.count(".") == 1}
    assert classes == {name: item for name, item in released.items() if isinstance(item, type)}
    stored_classes = {type(opened(name)) for name in PICKLES}
    assert [name for name, cls in classes.items() if cls not in stored_classes] == []


def test_every_pickle_is_put_to_use():
    assert set(PICKLES) == {*ANSWERS, "report_run", "report_switch"}
    assert set(ANSWERS) == set(MAKERS)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.long) if name in SLOW_TO_ASK else name for name in ANSWERS]
)
def test_a_pickled_object_gives_the_released_answers(name):
    item = opened(name)
    assert repr(item)
    pickled_again = pickle.dumps(item)
    assert type(pickle.loads(pickled_again)) is type(item)
    assert flattened(answers_of(item)) == released_answers(name)


@pytest.mark.long
@pytest.mark.parametrize("name", ANSWERS)
def test_an_object_made_today_gives_the_released_answers(name):
    assert flattened(answers_of(MAKERS[name]())) == released_answers(name)


def test_another_answer_would_be_noticed():
    assert flattened(answers_of(opened("likelihood_conditions"))) != released_answers("likelihood_before")
    assert flattened(answers_of(opened("equation_changed"))) != released_answers("equation_model")


@pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="a lambda opens only in the Python that stored it"
)
def test_pickled_lambdas_work():
    objects = pickle.loads((FOURTH / "lambdas.pickle").read_bytes())
    assert objects["equation"].with_parameters(k=3).steady_state().means["M"] == pytest.approx(3)
    assert objects["wait"].sf(0.3) == pytest.approx(np.exp(-5 * 0.3))


def test_a_pickled_likelihood_agrees_with_its_closed_form():
    """From a steady state with the mean ``basal``, the count stays Poisson and its mean relaxes to ``k``."""
    k, basal = 7, 1.5
    counts = np.array(TIMED["M"])
    remembered = np.exp(-np.array(TIMED["time"]))
    means = basal * remembered + k * (1 - remembered)
    slopes = counts / means - 1

    value, gradient = opened("likelihood_before_free").value_and_gradient({"k": k, "basal": basal})
    assert value == pytest.approx(stats.poisson.logpmf(counts, means).sum(), abs=3e-4)
    assert gradient["k"] == pytest.approx(k * slopes @ (1 - remembered), abs=3e-4)
    assert gradient["basal"] == pytest.approx(basal * slopes @ remembered, abs=3e-4)


def test_a_pickled_distribution_is_a_start():
    equation = validation.master_equation(births())
    law = equation.transient(0.5, start=opened("law_plain"))
    assert law.means["M"] == pytest.approx(5 * (1 - np.exp(-1.5)))

    cleared = opened("equation_count_events")
    continued = cleared.transient(0.5, start=opened("law_count_events"))
    assert continued.means == pytest.approx(cleared.transient(2.5).means)


def test_pickled_fits_are_compared_with_each_other_and_with_a_new_one():
    released = opened("comparison")
    comparison = validation.compare(opened("fit"), opened("fit_simpler"), bootstrap=2, workers=1)
    assert comparison.nested
    assert comparison.statistic == pytest.approx(released.statistic)
    assert len(comparison.replicates) == len(released.replicates) == 2
    assert np.isfinite(comparison.replicates).all()

    new = fit_of_births(free=["k"], fixed={"g": 1.5}, intervals=False)
    comparison = validation.compare(opened("fit"), new, bootstrap=0)
    assert comparison.nested
    assert comparison.statistic == pytest.approx(released.statistic, abs=0.01)


@pytest.mark.parametrize("ending", ["xml", "mdl", "json"])
def test_a_pickled_fit_saves_its_model(ending, tmp_path):
    fit = opened("fit_simpler")
    file = tmp_path / f"fitted.{ending}"
    fit.save(file)
    assert validation.master_equation(file).parameters == pytest.approx({"k": fit.parameters["k"], "g": 1.5})


@pytest.mark.parametrize("name", ["fit", "fit_film", "fit_division", "switch_fit"])
def test_a_pickled_fit_keeps_its_tests_and_profiles(name):
    fit = opened(name)
    assert fit.finding
    assert fit.goodness
    for test in fit.goodness.values():
        assert np.isnan(test.p_value) or test.p_value == pytest.approx(stats.chi2.sf(test.statistic, test.df))
    for parameter in fit.intervals:
        assert fit.profiles[parameter]["log_likelihood"].max() == pytest.approx(fit.log_likelihood, abs=1e-3)


def test_a_pickled_fit_keeps_its_histograms():
    predictions = opened("fit").predictions
    assert predictions["observed"].sum() == 120
    assert 115 < predictions["expected"].sum() <= 120


@pytest.mark.long
@pytest.mark.parametrize("name", ["law_steady", "course", "wait_model", "sensitivities"])
def test_a_pickled_result_is_plotted(name):
    figure = opened(name).plot()
    assert figure.axes[0].has_data()
    plt.close(figure)


# Run folders


@pytest.mark.parametrize("name", ["run", "switch"])
def test_a_run_and_its_pickled_report_keep_their_verdicts(name):
    released = stored(FOURTH / "verdicts.json")[name]
    loaded = validation.load_report(FOURTH / name)
    pickled = opened(f"report_{name}")
    assert interface.verdicts(loaded) == released
    assert interface.verdicts(pickled) == released
    pd.testing.assert_frame_equal(pickled.summary(), loaded.summary())


@pytest.mark.parametrize(
    "source", ["run", *(pytest.param(name, marks=pytest.mark.long) for name in ("saved", "pickle"))]
)
def test_a_released_report_is_saved_whole(source, tmp_path):
    if source == "pickle":
        report = opened("report_run")
    else:
        report = validation.load_report(shutil.copytree(FOURTH / source, tmp_path / source))
    out = tmp_path / "out"
    report.save(out)

    released = pd.read_csv(FOURTH / "saved" / "results.csv")
    pd.testing.assert_frame_equal(pd.read_csv(out / "results.csv")[released.columns], released)
    assert changed_fields(stored(FOURTH / "saved" / "results.json"), stored(out / "results.json")) == []
    assert "no_division" in (out / "report.html").read_text(encoding="utf-8")


# Seeds, models and Datasets


@pytest.mark.parametrize("name", MODELS_WITH_DRAWS)
def test_a_seed_gives_the_released_draws(name):
    model = MODELS_WITH_DRAWS[name]()
    assert flattened(interface.seeded_with_draws(model)) == same_trajectories(SEEDED[name])


def test_a_seed_gives_the_released_sweeps_with_draws():
    assert flattened(interface.seeded_sweeps_with_draws()) == same_trajectories(SEEDED["sweeps"])


@pytest.mark.parametrize("ending", ["xml", "json"])
@pytest.mark.parametrize("name", MODELS_WITH_DRAWS)
def test_a_saved_model_gives_the_released_draws(name, ending):
    model = fim_model.load(FOURTH / f"{name}.{ending}")
    assert flattened(interface.seeded_with_draws(model)) == same_trajectories(SEEDED[name])


@pytest.mark.parametrize("ending", ["xml", "mdl", "json"])
def test_a_saved_link_is_followed(ending):
    options = {"variables": {"half": 4}, "trajectories": 12, "seed": 3}
    loaded = fim_model.load(FOURTH / f"linked.{ending}")
    xarray.testing.assert_allclose(
        fim_model.simulate(loaded, **options), fim_model.simulate(linked(), **options)
    )


def test_a_pickled_link_is_followed():
    assert validation.master_equation(opened("model_phases")).with_parameters(half=4).parameters["k2"] == 8


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_stored_dataset_of_dividing_cells_resumes():
    dataset = xarray.Dataset.from_dict(stored(FOURTH / "dataset.json"))
    resumed = interface.second_stretch(replicating(spread=0.2), dataset)
    assert flattened(interface.as_lists(resumed)) == same_trajectories(SEEDED["spread"])


def test_pickled_results_of_dividing_cells_resume():
    model = opened("model_replication")
    options = {"solver": fim_model.NumbaSSASolver, "t": 8, "seed": 2}
    from_stored = model.run(resume=opened("results"), **options)
    from_new = model.run(resume=MAKERS["results"](), **options)
    assert from_stored[0]["time"][-1] == 8
    np.testing.assert_array_equal(from_stored.to_array(), from_new.to_array())


@pytest.mark.long
def test_the_master_equation_gives_the_released_results_with_division():
    released = close_to(stored(FOURTH / "exact.json"), rel=1e-5, abs=1e-6)
    assert flattened(interface.exact_results_with_division()) == released


# The commands' JSON

# These depend on the method, and not only on the question: the fields must stay, but not their values.
DEPEND_ON_THE_METHOD = ("goodness", "profiles", "replicates", "states")


def fields_of(value):
    if isinstance(value, dict):
        return {key: fields_of(part) for key, part in value.items()}
    return "any value"


def what_must_stay(document):
    if not isinstance(document, dict):
        return document
    kept = {}
    for key, value in document.items():
        if key in DEPEND_ON_THE_METHOD:
            kept[key] = fields_of(value)
        elif key == "marginals":
            kept[key] = {name: probabilities[:8] for name, probabilities in value.items()}
        else:
            kept[key] = what_must_stay(value)
    return kept


def test_the_interval_of_the_fraction_on_has_its_exact_ends():
    """They are the extremes round the contour of the likelihood, from the densities of the flip times."""
    dwells = pd.read_csv(FOURTH / "dwells.csv")[["state", "duration"]]
    fit = analytic.fit(dwells=dwells, fixed={"k1": 1, "k2": 5, "k3_off": 0, "k4_on": 0.1}, starts=1)
    assert fit.answer_intervals["fraction_on"] == pytest.approx((0.094695, 0.193261), rel=5e-4)


def test_a_lost_field_or_another_estimate_would_be_noticed():
    released = stored(FOURTH / "model_fit.json")
    changed = stored(FOURTH / "model_fit.json")
    changed["parameters"]["k"] *= 1.01
    changed["goodness"]["snapshots"]["p_value"] /= 2
    del changed["goodness"]["snapshots"]["df"]
    noticed = changed_fields(what_must_stay(released), what_must_stay(changed))
    assert noticed == [".goodness.snapshots.df", ".parameters.k"]


@pytest.mark.long
@pytest.mark.parametrize("name", COMMANDS)
def test_released_json_keeps_its_fields_and_their_meaning(name, tmp_path):
    today = stored(written_by(COMMANDS[name], tmp_path))
    assert changed_fields(what_must_stay(stored(FOURTH / name)), what_must_stay(today)) == []
