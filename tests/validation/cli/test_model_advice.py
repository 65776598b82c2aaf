"""Tables for a model, and the advice about each, followed to the likelihood of the clean table."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from genes import VALUES, M, gene, steady, tracks
from private_fits import fit_plots, switch_fit_plots
from scipy import stats

import fim_model
import validation

FIT = "fit --model gene.xml --free kr --starts 1 --workers 1 --out fitted"
COUNTS = np.random.default_rng(1).choice(M, 200, p=steady(VALUES))
HEIGHTS = np.bincount(COUNTS)


@pytest.fixture(autouse=True)
def model_and_no_figures(run, monkeypatch):
    fim_model.save(gene(), "gene.xml")
    for plots in (fit_plots, switch_fit_plots):
        for name in [name for name in vars(plots) if name.endswith("_figure")]:
            monkeypatch.setattr(plots, name, lambda *_: None)


def saved():
    return json.loads(Path("fitted/fit.json").read_text())


def advice(run, line, pattern):
    return re.search(pattern, " ".join(run(line, 2).split()))[0]


def assert_is_fit_of_the_counts(fit):
    chances = np.bincount(M, steady(VALUES | fit["parameters"]))
    assert fit["fitted"] == "200 cells in the steady state"
    assert fit["log_likelihood"] == pytest.approx(np.log(chances[COUNTS]).sum(), abs=1e-3)


def test_a_histogram_with_no_bins(run):
    np.savetxt("t.txt", HEIGHTS, "%d")
    run(f"{FIT} --snapshots t.txt --use M=1")
    (question,) = saved()["warnings"]
    assert question.endswith("give --histogram")
    run(f"{FIT} --snapshots t.txt --use M=1 --histogram")
    assert_is_fit_of_the_counts(saved())
    assert saved()["warnings"] == []


@pytest.mark.long
def test_a_histogram_with_no_bins_for_the_switch_in_its_own_process():
    np.savetxt("t.txt", HEIGHTS, "%d")
    line = "fit --counts t.txt --histogram --out fitted --fix k1=1 --fix k3_on=0 --fix k3_off=0"
    poisson = "--fix k4_on=0 --fix k4_off=1"
    subprocess.run(
        [Path(sys.executable).with_name("fim-switch"), *line.split(), *poisson.split()], check=True
    )
    assert saved()["rates"]["k2"] == pytest.approx(COUNTS.mean(), rel=1e-4)


def test_a_histogram_whose_bins_come_second(run):
    np.savetxt("t.txt", np.c_[HEIGHTS, range(HEIGHTS.size)], "%d")
    flags = advice(run, f"{FIT} --snapshots t.txt --use M=1", r"--use M=\d --weights \d")
    run(f"{FIT} --snapshots t.txt {flags}")
    assert_is_fit_of_the_counts(saved())


def test_a_signal_with_no_header(run):
    signal = np.random.default_rng(1).normal(100 * COUNTS[:30], 50).round()
    np.savetxt("t.txt", signal, "%d")
    template = advice(run, f"{FIT} --snapshots t.txt", "--observe '.*'")
    by_number = template.replace("GAIN", "100").replace("NAME", "M").replace("SD", "50")
    by_name = "--observe 'y=normal(100 * M, 50)'"
    by_name += " " + advice(run, f"{FIT} --snapshots t.txt {by_name}", r"--use \S+")
    for flags in (by_number, by_name):
        run(f"{FIT} --snapshots t.txt {flags}")
        densities = stats.norm.pdf(signal[:, None], 100 * M, 50) @ steady(VALUES | saved()["parameters"])
        assert saved()["log_likelihood"] == pytest.approx(np.log(densities).sum(), abs=1e-3)


def test_the_result_says_which_column_counted_the_cells(run):
    table = pd.DataFrame({"M": range(HEIGHTS.size), "Weight": HEIGHTS})
    table.to_csv("t.csv", index=False)
    said = "'Weight' is the number of cells in each row"
    assert said in run(f"{FIT} --snapshots t.csv")
    assert_is_fit_of_the_counts(saved())
    with pytest.warns(UserWarning, match="'Weight' is read as"):
        fit = validation.fit(gene(), snapshots=table, free=["kr"], starts=1, intervals=False, workers=1)
    assert said in repr(fit)


def test_a_column_called_weight_that_is_a_mass(run):
    pd.DataFrame({"M": COUNTS, "Weight": 1.5}).to_csv("t.csv", index=False)
    run(f"{FIT} --snapshots t.csv " + advice(run, f"{FIT} --snapshots t.csv", r"--ignore \S+"))
    assert_is_fit_of_the_counts(saved())


def test_trackmate_needs_no_flags_for_its_other_columns(run):
    film = tracks(gene(), [1, 2, 3], 4, seed=1)
    others = ["QUALITY", "POSITION_X", "POSITION_Y", "FRAME", "RADIUS", "MEDIAN_INTENSITY_CH1", "SNR_CH1"]
    spots = pd.DataFrame({"LABEL": [f"ID{spot}" for spot in film.index], "ID": film.index})
    spots = spots.assign(TRACK_ID=film["cell"], POSITION_T=film["time"], MEAN_INTENSITY_CH1=film["M"])
    spots = spots.assign(**dict.fromkeys(others, 2.5))
    header, *rows = spots.to_csv(index=False).splitlines()
    Path("t.csv").write_text("\n".join([header, header.title().replace("_", " "), *rows[::-1]]))
    run(f"{FIT} --tracks t.csv --use M=MEAN_INTENSITY_CH1")
    assert saved()["warnings"][-1].endswith(f"{', '.join(map(repr, ['LABEL', 'ID', *others]))} are not used")
    likelihood = validation.likelihood(gene(), tracks=film, free=["kr"])
    assert saved()["log_likelihood"] == pytest.approx(likelihood(saved()["parameters"]), abs=1e-3)


def test_a_film_with_a_column_for_each_named_cell(run):
    Path("t.csv").write_text("time,anna,ben\n1,0,2\n2,3,1\n")
    line = f"{FIT} --tracks t.csv"
    for pattern in ("--use cell=columns", "--observe signal="):
        line += " " + advice(run, line, pattern)
    run(line + "M")
    assert saved()["fitted"] == "4 frames of 2 cells"
