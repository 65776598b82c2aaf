"""From a table of checks to a verdict on each solver, in words that claim no more than was shown."""

import math
from dataclasses import replace
from typing import cast

import pandas as pd

from .._checks import (
    CLOCK,
    DECISIVE,
    DISAGREEMENTS,
    OWN_WORD,
    RATE_EQUATIONS,
    RUN,
    SUSPECTS,
    Apparent,
    culprits,
    explanation,
    is_decisive,
    is_on_model,
)
from .._pages import Headline, SolverVerdict
from .inconclusive import doubts
from .model_verdicts import WIDEST_BOUND, blame, percent, reference_of, resolution, species_rows
from .records import Description

_MOST_NAMED = 4
_OWN_MODEL = "To try your own model, give it with --model."
_SCOPES = {
    "switch": "Not looked at: anything but the switch's six reactions. --grid features tries other kinds. "
    + _OWN_MODEL,
    "model": "Not looked at: other parameter values, later times, or what happens between output times.",
    "features": f"Not looked at: these features together, or in other forms. {_OWN_MODEL}",
}
_NO_SWITCH = " Whether trajectories and seeds are independent is tested only on the switch."


def _resolution(apparent: list[Apparent]) -> str:
    bounds = {item.rate: item.bound for item in apparent if item.rate != CLOCK}
    resolved = {rate: bound for rate, bound in bounds.items() if bound <= WIDEST_BOUND}
    if not resolved:
        return "no disagreement, but no rate is resolved"
    each = ", ".join(f"{rate} {percent(bound)}" for rate, bound in resolved.items())
    vague = [rate for rate in bounds if rate not in resolved]
    absent = [rate for rate in SUSPECTS if rate not in (*bounds, CLOCK)]
    text = f"every rate right to within {percent(max(resolved.values()))} ({each})"
    if vague:
        text = f"right to within {each}; {', '.join(vague)} not resolved"
    return f"{text}; {', '.join(absent)} only tried at 0" if absent else text


def _disagreement(name: str, wrong: pd.DataFrame, apparent: list[Apparent], alpha: float) -> SolverVerdict:
    verdict, checks = (
        wrong["verdict"].iloc[0],
        list(wrong.sort_values("p_value", kind="stable")["check"].unique()),
    )
    sentence = f"disagrees in {', '.join(checks[:_MOST_NAMED])}"
    if checks[_MOST_NAMED:]:
        sentence += f" and {len(checks) - _MOST_NAMED} more"
    if not apparent:
        return SolverVerdict(name, verdict, sentence)
    # No wrong rate breaks an invariant. And nothing sees a wrong rate better than its own score, so
    # that score must be nearly as significant as the worst disagreement.
    possible = "invariants" not in checks and set(checks) & DECISIVE
    level = min(alpha, math.sqrt(max(wrong["p_value"].min(), 1e-30)))
    best = culprits(apparent, level) if possible else []
    return SolverVerdict(
        name, verdict, f"{explanation(best)}; {sentence}", culprits=tuple(item.rate for item in best)
    )


def _agreement(name: str, rows: pd.DataFrame, apparent: list[Apparent]) -> SolverVerdict:
    """What the switch's own rows show, if none disagrees."""
    if (rows["check"] == "mean_field").any():
        gap = rows["mean_field_gap"].abs().max()
        caveat = "" if math.isnan(gap) else f", whose fraction on is off by up to {gap:.0%}"
        return SolverVerdict(name, "pass", f"matches the rate equations{caveat}")
    if not apparent:
        return SolverVerdict(name, "pass", "no disagreement")
    bounds = [item.bound for item in apparent if item.rate != CLOCK]
    # What is noted of the seeds is no fault, but a user would want to know.
    remarks = rows.loc[rows["check"] == "seeds", "note"].str.split("; ").explode().unique()
    sentence = ". Note: ".join([_resolution(apparent), *(remark for remark in remarks if "seed" in remark)])
    return SolverVerdict(name, "pass", sentence, max(bounds, default=math.nan))


def _has_decisive_pass(rows: pd.DataFrame) -> bool:
    return any(map(is_decisive, rows.loc[rows["verdict"] == "pass", "check"].unique()))


