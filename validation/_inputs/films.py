"""Films as laboratories save them: wide tables, ids that start again, and names for the signal."""

import fnmatch
import re
import shlex
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from analytic._internal import STATES
from fim_model._tables import FileRow, Table, bare, by_number, is_missing, is_number, key, listed, unit_of

from .._errors import InputError
from .roles import USUAL, ColumnRoles, chosen_columns, column_named, place_of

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


def spelling(cell: object) -> str:
    """Of a word such as a state, for which a spreadsheet may have written 1.0."""
    return str(cell).lower().removesuffix(".0")


def signal_places(names: list[str]) -> list[int]:
    """Of several statistics of the intensity, only the means."""
    places = [place for place, name in enumerate(names) if _SIGNAL.search(key(name))]
    means = [place for place in places if key(names[place]).startswith("meanintensity")]
    return means if means and all("intensity" in key(names[place]) for place in places) else places


def prefix_ids_with_position(table: Table, roles: ColumnRoles) -> None:
    """Look for a column such as the stage position, in each of whose few values the ids start again."""
    free_headers = roles.free_headers
    ids = table.cells(roles.places["cell"])
    for name in (position + ending for position in _POSITIONS for ending in ("", "_id")):
        place = column_named(free_headers, name)
        if place is None:
            continue
        cells = len(set(zip(ids, table.cells(place), strict=True)))
        # A coordinate, which changes as a cell moves, would leave a frame or two to each.
        if ids.nunique() < cells <= len(ids) / 3:
            both = f"{table.names[place]} and {roles.header('cell')}"
            warnings.warn(
                f"{table.path}: ids start again, so a cell is named by {both} together", stacklevel=2
            )
            roles.prefixes.append(place)
            return


def advice_on_repeated_frames(roles: ColumnRoles) -> str:
    """What to do if a cell has one time twice."""
    header = roles.header("cell")
    if key(header) == "trackid" and {"label", "id"} <= set(map(key, roles.headers)):
        return (
            'In TrackMate, a track that divides holds both daughters. Run its action "Spot auto-naming" '
            "with the rule \"Append 'a', 'b' for each branch\", export the spots again, and give "
            "--use cell=LABEL"
        )
    others = [name for place, name in enumerate(roles.headers) if place not in roles.places.values()]
    if not others:
        return "Give each cell an id of its own"
    return (
        "If ids start again in each position or dish, name both columns, as in "
        f"--use {shlex.quote(f'cell=COLUMN+{header}')}, where COLUMN is one of {listed(others)}"
    )


def _long(table: Table, time_header: str, rows: list[FileRow]) -> Table:
    """From rows of a cell, a time and a value. A blank in a wide table is no frame at all."""
    values = {row.cells[2] for row in rows}
    blanks = set(filter(is_missing, values))
    rows = [row for row in rows if row.cells[2] not in blanks]
    if not rows:
        raise InputError(f"{table.path} has no values for its cells")
    are_calls = all(spelling(value) in STATES for value in values - blanks)
    names = ["cell", time_header, "state" if are_calls else "signal"]
    return replace(table, names=names, rows=rows, has_header=True, cut_short=False)


def _stem(name: str) -> str:
    """What the columns of one family share, as Mean1 and Mean2 do."""
    return re.sub(r"\d+", "", bare(name))


def _is_bookkeeping(name: str) -> bool:
    return bool(_OTHER_MEASURE.fullmatch(bare(name)) or _BOOKKEEPING.fullmatch(bare(name)))


def _matching(names: list[str], pattern: str | None) -> list[int]:
    """The places that a pattern matches, if it has a wildcard."""
    if not pattern or pattern in names or not re.search("[*?]", pattern):
        return []
    wanted = pattern.casefold().replace("[", "[[]")
    return [place for place, name in enumerate(names) if fnmatch.fnmatchcase(name.casefold(), wanted)]


def is_wide_header(names: list[str], uses: Mapping[str, str]) -> bool:
    """Whether it is that of a table with a column for each cell."""
    if len(names) <= 2 or is_number(names[0]):
        return False
    chosen = [place for place in _matching(names, uses.get("cell")) if not is_number(names[place])]
    stems = [_stem(name) for name in names if not is_number(name)]
    has_family = len(set(stems)) < len(stems)
    # A family of columns is a good sign, and bookkeeping may then come before the time.
    leading = names[:10] if has_family else names[:2]
    return len(chosen) > 1 or place_of(leading, "time") is not None


def _time_in(header: str) -> str:
    """The 5 of ``t=5`` or ``Frame 5``."""
    return re.sub(r"(?i)^(t|time|frame)[\s_=]*", "", header)


