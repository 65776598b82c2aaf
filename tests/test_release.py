"""What release 0.1.0 promised. Everything in ``support/version1`` was written by it: never edit it."""

import json
import pickle
import pydoc
import shutil
from pathlib import Path

import interface
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import TWO_WAY

import analytic
import fim_model
import validation

RELEASED = Path(__file__).parent / "support" / "version1"
SOLVERS = (fim_model.NumbaSSASolver, fim_model.FlipSolver)
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def stored(name):
    return json.loads((RELEASED / name).read_text(encoding="utf-8"))


def broken_calls(before, now):
    """The parameters whose change would break a call that worked before."""
    today = {parameter["name"]: parameter for parameter in now}
    broken = []
    for place, old in enumerate(before):
        new = today.pop(old["name"], None)
        kept = (
            new is not None
            and new["kind"] == old["kind"]
            and old["default"] in ("required", new["default"])
            and (old["kind"] not in POSITIONAL or now.index(new) == place)
        )
        if not kept:
            broken.append(old["name"])
    return broken + [name for name, new in today.items() if new["default"] == "required"]


def test_every_released_name_takes_the_released_arguments():
    today = interface.names()
    for name, parameters in stored("names.json").items():
        assert name in today
        if parameters is not None:
            assert broken_calls(parameters, today[name]) == [], name


def test_a_breaking_change_would_be_noticed():
    before = stored("names.json")["validation.validate"]
    grid, solvers, *rest = before
    assert broken_calls(before, [solvers, grid, *rest]) == ["grid", "solvers"]
    assert broken_calls(before, [grid | {"default": "'quick'"}, solvers, *rest]) == ["grid"]
    assert broken_calls(before, before[:-1]) == ["progress"]
    assert broken_calls(before, [*before, rest[0] | {"name": "new", "default": "required"}]) == ["new"]


def test_every_released_flag_keeps_its_default():
    today = interface.flags()
    for command, flags in stored("flags.json").items():
        assert {flag: today[command].get(flag) for flag in flags} == flags
        assert not [
            flag for flag, option in today[command].items() if option["required"] and flag not in flags
        ]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_seed_gives_the_released_trajectories(solver):
    released, today = stored("seeded.json")[solver.name], interface.seeded_results(solver)
    # Flip times pass through the platform's exp and log, whose last bit may differ.
    assert_allclose(today["flips"].pop("time"), released["flips"].pop("time"), rtol=1e-13)
    assert today == released


def test_pickled_models_and_solvers_run():
    objects = pickle.loads((RELEASED / "objects.pickle").read_bytes())
    assert objects["classes"] == SOLVERS
    assert tuple(pydoc.locate(f"fim_model._solvers.{solver.name}") for solver in SOLVERS) == SOLVERS
    assert type(objects["model"]) is fim_model.FimSwitch
    assert fim_model.rates_of(objects["model"]) == TWO_WAY
    again = objects["model"].run(solver=SOLVERS[0], seed=1, number_of_trajectories=2)
    assert_array_equal(again.to_array(), objects["results"].to_array())
    assert objects["instance"].run(seed=1)["R1"][0] == 3
    assert objects["loaded"].run(solver=SOLVERS[0], seed=1)["R1"][0] == 9


def test_pickled_results_open():
    objects = pickle.loads((RELEASED / "objects.pickle").read_bytes())
    switch = analytic.Switch(**TWO_WAY)
    assert objects["switch"] == switch
    assert objects["steady"].mean == pytest.approx(switch.steady_state().mean)
    assert objects["dwell"].sf(1) == pytest.approx(switch.flip_time("on").sf(1))
    assert objects["fit"].status["k1"] == "fixed"
    assert len(objects["fit"].control_test.replicates) == 3
    assert "3 bootstrap replicates" in repr(objects["fit"])
    assert "mean=" in repr(objects["dwell"])
    report = pickle.loads((RELEASED / "report.pickle").read_bytes())
    assert report._html() == validation.load_report(RELEASED / "run")._html()


@pytest.mark.parametrize("name", ["run", "saved"])
def test_a_released_folder_opens_whole_and_is_not_resumed(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    validation.load_report(folder).save(folder)
    pd.testing.assert_frame_equal(
        pd.read_csv(folder / "results.csv"), pd.read_csv(RELEASED / "saved" / "results.csv")
    )
    released, today = stored("saved/results.json"), json.loads((folder / "results.json").read_text())
    assert {key: today[key] for key in released} == released
    with pytest.raises(ValueError, match=r"different settings \(.*versions\)"):
        validation.validate("two-way", ["FlipSolver", "ODESolver"], out=folder)
