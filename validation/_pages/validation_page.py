"""The validation report as one self-contained page."""

import math
import warnings
from dataclasses import dataclass

import matplotlib
import numpy as np
import pandas as pd

from .._checks import (
    CHECKS,
    CORRELATION_TOLERANCE,
    DISAGREEMENTS,
    FEWEST_SAMPLES,
    FEWEST_STEPS,
    RUN,
    SUSPECTS,
    TOLERANCE,
    VERDICTS,
    Apparent,
)
from .._inputs import RATES
from .._style import STYLE
from . import detail_plots, validation_plots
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
        image = embedded(detail_plots.detail(detail.panels))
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


def _by_solver(outcome: Outcome, errors: pd.DataFrame) -> pd.DataFrame:
    """Cost, and accuracy: the largest significant error, or else the resolution."""
    rows = {}
    for item in outcome.headline.solvers:
        found = errors.loc[errors["solver"] == item.solver, "error"].max()
        seconds = outcome.costs.loc[outcome.costs["solver"] == item.solver, "seconds_per_trajectory"].dropna()
        bound = item.resolution if math.isfinite(item.resolution) else math.nan
        rows[item.solver] = {
            "seconds": np.exp(np.log(seconds).mean()),
            "measured": bool(found > 0),
            "error": found if found > 0 else bound,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


@dataclass(frozen=True)
class _Ratio:
    ratio: str
    interval: str
    significant: bool


def _ratios(found: list[Apparent], culprits: tuple[str, ...]) -> list[_Ratio]:
    """A cell for each suspect."""
    by_rate, cells = {item.rate: item for item in found}, []
    for rate in SUSPECTS:
        item = by_rate.get(rate)
        if item is None:
            cells.append(_Ratio("\u2013", "stated as 0", False))
        elif math.isnan(item.ratio):
            cells.append(_Ratio("\u2013", "no value fits" if item.information else "has no effect", False))
        elif item.high > 100:
            cells.append(_Ratio("\u2013", "not resolved", False))
        else:
            cells.append(_Ratio(item.written(item.ratio), item.interval, rate in culprits))
    return cells


def validation_page(outcome: Outcome) -> str:
    table = outcome.table
    problems = table[table["verdict"].isin(["error", *DISAGREEMENTS])].assign(
        rank=lambda rows: rows["verdict"].map(VERDICTS.index),
        size=lambda rows: [
            -validation_plots.comparable_error(row.check, row.effect) for row in rows.itertuples()
        ],
    )
    field = table[table["check"] == "mean_field"].drop_duplicates("point")
    errors = validation_plots.significant_errors(table)
    summary = _by_solver(outcome, errors)
    # A name may hold characters that the font lacks; it stands as text in the tables.
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        sections = [_Section.of(detail, outcome) for detail in outcome.details]
        images = {}
        # Trajectories made elsewhere have one rate set and no cost, and so nothing to compare.
        if sections and summary["seconds"].notna().any():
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
        suspects=SUSPECTS,
        ratios={
            item.solver: _ratios(outcome.apparent[item.solver], item.culprits)
            for item in outcome.headline.solvers
            if item.solver in outcome.apparent
        },
        fewest_steps=FEWEST_STEPS,
        fewest_samples=FEWEST_SAMPLES,
        tolerance=TOLERANCE,
        correlation_tolerance=CORRELATION_TOLERANCE,
    )
