"""Random draws and rate rules in files."""

import math
import warnings

import libsbml
import numpy as np
import pytest
from models import network, with_event, with_rate_rule, with_rule
from oracles import LEVEL
from sbml_files import SAVED, add_event, add_rule, assigned, document, formula, with_draws, written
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
    ],
)
def test_a_function_that_is_marked_as_a_draw_is_drawn(tmp_path, address, mean, variance):
    text = (SAVED / "random_function.xml").read_text()
    (tmp_path / "m.xml").write_text(
        text.replace("http://en.wikipedia.org/wiki/Binomial_distribution", address)
    )
    values = at(load(tmp_path / "m.xml", round_counts=True), 2)["A"].values
    assert has_moments(values, mean, variance) and not has_moments(values, mean, 1.2 * variance)


def marked(folder, distribution, definition, call):
    """A file in which an event at time 1 sets the shown x to a ``call`` of the marked function f."""
    sbml = add_event(document({"A": 20}, {"x": 0, "shown": 0}), "time >= 1", {"x": call})
    function = add_rule(sbml, "shown", "x").getModel().createFunctionDefinition()
    function.setId("f")
    function.setMath(formula(f"lambda({definition})"))
    function.setAnnotation(
        '<distribution xmlns="http://sbml.org/annotations/distribution" '
        f'definition="http://en.wikipedia.org/wiki/{distribution}_distribution"/>'
    )
    return written(sbml, folder)


SUGGESTED, OTHERWISE = "as its definition suggests", "suggest otherwise"


@pytest.mark.parametrize(
    ("distribution", "definition", "call", "law", "words"),
    [
        # As in the annotation's table, and as libSBML writes them.
        ("Binomial", "p, n, p * n", "f(0.3, A)", stats.binom(20, 0.3), None),
        ("Binomial", "nTrials, probabilityOfSuccess, NaN", "f(A, 0.3)", stats.binom(20, 0.3), None),
        ("Normal", "m, s, m", "f(3, 4)", stats.norm(3, 4), None),
        ("Truncated_normal", "m, s, a, b, m", "f(0, 1, 0, INF)", stats.halfnorm(), None),
        ("Log-normal", "z, s, exp(z + s^2 / 2)", "f(1, 0.5)", stats.lognorm(0.5, scale=math.e), None),
        ("Exponential", "l, 1 / l", "f(4)", stats.expon(scale=0.25), None),
        ("Gamma", "a, b, a * b", "f(2, 3)", stats.gamma(2, scale=3), None),
        ("Laplace", "a, 0", "f(2)", stats.laplace(0, 2), None),
        ("Cauchy", "a, a", "f(2)", stats.cauchy(0, 2), None),
        ("Uniform", "a, b, (a + b) / 2", "f(2, 5)", stats.uniform(2, 3), None),
        ("Chi-squared", "nu, nu", "f(3)", stats.chi2(3), None),
        ("Rayleigh", "s, s * sqrt(pi / 2)", "f(2)", stats.rayleigh(scale=2), None),
        # Written by hand.
        ("Binomial", "a, b, a * b", "f(A, 0.3)", stats.binom(20, 0.3), "name them n and p"),
        ("Normal", "mean, variance, mean", "f(3, 4)", stats.norm(3, 2), SUGGESTED),
        ("Normal", "s, m, m", "f(4, 3)", stats.norm(3, 4), SUGGESTED),
        ("Exponential", "mean, NaN", "f(4)", stats.expon(scale=4), SUGGESTED),
        ("Exponential", "rate, rate", "f(4)", stats.expon(scale=0.25), OTHERWISE),
        ("Gamma", "alpha, beta, alpha / beta", "f(2, 4)", stats.gamma(2, scale=0.25), SUGGESTED),
        ("Gamma", "scale, shape, shape * scale", "f(3, 2)", stats.gamma(2, scale=3), SUGGESTED),
        ("Log-normal", "mean, sd, mean", "f(1, 0.5)", stats.lognorm(0.5, scale=math.e), OTHERWISE),
    ],
)
def test_a_marked_function_says_what_its_arguments_are(tmp_path, distribution, definition, call, law, words):
    with pytest.warns(UserWarning, match=words) if words else warnings.catch_warnings(action="error"):
        model = load(marked(tmp_path, distribution, definition, call))
    values = at(model, 1)["shown"].values.ravel()
    for edge in law.ppf([0.2, 0.5, 0.8]):
        below = int((values <= edge).sum())
        assert stats.binomtest(below, SIZE, law.cdf(edge)).pvalue > LEVEL
        assert stats.binomtest(below, SIZE, law.cdf(edge) + 0.03).pvalue < LEVEL


def test_a_draw_in_a_file_of_moles_is_judged_by_its_size(tmp_path):
    def in_moles(dose):
        sbml = document({"A": 0}, {"g": 0}, [({"A": 1}, {}, "g * A")], reversible=False, level=(3, 2))
        with_draws(sbml).getModel().setSubstanceUnits("mole")
        return written(add_event(sbml, "time >= 1", {"A": dose}), tmp_path)

    assert has_moments(at(load(in_moles("poisson(400)")), 1)["A"].values, 400, 400)
    tiny = in_moles("normal(1e-21, 1e-22)")
    with pytest.raises(ValueError, match=r"too small for anything to happen.*amounts='moles'"):
        load(tiny)
    molecules = 602.214076
    counts = simulate(load(tiny, amounts="moles"), times=[1], trajectories=SIZE, seed=1)["A"].values
    assert has_moments(counts, molecules, (molecules / 10) ** 2)


def test_a_drawn_stoichiometry_is_refused(tmp_path):
    sbml = document({"A": 0}, {}, [({}, {"A": 1}, "1")], reversible=False, level=(3, 2))
    sbml.getModel().getReaction(0).getProduct(0).setId("burst")
    with pytest.raises(ValueError, match="the stoichiometry 'burst' has a random draw"):
        load(written(assigned(with_draws(sbml), burst="poisson(3)"), tmp_path))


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
    sbml = libsbml.readSBML(str(tmp_path / "m.xml"))
    assigned(sbml, B="2 * A", A="poisson(n)", n="normal(400, 5)", k="B / 2")
    libsbml.writeSBML(sbml, str(tmp_path / "m.xml"))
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
