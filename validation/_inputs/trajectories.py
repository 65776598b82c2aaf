"""Trajectories made elsewhere, from a file, a table, an xarray Dataset or GillesPy2's Results."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import gillespy2
import numpy as np
import pandas as pd

import fim_model
from analytic._internal import STATES
from fim_model._internal import (
    TIME,
    FimModelError,
    Network,
    Process,
    evaluate_arrays,
    from_model,
    names,
    process_of,
)
from fim_model._tables import key, listed, read_table

from .._arrays import Floats
from .._errors import InputError
from .concentrations import species_as_counts, switch_as_counts
from .output_times import Trajectories, counted_from, on_a_grid
from .roles import (
    ColumnRoles,
    checked_uses,
    chosen_columns,
    column_named,
    first_named,
    naming_the_file,
    spellings,
)

if TYPE_CHECKING:
    import xarray

MOST_ROWS = 20_000_000
_SWITCH_ROLES = ("R1", "S_on", "S_off")
# The roles that are not species, with other names for them.
_OTHER_NAMES = {
    "trajectory": ("run", "replicate", "realization", "realisation"),
    "time": ("timestamp", "t", "Model.Time"),
}
# GillesPy2's return code.
_TIMED_OUT = 33


@dataclass(frozen=True)
class _WantedColumns:
    """The ``usual`` names of each role's column, and the columns that the user ``uses`` instead."""

    usual: dict[str, tuple[str, ...]]
    uses: dict[str, str]
    required: tuple[str, ...]

    def is_header(self, headers: list[str]) -> bool:
        """Whether a row names two of the columns that are needed."""
        keys = {spelling for header in headers for spelling in spellings(header)}

        def has(role: str) -> bool:
            names = [self.uses[role]] if role in self.uses else self.usual[role]
            return any(key(name) in keys for name in names if not name.isdecimal())

        return sum(map(has, self.required)) >= min(2, len(self.required))

    def _chosen(self, headers: Sequence[str]) -> dict[str, list[int]]:
        """The user's choices; and names such as p and P, which only their exact spellings tell apart."""
        namesakes = Counter(key(name) for names in self.usual.values() for name in names)
        chosen = {
            role: [headers.index(name)]
            for role, names in self.usual.items()
            for name in reversed(names)
            if namesakes[key(name)] > 1 and name in headers and name not in self.uses.values()
        }
        chosen |= {role: chosen_columns(headers, column) for role, column in self.uses.items()}
        taken = [place for places in chosen.values() for place in places]
        twice = [place for place in taken if taken.count(place) > 1]
        if twice:
            raise InputError(f"the column {headers[min(twice)]!r} is given two roles")
        return chosen

    def roles_in(self, headers: Sequence[str], source: str) -> ColumnRoles:
        roles = ColumnRoles(headers, id_role="trajectory")
        with naming_the_file(source):
            chosen = self._chosen(headers)
        for role, places in chosen.items():
            roles.choose(role, places)
        with naming_the_file(source):
            for role, usual in self.usual.items():
                if role not in roles:
                    roles.offer(role, first_named(roles.free_headers, usual))
        missing = [role for role in self.required if role not in roles]
        if "S_on" in missing and column_named(headers, "state") is not None:
            raise InputError(
                f"{source} looks like a record of flips, which cannot be checked: give the columns "
                "trajectory, time, R1 and S_on at output times, as simulate writes them without --flips. "
                "If it has those times, add --use S_on=state"
            )
        if missing:
            raise InputError(
                f"{source} has no column {self.usual[missing[0]][0]!r}; it has {listed(headers, 30)}. "
                f"Name the one to take with --use {missing[0]}=COLUMN"
            )
        return roles