def _from_rows(table: Table, ids: list[int], frame: float | None) -> Table:
    """A row for each cell. Its other columns are the times in the header, or else one frame after another."""
    places = [place for place in range(len(table.names)) if place not in ids]
    if table.has_header:
        times = {place: _time_in(table.names[place]) for place in places}
        not_times = [table.names[place] for place in places if not is_number(times[place])]
        if not_times:
            raise InputError(
                f"{table.path}: the header {not_times[0]!r} is not a time. Add it to the ids with + in "
                "--use cell=, or remove its column"
            )
        how = "under the times"
    else:
        times = {place: repr(index * (frame or 1)) for index, place in enumerate(places)}
        how = f"with frames from column {places[0] + 1} on"
    warnings.warn(f"{table.path} is read as a row for each cell, {how}", stacklevel=2)
    rows = []
    for number, cells in table.rows:
        label = " / ".join(str(cells[place]) for place in ids if place < len(cells))
        rows += [
            FileRow(number, [label, times[place], cells[place]]) for place in places if place < len(cells)
        ]
    return _long(table, "time" if table.has_header or frame else "time (frame)", rows)


def _cell_places(table: Table, time: int, wanted: str | None) -> list[int]:
    """The columns that are cells; or none, if it is not plain that the film is wide."""
    names = table.names
    chosen = _matching(names, wanted)
    candidates = [place for place in chosen or range(len(names)) if place != time]
    places = [place for place in candidates if not _is_bookkeeping(names[place])]
    if chosen:
        return places or candidates
    stems = [_stem(names[place]) for place in places]
    families = Counter(stems)
    measures = [stem for stem, size in families.items() if _MEASURE.search(stem) and size > 1]
    has_several_families = 1 < len(families) < len(places) / 2
    if len(measures) > 1 or (wanted is None and has_several_families):
        likeliest = measures[0] if measures else max(stems, key=stems.count)
        example = names[places[stems.index(likeliest)]]
        pattern = shlex.quote("cell=" + re.sub(r"\d+", "*", example))
        raise InputError(
            f"{table.path} has columns of several kinds: {listed([names[place] for place in places], 6)}. "
            f"Choose the cells by a pattern, such as --use {pattern}, or take them all with --use 'cell=*'"
        )
    is_one_family = len(places) > 1 and len(families) == 1
    return places if wanted or is_one_family else []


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
    unit = time_unit(names[time])
    long = _long(table, f"time ({unit})" if unit else "time", rows)
    empty = sorted({row.number for row in table.rows} - {row.number for row in long.rows})
    if empty:
        warnings.warn(f"{table.path}: no cell has a value in {by_number(empty)}", stacklevel=2)
    return long


def _has_ids(names: list[str]) -> bool:
    """A unit is no part of a name, but ``Cell (1)`` and ``Cell (2)`` are cells and not columns of ids."""
    return any(key(name) in map(key, ("cell", *USUAL["cell"])) for name in names)


def _with_times_as_header(table: Table) -> Table:
    """A header such as ``cell, 0, 5, 10`` passes for data when the file is read."""
    first = [str(cell) for cell in table.rows[0].cells]
    if table.has_header or len(first) <= 3 or is_number(first[0]) or not all(map(is_number, first[1:])):
        return table
    if first[0] and place_of(first[:1], "cell") is None and place_of(first[:1], "time") is None:
        return table
    return replace(table, names=first, rows=table.rows[1:], has_header=True)


def _has_times_as_header(table: Table) -> bool:
    """If the first column is itself the time, then the numbers in the header are ids."""
    starts_with_time = place_of(table.names[:1], "time") is not None and is_number(table.rows[0].cells[0])
    times = [_time_in(name) for name in table.names[1:]]
    return table.has_header and len(times) > 2 and all(map(is_number, times)) and not starts_with_time


def unstacked(table: Table, uses: Mapping[str, str], frame: float | None) -> Table | None:
    """A row for each cell and frame, if the table has a column for each cell or for each time."""
    table = _with_times_as_header(table)
    cell = uses.get("cell")
    has_time_columns = uses.get("time") == COLUMNS
    has_cell_columns = cell == COLUMNS or bool(_matching(table.names, cell))
    other_roles = [role for role in uses if role not in ("cell", "time")]
    if not (has_time_columns or has_cell_columns):
        if other_roles or cell is not None or not table.has_header:
            return None
    elif other_roles:
        raise InputError(
            f"--use {other_roles[0]} does not apply to a film with a row or a column for each cell"
        )

    if has_time_columns:
        if cell is None and not table.has_header:
            raise InputError(
                f"{table.path}: say which columns name a cell, as in --use cell=1 or --use cell=1+2"
            )
        return _from_rows(table, chosen_columns(table.names, cell or "1"), frame)
    if _has_times_as_header(table):
        return _from_rows(table, [0], frame)

    time = table.require(uses["time"]) if "time" in uses else place_of(table.names, "time")
    if not has_cell_columns and (time is None or _has_ids(table.names)):
        return None
    if time is None:
        raise InputError(
            f"{table.path} has no column 'time': {table.heading}. Name or number it with --use time=COLUMN"
        )
    places = _cell_places(table, time, cell)
    if has_cell_columns and not places:
        raise InputError(f"{table.path} has no column that could be a cell: {table.heading}")
    return _from_columns(table, time, places) if places else None


def time_unit(header: str) -> str:
    """From ``time (min)``, ``time_min``, or a header that is itself a unit."""
    if bare(header) != key(header):
        return unit_of(header)
    return unit_of(f"time_{key(header).removesuffix('number')}")
