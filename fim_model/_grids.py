"""The grids that sweeps and validation take: built in, products of lists and ranges, tables and files."""

import math
import os
import re
import tomllib
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import gillespy2
import numpy as np
import pandas as pd

from ._arguments import K4_TWICE, RATE_NAMES
from ._errors import FimModelError, TableError
from ._network import from_model
from ._tables import bare, decode, key, listed, read_bytes, read_table, unit_of

FEATURES = "features"
MOST_POINTS = 100_000

_FIG1 = {"k1": 1, "k2": 100, "k3_on": 0.001, "k4": 0.1}
_FIG3 = {"k1": 1, "k2": 5, "k3_on": 1, "k4": 0.1}
PAPER: dict[str, dict[str, float]] = {
    "fig1": _FIG1,
    "slow": _FIG1 | {"k4": 0.01},
    "fast": _FIG1 | {"k4": 1000},
    "peaked": _FIG3,
    "no-peak": _FIG3 | {"k2": 0.2, "k3_on": 4},
    "two-way": _FIG3 | {"k3_off": 1},
    # One event in 100,000 is a flip, which coarse random numbers miss or overdo.
    "rare": _FIG1 | {"k3_on": 1e-5, "k4": 0.001},
}
BUILT_IN: dict[str, Any] = {
    "paper": [{"name": name, **rates} for name, rates in PAPER.items()],
    "quick": [{"name": name, **PAPER[name]} for name in ("peaked", "two-way")],
    "peak-map": _FIG3 | {"k2": np.geomspace(0.2, 20, 6), "k3_on": np.geomspace(0.05, 5, 6)},
    **{name: [{"name": name, **rates}] for name, rates in PAPER.items()},
}


class Axes(ABC):
    """What a grid may vary, and how each of its points is checked.

    ``columns`` has the standard names by their keys, and a table's header holds at least the ``fewest``.
    ``listed`` ends the message for a name that is none of them. ``refusals`` are the errors that the checks
    raise on purpose, which may be those of another package.
    """

    columns: dict[str, str]
    fewest: int
    listed: str
    refusals: tuple[type[ValueError], ...] = (FimModelError,)

    def standard(self, name: Any) -> str | None:
        return self.columns.get(key(name))

    def named(self, names: Any) -> dict[Any, str]:
        """The standard name of each column or key. Something that looks like a misspelt rate is an error."""
        found: dict[Any, str] = {}
        for name in names:
            if (standard := self.standard(name)) in found.values():
                raise FimModelError(f"{standard} is given twice")
            if standard:
                found[name] = standard
            elif re.match(r"k\d", key(name)):
                raise FimModelError(f"{name!r} {self.listed}")
        self.require(set(found.values()))
        return found

    @abstractmethod
    def require(self, given: set[str]) -> None:
        """Refuse names that do not go together, or too few of them."""

    @abstractmethod
    def point(self, row: dict[str, Any]) -> dict[str, float]:
        """The checked values of one point."""


class Variables(Axes):
    """What a grid over a model may vary: its parameters, its initial counts and ``vol``."""

    fewest = 1

    def __init__(self, model: gillespy2.Model) -> None:
        self._network = network = from_model(model)
        self._names = [
            name for name in (*network.parameters, *network.species, "vol") if name not in network.definitions
        ]
        self._has_shorthand = {"k4_on", "k4_off"} <= set(self._names) and "k4" not in self._names
        names = ["name", *self._names, *["k4"] * self._has_shorthand]
        spellings = Counter(map(key, names))
        self.columns = {key(name): name for name in names if spellings[key(name)] == 1}
        self.listed = f"is not a parameter or species of the model, which has {listed(self._names, 30)}"

    def standard(self, name: Any) -> str | None:
        return name if name in self._names else super().standard(name)

    def require(self, given: set[str]) -> None:
        if self._has_shorthand and "k4" in given and given & {"k4_on", "k4_off"}:
            raise FimModelError(K4_TWICE)

    def point(self, row: dict[str, Any]) -> dict[str, float]:
        if self._has_shorthand and "k4" in row:
            row["k4_on"] = row["k4_off"] = row.pop("k4")
        for name, value in row.items():
            if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
                raise FimModelError(f"{name} must be a finite number, not {value!r}")
            if name in self._network.species and (float(value) < 0 or float(value) % 1):
                raise FimModelError(f"the initial count of {name} must be a whole number, not {value!r}")
            if name == "vol" and float(value) <= 0:
                raise FimModelError("vol must be positive")
        return {name: float(value) for name, value in row.items()}


