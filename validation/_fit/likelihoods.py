"""The exact likelihood of single-cell data under any small model."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import gillespy2
import numpy as np

from analytic._internal import (
    Cells,
    CellTracks,
    Effort,
    Floats,
    History,
    Progress,
    Snapshots,
    TooManyStates,
    value_and_slopes,
)
from fim_model._internal import names

from .._errors import InputError
from .model import TunableModel, left_out_in_words
from .tables import CellTable

MOST_STATES, _MOST_SECONDS = 500_000, 60.0
# A log-likelihood that may be too low by more than this gets a warning.
_DOUBTFUL = 1e-2
WHAT_TO_DO = "Start from values that give fewer molecules, or raise max_states"


def checked_number(owner: str, value: object, is_positive: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{owner} must be a finite number, not {value!r}")
    if is_positive and not float(value) > 0:
        raise InputError(
            f"{owner} must be above 0, since its logarithm is fitted; not {float(value):g}. Give another"
        )
    return float(value)


def _dict(owner: str, given: Any) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{owner} must be a dict by name, not {given!r}")
    return dict(given or {})


class FitSetup:
    """A model, the parameters that are free with their ``start``, and how the cells were treated and seen."""

    def __init__(self, model: Any, free: Any, observe: Any, before: Any, fixed: Any, age: Any) -> None:
        fixed = {name: checked_number(f"fixed: {name}", x) for name, x in _dict("fixed", fixed).items()}
        self.model = TunableModel(model, fixed)
        # The headers of a table are read as text too.
        self.observe = {str(column).strip(): draw for column, draw in _dict("observe", observe).items()}
        self.age = age
        self.before = None if before is None else _dict("before", before)
        listed = [free] if isinstance(free, str) else list(() if free is None else free)
        if not listed or len(set(listed)) < len(listed):
            raise InputError(f"free must name at least one parameter, and each once. {self._choices}")
        starts = dict(free) if isinstance(free, Mapping) else dict.fromkeys(listed)
        self.added = [name for name in (*fixed, *starts) if name not in self.model.parameters]
        known, taken = self.model.constants({}), {*self.model.process.network.values, *self.model.visible}
        for name in [name for name in self.added if name in taken or starts.get(name, 0) is None]:
            reason = "is a species, or is set by a rule" if name in taken else "is not a parameter"
            raise InputError(f"{name!r} {reason}. {self._choices}")
        for name in starts.keys() & fixed.keys():
            raise InputError(f"{name} is both free and fixed")
        self.start = {
            name: checked_number(f"the start of {name}", known[name] if x is None else x, is_positive=True)
            for name, x in starts.items()
        }
        self.observations = {
            name: self.model.observation(name, x, self.added) for name, x in self.observe.items()
        }
        self._check_names()

    @property
    def _choices(self) -> str:
        return f"The model's parameters are {', '.join(self.model.parameters) or 'none'}"

    def _check_names(self) -> None:
        model, used = self.model, set[str]().union(*(own.reads for own in self.observations.values()))
        for name, value in (self.before or {}).items():
            if name not in model.parameters:
                raise InputError(f"before: {name!r} is not a parameter. {self._choices}")
            if isinstance(value, str) and value not in (*self.start, *model.fixed):
                raise InputError(
                    f"before: {name} is {value!r}, which must be a number or a free or fixed parameter"
                )
            used |= {value} if isinstance(value, str) else set()
            if not isinstance(value, str):
                checked_number(f"before: {name}", value)
        for name in sorted(set(self.added) - used):
            raise InputError(
                f"{name!r} is not a parameter, and nothing in observe or before uses it. {self._choices}"
            )
        starts = model.sources(set[str]().union(*map(names, model.network.starts.values())))
        for name in sorted(starts & self.start.keys()):
            raise InputError(
                f"{name} decides a starting count, so it cannot be fitted. Compare fits at a few values"
            )
        for own in self.observations.values():
            for name in sorted(model.sources(own.reads) & self.start.keys()) if not own.noise else ():
                raise InputError(
                    f"observe: {own.column} has no noise, so {name} cannot be fitted. Put it in a normal()"
                )

    @property
    def visible(self) -> list[str]:
        return list(dict.fromkeys([*self.observe, *self.model.visible]))

    @property
    def settable(self) -> list[str]:
        """What a column of conditions may be named for."""
        return list(dict.fromkeys([*self.model.parameters, *self.added]))

    def observation(self, column: str) -> Any:
        return self.observations.get(column) or self.model.observation(column, column, ())

    def history(self, conditions: dict[str, float]) -> History:
        return History(conditions, self.before, "population" if self.age is None else self.age)

    def cells(self, table: CellTable) -> list[Cells]:
        for name in sorted(self.start.keys() & table.conditions):
            raise InputError(
                f"{name} is a column of the {table.kind}, which makes it a condition; it cannot be free"
            )
        observations = [self.observation(column) for column in table.seen]
        time, seen, weight = (
            table.times(),
            table.values(observations, self.model.process.network.species),
            table.weights(),
        )
        cell = table.cells() if "cell" in table.roles else None
        found: list[Cells] = []
        for conditions, rows in table.by_condition():
            if cell is not None:
                rows = rows[np.lexsort((time[rows], cell[rows]))]
                _require_distinct(table, rows, cell[rows], time[rows])
            own = self.model, observations, self.history(conditions), time[rows], seen[rows], weight[rows]
            labels = table.rows.index.to_numpy()[rows]
            if table.kind == "tracks" and cell is not None:
                found.append(CellTracks(*own, labels, np.unique(cell[rows], return_inverse=True)[1]))
            elif weight[rows].any():
                found.append(Snapshots(*own, labels).tallied())
        if table.kind == "tracks" and cell is not None:
            _require_one_condition(table, cell, time)
        return found


def _require_distinct(table: CellTable, rows: Any, cell: Any, time: Floats) -> None:
    valid = np.ones(len(table.rows), bool)
    valid[rows[1:]] = (cell[1:] != cell[:-1]) | (time[1:] != time[:-1])
    if table.kind == "tracks":
        table.require(table.roles["time"], valid, "given once for each cell")
    elif valid.all() and np.unique(cell).size < cell.size:
        warnings.warn(
            "snapshots: some cell ids come at several times. If those are the same cells, give them as "
            "tracks, or the intervals will be too narrow",
            stacklevel=5,
        )


def _require_one_condition(table: CellTable, cell: Any, time: Floats) -> None:
    """An id may be used again under another condition, which shows as tracks that overlap in time."""
    spans = (
        table.rows[table.conditions].assign(cell=cell, time=time).groupby(["cell", *table.conditions])["time"]
    )
    ends = spans.agg(["min", "max"]).groupby("cell").agg({"min": "max", "max": "min"})
    if (ends["min"] > ends["max"]).any():
        raise InputError(
            f"tracks: {', '.join(table.conditions)} changes during a cell's track, and a condition must hold "
            "throughout. Put the change in the model as an event, or give different cells different ids"
        )


def _unreached_in_words(cells: Cells, row: int) -> str:
    pairs = zip(cells.observations, cells.seen[row], strict=True)
    seen = ", ".join(
        f"{observation.column} = {value:g}" for observation, value in pairs if not np.isnan(value)
    )
    when = f"at time {cells.time[row]:g}" if cells.time[row] < math.inf else "in the long run"
    return (
        f"{cells.kind}, row {cells.label[row]}: the model cannot reach {seen} {when}, or is far too unlikely "
        "to from these starting values. Correct the row, start from other values, or allow for noise in "
        "observe"
    )


class Likelihood:
    """The log-likelihood as a function of the free parameters. It comes from ``validation.likelihood``.

    Call it with a dict of values by name, or with a list in the order of ``free``. A parameter that a dict
    leaves out keeps its start. It can be pickled.

    Attributes:
        free: The names of the free parameters.
        start: Their starting values, by name.
    """

    _table_assumptions: tuple[str, ...] = ()

    def __init__(self, setup: FitSetup, cells: list[Cells], effort: Effort) -> None:
        self._setup, self._cells, self._effort = setup, cells, effort
        self.free, self.start = list(setup.start), dict(setup.start)

    def _values(self, given: Any) -> dict[str, float]:
        if not hasattr(given, "keys"):
            if np.shape(given) != (len(self.free),):
                raise InputError(
                    f"give a dict of values, or a list with one for each of {', '.join(self.free)}"
                )
            given = dict(zip(self.free, given, strict=True))
        for name in (name for name in given.keys() if name not in self.start):  # noqa: SIM118, for a Series
            raise InputError(f"{name!r} is not free; the free parameters are {', '.join(self.free)}")
        return self.start | {name: checked_number(name, value) for name, value in given.items()}

    def _solved(self, given: Any, names: Sequence[str]) -> tuple[float, Floats]:
        values = self._values(given)
        try:
            value, slopes, error = value_and_slopes(self._cells, values, names, self._effort)
        except TooManyStates as refusal:
            raise TooManyStates(f"{refusal}. {WHAT_TO_DO}") from None
        for doubt in dict.fromkeys(doubt for cells in self._cells for doubt in cells.doubts):
            warnings.warn(f"the long run is in doubt: {doubt}", stacklevel=3)
        if error > _DOUBTFUL and value > -math.inf:
            warnings.warn(
                "some rows are too unlikely at these values to be resolved, so this log-likelihood is only "
                "a rough one",
                stacklevel=3,
            )
        return value, slopes

    def __call__(self, values: Mapping[str, float] | Sequence[float]) -> float:
        """The natural logarithm of the likelihood at those ``values``.

        It is minus infinity only if some row is impossible. A row that is too unlikely to be resolved counts
        as 1e-240, with a warning, and the gradient is then NaN.
        """
        return self._solved(values, ())[0]

    def gradient(self, values: Mapping[str, float] | Sequence[float]) -> dict[str, float]:
        """The log-likelihood's derivative by the logarithm of each free parameter, at those ``values``."""
        return self.value_and_gradient(values)[1]

    def value_and_gradient(
        self, values: Mapping[str, float] | Sequence[float]
    ) -> tuple[float, dict[str, float]]:
        """Both at those ``values``, for the cost of the gradient alone."""
        value, slopes = self._solved(values, self.free)
        return value, dict(zip(self.free, slopes.tolist(), strict=True))

    @property
    def _left_out(self) -> list[str]:
        return self._setup.model.left_out(column for cells in self._cells for column in cells.observations)

    def _require_usable(self, progress: Progress | None) -> None:
        """That every row is possible at the start, and that every free parameter matters."""
        effort = replace(self._effort, is_shallow=True, progress=progress)
        for cells in self._cells:
            try:
                evaluation = cells.evaluate(self.start, effort)
            except TooManyStates as refusal:
                raise TooManyStates(f"{refusal}. {WHAT_TO_DO}") from None
            unreached = np.flatnonzero(evaluation.logs == -math.inf)
            if unreached.size:
                raise InputError(_unreached_in_words(cells, unreached[0]))
        value, slopes, _ = value_and_slopes(self._cells, self.start, self.free, effort)
        for name, slope in zip(self.free, slopes, strict=True):
            if abs(slope) >= 1e-5:
                continue
            changes = [abs(self({name: factor * self.start[name]}) - value) for factor in (0.7, 1.3)]
            if max(changes) < 3e-4:
                raise InputError(
                    f"{name} has no effect on what is seen in these data, so it cannot be fitted"
                )
            if slope == 0:
                raise InputError(
                    f"{name} acts only in jumps, as a threshold does, so it cannot be fitted. Compare fits "
                    "at a few values"
                )

    def __repr__(self) -> str:
        starts = ", ".join(f"{name} = {self.start[name]:g}" for name in self.free)
        text = f"Likelihood of {', '.join(self.free)}, starting from {starts}"
        return f"{text}. {left_out_in_words(self._left_out)}" if self._left_out else text


