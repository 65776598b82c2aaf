"""The report command, and how every command that judges solvers ends: a summary, and the exit status."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit

if TYPE_CHECKING:
    from .._run import Report


def conclude(report: "Report", folder: Path) -> None:
    print(report)
    problems = report.table[report.table["verdict"].isin(["fail", "error"])]
    unjudged = report.table[(report.table["check"] == "run") & (report.table["verdict"] == "inconclusive")]
    for rows in (problems.sort_values("p_value", kind="stable", na_position="first"), unjudged):
        for row in rows.head(8).itertuples():
            size = "" if math.isnan(row.p_value) else f"effect {row.effect:.3g}, p = {row.p_value:.2g} "
            print(f"{row.verdict}: {row.solver} at {row.name!r}, {row.check}: {size}{row.note}".rstrip())
    print(f"Wrote {folder / 'report.html'}, results.csv and results.json")
    raise Exit(int(len(problems) > 0))


def report(
    folder: Annotated[
        Path, Argument(help="The folder of a run of validate or check. It need not be finished.")
    ],
) -> None:
    """Write the report of a stored run again, without simulating."""
    from .._run import load_report

    rebuilt = load_report(folder)
    rebuilt.save(folder)
    conclude(rebuilt, folder)
