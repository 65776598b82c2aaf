import json
from pathlib import Path

import gillespy2
import libsbml
import numpy as np
import pytest
from models import final, hand_drawn, network, switch, with_reporter
from numpy.testing import assert_array_equal
from oracles import ASYMMETRIC, LEVEL, PEAKED, joint_p_value, rates

import analytic
from fim_model import NumbaSSASolver, load, rates_of, save

DATA = Path(__file__).parents[2] / "support"
each_format = pytest.mark.parametrize("suffix", [".xml", ".mdl", ".json"])


def elaborate():
    model = with_reporter(
        switch(rates(0.1 + 0.2, 100 / 3, 1e-7 / 3, 0, np.pi, 2 / 7), 7.3, 12, state="on", n=9)
    )
    model.volume = 1 / 3
    model.add_parameter(gillespy2.Parameter("pair", "lose / 7"))
    model.add_reaction(gillespy2.Reaction("pairing", {"F": 2}, {}, rate="pair"))
    law = "min(R1, 3.3333333333333335) * sqrt(F) * log10(2 + F) / vol + exp(-F^2) * 1e-5"
    model.add_reaction(gillespy2.Reaction("custom", {}, {"F": 1}, propensity_function=law))
    return model


@each_format
@pytest.mark.parametrize("make", [elaborate, hand_drawn])
def test_round_trip(make, suffix, tmp_path):
    model, path = make(), tmp_path / f"model{suffix}"
    save(model, path)
    loaded = load(path)
    assert rates_of(loaded) == rates_of(model)
    assert loaded.volume == model.volume
    assert loaded.get_best_solver() is model.get_best_solver()
    assert [(r.name, r.massaction) for r in loaded.listOfReactions.values()] == [
        (r.name, r.massaction) for r in model.listOfReactions.values()
    ]
    options = {"solver": NumbaSSASolver, "seed": 1, "number_of_trajectories": 30}
    for variables in ({}, {"lose": 9.0} if make is elaborate else {"vol": 3.0}):
        runs = (m.run(variables=variables, **options).to_array() for m in (loaded, model))
        assert_array_equal(*runs)


@each_format
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_other_encodings_and_line_ends(suffix, encoding, tmp_path):
    model, path = switch(PEAKED), tmp_path / f"MODEL{suffix.upper()}"
    model.name = "café"
    save(model, path)
    path.write_bytes(("\n" + path.read_text(encoding="utf-8")).replace("\n", "\r\n").encode(encoding))
    assert rates_of(load(path)) == PEAKED


@each_format
def test_version_1_model_opens_whole(suffix):
    model = load(DATA / "version1" / f"model{suffix}")
    assert rates_of(model) == rates_of(elaborate())
    assert_array_equal(model.tspan.items, elaborate().tspan.items)
    options = {"solver": NumbaSSASolver, "seed": 1, "number_of_trajectories": 30, "variables": {"lose": 9.0}}
    assert_array_equal(model.run(**options).to_array(), elaborate().run(**options).to_array())


def test_sbml_is_valid_and_roadrunner_agrees_with_the_exact_solution(tmp_path):
    model = switch(PEAKED, state="on", n=2)
    model.volume = 2.0
    save(model, tmp_path / "m.xml")
    document = libsbml.readSBMLFromFile(str(tmp_path / "m.xml"))
    document.checkConsistency()
    assert document.getLevel() == 3
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0

    runner = pytest.importorskip("roadrunner").RoadRunner(str(tmp_path / "m.xml"))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1
    results = []
    for _ in range(5000):
        runner.reset()
        table = runner.simulate(0, 1, 2, selections=["R1", "S_off"])
        results.append({"R1": table[:, 0], "S_off": table[:, 1]})
    assert joint_p_value(results, analytic.Switch(**rates_of(model)).transient(1, state="on", n=2)) > LEVEL
    assert joint_p_value(results, analytic.Switch(**PEAKED).transient(1, state="on", n=2)) < LEVEL


@pytest.mark.parametrize("export", [gillespy2.export_SBML, gillespy2.export_StochSS])
def test_files_from_gillespy2(export, tmp_path):
    path = tmp_path / ("m.xml" if export is gillespy2.export_SBML else "m.mdl")
    export(switch(ASYMMETRIC), str(path))
    assert rates_of(load(path)) == ASYMMETRIC
    assert {species.mode for species in load(path).listOfSpecies.values()} == {"discrete"}


def test_gillespy2_reads_our_files(tmp_path):
    save(switch(ASYMMETRIC), tmp_path / "m.xml")
    save(switch(ASYMMETRIC), tmp_path / "m.json")
    imported, _ = gillespy2.import_SBML(str(tmp_path / "m.xml"))
    for model in (imported, gillespy2.Model.from_json((tmp_path / "m.json").read_text())):
        assert rates_of(model) == ASYMMETRIC
        assert final(model.run(solver=NumbaSSASolver), "R1").dtype == np.int64


