"""The exact solution and the likelihood of random networks, against a dense oracle.

A failure prints its case, and so does ``python tests/support/random_cases.py 17``. To run other seeds than
those listed here, name them: ``SEEDS="17 500 501" pytest tests/validation/test_random_networks.py -k case``.
"""

import copy
import itertools
import math
import os
import pickle
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from dense_oracle import Cell, Oracle, Protocol, parameters_of, slope_in_logarithm
from random_cases import INSTRUMENTS, random_case
from random_networks import Division, Network, Reaction, TimedEvent, as_model, random_network
from scipy import stats

import validation

# A warning would say that a result is in doubt, and none of these should be.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def first_seeds(count, *, dividing):
    """The first whose cells divide, or do not."""
    seeds = (x for x in itertools.count() if bool(random_network(random.Random(x)).division) == dividing)
    return list(itertools.islice(seeds, count))


# The controls spoil the oracle of these two. The first has an unlikely row, and no cap on M.
PLAIN_SEED = 40
DIVIDING_SEED = 113
# Between them, these have every feature.
QUICK_SEEDS = [PLAIN_SEED, DIVIDING_SEED, 55, 76, 85, 90, 92, 99, 105, 107, 115, 119, 136]
SEEDS_THAT_FOUND_FAULTS = [49, 53, 85, 121, 195, 320]
# A case with division takes ten times as long as one without.
ALL_SEEDS = {*first_seeds(280, dividing=False), *first_seeds(20, dividing=True), *SEEDS_THAT_FOUND_FAULTS}
LONG_SEEDS = [pytest.param(seed, marks=pytest.mark.long) for seed in sorted(ALL_SEEDS - set(QUICK_SEEDS))]
NAMED_SEEDS = [int(seed) for seed in os.environ.get("SEEDS", "").split()]

FEATURES = {
    *("single births", "bursts", "gene", "Hill feedback", "dimerisation", "conserved pair"),
    *("downstream species", "linked parameter", "assignment rule", "smooth rate", "stepped rate"),
    *("event that sets a parameter", "event that sets a count", "event that draws a count"),
    *("count event that undoes its trigger", "count event whose trigger stays true"),
    *("count event that sets a parameter", "event at time 0", "seen at an event", "seen at a division"),
    *("division alone", "division with replication", "age a number", "age lineage", "age population"),
    *("before with no change", "before a number", "before a free parameter", "before a fixed parameter"),
    *("snapshots at times", "steady snapshots", "tracks", "blanks", "weights", "unlikely row"),
    *("conditions", "fixed", "free instrument parameter", "free source of a link"),
    *("free time of an event", "free value of an event", "free period"),
    *(f"{kind} instrument" for kind in INSTRUMENTS),
}

ORACLE_ERROR = 1e-9
# The manual's errors. That of a steady state is only an estimate, so it gets ten times the tolerance.
DISTRIBUTION_ERROR = 1e-7
SENSITIVITY_ERROR = 1e-5
LIKELIHOOD_ERROR = 0.0003
TIME_STEP_ERROR = 0.005


def distance(law, expected, species):
    """The largest error in the probability of any set of states."""
    errors = Counter()
    for state in law.to_frame().to_dict("records"):
        errors[tuple(state[name] for name in species)] += state["probability"]
    errors.subtract(expected)
    excess = sum(error for error in errors.values() if error > 0)
    shortfall = -sum(error for error in errors.values() if error < 0)
    return max(excess, shortfall)


def check_transient(model, case):
    laws = validation.master_equation(model).transient(case.times)
    for law, expected in zip(laws, case.oracle.transient(case.times, {}), strict=True):
        assert distance(law, expected, case.network.species) <= law.error + ORACLE_ERROR
        assert law.error < DISTRIBUTION_ERROR


def check_steady_state(model, case):
    age = case.protocol.age
    if case.network.division and age is None:
        age = "population"
    # To change what an event sets at time 0 would have no effect, and gets a warning.
    overwritten = {name for x in case.network.timed_events if x.time == "0" for name in x.parameters}
    settable = set(model.listOfParameters) - overwritten
    changed = {name: case.near[name] for name in case.near if name in settable}
    law = validation.master_equation(model).with_parameters(**changed).steady_state(age=age)
    assert distance(law, case.oracle.steady_state(age, changed), case.network.species) < DISTRIBUTION_ERROR


