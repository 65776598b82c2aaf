"""The validation report as one self-contained page."""

import math
from collections.abc import Sequence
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
from ..panels import (
    MOST_PICTURED,
    MOST_SPECIES,
    detail_plots,
    evidence_figure,
    solver_behind_time_on,
    species_figure,
    switch_picture,
    validation_plots,
)
from ..rendering import DASH, drawing_for_a_page, embedded, page
from .outcome import Detail, Outcome
from .subjects import subject_of

# A longer table is cut short, and refers to results.csv.
_MOST_ROWS = 40
# Of the cases that agree, a few are enough to show what was done.
_FEWEST_DRAWN = 4
# The costs of fewer solvers than this are only tabulated.
_FEWEST_COSTS = 3
# A rate that could be this many times the stated one has no ratio worth showing.
_LARGEST_RATIO = 100
# A cell shows the first of these that any of its rows has: the worst verdict that settles anything.
_SHOWN_FIRST = ("error", "fail", "biased", "pass", "inconclusive")


@dataclass(frozen=True, eq=False)
class _Listing:
    rows: pd.DataFrame
    more: int

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "_Listing":
        return cls(rows.head(_MOST_ROWS), max(0, len(rows) - _MOST_ROWS))


def _problems(table: pd.DataFrame) -> _Listing:
    """The errors and disagreements, worst first."""
    rows = table[table["verdict"].isin(["error", *DISAGREEMENTS])]
    errors = [validation_plots.comparable_error(row.check, row.effect) for row in rows.itertuples()]
    rows = rows.assign(rank=rows["verdict"].map(VERDICTS.index), size=np.negative(errors))
    return _Listing.of(rows.sort_values(["rank", "size"]))


def _mean_field_gaps(table: pd.DataFrame) -> _Listing:
    rows = table[table["check"] == "mean_field"].drop_duplicates("point")
    return _Listing.of(rows.sort_values("mean_field_gap", key=abs, ascending=False))


@dataclass(frozen=True, eq=False, kw_only=True)
class _SolverSection:
    """The plots and rows of one solver at one point. An image that is not drawn is empty."""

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
        wrong = rows[rows["verdict"].isin(DISAGREEMENTS)].set_index("check")
        wrong = wrong.assign(size=-wrong["effect"].abs()).sort_values(["p_value", "size"])
        ranks = {check: rank for rank, check in enumerate(wrong.index)}

        def wrong_first_and_constant_last(panel: SpeciesPanel) -> tuple[float, bool]:
            return ranks.get(SPECIES + panel.species, math.inf), not np.any(panel.spreads)

        species = [panel for panel in detail.panels if isinstance(panel, SpeciesPanel)]
        species.sort(key=wrong_first_and_constant_last)
        worst = next((panel for panel in species if SPECIES + panel.species in ranks), None)
        steps = next((panel for panel in detail.panels if isinstance(panel, ResidualPanel)), None)
        of_switch: list[Panel] = [
            panel for panel in detail.panels if not isinstance(panel, SpeciesPanel | ResidualPanel)
        ]
        return cls(
            solver=detail.solver,
            point=outcome.grid.iloc[detail.point],
            image=embedded(detail_plots.detail(of_switch)) if of_switch else "",
            species_image=embedded(species_figure(species[:MOST_SPECIES])) if species else "",
            more_species=max(0, len(species) - MOST_SPECIES),
            evidence_image=embedded(evidence_figure(worst, steps)) if leads and (worst or steps) else "",
            worst_note=f"{worst.species}: {wrong['note'][SPECIES + worst.species]}" if worst else "",
            rows=rows,
        )


@dataclass(frozen=True, eq=False)
class _Picture:
    image: str
    point: pd.Series
    solver_behind_time_on: str | None


def _picture(outcome: Outcome) -> _Picture | None:
    """Of the switch, at the point of the first detail. Those that disagree come first."""
    if outcome.topic == "features" or not outcome.details:
        return None
    point = outcome.details[0].point
    rows = outcome.table[outcome.table["point"] == point]
    wrong = set(rows.loc[rows["verdict"].isin(DISAGREEMENTS), "solver"])
    samples = rows.groupby("solver")["samples"].max()
    details = [detail for detail in outcome.details if detail.point == point][:MOST_PICTURED]
    details.sort(key=lambda detail: (detail.solver not in wrong, samples[detail.solver]))
    panels = {detail.solver: detail.panels for detail in details}
    figure = switch_picture(panels)
    if not figure:
        return None
    return _Picture(embedded(figure), outcome.grid.iloc[point], solver_behind_time_on(panels))


def _sections(outcome: Outcome) -> list[_SolverSection]:
    """The details that disagree are already first, and in order. Then come those that are closest to it."""
    table = outcome.table
    wrong_cases = len(table[table["verdict"].isin(DISAGREEMENTS)].drop_duplicates(["point", "solver"]))
    least_p = table.groupby(["point", "solver"])["p_value"].min().fillna(math.inf)
    agreeing = sorted(outcome.details[wrong_cases:], key=lambda detail: least_p[detail.point, detail.solver])
    drawn = [*outcome.details[:wrong_cases], *agreeing][: max(_FEWEST_DRAWN, wrong_cases)]
    return [
        _SolverSection.of(detail, outcome, leads=place == 0 and outcome.topic == "model")
        for place, detail in enumerate(drawn)
    ]


