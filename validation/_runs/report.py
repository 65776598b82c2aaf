"""The outcome of a validation run: one tidy table, and the files made from it."""

import html
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .._checks import FIELDS
from .._output import plain, replacing, write_csv
from .folder import FORMAT, RunFolder, read_json

VERDICTS = ("error", "fail", "biased", "inconclusive", "pass")
MOST_DETAILS = 12
_WORDS = ("solver", "check", "verdict", "note")
_COSTS = ["point", "solver", "seconds_per_trajectory"]


def _typed(rows: list[dict[str, Any]]) -> pd.DataFrame:
    columns = ["point", "solver", *FIELDS]
    kinds = {
        name: str if name in _WORDS else int if name in ("point", "samples") else float for name in columns
    }
    return pd.DataFrame(rows, columns=columns).astype(kinds)


def _with_rates(rows: pd.DataFrame, grid: pd.DataFrame) -> pd.DataFrame:
    rows = rows.reset_index(drop=True)
    rates = grid.iloc[rows["point"]].reset_index(drop=True)
    return pd.concat([rows[["point"]], rates, rows.drop(columns="point")], axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """``table`` has one row per rate set, solver and check. Timings vary, so they are apart, in ``costs``."""

    table: pd.DataFrame
    costs: pd.DataFrame
    _run: dict[str, Any]
    _grid: pd.DataFrame
    _details: list[dict[str, Any]]

    @property
    def _missing(self) -> int:
        return len(self._grid) * len(self._run["settings"]["solvers"]) - len(self.costs)

    @property
    def passed(self) -> bool:
        """True if the run is complete, no row is ``fail`` or ``error``, and not all are ``inconclusive``."""
        verdicts = set(self.table["verdict"])
        return not self._missing and not verdicts & {"fail", "error"} and bool(verdicts - {"inconclusive"})

    @property
    def notes(self) -> list[str]:
        unfinished = (
            f"The run is unfinished: {self._missing:,} results are missing. Repeat its command to go on."
        )
        return [*self._run["notes"], *[unfinished] * bool(self._missing)]

    def summary(self) -> pd.DataFrame:
        """The number of rows with each verdict, by solver."""
        counts = self.table.groupby(["solver", "verdict"]).size().unstack(fill_value=0)
        solvers = [solver["name"] for solver in self._run["settings"]["solvers"]]
        return counts.reindex(index=solvers, columns=VERDICTS[::-1], fill_value=0)

    @property
    def _headline(self) -> tuple[str, str]:
        """One word, and a sentence."""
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
        return word, f"{found or 'No solver disagrees with the exact solution.'} {tally}."

    def _html(self) -> str:
        from .._pages import validation_page  # Matplotlib is slow to import, and workers never need it

        return validation_page(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write ``report.html``, ``results.csv`` and ``results.json``. Another run's folder is refused."""
        RunFolder(folder).claim(self._run, self._grid)
        write_csv(Path(folder, "results.csv"), self.table)
        if self._run["grid_file"]:
            write_csv(Path(folder, self._run["grid_file"]), self._grid)
        head = {"format": FORMAT, "passed": self.passed, **self._run, "details": self._details}
        with replacing(Path(folder, "results.json")) as file:
            file.write(json.dumps(plain(head))[:-1])
            for name, frame in (("costs", self.costs), ("rows", self.table)):
                file.write(f',\n"{name}": [')
                columns = list(frame)
                for index, values in enumerate(frame.itertuples(index=False, name=None)):
                    file.write(
                        "," * bool(index) + "\n" + json.dumps(plain(dict(zip(columns, values, strict=True))))
                    )
                file.write("\n]")
            file.write("}\n")
        with replacing(Path(folder, "report.html")) as file:
            file.write(self._html())

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles away from the notebook's.
        style = "width:100%;height:760px;border:0"
        return f'<iframe sandbox srcdoc="{html.escape(self._html())}" style="{style}"></iframe>'

    def __repr__(self) -> str:
        return "\n".join([": ".join(self._headline), *self.notes, self.summary().to_string()])


def _severity(rows: list[dict[str, Any]]) -> tuple[float, float]:
    """Sorts the worst first: by verdict, then by the size of a disagreement or the smallest p-value."""
    return min(
        (VERDICTS.index(row["verdict"]), -abs(row["effect"] or 0))
        if row["verdict"] in ("fail", "biased")
        else (len(VERDICTS), math.inf if row["p_value"] is None else row["p_value"])
        for row in rows
    )


class Collector:
    """Gathers results in any order, and keeps plot data only for the worst of them."""

    def __init__(self, run: dict[str, Any], grid: pd.DataFrame) -> None:
        self._run, self._grid = run, grid
        self._solvers = [solver["name"] for solver in run["settings"]["solvers"]]
        self._frames: list[pd.DataFrame] = []
        self._rows: list[dict[str, Any]] = []
        self._costs: list[tuple[int, int, float | None]] = []
        self._details: list[tuple[Any, dict[str, Any]]] = []

    def add(self, point: int, solver: int, result: dict[str, Any]) -> None:
        label = {"point": point, "solver": self._solvers[solver]}
        self._rows += [label | row | {"note": row["note"] or ""} for row in result["rows"]]
        if len(self._rows) > 20_000:
            self._frames.append(_typed(self._rows))
            self._rows = []
        self._costs.append((point, solver, result["seconds"]))
        if result["panels"]:
            self._details.append(
                ((_severity(result["rows"]), point, solver), label | {"panels": result["panels"]})
            )
            self._details = sorted(self._details, key=lambda item: item[0])[:MOST_DETAILS]

    def report(self) -> Report:
        rows = pd.concat([*self._frames, _typed(self._rows)], ignore_index=True)
        order = rows["point"] * len(self._solvers) + rows["solver"].map(self._solvers.index).astype(int)
        table = _with_rates(rows.iloc[order.argsort(kind="stable")], self._grid)
        costs = [
            (point, self._solvers[solver], seconds)
            for point, solver, seconds in sorted(self._costs, key=lambda c: c[:2])
        ]
        frame = pd.DataFrame(costs, columns=_COSTS).astype({_COSTS[-1]: float})
        return Report(table, frame, self._run, self._grid, [detail for _, detail in self._details])


def load_report(folder: str | os.PathLike[str]) -> Report:
    """Rebuild the report of a run folder, finished or not, without simulating."""
    store = RunFolder(folder)
    try:
        run = store.manifest()
        grid = pd.DataFrame(run.pop("grid"))
        del run["format"]
        saved = Path(folder, "results.json")
        if saved.exists() and not Path(folder, "points").exists():
            document = read_json(saved)
            costs = pd.DataFrame(document["costs"], columns=_COSTS).astype({_COSTS[-1]: float})
            return Report(_with_rates(_typed(document["rows"]), grid), costs, run, grid, document["details"])
        collector = Collector(run, grid)
        for point in range(len(grid)):
            for solver in range(len(run["settings"]["solvers"])):
                if result := store.stored(point, solver):
                    collector.add(point, solver, result)
        return collector.report()
    except (KeyError, TypeError) as error:
        raise ValueError(f"the run folder {folder} is damaged: {error!r}") from None
