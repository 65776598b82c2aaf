"""The fit command."""

import contextlib
import shlex
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from . import options as o
from .destinations import report_folder

_REPLICATES = 99
_EXAMPLE = Path(__file__).parents[1] / "examples" / "simulated_film.csv"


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


def fit(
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
        Option(min=0, help=f"Most replicates in the test of k3 = 0. Default {_REPLICATES}; 0 skips it."),
    ] = None,
    starts: Annotated[int, Option(min=1, help="Starting points of the search.")] = 8,
    seed: o.Seed = 1,
    encoding: o.Encoding = None,
    out: Annotated[
        Path | None, Option(help="Folder for fit.json and report.html. Default: a new fim-fit.")
    ] = None,
) -> None:
    """Fit the rates to measurements, and test whether the recombinase controls its own switch."""
    fixed = _fixed(fix or [])
    if column is not None and counts is None:
        raise ValueError("--column picks a column of --counts, which was not given")
    if example and (dwells or tracks or counts or plating):
        raise ValueError("--example is simulated, and cannot be mixed with measurements")
    if not (example or dwells or tracks or counts or plating):
        raise ValueError("give at least one of --dwells, --tracks, --counts and --plating, or try --example")
    out = report_folder(out, "fim-fit", "fit.json", "frames.csv")
    import analytic

    from .._fits import fit_switch, grouped
    from .._inputs import Measurements, Reading, read_measurements
    from .._pages import FitReport
    from .._progress import showing_progress

    if bootstrap is None:
        k3 = [fixed.get(name) for name in ("k3_on", "k3_off")]
        bootstrap = _REPLICATES if None in k3 and not any(k3) else 0

    def fitted(data: Measurements, is_tested: bool) -> analytic.Fit:
        with showing_progress(quiet_seconds=2) as update:
            return fit_switch(
                data,
                frame=frame,
                fixed=fixed,
                tie_k4=tie_k4,
                level=level,
                starts=starts,
                bootstrap=bootstrap if is_tested else 0,
                seed=seed,
                progress=update,
            )

    files = {
        "dwells": dwells,
        "tracks": _EXAMPLE if example else tracks,
        "counts": counts,
        "plating": plating,
    }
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
    )
    with _kept_warnings() as warned:
        data = read_measurements({kind: path for kind, path in files.items() if path}, reading)
        if example:
            warned.clear()
            warned.append(
                "These data are simulated, with k1 = 1, k2 = 5, k3_on = 1, k3_off = 0 and k4 = 0.1."
            )
        for message in warned:
            print(f"warning: {message}", file=sys.stderr)
        shown = len(warned)
        groups = grouped(data, by or "", fitted)
    for message in warned[shown:]:
        print(f"warning: {message}", file=sys.stderr)

    report = FitReport(groups, data, warned, command=shlex.join(["fim-switch", *sys.argv[1:]]))
    print(*report.lines(), sep="\n")
    others = report.save(out)
    print(f"Wrote {out / 'report.html'} and {' and '.join(others)}")
    if not all(result.converged for result in groups.fits.values()):
        raise Exit(1)
