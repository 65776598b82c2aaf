import laboratory as lab
import numpy as np
import pandas as pd
import pytest
from models import network
from oracles import LEVEL
from scipy import stats

import validation

CONSTANT = {"k1": 1, "k2": 5, "k3_on": 0, "k3_off": 0}


def test_the_ratio_for_poisson_counts_is_the_textbook_one():
    counts = np.random.default_rng(1).poisson([[5], [5.5], [7]], (3, 80))
    table = {"Count": counts.ravel(), "dose": np.repeat([0, 1.0, 2.5], 80)}
    fixed = {"k1": 1, "k3_on": 0, "k3_off": 0, "k4_on": 0, "k4_off": 1}
    found = validation.fit_groups("dose", counts=table, fixed=fixed)
    totals = counts.sum(axis=1)
    assert list(found.fits) == ["0", "1", "2.5"]
    expected = stats.power_divergence(totals, lambda_="log-likelihood")
    assert (found.statistic, found.df, found.p_value) == pytest.approx(
        (expected[0], 2, expected[1]), rel=1e-4
    )
    assert "dose = 2.5" in repr(found)


@pytest.mark.parametrize("factor", [1, 3])
def test_films_of_two_strains_may_use_the_same_ids(factor):
    films = [
        lab.calls(lab.NO_CONTROL | {"k4_on": k}, 100, 100, seed).assign(strain=f"s{seed}")
        for seed, k in enumerate((0.2, 0.2 * factor))
    ]
    found = validation.fit_groups("strain", tracks=pd.concat(films), fixed=CONSTANT | {"miscalled": 0})
    assert (found.p_value > LEVEL) == (factor == 1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"count": [1]}, "no column 'g'"),
        ({"count": [1, 2], "g": ["a", None]}, "row 1: g is missing"),
        ({"count": [1, 2.5], "g": ["a", "b"]}, "g = b: counts, row 1"),
        ({"count": range(51), "g": range(51)}, "51 groups"),
    ],
)
def test_bad_input(table, message):
    with pytest.raises(ValueError, match=message):
        validation.fit_groups("g", counts=table, fixed={"k1": 1, "k3_on": 0, "k3_off": 0, "k4": 1})


def test_groups_that_are_named_for_a_parameter_set_it():
    model = network({"M": 0}, {"k": 1, "dose": 1}, [({}, {"M": 1}, "k * dose"), ({"M": 1}, {}, "1 * M")])
    rows = {"dose": [2, 2, 5, 5], "M": [5, 7, 14, 16]}
    groups = validation.fit_groups("dose", model, snapshots=rows, free=["k"], starts=1, intervals=False)
    assert [fit.parameters["k"] for fit in groups.fits.values()] == pytest.approx([3, 3], rel=1e-2)
