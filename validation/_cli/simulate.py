"""The simulate command."""

import secrets
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .._errors import InputError
from .._output import SCREEN, require_room, write_table
from . import options as o
from .destinations import check_files
from .switch_choice import SwitchChoice, check_end, count_times, flag_of, set_times

if TYPE_CHECKING:
    import gillespy2
    import pandas as pd
    import xarray

# The simulation's arrays, and the table that is made of them.
_BYTES_PER_CELL = 24
_CONFLICTS = (
    *((flag, "flips") for flag in ("sweep", "moments", "scheduler")),
    *((flag, "plot") for flag in ("sweep", "moments")),
)
# The stand-in for a rate that has no flag, and that every set of the grid must therefore give.
_FROM_THE_GRID = sys.float_info.min


def _grid(
    sweep: str, model: "gillespy2.Model", choice: SwitchChoice, **reading: str | None
) -> "pd.DataFrame":
    from fim_model._internal import parameter_grid

    grid = parameter_grid(sweep, model, **reading)
    for name, value in choice.rates.items():
        uses_the_flag = name not in grid or (grid[name] == value).any()
        if value == _FROM_THE_GRID and uses_the_flag:
            raise InputError(f"give {flag_of(name)}, or give {name} in every set of the grid")
        if value != _FROM_THE_GRID and not uses_the_flag:
            warnings.warn(f"{flag_of(name)} is not used, since the grid sets {name}", stacklevel=2)
    return grid


def _table(paths: "xarray.Dataset") -> "pd.DataFrame":
    """The set and its values come first, then the trajectory or moment, the time and the species."""
    *sets, inner, time = next(iter(paths.data_vars.values())).dims
    swept = [name for name in paths.coords if name not in paths.dims]
    table = paths.to_dataframe([*sets, inner, time]).reset_index()
    return table[[*sets, *swept, inner, time, *paths.data_vars]]


def simulate(
    k1: o.K1 = None,
    k2: o.K2 = None,
    k3_on: o.K3On = None,
    k3_off: o.K3Off = None,
    k4_on: o.K4On = None,
    k4_off: o.K4Off = None,
    k4: o.K4 = None,
    model: o.ModelPath = None,
    amounts: o.Amounts = None,
    combinatorial: o.Combinatorial = False,
    round_counts: o.RoundCounts = False,
    copies: o.Copies = None,
    state: o.State = None,
    n: o.Count = None,
    t: o.End = None,
    points: o.Points = None,
    solver: Annotated[
        str, Option(metavar="NAME", help="The solver: its name, or module:Class.")
    ] = "NumbaSSASolver",
    trajectories: Annotated[int, Option(min=1, help="The number of cells to simulate.")] = 1,
    flips: Annotated[
        int | None,
        Option(min=1, help="Record the exact times of this many flips, and not the counts at even times."),
    ] = None,
    sweep: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE", help="Simulate every rate set of a grid. It is given as for validate --grid."
        ),
    ] = None,
    moments: Annotated[
        bool, Option("--moments", help="Write only the mean and variance over the trajectories at each time.")
    ] = False,
    scheduler: o.Scheduler = None,
    seed: Annotated[
        int | None,
        Option(min=0, help="The seed of the random numbers. Default: a new one, which is printed."),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Save the table: .csv, .tsv or .xlsx. By default it is printed."),
    ] = None,
    plot: o.Plot = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
) -> None:
    """Simulate cells with any solver, and write their counts or their flips as a table."""
    arguments = dict(locals())
    choice = SwitchChoice.of(arguments, missing=None if sweep is None else _FROM_THE_GRID)
    check_end(t)
    check_files({"table": out, "plot": plot}, model)
    check_files({"table": out}, None if sweep is None else Path(sweep))
    out = out or SCREEN
    if flips and points:
        raise InputError("--points sets a time grid, so it cannot go with --flips")
    if sweep is None and (encoding or sheet):
        raise InputError("--encoding and --sheet say how to read the file of a --sweep, which was not given")
    for flag, other in _CONFLICTS:
        if arguments[flag] and arguments[other]:
            raise InputError(f"--{flag} cannot go with --{other}")
    import fim_model
    from fim_model._internal import require_memory

    from .._check.simulators import Solver, solver_class
    from .._inputs import results_table
    from .._report.switch import draw, dwell_figure, trajectory_figure

    network, cls = choice.model(), solver_class(solver)
    chosen = Solver(cls.__name__, cls)
    options: dict[str, Any] = {"solver": cls}
    if chosen.kind != "deterministic":
        fresh = secrets.randbelow(2**31 - 2) + 1
        options |= {"seed": fresh if seed is None else seed, "number_of_trajectories": trajectories}
        options |= {"progress": sys.stderr.isatty()} if chosen.is_plugin else {}
    elif seed is not None or trajectories > 1:
        raise InputError(f"{chosen.name} is deterministic, so it takes neither --seed nor --trajectories")

    if (sweep or moments or scheduler) and not chosen.is_ours:
        raise InputError("--sweep, --moments and --scheduler need NumbaSSASolver or FlipSolver")
    grid = None if sweep is None else _grid(sweep, network, choice, encoding=encoding, sheet=sheet)
    if flips:
        require_room(out, 0 if t else flips * trajectories)
        table = fim_model.simulate_flips(network, flips, t=t, **options)
    else:
        sets, swept = (1, 0) if grid is None else grid.shape
        rows = sets * (2 if moments else trajectories) * count_times(network, points)
        require_room(out, rows)
        columns = 2 + swept + len(network.listOfSpecies) + len(network.listOfAssignmentRules)
        require_memory(rows * columns * _BYTES_PER_CELL, "ask for fewer --trajectories or --points")
        set_times(network, t, points)
        if chosen.is_ours:
            options |= {"sweep": grid, "moments": moments, "client": scheduler}
            table = _table(fim_model.simulate(network, **options))
        else:
            table = results_table(network.run(**options))
    if seed is None and "seed" in options:
        print(f"seed: {options['seed']}", file=sys.stderr)
    write_table(out, table)
    if plot:
        figure = dwell_figure if flips else trajectory_figure
        draw(lambda: figure(table, network), plot)
