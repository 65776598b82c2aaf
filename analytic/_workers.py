"""One bounded ``map``, on threads or on any other executor; and the limit on BLAS's own threads."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")
# Like the built-in ``map``: it takes a function and its tasks, and gives the results in order.
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def in_order(
    pool: Executor, workers: int, work: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[Result]:
    """Like ``pool.map``, but a task is not made until a worker is free for it."""
    submitted: deque[Future[Result]] = deque()
    for task in tasks:
        submitted.append(pool.submit(work, task))
        running = [future for future in submitted if not future.done()]
        if len(running) >= workers:
            wait(running, return_when=FIRST_COMPLETED)
        while submitted and submitted[0].done():
            yield submitted.popleft().result()
    for future in submitted:
        yield future.result()


@contextmanager
def map_on_threads(count: int) -> Iterator[Map]:
    with ThreadPoolExecutor(count) as pool:
        yield partial(in_order, pool, count)


class _BlasLimit:
    """The limit belongs to the whole process, so only the last of its users may lift it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._undo = ExitStack()

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            limit = self._libraries.limit(limits=1)
            if self._users == 0:
                self._undo.enter_context(limit)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()


_blas_limit = _BlasLimit()


def one_thread() -> _BlasLimit:
    """A block in which BLAS has one thread. A fit's matrices are small, and its sums must keep one order."""
    return _blas_limit
