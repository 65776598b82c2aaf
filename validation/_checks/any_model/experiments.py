"""Running a solver on a model, or reading what it made elsewhere, and judging every species."""

from collections.abc import Iterator
from dataclasses import replace

import gillespy2
import numpy as np

from fim_model._internal import with_variables

from ..._experiments import Experiment, ModelPlan, OutputSteps, own_times
from ..._inputs import Trajectories
from ..._simulators import TOO_SLOW, Allow, Job, Kind, Sampler
from ..._statistics import Comparison
from ..family import FEWEST_SAMPLES, Finding
from ..results import SPECIES
from . import rate_equations
from .judge import Judge
from .steps import MOST_EVENTS_IN_A_STEP, step_seconds

# The nominal seconds for judging the steps of the model's own times, of the fine run, and of a file.
_OWN_SECONDS, _FINE_SECONDS, _FILE_SECONDS = 1.5, 5.0, 30.0
# A sample of a size that was asked for gets this many times as long.
_ASKED_FOR = 4
_MOST_BY_DEFAULT = 50_000
# The points of a grid share our work, up to this many. A feature gets this share of it.
_SHARED_AMONG, _FEATURE_SHARE = 5, 0.1
# On a feature, a few trajectories are tried first, so that a solver that hangs costs little time.
_PROBE, _PROBE_SECONDS = 4, 15.0

# The last plan, since a worker is given the solvers of one model in turn.
_plans: dict[str, ModelPlan] = {}


def not_judged(species: list[str], reason: str) -> list[Finding]:
    return [Finding(SPECIES + name, Comparison(0), doubt=reason) for name in species]


def _method(plan: ModelPlan) -> str:
    if plan.truth.laws:
        return "against the exact solution"
    return f"against a sample from NumbaSSASolver, with no exact solution because {plan.truth.why_not}"


def _with_method(findings: Iterator[Finding], method: str) -> list[Finding]:
    return [
        replace(item, note=item.note or method) if item.check.startswith(SPECIES) else item
        for item in findings
    ]


def run_on_model(
    job: Job, model: gillespy2.Model, key: str, alpha: float, is_feature: bool, allow: Allow
) -> tuple[list[Finding], float]:
    """The findings, and the seconds for a trajectory. ``key`` is a digest of the model."""
    if key not in _plans:
        _plans.clear()
        _plans[key] = ModelPlan(model, own_times(model))
    plan, solver = _plans[key], job.solver
    if plan.is_too_long:
        return not_judged(
            plan.species, f"one trajectory has about {plan.events:.1g} reactions: shorten the time span"
        ), np.nan
    sampler = Sampler(job, plan.setup, allow)
    if is_feature:
        sampler.batch(plan.main, 1 if solver.kind == "deterministic" else _PROBE, 1, _PROBE_SECONDS)
        sampler.seconds = 0.0
    share = _FEATURE_SHARE if is_feature else 1 / min(job.points, _SHARED_AMONG)
    if solver.kind == "deterministic":
        return [rate_equations.finding(plan, sampler.batch(plan.main, 1, 1).values[:, 0])], sampler.seconds

    def size_of(experiment: Experiment) -> int:
        return job.trajectories or min(
            sampler.size(experiment.work, experiment.steps, experiment.weight), int(_MOST_BY_DEFAULT * share)
        )

    if not (size := size_of(plan.main)):
        return not_judged(plan.species, TOO_SLOW), np.nan
    judge = Judge(plan, solver.kind, alpha, np.random.default_rng(sampler.seed("draws")), solver.is_plugin)
    effort = _ASKED_FOR if job.trajectories and not is_feature else share
    fine = None if is_feature else plan.fine
    is_short = plan.events < MOST_EVENTS_IN_A_STEP * plan.main.steps
    tally = judge.step_tally(effort * (_OWN_SECONDS if fine else _FINE_SECONDS)) if is_short else None
    for ensemble in sampler.batches(plan.main, size):
        judge.add_ensemble(ensemble, tally)
        judge.add_counts(ensemble.values)
    seconds = sampler.seconds / size

    if fine and (tally := judge.step_tally(effort * _FINE_SECONDS)):
        each = fine.steps * step_seconds(tally.direct, fine.work.events / fine.steps)
        for ensemble in sampler.batches(fine, min(size_of(fine), int(effort * _FINE_SECONDS / each) + 1)):
            judge.add_ensemble(ensemble, tally)
    return _with_method(judge.findings(), _method(plan)), seconds


def _as_ensemble(recorded: Trajectories) -> tuple[np.ndarray, np.ndarray] | None:
    """The times, and the counts by species, trajectory and time, if many share their times and start."""
    size, outputs = recorded.firsts.size, int(recorded.index.max()) + 1
    if size < FEWEST_SAMPLES / 10 or size * outputs != recorded.index.size:
        return None
    times, values = recorded.time.reshape(size, outputs), recorded.counts.reshape(-1, size, outputs)
    return (
        (times[0], values)
        if (times == times[0]).all() and not times[0, 0] and (values[:, :, 0] == values[:, :1, 0]).all()
        else None
    )


def judge_given(
    recorded: Trajectories, model: gillespy2.Model, kind: Kind, alpha: float, rng: np.random.Generator
) -> list[Finding]:
    """The counts of ``recorded`` are those of all the model's species, in its order."""
    plan, ensemble = ModelPlan(model, np.array([0, recorded.time.max()])), _as_ensemble(recorded)
    start = {plan.species[s]: recorded.counts[s, 0] for s in plan.counted}
    if ensemble and all(count >= 0 and count % 1 == 0 for count in start.values()):
        set_at_once = {name for event in plan.process.network.events for name in event.assignments}
        plan = ModelPlan(
            with_variables(model, {s: n for s, n in start.items() if s not in set_at_once}), ensemble[0]
        )
    else:
        ensemble = None
    if plan.direct is None and not ensemble:
        return not_judged(
            plan.species,
            f"{plan.truth.why_not}; so give many trajectories, all from one start at time 0 and with the "
            "same output times",
        )
    judge = Judge(plan, kind, alpha, rng)
    judge.add_rows(recorded.counts, recorded.time, recorded.index, judge.step_tally(_FILE_SECONDS))
    if (path := recorded.events) and plan.process.is_steady:
        ends, counts = np.flatnonzero(path.index > 0), path.counts[plan.counted]
        judge.events = OutputSteps(path.time[ends - 1], path.time[ends], counts[:, ends - 1], counts[:, ends])
    if not ensemble or plan.is_too_long:
        return _with_method(judge.findings(), "each step against fresh draws from its start")
    judge.add_counts(ensemble[1])
    return _with_method(judge.findings(), _method(plan))
