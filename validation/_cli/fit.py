"""The fit command."""

import contextlib
import shlex
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Exit, Option

from .._errors import ColumnWarning, InputError
from . import options as o
from .destinations import check_report_folder, claimed_folder
from .fit_model import EXAMPLE_NOTE, EXAMPLES, ModelFitter, copy_example, with_example

_REPLICATES = 99
_EXAMPLE = EXAMPLES / "simulated_film.csv"
_EXAMPLE_NOTE = "These data are simulated, with k1 = 1, k2 = 5, k3_on = 1, k3_off = 0 and k4 = 0.1."
_FOR_THE_SWITCH = ("dwells", "counts", "column", "plating", "example", "tie_k4")
_FOR_A_MODEL = (
    *("snapshots", "free", "observe", "before", "steady", "age", "bounds", "against", "ignore", "save"),
    *("max_states", "workers", "scheduler", "amounts", "combinatorial", "round_counts"),
)


def _any(meaning: str, metavar: str | None = None) -> object:
    return Option(help=meaning, metavar=metavar, rich_help_panel=o.ANY_MODEL)


def _data(meaning: str) -> object:
    return Option(help=meaning, metavar="TABLE", rich_help_panel="The data")


def _fixed(settings: list[str]) -> dict[str, float]:
    fixed: dict[str, float] = {}
    for setting in settings:
        name, _, text = setting.partition("=")
        name = name.strip().lower().replace("-", "_")
        if name in fixed:
            raise InputError(f"--fix sets {name} twice")
        try:
            fixed[name] = float(text)
        except ValueError:
            raise InputError(f"--fix takes NAME=NUMBER, such as k1=1, not {setting!r}") from None
    return fixed


