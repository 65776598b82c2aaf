"""Spreading tasks over a Dask cluster, whose workers each keep a pool of ``Worker`` processes."""

import contextlib
import itertools
import os
import queue
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import TYPE_CHECKING

from fim_model._internal import noticing_loss

from .._checks import Result, Task
from .._errors import InputError
from .local import Finished, Pool, payload_of

if TYPE_CHECKING:
    from distributed import Client, Future

_pools: dict[str, Pool] = {}


def run_here(run: str, paths: list[str], payload: bytes) -> Result:
    return _pools.setdefault(run, Pool(paths)).run(payload)


def _close_here(run: str) -> None:
    _pools.setdefault(run, Pool([])).close()


def _remote(versions: dict[str, str], run: str) -> Callable[[bytes | None], Result | str | None]:
    """What a worker is sent. It returns a reason if the worker's versions differ, and else runs any task.

    Being nested, it travels by value, so it runs where fim-switch is another version or is not installed.
    """
    paths = [os.path.abspath(path) for path in sys.path]

    def fim_switch_task(payload: bytes | None) -> "Result | str | None":
        for name, wanted in versions.items():
            try:
                found = f"{name} {metadata.version(name)}"
            except metadata.PackageNotFoundError:
                found = f"no {name}"
            if found != f"{name} {wanted}":
                return f"has {found}, and this machine has {name} {wanted}: install the same version on both"
        from .cluster import run_here

        return None if payload is None else run_here(run, paths, payload)

    return fim_switch_task


def require_same_versions(client: "Client", versions: dict[str, str]) -> None:
    with noticing_loss(client):
        answers = client.run(_remote(versions, ""), None)
    for address, problem in answers.items():
        if problem:
            raise InputError(f"the Dask worker at {address} {problem}")
    if not answers:
        warnings.warn("the Dask scheduler has no workers yet; waiting for one", stacklevel=2)


def _result(future: "Future") -> Result:
    if future.status == "error":
        return Result.unjudged(f"Dask: {future.exception()!r}")
    answer: Result | str = future.result()
    if isinstance(answer, str):
        raise InputError(f"a Dask worker that joined during the run {answer}")
    return answer


def run_on_cluster(tasks: Iterator[Task], client: "Client", versions: dict[str, str]) -> Finished:
    run = uuid.uuid4().hex
    remote = _remote(versions, run)
    running: dict[Future, Task] = {}
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    try:
        with noticing_loss(client):
            while True:
                room = max(16, 3 * sum(client.nthreads().values())) - len(running)
                for task in itertools.islice(tasks, max(0, room)):
                    future = client.submit(remote, payload_of(task), pure=False)
                    running[future] = task
                    future.add_done_callback(finished.put)
                if not running:
                    return
                try:
                    future = finished.get(timeout=1)
                except queue.Empty:
                    continue
                yield running.pop(future), _result(future)
    finally:
        if client.status == "running":
            with contextlib.suppress(Exception):  # the cluster may be gone
                client.cancel(list(running))
                client.run(_close_here, run, on_error="ignore")
