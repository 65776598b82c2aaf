"""Dwell times and the correlation of periods, from the solvers that record every flip.

Successive flips are dependent, so each short record gives one value to each test. The records start in the
exact ensembles, which makes them stationary with no burn-in.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .. import statistics
from ..family import CORRELATION_TOLERANCE, FEWEST_SAMPLES, Family, Finding
from ..plan import event_rate
from ..solvers import Solver
from ..statistics import Comparison, Floats

_PERIODS = 5
_QUANTILES = 64
_MOST_EVENTS = 2e9


class FlipRecords(Family):
    checks = (
        "flip_time_on_sce",
        "flip_time_off_sce",
        "flip_time_on_sse",
        "flip_time_off_sse",
        "period_correlation",
    )
    place = 40

    @classmethod
    def applies(cls, solver: Solver) -> bool:
        return solver.is_plugin

    def _waits(self, state: str, ensemble: str, waits: Floats) -> Finding:
        edges = self.case.plan.switch.flip_time(state, ensemble).ppf(np.arange(1, _QUANTILES) / _QUANTILES)
        counts = np.bincount(np.searchsorted(edges, waits), minlength=_QUANTILES)
        even = np.full((1, _QUANTILES), 1 / _QUANTILES)
        return Finding(
            f"flip_time_{state}_{ensemble}", statistics.histogram(counts[None], even, self.case.alpha)
        )

    def _correlation(self, periods: Floats) -> Finding:
        switch = self.case.plan.switch
        scores = (periods - switch.period_mean()) / math.sqrt(switch.period_variance())
        products = (scores[:, 1:] * scores[:, :-1]).mean(axis=1)
        # A small sample misses the rare long periods and understates the spread, so that of independent
        # periods is a floor.
        floor = (_PERIODS - 1) ** -0.5
        comparison = statistics.sample_mean(
            products, float(switch.period_correlation(1)), self.case.alpha, floor
        )
        return Finding("period_correlation", comparison, tolerance=CORRELATION_TOLERANCE)

    def findings(self) -> Iterator[Finding]:
        switch, sampler = self.case.plan.switch, self.case.sampler
        try:
            period = switch.period_mean()
        except ValueError:
            return  # the switch does not keep flipping, so there are no such ensembles
        steady = switch.steady_state()
        events = period * event_rate(switch, steady)
        wanted = sampler.size(0)
        size = int(min(wanted, max(_MOST_EVENTS, 1e5 * wanted) / (_PERIODS * events)))
        if size < FEWEST_SAMPLES:
            doubt = "" if size == wanted else "flips are too rare to sample"
            yield from (Finding(check, Comparison(0), doubt=doubt) for check in self.checks)
            return

        rng = np.random.default_rng(sampler.seed("starts"))

        def counts(weights: Floats) -> NDArray[np.int64]:
            return rng.choice(weights.size, size, p=weights / weights.sum())

        entering = counts(steady.p_off * (switch.k4_off + switch.k3_off * steady.n))
        dwells = np.diff(sampler.flips("on", entering, 2 * _PERIODS, "sce", _PERIODS * events), prepend=0)
        on_dwells, off_dwells = dwells[:, ::2], dwells[:, 1::2]
        # The first on dwell began from our draw; the second, from the solver's own flip.
        yield self._waits("on", "sce", on_dwells[:, 1])
        yield self._waits("off", "sce", off_dwells[:, 0])
        for state, weights in (("on", steady.p_on), ("off", steady.p_off)):
            yield self._waits(state, "sse", sampler.flips(state, counts(weights), 1, "sse", events)[:, 0])
        yield self._correlation(on_dwells + off_dwells)
