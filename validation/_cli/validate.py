"""The validate command."""

import logging
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from .._model_file import ModelFile
from . import options as o
from .destinations import check_folder, claimed_folder
from .report import conclude


def validate(
    grid: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="The rate sets to test: a TOML, CSV or xlsx file, or a built-in name such as paper (the "
            "default) or quick. The name 'features' tries one modelling feature at a time.",
        ),
    ] = None,
    model: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Test the solvers on this model, and not on the switch. A --grid then varies its "
            "parameters.",
        ),
    ] = None,
    amounts: o.Amounts = None,
    combinatorial: o.Combinatorial = False,
    round_counts: o.RoundCounts = False,
    solver: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A solver to test: its name, module:Class, module:function, or 'all'. Repeatable. Default: "
            "NumPySSASolver, SSACSolver, NumbaSSASolver and FlipSolver.",
        ),
    ] = None,
    approximate: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Treat this solver as an approximation: if it disagrees, it is biased and does not fail. "
            "Repeatable.",
        ),
    ] = None,
    trajectories: Annotated[
        int | None,
        Option(
            help="The trajectories in each experiment. Default: 20 to 300,000 for a built-in solver, by "
            "its speed, and 10,000 for any other."
        ),
    ] = None,
    seed: o.Seed = 1,
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Where to store the results and the report. Default: fim-validation, with a number if "
            "another run is there.",
        ),
    ] = None,
    alpha: o.Alpha = 0.01,
    timeout: Annotated[float, Option(help="Give up on one call to a solver after this many seconds.")] = 300,
    workers: Annotated[
        int | None, Option(help="The number of processes on this machine. Default: one for each core.")
    ] = None,
    scheduler: o.Scheduler = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    max_states: o.MaxStates = None,
) -> None:
    """Run solvers, compare them with the exact solution, and write a report.

    If the run is interrupted, give the same command again to finish it. The exit status is 1 if a solver
    fails or cannot be run.
    """
    file = ModelFile.from_flags(locals())
    from .._run import OUTPUTS, Run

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
    with claimed_folder(out, "fim-validation", run.is_stored_in) as folder:
        check_folder(folder, OUTPUTS)
        points = "rate set(s)" if run.description.topic == "switch" else "model(s)"
        solvers = ", ".join(item.name for item in run.solvers)
        print(f"{len(run.grid):,} {points}; {solvers}; in {folder}", flush=True)
        advice = f"What finished is in {folder}: repeat the command to go on."
        try:
            finished = run.execute(folder, workers, scheduler, progress=True)
        except KeyboardInterrupt:
            print(f"Interrupted. {advice}", file=sys.stderr)
            raise
        except ConnectionError as error:
            raise ConnectionError(f"{error}. {advice}") from None
    conclude(finished, folder)
