"""From one solver's rows of checks to a verdict on it, in words that claim no more than was shown.

A verdict is decided from the rows' fields alone, and its sentence is made last. The rows on the model and
those on the switch are each a *side*.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from ..._check.families import (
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
)
from .subjects import subject_of

# A rate is unresolved if it could be out by more than this share, or if its reaction fired fewer times.
_WIDEST_BOUND = 0.9
_FEWEST_FIRINGS = 100
# These keep a sentence short enough to read.
_MOST_NAMES = 8
_MOST_BOUNDS = 16
_MOST_CULPRITS = 4
_MOST_CHECKS = 4
_MOST_NOTES = 2
_LONGEST_FORMULA = 90

_REFERENCES = {
    Reference.EXACT: "the exact solution",
    Reference.SAMPLE: "a sample from NumbaSSASolver",
    Reference.DIRECT: "a sample from a plain direct method",
    Reference.DRAWS: "exact draws of each step",
}
# What a pass on a model leaves open, unless that check passed too.
_LEFT_OPEN = {
    "model_step_times": "the order in time",
    "model_repeats": "that trajectories are not repeated",
    "model_independence": "that they are independent",
    "model_seeds": "that the seed is used",
}


@dataclass(frozen=True)
class SolverVerdict:
    """After a pass, ``resolution`` is the largest relative error in one rate that the data allow."""

    solver: str
    verdict: str
    sentence: str
    resolution: float = math.nan
    culprits: tuple[str, ...] = ()


def _percent(bound: float) -> str:
    """Two digits, rounded up."""
    unit = 10 ** (math.floor(math.log10(100 * bound)) - 1)
    return f"{math.ceil(100 * bound / unit) * unit:.3g}%"


def listed(items: Iterable[str], between: str = ", ", most: int = _MOST_NAMES) -> str:
    names = list(items)
    shown = between.join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def _bounds_listed(rates: list[Apparent]) -> str:
    return listed((f"{item.rate} {_percent(item.bound)}" for item in rates), most=_MOST_BOUNDS)


def species_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that judge one species each, with its name in the column ``species``."""
    rows = rows[rows["check"].str.startswith(SPECIES)]
    return rows.assign(species=rows["check"].str.removeprefix(SPECIES))


def reference_in_words(rows: pd.DataFrame) -> str:
    """What the species were compared with."""
    used = set(species_rows(rows)["reference"])
    references = [words for reference, words in _REFERENCES.items() if reference in used]
    return " or ".join(references) or _REFERENCES[Reference.EXACT]


def _wrong_species(species: pd.DataFrame) -> str:
    """With the note on the first as an example."""
    worst = species.iloc[0]
    example = worst["note"]
    if worst["reason"] != Reason.IMPOSSIBLE:
        example = f"{worst['species']}: {example}"
    return f"wrong in {listed(species['species'])} ({example})"


def _what_disagrees(wrong: pd.DataFrame, most_notes: int) -> str:
    """The species and then the other checks, of which the worst few say where and when."""
    wrong = wrong.drop_duplicates("check")
    species = species_rows(wrong)
    others = wrong.drop(species.index)
    # The note of idle_steps is the plainest to read, so it goes first.
    others = others.sort_values("check", key=lambda checks: checks != "idle_steps", kind="stable")
    is_on_rates = others["check"].isin([*POOLED, *POOLED.values()])
    has_news = ~others["note"].isin(["", *species["note"]])
    quoted = others[has_news & ~is_on_rates].head(most_notes)
    checks = [
        f"{subject_of(check)} ({note})" for check, note in zip(quoted["check"], quoted["note"], strict=True)
    ]
    checks.extend(map(subject_of, others.drop(quoted.index)["check"]))

    parts = [_wrong_species(species)] if len(species) else []
    if checks:
        parts.append(f"disagrees in {listed(dict.fromkeys(checks), most=_MOST_CHECKS)}")
    return "; ".join(parts)


