"""The sets of a sweep, checked, with the labels that they have in the result."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import gillespy2
import numpy as np

from ..._arguments import as_array, variables_for
from ..._errors import FimModelError
from ..._grids import as_sweep
from ..._model import check_rates
from ..._network import from_model
from ..kernels.interface import Floats

MOST_SETS = 100_000_000
_RESERVED = ("set", "trajectory", "time", "moment")


@dataclass(frozen=True, eq=False)
class Sets:
    """The sets fill an array of that ``shape``.

    ``given`` has each variable's values, and the axis they lie on.
    """

    shape: dict[str, int]
    given: dict[str, tuple[int, Floats]]
    coordinates: dict[str, Any]

    def __len__(self) -> int:
        return math.prod(self.shape.values())

    def values(self, numbers: np.ndarray) -> dict[str, Floats]:
        """Of the sets with those numbers."""
        places = np.unravel_index(numbers, (*self.shape.values(), 1))
        return {name: values[places[axis]] for name, (axis, values) in self.given.items()}


def _numbers(name: str, given: Any) -> Floats:
    values = as_array(f"sweep: {name}", given)
    if values.dtype == object:
        values = as_array(f"sweep: {name}", values.tolist())
    if values.ndim > 1 or not values.size or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise FimModelError(f"sweep: {name} must be a finite number or a list of them, not {given!r:.80}")
    return values


def sets_of(sweep: Any, model: gillespy2.Model, variables: Any, initial: Collection[str]) -> Sets:
    """``variables`` and ``initial`` are the other options, whose names a sweep cannot set again."""
    network = from_model(model).with_values({} if variables is None else variables)
    taken, unlinked = [*(variables or ()), *initial], replace(network, starts={})
    sweep = None if sweep is None else as_sweep(sweep, model)
    is_table = hasattr(sweep, "columns")
    columns = {} if sweep is None else dict(sweep.items())
    if sweep is not None and not 0 < len(columns) == len(sweep.keys()):
        raise FimModelError("sweep must have at least one variable, and each only once")
    shape, coordinates = {"set": len(sweep)} if is_table else {}, {}
    given: dict[str, tuple[int, Floats]] = {}
    if is_table:
        coordinates["set"] = sweep.index.to_numpy()
        if "name" in columns and "name" not in (*network.parameters, *network.species):
            coordinates["name"] = "set", np.asarray(columns.pop("name"))
    changing = {*network.species, *(rule.variable for rule in network.rate_rules)}
    for name, column in columns.items():
        values, label = _numbers(name, column), f"initial_{name}" if name in changing else name
        targets = variables_for(model, {name: 0.0})
        for extreme in (values.min().item(), values.max().item()):
            # A start may be whole only with the rest of its set, and is checked there.
            unlinked.with_values(dict.fromkeys(targets, extreme))
            check_rates(model, dict.fromkeys(targets, extreme))
        if label in (*_RESERVED, *network.species):
            raise FimModelError(f"sweep: the result has its own use for the name {label!r}")
        for twice in sorted(targets.keys() & {*taken, *given}):
            raise FimModelError(f"sweep: {twice} is set twice, or by variables or initial as well")
        if not is_table and values.ndim:
            shape[label] = values.size
        coordinates[label] = ("set", values) if is_table else values
        # A single value lies on the extra axis at the end.
        given |= dict.fromkeys(targets, (len(shape) - 1 if values.ndim else -1, values.ravel()))
    if (size := math.prod(shape.values())) > MOST_SETS:
        raise FimModelError(f"a sweep can have {MOST_SETS:,} sets, and this has {size:,}")
    return Sets(shape, given, coordinates)
