"""From results, fresh or stored, to a report."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from .._checks import DISAGREEMENTS, VERDICTS, Result, Row
from .._pages import Detail
from .folder import RunFolder, read_json
from .records import Description, structured
from .report import Report

MOST_DETAILS = 12
_ROWS_PER_FRAME = 20_000
_COLUMNS = {"point": int, "solver": str} | {field.name: field.type for field in dataclasses.fields(Row)}
_COSTS = {"point": int, "solver": str, "seconds_per_trajectory": float}


def _frame(rows: Sequence[Mapping[str, object]], columns: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def _with_rates(rows: pd.DataFrame, grid: pd.DataFrame) -> pd.DataFrame:
    rates = grid.iloc[rows["point"]].reset_index(drop=True)
    return pd.concat([rows[["point"]], rates, rows.drop(columns="point")], axis=1)


@dataclasses.dataclass(frozen=True, order=True)
class _Ranked:
    """Sorts the worst first: by verdict, then by the size of a disagreement or the smallest p-value."""

    rank: int
    score: float
    point: int
    solver: int
    detail: Detail = dataclasses.field(compare=False)

    @classmethod
    def of(cls, row: Row, solver: int, detail: Detail) -> "_Ranked":
        if row.verdict in DISAGREEMENTS:
            rank, score = VERDICTS.index(row.verdict), -abs(row.effect) if math.isfinite(row.effect) else 0
        else:
            rank, score = len(VERDICTS), math.inf if math.isnan(row.p_value) else row.p_value
        return cls(rank, score, detail.point, solver, detail)


class Collector:
    """Gathers results in any order, and keeps plot data only for the worst of them."""

    def __init__(self, run: Description, grid: pd.DataFrame) -> None:
        self._run, self._grid = run, grid
        self._solvers = run.solvers
        self._frames: list[pd.DataFrame] = []
        self._rows: list[Mapping[str, object]] = []
        self._costs: list[Mapping[str, object]] = []
        self._worst: list[_Ranked] = []

    def add(self, point: int, solver: int, result: Result) -> None:
        label = {"point": point, "solver": self._solvers[solver]}
        self._rows += [label | vars(row) for row in result.rows]
        if len(self._rows) > _ROWS_PER_FRAME:
            self._frames.append(_frame(self._rows, _COLUMNS))
            self._rows = []
        self._costs.append(label | {"seconds_per_trajectory": result.seconds})
        if result.panels:
            detail = Detail(point, self._solvers[solver], result.panels)
            ranked = min(_Ranked.of(row, solver, detail) for row in result.rows)
            self._worst = sorted([*self._worst, ranked])[:MOST_DETAILS]

    def _in_order(self, rows: pd.DataFrame) -> pd.DataFrame:
        place = rows["point"] * len(self._solvers) + rows["solver"].map(self._solvers.index).astype(int)
        return rows.iloc[place.argsort(kind="stable")].reset_index(drop=True)

    def report(self) -> Report:
        rows = pd.concat([*self._frames, _frame(self._rows, _COLUMNS)], ignore_index=True)
        table = _with_rates(self._in_order(rows), self._grid)
        costs = self._in_order(_frame(self._costs, _COSTS))
        return Report(table, costs, self._run, self._grid, [ranked.detail for ranked in self._worst])


def _saved_report(path: Path, run: Description, grid: pd.DataFrame) -> Report:
    document = read_json(path)
    try:
        table = _with_rates(_frame(document["rows"], _COLUMNS), grid)
        details = structured(document["details"], list[Detail])
        return Report(table, _frame(document["costs"], _COSTS), run, grid, details)
    except (KeyError, TypeError) as error:
        raise ValueError(f"the run folder {path.parent} is damaged: {error!r}") from None


def load_report(folder: str | os.PathLike[str]) -> Report:
    """Rebuild the report of a run folder, finished or not, without simulating."""
    store = RunFolder(folder)
    manifest = store.manifest()
    run, grid = manifest.description, manifest.grid
    saved = Path(folder, "results.json")
    if saved.exists() and not Path(folder, "points").exists():
        return _saved_report(saved, run, grid)
    collector = Collector(run, grid)
    for point in range(len(grid)):
        for solver in range(len(run.solvers)):
            if result := store.stored(point, solver):
                collector.add(point, solver, result)
    return collector.report()
