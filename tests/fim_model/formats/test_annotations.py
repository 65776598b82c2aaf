"""What other tools keep in annotations, or leave to a compartment's size, is never passed over."""

import pytest
from sbml_files import SAVED, add_rule, document, written

import validation
from fim_model import load

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def edited(name, old, new, folder):
    text = (SAVED / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new))
    return folder / name


def bioscrape(item, tag, fields):
    item.setAnnotation(f"<BioscrapeAnnotation><{tag}> {fields}</{tag}></BioscrapeAnnotation>")


def test_a_function_with_a_stand_in_for_a_body_is_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match=r"'share' is a random draw \(Beta distribution\)"):
        load(edited("random_function.xml", "Binomial_distribution", "Beta_distribution", tmp_path))
    old = 'distribution xmlns="http://sbml.org/annotations/distribution" definition="http://en.wikipedia.org/'
    new = 'symbols xmlns="http://sbml.org/annotations/symbols" definition="http://en.wikipedia.org/'
    with pytest.raises(ValueError, match=r"'share' is a symbol that SBML lacks \(Derivative\)"):
        load(edited("random_function.xml", f"{old}wiki/Binomial_distribution", f"{new}Derivative", tmp_path))


def test_a_delay_is_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match="bioscrape's delay in reaction 'make' is not supported"):
        load(SAVED / "delayed_product.xml")
    assert "make" in load(edited("delayed_product.xml", "type=fixed", "type=None", tmp_path)).listOfReactions


@pytest.mark.parametrize("frequency", ["start", "dt", "2.5"])
def test_a_rule_that_holds_only_at_times_is_refused(frequency, tmp_path):
    sbml = add_rule(document({"A": 1}, {"k": 1}, [({"A": 1}, {}, "k*A")]), "k", "2*A")
    bioscrape(sbml.getModel().getRule(0), "BioscrapeRule", "rule_frequency=repeated")
    load(written(sbml, tmp_path))
    bioscrape(sbml.getModel().getRule(0), "BioscrapeRule", f"rule_frequency={frequency}")
    with pytest.raises(ValueError, match="rule that holds only at set times, for 'k'"):
        load(written(sbml, tmp_path))


def test_a_hill_law_that_differs_from_its_annotation_is_warned_of(tmp_path):
    def path(law):
        sbml = document({"R": 1, "P": 0}, {"k": 5, "K": 4, "n": 2}, [({}, {"P": 1}, law)])
        bioscrape(sbml.getModel().getReaction(0), "PropensityType", "type=hillnegative k=k K=K n=n s1=R")
        return written(sbml, tmp_path)

    load(path("k/(1 + (R/K)^n)"))
    with pytest.warns(UserWarning, match="bioscrape simulates the Hill function in its annotation"):
        load(path("k/(R^n + K)"))


def test_a_tiny_compartment_that_hastens_a_reaction_is_warned_of_and_the_advice_works(tmp_path):
    with pytest.warns(UserWarning, match="'lose' 1,000,000 times as fast.*set that size to 1"):
        load(SAVED / "microlitre.xml")
    model = load(edited("microlitre.xml", 'size="1e-06"', 'size="1"', tmp_path))
    assert validation.master_equation(model).steady_state().means["P"] == pytest.approx(10)


def test_a_law_that_allows_for_its_compartment_is_not(tmp_path):
    reactions = [({"A": 1}, {}, "cell*k*A"), ({"A": 2}, {}, "cell*pair*A*(A - 1/cell)")]
    load(
        written(document({"A": 50}, {"k": 1, "pair": 1e-17}, reactions, size=1e-15, amounts=False), tmp_path)
    )


def test_taking_the_advice_on_pairs_ends_the_warning():
    with pytest.warns(UserWarning, match="combinatorial=True"):
        load(SAVED / "reversible_pair.xml")
    load(SAVED / "reversible_pair.xml", combinatorial=True)
