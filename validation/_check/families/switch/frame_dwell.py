"""The paper's peaked dwell distribution, as it is read off an output grid.

A dwell is a run of frames in one state that begins at a flip. It may hide shorter visits, and so may be
longer than any true dwell. With ``P_ss`` the part of a step that starts and ends in that state, a run that
begins with ``n`` molecules lasts ``l`` frames or more with probability ``(P_ss^(l-1) 1)(n)``. Each frame of a
run is then a trial of whether it ends there, so a run that the last frame cuts short counts as far as it
goes.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

import analytic
from analytic._internal import Integers, Rates, means_after, stepped

from ...experiments import FRAMES, CodedSteps, SwitchResiduals, capped, highest_count, ideal_frame
from ...statistics import Discrepancy, Floats, Sums, chi_squared
from ..family import Finding
from ..results import DwellCheck, DwellPanel, Reason
from .case import SwitchCase, SwitchFamily

_CHECKS: tuple[DwellCheck, ...] = ("frame_dwell_on", "frame_dwell_off")
# The first length, less one, in each bin of the test.
_BINS = [0, 1, 2, 3, 4, 6, 9, 14, 22]


@lru_cache(maxsize=2)
def _hazards(rates: Rates, frame: float, top: int) -> Floats:
    """By frames already survived, and the code at a run's first frame: the chance that the run ends now."""
    staying = np.zeros((highest_count(rates, top, frame) + 1, 2, 2))
    staying[:, 0, 0] = staying[:, 1, 1] = 1
    steps = 2 * means_after(rates, staying, frame, top).steps
    hazards = np.empty((FRAMES, top + 1, 2))
    for age in range(FRAMES):
        before = staying.diagonal(axis1=1, axis2=2)[: top + 1]
        staying = stepped(rates, staying, frame, steps, forward=False) * np.eye(2)
        after = staying.diagonal(axis1=1, axis2=2)[: top + 1]
        # A run this unlikely has no reliable hazard, and is followed no further.
        hazards[age] = np.where(before > 1e-7, np.clip(1 - after / np.maximum(before, 1e-7), 0, 1), np.nan)
    return hazards.reshape(FRAMES, -1)


class FrameDwellChecks(SwitchFamily):
    checks = _CHECKS
    place = 45

    def __init__(self, case: SwitchCase) -> None:
        super().__init__(case)
        self._frame = math.nan
        # By state, and frames already survived.
        self._at_risk, self._ended = np.zeros((2, 2, FRAMES))
        self._sums = Sums.zeros(2, FRAMES)

    def _stride(self, steps: CodedSteps) -> int:
        """The output steps in a frame: more than one if a long run is sampled far faster than it flips."""
        ideal = ideal_frame(analytic.Switch(**self.case.rates._asdict())) / steps.lengths[0]
        return max(1, int(min(ideal, steps.longest / FRAMES)))

    def observe_steps(self, residuals: SwitchResiduals) -> None:
        steps = residuals.steps
        if steps.series == "main" or steps.lengths.size > 1 or steps.note:
            return
        stride = self._stride(steps) if steps.longest > FRAMES else 1
        self._frame = stride * float(steps.lengths[0])
        lasts = np.flatnonzero(steps.index % stride == stride - 1)
        start, end = capped(steps.start[lasts - stride + 1], steps.top), steps.end[lasts]
        flipped, opening = (start ^ end) & 1, steps.index[lasts] < stride

        place = np.arange(lasts.size)
        first = np.maximum.accumulate(np.where(opening | (np.roll(flipped, 1) == 1), place, 0))
        age = place - first
        hazard = _hazards(self.case.rates, self._frame, steps.top)[np.minimum(age, FRAMES - 1), start[first]]
        used = ~opening[first] & (age < FRAMES) & ~np.isnan(hazard)
        cells, hazard, flipped = ((start & 1) * FRAMES + age)[used], hazard[used], flipped[used]

        def summed(values: Floats | Integers | None) -> Floats:
            return np.bincount(cells, values, 2 * FRAMES).reshape(2, FRAMES).astype(float)

        self._at_risk += summed(None)
        self._ended += summed(flipped)
        self._sums.total += summed(flipped - hazard)
        self._sums.observed += summed((flipped - hazard) ** 2)
        self._sums.predicted += summed(hazard * (1 - hazard))

    def _finding(self, state: int) -> Finding:
        check, sums = _CHECKS[state], self._sums
        if math.isnan(self._frame):
            return Finding(
                check, Discrepancy(0), doubt=Reason.UNTESTABLE, why="there were no evenly spaced output times"
            )
        binned = Sums(
            *(np.add.reduceat(part[state], _BINS) for part in (sums.total, sums.observed, sums.predicted))
        )
        random = binned.predicted + binned.observed > 0.1
        dwells, df = int(self._at_risk[state, 0]), int(random.sum())
        if not df:
            return Finding(
                check, Discrepancy(dwells), doubt=Reason.NEVER_VARIES, why="hardly any dwells begin and end"
            )
        pearson = float((binned.total**2 / (binned.predicted + 1)).sum())
        found = chi_squared(dwells, pearson, df, float(binned.predicted.sum()) + 1, self.case.alpha)
        found = found._replace(p_value=float(special.chdtrc(df, (binned.z**2).sum())))
        ended = self._ended[state]
        expected = ended - sums.total[state]
        panel = DwellPanel(
            check, self._frame, self._at_risk[state].tolist(), ended.tolist(), expected.tolist()
        )
        return Finding(check, found, time=self._frame, panel=panel)

    def findings(self) -> Iterator[Finding]:
        yield from map(self._finding, range(len(_CHECKS)))
