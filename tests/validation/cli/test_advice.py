"""Tables as instruments write them, and the advice in each refusal, followed to a fit."""

import json
import re
from pathlib import Path

import laboratory as lab
import numpy as np
import pandas as pd
import pytest
from private_fits import fit_plots, switch_fit_plots

import analytic

FIXED = {"k1": 1, "k2": 0, "k3_on": 0, "k3_off": 0}
FIX = " ".join(f"--fix {name}={value}" for name, value in FIXED.items())


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    for plots in (fit_plots, switch_fit_plots):
        for name in [name for name in vars(plots) if name.endswith("_figure")]:
            monkeypatch.setattr(plots, name, lambda *_: None)


@pytest.fixture(scope="module")
def film():
    return lab.signal(lab.NO_CONTROL, 6, 60, seed=1).round(3)


def wide(film, name):
    return film.pivot(index="time", columns="cell", values="signal").rename(columns=name.format)


def followed(run, options, *advice):
    """Each refusal must hold the next advice, which is a pattern or a pair of that and what it leads to."""
    for step in advice:
        pattern, typed = (step, None) if isinstance(step, str) else step
        found = re.search(pattern, " ".join(run(f"fit {options} {FIX}", 2).split()))
        options += f" {typed or found[0]}"
    run(f"fit {options} {FIX} --out fitted")
    return json.loads(Path("fitted/fit.json").read_text())


def bookkeeping(film):
    table = wide(film, "SptId_{}").reset_index(names="Time").rename_axis("Frame").reset_index()
    header, *rows = table.to_csv(index=False).splitlines()
    return "\n".join([f"Folder Name,Date,{header}", ",01-Jan-2020 10:00:00", *(f",,{row}" for row in rows)])


def trackmate(film, labels="ID{index}"):
    rows = [
        f"{labels.format(index=i, cell=c)},{i},{c // 2 if 'cell' in labels else c},1.5,{t},{y},{2 * y}"
        for i, (c, t, y) in enumerate(zip(film["cell"], film["time"], film["signal"], strict=True))
    ]
    return "\n".join(
        [
            "LABEL,ID,TRACK_ID,POSITION_X,POSITION_T,MEAN_INTENSITY_CH1,MAX_INTENSITY_CH1",
            "Label,Spot ID,Track ID,X,T,Mean intensity ch1,Max intensity ch1",
            "Label,Spot ID,Track ID,X,T,Mean ch1,Max ch1",
            ",,,(micron),(sec),(counts),(counts)",
            *rows[::-1],
        ]
    )


def by_row(film):
    return wide(film, "{}").T.assign(dish=1).set_index("dish", append=True).to_csv(header=False)


def imagej(film, *others):
    return pd.concat([wide(film, "Mean{}"), *(wide(film, name) * 2 for name in others)], axis=1).to_csv()


