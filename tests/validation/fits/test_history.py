"""A likelihood is a function of its parameters, whatever it was asked before, and however rare a row is."""

import pickle

import numpy as np
import pytest
from models import network
from scipy import special, stats

import fim_model
import validation

FEEDBACK = "k * (0.006 + M**8 / (100**8 + M**8))"


def births(law="k", loss="g", **parameters):
    return network({"M": 0}, {"k": 5, "g": 1} | parameters, [({}, {"M": 1}, law), ({"M": 1}, {}, loss)])


def with_feedback(k, counts):
    """By detailed balance."""
    n = np.arange(2500.0)
    logs = np.append(0, np.cumsum(np.log(k * (0.006 + n**8 / (1e16 + n**8)) / (n + 1))))
    return (logs - special.logsumexp(logs))[counts].sum()


@pytest.mark.parametrize("options", [{}, {"before": {}}])
@pytest.mark.parametrize("path", [[340, 440], [140, 175, 215, 270, 335, 380, 385, 440, 380, 140]])
def test_a_far_mode_is_seen_however_small_the_steps(path, options):
    rows = {"M": [1, 2, 3]} | ({"time": [0, 0, 0]} if options else {})
    likelihood = validation.likelihood(births(FEEDBACK, k=path[0]), snapshots=rows, free=["k"], **options)
    expected = [with_feedback(k, rows["M"]) for k in path]
    assert [likelihood([k]) for k in path] == pytest.approx(expected, abs=1e-3)
    assert pickle.loads(pickle.dumps(likelihood))([440]) == pytest.approx(with_feedback(440, rows["M"]))


def test_a_far_mode_of_dividing_cells_is_not_missed_in_silence():
    model = births("2 + k * M**8 / (1000**8 + M**8)", k=4400, g=0)
    fim_model.add_cell_cycle(model, 1, ["M"])
    with pytest.warns(UserWarning, match="the rate equations also lead to M = 635"):
        validation.master_equation(model).steady_state(age=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("k", "count"), [(8, 40), (2, 60), (60, 0)])
def test_an_unlikely_row_under_a_smooth_rate(k, count):
    rows = {"time": [2, 2], "M": [18, count]}
    likelihood = validation.likelihood(births("k * (1 + 0.1 * t)", k=20), snapshots=rows, free=["k"])
    mean = k * (1 + 0.1 * (1 + np.exp(-2)) - np.exp(-2))
    assert likelihood([k]) == pytest.approx(stats.poisson.logpmf(rows["M"], mean).sum(), abs=5e-3)


@pytest.mark.parametrize("time", [3, np.inf])
@pytest.mark.parametrize(("k", "count"), [(1e-9, 40), (900, 0)])
def test_a_row_that_is_too_rare_to_hold_is_still_possible(k, count, time):
    likelihood = validation.likelihood(births(k=20), snapshots={"time": [time], "M": [count]}, free=["k"])
    with pytest.warns(UserWarning, match="too unlikely at these values"):
        assert likelihood([k]) == pytest.approx(np.log(1e-240))
    assert likelihood([20]) == pytest.approx(stats.poisson.logpmf(count, -20 * np.expm1(-time)), abs=1e-3)


def test_an_impossible_row_stays_so():
    film = {"cell": [1, 1], "time": [1, 2], "M": [5, 3]}
    assert validation.likelihood(births(), tracks=film, free=["g"])([0]) == -np.inf
    assert validation.likelihood(births(), snapshots={"M": [4]}, free=["k"])([0]) == -np.inf


def test_states_from_other_values_cause_no_error():
    options = {"snapshots": {"y": [6.0]}, "observe": {"y": "normal(M, sqrt(a - M))"}}
    likelihood = validation.likelihood(births(), free={"k": 100, "a": 400}, **options)
    counts = np.arange(60)
    expected = stats.poisson.pmf(counts, 5) @ stats.norm.pdf(6, counts, np.sqrt(100 - counts))
    assert likelihood({"k": 5, "a": 100}) == pytest.approx(np.log(expected))


@pytest.mark.parametrize(
    "draw", ["gamma(M - 5, 1)", "poisson(M - 5)", "normal(M, M - 5)", "binomial(M - 5, 0.5)"]
)
def test_an_instrument_with_no_distribution_is_refused(draw):
    with pytest.raises(ValueError, match="which is no distribution"):
        validation.likelihood(births(), snapshots={"y": [2]}, observe={"y": draw}, free=["k"])


def test_a_mistake_of_ours_is_not_taken_for_impossible_values(monkeypatch):
    fit = validation.fit(births(), snapshots={"M": [4, 6]}, free=["k"], starts=1, intervals=False)
    monkeypatch.setattr(np, "bincount", lambda *arguments: np.ones(2) + np.ones(3))
    with pytest.raises(ValueError, match="broadcast"):
        fit._problem.log_likelihood({"k": 5.5})
