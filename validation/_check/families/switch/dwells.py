"""How long the switch stays in a state: from a record of every flip, and as it is read off an output grid."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

import analytic
from analytic._internal import AnalyticError, Rates, means_after, stepped

from ...._arrays import Floats, Integers
from ...experiments import (
    FRAMES,
    CodedSteps,
    SwitchResiduals,
    Work,
    capped,
    highest_count,
    ideal_frame,
    work_rate,
)
from ...simulators import Solver
from ...statistics import Discrepancy, Sums, chi_squared, histogram, sample_mean
from ..family import CORRELATION_TOLERANCE, FEWEST_SAMPLES, Finding
from ..results import DwellCheck, DwellPanel, Reason
from .case import PlannedFamily, SwitchCase, SwitchFamily

# A record has this many periods, and the records have this share of the main experiment's budget.
_PERIODS = 5
_WEIGHT = 0.3
# Dwell times are counted in this many equally likely bins.
_QUANTILES = 64
# For dwells in frames: the first length, less one, in each bin of the test.
_BINS = [0, 1, 2, 3, 4, 6, 9, 14, 22]
# A bin with less variance than this has seen next to no flips, and is no degree of freedom.
_LEAST_VARIANCE = 0.1


class FlipRecords(PlannedFamily):
    """Dwell times and the correlation of periods, from the solvers that record every flip.

    Successive flips are dependent, so each short record gives one value to each test. The records start in
    the exact ensembles, which makes them stationary with no burn-in.
    """

    checks = (
        "flip_time_on_sce",
        "flip_time_off_sce",
        "flip_time_on_sse",
        "flip_time_off_sse",
        "period_correlation",
    )
    place = 40
    required = True

    @classmethod
    def applies(cls, solver: Solver | None) -> bool:
        return solver is not None and solver.is_plugin

    def _flip_times(self, state: str, n: Integers, flips: int, label: str, work: Work) -> Floats:
        """Of records that start in ``state`` with each of the counts ``n``."""
        sampler = self.case.sampler

        def record(part: slice, seed: int) -> Floats:
            return self.case.models.flip_times(sampler.task.solver.simulator, state, n[part], flips, seed)

        step = sampler.batch_size(work, flips)
        return np.concatenate(list(sampler.in_parts(f"{label} {state}", len(n), step, record)))

    def _waits(self, state: str, ensemble: str, waits: Floats, latest: float = 0.0) -> Finding:
        """``latest`` is the time, in the records, by which nearly all these waits had begun."""
        check = f"flip_time_{state}_{ensemble}"
        edges = self.case.plan.switch.flip_time(state, ensemble).ppf(np.arange(1, _QUANTILES) / _QUANTILES)
        if np.spacing(latest) > 1e-4 * edges[0]:
            why = "these dwells are too short to time beside the others"
            return Finding(check, doubt=Reason.UNTESTABLE, why=why)
        counts = np.bincount(np.searchsorted(edges, waits), minlength=_QUANTILES)
        even = np.full((1, _QUANTILES), 1 / _QUANTILES)
        return Finding(check, histogram(counts[None], even, self.case.alpha))

    def _correlation(self, periods: Floats) -> Finding:
        switch = self.case.plan.switch
        scores = (periods - switch.period_mean()) / math.sqrt(switch.period_variance())
        variance = float((scores**2).mean())
        exact = float(switch.period_correlation(1))
        if variance < 0.5:
            why = "the sample lacks the rare long periods that carry the correlation"
            return Finding("period_correlation", Discrepancy(len(periods)), doubt=Reason.FEW_SAMPLES, why=why)
        # A sample that is short of long periods understates the spread of the products. So it has a floor:
        # that of independent periods, or that of the pairs of long ones which the correlation implies.
        kurtosis = float((scores**4).mean()) / variance**2
        floor = math.sqrt(max(1.0, abs(exact) * kurtosis / 2) / (_PERIODS - 1))
        products = (scores[:, 1:] * scores[:, :-1]).mean(axis=1)
        comparison = sample_mean(products, exact, self.case.alpha, floor)
        return Finding("period_correlation", comparison, tolerance=CORRELATION_TOLERANCE)

    def findings(self) -> Iterator[Finding]:
        switch = self.case.plan.switch
        sampler = self.case.sampler
        try:
            period = switch.period_mean()
        except AnalyticError:
            return  # the switch does not keep flipping, so there are no such ensembles
        steady = switch.steady_state()
        work = work_rate(self.case.rates, steady.p_on, steady.p_off) * period
        wanted = sampler.size(Work(0, 0), 1, _WEIGHT)
        # Unlike a trajectory, a record cannot be cut short, so even a size that was asked for has its limit.
        size = min(
            sampler.size(work * _PERIODS, 2 * _PERIODS, _WEIGHT), sampler.most_records(work * _PERIODS)
        )
        if size < FEWEST_SAMPLES:
            why = "" if size == wanted else "flips are too rare to sample"
            yield from (Finding(check, doubt=Reason.FEW_SAMPLES, why=why) for check in self.checks)
            return

        rng = np.random.default_rng(sampler.seed("starts"))

        def counts(weights: Floats) -> Integers:
            return rng.choice(weights.size, size, p=weights / weights.sum())

        entering = counts(steady.p_off * (switch.k4_off + switch.k3_off * steady.n))
        times = self._flip_times("on", entering, 2 * _PERIODS, "sce", work * _PERIODS)
        dwells = np.diff(times, prepend=0)
        on_dwells = dwells[:, ::2]
        off_dwells = dwells[:, 1::2]
        off_begins, on_begins = np.quantile(times[:, :2], 0.999, axis=0)
        # The first on dwell began from our draw; the second, from the solver's own flip.
        yield self._waits("on", "sce", on_dwells[:, 1], on_begins)
        yield self._waits("off", "sce", off_dwells[:, 0], off_begins)
        for state, weights in (("on", steady.p_on), ("off", steady.p_off)):
            yield self._waits(state, "sse", self._flip_times(state, counts(weights), 1, "sse", work)[:, 0])
        yield self._correlation(on_dwells + off_dwells)


@lru_cache(maxsize=2)
def dwell_hazards(rates: Rates, frame: float, top: int) -> Floats:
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
    """The paper's peaked dwell distribution, as it is read off an output grid.

    A dwell is a run of frames in one state that begins at a flip. It may hide shorter visits, and so may be
    longer than any true dwell. With ``P_ss`` the part of a step that starts and ends in that state, a run
    that begins with ``n`` molecules lasts ``l`` frames or more with probability ``(P_ss^(l-1) 1)(n)``. Each
    frame of a run is then a trial of whether it ends there, so a run that the last frame cuts short counts as
    far as it goes.
    """

    checks: ClassVar[tuple[DwellCheck, ...]] = ("frame_dwell_on", "frame_dwell_off")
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
        start = capped(steps.start[lasts - stride + 1], steps.top)
        flipped = (start ^ steps.end[lasts]) & 1
        opens_trajectory = steps.index[lasts] < stride

        # Each frame belongs to the run that began at the frame ``first``.
        place = np.arange(lasts.size)
        first = np.maximum.accumulate(np.where(opens_trajectory | (np.roll(flipped, 1) == 1), place, 0))
        age = place - first
        hazards = dwell_hazards(self.case.rates, self._frame, steps.top)
        hazard = hazards[np.minimum(age, FRAMES - 1), start[first]]
        used = ~opens_trajectory[first] & (age < FRAMES) & ~np.isnan(hazard)
        cells = (start & 1) * FRAMES + age

        def summed(values: np.ndarray) -> Floats:
            return np.bincount(cells[used], values[used], 2 * FRAMES).reshape(2, FRAMES).astype(float)

        self._at_risk += summed(used)
        self._ended += summed(flipped)
        self._sums.total += summed(flipped - hazard)
        self._sums.observed += summed((flipped - hazard) ** 2)
        self._sums.predicted += summed(hazard * (1 - hazard))

    def _finding(self, state: int) -> Finding:
        check = self.checks[state]
        if math.isnan(self._frame):
            return Finding(check, doubt=Reason.UNTESTABLE, why="there were no evenly spaced output times")
        sums = self._sums[state]
        binned = Sums(*(np.add.reduceat(part, _BINS) for part in (sums.total, sums.observed, sums.predicted)))
        dwells = int(self._at_risk[state, 0])
        df = int(np.count_nonzero(binned.predicted + binned.observed > _LEAST_VARIANCE))
        if not df:
            return Finding(
                check, Discrepancy(dwells), doubt=Reason.NEVER_VARIES, why="hardly any dwells begin and end"
            )
        # Pearson's statistic gives the size of the effect, and the martingales' z give the p-value.
        pearson = float((binned.total**2 / (binned.predicted + 1)).sum())
        comparison = chi_squared(dwells, pearson, df, float(binned.predicted.sum()) + 1, self.case.alpha)
        comparison = comparison._replace(p_value=float(special.chdtrc(df, (binned.z**2).sum())))
        ended = self._ended[state]
        panel = DwellPanel(
            check,
            self._frame,
            self._at_risk[state].tolist(),
            ended.tolist(),
            expected=(ended - sums.total).tolist(),
        )
        return Finding(check, comparison, time=self._frame, panel=panel)

    def findings(self) -> Iterator[Finding]:
        return map(self._finding, range(len(self.checks)))
