"""The outcome of a validation run: one tidy table, and the files made from it."""

import html
import json
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import IO

import pandas as pd

from fim_model._internal import FileSet

from .._check.families import RUN, Apparent, Cause
from .._output import plain, replacing, write_table, write_text
from .._report.checks import Detail, Headline, Outcome, validation_page
from .folder import RESULTS_FORMAT, RunFolder, structured, upgraded
from .records import Description


def _write_rows(file: IO[str], name: str, table: pd.DataFrame) -> None:
    """A key of a JSON object, row by row: a large grid's table would not fit in memory as text."""
    file.write(f',\n"{name}": [')
    columns = list(table)
    for index, values in enumerate(table.itertuples(index=False, name=None)):
        file.write(",\n" if index else "\n")
        file.write(json.dumps(plain(dict(zip(columns, values, strict=True)))))
    file.write("\n]")


def _apparent_table(apparent: dict[str, list[Apparent]]) -> pd.DataFrame:
    rows = [{"solver": solver} | vars(item) for solver, rates in apparent.items() for item in rates]
    return pd.DataFrame(rows, columns=["solver", *(item.name for item in fields(Apparent))])


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The result of ``validate`` or ``check``. It prints as a summary, and displays as a page in Jupyter.

    A row disagrees if its ``p_value`` is below ``alpha`` divided by the number of tests in the run.
    ``effect_low`` to ``effect_high`` is the 95% interval of its effect, and ``note`` gives its reason in a
    sentence.

    Attributes:
        table: A DataFrame with a row for each rate set, solver and check: its ``verdict`` and the
            ``reason`` for it, its ``effect`` and ``p_value``, and its ``reference``.
        costs: A DataFrame of the seconds that each solver took. They vary, so they are not in ``table``.
    """

    table: pd.DataFrame
    costs: pd.DataFrame
    _run: Description
    _grid: pd.DataFrame
    _details: list[Detail]
    _apparent: dict[str, list[Apparent]] = field(default_factory=dict)
    _reactions: dict[str, list[Apparent]] = field(default_factory=dict)
    _causes: dict[str, dict[str, list[Cause]]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Earlier releases pickled fewer fields."""
        attributes = vars(self)  # since the class is frozen
        attributes.update({"_apparent": {}, "_reactions": {}, "_causes": {}} | state)
        if "reason" not in self.table:
            attributes["table"] = pd.DataFrame(map(upgraded, self.table.to_dict("records")))
        if isinstance(state["_run"], dict):  # pickled by release 0.1
            attributes["_run"] = structured(state["_run"], Description)
            attributes["_details"] = structured(state["_details"], list[Detail])
        vars(self._run).setdefault("formulas", {})

    @property
    def _missing(self) -> int:
        return len(self._grid) * len(self._run.solvers) - len(self.costs)

    @property
    def passed(self) -> bool:
        """True if the run is complete, nothing is ``fail`` or ``error``, and no solver is ``inconclusive``.

        A solver is inconclusive unless some comparison with the exact solution had a large enough sample.
        """
        complete = not self._missing and not (self.table["check"] == RUN).any()
        return complete and self._headline.verdict in ("pass", "biased")

    @property
    def apparent_rates(self) -> pd.DataFrame:
        """The rates that each solver appears to use, each fitted alone over the whole grid.

        ``ratio`` is the apparent rate over the stated one, and ``low`` to ``high`` its 95% interval. The rate
        ``clock`` multiplies all six. The ratio is NaN if no value of that rate fits, or nothing depends on
        it.
        """
        columns = {"solver": str, "rate": str, "ratio": float, "low": float, "high": float}
        return _apparent_table(self._apparent)[list(columns)].astype(columns)

    @property
    def apparent_reactions(self) -> pd.DataFrame:
        """The same for each ``reaction`` of a model, with its ``formula`` and the ``firings`` judged."""
        table = _apparent_table(self._reactions).rename(columns={"rate": "reaction"})
        table["formula"] = table["reaction"].map(self._run.formulas)
        return table[["solver", "reaction", "formula", "firings", "ratio", "low", "high"]]

    @property
    def features(self) -> pd.DataFrame:
        """For the grid "features", a DataFrame of feature by solver; and otherwise an empty one.

        Each is "right", "wrong", "approximate" or "not supported"; or "not shown" if the sample could not
        tell.
        """
        return self._outcome().features

    @property
    def notes(self) -> list[str]:
        """Remarks on the whole run, such as a solver that was left out or results that are missing."""
        notes = list(self._run.notes)
        if self._missing:
            notes.append(
                f"The run is unfinished: {self._missing:,} results are missing. Repeat its command to go on."
            )
        return notes

    def summary(self) -> pd.DataFrame:
        """A DataFrame of the number of rows with each verdict, by solver."""
        return self._outcome().verdict_counts()

    def _outcome(self) -> Outcome:
        run = self._run
        return Outcome(
            topic=run.topic,
            ran_solvers=run.ran_solvers,
            notes=self.notes,
            table=self.table,
            costs=self.costs,
            grid=self._grid,
            solvers=run.solvers,
            details=self._details,
            apparent=self._apparent,
            reactions=self._reactions,
            causes=self._causes,
            formulas=run.formulas,
            alpha=run.settings.alpha,
            row_alpha=run.row_alpha,
            seed=run.settings.seed,
            command=run.command,
            grid_file=run.grid_file,
            versions=run.versions,
        )

    @property
    def _headline(self) -> Headline:
        return self._outcome().headline

    def _html(self) -> str:
        return validation_page(self._outcome())

    def _is_stored_in(self, folder: Path) -> bool:
        return RunFolder(folder).holds(self._run.settings)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write ``report.html``, ``results.csv`` and ``results.json`` in ``folder``.

        The folder is made if need be. One that holds another run is refused.
        """
        RunFolder(folder).claim(self._run, self._grid)
        with FileSet() as files:
            write_table(files.draft(Path(folder, "results.csv")), self.table)
            if self._run.grid_file:
                write_table(files.draft(Path(folder, self._run.grid_file)), self._grid)
            self._write_json(files.draft(Path(folder, "results.json")))
            write_text(files.draft(Path(folder, "report.html")), self._html())

    def _write_json(self, path: Path) -> None:
        head = {
            "format": RESULTS_FORMAT,
            "passed": self.passed,
            **vars(self._run),
            "details": self._details,
            "causes": self._causes,
        }
        with replacing(path) as file:
            file.write(json.dumps(plain(head)).removesuffix("}"))
            _write_rows(file, "apparent_rates", _apparent_table(self._apparent).drop(columns="firings"))
            _write_rows(file, "apparent_reactions", _apparent_table(self._reactions))
            _write_rows(file, "costs", self.costs)
            _write_rows(file, "rows", self.table)
            file.write("}\n")

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles away from the notebook's.
        style = "width:100%;height:760px;border:0"
        return f'<iframe sandbox srcdoc="{html.escape(self._html())}" style="{style}"></iframe>'

    def __repr__(self) -> str:
        return self._outcome().printed_summary()
