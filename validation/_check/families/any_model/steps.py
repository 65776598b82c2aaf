"""The output steps: at every time, in how often nothing happens, and in what each owes to those before it."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...._arrays import Floats
from ...experiments import IDLE, DrawnResiduals, StepResiduals
from ...statistics import Sums, largest
from ..case import Case
from ..family import FEWEST_STEPS, Family, Finding
from ..results import Reason, Reference, ResidualPanel
from .case import ModelCase, ModelFamily

# A longer trajectory is judged in this many stretches, each of which has at least about this many steps.
_MOST_TIMES = 50
_FEWEST_IN_A_STRETCH = 1000
# Each step is compared with those that came this many steps before.
_LAGS = (1, 2, 3, 5, 8)
# A trajectory with a rate of its own shows in the sum of this many earlier steps.
_WINDOW = 40
# The work grows as the square of the kinds of residual, so only this many are taken.
_MOST_KINDS = 13


class _StretchSums:
    """The ``sums`` of one series, by stretch of steps and kind of residual.

    Each stretch has its place in words and in time.
    """

    def __init__(self, first: StepResiduals) -> None:
        steps = first.steps
        self._length = 1
        if steps.longest > _MOST_TIMES:
            length = max(math.ceil(steps.longest / _MOST_TIMES), _FEWEST_IN_A_STRETCH // steps.trajectories)
            self._length = min(steps.longest, length)
        starts = range(0, steps.longest - self._length + 1, self._length)
        self.names = first.names
        self.sums = Sums.zeros(len(starts), len(self.names))
        self.times = [] if steps.times is None else steps.times[starts].tolist()
        places = [f"t = {time:.6g}" for time in self.times] or [
            f"output step {start + 1}" for start in starts
        ]
        self.places = [f"{'at' if self._length == 1 else 'from'} {place}" for place in places]

    def add(self, residuals: StepResiduals) -> None:
        size = len(self.places)
        stretch = np.minimum(residuals.steps.index // self._length, size - 1)
        for kind, (values, variances) in enumerate(zip(residuals.values, residuals.variances, strict=True)):
            self.sums.total[:, kind] += np.bincount(stretch, values, size)
            self.sums.observed[:, kind] += np.bincount(stretch, values**2, size)
            self.sums.predicted[:, kind] += np.bincount(stretch, variances, size)

    def panel(self, kind: int | None = None) -> ResidualPanel:
        """Of that kind of residual, or else of the worst."""
        if kind is None:
            kind = int(np.abs(self.sums.z).max(axis=0).argmax())
        return ResidualPanel("step_times", self.names[kind], self.times, self.sums.z[:, kind].tolist())


class StepTimes(Family):
    """Whether the steps are right at every output time, and not just on average.

    This tests the joint law of neighbouring output times, which right distributions at each do not ensure.
    """

    checks = ("step_times",)
    place = 54
    _steps = 0

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._series: dict[str, _StretchSums] = {}

    def observe_steps(self, residuals: StepResiduals) -> None:
        name = residuals.steps.series
        if name not in self._series:
            self._series[name] = _StretchSums(residuals)
        self._series[name].add(residuals)
        self._steps += len(residuals.steps)

    def findings(self) -> Iterator[Finding]:
        if not self._steps:
            yield Finding("step_times", doubt=Reason.NO_STEPS)
            return
        all_series = list(self._series.values())
        rows = [(series, row) for series in all_series for row in range(len(series.places))]
        table = Sums.zeros(len(rows), max(len(series.names) for series in all_series))
        for place, (series, row) in enumerate(rows):
            table[place].add(series.sums[row])
        worst = largest(table, self._steps, self.case.alpha)

        series, row = rows[worst.row]
        is_by_time = len(series.places) > 1
        panel = None
        if self.case.step_reference != Reference.EXACT and worst.comparison.p_value < self.case.alpha:
            # A sum over whole trajectories has no times, so the steps that it was made of are drawn.
            panel = series.panel(worst.column) if is_by_time else all_series[0].panel()
        when = series.places[row] if is_by_time else "over the whole run"
        fault = f"worst in the {series.names[worst.column]} {when}"
        yield Finding("step_times", worst.comparison, fault=fault, fewest=FEWEST_STEPS, panel=panel)


class IdleSteps(ModelFamily):
    """The share of steps in which nothing happens, which is a sharp test of how a solver records output."""

    checks = ("idle_steps",)
    place = 55

    def __init__(self, case: ModelCase) -> None:
        super().__init__(case)
        # By series: the sums, the idle steps that were seen and expected, and all the steps.
        self._sums: dict[str, Sums] = defaultdict(lambda: Sums.zeros(1))
        self._idle: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
        self._steps: dict[str, int] = defaultdict(int)

    def observe_steps(self, residuals: DrawnResiduals) -> None:
        if residuals.are_fresh:
            series = residuals.steps.series
            row = [residuals.names.index(IDLE)]
            self._sums[series].add(Sums.of(residuals.values[row], residuals.variances[row]))
            self._idle[series] += residuals.idle
            self._steps[series] += residuals.judged

    def findings(self) -> Iterator[Finding]:
        """There is no row if no step is ever idle, or if every step is."""
        table = Sums.joined([Sums.zeros(0), *self._sums.values()]).as_row()
        worst = largest(table, sum(self._steps.values()), self.case.alpha)
        if not np.isnan(worst.comparison.p_value):
            series = list(self._sums)[worst.column]
            seen, expected = self._idle[series] / self._steps[series]
            fault = f"nothing changes in {seen:.1%} of its steps, and that should be {expected:.1%}"
            comparison = worst.comparison._replace(observed=seen, expected=expected)
            yield Finding("idle_steps", comparison, fault=fault, fewest=FEWEST_STEPS)


def _pasts(values: Floats, index: np.ndarray) -> Iterator[tuple[int, Floats]]:
    """The residuals at each lag before each step, and then their recent sum; 0 before a trajectory starts.

    Each comes after the number of the first step that it has a column for.
    """
    for lag in _LAGS:
        yield lag, values[:, :-lag] * (index[lag:] >= lag).astype(float)
    sums = np.cumsum(values, axis=1) - values
    terms = np.minimum(index, _WINDOW)
    yield 0, (sums - sums.take(np.arange(index.size) - terms, axis=1)) / np.sqrt(np.maximum(terms, 1))


def _products(past: Floats, now: Floats) -> Floats:
    """For very few rows, dot products are quicker than a product of matrices."""
    return (np.vecdot(past[:, None], now) if len(past) <= 3 else past @ now.T).ravel()


class StepMemory(Family):
    """Whether a step depends on those before it, which in a Markov process it cannot."""

    checks = ("step_memory",)
    place = 56
    _steps = 0
    # Each pair of kinds of residual, in words.
    _pairs: tuple[str, ...] = ()

    def observe_steps(self, residuals: StepResiduals) -> None:
        if not residuals.are_fresh or residuals.steps.longest < 2:
            return
        values = residuals.values[:_MOST_KINDS]
        variances = residuals.variances[:_MOST_KINDS]
        if not self._pairs:
            names = residuals.names[:_MOST_KINDS]
            self._pairs = tuple(f"the {now} and the earlier {past}" for past in names for now in names)
            self._sums = Sums.zeros(len(_LAGS) + 1, len(self._pairs))
        squares = values**2
        for row, (first, past) in enumerate(_pasts(values, residuals.steps.index)):
            self._sums.total[row] += _products(past, values[:, first:])
            past *= past
            self._sums.observed[row] += _products(past, squares[:, first:])
            self._sums.predicted[row] += _products(past, variances[:, first:])
        self._steps += int(np.count_nonzero(residuals.steps.index))

    def findings(self) -> Iterator[Finding]:
        """There is no row if steps cannot be drawn again. Their order is then tested by ``step_times``."""
        if self._pairs:
            worst = largest(self._sums, self._steps, self.case.alpha)
            when = f"{_LAGS[worst.row]} step(s) apart" if worst.row < len(_LAGS) else "over many steps"
            fault = f"worst between {self._pairs[worst.column]}, {when}"
            yield Finding("step_memory", worst.comparison, fault=fault, fewest=FEWEST_STEPS)
        elif self.case.step_reference != Reference.SAMPLE:
            yield Finding("step_memory", doubt=Reason.NO_STEPS)
