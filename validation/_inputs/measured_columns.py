"""The kinds of measurement, and which columns of a file play their roles, for the switch or for a model.

With no header, dwells, tracks and plating must have their columns in the order listed here.
"""

import shlex
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from analytic._internal import ENSEMBLES, FLAGS, STATES, refuse_misspelt
from fim_model._tables import Table, bare, is_missing, is_number, key, listed

from .._errors import InputError
from .films import COLUMNS, is_wide_header, prefix_ids_with_position, signal_places, spelling
from .roles import IN_MODEL, ColumnRoles, chosen_columns, column_named, naming_the_file, place_of, spellings
from .unused_columns import MODEL_FLAGS, note_on_weights, usual_weights

# A cell with this many characters is no header, and would be slow to match.
_TOO_LONG = 200
_STATES = {word: "on" if code else "off" for word, code in STATES.items()}
# The roles whose values are words, with the meaning of each.
WORDS: dict[str, Mapping[str, object]] = {
    "state": _STATES,
    "start": _STATES,
    "censored": FLAGS,
    "event": FLAGS,
    "ensemble": {word: word for word in ENSEMBLES},
}


@dataclass(frozen=True)
class Kind:
    name: str
    required: tuple[str, ...]
    # With the value that each has if the file lacks it.
    optional: Mapping[str, object] = field(default_factory=dict)
    # Columns in which a missing value is itself a value.
    may_be_blank: tuple[str, ...] = ()
    # Columns that it may have besides, or in place of the last ones required.
    others: tuple[str, ...] = ()
    # Of these, the one that the user names is the only one that is read.
    rivals: tuple[str, ...] = ()

    @property
    def roles(self) -> tuple[str, ...]:
        return (*self.required, *self.optional, *self.others)

    def is_header(self, uses: Mapping[str, str], names: list[str]) -> bool:
        # This is asked of many rows, which may be thousands of numbers long.
        words = [name for name in set(names) if len(name) < _TOO_LONG]
        words = [word for word in words if word in uses.values() or not is_number(word)]

        def has(role: str) -> bool:
            try:
                return place_of(words, uses.get(role, role).split("+")[-1]) is not None
            except InputError:  # two columns of one name, which is said later
                return True

        return sum(map(has, self.roles)) >= 2 or (self.name == "tracks" and is_wide_header(names, uses))


KINDS = {
    kind.name: kind
    for kind in (
        Kind("dwells", ("state", "duration"), {"censored": 0, "ensemble": "sce"}, ("censored",), ("event",)),
        Kind(
            "tracks",
            ("cell", "time", "state"),
            may_be_blank=("state", "signal", "parent"),
            others=("signal", "parent"),
            rivals=("state", "signal"),
        ),
        Kind("counts", ("count",), {"state": ""}, ("state",)),
        Kind(
            "plating",
            ("start", "time", "on", "total"),
            others=("off", "percent", "fraction"),
            rivals=("on", "percent", "fraction"),
        ),
    )
}
ROLES = tuple(dict.fromkeys(role for kind in KINDS.values() for role in kind.roles))
# Advice for a kind of table that lacks a role.
_INSTEAD = {
    ("tracks", "cell"): f"With a column for each cell, give --use cell={COLUMNS}. With a row for each cell, "
    f"give --use time={COLUMNS} and its columns of ids, as in --use cell=1+2",
    ("tracks", "state"): "For fluorescence, give --use signal=COLUMN",
    ("dwells", "state"): "If every stay is in one state, give --use state=on or --use state=off",
    ("plating", "start"): "If every culture started alike, give --use start=on or --use start=off",
    ("plating", "time"): "If all have one time, give it with a decimal point, as in --use time=20.0",
    ("plating", "total"): "Or give the cells that are off, as --use off=COLUMN, or the percentage on, as "
    "--use percent=COLUMN",
}
# The required roles that another makes needless.
_STANDING_IN = {
    "signal": {"state"},
    "off": {"total"},
    "percent": {"on", "total"},
    "fraction": {"on", "total"},
}


