"""Command-line options that several commands share. Importing this loads nothing heavy."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Option


def _rate(name: str, meaning: str) -> object:
    flags = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
    return Option(*flags, help=meaning, metavar="RATE", rich_help_panel="The switch: rates, or a model file")


K1 = Annotated[float | None, _rate("k1", "Decay of R1.")]
K2 = Annotated[float | None, _rate("k2", "Production of R1 while on.")]
K3On = Annotated[float | None, _rate("k3_on", "Flip off, per molecule of R1.")]
K3Off = Annotated[float | None, _rate("k3_off", "Flip on, per molecule of R1. Default 0.")]
K4On = Annotated[float | None, _rate("k4_on", "Spontaneous flip off.")]
K4Off = Annotated[float | None, _rate("k4_off", "Spontaneous flip on.")]
K4 = Annotated[float | None, _rate("k4", "Both spontaneous flips.")]
ModelFile = Annotated[
    Path | None,
    Option(
        "--model",
        help="SBML, StochSS or GillesPy2 JSON.",
        rich_help_panel="The switch: rates, or a model file",
    ),
]
State = Annotated[str | None, Option(help="Start on or off. Default off.")]
Count = Annotated[int | None, Option("--n", help="Starting molecules of R1. Default 0.")]
End = Annotated[float | None, Option("--t", help="End time. Default: the model's, or 100.")]
Points = Annotated[int | None, Option(min=2, max=10**8, help="Output times. Default: the model's, or 1001.")]
Plot = Annotated[Path | None, Option(help="Draw a figure: .png, .pdf or .svg.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same numbers.")]
Alpha = Annotated[float, Option(help="The chance of any false alarm in the whole run.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet to read, of a workbook with several.")]
Encoding = Annotated[str | None, Option(help="Code page of a table that is not Unicode, such as cp1251.")]


def check_outputs(plot: Path | None, *others: Path | None, source: Path | None) -> None:
    if plot is not None and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, not {plot.name!r}")
    paths = [path.resolve() for path in (plot, *others, source) if path is not None]
    for path in paths:
        if paths.count(path) > 1 or path.is_dir():
            raise ValueError(f"{path} is {'a folder' if path.is_dir() else 'given for two different files'}")


def numbered(stem: str) -> Iterator[Path]:
    """``stem``, ``stem-2``, ``stem-3``, ...: default folders, so that no run replaces another."""
    return (Path(stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))


def report_folder(given: Path | None, stem: str, marker: str) -> Path:
    """A new folder, or the one given unless it holds another kind of report, which lacks that ``marker``."""
    folder = given or next(path for path in numbered(stem) if not path.exists())
    if folder.is_file() or ((folder / "report.html").exists() and not (folder / marker).exists()):
        raise ValueError(f"{folder} holds something other than this command's results; choose another folder")
    return folder
