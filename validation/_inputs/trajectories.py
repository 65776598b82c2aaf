"""Trajectories made elsewhere, from a file, a table, an xarray Dataset or GillesPy2's Results."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gillespy2
import numpy as np
import pandas as pd

import fim_model
from analytic._internal import STATES, Floats
from fim_model._internal import TIME, FimModelError, Process, evaluate_arrays, from_model, names, process_of
from fim_model._tables import key, listed, read_table

from .._errors import InputError
from .concentrations import as_counts, species_as_counts
from .output_times import Trajectories, counted_from, on_a_grid
from .roles import checked_uses, column_named, columns_by_role, spellings

MOST_ROWS = 20_000_000
_ROLES = ("trajectory", "time", "R1", "S_on", "S_off")
_REQUIRED = ("time", "R1", "S_on")
_OTHER_NAMES = {
    "trajectory": ("run", "replicate", "realization", "realisation"),
    "time": ("timestamp", "t", "Model.Time"),
}
_TIMED_OUT = 33


@dataclass(frozen=True)
class _Naming:
    """The ``usual`` names of each role's column, and the columns that the user ``uses`` instead."""

    usual: dict[str, tuple[str, ...]]
    uses: dict[str, str]
    required: tuple[str, ...]

    def places(self, headers: Sequence[str], source: str) -> dict[str, list[int]]:
        # A model may have both p and P, which only their exact spellings tell apart.
        spelt = Counter(key(name) for names in self.usual.values() for name in names)
        exact = {
            role: str(headers.index(name) + 1)
            for role, names in self.usual.items()
            for name in names[::-1]
            if spelt[key(name)] > 1 and name in headers and name not in self.uses.values()
        }
        try:
            found = columns_by_role(headers, self.usual, exact | self.uses)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        if "S_on" in self.required and "S_on" not in found and column_named(headers, "state") is not None:
            raise InputError(
                f"{source} looks like a record of flips, which cannot be checked: give the columns "
                "trajectory, time, R1 and S_on at output times, as simulate writes them without --flips. "
                "If it has those times, add --use S_on=state"
            )
        for role in [role for role in self.required if role not in found]:
            raise InputError(
                f"{source} has no column {self.usual[role][0]!r}; it has {listed(headers, 30)}. "
                f"Name the one to take with --use {role}=COLUMN"
            )
        for role in [role for role in found if len(found[role]) > 1 and role != "trajectory"]:
            raise InputError(f"{role} takes one column: only those that name a trajectory can be joined")
        return found

    def accepts(self, headers: list[str]) -> bool:
        """Whether a row names two of the columns that are needed."""

        def has(role: str) -> bool:
            names = [self.uses[role]] if role in self.uses else self.usual[role]
            return any(
                key(name) in spellings(header) for name in names for header in headers if not name.isdecimal()
            )

        return sum(map(has, self.required)) >= min(2, len(self.required))


@dataclass(frozen=True, eq=False)
class _Columns:
    """Values and their ``headers``, by role."""

    values: pd.DataFrame
    headers: dict[str, str]


def _labels(columns: Sequence[pd.Series]) -> pd.Series:
    """A number for each combination of values, and -1 where one is missing."""
    table = pd.concat([column.mask(column == "") for column in columns], axis=1, ignore_index=True)
    return table.groupby(list(table), sort=False).ngroup().fillna(-1).astype(int)


def _from_file(path: Path, naming: _Naming, encoding: str | None, sheet: str | None) -> _Columns:
    table = read_table(path, naming.accepts, encoding=encoding, sheet=sheet)
    if sheet is not None and table.separator is not None:
        raise InputError(f"a sheet applies only to a workbook, and {path} is not one")
    if table.cut_short:
        raise InputError(f"{path}, row {table.rows[-1].number} is cut short: remove it")
    found = naming.places(table.names, str(path))
    table.warn_of_unused({place for places in found.values() for place in places})
    labels = [table.cells(place).map(str) for place in found.pop("trajectory", [])]
    places = {role: place for role, (place,) in found.items()}
    # Julia writes a switch that it holds as a Bool as true and false.
    words = {
        role: table.cells(place).map(str)
        for role, place in places.items()
        if role in ("S_on", "S_off") and str(table.cells(place).iloc[0]).isalpha()
    }
    values = table.numbers({role: place for role, place in places.items() if role not in words})
    values = values.assign(**words)
    # COPASI and gnuplot part runs with blank lines, and joined files with their headers.
    starts_again = (values["time"].diff() < 0) & (values.index.to_series().diff() > 1)
    if labels or starts_again.any():
        values["trajectory"] = _labels(labels) if labels else starts_again.cumsum()
    if not labels:
        _require_rising(values, str(path), starts_again)
    return _Columns(values, {role: table.names[place] for role, place in places.items()})


