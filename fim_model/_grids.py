"""The grids that sweeps and validation take: built in, products of lists and ranges, tables and files."""

import itertools
import math
import os
import re
import tomllib
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeGuard

import gillespy2
import numpy as np
import pandas as pd

from ._arguments import K4_TWICE, finite, whole
from ._errors import FimModelError, TableError
from ._network import from_model
from ._tables import Table, bare, key, listed, read_table, table_bytes, table_text

FEATURES = "features"
MOST_POINTS = 100_000

_FIG1 = {"k1": 1, "k2": 100, "k3_on": 0.001, "k4": 0.1}
_FIG3 = {"k1": 1, "k2": 5, "k3_on": 1, "k4": 0.1}
_PAPER: dict[str, dict[str, float]] = {
    "fig1": _FIG1,
    "slow": _FIG1 | {"k4": 0.01},
    "fast": _FIG1 | {"k4": 1000},
    "peaked": _FIG3,
    "no-peak": _FIG3 | {"k2": 0.2, "k3_on": 4},
    "two-way": _FIG3 | {"k3_off": 1},
    # One event in 100,000 is a flip, which coarse random numbers miss or overdo.
    "rare": _FIG1 | {"k3_on": 1e-5, "k4": 0.001},
}
BUILT_IN: dict[str, object] = {
    "paper": [{"name": name, **rates} for name, rates in _PAPER.items()],
    "quick": [{"name": name, **_PAPER[name]} for name in ("peaked", "two-way")],
    "peak-map": _FIG3 | {"k2": np.geomspace(0.2, 20, 6), "k3_on": np.geomspace(0.05, 5, 6)},
    **{name: [{"name": name, **rates}] for name, rates in _PAPER.items()},
}


class Axes(ABC):
    """What a grid may vary, and how each of its points is checked."""

    # The standard names, by their keys.
    columns: dict[str, str]
    # A table's header has at least this many of them.
    fewest: int
    # The end of the message for a name that is none of them.
    is_unknown: str
    # The errors that the checks raise on purpose, which may be those of another package.
    refusals: tuple[type[ValueError], ...] = (FimModelError,)

    def standard(self, name: object) -> str | None:
        return self.columns.get(key(name))

    def known(self, headers: list[str]) -> list[str]:
        """Those that have a standard name, with or without a unit."""
        return [header for header in headers if self.standard(header) or self.standard(bare(header))]

    def unknown(self, name: object) -> FimModelError:
        return FimModelError(f"{name!r} {self.is_unknown}")

    def named(self, names: Iterable[object]) -> dict[object, str]:
        """The standard name of each column or key. Something that looks like a misspelt rate is an error."""
        standard_names: dict[object, str] = {}
        for name in names:
            standard = self.standard(name)
            if standard in standard_names.values():
                raise FimModelError(f"{standard} is given twice")
            if standard:
                standard_names[name] = standard
            elif re.match(r"k\d", key(name)):
                raise self.unknown(name)
        self.require(set(standard_names.values()))
        return standard_names

    @abstractmethod
    def require_header(self, headers: list[str]) -> None:
        """Refuse a file's header that is not that of a grid."""

    @abstractmethod
    def require(self, given: set[str]) -> None:
        """Refuse names that do not go together, or too few of them."""

    @abstractmethod
    def point(self, row: dict[str, object]) -> dict[str, float]:
        """The checked values of one point."""


class _ModelAxes(Axes):
    """What a grid over a model may vary: its parameters, its initial counts and ``vol``."""

    fewest = 1

    def __init__(self, model: gillespy2.Model) -> None:
        self.network = network = from_model(model)
        self._names = [
            name for name in (*network.parameters, *network.species, "vol") if name not in network.definitions
        ]
        self._has_shorthand = {"k4_on", "k4_off"} <= set(self._names) and "k4" not in self._names
        names = ["name", *self._names]
        if self._has_shorthand:
            names.append("k4")
        spellings = Counter(map(key, names))
        self.columns = {key(name): name for name in names if spellings[key(name)] == 1}
        self.is_unknown = f"is not a parameter or species of the model, which has {listed(self._names, 30)}"

    def standard(self, name: object) -> str | None:
        return str(name) if name in self._names else super().standard(name)

    def require_header(self, headers: list[str]) -> None:
        if not self.known(headers):
            raise self.unknown(headers[0])

    def require(self, given: set[str]) -> None:
        if self._has_shorthand and "k4" in given and given & {"k4_on", "k4_off"}:
            raise FimModelError(K4_TWICE)

    def point(self, row: dict[str, object]) -> dict[str, float]:
        if self._has_shorthand and "k4" in row:
            row["k4_on"] = row["k4_off"] = row.pop("k4")
        values = {}
        for name, value in row.items():
            values[name] = finite(name, value, signed=True)
            if name in self.network.species:
                whole(f"the initial count of {name}", value, most=math.inf)
            if name == "vol" and values[name] <= 0:
                raise FimModelError("vol must be positive")
        return values


