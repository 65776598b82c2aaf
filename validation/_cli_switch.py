"""The commands that work on one switch: solve, simulate and export."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import _options as o


def _model(arguments: dict[str, Any], *, timed: bool = True) -> Any:
    import numpy as np

    import fim_model

    rates = o.given_rates(arguments)
    start = {name: arguments[name] for name in ("state", "n") if arguments[name] is not None}
    model = fim_model.load(arguments["model"]) if rates is None else fim_model.FimSwitch(**rates, **start)
    end, points, span = arguments["t"], arguments["points"], model.tspan
    if end is not None and not 0 < end < np.inf:
        raise ValueError(f"--t must be positive and finite, not {end}")
    if timed and (span is None or end or points):
        end = end or (100 if span is None else span[-1])
        model.timespan(np.linspace(0, end, points or (1001 if span is None else max(2, len(span)))))
    return model


def _draw(path: Path | None, make: Any) -> None:
    if path is not None:
        import matplotlib

        from ._figures import save_figure
        from ._style import STYLE

        with matplotlib.rc_context(STYLE):
            save_figure(make(), path)


def solve(
    k1: o.K1 = None,
    k2: o.K2 = None,
    k3_on: o.K3On = None,
    k3_off: o.K3Off = None,
    k4_on: o.K4On = None,
    k4_off: o.K4Off = None,
    k4: o.K4 = None,
    model: o.ModelFile = None,
    json_file: Annotated[
        Path | None, Option("--json", help="Write the summary as JSON; - for the screen.")
    ] = None,
    csv_file: Annotated[Path | None, Option("--csv", help="Write the steady distribution as CSV.")] = None,
    plot: o.Plot = None,
) -> None:
    """Print the exact properties of one rate set."""
    rates = o.given_rates(locals())
    o.check_outputs(plot, json_file, csv_file, source=model)
    import analytic
    import fim_model

    from . import _output, _summary

    switch = analytic.Switch(**(rates or fim_model.rates_of(fim_model.load(str(model)))))
    summary = _summary.summarise(switch)
    if json_file == Path("-"):
        print(json.dumps(_output.plain(summary), indent=2))
    else:
        for label, text in _summary.lines(summary):
            print(f"{label:<20}{text}")
        if json_file:
            _output.write_json(json_file, summary)
    if csv_file:
        _output.write_csv(csv_file, switch.steady_state().to_frame())
    _draw(plot, lambda: _summary.summary_figure(switch, summary["period"] is not None))


def simulate(
    k1: o.K1 = None,
    k2: o.K2 = None,
    k3_on: o.K3On = None,
    k3_off: o.K3Off = None,
    k4_on: o.K4On = None,
    k4_off: o.K4Off = None,
    k4: o.K4 = None,
    model: o.ModelFile = None,
    state: o.State = None,
    n: o.Count = None,
    t: o.End = None,
    points: o.Points = None,
    solver: Annotated[str, Option(help="A solver's name, or module:Class.")] = "NumbaSSASolver",
    trajectories: Annotated[int, Option(min=1)] = 1,
    flips: Annotated[int | None, Option(min=1, help="Record this many flips instead of a time grid.")] = None,
    seed: Annotated[int | None, Option(min=0, help="Default: a fresh one, which is printed.")] = None,
    out: Annotated[Path | None, Option(help="The CSV file. Default: standard output.")] = None,
    plot: o.Plot = None,
) -> None:
    """Simulate with any solver, and write trajectories or flip records as CSV."""
    arguments = dict(locals())
    o.check_outputs(plot, out, source=model)
    if flips and points:
        raise ValueError("--points sets a time grid, so it cannot go with --flips")
    import secrets

    import analytic
    import fim_model

    from . import _output, _summary
    from ._solvers import Solver, solver_class

    network, cls = _model(arguments, timed=not flips), solver_class(solver)
    chosen = Solver(cls.__name__, cls)
    options: dict[str, Any] = {"solver": cls}
    if chosen.kind != "deterministic":
        fresh = secrets.randbelow(2**31 - 2) + 1
        options |= {"seed": fresh if seed is None else seed, "number_of_trajectories": trajectories}
        options |= {"progress": sys.stderr.isatty()} if chosen.is_plugin else {}
    elif seed is not None or trajectories > 1:
        raise ValueError(f"{chosen.name} is deterministic, so it takes neither --seed nor --trajectories")

    table = (
        fim_model.simulate_flips(network, flips, t=t, **options) if flips else _table(network.run(**options))
    )
    if seed is None and "seed" in options:
        print(f"seed: {options['seed']}", file=sys.stderr)
    if out is None:
        table.to_csv(sys.stdout, index=False)
    else:
        _output.write_csv(out, table)

    def figure() -> Any:
        names = switch = None
        with contextlib.suppress(ValueError):  # any model can be simulated, but only the switch has a theory
            names = fim_model.species_of(network)
            exact = analytic.Switch(**fim_model.rates_of(network))
            switch = exact if flips and exact.period_mean() else None
        if flips:
            return _summary.dwell_figure({s: fim_model.dwell_times(table, s) for s in ("on", "off")}, switch)
        return _summary.trajectory_figure(table, names)

    _draw(plot, figure)


def _table(results: Any) -> Any:
    import numpy as np
    import pandas as pd

    runs = list(results)
    if "trajectory" in runs[0]:
        raise ValueError(
            "a species cannot be called 'trajectory': the table uses that name for its first column"
        )
    index = np.repeat(np.arange(len(runs)), [len(run["time"]) for run in runs])
    return pd.DataFrame(
        {"trajectory": index, **{name: np.concatenate([run[name] for run in runs]) for name in runs[0]}}
    )


def export(
    file: Annotated[
        Path, Argument(help="Ends in .xml or .sbml (SBML), .mdl (StochSS) or .json (GillesPy2).")
    ],
    k1: o.K1 = None,
    k2: o.K2 = None,
    k3_on: o.K3On = None,
    k3_off: o.K3Off = None,
    k4_on: o.K4On = None,
    k4_off: o.K4Off = None,
    k4: o.K4 = None,
    model: o.ModelFile = None,
    state: o.State = None,
    n: o.Count = None,
    t: o.End = None,
    points: o.Points = None,
) -> None:
    """Save the switch for StochSS, SBML tools or GillesPy2, or convert a model file."""
    arguments = dict(locals())
    o.check_outputs(None, file, source=model)
    import fim_model

    fim_model.save(_model(arguments, timed=model is None or t is not None or points is not None), file)
    print(f"Wrote {file}")
