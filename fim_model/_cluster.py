"""Reaching a Dask scheduler, checking its workers' versions, and noticing that it has been lost."""

import contextlib
import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from importlib import metadata
from typing import TYPE_CHECKING, TypeVar

import cloudpickle

from ._errors import FimModelError

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")


@contextlib.contextmanager
def connected(client: "Client | str | None") -> Iterator["Client | None"]:
    """The client itself, or one connected to an address for the length of the block."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "nthreads"):
            raise FimModelError(f"client must be a Dask client or a scheduler's address, not {client!r}")
        yield client
        return
    try:
        import distributed
    except ImportError:
        raise FimModelError("a scheduler needs Dask: install fim-switch with its [dask] extra") from None
    try:
        opened = distributed.Client(client, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FimModelError(f"cannot reach a Dask scheduler at {client}: {error}") from None
    try:
        yield opened
    finally:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            opened.close(timeout=5)


@contextlib.contextmanager
def noticing_loss(client: "Client") -> Iterator[None]:
    """Dask reports a lost scheduler in many ways, depending on what it was doing."""
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise ChildProcessError(
            "every Dask worker that tried one of the tasks was killed or crashed. It may need more memory"
        ) from error
    except Exception as error:
        if client.status != "running" or isinstance(error, OSError | CancelledError):
            raise ConnectionError("the Dask scheduler was lost") from error
        raise


# What the next two functions return must run where fim-switch is another version, or is not installed. So it
# is nested, which makes it travel by value, and it uses no name of ours until the versions are seen to agree.


def _version_check(versions: dict[str, str]) -> Callable[[], str]:
    def find_mismatch() -> str:
        for name, wanted in versions.items():
            try:
                installed = f"{name} {metadata.version(name)}"
            except metadata.PackageNotFoundError:
                installed = f"no {name}"
            if installed != f"{name} {wanted}":
                return (
                    f"has {installed}, and this machine has {name} {wanted}: install the same version on both"
                )
        return ""

    return find_mismatch


def version_checked(
    work: Callable[[Task], Result], versions: dict[str, str]
) -> Callable[[Task], Result | ImportError]:
    """``work`` as it is sent to workers, which may join at any time. Give its answers to ``result_in``.

    A worker with other versions returns an error and does not raise it, to tell it from those of the work.
    """
    find_mismatch = _version_check(versions)
    pickled_work = cloudpickle.dumps(work)

    def fim_switch_task(task: "Task") -> "Result | ImportError":
        if mismatch := find_mismatch():
            return ImportError(mismatch)
        return pickle.loads(pickled_work)(task)

    return fim_switch_task


def result_in(answer: Result | ImportError) -> Result:
    if isinstance(answer, ImportError):
        raise FimModelError(f"a Dask worker that joined during the run {answer}")
    return answer


def require_same_versions(client: "Client", versions: dict[str, str]) -> None:
    """Of the workers that are there now."""
    with noticing_loss(client):
        mismatches = client.run(_version_check(versions))
    for address, mismatch in mismatches.items():
        if mismatch:
            raise FimModelError(f"the Dask worker at {address} {mismatch}")
    if not mismatches:
        warnings.warn("the Dask scheduler has no workers yet; waiting for one", stacklevel=2)
