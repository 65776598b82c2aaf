"""The state and the count at set times, against the exact solution from the experiment's start."""

import math
from collections.abc import Iterator
from dataclasses import replace

import gillespy2
import numpy as np

import analytic

from ...._arrays import Floats
from ...experiments import (
    RELAXED,
    STEPS,
    Shift,
    SwitchBatch,
    SwitchExperiment,
    Work,
    fraction_on_after,
    fractions_on,
    scaled,
)
from ...simulators import Solver
from ...statistics import average, histogram, share, worst_of
from ..family import DeterministicFamily, Finding
from ..results import JointCheck, JointPanel, MeanFieldPanel, Reason, SurvivalCheck, SurvivalPanel
from .case import PlannedCase, PlannedFamily

# More points than this would run together in a panel.
_MOST_BINS_SHOWN = 60
# A panel shows the counts that were seen, and those at which this many trajectories are expected.
_FEWEST_SHOWN = 0.05


class _Joint:
    """On and off by count at one output step, with a last column for counts beyond all probability."""

    def __init__(self, check: JointCheck, step: int, exact: analytic.Distribution) -> None:
        self.check = check
        self.step = step
        self.p = np.pad([exact.p_on, exact.p_off], ((0, 0), (0, 1)))
        self.counts = np.zeros(self.p.shape)

    def add(self, batch: SwitchBatch) -> None:
        columns = self.p.shape[1]
        n = np.clip(np.rint(batch.n[:, self.step]), 0, columns - 1).astype(int)
        cells = n + columns * (batch.on[:, self.step] < 0.5)
        self.counts += np.bincount(cells, minlength=self.p.size).reshape(self.p.shape)

    def finding(self, times: Floats, alpha: float) -> Finding:
        time = float(times[self.step])
        return Finding(self.check, histogram(self.counts, self.p, alpha), time, panel=self._panel(time))

    def _panel(self, time: float) -> JointPanel:
        expected = self.p.sum(axis=0) * self.counts.sum()
        shown = np.flatnonzero((expected > _FEWEST_SHOWN) | self.counts.any(axis=0))
        first, last = (shown[0], shown[-1]) if shown.size else (0, 0)
        width = math.ceil((last - first + 1) / _MOST_BINS_SHOWN)
        starts = np.arange(first, last + 1, width)

        def binned(table: Floats) -> list[list[float]]:
            return np.add.reduceat(table[:, : starts[-1] + width], starts, axis=1).tolist()

        centres = starts + (width - 1) / 2
        return JointPanel(self.check, time, centres.tolist(), width, binned(self.counts), binned(self.p))


class DistributionChecks(PlannedFamily):
    """At an early and a late time of the main experiment."""

    checks = ("early_joint", "steady_joint", "fraction_on", "mean", "variance")
    place = 20
    required = True
    _size = 0
    _on = 0.0

    def __init__(self, case: PlannedCase) -> None:
        super().__init__(case)
        self._early = _Joint("early_joint", 1, case.plan.early)
        self._late = _Joint("steady_joint", STEPS, case.plan.late)
        # The sum of the values that each check averages, and the sum of their squares.
        self._sums = {"mean": np.zeros(2), "variance": np.zeros(2)}

    def _averaged(self, n: Floats) -> dict[str, Floats]:
        return {"mean": n, "variance": (n - self.case.plan.late.mean) ** 2}

    def observe(self, batch: SwitchBatch) -> None:
        if batch.experiment is not self.case.plan.main:
            return
        self._early.add(batch)
        self._late.add(batch)
        self._size += len(batch)
        self._on += batch.on[:, -1].sum()
        for check, values in self._averaged(batch.n[:, -1]).items():
            self._sums[check] += (values.sum(), (values**2).sum())

    def _late_doubt(self) -> tuple[Reason, str]:
        distance = self.case.plan.distance
        if math.isnan(distance):
            return Reason.UNTESTABLE, "there is no unique steady state; compared with the exact transient"
        why = f"too slow to relax: compared at a distance of {distance:.2f} from the steady state"
        return Reason.NOT_RELAXED if distance >= RELAXED else Reason.NONE, why

    def findings(self) -> Iterator[Finding]:
        if not self._size:
            yield from (Finding(check, doubt=Reason.TOO_SLOW) for check in self.checks)
            return
        main = self.case.plan.main
        late = self.case.plan.late
        alpha = self.case.alpha
        doubt, why = self._late_doubt()
        yield self._early.finding(main.times, alpha)
        yield replace(self._late.finding(main.times, alpha), doubt=doubt, why=why)
        hits = int(np.clip(round(self._on), 0, self._size))
        yield Finding("fraction_on", share(hits, self._size, late.fraction_on, alpha), main.end, doubt, why)
        for check, values in self._averaged(late.n.astype(float)).items():
            total, squares = self._sums[check]
            yield Finding(
                check, average(total, squares, self._size, values, late.p, alpha), main.end, doubt, why
            )


