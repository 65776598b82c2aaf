"""The kinds of measurement, and which columns of a file play their roles."""

import contextlib
import shlex
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

from analytic._internal import ENSEMBLES, FLAGS, STATES, refuse_misspelt
from fim_model._tables import Table, is_missing, is_number, parsed

from .._errors import InputError
from .layouts import COLUMNS, id_prefixes, is_wide_header, place_of, signal_places
from .roles import chosen_columns, column_named, naming_the_file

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
        words = [
            name for name in set(names) if len(name) < 200 and (name in uses.values() or not is_number(name))
        ]

        def has(role: str) -> bool:
            with contextlib.suppress(InputError):  # two columns of one name, which is said later
                return place_of(words, uses.get(role, role).split("+")[-1]) is not None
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
_STANDING_IN = {
    "signal": {"state"},
    "off": {"total"},
    "percent": {"on", "total"},
    "fraction": {"on", "total"},
}


def spelling(cell: object) -> str:
    return str(cell).lower().removesuffix(".0")


def _holds(table: Table, place: int, role: str) -> bool:
    return all(is_missing(cell) or spelling(cell) in WORDS[role] for cell in table.cells(place).unique())


def _is_value(table: Table, kind: Kind, role: str, text: str) -> bool:
    """Whether ``--use ROLE=TEXT`` gives the value of every row, and not a column."""
    named = column_named(table.names, text) if table.has_header else None
    if role in WORDS:
        is_word = text.lower() in WORDS[role] and len(text) > 1
        return is_word and kind.name != "tracks" and (named is None or not _holds(table, named, role))
    is_place = text.isdecimal() and int(text) <= len(table.names)
    is_number = parsed(text) is not None and named is None and not is_place
    return is_number and kind.name == "plating" and role in ("time", "total")


class Roles:
    """The ``places`` of the roles' columns in ``table``, which gains one for each role given as a value.

    ``prefixes`` are the columns that come before a cell's own id, where ids start again. ``kept`` names
    columns that options have taken.
    """

    def __init__(self, table: Table, kind: Kind, uses: Mapping[str, str], kept: list[str]) -> None:
        self.table, self._kind, self._uses = table, kind, dict(uses)
        self.places: dict[str, int] = {}
        self.prefixes: list[int] = []
        self._kept = {place for name in kept if (place := table.chosen(name)) is not None}
        for role, text in uses.items():
            if _is_value(table, kind, role, text):
                del self._uses[role]
                self._take_value(role, text, table)
        with naming_the_file(table.path):
            if table.has_header or self._uses or not self._take_in_order(table):
                self._take_named()
        self._require_all(table)

    def _take_value(self, role: str, text: str, saved: Table) -> None:
        if saved.has_header and (place := place_of(saved.names, role)) is not None:
            raise InputError(
                f"{saved.path} has a column for {role}, which --use {role}={text} would overwrite. To fit "
                f"only those rows, give --where {shlex.quote(f'{saved.names[place]}={text}')} instead"
            )
        self.places[role] = len(self.table.names)
        self.table = self.table.with_column(role, text)

    def _take_in_order(self, saved: Table) -> bool:
        """With no header, the columns are in their documented order, if there are as many as that allows."""
        free = [place for place in range(len(saved.names)) if place not in self._kept]
        required = [role for role in self._kind.required if role not in self.places]
        roles = required if self.places else [*required, *self._kind.optional]
        if not len(required) <= len(free) <= len(roles):
            return False
        if roles[0] in WORDS and saved.cells(free[0]).map(spelling).isin(WORDS[roles[0]]).mean() < 0.5:
            return False
        self.places |= zip(roles, free, strict=False)
        taken = ", ".join(roles[: len(free)])
        warnings.warn(f"{saved.path} has no header; its columns are taken as {taken}", stacklevel=2)
        return True

    def _take_named(self) -> None:
        """As the user says, and then by the usual names among the columns that are left."""
        table, places = self.table, self.places
        for role, column in self._uses.items():
            if role == "count":
                places[role] = table.require(column, "; name or number the column of counts with --column")
                continue
            *prefixes, places[role] = chosen_columns(table.names, column)
            if prefixes and role != "cell":
                raise InputError(f"{role} takes one column: only those that name a cell can be joined")
            self.prefixes += prefixes
        if len(set(places.values())) < len(places):
            raise InputError("a column is given two roles")
        beaten = self._kind.rivals if places.keys() & set(self._kind.rivals) else ()
        for role in [role for role in self._kind.roles if role not in (*places, *beaten)]:
            taken = (*places.values(), *self.prefixes)
            place = place_of(["" if i in taken else name for i, name in enumerate(table.names)], role)
            # A column called "event" may just number the rows.
            if place is not None and (role != "event" or _holds(table, place, role)):
                places[role] = place
        if self._kind.name == "tracks":
            self._choose_state_or_signal()
            if "cell" in places and "cell" not in self._uses:
                self.prefixes += id_prefixes(table, places["cell"], {*places.values(), *self._kept})
        if self._kind.name == "plating":
            self._choose_share()

    def _choose_state_or_signal(self) -> None:
        table, places = self.table, self.places
        signals = [place for place in signal_places(table.names) if place not in places.values()]
        if "state" not in places:
            if "signal" not in places and len(signals) == 1:
                places["signal"] = signals[0]
        elif (signal := places.pop("signal", signals[0] if signals else None)) is not None:
            if "signal" in self._uses:
                raise InputError("give either the state or the signal")
            warnings.warn(
                f"{table.path}: the states are fitted. If they were called from {table.names[signal]}, it is "
                f"safer to fit that, with --use {shlex.quote(f'signal={table.names[signal]}')}",
                stacklevel=2,
            )

    def _choose_share(self) -> None:
        choices = [("on", "total"), ("on", "off"), ("percent",), ("fraction",)]
        choices.sort(key=lambda roles: -len(self._uses.keys() & set(roles)))
        if chosen := next((roles for roles in choices if self.places.keys() >= set(roles)), None):
            for role in self._uses.keys() - {"start", "time", *chosen}:
                warnings.warn(f"--use {role} is not needed beside {' and '.join(chosen)}", stacklevel=2)
            self.places = {
                role: self.places[role] for role in ("start", "time", *chosen) if role in self.places
            }

    def _require_all(self, saved: Table) -> None:
        have = set(self.places).union(*(_STANDING_IN.get(role, ()) for role in self.places))
        if missing := [role for role in self._kind.required if role not in have]:
            advice = [f"Say which column holds each, as in --use {missing[0]}=COLUMN"]
            advice += [_INSTEAD[own] for role in missing if (own := (self._kind.name, role)) in _INSTEAD]
            if self._kind.name == "dwells" and not saved.has_header:
                advice.append("For a histogram, name its heights with --weights COLUMN")
            raise InputError(
                f"{saved.path} has no column {' or '.join(map(repr, missing))}: {saved.heading}. "
                + ". ".join(advice)
            )
        if self._kind.name == "dwells":
            unused = [name for place, name in enumerate(saved.names) if place not in self.places.values()]
            refuse_misspelt(str(saved.path), unused, [r for r in self._kind.optional if r not in self.places])
