"""Trajectories made elsewhere, from a file, a table, an xarray Dataset or GillesPy2's Results."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gillespy2
import numpy as np
import pandas as pd

import fim_model
from analytic._fitting import STATES
from analytic._rates import Floats

from .headers import having, key
from .output_times import Trajectories, counted_from, on_a_grid
from .tables import read_table

MOST_ROWS = 20_000_000
_COLUMNS = ("trajectory", "time", "R1", "S_on", "S_off")
_REQUIRED = ("time", "R1", "S_on")
_TIMED_OUT = 33


def _from_file(
    path: Path, names: Mapping[str, str], encoding: str | None, sheet: str | None = None
) -> pd.DataFrame:
    table = read_table(path, having(names["time"], names["R1"]), encoding=encoding, sheet=sheet)
    if sheet is not None and table.separator is not None:
        raise ValueError(f"a sheet applies only to a workbook, and {path} is not one")
    if table.cut_short:
        raise ValueError(f"{path}, row {table.rows[-1].number} is cut short: remove it")
    for name in ("time", "R1"):
        table.require(names[name])
    words = [names["trajectory"]] if table.find(names["S_on"]) is not None else [names["trajectory"], "state"]
    # Julia writes a switch that it holds as a Bool as true and false.
    for name in (names["S_on"], names["S_off"]):
        if (place := table.find(name)) is not None and str(table.cells(place).iloc[0]).isalpha():
            words.append(name)
    return table.frame([names[name] for name in _COLUMNS if names[name] not in words], words)


def results_table(results: gillespy2.Results) -> pd.DataFrame:
    """A row for each output time of each trajectory."""
    runs = list(results)
    if "trajectory" in runs[0]:
        raise ValueError(
            "a species cannot be called 'trajectory': the table uses that name for its first column"
        )
    columns = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    trajectory = np.repeat(np.arange(len(runs)), [len(run["time"]) for run in runs])
    return pd.DataFrame({"trajectory": trajectory, **columns})


def _from_results(results: gillespy2.Results) -> pd.DataFrame:
    ours = (fim_model.NumbaSSASolver.name, fim_model.FlipSolver.name)
    for number, run in enumerate(results):
        if run.rc == _TIMED_OUT and run.solver_name not in ours:
            raise ValueError(f"trajectory {number} timed out, and GillesPy2 pads such a run with zeros")
    return results_table(results)


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    indexed = {key(name) for name in frame.index.names} & {"time", "trajectory"}
    return frame.reset_index() if indexed - set(map(key, frame)) else frame


def _from_dataset(dataset: Any, names: Mapping[str, str]) -> pd.DataFrame:
    if "time" not in dataset.variables:
        raise ValueError("the Dataset needs a time coordinate, with the output times")
    wanted = dataset[[name for name in dataset.data_vars if key(name) in map(key, names.values())]]
    if not wanted.data_vars:
        raise ValueError(
            f"the Dataset needs {names['R1']} and {names['S_on']}; it has {list(dataset.data_vars)}"
        )
    along = dataset["time"].dims[-1]
    others = [dim for dim in wanted.dims if dim != along]
    if len(others) > 1:
        raise ValueError(f"the Dataset must have the dimensions (trajectory, time), not {tuple(wanted.dims)}")
    table = wanted.to_dataframe([*others, along]).reset_index()
    return table.rename(columns=dict.fromkeys(others, "trajectory"))


def _numbers(column: pd.Series, name: str, source: str) -> Floats:
    if column.dtype.kind in "mM":
        raise ValueError(f"{source}, column {name}: give plain numbers, in the time unit of the rates")
    values = pd.to_numeric(column, errors="coerce").astype(float)
    if column.dtype.kind not in "biuf":
        if name in ("S_on", "S_off"):
            words = STATES if name == "S_on" else {"true": 1, "false": 0}
            values = values.fillna(column.astype(str).str.strip().str.lower().map(words))
        for row, cell in column[(values.isna() & column.notna()).to_numpy()].head(1).items():
            raise ValueError(f"{source}, row {row}, column {name}: {cell!r} is not a number")
    return values.to_numpy()


def _columns(table: pd.DataFrame, names: Mapping[str, str], source: str) -> dict[str, pd.Series]:
    columns = {}
    for name in _COLUMNS:
        found = [header for header in table if key(header) == key(names[name])]
        if len(found) > 1:
            raise ValueError(f"{source} has more than one column {names[name]!r}")
        if found:
            columns[name] = table[found[0]]
    if "S_on" not in columns and "state" in map(key, table):
        raise ValueError(
            f"{source} looks like a record of flips, which cannot be checked: give the columns trajectory, "
            "time, R1 and S_on at output times, as simulate writes them without --flips"
        )
    if missing := [names[name] for name in _REQUIRED if name not in columns]:
        raise ValueError(f"{source} has no column {missing[0]!r}; it has {', '.join(map(str, table))}")
    if not 0 < len(table) <= MOST_ROWS:
        raise ValueError(f"{source} has {len(table):,} rows; it must have between 1 and {MOST_ROWS:,}")
    return columns


def _ordered(table: pd.DataFrame, names: Mapping[str, str], source: str) -> Trajectories:
    columns = _columns(table, names, source)
    time, n, on = (_numbers(columns[name], name, source) for name in _REQUIRED)
    off = _numbers(columns["S_off"], "S_off", source) if "S_off" in columns else 1 - on
    labels = columns.get("trajectory", pd.Series(0, table.index))
    trajectory = pd.factorize(labels.mask(labels == ""))[0]

    def require(valid: np.ndarray, problem: str) -> None:
        if not valid.all():
            raise ValueError(f"{source}, row {table.index[np.argmin(valid)]}: {problem}")

    require(np.isfinite(time), "the time is not a finite number")
    require(trajectory >= 0, "the trajectory is not given")
    order = np.lexsort((time, trajectory))
    first = np.diff(trajectory[order], prepend=-1) != 0
    if "trajectory" not in columns:
        require(
            np.diff(time, prepend=-np.inf) >= 0,
            "the time goes back; add a trajectory column to part the runs",
        )
    return Trajectories(index=counted_from(first), time=time[order], n=n[order], on=on[order], off=off[order])


def read_trajectories(
    given: Any, model: gillespy2.Model | None, encoding: str | None, sheet: str | None = None
) -> Trajectories:
    """The species are named as in ``model``, or in the model of ``Results``, if that has other names."""
    names = {name: name for name in _COLUMNS}
    is_results = isinstance(given, gillespy2.Results) and len(given) > 0
    if is_results:
        with contextlib.suppress(ValueError):
            names |= fim_model.species_of(given[0].model)
    if model is not None:
        names |= fim_model.species_of(model)

    source = "the table"
    if isinstance(given, str | os.PathLike):
        source, table = os.fspath(given), _from_file(Path(given), names, encoding, sheet)
    elif encoding is not None or sheet is not None:
        raise ValueError("an encoding or a sheet applies only to trajectories read from a file")
    elif is_results:
        table = _from_results(given)
    elif isinstance(given, pd.DataFrame):
        table = _from_frame(given)
    elif hasattr(given, "data_vars"):
        table = _from_dataset(given, names)
    else:
        raise ValueError(
            f"give a file, a DataFrame, a Dataset or Results to check, not {type(given).__name__}"
        )
    return on_a_grid(_ordered(table, names, source), source)
