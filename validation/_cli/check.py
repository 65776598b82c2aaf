"""The check command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .._errors import InputError
from . import options as o
from .destinations import check_folder, claimed_folder, new_folder
from .report import conclude
from .switch_choice import SwitchChoice


def check(
    file: Annotated[
        Path,
        Argument(help="A CSV or xlsx table with the columns trajectory and time, and one for each species."),
    ],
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
    use: o.Use = None,
    approximate: Annotated[
        bool,
        Option(
            "--approximate",
            help="Treat the simulator as an approximation: if it disagrees, it is biased and does not fail.",
        ),
    ] = False,
    alpha: o.Alpha = 0.01,
    seed: o.Seed = 1,
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Where to write the report. Default: fim-check, with a number if that is taken.",
        ),
    ] = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    any_start: Annotated[
        bool,
        Option(
            "--any-start", help="Allow the trajectories to start from other counts than the --model does."
        ),
    ] = False,
    max_states: o.MaxStates = None,
) -> None:
    """Compare trajectories made by another program with the exact solution, and write a report.

    Give the rates or the model that they were made with. The exit status is 1 if they fail.
    """
    choice = SwitchChoice.of(locals())
    uses = o.assignments("--use", use)
    from .._run import OUTPUTS, check

    check_folder(out or new_folder("fim-check"), OUTPUTS)

    report = check(
        file,
        None if choice.file else choice.rates,
        model=choice.file,
        any_start=any_start,
        max_states=max_states,
        approximate=approximate,
        alpha=alpha,
        seed=seed,
        encoding=encoding,
        sheet=sheet,
        use=uses,
    )
    try:
        with claimed_folder(out, "fim-check", report._is_stored_in) as folder:
            report.save(folder)
    except (InputError, OSError):
        print(report)  # the verdict is still worth having
        raise
    conclude(report, folder)