FILMS = {
    "bookkeeping": (bookkeeping, "", []),
    "bookkeeping, as columns": (bookkeeping, "--use cell=columns", []),
    "areas": (lambda film: imagej(film, "Area{}", "Min{}"), "", []),
    "two measures": (lambda film: imagej(film, "IntDen{}"), "", [r"--use 'cell=Mean\*'"]),
    "traps": (lambda film: wide(film, "trap {}").to_csv(), "", []),
    "named cells": (
        lambda film: wide(film, "{}").rename(columns=lambda n: "abcdef"[int(n)]).to_csv(),
        "",
        ["--use cell=columns"],
    ),
    "columns with no header": (
        lambda film: wide(film, "{}").to_csv(header=False),
        "",
        ["--use cell=columns", ("--use time=COLUMN", "--use time=1")],
    ),
    "rows with no header": (by_row, "--frame 0.2", ["--use time=columns", r"--use cell=1\+2"]),
    "trackmate": (trackmate, "", []),
    "dividing tracks": (lambda film: trackmate(film, "Track_0.{cell}a"), "", ["--use cell=LABEL"]),
    "ids that start again": (
        lambda film: film.assign(dish=film["cell"] // 3, cell=film["cell"] % 3).to_csv(index=False),
        "",
        [(r"--use cell=COLUMN\+cell, where COLUMN is one of truth, dish", "--use cell=dish+cell")],
    ),
    "two colours": (
        lambda film: film.rename(columns={"signal": "gfp", "truth": "rfp"}).to_csv(index=False),
        "",
        [("--use signal=COLUMN", "--use signal=gfp")],
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", FILMS)
def test_a_film_gives_the_fit_of_the_clean_table(run, film, name):
    text, options, advice = FILMS[name]
    Path("t.csv").write_text(text(film))
    known = {"k4": 0.1, "reporter_decay": 1, "signal_off": 100, "signal_on": 600, "noise": 50}
    options += "".join(f" --fix {name}={value}" for name, value in known.items())
    found = followed(run, f"--tracks t.csv {options}", *advice)
    assert "360 frames of 6 cells" in found["fitted"]
    expected = analytic.fit(tracks=film, fixed=FIXED | known).log_likelihood
    assert found["log_likelihood"] == pytest.approx(expected, abs=1e-6)


def test_a_histogram_of_shares_with_one_state(run):
    frames = np.arange(1, 90)
    np.savetxt("t.txt", np.c_[frames, 0.12 * 0.88 ** (frames - 1)], "%.6f", delimiter="\t")
    advice = ["--use state=off", ("--weights COLUMN", "--weights 2"), ("--total NUMBER", "--total 500")]
    found = followed(run, "--dwells t.txt --fix k4_on=1e-6", *advice)
    assert found["rates"]["k4_off"] == pytest.approx(-np.log(0.88), rel=0.01)
    assert found["observations"]["dwells"] == 500


def test_cultures_that_all_started_off(run):
    rows = lab.cultures(0.1, 0.06, [1, 2, 4, 8], 10_000, seed=1).query("start == 'off'")
    pd.DataFrame({"Timepoint": rows["time"], "%GFP+": rows["on"] / 100}).to_csv("t.csv", index=False)
    found = followed(run, "--plating t.csv --fix growth_difference=0", "--use start=off")
    assert found["rates"]["k4_off"] == pytest.approx(0.06, rel=0.1)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("start,time,on,off\noff,20,30,70\noff,20,10,90", []),
        ("on,off\n30,70\n10,90", ["--use start=off", "--use time=20.0"]),
        ("start,time,on,dark\noff,20,30,70\noff,20,10,90", [("--use off=COLUMN", "--use off=dark")]),
    ],
)
def test_on_and_off_with_no_total(run, text, advice):
    Path("t.csv").write_text(text)
    found = followed(run, "--plating t.csv --fix k4_on=0 --fix growth_difference=0", *advice)
    assert found["rates"]["k4_off"] == pytest.approx(-np.log(0.8) / 20, rel=1e-3)


@pytest.mark.parametrize(("event", "rate"), [([1, 0, 0, 1], 0.2), ([1, 2, 3, 4], 0.4)])
def test_a_stay_with_no_event_is_censored(run, event, rate):
    table = pd.DataFrame({"state": "on", "duration": [1.1, 2.3, 2.7, 3.9], "event": event})
    table.to_csv("t.csv", index=False)
    assert followed(run, "--dwells t.csv --fix k4_off=1")["rates"]["k4_on"] == pytest.approx(rate, rel=1e-3)
    if 0 in event:
        direct = analytic.fit(dwells=table, fixed=FIXED | {"k4_off": 1})
        assert direct.rates["k4_on"] == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("state,duration\non,1\noff,2", "--use state=off", "--where state=off"),
        ("state,duration,event,censored\non,1,1,0\non,2,1,1", "", "row 3: event and censored"),
        ("state,duration\non,1", "--total 5", "--total goes with --weights"),
    ],
)
def test_what_would_be_overwritten_or_ignored_is_refused(run, text, options, message):
    Path("t.csv").write_text(text)
    assert message in " ".join(run(f"fit --dwells t.csv {options}", 2).split())