@dataclass(frozen=True, eq=False)
class Side(ABC):
    """One solver's ``rows`` on the model or on the switch, and the rates that it appears to use there.

    ``causes`` explain every point at which a row fails. They are None if none were tried.
    """

    rows: pd.DataFrame
    apparent: list[Apparent]
    causes: list[Cause] | None
    _unexplained: ClassVar[str]

    @abstractmethod
    def _culprit_in_words(self, culprit: Apparent) -> str: ...

    @abstractmethod
    def _bounds_in_words(self) -> str:
        """Of the resolved rates, when there are some."""

    @abstractmethod
    def _match_of_rate_equations(self, worst: pd.Series) -> str:
        """``worst`` is the row in which they are furthest from the true mean."""

    @abstractmethod
    def _what_was_shown(self) -> Iterator[str]: ...

    @property
    def wrong(self) -> pd.DataFrame:
        """The rows that disagree, the most significant first."""
        return self.rows[self.rows["verdict"].isin(DISAGREEMENTS)].sort_values("p_value", kind="stable")

    @property
    def passed_checks(self) -> set[str]:
        return set(self.rows.loc[self.rows["verdict"] == "pass", "check"])

    @property
    def has_decisive_pass(self) -> bool:
        return any(map(is_decisive, self.passed_checks))

    @property
    def rates(self) -> list[Apparent]:
        return [item for item in self.apparent if item.rate != CLOCK]

    @property
    def _rare(self) -> list[Apparent]:
        """A rate of the switch has NaN for its firings, and so is never among these."""
        return [item for item in self.rates if item.firings < _FEWEST_FIRINGS]

    @property
    def resolved(self) -> list[Apparent]:
        rare = self._rare
        return [item for item in self.rates if item.bound <= _WIDEST_BOUND and item not in rare]

    @property
    def _vague(self) -> list[Apparent]:
        others = self.resolved + self._rare
        return [item for item in self.rates if item not in others]

    @property
    def culprits(self) -> list[Apparent]:
        """Nothing sees a wrong rate better than its own score, so that must be nearly as significant."""
        wrong = self.wrong
        if wrong.empty:
            return []
        least_p = wrong["p_value"].min()
        if self.causes is not None:
            confirmed = {cause.name for cause in self.causes if cause.kind == "rate"}
            suspects = culprits(self.apparent, math.sqrt(max(least_p, 1e-12)))
            return [item for item in suspects if item.rate in confirmed]
        # No trial has confirmed a suspect, so more is asked of it.
        if (wrong["reason"] == Reason.IMPOSSIBLE).any() or not any(map(is_decisive, wrong["check"])):
            return []
        return culprits(self.apparent, math.sqrt(max(least_p, 1e-30)))

    def disagreement(self) -> str:
        """Empty if there is none."""
        wrong = self.wrong
        if wrong.empty:
            return ""
        explanations = [self._culprit_in_words(item) for item in self.culprits[:_MOST_CULPRITS]]
        explanations += [cause.words for cause in self.causes or [] if cause.words]
        if not explanations:
            where = _what_disagrees(wrong, _MOST_NOTES)
            return f"{self._unexplained}; {where}" if self.apparent else where
        lead = f"best explained by {', or '.join(explanations)}"
        if len(explanations) > 1:
            lead += "; the data cannot tell these apart"
        return f"{lead}; {_what_disagrees(wrong, most_notes=0)}"

    def _resolution(self) -> Iterator[str]:
        """How well each rate was tested."""
        if self.resolved:
            yield self._bounds_in_words()
        elif self.rates:
            yield "too little data to test any one rate"
        if self._rare:
            yield f"hardly fired, and so not tested: {listed(item.rate for item in self._rare)}"
        if self.resolved and self._vague:
            yield f"too little data to test {listed(item.rate for item in self._vague)}"

    def agreement(self) -> str:
        """What was shown, and what was not."""
        deterministic = self.rows[self.rows["reference"] == Reference.RATE_EQUATIONS]
        if len(deterministic):
            by_gap = deterministic.sort_values("mean_field_gap", key=abs, na_position="first")
            return self._match_of_rate_equations(by_gap.iloc[-1])
        return "; ".join(self._what_was_shown()) or "no disagreement"


class SwitchSide(Side):
    _unexplained = "no single rate or clock error explains it"

    def _culprit_in_words(self, culprit: Apparent) -> str:
        return str(culprit)

    def _bounds_in_words(self) -> str:
        each = _bounds_listed(self.resolved)
        if self._vague:
            return f"right to within {each}"
        widest = max(item.bound for item in self.resolved)
        return f"every rate right to within {_percent(widest)} ({each})"

    def _match_of_rate_equations(self, worst: pd.Series) -> str:
        gap = abs(worst["mean_field_gap"])
        if math.isnan(gap):
            return "matches the rate equations"
        return f"matches the rate equations, whose fraction on is off by up to {gap:.0%}"

    def _what_was_shown(self) -> Iterator[str]:
        yield from self._resolution()
        tested = {CLOCK, *(item.rate for item in self.rates)}
        absent = [rate for rate in SUSPECTS if rate not in tested]
        if absent and self.resolved:
            yield f"not tested, because always 0: {listed(absent)}"


