"""The outcome of a validation run: one tidy table, and the files made from it."""

import html
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import pandas as pd

from .._checks import VERDICTS
from .._output import plain, replacing, write_csv
from .._pages import Detail, Headline, Outcome, validation_page
from .folder import FORMAT, RunFolder
from .records import Description, structured


def _write_rows(file: IO[str], name: str, table: pd.DataFrame) -> None:
    """A key of a JSON object, row by row: a large grid's table would not fit in memory as text."""
    file.write(f',\n"{name}": [')
    columns = list(table)
    for index, values in enumerate(table.itertuples(index=False, name=None)):
        file.write(",\n" if index else "\n")
        file.write(json.dumps(plain(dict(zip(columns, values, strict=True)))))
    file.write("\n]")


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """``table`` has one row per rate set, solver and check. Timings vary, so they are apart, in ``costs``."""

    table: pd.DataFrame
    costs: pd.DataFrame
    _run: Description
    _grid: pd.DataFrame
    _details: list[Detail]

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if isinstance(state["_run"], dict):  # pickled by release 0.1
            vars(self)["_run"] = structured(state["_run"], Description)
            vars(self)["_details"] = structured(state["_details"], list[Detail])

    @property
    def _missing(self) -> int:
        return len(self._grid) * len(self._run.solvers) - len(self.costs)

    @property
    def passed(self) -> bool:
        """True if the run is complete, no row is ``fail`` or ``error``, and not all are ``inconclusive``."""
        verdicts = set(self.table["verdict"])
        return not self._missing and not verdicts & {"fail", "error"} and bool(verdicts - {"inconclusive"})

    @property
    def notes(self) -> list[str]:
        notes = list(self._run.notes)
        if self._missing:
            notes.append(
                f"The run is unfinished: {self._missing:,} results are missing. Repeat its command to go on."
            )
        return notes

    def summary(self) -> pd.DataFrame:
        """The number of rows with each verdict, by solver."""
        counts = self.table.groupby(["solver", "verdict"]).size().unstack(fill_value=0)
        return counts.reindex(index=self._run.solvers, columns=VERDICTS[::-1], fill_value=0)

    @property
    def _headline(self) -> Headline:
        counts = self.summary()

        def those(verdict: str) -> str:
            return ", ".join(counts.index[counts[verdict] > 0])

        phrases = {
            "fail": "Disagrees with the exact solution",
            "error": "Could not be run",
            "biased": "Measurably off, as approximations",
        }
        found = " ".join(
            f"{phrase}: {those(verdict)}." for verdict, phrase in phrases.items() if those(verdict)
        )
        tally = f"{counts['pass'].sum():,} of {len(self.table):,} checks pass"
        if unsure := counts["inconclusive"].sum():
            tally += f", and {unsure:,} are inconclusive"
        word = next(
            (verdict for verdict in ("fail", "error") if those(verdict)),
            "pass" if self.passed else "inconclusive",
        )
        if word == "pass" and found:
            word = "biased"
        return Headline(word, f"{found or 'No solver disagrees with the exact solution.'} {tally}.")

    def _html(self) -> str:
        run = self._run
        outcome = Outcome(
            headline=self._headline,
            notes=self.notes,
            table=self.table,
            costs=self.costs,
            grid=self._grid,
            solvers=run.solvers,
            details=self._details,
            alpha=run.settings.alpha,
            row_alpha=run.row_alpha,
            seed=run.settings.seed,
            command=run.command,
            grid_file=run.grid_file,
            versions=run.versions,
        )
        return validation_page(outcome)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write ``report.html``, ``results.csv`` and ``results.json``. Another run's folder is refused."""
        RunFolder(folder).claim(self._run, self._grid)
        write_csv(Path(folder, "results.csv"), self.table)
        if self._run.grid_file:
            write_csv(Path(folder, self._run.grid_file), self._grid)
        head = {"format": FORMAT, "passed": self.passed, **vars(self._run), "details": self._details}
        with replacing(Path(folder, "results.json")) as file:
            file.write(json.dumps(plain(head))[:-1])
            _write_rows(file, "costs", self.costs)
            _write_rows(file, "rows", self.table)
            file.write("}\n")
        with replacing(Path(folder, "report.html")) as file:
            file.write(self._html())

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles away from the notebook's.
        style = "width:100%;height:760px;border:0"
        return f'<iframe sandbox srcdoc="{html.escape(self._html())}" style="{style}"></iframe>'

    def __repr__(self) -> str:
        headline = self._headline
        return "\n".join(
            [f"{headline.verdict}: {headline.sentence}", *self.notes, self.summary().to_string()]
        )
