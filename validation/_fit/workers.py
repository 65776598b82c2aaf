"""Starts, profiles and replicates in this process, on all its cores, or on a Dask cluster.

Every task works on its own copy of the problem, with no states found yet, so the numbers do not depend on
where or in what order the tasks run.

The workers end when the fit does, even if it is killed. Inside a ``multiprocessing.Pool``, the work stays in
that process.
"""

import multiprocessing
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import cloudpickle

from analytic._internal import Map, Workers, in_order, one_thread
from fim_model._internal import Cluster, cores, whole

from .._errors import InputError
from .._processes import map_on_processes
from .._progress import Update
from .._versions import decisive_versions

if TYPE_CHECKING:
    from distributed import Client

# Less work than this, in seconds, is done before other processes would have started.
_WORTH_SHARING = 8.0


def _on_a_copy(pickled_work: bytes, task: object) -> object:
    work = pickle.loads(pickled_work)
    with one_thread():
        return work(task)


@contextmanager
def _map_on_cluster(client: "Client | str") -> Iterator[Map]:
    with Cluster.connected(client, decisive_versions()) as cluster:
        assert cluster is not None
        with cluster.noticing_loss(), cluster.client.get_executor(pure=False) as pool:
            threads = cluster.threads

            def spread(work: Callable[[Any], object], tasks: Iterable[object]) -> Iterator[object]:
                answers = in_order(pool, threads, cluster.checked(work), tasks)
                return map(cluster.result_in, answers)

            yield spread


def _process_count(workers: int | None, seconds: float) -> int:
    if multiprocessing.current_process().daemon:
        if workers is not None and workers > 1:
            warnings.warn(
                f"workers={workers} is not used: a daemonic process, such as one of a multiprocessing.Pool, "
                "may not start others. The work is done in this process",
                stacklevel=6,  # the caller of fit or compare
            )
        return 1
    if workers is not None:
        return workers
    return cores() if seconds > _WORTH_SHARING else 1


def _chosen_map(
    client: "Client | str | None", workers: int | None, seconds: float
) -> AbstractContextManager[Map]:
    if workers is not None:
        if client is not None:
            raise InputError("workers must be a whole number from 1 up, and does not go with a Dask client")
        workers = whole("workers", workers, 1)
    if client is not None:
        return _map_on_cluster(client)
    count = _process_count(workers, seconds)
    return map_on_processes(count) if count > 1 else nullcontext(map)


@contextmanager
def shared(
    client: "Client | str | None", workers: int | None, seconds: float, progress: Update | None
) -> Iterator[Workers]:
    """``seconds`` is a guess at the whole work."""
    with _chosen_map(client, workers, seconds) as spread:

        def on_copies(work: Callable[[Any], object], tasks: Iterable[object]) -> Iterable[object]:
            return spread(partial(_on_a_copy, cloudpickle.dumps(work)), tasks)

        yield Workers(on_copies, progress) if progress else Workers(on_copies)
