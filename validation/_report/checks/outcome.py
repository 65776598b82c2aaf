"""A run's tables, and what they come to: the headline, the table of features and the printed summary.

The headline also says why checks are inconclusive, and what would decide them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import pandas as pd

from ..._check.families import (
    DISAGREEMENTS,
    RATE_EQUATIONS,
    RUN,
    SUPPORTED,
    VERDICTS,
    Apparent,
    Cause,
    Panel,
    Reason,
    Reference,
    is_on_model,
)
from .verdicts import (
    ModelSide,
    SolverVerdict,
    SwitchSide,
    listed,
    reference_in_words,
    solver_verdict,
    species_rows,
)

Topic = Literal["switch", "model", "features"]

# An approximation gets a feature wrong if it has a mean out by more than this share.
_GROSS_ERROR = 0.3
# The rate equations are not said to miss by any less than this share.
_LEAST_GAP = 0.01
# The most solvers, and the most points, that a line on inconclusive checks names.
_MOST_PLACES = 3

_WHY_INCONCLUSIVE = {
    Reason.FEW_SAMPLES: "the sample was too small to show even a large error. {remedy}",
    Reason.TOO_SLOW: "the solver is too slow to be run there unless you give --trajectories",
    Reason.LIMIT: "fim-switch limits its own work on them, so more trajectories would not settle them",
    Reason.NEVER_VARIES: "the quantity they test never varied in this sample, and may not in a larger one",
    Reason.NOT_RELAXED: "the results agree with the exact time course, but the run ends before the steady "
    "state, which is what these checks are for. Only a rate set that flips more often would settle them",
}
_MORE_TRAJECTORIES = "More --trajectories would settle them, though a rare event needs many millions"
_MORE_DATA = "More data would settle them"
_OWN_MODEL = "To try your own model, give it with --model."
_SCOPES = {
    "switch": "Not looked at: anything but the switch's six reactions. --grid features tries other kinds. "
    + _OWN_MODEL,
    "model": "Not looked at: other parameter values, later times, or what happens between output times.",
    "features": f"Not looked at: these features together, or in other forms. {_OWN_MODEL}",
}
# In the order in which they decide the verdict on the whole run.
_PROBLEMS = {
    "fail": "Disagrees with {reference}",
    "error": "Could not be run",
    "inconclusive": "Not shown to be right or wrong",
    "biased": "Measurably off, as approximations",
}


@dataclass(frozen=True)
class Detail:
    """The plot data of one solver at one rate set."""

    point: int
    solver: str
    panels: list[Panel]


@dataclass(frozen=True)
class Headline:
    """``scope`` says what was not looked at, and ``doubts`` why checks are inconclusive."""

    verdict: str
    sentence: str
    solvers: list[SolverVerdict]
    scope: str
    doubts: list[str]


def _feature_result(rows: pd.DataFrame) -> str:
    """Of one solver on one feature. A crash or a hang is wrong, and a refusal is not supported."""
    verdicts = set(rows["verdict"])
    checks = set(rows["check"])
    if SUPPORTED in checks:
        return "not supported"
    species = species_rows(rows)
    biased = species[species["verdict"].isin(DISAGREEMENTS)]
    is_gross = (biased["observed"] - biased["expected"]).abs() > _GROSS_ERROR * biased["expected"].abs()
    if verdicts & {"error", "fail"} or is_gross.any():
        return "wrong"
    if "biased" in verdicts or (RATE_EQUATIONS in checks and "pass" in verdicts):
        return "approximate"
    return "right" if RUN not in checks and set(species["verdict"]) == {"pass"} else "not shown"


def _features_in_words(results: pd.Series) -> str:
    """From one solver's result on each feature."""
    counts = results.value_counts()
    words = f"right on {counts.get('right', 0)} of {len(results)}"
    if "approximate" in counts:
        words += f", approximate on {counts['approximate']}"
    for result in ("wrong", "not supported", "not shown"):
        if result in counts:
            words += f". {result.capitalize()}: {listed(results.index[results == result], '; ')}"
    return words


def _where_most_are(rows: pd.DataFrame, table: pd.DataFrame) -> str:
    """The solvers and points of the grid that have more than their share of the rows, in brackets."""
    parts = []
    for column, preposition in (("solver", "for"), ("name", "at")):
        counts = rows[column].value_counts().sort_index().sort_values(ascending=False, kind="stable")
        most = counts[counts > len(rows) / table[column].nunique()].head(_MOST_PLACES)
        if len(most):
            parts.append(", ".join(f"{count:,} {preposition} {name}" for name, count in most.items()))
    return f" ({'; '.join(parts)})" if parts else ""


def _doubts(table: pd.DataFrame, remedy: str) -> Iterator[str]:
    """A line for each reason that checks are inconclusive. The ``remedy`` is for too small a sample."""
    inconclusive = table[table["verdict"] == "inconclusive"]
    for reason, why in _WHY_INCONCLUSIVE.items():
        rows = inconclusive[inconclusive["reason"] == reason]
        if len(rows):
            yield f"{len(rows):,} inconclusive{_where_most_are(rows, table)}: {why.format(remedy=remedy)}."
    others = inconclusive[~inconclusive["reason"].isin(list(_WHY_INCONCLUSIVE))]
    if len(others):
        commonest = others["note"].mode().iloc[0]
        yield f"{len(others):,} inconclusive for the reasons in their notes, such as: {commonest}."


