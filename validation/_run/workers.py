"""Running tasks in ``Worker`` processes, so that a solver which crashes or hangs takes nothing else with it.

This machine keeps a pool of them, or else each Dask worker does. Either way, tasks are handed out by
``_as_finished``.
"""

import contextlib
import itertools
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import cloudpickle

from fim_model._internal import Cluster

from .._check.families import Result, Task
from . import cleanup

if TYPE_CHECKING:
    import distributed

Finished = Generator[tuple[Task, Result], None, None]
AnyFuture = TypeVar("AnyFuture", Future[Result], "distributed.Future")

# The limit in seconds on anything but a call to the solver: starting up, and the exact solution.
_OTHER_WORK = 3600.0
# A cluster outlives a client that was killed, and must not keep its workers for ever.
_IDLE_SECONDS = 120
# The end of a crashed worker's log that is quoted.
_LOG_BYTES = 300
# The tasks among which the next is chosen. Each holds a model, so they are not all made at once.
_LOOK_AHEAD = 32
# A cluster is given more tasks than it has threads, so that none waits for this machine.
_TASKS_PER_THREAD = 3
_FEWEST_ON_A_CLUSTER = 16
_TUNING = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    # Otherwise glibc returns each batch's arrays to the system, and their pages are faulted in again.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
}


class Worker:
    """The parent's side of ``validation._worker``. ``paths`` are extra places to import a solver from."""

    def __init__(self, paths: list[str]) -> None:
        folder = tempfile.mkdtemp(prefix="fim-switch-worker-")
        self._log = Path(folder, "log")
        # Each is the seconds that the solver may now take, None once it has returned, or the result.
        self._replies: queue.SimpleQueue[Result | float | None] = queue.SimpleQueue()
        self.closed = False
        # In their own sessions, the two do not see the terminal's Ctrl-C: the parent decides when they end.
        self._cleanup = subprocess.Popen(
            [sys.executable, "-P", cleanup.__file__, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        search = dict.fromkeys(os.path.abspath(path) for path in (*sys.path, *paths))
        changes = {cleanup.MARK: folder, "GILLESPY2_TMPDIR": folder, "PYTHONPATH": os.pathsep.join(search)}
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", "from validation._worker import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env={**os.environ, **changes, **_TUNING},
                start_new_session=True,
            )
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as replies, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))

    def _crash(self) -> str:
        code = self._process.returncode
        ending = f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit status {code}"
        with contextlib.suppress(OSError), self._log.open("rb") as log:
            log.seek(max(0, self._log.stat().st_size - _LOG_BYTES))
            ending += f" {log.read().decode(errors='replace')}"
        return f"crashed with {ending}"

    def _give_up(self, what_happened: str, solver_at_work: bool) -> Result:
        self.close()
        if solver_at_work:
            return Result.error(f"the solver {what_happened}")
        return Result.unjudged(f"its own calculation {what_happened}")

    def run(self, payload: bytes) -> Result:
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):  # the pipe is broken, or another thread closed it
            pickle.dump(payload, self._process.stdin)
            self._process.stdin.flush()
        solver_at_work = True  # the task begins by importing it
        allowed = _OTHER_WORK
        since = time.monotonic()
        while True:
            try:
                reply = self._replies.get(timeout=0.1)
            except queue.Empty:
                if self._process.poll() is not None:
                    return self._give_up(self._crash(), solver_at_work)
                if time.monotonic() - since > allowed:
                    return self._give_up(f"timed out after {allowed:g} s", solver_at_work)
                continue
            if isinstance(reply, Result):
                return reply
            solver_at_work = reply is not None
            allowed = reply or _OTHER_WORK
            since = time.monotonic()

    def close(self) -> None:
        self.closed = True
        for pipe in (self._cleanup.stdin, self._process.stdin):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()
        self._cleanup.wait()
        self._process.kill()
        self._process.wait()


