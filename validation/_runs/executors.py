"""Spreading tasks over local cores or a Dask cluster. Both run each task in a ``Worker`` process."""

import contextlib
import itertools
import os
import sys
import threading
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING

import cloudpickle

from .._checks import Result, Task
from .worker import Worker

if TYPE_CHECKING:
    from distributed import Client

Finished = Generator[tuple[Task, Result], None, None]
_IDLE_SECONDS = 120


class _Pool:
    """Workers are kept between tasks, because each holds its compiled solvers."""

    def __init__(self, paths: list[str]) -> None:
        self._paths = paths
        self._lock = threading.Lock()
        self._idle: dict[Worker, threading.Timer] = {}
        self._all: list[Worker] = []
        self._closed = False

    def run(self, payload: bytes) -> Result:
        with self._lock:
            if self._closed:
                return Result.error("the run was stopped")
            if self._idle:
                worker, timer = self._idle.popitem()
                timer.cancel()
            else:
                worker = Worker(self._paths)
                self._all = [*(other for other in self._all if not other.closed), worker]
        result = worker.run(payload)
        with self._lock:
            if not worker.closed:
                # A cluster outlives a client that was killed, and must not keep its workers for ever.
                self._idle[worker] = timer = threading.Timer(_IDLE_SECONDS, self._retire, [worker])
                timer.daemon = True
                timer.start()
        return result

    def _retire(self, worker: Worker) -> None:
        with self._lock:
            if self._idle.pop(worker, None):
                worker.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for timer in self._idle.values():
                timer.cancel()
            for worker in self._all:
                worker.close()


def _payload(task: Task) -> bytes:
    """A class from a module that only this process can import, such as a test file, travels by value."""
    name = task.solver.cls.__module__
    module, top = sys.modules.get(name), name.partition(".")[0]
    if task.solver.known or module is None or any(finder.find_spec(top, None) for finder in sys.meta_path):
        return cloudpickle.dumps(task)
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(task)
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def run_locally(tasks: Iterator[Task], workers: int) -> Finished:
    pool = _Pool([])
    with ThreadPoolExecutor(workers) as threads:
        running: dict[Future[Result], Task] = {}
        try:
            while True:
                for task in itertools.islice(tasks, 2 * workers - len(running)):
                    running[threads.submit(pool.run, _payload(task))] = task
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            pool.close()


_remote_pools: dict[str, _Pool] = {}


def _run_remotely(run: str, paths: list[str], payload: bytes) -> Result:
    return _remote_pools.setdefault(run, _Pool(paths)).run(payload)


def _close_remotely(run: str) -> None:
    _remote_pools.setdefault(run, _Pool([])).close()


@contextlib.contextmanager
def connected(client: "Client | str | None") -> Iterator["Client | None"]:
    """The client itself, or one connected to an address for the length of the block."""
    if not isinstance(client, str):
        yield client
        return
    try:
        import distributed
    except ImportError:
        raise ValueError("a scheduler needs Dask: install fim-switch with its [dask] extra") from None
    try:
        opened = distributed.Client(client, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {client}: {error}") from None
    with opened:
        yield opened


def run_on_cluster(tasks: Iterator[Task], client: "Client") -> Finished:
    import distributed

    run, paths = uuid.uuid4().hex, [os.path.abspath(path) for path in sys.path]
    running: dict[distributed.Future, Task] = {}
    try:
        while True:
            room = max(16, 3 * sum(client.nthreads().values())) - len(running)
            for task in itertools.islice(tasks, max(0, room)):
                running[client.submit(_run_remotely, run, paths, _payload(task), pure=False)] = task
            if not running:
                return
            for future in distributed.wait(list(running), return_when="FIRST_COMPLETED").done:
                if future.cancelled():
                    raise ConnectionError("the Dask scheduler cancelled the run or was lost")
                failure = future.exception()
                result = future.result() if failure is None else Result.error(f"Dask: {failure!r}")
                yield running.pop(future), result
    finally:
        with contextlib.suppress(Exception):  # the cluster may be gone
            client.cancel(list(running))
            client.run(_close_remotely, run, on_error="ignore")
