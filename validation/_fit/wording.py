"""What a fit of any model says of its data, its assumptions and its doubts."""

from collections.abc import Mapping, Sequence

import numpy as np

from analytic._internal import Cells, Goodness, Maximum, Outlier, rival_in_words, unlabelled
from fim_model._internal import to_text

from .model import TunableModel
from .setup import RANGE, FitSetup

# The search has missed states if fresh ones change its log-likelihood by more than this.
_DISAGREEMENT = 0.5
# A note that begins so belongs beside the answer.
ON_DIVISION = "The dividing cells"
_AGES = {"population": "with the ages of a growing culture", "lineage": "with all ages alike"}


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def _listed(values: Mapping[str, object], form: str = "") -> str:
    return ", ".join(f"{name} = {value:{form}}" for name, value in values.items())


def data_in_words(all_cells: Sequence[Cells]) -> str:
    phrases = []
    for kind in dict.fromkeys(cells.kind for cells in all_cells):
        groups = [cells for cells in all_cells if cells.kind == kind]
        rows = int(sum(cells.weight.sum() for cells in groups))
        times = np.unique(np.concatenate([cells.time for cells in groups]))
        if kind == "tracks":
            phrase = f"{rows:,} frames of {sum(cells.size for cells in groups):,} cells"
        elif np.isinf(times).all():
            phrase = f"{_counted(rows, 'cell')} in the steady state"
        else:
            phrase = f"{_counted(rows, 'cell')} at {_counted(times.size, 'time')}"
        phrases.append(f"{phrase}, under {len(groups)} conditions" if len(groups) > 1 else phrase)
    return "; ".join(phrases)


def _before_in_words(before: Mapping[str, float | str], model: TunableModel) -> str:
    words = "the steady state until time 0"
    if before:
        words += f", with {_listed(before)}"
    if model.cycle_events:
        cycle = ", ".join(sorted(model.cycle_events))
        return f"{words}, when cells divided ({cycle}) and had no other event at a set time"
    if model.network.events:
        return f"{words}, when cells did not divide and had no event at a set time"
    return words


def _long_run_in_words(setup: FitSetup, all_cells: Sequence[Cells]) -> str:
    words = "the steady state for rows with no time"
    if not any(cells.evaluator.population.divides for cells in all_cells):
        return words
    age = setup.age_in_long_run
    return f"{words}, {_AGES[age]}" if isinstance(age, str) else f"{words}, at the age {age:g}"


def assumptions(setup: FitSetup, all_cells: Sequence[Cells]) -> list[str]:
    model = setup.model
    differences = [f"{name} differs by {column}" for name, column in setup.per.items()]
    differences += [
        f"each cell draws {name} = {to_text(tree)}" for name, tree in model.variation.formulas.items()
    ]
    alike = f" except that {' and '.join(differences)}" if differences else ""
    phrases = ["the model as it is written", f"independent cells, with the same parameters{alike}"]
    conditions = {name for cells in all_cells for name in cells.history.conditions}
    varied = {*map(unlabelled, setup.start), *conditions, *model.drawn_in_model}
    held = {
        name: value
        for name, value in (model.parameters | model.fixed).items()
        if not model.sources([name]) & varied
    }
    if held or setup.fixed_by_label:
        phrases.append(_listed({**held, **setup.fixed_by_label}, ".4g"))
    if any(np.isinf(cells.time).any() for cells in all_cells):
        phrases.append(_long_run_in_words(setup, all_cells))
    if setup.before is not None:
        phrases.append(_before_in_words(setup.before, model))
    elif any(np.isfinite(cells.time).any() for cells in all_cells):
        counts = {name: species.initial_value for name, species in model.process.network.species.items()}
        exception = ", unless a condition sets that" if model.network.starts and conditions else ""
        phrases.append(f"that every cell had {_listed(counts, 'g')} at time 0{exception}")
    for column in dict.fromkeys(
        observation.column for cells in all_cells for observation in cells.observations
    ):
        phrases.append(f"{column} is {setup.observe.get(column, 'counted exactly')}")
    return phrases


def misfit_warnings(goodness: Mapping[str, Goodness], outliers: Sequence[Outlier]) -> list[str]:
    notes = [
        f"Warning: even the best fit is a poor one for the {kind} (p = {test.p_value:.2g}): {test.where}. "
        "The model does not describe these data, so do not rely on its values or intervals. Likely causes "
        "are a missing reaction or state, cells that differ, a value that was fixed wrongly, or noise that "
        "observe leaves out."
        for kind, test in goodness.items()
        if test.poor
    ]
    if outliers:
        first, *others = outliers
        more = f" So are {len(others):,} more." if others else ""
        notes.append(
            f"Warning: {first.column} = {first.value:g} in row {first.row} of the {first.kind} is a far "
            f"outlier: in the model, the chance of so extreme a value is {max(first.chance, 1e-300):.2g}. "
            f"That row lowers the log-likelihood by {first.cost:.0f}.{more} Such rows pull the fit, so check "
            "them."
        )
    return notes


