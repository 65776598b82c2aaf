"""The switch as a case: its steps have an exact law, which is far quicker than drawing them again."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from numpy.typing import ArrayLike

import fim_model
from analytic._internal import Rates
from fim_model._internal import Process, unguarded

from ...._exact import InitialCell
from ...._inputs import Trajectories
from ...experiments import (
    Batch,
    DrawnPaths,
    Plan,
    StepResiduals,
    SwitchBatch,
    SwitchExperiment,
    SwitchModels,
    SwitchResiduals,
    SwitchScores,
    coded_steps,
    plan,
    rates_in,
    residuals_of,
    scaled,
    switch_process,
)
from ...simulators import Allow, Sampler, Solver, compile_kernels
from ...statistics import hashed
from ..case import Case, Task
from ..family import Family


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchCase(Case):
    stated: Rates
    _latest: dict[Batch, SwitchResiduals] = field(default_factory=dict, init=False)

    @cached_property
    def rates(self) -> Rates:
        return scaled(self.stated, self.factors)

    @property
    def notes(self) -> list[str]:
        return [residuals.steps.note for residuals in self._latest.values() if residuals.steps.note]

    def batches_of(self, given: Trajectories) -> Iterator[Batch]:
        yield SwitchBatch(given.counts, given.time, given.index)

    def process(self, batch: Batch | None = None) -> Process:
        if batch and isinstance(batch.experiment, SwitchExperiment):
            return switch_process(rates_in(batch.experiment, self.rates))
        return switch_process(self.rates)

    def start(self, batch: Batch) -> Mapping[str, ArrayLike]:
        experiment = batch.experiment
        if isinstance(experiment, SwitchExperiment):
            return {"R1": experiment.n, "S_on": experiment.state == "on", "S_off": experiment.state == "off"}
        return {"S_off": 1 - batch.values[1, batch.firsts]}

    def residuals(self, batch: Batch) -> list[StepResiduals]:
        assert isinstance(batch, SwitchBatch)
        if isinstance(batch.experiment, SwitchExperiment) and batch.experiment.trapped:
            return []
        if batch not in self._latest:
            self._latest.clear()
            self._latest[batch] = residuals_of(coded_steps(batch, self.rates, self.rng), self.rates, self.rng)
        return [self._latest[batch]]

    def paths(self, batch: Batch) -> DrawnPaths | None:
        if not self.residuals(batch):
            return None
        residuals = self._latest[batch]
        codes = hashed([residuals.steps.start, residuals.steps.end, residuals.steps.kind])
        return DrawnPaths(residuals.steps, codes[None], residuals.log_chance)

    def scorer(self) -> SwitchScores:
        return SwitchScores(self.rates)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannedCase(SwitchCase):
    """Its solver is run here, in experiments of our choosing."""

    sampler: Sampler[SwitchBatch]
    stated_plan: Plan
    models: SwitchModels

    @cached_property
    def plan(self) -> Plan:
        return replace(self.stated_plan, rates=self.rates) if self.factors else self.stated_plan

    @classmethod
    def of_task(cls, task: Task, rates: Rates, allow: Allow) -> Self:
        solver = task.solver
        model = None if task.model is None else unguarded(task.model)
        models = SwitchModels(rates, model if solver.takes_model else None)
        start = InitialCell("on", 0) if model is None else InitialCell.of(model)
        sampler = Sampler(task, models.setup, allow)
        if solver.is_ours and model is None:
            # Meanwhile another worker compiles the exact solution, which this one then finds in the cache.
            compile_kernels(solver, fim_model.FimSwitch(**rates._asdict()))
        planned = plan(rates, start.state, start.n)
        runs = (planned.main, *planned.survival, planned.film)
        experiments = [(run, sampler.size(run.work, run.steps, run.weight)) for run in runs]
        return cls(
            kind=solver.kind,
            alpha=task.alpha,
            seed=sampler.seed("ranks"),
            sampler=sampler,
            experiments=[(planned.main, 1)] if solver.kind == "deterministic" else [*experiments],
            stated=rates,
            stated_plan=planned,
            models=models,
        )


class SwitchFamily(Family):
    """Checks that need the paper's results. They are shown a ``SwitchBatch``, and ``SwitchResiduals``."""

    on_model = False
    case: SwitchCase


class PlannedFamily(SwitchFamily):
    """Those that also need our own experiments, and so cannot judge trajectories made elsewhere."""

    case: PlannedCase

    @classmethod
    def applies(cls, solver: Solver | None) -> bool:
        return solver is not None and super().applies(solver)
