"""The exact likelihood of single-cell data under any small model."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analytic._internal import Cells, Effort, TooManyStates, value_and_slopes
from fim_model._internal import finite

from .._arrays import Floats
from .._errors import InputError
from .._progress import ProgressLines
from .cell_groups import cell_groups
from .files import is_path, read_paths
from .setup import FitSetup, GivenModel, effort_of
from .tables import CellTable
from .wording import left_out_notes, unreached_in_words

# A log-likelihood that may be too low by more than this gets a warning.
_DOUBTFUL = 1e-2
# A parameter with a smaller slope than this is tried at other values, where a smaller change is no effect.
_NO_SLOPE = 1e-5
_NO_EFFECT = 3e-4


@contextmanager
def advice_on_states() -> Iterator[None]:
    try:
        yield
    except TooManyStates as refusal:
        advice = "Start from values that give fewer molecules, or raise max_states"
        raise TooManyStates(f"{refusal}. {advice}") from None


def doubts_about(all_cells: Sequence[Cells]) -> list[str]:
    """The long run at the latest values."""
    return list(dict.fromkeys(doubt for cells in all_cells for doubt in cells.evaluator.population.doubts))


def _doubts_about_slope(all_cells: Sequence[Cells], name: str) -> list[str]:
    """In that parameter, at the latest values."""
    return sorted({doubt for cells in all_cells for doubt in cells.evaluator.slope_doubts.get(name, ())})


def left_out_of(setup: FitSetup, all_cells: Sequence[Cells]) -> list[str]:
    return setup.model.left_out(column for cells in all_cells for column in cells.observations)


def log_likelihood(
    all_cells: Sequence[Cells], values: Mapping[str, float], names: Sequence[str], effort: Effort
) -> tuple[float, Floats]:
    """With its slopes in those parameters, and a warning if it is in doubt."""
    with advice_on_states():
        value, slopes, error = value_and_slopes(all_cells, values, names, effort)
    for doubt in doubts_about(all_cells):
        warnings.warn(f"the long run is in doubt: {doubt}", stacklevel=3)
    for name in names:
        for doubt in _doubts_about_slope(all_cells, name):
            warnings.warn(f"the derivative in {name} is in doubt: {doubt}", stacklevel=3)
    if error > _DOUBTFUL and value > -math.inf:
        warnings.warn(
            "some rows are too unlikely at these values to be resolved, so this log-likelihood is only "
            "a rough one",
            stacklevel=3,
        )
    return value, slopes


class Likelihood:
    """The log-likelihood as a function of the free parameters. It comes from ``validation.likelihood``.

    Call it with a dict of values by name, or with a list in the order of ``free``. A parameter that a dict
    leaves out keeps its start. It can be pickled.

    Earlier calls can change how long the next one takes, but its value only within the stated error. Only an
    impossible row gives minus infinity.

    One backward pass gives the derivatives for all the rates. A parameter that sets the time of an event, or
    that is in a draw, costs two more solutions. For a row at the very time of an event, the slope is taken on
    the side where the event has happened.

    Attributes:
        free: The names of the free parameters.
        start: Their starting values, by name.
    """

    def __init__(self, setup: FitSetup, cells: list[Cells], effort: Effort) -> None:
        self.free = list(setup.start)
        self.start = dict(setup.start)
        self._setup = setup
        self._cells = cells
        self._effort = effort

    def _values(self, given: Any) -> dict[str, float]:
        if not hasattr(given, "keys"):
            if np.shape(given) != (len(self.free),):
                raise InputError(
                    f"give a dict of values, or a list with one for each of {', '.join(self.free)}"
                )
            given = dict(zip(self.free, given, strict=True))
        unknown = [name for name in dict(given) if name not in self.start]
        if unknown:
            raise InputError(f"{unknown[0]!r} is not free; the free parameters are {', '.join(self.free)}")
        return self.start | {name: finite(name, value, signed=True) for name, value in given.items()}

    def __call__(self, values: Mapping[str, float] | Sequence[float]) -> float:
        """The natural logarithm of the likelihood at those ``values``.

        It is minus infinity only if some row is impossible. A row that is too unlikely to be resolved counts
        as 1e-240, with a warning, and the gradient is then NaN.
        """
        return log_likelihood(self._cells, self._values(values), (), self._effort)[0]

    def gradient(self, values: Mapping[str, float] | Sequence[float]) -> dict[str, float]:
        """The log-likelihood's derivative by the logarithm of each free parameter, at those ``values``."""
        return self.value_and_gradient(values)[1]

    def value_and_gradient(
        self, values: Mapping[str, float] | Sequence[float]
    ) -> tuple[float, dict[str, float]]:
        """Both at those ``values``, for the cost of the gradient alone."""
        value, slopes = log_likelihood(self._cells, self._values(values), self.free, self._effort)
        return value, dict(zip(self.free, slopes.tolist(), strict=True))

    def __repr__(self) -> str:
        starts = ", ".join(f"{name} = {self.start[name]:g}" for name in self.free)
        heading = f"Likelihood of {', '.join(self.free)}, starting from {starts}"
        return ". ".join([heading, *left_out_notes(left_out_of(self._setup, self._cells))])