def _model_agreement(name: str, rows: pd.DataFrame, reactions: list[Apparent]) -> SolverVerdict:
    if len(field := rows[rows["check"] == RATE_EQUATIONS]):
        note = field.sort_values("mean_field_gap", na_position="first")["note"].iloc[-1]
        lead = (
            "matches the rate equations, and has no noise"
            if "pass" in set(field["verdict"])
            else "not compared with the rate equations"
        )
        return SolverVerdict(name, "pass", f"{lead}; {note or 'the true mean was not worked out'}")
    bounds = [item.bound for item in reactions if item.bound <= WIDEST_BOUND]
    return SolverVerdict(name, "pass", resolution(rows, reactions), max(bounds, default=math.nan))


def _joined(on_model: SolverVerdict | None, on_switch: SolverVerdict | None) -> SolverVerdict:
    if on_model and on_switch:
        sentence = f"{on_model.sentence}. As a switch: {on_switch.sentence}"
        return replace(on_switch, sentence=sentence, culprits=on_switch.culprits + on_model.culprits)
    return cast(SolverVerdict, on_model or on_switch)


def solver_verdict(
    name: str,
    rows: pd.DataFrame,
    complete: bool,
    apparent: list[Apparent],
    reactions: list[Apparent],
    run: Description,
) -> SolverVerdict:
    verdicts, alpha = set(rows["verdict"]), run.settings.alpha
    if "error" in verdicts and "fail" not in verdicts:
        return SolverVerdict(name, "error", rows.loc[rows["verdict"] == "error", "note"].iloc[0])
    on_model = rows["check"].map(is_on_model).astype(bool)
    is_wrong = rows["verdict"].isin(DISAGREEMENTS)
    if is_wrong.any():
        model, switch = rows[is_wrong & on_model], rows[is_wrong & ~on_model]
        sentence, blamed = blame(model, reactions, run.formulas, alpha) if len(model) else ("", ())
        return _joined(
            SolverVerdict(name, model["verdict"].iloc[0], sentence, culprits=blamed) if len(model) else None,
            _disagreement(name, switch, apparent, alpha) if len(switch) else None,
        )
    if not complete or (rows["check"] == RUN).any():
        return SolverVerdict(
            name, "inconclusive", "no disagreement so far, but some rate sets have no result"
        )
    model, switch = rows[on_model], rows[~on_model]
    if model["note"].str.contains(OWN_WORD).any():
        return SolverVerdict(name, "inconclusive", f"no disagreement, but {OWN_WORD}")
    if not _has_decisive_pass(rows):
        reasons = species_rows(model)["note"].str.split("; ").str[0].unique()
        sentence = "no check against the exact solution had the samples to tell"
        return SolverVerdict(
            name, "inconclusive", "; ".join(reasons) or "; ".join(model["note"].unique()) or sentence
        )
    return _joined(
        _model_agreement(name, model, reactions) if len(model) else None,
        _agreement(name, switch, apparent) if _has_decisive_pass(switch) else None,
    )


def headline(solvers: list[SolverVerdict], table: pd.DataFrame, run: Description) -> Headline:
    reference = reference_of(table)
    phrases = {
        "fail": f"Disagrees with {reference}",
        "error": "Could not be run",
        "inconclusive": "Not shown to be right or wrong",
        "biased": "Measurably off, as approximations",
    }
    named = {verdict: [item.solver for item in solvers if item.verdict == verdict] for verdict in phrases}
    found = [verdict for verdict in phrases if named[verdict]]
    sentence = " ".join(f"{phrases[verdict]}: {', '.join(named[verdict])}." for verdict in found)
    tally = f"{(table['verdict'] == 'pass').sum():,} of {len(table):,} checks pass"
    if unsure := (table["verdict"] == "inconclusive").sum():
        tally += f", and {unsure:,} {'is' if unsure == 1 else 'are'} inconclusive"
    sentence = f"{sentence or f'No solver disagrees with {reference}.'} {tally}."
    scope = _SCOPES[run.topic] + _NO_SWITCH * all(map(is_on_model, set(table["check"]) - {RUN})) * (
        run.topic != "switch"
    )
    return Headline(
        found[0] if found else "pass",
        sentence,
        solvers,
        scope,
        doubts(table, run.command.startswith("fim-switch validate")),
    )
