"""Spreading tasks over a Dask cluster, whose workers each keep a pool of ``Worker`` processes."""

import contextlib
import itertools
import os
import queue
import sys
import uuid
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from fim_model._internal import noticing_loss, result_in, version_checked

from .._check.families import Result, Task
from .local import Finished, Pool, payload_of

if TYPE_CHECKING:
    from distributed import Client, Future

_pools: dict[str, Pool] = {}


def run_here(run: str, paths: list[str], payload: bytes) -> Result:
    return _pools.setdefault(run, Pool(paths)).run(payload)


def _close_here(run: str) -> None:
    _pools.setdefault(run, Pool([])).close()


def _result(future: "Future") -> Result:
    if future.status == "error":
        return Result.unjudged(f"Dask: {future.exception()!r}")
    return result_in(future.result())


def run_on_cluster(tasks: Iterator[Task], client: "Client", versions: dict[str, str]) -> Finished:
    run = uuid.uuid4().hex
    paths = [os.path.abspath(path) for path in sys.path]
    remote = version_checked(partial(run_here, run, paths), versions)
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
