"""The grow command."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from .._errors import InputError
from . import options as o
from .destinations import check_report_folder, claimed_folder
from .switch_choice import SwitchChoice, check_end

_TABLES = ("course.csv", "periods.csv")


def grow(
    phases: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="The environment, as a TOML file or a table. Each phase has a duration, the growth rates "
            "growth_on and growth_off, and any rates that differ during it.",
        ),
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
    random: Annotated[
        bool,
        Option(
            "--random", help="Make each duration random: exponential, with the given duration as its mean."
        ),
    ] = False,
    state: o.State = None,
    n: o.Count = None,
    t: Annotated[
        float | None,
        Option("--t", help="The end of the plotted time course. Default: four passes through the phases."),
    ] = None,
    points: Annotated[int, Option(min=2, max=100_000, help="The number of times in the time course.")] = 401,
    seed: o.Seed = 1,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Where to write the report. Default: fim-growth, with a number if that is taken.",
        ),
    ] = None,
) -> None:
    """Find how fast a population grows in a changing environment.

    The switch is compared with switches that flip at constant rates.
    """
    choice = SwitchChoice.of(locals())
    check_end(t)
    check_report_folder(out, "fim-growth", "growth.json", *_TABLES)
    import analytic
    import fim_model

    from .._check.experiments import SwitchStart
    from .._inputs import read_phases
    from .._progress import showing_progress
    from .._run import GrowthStudy

    network = choice.model()
    switch = analytic.Switch(**(choice.rates or fim_model.rates_of(network)))
    study = GrowthStudy(
        switch=switch,
        environment=read_phases(phases, switch._rates, encoding=encoding, sheet=sheet),
        random=random,
        seed=seed,
        start=SwitchStart.of(network),
        end=t,
        points=points,
    )
    if out is not None and phases.resolve() in [(out / name).resolve() for name in _TABLES]:
        raise InputError(f"{phases} would be replaced by a result; choose another --out")
    with showing_progress() as update:
        report = study.report(update, shlex.join(["fim-switch", *sys.argv[1:]]))
    print(*report.lines(), sep="\n")
    with claimed_folder(out, "fim-growth") as folder:
        page, *others = report.save(folder)
    print(f"Wrote {folder / page}, {', '.join(others)}")
