"""The table of modelling features by solver."""

import pandas as pd

from .._check.families import DISAGREEMENTS, RATE_EQUATIONS, RUN, SUPPORTED
from .verdicts import listed, species_rows

# An approximation is wrong if it has a mean out by more than this share.
_GROSS = 0.3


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
    parts = [f"{kind}: {listed(list(results.index[results == kind]), '; ')}" for kind in others]
    approximate = f", approximate on {count}" if (count := (results == "approximate").sum()) else ""
    return ". ".join([right + approximate, *(part[0].upper() + part[1:] for part in parts)])