@dataclass(frozen=True, eq=False)
class _RecordedColumns:
    """The ``values`` and their ``headers``, by role. ``source`` names them in an error."""

    values: pd.DataFrame
    headers: dict[str, str]
    source: str

    def numbers(self, role: str) -> Floats:
        column = self.values[role]
        if column.dtype.kind in "mM":
            raise InputError(
                f"{self.source}, column {role}: give plain numbers, in the time unit of the rates"
            )
        numbers = pd.to_numeric(column, errors="coerce").astype(float)
        if column.dtype.kind in "biuf":
            return numbers.to_numpy()
        if role in ("S_on", "S_off"):
            words = STATES if role == "S_on" else {"true": 1, "false": 0}
            numbers = numbers.fillna(column.astype(str).str.strip().str.lower().map(words))
        wrong = column[(numbers.isna() & column.notna()).to_numpy()]
        if len(wrong):
            row, cell = next(wrong.items())
            raise InputError(f"{self.source}, row {row}, column {role}: {cell!r} is not a number")
        return numbers.to_numpy()

    def _require(self, valid: np.ndarray, problem: str) -> None:
        if not valid.all():
            raise InputError(f"{self.source}, row {self.values.index[np.argmin(valid)]}: {problem}")

    def require_rising_times(self, may_start_again: np.ndarray | bool = False) -> None:
        goes_back = np.diff(self.numbers("time"), prepend=-np.inf) < 0
        problem = "the time goes back; separate the runs with blank lines or a trajectory column"
        self._require(~goes_back | may_start_again, problem)

    def ordered(self, counts: Sequence[Floats]) -> Trajectories:
        """Those counts, which have an entry for each row, in order of trajectory and time."""
        time = self.numbers("time")
        trajectory = (
            self.values["trajectory"].to_numpy() if "trajectory" in self.values else np.zeros(time.size)
        )
        self._require(np.isfinite(time), "the time is not a finite number")
        self._require(trajectory >= 0, "the trajectory is not given")
        order = np.lexsort((time, trajectory))
        is_first = np.diff(trajectory[order], prepend=-1) != 0
        return Trajectories(index=counted_from(is_first), time=time[order], counts=np.array(counts)[:, order])


def _ids_and_values(roles: ColumnRoles) -> tuple[list[int], dict[str, int]]:
    """The places of any columns that name the trajectory, and those of the other roles."""
    places = dict(roles.places)
    ids = [*roles.prefixes, places.pop("trajectory")] if "trajectory" in places else []
    return ids, places


def _numbered(ids: Sequence[pd.Series]) -> pd.Series:
    """A number for each combination of values, and -1 where one is missing."""
    table = pd.concat([column.mask(column == "") for column in ids], axis=1, ignore_index=True)
    return table.groupby(list(table), sort=False).ngroup().fillna(-1).astype(int)


def _from_file(
    source: str, wanted: _WantedColumns, encoding: str | None, sheet: str | None
) -> _RecordedColumns:
    path = Path(source)
    table = read_table(path, wanted.is_header, encoding=encoding, sheet=sheet)
    if sheet is not None and table.separator is not None:
        raise InputError(f"a sheet applies only to a workbook, and {path} is not one")
    if table.cut_short:
        raise InputError(f"{path}, row {table.rows[-1].number} is cut short: remove it")
    roles = wanted.roles_in(table.names, str(path))
    table.warn_of_unused(roles.used)
    ids, places = _ids_and_values(roles)
    # Julia writes a switch that it holds as a Bool as true and false.
    words = {
        role: table.cells(place).map(str)
        for role, place in places.items()
        if role in ("S_on", "S_off") and str(table.cells(place).iloc[0]).isalpha()
    }
    values = table.numbers({role: place for role, place in places.items() if role not in words}).assign(
        **words
    )
    columns = _RecordedColumns(values, {role: roles.header(role) for role in places}, source)
    if ids:
        columns.values["trajectory"] = _numbered([table.cells(place).map(str) for place in ids])
    else:
        # COPASI and gnuplot part runs with blank lines, and joined files with their headers.
        starts_again = (values["time"].diff() < 0) & (values.index.to_series().diff() > 1)
        columns.require_rising_times(starts_again.to_numpy())
        columns.values["trajectory"] = starts_again.cumsum()
    return columns