@dataclass(frozen=True)
class _VerdictCell:
    """``count`` of the ``total`` rows have the verdict."""

    verdict: str
    count: int
    total: int


def _place(check: str) -> int:
    """Species first, then in the order of the families, with the rows for the whole grid last."""
    if check.startswith(SPECIES):
        return 0
    name = "rates" if check == "reactions" else check.removeprefix("model_")
    return CHECKS.index(name) if name in CHECKS else len(CHECKS)


def _matrix(table: pd.DataFrame, solvers: list[str]) -> dict[str, list[_VerdictCell | None]]:
    """For each check, a cell for each solver. The model's checks come before the switch's."""
    counts = table.groupby(["check", "solver", "verdict"]).size().to_dict()

    def cell(check: str, solver: str) -> _VerdictCell | None:
        tally = {verdict: counts.get((check, solver, verdict), 0) for verdict in _SHOWN_FIRST}
        for verdict, count in tally.items():
            if count:
                return _VerdictCell(verdict, count, sum(tally.values()))
        return None

    checks = sorted(table["check"].unique(), key=lambda check: (not is_on_model(check), _place(check)))
    matrix = {check: [cell(check, solver) for solver in solvers] for check in checks if check != SUPPORTED}
    return {check: cells for check, cells in matrix.items() if any(cells)}


def _cost_and_accuracy(outcome: Outcome, errors: pd.DataFrame) -> pd.DataFrame:
    """By solver. Its accuracy is the largest significant error, or else the resolution."""
    rows = {}
    for item in outcome.headline.solvers:
        largest = errors.loc[errors["solver"] == item.solver, "error"].max()
        seconds = outcome.costs.loc[outcome.costs["solver"] == item.solver, "seconds_per_trajectory"].dropna()
        bound = item.resolution if math.isfinite(item.resolution) else math.nan
        rows[item.solver] = {
            "seconds": np.exp(np.log(seconds).mean()),
            "measured": bool(largest > 0),
            "error": largest if largest > 0 else bound,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


@dataclass(frozen=True)
class _RatioCell:
    """With no ratio, ``interval`` says why."""

    interval: str
    ratio: str = DASH
    is_culprit: bool = False

    @classmethod
    def of(cls, item: Apparent | None, culprits: tuple[str, ...]) -> "_RatioCell":
        if item is None:
            return cls("stated as 0")
        if math.isnan(item.ratio) and item.information:
            return cls("no value fits")
        if math.isnan(item.ratio):
            return cls("has no effect" if math.isnan(item.firings) else "not seen")
        if item.high > _LARGEST_RATIO:
            return cls("not resolved")
        return cls(item.interval, item.written(item.ratio), item.rate in culprits)


def _ratios(
    outcome: Outcome, apparent: dict[str, list[Apparent]], rates: Sequence[str]
) -> dict[str, list[_RatioCell]]:
    """For each solver that has ``apparent`` rates, a cell for each of the ``rates``."""
    cells = {}
    for verdict in outcome.headline.solvers:
        if verdict.solver in apparent:
            by_rate = {item.rate: item for item in apparent[verdict.solver]}
            cells[verdict.solver] = [_RatioCell.of(by_rate.get(rate), verdict.culprits) for rate in rates]
    return cells


def validation_page(outcome: Outcome) -> str:
    table = outcome.table
    errors = validation_plots.significant_errors(table)
    summary = _cost_and_accuracy(outcome, errors)
    images = {}
    with drawing_for_a_page():
        picture = _picture(outcome)
        sections = _sections(outcome)
        # A plot of one point would say less than the verdict does.
        if sections and len(outcome.grid) > 1 and outcome.features.empty:
            images["map"] = embedded(validation_plots.error_map(errors, outcome.grid, outcome.solvers))
        if len(summary.dropna()) >= _FEWEST_COSTS and outcome.features.empty:
            images["cost"] = embedded(validation_plots.accuracy_against_cost(summary))
    matrix = _matrix(table, outcome.solvers)
    # Every solver has the same reactions.
    reactions = [item.rate for item in next(iter(outcome.reactions.values()), [])]
    return page(
        "validation.html",
        outcome=outcome,
        is_on_model=any(map(is_on_model, matrix)),
        point="rate set" if outcome.topic == "switch" else "point",
        species={
            check.removeprefix(SPECIES): cells for check, cells in matrix.items() if check.startswith(SPECIES)
        },
        matrix={check: cells for check, cells in matrix.items() if not check.startswith(SPECIES)},
        unsupported=table[table["check"] == SUPPORTED],
        reactions=reactions,
        reaction_ratios=_ratios(outcome, outcome.reactions, reactions),
        suspects=SUSPECTS,
        ratios=_ratios(outcome, outcome.apparent, SUSPECTS),
        problems=_problems(table),
        mean_field=_mean_field_gaps(table),
        summary=summary,
        images=images,
        picture=picture,
        sections=sections,
        subject_of=subject_of,
        fewest_steps=FEWEST_STEPS,
        fewest_samples=FEWEST_SAMPLES,
        tolerance=TOLERANCE,
        correlation_tolerance=CORRELATION_TOLERANCE,
    )