def _is_list(values: object) -> TypeGuard[Collection[object]]:
    return hasattr(values, "__len__") and not isinstance(values, str)


def _length(name: str, values: object) -> int:
    """Of a range, a list or one value. A range is not made, since it may be far too long."""
    if not isinstance(values, Mapping):
        return len(values) if _is_list(values) else 1
    if not {"from", "to", "points"} <= values.keys() <= {"from", "to", "points", "scale"}:
        raise FimModelError(
            f"a range of {name} has from, to, points and an optional scale, not {list(values)}"
        )
    return whole(f"points in the range of {name}", values["points"], least=2)


def _values(name: str, values: object) -> list[object]:
    if not isinstance(values, Mapping):
        return list(values) if _is_list(values) else [values]
    scale = str(values.get("scale", "linear")).lower()
    if scale not in ("linear", "log"):
        raise FimModelError(f"the scale of {name} must be 'linear' or 'log', not {scale!r}")
    start = finite(f"the start of the range of {name}", values["from"], signed=True)
    end = finite(f"the end of the range of {name}", values["to"], signed=True)
    if scale == "log" and min(start, end) <= 0:
        raise FimModelError(f"the range of {name} needs finite numbers at both ends, above 0 on a log scale")
    spaced = np.geomspace if scale == "log" else np.linspace
    return spaced(start, end, _length(name, values)).tolist()


def _require_size(size: int) -> None:
    if not 0 < size <= MOST_POINTS:
        raise FimModelError(f"the grid has {size:,} points; it must have between 1 and {MOST_POINTS:,}")


def _checked(rows: list[dict[str, object]], labels: Sequence[str], axes: Axes) -> pd.DataFrame:
    """``labels`` say where each row is, for an error."""
    points = []
    for number, (label, row) in enumerate(zip(labels, rows, strict=True), 1):
        name = row.pop("name", "")
        try:
            values = axes.point(row)
        except axes.refusals as error:
            raise FimModelError(f"{label}: {error}") from None
        is_unnamed = pd.isna(name) or name == ""
        points.append({"name": f"point {number}" if is_unnamed else str(name), **values})
    return pd.DataFrame(points)


def _with_standard_names(number: int, block: object, axes: Axes) -> dict[str, object]:
    if not isinstance(block, Mapping):
        raise FimModelError(f"rate set {number} must map rate names to values, not be {block!r}")
    names = axes.named(block)
    for name in block:
        if name not in names:
            raise axes.unknown(name)
    return {names[name]: values for name, values in block.items()}


def _from_blocks(given: Iterable[object], axes: Axes) -> pd.DataFrame:
    """Each block is the product of its values, and the grid is all the blocks."""
    blocks = [_with_standard_names(number, block, axes) for number, block in enumerate(given, 1)]
    sizes = [math.prod(_length(name, values) for name, values in block.items()) for block in blocks]
    _require_size(sum(sizes))
    rows = []
    for block in blocks:
        lists = [_values(name, values) for name, values in block.items()]
        rows += [dict(zip(block, point, strict=True)) for point in itertools.product(*lists)]
    return _checked(rows, [f"rate set {number + 1}" for number in range(len(rows))], axes)


def _used_columns(frame: pd.DataFrame, axes: Axes) -> pd.DataFrame:
    """Under their standard names."""
    names = axes.named(frame.columns)
    unused = [name for name in frame if name not in names]
    if unused:
        if set(names.values()) <= {"name"}:
            raise axes.unknown(unused[0])
        warnings.warn(f"the grid's columns {unused} are not used", stacklevel=3)
    return frame[list(names)].rename(columns=names)


def _from_frame(frame: pd.DataFrame, axes: Axes) -> pd.DataFrame:
    _require_size(len(frame))
    rows = _used_columns(frame, axes).to_dict("records")
    return _checked(rows, [f"row {label}" for label in frame.index], axes)


def _from_toml(text: str, axes: Axes) -> pd.DataFrame:
    """What is set at the top is shared by all the ``[[points]]``."""

    def renamed(table: dict[str, object]) -> dict[str, object]:
        return {axes.standard(name) or name: value for name, value in table.items()}

    shared = renamed(tomllib.loads(text))
    if not shared:
        raise FimModelError("the file is empty: it sets no rate or parameter")
    points = shared.pop("points", [{}])
    if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
        raise FimModelError("points must be a list of tables, each headed [[points]]")
    return _from_blocks([shared | renamed(point) for point in points], axes)


