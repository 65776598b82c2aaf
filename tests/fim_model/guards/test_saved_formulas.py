"""GillesPy2's solvers run a file with no guards, so it must be right as written, or get a warning."""

import json
import shutil
import warnings

import gillespy2
import numpy as np
import pytest
from formulas import VALUES, misread, with_every_formula
from hypothesis import given, settings, strategies as st
from models import network, switch, with_event, with_rule
from oracles import PEAKED
from private_formats import evaluate, from_model, parse, rewritings, to_text
from trees import grown

import fim_model
from fim_model import load, save, simulate

needs_compiler = pytest.mark.skipif(shutil.which("g++") is None, reason="needs g++")
CHOICES = ("<", ">", "==", "!=", "min(", "round(", "quotient(", "asinh(")
NO_CHOICES = {text: value for text, value in VALUES.items() if not any(word in text for word in CHOICES)}


def as_in_stochss(path):
    """A plain model, with the file's text passed to GillesPy2's constructors as StochSS passes it."""
    document = json.loads(path.read_text())
    settings = document["modelSettings"]
    model = gillespy2.Model("m", tspan=np.arange(0, settings["endSim"] * 1.001, settings["timeStep"]))
    for item in document["species"]:
        model.add_species(gillespy2.Species(item["name"], item["value"], mode=item["mode"]))
    for item in document["parameters"]:
        model.add_parameter(gillespy2.Parameter(item["name"], item["expression"]))
    for item in document["reactions"]:
        sides = [{x["specie"]["name"]: x["ratio"] for x in item[side]} for side in ("reactants", "products")]
        law = (
            {"rate": item["rate"]["name"]}
            if item["massaction"]
            else {"propensity_function": item["propensity"]}
        )
        model.add_reaction(gillespy2.Reaction(item["name"], *sides, **law))
    for item in document["rules"]:
        with_rule(model, item["variable"]["name"], item["expression"])
    for item in document["eventsCollection"]:
        changes = {x["variable"]["name"]: x["expression"] for x in item["eventAssignments"]}
        with_event(
            model,
            item["triggerExpression"],
            changes,
            initially=item["initialValue"],
            use_values_from_trigger_time=item["useValuesFromTriggerTime"],
        )
    return model


def saved_in_silence(model, path):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".* will not run it")
        save(model, path)
    return path


def unguarded(model, solver):
    with fim_model.c_build_environment():
        return gillespy2.Model.run(model, solver=solver, seed=1)[0]


@pytest.mark.long
@needs_compiler
def test_stochss_reads_every_formula_of_a_mdl(tmp_path):
    path = saved_in_silence(with_every_formula(), tmp_path / "m.mdl")
    assert misread(unguarded(as_in_stochss(path), gillespy2.SSACSolver)) == []


@pytest.mark.long
@needs_compiler
def test_gillespy2s_importer_reads_the_formulas_of_sbml(tmp_path):
    model, _ = gillespy2.import_SBML(
        str(saved_in_silence(with_every_formula(NO_CHOICES), tmp_path / "m.xml"))
    )
    model.timespan(np.linspace(0, 1, 3))
    assert misread(unguarded(model, gillespy2.SSACSolver), NO_CHOICES) == []


@pytest.mark.long
@needs_compiler
def test_stochss_reads_the_events_of_a_mdl(tmp_path):
    model = switch(PEAKED, 4, 9)
    model.add_species([gillespy2.Species(name, 0, mode="discrete") for name in "VWXYZ"])
    with_event(model, "not time < 1.2", {"V": "max(k1, 2) + piecewise(1 / k3_off, k3_off > 0, 5)"})
    with_event(model, "(t > 0.7 or k1 > 1) and t > 2.2", {"W": "round(2.5) + 7 // 2 + 1 / 2 * 4"})
    with_event(model, "t % 2 >= 1.2", {"X": "X + 1"}, initially=True)
    with_event(model, "not t / k1 < 1.2", {"Z": "Y + 1", "Y": "Z + 2"})
    run = unguarded(as_in_stochss(saved_in_silence(model, tmp_path / "m.mdl")), gillespy2.TauHybridCSolver)
    assert [run[name][-1] for name in "VWXYZ"] == [7, 8, 2, 2, 1]
    assert [run[name][2] for name in "VWXYZ"] == [0] * 5


def test_a_species_rule_reaches_the_reactions_of_a_mdl(tmp_path):
    model = network({"A": 3, "T": 0, "X": 0}, {"k": 100}, [({"T": 1}, {"T": 1, "X": 1}, "k")])
    path = saved_in_silence(with_rule(model, "T", "A + 1"), tmp_path / "m.mdl")
    assert unguarded(as_in_stochss(path), gillespy2.TauHybridSolver)["X"][-1] == pytest.approx(800, abs=120)


