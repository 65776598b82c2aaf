"""The validation report as one self-contained page."""

import warnings
from dataclasses import dataclass

import matplotlib
import numpy as np
import pandas as pd

from .._checks import CHECKS, CORRELATION_TOLERANCE, DISAGREEMENTS, FEWEST_SAMPLES, RUN, TOLERANCE, VERDICTS
from .._inputs import RATES
from .._style import STYLE
from . import validation_plots
from .outcome import Detail, Outcome
from .rendering import embedded, page

_MOST_LISTED = 40


@dataclass(frozen=True)
class _Cell:
    verdict: str
    count: int
    total: int


@dataclass(frozen=True, eq=False)
class _Listing:
    rows: pd.DataFrame
    more: int

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "_Listing":
        return cls(rows.head(_MOST_LISTED), max(0, len(rows) - _MOST_LISTED))


@dataclass(frozen=True, eq=False)
class _Section:
    solver: str
    point: pd.Series
    image: str
    rows: pd.DataFrame

    @classmethod
    def of(cls, detail: Detail, outcome: Outcome) -> "_Section":
        table = outcome.table
        rows = table[(table["point"] == detail.point) & (table["solver"] == detail.solver)]
        image = embedded(validation_plots.detail(detail.panels))
        return cls(detail.solver, outcome.grid.iloc[detail.point], image, rows)


def _matrix(table: pd.DataFrame, solvers: list[str]) -> dict[str, list[_Cell | None]]:
    """For each check and solver: the worst verdict that settles anything, and how many rows have it."""
    counts = table.groupby(["check", "solver", "verdict"]).size().to_dict()

    def cell(check: str, solver: str) -> _Cell | None:
        tally = {verdict: counts.get((check, solver, verdict), 0) for verdict in VERDICTS}
        for verdict in ("error", "fail", "biased", "pass", "inconclusive"):
            if tally[verdict]:
                return _Cell(verdict, tally[verdict], sum(tally.values()))
        return None

    matrix = {check: [cell(check, solver) for solver in solvers] for check in (*CHECKS, RUN)}
    return {check: cells for check, cells in matrix.items() if any(cells)}


def _by_solver(outcome: Outcome) -> pd.DataFrame:
    """Cost, and accuracy: the largest error that was measured, or else the largest that could be hiding."""
    rows = {}
    for solver in outcome.solvers:
        own = outcome.table[outcome.table["solver"] == solver]
        errors = pd.concat([own.loc[own["verdict"].isin(DISAGREEMENTS), "effect"], own["mean_field_gap"]])
        found = errors.abs().max()
        bound = own[["effect_low", "effect_high"]].abs().max().max()
        seconds = outcome.costs.loc[outcome.costs["solver"] == solver, "seconds_per_trajectory"].dropna()
        rows[solver] = {
            "seconds": np.exp(np.log(seconds).mean()),
            "measured": bool(found > 0),
            "error": found if found > 0 else bound,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def validation_page(outcome: Outcome) -> str:
    table = outcome.table
    problems = table[table["verdict"].isin(["error", *DISAGREEMENTS])].assign(
        rank=lambda rows: rows["verdict"].map(VERDICTS.index), size=lambda rows: -rows["effect"].abs()
    )
    field = table[table["check"] == "mean_field"].drop_duplicates("point")
    summary = _by_solver(outcome)
    # A name may hold characters that the font lacks; it stands as text in the tables.
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        sections = [_Section.of(detail, outcome) for detail in outcome.details]
        images = {}
        if sections:
            errors = validation_plots.worst_errors(table)
            images["map"] = embedded(validation_plots.error_map(errors, outcome.grid, outcome.solvers))
            images["cost"] = embedded(validation_plots.accuracy_against_cost(summary))
    return page(
        "validation.html",
        outcome=outcome,
        rates=RATES,
        matrix=_matrix(table, outcome.solvers),
        problems=_Listing.of(problems.sort_values(["rank", "size"])),
        mean_field=_Listing.of(field.sort_values("mean_field_gap", key=abs, ascending=False)),
        summary=summary,
        images=images,
        sections=sections,
        fewest_samples=FEWEST_SAMPLES,
        tolerance=TOLERANCE,
        correlation_tolerance=CORRELATION_TOLERANCE,
    )
