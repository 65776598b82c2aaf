"""What the rows on any model say of a solver, in words; and the table of features."""

import math
from collections.abc import Mapping

import pandas as pd

from .._checks import CLOCK, DISAGREEMENTS, RATE_EQUATIONS, RUN, SPECIES, SUPPORTED, Apparent, culprits

# A rate that could be out by more than this is called unresolved.
WIDEST_BOUND = 0.9
_HARDLY = 100
_MOST_LISTED, _LONGEST_FORMULA = 8, 90
# An approximation is wrong if it has a mean out by more than this share.
_GROSS = 0.3


def percent(bound: float) -> str:
    """Two digits, rounded up."""
    unit = 10 ** (math.floor(math.log10(100 * bound)) - 1)
    return f"{math.ceil(100 * bound / unit) * unit:.3g}%"


def _listed(items: list[str], between: str = ", ") -> str:
    more = len(items) - _MOST_LISTED
    return between.join(items[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def species_rows(rows: pd.DataFrame) -> pd.DataFrame:
    own = rows[rows["check"].str.startswith(SPECIES)]
    return own.assign(species=own["check"].str.removeprefix(SPECIES))


def reference_of(rows: pd.DataFrame) -> str:
    """What the species were compared with."""
    notes = " ".join(species_rows(rows)["note"].unique())
    names = ("the exact solution", "a sample from NumbaSSASolver", "fresh draws from its start")
    found = [name for name in names if f"against {name}" in notes]
    return " or ".join(found).replace("fresh draws from its start", "exact draws of each step") or names[0]


def _reaction(name: str, formulas: Mapping[str, str]) -> str:
    formula = formulas.get(name, "")
    formula = formula if len(formula) <= _LONGEST_FORMULA else f"{formula[:_LONGEST_FORMULA]}..."
    return "every reaction" if name == CLOCK else f"reaction {name!r}" + (f", {formula}," if formula else "")


def blame(
    wrong: pd.DataFrame, reactions: list[Apparent], formulas: Mapping[str, str], alpha: float
) -> tuple[str, tuple[str, ...]]:
    """The sentence for rows that disagree, and the reactions that could each explain them."""
    wrong = wrong.sort_values("p_value", kind="stable")
    species = species_rows(wrong).drop_duplicates("species")
    if len(species):
        first = species.iloc[0]
        example = f"{first['species']}: {first['note'].split('; ')[0]}"
        sentence = f"wrong in {_listed(list(species['species']))} ({example})"
    else:
        first = wrong.iloc[0]
        sentence = f"disagrees in {', '.join(wrong['check'].unique())}"
        sentence += f" ({first['note']})" if first["check"] != "reactions" else ""
    # Nothing sees a wrong factor better than its own score, so that must be nearly as significant.
    level = min(alpha, math.sqrt(max(wrong["p_value"].min(), 1e-12)))
    if best := culprits(reactions, level):
        each = [
            f"{_reaction(item.rate, formulas)} at {item.written(item.ratio)} times its rate ({item.interval})"
            for item in best[:4]
        ]
        either = "; the data cannot tell these apart" if len(best) > 1 else ""
        return f"best explained by {', or '.join(each)}{either}; {sentence}", tuple(
            item.rate for item in best
        )
    loudest = max(
        (item for item in reactions if item.rate != CLOCK), key=lambda item: abs(item.z), default=None
    )
    if loudest and len(reactions) * math.erfc(abs(loudest.z) / math.sqrt(2)) < level:
        sentence += "; no factor on one reaction explains it, and the evidence is strongest against "
        sentence += _reaction(loudest.rate, formulas).removesuffix(",")
    return sentence, ()


def resolution(rows: pd.DataFrame, reactions: list[Apparent]) -> str:
    """After a pass: what was shown of the species and the reactions, and what was not."""
    species = species_rows(rows)
    shown = set(species.loc[species["verdict"] == "pass", "species"])
    unshown = species[~species["species"].isin(shown)].drop_duplicates("species")
    total = len(shown) + len(unshown)
    parts = [f"{len(shown)} of {total} species agree with {reference_of(rows)}"] if shown else []
    for reason, group in unshown.groupby(unshown["note"].str.split("; ").str[0], sort=False):
        parts.append(f"not shown for {_listed(list(group['species']))}: {reason}")
    each = sorted((item for item in reactions if item.rate != CLOCK), key=lambda item: item.bound)
    if resolved := [item for item in each if item.bound <= WIDEST_BOUND and item.firings >= _HARDLY]:
        bounds = [f"{item.rate} {percent(item.bound)}" for item in resolved]
        worst = f", up to {percent(resolved[-1].bound)}" if len(resolved) > 2 * _MOST_LISTED else ""
        parts.append(f"reactions right to within: {_listed(bounds) + worst if worst else ', '.join(bounds)}")
    if rare := [item.rate for item in each if item.firings < _HARDLY]:
        parts.append(f"hardly fired, and so not tested: {_listed(rare)}")
    if vague := [item.rate for item in each if item not in resolved and item.firings >= _HARDLY]:
        parts.append(f"not resolved: {_listed(vague)}")
    return "; ".join(parts)


def feature_result(rows: pd.DataFrame) -> str:
    """Of one solver on one feature. A crash or a hang is wrong, and a refusal is not supported."""
    verdicts, checks = set(rows["verdict"]), set(rows["check"])
    if SUPPORTED in checks:
        return "not supported"
    if verdicts & {"error", "fail"}:
        return "wrong"
    species = species_rows(rows)
    biased = species[species["verdict"].isin(DISAGREEMENTS)]
    if ((biased["observed"] - biased["expected"]).abs() > _GROSS * biased["expected"].abs()).any():
        return "wrong"
    if "biased" in verdicts or (RATE_EQUATIONS in checks and "pass" in verdicts):
        return "approximate"
    return "right" if RUN not in checks and set(species["verdict"]) == {"pass"} else "not shown"


def feature_table(table: pd.DataFrame, features: list[str], solvers: list[str]) -> pd.DataFrame:
    cells = {key: feature_result(rows) for key, rows in table.groupby(["name", "solver"])}
    found = [[cells.get((feature, solver), "not shown") for solver in solvers] for feature in features]
    return pd.DataFrame(found, index=features, columns=solvers)


def feature_sentence(results: pd.Series) -> str:
    right = f"right on {(results == 'right').sum()} of {len(results)}"
    others = (kind for kind in ("wrong", "not supported", "not shown") if (results == kind).any())
    parts = [f"{kind}: {_listed(list(results.index[results == kind]), '; ')}" for kind in others]
    approximate = f", approximate on {count}" if (count := (results == "approximate").sum()) else ""
    return ". ".join([right + approximate, *(part[0].upper() + part[1:] for part in parts)])
