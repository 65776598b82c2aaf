"""The export command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from . import options as o
from .switch_choice import SwitchChoice, check_end, set_times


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
    choice = SwitchChoice.of(locals())
    check_end(t)
    o.check_outputs(None, file, source=model)
    import fim_model

    network = choice.model()
    if model is None or t is not None or points is not None:
        set_times(network, t, points)
    fim_model.save(network, file)
    print(f"Wrote {file}")
