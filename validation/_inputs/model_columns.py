"""Which columns of a table of single cells stand for a model's species and parameters."""

import shlex
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from _fim_tables.headers import bare, key
from _fim_tables.tables import Table, listed

from .._errors import InputError
from .layouts import place_of
from .roles import chosen_columns, spellings

# Put before a name from the model, so that a species such as "off" is never taken for a role.
OWN = "="


@dataclass(frozen=True)
class ModelNames:
    """What can be ``seen``, what can be a condition, and the columns to leave out.

    ``described`` is the column that ``--observe`` describes, if there is just one.
    """

    seen: Collection[str]
    conditions: Collection[str]
    ignored: Collection[str] = ()
    described: str = ""

    @property
    def all(self) -> list[str]:
        return [*self.seen, *self.conditions]

    def meant_by(self, header: str) -> str | None:
        """In a model, G and g are different things. Case is ignored only where it decides nothing."""
        if header in self.all:
            return header
        if _is_usual(header):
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
        words = [name for name in set(names) if len(name) < 200]
        found = sum(key(name) in wanted or bare(name) in wanted for name in words)
        # A title may mention a species, but does not also have a word for every other column.
        return found > 0 and (len(names) <= 2 or found > 1 or any(map(_is_usual, words)))


def _is_usual(name: str) -> bool:
    return any(place_of([name], role) is not None for role in ("time", "cell"))


class ModelRoles:
    """As ``Roles``, where every column must have a meaning. ``kept`` names those that options have taken."""

    def __init__(
        self, table: Table, kind: str, model: ModelNames, uses: Mapping[str, str], kept: list[str]
    ) -> None:
        self.table, self.prefixes, self.places = table, list[int](), dict[str, int]()
        self.ignored = {
            place for name in model.ignored if (place := table.find(name, by_number=True)) is not None
        }
        taken = self.ignored | {
            place for name in kept if (place := table.find(name, by_number=True)) is not None
        }
        for role, column in uses.items():
            *prefixes, place = (
                [table.names.index(column)] if column in table.names else chosen_columns(table.names, column)
            )
            if prefixes and role != "cell":
                raise InputError(f"{role} takes one column: only those that name a cell can be joined")
            self.places[OWN + role if role in model.all else role] = place
            self.prefixes += prefixes
        for place, header in enumerate(table.names):
            if place in (*self.places.values(), *self.prefixes) or not table.has_header:
                continue
            name = model.meant_by(header) if place not in taken or header in model.conditions else None
            if name and place not in self.ignored and OWN + name not in self.places:
                self.places[OWN + name] = place
                if name != header:
                    warnings.warn(f"{table.path}: the column {header!r} is read as {name}", stacklevel=2)
        for role in ("time", "cell"):
            used = {*taken, *self.places.values(), *self.prefixes}
            place = place_of(["" if i in used else name for i, name in enumerate(table.names)], role)
            if role not in self.places and place is not None:
                self.places[role] = place
        self._require_all(kind, model, {*taken, *self.places.values(), *self.prefixes})

    def _require_all(self, kind: str, model: ModelNames, used: set[int]) -> None:
        table = self.table
        for place in (place for place in range(len(table.names)) if place not in used):
            if table.names[place] or table.cells(place).any():
                column = shlex.quote(table.names[place] or str(place + 1))
                raise InputError(
                    f"the column {table.names[place] or place + 1!r} matches nothing in the model, which has "
                    f"{listed(list(model.seen))}. If it counts one of those, give --use NAME={column}. If it "
                    "measures one with noise, describe it with --observe. If it holds the time, give --use "
                    f"time={column}, and if the cells in each row, --weights {column}. Otherwise give "
                    f"--ignore {column}"
                )
        for role in ("cell", "time") if kind == "tracks" else ():
            if role not in self.places:
                raise InputError(
                    f"there is no column {role!r}: {table.heading}. Name it with --use {role}=COLUMN"
                )

    def repeated_frames(self) -> str:
        return "If ids start again in each position or dish, name both columns, as in --use cell=dish+cell"
