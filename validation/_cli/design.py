"""The design command."""

from importlib import metadata
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .._model_file import ModelFile
from .._output import SCREEN, write_json
from . import options as o
from .destinations import check_files
from .model_options import model_options

FORMAT = 1


def design(
    model: Annotated[
        Path, Option(help="SBML, StochSS or GillesPy2 JSON, with your best guess at its values.")
    ],
    times: Annotated[
        list[str],
        Option(
            metavar="T ...", help="The times that you could measure at, with steady for the steady state."
        ),
    ],
    cells: Annotated[int, Option(min=1, help="The number of cells in all.")],
    more_times: Annotated[list[str] | None, Argument(hidden=True, metavar="")] = None,
    free: o.Free = None,
    observed: Annotated[
        list[str] | None, Option(metavar="SPECIES", help="A species that is counted exactly; repeatable.")
    ] = None,
    observe: o.Observe = None,
    before: o.Before = None,
    steady: o.Steady = False,
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Replace one of the model's values; repeatable.")
    ] = None,
    age: o.Age = None,
    max_states: o.FitStates = None,
    target: Annotated[
        str | None,
        Option(metavar="NAME", help="Make this one interval as tight as possible. Default: all together."),
    ] = None,
    level: Annotated[float, Option(help="Level of the intervals.")] = 0.95,
    json: Annotated[Path | None, Option(help="Also write the plan here, or to the screen with -.")] = None,
    amounts: o.Amounts = None,
    combinatorial: o.Combinatorial = False,
    round_counts: o.RoundCounts = False,
) -> None:
    """Plan snapshots: when to measure, how tight each interval will be, and what cannot be found."""
    flags = dict(locals())
    options, words = model_options(flags), " ".join([*times, *(more_times or [])]).replace(",", " ").split()
    try:
        candidates = [None if word.lower() == "steady" else float(word) for word in words]
    except ValueError:
        raise ValueError(f"--times takes numbers, or steady; not {' '.join(words)!r}") from None
    check_files({"JSON": json}, model)
    from .._fits import design as planned

    seen = [name.strip() for item in observed or [] for name in item.split(",")]
    file = ModelFile.from_flags(flags)
    plan = planned(file, times=candidates, cells=cells, observed=seen, target=target, level=level, **options)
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