class CellData(NamedTuple):
    """The cells of all the tables, and what a fit's result must say of how those were read."""

    cells: list[Cells]
    assumptions: list[str]


def _tables(setup: FitSetup, given: Mapping[str, object], reading: Mapping[str, Any]) -> list[CellTable]:
    """``weights`` is the one option of ``reading`` that a DataFrame takes too."""
    options = dict(reading)
    weights = None if is_path(given["snapshots"]) else options.pop("weights", None)
    read = read_paths(given, options, setup.column_names)
    tables = []
    for kind, table in given.items():
        if kind in read.tables:
            tables.append(
                CellTable.of(kind, read.tables[kind], setup.column_names, read.weights, is_reviewed=True)
            )
        elif table is not None:
            tables.append(CellTable.of(kind, table, setup.column_names, weights))
    if tables and weights is not None and not any(table.roles.get("weight") == weights for table in tables):
        raise InputError(f"weights names {weights!r}, which is not a column of the snapshots")
    return tables


def _labels_in(tables: list[CellTable], column: str) -> list[str]:
    cells = (
        pd.concat([pd.Series(table.weights(), table.labels(column)) for table in tables])
        .groupby(level=0)
        .sum()
    )
    if not cells.all():
        raise InputError(f"the label {cells.idxmin()!r} of {column} has no cells: its weights are all 0")
    return list(cells.index)


def require_use_of_history(setup: FitSetup, times: Floats) -> None:
    if setup.before is not None and np.isinf(times).all():
        raise InputError(
            "before says what held until time 0, but no row has a time: all are in the steady state"
        )
    if setup.age is None:
        return
    if setup.is_unsynchronised and setup.model.cycle_events:
        return
    if setup.is_unsynchronised or not (np.isinf(times).any() and setup.model.blueprint({}).is_endless):
        raise InputError(
            "age is for a model whose cells divide, and for rows with no time: the steady state. For a "
            "culture of all ages at given times, give age='population' and say with before how it grew "
            "until time 0"
        )


def cell_data(setup: FitSetup, snapshots: object, tracks: object, reading: Mapping[str, Any]) -> CellData:
    """It gives the ``setup`` its labels."""
    tables = _tables(setup, {"snapshots": snapshots, "tracks": tracks}, reading)
    if not tables:
        raise InputError("give snapshots, tracks or both")
    absent = setup.observe.keys() - {name for table in tables for name in table.seen}
    if absent:
        raise InputError(f"observe describes {min(absent)!r}, which is not a column of the data")
    setup.take_labels({column: _labels_in(tables, column) for column in setup.per.values()})
    all_cells = [cells for table in tables for cells in cell_groups(setup, table)]
    require_use_of_history(setup, np.concatenate([cells.time for cells in all_cells]))
    return CellData(all_cells, [phrase for table in tables for phrase in table.assumptions])


