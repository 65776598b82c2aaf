import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import PEAKED, TWO_WAY
from private_runs import switch_picture

import analytic
import validation

NAME = '=1+1 <script>document.title="ran"</script> $\\x$'
VERSION_1 = Path(__file__).parents[2] / "support" / "version1"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    grid = [{"name": NAME, **PEAKED}, TWO_WAY]
    report = validation.validate(
        grid, ["FlipSolver", "faulty:WrongRate", "ODESolver"], trajectories=3000, workers=1
    )
    folder = tmp_path_factory.mktemp("report")
    report.save(folder)
    return report, folder


def edit_grid(folder, edit):
    document = json.loads((folder / "run.json").read_text())
    document["grid"] = edit(pd.DataFrame(document["grid"])).to_dict("list")
    (folder / "run.json").write_text(json.dumps(document))


def test_files_hold_the_table_and_names_stay_text(saved):
    report, folder = saved
    table = pd.read_csv(folder / "results.csv")
    assert table["name"][0] == "'" + NAME
    pd.testing.assert_series_equal(table["effect"], report.table["effect"], rtol=1e-12)
    document = json.loads((folder / "results.json").read_text(), parse_constant=pytest.fail)
    assert (document["format"], document["passed"], len(document["rows"])) == (1, False, len(table))
    pd.testing.assert_frame_equal(validation.load_report(folder).table, report.table)
    assert len(validation.expand_grid(folder / "run-grid.csv")) == 2


def test_page_is_self_contained_with_the_worst_first(saved):
    page = (saved[1] / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)', page))
    assert re.findall(r"<h3>(\w+)", page)[0] == "WrongRate"
    assert "--solver faulty:WrongRate" in page


def test_the_picture_has_each_solvers_points_over_the_exact_curves(saved):
    panels = {detail.solver: detail.panels for detail in saved[0]._details if detail.point == 0}
    of_counts, of_stays = switch_picture({name: panels[name] for name in ("WrongRate", "FlipSolver")}).axes
    time = next(panel.time for panel in panels["FlipSolver"] if panel.check == "steady_joint")
    exact = analytic.Switch(**PEAKED).transient(time, state="on").p
    lines = {line.get_label().strip(): line for line in of_counts.lines}
    assert list(lines) == ["exact", "WrongRate", "FlipSolver"]
    counts, drawn = lines["exact"].get_data()
    assert drawn == pytest.approx(exact[np.array(counts, int)])
    assert lines["FlipSolver"].get_ydata()[0] == pytest.approx(exact[0], abs=4 * (0.25 / 3000) ** 0.5)

    peaked, constant = (line.get_ydata() for line in of_stays.lines[:2])
    assert peaked.argmax() > 0
    assert constant.argmax() == 0


def test_with_no_disagreement_the_picture_is_of_the_peaked_switch():
    grid = [{"name": "first", **TWO_WAY}, {"name": "peaked", **PEAKED}]
    report = validation.validate(grid, ["FlipSolver"], trajectories=300, workers=1)
    assert "Drawn for peaked" in report._repr_html_()


def test_page_in_chromium(saved, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("needs Chromium")
    probe = "<script>onload = () => document.title += ` ${[...document.images].every(i => i.naturalWidth)} "
    probe += "${document.documentElement.scrollWidth <= innerWidth} ${document.images.length}`</script>"
    (tmp_path / "page.html").write_text((saved[1] / "report.html").read_text("utf-8") + probe, "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", f"--user-data-dir={tmp_path}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [browser, *flags, "--dump-dom", (tmp_path / "page.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<title>Solvers against the exact fim switch true true 7</title>" in page
    assert page.index('id="verdict"') < page.index('<img id="picture"') < page.index('id="matrix"')
    assert "The line for the time on begins each stay with the count of R1 that" in page


def test_version_1_folder_opens_and_displays_in_jupyter():
    report = validation.load_report(VERSION_1 / "run")
    assert report.passed
    assert len(report.table) == 14
    assert report._repr_html_().startswith("<iframe")


def test_other_folders_are_refused(saved, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ValueError, match="belongs to no run"):
        saved[0].save(tmp_path)
    (tmp_path / "run.json").write_text('{"format": 99}')
    with pytest.raises(ValueError, match="upgrade"):
        validation.load_report(tmp_path)


@pytest.mark.parametrize("stored", ["run", "saved"])
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda grid: grid.rename(columns={"name": "label"}), "has no column 'name'"),
        (lambda grid: grid.drop(columns="k2"), "has no column 'k2'"),
        (lambda grid: grid.assign(k2="five"), "has something other than a number in 'k2'"),
        (lambda grid: grid.assign(solver=1), "has the column 'solver'"),
        (lambda grid: grid.head(0), "has no points"),
    ],
)
def test_a_grid_that_was_edited_by_hand_is_refused_by_name(stored, edit, message, tmp_path):
    shutil.copytree(VERSION_1 / stored, tmp_path, dirs_exist_ok=True)
    edit_grid(tmp_path, edit)
    with pytest.raises(ValueError, match=f"is damaged: the grid in run.json {message}"):
        validation.load_report(tmp_path)


def test_a_point_may_be_renamed_by_hand_but_not_removed(saved, tmp_path):
    shutil.copytree(saved[1], tmp_path, dirs_exist_ok=True)
    edit_grid(tmp_path, lambda grid: grid.assign(name=["first", "second"]))
    assert set(validation.load_report(tmp_path).table["name"]) == {"first", "second"}
    edit_grid(tmp_path, lambda grid: grid.head(1))
    with pytest.raises(ValueError, match="fewer points than results"):
        validation.load_report(tmp_path)
