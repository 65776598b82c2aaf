"""With the way back closed, the share not yet flipped at each output time is exactly ``sf(t | n0)``."""

from collections.abc import Iterator

import numpy as np

from ...experiments import STEPS, SwitchBatch, SwitchExperiment
from ...statistics import Discrepancy, histogram
from ..family import Finding
from ..results import Reason, SurvivalCheck, SurvivalPanel
from .case import PlannedCase, PlannedFamily


class Survival(PlannedFamily):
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
                yield Finding(check, Discrepancy(0), doubt=Reason.TOO_SLOW)
                continue
            dwell = self.case.plan.switch.flip_time(experiment.state, n0=experiment.n)
            p = np.append(np.maximum(np.diff(dwell.cdf(experiment.times)), 0), dwell.sf(experiment.end))
            comparison = histogram(counts[None], p[None], self.case.alpha)
            panel = SurvivalPanel(check, experiment.times.tolist(), counts.tolist(), p.tolist())
            yield Finding(check, comparison, experiment.end, panel=panel)