def left_out_notes(species: Sequence[str]) -> list[str]:
    if len(species) == 1:
        return [f"{species[0]} was left out, since it cannot affect what is seen."]
    return [f"{', '.join(species)} were left out, since they cannot affect what is seen."] if species else []


def unreached_in_words(cells: Cells, row: int) -> str:
    pairs = zip(cells.observations, cells.seen[row], strict=True)
    seen = _listed({observation.column: value for observation, value in pairs if not np.isnan(value)}, "g")
    when = f"at time {cells.time[row]:g}" if np.isfinite(cells.time[row]) else "in the long run"
    return (
        f"{cells.kind}, row {cells.label[row]}: the model cannot reach {seen} {when}, or is far too unlikely "
        "to from these starting values. Correct the row, start from other values, or allow for noise in "
        "observe"
    )


def why_not_converged(maximum: Maximum, afresh: float) -> str:
    """``afresh`` is the log-likelihood at the best values, on states that were found for them alone."""
    best = maximum.best
    if abs(afresh - best.log_likelihood) > _DISAGREEMENT:
        return (
            "The fit did not converge: the search missed states that matter at its result, such as a far "
            "mode. Start again from these values, and do not use them otherwise."
        )
    if best.converged and not best.confined:
        return ""
    if not best.confined:
        cause = "the likelihood kept rising. Start again from these values, or fit fewer parameters"
    elif maximum.at_bound:
        names = ", ".join(maximum.at_bound)
        cause = f"the likelihood was still rising at the bound of {names}. Widen that bound"
    else:
        obstacle = maximum.obstacle() or "some row becomes impossible"
        cause = f"the search was held back where {obstacle}. Start from other values, or raise max_states"
    return f"The fit did not converge: {cause}. Do not use these values."


def notes_on_rivals(maximum: Maximum) -> list[str]:
    top = maximum.best.log_likelihood
    return [rival_in_words(rival.values, top - rival.log_likelihood) for rival in maximum.rivals]


def notes_on_division(setup: FitSetup, all_cells: Sequence[Cells]) -> list[str]:
    """Whether dividing cells were taken to be synchronised, which can double a fitted rate."""
    notes = []
    if setup.is_unsynchronised:
        notes.append(f"{ON_DIVISION} with a time were taken to be unsynchronised, {_AGES[str(setup.age)]}.")
    elif setup.model.cycle_events and any(np.isfinite(cells.time).any() for cells in all_cells):
        notes.append(
            f"{ON_DIVISION} with a time were taken to be synchronised: all divide together, on the model's "
            "schedule. For an ordinary culture, give the age 'population'."
        )
    if any(cells.evaluator.population.divides for cells in all_cells):
        age = setup.age_in_long_run
        how = f"unsynchronised, {_AGES[age]}" if isinstance(age, str) else f"synchronised, at the age {age:g}"
        notes.append(f"{ON_DIVISION} with no time were taken to be {how}.")
    return notes


def notes_on_intervals(maximum: Maximum) -> list[str]:
    """What an open interval means."""
    if not maximum.loose:
        return []
    obstacles = {
        f"{name} = {value:.3g}": obstacle
        for (name, value), obstacle in maximum.obstacles_at_open_ends().items()
    }
    notes = []
    if obstacles:
        notes.append(
            f"The search was held back near {' and '.join(obstacles)}, so intervals are left open there "
            f"({list(obstacles.values())[-1]}). Set max_states to look further."
        )
    notes.append(
        "Where an interval is open, the data allow every value that was tried on that side. The search ends "
        f"at the parameter's bounds, which by default are a factor of {RANGE:,.0f} from its start."
    )
    return notes


def unheld_history(setup: FitSetup) -> list[str]:
    """What a model's file cannot say of how the cells started."""
    if setup.before is None:
        return []
    return [f"that the cells were in {_before_in_words(setup.before, setup.model)}: its own start is kept"]


def unheld_differences(setup: FitSetup, best: Mapping[str, float]) -> list[str]:
    """The same of how the cells differ."""
    phrases = []
    for name in setup.per:
        values = {each: x for each, x in {**best, **setup.fixed_by_label}.items() if unlabelled(each) == name}
        phrases.append(
            f"a value for each label ({_listed(values, '.4g')}): {name} is left as it was before the fit"
        )
    for name, formula in setup.varies.items():
        phrases.append(f"that each cell draws {name} = {formula}: all its cells are alike in that")
    return phrases
