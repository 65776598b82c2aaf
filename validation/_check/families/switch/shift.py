"""The fraction on soon after an event has raised the rates, for solvers that say they take events."""

from collections.abc import Iterator
from dataclasses import replace

import gillespy2
import numpy as np

from ...experiments import Shift, Work, fraction_on_after, scaled
from ...simulators import Solver
from ...statistics import Discrepancy, share, worst_of
from ..family import Finding
from ..results import Reason
from .case import PlannedFamily


class AcrossShift(PlannedFamily):
    checks = ("shift",)
    place = 35

    @classmethod
    def applies(cls, solver: Solver | None) -> bool:
        return solver is not None and super().applies(solver) and gillespy2.Event in solver.features

    def findings(self) -> Iterator[Finding]:
        main, sampler = self.case.plan.main, self.case.sampler
        # Half a step before the last two outputs: the first shows a late event, and the second a lost one.
        step = main.end / main.steps
        shift = Shift(time=main.end - 1.5 * step, rise=1 / step)
        experiment = replace(main, name="shift", shift=shift, work=main.work + Work(1, 1), weight=0.15)
        size = sampler.size(experiment.work, experiment.steps, experiment.weight)
        if not size:
            yield Finding("shift", Discrepancy(0), doubt=Reason.TOO_SLOW)
            return
        on = np.zeros(main.steps + 1, int)
        for batch in sampler.batches(experiment, size):
            on += (batch.on > 0.5).sum(axis=0)
        rates, alpha, parts = self.case.rates, self.case.alpha, {}
        after = scaled(shift.after(self.case.stated), self.case.factors)
        for time, hits in zip(main.times[-2:].tolist(), on[-2:].tolist(), strict=True):
            exact = fraction_on_after(rates, main.state, main.n, shift.time, after, time)
            parts[repr(time)] = share(hits, size, exact, alpha / 2)
        worst = worst_of(parts, alpha)
        note = f"both k4 rates rise by {shift.rise:.3g} at t = {shift.time:.3g}"
        yield Finding("shift", worst.comparison, float(worst.label), note=note)