@pytest.mark.long
@pytest.mark.parametrize("suffix", [".mdl", ".xml", ".json"])
def test_every_formula_loads_as_it_was_saved_and_saves_the_same_again(suffix, tmp_path):
    model, paths = with_every_formula(), [tmp_path / folder / f"m{suffix}" for folder in "abc"]
    for path in paths:
        path.parent.mkdir()
        save(model, path)
        model = load(path)
    assert simulate(model, seed=1).equals(simulate(with_every_formula(), seed=1))
    assert paths[1].read_text() == paths[2].read_text()


def test_events_load_from_a_mdl_as_they_were_saved(tmp_path):
    model = with_event(births(), "A > 1 and not (B > 2 or k < 0)", {"A": "floor(A / 2)", "k": "max(A, 2)"})
    save(model, tmp_path / "m.mdl")
    assert (
        from_model(load(tmp_path / "m.mdl")).events[0].assignments == from_model(model).events[0].assignments
    )


def births(law="k", **species):
    return network({"A": 0, "B": 0} | species, {"k": 1}, [({}, {"A": 1}, law)])


@pytest.mark.parametrize(
    ("suffix", "make", "message"),
    [
        (".mdl", lambda: births("k * t"), "reaction 'step0' depends on the time"),
        (".mdl", lambda: with_rule(births(), "k", "B + 1"), "the rule for the parameter 'k'"),
        (
            ".xml",
            lambda: with_event(births(), "t > 1", {"A": "B", "B": "A"}),
            "assignments of event 'event0'",
        ),
        (".mdl", lambda: with_event(births(), "A > 1", {"B": "1"}, initially=True), "'event0' also fires"),
        (
            ".mdl",
            lambda: with_event(with_event(births(), "t > 1", {"B": "1"}), "B > 0", {"k": "0"}),
            "event 'event1' is missed",
        ),
        (".xml", lambda: with_event(births(), "A > 1", {"B": "B + 1"}), "fires if its trigger turns false"),
        (".xml", lambda: births("min(B, 2)"), "reaction 'step0' has a comparison, piecewise, min"),
        (
            ".json",
            lambda: with_event(births(), "A > 1", {"B": "max(A, 2)"}),
            "event 'event0' has a comparison",
        ),
        (".xml", lambda: with_event(births(), "t > 1", {"B": "1"}), "event 'event0' uses the time"),
        (".xml", lambda: with_event(births(), "A > 1", {"B": "1"}, priority="2"), "loses its priority"),
        (
            ".xml",
            lambda: with_rule(births(), "k", "B + 1"),
            "reaction 'step0' does not follow the rule for 'k'",
        ),
        (".xml", lambda: births(A=gillespy2.Species("A", 0, boundary_condition=True)), "'step0' changes the"),
    ],
)
def test_what_has_no_safe_form_is_named_in_a_warning(suffix, make, message, tmp_path):
    with pytest.warns(UserWarning, match=f"will not run it as written: .*{message}"):
        save(make(), tmp_path / f"m{suffix}")


def test_sbml_triggers_need_neither_not_nor_brackets(tmp_path):
    model = with_event(births(), "(A > 1 or B > 2) and not (k < 1 or A == 5)", {"k": "1"})
    imported, _ = gillespy2.import_SBML(str(saved_in_silence(model, tmp_path / "m.xml")))
    text = imported.listOfEvents["event0"].trigger.expression
    assert "! " not in text and "!(" not in text
    for a, b, k in np.ndindex(7, 4, 2):
        expected = (a > 1 or b > 2) and not (k < 1 or a == 5)
        assert eval(text.replace("(", "").replace(")", ""), {"A": a, "B": b, "k": k}) == expected


@settings(max_examples=300)
@given(st.recursive(st.sampled_from(["A", "B", ("neg", "A"), 0.0, 2.0, -1.0, 0.5]), grown, max_leaves=6))
def test_every_rewriting_keeps_the_value(tree):
    values = {"A": 3.0, "B": 2.0}
    rewritten = [rewritings.without_choices(tree, rewritings.bracketed), rewritings.with_plain_powers(tree)]
    for written in rewritten:
        text = to_text(rewritings.in_floating_point(written, values))
        read = parse(text)
        for form in (read, rewritings.plain_form(read)):
            if np.isfinite(expected := evaluate(tree, values)):
                assert evaluate(form, values) == pytest.approx(expected, rel=1e-12, abs=1e-300)
