"""Files of measurements as the tables that ``analytic.fit`` takes, indexed by row number in the file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from analytic._fitting import ENSEMBLES, FLAGS, STATES

from .tables import having, read_table

_STATES = {word: "on" if code else "off" for word, code in STATES.items()}
_ENSEMBLES = {word: word for word in ENSEMBLES}


@dataclass(frozen=True, eq=False)
class Measurements:
    dwells: pd.DataFrame | None
    counts: pd.DataFrame | None
    plating: pd.DataFrame | None


def _spelled(path: Path, column: pd.Series, words: Mapping[str, object]) -> pd.Series:
    values = column.str.strip().str.lower().str.removesuffix(".0").map(words)
    for row in column.index[values.isna()][:1]:
        expected = " or ".join(list(words)[:2])
        raise ValueError(f"{path}, row {row}, column {column.name}: expected {expected}, not {column[row]!r}")
    return values


def read_dwells(path: Path, encoding: str | None) -> pd.DataFrame:
    table = read_table(path, having("state", "duration"), "the columns state and duration", encoding=encoding)
    rows = table.frame(["duration"], ["state", "censored", "ensemble"])
    return rows.assign(
        state=_spelled(path, rows["state"], _STATES),
        censored=_spelled(path, rows["censored"], FLAGS).astype(bool) if "censored" in rows else False,
        ensemble=_spelled(path, rows["ensemble"], _ENSEMBLES) if "ensemble" in rows else "sce",
    )


def read_plating(path: Path, encoding: str | None) -> pd.DataFrame:
    columns = ("start", "time", "on", "total")
    table = read_table(path, having(*columns), f"the columns {', '.join(columns)}", encoding=encoding)
    rows = table.frame(columns[1:], columns[:1])
    return rows.assign(start=_spelled(path, rows["start"], _STATES))


def read_counts(path: Path, column: str | None, encoding: str | None) -> pd.DataFrame:
    name = column or "count"
    expected = f"a column {name!r}" + ("" if column else "; name the column of counts with --column")
    table = read_table(path, having(name), expected, encoding=encoding)
    rows = table.frame([name], ["state"], warn=column is None)
    states = _spelled(path, rows["state"], _STATES | {"": ""}) if "state" in rows else ""
    return pd.DataFrame({"count": rows[name], "state": states})
