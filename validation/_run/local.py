"""Spreading tasks over this machine's cores, each in a ``Worker`` process."""

import itertools
import sys
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import cloudpickle

from .._check.families import Result, Task
from .worker import Worker

Finished = Generator[tuple[Task, Result], None, None]
_IDLE_SECONDS = 120
_LOOK_AHEAD = 32


class Pool:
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
                return Result.unjudged("the run was stopped")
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


def payload_of(task: Task) -> bytes:
    """A solver from a module that only this process can import, such as a test file, travels by value."""
    simulator = getattr(task.solver.simulator, "func", task.solver.simulator)  # a functools.partial
    name = simulator.__module__ or ""
    module, top = sys.modules.get(name), name.partition(".")[0]
    if task.solver.known or module is None or any(finder.find_spec(top, None) for finder in sys.meta_path):
        return cloudpickle.dumps(task)
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(task)
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def run_locally(tasks: Iterator[Task], workers: int) -> Finished:
    """Workers take different solvers while they can, so that two do not compile the same one."""
    pool = Pool([])
    waiting: list[Task] = []
    running: dict[Future[Result], Task] = {}
    finished: list[tuple[Task, Result]] = []
    with ThreadPoolExecutor(workers) as threads:
        try:
            while True:
                waiting += itertools.islice(tasks, max(workers, _LOOK_AHEAD) - len(waiting))
                while waiting and len(running) < workers:
                    busy = {task.solver for task in running.values()}
                    waiting.remove(task := min(waiting, key=lambda task: task.solver in busy))
                    running[threads.submit(pool.run, payload_of(task))] = task
                yield from finished
                if not running:
                    return
                done = wait(running, return_when=FIRST_COMPLETED).done
                finished = [(running.pop(future), future.result()) for future in done]
        finally:
            pool.close()
