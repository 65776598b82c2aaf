"""The design command."""

from importlib import metadata
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .._errors import InputError
from .._model_file import ModelFile
from .._output import SCREEN, write_json
from . import options as o
from .destinations import check_files
from .model_options import model_options

FORMAT = 1


def design(
    model: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="The model, with your best guess at its values: SBML, StochSS or GillesPy2 JSON.",
        ),
    ],
    times: Annotated[
        list[str],
        Option(
            metavar="T ...", help="The times at which you could measure. Give 'steady' for the steady state."
        ),
    ],
    cells: Annotated[int, Option(min=1, help="The number of cells that you can measure in all.")],
    more_times: Annotated[list[str] | None, Argument(hidden=True, metavar="")] = None,
    free: o.Free = None,
    observed: Annotated[
        list[str] | None, Option(metavar="SPECIES", help="A species that is counted exactly. Repeatable.")
    ] = None,
    observe: o.Observe = None,
    before: o.Before = None,
    steady: o.Steady = False,
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Replace one of the model's values. Repeatable.")
    ] = None,
    age: o.Age = None,
    max_states: o.FitStates = None,
    target: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Make the interval of this one parameter as tight as possible. Default: all of them "
            "together.",
        ),
    ] = None,
    level: o.Level = 0.95,
    json: Annotated[
        Path | None, Option(metavar="FILE", help="Save the plan as JSON. Give - to print it.")
    ] = None,
    amounts: o.Amounts = None,
    combinatorial: o.Combinatorial = False,
    round_counts: o.RoundCounts = False,
) -> None:
    """Plan an experiment: when to measure, how tight each interval will be, and what cannot be found."""
    flags = dict(locals())
    options, words = model_options(flags), " ".join([*times, *(more_times or [])]).replace(",", " ").split()
    try:
        candidates = [None if word.lower() == "steady" else float(word) for word in words]
    except ValueError:
        raise InputError(f"--times takes numbers, or steady; not {' '.join(words)!r}") from None
    check_files({"JSON": json}, model)
    from .._fit import design as planned
    from .._progress import showing_progress

    seen = [name.strip() for item in observed or [] for name in item.split(",")]
    file = ModelFile.from_flags(flags)
    with showing_progress(quiet_seconds=2) as update:
        plan = planned(
            file,
            times=candidates,
            cells=cells,
            observed=seen,
            target=target,
            level=level,
            progress=update,
            **options,
        )
    if json != SCREEN:
        print(plan)
    if json:
        fields = (
            "parameters",
            "errors",
            "intervals",
            "even_errors",
            "not_identified",
            "combinations",
            "level",
        )
        heading = {"kind": "design", "format": FORMAT, "version": metadata.version("fim-switch")}
        shares = {"times": plan.cells.index, "cells": plan.cells}
        write_json(json, heading | shares | {name: getattr(plan, name) for name in fields})
