"""The commands that hand a model to a simulator: simulate runs it here, and export saves it for another."""

import secrets
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .._errors import InputError
from .._output import SCREEN, require_room, write_table
from .destinations import check_files
from .flags import Encoding, Plot, Scheduler, Sheet, flag_of, values_in
from .model_flags import ModelFlags, StartFlags, TimespanFlags, check_end

if TYPE_CHECKING:
    import gillespy2
    import pandas as pd
    import xarray

    from .._check.simulators import Solver

# The simulation's arrays, and the table that is made of them.
_BYTES_PER_CELL = 24
# GillesPy2's own solvers take a positive seed that fits in a signed 32-bit integer.
_LARGEST_SEED = 2**31 - 2
_CONFLICTS = (
    ("sweep", "flips"),
    ("moments", "flips"),
    ("scheduler", "flips"),
    ("sweep", "plot"),
    ("moments", "plot"),
)
# The stand-in for a rate that has no flag, and that every set of the grid must therefore give.
_FROM_THE_GRID = sys.float_info.min


@dataclass(frozen=True)
class SimulationFlags:
    solver: Annotated[str, Option(metavar="NAME", help="The solver: its name, or module:Class.")] = (
        "NumbaSSASolver"
    )
    trajectories: Annotated[int, Option(min=1, help="The number of cells to simulate.")] = 1
    flips: Annotated[
        int | None,
        Option(min=1, help="Record the exact times of this many flips, and not the counts at even times."),
    ] = None
    sweep: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE", help="Simulate every rate set of a grid. It is given as for validate --grid."
        ),
    ] = None
    moments: Annotated[
        bool, Option("--moments", help="Write only the mean and variance over the trajectories at each time.")
    ] = False
    scheduler: Scheduler = None
    seed: Annotated[
        int | None,
        Option(min=0, help="The seed of the random numbers. Default: a new one, which is printed."),
    ] = None

    def options_for(self, solver: "Solver") -> dict[str, Any]:
        """The keyword arguments of a run, with a new seed if it needs one and none was given."""
        options: dict[str, Any] = {"solver": solver.simulator}
        if solver.kind != "deterministic":
            options["seed"] = secrets.randbelow(_LARGEST_SEED) + 1 if self.seed is None else self.seed
            options["number_of_trajectories"] = self.trajectories
            if solver.is_plugin:
                options["progress"] = sys.stderr.isatty()
        elif self.seed is not None or self.trajectories > 1:
            raise InputError(f"{solver.name} is deterministic, so it takes neither --seed nor --trajectories")
        if (self.sweep or self.moments or self.scheduler) and not solver.is_ours:
            raise InputError("--sweep, --moments and --scheduler need NumbaSSASolver or FlipSolver")
        return options

    def require_room_for_counts(
        self, model: "gillespy2.Model", grid: "pd.DataFrame | None", times: int, out: Path
    ) -> None:
        """In the file, and in memory."""
        from fim_model._internal import require_memory

        sets, swept = (1, 0) if grid is None else grid.shape
        rows = sets * (2 if self.moments else self.trajectories) * times
        require_room(out, rows)
        columns = 2 + swept + len(model.listOfSpecies) + len(model.listOfAssignmentRules)
        require_memory(rows * columns * _BYTES_PER_CELL, "ask for fewer --trajectories or --points")


def _check_rates_against(grid: "pd.DataFrame", rates: dict[str, float]) -> None:
    """Each rate must come from its flag or from the grid, and a flag should not be given in vain."""
    for name, value in rates.items():
        uses_the_flag = name not in grid or (grid[name] == value).any()
        if value == _FROM_THE_GRID and uses_the_flag:
            raise InputError(f"give {flag_of(name)}, or give {name} in every set of the grid")
        if value != _FROM_THE_GRID and not uses_the_flag:
            warnings.warn(f"{flag_of(name)} is not used, since the grid sets {name}", stacklevel=2)


