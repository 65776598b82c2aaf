"""The figures command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from . import options as o
from .destinations import check_folder


def figures(
    out: Annotated[Path, Option(metavar="FOLDER", help="Where to write the figures.")] = Path("fim-figures"),
    seed: o.Seed = 1,
) -> None:
    """Redraw the paper's four figures as PNG and PDF, with their numbers as CSV."""
    check_folder(out, ["fig1.png", *(path.name for path in out.glob("fig[1-4]*.*"))])
    from .._progress import showing_progress
    from .._report.switch import draw_all

    with showing_progress() as update:
        draw_all(out, seed, update)
    print(f"Wrote fig1 to fig4 in {out}")
