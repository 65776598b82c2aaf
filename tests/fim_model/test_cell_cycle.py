"""Cells that divide, simulated and exact, against reference values, closed forms and each other."""

import math

import gillespy2
import numpy as np
import pytest
from models import network, with_event, with_rate_rule, with_rule
from networks import CELLS, distance
from oracles import LEVEL
from scipy import integrate, stats

from fim_model import FimSwitch, add_cell_cycle, load, save, simulate
from validation import master_equation

COUNTS, SIZE = np.arange(300), 20_000


def dividing(model, *arguments, **options):
    add_cell_cycle(model, *arguments, **options)
    return model


def made(law="b", **options):
    return dividing(network({"A": 0}, {"b": 10.0}, [({}, {"A": 1}, law)]), 2.0, ["A"], **options)


def replicating(**options):
    model = FimSwitch(k1=0, k2=8, k3_on=0.05, k4_on=0.2, k4_off=0.5, state="on")
    return dividing(model, 1.0, ["R1"], replicate_at=0.4, copied=["S_on", "S_off"], **options)


def agrees(values, law):
    z = [
        (values[s].mean() - mean) / math.sqrt(law.variances[s] / values[s].size)
        for s, mean in law.means.items()
    ]
    return bool(np.abs(z).max() < stats.norm.isf(LEVEL / 2 / len(z)))


@pytest.mark.filterwarnings("ignore:M is halved")
@pytest.mark.parametrize("name", ["dividing_switch", "dividing_gene"])
def test_reference_values(name):
    known = CELLS[name]
    sides = [
        [{s: 1 for s, n in change.items() if n == sign} for sign in (-1, 1)]
        for change, _ in known["reactions"]
    ]
    reactions = [(*own, law) for own, (_, law) in zip(sides, known["reactions"], strict=True)]
    model = dividing(
        network(known["initial"], known["parameters"], reactions), known["period"], known["partition"]
    )
    law = master_equation(model).transient(known["t"])
    assert law.means == pytest.approx(known["means"], rel=1e-6) and law.error < 1e-8
    assert law.variances == pytest.approx(known["variances"], rel=1e-6)
    options = {"times": [known["t"]], "number_of_trajectories": SIZE, "seed": 1}
    assert agrees(simulate(model, **options), law)
    assert not agrees(simulate(model, variables={"cycle_period": 0.93 * known["period"]}, **options), law)


@pytest.mark.parametrize("age", [0, 0.5, 2, "lineage", "population"])
def test_the_long_run_of_constant_production_is_poisson_at_each_age(age):
    def at(age):
        return stats.poisson.pmf(COUNTS, 10 * (2 + age))

    density = {"lineage": lambda a: 0.5, "population": lambda a: math.log(2) * 2 ** (-a / 2)}.get(age)
    expected = integrate.quad_vec(lambda a: density(a) * at(a), 0, 2)[0] if density else at(age)
    law = master_equation(
        with_rule(with_rule(made(), "twice", "2 * A"), "age", "t - cycle_start")
    ).steady_state(age=age)
    assert distance(law.marginal("A"), expected) < 1e-7 and not law.doubts
    assert law.means["twice"] == pytest.approx(2 * law.means["A"])
    assert law.means.get("age") == (None if density else pytest.approx(age, abs=1e-9))


@pytest.mark.long
def test_a_rare_flip_does_not_need_its_thousands_of_cycles():
    model = dividing(FimSwitch(k1=0, k2=5, k3_on=0, k4_on=3e-4, k4_off=1e-4, state="on"), 1.0, ["R1"])
    assert master_equation(model).steady_state(age=0).means["S_on"] == pytest.approx(0.25, abs=1e-6)
    with pytest.warns(UserWarning, match="too slow to have been seen"):
        master_equation(model).with_parameters(k4_on=3e-12, k4_off=1e-12).steady_state(age=0)


@pytest.mark.long
def test_a_growing_volume():
    model = network({"A": 0}, {"V": 1.0, "mu": math.log(2)}, [({}, {"A": 1}, "10 * V")])
    with_event(
        with_rate_rule(model, "V", "mu * V"), "t % 1 == 0 and t > 0", {"V": "1", "A": "binomial(A, 0.5)"}
    )
    law = master_equation(model).steady_state(age=0.5)
    assert distance(law.marginal("A"), stats.poisson.pmf(COUNTS, 10 * 2**0.5 / math.log(2))) < 1e-7


def test_a_molecule_is_lost_after_a_geometric_number_of_divisions():
    wait = master_equation(made()).with_parameters(b=0).first_passage("A == 0", start={"A": 1})
    assert wait.mean() == pytest.approx(4) and wait.sf([1, 2, 201]) == pytest.approx(
        [1, 0.5, 0.5**100], abs=0, rel=1e-6
    )


