"""From results, fresh or stored, to a report."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import pandas as pd

from .._check.families import (
    DISAGREEMENTS,
    POOLED,
    VERDICTS,
    Apparent,
    Cause,
    Evidence,
    Reference,
    Result,
    Row,
    apparent_rates,
    is_on_model,
    rate_finding,
)
from .._errors import InputError
from .._report.checks import Detail
from .._report.panels import comparable_error
from .folder import RESULTS_FORMAT, RunFolder, read_json
from .records import Description, SolverEntry, structured, upgraded
from .report import Report

MOST_DETAILS = 12
_ROWS_PER_FRAME = 20_000
_LABEL = {"point": int, "solver": str}
_COLUMNS = _LABEL | {field.name: field.type for field in dataclasses.fields(Row)}
_EVIDENCE = _LABEL | {field.name: field.type for field in dataclasses.fields(Evidence)}
_COSTS = _LABEL | {"seconds_per_trajectory": float}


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
            rank, score = VERDICTS.index(row.verdict), -comparable_error(row.check, row.effect)
        else:
            rank, score = len(VERDICTS), math.inf if math.isnan(row.p_value) else row.p_value
        return cls(rank, score, detail.point, solver, detail)


class _GrowingTable:
    """Rows, packed into frames as they come so that a large grid's stay small."""

    def __init__(self, columns: Mapping[str, object]) -> None:
        self._columns = columns
        self._frames: list[pd.DataFrame] = []
        self._rows: list[Mapping[str, object]] = []

    def add(self, row: Mapping[str, object]) -> None:
        self._rows.append(row)
        if len(self._rows) == _ROWS_PER_FRAME:
            self._frames.append(_frame(self._rows, self._columns))
            self._rows = []

    def frame(self) -> pd.DataFrame:
        return pd.concat([*self._frames, _frame(self._rows, self._columns)], ignore_index=True)