def _require_rising(values: pd.DataFrame, source: str, starts_again: Any = False) -> None:
    goes_back = (np.diff(_numbers(values["time"], "time", source), prepend=-np.inf) < 0) & ~np.asarray(
        starts_again
    )
    for row in values.index[goes_back][:1]:
        raise InputError(
            f"{source}, row {row}: the time goes back; part the runs with blank lines or a trajectory column"
        )


def _from_table(table: pd.DataFrame, naming: _Naming, source: str) -> _Columns:
    if not 0 < len(table) <= MOST_ROWS:
        raise InputError(f"{source} has {len(table):,} rows; it must have between 1 and {MOST_ROWS:,}")
    headers = list(map(str, table))
    found = naming.places(headers, source)
    labels = [table.iloc[:, place].reset_index(drop=True) for place in found.pop("trajectory", [])]
    values = table.iloc[:, [place for (place,) in found.values()]].set_axis(list(found), axis=1)
    if labels:
        values = values.assign(trajectory=_labels(labels).to_numpy())
    else:
        _require_rising(values, source)
    return _Columns(values, {role: headers[place] for role, (place,) in found.items()})


def results_table(results: gillespy2.Results) -> pd.DataFrame:
    """A row for each output time of each trajectory."""
    runs = list(results)
    if "trajectory" in runs[0]:
        raise InputError(
            "a species cannot be called 'trajectory': the table uses that name for its first column"
        )
    columns = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    trajectory = np.repeat(np.arange(len(runs)), [len(run["time"]) for run in runs])
    return pd.DataFrame({"trajectory": trajectory, **columns})


def _from_results(results: gillespy2.Results) -> pd.DataFrame:
    ours = (fim_model.NumbaSSASolver.name, fim_model.FlipSolver.name)
    for number, run in enumerate(results):
        if run.rc == _TIMED_OUT and run.solver_name not in ours:
            raise InputError(f"trajectory {number} timed out, and GillesPy2 pads such a run with zeros")
    return results_table(results)


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    indexed = {key(name) for name in frame.index.names} & {"time", "trajectory"}
    return frame.reset_index() if indexed - set(map(key, frame)) else frame


def _from_dataset(dataset: Any, naming: _Naming) -> pd.DataFrame:
    if "time" not in dataset.variables:
        raise InputError("the Dataset needs a time coordinate, with the output times")
    variables = list(dataset.data_vars)
    found = naming.places([*map(str, variables), *map(str, dataset.coords)], "the Dataset")
    wanted = dataset[
        [variables[place] for places in found.values() for place in places if place < len(variables)]
    ]
    along = dataset["time"].dims[-1]
    others = [dim for dim in wanted.dims if dim != along]
    if len(others) > 1:
        raise InputError(f"the Dataset must have the dimensions (trajectory, time), not {tuple(wanted.dims)}")
    table = wanted.to_dataframe([*others, along]).reset_index()
    return table.rename(columns=dict.fromkeys(others, "trajectory"))


def _numbers(column: pd.Series, name: str, source: str) -> Floats:
    if column.dtype.kind in "mM":
        raise InputError(f"{source}, column {name}: give plain numbers, in the time unit of the rates")
    values = pd.to_numeric(column, errors="coerce").astype(float)
    if column.dtype.kind not in "biuf":
        if name in ("S_on", "S_off"):
            words = STATES if name == "S_on" else {"true": 1, "false": 0}
            values = values.fillna(column.astype(str).str.strip().str.lower().map(words))
        for row, cell in column[(values.isna() & column.notna()).to_numpy()].head(1).items():
            raise InputError(f"{source}, row {row}, column {name}: {cell!r} is not a number")
    return values.to_numpy()


def _ordered(table: pd.DataFrame, counts: Sequence[Floats], source: str) -> Trajectories:
    time = _numbers(table["time"], "time", source)
    trajectory = table["trajectory"].to_numpy() if "trajectory" in table else np.zeros(time.size)

    def require(valid: np.ndarray, problem: str) -> None:
        if not valid.all():
            raise InputError(f"{source}, row {table.index[np.argmin(valid)]}: {problem}")

    require(np.isfinite(time), "the time is not a finite number")
    require(trajectory >= 0, "the trajectory is not given")
    order = np.lexsort((time, trajectory))
    first = np.diff(trajectory[order], prepend=-1) != 0
    return Trajectories(index=counted_from(first), time=time[order], counts=np.array(counts)[:, order])


def _of_switch(columns: _Columns, volume: float, source: str) -> Trajectories:
    table = columns.values
    n, on = (_numbers(table[name], name, source) for name in ("R1", "S_on"))
    off = _numbers(table["S_off"], "S_off", source) if "S_off" in table else 1 - on
    return on_a_grid(as_counts(_ordered(table, [n, on, off], source), columns.headers, volume), source)


def _needed(process: Process, species: Iterable[str]) -> list[str]:
    """The species that do not follow from the others."""
    network = process.network
    changing = {name for reaction in network.reactions for name in network.change(reaction)}
    changing |= {name for event in network.events for name in event.assignments}
    return [
        name
        for name in species
        if name in changing or not names(process.columns[name]).isdisjoint(process.variables)
    ]


