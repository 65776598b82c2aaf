"""From a table of checks to a verdict on each solver, in words that claim no more than was shown.

A verdict is decided from the rows' fields alone, and its sentence is made last. The rows on the model and
those on the switch are each a *side*, and both sides are worded by the same code.

The summary also says why checks are inconclusive, and what would decide them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from .._check.families import (
    CLOCK,
    DISAGREEMENTS,
    POOLED,
    RUN,
    SPECIES,
    SUSPECTS,
    Apparent,
    Cause,
    Reason,
    Reference,
    culprits,
    is_decisive,
    is_on_model,
)
from .._report.checks import Headline, SolverVerdict
from .records import Description

_MORE = {
    True: "More --trajectories would settle them, though a rare event needs many millions",
    False: "More data would settle them",
}
_EXPLANATIONS = {
    Reason.FEW_SAMPLES: "the sample was too small to show even a large error. {more}",
    Reason.TOO_SLOW: "the solver is too slow to be run there unless you give --trajectories",
    Reason.LIMIT: "fim-switch limits its own work on them, so more trajectories would not settle them",
    Reason.NEVER_VARIES: "the quantity they test never varied in this sample, and may not in a larger one",
    Reason.NOT_RELAXED: "the results agree with the exact time course, but the run ends before the steady "
    "state, which is what these checks are for. Only a rate set that flips more often would settle them",
}
_MOST_NAMED = 3
# A rate that could be out by more than this is called unresolved, and so is a reaction with fewer firings.
_WIDEST_BOUND, _FEWEST_FIRINGS = 0.9, 100
_MOST_LISTED, _MOST_CHECKS, _MOST_DESCRIBED, _LONGEST_FORMULA = 8, 4, 2, 90
_REFERENCES = {
    Reference.EXACT: "the exact solution",
    Reference.SAMPLE: "a sample from NumbaSSASolver",
    Reference.DIRECT: "a sample from a plain direct method",
    Reference.DRAWS: "exact draws of each step",
}
_OWN_MODEL = "To try your own model, give it with --model."
_SCOPES = {
    "switch": "Not looked at: anything but the switch's six reactions. --grid features tries other kinds. "
    + _OWN_MODEL,
    "model": "Not looked at: other parameter values, later times, or what happens between output times.",
    "features": f"Not looked at: these features together, or in other forms. {_OWN_MODEL}",
}
# What a pass on a model leaves open, unless that check passed too.
_ALSO_SHOWN = {
    "model_step_times": "the order in time",
    "model_repeats": "that trajectories are not repeated",
    "model_independence": "that they are independent",
    "model_seeds": "that the seed is used",
}


def _places(rows: pd.DataFrame, table: pd.DataFrame) -> str:
    """The solvers and points of the grid that have more than their share of the rows."""
    parts = []
    for column, word in (("solver", "for"), ("name", "at")):
        counts = rows[column].value_counts().sort_index().sort_values(ascending=False, kind="stable")
        most = counts[counts > len(rows) / table[column].nunique()].head(_MOST_NAMED)
        parts.append(", ".join(f"{count:,} {word} {name}" for name, count in most.items()))
    return f" ({'; '.join(filter(None, parts))})" if any(parts) else ""


def doubts(table: pd.DataFrame, can_rerun: bool) -> list[str]:
    """A line for each reason. Trajectories that were made elsewhere cannot be asked for by an option."""
    rows, lines = table[table["verdict"] == "inconclusive"], []
    for reason, words in _EXPLANATIONS.items():
        if len(own := rows[rows["reason"] == reason]):
            lines.append(
                f"{len(own):,} inconclusive{_places(own, table)}: {words.format(more=_MORE[can_rerun])}."
            )
    if len(left := rows[~rows["reason"].isin(list(_EXPLANATIONS))]):
        lines.append(
            f"{len(left):,} inconclusive for the reasons in their notes, such as: "
            f"{left['note'].mode().iloc[0]}."
        )
    return lines


def percent(bound: float) -> str:
    """Two digits, rounded up."""
    unit = 10 ** (math.floor(math.log10(100 * bound)) - 1)
    return f"{math.ceil(100 * bound / unit) * unit:.3g}%"


def listed(items: list[str], between: str = ", ", most: int = _MOST_LISTED) -> str:
    return between.join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")


def species_rows(rows: pd.DataFrame) -> pd.DataFrame:
    own = rows[rows["check"].str.startswith(SPECIES)]
    return own.assign(species=own["check"].str.removeprefix(SPECIES))


def _reference_of(rows: pd.DataFrame) -> str:
    """What the species were compared with."""
    used = set(species_rows(rows)["reference"])
    return (
        " or ".join(words for name, words in _REFERENCES.items() if name in used)
        or _REFERENCES[Reference.EXACT]
    )


@dataclass(frozen=True, eq=False)
class Side:
    """One solver's ``rows`` on the model or on the switch, and the rates that it appears to use there.

    ``causes`` explain every point at which a row fails. They are None if none were tried.
    """

    rows: pd.DataFrame
    apparent: list[Apparent]
    causes: list[Cause] | None
    on_model: bool
    formulas: Mapping[str, str]

    @property
    def wrong(self) -> pd.DataFrame:
        return self.rows[self.rows["verdict"].isin(DISAGREEMENTS)].sort_values("p_value", kind="stable")

    @property
    def has_decisive_pass(self) -> bool:
        return any(map(is_decisive, self.rows.loc[self.rows["verdict"] == "pass", "check"].unique()))

    @property
    def culprits(self) -> list[Apparent]:
        """Nothing sees a wrong rate better than its own score, so that must be nearly as significant."""
        wrong = self.wrong
        if self.causes is None:
            is_possible = (wrong["reason"] != Reason.IMPOSSIBLE).all() and any(
                map(is_decisive, wrong["check"])
            )
            return (
                culprits(self.apparent, math.sqrt(max(wrong["p_value"].min(), 1e-30))) if is_possible else []
            )
        tried = {cause.name for cause in self.causes if cause.kind == "rate"}
        best = culprits(self.apparent, math.sqrt(max(wrong["p_value"].min(), 1e-12)))
        return [item for item in best if item.rate in tried]

    def _rate(self, item: Apparent) -> str:
        if not self.on_model:
            return str(item)
        formula = self.formulas.get(item.rate, "")
        formula = formula if len(formula) <= _LONGEST_FORMULA else f"{formula[:_LONGEST_FORMULA]}..."
        name = (
            "every reaction"
            if item.rate == CLOCK
            else f"reaction {item.rate!r}" + f", {formula}," * bool(formula)
        )
        return f"{name} at {item.written(item.ratio)} times its rate ({item.interval})"

    def _where(self, is_explained: bool) -> str:
        """What disagrees, and for the worst of it where and when."""
        wrong, parts = self.wrong.drop_duplicates("check"), []
        if len(species := species_rows(wrong)):
            worst = species.iloc[0]
            example = (
                worst["note"]
                if worst["reason"] == Reason.IMPOSSIBLE
                else f"{worst['species']}: {worst['note']}"
            )
            parts.append(f"wrong in {listed(list(species['species']))} ({example})")
        others = wrong.drop(species.index)
        others = others.iloc[(others["check"] != "idle_steps").argsort(kind="stable")]  # the plainest to read
        described = others[(others["note"] != "") & ~others["check"].isin([*POOLED, *POOLED.values()])]
        described = described[~described["note"].isin(species["note"])].head(
            _MOST_DESCRIBED * (not is_explained)
        )
        checks = [f"{row.check} ({row.note})" for row in described.itertuples()]
        checks += list(others.drop(described.index)["check"])
        return "; ".join([*parts, f"disagrees in {listed(checks, most=_MOST_CHECKS)}"] if checks else parts)

    def disagreement(self) -> str:
        best = [
            *map(self._rate, self.culprits[:4]),
            *(cause.words for cause in self.causes or () if cause.words),
        ]
        if best:
            lead = f"best explained by {', or '.join(best)}" + "; the data cannot tell these apart" * (
                len(best) > 1
            )
        elif not self.apparent:
            return self._where(False)
        else:
            lead = (
                "no single rate explains it" if self.on_model else "no single rate or clock error explains it"
            )
        return f"{lead}; {self._where(bool(best))}"

    @property
    def resolved(self) -> list[Apparent]:
        """A rate of the switch has no count of firings."""
        rates = (item for item in self.apparent if item.rate != CLOCK)
        return [item for item in rates if item.bound <= _WIDEST_BOUND and not item.firings < _FEWEST_FIRINGS]

    def _resolution(self) -> list[str]:
        if (self.rows.loc[self.rows["check"] == "reactions", "reason"] == Reason.OWN_REFERENCE).any():
            return ["each reaction's rate not tested by itself"]
        rates, resolved = [item for item in self.apparent if item.rate != CLOCK], self.resolved
        resolved = sorted(resolved, key=lambda item: item.bound) if self.on_model else resolved
        each = listed([f"{item.rate} {percent(item.bound)}" for item in resolved], most=2 * _MOST_LISTED)
        worst = percent(max((item.bound for item in resolved), default=1))
        rare = [item.rate for item in rates if item.firings < _FEWEST_FIRINGS]
        vague = [item.rate for item in rates if item not in resolved and item.rate not in rare]
        absent = [rate for rate in SUSPECTS[:-1] if not self.on_model and rate not in [x.rate for x in rates]]
        if self.on_model:
            lead = f"reactions right to within: {each}" + f", up to {worst}" * (
                len(resolved) > 2 * _MOST_LISTED
            )
        else:
            lead = f"right to within {each}" if vague else f"every rate right to within {worst} ({each})"
        return [
            lead if resolved else "too little data to test any one rate" * bool(rates),
            f"hardly fired, and so not tested: {listed(rare)}" * bool(rare),
            f"too little data to test {listed(vague)}" * bool(vague and resolved),
            f"not tested, because always 0: {listed(absent)}" * bool(absent and resolved),
        ]

    def agreement(self) -> str:
        """What was shown, and what was not."""
        rows, passed = self.rows, set(self.rows.loc[self.rows["verdict"] == "pass", "check"])
        if len(field := rows[rows["reference"] == Reference.RATE_EQUATIONS]):
            worst = field.sort_values("mean_field_gap", key=abs, na_position="first").iloc[-1]
            if self.on_model:
                note = worst["note"] or "the true mean was not worked out"
                return f"matches the rate equations, and has no noise; {note}"
            gap = abs(worst["mean_field_gap"])
            caveat = "" if math.isnan(gap) else f", whose fraction on is off by up to {gap:.0%}"
            return f"matches the rate equations{caveat}"
        species = species_rows(rows).drop_duplicates("species")
        unshown = species[~species["check"].isin(passed)]
        agreeing = len(species) - len(unshown)
        parts = [f"{agreeing} of {len(species)} species agree with {_reference_of(rows)}"] * bool(agreeing)
        for (note, remark), group in unshown.groupby(["note", "remark"], sort=False):
            parts.append(
                f"not shown for {listed(list(group['species']))}: {str(note).removesuffix(f'; {remark}')}"
            )
        open_ = [words for check, words in _ALSO_SHOWN.items() if agreeing and check not in passed]
        parts += [*self._resolution(), f"not shown: {', '.join(open_)}" * bool(open_)]
        return "; ".join(filter(None, parts)) or "no disagreement"


def solver_verdict(name: str, model: Side, switch: Side, is_complete: bool, is_edited: bool) -> SolverVerdict:
    """If the model ``is_edited`` for the switch's experiments, the verdict on those says so."""
    rows, sides = pd.concat([model.rows, switch.rows]), (model, switch)
    verdicts, remarks = set(rows["verdict"]), [f"Note: {x}" for x in rows["remark"].unique() if x]

    def said(verdict: str, sentences: list[str], **more: object) -> SolverVerdict:
        label = "As a switch, on edited copies of the model: " if is_edited else "As a switch: "
        if sentences[1:] and sentences[1] and (sentences[0] or is_edited):
            sentences = [sentences[0], label + sentences[1]]
        return SolverVerdict(name, verdict, ". ".join(filter(None, [*sentences, *remarks])), **more)  # type: ignore[arg-type]

    if "error" in verdicts and "fail" not in verdicts:
        return SolverVerdict(name, "error", rows.loc[rows["verdict"] == "error", "note"].iloc[0])
    if verdicts & set(DISAGREEMENTS):
        blamed = tuple(item.rate for side in (switch, model) if len(side.wrong) for item in side.culprits)
        sentences = [side.disagreement() if len(side.wrong) else "" for side in sides]
        return said("fail" if "fail" in verdicts else "biased", sentences, culprits=blamed)
    if not is_complete or (rows["check"] == RUN).any():
        return SolverVerdict(name, "inconclusive", "no disagreement so far, but some points have no result")
    species = species_rows(model.rows)
    if len(own := species[species["reason"] == Reason.OWN_REFERENCE]):
        return SolverVerdict(name, "inconclusive", f"no disagreement, but {own['note'].iloc[0]}")
    if not any(side.has_decisive_pass for side in sides):
        notes = (species if len(species) else model.rows)["note"].unique()
        return said(
            "inconclusive",
            ["; ".join(notes) or "the sample was too small for any comparison with the exact solution"],
        )
    sentences = [
        model.agreement() if len(model.rows) else "",
        switch.agreement() if switch.has_decisive_pass else "",
    ]
    bounds = [item.bound for item in (switch.apparent or model.resolved) if item.rate != CLOCK]
    return said("pass", sentences, resolution=max(bounds, default=math.nan))


def sides_of(
    rows: pd.DataFrame,
    apparent: list[Apparent],
    reactions: list[Apparent],
    causes: Mapping[str, list[Cause]],
    run: Description,
) -> tuple[Side, Side]:
    on_model = rows["check"].map(is_on_model).astype(bool)
    return (
        Side(rows[on_model], reactions, causes.get("model"), True, run.formulas),
        Side(rows[~on_model], apparent, causes.get("switch"), False, run.formulas),
    )


def headline(solvers: list[SolverVerdict], table: pd.DataFrame, run: Description) -> Headline:
    reference = _reference_of(table)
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
    return Headline(
        found[0] if found else "pass", sentence, solvers, _SCOPES[run.topic], doubts(table, run.ran_solvers)
    )