class Survival(PlannedFamily):
    """With the way back closed, the share not yet flipped at each output time is exactly ``sf(t | n0)``."""

    checks = ("survival_on", "survival_off")
    place = 30
    required = True

    def __init__(self, case: PlannedCase) -> None:
        super().__init__(case)
        self._counts = {experiment: np.zeros(STEPS + 1) for experiment in case.plan.survival}

    def observe(self, batch: SwitchBatch) -> None:
        if isinstance(batch.experiment, SwitchExperiment) and batch.experiment.trapped:
            home = (batch.on if batch.experiment.state == "on" else batch.off) > 0.5
            steps_survived = home[:, 1:].cumprod(axis=1).sum(axis=1)
            self._counts[batch.experiment] += np.bincount(steps_survived, minlength=STEPS + 1)

    def findings(self) -> Iterator[Finding]:
        for experiment, counts in self._counts.items():
            check: SurvivalCheck = "survival_on" if experiment.state == "on" else "survival_off"
            if not counts.any():
                yield Finding(check, doubt=Reason.TOO_SLOW)
                continue
            dwell = self.case.plan.switch.flip_time(experiment.state, n0=experiment.n)
            p = np.append(np.maximum(np.diff(dwell.cdf(experiment.times)), 0), dwell.sf(experiment.end))
            comparison = histogram(counts[None], p[None], self.case.alpha)
            panel = SurvivalPanel(check, experiment.times.tolist(), counts.tolist(), p.tolist())
            yield Finding(check, comparison, experiment.end, panel=panel)


class AcrossShift(PlannedFamily):
    """The fraction on soon after an event has raised the rates, for solvers that say they take events."""

    checks = ("shift",)
    place = 35

    @classmethod
    def applies(cls, solver: Solver | None) -> bool:
        return solver is not None and super().applies(solver) and gillespy2.Event in solver.features

    def findings(self) -> Iterator[Finding]:
        main = self.case.plan.main
        sampler = self.case.sampler
        # Half a step before the last two outputs: the first shows a late event, and the second a lost one.
        step = main.end / main.steps
        shift = Shift(time=main.end - 1.5 * step, rise=1 / step)
        experiment = replace(main, name="shift", shift=shift, work=main.work + Work(1, 1), weight=0.15)
        size = sampler.size(experiment.work, experiment.steps, experiment.weight)
        if not size:
            yield Finding("shift", doubt=Reason.TOO_SLOW)
            return
        on = np.sum([(batch.on > 0.5).sum(axis=0) for batch in sampler.batches(experiment, size)], axis=0)
        after = scaled(shift.after(self.case.stated), self.case.factors)
        parts = {}
        for output in (-2, -1):
            time = float(main.times[output])
            exact = fraction_on_after(self.case.rates, main.state, main.n, shift.time, after, time)
            parts[repr(time)] = share(int(on[output]), size, exact, self.case.alpha / 2)
        worst = worst_of(parts, self.case.alpha)
        note = f"both k4 rates rise by {shift.rise:.3g} at t = {shift.time:.3g}"
        yield Finding("shift", worst.comparison, float(worst.label), note=note)


def _largest_error(values: Floats, wanted: Floats) -> float:
    return float(np.abs(values - wanted).max() / (wanted.max() or 1.0))


class MeanFieldChecks(DeterministicFamily, PlannedFamily):
    """The rate equations are the paper's mean field, and the true mean is that of the fraction on."""

    checks = ("mean_field",)
    required = True

    def findings(self) -> Iterator[Finding]:
        main = self.case.plan.main
        n, on, _ = self.path
        field = self.case.plan.switch.mean_field(main.times, state=main.state, n=main.n)
        exact = fractions_on(self.case.rates, main.state, main.n, main.times)
        finding = self.finding(
            error=float(np.maximum(_largest_error(on, field.fraction_on), _largest_error(n, field.mean))),
            gap=field.fraction_on[-1] / exact[-1] - 1 if exact[-1] else math.nan,
            note=f"the mean field has {field.fraction_on[-1]:.4g} on; the exact value is {exact[-1]:.4g}",
        )
        yield replace(
            finding,
            comparison=finding.comparison._replace(observed=on[-1], expected=field.fraction_on[-1]),
            time=main.end,
            panel=MeanFieldPanel(
                "mean_field", main.times.tolist(), on.tolist(), field.fraction_on.tolist(), exact
            ),
        )