@contextlib.contextmanager
def _kept_warnings() -> Iterator[list[str]]:
    """Each warning once, so that the page and the JSON can carry them too."""
    kept: list[str] = []

    def keep(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in kept:
            kept.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", "The fit did not converge")  # the notes say so
        # The reader of files has said the same of each table, in terms of flags.
        warnings.simplefilter("ignore", ColumnWarning)
        warnings.showwarning = keep
        yield kept


def _files(flags: Mapping[str, Any]) -> dict[str, Path]:
    """By kind, once the flags are seen to go together."""
    for name in _FOR_THE_SWITCH if flags["model"] else _FOR_A_MODEL:
        if flags[name] not in (None, False, []):
            advice = (
                "is for the switch. With --model, give --snapshots or --tracks"
                if flags["model"]
                else "needs --model"
            )
            raise InputError(f"--{name.replace('_', '-')} {advice}")
    files = {
        kind: flags[kind] for kind in ("dwells", "snapshots", "tracks", "counts", "plating") if flags[kind]
    }
    if flags["column"] is not None and "counts" not in files:
        raise InputError("--column picks a column of --counts, which was not given")
    if flags["example"] and files:
        raise InputError("--example is simulated, and cannot be mixed with measurements")
    if flags["model"] and not files:
        raise InputError("give --snapshots or --tracks, or try --model-example")
    if (
        flags["model"]
        and flags["frame"] is not None
        and not any("columns" in use for use in flags["use"] or ())
    ):
        raise InputError("with --model, times are taken as they are: --frame is only for --use time=columns")
    if not (files or flags["example"]):
        raise InputError("give at least one of --dwells, --tracks, --counts and --plating, or try --example")
    return files or {"tracks": _EXAMPLE}


def _switch_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    fixed, bootstrap = _fixed(flags["fix"] or []), flags["bootstrap"]
    if bootstrap is None:
        k3 = [fixed.get(name) for name in ("k3_on", "k3_off")]
        bootstrap = _REPLICATES if None in k3 and not any(k3) else 0
    options = {
        name: flags[name]
        for name in ("frame", "tie_k4", "level", "starts", "seed")
        if flags[name] is not None
    }
    return options | {"fixed": fixed, "bootstrap": bootstrap}


def fit(
    context: Context,
    dwells: Annotated[
        Path | None,
        _data(
            "A table with a row for each stay: its state and duration. It may also have the columns censored "
            "(or event) and ensemble."
        ),
    ] = None,
    frame: Annotated[
        float | None,
        Option(
            metavar="DT",
            help="The time between a film's frames, or 0 if durations are exact. Default: worked out from "
            "the data.",
        ),
    ] = None,
    tracks: Annotated[
        Path | None,
        _data(
            "A table with a row for each cell in each frame: cell, time, and state or signal. It may also "
            "have parent. With --model, it has cell, time, and whatever was seen."
        ),
    ] = None,
    counts: Annotated[
        Path | None, _data("A table with the count of R1 in each cell. It may also have its state.")
    ] = None,
    column: Annotated[
        str | None,
        Option(
            metavar="COLUMN", help="The column of --counts to fit, by name or number, if it is not 'count'."
        ),
    ] = None,
    plating: Annotated[
        Path | None,
        _data(
            "A table with a row for each culture: its start (on or off), the time, and the number on with "
            "the total or the number off. A percent or fraction on will also do."
        ),
    ] = None,
    weights: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="The column that says how many observations each row stands for, as in a histogram.",
        ),
    ] = None,
    histogram: Annotated[
        bool,
        Option(
            "--histogram",
            help="The column of --counts or --snapshots holds the numbers of cells with 0, 1, 2, ... "
            "molecules.",
        ),
    ] = False,
    total: Annotated[
        int | None,
        Option(
            min=1,
            help="The number of observations in all, if the --weights or the --histogram are shares of it.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Use only the rows that have this value. Repeatable."),
    ] = None,
    by: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Fit separately for each value in this column, and compare the fits."),
    ] = None,
    use: o.Use = None,
    sheet: o.Sheet = None,
    example: Annotated[
        bool, Option("--example", help="Fit the switch to a simulated film that comes with fim-switch.")
    ] = False,
    fix: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="Fix a value and do not fit it, as in k1=1 or efficiency=0.4. Repeatable.",
        ),
    ] = None,
    tie_k4: Annotated[bool, Option("--tie-k4", help="Fit one value for k4_on and k4_off.")] = False,
    level: o.Level = 0.95,
    bootstrap: Annotated[
        int | None,
        Option(
            min=0,
            help="The most simulated data sets to use in the test for control, or in that of --against. "
            f"Default {_REPLICATES}. Give 0 to skip the test.",
        ),
    ] = None,
    starts: Annotated[
        int,
        Option(min=1, help="The number of starting points for the search. With --model, the default is 4."),
    ] = 8,
    seed: o.Seed = 1,
    encoding: o.Encoding = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Where to write report.html and fit.json. Default: fim-fit, with a number if that is taken.",
        ),
    ] = None,
    model: Annotated[
        Path | None, _any("Fit this model in place of the switch: SBML, StochSS or GillesPy2 JSON.", "FILE")
    ] = None,
    snapshots: Annotated[
        Path | None,
        _any(
            "A table with a row for each cell, and a column for each thing seen. It may also have the time, "
            "and a column for each parameter that the experiment varied.",
            "TABLE",
        ),
    ] = None,
    free: o.Free = None,
    observe: o.Observe = None,
    before: o.Before = None,
    steady: o.Steady = False,
    age: o.Age = None,
    bounds: Annotated[
        list[str] | None, _any("Search for a parameter only in this range. Repeatable.", "NAME=LOW:HIGH")
    ] = None,
    against: Annotated[
        list[str] | None,
        _any(
            "Test the fit against the simpler model in which this parameter is fixed. Repeatable.",
            "NAME=VALUE",
        ),
    ] = None,
    ignore: Annotated[list[str] | None, _any("Leave out this column. Repeatable.", "COLUMN")] = None,
    save: Annotated[
        Path | None, _any("Save the fitted model: .xml for SBML, .mdl for StochSS, or .json.", "FILE")
    ] = None,
    max_states: o.FitStates = None,
    workers: Annotated[
        int | None,
        _any("The number of processes on this machine. Default: one for each core, if the fit is long."),
    ] = None,
    scheduler: Annotated[
        str | None, _any("Run on the Dask cluster whose scheduler has this address.", "ADDRESS")
    ] = None,
    model_example: Annotated[
        bool,
        Option(
            "--model-example",
            help="Fit an example model to a simulated film. Both come with fim-switch.",
            rich_help_panel=o.ANY_MODEL,
        ),
    ] = False,
    amounts: o.Amounts = None,
    combinatorial: o.Combinatorial = False,
    round_counts: o.RoundCounts = False,
) -> None:
    """Fit the switch, or your own model, to measurements of cells.

    For the switch, it also tests for control: whether the recombinase flips the switch that makes it. The
    exit status is 1 if the fit does not converge.
    """
    flags = dict(locals())
    if getattr(context.get_parameter_source("starts"), "name", "") == "DEFAULT":
        flags["starts"] = None
    flags = with_example(flags) if model_example else flags
    files, options = _files(flags), {} if flags["model"] else _switch_options(flags)
    check_report_folder(out, "fim-fit", "fit.json", "frames.csv", "predictions.csv")
    from .._fit import fit_switch, grouped
    from .._inputs import Measurements, Reading, read_measurements
    from .._progress import showing_progress
    from .._report.fits import ModelReport, SwitchReport

    def fitted(data: Measurements, is_whole: bool) -> Any:
        with showing_progress(quiet_seconds=2) as update:
            if fitter:
                return fitter(data, is_whole, update)
            return fit_switch(data, **options | ({} if is_whole else {"bootstrap": 0}), progress=update)

    with _kept_warnings() as warned:
        fitter = ModelFitter(flags) if flags["model"] else None
        reading = Reading(
            column=column,
            weights=weights,
            histogram=histogram,
            total=total,
            frame=frame,
            where=tuple(where or ()),
            by=by,
            sheet=sheet,
            encoding=encoding,
            use=o.assignments("--use", use),
            model=fitter.names if fitter else None,
        )
        data = read_measurements(files, reading)
        if example or model_example:
            warned[:] = [_EXAMPLE_NOTE if example else EXAMPLE_NOTE]
        for message in warned:
            print(f"warning: {message}", file=sys.stderr)
        shown = len(warned)
        groups = grouped(data, by or "", fitted)
    for message in warned[shown:]:
        print(f"warning: {message}", file=sys.stderr)

    parts = groups, data, warned, shlex.join(["fim-switch", *sys.argv[1:]])
    tests = {
        name: test for name, test in zip(groups.fits, fitter.tests if fitter else (), strict=False) if test
    }
    report = ModelReport(*parts, fitter.simpler, tests) if fitter else SwitchReport(*parts)
    print(*report.lines(), sep="\n")
    with claimed_folder(out, "fim-fit") as folder:
        *others, last = [*report.save(folder), *(copy_example(folder) if model_example else [])]
    print(f"Wrote {', '.join([str(folder / 'report.html'), *others])} and {last}")
    if not all(result.converged for result in groups.fits.values()):
        raise Exit(1)
    if save:
        groups.fits[""].save(save)
        print(f"Wrote the fitted model to {save}")
