"""How the commands that judge solvers end: a summary, and the exit status."""

from pathlib import Path
from typing import TYPE_CHECKING

from typer import Exit

if TYPE_CHECKING:
    from .._runs import Report


def conclude(report: "Report", folder: Path) -> None:
    print(report)
    problems = report.table[report.table["verdict"].isin(["fail", "error"])]
    for row in problems.head(8).itertuples():
        detail = (
            row.note
            if row.verdict == "error"
            else f"effect {row.effect:.3g}, p = {row.p_value:.2g} {row.note}"
        )
        print(f"{row.verdict}: {row.solver} at {row.name!r}, {row.check}: {detail}")
    print(f"Wrote {folder / 'report.html'}, results.csv and results.json")
    raise Exit(int(len(problems) > 0))