def _on_rate_equations(solvers: list[str], rows: pd.DataFrame) -> str:
    """All that a pass shows of an ODE solver. ``rows`` are those that compare it with the rate equations."""
    rightly = f"{', '.join(solvers)} {'solves' if len(solvers) == 1 else 'solve'} the rate equations rightly"
    gaps = rows["mean_field_gap"].abs().dropna()
    if gaps.empty:
        return f"{rightly}. Those have no noise, and how far they are from the true mean was not worked out."
    size = f"up to {gaps.max():.0%}" if gaps.max() >= _LEAST_GAP else f"less than {_LEAST_GAP:.0%}"
    is_of_model = rows.loc[gaps.idxmax(), "check"] == RATE_EQUATIONS
    missed = (
        f"a true mean by {size} of its largest value" if is_of_model else f"the true fraction on by {size}"
    )
    return f"{rightly}, but those have no noise, and miss {missed}."


def _tally(verdicts: pd.Series) -> str:
    words = f"{(verdicts == 'pass').sum():,} of {len(verdicts):,} checks pass"
    inconclusive = (verdicts == "inconclusive").sum()
    if inconclusive:
        words += f", and {inconclusive:,} {'is' if inconclusive == 1 else 'are'} inconclusive"
    return f"{words}."


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """All that the summary and the page know of a run.

    ``apparent`` has the switch's rates and ``reactions`` the model's, by solver. ``causes`` are by solver,
    and then by "model" or "switch". Unless the run ``ran_solvers``, its trajectories were made elsewhere.
    """

    topic: Topic
    ran_solvers: bool
    notes: list[str]
    table: pd.DataFrame
    costs: pd.DataFrame
    grid: pd.DataFrame
    solvers: list[str]
    details: list[Detail]
    apparent: dict[str, list[Apparent]]
    reactions: dict[str, list[Apparent]]
    causes: dict[str, dict[str, list[Cause]]]
    formulas: dict[str, str]
    alpha: float
    row_alpha: float
    seed: int
    command: str
    grid_file: str | None
    versions: dict[str, str]

    @cached_property
    def features(self) -> pd.DataFrame:
        """By feature and solver. It is empty if the run has another topic."""
        if self.topic != "features":
            return pd.DataFrame()
        names = list(self.grid["name"])
        results = {key: _feature_result(rows) for key, rows in self.table.groupby(["name", "solver"])}
        cells = [[results.get((name, solver), "not shown") for solver in self.solvers] for name in names]
        return pd.DataFrame(cells, index=names, columns=self.solvers)

    def verdict_counts(self) -> pd.DataFrame:
        counts = self.table.groupby(["solver", "verdict"]).size().unstack(fill_value=0)
        return counts.reindex(index=self.solvers, columns=VERDICTS[::-1], fill_value=0)

    def _verdict_on(self, solver: str) -> SolverVerdict:
        rows = self.table[self.table["solver"] == solver]
        on_model = rows["check"].map(is_on_model).astype(bool)
        causes = self.causes.get(solver, {})
        reactions = self.reactions.get(solver, [])
        verdict = solver_verdict(
            solver,
            ModelSide(rows[on_model], reactions, causes.get("model"), self.formulas),
            SwitchSide(rows[~on_model], self.apparent.get(solver, []), causes.get("switch")),
            is_complete=(self.costs["solver"] == solver).sum() == len(self.grid),
            is_edited=self.ran_solvers and self.topic == "model" and bool(reactions),
        )
        if self.features.empty:
            return verdict
        return replace(verdict, sentence=_features_in_words(self.features[solver]))

    def _lead(self, solvers: list[SolverVerdict]) -> list[str]:
        """The headline's sentences. An ODE solver was compared only with the rate equations."""
        table = self.table
        deterministic = table[table["reference"] == Reference.RATE_EQUATIONS]
        of_odes = [item for item in solvers if item.solver in set(deterministic["solver"])]
        others = [item for item in solvers if item not in of_odes]
        reference = reference_in_words(table)
        sentences = []
        for verdict, phrase in _PROBLEMS.items():
            for group, compared_with in ((others, reference), (of_odes, "the rate equations")):
                names = [item.solver for item in group if item.verdict == verdict]
                if names:
                    sentences.append(f"{phrase.format(reference=compared_with)}: {', '.join(names)}.")
        if others and not sentences:
            sentences.append(f"No {'stochastic solver' if of_odes else 'solver'} disagrees with {reference}.")
        passed = [item.solver for item in of_odes if item.verdict == "pass"]
        if passed:
            sentences.append(_on_rate_equations(passed, deterministic[deterministic["solver"].isin(passed)]))
        return sentences

    @cached_property
    def headline(self) -> Headline:
        solvers = [self._verdict_on(solver) for solver in self.solvers]
        verdicts = {item.verdict for item in solvers}
        return Headline(
            verdict=next((verdict for verdict in _PROBLEMS if verdict in verdicts), "pass"),
            sentence=" ".join([*self._lead(solvers), _tally(self.table["verdict"])]),
            solvers=solvers,
            scope=_SCOPES[self.topic],
            doubts=list(_doubts(self.table, _MORE_TRAJECTORIES if self.ran_solvers else _MORE_DATA)),
        )

    def printed_summary(self) -> str:
        headline = self.headline
        width = max(map(len, self.solvers))
        table = self.verdict_counts() if self.features.empty else self.features
        lines = [
            f"{headline.verdict}: {headline.sentence}",
            *(f"  {item.solver:<{width}}  {item.verdict}: {item.sentence}" for item in headline.solvers),
            *headline.doubts,
            headline.scope,
            *self.notes,
            table.to_string(),
        ]
        return "\n".join(lines)
