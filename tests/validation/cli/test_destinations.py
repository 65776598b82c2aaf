import io
import os
from pathlib import Path

import pandas as pd
import pytest
from oracles import PEAKED

import fim_model
import validation

RATES = "--k1 1 --k2 5 --k3-on 1 --k4 0.1"
# Each would run for minutes, or fail on its missing input, if its destination were not checked first.
WRITERS = {
    f"simulate {RATES} --t 1e12 --out": "a.csv",
    "solve --model missing.xml --json": "a.json",
    "solve --model missing.xml --plot": "a.png",
    "export --model missing.xml": "a.mdl",
    "validate --grid peak-map --solver FlipSolver --out": "results.csv",
    f"check missing.csv {RATES} --out": "results.json",
    "fit --counts missing.csv --out": "fit.json",
    f"grow --phases missing.csv {RATES} --out": "course.csv",
    "figures --out": "fig4.pdf",
}


@pytest.mark.parametrize(("line", "name"), WRITERS.items())
def test_a_destination_is_checked_first_and_named(run, line, name):
    file = name if name.startswith("a.") else ""
    Path("plain").touch()
    assert run(f"{line} plain/below/{file}", 2).startswith("error: plain/below/")
    kept = Path("folder", name)
    kept.parent.mkdir()
    kept.write_text("mine")
    kept.chmod(0o444)
    assert f"{kept}: cannot be written: it is read-only" in run(f"{line} folder/{file}", 2)
    assert [path.read_text() for path in kept.parent.iterdir()] == ["mine"]


@pytest.mark.parametrize("line", [f"simulate {RATES} --points 4 --seed 1 --out", f"solve {RATES} --csv"])
def test_each_ending_is_honoured_or_refused(run, line):
    shown = pd.read_csv(io.StringIO(run(f"{line} -")))
    readers = {"a.XLSX": pd.read_excel, "a.tsv": pd.read_table, "a.txt": pd.read_csv, "k=0.1": pd.read_csv}
    for name, read in readers.items():
        run(f"{line} {name}")
        pd.testing.assert_frame_equal(read(name), shown, check_dtype=False)
    for name in ("a.json", "a.csv.gz", "a.xls"):
        assert "must end in .csv or .tsv or .xlsx" in run(f"{line} {name}", 2)
    assert sorted(os.listdir()) == sorted(readers)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"solve {RATES} --json a.csv", "must end in .json"),
        (f"solve {RATES} --json - --csv -", "only one output"),
        (f"simulate {RATES} --t 1e12 --trajectories 2000 --out a.xlsx", "a sheet holds 1,048,575 rows"),
        ("fit --example --out -", "must name a folder"),
        ("validate --solver FlipSolver --out results.xlsx", "must name a folder"),
    ],
)
def test_what_cannot_be_honoured_is_refused(run, line, message):
    assert message in run(line, 2)
    assert not os.listdir()


def test_python_calls_respect_permissions_too(tmp_path):
    path, model = tmp_path / "results.json", fim_model.FimSwitch(**PEAKED)
    path.touch()
    path.chmod(0o640)
    fim_model.save(model, path)
    assert path.stat().st_mode & 0o777 == 0o640
    path.chmod(0o440)
    with pytest.raises(PermissionError, match="read-only"):
        fim_model.save(model, path)
    with pytest.raises(PermissionError, match=r"read-only: .*results\.json"):
        validation.validate("peak-map", ["FlipSolver"], out=tmp_path)
