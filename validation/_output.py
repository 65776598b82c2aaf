"""Writing files: atomically, and with users' text kept as text."""

import dataclasses
import json
import math
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from fim_model import _files

if TYPE_CHECKING:
    import pandas as pd


def replacing(path: Path, *, binary: bool = False) -> AbstractContextManager[IO[Any]]:
    """A file that takes the place of ``path`` only once it is complete. Missing folders are made."""
    path.resolve().parent.mkdir(parents=True, exist_ok=True)
    return _files.replacing(path, binary=binary)


def plain(value: object) -> Any:
    """The value as strict JSON holds it: no NumPy types, and null for anything not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, value: object, indent: int | None = 2) -> None:
    with replacing(path) as file:
        file.write(json.dumps(plain(value), indent=indent) + "\n")


def _as_text(value: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if is_formula else value


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    words = {name: table[name].map(_as_text) for name in table if table[name].dtype.kind == "O"}
    with replacing(path) as file:
        table.assign(**words).rename(columns=_as_text).to_csv(file, index=False)
