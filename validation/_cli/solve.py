"""The solve command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .._output import SCREEN, write_json, write_table
from . import options as o
from .destinations import check_files
from .switch_choice import SwitchChoice


def solve(
    k1: o.K1 = None,
    k2: o.K2 = None,
    k3_on: o.K3On = None,
    k3_off: o.K3Off = None,
    k4_on: o.K4On = None,
    k4_off: o.K4Off = None,
    k4: o.K4 = None,
    model: o.ModelPath = None,
    amounts: o.Amounts = None,
    json_file: Annotated[
        Path | None, Option("--json", help="Write the summary as JSON; - for the screen.")
    ] = None,
    csv_file: Annotated[
        Path | None,
        Option("--csv", help="Write the steady distribution: .csv, .tsv or .xlsx; - for the screen."),
    ] = None,
    plot: o.Plot = None,
) -> None:
    """Print the exact properties of one rate set."""
    choice = SwitchChoice.of(locals())
    check_files({"JSON": json_file, "table": csv_file, "plot": plot}, model)
    import analytic
    import fim_model

    from .._pages import Summary

    switch = analytic.Switch(**(choice.rates or fim_model.rates_of(choice.model())))
    summary = Summary.of(switch)
    if SCREEN not in (json_file, csv_file):
        for label, text in summary.lines().items():
            print(f"{label:<20}{text}")
    if json_file:
        write_json(json_file, summary)
    if csv_file:
        write_table(csv_file, switch.steady_state().to_frame())
    if plot:
        from .._pages import draw, summary_figure

        draw(lambda: summary_figure(switch, summary.period is not None), plot)