def _holds_words(table: Table, place: int, role: str) -> bool:
    return all(is_missing(cell) or spelling(cell) in WORDS[role] for cell in table.cells(place).unique())


def _is_value(table: Table, kind: Kind, role: str, text: str) -> bool:
    """Whether ``--use ROLE=TEXT`` gives the value of every row, and not a column."""
    named = column_named(table.names, text) if table.has_header else None
    if role in WORDS:
        is_word = text.lower() in WORDS[role] and len(text) > 1
        return is_word and kind.name != "tracks" and (named is None or not _holds_words(table, named, role))
    is_column = named is not None or (text.isdecimal() and int(text) <= len(table.names))
    return kind.name == "plating" and role in ("time", "total") and is_number(text) and not is_column


def _refuse_overwriting(table: Table, role: str, value: str) -> None:
    place = place_of(table.names, role) if table.has_header else None
    if place is not None:
        raise InputError(
            f"{table.path} has a column for {role}, which --use {role}={value} would overwrite. To fit "
            f"only those rows, give --where {shlex.quote(f'{table.names[place]}={value}')} instead"
        )


def _in_listed_order(table: Table, kind: Kind, values: Collection[str], reserved: set[int]) -> dict[str, int]:
    """With no header, the columns are in their documented order, if there are as many as that allows."""
    free = [place for place in range(len(table.names)) if place not in reserved]
    required = [role for role in kind.required if role not in values]
    order = required if values else [*required, *kind.optional]
    if not len(required) <= len(free) <= len(order):
        return {}
    if order[0] in WORDS and table.cells(free[0]).map(spelling).isin(WORDS[order[0]]).mean() < 0.5:
        return {}
    places = dict(zip(order, free, strict=False))
    warnings.warn(f"{table.path} has no header; its columns are taken as {', '.join(places)}", stacklevel=2)
    return places


def _take_named(table: Table, kind: Kind, roles: ColumnRoles, uses: Mapping[str, str]) -> None:
    """As the user says, and then by the usual names among the columns that are left."""
    for role, column in uses.items():
        if role == "count":
            roles.choose(role, [table.require(column, "; name or number the column of counts with --column")])
        else:
            roles.choose(role, chosen_columns(table.names, column))
    if len(set(roles.places.values())) < len(roles.places):
        raise InputError("a column is given two roles")
    beaten = kind.rivals if any(role in roles for role in kind.rivals) else ()
    for role in kind.roles:
        if role in roles or role in beaten:
            continue
        place = place_of(roles.free_headers, role)
        # A column called "event" may just number the rows.
        if place is not None and (role != "event" or _holds_words(table, place, role)):
            roles.places[role] = place


def _choose_state_or_signal(table: Table, roles: ColumnRoles) -> None:
    signals = [place for place in signal_places(table.names) if place not in roles.places.values()]
    if "state" not in roles:
        if "signal" not in roles and len(signals) == 1:
            roles.places["signal"] = signals[0]
        return
    if "signal" in roles:
        signals = [roles.places.pop("signal")]
    if signals:
        header = table.names[signals[0]]
        warnings.warn(
            f"{table.path}: the states are fitted. If they were called from {header}, it is safer to fit "
            f"that, with --use {shlex.quote(f'signal={header}')}",
            stacklevel=2,
        )


def _choose_share(roles: ColumnRoles, uses: Mapping[str, str]) -> None:
    """Of the ways to give the share of cells that are on, keep the one that the user names most of."""
    ways = [("on", "total"), ("on", "off"), ("percent",), ("fraction",)]
    possible = [way for way in ways if all(role in roles for role in way)]
    if not possible:
        return
    chosen = max(possible, key=lambda way: sum(role in uses for role in way))
    kept = ("start", "time", *chosen)
    for role in uses:
        if role not in kept:
            warnings.warn(f"--use {role} is not needed beside {' and '.join(chosen)}", stacklevel=2)
    roles.places = {role: roles.places[role] for role in kept if role in roles}


