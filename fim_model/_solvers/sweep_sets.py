"""The sets of a sweep, checked, with the labels that they have in the result."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import gillespy2
import numpy as np
import pandas as pd

from .._arguments import as_array, variables_for
from .._errors import FimModelError
from .._grids import as_sweep
from .._model import check_rates
from .._network import Network, from_model
from .kernels.interface import Floats

MOST_SETS = 100_000_000
_RESERVED = ("set", "trajectory", "time", "moment")


@dataclass(frozen=True, eq=False)
class Sets:
    """The sets fill an array of that ``shape``.

    ``given`` has each variable's values, and the axis they lie on.
    """

    shape: dict[str, int]
    given: dict[str, tuple[int, Floats]]
    coordinates: dict[str, object]

    def __len__(self) -> int:
        return math.prod(self.shape.values())

    def values(self, numbers: np.ndarray) -> dict[str, Floats]:
        """Of the sets with those numbers."""
        places = np.unravel_index(numbers, (*self.shape.values(), 1))
        return {name: values[places[axis]] for name, (axis, values) in self.given.items()}


def _numbers(name: str, given: object) -> Floats:
    values = as_array(f"sweep: {name}", given)
    if values.dtype == object:
        values = as_array(f"sweep: {name}", values.tolist())
    if values.ndim > 1 or not values.size or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise FimModelError(f"sweep: {name} must be a finite number or a list of them, not {given!r:.80}")
    return values


def _checked_targets(name: str, values: Floats, model: gillespy2.Model, network: Network) -> list[str]:
    """The variables that a name in the sweep sets, which must all take its least and its greatest value."""
    targets = list(variables_for(model, {name: 0.0}))
    # A start may be whole only with the rest of its set, and is checked there.
    unlinked = replace(network, starts={})
    for extreme in (values.min().item(), values.max().item()):
        unlinked.with_values(dict.fromkeys(targets, extreme))
        check_rates(model, dict.fromkeys(targets, extreme))
    return targets


def sets_of(
    sweep: object, model: gillespy2.Model, variables: Mapping[str, float] | None, initial: Collection[str]
) -> Sets:
    """``variables`` and ``initial`` are the other options, whose names a sweep cannot set again."""
    network = from_model(model).with_values({} if variables is None else variables)
    shape: dict[str, int] = {}
    given: dict[str, tuple[int, Floats]] = {}
    coordinates: dict[str, object] = {}
    if sweep is None:
        return Sets(shape, given, coordinates)

    grid = as_sweep(sweep, model)
    columns = dict(grid.items())
    if not columns or len(columns) < len(grid.keys()):
        raise FimModelError("sweep must have at least one variable, and each only once")
    # A table's rows are the sets. In a dict, each list is an axis.
    if isinstance(grid, pd.DataFrame):
        shape["set"] = len(grid)
        coordinates["set"] = grid.index.to_numpy()
        if "name" in columns and "name" not in (*network.parameters, *network.species):
            coordinates["name"] = "set", np.asarray(columns.pop("name"))

    is_table = "set" in shape
    changing = {*network.species, *(rule.variable for rule in network.rate_rules)}
    for name, column in columns.items():
        values = _numbers(name, column)
        targets = _checked_targets(name, values, model, network)
        label = f"initial_{name}" if name in changing else name
        if label in (*_RESERVED, *network.species):
            raise FimModelError(f"sweep: the result has its own use for the name {label!r}")
        twice = set(targets) & {*(variables or ()), *initial, *given}
        if twice:
            raise FimModelError(f"sweep: {min(twice)} is set twice, or by variables or initial as well")
        if not is_table and values.ndim:
            shape[label] = values.size
        coordinates[label] = ("set", values) if is_table else values
        # A single value lies on the extra axis at the end.
        axis = len(shape) - 1 if values.ndim else -1
        given |= dict.fromkeys(targets, (axis, values.ravel()))
    size = math.prod(shape.values())
    if size > MOST_SETS:
        raise FimModelError(f"a sweep can have {MOST_SETS:,} sets, and this has {size:,}")
    return Sets(shape, given, coordinates)
