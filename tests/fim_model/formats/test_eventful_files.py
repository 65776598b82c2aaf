"""Events, rules and links through the three formats, and other tools' files read as they were meant."""

import json

import gillespy2
import libsbml
import numpy as np
import pytest
from models import eventful, final, network, switch, with_event, with_rule
from oracles import LEVEL, PEAKED, rates
from private_formats import from_model
from sbml_files import SAVED, add_event, add_rule, document, formula, written
from scipy import stats

from fim_model import NumbaSSASolver, load, rates_of, save, simulate

each_format = pytest.mark.parametrize("suffix", [".xml", ".mdl", ".json"])
SOME = {"number_of_trajectories": 50, "seed": 1}


@each_format
def test_round_trip(suffix, tmp_path):
    path = tmp_path / f"model{suffix}"
    save(eventful(), path)
    loaded = load(path)
    assert simulate(loaded, **SOME).equals(simulate(eventful(), **SOME))
    assert list(loaded.listOfEvents) == list(eventful().listOfEvents)
    assert set(loaded.listOfAssignmentRules) == {"lose_rule", "total_rule"}
    assert loaded.run(seed=1)[0].solver_name == "NumbaSSASolver"


@each_format
def test_a_comparison_in_a_propensity_is_kept(suffix, tmp_path):
    model = network({"A": 0}, {}, [({}, {"A": 1}, "piecewise(9, lt(t, 1), 1)")])
    save(model, tmp_path / f"m{suffix}")
    assert simulate(load(tmp_path / f"m{suffix}"), **SOME).equals(simulate(model, **SOME))


def test_roadrunner_agrees_on_our_events(tmp_path):
    """Its Gillespie integrator is given events on counts, and its ODE integrator those on time."""
    roadrunner = pytest.importorskip("roadrunner")

    def dimers(most):
        reactions = [({"P": 2}, {"D": 1}, "k"), ({"D": 1}, {"P": 2}, "g")]
        model = network({"P": 40, "D": 0, "resets": 0}, {"k": 0.01, "g": 0.1}, reactions)
        return with_event(model, f"D > {most}", {"P": "40", "D": "0", "resets": "resets + 1"})

    save(dimers(9), tmp_path / "counts.xml")
    runner = roadrunner.RoadRunner(str(tmp_path / "counts.xml"))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size, runner.integrator.seed = False, 1
    theirs = []
    for _ in range(3000):
        runner.reset()
        theirs.append(runner.simulate(0, 3, 2, selections=["D", "resets"])[-1] @ [1, 10])
    for most, agrees in ((9, True), (10, False)):
        paths = simulate(dimers(most), times=[3], number_of_trajectories=20_000, seed=1)
        ours = (paths["D"] + 10 * paths["resets"])[:, 0]
        assert (stats.ks_2samp(ours, theirs).pvalue > LEVEL) == agrees

    model = network({"A": 1}, {"x": 1, "y": 0}, [])
    with_event(model, "sin(t) > 0.5", {"x": "2 * x + y"}, delay="1.7", use_values_from_trigger_time=True)
    with_event(model, "x > 3", {"y": "y + x", "x": "1"}, delay="0.4", priority="2")
    with_event(model, "t > 4.05 and t < 5", {"y": "y + 100"}, delay="2", persistent=False)
    with_event(model, "t > 9.05", {"x": "x + 1"}, priority="1")
    with_event(model, "t > 9.05", {"x": "x / 4"}, priority="3")
    save(with_rule(model, "z", "x + 10 * y"), tmp_path / "times.xml")
    runner = roadrunner.RoadRunner(str(tmp_path / "times.xml"))
    runner.integrator.maximum_time_step = 0.05
    table = runner.simulate(0, 30, 61, selections=["time", "z"])
    assert len(set(table[:, 1])) > 6
    np.testing.assert_allclose(simulate(model, times=table[:, 0])["z"][0], table[:, 1])


def test_concentrations_in_events_rules_and_initial_assignments(tmp_path):
    sbml = document(
        {"A": 4, "B": 0, "C": 0}, {"p": 0}, [({"A": 1}, {}, "0")], size=2, amounts=False, level=(2, 4)
    )
    add_rule(add_event(sbml, "time >= 1", {"A": "A + 3"}), "B", "A + time")
    for symbol, text in (("p", "B + 1"), ("C", "p")):
        assignment = sbml.getModel().createInitialAssignment()
        assignment.setSymbol(symbol)
        assignment.setMath(formula(text))
    paths = simulate(load(written(sbml, tmp_path)), times=[0, 1])
    assert paths.to_dataarray()[:, 0].to_numpy().tolist() == [[4, 10], [4, 12], [6, 6]]


def test_a_growing_compartment_dilutes(tmp_path):
    sbml = add_rule(
        document({"A": 50, "B": 0}, {}, [({}, {"B": 1}, "A")], amounts=False), "cell", "exp(time)"
    )
    counts = simulate(load(written(sbml, tmp_path)), times=[30], number_of_trajectories=2000, seed=1)["B"]
    assert abs(counts.mean() - 50) < 4 * (50 / 2000) ** 0.5


