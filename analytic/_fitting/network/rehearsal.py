"""What a fit would give, before the cells are measured.

Each time is given rows that stand for all that a cell can show there. Fisher's information is the mean square
of their slopes, and decides how the cells are shared. It gives the intervals too, if they are all narrow and
the likelihood has one maximum. Otherwise it could mislead, since it knows only tangents; so those rows are
fitted as if they were the data, by the search and the profiles of any other fit.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._inference import Estimate, Parameter, Values, Workers, best_allocation, standard_errors
from ..._rates import Floats, Integers
from .cells import Cells, Effort
from .evaluation import Evaluation
from .maximum_likelihood import NetworkSearch
from .snapshots import Snapshots

_SIMULATED = 4096
# Classes are simulated in proportion to this power of their chances, so that rare ones are there too.
_FLATTENING = 0.25
# An outcome that is rarer than this adds nothing but the error of the calculation.
_RAREST = 1e-12
# A row that stands for fewer cells than this is not fitted.
_FEWEST_CELLS = 1e-6
# With standard errors of the logarithms below this, the likelihood is close to normal.
_NARROW = 0.15


def _outcomes(evaluation: Evaluation, width: int) -> tuple[Floats, Floats]:
    """Rows that stand for all that one cell can show in that many columns, and their chances."""
    any_row = np.array([0])
    columns = [evaluation.readings(column, any_row) for column in range(width)]
    chances = evaluation.expected(any_row)[0]
    chances = np.where(chances > _RAREST, chances, 0.0)
    if not any(readings.noise for readings in columns):
        seen = np.column_stack([readings.by_class[0] for readings in columns])
        return seen[chances > 0], chances[chances > 0]
    # Classes and noise are both spread evenly, which leaves far less to chance than random draws would.
    wanted = _SIMULATED * chances**_FLATTENING / (chances**_FLATTENING).sum()
    classes = np.searchsorted(wanted.cumsum(), np.arange(_SIMULATED) + 0.5)
    shares = stats.qmc.Sobol(len(columns), rng=0).random(_SIMULATED).clip(1e-9)
    seen = np.column_stack([readings.quantiles(classes, shares[:, k]) for k, readings in enumerate(columns)])
    drawn = np.where(wanted >= 1, np.bincount(classes, minlength=wanted.size), wanted)
    return seen, chances[classes] / drawn[classes]


class _Expected(NamedTuple):
    """The ``cells`` that stand for one, and Fisher's ``information`` in that one."""

    cells: Snapshots
    information: Floats


def _expected(blank: Snapshots, values: Values, effort: Effort) -> _Expected:
    evaluation = blank.evaluator.evaluate(values, effort)
    # A mixture gets the nodes that it needs only once there are rows to explain.
    for _ in range(1 if len(evaluation.components) == 1 else 2):
        seen, weight = _outcomes(evaluation, len(blank.observations))
        cells = replace(blank.taking(np.zeros(weight.size, np.int64), weight), seen=seen).tallied()
        evaluation = cells.evaluator.evaluate(values, effort)
    slopes = np.array([cells.evaluator.slopes_by_row(evaluation, values, name, effort) for name in values])
    slopes[~np.isfinite(slopes)] = 0.0
    information = (slopes * cells.weight) @ slopes.T
    # The slopes should average to 0. What is left is chance, which many cells would take for evidence.
    tilt = np.linalg.lstsq(information, slopes @ cells.weight, rcond=1e-12)[0] @ slopes
    return _Expected(replace(cells, weight=cells.weight * (1 - tilt).clip(0)), information)


@dataclass(frozen=True, eq=False)
class Forecast:
    """For so many cells at each time. ``rivals`` are other values that would fit about as well."""

    shares: Integers
    information: Floats
    intervals: dict[str, tuple[float, float]]
    errors: dict[str, float]
    combinations: dict[str, Estimate]
    rivals: tuple[dict[str, float], ...]

    @property
    def open(self) -> list[str]:
        return [name for name, error in self.errors.items() if error == math.inf]


class Rehearsal:
    """Each of the ``planned`` is one cell with nothing seen yet. The truth is the ``parameters``' starts."""

    def __init__(
        self,
        planned: list[Snapshots],
        parameters: dict[str, Parameter],
        effort: Effort,
        *,
        is_users_limit: bool,
        reach: float,
    ) -> None:
        self._parameters = parameters
        self._truth = {name: parameter.start for name, parameter in parameters.items()}
        self._effort = replace(effort, progress=None)
        self._workers = Workers(progress=effort.progress) if effort.progress else Workers()
        self._is_users_limit = is_users_limit
        self._reach = reach
        weighed = self._workers.each(
            "Weighing each time", lambda x: _expected(x, self._truth, effort), planned
        )
        self._expected = list(weighed)
        self._informations = np.array([expected.information for expected in self._expected])

    def best_shares(self, cells: int, target: str | None) -> Integers:
        place = None if target is None else list(self._truth).index(target)
        return best_allocation(self._informations, cells, place)

    def even_errors(self, cells: int) -> dict[str, float]:
        return standard_errors(cells * self._informations.mean(axis=0), list(self._truth))

    def _data(self, shares: Integers) -> list[Cells]:
        data: list[Cells] = []
        for (cells, _), share in zip(self._expected, shares, strict=True):
            weight = share * cells.weight
            if share:
                data.append(replace(cells, weight=np.where(weight > _FEWEST_CELLS, weight, 0.0)).tallied())
        return data

    def forecast(self, shares: Integers) -> Forecast:
        information = np.tensordot(shares, self._informations, 1)
        errors = standard_errors(information, list(self._truth))
        search = NetworkSearch(
            self._data(shares),
            self._parameters,
            self._effort,
            is_users_limit=self._is_users_limit,
            reach=self._reach,
        )
        optima = search.with_mirrors(search.optima(starts=1, seed=0, workers=self._workers), self._workers)
        if max(errors.values()) < _NARROW and not search.unprofiled(optima).rivals:
            factors = {name: math.exp(self._reach * error) for name, error in errors.items()}
            intervals = {name: (self._truth[name] / x, self._truth[name] * x) for name, x in factors.items()}
            return Forecast(shares, information, intervals, errors, combinations={}, rivals=())

        maximum = search.profiled(optima, seed=0, workers=self._workers)
        intervals = dict.fromkeys(self._truth, (0.0, math.inf))
        intervals |= maximum.intervals
        for name, (low, high) in intervals.items():
            errors[name] = math.log(high / low) / (2 * self._reach) if low else math.inf
        maxima = [dict(optimum.values) for optimum in (maximum.best, *maximum.rivals)]
        maxima.sort(
            key=lambda values: sum(math.log(values[name] / x) ** 2 for name, x in self._truth.items())
        )
        return Forecast(
            shares, information, intervals, errors, maximum.combinations(self._reach), tuple(maxima[1:])
        )
