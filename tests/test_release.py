"""What the releases promised. Release 0.N.0 wrote ``support/versionN``: never edit those files.

The names and flags of 0.4.0 are checked here, and the rest of it in ``test_fourth_release.py``.
"""

import json
import pickle
import pydoc
import shutil
import subprocess
import sys
from pathlib import Path

import interface
import numpy as np
import pandas as pd
import pytest
import xarray
from interface import changed_fields, stored
from models import eventful, linked
from numpy.testing import assert_allclose, assert_array_equal
from oracles import TWO_WAY
from stored_objects import FOURTH

import analytic
import fim_model
import validation

FIRST, SECOND, THIRD = (Path(__file__).parent / "support" / f"version{number}" for number in (1, 2, 3))
RELEASES = {"0.1.0": FIRST, "0.2.0": SECOND, "0.3.0": THIRD, "0.4.0": FOURTH}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
each_release_with_events = pytest.mark.parametrize("release", [SECOND, THIRD], ids=["0.2.0", "0.3.0"])
SOLVERS = (fim_model.NumbaSSASolver, fim_model.FlipSolver)
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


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
    added = [new for new in today.values() if new["kind"] != "VAR_KEYWORD"]  # no call must give **options
    return broken + [new["name"] for new in added if new["default"] == "required"]


@each_release
def test_every_released_name_takes_the_released_arguments(release):
    today = interface.names()
    for name, parameters in stored(release / "names.json").items():
        assert name in today
        if parameters is not None:
            assert broken_calls(parameters, today[name]) == [], name


def test_a_breaking_change_would_be_noticed():
    before = stored(FIRST / "names.json")["validation.validate"]
    grid, solvers, *rest = before
    assert broken_calls(before, [solvers, grid, *rest]) == ["grid", "solvers"]
    assert broken_calls(before, [grid | {"default": "'quick'"}, solvers, *rest]) == ["grid"]
    assert broken_calls(before, before[:-1]) == ["progress"]
    assert broken_calls(before, [*before, rest[0] | {"name": "new", "default": "required"}]) == ["new"]


@each_release
def test_every_released_flag_keeps_its_default(release):
    today = interface.flags()
    for command, flags in stored(release / "flags.json").items():
        assert {flag: today[command].get(flag) for flag in flags} == flags
        assert not [
            flag for flag, option in today[command].items() if option["required"] and flag not in flags
        ]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_seed_gives_the_released_trajectories(solver):
    released, today = stored(FIRST / "seeded.json")[solver.name], interface.seeded_results(solver)
    # Flip times pass through the platform's exp and log, whose last bit may differ.
    assert_allclose(today["flips"].pop("time"), released["flips"].pop("time"), rtol=1e-13)
    assert today == released


def test_pickled_models_and_solvers_run():
    objects = pickle.loads((FIRST / "objects.pickle").read_bytes())
    assert objects["classes"] == SOLVERS
    assert tuple(pydoc.locate(f"fim_model._solvers.{solver.name}") for solver in SOLVERS) == SOLVERS
    assert type(objects["model"]) is fim_model.FimSwitch
    assert fim_model.rates_of(objects["model"]) == TWO_WAY
    again = objects["model"].run(solver=SOLVERS[0], seed=1, number_of_trajectories=2)
    assert_array_equal(again.to_array(), objects["results"].to_array())
    assert objects["instance"].run(seed=1)["R1"][0] == 3
    assert objects["loaded"].run(solver=SOLVERS[0], seed=1)["R1"][0] == 9


def test_pickled_results_open():
    objects = pickle.loads((FIRST / "objects.pickle").read_bytes())
    switch = analytic.Switch(**TWO_WAY)
    assert objects["switch"] == switch
    assert objects["steady"].mean == pytest.approx(switch.steady_state().mean)
    assert objects["dwell"].sf(1) == pytest.approx(switch.flip_time("on").sf(1))
    assert objects["fit"].status["k1"] == "fixed"
    assert len(objects["fit"].control_test.replicates) == 3
    assert "3 bootstrap replicates" in repr(objects["fit"])
    assert "mean=" in repr(objects["dwell"])
    report = pickle.loads((FIRST / "report.pickle").read_bytes())
    assert report._html() == validation.load_report(FIRST / "run")._html()


