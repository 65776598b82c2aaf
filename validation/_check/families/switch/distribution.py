"""The state and the count at an early and a late time, against the exact transient."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import analytic

from ...experiments import RELAXED, STEPS, SwitchBatch
from ...statistics import Discrepancy, Floats, average, histogram, share
from ..family import Finding
from ..results import JointCheck, JointPanel, Reason
from .case import PlannedCase, PlannedFamily

_MOST_BINS_SHOWN = 60


class _Joint:
    """On and off by count at one output step, with a last column for counts beyond all probability."""

    def __init__(self, check: JointCheck, step: int, exact: analytic.Distribution) -> None:
        self.check, self.step = check, step
        self.p = np.pad([exact.p_on, exact.p_off], ((0, 0), (0, 1)))
        self.counts = np.zeros(self.p.shape)

    def add(self, batch: SwitchBatch) -> None:
        columns = self.p.shape[1]
        n = np.clip(np.rint(batch.n[:, self.step]), 0, columns - 1).astype(int)
        cells = n + columns * (batch.on[:, self.step] < 0.5)
        self.counts += np.bincount(cells, minlength=self.p.size).reshape(self.p.shape)

    def panel(self, time: float) -> JointPanel:
        shown = np.flatnonzero((self.p.sum(axis=0) * self.counts.sum() > 0.05) | self.counts.any(axis=0))
        first, last = (shown[0], shown[-1]) if shown.size else (0, 0)
        width = math.ceil((last - first + 1) / _MOST_BINS_SHOWN)
        starts = np.arange(first, last + 1, width)

        def binned(table: Floats) -> list[list[float]]:
            return np.add.reduceat(table[:, : starts[-1] + width], starts, axis=1).tolist()

        centres = starts + (width - 1) / 2
        return JointPanel(self.check, time, centres.tolist(), width, binned(self.counts), binned(self.p))


@dataclass
class _Sums:
    total: float = 0.0
    squares: float = 0.0

    def add(self, values: Floats) -> None:
        self.total += values.sum()
        self.squares += (values**2).sum()


class DistributionChecks(PlannedFamily):
    checks = ("early_joint", "steady_joint", "fraction_on", "mean", "variance")
    place = 20
    required = True

    def __init__(self, case: PlannedCase) -> None:
        super().__init__(case)
        self._joints = (
            _Joint("early_joint", 1, case.plan.early),
            _Joint("steady_joint", STEPS, case.plan.late),
        )
        self._size, self._on = 0, 0.0
        self._counts, self._deviations = _Sums(), _Sums()

    def observe(self, batch: SwitchBatch) -> None:
        if batch.experiment is not self.case.plan.main:
            return
        for joint in self._joints:
            joint.add(batch)
        self._size += len(batch)
        self._on += batch.on[:, -1].sum()
        self._counts.add(batch.n[:, -1])
        self._deviations.add((batch.n[:, -1] - self.case.plan.late.mean) ** 2)

    def _late_doubt(self) -> tuple[Reason, str]:
        distance = self.case.plan.distance
        if math.isnan(distance):
            return Reason.UNTESTABLE, "there is no unique steady state; compared with the exact transient"
        why = f"too slow to relax: compared at a distance of {distance:.2f} from the steady state"
        return Reason.NOT_RELAXED if distance >= RELAXED else Reason.NONE, why

    def findings(self) -> Iterator[Finding]:
        if not self._size:
            yield from (Finding(check, Discrepancy(0), doubt=Reason.TOO_SLOW) for check in self.checks)
            return
        main, late, alpha = self.case.plan.main, self.case.plan.late, self.case.alpha
        doubt, why = self._late_doubt()
        for joint in self._joints:
            time = float(main.times[joint.step])
            comparison = histogram(joint.counts, joint.p, alpha)
            yield Finding(
                joint.check,
                comparison,
                time,
                doubt if joint.step == STEPS else Reason.NONE,
                why,
                panel=joint.panel(time),
            )

        hits = int(np.clip(round(self._on), 0, self._size))
        yield Finding("fraction_on", share(hits, self._size, late.fraction_on, alpha), main.end, doubt, why)
        for check, sums, values in (
            ("mean", self._counts, late.n.astype(float)),
            ("variance", self._deviations, (late.n - late.mean) ** 2),
        ):
            comparison = average(sums.total, sums.squares, self._size, values, late.p, alpha)
            yield Finding(check, comparison, main.end, doubt, why)
