"""Running every family of checks on one solver at one rate set."""

import math
from dataclasses import dataclass, replace

import gillespy2
import numpy as np

import fim_model
from analytic._internal import Rates

from .._experiments import Start, SwitchModels, plan, residuals_of
from .._simulators import Allow, Job, Kind, Sampler, Solver, SolverError, compile_kernels, described
from .any_model import not_judged, run_on_model
from .families import DECISIVE, FAMILIES
from .family import Finding, PlannedCase
from .results import DISAGREEMENTS, RATE_EQUATIONS, REACTIONS, SPECIES, Result, Row, is_on_model


@dataclass(frozen=True, eq=False, kw_only=True)
class Task(Job):
    """The switch's ``rates`` to check at, a ``model`` with its ``digest``, or both.

    A row disagrees below ``alpha``.
    """

    rates: Rates | None
    alpha: float
    model: gillespy2.Model | None = None
    digest: str = ""
    is_feature: bool = False


def switch_tests(solver: Solver, points: int) -> int:
    """The most rows that can raise a false alarm, over a grid of that many points."""
    each = sum(len(family.checks) for family in FAMILIES if family.statistical and family.applies(solver))
    pooled = each > 0 and points > 1
    return each * points + pooled


def model_tests(model: gillespy2.Model) -> int:
    """A row for each species, for covariances and for reactions."""
    return len(model.listOfSpecies) + 2


def is_decisive(check: str) -> bool:
    """Whether a pass shows that the solver follows the dynamics, and not just that it looks sane."""
    return check in DECISIVE or check in (RATE_EQUATIONS, REACTIONS) or check.startswith(SPECIES)


def _with_caveat(row: Row) -> Row:
    """Checks between trajectories take chance from the exact law, which this solver does not follow."""
    if row.verdict not in DISAGREEMENTS or row.check in (*DECISIVE, "invariants") or is_on_model(row.check):
        return row
    return replace(row, note=f"{row.note} (wrong dynamics alone can cause this)")


def result_of(findings: list[Finding], kind: Kind, alpha: float, seconds: float) -> Result:
    rows = [finding.row(kind, alpha) for finding in findings]
    if any(row.check in DECISIVE and row.verdict in DISAGREEMENTS for row in rows):
        rows = [_with_caveat(row) for row in rows]
    return Result(
        rows=rows,
        seconds=seconds,
        panels=[finding.panel for finding in findings if finding.panel],
        evidence=[evidence for finding in findings for evidence in finding.evidence],
        reactions=[evidence for finding in findings for evidence in finding.reactions],
    )


def _run_on_switch(task: Task, rates: Rates, allow: Allow) -> tuple[list[Finding], float]:
    """Plan the experiments, show each batch to every family that applies, and collect the findings."""
    models = SwitchModels(rates, task.model if task.solver.takes_model else None)
    sampler, start = Sampler(task, models.setup, allow), Start.of(task.model)
    if task.solver.is_ours and task.model is None:
        # Meanwhile another worker compiles the exact solution, which this one then finds in the cache.
        compile_kernels(task.solver, fim_model.FimSwitch(**rates._asdict()))
    planned = plan(rates, start.state, start.n)
    case = PlannedCase(rates, task.solver.kind, task.alpha, planned, models, sampler)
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
                residuals = residuals_of(batch.steps(rates), rates, rng)
                for family in families:
                    family.observe_steps(residuals)
        if experiment is planned.main and size:
            seconds = sampler.seconds / size
    return [finding for family in families for finding in family.findings()], seconds


def run_checks(task: Task, allow: Allow = lambda seconds: None) -> Result:
    """The switch's checks if there is a switch, and those of any model if there is a model."""
    findings, seconds = _run_on_switch(task, task.rates, allow) if task.rates else ([], math.nan)
    if task.model is not None and not task.solver.takes_model:
        others = task.model.listOfSpecies.keys() - fim_model.species_of(task.model).values()
        findings += not_judged(sorted(others), "this function is given the switch's rates, and not the model")
    elif task.model is not None:
        try:
            more, own_seconds = run_on_model(
                task, task.model, task.digest, task.alpha, task.is_feature, allow
            )
        except SolverError as error:
            if task.is_feature and not task.solver.is_missing:
                return Result.unsupported(described(error))
            raise
        findings, seconds = findings + more, own_seconds if math.isnan(seconds) else seconds
    return result_of(findings, task.solver.kind, task.alpha, seconds)
