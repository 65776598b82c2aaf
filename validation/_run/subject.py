"""What a run validates on: the switch over a grid, a model over a grid of its own, or the features."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gillespy2
import pandas as pd

import fim_model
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

from .._check.experiments import DEFAULT_END, LARGEST_CHECKED_COUNT, SwitchStart, feature_models, own_times
from .._check.families import TABLE_COLUMNS
from .._errors import InputError
from .._inputs import RATES, expand_grid
from .._model_file import ModelFile
from .records import Topic
from .settings import digest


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


def formulas_of(model: gillespy2.Model) -> dict[str, str]:
    """Each reaction's propensity, without the outer brackets."""
    texts = {reaction.name: to_text(reaction.law) for reaction in from_model(model).reactions}
    return {name: text[1:-1] if text.startswith("(") else text for name, text in texts.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject:
    """The ``grid`` has the six rates if it ``has_switch``. ``model_at`` gives a point's model.

    ``source`` is the flags that name all this, and ``grid_file`` is where a grid from Python is saved for
    them.
    """

    topic: Topic
    grid: pd.DataFrame
    source: list[str]
    grid_file: str | None = None
    has_switch: bool = False
    model: gillespy2.Model | None = None
    model_at: Callable[[int], gillespy2.Model] | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, grid: Any, model: Any, encoding: str | None, sheet: str | None) -> "Subject":
        if isinstance(grid, str) and grid.lower() == FEATURES:
            if model is not None or encoding or sheet:
                raise InputError(
                    f"the grid {FEATURES} is a set of models of its own, and takes no model or file"
                )
            models = feature_models()
            return cls(
                topic="features",
                grid=pd.DataFrame({"name": list(models)}),
                source=["--grid", FEATURES],
                model_at=list(models.values()).__getitem__,
            )
        grid = "paper" if grid is None and model is None else grid
        is_named = grid is None or is_built_in(grid) or isinstance(grid, str | os.PathLike)
        grid_file = None if is_named else "run-grid.csv"
        source = [] if grid is None else ["--grid", grid_file or os.fspath(grid)]
        source += [*(["--encoding", encoding] if encoding else []), *(["--sheet", sheet] if sheet else [])]
        if model is None:
            points = expand_grid(grid, encoding=encoding, sheet=sheet)
            return cls(topic="switch", grid=points, source=source, grid_file=grid_file, has_switch=True)
        file = ModelFile.of(model)
        model = as_written(file.load(), file) if file else model
        points = parameter_grid({"name": model_name(model)} if grid is None else grid, model, encoding, sheet)
        source = [*(file.flags() if file else ["--model", "SAVED_MODEL_FILE"]), *source]
        return cls._of_model(model, points, source, grid_file)

    @classmethod
    def _of_model(
        cls, model: gillespy2.Model, points: pd.DataFrame, source: list[str], grid_file: str | None
    ) -> "Subject":
        varied = points.drop(columns="name")
        for name in sorted(TABLE_COLUMNS & set(varied)):
            raise InputError(f"the grid cannot vary {name!r}, since the results have a column of that name")

        warn_of_no_effect(from_model(model), list(varied))

        def model_at(point: int) -> gillespy2.Model:
            return with_variables(model, varied.iloc[point].to_dict())

        fim_model.simulate(model_at(0), times=[0.0])  # which refuses what cannot be simulated
        rates = [switch_rates(model_at(point)) for point in range(len(points))] if switch_rates(model) else []
        has_switch, notes = bool(rates) and all(rates), []
        if has_switch:
            if (
                n := max(
                    SwitchStart.of(model).n,
                    varied.get(fim_model.species_of(model)["R1"], pd.Series([0])).max(),
                )
            ) > LARGEST_CHECKED_COUNT:
                raise InputError(
                    f"the model starts with {n:,.0f} molecules, and validation takes at most "
                    f"{LARGEST_CHECKED_COUNT:,}"
                )
            six = expand_grid(pd.DataFrame(rates))[list(RATES)]
            points = pd.concat(
                [points[["name"]], six.drop(columns=varied.columns, errors="ignore"), varied], axis=1
            )
            points = points[list(dict.fromkeys(["name", *RATES, *varied]))]
        if model.tspan is None:
            notes.append(
                f"The model has no time span, so it was run to t = {DEFAULT_END:g}. Export it with --t to "
                "give it one."
            )
        return cls(
            topic="model",
            grid=points,
            source=source,
            grid_file=grid_file,
            has_switch=has_switch,
            model=model,
            model_at=model_at,
            notes=notes,
        )


def model_name(model: gillespy2.Model) -> str:
    return from_model(model).name or "model"
