"""The simulate command."""

import secrets
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .._output import SCREEN, require_room, write_table
from . import options as o
from .destinations import check_files
from .switch_choice import SwitchChoice, check_end, count_times, set_times

# The simulation's arrays, and the table that is made of them.
_BYTES_PER_CELL = 24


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
    solver: Annotated[str, Option(help="A solver's name, or module:Class.")] = "NumbaSSASolver",
    trajectories: Annotated[int, Option(min=1, help="The number of independent cells.")] = 1,
    flips: Annotated[int | None, Option(min=1, help="Record this many flips instead of a time grid.")] = None,
    seed: Annotated[int | None, Option(min=0, help="Default: a fresh one, which is printed.")] = None,
    out: Annotated[
        Path | None, Option(help="The table: .csv, .tsv or .xlsx. Default: -, the screen.")
    ] = None,
    plot: o.Plot = None,
) -> None:
    """Simulate with any solver, and write trajectories or flip records as a table."""
    choice = SwitchChoice.of(locals())
    check_end(t)
    check_files({"table": out, "plot": plot}, model)
    out = out or SCREEN
    if flips and points:
        raise ValueError("--points sets a time grid, so it cannot go with --flips")
    import fim_model
    from fim_model._internal import require_memory

    from .._inputs import results_table
    from .._pages import draw, dwell_figure, trajectory_figure
    from .._simulators import Solver, solver_class

    network, cls = choice.model(), solver_class(solver)
    chosen = Solver(cls.__name__, cls)
    options: dict[str, Any] = {"solver": cls}
    if chosen.kind != "deterministic":
        fresh = secrets.randbelow(2**31 - 2) + 1
        options |= {"seed": fresh if seed is None else seed, "number_of_trajectories": trajectories}
        options |= {"progress": sys.stderr.isatty()} if chosen.is_plugin else {}
    elif seed is not None or trajectories > 1:
        raise ValueError(f"{chosen.name} is deterministic, so it takes neither --seed nor --trajectories")

    if flips:
        require_room(out, 0 if t else flips * trajectories)
        table = fim_model.simulate_flips(network, flips, t=t, **options)
    else:
        rows = count_times(network, points) * trajectories
        require_room(out, rows)
        columns = 2 + len(network.listOfSpecies) + len(network.listOfAssignmentRules)
        require_memory(rows * columns * _BYTES_PER_CELL, "ask for fewer --trajectories or --points")
        set_times(network, t, points)
        if chosen.is_ours:
            paths = fim_model.simulate(network, **options)
            table = paths.to_dataframe(["trajectory", "time"]).reset_index()
        else:
            table = results_table(network.run(**options))
    if seed is None and "seed" in options:
        print(f"seed: {options['seed']}", file=sys.stderr)
    write_table(out, table)
    if plot:
        figure = dwell_figure if flips else trajectory_figure
        draw(lambda: figure(table, network), plot)
