"""The ``fim-switch`` command. Each subcommand imports what it needs, so that help and mistakes are quick."""

import sys
import warnings
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

from . import _options as o
from ._cli_fit import fit
from ._cli_switch import export, simulate, solve

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _version(asked: bool) -> None:
    if asked:
        print(f"fim-switch {metadata.version('fim-switch')}")
        raise Exit


@app.callback()
def _root(version: Annotated[bool, Option("--version", callback=_version, is_eager=True)] = False) -> None:
    """The exactly solved DNA-inversion switch: solve it, simulate it, fit it, and test solvers against it."""


def _conclude(report: Any, folder: Path) -> None:
    print(report)
    problems = report.table[report.table["verdict"].isin(["fail", "error"])]
    for row in problems.head(8).itertuples():
        detail = (
            row.note
            if row.verdict == "error"
            else f"effect {row.effect:.3g}, p = {row.p_value:.2g} {row.note}"
        )
        print(f"{row.verdict}: {row.solver} at {row.name!r}, {row.check}: {detail}")
    print(f"Wrote {folder / 'report.html'}, results.csv and results.json")
    raise Exit(int(len(problems) > 0))


@app.command()
def validate(
    grid: Annotated[
        str | None, Option(help="paper (the default), quick, peak-map, ..., or a TOML, CSV or xlsx file.")
    ] = None,
    model: Annotated[Path | None, Option(help="Validate this model file instead of a grid.")] = None,
    solver: Annotated[
        list[str] | None,
        Option(help="A name, module:Class or all; repeat for more. Default: the exact ones."),
    ] = None,
    trajectories: Annotated[
        int | None, Option(help="Per check. Default 10,000, or fewer for slow solvers.")
    ] = None,
    seed: o.Seed = 1,
    out: Annotated[
        Path | None, Option(help="The run folder. Default: fim-validation, numbered if taken.")
    ] = None,
    alpha: Annotated[float, Option(help="The chance of any false alarm in the whole run.")] = 0.01,
    timeout: Annotated[float, Option(help="Seconds before one call to a solver counts as hung.")] = 300,
    workers: Annotated[int | None, Option(help="Local processes. Default: one per core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    encoding: o.Encoding = None,
) -> None:
    """Compare solvers with the exact solution, and write a report. Repeat the command to resume."""
    from ._validate import Run

    run = Run(grid, solver or None, model, trajectories, seed, alpha, timeout, encoding)
    out = out or next(filter(run.fits, o.numbered("fim-validation")))
    print(
        f"{len(run.grid):,} rate set(s); {', '.join(item.name for item in run.solvers)}; in {out}", flush=True
    )
    try:
        finished = run.execute(out, workers, scheduler, progress=True)
    except KeyboardInterrupt:
        print(f"Interrupted. What finished is in {out}: repeat the command to go on.", file=sys.stderr)
        raise
    _conclude(finished, out)


@app.command()
def report(folder: Annotated[Path, Argument(help="A run folder, finished or not.")]) -> None:
    """Rebuild the report of a validation run, without simulating."""
    from ._report import load_report

    rebuilt = load_report(folder)
    rebuilt.save(folder)
    _conclude(rebuilt, folder)


@app.command()
def figures(
    out: Annotated[Path, Option(help="The folder to write in.")] = Path("fim-figures"), seed: o.Seed = 1
) -> None:
    """Redraw the paper's four figures as PNG and PDF, with their numbers as CSV."""
    from ._figures import draw_all
    from ._progress import showing_progress

    with showing_progress() as update:
        draw_all(out, seed, update)
    print(f"Wrote fig1 to fig4 in {out}")


for _command in (solve, simulate, export, fit):
    app.command()(_command)


def _explained(error: Exception) -> str | None:
    """The message for errors that are the input's or the solver's and not a fault here."""
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, ValueError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory for this"
    if type(error).__module__.startswith("gillespy2."):
        return str(error.__cause__ or error)
    return None


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="fim-switch")
    except Exception as error:
        if (explained := _explained(error)) is None:
            raise
        print(f"error: {' '.join(explained.split())}", file=sys.stderr)
        sys.exit(2)
