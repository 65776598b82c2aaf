"""Names that the tables use themselves, text that looks like a formula, a stray byte, and Ctrl-C."""

import signal
import subprocess
import sys
import time

import openpyxl
import pandas as pd
import pytest
from models import network
from private_inputs import read_table, write_table

import fim_model
import validation


def births(name):
    return network({name: 0}, {"b": 5.0, "d": 1.0}, [({}, {name: 1}, "b"), ({name: 1}, {}, "d")])


@pytest.mark.parametrize("name", ["set", "moment", "run", "replicate", "name"])
def test_a_species_with_an_awkward_name_is_checked(name, tmp_path):
    model = births(name)
    paths = fim_model.simulate(model, number_of_trajectories=500, seed=1)
    paths.to_dataframe().to_csv(tmp_path / "paths.csv")
    for given in (paths, tmp_path / "paths.csv"):
        assert validation.check(given, model=model).passed
    assert not validation.check(paths + (paths.time > 0), model=model).passed


@pytest.mark.parametrize(
    ("name", "options"),
    [("set", {"sweep": pd.DataFrame({"b": [1, 2]})}), ("moment", {"moments": True}), ("trajectory", {})],
)
def test_a_species_with_the_name_of_a_dimension_is_refused(name, options):
    with pytest.raises(ValueError, match=f"a species cannot be called '{name}' here"):
        fim_model.simulate(births(name), number_of_trajectories=2, **options)
    assert fim_model.simulate(births("set"), sweep={"b": [1, 2]})["set"].dims == ("b", "trajectory", "time")


def test_text_in_a_workbook_stays_as_it_was(tmp_path):
    words = ["+IPTG", "=1+1", "-glucose", "plain"]
    write_table(tmp_path / "t.xlsx", pd.DataFrame({"=name": words, "n": -1}))
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [(word, "s") for word in ["=name", *words]]


@pytest.mark.parametrize("row", [2, 300])
def test_a_stray_nul_is_named(row, tmp_path):
    lines = ["time,n", *(f"{t},5" for t in range(400))]
    lines[row - 1] += "\0"
    (tmp_path / "t.csv").write_text("\n".join(lines))
    with pytest.raises(ValueError, match=f"row {row}: there is a NUL"):
        read_table(tmp_path / "t.csv", lambda headers: True)


INTERRUPTED = """
import numba, numpy as np
from validation._cli import application

@numba.njit(nogil=True)
def slow(steps):
    x = np.ones(2)
    for _ in range(steps):
        x[0] = np.sin(x[0]) + 0.1
    return x

@application.app.command()
def wait():
    slow(1)
    print("started", flush=True)
    while True:
        slow(20_000_000)

application.main()
"""


def test_ctrl_c_inside_a_compiled_call_exits_quietly():
    command = [sys.executable, "-c", INTERRUPTED, "wait"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "started\n"
        time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert (process.communicate()[1], process.returncode) == ("", 130)