class Collector:
    """Gathers results in any order, and keeps plot data only for the worst of them."""

    def __init__(self, run: Description, grid: pd.DataFrame) -> None:
        self._run, self._grid = run, grid
        self._solvers = run.solvers
        self._rows = _GrowingTable(_COLUMNS)
        self._costs = _GrowingTable(_COSTS)
        self._evidence = {check: _GrowingTable(_EVIDENCE) for check in POOLED}
        self._worst: list[_Ranked] = []
        # By solver and side: the first point at which it disagrees, and the causes that explain every such
        # one.
        self._causes: dict[tuple[str, bool], tuple[int, list[Cause]]] = {}

    def add(self, point: int, solver: int, result: Result) -> None:
        label = {"point": point, "solver": self._solvers[solver]}
        for row in result.rows:
            self._rows.add(label | vars(row))
        for check, found in (("rates", result.evidence), ("reactions", result.reactions)):
            for evidence in found if self._run.topic != "features" else ():
                self._evidence[check].add(label | vars(evidence))
        self._costs.add(label | {"seconds_per_trajectory": result.seconds})
        for on_model in {is_on_model(row.check) for row in result.rows if row.verdict in DISAGREEMENTS}:
            if result.causes is not None:
                own = [cause for cause in result.causes if cause.on_model == on_model]
                self._keep_shared_causes((self._solvers[solver], on_model), point, own)
        if result.panels:
            detail = Detail(point, self._solvers[solver], result.panels)
            ranked = min(_Ranked.of(row, solver, detail) for row in result.rows)
            self._worst = sorted([*self._worst, ranked])[:MOST_DETAILS]

    def _keep_shared_causes(self, key: tuple[str, bool], point: int, causes: list[Cause]) -> None:
        (first, kept), (_, other) = sorted(
            [(point, causes), self._causes.get(key, (point, causes))], key=itemgetter(0)
        )
        shared = {(cause.kind, cause.name) for cause in other}
        self._causes[key] = first, [cause for cause in kept if (cause.kind, cause.name) in shared]

    def _in_order(self, rows: pd.DataFrame) -> pd.DataFrame:
        place = rows["point"] * len(self._solvers) + rows["solver"].map(self._solvers.index).astype(int)
        return rows.iloc[place.argsort(kind="stable")].reset_index(drop=True)

    def _pooled_row(
        self,
        check: str,
        solver: SolverEntry,
        rows: pd.DataFrame,
        evidence: pd.DataFrame,
        found: list[Apparent],
    ) -> dict[str, object]:
        """Every row belongs to a rate set, so this one stands at the set whose own evidence is strongest."""
        own = rows[(rows["solver"] == solver.name) & (rows["check"] == check)]
        finding = rate_finding(POOLED[check], found, int(own["samples"].sum()), self._run.row_alpha)
        finding = dataclasses.replace(finding, reference=Reference(own["reference"].max()))
        row = finding.row(solver.kind, self._run.row_alpha)
        strength = (evidence["score"] ** 2 / evidence["score_variance"]).fillna(0)
        return {"point": evidence.loc[strength.idxmax(), "point"], "solver": solver.name} | vars(row)

    def report(self) -> Report:
        rows, pooled = self._rows.frame(), []
        apparent: dict[str, dict[str, list[Apparent]]] = {check: {} for check in POOLED}
        for check, found in apparent.items():
            evidence = self._in_order(self._evidence[check].frame())
            for solver in self._run.settings.solvers:
                if len(own := evidence[evidence["solver"] == solver.name]):
                    found[solver.name] = apparent_rates(own)
                    if len(self._grid) > 1:
                        pooled.append(self._pooled_row(check, solver, rows, own, found[solver.name]))
        rows = pd.concat([rows, _frame(pooled, _COLUMNS)], ignore_index=True)
        table, costs = _with_rates(self._in_order(rows), self._grid), self._in_order(self._costs.frame())
        causes: dict[str, dict[str, list[Cause]]] = {}
        for (name, on_model), (_, shared) in sorted(self._causes.items()):
            causes.setdefault(name, {})["model" if on_model else "switch"] = shared
        details = [ranked.detail for ranked in self._worst]
        return Report(
            table, costs, self._run, self._grid, details, apparent["rates"], apparent["reactions"], causes
        )


def _saved_apparent(rows: list[dict[str, Any]]) -> dict[str, list[Apparent]]:
    apparent: dict[str, list[Apparent]] = {}
    for row in rows:
        # JSON has no infinity for the top of an interval about which nothing is known.
        item = structured(row if row["information"] else row | {"high": math.inf}, Apparent)
        apparent.setdefault(row["solver"], []).append(item)
    return apparent


def _saved_table(rows: list[dict[str, Any]], columns: dict[str, Any]) -> pd.DataFrame:
    """Raises ``TypeError``, as ``structured`` does, if the rows are not those of such a table."""
    try:
        return _frame(rows, columns)
    except ValueError as error:
        raise TypeError(error) from None


def _saved_report(path: Path, run: Description, grid: pd.DataFrame) -> Report:
    document = read_json(path, RESULTS_FORMAT)
    try:
        rows = _saved_table([upgraded(row) for row in document["rows"]], _COLUMNS)
        table = _with_rates(rows, grid)
        costs = _saved_table(document["costs"], _COSTS)
        details = structured(document["details"], list[Detail])
        causes = structured(document.get("causes", {}), dict[str, dict[str, list[Cause]]])
        rates = _saved_apparent(document.get("apparent_rates", []))
        reactions = _saved_apparent(document.get("apparent_reactions", []))
    except (KeyError, TypeError) as error:
        raise InputError(f"the run folder {path.parent} is damaged: {error!r}") from None
    return Report(table, costs, run, grid, details, rates, reactions, causes)


def load_report(folder: str | os.PathLike[str]) -> Report:
    """The ``Report`` of the run stored in ``folder``, finished or not. Nothing is simulated."""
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
