"""The export command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .._errors import InputError
from . import options as o
from .destinations import check_files
from .switch_choice import SwitchChoice, check_end, set_times


def export(
    file: Annotated[
        Path,
        Argument(help="The file to write: .xml or .sbml for SBML, .mdl for StochSS, or .json for GillesPy2."),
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
    copies: o.Copies = None,
    state: o.State = None,
    n: o.Count = None,
    t: o.End = None,
    points: o.Points = None,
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
    choice = SwitchChoice.of(locals())
    check_end(t)
    check_files({"model": file}, model)
    reversible = dict.fromkeys(net_rate or [], True) | dict.fromkeys(one_way or [], False)
    if both := set(net_rate or []) & set(one_way or []):
        raise InputError(f"{min(both)} cannot be both --net-rate and --one-way")
    if reversible and model is None:
        raise InputError("--net-rate and --one-way need --model")
    import fim_model

    network = choice.model() if choice.file is None else choice.file.load(reversible=reversible)
    if model is None or t is not None or points is not None:
        set_times(network, t, points)
    fim_model.save(network, file)
    print(f"Wrote {file}")