def _length(name: str, values: Any) -> int:
    if isinstance(values, Mapping):
        if not {"from", "to", "points"} <= values.keys() <= {"from", "to", "points", "scale"}:
            raise FimModelError(
                f"a range of {name} has from, to, points and an optional scale, not {list(values)}"
            )
        if not isinstance(values["points"], int | np.integer) or values["points"] < 2:
            raise FimModelError(f"points must be a whole number of at least 2 in the range of {name}")
        return int(values["points"])
    return len(values) if hasattr(values, "__len__") and not isinstance(values, str) else 1


def _values(name: str, values: Any) -> list[Any]:
    if not isinstance(values, Mapping):
        return list(values) if hasattr(values, "__len__") and not isinstance(values, str) else [values]
    scale, ends = str(values.get("scale", "linear")).lower(), (values["from"], values["to"])
    if scale not in ("linear", "log"):
        raise FimModelError(f"the scale of {name} must be 'linear' or 'log', not {scale!r}")
    if not all(
        isinstance(end, Real) and math.isfinite(end) and (scale != "log" or float(end) > 0) for end in ends
    ):
        raise FimModelError(f"the range of {name} needs finite numbers at both ends, above 0 on a log scale")
    return (np.geomspace if scale == "log" else np.linspace)(*ends, values["points"]).tolist()


def _require_size(size: int) -> None:
    if not 0 < size <= MOST_POINTS:
        raise FimModelError(f"the grid has {size:,} points; it must have between 1 and {MOST_POINTS:,}")


def _products(blocks: list[Any], axes: Axes) -> pd.DataFrame:
    """Each block is the product of its values, and the grid is all the blocks."""
    named = []
    for number, block in enumerate(blocks, 1):
        if not isinstance(block, Mapping):
            raise FimModelError(f"rate set {number} must map rate names to values, not be {block!r}")
        names = axes.named(block)
        if unknown := [name for name in block if name not in names]:
            raise FimModelError(f"{unknown[0]!r} {axes.listed}")
        named.append({names[name]: values for name, values in block.items()})
    _require_size(sum(math.prod(_length(*axis) for axis in block.items()) for block in named))
    rows = []
    for block in named:
        points: list[dict[str, Any]] = [{}]
        for name, values in block.items():
            listed = _values(name, values)
            points = [point | {name: value} for point in points for value in listed]
        rows += points
    return _checked(range(1, len(rows) + 1), rows, "rate set", axes)


def _checked(labels: Any, rows: list[Any], unit: str, axes: Axes) -> pd.DataFrame:
    points = []
    for index, (label, row) in enumerate(zip(labels, rows, strict=True)):
        name = row.pop("name", "")
        try:
            values = axes.point(row)
        except axes.refusals as error:
            raise FimModelError(f"{unit} {label}: {error}") from None
        points.append({"name": f"point {index + 1}" if pd.isna(name) or name == "" else str(name), **values})
    return pd.DataFrame(points)


def _used_columns(frame: pd.DataFrame, axes: Axes) -> pd.DataFrame:
    """Under their standard names."""
    names = axes.named(frame.columns)
    if unused := [name for name in frame if name not in names]:
        if not set(names.values()) - {"name"}:
            raise FimModelError(f"{unused[0]!r} {axes.listed}")
        warnings.warn(f"the grid's columns {unused} are not used", stacklevel=3)
    return frame[list(names)].rename(columns=names)


def _from_frame(frame: pd.DataFrame, axes: Axes) -> pd.DataFrame:
    _require_size(len(frame))
    return _checked(frame.index, _used_columns(frame, axes).to_dict("records"), "row", axes)


def _from_toml(text: str, axes: Axes) -> pd.DataFrame:
    shared = {axes.standard(name) or name: value for name, value in tomllib.loads(text).items()}
    if not shared:
        raise FimModelError("the file is empty: it sets no rate or parameter")
    points = shared.pop("points", [{}])
    if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
        raise FimModelError("points must be a list of tables, each headed [[points]]")
    return _products(
        [shared | {axes.standard(k) or k: v for k, v in point.items()} for point in points], axes
    )


