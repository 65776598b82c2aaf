"""Why checks are inconclusive, and what would settle them."""

import pandas as pd

from .._checks import Reason

_MORE = {
    True: "More --trajectories would settle them: many millions for rare events",
    False: "More data would settle them",
}
_EXPLANATIONS = {
    Reason.FEW_SAMPLES: "the sample was too small to show even a large error. {more}",
    Reason.TOO_SLOW: "the solver is too slow to be run there unless you give --trajectories",
    Reason.LIMIT: "fim-switch limits its own work on them, so more trajectories would not settle them",
    Reason.NEVER_VARIES: "what they look at never varied in this sample, and may not in a larger one",
    Reason.NOT_RELAXED: "the results agree with the exact time course, but the run ends before the steady "
    "state, which is what these checks are for. Only a rate set that flips more often would settle them",
}
_MOST_NAMED = 3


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
