"""Which column plays which role: as ``--use ROLE=COLUMN`` says, or else by the names that tools write."""

import contextlib
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

from fim_model._tables import bare, key, listed

from .._errors import REFUSALS, InputError

# COPASI's ending for a count or a concentration, its compartment, and BioNetGen's.
_DECORATION = re.compile(r"(?i)\.(ParticleNumber|Concentration|Amount)$|\{[^{}]*\}|^@\w+::?|@\w+$")


@contextlib.contextmanager
def naming_the_file(path: Path) -> Iterator[None]:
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
    ranks = {
        place: (
            is_concentration(header) != is_concentration(name),
            header.casefold() != name.casefold(),
            forms.index(wanted),
        )
        for place, header in enumerate(headers)
        if header and wanted in (forms := spellings(header))
    }
    best = [place for place in ranks if ranks[place] == min(ranks.values())]
    if len(best) > 1:
        raise InputError(f"there is more than one column {name!r}: choose one by its number with --use")
    return best[0] if best else None


def chosen_columns(headers: Sequence[str], column: str) -> list[int]:
    """The places of a name, of a number from 1, or of several of those joined by ``+``."""
    places = []
    for name in [column] if column in headers else map(str.strip, column.split("+")):
        place = column_named(headers, name)
        if place is None and name.isdecimal() and 0 < int(name) <= len(headers):
            place = int(name) - 1
        if place is None:
            raise InputError(f"there is no column {name!r}; the headers are {listed(headers, 30)}")
        places.append(place)
    return places


def columns_by_role(
    headers: Sequence[str], usual: Mapping[str, Sequence[str]], uses: Mapping[str, str]
) -> dict[str, list[int]]:
    """For each role that has any, the places of its columns. ``usual`` holds its names, the best first."""
    found = {role: chosen_columns(headers, column) for role, column in uses.items()}
    taken = [place for places in found.values() for place in places]
    for place in sorted({place for place in taken if taken.count(place) > 1}):
        raise InputError(f"the column {headers[place]!r} is given two roles")
    free = ["" if place in taken else header for place, header in enumerate(headers)]
    for role in [role for role in usual if role not in uses]:
        places = (column_named(free, name) for name in usual[role])
        if (first := next((place for place in places if place is not None), None)) is not None:
            found[role], free[first] = [first], ""
    return found
