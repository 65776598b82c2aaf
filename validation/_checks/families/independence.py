"""Whether trajectories move together, as they do if they share or mirror their random numbers.

Residuals at the same step are multiplied for trajectories at every distance apart within a batch.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..._experiments import FRAMES, RESIDUALS, StepResiduals
from ..._statistics import Comparison, Floats, Sums, largest
from ..family import FEWEST_STEPS, Case, Family, Finding

# Pairs that share random numbers do so from the start and then drift apart, so early steps are enough.
_MOST_STEPS = 300_000
_FIRST_STEPS = 10
_MOST_APART = 100_000


def _lagged(earlier: Floats, later: Floats) -> Floats:
    """For each distance from 1 up, the sum of ``earlier[i] * later[i + d]``: at the first step and at all."""
    size = fft.next_fast_len(2 * len(earlier), real=True)
    spectra = fft.rfft(earlier, size, axis=0).conj() * fft.rfft(later, size, axis=0)
    pooled = np.column_stack([spectra[:, 0], spectra.sum(axis=1)])
    return np.asarray(fft.irfft(pooled, size, axis=0)[1 : len(earlier)])


class Independence(Family):
    checks = ("independence",)
    place = 62
    decisive = False

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._sums: dict[str, Sums] = {}
        self._steps: dict[str, int] = {}

    def observe_steps(self, residuals: StepResiduals) -> None:
        steps = residuals.steps
        trajectories = min(int(steps.trajectory[-1]) + 1, _MOST_APART)
        if trajectories < 2 or self._steps.get(steps.series, 0) >= _MOST_STEPS:
            return
        columns = min(
            steps.longest, max(_FIRST_STEPS, _MOST_STEPS // trajectories if steps.longest > FRAMES else 0)
        )
        chosen = (steps.index < columns) & (steps.trajectory < trajectories)
        self._steps[steps.series] = self._steps.get(steps.series, 0) + int(chosen.sum())
        # The first batch of a series is its largest.
        sums = self._sums.setdefault(steps.series, Sums.zeros(trajectories - 1, len(RESIDUALS), 2))
        for column in range(len(RESIDUALS)):
            residual, variance = np.zeros((2, trajectories, columns))
            cells = steps.trajectory[chosen], steps.index[chosen]
            residual[cells], variance[cells] = (
                residuals.values[column, chosen],
                residuals.variances[column, chosen],
            )
            sums.total[: trajectories - 1, column] += _lagged(residual, residual)
            sums.observed[: trajectories - 1, column] += _lagged(residual**2, residual**2).clip(0)
            sums.predicted[: trajectories - 1, column] += _lagged(residual**2, variance).clip(0)

    def findings(self) -> Iterator[Finding]:
        if not self._sums:
            yield Finding("independence", Comparison(0), doubt="the trajectories came one at a time")
            return
        # One row, so that the sensitivity is that for neighbours, which have the most pairs.
        sums = Sums.joined(list(self._sums.values()))
        flat = Sums(sums.total.reshape(1, -1), sums.observed.reshape(1, -1), sums.predicted.reshape(1, -1))
        worst = largest(flat, sum(self._steps.values()), self.case.alpha)
        row, column, _ = np.unravel_index(worst.column, sums.total.shape)
        apart = np.concatenate([np.arange(len(part.total)) + 1 for part in self._sums.values()])[row]
        fault = f"worst in the {RESIDUALS[column]} of trajectories {apart:,} apart"
        yield Finding("independence", worst.comparison, fault=fault, fewest=FEWEST_STEPS)