def effort_of(max_states: int | None) -> Effort:
    if max_states is not None and (
        isinstance(max_states, bool) or not isinstance(max_states, int) or max_states < 1
    ):
        raise InputError(f"max_states must be a whole number from 1 up, not {max_states!r}")
    return Effort(max_states or MOST_STATES, _MOST_SECONDS * max(1.0, (max_states or 0) / MOST_STATES))


def likelihood_of(
    setup: FitSetup,
    tables: Mapping[str, Any],
    weights: str | None,
    max_states: int | None,
    progress: Progress | None = None,
) -> Likelihood:
    read = [
        CellTable.of(kind, table, setup.visible, setup.settable, weights)
        for kind, table in tables.items()
        if table is not None
    ]
    if not read:
        raise InputError("give snapshots, tracks or both")
    if weights is not None and not any(table.roles.get("weight") == weights for table in read):
        raise InputError(f"weights names {weights!r}, which is not a column of the snapshots")
    for name in sorted(setup.observe.keys() - {name for table in read for name in table.seen}):
        raise InputError(f"observe describes {name!r}, which is not a column of the data")
    cells = [own for table in read for own in setup.cells(table)]
    if setup.before is not None and all(np.isinf(own.time).all() for own in cells):
        raise InputError("before says what held until time 0, but no row has a time")
    if setup.age is not None and not any(np.isinf(own.time).any() and own.divides for own in cells):
        raise InputError("age is for rows with no time, and a model whose cells divide")
    found = Likelihood(setup, cells, effort_of(max_states))
    found._table_assumptions = tuple(phrase for table in read for phrase in table.assumptions)
    found._require_usable(progress)
    return found


