"""Writing a file so that readers see either the old one or the whole new one."""

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any


def _opened(path: Path, mode: str, binary: bool) -> IO[Any]:
    return path.open(mode + "b") if binary else path.open(mode, encoding="utf-8", newline="")


def _take_permissions(draft: Path, target: Path) -> None:
    owner = target.stat()
    # Anyone can keep a group that they belong to, but only the superuser can keep another's ownership.
    for user in (-1, owner.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(draft, user, owner.st_gid)
    shutil.copymode(target, draft)


def require_writable(path: Path) -> None:
    """Raise ``OSError`` if ``path`` could not be written, once any missing folders were made."""
    try:
        if path.is_dir():
            raise OSError(errno.EISDIR, "it is a folder")
        # The superuser may write anything, but a file that nobody may write was protected on purpose.
        if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
            raise OSError(errno.EACCES, "it is read-only")
        if path.is_file() or not path.exists():
            tempfile.TemporaryFile(dir=next(filter(Path.exists, path.resolve().parents))).close()
    except OSError as error:
        raise OSError(error.errno, f"cannot be written: {error.strerror}", str(path)) from None


@contextmanager
def replace_atomically(path: Path, *, binary: bool = False) -> Iterator[IO[Any]]:
    """A file that takes the place of ``path``, and its permissions, only once it is complete."""
    if path.exists():
        require_writable(path)
    if path.exists() and not path.is_file():  # a device or a pipe, such as /dev/stdout
        with _opened(path, "w", binary) as file:
            yield file
        return
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with _opened(draft, "x", binary) as file:
            if target.is_file():
                _take_permissions(draft, target)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename in (None, str(draft)) and error.errno:
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        if draft.exists():
            draft.unlink()


def write_atomically(path: Path, text: str) -> None:
    with replace_atomically(path) as file:
        file.write(text)
