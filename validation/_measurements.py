"""Files of measurements as the tables that ``analytic.fit`` takes, indexed by row number in the file."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ._tables import having, read_table

_STATES = {"on": "on", "off": "off", "1": "on", "0": "off", "true": "on", "false": "off"}
_FLAGS = {
    "true": True,
    "false": False,
    "yes": True,
    "no": False,
    "y": True,
    "n": False,
    "1": True,
    "0": False,
}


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
        censored=_spelled(path, rows["censored"], _FLAGS).astype(bool) if "censored" in rows else False,
        ensemble=_spelled(path, rows["ensemble"], {"sce": "sce", "sse": "sse"})
        if "ensemble" in rows
        else "sce",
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
