"""Any model as a case. Its steps are judged among fresh draws, as far as a budget of nominal work allows."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import gillespy2
import numpy as np

from fim_model._internal import Process, with_variables

from ...._inputs import Trajectories
from ...experiments import (
    DRAWS,
    MOST_EVENTS_IN_A_STEP,
    Batch,
    DrawnPaths,
    DrawnResiduals,
    DrawnScores,
    Draws,
    Edit,
    ModelPlan,
    ModelReference,
    StepResiduals,
    Steps,
    against_runs,
    own_times,
    redrawn,
    step_seconds,
    suspected_edits,
)
from ...simulators import Allow, Job, Kind, Sampler
from ...statistics import Discrepancy, hashed
from ..case import Case
from ..family import FEWEST_SAMPLES, Family, Finding
from ..results import MODEL, SPECIES, Cause, Reason, Reference, Result

# The nominal seconds for judging the steps of the model's own times, of a run with close outputs, and of a
# file.
_OWN_SECONDS, _FINE_SECONDS, _FILE_SECONDS = 1.5, 5.0, 30.0
# Those for fitting a large error again, and for whole runs by the plain direct method.
_REFIT_SECONDS, _PLAIN_SECONDS = 0.9, 5.0
# A sample of a size that was asked for gets this many times as long.
_ASKED_FOR = 4
_MOST_BY_DEFAULT = 50_000
# The points of a grid share our work, up to this many. A feature gets this share of it.
_SHARED_AMONG, _FEATURE_SHARE = 5, 0.1
# On a feature, a few trajectories are tried first, so that a solver that hangs costs little time.
_PROBE, _PROBE_SECONDS = 4, 15.0
# If steps cannot be redrawn, the run with close outputs has at most this many steps and trajectories.
_FINE_RUNS = (100, 2000)
# The rows of a file in one batch, and the reactions in a batch's fresh runs if they only serve to show
# repeats.
_BATCH_ROWS, _SPARE_EVENTS = 500_000, 1e8
# This many trajectories with one start are an ensemble.
_ENSEMBLE = FEWEST_SAMPLES // 10

# For the last model, since a worker is given the solvers of one model in turn.
_prepared: dict[tuple[str, int | None], tuple[ModelPlan, ModelReference]] = {}


def not_judged(species: list[str], why: str, reason: Reason = Reason.UNTESTABLE) -> Result:
    findings = [Finding(SPECIES + name, Discrepancy(0), doubt=reason, why=why) for name in species]
    return Result([finding.row("exact", 0.0) for finding in findings], causes=[])


def _is_carried_over(batch: Batch, counted: list[int]) -> bool:
    """Whether each trajectory starts where the one before ended, and that is not by chance."""
    starts, ends = (hashed(batch.values[counted][:, rows]) for rows in (batch.firsts, batch.firsts - 1))
    return bool((starts[1:] == ends[1:]).all() and np.count_nonzero(np.diff(starts)) >= _ENSEMBLE)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelCase(Case):
    """``stated`` is the reference for the first experiment, or for a file. A trial may ``edit`` its model.

    ``seconds`` are for the steps of each series, and ``effort`` scales our other work. With ``any_start``,
    trajectories are judged from wherever they begin.
    """

    stated: ModelReference
    seconds: Mapping[str, float]
    effort: float = 1.0
    any_start: bool = False
    # For a file: whether it is an ensemble from one start.
    has_one_start: bool = False
    edit: Edit | None = None

    @classmethod
    def of_job(
        cls,
        job: Job,
        model: gillespy2.Model,
        digest: str,
        alpha: float,
        is_feature: bool,
        max_states: int | None,
        allow: Allow,
    ) -> Self | Result:
        """Or the result, if nothing can be run."""
        if (digest, max_states) not in _prepared:
            _prepared.clear()
            plan = ModelPlan(model, own_times(model))
            _prepared[digest, max_states] = plan, ModelReference(model, plan.times, plan.events, max_states)
        (plan, stated), solver = _prepared[digest, max_states], job.solver
        if plan.is_too_long:
            why = f"one trajectory has about {plan.events:.1g} reactions: shorten the time span"
            return not_judged(stated.species, why, Reason.LIMIT)
        sampler, is_random = Sampler(job, plan.setup, allow), solver.kind != "deterministic"
        if is_feature:
            sampler.batch(plan.main, _PROBE if is_random else 1, 1, _PROBE_SECONDS)
        share = _FEATURE_SHARE if is_feature else 1 / min(job.points, _SHARED_AMONG)
        effort, fine = _ASKED_FOR if job.trajectories and not is_feature else share, plan.fine
        sizes = {
            run: job.trajectories
            or min(sampler.size(run.work, run.steps, run.weight), int(_MOST_BY_DEFAULT * share))
            for run in filter(None, (plan.main, None if is_feature else fine))
        }
        if is_random and not sizes[plan.main]:
            return not_judged(stated.species, "", Reason.TOO_SLOW)
        seconds = {run.name: effort * _FINE_SECONDS for run in sizes}
        if fine in sizes and stated.direct:
            each = fine.steps * step_seconds(stated.direct, fine.work.events / fine.steps)
            sizes[fine] = min(sizes[fine], int(effort * _FINE_SECONDS / each) + 1)
            is_short = plan.events < MOST_EVENTS_IN_A_STEP * plan.main.steps
            seconds[plan.main.name] = effort * _OWN_SECONDS * is_short
        elif fine in sizes:
            part = min(1.0, _FINE_RUNS[0] / fine.steps)
            shorter = replace(
                fine, steps=round(part * fine.steps), end=part * fine.end, work=fine.work * part
            )
            sizes[shorter] = min(sizes.pop(fine), _FINE_RUNS[1])
        experiments = list(sizes.items()) if is_random else [(plan.main, 1)]
        common: dict[str, Any] = {"kind": solver.kind, "alpha": alpha, "seed": sampler.seed("draws")}
        return cls(
            **common, sampler=sampler, experiments=experiments, stated=stated, seconds=seconds, effort=effort
        )

    @classmethod
    def of_file(
        cls,
        given: Trajectories,
        model: gillespy2.Model,
        kind: Kind,
        alpha: float,
        seed: list[int],
        any_start: bool,
        max_states: int | None,
    ) -> Self:
        """An ensemble must start where the model does. Other trajectories may start anywhere."""
        batch, span = Batch(given.counts, given.time, given.index), np.array([0, given.time.max()])
        times = span if batch.times is None or batch.times[0] else batch.times
        stated = ModelReference(model, times, ModelPlan(model, span).events, max_states)
        has_one_start = stated.common_start(batch, _ENSEMBLE) is not None
        any_start, remark = any_start or not (has_one_start or _is_carried_over(batch, stated.counted)), ""
        for name, count in stated.start.items() if any_start else ():
            if (batch.values[stated.species.index(name), batch.firsts] != count).any():
                remark = (
                    f"the file starts elsewhere than the model, which has {name} = {count:g}, so each "
                    "trajectory was judged from its own start"
                )
        common: dict[str, Any] = {"kind": kind, "alpha": alpha, "seed": seed, "given": given}
        return cls(
            **common,
            stated=stated,
            seconds={"given": _FILE_SECONDS},
            any_start=any_start,
            has_one_start=has_one_start and stated.firings < np.inf,
            start_remark=remark,
        )

    @cached_property
    def _references(self) -> dict[str, ModelReference]:
        return {}

    @cached_property
    def _spent(self) -> dict[str, float]:
        """The nominal seconds by series and for plain runs, and the steps that were left out."""
        return defaultdict(float)

    @cached_property
    def _latest(self) -> dict[tuple[str, Batch], Any]:
        return {}

    def _remembered(self, what: str, batch: Batch, value: Any) -> Any:
        for key in [key for key in self._latest if key[1] is not batch]:
            del self._latest[key]
        return self._latest.setdefault((what, batch), value)

    def batches_of(self, given: Trajectories) -> Iterator[Batch]:
        whole = Batch(given.counts, given.time, given.index)
        self.reference(whole)
        each = max(1, _BATCH_ROWS * len(whole) // whole.index.size)
        return (whole.trajectories(first, first + each) for first in range(0, len(whole), each))

    def reference(self, batch: Batch) -> ModelReference:
        """The first batch of a series decides it."""
        if batch.series not in self._references:
            stated, run = self.stated, batch.experiment
            model = self.edit(stated.model, batch) if self.edit else stated.model
            start = (
                stated.common_start(batch, _ENSEMBLE)
                if (self.any_start if run else self.has_one_start)
                else None
            )
            model = model if start in (None, stated.start) else with_variables(model, start or {})
            times, firings = (stated.times, stated.firings) if run is None else (run.times, run.work.events)
            is_stated = model is stated.model and not self.factors and np.array_equal(times, stated.times)
            found = (
                stated
                if is_stated
                else ModelReference(model, times, firings, stated.max_states, self.factors)
            )
            self._references[batch.series] = found
        return self._references[batch.series]

    def is_ensemble(self, batch: Batch) -> bool:
        """Whether its counts are compared with the distributions from one start."""
        if batch.experiment is None:
            return self.has_one_start
        return batch.experiment is self.experiments[0][0]

    def process(self, batch: Batch | None = None) -> Process:
        return (
            self.reference(batch) if batch else next(iter(self._references.values()), self.stated)
        ).process

    def start(self, batch: Batch) -> Mapping[str, Any]:
        return {} if self.any_start else self.stated.start

    def unreachable(self, batch: Batch) -> int:
        return (
            self.reference(batch).unlisted(batch) if self.kind == "exact" and self.is_ensemble(batch) else 0
        )

    def runs_reference(self, batch: Batch) -> Reference:
        """NumbaSSASolver cannot vouch for itself, so it is held against the plain direct method."""
        is_own = self.sampler and self.sampler.task.solver.is_plugin and self.is_ensemble(batch)
        reference = self.reference(batch)
        return (
            Reference.DIRECT if is_own and reference.direct and not reference.truth.laws else Reference.SAMPLE
        )

    def runs(self, batch: Batch) -> Draws | None:
        """Fresh ones for each of its first trajectories, if they all have the same times from zero."""
        if ("runs", batch) in self._latest:
            return self._latest["runs", batch]
        reference, size, runs = self.reference(batch), len(batch), None
        if reference.direct and self.runs_reference(batch) == Reference.DIRECT:
            steps = reference.times.size
            each = steps * float(step_seconds(reference.direct, reference.firings / steps))
            size = min(size, int((self.effort * _PLAIN_SECONDS - self._spent["plain"]) / each))
            self._spent["plain"] += size * each
            runs = reference.plain_runs(size, self.rng) if size > 0 else None
        elif batch.times is not None and not batch.times[0] and reference.firings < np.inf:
            if reference.direct and (not self.is_ensemble(batch) or reference.truth.laws):
                size = min(size, 1 + int(_SPARE_EVENTS / DRAWS / (1 + reference.firings)))
            starts = np.rint(np.nan_to_num(batch.grid[reference.counted, :size, 0])).clip(0, 1e15)
            runs = reference.runs(
                size, self.rng, starts if self.any_start and not self.is_ensemble(batch) else None
            )
        return self._remembered("runs", batch, runs)

    def residuals(self, batch: Batch) -> list[StepResiduals]:
        reference, left = self.reference(batch), self.seconds[batch.series] - self._spent[batch.series]
        if reference.direct is None:
            return [*against_runs(reference, batch, runs)] if (runs := self.runs(batch)) else []
        if not reference.reactions or left <= 0:
            self._spent["left out"] += bool(reference.reactions and self.seconds[batch.series])
            return []
        found = redrawn(
            reference.direct, steps := Steps.of(batch, batch.values[reference.counted]), left, self.rng
        )
        self._spent[batch.series] += found.seconds
        self._spent["left out"] += len(steps) - len(found.steps)
        return [found] if found.judged else []

    def paths(self, batch: Batch) -> DrawnPaths | None:
        if (runs := self.runs(batch)) is None:
            return None
        batch, counted = batch.trajectories(0, runs.ends.shape[2]), self.stated.counted
        states = hashed(np.concatenate([batch.grid[None], runs.ends]).swapaxes(0, 1)[counted])
        steps = Steps.of(batch, states.reshape(DRAWS + 1, -1))
        return DrawnPaths(steps, hashed([steps.start, steps.end]), np.zeros(len(steps)))

    def scorer(self) -> DrawnScores:
        def redrawn_with(factors: Mapping[str, float]) -> Iterator[DrawnResiduals]:
            trial = replace(self, factors=factors, seconds=dict.fromkeys(self.seconds, _REFIT_SECONDS))
            for first in [replace(trial, experiments=[run]) for run in self.experiments] or [trial]:
                for residuals in first.residuals(next(first.batches())):
                    assert isinstance(residuals, DrawnResiduals)
                    yield residuals

        return DrawnScores(self.stated.reactions, redrawn_with)

    def named(self, check: str) -> str:
        return "reactions" if check == "rates" else MODEL + check

    @property
    def step_reference(self) -> Reference:
        return Reference.DRAWS if self.stated.direct else Reference.SAMPLE

    @property
    def is_capped(self) -> bool:
        return self._spent["left out"] > 0

    def other_causes(self) -> Iterator[tuple[Cause, Self]]:
        for name, words in self.wrong_starts.items():
            advice = "; if that is meant, pass --any-start" * (self.given is not None)
            yield (
                Cause("start", "", True, f"a wrong start ({name} is {words}{advice})"),
                replace(self, any_start=True),
            )
            return
        if self.is_ensemble(batch := next(self.batches())):
            for kind, name, words, edit in suspected_edits(self.reference(batch), batch):
                yield Cause(kind, name, True, words), replace(self, edit=edit)


class ModelFamily(Family):
    """Checks for which the switch has better ones of its own. They are shown ``DrawnResiduals``."""

    on_switch = False
    case: ModelCase
