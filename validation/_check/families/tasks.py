"""From a solver and a point of a grid, or from a recording, to the cases that are judged."""

from dataclasses import dataclass, replace

import gillespy2

import fim_model
from analytic._internal import Rates

from ..._inputs import Recording
from ..simulators import Allow, Job, Kind, SolverError, described
from .any_model.case import ModelCase, not_judged
from .judging import families_for, judged
from .results import SPECIES, SUPPORTED, Reason, Result
from .switch.case import PlannedCase, SwitchCase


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
    max_states: int | None = None


def _on_model(task: Task, model: gillespy2.Model, allow: Allow) -> Result:
    if not task.solver.takes_model:
        others = model.listOfSpecies.keys() - fim_model.species_of(model).values()
        return not_judged(sorted(others), "this function is given the switch's rates, and not the model")
    try:
        case = ModelCase.of_job(task, model, task.digest, task.alpha, task.is_feature, task.max_states, allow)
        if isinstance(case, Result):
            return case
        return judged(case, families_for(task.solver, on_model=True), seeks_causes=not task.is_feature)
    except SolverError as error:
        if task.is_feature and not task.solver.is_missing:
            return Result.of_one_row(described(error), SUPPORTED, Reason.UNSUPPORTED)
        raise


def run_checks(task: Task, allow: Allow = lambda seconds: None) -> Result:
    """The switch's case if there is a switch, and the model's if there is a model."""
    result = Result([], causes=[])
    if task.rates:
        case = PlannedCase.of_job(task, task.rates, task.model, task.alpha, allow)
        result = judged(case, families_for(task.solver, on_model=False))
    return result if task.model is None else result + _on_model(task, task.model, allow)


def check_recording(
    recording: Recording,
    rates: Rates | None,
    model: gillespy2.Model | None,
    kind: Kind,
    alpha: float,
    seed: int,
    any_start: bool,
    max_states: int | None,
) -> tuple[Result, list[str]]:
    """With notes on how it was done. A row disagrees below ``alpha``."""
    result, notes = Result([], causes=[]), []
    if given := recording.switch:
        assert rates
        # The trajectories may well have been made with this very seed, and our numbers must not be theirs.
        case = SwitchCase(
            kind=kind, alpha=alpha, seed=[seed, int(given.digest, 16)], given=given, stated=rates
        )
        result = judged(case, families_for(None, on_model=False))
        notes = [*given.notes, *case.notes]
    if model is not None and (given := recording.whole):
        own = ModelCase.of_file(
            given, model, kind, alpha, [seed, int(given.digest, 16)], any_start, max_states
        )
        more, absent = (
            judged(own, families_for(None, on_model=True)),
            [SPECIES + x for x in recording.missing],
        )
        result += replace(more, rows=[row for row in more.rows if row.check not in absent])
        notes = notes if recording.switch else list(given.notes)
    elif model is not None:
        present = model.listOfSpecies.keys() - {*recording.missing, *fim_model.species_of(model).values()}
        result += not_judged(sorted(present), "the table lacks some species, or some of their changes")
    return result + not_judged(recording.missing, "it has no column"), notes
