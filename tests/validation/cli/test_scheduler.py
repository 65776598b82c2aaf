"""``validate --scheduler`` in its own process, against a scheduler and workers in theirs."""

import json
import os
import subprocess
import time

import pandas as pd
import pytest
from judging import report_on, started
from oracles import TWO_WAY

pytest.importorskip("distributed")

LOCAL = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
GRID = TWO_WAY | {"k2": list(range(4, 10))}
COMMAND = (
    "fim-switch validate --grid grid.toml --solver FlipSolver --trajectories 300 --alpha 0.0001 --out run"
)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        (folder / "grid.toml").write_text("".join(f"{name} = {value}\n" for name, value in GRID.items()))

    def _start(self, line, ready, **options):
        log = self.folder / f"{len(self.processes)}.log"
        with log.open("w") as file:
            self.processes.append(
                started(line, self.folder, stdout=file, stderr=subprocess.STDOUT, **options)
            )
        wait_for(lambda: ready in log.read_text())

    def start(self, **environment):
        """A scheduler with one worker. Returns the command that uses them."""
        file = self.folder / f"scheduler-{len(self.processes)}.json"
        self._start(f"dask scheduler {LOCAL} --port 0 --scheduler-file {file.name}", "Scheduler at")
        self.scheduler = self.processes[-1]
        line = f"dask worker {LOCAL} --no-nanny --nthreads 1 --scheduler-file {file.name}"
        self._start(line, "Registered to", env=os.environ | environment)
        return f"{COMMAND} --scheduler {json.loads(file.read_text())['address']}"


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    for process in cluster.processes:
        process.kill()
        process.wait()


@pytest.mark.long
def test_a_lost_scheduler_gets_one_line_and_the_run_resumes(cluster, tmp_path):
    command = started(cluster.start(), tmp_path)
    wait_for(lambda: any(tmp_path.glob("run/points/*/*.json")) or command.poll() is not None)
    cluster.scheduler.kill()
    _, errors = command.communicate(timeout=100)
    assert command.returncode == 2
    assert [line for line in errors.splitlines() if not line.startswith("Validating")] == [
        "error: the Dask scheduler was lost. What finished is in run: repeat the command to go on."
    ]
    stored = {path: path.stat().st_mtime_ns for path in tmp_path.glob("run/points/*/*.json")}
    assert 0 < len(stored) < len(GRID["k2"])

    command = started(cluster.start(), tmp_path)
    _, errors = command.communicate(timeout=100)
    assert command.returncode == 0, errors
    assert stored == {path: path.stat().st_mtime_ns for path in stored}
    expected = report_on("FlipSolver", GRID, 300).table["p_value"]
    pd.testing.assert_series_equal(
        pd.read_csv(tmp_path / "run" / "results.csv")["p_value"], expected, rtol=1e-6
    )


@pytest.mark.long
def test_a_worker_with_another_version_is_refused(cluster, tmp_path):
    record = tmp_path / "other" / "gillespy2-1.7.0.dist-info" / "METADATA"
    record.parent.mkdir(parents=True)
    record.write_text("Metadata-Version: 2.1\nName: gillespy2\nVersion: 1.7.0\n")
    command = started(cluster.start(PYTHONPATH=str(tmp_path / "other")), tmp_path)
    _, errors = command.communicate(timeout=100)
    assert (command.returncode, errors.count("\n")) == (2, 1)
    assert "has gillespy2 1.7.0, and this machine has gillespy2 1.8" in errors
    assert not (tmp_path / "run").exists()