def check_sensitivities(model, case, time):
    """Of the distribution of M, by a free parameter if the model has one. The time None is the long run."""
    declared = parameters_of(case.network, {})
    name = next((name for name in case.free if name in declared), "g")
    slopes = np.ravel(validation.master_equation(model).sensitivities(time, [name]).marginal("M"))
    size = slopes.size + 200

    def chances_of_counts(values):
        if time is None:
            distribution = case.oracle.steady_state(None, values)
        else:
            (distribution,) = case.oracle.transient([time], values)
        return np.bincount([counts[0] for counts in distribution], list(distribution.values()), size)

    expected = slope_in_logarithm(chances_of_counts, {name: declared[name]}, name)
    assert np.pad(slopes, (0, size - slopes.size)) == pytest.approx(expected, abs=SENSITIVITY_ERROR)


def check_likelihood(model, case):
    """The calls come in this order so that each later one could be spoilt by those before it."""
    error = LIKELIHOOD_ERROR + (TIME_STEP_ERROR if case.network.smooth else 0)

    def right_at(values):
        return pytest.approx(case.log_likelihood(values), abs=error)

    likelihood = validation.likelihood(model, **case.arguments())
    assert likelihood({}) == right_at({})
    assert likelihood(case.distant) == right_at(case.distant)
    assert likelihood(case.far) > -math.inf

    value, gradient = likelihood.value_and_gradient(case.near)
    assert value == right_at(case.near)
    assert gradient == pytest.approx(case.gradient(case.near), abs=error, rel=1e-4)

    unpickled = pickle.loads(pickle.dumps(likelihood))
    assert unpickled({}) == right_at({})


@pytest.mark.parametrize("seed", NAMED_SEEDS or QUICK_SEEDS + LONG_SEEDS)
def test_a_random_case(seed):
    case = random_case(seed)
    print(case)
    model = as_model(case.network)
    check_transient(model, case)
    check_sensitivities(model, case, case.times[-1])
    if case.network.has_long_run:
        check_steady_state(model, case)
    if case.network.has_long_run and not case.network.division:
        check_sensitivities(model, case, None)
    check_likelihood(model, case)


def test_the_quick_seeds_have_every_feature():
    assert set().union(*(random_case(seed).features for seed in QUICK_SEEDS)) == FEATURES


def with_oracle_of(case, network):
    return replace(case, oracle=Oracle(network, case.oracle.box.top))


def check_last_sensitivities(model, case):
    check_sensitivities(model, case, case.times[-1])


@pytest.mark.parametrize(
    "check", [check_transient, check_steady_state, check_last_sensitivities, check_likelihood]
)
def test_a_rate_that_is_off_by_one_percent_is_seen(check):
    case = random_case(PLAIN_SEED)
    wrong = copy.deepcopy(case.network)
    wrong.multiply("lose", 1.01)
    with pytest.raises(AssertionError):
        check(as_model(case.network), with_oracle_of(case, wrong))


@pytest.mark.parametrize("check", [check_transient, check_likelihood])
def test_a_division_that_is_dropped_is_seen(check):
    case = random_case(DIVIDING_SEED)
    wrong = replace(case.network, division=None)
    with pytest.raises(AssertionError):
        check(as_model(case.network), with_oracle_of(case, wrong))


def test_a_gradient_that_is_off_by_one_percent_is_seen():
    case = random_case(PLAIN_SEED)
    right = case.gradient(case.near)
    case.gradient = lambda values: {name: 1.01 * slope for name, slope in right.items()}
    with pytest.raises(AssertionError):
        check_likelihood(as_model(case.network), case)


def test_a_wider_box_changes_nothing():
    case = random_case(PLAIN_SEED)
    assert not case.network.is_capped
    on_its_own_box = case.log_likelihood(case.distant)
    wider = replace(case, oracle=Oracle(case.network, 2 * case.oracle.box.top))
    assert wider.log_likelihood(case.distant) == pytest.approx(on_its_own_box, abs=1e-6)


def test_the_oracle_against_a_closed_form():
    """Molecules that are made at a rate, and halved at each division, have a Poisson distribution."""
    network = Network(
        start={"M": 0},
        parameters={"k": 5},
        reactions={"make": Reaction({"M": 1}, "k * (1 + t)")},
        timed_events=[TimedEvent("0", parameters={"k": "4"})],
        division=Division(1.0, ["M"], None),
        smooth=["make"],
    )
    cells = [Cell({0.0: {"M": 2}, 0.5: {"M": 5}}, {}), Cell({1.0: {"M": 6}}, {})]
    protocol = Protocol({"M": "M"}, before={"k": 3})
    # A newborn has a mean of 3. Then 4 (t + t^2 / 2) are made by the time t.
    expected = stats.poisson.logpmf([2, 5 - 2, 6], [3, 2.5, (3 + 6) / 2]).sum()
    assert Oracle(network, top=16).log_likelihood(protocol, cells, {}) == pytest.approx(expected, abs=1e-8)
