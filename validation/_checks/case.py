"""Running every family of checks on one solver at one rate set."""

import analytic

from .families import FAMILIES
from .family import Case
from .plan import plan
from .results import Result
from .sampling import Allow, Sampler, Task
from .solvers import Solver


def tests_per_point(solver: Solver) -> int:
    """The most rows that can raise a false alarm."""
    return sum(len(family.checks) for family in FAMILIES if family.statistical and family.applies(solver))


def run_checks(task: Task, allow: Allow = lambda seconds: None) -> Result:
    sampler = Sampler(task, allow)
    start = sampler.start()
    case = Case(task.solver, task.alpha, plan(analytic.Switch(**task.rates), start.state, start.n), sampler)
    families = [family(case) for family in FAMILIES if family.applies(task.solver)]

    stochastic = task.solver.kind != "deterministic"
    main = case.plan.main
    for experiment in (main, *case.plan.survival) if stochastic else (main,):
        size = sampler.size(experiment.events, experiment.weight) if stochastic else 1
        for batch in sampler.batches(experiment, size):
            for family in families:
                family.observe(batch)
        if experiment is main:
            seconds = sampler.seconds / size

    findings = [finding for family in families for finding in family.findings()]
    panels = [finding.panel for finding in findings if finding.panel]
    return Result([finding.row(case) for finding in findings], seconds, panels)
