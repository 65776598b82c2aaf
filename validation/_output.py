"""Writing files: atomically, and with users' text kept as text.

A table with no ending, or a plain one such as ``.txt``, is CSV. A file that is replaced keeps its
permissions, and a read-only one is refused. A workbook marks text as text, so it needs no apostrophe, and
JSON holds it unchanged.
"""

import dataclasses
import json
import math
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from fim_model._internal import replace_atomically

from ._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SCREEN = Path("-")
FIGURE_FORMATS = ("pdf", "svg", "png")
_ROWS_OF_A_SHEET = 2**20 - 1  # below its header


def replacing(path: Path, *, binary: bool = False) -> AbstractContextManager[IO[Any]]:
    """A file that takes the place of ``path`` only once it is complete. Missing folders are made."""
    if path == SCREEN:
        return nullcontext(sys.stdout)
    path.resolve().parent.mkdir(parents=True, exist_ok=True)
    return replace_atomically(path, binary=binary)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def plain(value: object) -> Any:
    """The value as strict JSON holds it: no NumPy types, and null for anything not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, value: object, indent: int | None = 2) -> None:
    write_text(path, json.dumps(plain(value), indent=indent) + "\n")


def json_object_in(path: Path) -> dict[str, Any]:
    """It is empty if the file is missing, or holds anything else."""
    try:
        document = json.loads(path.read_bytes())
    except (FileNotFoundError, UnicodeDecodeError, json.JSONDecodeError):
        return {}
    return document if isinstance(document, dict) else {}


def _as_text(value: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if is_formula else value


def require_room(path: Path, rows: int) -> None:
    if path.suffix.lower() == ".xlsx" and rows > _ROWS_OF_A_SHEET:
        raise InputError(f"{path}: a sheet holds {_ROWS_OF_A_SHEET:,} rows, not {rows:,}; write .csv instead")


def _write_workbook(path: Path, table: "pd.DataFrame") -> None:
    """A workbook's cell has a type, so text needs no mark in front of it."""
    import pandas as pd

    with replacing(path, binary=True) as file, pd.ExcelWriter(file, engine="openpyxl") as writer:
        table.to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if isinstance(cell.value, str) and _as_text(cell.value) != cell.value:
                    # The prefix is a style, which keeps the cell text when someone edits it.
                    cell.data_type = "s"
                    cell.quotePrefix = True


def write_table(path: Path, table: "pd.DataFrame") -> None:
    """As a workbook or with tabs if the ending says so, and otherwise as CSV."""
    require_room(path, len(table))
    ending = path.suffix.lower()
    if ending == ".xlsx":
        _write_workbook(path, table)
        return
    words = {name: table[name].map(_as_text) for name in table if table[name].dtype.kind == "O"}
    table = table.assign(**words).rename(columns=_as_text)
    with replacing(path) as file:
        table.to_csv(file, index=False, sep="\t" if ending == ".tsv" else ",")