def _from_table(table: Table, axes: Axes) -> pd.DataFrame:
    axes.require_header(table.names)
    if table.cut_short:
        raise FimModelError(f"row {table.rows[-1].number} is cut short")
    # A unit is taken off, unless it is part of a name.
    headers = [name if axes.standard(name) or bare(name) == key(name) else bare(name) for name in table.names]
    names = axes.named(headers)
    places = {names[header]: place for place, header in enumerate(headers) if header in names}
    table.warn_of_unused(places.values())
    frame = table.numbers({name: place for name, place in places.items() if name != "name"})
    if "name" in places:
        frame["name"] = table.cells(places["name"]).map(str)
    return _from_frame(frame, axes)


def _from_file(path: Path, encoding: str | None, sheet: str | None, axes: Axes) -> pd.DataFrame:
    if not path.exists():
        raise FimModelError(
            f"{str(path)!r} is neither a file nor a built-in grid ({', '.join([*BUILT_IN, FEATURES])})"
        )

    def is_header(headers: list[str]) -> bool:
        return len(axes.known(headers)) >= axes.fewest

    content: str | Table
    if path.suffix.lower() == ".toml":
        content = table_text(table_bytes(path), path, encoding)
    else:
        content = read_table(path, is_header, sheet=sheet, encoding=encoding, most=MOST_POINTS)
    refusals: tuple[type[ValueError], ...] = (
        FimModelError,
        TableError,
        tomllib.TOMLDecodeError,
        *axes.refusals,
    )
    try:
        return _from_toml(content, axes) if isinstance(content, str) else _from_table(content, axes)
    except refusals as error:
        raise FimModelError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def is_built_in(grid: object) -> bool:
    return isinstance(grid, str) and grid.lower() in BUILT_IN


def expanded(grid: object, axes: Axes, encoding: str | None, sheet: str | None) -> pd.DataFrame:
    """A checked row for each point of a grid in any form."""
    if isinstance(grid, str):
        if grid.lower() == FEATURES:
            raise FimModelError(f"the grid {FEATURES} is a set of models for validate, and has no rates")
        grid = BUILT_IN.get(grid.lower(), grid)
    path = Path(grid) if isinstance(grid, str | os.PathLike) else None
    if sheet is not None and not (path and path.suffix.lower() in (".xlsx", ".xlsm")):
        raise FimModelError("a sheet applies only to a grid read from a workbook")
    if path:
        return _from_file(path, encoding, sheet, axes)
    if encoding is not None:
        raise FimModelError("an encoding applies only to a grid read from a file")
    if isinstance(grid, pd.DataFrame):
        return _from_frame(grid, axes)
    if isinstance(grid, Mapping):
        return _from_blocks([grid], axes)
    if not _is_list(grid):
        raise FimModelError(f"a grid is a name, a path, a DataFrame, a dict or a list of dicts, not {grid!r}")
    _require_size(len(grid))
    return _from_blocks(grid, axes)


def parameter_grid(
    grid: object, model: gillespy2.Model, encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """A grid over a model's own variables: a ``name``, and a column for each that the grid sets."""
    axes = _ModelAxes(model)
    points = expanded(grid, axes, encoding, sheet)
    for name in points.columns[points.isna().any()]:
        if name in axes.network.links:
            raise FimModelError(f"{name} is defined from others, so give it at every point or at none")
        if name in axes.network.drawn_starts:
            raise FimModelError(f"the start of {name} is drawn, so give it at every point or at none")
        points[name] = points[name].fillna(axes.network.starting_values[name])
    return points


def as_sweep(grid: object, model: gillespy2.Model) -> dict[str, object] | pd.DataFrame:
    """A dict stays one, so that each key is a dimension. No point is listed, since there can be millions."""
    axes = _ModelAxes(model)
    in_model = {*model.listOfParameters, *model.listOfSpecies}
    if isinstance(grid, pd.DataFrame):
        return grid if set(grid) <= {*in_model, "name", "k4", "vol"} else _used_columns(grid, axes)
    if not isinstance(grid, Mapping):
        return parameter_grid(grid, model)
    sweep: dict[str, object] = {}
    for given, values in grid.items():
        name = given if given in in_model else (axes.standard(given) or given)
        if name == "name" and name not in in_model:
            return parameter_grid(grid, model)
        if name in sweep:
            raise FimModelError(f"{name} is given twice")
        is_range = isinstance(values, Mapping)
        if is_range and _length(name, values) > MOST_POINTS:
            raise FimModelError(
                f"the range of {name} can have {MOST_POINTS:,} points: for more, give an array"
            )
        sweep[name] = _values(name, values) if is_range else values
    return sweep