def _from_file(path: Path, encoding: str | None, sheet: str | None, axes: Axes) -> pd.DataFrame:
    if not path.exists():
        raise FimModelError(
            f"{str(path)!r} is neither a file nor a built-in grid ({', '.join([*BUILT_IN, FEATURES])})"
        )
    if path.suffix.lower() == ".toml":
        text = decode(read_bytes(path), path, encoding)
    else:
        table = read_table(
            path,
            lambda names: (
                sum(bool(axes.standard(name) or axes.standard(bare(name))) for name in names) >= axes.fewest
            ),
            sheet=sheet,
            encoding=encoding,
            most=MOST_POINTS,
        )
    refusals: tuple[type[ValueError], ...] = (FimModelError, TableError, tomllib.TOMLDecodeError)
    refusals += axes.refusals
    try:
        if path.suffix.lower() == ".toml":
            return _from_toml(text, axes)
        rates = [name for name in table.names if axes.standard(name) or axes.standard(bare(name))]
        if not rates and isinstance(axes, Variables):
            raise FimModelError(f"{table.names[0]!r} {axes.listed}")
        if not rates:
            raise FimModelError(
                f"there is no header with the rates {', '.join(RATE_NAMES)}; found {listed(table.names)}"
            )
        if len(units := {unit_of(name) for name in rates} - {""}) > 1 and not isinstance(axes, Variables):
            raise FimModelError(
                f"the rates are in different units ({', '.join(sorted(units))}): convert them to one"
            )
        if table.cut_short:
            raise FimModelError(f"row {table.rows[-1].number} is cut short")
        headers = [
            name if axes.standard(name) or bare(name) == key(name) else bare(name) for name in table.names
        ]
        places = {name: headers.index(header) for header, name in axes.named(headers).items()}
        table.warn_of_unused(set(places.values()))
        labels = {"name": table.cells(places.pop("name")).map(str)} if "name" in places else {}
        return _from_frame(table.numbers(places).assign(**labels), axes)
    except refusals as error:
        raise FimModelError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def is_built_in(grid: Any) -> bool:
    return isinstance(grid, str) and grid.lower() in BUILT_IN


def parameter_grid(
    grid: Any, model: gillespy2.Model, encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """A grid over a model's own variables: a ``name``, and a column for each that the grid sets."""
    points, network = expanded(grid, Variables(model), encoding, sheet), from_model(model)
    for name in points.columns[points.isna().any()]:
        if name in network.links:
            raise FimModelError(f"{name} follows other values, so give it at every point or at none")
        if name in network.drawn_starts:
            raise FimModelError(f"the start of {name} is drawn, so give it at every point or at none")
        points[name] = points[name].fillna(network.starting_values[name])
    return points


def expanded(grid: Any, axes: Axes, encoding: str | None, sheet: str | None) -> pd.DataFrame:
    if isinstance(grid, str) and grid.lower() == FEATURES:
        raise FimModelError(f"the grid {FEATURES} is a set of models for validate, and has no rates")
    is_file = isinstance(grid, str | os.PathLike) and not is_built_in(grid)
    if sheet is not None and not (is_file and Path(grid).suffix.lower() in (".xlsx", ".xlsm")):
        raise FimModelError("a sheet applies only to a grid read from a workbook")
    if is_file:
        return _from_file(Path(grid), encoding, sheet, axes)
    if encoding is not None:
        raise FimModelError("an encoding applies only to a grid read from a file")
    if isinstance(grid, str):
        grid = BUILT_IN[grid.lower()]
    if isinstance(grid, pd.DataFrame):
        return _from_frame(grid, axes)
    if isinstance(grid, Mapping):
        return _products([grid], axes)
    if not hasattr(grid, "__len__"):
        raise FimModelError(f"a grid is a name, a path, a DataFrame, a dict or a list of dicts, not {grid!r}")
    _require_size(len(grid))
    return _products(list(grid), axes)


def as_sweep(grid: Any, model: gillespy2.Model) -> dict[str, Any] | pd.DataFrame:
    """A dict stays one, so that each key is a dimension. No point is listed, since there can be millions."""
    axes, own = Variables(model), {*model.listOfParameters, *model.listOfSpecies}
    if isinstance(grid, pd.DataFrame):
        return grid if set(grid) <= {*own, "name", "k4", "vol"} else _used_columns(grid, axes)
    if not isinstance(grid, Mapping):
        return parameter_grid(grid, model)
    sweep: dict[str, Any] = {}
    for given, values in grid.items():
        name = given if given in own else axes.standard(given) or given
        if name == "name" and name not in own:
            return parameter_grid(grid, model)
        if name in sweep:
            raise FimModelError(f"{name} is given twice")
        if isinstance(values, Mapping) and _length(name, values) > MOST_POINTS:
            raise FimModelError(
                f"the range of {name} can have {MOST_POINTS:,} points: for more, give an array"
            )
        sweep[name] = _values(name, values) if isinstance(values, Mapping) else values
    return sweep
