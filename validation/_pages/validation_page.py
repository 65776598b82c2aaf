"""The validation report as one self-contained page."""

import warnings
from typing import Any

import matplotlib
import numpy as np
import pandas as pd

from .._checks import case
from .._inputs import RATES
from .._runs.report import VERDICTS, Report
from .._style import STYLE
from . import validation_plots
from .rendering import embedded, page

_MOST_LISTED = 40


def _matrix(table: pd.DataFrame, solvers: list[str]) -> dict[str, list[Any]]:
    """For each check and solver: the worst verdict that settles anything, and how many rows have it."""
    counts = table.groupby(["check", "solver", "verdict"]).size().to_dict()
    order = ("error", "fail", "biased", "pass", "inconclusive")
    matrix: dict[str, list[Any]] = {}
    for check in case.CHECKS:
        tallies = [
            {verdict: counts.get((check, solver, verdict), 0) for verdict in order} for solver in solvers
        ]
        cells = [next(((v, t[v], sum(t.values())) for v in order if t[v]), None) for t in tallies]
        if any(cells):
            matrix[check] = cells
    return matrix


def _by_solver(report: Report, solvers: list[str]) -> pd.DataFrame:
    """Cost, and accuracy: the largest error that was measured, or else the largest that could be hiding."""
    rows = {}
    for solver in solvers:
        own = report.table[report.table["solver"] == solver]
        found = (
            pd.concat([own.loc[own["verdict"].isin(["fail", "biased"]), "effect"], own["mean_field_gap"]])
            .abs()
            .max()
        )
        bound = own[["effect_low", "effect_high"]].abs().max().max()
        seconds = report.costs.loc[report.costs["solver"] == solver, "seconds_per_trajectory"].dropna()
        rows[solver] = {
            "seconds": np.exp(np.log(seconds).mean()),
            "measured": bool(found > 0),
            "error": found if found > 0 else bound,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _listed(rows: pd.DataFrame) -> dict[str, Any]:
    return {"rows": rows.head(_MOST_LISTED).to_dict("records"), "more": max(0, len(rows) - _MOST_LISTED)}


def validation_page(report: Report) -> str:
    table, grid, run = report.table, report._grid, report._run
    solvers = [solver["name"] for solver in run["settings"]["solvers"]]
    ranked = table[table["verdict"].isin(VERDICTS[:3])].assign(
        rank=lambda rows: rows["verdict"].map(VERDICTS.index), size=lambda rows: -rows["effect"].abs()
    )
    field = table[table["check"] == "mean_field"].drop_duplicates("point")
    summary = _by_solver(report, solvers)
    # A name may hold characters that the font lacks; it stands as text in the tables.
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        details = [
            {
                "solver": detail["solver"],
                "point": grid.iloc[detail["point"]].to_dict(),
                "image": embedded(validation_plots.detail(detail["panels"])),
                "rows": table[
                    (table["point"] == detail["point"]) & (table["solver"] == detail["solver"])
                ].to_dict("records"),
            }
            for detail in report._details
        ]
        images = {}
        if details:
            images["map"] = embedded(
                validation_plots.error_map(validation_plots.worst_errors(table), grid, solvers)
            )
            images["cost"] = embedded(validation_plots.accuracy_against_cost(summary))
    return page(
        "validation.html",
        headline=report._headline,
        notes=report.notes,
        run=run,
        points=len(grid),
        solvers=solvers,
        rates=RATES,
        matrix=_matrix(table, solvers),
        problems=_listed(ranked.sort_values(["rank", "size"])),
        mean_field=_listed(field.sort_values("mean_field_gap", key=abs, ascending=False)),
        summary=summary.to_dict("index"),
        images=images,
        details=details,
        results=len(report.costs),
        limits=case,
    )
