"""The names and shapes in which laboratories save measurements."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace

from analytic._internal import STATES

from .cells import FileRow
from .headers import bare, is_missing, key, unit_of
from .numbers import is_number
from .roles import column_named
from .tables import Table, listed

# Other headers for each role, the best first.
USUAL = {
    "cell": ("cell_id", "track_id", "track", "trace", "cell_number", "cell_label", "label", "id"),
    "parent": ("parent_id", "mother", "mother_id", "parent_cell", "parent_track_id", "parent_track"),
    "time": ("t", "timepoint", "generations", "generation", "hours", "minutes", "frame", "frame_number"),
    "state": ("call", "phase", "is_on"),
    "duration": ("dwell", "dwell_time"),
    "start": ("sort", "sorted", "start_state", "initial", "initial_state", "founder"),
    "on": ("n_on", "colonies_on", "on_colonies", "cells_on"),
    "total": ("n_total", "colonies", "total_colonies", "cells", "n"),
    "percent": ("percent_on", "pct_on", "percentage_on", "percentage", "on_percent", "pct"),
    "fraction": ("fraction_on", "frac_on", "on_fraction", "share_on"),
}
_SIGNAL = re.compile(r"fluo|intensity|signal|[gyrc]fp|cherry|venus|scarlet|neon|citrine")
_POSITIONS = (
    "position",
    "pos",
    "field",
    "fov",
    "xy",
    "well",
    "movie",
    "colony",
    "trap",
    "lane",
    "channel",
    "experiment",
)
# For ``--use cell=``, where the cells are not named by one column.
COLUMNS = "columns"


def place_of(names: list[str], role: str) -> int | None:
    """By the role's own name, or else by a usual one."""
    with_percent = [re.sub(r"^\s*%\s*(\w+)|^(\w+)\W*%\W*$", "percent \\1\\2", name) for name in names]
    for name in (role, *USUAL.get(role, ())):
        if (place := column_named(with_percent, name)) is not None:
            return place
    return None


def signal_places(names: list[str]) -> list[int]:
    return [place for place, name in enumerate(names) if _SIGNAL.search(key(name))]


def position_place(table: Table, cell: int, used: set[int]) -> int | None:
    """A column such as the stage position, in each of whose few values the ids of cells start again."""
    names = ["" if place in used else name for place, name in enumerate(table.names)]
    for name in (name + ending for name in _POSITIONS for ending in ("", "_id")):
        if (place := column_named(names, name)) is not None:
            ids, places = table.cells(cell), table.cells(place)
            # A coordinate, which changes as a cell moves, would leave a frame or two to each.
            if ids.nunique() < len(set(zip(ids, places, strict=True))) <= len(ids) / 3:
                return place
    return None


def _long(table: Table, time: str, rows: list[FileRow]) -> Table:
    """A blank in a wide table is no frame at all."""
    rows = [row for row in rows if not is_missing(row.cells[2])]
    if not rows:
        raise ValueError(f"{table.path} has no values for its cells")
    are_calls = all(
        str(value).lower().removesuffix(".0") in STATES for value in {row.cells[2] for row in rows}
    )
    names = ["cell", time, "state" if are_calls else "signal"]
    return replace(table, names=names, rows=rows, has_header=True, cut_short=False)


def is_wide_header(names: list[str]) -> bool:
    """Whether it is that of a table with a column for each cell."""
    return len(names) > 2 and not is_number(names[0]) and place_of(names[:2], "time") is not None


def unstacked(table: Table, uses: Mapping[str, str]) -> Table | None:
    """A row for each cell and frame, if the table has a column for each cell or for each time."""
    names, first = table.names, [str(cell) for cell in table.rows[0].cells]
    if not table.has_header and len(first) > 3 and not is_number(first[0]) and all(map(is_number, first[1:])):
        is_header = (
            not first[0] or place_of(first[:1], "cell") is not None or place_of(first[:1], "time") is not None
        )
        table = replace(table, names=first, rows=table.rows[1:], has_header=True) if is_header else table
        names = table.names
    if not table.has_header or (uses.keys() - {"time"} and uses.get("cell") != COLUMNS):
        return None
    times = [re.sub(r"(?i)^(t|time|frame)[\s_=]*", "", name) for name in names[1:]]
    is_by_time = place_of(names[:1], "time") is not None and is_number(table.rows[0].cells[0])
    if len(times) > 2 and all(map(is_number, times)) and not is_by_time:
        warnings.warn(f"{table.path} is read as a row for each cell, under the times", stacklevel=2)
        rows = [
            FileRow(row.number, [row.cells[0], *pair])
            for row in table.rows
            for pair in zip(times, row.cells[1:], strict=False)
        ]
        return _long(table, "time", rows)
    time = table.require(uses["time"]) if "time" in uses else place_of(names, "time")
    others = [place for place, name in enumerate(names) if name and place != time]
    if time is None or len(others) < 2:
        return None
    are_alike = len({re.sub(r"\d+", "", key(names[place])) for place in others}) == 1
    if not (are_alike or uses.get("cell") == COLUMNS):
        return None
    if len({names[place] for place in others}) < len(others):
        raise ValueError(
            f"{table.path} has a column for each cell, and some have the same name: {listed(names)}"
        )
    if table.cut_short:
        warnings.warn(
            f"{table.path}: row {table.rows[-1].number} is short, so the cells that it lacks end before it",
            stacklevel=2,
        )
    rows = [
        FileRow(row.number, [names[place], row.cells[time], row.cells[place]])
        for place in others
        for row in table.rows
        if place < len(row.cells)
    ]
    warnings.warn(f"{table.path} is read as a column for each of {len(others):,} cells", stacklevel=2)
    return _long(table, f"time ({unit})" if (unit := time_unit(names[time])) else "time", rows)


def time_unit(header: str) -> str:
    """From ``time (min)``, ``time_min``, or a header that is itself a unit."""
    return (
        unit_of(header)
        if bare(header) != key(header)
        else unit_of(f"time_{key(header).removesuffix('number')}")
    )
