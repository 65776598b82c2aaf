"""``simulate --sweep``, against the same sweep in Python."""

import io

import numpy as np
import pandas as pd
import pytest
from models import switch
from oracles import TWO_WAY

import fim_model

OPTIONS = "--t 4 --points 5 --trajectories 3 --seed 1"
FLAGS = "--k1 1 --k3-on 1 --k3-off 1 --k4 0.1"


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "grid.toml").write_text("k2 = [5, 50]\nR1 = [0, 3]\n")
    (tmp_path / "grid.csv").write_text("K2;R1\n5;0\n5;3\n50;0\n50;3\n")
    (tmp_path / "gaps.toml").write_text("[[points]]\nk2 = 5\n[[points]]\nR1 = 3\n")
    (tmp_path / "empty.toml").write_text("")
    fim_model.save(switch(TWO_WAY), tmp_path / "model.xml")


@pytest.mark.parametrize("source", ["--model model.xml --sweep grid.toml", f"{FLAGS} --sweep grid.csv"])
@pytest.mark.parametrize("moments", [False, True])
def test_the_table_has_each_set_with_its_values(run, source, moments):
    flag = "--moments" if moments else ""
    table = pd.read_csv(io.StringIO(run(f"simulate {source} {OPTIONS} {flag}")))
    inner = "moment" if moments else "trajectory"
    assert list(table) == ["set", "name", "k2", "initial_R1", inner, "time", "R1", "S_on", "S_off"]
    grid = {"k2": [5, 50], "R1": [0, 3]}
    paths = fim_model.simulate(switch(TWO_WAY), sweep=grid, number_of_trajectories=3, seed=1, moments=moments)
    np.testing.assert_allclose(table["R1"], paths["R1"].values.ravel())
    assert table.groupby("set")["k2"].first().tolist() == [5, 5, 50, 50]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"{FLAGS} --sweep gaps.toml", "give --k2, or give k2 in every set"),
        ("--model model.xml --sweep empty.toml", "the file is empty"),
        ("--sweep grid.toml", "give --k1"),
        ("--model model.xml --sweep grid.toml --flips 5", "--sweep cannot go with --flips"),
        ("--model model.xml --sweep grid.toml --solver NumPySSASolver", "need NumbaSSASolver or FlipSolver"),
        ("--model model.xml --sweep grid.csv --out grid.csv", "grid.csv"),
    ],
)
def test_refusals(run, options, message):
    assert message in run(f"simulate {options}", status=2)