def _from_table(table: pd.DataFrame, wanted: _WantedColumns) -> _RecordedColumns:
    source = "the table"
    if not 0 < len(table) <= MOST_ROWS:
        raise InputError(f"{source} has {len(table):,} rows; it must have between 1 and {MOST_ROWS:,}")
    roles = wanted.roles_in(list(map(str, table)), source)
    ids, places = _ids_and_values(roles)
    values = table.iloc[:, list(places.values())].set_axis(list(places), axis=1)
    if ids:
        trajectory = _numbered([table.iloc[:, place].reset_index(drop=True) for place in ids])
        values = values.assign(trajectory=trajectory.to_numpy())
    columns = _RecordedColumns(values, {role: roles.header(role) for role in places}, source)
    if not ids:
        columns.require_rising_times()
    return columns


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


def _refuse_padded_runs(results: gillespy2.Results) -> None:
    ours = (fim_model.NumbaSSASolver.name, fim_model.FlipSolver.name)
    for number, run in enumerate(results):
        if run.rc == _TIMED_OUT and run.solver_name not in ours:
            raise InputError(f"trajectory {number} timed out, and GillesPy2 pads such a run with zeros")


def _dataset_table(dataset: "xarray.Dataset", wanted: _WantedColumns) -> pd.DataFrame:
    if "time" not in dataset.variables:
        raise InputError("the Dataset needs a time coordinate, with the output times")
    variables = list(dataset.data_vars)
    roles = wanted.roles_in([*map(str, variables), *map(str, dataset.coords)], "the Dataset")
    places = [*roles.places.values(), *roles.prefixes]
    used = dataset[[variables[place] for place in places if place < len(variables)]]
    time_dimension = dataset["time"].dims[-1]
    others = [dimension for dimension in used.dims if dimension != time_dimension]
    if len(others) > 1:
        raise InputError(f"the Dataset must have the dimensions (trajectory, time), not {tuple(used.dims)}")
    table = used.to_dataframe([*others, time_dimension]).reset_index()
    return table.rename(columns=dict.fromkeys(others, "trajectory"))


def _as_table(given: object, wanted: _WantedColumns) -> pd.DataFrame:
    if isinstance(given, gillespy2.Results) and len(given) > 0:
        _refuse_padded_runs(given)
        return results_table(given)
    if isinstance(given, pd.DataFrame):
        in_index = {key(name) for name in given.index.names} & {"time", "trajectory"}
        return given.reset_index() if in_index - set(map(key, given)) else given
    if hasattr(given, "data_vars"):  # xarray is slow to import
        return _dataset_table(cast("xarray.Dataset", given), wanted)
    raise InputError(f"give a file, a DataFrame, a Dataset or Results to check, not {type(given).__name__}")


def _of_switch(columns: _RecordedColumns, volume: float) -> Trajectories:
    n = columns.numbers("R1")
    on = columns.numbers("S_on")
    off = columns.numbers("S_off") if "S_off" in columns.headers else 1 - on
    trajectories = switch_as_counts(columns.ordered([n, on, off]), columns.headers, volume)
    return on_a_grid(trajectories, columns.source)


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


def _changes(network: Network, species: Sequence[str]) -> Floats:
    """A row for each reaction that changes a count, with NaN for a species that is not one."""
    rows = [
        [network.change(reaction).get(name, 0) if name in network.species else np.nan for name in species]
        for reaction in network.reactions
    ]
    return np.array([row for row in rows if np.nansum(np.abs(row))]).reshape(-1, len(species))