def _require_all(table: Table, kind: Kind, roles: ColumnRoles) -> None:
    covered = set(roles.places).union(*(_STANDING_IN.get(role, ()) for role in roles.places))
    missing = [role for role in kind.required if role not in covered]
    if missing:
        advice = [f"Say which column holds each, as in --use {missing[0]}=COLUMN"]
        advice += [_INSTEAD[kind.name, role] for role in missing if (kind.name, role) in _INSTEAD]
        if kind.name == "dwells" and not table.has_header:
            advice.append("For a histogram, name its heights with --weights COLUMN")
        raise InputError(
            f"{table.path} has no column {' or '.join(map(repr, missing))}: {table.heading}. "
            + ". ".join(advice)
        )
    if kind.name == "dwells":
        unused = [name for place, name in enumerate(table.names) if place not in roles.places.values()]
        refuse_misspelt(str(table.path), unused, [role for role in kind.optional if role not in roles])


def switch_roles(
    saved: Table, kind: Kind, uses: Mapping[str, str], reserved: set[int]
) -> tuple[Table, ColumnRoles]:
    """The table gains a column for each role that is given as a value. ``reserved`` are those of options."""
    values = {role: text for role, text in uses.items() if _is_value(saved, kind, role, text)}
    columns = {role: text for role, text in uses.items() if role not in values}
    table = saved
    for role, value in values.items():
        _refuse_overwriting(saved, role, value)
        table = table.with_column(role, value)
    roles = ColumnRoles(table.names)
    roles.places = {role: place for place, role in enumerate(values, len(saved.names))}
    in_order = {} if saved.has_header or columns else _in_listed_order(saved, kind, values, reserved)
    roles.places |= in_order
    with naming_the_file(saved.path):
        if not in_order:
            _take_named(table, kind, roles, columns)
        roles.reserved |= reserved
        if kind.name == "tracks":
            if "state" in roles and "signal" in columns:
                raise InputError("give either the state or the signal")
            _choose_state_or_signal(table, roles)
            if "cell" in roles and "cell" not in columns:
                prefix_ids_with_position(table, roles)
        if kind.name == "plating":
            _choose_share(roles, columns)
    _require_all(saved, kind, roles)
    return table, roles


@dataclass(frozen=True)
class ModelNames:
    """What can be ``seen``, what can be a condition, and the columns to leave out.

    ``described`` are the columns that ``--observe`` describes, and ``covariates`` the others that it reads.
    The ``labelled`` columns are those of ``--per``.
    """

    seen: Collection[str]
    conditions: Collection[str]
    ignored: Collection[str] = ()
    described: Sequence[str] = ()
    covariates: Sequence[str] = ()
    labelled: Sequence[str] = ()

    @property
    def required(self) -> list[str]:
        """The columns that must have a value in every row."""
        return [*self.covariates, *self.labelled]

    @property
    def all(self) -> list[str]:
        return list(dict.fromkeys([*self.seen, *self.conditions, *self.required]))

    def meant_by(self, header: str) -> str | None:
        """In a model, G and g are different things. Case is ignored only where it decides nothing."""
        if header in self.all:
            return header
        if _is_time_or_cell(header):
            return None
        matches = [name for name in self.all if key(name) in spellings(header)]
        matches = [name for name in matches if header.startswith(name)] or matches
        if len(matches) > 1:
            raise InputError(
                f"the column {header!r} could be {' or '.join(matches)}: say which, as in "
                f"--use {shlex.quote(f'{matches[0]}={header}')}"
            )
        return matches[0] if matches else None

    def is_header(self, uses: Mapping[str, str], names: list[str]) -> bool:
        wanted = {key(name) for name in (*self.all, *uses.values()) if not name.isdecimal()}
        words = [name for name in set(names) if len(name) < _TOO_LONG]
        matches = sum(key(word) in wanted or bare(word) in wanted for word in words)
        # A title may mention a species, but does not also have a word for every other column.
        return matches > 1 or (matches == 1 and (len(names) <= 2 or any(map(_is_time_or_cell, words))))


