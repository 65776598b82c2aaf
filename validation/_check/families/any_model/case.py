"""Any model as a case. Its steps are judged among fresh draws, as far as a budget of nominal work allows."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import gillespy2
import numpy as np

from fim_model._internal import Process, with_variables

from ...._inputs import Trajectories
from ...experiments import (
    DRAWS,
    MOST_EVENTS_IN_A_STEP,
    Batch,
    DrawnPaths,
    DrawnScores,
    Draws,
    Experiment,
    ModelPlan,
    ModelReference,
    StepResiduals,
    Steps,
    SuspectedEdit,
    against_runs,
    expected_events,
    redrawn,
    step_seconds,
    suspected_edits,
)
from ...simulators import Allow, Kind, Sampler
from ...statistics import hashed
from ..case import Case, Task
from ..family import FEWEST_SAMPLES, Family, Finding
from ..results import MODEL, SPECIES, Cause, Reason, Reference, Result

# Nominal seconds for judging steps: of the model's own times, of a run with close outputs, and of a file.
_OWN_SECONDS = 1.5
_FINE_SECONDS = 5.0
_FILE_SECONDS = 30.0
# Those for fitting a large error again, and for whole runs by the plain direct method.
_REFIT_SECONDS = 0.9
_PLAIN_SECONDS = 5.0
# A sample of a size that was asked for gets this many times as long.
_ASKED_FOR = 4
# Beyond this many trajectories, our own work would outweigh a quick solver's.
_MOST_BY_DEFAULT = 50_000
# The points of a grid share our work, up to this many. A feature gets this share of it.
_SHARED_AMONG = 5
_FEATURE_SHARE = 0.1
# On a feature, a few trajectories are tried first, so that a solver that hangs costs little time.
_PROBE_SIZE = 4
_PROBE_SECONDS = 15.0
# If steps cannot be redrawn, the run with close outputs has at most this many steps and trajectories.
_MOST_FINE_STEPS = 100
_MOST_FINE_RUNS = 2000
# The rows of a file in one batch, which bounds the memory.
_BATCH_ROWS = 500_000
# The reactions in a batch's fresh runs, if they only serve to show repeats.
_SPARE_EVENTS = 1e8
# This many trajectories with one start are an ensemble.
_ENSEMBLE = FEWEST_SAMPLES // 10

# For the last model, since a worker is given the solvers of one model in turn.
_prepared: dict[tuple[str, int | None], tuple[ModelPlan, ModelReference]] = {}


def not_judged(species: list[str], why: str, reason: Reason = Reason.UNTESTABLE) -> Result:
    rows = [Finding(SPECIES + name, doubt=reason, why=why).row("exact", 0.0) for name in species]
    return Result(rows, causes=[])


def _is_carried_over(batch: Batch, counted: list[int]) -> bool:
    """Whether each trajectory starts where the one before ended, and that is not by chance."""
    starts, ends = (hashed(batch.values[counted][:, rows]) for rows in (batch.firsts, batch.firsts - 1))
    return bool((starts[1:] == ends[1:]).all() and np.count_nonzero(np.diff(starts)) >= _ENSEMBLE)


def _start_remark(stated: ModelReference, batch: Batch) -> str:
    """It names the last species that starts elsewhere, if any does."""
    for name, count in reversed(stated.start.items()):
        if (batch.values[stated.species.index(name), batch.firsts] != count).any():
            return (
                f"the file starts elsewhere than the model, which has {name} = {count:g}, so each "
                "trajectory was judged from its own start"
            )
    return ""


def _plan_and_reference(task: Task, model: gillespy2.Model) -> tuple[ModelPlan, ModelReference]:
    key = (task.digest, task.max_states)
    if key not in _prepared:
        _prepared.clear()
        plan = ModelPlan(model)
        _prepared[key] = (plan, ModelReference(model, plan.main.times, plan.events, task.max_states))
    return _prepared[key]


def _affordable(
    fine: Experiment, size: int, stated: ModelReference, seconds: float
) -> tuple[Experiment, int]:
    """The run with close outputs and its size, cut down to what we can judge."""
    if stated.direct:
        seconds_each = fine.steps * step_seconds(stated.direct, fine.work.events / fine.steps)
        return fine, min(size, int(seconds / seconds_each) + 1)
    part = min(1.0, _MOST_FINE_STEPS / fine.steps)
    shorter = replace(fine, steps=round(part * fine.steps), end=part * fine.end, work=fine.work * part)
    return shorter, min(size, _MOST_FINE_RUNS)


@dataclass
class _Spending:
    """Nominal seconds on the steps of each series and on plain runs, and whether any steps went unjudged."""

    on_steps: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    on_plain_runs: float = 0.0
    has_left_out_steps: bool = False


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
    edit: SuspectedEdit | None = None
    _references: dict[str, ModelReference] = field(default_factory=dict, init=False)
    _latest_runs: dict[Batch, Draws | None] = field(default_factory=dict, init=False)
    _spent: _Spending = field(default_factory=_Spending, init=False)

    @classmethod
    def of_task(cls, task: Task, model: gillespy2.Model, allow: Allow) -> Self | Result:
        """Or the result, if nothing can be run."""
        plan, stated = _plan_and_reference(task, model)
        if plan.is_too_long:
            why = f"one trajectory has about {plan.events:.1g} reactions: shorten the time span"
            return not_judged(stated.species, why, Reason.LIMIT)
        sampler = Sampler(task, plan.setup, allow)
        is_random = task.solver.kind != "deterministic"
        if task.is_feature:
            sampler.batch(plan.main, _PROBE_SIZE if is_random else 1, 1, _PROBE_SECONDS)
        share = _FEATURE_SHARE if task.is_feature else 1 / min(task.points, _SHARED_AMONG)
        effort = _ASKED_FOR if task.trajectories and not task.is_feature else share

        def size_of(run: Experiment) -> int:
            return task.trajectories or min(
                sampler.size(run.work, run.steps, run.weight), int(_MOST_BY_DEFAULT * share)
            )

        size = size_of(plan.main) if is_random else 1
        if not size:
            return not_judged(stated.species, "", Reason.TOO_SLOW)
        experiments = [(plan.main, size)]
        seconds = {plan.main.name: effort * _FINE_SECONDS}
        if plan.fine and is_random and not task.is_feature:
            seconds[plan.fine.name] = effort * _FINE_SECONDS
            experiments.append(_affordable(plan.fine, size_of(plan.fine), stated, seconds[plan.fine.name]))
            if stated.direct:
                has_short_steps = plan.events < MOST_EVENTS_IN_A_STEP * plan.main.steps
                seconds[plan.main.name] = effort * _OWN_SECONDS if has_short_steps else 0.0
        return cls(
            kind=task.solver.kind,
            alpha=task.alpha,
            seed=sampler.seed("draws"),
            sampler=sampler,
            experiments=experiments,
            stated=stated,
            seconds=seconds,
            effort=effort,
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
        batch = Batch(given.counts, given.time, given.index)
        end = given.time.max()
        times = np.array([0, end]) if batch.times_from_zero is None else batch.times_from_zero
        stated = ModelReference(model, times, expected_events(model, end), max_states)
        has_one_start = stated.common_start(batch, _ENSEMBLE) is not None
        any_start = any_start or not (has_one_start or _is_carried_over(batch, stated.counted))
        return cls(
            kind=kind,
            alpha=alpha,
            seed=seed,
            given=given,
            stated=stated,
            seconds={batch.series: _FILE_SECONDS},
            any_start=any_start,
            has_one_start=has_one_start and stated.firings < np.inf,
            start_remark=_start_remark(stated, batch) if any_start else "",
        )

    def batches_of(self, given: Trajectories) -> Iterator[Batch]:
        whole = Batch(given.counts, given.time, given.index)
        self.reference(whole)  # so that the whole file decides it
        size = max(1, _BATCH_ROWS * len(whole) // whole.index.size)
        return (whole.trajectories(first, first + size) for first in range(0, len(whole), size))

    def _new_reference(self, batch: Batch) -> ModelReference:
        stated = self.stated
        run = batch.experiment
        model = self.edit.applied(stated.model, batch) if self.edit else stated.model
        may_start_elsewhere = self.any_start if run else self.has_one_start
        start = stated.common_start(batch, _ENSEMBLE) if may_start_elsewhere else None
        if start is not None and start != stated.start:
            model = with_variables(model, start)
        times = run.times if run else stated.times
        if model is stated.model and not self.factors and np.array_equal(times, stated.times):
            return stated
        firings = run.work.events if run else stated.firings
        return ModelReference(model, times, firings, stated.max_states, self.factors)

    def reference(self, batch: Batch) -> ModelReference:
        """The first batch of a series decides it."""
        if batch.series not in self._references:
            self._references[batch.series] = self._new_reference(batch)
        return self._references[batch.series]

    def is_ensemble(self, batch: Batch) -> bool:
        """Whether its counts are compared with the distributions from one start."""
        return batch.experiment is self.experiments[0][0] if batch.experiment else self.has_one_start

    def process(self, batch: Batch | None = None) -> Process:
        first_reference = next(iter(self._references.values()), self.stated)
        return self.reference(batch).process if batch else first_reference.process

    def start(self, batch: Batch) -> Mapping[str, float]:
        return {} if self.any_start else self.stated.start

    def unreachable(self, batch: Batch) -> int:
        return (
            self.reference(batch).unlisted(batch) if self.kind == "exact" and self.is_ensemble(batch) else 0
        )

    def runs_reference(self, batch: Batch) -> Reference:
        """NumbaSSASolver cannot vouch for itself, so it is held against the plain direct method."""
        reference = self.reference(batch)
        if self.is_of_plugin and self.is_ensemble(batch) and reference.direct and not reference.truth.laws:
            return Reference.DIRECT
        return Reference.SAMPLE

    def _new_runs(self, batch: Batch) -> Draws | None:
        reference = self.reference(batch)
        size = len(batch)
        if reference.direct and self.runs_reference(batch) == Reference.DIRECT:
            steps = reference.times.size
            seconds_each = steps * float(step_seconds(reference.direct, reference.firings / steps))
            size = min(size, int((self.effort * _PLAIN_SECONDS - self._spent.on_plain_runs) / seconds_each))
            self._spent.on_plain_runs += size * seconds_each
            return reference.plain_runs(size, self.rng) if size > 0 else None
        if batch.times_from_zero is None or reference.firings == np.inf:
            return None
        only_shows_repeats = reference.direct and (not self.is_ensemble(batch) or reference.truth.laws)
        if only_shows_repeats:
            size = min(size, 1 + int(_SPARE_EVENTS / DRAWS / (1 + reference.firings)))
        starts = np.rint(np.nan_to_num(batch.grid[reference.counted, :size, 0])).clip(0, 1e15)
        return reference.runs(
            size, self.rng, starts if self.any_start and not self.is_ensemble(batch) else None
        )

    def runs(self, batch: Batch) -> Draws | None:
        """Fresh ones for each of its first trajectories, if they all have the same times from zero."""
        if batch not in self._latest_runs:
            self._latest_runs.clear()
            self._latest_runs[batch] = self._new_runs(batch)
        return self._latest_runs[batch]

    def residuals(self, batch: Batch) -> list[StepResiduals]:
        reference = self.reference(batch)
        if reference.direct is None:
            runs = self.runs(batch)
            return [*against_runs(reference, batch, runs)] if runs else []
        if not reference.reactions or not self.seconds[batch.series]:
            return []
        seconds_left = self.seconds[batch.series] - self._spent.on_steps[batch.series]
        if seconds_left <= 0:
            self._spent.has_left_out_steps = True
            return []
        steps = Steps.of(batch, batch.values[reference.counted])
        residuals = redrawn(reference.direct, steps, seconds_left, self.rng)
        self._spent.on_steps[batch.series] += residuals.seconds
        self._spent.has_left_out_steps |= len(residuals.steps) < len(steps)
        return [residuals] if residuals.judged else []

    def paths(self, batch: Batch) -> DrawnPaths | None:
        runs = self.runs(batch)
        if runs is None:
            return None
        batch = batch.trajectories(0, runs.ends.shape[2])
        by_draw = np.concatenate([batch.grid[None], runs.ends])
        states = hashed(by_draw.swapaxes(0, 1)[self.stated.counted])
        steps = Steps.of(batch, states.reshape(DRAWS + 1, -1))
        return DrawnPaths(steps, hashed([steps.start, steps.end]), np.zeros(len(steps)))

    def _redrawn_with(self, factors: Mapping[str, float]) -> Iterator[StepResiduals]:
        """The first batch of each experiment, or of the file."""
        trial = replace(self, factors=factors, seconds=dict.fromkeys(self.seconds, _REFIT_SECONDS))
        for part in [replace(trial, experiments=[run]) for run in self.experiments] or [trial]:
            yield from part.residuals(next(part.batches()))

    def scorer(self) -> DrawnScores:
        return DrawnScores(self.stated.reactions, self._redrawn_with)

    def named(self, check: str) -> str:
        return "reactions" if check == "rates" else MODEL + check

    @property
    def step_reference(self) -> Reference:
        return Reference.DRAWS if self.stated.direct else Reference.SAMPLE

    @property
    def is_capped(self) -> bool:
        return self._spent.has_left_out_steps

    def other_causes(self) -> Iterator[tuple[Cause, Self]]:
        if self.wrong_starts:
            name, words = next(iter(self.wrong_starts.items()))
            advice = "" if self.given is None else "; if that is meant, pass --any-start"
            cause = Cause("start", "", on_model=True, words=f"a wrong start ({name} is {words}{advice})")
            yield cause, replace(self, any_start=True)
            return
        batch = next(self.batches())
        if self.is_ensemble(batch):
            for edit in suspected_edits(self.reference(batch), batch):
                yield Cause(edit.kind, edit.name, on_model=True, words=edit.words), replace(self, edit=edit)


class ModelFamily(Family):
    """Checks for which the switch has better ones of its own. They are shown ``DrawnResiduals``."""

    on_switch = False
    case: ModelCase
