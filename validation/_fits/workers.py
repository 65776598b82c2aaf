"""Starts, profiles and replicates in this process, on all its cores, or on a Dask cluster.

Every task works on its own copy of the problem, with no states found yet, so the numbers do not depend on
where or in what order the tasks run.
"""

import contextlib
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from _fim_host.machine import cores
from analytic._internal import Progress, Workers, in_order
from fim_model._internal import connected, noticing_loss

from .._errors import InputError

# Less work than this, in seconds, is done before other processes would have started.
_WORTH_SHARING = 8.0

_thread_pools = cache(ThreadpoolController)


def one_thread() -> contextlib.AbstractContextManager[Any]:
    """The matrices are small, and sums must be taken in the same order everywhere."""
    return _thread_pools().limit(limits=1)


def _on_a_copy(work: bytes, task: Any) -> Any:
    """Warnings at values that a search only passes through would mislead.

    Those at its result are given later.
    """
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        function = pickle.loads(work)
        with one_thread():
            return function(task)


@contextlib.contextmanager
def shared(client: Any, workers: int | None, seconds: float, progress: Progress | None) -> Iterator[Workers]:
    """``seconds`` is a guess at the whole work."""
    if workers is not None and (
        client is not None or isinstance(workers, bool) or not isinstance(workers, int) or workers < 1
    ):
        raise InputError("workers must be a whole number from 1 up, and does not go with a Dask client")
    with connected(client) as cluster, contextlib.ExitStack() as stack:
        spread: Callable[..., Iterable[Any]] = map
        if cluster is not None:
            stack.enter_context(noticing_loss(cluster))
            threads = max(1, sum(cluster.nthreads().values()))
            spread = partial(in_order, stack.enter_context(cluster.get_executor(pure=False)), threads)
        elif (count := workers or (cores() if seconds > _WORTH_SHARING else 1)) > 1:
            import loky

            pool = loky.ProcessPoolExecutor(count)
            stack.callback(pool.shutdown, kill_workers=True)
            spread = partial(in_order, pool, count)

        def each(work: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterable[Any]:
            return spread(partial(_on_a_copy, cloudpickle.dumps(work)), tasks)

        yield Workers(each, progress) if progress else Workers(each)
