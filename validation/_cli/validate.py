"""The validate command."""

import logging
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from .._model_file import ModelFile
from . import options as o
from .destinations import check_folder, numbered
from .report import conclude


def validate(
    grid: Annotated[
        str | None, Option(help="paper (the default), quick, features, ..., or a TOML, CSV or xlsx file.")
    ] = None,
    model: Annotated[
        Path | None,
        Option(help="Any model file, in place of the switch. A --grid then varies its parameters."),
    ] = None,
    amounts: o.Amounts = None,
    combinatorial: o.Combinatorial = False,
    round_counts: o.RoundCounts = False,
    solver: Annotated[
        list[str] | None,
        Option(help="A name, module:Class, module:function or all; repeatable. Default: four exact ones."),
    ] = None,
    approximate: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="One of the solvers is an approximation: it can be biased, but not fail."
        ),
    ] = None,
    trajectories: Annotated[
        int | None, Option(help="Per experiment. Default: by the solver's speed, or 10,000.")
    ] = None,
    seed: o.Seed = 1,
    out: Annotated[
        Path | None, Option(help="The run folder. Default: fim-validation, numbered if taken.")
    ] = None,
    alpha: o.Alpha = 0.01,
    timeout: Annotated[float, Option(help="Seconds before one call to a solver counts as hung.")] = 300,
    workers: Annotated[int | None, Option(help="Local processes. Default: one per core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    max_states: o.MaxStates = None,
) -> None:
    """Compare solvers with the exact solution, and write a report. Repeat the command to resume."""
    file = ModelFile.from_flags(locals())
    from .._runs import OUTPUTS, Run

    run = Run(
        grid,
        solver or None,
        file,
        trajectories,
        seed,
        alpha,
        timeout,
        encoding,
        approximate,
        sheet,
        max_states,
    )
    if scheduler:
        logging.disable()  # Dask logs pages of tracebacks as it loses a scheduler
    out = out or next(filter(run.fits, numbered("fim-validation")))
    check_folder(out, OUTPUTS)
    points = "rate set(s)" if run.description.topic == "switch" else "model(s)"
    print(f"{len(run.grid):,} {points}; {', '.join(item.name for item in run.solvers)}; in {out}", flush=True)
    try:
        finished = run.execute(out, workers, scheduler, progress=True)
    except KeyboardInterrupt:
        print(f"Interrupted. What finished is in {out}: repeat the command to go on.", file=sys.stderr)
        raise
    except ConnectionError as error:
        raise ConnectionError(f"{error}. What finished is in {out}: repeat the command to go on.") from None
    conclude(finished, out)
