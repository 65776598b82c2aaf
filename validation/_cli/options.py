"""Command-line options that several commands share. Importing this loads nothing heavy."""

from pathlib import Path
from typing import Annotated

from typer import Option

_SWITCH = "The switch: rates, all per one unit of time, or a model file"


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
        help="A file in place of the rates: SBML, StochSS or GillesPy2 JSON.",
        rich_help_panel=_SWITCH,
    ),
]
Amounts = Annotated[
    str | None,
    Option(
        metavar="UNIT",
        help="What an amount in an SBML --model is: molecules, moles, mmol, umol, nmol, pmol, fmol, declared "
        "(the file's own unit), or a number of molecules.",
        rich_help_panel=_SWITCH,
    ),
]
Combinatorial = Annotated[
    bool,
    Option("--combinatorial", help="Read the --model's k*A^2 for 2 A as k*A*(A-1).", rich_help_panel=_SWITCH),
]
RoundCounts = Annotated[
    bool,
    Option(
        "--round-counts",
        help="Round the counts that the --model sets or starts with.",
        rich_help_panel=_SWITCH,
    ),
]
Copies = Annotated[
    int | None, Option(min=1, help="Copies of the switch in a cell, which share R1. Default 1.")
]
State = Annotated[str | None, Option(help="Start on or off. Default off.")]
Count = Annotated[int | None, Option("--n", help="Starting molecules of R1. Default 0.")]
End = Annotated[
    float | None, Option("--t", help="End time, in the rates' unit. Default: the model's, or 100.")
]
Points = Annotated[
    int | None, Option(min=2, max=10**8, help="The number of output times. Default: the model's, or 1001.")
]
Plot = Annotated[Path | None, Option(help="Draw a figure: .png, .pdf or .svg.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same numbers.")]
MaxStates = Annotated[
    int | None, Option(help="The most states for a model's exact solution. Default: about 15 s of work.")
]
Alpha = Annotated[float, Option(help="The chance of any false alarm in the whole run.")]
Use = Annotated[
    list[str] | None,
    Option(metavar="ROLE=COLUMN", help="Take a column, by name or number, for a role; repeatable."),
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet to read, of a workbook with several.")]
Encoding = Annotated[str | None, Option(help="Code page of a table that is not Unicode, such as cp1251.")]

ANY_MODEL = "Any model"
Free = Annotated[
    list[str] | None,
    Option(
        metavar="NAME[=START]",
        help="A parameter to fit, from the model's value or from START; repeatable.",
        rich_help_panel=ANY_MODEL,
    ),
]
Observe = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=DRAW",
        help='How a column is measured, as in "spots=binomial(M, 0.4)"; repeatable.',
        rich_help_panel=ANY_MODEL,
    ),
]
Before = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE",
        help="Until time 0, cells were in the steady state with this value; repeatable.",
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
        help="The age of dividing cells in the steady state: a time, lineage, or population (default).",
        rich_help_panel=ANY_MODEL,
    ),
]
FitStates = Annotated[
    int | None,
    Option("--max-states", min=1, help="The most states for one solution.", rich_help_panel=ANY_MODEL),
]


def assignments(flag: str, items: list[str] | None) -> dict[str, str]:
    """From a repeated flag whose values are NAME=VALUE."""
    found: dict[str, str] = {}
    for item in items or []:
        name, sign, value = (part.strip() for part in item.partition("="))
        if not (name and sign and value):
            raise ValueError(f"{flag} takes NAME=VALUE, not {item!r}")
        if name in found:
            raise ValueError(f"{flag} gives {name} twice")
        found[name] = value
    return found


def numbers(flag: str, items: list[str] | None) -> dict[str, float]:
    """From a repeated flag whose values are NAME=NUMBER."""
    try:
        return {name: float(text) for name, text in assignments(flag, items).items()}
    except ValueError as error:
        if "twice" in str(error):
            raise
        raise ValueError(f"{flag} takes NAME=NUMBER, such as k1=1, not {' '.join(items or [])!r}") from None