def _of_model(
    columns: _Columns, process: Process, roles: dict[str, str], promoter: str | None, source: str
) -> Trajectories:
    """``roles`` are by species. One that has no column is worked out from the rest."""
    table, network = columns.values, process.network
    given = {name: _numbers(table[role], role, source) for name, role in roles.items() if role in table}
    headers = {name: columns.headers[roles[name]] for name in given}
    counted = {name: own for name, own in given.items() if name in network.species}
    counts, notes = species_as_counts(counted, headers, network.volume, promoter) if counted else ({}, [])
    for name in network.species.keys() - counts.keys():
        is_off = promoter and roles[name] == "S_off"
        counts[name] = (
            1 - counts[str(promoter)] if is_off else np.full(len(table), network.species[name].initial_value)
        )
    amounts = network.values | counts | {TIME: _numbers(table["time"], "time", source)}
    known = given | counts
    values = [
        known[s] if s in known else evaluate_arrays(process.columns[s], amounts) + np.zeros(len(table))
        for s in roles
    ]
    changes = [
        [network.change(r).get(s, 0) if s in counts else np.nan for s in roles] for r in network.reactions
    ]
    ordered = replace(_ordered(table, values, source), notes=tuple(notes))
    return on_a_grid(
        replace(
            ordered,
            changes=np.array([own for own in changes if np.nansum(np.abs(own))]).reshape(-1, len(roles)),
        ),
        source,
    )


def _table(given: Any, naming: _Naming) -> pd.DataFrame:
    if isinstance(given, gillespy2.Results) and len(given) > 0:
        return _from_results(given)
    if isinstance(given, pd.DataFrame):
        return _from_frame(given)
    if hasattr(given, "data_vars"):
        return _from_dataset(given, naming)
    raise InputError(f"give a file, a DataFrame, a Dataset or Results to check, not {type(given).__name__}")


@dataclass(frozen=True, eq=False)
class Recording:
    """The trajectories of the ``switch``, if there is one, and of the ``whole`` model, if they are all there.

    ``missing`` are the model's species that have no column.
    """

    switch: Trajectories | None
    whole: Trajectories | None
    missing: list[str]


def _switch_names(given: Any, model: gillespy2.Model | None) -> dict[str, str]:
    """The name for each of the switch's roles, or nothing if the model does not hold it."""
    usual = {role: role for role in _ROLES[2:]}
    if model is not None:
        try:
            return usual | fim_model.species_of(model)
        except FimModelError:
            return {}
    if isinstance(given, gillespy2.Results) and len(given) > 0:
        with contextlib.suppress(FimModelError):
            return usual | fim_model.species_of(given[0].model)
    return usual


def read_trajectories(
    given: Any, model: gillespy2.Model | None, encoding: str | None, sheet: str | None = None, use: Any = None
) -> Recording:
    """The species are named as in ``model``, or in the model of ``Results``, if that has other names."""
    switch, process = _switch_names(given, model), None if model is None else process_of(from_model(model))
    taken = {name: role for role, name in switch.items()}
    # Each other species is a role of its own.
    roles = {
        name: taken.get(name) or (f"species {name}" if name in (*_ROLES[:2], *switch) else name)
        for name in (model.listOfSpecies if model is not None else ())
    }
    # A column that has the name of a species is that species, and not the trajectory or the time.
    of_species = set(map(key, roles))
    usual = {
        role: (role, *(name for name in _OTHER_NAMES[role] if key(name) not in of_species))
        for role in _ROLES[:2]
    }
    usual |= {role: (name,) for role, name in switch.items()} | {
        role: (name,) for name, role in roles.items()
    }
    needed = [roles[name] for name in _needed(process, roles)] if process else []
    # A role can also be given by the model's own name for it.
    by_name = taken | {role: role for role in usual}
    uses = {by_name[name]: column for name, column in checked_uses(use, by_name).items()}
    naming = _Naming(usual, uses, _REQUIRED if switch else ("time", *needed))

    if isinstance(given, str | os.PathLike):
        source, columns = os.fspath(given), _from_file(Path(given), naming, encoding, sheet)
    elif encoding is not None or sheet is not None:
        raise InputError("an encoding or a sheet applies only to trajectories read from a file")
    else:
        source, columns = "the table", _from_table(_table(given, naming), naming, "the table")
    of_switch = _of_switch(columns, process.network.volume if process else 1.0, source) if switch else None
    whole = None
    if process and all(role in columns.headers or (switch and role == "S_off") for role in needed):
        whole = _of_model(columns, process, roles, switch.get("S_on"), source)
        # Rows for the switch's events alone are neither a grid nor a path of the whole model.
        whole = None if of_switch and of_switch.events and not whole.events else whole
    return Recording(of_switch, whole, [name for name, role in roles.items() if role not in columns.headers])