def _table(paths: "xarray.Dataset") -> "pd.DataFrame":
    """The set and its values come first, then the trajectory or moment, the time and the species."""
    *sets, inner, time = next(iter(paths.data_vars.values())).dims
    swept = [name for name in paths.coords if name not in paths.dims]
    table = paths.to_dataframe([*sets, inner, time]).reset_index()
    return table[[*sets, *swept, inner, time, *paths.data_vars]]


def simulate(
    source: ModelFlags,
    start: StartFlags,
    timespan: TimespanFlags,
    run: SimulationFlags,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Save the table: .csv, .tsv or .xlsx. By default it is printed."),
    ] = None,
    plot: Plot = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Simulate cells with any solver, and write their counts or their flips as a table."""
    choice = source.choice(start, stand_in=None if run.sweep is None else _FROM_THE_GRID)
    check_end(timespan.t)
    check_files({"table": out, "plot": plot}, source.model)
    check_files({"table": out}, None if run.sweep is None else Path(run.sweep))
    out = out or SCREEN
    if run.flips and timespan.points:
        raise InputError("--points sets a time grid, so it cannot go with --flips")
    if run.sweep is None and (encoding or sheet):
        raise InputError("--encoding and --sheet say how to read the file of a --sweep, which was not given")
    given = values_in(run) | {"plot": plot}
    for flag, other in _CONFLICTS:
        if given[flag] and given[other]:
            raise InputError(f"--{flag} cannot go with --{other}")
    import fim_model
    from fim_model._internal import parameter_grid

    from .._check.simulators import Solver, solver_class
    from .._inputs import results_table

    model = choice.model()
    simulator = solver_class(run.solver)
    solver = Solver(simulator.__name__, simulator)
    options = run.options_for(solver)
    grid = None
    if run.sweep is not None:
        grid = parameter_grid(run.sweep, model, encoding=encoding, sheet=sheet)
        _check_rates_against(grid, choice.rates)

    if run.flips:
        require_room(out, 0 if timespan.t else run.flips * run.trajectories)
        table = fim_model.simulate_flips(model, run.flips, t=timespan.t, **options)
    else:
        run.require_room_for_counts(model, grid, timespan.count_times(model), out)
        timespan.apply_to(model)
        if solver.is_ours:
            paths = fim_model.simulate(
                model, sweep=grid, moments=run.moments, client=run.scheduler, **options
            )
            table = _table(paths)
        else:
            table = results_table(model.run(**options))

    if run.seed is None and "seed" in options:
        print(f"seed: {options['seed']}", file=sys.stderr)
    write_table(out, table)
    if plot:
        from .._report.solutions import draw_dwells, draw_trajectories

        draw = draw_dwells if run.flips else draw_trajectories
        draw(table, model, plot)


def export(
    file: Annotated[
        Path,
        Argument(help="The file to write: .xml or .sbml for SBML, .mdl for StochSS, or .json for GillesPy2."),
    ],
    source: ModelFlags,
    start: StartFlags,
    timespan: TimespanFlags,
    net_rate: Annotated[
        list[str] | None,
        Option(
            metavar="REACTION",
            help="This SBML reaction is reversible: split its net rate into two reactions. Repeatable.",
        ),
    ] = None,
    one_way: Annotated[
        list[str] | None,
        Option(
            metavar="REACTION",
            help="This SBML reaction goes one way: take its law as one propensity. Repeatable.",
        ),
    ] = None,
) -> None:
    """Save the switch for StochSS, SBML tools or GillesPy2, or convert a model file."""
    choice = source.choice(start)
    check_end(timespan.t)
    check_files({"model": file}, source.model)
    both = set(net_rate or []) & set(one_way or [])
    if both:
        raise InputError(f"{min(both)} cannot be both --net-rate and --one-way")
    reversible = dict.fromkeys(net_rate or [], True) | dict.fromkeys(one_way or [], False)
    if reversible and choice.file is None:
        raise InputError("--net-rate and --one-way need --model")
    import fim_model

    model = choice.model() if choice.file is None else choice.file.load(reversible=reversible)
    if choice.file is None or timespan.t or timespan.points:
        timespan.apply_to(model)
    fim_model.save(model, file)
    print(f"Wrote {file}")
