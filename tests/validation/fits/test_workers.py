"""Where a fit's work is done, and what becomes of the workers when something is killed."""

import json
import signal
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack
from importlib import metadata

import numpy as np
import psutil
import pytest
import threadpoolctl
from genes import gene, snapshots
from judging import started
from models import network
from private_runs import Cluster, fit_workers, map_on_processes, one_thread

import fim_model
import validation

COUNTS = {"M": np.random.default_rng(1).poisson(7, 200)}
LOOPBACK = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
LONG_FIT = (
    "fim-switch fit --model gene.xml --snapshots cells.csv --free kon --free kr --starts 200 --workers 2"
)
TWO_NAPS = f"""
import time
from {map_on_processes.__module__} import map_on_processes
def nap(seconds):
    print("napping", flush=True)
    time.sleep(seconds)
with map_on_processes(2) as spread:
    list(spread(nap, [100, 100]))
"""
IN_A_POOL = f"""
import json, multiprocessing, warnings
import fim_model, validation
import {fit_workers.__name__} as workers

workers._WORTH_SHARING = 0  # so that any fit is a long one

def fitted(count):
    model = fim_model.FimSwitch(k1=1, k2=2, k3_on=0, k4=0, state="on")
    with warnings.catch_warnings(record=True) as caught:
        fit = validation.fit(model, snapshots=dict(R1=[3, 4, 8]), free=["k2"], workers=count)
    return fit.parameters["k2"], [f"{{each.filename}}: {{each.message}}" for each in caught]

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(json.dumps(pool.map(fitted, [None, 2])))
"""


def birth_and_death():
    return network({"M": 0}, {"b": 5, "d": 1}, [({}, {"M": 1}, "b"), ({"M": 1}, {}, "d")])


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_all_end(processes):
    deadline = time.monotonic() + 15
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    survivors = list(filter(is_alive, processes))
    for process in survivors:
        process.kill()
    assert not survivors


@pytest.fixture
def long_fit(tmp_path):
    """The command, and its two workers once they are at work."""
    fim_model.save(gene(), tmp_path / "gene.xml")
    snapshots(gene(), [0.5, 1.5, 5], 100, seed=1).to_csv(tmp_path / "cells.csv", index=False)
    with started(LONG_FIT, tmp_path) as command:
        try:
            workers = []
            while len(workers) < 2:
                assert command.poll() is None, command.stderr.read()
                time.sleep(0.1)
                children = psutil.Process(command.pid).children()
                workers = [child for child in children if child.cpu_times().user > 1]
            yield command, workers
        finally:
            command.kill()


def test_busy_workers_end_with_their_parent():
    with subprocess.Popen([sys.executable, "-c", TWO_NAPS], stdout=subprocess.PIPE, text=True) as parent:
        assert parent.stdout.readline().startswith("napping")
        children = psutil.Process(parent.pid).children()
        parent.kill()
        assert len(children) >= 2
        assert_all_end(children)


@pytest.mark.long
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_fit_leaves_no_process_and_no_folder(long_fit, tmp_path, ending):
    command, _ = long_fit
    children = psutil.Process(command.pid).children()
    command.send_signal(ending)
    assert_all_end(children)
    assert not (tmp_path / "fim-fit").exists()


@pytest.mark.long
def test_a_killed_worker_gets_one_line_and_the_status_of_an_error(long_fit):
    command, workers = long_fit
    workers[0].kill()
    _, errors = command.communicate(timeout=60)
    assert command.returncode == 2
    assert [line for line in errors.splitlines() if not line.startswith("search")] == [
        "error: a worker process was killed or crashed. If memory ran out, try fewer workers"
    ]
    assert_all_end(workers)


@pytest.mark.long
def test_a_fit_in_a_pool_runs_there_and_says_so_if_workers_were_asked_for():
    done = subprocess.run([sys.executable, "-c", IN_A_POOL], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (by_default, unasked_warnings), (with_two, asked_warnings) = json.loads(done.stdout)
    assert by_default == with_two == pytest.approx(np.mean([3, 4, 8]), rel=1e-3)
    assert unasked_warnings == []
    assert len(asked_warnings) == 1
    assert asked_warnings[0].startswith("<string>: workers=2 is not used")


def test_the_limit_on_blas_lasts_until_its_last_user_leaves():
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")

    def thread_counts():
        return {library["num_threads"] for library in blas.info()}

    with blas.limit(limits=2), ExitStack() as first_user:
        first_user.enter_context(one_thread())
        with one_thread():
            first_user.close()
            assert thread_counts() == {1}
        assert thread_counts() == {2}


@pytest.mark.parametrize("count", [1.0, np.int64(1)])
def test_the_number_of_workers_may_have_any_numeric_type(count):
    with fit_workers.shared(None, count, 0, None) as workers:
        assert list(workers.map(abs, [-1, 2])) == [1, 2]


@pytest.mark.parametrize("count", [0, 1.5, True, "2"])
def test_any_other_number_of_workers_is_refused(count):
    with pytest.raises(ValueError, match="workers must be"), fit_workers.shared(None, count, 0, None):
        pass


def test_a_worker_that_joins_late_is_checked_too():
    def answer_with(version):
        return Cluster.result_in(Cluster(None, {"numpy": version}).checked(str)(3))

    assert answer_with(metadata.version("numpy")) == "3"
    with pytest.raises(ValueError, match=r"joined during the run has numpy .* this machine has numpy 0\.1"):
        answer_with("0.1")


@pytest.mark.long
def test_a_fit_on_threads_leaves_the_filters_of_warnings_alone():
    distributed = pytest.importorskip("distributed")
    options = {"snapshots": COUNTS, "free": ["b"], "starts": 24}
    alone = validation.fit(birth_and_death(), **options, workers=1)
    with (
        distributed.LocalCluster(**LOOPBACK, processes=False, threads_per_worker=4) as cluster,
        distributed.Client(cluster) as client,
    ):
        filters = list(warnings.filters)
        for _ in range(3):
            assert validation.fit(birth_and_death(), **options, client=client).intervals == alone.intervals
            assert warnings.filters == filters


@pytest.mark.long
def test_a_cluster_with_another_version_is_refused(tmp_path):
    distributed = pytest.importorskip("distributed")
    record = tmp_path / "fim_switch-0.0.1.dist-info" / "METADATA"
    record.parent.mkdir()
    record.write_text("Metadata-Version: 2.1\nName: fim-switch\nVersion: 0.0.1\n")
    with distributed.LocalCluster(**LOOPBACK) as cluster, distributed.Client(cluster) as client:
        client.run(lambda: sys.path.insert(0, str(tmp_path)))
        with pytest.raises(ValueError, match=r"the Dask worker at .* has fim-switch 0\.0\.1"):
            validation.fit(birth_and_death(), snapshots=COUNTS, free=["b"], client=client)


@pytest.mark.long
def test_a_task_that_kills_dask_workers_is_named_as_such():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(**LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
        pytest.raises(ChildProcessError, match="was killed or crashed"),
        fit_workers.shared(client, None, 0, None) as workers,
    ):
        list(workers.map(signal.raise_signal, [signal.SIGKILL]))