def with_only_the_keys_of(before, now):
    """A later release may add fields."""
    if isinstance(before, dict):
        return {key: with_only_the_keys_of(value, now[key]) for key, value in before.items()}
    if isinstance(before, list):
        return [with_only_the_keys_of(*pair) for pair in zip(before, now, strict=True)]
    return now


@pytest.mark.parametrize("release", [FIRST, SECOND, THIRD], ids=["0.1.0", "0.2.0", "0.3.0"])
@pytest.mark.parametrize("name", ["run", "saved"])
def test_a_released_folder_opens_whole_and_is_not_resumed(release, name, tmp_path):
    folder = shutil.copytree(release / name, tmp_path / name)
    validation.load_report(folder).save(folder)
    table, released = pd.read_csv(folder / "results.csv"), pd.read_csv(release / "saved" / "results.csv")
    pd.testing.assert_frame_equal(table[released.columns], released)
    assert list(table)[released.shape[1] :] == ["reason", "reference", "remark"]
    assert (table["reason"].isna() == (table["verdict"] == "pass")).all()
    released, today = stored(release / "saved" / "results.json"), stored(folder / "results.json")
    assert with_only_the_keys_of(released, today) == released
    with pytest.raises(ValueError, match=r"different settings \(.*versions\)"):
        validation.validate("two-way", ["FlipSolver", "ODESolver"], out=folder)


def test_a_seed_gives_the_released_trajectories_with_events():
    assert interface.seeded_with_events() == stored(SECOND / "seeded.json")["with events"]
    assert interface.seeded_with_smooth_rates() == stored(THIRD / "smooth.json")


@pytest.mark.parametrize(
    "name",
    [
        "NumPySSASolver",
        "TauLeapingSolver",
        "TauHybridSolver",
        pytest.param("SSACSolver", marks=pytest.mark.long),
    ],
)
def test_a_right_run_of_a_gillespy2_solver_keeps_its_numbers(name):
    if name == "SSACSolver" and not shutil.which("g++"):
        pytest.skip("needs g++")
    assert interface.seeded_under_gillespy2(name) == stored(SECOND / "seeded.json")[name]


@each_release_with_events
@pytest.mark.parametrize(
    ("name", "make"),
    [("events.xml", eventful), ("events.mdl", eventful), ("events.json", eventful), ("linked.mdl", linked)],
)
def test_released_models_with_events_and_links_load_whole(release, name, make):
    variables = {"half": 4} if make is linked else None
    paths = [
        fim_model.simulate(model, variables=variables, number_of_trajectories=12, seed=3)
        for model in (fim_model.load(release / name), make())
    ]
    xarray.testing.assert_allclose(*paths)


@each_release_with_events
def test_released_runs_with_events_resume(release):
    expected = stored(SECOND / "seeded.json")["with events"]["events"]
    objects = pickle.loads((release / "objects.pickle").read_bytes())
    dataset = xarray.Dataset.from_dict(stored(release / "dataset.json"))
    resumed = fim_model.simulate(eventful(), resume=dataset, t=9, seed=3)
    results = eventful().run(solver=SOLVERS[0], resume=objects["results"], t=9, seed=3)
    for name, values in expected.items():
        assert_allclose(resumed[name], values, atol=1e-9)
        assert_allclose([run[name] for run in results], values, atol=1e-9)


def test_objects_pickled_by_the_second_release_work():
    objects = pickle.loads((SECOND / "objects.pickle").read_bytes())
    assert objects["loaded"].run(seed=1)[0].solver_name == "NumbaSSASolver"
    assert len(objects["plain"].run(solver=SOLVERS[0], seed=1)) == 1
    assert_array_equal(
        objects["instance"].run(seed=1).to_array(), linked().run(solver=SOLVERS[1], seed=1).to_array()
    )
    assert objects["switch"] == analytic.Switch(**TWO_WAY)
    for name in ("growth", "frame_dwell", "dwell", "peak", "mean_field", "peak_map", "transient", "fit"):
        assert type(objects[name]).__module__.startswith("analytic")
        assert repr(objects[name])
    report = pickle.loads((SECOND / "report.pickle").read_bytes())
    assert report._html() == validation.load_report(SECOND / "run")._html()


