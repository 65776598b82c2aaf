"""The commands that judge simulators: validate, check and report."""

import logging
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from .._errors import InputError
from .destinations import check_folder, claimed_folder, new_folder
from .flags import Encoding, Scheduler, Seed, Sheet, Use, assignments
from .model_flags import ModelFlags, SbmlFlags, StartFlags

if TYPE_CHECKING:
    from .._run import Report

# Of the rows that failed, and of the runs that could not be judged. The report has the rest.
_ROWS_PRINTED = 8

MaxStates = Annotated[
    int | None,
    Option(
        help="The most states that the exact solution of a --model may use. A larger model is compared "
        "with a simulated sample. Default: what takes about 15 s."
    ),
]
Alpha = Annotated[
    float, Option(help="The highest chance that a correct simulator fails any check in the whole run.")
]


def _conclude(report: "Report", folder: Path) -> None:
    """Print the summary and the worst rows, and exit with status 1 if any is a failure or an error."""
    print(report)
    table = report.table
    problems = table[table["verdict"].isin(["fail", "error"])]
    worst_first = problems.sort_values("p_value", kind="stable", na_position="first")
    unjudged = table[(table["check"] == "run") & (table["verdict"] == "inconclusive")]
    for rows in (worst_first, unjudged):
        for row in rows.head(_ROWS_PRINTED).itertuples():
            size = "" if math.isnan(row.p_value) else f"effect {row.effect:.3g}, p = {row.p_value:.2g} "
            print(f"{row.verdict}: {row.solver} at {row.name!r}, {row.check}: {size}{row.note}".rstrip())
    print(f"Wrote {folder / 'report.html'}, results.csv and results.json")
    raise Exit(0 if problems.empty else 1)


def validate(
    *,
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
    sbml: SbmlFlags,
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
    seed: Seed = 1,
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Where to store the results and the report. Default: fim-validation, with a number if "
            "another run is there.",
        ),
    ] = None,
    alpha: Alpha = 0.01,
    timeout: Annotated[float, Option(help="Give up on one call to a solver after this many seconds.")] = 300,
    workers: Annotated[
        int | None, Option(help="The number of processes on this machine. Default: one for each core.")
    ] = None,
    scheduler: Scheduler = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    max_states: MaxStates = None,
) -> None:
    """Run solvers, compare them with the exact solution, and write a report.

    If the run is interrupted, give the same command again to finish it. The exit status is 1 if a solver
    fails or cannot be run.
    """
    file = sbml.file_if_any(model)
    from .._run import OUTPUTS, Run

    run = Run(
        grid=grid,
        solvers=solver or None,
        model=file,
        trajectories=trajectories,
        seed=seed,
        alpha=alpha,
        timeout=timeout,
        encoding=encoding,
        approximate=approximate,
        sheet=sheet,
        max_states=max_states,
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
    _conclude(finished, folder)


def check(
    file: Annotated[
        Path,
        Argument(help="A CSV or xlsx table with the columns trajectory and time, and one for each species."),
    ],
    source: ModelFlags,
    use: Use = None,
    approximate: Annotated[
        bool,
        Option(
            "--approximate",
            help="Treat the simulator as an approximation: if it disagrees, it is biased and does not fail.",
        ),
    ] = False,
    alpha: Alpha = 0.01,
    seed: Seed = 1,
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Where to write the report. Default: fim-check, with a number if that is taken.",
        ),
    ] = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    any_start: Annotated[
        bool,
        Option(
            "--any-start", help="Allow the trajectories to start from other counts than the --model does."
        ),
    ] = False,
    max_states: MaxStates = None,
) -> None:
    """Compare trajectories made by another program with the exact solution, and write a report.

    Give the rates or the model that they were made with. The exit status is 1 if they fail.
    """
    choice = source.choice(StartFlags())
    uses = assignments("--use", use)
    from .._run import OUTPUTS, check as check_trajectories

    check_folder(out or new_folder("fim-check"), OUTPUTS)
    report = check_trajectories(
        file,
        None if choice.file else choice.rates,
        model=choice.file,
        any_start=any_start,
        max_states=max_states,
        approximate=approximate,
        alpha=alpha,
        seed=seed,
        encoding=encoding,
        sheet=sheet,
        use=uses,
    )
    try:
        with claimed_folder(out, "fim-check", report._is_stored_in) as folder:
            report.save(folder)
    except (InputError, OSError):
        print(report)  # the verdict is still worth having
        raise
    _conclude(report, folder)


def report(
    folder: Annotated[
        Path, Argument(help="The folder of a run of validate or check. It need not be finished.")
    ],
) -> None:
    """Write the report of a stored run again, without simulating."""
    from .._run import load_report

    rebuilt = load_report(folder)
    rebuilt.save(folder)
    _conclude(rebuilt, folder)
