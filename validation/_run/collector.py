"""From results, fresh or stored, to a report."""

import dataclasses
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from typing import NamedTuple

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
from .._report.checks import Detail
from .._report.panels import comparable_error
from .folder import RESULTS_FORMAT, Document, Manifest, RunFolder, read_json, structured, upgraded
from .records import Description, SolverEntry
from .report import Report

# Plot data are kept for this many results.
MOST_DETAILS = 12
# If nothing disagrees, the report opens with this rate set, whose peak shows best; or else with the first.
_PICTURED = "peaked"
# A row takes far more memory as a dict than in a frame.
_ROWS_PER_FRAME = 20_000

# The type of each column.
_LABEL = {"point": int, "solver": str}
_ROWS = _LABEL | {field.name: field.type for field in dataclasses.fields(Row)}
_EVIDENCE = _LABEL | {field.name: field.type for field in dataclasses.fields(Evidence)}
_COSTS = _LABEL | {"seconds_per_trajectory": float}


def _frame(rows: Sequence[Mapping[str, object]], columns: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def _with_grid_columns(rows: pd.DataFrame, grid: pd.DataFrame) -> pd.DataFrame:
    points = grid.iloc[rows["point"]].reset_index(drop=True)
    return pd.concat([rows[["point"]], points, rows.drop(columns="point")], axis=1)


def _rank(row: Row, is_pictured: bool) -> tuple[int, float]:
    """Disagreements come first, by verdict and size. Then the pictured rate set, and the least p-values."""
    if row.verdict in DISAGREEMENTS:
        return VERDICTS.index(row.verdict), -comparable_error(row.check, row.effect)
    place = len(VERDICTS) if is_pictured else len(VERDICTS) + 1
    return place, math.inf if math.isnan(row.p_value) else row.p_value


@dataclasses.dataclass(frozen=True, order=True)
class _RankedDetail:
    rank: tuple[int, float]
    point: int
    solver: int
    detail: Detail = dataclasses.field(compare=False)


class _SharedCauses(NamedTuple):
    """The causes that explain every point at which a solver disagrees, as worded at the first of them."""

    first_point: int
    causes: list[Cause]

    def intersection(self, other: "_SharedCauses") -> "_SharedCauses":
        earlier, later = sorted([self, other], key=lambda shared: shared.first_point)
        in_later = {(cause.kind, cause.name) for cause in later.causes}
        in_both = [cause for cause in earlier.causes if (cause.kind, cause.name) in in_later]
        return _SharedCauses(earlier.first_point, in_both)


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
    """Gathers results in any order, and keeps plot data only for the few that the report draws."""

    def __init__(self, run: Description, grid: pd.DataFrame) -> None:
        self._run = run
        self._grid = grid
        self._solvers = run.solvers
        self._rows = _GrowingTable(_ROWS)
        self._costs = _GrowingTable(_COSTS)
        self._evidence = {check: _GrowingTable(_EVIDENCE) for check in POOLED}
        names = grid["name"].tolist()
        self._pictured_point = names.index(_PICTURED) if _PICTURED in names else 0
        self._worst: list[_RankedDetail] = []
        # By the solver's name, and whether they are on the model.
        self._causes: dict[tuple[str, bool], _SharedCauses] = {}

    def add(self, point: int, solver: int, result: Result) -> None:
        name = self._solvers[solver]
        label = {"point": point, "solver": name}
        for row in result.rows:
            self._rows.add(label | vars(row))
        self._costs.add(label | {"seconds_per_trajectory": result.seconds})
        # Each feature is a model of its own, so their evidence does not add up.
        if self._run.topic != "features":
            for check, evidence in (("rates", result.evidence), ("reactions", result.reactions)):
                for item in evidence:
                    self._evidence[check].add(label | vars(item))
        if result.causes is not None:
            self._add_causes(point, name, result.rows, result.causes)
        if result.panels:
            is_pictured = self._run.topic == "switch" and point == self._pictured_point
            rank = min(_rank(row, is_pictured) for row in result.rows)
            ranked = _RankedDetail(rank, point, solver, Detail(point, name, result.panels))
            self._worst = sorted([*self._worst, ranked])[:MOST_DETAILS]

    def _add_causes(self, point: int, solver: str, rows: list[Row], causes: list[Cause]) -> None:
        for on_model in {is_on_model(row.check) for row in rows if row.verdict in DISAGREEMENTS}:
            here = _SharedCauses(point, [cause for cause in causes if cause.on_model == on_model])
            so_far = self._causes.get((solver, on_model), here)
            self._causes[solver, on_model] = here.intersection(so_far)

    def _causes_by_solver(self) -> dict[str, dict[str, list[Cause]]]:
        by_solver: dict[str, dict[str, list[Cause]]] = {}
        for (solver, on_model), shared in sorted(self._causes.items()):
            by_solver.setdefault(solver, {})["model" if on_model else "switch"] = shared.causes
        return by_solver

    def _in_order(self, rows: pd.DataFrame) -> pd.DataFrame:
        """By point, and then by solver."""
        place = rows["point"] * len(self._solvers) + rows["solver"].map(self._solvers.index).astype(int)
        return rows.iloc[place.argsort(kind="stable")].reset_index(drop=True)

    def _pooled_row(
        self, solver: SolverEntry, check: str, rows: pd.DataFrame, apparent: list[Apparent]
    ) -> Row:
        """The ``check`` over the whole grid."""
        alpha = self._run.row_alpha
        at_points = rows[(rows["solver"] == solver.name) & (rows["check"] == check)]
        finding = rate_finding(POOLED[check], apparent, int(at_points["samples"].sum()), alpha)
        finding = dataclasses.replace(finding, reference=Reference(at_points["reference"].max()))
        return finding.row(solver.kind, alpha)

    def report(self) -> Report:
        rows = self._rows.frame()
        pooled_rows = []
        apparent: dict[str, dict[str, list[Apparent]]] = {check: {} for check in POOLED}
        for check, table in self._evidence.items():
            all_evidence = self._in_order(table.frame())
            for solver in self._run.settings.solvers:
                evidence = all_evidence[all_evidence["solver"] == solver.name]
                if evidence.empty:
                    continue
                apparent[check][solver.name] = apparent_rates(evidence)
                if len(self._grid) > 1:
                    row = self._pooled_row(solver, check, rows, apparent[check][solver.name])
                    pooled_rows.append(
                        {"point": _strongest_point(evidence), "solver": solver.name} | vars(row)
                    )
        rows = pd.concat([rows, _frame(pooled_rows, _ROWS)], ignore_index=True)
        return Report(
            table=_with_grid_columns(self._in_order(rows), self._grid),
            costs=self._in_order(self._costs.frame()),
            _run=self._run,
            _grid=self._grid,
            _details=[ranked.detail for ranked in self._worst],
            _apparent=apparent["rates"],
            _reactions=apparent["reactions"],
            _causes=self._causes_by_solver(),
        )


def _strongest_point(evidence: pd.DataFrame) -> int:
    """Every row belongs to a point, so one for the whole grid stands where the evidence is strongest."""
    strength = (evidence["score"] ** 2 / evidence["score_variance"]).fillna(0)
    return evidence.loc[strength.idxmax(), "point"]


def _saved_apparent(rows: list[Document]) -> dict[str, list[Apparent]]:
    apparent: dict[str, list[Apparent]] = {}
    for row in rows:
        # JSON has no infinity for the top of an interval about which nothing is known.
        fields = row if row["information"] else {**row, "high": math.inf}
        apparent.setdefault(row["solver"], []).append(structured(fields, Apparent))
    return apparent


def _saved_table(rows: list[Document], columns: Mapping[str, object]) -> pd.DataFrame:
    """Raises ``TypeError``, as ``structured`` does, if the rows are not those of such a table."""
    try:
        return _frame(rows, columns)
    except ValueError as error:
        raise TypeError(error) from None


def _saved_report(folder: RunFolder, manifest: Manifest) -> Report:
    """From ``results.json``."""
    document = read_json(folder.path / "results.json", RESULTS_FORMAT)
    try:
        rows = _saved_table([upgraded(row) for row in document["rows"]], _ROWS)
        if rows["point"].max() >= len(manifest.grid):
            raise folder.damaged("the grid in run.json has fewer points than results.json")
        return Report(
            table=_with_grid_columns(rows, manifest.grid),
            costs=_saved_table(document["costs"], _COSTS),
            _run=manifest.description,
            _grid=manifest.grid,
            _details=structured(document["details"], list[Detail]),
            _apparent=_saved_apparent(document.get("apparent_rates", [])),
            _reactions=_saved_apparent(document.get("apparent_reactions", [])),
            _causes=structured(document.get("causes", {}), dict[str, dict[str, list[Cause]]]),
        )
    except (KeyError, TypeError) as error:
        raise folder.damaged(repr(error)) from None


def load_report(folder: str | os.PathLike[str]) -> Report:
    """The ``Report`` of the run stored in ``folder``, finished or not. Nothing is simulated."""
    store = RunFolder(folder)
    manifest = store.manifest()
    if (store.path / "results.json").exists() and not (store.path / "points").exists():
        return _saved_report(store, manifest)
    collector = Collector(manifest.description, manifest.grid)
    solvers = manifest.description.solvers
    for point, solver in itertools.product(range(len(manifest.grid)), range(len(solvers))):
        if result := store.stored(point, solver):
            collector.add(point, solver, result)
    return collector.report()
