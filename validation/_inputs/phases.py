"""The phases of an environment, from TOML or a table."""

import math
import tomllib
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from analytic._internal import PHASE_KEYS, Rates, checked_phases
from fim_model._tables import (
    MISSING,
    Table,
    bare,
    having,
    is_missing,
    is_number,
    key,
    read_table,
    table_bytes,
    table_text,
    unit_of,
)

from .._errors import InputError
from .roles import ColumnRoles, naming_the_file

_KEYS = {key(name): name for name in PHASE_KEYS} | {"name": "name", "phase": "name"}
_ENDLESS = ("inf", "+inf", "infinite", "infinity", "forever", "for ever", "\u221e")

# A phase as the file gives it, before it is checked.
_Phase = dict[str, Any]


@dataclass(frozen=True)
class Environment:
    """``phases`` are as ``Switch.growth`` takes them. ``unit`` is that of time, if the file gives one."""

    phases: list[dict[str, float]]
    names: list[str]
    unit: str = ""

    @property
    def period(self) -> float:
        return sum(phase["duration"] for phase in self.phases)

    @property
    def is_cyclic(self) -> bool:
        return len(self.phases) > 1 and self.period < math.inf


def _from_toml(text: str) -> dict[str, _Phase]:
    """Each phase, by the words that name it in an error."""
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"it is not valid TOML: {error}") from None
    if [key(name) for name in document] not in (["phases"], ["phase"]):
        raise InputError(f"it must hold only tables headed [[phases]], and has {list(document)}")
    (tables,) = document.values()
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("each phase must be headed [[phases]], with two brackets")
    phases = {}
    for number, table in enumerate(tables, 1):
        phase = {_KEYS.get(key(name), name): value for name, value in table.items()}
        if len(phase) < len(table):
            raise InputError(f"phase {number} gives one value twice, among {list(table)}")
        if str(phase.get("duration")).lower() in _ENDLESS:
            phase["duration"] = math.inf
        phases[f"phase {number}"] = phase
    return phases


def _columns(table: Table) -> dict[str, int]:
    """A column of numbers that is not known is an error: a misspelt growth rate would count as 0."""
    table.require("duration")
    roles = ColumnRoles(table.names)
    for name in PHASE_KEYS:
        roles.offer(name, table.find(name))
    labels = [place for place, header in enumerate(table.names) if _KEYS.get(key(header)) == "name"]
    known = {*roles.used, *labels}
    for place, header in enumerate(table.names):
        is_row_index = place == 0 and not header
        if place not in known and not is_row_index and any(map(is_number, table.cells(place))):
            raise InputError(
                f"the column {header or place + 1!r} is not one of {', '.join(PHASE_KEYS)}, name"
            )
    roles.offer("name", max(labels, default=None))
    return roles.places


def _from_table(table: Table) -> dict[str, _Phase]:
    if table.cut_short:
        raise InputError(f"row {table.rows[-1].number} is cut short")
    places = _columns(table)
    table.warn_of_unused(places.values())
    numeric = {name: place for name, place in places.items() if name != "name"}
    numbers = table.numbers(numeric, dict.fromkeys(MISSING, math.nan) | dict.fromkeys(_ENDLESS, math.inf))
    phases: dict[int, _Phase] = {row.number: {} for row in table.rows}
    for name, place in places.items():
        for row, cell in table.cells(place).items():
            if name == "name":
                phases[row][name] = cell
            elif not is_missing(cell):
                phases[row][name] = float(numbers[name][row])
            elif cell:
                warnings.warn(
                    f"{table.path}, row {row}: {name} is {cell!r}, and is read as blank", stacklevel=2
                )
    return {f"row {row}": phase for row, phase in phases.items()}


def _unit(table: Table) -> str:
    units = {unit_of(name) for name in table.names if bare(name) in _KEYS and key(name) not in _KEYS} - {""}
    if len(units) > 1:
        raise InputError(f"the columns are in different units ({', '.join(sorted(units))}): convert them")
    return min(units, default="")


def read_phases(path: Path, rates: Rates, *, encoding: str | None, sheet: str | None) -> Environment:
    """A phase that is not valid for a switch with those ``rates`` is named by its row."""
    if sheet is not None and path.suffix.lower() not in (".xlsx", ".xlsm"):
        raise InputError("--sheet applies only to a workbook")
    with naming_the_file(path):
        if path.suffix.lower() == ".toml":
            labelled = _from_toml(table_text(table_bytes(path), path, encoding))
            unit = ""
        else:
            table = read_table(path, having("duration"), encoding=encoding, sheet=sheet)
            labelled = _from_table(table)
            unit = _unit(table)
        phases = list(labelled.values())
        names = [str(phase.pop("name", "")) or f"phase {number}" for number, phase in enumerate(phases, 1)]
        checked_phases(rates, phases, list(labelled))
    return Environment(phases, names, unit)
