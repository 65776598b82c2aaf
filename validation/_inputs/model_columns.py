"""Which columns of a table of single cells stand for a model's species and parameters."""

import shlex
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from fim_model._tables import Table, bare, key, listed

from .._errors import InputError
from .layouts import COLUMNS, id_prefixes, place_of
from .roles import chosen_columns, spellings
from .unused_columns import MODEL_FLAGS, note_on_weights, usual_weights

# Put before a name from the model, so that a species such as "off" is never taken for a role.
OWN = "="


@dataclass(frozen=True)
class ModelNames:
    """What can be ``seen``, what can be a condition, and the columns to leave out.

    ``described`` are the columns that ``--observe`` describes.
    """

    seen: Collection[str]
    conditions: Collection[str]
    ignored: Collection[str] = ()
    described: Sequence[str] = ()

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

    def has_column_in(self, table: Table) -> bool:
        return any(map(self.meant_by, table.names))

    def is_header(self, uses: Mapping[str, str], names: list[str]) -> bool:
        wanted = {key(name) for name in (*self.all, *uses.values()) if not name.isdecimal()}
        words = [name for name in set(names) if len(name) < 200]
        found = sum(key(name) in wanted or bare(name) in wanted for name in words)
        # A title may mention a species, but does not also have a word for every other column.
        return found > 0 and (len(names) <= 2 or found > 1 or any(map(_is_usual, words)))


def _is_usual(name: str) -> bool:
    return any(place_of([name], role) is not None for role in ("time", "cell"))


class ModelRoles:
    """As ``Roles``, for a model's snapshots or tracks. ``kept`` names the columns that options have taken.

    With ``finds_weights``, a column that is called weight is the number of cells in each row.
    """

    def __init__(
        self,
        table: Table,
        kind: str,
        model: ModelNames,
        uses: Mapping[str, str],
        kept: list[str],
        *,
        finds_weights: bool,
    ) -> None:
        self.table = table
        self.places: dict[str, int] = {}
        self.prefixes: list[int] = []
        self.ignored = self._places_of(model.ignored)
        self._model = model
        self._kept = self._places_of(kept)
        self._take_chosen(uses)
        self._take_numbered()
        if table.has_header:
            self._take_model_names()
            self._take_time_and_cell()
        if finds_weights:
            self._take_weights()
        if kind == "tracks":
            self._require_cell_and_time()
            if "cell" not in uses:
                self.prefixes += id_prefixes(table, self.places["cell"], self._used)
        self._require_something_seen()

    def _places_of(self, columns: Collection[str]) -> set[int]:
        return {place for place in map(self.table.chosen, columns) if place is not None}

    @property
    def _used(self) -> set[int]:
        return {*self.places.values(), *self.prefixes, *self.ignored, *self._kept}

    @property
    def _free_headers(self) -> list[str]:
        """With a blank for each column that is in use."""
        used = self._used
        return ["" if place in used else header for place, header in enumerate(self.table.names)]

    def _take_chosen(self, uses: Mapping[str, str]) -> None:
        headers = self.table.names
        for role, column in uses.items():
            *prefixes, place = (
                [headers.index(column)] if column in headers else chosen_columns(headers, column)
            )
            if prefixes and role != "cell":
                raise InputError(f"{role} takes one column: only those that name a cell can be joined")
            self.places[OWN + role if role in self._model.all else role] = place
            self.prefixes += prefixes

    def _take_numbered(self) -> None:
        """The columns that ``--observe`` gives by their numbers."""
        for name in filter(str.isdecimal, self._model.described):
            place = self.table.chosen(name)
            if place is not None and place not in self._used:
                self.places.setdefault(OWN + name, place)

    def _take_model_names(self) -> None:
        """A condition stays one even if ``--where`` or ``--by`` names it."""
        for place, header in enumerate(self.table.names):
            if place in (*self.places.values(), *self.prefixes, *self.ignored):
                continue
            if place in self._kept and header not in self._model.conditions:
                continue
            name = self._model.meant_by(header)
            if name is None or OWN + name in self.places:
                continue
            if name != header and name in self._free_headers:
                continue  # a later column has just that name
            self.places[OWN + name] = place
            if name != header:
                warnings.warn(f"{self.table.path}: the column {header!r} is read as {name}", stacklevel=2)

    def _take_time_and_cell(self) -> None:
        for role in ("time", "cell"):
            if role not in self.places and (place := place_of(self._free_headers, role)) is not None:
                self.places[role] = place

    def _take_weights(self) -> None:
        if header := usual_weights(self._free_headers):
            self.places["weight"] = self._free_headers.index(header)
            warnings.warn(f"{self.table.path}: {note_on_weights(header, MODEL_FLAGS)}", stacklevel=2)

    def _require_something_seen(self) -> None:
        table, model = self.table, self._model
        if any(OWN + name in self.places for name in model.seen):
            return
        free = [header for header in self._free_headers if header]
        column = free[0] if len(free) == 1 or (free and not table.has_header) else "COLUMN"
        named = [name for name in model.described if not name.isdecimal()]
        if named:
            advice = (
                f"Say which column --observe describes, as in --use {shlex.quote(f'{named[0]}={column}')}"
            )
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

    def _require_cell_and_time(self) -> None:
        missing = [role for role in ("cell", "time") if role not in self.places]
        if missing:
            role = missing[0]
            raise InputError(
                f"there is no column {role!r}: {self.table.heading}. Name it with --use {role}=COLUMN. "
                f"With a column for each {role}, give --use {role}={COLUMNS}"
            )