def likelihood(
    model: gillespy2.Model | str | os.PathLike[str],
    *,
    snapshots: Any = None,
    tracks: Any = None,
    free: Sequence[str] | Mapping[str, float],
    observe: Mapping[str, str] | None = None,
    before: Mapping[str, float | str] | None = None,
    fixed: Mapping[str, float] | None = None,
    weights: str | None = None,
    age: float | str | None = None,
    max_states: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Likelihood:
    """The exact likelihood of single-cell data, from the model's master equation.

    A table is a DataFrame or a dict of columns. A column that is named for a species holds its count, and may
    have blanks. One that is named for a parameter is a condition: it gives that parameter's value for each
    row. Other columns are left out with a warning, or refused if they look like a mistyped name. Species
    that cannot affect what is seen are left out of the calculation.

    Args:
        model: A ``gillespy2.Model`` or a file, as for ``master_equation``.
        snapshots: A table with a row for each cell. Without a ``time``, the cells are in the steady state.
        tracks: A table with a row for each ``cell`` and ``time``.
        free: The names of the parameters that vary, which start at the model's values; or a dict of starts,
            which may add parameters for ``observe`` and ``before``.
        observe: The distribution of each column that is not an exact count, such as ``"binomial(M, 0.4)"``.
            It can be ``binomial``, ``bernoulli``, ``poisson``, ``normal``, ``lognormal`` or ``gamma``, or a
            plain formula.
        before: Until time 0, the cells were in the steady state with these values. A value may be the name of
            a free parameter. With ``{}`` nothing changes at time 0. By default, cells start at the model's
            counts.
        fixed: Values that replace the model's own.
        weights: The column of the snapshots that holds the number of cells in each row, as in a histogram.
            By default it is any column called ``weight``, with a warning.
        age: For the steady state of cells that divide, as in ``MasterEquation.steady_state``. The default is
            "population".
        max_states: More than this many are refused. The default is 500,000.
        progress: A function that is called with the name of a stage, and the fraction of it that is done,
            while the first states are found.

    Returns:
        A ``Likelihood``.

    >>> from fim_model import FimSwitch
    >>> always_on = FimSwitch(k1=1, k2=5, k3_on=0, k4=0, state="on")
    >>> found = likelihood(always_on, snapshots={"R1": [3, 4, 8]}, free=["k2"])
    >>> round(found({"k2": 4}), 3), round(found.gradient({"k2": 4})["k2"], 3)
    (-6.78, 3.0)
    """
    setup = FitSetup(model, free, observe, before, fixed, age)
    return likelihood_of(setup, {"snapshots": snapshots, "tracks": tracks}, weights, max_states, progress)
