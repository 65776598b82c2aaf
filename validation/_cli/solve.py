"""The solve command."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from . import options as o
from .switch_choice import SwitchChoice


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
    choice = SwitchChoice.of(locals())
    o.check_outputs(plot, json_file, csv_file, source=model)
    import analytic
    import fim_model

    from .._output import plain, write_csv, write_json
    from .._pages import Summary

    switch = analytic.Switch(**(choice.rates or fim_model.rates_of(choice.model())))
    summary = Summary.of(switch)
    if json_file == Path("-"):
        print(json.dumps(plain(summary), indent=2))
    else:
        for label, text in summary.lines().items():
            print(f"{label:<20}{text}")
        if json_file:
            write_json(json_file, summary)
    if csv_file:
        write_csv(csv_file, switch.steady_state().to_frame())
    if plot:
        from .._pages import draw, summary_figure

        draw(lambda: summary_figure(switch, summary.period is not None), plot)