@dataclass(frozen=True, eq=False)
class ModelSide(Side):
    """``formulas`` are the propensities of the reactions."""

    formulas: Mapping[str, str]
    _unexplained = "no single rate explains it"

    def _reaction_in_words(self, name: str) -> str:
        if name == CLOCK:
            return "every reaction"
        formula = self.formulas.get(name, "")
        if len(formula) > _LONGEST_FORMULA:
            formula = f"{formula[:_LONGEST_FORMULA]}..."
        return f"reaction {name!r}, {formula}," if formula else f"reaction {name!r}"

    def _culprit_in_words(self, culprit: Apparent) -> str:
        reaction = self._reaction_in_words(culprit.rate)
        return f"{reaction} at {culprit.written(culprit.ratio)} times its rate ({culprit.interval})"

    def _bounds_in_words(self) -> str:
        tightest_first = sorted(self.resolved, key=lambda item: item.bound)
        words = f"reactions right to within: {_bounds_listed(tightest_first)}"
        if len(tightest_first) > _MOST_BOUNDS:
            words += f", up to {_percent(tightest_first[-1].bound)}"
        return words

    def _match_of_rate_equations(self, worst: pd.Series) -> str:
        note = worst["note"] or "the true mean was not worked out"
        return f"matches the rate equations, and has no noise; {note}"

    def _what_was_shown(self) -> Iterator[str]:
        passed = self.passed_checks
        species = species_rows(self.rows).drop_duplicates("species")
        unshown = species[~species["check"].isin(passed)]
        agreeing = len(species) - len(unshown)
        if agreeing:
            yield f"{agreeing} of {len(species)} species agree with {reference_in_words(self.rows)}"
        for (note, remark), group in unshown.groupby(["note", "remark"], sort=False):
            why = str(note).removesuffix(f"; {remark}")
            yield f"not shown for {listed(group['species'])}: {why}"

        reactions = self.rows[self.rows["check"] == "reactions"]
        if (reactions["reason"] == Reason.OWN_REFERENCE).any():
            yield "each reaction's rate not tested by itself"
        else:
            yield from self._resolution()

        left_open = [words for check, words in _LEFT_OPEN.items() if check not in passed]
        if agreeing and left_open:
            yield f"not shown: {', '.join(left_open)}"


def _both_sides(on_model: str, on_switch: str, is_edited: bool) -> list[str]:
    """The sentences that are not empty. The switch's says what it is about, where that could be mistaken."""
    if on_switch and is_edited:
        on_switch = f"As a switch, on edited copies of the model: {on_switch}"
    elif on_switch and on_model:
        on_switch = f"As a switch: {on_switch}"
    return [sentence for sentence in (on_model, on_switch) if sentence]


def solver_verdict(
    name: str, model: ModelSide, switch: SwitchSide, *, is_complete: bool, is_edited: bool
) -> SolverVerdict:
    """If the model ``is_edited`` for the switch's experiments, the verdict on those says so."""
    rows = pd.concat([model.rows, switch.rows])
    verdicts = set(rows["verdict"])
    remarks = [f"Note: {remark}" for remark in rows["remark"].unique() if remark]

    if "error" in verdicts and "fail" not in verdicts:
        return SolverVerdict(name, "error", rows.loc[rows["verdict"] == "error", "note"].iloc[0])
    if verdicts.intersection(DISAGREEMENTS):
        verdict = "fail" if "fail" in verdicts else "biased"
        sentences = _both_sides(model.disagreement(), switch.disagreement(), is_edited)
        blamed = tuple(item.rate for item in switch.culprits + model.culprits)
        return SolverVerdict(name, verdict, ". ".join(sentences + remarks), culprits=blamed)

    if not is_complete or (rows["check"] == RUN).any():
        return SolverVerdict(name, "inconclusive", "no disagreement so far, but some points have no result")
    species = species_rows(model.rows)
    circular = species[species["reason"] == Reason.OWN_REFERENCE]
    if len(circular):
        return SolverVerdict(name, "inconclusive", f"no disagreement, but {circular['note'].iloc[0]}")
    if not (model.has_decisive_pass or switch.has_decisive_pass):
        notes = (species if len(species) else model.rows)["note"].unique()
        why = "; ".join(notes) or "the sample was too small for any comparison with the exact solution"
        return SolverVerdict(name, "inconclusive", ". ".join([why, *remarks]))

    on_model = model.agreement() if len(model.rows) else ""
    on_switch = switch.agreement() if switch.has_decisive_pass else ""
    sentences = _both_sides(on_model, on_switch, is_edited)
    rates = switch.rates if switch.apparent else model.resolved
    resolution = max((item.bound for item in rates), default=math.nan)
    return SolverVerdict(name, "pass", ". ".join(sentences + remarks), resolution)