def require_usable(all_cells: Sequence[Cells], start: Mapping[str, float], effort: Effort) -> None:
    """That every row is possible at the start, and that every free parameter matters."""
    shallow = replace(effort, is_shallow=True)
    with advice_on_states():
        for cells in all_cells:
            unreached = np.flatnonzero(cells.evaluator.evaluate(start, shallow).logs == -math.inf)
            if unreached.size:
                raise InputError(unreached_in_words(cells, unreached[0]))
    value, slopes, _ = value_and_slopes(all_cells, start, list(start), shallow)
    for name, slope in zip(start, slopes, strict=True):
        if abs(slope) >= _NO_SLOPE:
            continue
        if doubts := _doubts_about_slope(all_cells, name):
            raise InputError(f"start {name} from another value than {start[name]:g}: {doubts[0]}")
        nearby = [{**start, name: factor * start[name]} for factor in (0.7, 1.3)]
        if all(
            abs(log_likelihood(all_cells, values, (), effort)[0] - value) < _NO_EFFECT for values in nearby
        ):
            raise InputError(f"{name} has no effect on what is seen in these data, so it cannot be fitted")
        if slope == 0:
            raise InputError(
                f"{name} acts only in jumps, as a threshold does, so it cannot be fitted. Compare fits "
                "at a few values"
            )


def likelihood(
    model: GivenModel,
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
    per: Mapping[str, str] | None = None,
    varies: Mapping[str, str] | None = None,
    **reading: Any,
) -> Likelihood:
    """The exact likelihood of single-cell data, from the model's master equation.

    A table is a DataFrame, a dict of columns, or the path of a file. A column that is named for a species
    holds its count, or on and off for 1 and 0, and may have blanks. One that is named for a parameter is a
    condition: it gives that parameter's value for each row. Other columns are left out with a warning, or
    refused if they look like a mistyped name. Species that cannot affect what is seen are left out of the
    calculation.

    Args:
        model: A ``gillespy2.Model`` or a file, as for ``master_equation``.
        snapshots: A table with a row for each cell. Without a ``time``, the cells are in the steady state.
        tracks: A table with a row for each ``cell`` and ``time``.
        free: The names of the parameters that vary, which start at the model's values; or a dict of starts,
            which may add parameters for ``observe`` and ``before``.
        observe: The distribution of each column that is not an exact count, such as ``"binomial(M, 0.4)"``.
            It can be ``binomial``, ``bernoulli``, ``poisson``, ``normal``, ``lognormal`` or ``gamma``, or a
            plain formula. It may read any other column, as in ``"binomial(M, depth)"``.
        before: Until time 0, the cells were in the steady state with these values. A value may be the name of
            a free parameter. With ``{}`` nothing changes at time 0. By default, cells start at the model's
            counts.
        fixed: Values that replace the model's own. With ``per``, a name may be one label's, as in
            ``kon[mutant]``.
        weights: The column of the snapshots that holds the number of cells in each row, as in a histogram.
            By default it is any column called ``weight``, with a warning.
        age: For the steady state of cells that divide, as in ``MasterEquation.steady_state``. The default is
            "population". If that or "lineage" is given with ``before``, the cells that have a time are of all
            ages too. Otherwise those are synchronised, and were born at time 0.
        max_states: More than this many are refused. The default is 500,000.
        progress: As for ``fit``, while the first states are found.
        per: For a free parameter, the column whose labels each have their own value of it. With
            ``{"kon": "strain"}``, the parameters are ``kon[wild]``, ``kon[mutant]`` and so on.
        varies: For one or two parameters, the draw that each cell makes once, such as
            ``{"kr": "lognormal(log(kr), spread)"}``. In its own formula, a parameter has its usual value.
        reading: How to read a file: ``where``, ``use``, ``ignore``, ``sheet``, ``encoding``, ``histogram``,
            ``total`` and ``frame``, as for the command's flags. ``where`` and ``use`` are dicts.

    Returns:
        A ``Likelihood``.

    >>> from fim_model import FimSwitch
    >>> always_on = FimSwitch(k1=1, k2=5, k3_on=0, k4=0, state="on")
    >>> found = likelihood(always_on, snapshots={"R1": [3, 4, 8]}, free=["k2"])
    >>> round(found({"k2": 4}), 3), round(found.gradient({"k2": 4})["k2"], 3)
    (-6.78, 3.0)
    """
    setup = FitSetup(model, free, observe, before, fixed, age, per, varies)
    cells = cell_data(setup, snapshots, tracks, {"weights": weights, **reading}).cells
    effort = effort_of(max_states)
    require_usable(cells, setup.start, replace(effort, progress=progress or ProgressLines()))
    return Likelihood(setup, cells, effort)
