"""The bounded ``map`` on processes of this machine.

Each process imports this before it starts to watch its parent, so this imports nothing slow.
"""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import psutil

from analytic._internal import Map, in_order

_SECONDS_BETWEEN_LOOKS = 0.5


def _exit_after(parent_id: int) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


def _end_with(parent_id: int) -> None:
    """A parent that is killed cannot stop its workers, so each one watches it."""
    threading.Thread(target=_exit_after, args=(parent_id,), daemon=True).start()


@contextmanager
def map_on_processes(count: int) -> Iterator[Map]:
    """The processes end with the block, or soon after this process if it is killed."""
    from loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError

    pool = ProcessPoolExecutor(count, initializer=_end_with, initargs=(os.getpid(),))
    try:
        yield partial(in_order, pool, count)
    except TerminatedWorkerError as error:
        raise ChildProcessError(
            "a worker process was killed or crashed. If memory ran out, try fewer workers"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)
