"""Which column plays which role: as ``--use ROLE=COLUMN`` says, or else by the names that tools write."""

import contextlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

from fim_model._tables import bare, key, listed, numbered_place

from .._errors import REFUSALS, InputError

# Put before a name from a model to make its role, so that a species such as "off" is never taken for another.
IN_MODEL = "="
# Other headers for each role in a table of measurements, the best first.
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
# COPASI's ending for a count or a concentration, its compartment, and BioNetGen's.
_DECORATION = re.compile(r"(?i)\.(ParticleNumber|Concentration|Amount)$|\{[^{}]*\}|^@\w+::?|@\w+$")


@contextlib.contextmanager
def naming_the_file(path: Path | str) -> Iterator[None]:
    """A refusal that does not say which file it is about is given its path."""
    try:
        yield
    except REFUSALS as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def is_concentration(header: str) -> bool:
    return bool(re.fullmatch(r"(?i)\[.*\]|.*\.Concentration", header.strip()))


def checked_uses(use: object, roles: Collection[str]) -> dict[str, str]:
    """The user's choice of columns, by the role's own spelling."""
    if use is None:
        return {}
    if not isinstance(use, Mapping):
        raise InputError(f"use must be a dict from roles to columns, such as {{'{next(iter(roles))}': 'A'}}")
    by_key = {key(role): role for role in roles}
    for role in use:
        if key(role) not in by_key:
            raise InputError(f"{role!r} is not a role for a column; the roles are {', '.join(roles)}")
    chosen = {role if role in roles else by_key[key(role)]: str(column) for role, column in use.items()}
    if len(chosen) < len(use):
        raise InputError("a role is given more than one column: join them with +")
    return chosen


@lru_cache(maxsize=100_000)
def spellings(header: str) -> tuple[str, ...]:
    """The keys that a header answers to, the closest first."""
    return key(header), bare(header), key(_DECORATION.sub("", header))


def column_named(headers: Sequence[str], name: str) -> int | None:
    """By the closest spelling that fits. A count is preferred to a concentration of the same name."""
    wanted = key(name)
    distances = {
        place: (
            is_concentration(header) != is_concentration(name),
            header.casefold() != name.casefold(),
            spellings(header).index(wanted),
        )
        for place, header in enumerate(headers)
        if header and wanted in spellings(header)
    }
    least = min(distances.values(), default=None)
    closest = [place for place, distance in distances.items() if distance == least]
    if len(closest) > 1:
        raise InputError(f"there is more than one column {name!r}: choose one by its number with --use")
    return closest[0] if closest else None


def first_named(headers: Sequence[str], names: Iterable[str]) -> int | None:
    """The column for the first of those names that has one."""
    for name in names:
        place = column_named(headers, name)
        if place is not None:
            return place
    return None


def _with_percent_spelt_out(header: str) -> str:
    is_cytometer_gate = re.fullmatch(r"(?i)(?=.*%).*\w\s*(\+|pos(itive)?)[\s()%]*", header)  # as %GFP+
    if is_cytometer_gate:
        return "percent positive"
    return re.sub(r"^\s*%\s*(\w+)|^(\w+)\W*%\W*$", r"percent \1\2", header)


def place_of(headers: Sequence[str], role: str) -> int | None:
    """In a table of measurements: by the role's own name, or else by a usual one."""
    return first_named(list(map(_with_percent_spelt_out, headers)), (role, *USUAL.get(role, ())))


def chosen_columns(headers: Sequence[str], column: str) -> list[int]:
    """The places of a name, of a number from 1, or of several of those joined by ``+``."""
    names = [column] if column in headers else [name.strip() for name in column.split("+")]
    places = []
    for name in names:
        place = column_named(headers, name)
        if place is None:
            place = numbered_place(headers, name)
        if place is None:
            raise InputError(f"there is no column {name!r}; the headers are {listed(headers, 30)}")
        places.append(place)
    return places


class ColumnRoles:
    """The place of each role's column, as they are given out: first the user's choices, and then by name.

    Several columns may together make the ids of ``id_role``. All but the last of them are its ``prefixes``.
    ``reserved`` are the columns that options such as ``--where`` have taken.
    """

    def __init__(self, headers: Sequence[str], id_role: str = "cell") -> None:
        self.headers = headers
        self.id_role = id_role
        self.places: dict[str, int] = {}
        self.prefixes: list[int] = []
        self.reserved: set[int] = set()

    def __contains__(self, role: str) -> bool:
        return role in self.places

    def header(self, role: str) -> str:
        return self.headers[self.places[role]]

    @property
    def used(self) -> set[int]:
        return {*self.places.values(), *self.prefixes, *self.reserved}

    @property
    def free_headers(self) -> list[str]:
        """With a blank for each column that is in use."""
        used = self.used
        return ["" if place in used else header for place, header in enumerate(self.headers)]

    def choose(self, role: str, places: list[int]) -> None:
        """As the user says."""
        name = role.removeprefix(IN_MODEL)
        if len(places) > 1 and name != self.id_role:
            raise InputError(f"{name} takes one column: only those that name a {self.id_role} can be joined")
        self.places[role] = places[-1]
        self.prefixes += places[:-1]

    def offer(self, role: str, place: int | None) -> None:
        """The role takes that column, if there is one."""
        if place is not None:
            self.places[role] = place
