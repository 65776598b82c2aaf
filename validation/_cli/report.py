"""The report command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from .outcome import conclude


def report(folder: Annotated[Path, Argument(help="A run folder, finished or not.")]) -> None:
    """Rebuild the report of a validation run, without simulating."""
    from .._runs import load_report

    rebuilt = load_report(folder)
    rebuilt.save(folder)
    conclude(rebuilt, folder)
