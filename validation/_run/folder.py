"""A run on disk: its settings in ``run.json``, and one file for each finished rate set and solver."""

import dataclasses
import os
import uuid
from pathlib import Path
from typing import Any

import pandas as pd

from fim_model._internal import require_writable

from .._check.families import Result
from .._errors import InputError
from .._output import json_object_in, write_json
from .records import Description, Settings, structured, upgraded

# Format 2 added each result's evidence on the rates. A release that cannot add that up over the grid would
# miss a failure, and so must refuse the folder. Format 1 is read as having none. Format 3 added the checks
# of any model, which earlier folders are read as lacking. Format 4 added each row's reason, reference and
# remark, which ``upgrade`` finds for earlier rows, and each result's causes.
FORMAT = 4
RESULTS_FORMAT = 1
OUTPUTS = ("report.html", "results.csv", "results.json")


def read_json(path: Path, newest: int) -> dict[str, Any]:
    document = json_object_in(path)
    if "format" not in document:
        raise InputError(f"{path} is damaged, or was not written by fim-switch")
    version = document["format"]
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path} has format {version}, and this release reads up to {newest}: upgrade fim-switch"
        )
    return document


@dataclasses.dataclass(frozen=True, eq=False)
class Manifest:
    description: Description
    grid: pd.DataFrame


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._manifest = self.path / "run.json"

    def manifest(self) -> Manifest:
        if not self._manifest.is_file():
            raise InputError(f"{self.path} is not a run folder: it has no run.json")
        document = read_json(self._manifest, FORMAT)
        try:
            description = structured(document, Description)
            grid = pd.DataFrame(document["grid"])
        except (KeyError, TypeError, ValueError) as error:  # the last is from columns of unequal length
            raise InputError(f"the run folder {self.path} is damaged: {error!r}") from None
        return Manifest(description, grid)

    def conflict(self, settings: Settings) -> str:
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
        return self._manifest.exists() and not self.conflict(settings)

    def claim(self, run: Description, grid: pd.DataFrame) -> None:
        """Start the run here, or confirm that this is its folder."""
        if not self.path.is_file():
            for name in OUTPUTS:
                require_writable(self.path / name)
        if not self.conflict(run.settings) and not self._manifest.exists():
            draft = self.path / f".{uuid.uuid4().hex}.tmp"
            write_json(draft, {"format": FORMAT, **vars(run), "grid": grid.to_dict("list")}, indent=None)
            try:
                os.link(draft, self._manifest)  # unlike a rename, this fails if another run got there first
            except FileExistsError:
                pass
            except OSError:  # a file system with no links
                os.replace(draft, self._manifest)
            draft.unlink(missing_ok=True)
        if problem := self.conflict(run.settings):
            raise InputError(f"{self.path} {problem}; choose another folder")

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
