"""Species that cannot matter, very late times, and the memory of many short tracks."""

import itertools
import tracemalloc

import numpy as np
import pytest
from genes import VALUES, gene
from models import network, with_event
from scipy import stats

import fim_model
import validation
from validation import _progress

COUNTS = [0, 3, 8, 14]


def with_protein(making="kr", **values):
    """Its protein is in the millions, so that it could never be solved for."""
    reactions = [
        ({}, {"G": 1}, "kon * (1 - G)"),
        ({"G": 1}, {}, "koff"),
        ({}, {"M": 1}, f"{making} * G"),
        ({"M": 1}, {}, "g"),
        ({"M": 1}, {"M": 1, "P": 1}, "translation"),
        ({"P": 1}, {}, "g"),
    ]
    return network({"G": 0, "M": 0, "P": 0}, VALUES | {"translation": 1e6} | values, reactions)


def of_messengers(model, **options):
    return validation.likelihood(model, snapshots={"M": COUNTS}, free=["kr"], **options)


def test_a_species_that_cannot_affect_what_is_seen_is_left_out_and_named():
    likelihood = of_messengers(with_protein())
    assert likelihood({}) == pytest.approx(of_messengers(gene())({}), abs=1e-6)
    words = "P was left out, since it cannot affect what is seen."
    fit = validation.fit(with_protein(), snapshots={"M": COUNTS}, free=["kr"], starts=1, intervals=False)
    plan = validation.design(with_protein(), free=["kr"], observed=["M"], times=[None], cells=100)
    assert words in repr(likelihood) and words in repr(fit) and words in repr(plan)


def represses_through_an_event():
    return with_event(with_protein(translation=1), "P > 2", {"M": "0"})


def represses_through_a_parameter():
    return with_event(with_protein(translation=1), "P > 2", {"kon": "0.1"})


@pytest.mark.parametrize(
    "model",
    [
        lambda: with_protein("kr / (1 + P)", translation=1),
        represses_through_an_event,
        represses_through_a_parameter,
    ],
)
def test_a_species_with_any_path_to_what_is_seen_is_kept(model):
    likelihood = validation.likelihood(model(), snapshots={"time": [2] * 4, "M": COUNTS}, free=["kr"])
    exact = validation.master_equation(model()).transient(2, tolerance=1e-12).marginal("M")
    assert "left out" not in repr(likelihood)
    assert likelihood({}) == pytest.approx(np.log(exact[COUNTS]).sum(), abs=1e-3)


@pytest.mark.filterwarnings("ignore:P is halved at division")
def test_cells_still_have_an_age_if_only_what_is_left_out_is_divided():
    model = with_protein()
    fim_model.add_cell_cycle(model, 1, ["P"])
    assert of_messengers(model, age=0.5)({}) == pytest.approx(of_messengers(gene())({}), abs=1e-4)


def dividing_births(*reactions, period=1.0):
    """A newborn cell has a Poisson count whose mean is 5 periods, and gains 5 in a unit of time."""
    model = network({"M": 0, "G": 0}, {"k": 5}, [({}, {"M": 1}, "k"), *reactions])
    fim_model.add_cell_cycle(model, period, ["M"])
    return model


@pytest.mark.parametrize("period", [1.0, 0.1])
def test_a_very_late_time_skips_the_cycles_that_change_nothing(period):
    ages = np.array([0, 0.25, 0.5, 0.75])
    cycles = np.array([86_400, 86_400, 86_401, 100_000])
    laws = validation.master_equation(dividing_births(period=period)).transient(period * (cycles + ages))
    for law, age in zip(laws, ages, strict=True):
        exact = stats.poisson.pmf(np.arange(law.marginal("M").size), 5 * period * (1 + age))
        assert np.abs(law.marginal("M") - exact).sum() < 1e-7
        assert law.error < 1e-8


def test_a_slow_change_is_not_skipped_and_is_refused_if_it_is_too_far_to_follow():
    equation = validation.master_equation(dividing_births(({}, {"G": 1}, "1e-6 * (1 - G)")))
    assert equation.transient(2100).means["G"] == pytest.approx(-np.expm1(-2100e-6), rel=1e-5)
    with pytest.raises(ValueError, match=r"86,400 divisions.*steady state at an age"):
        equation.transient(86_400)


def test_a_likelihood_refuses_a_very_late_time_and_says_what_to_do():
    with pytest.raises(ValueError, match="leave the time blank and give their age"):
        validation.likelihood(dividing_births(), snapshots={"time": [86_400], "M": [5]}, free=["k"])


def test_the_memory_for_tracks_goes_with_their_frames():
    def peak_bytes(cells):
        first = np.linspace(1, 2, cells)
        times = np.column_stack([first, first + 0.5]).ravel()
        table = {"cell": np.arange(cells).repeat(2), "time": times, "M": np.tile([3, 4], cells)}
        likelihood = validation.likelihood(gene(), tracks=table, free=["kr"])
        tracemalloc.start()
        likelihood.gradient({})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(8000) < 5 * peak_bytes(2000)


def test_the_first_search_for_states_shows_its_progress():
    stages = []
    of_messengers(gene(), progress=lambda stage, done: stages.append(stage))
    assert set(stages) == {"Finding the states"}


@pytest.mark.parametrize(
    "work",
    [
        lambda: validation.likelihood(gene(), snapshots={"time": [5] * 4, "M": COUNTS}, free=["kr"]),
        lambda: validation.fit(gene(), snapshots={"M": COUNTS}, free=["kr"], starts=1, intervals=False),
        lambda: validation.design(gene(), free=["kr"], observed=["M"], times=[None], cells=100),
        lambda: validation.master_equation(gene()).steady_state(),
    ],
    ids=["likelihood", "fit", "design", "equation"],
)
@pytest.mark.parametrize(("seconds_between_reports", "is_shown"), [(0, False), (3, True)])
def test_slow_work_shows_its_progress_unasked(work, seconds_between_reports, is_shown, monkeypatch, capsys):
    clock = itertools.count(step=seconds_between_reports)
    monkeypatch.setattr(_progress, "monotonic", lambda: next(clock))
    work()
    printed = capsys.readouterr()
    assert ("%" in printed.err) == is_shown
    assert not printed.out


def test_the_time_between_two_questions_is_not_taken_for_slow_work(monkeypatch, capsys):
    equation = validation.master_equation(gene())
    for now in (0, 100):
        monkeypatch.setattr(_progress, "monotonic", lambda now=now: now)
        equation.steady_state()
    assert not capsys.readouterr().err
