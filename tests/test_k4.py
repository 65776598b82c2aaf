"""``k4`` stands for both spontaneous rates, wherever rates are given."""

import dataclasses

import gillespy2
import pytest
from oracles import PEAKED

import analytic
import fim_model

SHORT = {"k1": 1, "k2": 5, "k3_on": 1, "k4": 0.1}


def test_in_a_switch_a_model_and_a_fit():
    switch = analytic.Switch(**SHORT)
    assert switch == analytic.Switch(**PEAKED)
    assert dataclasses.replace(switch, k4_on=2).rates == PEAKED | {"k4_on": 2}
    assert fim_model.rates_of(fim_model.FimSwitch(**SHORT)) == PEAKED
    assert analytic.fit(counts=[0, 0, 1, 3], fixed=SHORT | {"k3_off": 0}).rates == PEAKED


@pytest.mark.parametrize("make", [analytic.Switch, fim_model.FimSwitch])
def test_it_is_given_once(make):
    with pytest.raises(ValueError, match="k4 sets both"):
        make(**SHORT, k4_on=0.1)
    with pytest.raises(ValueError, match="k4 must be"):
        make(**SHORT | {"k4": -1})
    with pytest.raises(TypeError, match="k4_on and k4_off, or k4"):
        make(k1=1, k2=5, k3_on=1, k4_on=0.1)


@pytest.mark.parametrize("solver", [fim_model.FlipSolver, gillespy2.NumPySSASolver])
def test_in_variables(solver):
    options = {"solver": solver, "t": 20, "increment": 1, "seed": 1}
    changed, direct = fim_model.FimSwitch(**SHORT), fim_model.FimSwitch(**SHORT | {"k4": 3})
    expected = direct.run(**options)["R1"].tolist()
    assert changed.run(**options, variables={"k4": 3})["R1"].tolist() == expected
    assert changed.run(**options)["R1"].tolist() != expected
    if solver is fim_model.FlipSolver:
        assert (
            fim_model.simulate(changed, **options, variables={"k4": 3})["R1"][0].values.tolist() == expected
        )


def test_a_models_own_k4_is_left_alone():
    model = fim_model.FimSwitch(**SHORT)
    model.add_parameter(gillespy2.Parameter("k4", "7"))
    results = model.run(solver=fim_model.FlipSolver, times=[1], variables={"k4": 3})
    assert fim_model.rates_of(results[0].model) == PEAKED
