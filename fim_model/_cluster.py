"""Reaching a Dask scheduler, checking its workers' versions, and noticing that it has been lost."""

import contextlib
import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from importlib import metadata
from typing import TYPE_CHECKING, TypeVar

import cloudpickle

from ._errors import FimModelError

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")


@contextlib.contextmanager
def _client_at(address: str) -> Iterator["Client"]:
    try:
        import distributed
    except ImportError:
        raise FimModelError("a scheduler needs Dask: install fim-switch with its [dask] extra") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FimModelError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            client.close(timeout=5)


# What ``_version_check`` and ``Cluster.checked`` return must run where fim-switch is another version, or is
# not installed. So it is nested, which makes it travel by value, and it uses no name of ours until the
# versions are seen to agree.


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


@dataclass(frozen=True)
class Cluster:
    """A Dask ``client``, whose workers must have these ``versions`` of some packages."""

    client: "Client"
    versions: dict[str, str]

    @classmethod
    @contextlib.contextmanager
    def connected(cls, given: "Client | str | None", versions: dict[str, str]) -> Iterator["Cluster | None"]:
        """Through a client, or to an address for the length of the block. None is given for neither."""
        if given is None:
            yield None
            return
        if not isinstance(given, str) and not hasattr(given, "nthreads"):
            raise FimModelError(f"client must be a Dask client or a scheduler's address, not {given!r}")
        with _client_at(given) if isinstance(given, str) else contextlib.nullcontext(given) as client:
            cluster = cls(client, versions)
            cluster._require_same_versions()
            yield cluster

    def _require_same_versions(self) -> None:
        """Of the workers that are there now."""
        with self.noticing_loss():
            mismatches = self.client.run(_version_check(self.versions))
        for address, mismatch in mismatches.items():
            if mismatch:
                raise FimModelError(f"the Dask worker at {address} {mismatch}")
        if not mismatches:
            warnings.warn("the Dask scheduler has no workers yet; waiting for one", stacklevel=2)

    @property
    def threads(self) -> int:
        """Those that its workers have now, or 1 while it waits for a worker."""
        return max(1, sum(self.client.nthreads().values()))

    @contextlib.contextmanager
    def noticing_loss(self) -> Iterator[None]:
        """Dask reports a lost scheduler in many ways, depending on what it was doing."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise ChildProcessError(
                "every Dask worker that tried one of the tasks was killed or crashed. It may need more memory"
            ) from error
        except Exception as error:
            if self.client.status != "running" or isinstance(error, OSError | CancelledError):
                raise ConnectionError("the Dask scheduler was lost") from error
            raise

    def checked(self, work: Callable[[Task], Result]) -> Callable[[Task], Result | ImportError]:
        """``work`` as it is sent to workers, which may join at any time. Give its answers to ``result_in``.

        A worker with other versions returns an error and does not raise it, to tell it from the work's own.
        """
        find_mismatch = _version_check(self.versions)
        pickled_work = cloudpickle.dumps(work)

        def fim_switch_task(task: "Task") -> "Result | ImportError":
            if mismatch := find_mismatch():
                return ImportError(mismatch)
            return pickle.loads(pickled_work)(task)

        return fim_switch_task

    @staticmethod
    def result_in(answer: Result | ImportError) -> Result:
        if isinstance(answer, ImportError):
            raise FimModelError(f"a Dask worker that joined during the run {answer}")
        return answer
