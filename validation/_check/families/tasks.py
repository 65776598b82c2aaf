"""From a solver and a point of a grid, or from a recording, to the cases that are judged."""

from dataclasses import replace

import gillespy2

import fim_model
from analytic._internal import Rates

from ..._inputs import Recording, Trajectories
from ..simulators import Allow, Kind, SolverError, described
from .any_model.case import ModelCase, not_judged
from .case import Task
from .judging import families_for, judged
from .results import SPECIES, SUPPORTED, Reason, Result
from .switch.case import PlannedCase, SwitchCase


def _on_model(task: Task, model: gillespy2.Model, allow: Allow) -> Result:
    if not task.solver.takes_model:
        others = model.listOfSpecies.keys() - fim_model.species_of(model).values()
        return not_judged(sorted(others), "this function is given the switch's rates, and not the model")
    try:
        case = ModelCase.of_task(task, model, allow)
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
        case = PlannedCase.of_task(task, task.rates, allow)
        result = judged(case, families_for(task.solver, on_model=False))
    return result if task.model is None else result + _on_model(task, task.model, allow)


def _seed_for(given: Trajectories, seed: int) -> list[int]:
    """The trajectories may well have been made with this very seed, and our numbers must not be theirs."""
    return [seed, int(given.digest, 16)]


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
    result = Result([], causes=[])
    notes = []
    if recording.switch:
        assert rates
        switch_case = SwitchCase(
            kind=kind,
            alpha=alpha,
            seed=_seed_for(recording.switch, seed),
            given=recording.switch,
            stated=rates,
        )
        result = judged(switch_case, families_for(None, on_model=False))
        notes = [*recording.switch.notes, *switch_case.notes]
    if model is not None and recording.whole:
        model_case = ModelCase.of_file(
            recording.whole, model, kind, alpha, _seed_for(recording.whole, seed), any_start, max_states
        )
        on_model = judged(model_case, families_for(None, on_model=True))
        absent = [SPECIES + name for name in recording.missing]
        result += replace(on_model, rows=[row for row in on_model.rows if row.check not in absent])
        notes = notes if recording.switch else list(recording.whole.notes)
    elif model is not None:
        present = model.listOfSpecies.keys() - {*recording.missing, *fim_model.species_of(model).values()}
        result += not_judged(sorted(present), "the table lacks some species, or some of their changes")
    return result + not_judged(recording.missing, "it has no column"), notes