def test_a_seed_gives_the_released_sweeps():
    assert interface.seeded_sweeps() == stored(THIRD / "seeded.json")["sweeps"]


def test_the_master_equation_gives_the_released_results():
    released, today = stored(THIRD / "seeded.json")["master equation"], interface.master_equation_results()
    assert today.pop("passage") == pytest.approx(released.pop("passage"), rel=1e-7)
    for name, results in released.items():
        for kind, values in results.items():
            assert today[name][kind] == pytest.approx(values, rel=1e-6, abs=2e-8), (name, kind)


def test_objects_pickled_by_the_third_release_work():
    objects = pickle.loads((THIRD / "objects.pickle").read_bytes())
    assert objects["loaded"].run(seed=1)[0].solver_name == "NumbaSSASolver"
    assert objects["copies"].run(solver=SOLVERS[0], t=1, increment=1, seed=1)["S_off"][0] == 2
    # Molecules are made at the rate 5, and each is lost at the rate 1.
    assert objects["law"].means["A"] == pytest.approx(5 * (1 - np.exp(-1)))
    assert objects["steady"].marginal("A")[0] == pytest.approx(np.exp(-5))
    assert objects["steady"].probability(lambda x: x["A"] == 0) == pytest.approx(np.exp(-5))
    assert objects["course"].to_frame()["time"].tolist() == [1, 2]
    assert objects["film"].status["k2"] == objects["fit"].status["k2"] == "fixed"
    assert all(repr(item) for item in objects.values())
    report = pickle.loads((THIRD / "report.pickle").read_bytes())
    assert report._html() == validation.load_report(THIRD / "run")._html()


@pytest.mark.parametrize("name", ["run", "switch", "unsolved", "features"])
def test_a_released_run_keeps_its_verdicts(name):
    assert interface.verdicts(validation.load_report(THIRD / name)) == stored(THIRD / "verdicts.json")[name]


def test_a_changed_field_would_be_noticed():
    before = stored(SECOND / "solve.json")
    assert changed_fields(before, before | {"mean": 0.3, "bimodal": None}) == [".mean", ".bimodal"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "releases", "command"),
    [
        ("solve.json", [SECOND], "solve --k1 1 --k2 5 --k3-on 1 --k4 0.1 --json -"),
        ("solve.json", [THIRD], "solve --model reporter.mdl --t 2 --json -"),
        ("passage.json", [THIRD], "solve --model reporter.mdl --until F>=4 --t 2 --json -"),
        (
            "growth.json",
            [SECOND, THIRD],
            "grow --phases phases.csv --k1 1 --k2 5 --k3-on 0.1 --k4 0.1 --points 3 --t 1",
        ),
        (
            "fit.json",
            [SECOND, THIRD],
            "fit --dwells dwells.csv --fix k1=1 --fix k2=5 --fix k3_off=0 --bootstrap 3",
        ),
    ],
)
def test_released_json_keeps_its_fields_and_their_meaning(name, releases, command, tmp_path):
    out = [] if "--json" in command else ["--out", tmp_path]
    program = Path(sys.executable).with_name("fim-switch")
    done = subprocess.run([program, *command.split(), *out], cwd=releases[0], capture_output=True, check=True)
    today = stored(tmp_path / name) if out else json.loads(done.stdout)
    for release in releases:
        released = stored(release / name)
        if name == "fit.json":
            # Those releases saw no misfit, and gave mean stays. But two of the 39 stays off are over 11 times
            # their mean, and a poor fit has no answer. All else must be as it was.
            assert today["goodness"]["dwells"].keys() >= released.pop("goodness")["dwells"].keys()
            assert today["finding"] == "poor fit" and today["answer"] == {}
            released.pop("answer", None)
        assert changed_fields(released, today) == []
