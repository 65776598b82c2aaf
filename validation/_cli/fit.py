"""The fit command."""

import contextlib
import shlex
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Exit, Option

from . import options as o
from .destinations import report_folder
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


def _fixed(settings: list[str]) -> dict[str, float]:
    fixed: dict[str, float] = {}
    for setting in settings:
        name, _, text = setting.partition("=")
        name = name.strip().lower().replace("-", "_")
        if name in fixed:
            raise ValueError(f"--fix sets {name} twice")
        try:
            fixed[name] = float(text)
        except ValueError:
            raise ValueError(f"--fix takes NAME=NUMBER, such as k1=1, not {setting!r}") from None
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
            raise ValueError(f"--{name.replace('_', '-')} {advice}")
    files = {
        kind: flags[kind] for kind in ("dwells", "snapshots", "tracks", "counts", "plating") if flags[kind]
    }
    if flags["column"] is not None and "counts" not in files:
        raise ValueError("--column picks a column of --counts, which was not given")
    if flags["example"] and files:
        raise ValueError("--example is simulated, and cannot be mixed with measurements")
    if flags["model"] and not files:
        raise ValueError("give --snapshots or --tracks, or try --model-example")
    if (
        flags["model"]
        and flags["frame"] is not None
        and not any("columns" in use for use in flags["use"] or ())
    ):
        raise ValueError("with --model, times are taken as they are: --frame is only for --use time=columns")
    if not (files or flags["example"]):
        raise ValueError("give at least one of --dwells, --tracks, --counts and --plating, or try --example")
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
        Path | None, Option(help="Table: state, duration, and optionally censored or event, and ensemble.")
    ] = None,
    frame: Annotated[
        float | None,
        Option(
            metavar="DT", help="The time between a film's frames; 0 if dwells are exact. Default: noticed."
        ),
    ] = None,
    tracks: Annotated[
        Path | None,
        Option(
            help="Table with a row for each frame: cell, time, and state or signal; and optionally parent."
        ),
    ] = None,
    counts: Annotated[Path | None, Option(help="Table: count, and optionally state.")] = None,
    column: Annotated[
        str | None, Option(help="The name or number of the column of --counts, if it is not 'count'.")
    ] = None,
    plating: Annotated[
        Path | None, Option(help="Table: start, time, and on with total or off, or percent.")
    ] = None,
    weights: Annotated[
        str | None, Option(metavar="COLUMN", help="How many times each row was seen, as in a histogram.")
    ] = None,
    total: Annotated[
        int | None, Option(min=1, help="The number of observations in all, if the weights are shares.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Use only these rows; repeatable.")
    ] = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Fit each group, and compare them.")] = None,
    use: o.Use = None,
    sheet: o.Sheet = None,
    example: Annotated[
        bool, Option("--example", help="Use the simulated film that comes with fim-switch.")
    ] = False,
    fix: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="Fix a rate, as in k1=1, or a setting, as in efficiency=0.4; repeatable.",
        ),
    ] = None,
    tie_k4: Annotated[bool, Option("--tie-k4", help="Fit one value for k4_on and k4_off.")] = False,
    level: Annotated[float, Option(help="Level of the intervals.")] = 0.95,
    bootstrap: Annotated[
        int | None,
        Option(
            min=0,
            help=f"Most replicates to test k3 = 0, or --against. Default {_REPLICATES}; 0 skips it.",
        ),
    ] = None,
    starts: Annotated[
        int, Option(min=1, help="Starting points of the search. With --model, the default is 4.")
    ] = 8,
    seed: o.Seed = 1,
    encoding: o.Encoding = None,
    out: Annotated[
        Path | None, Option(help="Folder for fit.json and report.html. Default: a new fim-fit.")
    ] = None,
    model: Annotated[
        Path | None, _any("Fit this model in place of the switch: SBML, StochSS or GillesPy2 JSON.")
    ] = None,
    snapshots: Annotated[
        Path | None,
        _any("Table with a row for each cell: what was seen, and optionally time and conditions."),
    ] = None,
    free: o.Free = None,
    observe: o.Observe = None,
    before: o.Before = None,
    steady: o.Steady = False,
    age: o.Age = None,
    bounds: Annotated[list[str] | None, _any("Search only this range; repeatable.", "NAME=LOW:HIGH")] = None,
    against: Annotated[
        list[str] | None, _any("Test the simpler model in which this is fixed; repeatable.", "NAME=VALUE")
    ] = None,
    ignore: Annotated[list[str] | None, _any("Leave out this column; repeatable.", "COLUMN")] = None,
    save: Annotated[
        Path | None, _any("Write the fitted model: .xml for SBML, .mdl for StochSS, or .json.")
    ] = None,
    max_states: o.FitStates = None,
    workers: Annotated[
        int | None, _any("Local processes. Default: one per core, if the fit is long.")
    ] = None,
    scheduler: Annotated[str | None, _any("Run on this Dask scheduler.", "ADDRESS")] = None,
    model_example: Annotated[
        bool,
        Option(
            "--model-example",
            help="Fit the model and film that come with fim-switch.",
            rich_help_panel=o.ANY_MODEL,
        ),
    ] = False,
    amounts: o.Amounts = None,
    combinatorial: o.Combinatorial = False,
    round_counts: o.RoundCounts = False,
) -> None:
    """Fit the switch to measurements and test for control, or fit any model to single cells."""
    flags = dict(locals())
    if getattr(context.get_parameter_source("starts"), "name", "") == "DEFAULT":
        flags["starts"] = None
    flags = with_example(flags) if model_example else flags
    files, options = _files(flags), {} if flags["model"] else _switch_options(flags)
    out = report_folder(out, "fim-fit", "fit.json", "frames.csv", "predictions.csv")
    from .._fits import fit_switch, grouped
    from .._inputs import Measurements, Reading, read_measurements
    from .._pages import ModelReport, SwitchReport
    from .._progress import showing_progress

    def fitted(data: Measurements, is_whole: bool) -> Any:
        with showing_progress(quiet_seconds=2) as update:
            if fitter:
                return fitter(data.tables, is_whole, update)
            return fit_switch(data, **options | ({} if is_whole else {"bootstrap": 0}), progress=update)

    with _kept_warnings() as warned:
        fitter = ModelFitter(flags) if flags["model"] else None
        reading = Reading(
            column=column,
            weights=weights,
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
    *others, last = [*report.save(out), *(copy_example(out) if model_example else [])]
    print(f"Wrote {', '.join([str(out / 'report.html'), *others])} and {last}")
    if not all(result.converged for result in groups.fits.values()):
        raise Exit(1)
    if save:
        groups.fits[""].save(save)
        print(f"Wrote the fitted model to {save}")
