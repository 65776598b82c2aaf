"""Reversible reactions: split where that is certain, and never guessed."""

import subprocess
import sys
from pathlib import Path

import pytest
from oracles import LEVEL, chi_square
from private_formats import evaluate, from_model
from sbml_files import SAVED, add_rule, document, written
from scipy import stats

from fim_model import load, simulate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
K = {"kf": 3.0, "kr": 2.0, "Keq": 1.5, "minus": -2.0, "N": 1.0, "v": 0.0, "none": 0.0}
ISOMERS, DIMERS, MADE = ({"A": 1}, {"B": 1}), ({"A": 2}, {"B": 1}), ({}, {"B": 1})


def loaded(sides, law, folder, choice=None, **options):
    sbml = document({"A": 5, "B": 0, "E": 1}, K, [(*sides, law)], **options)
    return load(written(add_rule(sbml, "v", "kf * A - kr * B"), folder), reversible=choice)


def propensities(model, **state):
    network = from_model(model)
    return [evaluate(reaction.law, network.values | {"E": 1} | state) for reaction in network.reactions]


@pytest.mark.parametrize(
    "law",
    [
        "kf * A - kr * B",
        "-kr * B + kf * A",
        "kf * A + minus * B",
        "kf * A + -1 * kr * B",
        "-(kr * B - kf * A)",
        "kf * (A - B / Keq)",
        "kf * A * (1 - B / (A * Keq))",
        "kf * A * (1 - B / A / Keq)",
        "kf * A * (1 - B * A^-1 * Keq^-1)",
        "cell * E * (kf * A - kr * B) / (1 + none * (A + B))",
        "minus * (B - Keq * A)",
        "A + kr * (A - B)",
        "E * (A - B) + (kr * A - B)",
        "v",
    ],
)
def test_every_spelling_gives_the_two_directions(law, tmp_path):
    model = loaded(ISOMERS, law, tmp_path)
    assert list(model.listOfReactions) == ["r0", "r0_reverse"]
    for a, b in ((0, 7), (4, 0), (5, 9)):
        assert propensities(model, A=a, B=b) == pytest.approx([3 * a, 2 * b])


@pytest.mark.parametrize(
    ("sides", "law", "state", "expected"),
    [
        (DIMERS, "kf * A * (A - 1) / 2 - kr * B", {"A": 4, "B": 1}, [18, 2]),
        (DIMERS, "kf * A * (A - 1) * (1 - B / (Keq * A * (A - 1)))", {"A": 1, "B": 1}, [0, 2]),
        (MADE, "kf - kr * B", {"B": 4}, [3, 8]),
        (MADE, "kf * (1 - B) - kr * B", {"B": 1}, [0, 2]),
        (MADE[::-1], "cell * (kf * B - kr)", {"B": 2}, [6, 2]),
        (ISOMERS, "kf * A - none * B", {"A": 1, "B": 1, "none": 5}, [3, 5]),
        (ISOMERS, "(kf * A - kr * B) / (1 + A + B)", {"A": 1, "B": 2}, [0.75, 1]),
        (DIMERS, "kf * A * (A - 1)", {"A": 4}, [36]),
        (ISOMERS, "kf * A * (N - E)", {"A": 4, "E": 0}, [12]),
        (ISOMERS, "kf * (1 - exp(-A)) * (1 - B / (1 + B))", {"A": 1000, "B": 1}, [1.5]),
        (MADE, "kf * (100 - 2 * B) * (99 - 2 * B)", {"B": 49}, [6]),
    ],
)
def test_other_reactions(sides, law, state, expected, tmp_path):
    assert propensities(loaded(sides, law, tmp_path), **state) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("sides", "law"),
    [
        (MADE, "kf * (N - B)"),
        (MADE, "kf * (1 - B)"),
        (MADE, "kf * N - kf * B"),
        (({"A": 1}, {"A": 2}), "kf * A * (1 - A / Keq)"),
        (ISOMERS, "kf * A * (1 - B / Keq)"),
        (ISOMERS, "kf * (A - N)"),
        (ISOMERS, "kf * ln(A / B)"),
        (ISOMERS, "kf * (A - B)^3"),
        (ISOMERS, "piecewise(kf * A - kr * B, E > 0, 0)"),
    ],
)
def test_a_law_that_could_be_either_is_named_and_can_be_chosen(sides, law, tmp_path):
    with pytest.raises(ValueError, match=r"reaction 'r0' .*reversible=\{'r0': False\}"):
        loaded(sides, law, tmp_path)
    assert list(loaded(sides, law, tmp_path, {"r0": False}).listOfReactions) == ["r0"]


def test_a_net_rate_marked_irreversible_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'r0' is marked irreversible"):
        assert len(loaded(ISOMERS, "v", tmp_path, reversible=False).listOfReactions) == 1
    assert len(loaded(ISOMERS, "v", tmp_path, {"r0": True}, reversible=False).listOfReactions) == 2
    with pytest.raises(ValueError, match="no reaction 'r9'"):
        loaded(ISOMERS, "v", tmp_path, {"r9": True})


def test_a_direction_waits_for_enough_molecules(tmp_path):
    with pytest.warns(UserWarning, match=r"wait for enough molecules.*r0 \(2 A\)"):
        model = loaded(DIMERS, "kf * A^2 - kr * B", tmp_path)
    assert [propensities(model, A=a, B=0)[0] for a in (1, 2, 99)] == [0, 12, 3 * 99**2]


def test_the_split_reaction_has_the_right_noise():
    counts = simulate(load(SAVED / "net_rate.xml"), times=[9], number_of_trajectories=5000, seed=1)["B"][:, 0]
    assert chi_square(counts.to_numpy(), stats.binom(100, 0.5).pmf(range(101))) > LEVEL
    assert chi_square(counts.to_numpy(), stats.poisson(50).pmf(range(101))) < LEVEL


def test_choosing_at_the_command_line(tmp_path):
    source, command = SAVED / "one_way_marked_reversible.xml", Path(sys.executable).with_name("fim-switch")
    subprocess.run(
        [command, "export", "one.xml", "--model", source, "--one-way", "act"], cwd=tmp_path, check=True
    )
    options = {"times": [9], "number_of_trajectories": 500, "seed": 1}
    assert simulate(load(tmp_path / "one.xml"), **options)["on"].max() == 1
    assert simulate(load(source, reversible={"act": True}), **options)["on"].max() > 1
