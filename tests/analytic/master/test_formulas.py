"""A user's function means what it does for one state, however it is written."""

import math
import pickle

import numpy as np
import pytest
from models import network
from scipy import special, stats

import analytic
import validation

MEAN = 10 * (1 - math.exp(-1))
A, B = np.indices((60, 60))
JOINT = stats.poisson.pmf(A, MEAN) * stats.poisson.pmf(B, MEAN)


def two_species(production=10, **options):
    losses = [({"A": -1}, lambda x: x["A"]), ({"B": -1}, lambda x: x["B"])]
    reactions = [({"A": 1}, 10), ({"B": 1}, production), *losses]
    return analytic.MasterEquation({"A": 0, "B": 0}, reactions, **options)


@pytest.fixture(scope="module")
def law():
    return two_species(derived={"half": lambda x: x["A"] / 2}).transient(1.0)


def forgiving(x):
    try:
        return 1 if x["A"] == 5 else 0
    except Exception:
        return 0


@pytest.mark.parametrize(
    "condition",
    [
        lambda x: np.all([x["A"] == 5, x["B"] == 6]),
        lambda x: np.any([x["A"] == 5, x["B"] == 6]),
        lambda x: np.max([x["A"], x["B"]]) == 7,
        lambda x: np.sum([x["A"], x["B"]]) == 9,
        lambda x: np.prod((x["A"], x["B"])) == 12,
        lambda x: np.linalg.norm([x["A"] - 5, x["B"] - 5]) < 2,
        lambda x: np.array_equal([x["A"], x["B"]], [5, 6]),
        lambda x: np.dot(x["A"], x["B"]) == 12,
        lambda x: (x["A"] == 5) + (x["B"] == 6) == 2,
        lambda x: (x["A"], x["B"]) in {(5, 6), (7, 3)},
        lambda x: str(x["A"]) == "5",
        lambda x: math.comb(x["A"], 2) == 10,
        forgiving,
    ],
)
def test_a_condition_for_one_state(law, condition):
    holds = np.vectorize(lambda a, b: bool(condition({"A": int(a), "B": int(b)})))(A, B)
    assert law.probability(condition) == pytest.approx(JOINT[holds].sum(), rel=1e-6)


def test_what_is_derived_is_not_rounded_for_one_state(law):
    assert law.probability(lambda x: bool(x["half"] == 2.5)) == pytest.approx(JOINT[5].sum())


def test_a_propensity_for_one_state():
    for_one = two_species(lambda x: 1 + 9 * np.all([x["A"] == 5, x["B"] == 1])).transient(1.0)
    for_many = two_species(lambda x: 1 + 9 * ((x["A"] == 5) & (x["B"] == 1))).transient(1.0)
    assert for_one.means["B"] == pytest.approx(for_many.means["B"])
    assert for_one.means["B"] > 1.1 * MEAN / 10


def test_propensities_for_one_state_among_others_for_all():
    reactions = [
        ({"A": -1}, lambda x: float(x["A"])),
        ({"A": 1}, 10),
        ({"B": -1}, lambda x: x["B"]),
        ({"B": 1}, lambda x: 4 + math.floor(x["B"] / 1000)),
    ]
    law = analytic.MasterEquation({"A": 0, "B": 0}, reactions).transient(1.0)
    assert law.means == pytest.approx({"A": MEAN, "B": 0.4 * MEAN})


def test_a_function_that_treats_each_state_by_itself_is_called_once(law):
    calls = []

    def condition(x):
        calls.append(x)
        return np.where(~(x["A"] < 5), np.clip(special.gammaln(x["B"] + 1), 0, 3), 0) == 3

    assert law.probability(condition) == pytest.approx(JOINT[5:, 4:].sum())
    assert len(calls) == 1


def test_a_condition_that_is_undefined_somewhere_says_so(law):
    with pytest.warns(UserWarning, match="undefined in states with a probability of 0.0018"):
        law.probability(lambda x: math.log(x["A"]) < 1)


def test_a_pickled_distribution_reads_conditions_as_before():
    model = network({"M": 0}, {"k": 10, "g": 1}, [({}, {"M": 1}, "k"), ({"M": 1}, {}, "g")])
    law = pickle.loads(pickle.dumps(validation.master_equation(model).steady_state()))
    for condition in ("M > k", "gt(pow(M, 2), k * k)", lambda x: x["M"] > x["k"]):
        assert law.probability(condition) == pytest.approx(stats.poisson.sf(10, 10))