class WorkerPool:
    """Workers are kept between tasks, because each holds its compiled solvers. Threads may share a pool."""

    def __init__(self, paths: list[str]) -> None:
        self._paths = paths
        self._lock = threading.Lock()
        self._workers: list[Worker] = []
        # Each with the timer that will retire it.
        self._idle: dict[Worker, threading.Timer] = {}
        self._closed = False

    def _free_worker(self) -> Worker:
        if self._idle:
            worker, timer = self._idle.popitem()
            timer.cancel()
            return worker
        self._workers = [worker for worker in self._workers if not worker.closed]
        self._workers.append(Worker(self._paths))
        return self._workers[-1]

    def _retire(self, worker: Worker) -> None:
        with self._lock:
            if self._idle.pop(worker, None):
                worker.close()

    def run(self, payload: bytes) -> Result:
        with self._lock:
            if self._closed:
                return Result.unjudged("the run was stopped")
            worker = self._free_worker()
        result = worker.run(payload)
        with self._lock:
            if not worker.closed:
                timer = threading.Timer(_IDLE_SECONDS, self._retire, [worker])
                timer.daemon = True
                timer.start()
                self._idle[worker] = timer
        return result

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for timer in self._idle.values():
                timer.cancel()
            for worker in self._workers:
                worker.close()


def payload_of(task: Task) -> bytes:
    """A solver from a module that only this process can import, such as a test file, travels by value."""
    simulator = getattr(task.solver.simulator, "func", task.solver.simulator)  # a functools.partial
    name = simulator.__module__ or ""
    module = sys.modules.get(name)
    package = name.partition(".")[0]
    if task.solver.known or module is None or any(each.find_spec(package, None) for each in sys.meta_path):
        return cloudpickle.dumps(task)
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(task)
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _as_finished(
    tasks: Iterator[Task], submit: Callable[[bytes], AnyFuture], capacity: Callable[[], int]
) -> Iterator[tuple[Task, AnyFuture]]:
    """Keep ``capacity()`` tasks submitted, and give each back as soon as it ends, so that it can be stored.

    Those that run together have different solvers while they can, so that two workers do not compile the same
    one.
    """
    waiting: list[Task] = []
    running: dict[AnyFuture, Task] = {}
    finished: queue.SimpleQueue[AnyFuture] = queue.SimpleQueue()

    def fill() -> None:
        for _ in range(capacity() - len(running)):
            waiting.extend(itertools.islice(tasks, _LOOK_AHEAD - len(waiting)))
            if not waiting:
                return
            busy = {task.solver for task in running.values()}
            task = next((task for task in waiting if task.solver not in busy), waiting[0])
            waiting.remove(task)
            future = submit(payload_of(task))
            running[future] = task
            future.add_done_callback(finished.put)

    fill()
    while running:
        try:
            future = finished.get(timeout=1)
        except queue.Empty:
            fill()  # a cluster may have grown, or been lost
            continue
        task = running.pop(future)
        fill()
        yield task, future


def run_locally(tasks: Iterator[Task], workers: int) -> Finished:
    with ThreadPoolExecutor(workers) as threads, contextlib.closing(WorkerPool([])) as pool:

        def submit(payload: bytes) -> Future[Result]:
            return threads.submit(pool.run, payload)

        for task, future in _as_finished(tasks, submit, lambda: workers):
            yield task, future.result()


# In a Dask worker: the pool of each run, by its id.
_pools: dict[str, WorkerPool] = {}


def _run_in_pool(run_id: str, paths: list[str], payload: bytes) -> Result:
    return _pools.setdefault(run_id, WorkerPool(paths)).run(payload)


def _close_pool(run_id: str) -> None:
    """The closed pool is kept, to turn away any task that arrives late."""
    _pools.setdefault(run_id, WorkerPool([])).close()


def _result_of(future: "distributed.Future") -> Result:
    if future.status == "error":
        return Result.unjudged(f"Dask: {future.exception()!r}")
    return Cluster.result_in(future.result())


def run_on_cluster(tasks: Iterator[Task], cluster: Cluster) -> Finished:
    client = cluster.client
    run_id = uuid.uuid4().hex
    paths = [os.path.abspath(path) for path in sys.path]
    work = cluster.checked(partial(_run_in_pool, run_id, paths))
    # Dask keeps a result for as long as its future is referred to.
    submitted: weakref.WeakSet[distributed.Future] = weakref.WeakSet()

    def submit(payload: bytes) -> "distributed.Future":
        future = client.submit(work, payload, pure=False)
        submitted.add(future)
        return future

    def capacity() -> int:
        return max(_FEWEST_ON_A_CLUSTER, _TASKS_PER_THREAD * cluster.threads)

    try:
        with cluster.noticing_loss():
            for task, future in _as_finished(tasks, submit, capacity):
                yield task, _result_of(future)
    finally:
        if client.status == "running":
            with contextlib.suppress(Exception):  # the cluster may be gone
                client.cancel(list(submitted))
                client.run(_close_pool, run_id, on_error="ignore")
