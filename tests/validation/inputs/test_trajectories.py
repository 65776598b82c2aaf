"""Trajectories as other simulators write them."""

import numpy as np
import pytest
from models import hand_drawn, switch
from numpy.testing import assert_array_equal
from oracles import PEAKED
from private_inputs import read_table, read_trajectories, tables

import fim_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RUNS = [[(0, 0, 1), (0.5, 3, 1), (1, 7, 0)], [(0, 1, 0), (0.5, 0, 0), (1, 0, 1)]]


def lines(form, between="", volume=1):
    runs = (
        "".join(
            form.format(run=run, t=t, n=n / volume, on=on / volume, off=(1 - on) / volume) + "\n"
            for t, n, on in rows
        )
        for run, rows in enumerate(RUNS)
    )
    return between.join(runs)


def read(text, folder, model=None, use=None):
    (folder / "runs.txt").write_text(text, encoding="utf-8")
    return read_trajectories(folder / "runs.txt", model, None, use=use).switch


def in_volume(volume):
    model = switch(PEAKED)
    model.volume = volume
    return model


TABS, CSV = "{t}\t{n:g}\t{on:g}", "{run},{t},{n:g},{on:g}"
FILES = {
    "COPASI's concentrations": {"text": "Time\t[R1]\t[S_on]\n" + lines(TABS, "\n")},
    "COPASI's counts": {"text": "# Time\tR1.ParticleNumber\tS_on.ParticleNumber\n" + lines(TABS, "\n\n")},
    "COPASI's both": {
        "text": "Time,[R1{cell}],R1.ParticleNumber,S_on.ParticleNumber\n"
        + lines("{t},0.123,{n:g},{on:g}", ",,,\n")
    },
    "old Mac line ends": {"text": ("Time\tR1\tS_on\n" + lines(TABS, "\n")).replace("\n", "\r")},
    "NFsim": {"text": "#    time    R1    S_on\n" + lines("{t:e}\t{n:e}\t{on:e}", "\n")},
    "joined BioNetGen files": {
        "text": "# time R1() @cell::S_on()\n" + lines(" {t:e}  {n:e}  {on:e}", "# time R1 S_on\n")
    },
    "joined files": {"text": "time\tR1\tS_on\n" + lines(TABS, "time\tR1\tS_on\n")},
    "savetxt": {"text": "# run time R1 S_on\n" + lines(CSV)},
    "units": {"text": "trajectory,time,R1,S_on\n,s,molecules,1\n" + lines(CSV)},
    "no units": {"text": "trajectory,time,R1,S_on\n-,-,-,-\n" + lines(CSV)},
    "bracketed units": {"text": "trajectory,time,R1,S_on\n-,(min),[nM],[nM]\n" + lines(CSV, volume=0.602214)},
    "a volume": {
        "text": "run,time,[R1],[S_on],[S_off]\n" + lines(CSV + ",{off:g}", volume=3),
        "model": in_volume(3),
    },
    "moles per litre": {"text": "run,time,[R1],[S_on]\n" + lines(CSV, volume=6.02214e8)},
    "R1 alone": {
        "text": "run,time,[R1],S_on\n0,0,0,1\n0,.5,6,1\n0,1,14,0\n1,0,2,0\n1,.5,0,0\n1,1,0,1\n",
        "model": in_volume(0.5),
    },
    "chosen names": {
        "text": "# time S3 S1\n" + lines("{t} {n:g} {on:g}", "\n"),
        "use": {"r1": "S3", "S_on": "S1"},
    },
    "chosen numbers": {"text": lines(CSV), "use": {"trajectory": 1, "time": 2, "R1": 3, "S_on": 4}},
    "joined labels": {
        "text": "well,seed,time,R1,S_on\n" + lines("A1," + CSV),
        "use": {"trajectory": "well+seed"},
    },
    "the model's names": {"text": "run,t,x,up\n" + lines(CSV), "use": {"FimE": "x"}, "model": hand_drawn()},
}


@pytest.mark.parametrize("name", FILES)
def test_every_layout_gives_the_same_trajectories(name, tmp_path):
    trajectories = read(folder=tmp_path, **FILES[name])
    assert_array_equal(
        np.transpose([trajectories.time, trajectories.n, trajectories.on]), np.concatenate(RUNS)
    )
    assert_array_equal([trajectories.index, trajectories.counts[2]], [[0, 1, 2] * 2, 1 - trajectories.on])
    is_scaled = name in ("bracketed units", "a volume", "moles per litre", "R1 alone")
    assert ("holds concentrations" in " ".join(trajectories.notes)) == is_scaled


def test_a_volume_that_is_not_the_models_is_noted(tmp_path):
    trajectories = read("run,time,[R1],[S_on]\n" + lines(CSV, volume=4), tmp_path, in_volume(2))
    assert "one molecule is 0.25" in trajectories.notes[0] and "would be 0.5" in trajectories.notes[0]


def test_a_fraction_of_a_molecule_is_not_rounded_away(tmp_path):
    assert read("time,[R1],[S_on]\n0,0,0.5\n1,0.7,0.5\n", tmp_path).n.tolist() == [0, 1.4]


def test_use_applies_to_tables_and_datasets():
    paths = fim_model.simulate(switch(PEAKED, state="on"), number_of_trajectories=3, seed=1)
    expected = read_trajectories(paths, None, None).switch.digest
    renamed = paths.rename(R1="FimE")
    for given in (renamed, renamed.to_dataframe()):
        assert read_trajectories(given, None, None, use={"R1": "FimE"}).switch.digest == expected


@pytest.mark.parametrize(
    ("text", "use", "message"),
    [
        (
            "time\tR1\tS_on\n" + lines(TABS),
            None,
            "row 5: the time goes back; separate the runs with blank lines",
        ),
        ("time,S3,S_on\n0,1,1\n1,2,1\n", None, "no column 'R1'; it has time, S3, S_on.*--use R1=COLUMN"),
        ("time,S3,S_on\n0,1,1\n1,2,1\n", {"R1": "S4"}, "no column 'S4'; the headers are time, S3, S_on"),
        ("time,S3,S_on\n0,1,1\n1,2,1\n", {"R2": "S3"}, "'R2' is not a role"),
        ("time,S3,S_on\n0,1,1\n1,2,1\n", {"R1": "S3", "S_on": "S3"}, "'S3' is given two roles"),
        ("time,S3,S4,S_on\n0,1,1,1\n1,2,1,1\n", {"R1": "S3+S4"}, "R1 takes one column"),
        ("time,R1,r1,S_on\n0,1,1,1\n1,2,1,1\n", None, "more than one column 'R1'"),
        ("time,[R1],S_on\n0,0.25,1\n1,0.5,1\n", None, "nothing shows its volume"),
    ],
    ids=range(8),
)
def test_an_ambiguity_is_named(text, use, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(text, tmp_path, use=use)


def test_too_many_rows_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    path = tmp_path / "long.csv"
    path.write_text("time,R1\n" + "1,2\n" * 1000 + "\n# note\n" * 1000)
    assert len(read_table(path, bool, most=1000).rows) == 1000
    monkeypatch.setattr(tables, "text_rows", None)
    with pytest.raises(ValueError, match="limit of 500 rows"):
        read_table(path, bool, most=500)
