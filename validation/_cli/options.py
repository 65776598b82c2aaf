"""Command-line options that several commands share. Importing this loads nothing heavy."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .._errors import InputError

_SWITCH = "The model: the rates of the switch, all per one unit of time, or a file"


def _rate(name: str, meaning: str) -> object:
    flags = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
    return Option(*flags, help=meaning, metavar="RATE", rich_help_panel=_SWITCH)


K1 = Annotated[
    float | None,
    _rate("k1", "Rate at which each molecule of the recombinase R1 (FimE) decays or is diluted."),
]
K2 = Annotated[float | None, _rate("k2", "Molecules of R1 made per unit of time, while the switch is on.")]
K3On = Annotated[float | None, _rate("k3_on", "Rate of flipping from on to off, per molecule of R1.")]
K3Off = Annotated[
    float | None, _rate("k3_off", "Rate of flipping from off to on, per molecule of R1. Default 0.")
]
K4On = Annotated[float | None, _rate("k4_on", "Rate of flipping from on to off without R1 (by FimB).")]
K4Off = Annotated[float | None, _rate("k4_off", "Rate of flipping from off to on without R1 (by FimB).")]
K4 = Annotated[float | None, _rate("k4", "Sets both --k4-on and --k4-off.")]
ModelPath = Annotated[
    Path | None,
    Option(
        "--model",
        help="A model file to use in place of the rates: SBML, StochSS or GillesPy2 JSON.",
        metavar="FILE",
        rich_help_panel=_SWITCH,
    ),
]
Amounts = Annotated[
    str | None,
    Option(
        metavar="UNIT",
        help="The unit of the amounts in an SBML file: molecules (the default), moles, mmol, umol, nmol, "
        "pmol or fmol. Give 'declared' for the unit that the file states, or the number of molecules in "
        "one unit.",
        rich_help_panel=_SWITCH,
    ),
]
Combinatorial = Annotated[
    bool,
    Option(
        "--combinatorial",
        help="In an SBML file, read the rate k*A^2 of a reaction between two A as k*A*(A-1).",
        rich_help_panel=_SWITCH,
    ),
]
RoundCounts = Annotated[
    bool,
    Option(
        "--round-counts",
        help="Round a count to a whole number where the model file starts with a fraction, or sets one.",
        rich_help_panel=_SWITCH,
    ),
]
Copies = Annotated[
    int | None, Option(min=1, help="The number of copies of the switch in a cell. They share R1. Default 1.")
]
State = Annotated[
    str | None, Option(metavar="on|off", help="The state of the switch at time 0. Default off.")
]
Count = Annotated[int | None, Option("--n", help="The molecules of R1 at time 0. Default 0.")]
End = Annotated[float | None, Option("--t", help="The end time. Default: that of the model file, or 100.")]
Points = Annotated[
    int | None,
    Option(min=2, max=10**8, help="The number of output times. Default: that of the model file, or 1001."),
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Save a figure of the result: .png, .pdf or .svg.")]
Seed = Annotated[
    int, Option(min=0, help="The seed of the random numbers. The same seed gives the same result.")
]
MaxStates = Annotated[
    int | None,
    Option(
        help="The most states that the exact solution of a --model may use. A larger model is compared "
        "with a simulated sample. Default: what takes about 15 s."
    ),
]
Alpha = Annotated[
    float, Option(help="The highest chance that a correct simulator fails any check in the whole run.")
]
Use = Annotated[
    list[str] | None,
    Option(
        metavar="ROLE=COLUMN",
        help="Say which column, by name or number, holds something: for example time=minutes. Repeatable.",
    ),
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet to read, if a workbook has several.")]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The encoding of a table that is not Unicode, such as cp1251.")
]

ANY_MODEL = "For your own model"
Free = Annotated[
    list[str] | None,
    Option(
        metavar="NAME[=START]",
        help="A parameter to fit. The search starts at START, or at its value in the model. Repeatable.",
        rich_help_panel=ANY_MODEL,
    ),
]
Observe = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=DRAW",
        help='How a column is measured, as in "spots=binomial(M, 0.4)" if 40% of M is seen. Repeatable.',
        rich_help_panel=ANY_MODEL,
    ),
]
Before = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE",
        help="Until time 0, the parameter had this value and cells were in the steady state. Repeatable.",
        rich_help_panel=ANY_MODEL,
    ),
]
Steady = Annotated[
    bool,
    Option(
        "--steady",
        help="At time 0, cells were in the steady state, and not at the model's starting counts.",
        rich_help_panel=ANY_MODEL,
    ),
]
Age = Annotated[
    str | None,
    Option(
        help="For cells that divide, their age in the steady state: a time since division, 'lineage' for all "
        "ages alike, or 'population' (the default) for a growing culture.",
        metavar="AGE",
        rich_help_panel=ANY_MODEL,
    ),
]
FitStates = Annotated[
    int | None,
    Option(
        "--max-states",
        min=1,
        help="The most states that one exact solution may use.",
        rich_help_panel=ANY_MODEL,
    ),
]
Level = Annotated[float, Option(help="The confidence level of the intervals.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster whose scheduler has this address.")
]


def assignments(flag: str, items: list[str] | None) -> dict[str, str]:
    """From a repeated flag whose values are NAME=VALUE."""
    found: dict[str, str] = {}
    for item in items or []:
        name, sign, value = (part.strip() for part in item.partition("="))
        if not (name and sign and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {item!r}")
        if name in found:
            raise InputError(f"{flag} gives {name} twice")
        found[name] = value
    return found


def numbers(flag: str, items: list[str] | None) -> dict[str, float]:
    """From a repeated flag whose values are NAME=NUMBER."""
    values = {}
    for name, text in assignments(flag, items).items():
        try:
            values[name] = float(text)
        except ValueError:
            raise InputError(f"{flag} takes NAME=NUMBER, such as k1=1, not '{name}={text}'") from None
    return values
