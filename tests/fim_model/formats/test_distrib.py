"""Random draws and rate rules in files."""

import math

import libsbml
import numpy as np
import pytest
from models import network, with_event, with_rate_rule, with_rule
from oracles import LEVEL
from sbml_files import SAVED
from scipy import stats

from fim_model import load, save, simulate

SIZE = 20_000


def has_moments(values, mean, variance):
    """For values that are close to normal."""
    z = (
        (values.mean() - mean) / math.sqrt(variance / SIZE),
        (values.var() / variance - 1) / math.sqrt(2 / SIZE),
    )
    return bool(np.abs(z).max() < stats.norm.isf(LEVEL / 4))


def at(model, *times, **options):
    return simulate(model, times=times, number_of_trajectories=SIZE, seed=1, **options)


@pytest.mark.parametrize(
    ("address", "mean", "variance"),
    [
        ("http://en.wikipedia.org/wiki/Binomial_distribution", 50, 25),
        ("http://www.uncertml.org/distributions/gamma", 50, 25),
        ("http://en.wikipedia.org/wiki/Normal_distribution", 100, 0.25 + 1 / 12),
    ],
)
def test_a_function_that_is_marked_as_a_draw_is_drawn(tmp_path, address, mean, variance):
    text = (SAVED / "random_function.xml").read_text()
    (tmp_path / "m.xml").write_text(
        text.replace("http://en.wikipedia.org/wiki/Binomial_distribution", address)
    )
    values = at(load(tmp_path / "m.xml", round_counts=True), 2)["A"].values
    assert has_moments(values, mean, variance) and not has_moments(values, mean, 1.2 * variance)


def growing():
    model = network({"A": 40}, {"V": 1.0, "mu": 0.7, "k": 9.0}, [({}, {"A": 1}, "k * V")])
    values = {"A": "binomial(A, 0.5)", "V": "V * max(0.4, normal(0.5, 0.1, 0, inf))"}
    return with_event(with_rate_rule(model, "V", "mu * V"), "V >= 2", values)


@pytest.mark.parametrize("ending", [".xml", ".json"])
def test_draws_and_rate_rules_are_saved_and_loaded(tmp_path, ending):
    save(growing(), tmp_path / f"m{ending}")
    before, after = (at(model, 3) for model in (growing(), load(tmp_path / f"m{ending}")))
    assert (before["A"] == after["A"]).all() and np.allclose(before["V"], after["V"])


def test_stochss_holds_a_rate_rule_but_no_draw(tmp_path):
    with pytest.raises(ValueError, match="StochSS cannot hold the random draw binomial in event 'event0'"):
        save(model := growing(), tmp_path / "m.mdl")
    model.delete_event("event0")
    save(model, tmp_path / "m.mdl")
    assert at(load(tmp_path / "m.mdl"), 1)["V"].values == pytest.approx(math.exp(0.7))


def test_starts_are_drawn_once_and_before_any_other_event(tmp_path):
    model = network({"A": 0, "B": 0, "C": 0}, {"k": 1.0, "n": 1.0}, [({}, {"C": 1}, "k")])
    save(
        with_event(with_event(model, "A < 1", {"C": "1000"}), "t > 9", {"C": "poisson(1)"}),
        tmp_path / "m.xml",
    )
    document = libsbml.readSBML(str(tmp_path / "m.xml"))
    for name, formula in {"B": "2 * A", "A": "poisson(n)", "n": "normal(400, 5)", "k": "B / 2"}.items():
        assignment = document.getModel().createInitialAssignment()
        assignment.setSymbol(name)
        assignment.setMath(libsbml.parseL3FormulaWithModel(formula, document.getModel()))
    libsbml.writeSBML(document, str(tmp_path / "m.xml"))
    save(load(tmp_path / "m.xml"), tmp_path / "again.xml")
    for name in ("m.xml", "again.xml"):
        paths = at(load(tmp_path / name), 0, 0.1)
        assert (paths["B"] == 2 * paths["A"]).all() and not paths["C"][:, 0].any()
        assert has_moments(paths["A"].values[:, 0], 400, 425) and not has_moments(
            paths["A"].values[:, 0], 400, 400
        )
        assert has_moments(paths["C"].values[:, 1], 40, 44.25)


def test_a_bound_may_be_an_infinite_parameter_and_a_draft_of_the_package_is_refused(tmp_path):
    model = network({"A": 0}, {"x": 0.0, "low": -77.0}, [])
    save(
        with_rule(with_event(model, "t >= 1", {"x": "normal(0, 1, low, 0)"}), "shown", "x"),
        path := tmp_path / "m.xml",
    )
    path.write_text(text := path.read_text().replace('value="-77.0"', 'value="-INF"'))
    assert stats.kstest(-at(load(path), 1)["shown"].values[:, 0], "halfnorm").pvalue > LEVEL
    path.write_text(
        text.replace("<listOfCompartments>", "<distrib:drawFromDistribution/><listOfCompartments>")
    )
    with pytest.raises(ValueError, match="draft of the distrib package"):
        load(path)
