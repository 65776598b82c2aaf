"""Crashes, hangs, kills, resumption and Dask."""

import html
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from oracles import TWO_WAY
from private_runs import collector

import validation

GRID = {**TWO_WAY, "k2": list(range(4, 13))}
OPTIONS = {"solvers": ["faulty:Correct"], "trajectories": 1000, "seed": 5}
SUPPORT = Path(__file__).parents[2] / "support"


@pytest.fixture(autouse=True)
def short_page(monkeypatch):
    """Drawing the details would take longer than the runs."""
    monkeypatch.setattr(collector, "MOST_DETAILS", 1)


@pytest.fixture(scope="module")
def expected():
    return validation.validate(GRID, workers=1, **OPTIONS).table


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.long
def test_a_crash_or_hang_costs_one_row_and_leaves_no_process(tmp_path, monkeypatch):
    monkeypatch.setenv("PID_FILE", str(tmp_path / "pids"))
    report = validation.validate({**TWO_WAY, "k2": [1, 2, 3]}, ["faulty:Unreliable"], timeout=3, workers=2)
    assert list(report.table["verdict"]) == ["error"] * 3
    for note, words in zip(
        report.table["note"], ("crashed", "RuntimeError: <b>no", "timed out"), strict=True
    ):
        assert words in note
    assert not any(alive(int(pid)) for pid in (tmp_path / "pids").read_text().split())
    assert "<b>no" not in html.unescape(report._repr_html_())


@pytest.mark.long
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_an_ended_run_resumes_to_the_same_numbers(tmp_path, expected, ending):
    code = f"import validation; validation.validate({GRID}, workers=1, out={str(tmp_path)!r}, **{OPTIONS})"
    process = subprocess.Popen([sys.executable, "-c", code], cwd=SUPPORT, stderr=subprocess.DEVNULL)
    wait_for(lambda: len(list(tmp_path.glob("points/*/*.json"))) >= 2)
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(ending)
    process.wait()
    wait_for(lambda: not any(alive(child.pid) for child in children))
    stored = {path: path.stat().st_mtime_ns for path in tmp_path.glob("points/*/*.json")}
    assert len(stored) < len(GRID["k2"])
    assert "unfinished" in validation.load_report(tmp_path).notes[0]

    resumed = validation.validate(GRID, workers=2, out=tmp_path, **OPTIONS)
    pd.testing.assert_frame_equal(resumed.table, expected)
    assert stored == {path: path.stat().st_mtime_ns for path in stored}
    with pytest.raises(ValueError, match=r"different settings \(seed\)"):
        validation.validate(GRID, out=tmp_path, **{**OPTIONS, "seed": 6})


@pytest.mark.long
def test_dask_gives_the_same_numbers_when_a_worker_is_killed(tmp_path, expected):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, killed_at = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for(lambda: any(tmp_path.glob("points/*/*.json")))
            os.kill(victim, signal.SIGKILL)
            killed_at.append(len(list(tmp_path.glob("points/*/*.json"))))

        killer = threading.Thread(target=kill)
        killer.start()
        report = validation.validate(GRID, client=cluster.scheduler_address, out=tmp_path, **OPTIONS)
        killer.join()
    assert killed_at[0] < len(GRID["k2"])
    pd.testing.assert_frame_equal(report.table, expected)
