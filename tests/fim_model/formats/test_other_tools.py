"""Models as other tools write them: in moles, with slips of form, in parts, or meant for concentrations."""

import math
import subprocess
import sys
from pathlib import Path

import libsbml
import numpy as np
import pytest
from models import switch
from oracles import LEVEL, PEAKED, chi_square
from private_formats import evaluate, from_model
from sbml_files import SAVED, add_event, add_rule, document, formula, written
from scipy import stats

from fim_model import load, save, simulate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
AVOGADRO = 6.02214076e23


def counts(model, name, t, size=4000):
    return simulate(model, times=[t], number_of_trajectories=size, seed=1)[name][:, 0].to_numpy()


def is_poisson(sample, mean):
    """With a control: a mean that is 10% higher must be rejected."""
    right, wrong = (chi_square(sample, stats.poisson(m).pmf(range(200))) for m in (mean, 1.1 * mean))
    return right > LEVEL > wrong


def command(line, folder):
    program = Path(sys.executable).with_name("fim-switch")
    return subprocess.run([program, *line.split()], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("amounts", ["moles", "Mol", "declared", AVOGADRO, "6.02214076e23"])
def test_moles_become_molecules(amounts):
    model = load(SAVED / "molar_from_zero.xml", amounts=amounts)
    assert is_poisson(counts(model, "M", 100), 1e-22 * AVOGADRO * (1 - math.exp(-10)))


def in_unit(sbml, kind, scale=0):
    definition = sbml.getModel().createUnitDefinition()
    definition.setId("quantity")
    unit = definition.createUnit()
    unit.initDefaults()
    unit.setKind(kind)
    unit.setScale(scale)
    for species in sbml.getModel().getListOfSpecies():
        species.setSubstanceUnits("quantity")
    return sbml


def test_moles_are_not_taken_for_molecules_in_silence(tmp_path):
    with pytest.raises(ValueError, match=r"in moles, in a compartment of size 1e-15.*--amounts moles"):
        load(SAVED / "molar_from_zero.xml")
    assert not counts(load(SAVED / "molar_from_zero.xml", amounts="molecules"), "M", 100).any()
    decay = [({"A": 1}, {}, "cell * A / 1e9")]
    dosed = add_event(document({"A": 0}, {}, decay, size=1e-15, amounts=False), "time > 1", {"A": "1e-7"})
    with pytest.raises(ValueError, match="too small for anything to happen"):
        load(written(dosed, tmp_path))
    assert counts(load(written(dosed, tmp_path), amounts="moles"), "A", 2, 1) == 60
    with pytest.raises(ValueError, match=r"not a whole count.*amounts='moles'"):
        load(written(document({"A": 1e-22}, {}), tmp_path))


@pytest.mark.parametrize(
    "make",
    [
        lambda: document({"A": 0}, {}, [({}, {"A": 1}, "1e-8")]),
        lambda: in_unit(document({"A": 50}, {}), libsbml.UNIT_KIND_MOLE, -9),
        lambda: in_unit(
            document({"G": 1, "A": 0}, {}, [({}, {"A": 1}, "cell * G"), ({"G": 1}, {}, "G")], size=1e-15),
            libsbml.UNIT_KIND_ITEM,
        ),
    ],
)
def test_amounts_that_may_be_moles_get_a_warning(make, tmp_path):
    with pytest.warns(UserWarning, match="moles.*read as molecules"):
        load(written(make(), tmp_path))


def test_counts_in_a_tiny_compartment_get_none(tmp_path):
    sbml = document({"A": 9}, {}, [({"A": 1}, {}, "cell * A")], size=1e-15, amounts=False)
    assert counts(load(written(sbml, tmp_path)), "A", 99).max() == 0


def test_a_declared_unit_converts_starts_laws_and_rules(tmp_path):
    sbml = document({"A": 2e-4, "B": 0, "T": 0}, {"k": 1e3}, [({"A": 1}, {"B": 1}, "k * A * (A + B)")])
    path = written(add_rule(in_unit(sbml, libsbml.UNIT_KIND_MOLE, -18), "T", "A + B"), tmp_path)
    model = load(path, amounts="declared")
    assert counts(model, "T", 1, 1) == pytest.approx(120)
    rate = 1e3 * 120 / (AVOGADRO * 1e-18)
    assert chi_square(counts(model, "A", 5), stats.binom(120, math.exp(-5 * rate)).pmf(range(121))) > LEVEL


@pytest.mark.parametrize(
    ("name", "amounts", "message"),
    [
        ("m.xml", "grams", "amounts must be"),
        ("m.xml", -1, "amounts must be"),
        ("m.mdl", "moles", "only SBML"),
    ],
)
def test_a_bad_unit_is_refused(name, amounts, message, tmp_path):
    save(switch(PEAKED), tmp_path / name)
    with pytest.raises(ValueError, match=message):
        load(tmp_path / name, amounts=amounts)


@pytest.mark.parametrize(
    ("name", "message"),
    [("omitted_defaults", 'omits attributes.*constant="true"'), ("empty_list", "empty lists")],
)
def test_harmless_slips_load_with_a_warning(name, message):
    with pytest.warns(UserWarning, match=message):
        model = load(SAVED / f"{name}.xml")
    assert is_poisson(counts(model, "X", 10), 4)


def test_an_omitted_stoichiometry_is_one(tmp_path):
    path = written(document({"A": 0}, {}, [({}, {"A": 1}, "3")]), tmp_path)
    path.write_text(path.read_text().replace(' stoichiometry="1"', ""))
    with pytest.warns(UserWarning, match="omits the stoichiometry of A in r0"):
        assert is_poisson(counts(load(path), "A", 1), 3)


def test_a_constant_stoichiometry(tmp_path):
    with pytest.warns(UserWarning, match="'size' is fixed at 4, and does not follow b"):
        assert is_poisson(counts(load(SAVED / "burst.xml"), "P", 10) // 4, 10)
    sbml = document({"P": 0}, {"b": 4}, [({}, {"P": 1}, "1")], level=(2, 4))
    product = sbml.getModel().getReaction(0).getProduct(0)
    product.createStoichiometryMath().setMath(formula("b + 1"))
    with pytest.warns(UserWarning, match="fixed at 5"):
        assert from_model(load(written(sbml, tmp_path))).reactions[0].products == {"P": 5}
    with pytest.raises(ValueError, match="'P in r0' changes during a run"):
        load(written(add_event(sbml, "time > 1", {"b": "1"}), tmp_path))


def test_round_in_a_stochss_model_and_in_sbml(tmp_path):
    assert counts(load(SAVED.with_name("round_event.mdl")), "X", 2, 1) == 4
    sbml = add_event(document({"A": 0}, {}), "time > 1", {"A": "round(100 * arctan(1))"})
    assert counts(load(written(sbml, tmp_path)), "A", 2, 1) == 79


def test_a_fractional_count_stops_the_run_unless_it_is_rounded():
    with pytest.raises(ValueError, match=r"sets V to 2\.5 .*round_counts=True"):
        counts(load(SAVED / "fraction_event.xml"), "V", 1)
    assert (counts(load(SAVED / "fraction_event.xml", round_counts=True), "V", 1) == 3).all()


def test_a_deterministic_law_for_a_pair():
    with pytest.warns(UserWarning, match=r"law of 'r0' is deterministic.*combinatorial=True"):
        load(SAVED / "pair.xml")
    for combinatorial, rate in ((True, 0.5), (False, 1)):
        made = counts(load(SAVED / "pair.xml", combinatorial=combinatorial), "D", 1).sum()
        assert stats.binomtest(made, 4000, 1 - math.exp(-rate)).pvalue > LEVEL


@pytest.mark.parametrize(
    ("reactants", "law", "expected"),
    [
        ({"A": 2}, "A * 3 * A / cell", 3 * 20 / 2),
        ({"A": 3}, "A^3", 60),
        ({"A": 2, "B": 1}, "(A / 2)^2 * B", 35),
        ({"A": 2}, "A * (A - 1) / 2", 10),
        ({"A": 1}, "A^2", 25),
    ],
)
def test_every_spelling_of_a_pair(reactants, law, expected, tmp_path):
    sbml = document({"A": 5, "B": 7}, {}, [(reactants, {}, law)], size=2, reversible=False)
    network = from_model(load(written(sbml, tmp_path), combinatorial=True))
    assert evaluate(network.reactions[0].law, network.values | {"A": 5, "B": 7}) == expected


def test_a_concentration_gets_the_volume_in_force(tmp_path):
    assert counts(load(SAVED / "frozen_same_instant.xml"), "A", 2, 1) == 40
    # A doubles its concentration of 4, as it was at the trigger, into a volume that has since become 5.
    sbml = add_event(document({"A": 8, "N": 0}, {"n": 0}, size=2, amounts=False), "time >= 1", {"A": "2 * A"})
    sbml.getModel().getEvent(0).createDelay().setMath(formula("2"))
    paths = simulate(load(written(add_event(sbml, "time >= 2", {"cell": "5"}), tmp_path)), times=[1, 2, 3])
    assert paths["A"][0].to_numpy().tolist() == [8, 8, 40]


def hierarchical(folder, source=None, inner="gene"):
    """Two copies of a module that makes X at the rate 3. The module is inside, or in the file ``source``."""
    module = document({"X": 0}, {"k": 3}, [({}, {"X": 1}, "k")], reversible=False)
    module.getModel().setId("gene")
    sbml = libsbml.SBMLDocument(libsbml.SBMLNamespaces(3, 1, "comp", 1))
    sbml.setPackageRequired("comp", True)
    outer = sbml.createModel()
    outer.setId("whole")
    if source:
        (folder / "gene.xml").write_text(libsbml.writeSBMLToString(module))
        definition = sbml.getPlugin("comp").createExternalModelDefinition()
        definition.setId("gene")
        definition.setSource(source)
    else:
        module.enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
        sbml.getPlugin("comp").addModelDefinition(libsbml.ModelDefinition(module.getModel()))
    for name in ("one", "two"):
        submodel = outer.getPlugin("comp").createSubmodel()
        submodel.setId(name)
        submodel.setModelRef(inner)
    return written(sbml, folder)


@pytest.mark.parametrize("source", [None, "gene.xml"])
def test_a_hierarchical_model_is_flattened(source, tmp_path):
    model = load(hierarchical(tmp_path, source))
    assert list(model.listOfSpecies) == ["one__X", "two__X"]
    assert is_poisson(counts(model, "two__X", 2), 6)


@pytest.mark.parametrize(
    ("source", "inner", "message"),
    [
        ("../gene.xml", "gene", "not a file in the model's folder"),
        ("urn:gene.xml", "gene", "not a file in the model's folder"),
        (None, "whole", "holds itself"),
        (None, "other", "'other' is not defined"),
    ],
)
def test_a_bad_hierarchy_is_refused(source, inner, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        load(hierarchical(tmp_path, source, inner))


@pytest.mark.long
def test_the_options_at_the_command_line(tmp_path):
    done = command(
        f"simulate --model {SAVED / 'molar_from_zero.xml'} --amounts moles --points 2 --seed 1", tmp_path
    )
    assert abs(int(done.stdout.split(",")[-1]) - 60) < 4 * 60**0.5
    assert (
        command(f"export m.json --model {SAVED / 'pair.xml'} --combinatorial --round-counts", tmp_path).stderr
        == ""
    )
    assert np.mean(counts(load(tmp_path / "m.json"), "D", 1)) == pytest.approx(0.39, abs=0.03)
    assert "--amounts says how to read a --model" in command("validate --amounts moles", tmp_path).stderr
