"""Writing one file, or a set of them, so that a failure leaves what was there before."""

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any


def _opened(path: Path, mode: str, binary: bool) -> IO[Any]:
    if binary:
        return path.open(mode + "b")
    # A report quotes its command, and a file's name in that need not be valid Unicode.
    return path.open(mode, encoding="utf-8", errors="backslashreplace", newline="")


def _hidden_beside(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.tmp")


def _take_permissions(draft: Path, target: Path) -> None:
    status = target.stat()
    if hasattr(os, "chown"):
        # Anyone can keep a group that they belong to, but only the superuser can keep another's ownership.
        for user in (-1, status.st_uid):
            with suppress(OSError):
                os.chown(draft, user, status.st_gid)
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
            nearest_folder = next(filter(Path.exists, path.resolve().parents))
            tempfile.TemporaryFile(dir=nearest_folder).close()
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
    draft = _hidden_beside(target)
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


class FileSet:
    """Files that belong together. A ``with`` block changes them all as it ends, or none if it fails.

    In the block, write each file to its ``draft``.
    """

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}
        self._outdated: list[Path] = []

    def draft(self, path: Path) -> Path:
        """Where to write what ``path`` will hold. Missing folders are made."""
        require_writable(path)
        if path.exists() and not path.is_file():  # a device or a pipe
            return path
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = _hidden_beside(target).with_suffix(path.suffix)
        self._drafts[path] = draft
        draft.touch(exist_ok=False)
        if target.exists():
            _take_permissions(draft, target)
        return draft

    def remove(self, path: Path) -> None:
        """A file of the old set that the new one lacks."""
        if path.is_file():
            require_writable(path)
            self._outdated.append(path)

    def __enter__(self) -> "FileSet":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self._put_in_place()
            elif isinstance(error, OSError):
                self._name_the_file(error)
        finally:
            for draft in self._drafts.values():
                draft.unlink(missing_ok=True)

    def _name_the_file(self, error: OSError) -> None:
        """A draft's name would mean nothing to the user."""
        for path, draft in self._drafts.items():
            if error.filename == str(draft):
                error.filename = str(path)

    def _put_in_place(self) -> None:
        """Every old file leaves before a new one comes, so not even a kill can leave a mixture."""
        targets = {draft: path.resolve() for path, draft in self._drafts.items()}
        backups = []
        with ExitStack() as undo:
            for old in (*targets.values(), *self._outdated):
                backup = _hidden_beside(old)
                with suppress(FileNotFoundError):
                    os.replace(old, backup)
                    undo.callback(os.replace, backup, old)
                    backups.append(backup)
            for draft, target in targets.items():
                os.replace(draft, target)
                undo.callback(target.unlink)
            undo.pop_all()
        for backup in backups:
            backup.unlink()
