"""Whether trajectories move together, as they do if they share or mirror their random numbers.

Residuals at the same step are multiplied for trajectories at every distance apart within a batch. So are
their sums over the first steps, since what one does in one step the other may mirror in the next.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ...experiments import FRAMES, StepResiduals
from ...statistics import Discrepancy, Floats, Sums, largest
from ..case import Case
from ..family import FEWEST_STEPS, Family, Finding
from ..results import Reason

# Pairs that share random numbers do so from the start and then drift apart, so early steps are enough.
_MOST_RESIDUALS = 900_000
_FIRST_STEPS = 10
# Residuals are also summed over this many first steps.
_SUMMED = (3, 8, 30)
_MOST_APART = 100_000


def _lagged(earlier: Floats, later: Floats) -> Floats:
    """For each distance from 1 up, the sum of ``earlier[i] * later[i + d]``.

    That is for the first column, for all the steps' columns together, and for each sum's.
    """
    size = fft.next_fast_len(2 * len(earlier), real=True)
    spectra = fft.rfft(earlier, size, axis=0).conj() * fft.rfft(later, size, axis=0)
    pooled = np.column_stack(
        [spectra[:, 0], spectra[:, : -len(_SUMMED)].sum(axis=1), spectra[:, -len(_SUMMED) :]]
    )
    return np.asarray(fft.irfft(pooled, size, axis=0)[1 : len(earlier)])


class Independence(Family):
    checks = ("independence",)
    place = 62
    decisive = False

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._sums: dict[str, Sums] = {}
        self._steps: dict[str, int] = {}
        self._names: dict[str, tuple[str, ...]] = {}

    def observe_steps(self, residuals: StepResiduals) -> None:
        steps, names, most = residuals.steps, residuals.names, _MOST_RESIDUALS // len(residuals.names)
        known = len(self._sums[steps.series].total) + 1 if steps.series in self._sums else _MOST_APART
        trajectories = min(int(steps.trajectory[-1]) + 1, known)
        if trajectories < 2 or self._steps.get(steps.series, 0) >= most:
            return
        early = max(_FIRST_STEPS, most // trajectories if self.case.given else 3 * _FIRST_STEPS)
        columns = (
            min(steps.longest, early if steps.longest > FRAMES else _FIRST_STEPS)
            if residuals.are_fresh
            else 1
        )
        self._names[steps.series] = names
        chosen = (steps.index < columns) & (steps.trajectory < trajectories)
        self._steps[steps.series] = self._steps.get(steps.series, 0) + int(chosen.sum())
        sums = self._sums.setdefault(steps.series, Sums.zeros(trajectories - 1, len(names), 2 + len(_SUMMED)))
        for column in range(len(names)):
            residual, variance = np.zeros((2, trajectories, columns + len(_SUMMED)))
            cells = steps.trajectory[chosen], steps.index[chosen]
            residual[cells], variance[cells] = (
                residuals.values[column, chosen],
                residuals.variances[column, chosen],
            )
            squares = residual**2
            for table, power in ((residual, 0.5), (squares, 1), (variance, 1)):
                lengths = np.minimum(_SUMMED, columns)
                table[:, columns:] = table[:, : lengths[-1]].cumsum(axis=1)[:, lengths - 1] / lengths**power
            sums.total[: trajectories - 1, column] += _lagged(residual, residual)
            sums.observed[: trajectories - 1, column] += _lagged(residual**2, squares).clip(0)
            sums.predicted[: trajectories - 1, column] += _lagged(residual**2, variance).clip(0)

    def findings(self) -> Iterator[Finding]:
        if not self._sums:
            yield Finding(
                "independence",
                Discrepancy(0),
                doubt=Reason.UNTESTABLE,
                why="no steps of several trajectories were judged",
            )
            return
        # One row, so that the sensitivity is that for neighbours, which have the most pairs.
        flat = Sums.joined([sums.as_row()[0] for sums in self._sums.values()]).as_row()
        worst, fault = largest(flat, sum(self._steps.values()), self.case.alpha), ""
        place = worst.column
        for series, sums in self._sums.items():
            if 0 <= place < sums.total.size:
                row, column, _ = np.unravel_index(place, sums.total.shape)
                fault = f"worst in the {self._names[series][column]} of trajectories {row + 1:,} apart"
            place -= sums.total.size
        yield Finding("independence", worst.comparison, fault=fault, fewest=FEWEST_STEPS)
