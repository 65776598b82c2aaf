"""The validation report as one self-contained page."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._check.families import (
    CHECKS,
    CORRELATION_TOLERANCE,
    DISAGREEMENTS,
    FEWEST_SAMPLES,
    FEWEST_STEPS,
    SPECIES,
    SUPPORTED,
    SUSPECTS,
    TOLERANCE,
    VERDICTS,
    Apparent,
    Panel,
    ResidualPanel,
    SpeciesPanel,
    is_on_model,
)
from ..panels import MOST_SPECIES, detail_plots, evidence_figure, species_figure, validation_plots
from ..rendering import drawing_for_a_page, embedded, page
from .outcome import Detail, Outcome

_MOST_LISTED = 40
_FEWEST_DRAWN = 4
# The costs of fewer solvers than this are only tabulated.
_FEWEST_COSTS = 3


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
class _SolverSection:
    solver: str
    point: pd.Series
    image: str
    species_image: str
    more_species: int
    evidence_image: str
    worst_note: str
    rows: pd.DataFrame

    @classmethod
    def of(cls, detail: Detail, outcome: Outcome, leads: bool) -> "_SolverSection":
        """The section that ``leads`` the page also has the evidence of its disagreement."""
        table = outcome.table
        rows = table[(table["point"] == detail.point) & (table["solver"] == detail.solver)]
        of_switch: list[Panel] = [
            panel for panel in detail.panels if not isinstance(panel, SpeciesPanel | ResidualPanel)
        ]
        wrong = rows[rows["verdict"].isin(DISAGREEMENTS)].set_index("check")
        wrong = wrong.assign(size=-wrong["effect"].abs()).sort_values(["p_value", "size"])
        places = {check: place for place, check in enumerate(wrong.index)}
        species = [panel for panel in detail.panels if isinstance(panel, SpeciesPanel)]
        species.sort(
            key=lambda panel: (places.get(SPECIES + panel.species, math.inf), not np.any(panel.spreads))
        )
        worst = next((panel for panel in species if SPECIES + panel.species in places), None)
        steps = next((panel for panel in detail.panels if isinstance(panel, ResidualPanel)), None)
        note = f"{worst.species}: {wrong['note'][SPECIES + worst.species]}" if worst else ""
        return cls(
            detail.solver,
            outcome.grid.iloc[detail.point],
            embedded(detail_plots.detail(of_switch)) if of_switch else "",
            embedded(species_figure(species[:MOST_SPECIES])) if species else "",
            max(0, len(species) - MOST_SPECIES),
            embedded(evidence_figure(worst, steps)) if leads and (worst or steps) else "",
            note,
            rows,
        )


def _drawn(outcome: Outcome) -> list[Detail]:
    """The details are in order, worst first. Of those that agree, a few are enough to show what was done."""
    wrong = outcome.table.loc[outcome.table["verdict"].isin(DISAGREEMENTS), ["point", "solver"]]
    return outcome.details[: max(_FEWEST_DRAWN, len(wrong.drop_duplicates()))]


def _place(check: str) -> int:
    """In the order of the families, with the rows for the whole grid last."""
    name = "rates" if check == "reactions" else check.removeprefix("model_")
    return CHECKS.index(name) if name in CHECKS else len(CHECKS) * (not check.startswith(SPECIES))


def _matrix(table: pd.DataFrame, solvers: list[str]) -> dict[str, list[_Cell | None]]:
    """For each check and solver: the worst verdict that settles anything, and how many rows have it."""
    counts = table.groupby(["check", "solver", "verdict"]).size().to_dict()

    def cell(check: str, solver: str) -> _Cell | None:
        tally = {verdict: counts.get((check, solver, verdict), 0) for verdict in VERDICTS}
        for verdict in ("error", "fail", "biased", "pass", "inconclusive"):
            if tally[verdict]:
                return _Cell(verdict, tally[verdict], sum(tally.values()))
        return None

    checks = sorted(table["check"].unique(), key=lambda check: (not is_on_model(check), _place(check)))
    matrix = {check: [cell(check, solver) for solver in solvers] for check in checks if check != SUPPORTED}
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
class _RatioRow:
    ratio: str
    interval: str
    significant: bool


def _ratios(found: list[Apparent], culprits: tuple[str, ...], suspects: Iterable[str]) -> list[_RatioRow]:
    """A cell for each suspect."""
    by_rate, cells = {item.rate: item for item in found}, []
    for rate in suspects:
        item = by_rate.get(rate)
        if item is None:
            cells.append(_RatioRow("\u2013", "stated as 0", False))
        elif math.isnan(item.ratio):
            cells.append(
                _RatioRow(
                    "\u2013",
                    "no value fits"
                    if item.information
                    else "has no effect"
                    if math.isnan(item.firings)
                    else "not seen",
                    False,
                )
            )
        elif item.high > 100:
            cells.append(_RatioRow("\u2013", "not resolved", False))
        else:
            cells.append(_RatioRow(item.written(item.ratio), item.interval, rate in culprits))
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
    with drawing_for_a_page():
        sections = [
            _SolverSection.of(detail, outcome, not place and outcome.topic == "model")
            for place, detail in enumerate(_drawn(outcome))
        ]
        images = {}
        # A plot of one point would say less than the verdict does.
        if sections and len(outcome.grid) > 1 and outcome.features.empty:
            images["map"] = embedded(validation_plots.error_map(errors, outcome.grid, outcome.solvers))
        if len(summary.dropna()) >= _FEWEST_COSTS and outcome.features.empty:
            images["cost"] = embedded(validation_plots.accuracy_against_cost(summary))
    matrix = _matrix(table, outcome.solvers)
    reactions = [item.rate for item in next(iter(outcome.reactions.values()), [])]
    return page(
        "validation.html",
        outcome=outcome,
        species={
            check.removeprefix(SPECIES): cells for check, cells in matrix.items() if check.startswith(SPECIES)
        },
        reactions=reactions,
        reaction_ratios={
            item.solver: _ratios(outcome.reactions[item.solver], item.culprits, reactions)
            for item in outcome.headline.solvers
            if item.solver in outcome.reactions
        },
        is_on_model=any(map(is_on_model, matrix)),
        point="rate set" if outcome.topic == "switch" else "point",
        unsupported=table[table["check"] == SUPPORTED],
        matrix={check: cells for check, cells in matrix.items() if not check.startswith(SPECIES)},
        problems=_Listing.of(problems.sort_values(["rank", "size"])),
        mean_field=_Listing.of(field.sort_values("mean_field_gap", key=abs, ascending=False)),
        summary=summary,
        images=images,
        sections=sections,
        suspects=SUSPECTS,
        ratios={
            item.solver: _ratios(outcome.apparent[item.solver], item.culprits, SUSPECTS)
            for item in outcome.headline.solvers
            if item.solver in outcome.apparent
        },
        fewest_steps=FEWEST_STEPS,
        fewest_samples=FEWEST_SAMPLES,
        tolerance=TOLERANCE,
        correlation_tolerance=CORRELATION_TOLERANCE,
    )
