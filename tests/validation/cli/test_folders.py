"""A report's folder is all new or all old, and no command takes another's."""

import errno
import itertools
import os
from pathlib import Path

import pandas as pd
import pytest
from judging import report_on
from matplotlib.figure import Figure
from models import network
from oracles import TWO_WAY
from private_cli import FileSet, claimed_folder, paper_figures

import fim_model

RATES = "--k1 1 --k2 5 --k3-on 0.1 --k4 0.1"
FIT = "fit --dwells dwells.csv --fix k1=1 --fix k2=5 --fix k3_on=0 --fix k3_off=0 --starts 1"
MODEL_FIT = "fit --model births.xml --snapshots cells.csv --free b --starts 1"


@pytest.fixture(autouse=True)
def inputs(run):
    Path("dwells.csv").write_text("state,duration\non,1.31\noff,12.2\non,2.73\noff,7.87\n")
    Path("phases.csv").write_text("duration,growth_on,growth_off\ninf,1,0\n")
    Path("cells.csv").write_text("M\n3\n4\n8\n4\n")
    fim_model.save(
        network({"M": 0}, {"b": 5, "d": 1}, [({}, {"M": 1}, "b"), ({"M": 1}, {}, "d")]), "births.xml"
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def fail_once(monkeypatch, name, call):
    """That call, counted from 1, to a function of ``os`` finds the disk full."""
    real, calls = getattr(os, name), itertools.count(1)

    def failing(*arguments):
        if next(calls) == call:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(os, name, failing)


def small_figure(seed):
    return Figure(figsize=(1, 1)), {"": pd.DataFrame({"seed": [seed]})}


@pytest.mark.parametrize(
    ("line", "last_file", "count"),
    [
        (FIT, "report.html", 2),
        pytest.param(MODEL_FIT, "report.html", 3, marks=pytest.mark.long),
        pytest.param(f"grow --phases phases.csv {RATES} --t 1", "report.html", 3, marks=pytest.mark.long),
        ("figures", "fig1.csv", 3),
    ],
)
def test_a_full_disk_leaves_the_old_files(run, monkeypatch, line, last_file, count):
    monkeypatch.setattr(paper_figures, "FIGURES", {"fig1": small_figure})
    Path("out").mkdir()
    Path("out/notes.txt").write_text("mine")
    run(f"{line} --out out --seed 1")
    before = contents("out")
    assert len(before) == count + 1

    fail_once(monkeypatch, "fsync", count)
    errors = run(f"{line} --out out --seed 2", 2)
    assert errors.splitlines()[-1] == f"error: out/{last_file}: No space left on device"
    assert contents("out") == before

    run(f"{line} --out out --seed 2")
    after = contents("out")
    assert after.keys() == before.keys()
    assert after[last_file] != before[last_file]
    assert after["notes.txt"] == b"mine"


@pytest.mark.long
def test_a_full_disk_leaves_the_old_results_of_a_run(monkeypatch):
    report = report_on("FlipSolver", TWO_WAY, 50)
    report.save("out")
    for name in ("results.csv", "results.json", "report.html"):
        Path("out", name).write_text("old")
    before = contents("out")
    fail_once(monkeypatch, "fsync", 4)
    with pytest.raises(OSError, match=r"report\.html"):
        report.save("out")
    assert contents("out") == before


@pytest.mark.parametrize("call", range(1, 6))
def test_a_failure_at_any_rename_is_undone(monkeypatch, call):
    folder = Path("out")
    folder.mkdir()
    for name in ("replaced", "outdated"):
        (folder / name).write_text("old")
    fail_once(monkeypatch, "replace", call)
    with pytest.raises(OSError, match="No space"), FileSet() as files:
        files.draft(folder / "added").write_text("new")
        files.draft(folder / "replaced").write_text("new")
        files.remove(folder / "outdated")
    assert contents(folder) == {"replaced": b"old", "outdated": b"old"}


def test_a_link_and_its_permissions_are_kept():
    page, link = Path("published.html"), Path("report.html")
    page.write_text("old")
    page.chmod(0o640)
    link.symlink_to(page)
    with FileSet() as files:
        files.draft(link).write_text("new")
    assert link.is_symlink()
    assert (page.read_text(), page.stat().st_mode & 0o777) == ("new", 0o640)


@pytest.mark.long
def test_a_fit_removes_the_tables_of_the_last_one_and_not_those_of_the_user(run):
    run(f"{MODEL_FIT} --out out")
    assert "predictions.csv" in contents("out")
    Path("out/frames.csv").write_text("mine")
    run(f"{FIT} --out out")
    assert contents("out").keys() == {"fit.json", "report.html", "frames.csv"}


def test_a_default_folder_is_claimed_once_and_given_up_if_unused():
    with claimed_folder(None, "fim-fit") as first, claimed_folder(None, "fim-fit") as second:
        (second / "fit.json").touch()
    assert (first.name, first.exists()) == ("fim-fit", False)
    assert (second.name, second.exists()) == ("fim-fit-2", True)
