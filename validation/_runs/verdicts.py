"""From a table of checks to a verdict on each solver, in words that claim no more than was shown."""

import math

import pandas as pd

from .._checks import CLOCK, DECISIVE, DISAGREEMENTS, RUN, SUSPECTS, Apparent, culprits, explanation
from .._pages import Headline, SolverVerdict

# A rate that could be out by more than this is called unresolved.
_WIDEST_BOUND = 0.9
_MOST_NAMED = 4


def _percent(bound: float) -> str:
    """Two digits, rounded up."""
    unit = 10 ** (math.floor(math.log10(100 * bound)) - 1)
    return f"{math.ceil(100 * bound / unit) * unit:.3g}%"


def _resolution(apparent: list[Apparent]) -> str:
    bounds = {item.rate: item.bound for item in apparent if item.rate != CLOCK}
    resolved = {rate: bound for rate, bound in bounds.items() if bound <= _WIDEST_BOUND}
    if not resolved:
        return "no disagreement, but no rate is resolved"
    each = ", ".join(f"{rate} {_percent(bound)}" for rate, bound in resolved.items())
    vague = [rate for rate in bounds if rate not in resolved]
    absent = [rate for rate in SUSPECTS if rate not in (*bounds, CLOCK)]
    text = f"every rate right to within {_percent(max(resolved.values()))} ({each})"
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


def solver_verdict(
    name: str, rows: pd.DataFrame, complete: bool, apparent: list[Apparent], alpha: float
) -> SolverVerdict:
    verdicts, wrong = set(rows["verdict"]), rows[rows["verdict"].isin(DISAGREEMENTS)]
    if "error" in verdicts and "fail" not in verdicts:
        return SolverVerdict(name, "error", rows.loc[rows["verdict"] == "error", "note"].iloc[0])
    if len(wrong):
        return _disagreement(name, wrong, apparent, alpha)
    if not complete or (rows["check"] == RUN).any():
        return SolverVerdict(
            name, "inconclusive", "no disagreement so far, but some rate sets have no result"
        )
    if not (rows["check"].isin(DECISIVE) & (rows["verdict"] == "pass")).any():
        return SolverVerdict(
            name, "inconclusive", "no check against the exact solution had the samples to tell"
        )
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


def headline(solvers: list[SolverVerdict], table: pd.DataFrame) -> Headline:
    phrases = {
        "fail": "Disagrees with the exact solution",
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
    sentence = f"{sentence or 'No solver disagrees with the exact solution.'} {tally}."
    return Headline(found[0] if found else "pass", sentence, solvers)
