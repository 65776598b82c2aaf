"""A run on disk: its settings in ``run.json``, and one file for each finished rate set and solver.

Each format added something to the one before:

2. Each result's evidence on the rates. A release that cannot add that up over the grid would miss a failure,
   and so must refuse the folder. Format 1 is read as having none.
3. The checks of any model, which earlier folders are read as lacking.
4. Each result's causes, and each row's reason, reference and remark, which ``upgraded`` works out for earlier
   rows from their notes.
"""

import math
import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import cattrs
import pandas as pd

from fim_model._internal import require_writable

from .._check.families import (
    DISAGREEMENTS,
    RATE_EQUATIONS,
    RUN,
    SUPPORTED,
    TABLE_COLUMNS,
    Reason,
    Reference,
    Result,
)
from .._errors import InputError
from .._inputs import RATES
from .._output import json_object_in, write_json
from .records import Description, Settings

Record = TypeVar("Record")
# An object as the json module gives it.
Document = Mapping[str, Any]

FORMAT = 4
RESULTS_FORMAT = 1
OUTPUTS = ("report.html", "results.csv", "results.json")

# How the note of an inconclusive row began, and what a note said of the reference, before format 4.
_OLD_REASONS = {
    Reason.OWN_REFERENCE: ("NumbaSSASolver is itself",),
    Reason.FEW_SAMPLES: ("too few", "it varies too seldom", "flips are too rare", "the sample lacks"),
    Reason.TOO_SLOW: ("this solver would take",),
    Reason.NOT_RELAXED: ("too slow to relax",),
}
_OLD_REFERENCES = {Reference.SAMPLE: "against a sample from", Reference.DRAWS: "against fresh draws"}

_converter = cattrs.Converter(detailed_validation=False)
# JSON has null for a number that is not finite, and format 1 has it for an empty note too.
_converter.register_structure_hook(float, lambda value, _: math.nan if value is None else float(value))
_converter.register_structure_hook(str, lambda value, _: "" if value is None else str(value))


def structured(value: object, kind: type[Record]) -> Record:
    """JSON as a record of that kind. Raises ``KeyError`` or ``TypeError`` if it is not one."""
    try:
        return _converter.structure(value, kind)
    except (ValueError, AttributeError) as error:
        raise TypeError(error) from None


def _old_reason(check: str, verdict: str, note: str) -> Reason:
    if verdict in DISAGREEMENTS:
        return Reason.IMPOSSIBLE if check.endswith("invariants") else Reason.DISAGREES
    if verdict != "inconclusive":
        return Reason.ERROR if verdict == "error" else Reason.NONE
    if check == SUPPORTED:
        return Reason.UNSUPPORTED
    matches = (reason for reason, starts in _OLD_REASONS.items() if note.startswith(starts))
    return next(matches, Reason.UNTESTABLE)


def _old_reference(check: str, note: str) -> Reference:
    if check in (RUN, SUPPORTED):
        return Reference.NONE
    if check in (RATE_EQUATIONS, "mean_field"):
        return Reference.RATE_EQUATIONS
    matches = (reference for reference, words in _OLD_REFERENCES.items() if words in note)
    return next(matches, Reference.MODEL if check.endswith("invariants") else Reference.EXACT)


def upgraded(row: Document) -> Document:
    """A stored row of any format, with today's fields."""
    if "reason" in row:
        return row
    check = row["check"]
    note = row["note"] if isinstance(row["note"], str) else ""
    reason = _old_reason(check, row["verdict"], note)
    remark = ""
    if check == "seeds" and reason != Reason.DISAGREES:
        remark = "; ".join(part for part in note.split("; ") if "seed" in part)
    return {**row, "reason": reason.value, "reference": _old_reference(check, note).value, "remark": remark}


def read_json(path: Path, newest_format: int) -> Document:
    document = json_object_in(path)
    if "format" not in document:
        raise InputError(f"{path} is damaged, or was not written by fim-switch")
    if document["format"] not in range(1, newest_format + 1):
        raise InputError(
            f"{path} has format {document['format']}, and this release reads up to {newest_format}: "
            "upgrade fim-switch"
        )
    return document


