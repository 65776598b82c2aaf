"""Where a command writes. Each place is checked before any work is done."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fim_model._internal import require_writable

from .._errors import InputError
from .._output import SCREEN

# Endings that promise only text.
_PLAIN = ("", ".txt", ".dat", ".out", ".log", ".tmp")
_ENDINGS = {
    "table": (".csv", ".tsv", ".xlsx"),
    "JSON": (".json",),
    "plot": (".png", ".pdf", ".svg"),
    "model": (".xml", ".sbml", ".mdl", ".json"),
}


def _check_ending(kind: str, path: Path) -> None:
    ending = path.suffix.lower()
    is_plain = ending in _PLAIN or not ending[1].isalpha()  # as in run_k4=0.1
    is_text = kind in ("table", "JSON")
    if ending not in _ENDINGS[kind] and not (is_plain and is_text):
        raise InputError(f"{path}: a {kind} file must end in {' or '.join(_ENDINGS[kind])}")


def check_files(outputs: dict[str, Path | None], source: Path | None) -> None:
    """``outputs`` are by kind of file. None may be another, or the ``source`` that the command reads."""
    given = {kind: path for kind, path in outputs.items() if path is not None}
    for kind, path in given.items():
        _check_ending(kind, path)
    if list(given.values()).count(SCREEN) > 1:
        raise InputError("only one output can go to the screen")
    files = [path for path in given.values() if path != SCREEN]
    places = [path.resolve() for path in (*files, source) if path is not None]
    for path in files:
        if places.count(path.resolve()) > 1:
            raise InputError(f"{path} is given for two different files")
        require_writable(path)


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """For files of those ``names``."""
    looks_like_file = folder.suffix.lower() in itertools.chain([".html"], *_ENDINGS.values())
    if (folder == SCREEN or looks_like_file) and not folder.is_dir():
        raise InputError(
            f"this command writes several files, so --out must name a folder, not {str(folder)!r}"
        )
    if folder.is_file():
        raise InputError(f"{folder} is not a folder")
    for name in names:
        require_writable(folder / name)


def _numbered(stem: str) -> Iterator[Path]:
    """``stem``, ``stem-2``, ``stem-3``, ...: default folders, so that no run replaces another."""
    return (Path(stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))


def new_folder(stem: str) -> Path:
    """One that is free now. Another command may take it, so write only in a ``claimed_folder``."""
    return next(path for path in _numbered(stem) if not os.path.lexists(path))


@contextmanager
def claimed_folder(
    given: Path | None, stem: str, holds_this_run: Callable[[Path], bool] = lambda folder: False
) -> Iterator[Path]:
    """The folder that was given, or else a numbered one: this run's own, or a new one."""
    if given is not None:
        yield given
        return
    for folder in _numbered(stem):
        if holds_this_run(folder):
            yield folder
            return
        with suppress(FileExistsError):
            folder.mkdir()  # of several commands that try this at once, only one succeeds
            break
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()  # which succeeds only if nothing was written


def check_report_folder(given: Path | None, stem: str, marker: str, *others: str) -> None:
    """The folder must not hold another kind of report, which lacks the file ``marker``."""
    folder = given or new_folder(stem)
    check_folder(folder, ["report.html", marker, *others])
    if (folder / "report.html").exists() and not (folder / marker).exists():
        raise InputError(f"{folder} holds something other than this command's results; choose another folder")
