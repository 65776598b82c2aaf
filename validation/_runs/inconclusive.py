"""Why checks are inconclusive, and what would settle them."""

import pandas as pd

# The starts of the rows' notes, and what to say of them.
_REASONS = (
    (
        (
            "too few",
            "it varies too seldom",
            "flips are too rare",
            "the sample lacks",
            "this solver would take",
        ),
        "the sample was too small to show even a large error, since slow solvers and costly rate sets get "
        "few trajectories. More --trajectories would settle them: many millions for rare events",
    ),
    (
        ("too slow to relax",),
        "the results agree with the exact time course, but the run ends before the steady state, which is "
        "what these checks are for. Only a rate set that flips more often would settle them",
    ),
)
_MOST_NAMED = 3


def _places(rows: pd.DataFrame, table: pd.DataFrame) -> str:
    """The solvers and rate sets that have more than their share of the rows."""
    parts = []
    for column, word in (("solver", "for"), ("name", "at")):
        counts = rows[column].value_counts().sort_index().sort_values(ascending=False, kind="stable")
        most = counts[counts > len(rows) / table[column].nunique()].head(_MOST_NAMED)
        parts.append(", ".join(f"{count:,} {word} {name}" for name, count in most.items()))
    return f" ({'; '.join(filter(None, parts))})" if any(parts) else ""


def doubts(table: pd.DataFrame, can_rerun: bool) -> list[str]:
    """A line for each reason. Trajectories that were made elsewhere cannot be asked for by an option."""
    left, lines = table[table["verdict"] == "inconclusive"], []
    for starts, reason in _REASONS:
        chosen = left["note"].str.startswith(starts)
        if chosen.any():
            said = (
                reason
                if can_rerun or "--" not in reason
                else "the sample was too small. More data would settle them"
            )
            lines.append(f"{chosen.sum():,} inconclusive{_places(left[chosen], table)}: {said}.")
        left = left[~chosen]
    if len(left):
        common = left["note"].str.split("; ").str[0].mode().iloc[0]
        lines.append(f"{len(left):,} inconclusive for the reasons in their notes, such as: {common}.")
    return lines
