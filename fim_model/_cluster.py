"""Reaching a Dask scheduler, and noticing that it has been lost."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING

from ._errors import FimModelError

if TYPE_CHECKING:
    from distributed import Client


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
    try:
        yield
    except Exception as error:
        if client.status != "running" or isinstance(error, OSError | CancelledError):
            raise ConnectionError("the Dask scheduler was lost") from error
        raise
