"""Dwell times and the correlation of periods, from the solvers that record every flip.

Successive flips are dependent, so each short record gives one value to each test. The records start in the
exact ensembles, which makes them stationary with no burn-in.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from analytic._internal import AnalyticError

from ...experiments import Work, work_rate
from ...simulators import Solver
from ...statistics import Discrepancy, Floats, histogram, sample_mean
from ..family import CORRELATION_TOLERANCE, FEWEST_SAMPLES, Finding
from ..results import Reason
from .case import PlannedFamily

_PERIODS = 5
_QUANTILES = 64
_WEIGHT = 0.3


class FlipRecords(PlannedFamily):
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

    def _flip_times(self, state: str, n: NDArray[np.int64], flips: int, label: str, work: Work) -> Floats:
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
            return Finding(check, Discrepancy(0), doubt=Reason.UNTESTABLE, why=why)
        counts = np.bincount(np.searchsorted(edges, waits), minlength=_QUANTILES)
        even = np.full((1, _QUANTILES), 1 / _QUANTILES)
        return Finding(check, histogram(counts[None], even, self.case.alpha))

    def _correlation(self, periods: Floats) -> Finding:
        switch = self.case.plan.switch
        scores = (periods - switch.period_mean()) / math.sqrt(switch.period_variance())
        variance, exact = float((scores**2).mean()), float(switch.period_correlation(1))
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
        switch, sampler = self.case.plan.switch, self.case.sampler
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
            yield from (
                Finding(check, Discrepancy(0), doubt=Reason.FEW_SAMPLES, why=why) for check in self.checks
            )
            return

        rng = np.random.default_rng(sampler.seed("starts"))

        def counts(weights: Floats) -> NDArray[np.int64]:
            return rng.choice(weights.size, size, p=weights / weights.sum())

        entering = counts(steady.p_off * (switch.k4_off + switch.k3_off * steady.n))
        times = self._flip_times("on", entering, 2 * _PERIODS, "sce", work * _PERIODS)
        dwells = np.diff(times, prepend=0)
        on_dwells, off_dwells = dwells[:, ::2], dwells[:, 1::2]
        off_begins, on_begins = np.quantile(times[:, :2], 0.999, axis=0)
        # The first on dwell began from our draw; the second, from the solver's own flip.
        yield self._waits("on", "sce", on_dwells[:, 1], on_begins)
        yield self._waits("off", "sce", off_dwells[:, 0], off_begins)
        for state, weights in (("on", steady.p_on), ("off", steady.p_off)):
            yield self._waits(state, "sse", self._flip_times(state, counts(weights), 1, "sse", work)[:, 0])
        yield self._correlation(on_dwells + off_dwells)