def _is_time_or_cell(name: str) -> bool:
    return any(place_of([name], role) is not None for role in ("time", "cell"))


def _take_model_names(table: Table, model: ModelNames, roles: ColumnRoles) -> None:
    ignored = table.places_of(model.ignored)
    for place, header in enumerate(table.names):
        if place in ignored or place in roles.places.values() or place in roles.prefixes:
            continue
        # A condition stays one even if --where or --by names it.
        if place in roles.reserved and header not in (*model.conditions, *model.required):
            continue
        name = model.meant_by(header)
        if name is None or IN_MODEL + name in roles:
            continue
        if name != header:
            if name in roles.free_headers:
                continue  # a later column has just that name
            warnings.warn(f"{table.path}: the column {header!r} is read as {name}", stacklevel=2)
        roles.places[IN_MODEL + name] = place


def _require_something_seen(table: Table, model: ModelNames, roles: ColumnRoles) -> None:
    if any(IN_MODEL + name in roles for name in model.seen):
        return
    free = [header for header in roles.free_headers if header]
    column = free[0] if len(free) == 1 or (free and not table.has_header) else "COLUMN"
    named = [name for name in model.described if not name.isdecimal()]
    if named:
        advice = f"Say which column --observe describes, as in --use {shlex.quote(f'{named[0]}={column}')}"
    elif model.described:
        advice = f"--observe describes the column {listed(model.described)}, which is missing or in use"
    else:
        noisy = shlex.quote(f"{column}=normal(GAIN * NAME, SD)")
        advice = (
            f"If a column counts one of those, give --use {shlex.quote(f'NAME={column}')}. If it "
            f"measures one with noise, describe it, as in --observe {noisy}"
        )
    raise InputError(
        f"no column is named for anything that can be seen ({listed(list(model.seen))}): "
        f"{table.heading}. {advice}"
    )


def _require_cell_and_time(table: Table, roles: ColumnRoles) -> None:
    for role in ("cell", "time"):
        if role not in roles:
            raise InputError(
                f"there is no column {role!r}: {table.heading}. Name it with --use {role}=COLUMN. "
                f"With a column for each {role}, give --use {role}={COLUMNS}"
            )


def model_roles(
    table: Table,
    kind: Kind,
    model: ModelNames,
    uses: Mapping[str, str],
    reserved: set[int],
    *,
    finds_weights: bool,
) -> ColumnRoles:
    """For a model's snapshots or tracks. ``reserved`` are the columns that options have taken.

    With ``finds_weights``, a column that is called weight is the number of cells in each row.
    """
    roles = ColumnRoles(table.names)
    roles.reserved |= reserved
    for name, column in uses.items():
        # In a model, G and g are different things.
        places = [table.names.index(column)] if column in table.names else chosen_columns(table.names, column)
        roles.choose(IN_MODEL + name if name in model.all else name, places)
    for number in filter(str.isdecimal, model.described):
        place = table.chosen(number)
        if IN_MODEL + number not in roles and place not in roles.used:
            roles.offer(IN_MODEL + number, place)
    if table.has_header:
        _take_model_names(table, model, roles)
        for role in ("time", "cell"):
            if role not in roles:
                roles.offer(role, place_of(roles.free_headers, role))
    weights = usual_weights(roles.free_headers)
    if finds_weights and weights:
        roles.places["weight"] = roles.free_headers.index(weights)
        warnings.warn(f"{table.path}: {note_on_weights(weights, MODEL_FLAGS)}", stacklevel=2)
    if kind.name == "tracks":
        _require_cell_and_time(table, roles)
        if "cell" not in uses:
            prefix_ids_with_position(table, roles)
    _require_something_seen(table, model, roles)
    return roles