def test_files_that_gillespy2_exported(tmp_path):
    with pytest.warns(UserWarning, match="exported by GillesPy2 or StochSS.*volume 4"):
        assert rates_of(load(SAVED / "exported_at_volume_4.xml")) == rates(1, 5, 0.25, 0, 0.1, 0.1)
    model = network({"A": 9, "G": 0}, {"k": 1}, [({"A": 2}, {}, "k"), ({}, {"G": 1}, "k*(1-G)*t")], volume=3)
    gillespy2.export_SBML(with_event(model, "t >= 1", {"A": "A + 20", "k": "2"}), str(tmp_path / "m.xml"))
    with pytest.warns(UserWarning, match="read in counts"):
        loaded = load(tmp_path / "m.xml")
    assert simulate(loaded, times=[1, 2], **SOME).equals(simulate(model, times=[1, 2], **SOME))
    gillespy2.export_StochSS(eventful(), str(tmp_path / "m.mdl"))
    assert simulate(load(tmp_path / "m.mdl"), times=[3], **SOME).equals(
        simulate(eventful(), times=[3], **SOME)
    )


def test_gillespy2s_importer_and_hybrid_solver_take_our_events(tmp_path):
    model = with_event(network({"A": 0}, {"k": 0}, [({}, {"A": 1}, "k")]), "t >= 1", {"k": "99.5"})
    save(model, tmp_path / "m.xml")
    imported, _ = gillespy2.import_SBML(str(tmp_path / "m.xml"))
    assert simulate(imported, times=[2], **SOME)["A"].equals(simulate(model, times=[2], **SOME)["A"])
    hybrid = load(tmp_path / "m.xml").run(solver=gillespy2.TauHybridSolver, seed=1)
    assert hybrid["A"][1] == 0 < hybrid["A"][2]


def plain(level=(3, 1)):
    return document({"A": 6, "B": 0}, {"k": 1}, [({"A": 1}, {"B": 3}, "k * A")], level=level)


def edited(sbml, old, new):
    text = libsbml.writeSBMLToString(sbml)
    assert old in text
    return text.replace(old, new, 1)


HALVES = (
    '><stoichiometryMath><math xmlns="http://www.w3.org/1998/Math/MathML">'
    '<cn type="rational">3<sep/>2</cn></math></stoichiometryMath></speciesReference>'
)
TWICE = '<listOfParameters><parameter id="x" value="1"/><parameter id="x" value="2"/></listOfParameters>'


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: edited(plain((2, 4)), ' stoichiometry="3"/>', HALVES), "stoichiometry of 'B'.* 1.5"),
        (lambda: edited(plain((1, 2)), 'stoichiometry="3"', 'stoichiometry="3" denominator="2"'), "1.5"),
        (lambda: edited(plain((2, 1)), "<kineticLaw", '<kineticLaw timeUnits="second"'), "units in 'r0'"),
        (lambda: edited(plain((2, 4)), "</kineticLaw>", f"{TWICE}</kineticLaw>"), "'x' is used twice"),
        (lambda: edited(plain(), 'initialAmount="6"', 'initialAmount="6" initialConcentration="2"'), "both"),
        (lambda: add_rule(plain(), "k", "k * k", "createRateRule"), "for 'k' is not supported"),
        (lambda: add_rule(plain(), "k", "k - 1", "createAlgebraicRule"), "algebraic rule"),
        (lambda: add_rule(add_rule(plain(), "k", "1"), "k", "2"), "'k' has more than one rule"),
        (lambda: add_rule(plain(), "k", "delay(A, 1)"), "rule for 'k': the function 'delay'"),
        (lambda: add_rule(plain(), "k", "r0"), "'r0' is not a species"),
        (lambda: add_event(plain(), "time > 1", {"r0": "1"}), "to 'r0' is not supported"),
    ],
)
def test_nothing_is_passed_over(make, message, tmp_path):
    made = make()
    (tmp_path / "m.xml").write_text(made if isinstance(made, str) else libsbml.writeSBMLToString(made))
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "m.xml")


def test_data_for_a_package_is_not_dropped_in_silence(tmp_path):
    package = 'xmlns:x="http://www.sbml.org/sbml/level3/version1/x/version1" x:required="false" level='
    (tmp_path / "m.xml").write_text(edited(plain(), "level=", package))
    with pytest.warns(UserWarning, match="package 'x' is not read"):
        load(tmp_path / "m.xml")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["reversible_flip", "constant_rule", "one_species_promoter"])
def test_the_switch_as_people_write_it(name):
    assert rates_of(load(SAVED / f"{name}.xml")) == pytest.approx(rates(1, 40, 0, 0, 1, 0.5))


def test_stochss_gets_numbers_for_links_and_an_edit_there_wins(tmp_path):
    path = tmp_path / "m.mdl"
    save(load(SAVED / "linked_parameter.xml"), path)
    saved = json.loads(path.read_text())
    assert {type(item["expression"]) for item in saved["parameters"]} == {float}
    assert from_model(load(path)).with_values({"half": 4}).values["k2"] == 8
    next(item for item in saved["parameters"] if item["name"] == "k2")["expression"] = 6
    path.write_text(json.dumps(saved))
    with pytest.warns(UserWarning, match="'k2' no longer equals"):
        assert rates_of(load(path))["k2"] == 6


@pytest.mark.parametrize("suffix", [".mdl", ".json"])
def test_events_and_rules_run_no_text(suffix, tmp_path):
    path, marker = tmp_path / f"m{suffix}", tmp_path / "ran"
    save(with_rule(with_event(switch(PEAKED), "t > 1", {"k2": "71.5"}, delay="72.5"), "x", "73.5"), path)
    clean = path.read_text()
    for number in ("71.5", "72.5", "73.5"):
        path.write_text(clean.replace(f'"{number}"', json.dumps(f"open({str(marker)!r}, 'w')")))
        with pytest.raises(ValueError, match="not plain arithmetic"):
            load(path).run(solver=NumbaSSASolver)
    assert not marker.exists()
    path.write_text(clean)
    assert final(load(path).run(), "x") == [73.5]