def _fault_in(grid: pd.DataFrame, description: Description) -> str:
    """What keeps a stored grid from being shown, if anything. It may have been edited by hand."""
    required = ["name", *RATES] if description.topic == "switch" else ["name"]
    missing = [column for column in required if column not in grid]
    if missing:
        return f"has no column {missing[0]!r}"
    if grid.empty:
        return "has no points"
    for column in grid.columns.drop("name"):
        if column in TABLE_COLUMNS:
            return f"has the column {column!r}, which belongs to the results"
        if not pd.api.types.is_numeric_dtype(grid[column]):
            return f"has something other than a number in {column!r}"
    return ""


@dataclass(frozen=True, eq=False)
class Manifest:
    """What ``run.json`` holds."""

    description: Description
    grid: pd.DataFrame


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._manifest = self.path / "run.json"

    def damaged(self, how: str) -> InputError:
        return InputError(f"the run folder {self.path} is damaged: {how}")

    def manifest(self) -> Manifest:
        if not self._manifest.is_file():
            raise InputError(f"{self.path} is not a run folder: it has no run.json")
        document = read_json(self._manifest, FORMAT)
        try:
            description = structured(document, Description)
            grid = pd.DataFrame(document["grid"])
        except (KeyError, TypeError, ValueError) as error:  # the last is from columns of unequal length
            raise self.damaged(repr(error)) from None
        if fault := _fault_in(grid, description):
            raise self.damaged(f"the grid in run.json {fault}")
        return Manifest(description, grid)

    def _conflict(self, settings: Settings) -> str:
        """Why a run with these settings cannot use the folder, if it cannot."""
        if self._manifest.exists():
            stored = self.manifest().description.settings
            different = [name for name, value in vars(settings).items() if value != getattr(stored, name)]
            return f"holds a run with different settings ({', '.join(different)})" if different else ""
        if self.path.exists() and not self.path.is_dir():
            return "is not a folder"
        taken = [name for name in (*OUTPUTS, "points") if (self.path / name).exists()]
        return f"already has a {taken[0]} that belongs to no run" if taken else ""

    def holds(self, settings: Settings) -> bool:
        """Whether a run with these settings was begun here."""
        return self._manifest.exists() and not self._conflict(settings)

    def _write_manifest(self, run: Description, grid: pd.DataFrame) -> None:
        draft = self.path / f".{uuid.uuid4().hex}.tmp"
        write_json(draft, {"format": FORMAT, **vars(run), "grid": grid.to_dict("list")}, indent=None)
        try:
            os.link(draft, self._manifest)  # unlike a rename, this fails if another run got there first
        except FileExistsError:
            pass
        except OSError:  # a file system with no links
            os.replace(draft, self._manifest)
        draft.unlink(missing_ok=True)

    def claim(self, run: Description, grid: pd.DataFrame) -> None:
        """Start the run here, or confirm that this is its folder."""
        if not self.path.is_file():
            for name in OUTPUTS:
                require_writable(self.path / name)
        if not self._conflict(run.settings) and not self._manifest.exists():
            self._write_manifest(run, grid)
        if conflict := self._conflict(run.settings):
            raise InputError(f"{self.path} {conflict}; choose another folder")

    def _file(self, point: int, solver: int) -> Path:
        return self.path / "points" / f"{point // 1000:03d}" / f"{point:06d}-{solver}.json"

    def store(self, point: int, solver: int, result: Result) -> None:
        write_json(self._file(point, solver), result, indent=None)

    def stored(self, point: int, solver: int) -> Result | None:
        """The result, or None if it is missing or damaged."""
        fields = json_object_in(self._file(point, solver))
        try:
            rows = [upgraded(row) for row in fields["rows"]]
            return structured(fields | {"rows": rows}, Result)
        except (KeyError, TypeError, AttributeError):
            return None
