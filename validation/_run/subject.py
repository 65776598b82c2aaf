"""What a run validates on: the switch over a grid, a model over a grid of its own, or the features."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field

import gillespy2
import pandas as pd

import fim_model
from analytic._internal import Rates
from fim_model._internal import (
    FEATURES,
    FimModelError,
    as_written,
    from_model,
    is_built_in,
    parameter_grid,
    to_text,
    warn_of_no_effect,
    with_variables,
)

from .._check.experiments import DEFAULT_END, LARGEST_CHECKED_COUNT, feature_models, own_times
from .._check.families import TABLE_COLUMNS
from .._errors import InputError
from .._exact import InitialCell
from .._inputs import RATES, expand_grid
from .._model_file import ModelFile
from .._report.checks import Topic
from .records import as_flags, digest

# In a recorded command, these stand for a model that was given in Python.
UNSAVED_MODEL = ("--model", "SAVED_MODEL_FILE")


def model_name(model: gillespy2.Model) -> str:
    return from_model(model).name or "model"


def model_digest(model: gillespy2.Model) -> str:
    """Everything that affects a simulation."""
    network = from_model(model)
    parts = (
        network.volume,
        network.species,
        network.parameters,
        network.reactions,
        network.rules + network.rate_rules,
        network.events,
        network.starts,
    )
    return digest(repr((parts, own_times(model).tolist())))


def switch_rates(model: gillespy2.Model) -> dict[str, float]:
    """The six rates, or nothing if the model does not hold the switch."""
    try:
        return fim_model.rates_of(model)
    except FimModelError:
        return {}


def rates_in(grid: pd.DataFrame, point: int) -> Rates:
    return Rates(*grid.iloc[point][list(RATES)].astype(float).tolist())


def formulas_of(model: gillespy2.Model) -> dict[str, str]:
    """Each reaction's propensity, without the outer brackets."""
    texts = {reaction.name: to_text(reaction.law) for reaction in from_model(model).reactions}
    return {name: text[1:-1] if text.startswith("(") else text for name, text in texts.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject:
    """The ``grid`` has the six rates if it ``has_switch``. ``model_at`` gives a point's model, if it has one.

    ``flags`` name all this in a command, and ``grid_file`` is where a grid from Python is saved for them.
    """

    topic: Topic
    grid: pd.DataFrame
    flags: list[str]
    grid_file: str | None = None
    has_switch: bool = False
    model: gillespy2.Model | None = None
    model_at: Callable[[int], gillespy2.Model | None] = lambda point: None
    notes: list[str] = field(default_factory=list)

    @property
    def is_switch_alone(self) -> bool:
        if not self.has_switch or self.model is None:
            return self.has_switch
        return len(self.model.listOfSpecies) == len(fim_model.species_of(self.model))


def subject_of(grid: object, model: object, encoding: str | None, sheet: str | None) -> Subject:
    """From what a user gives. The ``encoding`` and ``sheet`` are those of the grid's file."""
    if isinstance(grid, str) and grid.lower() == FEATURES:
        if model is not None or encoding or sheet:
            raise InputError(f"the grid {FEATURES} is a set of models of its own, and takes no model or file")
        return _features()
    if grid is None and model is None:
        grid = "paper"
    is_named = grid is None or is_built_in(grid) or isinstance(grid, str | os.PathLike)
    grid_file = None if is_named else "run-grid.csv"
    grid_name = os.fspath(grid) if isinstance(grid, str | os.PathLike) else grid_file
    grid_flags = as_flags(grid=grid_name, encoding=encoding, sheet=sheet)
    if model is None:
        points = expand_grid(grid, encoding=encoding, sheet=sheet)
        return Subject(topic="switch", grid=points, flags=grid_flags, grid_file=grid_file, has_switch=True)

    file = ModelFile.of(model)
    if file:
        model = as_written(file.load(), file)
    if grid is None:
        grid = {"name": model_name(model)}
    points = parameter_grid(grid, model, encoding, sheet)
    model_flags = file.flags() if file else UNSAVED_MODEL
    return _model_over_grid(model, points, [*model_flags, *grid_flags], grid_file)


def _features() -> Subject:
    by_name = feature_models()
    models = list(by_name.values())
    return Subject(
        topic="features",
        grid=pd.DataFrame({"name": list(by_name)}),
        flags=as_flags(grid=FEATURES),
        model_at=lambda point: models[point],
    )


def _require_checkable_start(switch: gillespy2.Model, varied: pd.DataFrame) -> None:
    count = InitialCell.of(switch).n
    recombinase = fim_model.species_of(switch)["R1"]
    if recombinase in varied:
        count = max(count, varied[recombinase].max())
    if count > LARGEST_CHECKED_COUNT:
        raise InputError(
            f"the model starts with {count:,.0f} molecules, and validation takes at most "
            f"{LARGEST_CHECKED_COUNT:,}"
        )


def _model_over_grid(
    model: gillespy2.Model, points: pd.DataFrame, flags: list[str], grid_file: str | None
) -> Subject:
    varied = points.drop(columns="name")
    taken = TABLE_COLUMNS.intersection(varied)
    if taken:
        raise InputError(f"the grid cannot vary {min(taken)!r}, since the results have a column of that name")
    warn_of_no_effect(from_model(model), list(varied))

    def model_at(point: int) -> gillespy2.Model:
        return with_variables(model, varied.iloc[point].to_dict())

    fim_model.simulate(model_at(0), times=[0.0])  # which refuses what cannot be simulated
    rates = [switch_rates(model_at(point)) for point in range(len(points))] if switch_rates(model) else []
    has_switch = bool(rates) and all(rates)
    if has_switch:
        _require_checkable_start(model, varied)
        six_rates = expand_grid(pd.DataFrame(rates))[list(RATES)]
        points = pd.DataFrame({"name": points["name"], **six_rates, **varied})
    notes = []
    if model.tspan is None:
        notes.append(
            f"The model has no time span, so it was run to t = {DEFAULT_END:g}. Export it with --t to "
            "give it one."
        )
    return Subject(
        topic="model",
        grid=points,
        flags=flags,
        grid_file=grid_file,
        has_switch=has_switch,
        model=model,
        model_at=model_at,
        notes=notes,
    )
