"""The arguments that say what is fitted, checked once; and a table of cells as the likelihood needs it."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import gillespy2
import numpy as np
from scipy import stats

from analytic._internal import Cells, CellTracks, Effort, History, Observation, Parameter, Snapshots
from fim_model._internal import finite, names, whole

from .._arrays import Floats, Integers
from .._errors import InputError
from .model import TunableModel
from .tables import CellTable

GivenModel: TypeAlias = gillespy2.Model | str | os.PathLike[str]

MOST_STATES = 500_000
_MOST_SECONDS = 60.0
# By default, a parameter is sought within this factor of its start.
RANGE = 1000.0


def positive(owner: str, value: object) -> float:
    number = finite(owner, value, signed=True)
    if not number > 0:
        raise InputError(
            f"{owner} must be above 0, since its logarithm is fitted; not {number:g}. Give another"
        )
    return number


def reach_of(level: object) -> float:
    """The normal quantile of an interval with that confidence level."""
    share = finite("level", level, signed=True)
    if not 0 < share < 1:
        raise InputError(f"level must be between 0 and 1, not {level}")
    return float(stats.norm.isf((1 - share) / 2))


def effort_of(max_states: int | None) -> Effort:
    states = MOST_STATES if max_states is None else whole("max_states", max_states, least=1)
    return Effort(states, _MOST_SECONDS * max(1.0, states / MOST_STATES))


def _by_name(owner: str, given: object) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{owner} must be a dict by name, not {given!r}")
    return dict(given or {})


class FitSetup:
    """A model, the parameters that are free with their ``start``, and how the cells were treated and seen.

    ``added`` are the parameters that the model itself does not have.
    """

    def __init__(
        self,
        model: GivenModel,
        free: Sequence[str] | Mapping[str, float | None] | None,
        observe: Mapping[str, str] | None,
        before: Mapping[str, float | str] | None,
        fixed: Mapping[str, float] | None,
        age: float | str | None,
    ) -> None:
        fixed = {
            name: finite(f"fixed: {name}", x, signed=True) for name, x in _by_name("fixed", fixed).items()
        }
        self.model = TunableModel(model, fixed)
        # The headers of a table are read as text too.
        self.observe = {str(column).strip(): draw for column, draw in _by_name("observe", observe).items()}
        self.age = age
        self.before = None if before is None else _by_name("before", before)
        given_starts = self._given_starts(free)
        self.added = [name for name in (*fixed, *given_starts) if name not in self.model.parameters]
        self.start = self._starts(given_starts)
        self.observations = {
            column: self.model.observation(column, text, self.added) for column, text in self.observe.items()
        }
        self._check_before()
        self._require_added_to_be_used()
        self._require_smooth_effects()

    @property
    def _choices(self) -> str:
        return f"The model's parameters are {', '.join(self.model.parameters) or 'none'}"

    def _given_starts(
        self, free: Sequence[str] | Mapping[str, float | None] | None
    ) -> dict[str, float | None]:
        if isinstance(free, str):
            free = [free]
        listed = [] if free is None else list(free)
        if not listed or len(set(listed)) < len(listed):
            raise InputError(f"free must name at least one parameter, and each once. {self._choices}")
        return dict(free) if isinstance(free, Mapping) else dict.fromkeys(listed)

    def _starts(self, given: Mapping[str, float | None]) -> dict[str, float]:
        """A parameter that is given none starts at the model's value."""
        for name in self.added:
            if name in self.model.process.network.values or name in self.model.visible:
                raise InputError(f"{name!r} is a species, or is set by a rule. {self._choices}")
            if name in given and given[name] is None:
                raise InputError(f"{name!r} is not a parameter. {self._choices}")
        both = given.keys() & self.model.fixed.keys()
        if both:
            raise InputError(f"{min(both)} is both free and fixed")
        usual = self.model.constants({})
        return {
            name: positive(f"the start of {name}", usual[name] if start is None else start)
            for name, start in given.items()
        }

    def _check_before(self) -> None:
        for name, value in (self.before or {}).items():
            if name not in self.model.parameters:
                raise InputError(f"before: {name!r} is not a parameter. {self._choices}")
            if not isinstance(value, str):
                finite(f"before: {name}", value, signed=True)
            elif value not in (*self.start, *self.model.fixed):
                raise InputError(
                    f"before: {name} is {value!r}, which must be a number or a free or fixed parameter"
                )

    def _require_added_to_be_used(self) -> None:
        read = [observation.reads for observation in self.observations.values()]
        unused = set(self.added).difference((self.before or {}).values(), *read)
        if unused:
            raise InputError(
                f"{min(unused)!r} is not a parameter, and nothing in observe or before uses it. "
                f"{self._choices}"
            )

    def _require_smooth_effects(self) -> None:
        """A parameter that decides a whole number gives the search no slope."""
        in_starts = frozenset[str]().union(*map(names, self.model.network.starts.values()))
        deciding = self.model.sources(in_starts) & self.start.keys()
        if deciding:
            raise InputError(
                f"{min(deciding)} decides a starting count, so it cannot be fitted. Compare fits at a few "
                "values"
            )
        for observation in self.observations.values():
            deciding = self.model.sources(observation.reads) & self.start.keys()
            if deciding and not observation.noise:
                raise InputError(
                    f"observe: {observation.column} has no noise, so {min(deciding)} cannot be fitted. "
                    "Put it in a normal()"
                )

    def _is_a_chance(self, name: str) -> bool:
        """Whether the parameter is itself the probability of some draw."""
        draws = [column for column in self.observations.values() if column.noise in ("binomial", "bernoulli")]
        start = self.start[name]
        chances = [draw.arguments[-1] for draw in draws]
        return any(chance.reads == {name} and chance({name: start}) == start for chance in chances)

    def _parameter(self, name: str, bounds: Any) -> Parameter:
        if np.shape(bounds) != (2,):
            raise InputError(f"bounds: {name} takes a pair of a low and a high value, not {bounds!r}")
        start = self.start[name]
        low = positive(f"the low bound of {name}", bounds[0]) if bounds[0] else start / RANGE
        high = start * RANGE
        if bounds[1] not in (None, math.inf):
            high = finite(f"the high bound of {name}", bounds[1], signed=True)
        if not (low <= start <= high and low < high):
            raise InputError(
                f"{name} starts at {start:g}, which is not within its bounds, {low:g} to {high:g}"
            )
        return Parameter(start, (low, min(high, 1 - 1e-5) if self._is_a_chance(name) else high))

    def parameters(self, bounds: object) -> dict[str, Parameter]:
        """The free ones, with the ranges that are searched."""
        bounds = {} if bounds is None else bounds
        if not isinstance(bounds, Mapping):
            raise InputError(f"bounds must be a dict of (low, high) by name, not {bounds!r}")
        unknown = bounds.keys() - self.start.keys()
        if unknown:
            raise InputError(
                f"bounds: {min(unknown)!r} is not free; the free parameters are {', '.join(self.start)}"
            )
        return {name: self._parameter(name, bounds.get(name, (None, None))) for name in self.start}

    @property
    def visible(self) -> list[str]:
        return list(dict.fromkeys([*self.observe, *self.model.visible]))

    @property
    def settable(self) -> list[str]:
        """What a column of conditions may be named for."""
        return list(dict.fromkeys([*self.model.parameters, *self.added]))

    def observation(self, column: str) -> Observation:
        return self.observations.get(column) or self.model.observation(column, column, ())

    def history(self, conditions: dict[str, float]) -> History:
        return History(conditions, self.before, "population" if self.age is None else self.age)

    def one_cell(self, seen: list[Observation], conditions: dict[str, float], time: float) -> Snapshots:
        """That is yet to be measured."""
        blank = np.full((1, len(seen)), np.nan)
        return Snapshots(
            self.model, seen, self.history(conditions), np.array([time]), blank, np.ones(1), np.zeros(1)
        )

    def cells(self, table: CellTable) -> list[Cells]:
        """Those under each set of conditions."""
        both = self.start.keys() & table.conditions
        if both:
            raise InputError(
                f"{min(both)} is a column of the {table.kind}, which makes it a condition; it cannot be free"
            )
        observations = [self.observation(column) for column in table.seen]
        time = table.times()
        seen = table.values(observations, self.model.process.network.species)
        weight = table.weights()
        label = table.rows.index.to_numpy()
        cell = table.cells() if "cell" in table.roles else None
        groups: list[Cells] = []
        for conditions, rows in table.by_condition():
            if cell is not None:
                rows = rows[np.lexsort((time[rows], cell[rows]))]
                _require_distinct(table, rows, cell[rows], time[rows])
            fields = (
                self.model,
                observations,
                self.history(conditions),
                time[rows],
                seen[rows],
                weight[rows],
                label[rows],
            )
            if table.kind == "tracks" and cell is not None:
                groups.append(CellTracks(*fields, np.unique(cell[rows], return_inverse=True)[1]))
            elif weight[rows].any():
                groups.append(Snapshots(*fields).tallied())
        if table.kind == "tracks" and cell is not None:
            _require_one_condition(table, cell, time)
        return groups


def _require_distinct(table: CellTable, rows: Integers, cell: Integers, time: Floats) -> None:
    is_new = np.ones(len(table.rows), bool)
    is_new[rows[1:]] = (cell[1:] != cell[:-1]) | (time[1:] != time[:-1])
    if table.kind == "tracks":
        table.require(table.roles["time"], is_new, "given once for each cell")
    elif is_new.all() and np.unique(cell).size < cell.size:
        warnings.warn(
            "snapshots: some cell ids come at several times. If those are the same cells, give them as "
            "tracks, or the intervals will be too narrow",
            stacklevel=5,
        )


def _require_one_condition(table: CellTable, cell: Integers, time: Floats) -> None:
    """An id may be used again under another condition, which shows as tracks that overlap in time."""
    times = (
        table.rows[table.conditions].assign(cell=cell, time=time).groupby(["cell", *table.conditions])["time"]
    )
    overlap = times.agg(["min", "max"]).groupby("cell").agg({"min": "max", "max": "min"})
    if (overlap["min"] > overlap["max"]).any():
        raise InputError(
            f"tracks: {', '.join(table.conditions)} changes during a cell's track, and a condition must hold "
            "throughout. Put the change in the model as an event, or give different cells different ids"
        )
