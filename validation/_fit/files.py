"""Tables that are given in Python as the paths of files, and are read as the command reads them."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._inputs import Measurements, ModelNames, Reading, read_measurements
from .settings import as_list

# Each means what the command's flag of that name does.
READING_OPTIONS = (
    "column",
    "encoding",
    "frame",
    "histogram",
    "ignore",
    "sheet",
    "total",
    "use",
    "weights",
    "where",
)


def is_path(table: object) -> bool:
    return isinstance(table, str | os.PathLike)


def _texts(given: Any) -> list[str]:
    return [str(item) for item in as_list(given)]


def _reading(options: Mapping[str, Any], model: ModelNames | None, by: str | None) -> Reading:
    given = dict(options)
    if "column" in given and model:
        raise InputError("column is for the switch's counts. With a model, give use={SPECIES: COLUMN}")
    if "ignore" in given and not model:
        raise InputError("ignore is for a model. The switch's fit names the columns that it does not use")
    for name in ("where", "use"):
        if not isinstance(given.setdefault(name, {}), Mapping):
            raise InputError(f"{name} must be a dict by name, not {given[name]!r}")
    given["where"] = tuple(
        f"{column}={x}" for column, values in given["where"].items() for x in _texts(values)
    )
    given["use"] = {role: str(column) for role, column in given["use"].items()}
    ignored = _texts(given.pop("ignore", []))
    return Reading(**given, by=by, model=model and replace(model, ignored=ignored))


def read_paths(
    tables: Mapping[str, Any], options: Mapping[str, Any], model: ModelNames | None, by: str | None = None
) -> Measurements:
    """Those of the ``tables`` that are paths, by kind. Rows that are left out are named in a warning."""
    unknown = options.keys() - set(READING_OPTIONS)
    if unknown:
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")
    options = {name: value for name, value in options.items() if value is not None}
    files = {kind: Path(table) for kind, table in tables.items() if is_path(table)}
    if not files:
        if options:
            raise InputError(f"{min(options)} says how to read a file, and no table is given as a path")
        return Measurements({}, [], "")
    measurements = read_measurements(files, _reading(options, model, by))
    for rows in measurements.left_out:
        if not rows.reason.startswith("where "):
            warnings.warn(str(rows), stacklevel=4)
    return measurements


def switch_tables_from_files(
    tables: Mapping[str, Any], frame: float | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of ``analytic.fit`` that replace those of its ``tables`` that are paths."""
    if is_path(tables["states"]) or (is_path(tables["counts"]) and tables["states"] is not None):
        raise InputError("in a file, the states are a column of the counts, and not an argument of their own")
    of_film = {"frame": frame} if is_path(tables["tracks"]) else {}
    read: dict[str, Any] = read_paths(tables, {**options, **of_film}, model=None).tables
    if "counts" in read:
        read |= {"counts": read["counts"]["count"], "states": read["counts"]["state"]}
    return read
