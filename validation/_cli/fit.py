"""The fit command."""

import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from . import options as o

_REPLICATES = 99
_EXAMPLE = Path(__file__).parents[1] / "examples" / "simulated_dwells.csv"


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


def fit(
    dwells: Annotated[
        Path | None, Option(help="Table: state, duration, and optionally censored, ensemble.")
    ] = None,
    counts: Annotated[Path | None, Option(help="Table: count, and optionally state.")] = None,
    column: Annotated[str | None, Option(help="The column of --counts to fit, if it is not 'count'.")] = None,
    plating: Annotated[Path | None, Option(help="Table: start, time, on, total.")] = None,
    example: Annotated[
        bool, Option("--example", help="Use the simulated dwell times that come with fim-switch.")
    ] = False,
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Fix a rate; repeat for others.")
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
    """Fit the rates to measurements, and test whether the switch is Poissonian."""
    fixed = _fixed(fix or [])
    if column is not None and counts is None:
        raise ValueError("--column picks a column of --counts, which was not given")
    if example and (dwells or counts or plating):
        raise ValueError("--example is simulated, and cannot be mixed with measurements")
    if not (example or dwells or counts or plating):
        raise ValueError("give at least one of --dwells, --counts and --plating, or try --example")
    out = out or next(path for path in o.numbered("fim-fit") if not path.exists())
    if out.is_file() or ((out / "report.html").exists() and not (out / "fit.json").exists()):
        raise ValueError(f"{out} holds something other than a fit; choose another folder")
    import analytic

    from .._inputs import Measurements, read_counts, read_dwells, read_plating
    from .._pages import control_sentence, rate_rows, save_fit
    from .._progress import showing_progress

    data = Measurements(
        dwells=read_dwells(dwells or _EXAMPLE, encoding) if dwells or example else None,
        plating=read_plating(plating, encoding) if plating else None,
        counts=read_counts(counts, column, encoding) if counts else None,
    )
    if bootstrap is None:
        k3 = [fixed.get(name) for name in ("k3_on", "k3_off")]
        bootstrap = _REPLICATES if None in k3 and not any(k3) else 0

    with showing_progress() as update, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit did not converge")  # the notes say so
        result = analytic.fit(
            dwells=data.dwells,
            counts=None if data.counts is None else data.counts["count"],
            states=None if data.counts is None else data.counts["state"],
            plating=data.plating,
            fixed=fixed,
            tie_k4=tie_k4,
            level=level,
            starts=starts,
            bootstrap=bootstrap,
            seed=seed,
            progress=update,
        )
    print(f"{'rate':<8}{'estimate':<14}{100 * level:g}% interval")
    for row in rate_rows(result):
        print(f"{row.name:<8}{row.estimate:<14}{row.interval}")
    print(f"Log-likelihood {result.log_likelihood:.3f}, AIC {result.aic:.2f}.")
    print(control_sentence(result), *result.notes, sep="\n")
    save_fit(out, result, data, shlex.join(["fim-switch", *sys.argv[1:]]))
    print(f"Wrote {out / 'report.html'} and fit.json")
    if not result.converged:
        raise Exit(1)