@pytest.mark.long
def test_a_daughter_gets_one_copy_with_its_orientation(tmp_path):
    save(replicating(), tmp_path / "m.xml")
    paths = simulate(
        load(tmp_path / "m.xml"), times=[0.39, 0.4, 1 - 1e-9, 1, 5.7], number_of_trajectories=SIZE, seed=1
    )
    assert ((paths["S_on"] + paths["S_off"]).values == [1, 2, 2, 1, 2]).all()
    before, after = paths["S_on"].values[:, 2:4].T
    for on in (0, 1, 2):
        assert (
            stats.binomtest(int(after[before == on].sum()), int((before == on).sum()), on / 2).pvalue > LEVEL
        )
    equation = master_equation(replicating())
    assert agrees(paths.sel(time=5.7), equation.transient(5.7))
    assert not agrees(paths.sel(time=5.7), equation.with_parameters(replication_age=0.6).transient(5.7))
    assert equation.steady_state(age=0.7).means == pytest.approx(equation.transient(40.7).means, rel=1e-6)


@pytest.mark.long
def test_libroadrunner_agrees_on_the_saved_file():
    pytest.importorskip("roadrunner")
    from private_checks import roadrunner

    # It carries out a timed event only at the next reaction, so it is given a frequent one.
    model = replicating()
    model.add_species(gillespy2.Species("ticks", 0, mode="discrete"))
    model.add_reaction(gillespy2.Reaction("tick", {}, {"ticks": 1}, propensity_function="1000"))
    values = {name: own[:, -1] for name, own in roadrunner(model, np.array([0, 3.7]), 3000, 1).items()}
    equation = master_equation(replicating())
    assert agrees(values, equation.transient(3.7)) and not agrees(
        values, equation.with_parameters(k2=9.5).transient(3.7)
    )


def test_periods_that_vary_and_a_sweep_over_them():
    model = with_rule(
        with_rule(made(spread=0.3), "born", "cycle_start"), "length", "cycle_stretch * cycle_period"
    )
    paths = simulate(
        model, times=[0, 30], sweep={"cycle_period": [1.0, 3.0]}, number_of_trajectories=SIZE, seed=1
    )
    for period in (1, 3):
        own = paths.sel(cycle_period=period)
        first, later = (stats.gamma(1 / 0.09 + k, scale=0.09 * period).cdf for k in (0, 1))
        # The cycle that a late time falls in is picked in proportion to its length.
        assert (
            stats.kstest(own["length"][:, 0], first).pvalue
            > LEVEL
            < stats.kstest(own["length"][:, 1], later).pvalue
        )
        assert stats.kstest(own["length"][:, 1], first).pvalue < LEVEL


def test_a_loss_that_may_be_dilution_is_noted():
    with pytest.warns(UserWarning, match="R1 is halved at division, and also lost by reaction"):
        add_cell_cycle(FimSwitch(k1=1, k2=5, k3_on=1, k4=0.1), 1.0, ["R1"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"partition": ["GFP"]}, "not 'GFP'"),
        ({"partition": ["S_on"]}, "S_on is a form of a gene"),
        ({"period": 0}, "period must be above 0"),
        ({"copied": ["S_on", "S_off"]}, "go together"),
        ({"copied": ["S_on"], "replicate_at": 0.5}, "must also name the other forms"),
        ({"copied": ["S_on", "S_off"], "replicate_at": 2}, "at most the period"),
        ({"spread": -1}, "spread"),
    ],
)
def test_a_cycle_that_makes_no_sense_is_refused_and_leaves_the_model_alone(options, words):
    model = FimSwitch(k1=0, k2=5, k3_on=1, k4=0.1)
    with pytest.raises(ValueError, match=words):
        add_cell_cycle(model, **{"period": 1, "partition": ["R1"]} | options)
    assert not model.listOfEvents and len(model.listOfParameters) == 6


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: master_equation(made(spread=0.1)), "the random draw gamma for a parameter"),
        (
            lambda: master_equation(with_event(made(), "A > 5", {"A": "poisson(1)"})),
            "a time that depends on the counts",
        ),
        (
            lambda: master_equation(with_event(made(), "t > 5", {"A": "round(normal(9, 1))"})),
            "the random draw normal",
        ),
        (lambda: master_equation(made()).steady_state(), "give an age"),
        (lambda: master_equation(made()).steady_state(age=3), "age must be from 0 to the period, 2"),
        (
            lambda: master_equation(made("b * (2 + sin(t))")).steady_state(age=0),
            "do not repeat with one period",
        ),
        (
            lambda: master_equation(with_event(made(), "t > 1e6", {"b": "0"})).steady_state(age=0),
            "'event1' may change",
        ),
        (lambda: master_equation(FimSwitch(k1=1, k2=5, k3_on=1, k4=1)).steady_state(age=0), "no such events"),
        (
            lambda: replicating().run(solver=gillespy2.TauHybridSolver, t=1, increment=1),
            "has the random draw",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(call, words):
    with pytest.raises((ValueError, gillespy2.SimulationError), match=words):
        call()
