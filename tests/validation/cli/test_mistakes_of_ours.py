"""A mistake in the code is not passed off as the user's, nor as a model that cannot be solved."""

import json
from pathlib import Path

import numpy as np
import pytest
from models import network

import analytic
import fim_model

RATES = "--k1 1 --k2 5 --k3-on 1 --k4 0.1"


def numpy_error(*arguments, **options):
    return np.ones(2) + np.ones(3)


@pytest.mark.parametrize(
    ("line", "planted"),
    [
        (f"solve {RATES}", "analytic.Switch.steady_state"),
        ("solve --model births.xml", "analytic.MasterEquation.steady_state"),
        ("solve --model births.xml", "fim_model.rates_of"),
        (f"simulate {RATES} --t 1 --out a.csv --plot a.png", "fim_model.species_of"),
    ],
)
def test_an_error_inside_numpy_is_shown_as_it_is(run, monkeypatch, line, planted):
    fim_model.save(
        network({"M": 0}, {"b": 5, "d": 1}, [({}, {"M": 1}, "b"), ({"M": 1}, {}, "d")]), "births.xml"
    )
    monkeypatch.setattr(planted, numpy_error)
    with pytest.raises(ValueError, match="could not be broadcast"):
        run(line)


def test_a_refusal_is_one_line(run):
    assert (
        run("solve --k1 -1 --k2 5 --k3-on 1 --k4 0.1", 2)
        == "error: k1 must be finite and not negative, not -1.0\n"
    )


def test_an_error_inside_numpy_does_not_mean_that_there_is_no_rival(monkeypatch):
    phases = [{"duration": 1, "growth_on": 1}, {"duration": 1, "growth_off": 1}]
    growth = analytic.Switch(k1=1, k2=5, k3_on=1, k4=0.1).growth(phases)
    monkeypatch.setattr(analytic.FlipTime, "mean", numpy_error)
    with pytest.raises(ValueError, match="could not be broadcast"):
        assert growth.matched_poissonian


@pytest.mark.long
def test_a_damaged_table_of_results_is_refused_by_name(run):
    run(f"simulate {RATES} --t 50 --points 101 --seed 1 --out paths.csv")
    run(f"check paths.csv {RATES} --out stored")
    results = Path("stored/results.json")
    results.write_text(json.dumps(json.loads(results.read_text()) | {"costs": [1]}))
    assert run("report stored", 2).startswith("error: the run folder stored is damaged")