def _of_model(
    columns: _RecordedColumns, process: Process, roles: Mapping[str, str], promoter: str | None
) -> Trajectories:
    """``roles`` are by species. One that has no column is worked out from the rest."""
    network = process.network
    size = len(columns.values)
    given = {name: columns.numbers(role) for name, role in roles.items() if role in columns.headers}
    headers = {name: columns.headers[roles[name]] for name in given}
    counted = {name: values for name, values in given.items() if name in network.species}
    counts, notes = species_as_counts(counted, headers, network.volume, promoter)
    for name in network.species.keys() - counts.keys():
        if promoter and roles[name] == "S_off":
            counts[name] = 1 - counts[promoter]
        else:
            counts[name] = np.full(size, network.species[name].initial_value)
    amounts = network.values | counts | {TIME: columns.numbers("time")}
    known = given | counts
    values = [
        known[name] if name in known else evaluate_arrays(process.columns[name], amounts) + np.zeros(size)
        for name in roles
    ]
    trajectories = replace(
        columns.ordered(values), notes=tuple(notes), changes=_changes(network, list(roles))
    )
    return on_a_grid(trajectories, columns.source)


@dataclass(frozen=True, eq=False)
class Recording:
    """The trajectories of the ``switch``, if there is one, and of the ``whole`` model, if they are all there.

    ``missing`` are the model's species that have no column.
    """

    switch: Trajectories | None
    whole: Trajectories | None
    missing: list[str]


def _switch_names(given: object, model: gillespy2.Model | None) -> dict[str, str]:
    """The name for each of the switch's roles, or nothing if the model does not hold it."""
    usual = {role: role for role in _SWITCH_ROLES}
    if model is not None:
        try:
            return usual | fim_model.species_of(model)
        except FimModelError:
            return {}
    if isinstance(given, gillespy2.Results) and len(given) > 0:
        with contextlib.suppress(FimModelError):
            return usual | fim_model.species_of(given[0].model)
    return usual


def _species_roles(species: Iterable[str], switch: Mapping[str, str]) -> dict[str, str]:
    """Each species outside the switch is a role of its own, which must not be taken for another."""
    roles = {name: f"species {name}" if name in _OTHER_NAMES or name in switch else name for name in species}
    return roles | {name: role for role, name in switch.items() if name in roles}


def _wanted_columns(
    switch: Mapping[str, str], roles: Mapping[str, str], needed: list[str], use: object
) -> _WantedColumns:
    # A column that has the name of a species is that species, and not the trajectory or the time.
    species_keys = set(map(key, roles))
    usual = {
        role: (role, *(name for name in other_names if key(name) not in species_keys))
        for role, other_names in _OTHER_NAMES.items()
    }
    usual |= {role: (name,) for role, name in switch.items()}
    usual |= {role: (name,) for name, role in roles.items()}
    # A role can also be given by the model's own name for it.
    role_of = {name: role for role, name in switch.items()} | {role: role for role in usual}
    uses = {role_of[name]: column for name, column in checked_uses(use, role_of).items()}
    return _WantedColumns(usual, uses, ("time", "R1", "S_on") if switch else ("time", *needed))


def read_trajectories(
    given: object,
    model: gillespy2.Model | None,
    encoding: str | None,
    sheet: str | None = None,
    use: object = None,
) -> Recording:
    """The species are named as in ``model``, or in the model of ``Results``, if that has other names."""
    switch = _switch_names(given, model)
    process = None if model is None else process_of(from_model(model))
    roles = {} if model is None else _species_roles(model.listOfSpecies, switch)
    needed = [roles[name] for name in _needed(process, roles)] if process else []
    wanted = _wanted_columns(switch, roles, needed, use)
    if isinstance(given, str | os.PathLike):
        columns = _from_file(os.fspath(given), wanted, encoding, sheet)
    elif encoding is not None or sheet is not None:
        raise InputError("an encoding or a sheet applies only to trajectories read from a file")
    else:
        columns = _from_table(_as_table(given, wanted), wanted)

    volume = process.network.volume if process else 1.0
    of_switch = _of_switch(columns, volume) if switch else None
    # The switch's S_off follows from its S_on.
    known = {*columns.headers, "S_off"} if switch else set(columns.headers)
    whole = None
    if process and known.issuperset(needed):
        whole = _of_model(columns, process, roles, switch.get("S_on"))
        # Rows for the switch's events alone are neither a grid nor a path of the whole model.
        if of_switch and of_switch.events and not whole.events:
            whole = None
    return Recording(of_switch, whole, [name for name, role in roles.items() if role not in columns.headers])
