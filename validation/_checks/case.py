"""Running every family of checks on one solver at one rate set."""

import math
from dataclasses import dataclass, replace

import gillespy2
import numpy as np

from analytic._internal import Rates

from .._experiments import Start, SwitchModels, plan, residuals_of
from .._simulators import Allow, Job, Sampler, Solver
from .families import DECISIVE, FAMILIES
from .family import Case, Family, PlannedCase
from .results import DISAGREEMENTS, Result, Row


@dataclass(frozen=True, eq=False, kw_only=True)
class Task(Job):
    """The ``rates`` to check at, and any ``model`` that has them. A row disagrees below ``alpha``."""

    rates: Rates
    alpha: float
    model: gillespy2.Model | None = None


def tests_of(solver: Solver, points: int) -> int:
    """The most rows that can raise a false alarm, over a grid of that many points."""
    each = sum(len(family.checks) for family in FAMILIES if family.statistical and family.applies(solver))
    pooled = each > 0 and points > 1
    return each * points + pooled


def _with_caveat(row: Row) -> Row:
    """Checks between trajectories take chance from the exact law, which this solver does not follow."""
    if row.verdict not in DISAGREEMENTS or row.check in (*DECISIVE, "invariants"):
        return row
    return replace(row, note=f"{row.note} (wrong dynamics alone can cause this)")


def result_of(case: Case, families: list[Family], seconds: float) -> Result:
    findings = [finding for family in families for finding in family.findings()]
    rows = [finding.row(case.kind, case.alpha) for finding in findings]
    if any(row.check in DECISIVE and row.verdict in DISAGREEMENTS for row in rows):
        rows = [_with_caveat(row) for row in rows]
    return Result(
        rows=rows,
        seconds=seconds,
        panels=[finding.panel for finding in findings if finding.panel],
        evidence=[evidence for finding in findings for evidence in finding.evidence],
    )


def run_checks(task: Task, allow: Allow = lambda seconds: None) -> Result:
    """Plan the experiments, show each batch to every family that applies, and collect the findings."""
    # A plain function is given the rates and the start, and not the user's model.
    models = SwitchModels(task.rates, None if task.solver.is_function else task.model)
    sampler, start = Sampler(task, models.setup, allow), Start.of(task.model)
    planned = plan(task.rates, start.state, start.n)
    case = PlannedCase(task.rates, task.solver.kind, task.alpha, planned, models, sampler)
    families = [family(case) for family in FAMILIES if family.applies(task.solver)]

    stochastic = case.kind != "deterministic"
    rng = np.random.default_rng(sampler.seed("ranks"))
    seconds = math.nan
    for experiment in (planned.main, *planned.survival, planned.film) if stochastic else (planned.main,):
        size = sampler.size(experiment.work, experiment.steps, experiment.weight) if stochastic else 1
        for batch in sampler.batches(experiment, size):
            for family in families:
                family.observe(batch)
            if stochastic and not experiment.trapped:
                residuals = residuals_of(batch.steps(task.rates), task.rates, rng)
                for family in families:
                    family.observe_steps(residuals)
        if experiment is planned.main and size:
            seconds = sampler.seconds / size
    return result_of(case, families, seconds)