def test_mdl_has_what_stochss_reads(tmp_path):
    save(elaborate(), tmp_path / "m.mdl")
    document = json.loads((tmp_path / "m.mdl").read_text())
    assert document["defaultMode"] == "discrete"
    assert {"rules", "eventsCollection", "functionDefinitions", "volume", "annotation"} <= document.keys()
    assert {"value", "mode", "isSwitchTol", "switchTol", "switchMin"} <= document["species"][0].keys()
    assert document["reactions"][0]["rate"] == document["parameters"][0]
    assert document["reactions"][-1]["odePropensity"]
    ids = [item["compID"] for key in ("species", "parameters", "reactions") for item in document[key]]
    assert sorted(ids) == list(range(1, document["defaultID"]))


def test_mdl_from_older_stochss(tmp_path):
    save(hand_drawn(), tmp_path / "m.mdl")
    document = json.loads((tmp_path / "m.mdl").read_text())
    document["modelSettings"]["volume"] = document.pop("volume")
    for parameter in document["parameters"]:
        parameter["expression"] = str(parameter["expression"])
    for reaction in document["reactions"]:
        reaction["reactionType"] = "destruction" if reaction["massaction"] else "custom-propensity"
        reaction["massaction"] = False
        del reaction["odePropensity"]
    (tmp_path / "m.mdl").write_text(json.dumps(document))
    assert rates_of(load(tmp_path / "m.mdl")) == PEAKED


FOREIGN = """<?xml version="1.0"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="m">
<listOfFunctionDefinitions><functionDefinition id="f"><math xmlns="http://www.w3.org/1998/Math/MathML">
<lambda><bvar><ci>a</ci></bvar><bvar><ci>b</ci></bvar><apply>BODY<ci>a</ci><ci>b</ci></apply></lambda>
</math></functionDefinition></listOfFunctionDefinitions>
<listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>
<listOfSpecies><species id="X" compartment="cell" initialConcentration="50"/></listOfSpecies>
<listOfParameters><parameter id="k" value="9"/></listOfParameters>
<listOfReactions><reaction id="death"><listOfReactants><speciesReference species="X"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><ci>f</ci><ci>k</ci><ci>X</ci></apply>
</math><listOfParameters><parameter id="k" value="0.25"/></listOfParameters></kineticLaw>
</reaction></listOfReactions></model></sbml>"""


def test_sbml_concentrations_local_parameters_and_functions(tmp_path):
    (tmp_path / "m.xml").write_text(FOREIGN.replace("BODY", "<times/>"))
    model = load(tmp_path / "m.xml")
    assert model.listOfSpecies["X"].initial_value == 100
    assert model.listOfReactions["death"].propensity_function == "(death_k*(X/cell))"
    assert model.listOfParameters["death_k"].value == 0.25
    (tmp_path / "m.xml").write_text(FOREIGN.replace("BODY", "<minus/>"))
    with pytest.raises(ValueError, match="'death' is reversible"):
        load(tmp_path / "m.xml")


def test_what_a_format_cannot_hold_leaves_the_old_file(tmp_path):
    path = tmp_path / "m.mdl"
    path.write_text("old")
    late = switch(PEAKED)
    late.timespan(np.linspace(5, 10, 6))
    held = network({"S": gillespy2.Species("S", 3, constant=True)}, {"k": 1}, [({"S": 1}, {}, "k")])
    for model, message in ((late, "timespan"), (held, "constant=True, as on species 'S'")):
        with pytest.raises(ValueError, match=message):
            save(model, path)
    assert [item.read_text() for item in tmp_path.iterdir()] == ["old"]
    save(held, tmp_path / "m.xml")
    assert load(tmp_path / "m.xml")["S"].public_vars() == held["S"].public_vars()


@each_format
@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\x89PNG\x00\xff",
        b"[1]",
        b'{"species": 3}',
        b"<html/>",
        b"[" * 10**5,
        b"<!DOCTYPE a []><sbml/>",
        None,
    ],
    ids=range(8),
)
def test_damaged_files_get_one_line(suffix, content, tmp_path):
    path = tmp_path / f"m{suffix}"
    save(switch(PEAKED), path)
    path.write_bytes(path.read_bytes()[:900] if content is None else content)
    with pytest.raises(ValueError, match=r"^cannot load [^\n]+$"):
        load(path)


@pytest.mark.parametrize("suffix", [".mdl", ".json"])
def test_loading_runs_no_text(suffix, tmp_path):
    path, marker = tmp_path / f"m{suffix}", tmp_path / "ran"
    save(switch({**PEAKED, "k2": 77.5}), path)
    code = json.dumps(f"open({str(marker)!r}, 'w').write('x')")
    clean = path.read_text()
    path.write_text(clean.replace('"77.5"', code).replace("77.5", code))
    with pytest.raises(ValueError, match="parameter 'k2'"):
        load(path)
    assert not marker.exists()
    path.write_text(clean.replace('"decay"', '"decay);f("'))
    with pytest.raises(ValueError, match="letters, digits"):
        load(path)
