"""The names and shapes in which laboratories save measurements."""

import fnmatch
import re
import shlex
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace

from analytic._internal import STATES
from fim_model._tables import FileRow, Table, bare, by_number, is_missing, is_number, key, listed, unit_of

from .._errors import InputError
from .roles import chosen_columns, column_named

# Other headers for each role, the best first.
USUAL = {
    "cell": ("cell_id", "track_id", "track", "trace", "cell_number", "cell_label", "label", "id"),
    "parent": ("parent_id", "mother", "mother_id", "parent_cell", "parent_track_id", "parent_track"),
    "time": (
        "t",
        "position_t",
        "timepoint",
        "generations",
        "generation",
        "hours",
        "minutes",
        "frame",
        "frame_number",
    ),
    "state": ("call", "phase", "is_on"),
    "duration": ("dwell", "dwell_time"),
    "start": ("sort", "sorted", "start_state", "initial", "initial_state", "founder"),
    "on": ("n_on", "colonies_on", "on_colonies", "cells_on"),
    "off": ("n_off", "colonies_off", "off_colonies", "cells_off"),
    "event": ("event_observed", "observed"),
    "total": ("n_total", "colonies", "total_colonies", "cells", "n"),
    "percent": (
        "percent_on",
        "pct_on",
        "percentage_on",
        "percentage",
        "on_percent",
        "pct",
        "percent_positive",
    ),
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
# Columns of a wide film that are no cell's signal. Those of the first kind are often numbered, as Area1 is.
_OTHER_MEASURE = re.compile(
    r"(area|perim(eter)?|length|width|height|volume|major|minor|angle|min|max|stddev|err|background|bg|xm|ym"
    r"|frame|date|time|unnamed)\d*"
)
_BOOKKEEPING = re.compile(
    r"|t|n|no|id|idx|index|row|slice|ch|label|name|(folder|file|image)(name)?|path|datetime|comments?|remarks?|notes?|[xyz]"
    r"|(frame|time|elapsed)[a-z]*|generations?|hours|minutes|temp(erature)?|blank|average|avg|sd|sem|"
    + "|".join(_POSITIONS)
)
_MEASURE = re.compile(rf"{_SIGNAL.pattern}|^(mean|median|mode|(raw)?intden)$")
# For ``--use cell=`` or ``--use time=``, where each has a column of its own.
COLUMNS = "columns"


def place_of(names: list[str], role: str) -> int | None:
    """By the role's own name, or else by a usual one."""
    with_percent = [re.sub(r"^\s*%\s*(\w+)|^(\w+)\W*%\W*$", "percent \\1\\2", name) for name in names]
    # A flow cytometer's gate, such as %GFP+.
    with_percent = [
        "percent positive" if re.fullmatch(r"(?i)(?=.*%).*\w\s*(\+|pos(itive)?)[\s()%]*", name) else plain
        for name, plain in zip(names, with_percent, strict=True)
    ]
    for name in (role, *USUAL.get(role, ())):
        if (place := column_named(with_percent, name)) is not None:
            return place
    return None


def signal_places(names: list[str]) -> list[int]:
    """Of several statistics of the intensity, only the means."""
    places = [place for place, name in enumerate(names) if _SIGNAL.search(key(name))]
    means = [place for place in places if key(names[place]).startswith("meanintensity")]
    return means if means and all("intensity" in key(names[place]) for place in places) else places


def _position_place(table: Table, cell: int, used: set[int]) -> int | None:
    """A column such as the stage position, in each of whose few values the ids of cells start again."""
    names = ["" if place in used else name for place, name in enumerate(table.names)]
    for name in (name + ending for name in _POSITIONS for ending in ("", "_id")):
        if (place := column_named(names, name)) is not None:
            ids, places = table.cells(cell), table.cells(place)
            # A coordinate, which changes as a cell moves, would leave a frame or two to each.
            if ids.nunique() < len(set(zip(ids, places, strict=True))) <= len(ids) / 3:
                return place
    return None


def id_prefixes(table: Table, cell: int, used: set[int]) -> list[int]:
    """The places of any columns that must come before a cell's id to tell it from others."""
    position = _position_place(table, cell, used)
    if position is None:
        return []
    both = f"{table.names[position]} and {table.names[cell]}"
    warnings.warn(f"{table.path}: ids start again, so a cell is named by {both} together", stacklevel=2)
    return [position]


def advice_on_repeated_frames(table: Table, cell: int, used: Collection[int]) -> str:
    """What to do if a cell has one time twice."""
    header = table.names[cell]
    if key(header) == "trackid" and {"label", "id"} <= set(map(key, table.names)):
        return (
            'In TrackMate, a track that divides holds both daughters. Run its action "Spot auto-naming" '
            "with the rule \"Append 'a', 'b' for each branch\", export the spots again, and give "
            "--use cell=LABEL"
        )
    others = [name for place, name in enumerate(table.names) if place not in used]
    if not others:
        return "Give each cell an id of its own"
    return (
        "If ids start again in each position or dish, name both columns, as in "
        f"--use {shlex.quote(f'cell=COLUMN+{header}')}, where COLUMN is one of {listed(others)}"
    )


def _long(table: Table, time: str, rows: list[FileRow]) -> Table:
    """A blank in a wide table is no frame at all."""
    values = {row.cells[2] for row in rows}
    if blanks := set(filter(is_missing, values)):
        rows = [row for row in rows if row.cells[2] not in blanks]
    if not rows:
        raise InputError(f"{table.path} has no values for its cells")
    are_calls = all(str(value).lower().removesuffix(".0") in STATES for value in values - blanks)
    names = ["cell", time, "state" if are_calls else "signal"]
    return replace(table, names=names, rows=rows, has_header=True, cut_short=False)


def _stem(name: str) -> str:
    return re.sub(r"\d+", "", bare(name))


def _is_bookkeeping(name: str) -> bool:
    return bool(_OTHER_MEASURE.fullmatch(bare(name)) or _BOOKKEEPING.fullmatch(bare(name)))


def _matching(names: list[str], pattern: str) -> list[int]:
    """The places that a pattern matches, if it has a wildcard."""
    wanted = pattern.casefold().replace("[", "[[]")
    is_pattern = bool({"*", "?"} & set(pattern)) and pattern not in names
    return [i for i, name in enumerate(names) if is_pattern and fnmatch.fnmatchcase(name.casefold(), wanted)]


def is_wide_header(names: list[str], uses: Mapping[str, str]) -> bool:
    """Whether it is that of a table with a column for each cell."""
    if len(names) <= 2 or is_number(names[0]):
        return False
    stems = [_stem(name) for name in names if not is_number(name)]
    has_family = len(set(stems)) < len(stems)
    matched = [place for place in _matching(names, uses.get("cell", "")) if not is_number(names[place])]
    return len(matched) > 1 or place_of(names[: 10 if has_family else 2], "time") is not None


def _from_rows(table: Table, ids: list[int], frame: float | None) -> Table:
    """A row for each cell. Its other columns are the times in the header, or else one frame after another."""
    places = [place for place in range(len(table.names)) if place not in ids]
    times = [re.sub(r"(?i)^(t|time|frame)[\s_=]*", "", table.names[place]) for place in places]
    if table.has_header and all(map(is_number, times)):
        heading, reading = "time", "under the times"
    elif table.has_header:
        name = next(
            table.names[place] for place, time in zip(places, times, strict=True) if not is_number(time)
        )
        raise InputError(
            f"{table.path}: the header {name!r} is not a time. Add it to the ids with + in --use cell=, or "
            "remove its column"
        )
    else:
        times = [repr(index * (frame or 1)) for index in range(len(places))]
        heading, reading = "time" if frame else "time (frame)", f"with frames from column {places[0] + 1} on"
    warnings.warn(f"{table.path} is read as a row for each cell, {reading}", stacklevel=2)
    rows = []
    for number, cells in table.rows:
        cell = " / ".join(str(cells[place]) for place in ids if place < len(cells))
        rows += [
            FileRow(number, [cell, t, cells[i]]) for t, i in zip(times, places, strict=True) if i < len(cells)
        ]
    return _long(table, heading, rows)


def _cell_places(table: Table, time: int, wanted: str | None) -> list[int]:
    """The columns that are cells; or none, if it is not plain that the film is wide."""
    names, chosen = table.names, _matching(table.names, wanted or "")
    others = [place for place in chosen or range(len(names)) if place != time]
    places = [place for place in others if not _is_bookkeeping(names[place])]
    if chosen:
        return places or others
    stems = [_stem(names[place]) for place in places]
    measures = [stem for stem in dict.fromkeys(stems) if _MEASURE.search(stem) and stems.count(stem) > 1]
    if len(measures) > 1 or (wanted is None and len(set(stems)) > 1 and len(stems) > 2 * len(set(stems))):
        first = names[places[stems.index(measures[0] if measures else max(stems, key=stems.count))]]
        pattern = shlex.quote("cell=" + re.sub(r"\d+", "*", first))
        raise InputError(
            f"{table.path} has columns of several kinds: {listed([names[place] for place in places], 6)}. "
            f"Choose the cells by a pattern, such as --use {pattern}, or take them all with --use 'cell=*'"
        )
    return places if wanted or (len(places) > 1 and len(set(stems)) == 1) else []


def _from_columns(table: Table, time: int, places: list[int]) -> Table:
    names = table.names
    if len({names[place] for place in places}) < len(places):
        raise InputError(
            f"{table.path} has a column for each cell, and some have the same name: {listed(names)}"
        )
    if table.cut_short:
        warnings.warn(
            f"{table.path}: row {table.rows[-1].number} is short, so the cells that it lacks end before it",
            stacklevel=2,
        )
    times = table.cells(time).tolist()
    rows = [
        FileRow(number, [names[place], t, cells[place]])
        for place in places
        for (number, cells), t in zip(table.rows, times, strict=True)
        if place < len(cells)
    ]
    warnings.warn(f"{table.path} is read as a column for each of {len(places):,} cells", stacklevel=2)
    table.warn_of_unused({time, *places})
    long = _long(table, f"time ({unit})" if (unit := time_unit(names[time])) else "time", rows)
    if empty := sorted({row.number for row in table.rows} - {row.number for row in long.rows}):
        warnings.warn(f"{table.path}: no cell has a value in {by_number(empty)}", stacklevel=2)
    return long


def _has_ids(names: list[str]) -> bool:
    """A unit is no part of a name, but ``Cell (1)`` and ``Cell (2)`` are cells and not columns of ids."""
    return any(key(name) in map(key, ("cell", *USUAL["cell"])) for name in names)


def _with_times_as_header(table: Table) -> Table:
    first = [str(cell) for cell in table.rows[0].cells]
    if table.has_header or len(first) <= 3 or is_number(first[0]) or not all(map(is_number, first[1:])):
        return table
    if first[0] and place_of(first[:1], "cell") is None and place_of(first[:1], "time") is None:
        return table
    return replace(table, names=first, rows=table.rows[1:], has_header=True)


def unstacked(table: Table, uses: Mapping[str, str], frame: float | None) -> Table | None:
    """A row for each cell and frame, if the table has a column for each cell or for each time."""
    table, cell = _with_times_as_header(table), uses.get("cell")
    names = table.names
    is_by_cell = cell is not None and (cell == COLUMNS or bool(_matching(names, cell)))
    if uses.get("time") == COLUMNS or is_by_cell:
        for role in uses.keys() - {"cell", "time"}:
            raise InputError(f"--use {role} does not apply to a film with a row or a column for each cell")
    elif uses.keys() - {"time"} or not table.has_header:
        return None
    if uses.get("time") == COLUMNS:
        if cell is None and not table.has_header:
            raise InputError(
                f"{table.path}: say which columns name a cell, as in --use cell=1 or --use cell=1+2"
            )
        return _from_rows(table, chosen_columns(names, cell or "1"), frame)
    is_by_time = place_of(names[:1], "time") is not None and is_number(table.rows[0].cells[0])
    times = [re.sub(r"(?i)^(t|time|frame)[\s_=]*", "", name) for name in names[1:]]
    if table.has_header and len(times) > 2 and all(map(is_number, times)) and not is_by_time:
        return _from_rows(table, [0], frame)
    time = table.require(uses["time"]) if "time" in uses else place_of(names, "time")
    if time is None and is_by_cell:
        raise InputError(
            f"{table.path} has no column 'time': {table.heading}. Name or number it with --use time=COLUMN"
        )
    if time is None or not (is_by_cell or not _has_ids(names)):
        return None
    places = _cell_places(table, time, cell)
    if is_by_cell and not places:
        raise InputError(f"{table.path} has no column that could be a cell: {table.heading}")
    return _from_columns(table, time, places) if places else None


def time_unit(header: str) -> str:
    """From ``time (min)``, ``time_min``, or a header that is itself a unit."""
    return (
        unit_of(header)
        if bare(header) != key(header)
        else unit_of(f"time_{key(header).removesuffix('number')}")
    )
