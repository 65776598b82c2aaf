"""One fit, or one for each group, as terminal lines, as JSON and as a page.

It is of the switch or of any model.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
from matplotlib.figure import Figure

import analytic
from analytic._internal import ParameterRow, answer_lines, detail_lines, fit_lines, rate_rows
from fim_model._internal import FileSet

from ..._fit import Comparison, GroupFits, ModelFit, model_answer, model_details, model_lines, model_rows
from ..._inputs import Measurements
from ..._output import json_object_in, write_json, write_table, write_text
from ..rendering import drawing_for_a_page, embedded, page
from . import fit_plots, switch_fit_plots

_FRAMES = "frames.csv"
_PREDICTIONS = "predictions.csv"
_SHARED_FIELDS = (
    *("converged", "finding", "doubts", "status", "level", "intervals", "log_likelihood", "aic", "notes"),
    *("fitted", "goodness", "assumptions"),
)


@dataclass(frozen=True, eq=False)
class _Words:
    """What is said of one fit. ``values`` are its best ones."""

    lines: list[str]
    answer: list[str]
    rows: list[ParameterRow]
    details: list[str]
    values: dict[str, float]


@dataclass(frozen=True, eq=False)
class _FitSection:
    title: str
    fit: Any
    fitted: str
    words: _Words
    images: dict[str, str]


@dataclass(frozen=True, eq=False)
class FitReport(ABC):
    """If the rows are not grouped, there is one group, which is named ""."""

    groups: GroupFits
    data: Measurements
    warnings: list[str]
    command: str
    title: ClassVar[str]
    # What starts the JSON, and the fields of a fit that it has besides the shared ones.
    heading: ClassVar[dict[str, object]]
    fields: ClassVar[tuple[str, ...]]

    @abstractmethod
    def _words(self, name: str, fit: Any) -> _Words: ...

    @abstractmethod
    def _figures(self, name: str, fit: Any) -> dict[str, Figure | None]: ...

    @abstractmethod
    def _tables(self, fit: Any) -> dict[str, pd.DataFrame | None]:
        """By the name of the file."""

    def _document(self, name: str, fit: Any) -> dict[str, object]:
        profiles = {name: profile.to_dict("list") for name, profile in fit.profiles.items()}
        return {name: getattr(fit, name) for name in (*_SHARED_FIELDS, *self.fields)} | {"profiles": profiles}

    def _fitted(self, fit: Any) -> str:
        return f"Fitted {fit.fitted}{'' if self.groups.by else self._left_out}."

    @property
    def _left_out(self) -> str:
        count = sum(len(item.rows) for item in self.data.left_out)
        return f"; {count:,} row{'s' * (count > 1)} left out" if count else ""

    @property
    def _remarks(self) -> list[str]:
        return [*map(str, self.data.left_out), *self.warnings]

    @property
    def comparison(self) -> str:
        heading = f"{len(self.groups.fits)} group(s) by {self.groups.by}{self._left_out}."
        return f"{heading} {self.groups.comparison}".strip() if self.groups.by else ""

    def lines(self) -> list[str]:
        lines, by = [], self.groups.by
        for name, fit in self.groups.fits.items():
            lines += [f"{by} = {name}"] if by else []
            lines += [self._fitted(fit), *self._words(name, fit).lines, *[""] * bool(by)]
        return [*lines, *filter(None, [self.comparison]), *map(str, self.data.left_out)]

    def _section(self, name: str, fit: Any) -> _FitSection:
        figures = self._figures(name, fit)
        if any(math.isfinite(found.p_value) for found in fit.goodness.values()):
            figures["residuals"] = fit_plots.residual_figure(fit.goodness)
        if fit.profiles:
            figures["profiles"] = fit_plots.profile_figure(fit)
        images = {kind: embedded(figure) for kind, figure in figures.items() if figure}
        title = f"{self.groups.by} = {name}" if self.groups.by else ""
        return _FitSection(title, fit, self._fitted(fit), self._words(name, fit), images)

    def _joined_tables(self) -> dict[str, pd.DataFrame]:
        """Each with the rows of every group."""
        parts: dict[str, list[pd.DataFrame]] = {}
        for name, fit in self.groups.fits.items():
            for file, table in self._tables(fit).items():
                if table is not None:
                    parts.setdefault(file, []).append(table.assign(group=name) if self.groups.by else table)
        return {file: pd.concat(tables) for file, tables in parts.items()}

    def _json(self, tables: list[str]) -> dict[str, object]:
        document = self.heading | {
            "version": metadata.version("fim-switch"),
            "command": self.command,
            "unit": self.data.unit,
            "warnings": self._remarks,
            "left_out": self.data.left_out,
            "tables": tables,
        }
        if not self.groups.by:
            return document | self._document("", self.groups.fits[""])
        groups = {name: self._document(name, fit) for name, fit in self.groups.fits.items()}
        return document | {"by": self.groups.by, "comparison": self.comparison, "groups": groups}

    def _html(self) -> str:
        fits = self.groups.fits
        with drawing_for_a_page():
            sections = [self._section(name, fit) for name, fit in fits.items()]
            values = {name: section.words.values for name, section in zip(fits, sections, strict=True)}
            side_by_side = fit_plots.comparison_figure(fits, values) if self.groups.by else None
            image = side_by_side and embedded(side_by_side)
        return page(
            "fit.html",
            report=self,
            remarks=self._remarks,
            sections=sections,
            side_by_side=image,
            version=metadata.version("fim-switch"),
        )

    def save(self, folder: Path) -> list[str]:
        """Returns the names of the files besides the page."""
        tables = self._joined_tables()
        with FileSet() as files:
            write_json(files.draft(folder / "fit.json"), self._json(list(tables)))
            for name, table in tables.items():
                write_table(files.draft(folder / name), table)
            write_text(files.draft(folder / "report.html"), self._html())
            for name in _tables_of_earlier_fit(folder) - tables.keys():
                files.remove(folder / name)
        return ["fit.json", *tables]


def _tables_of_earlier_fit(folder: Path) -> set[str]:
    """Only those that it lists: a file with such a name may also be the user's own."""
    listed = json_object_in(folder / "fit.json").get("tables")
    if not isinstance(listed, list):
        return set()
    return {name for name in (_FRAMES, _PREDICTIONS) if name in listed}


class SwitchReport(FitReport):
    title = "The fim switch fitted to measurements"
    heading: ClassVar = {"format": 1}
    fields = (
        *(
            "rates",
            "control_test",
            "observations",
            "frame",
            "product",
            "caveat",
            "answer",
            "answer_intervals",
        ),
        *("instrument", "synchrony"),
    )

    def _words(self, name: str, fit: analytic.Fit) -> _Words:
        unit = self.data.unit
        return _Words(
            fit_lines(fit, unit), answer_lines(fit, unit), rate_rows(fit), detail_lines(fit), fit.rates
        )

    def _figures(self, name: str, fit: analytic.Fit) -> dict[str, Figure | None]:
        return {
            "data": switch_fit_plots.data_figure(fit, self.data.of_group(name)),
            "traces": switch_fit_plots.trace_figure(fit, self.data.unit),
        }

    def _tables(self, fit: analytic.Fit) -> dict[str, pd.DataFrame | None]:
        return {_FRAMES: fit.frames}


@dataclass(frozen=True, eq=False)
class ModelReport(FitReport):
    """``tests`` compare each group's fit with the ``simpler`` model, which is described in words."""

    simpler: str = ""
    tests: dict[str, Comparison] = field(default_factory=dict)
    title = "A model fitted to single cells"
    heading: ClassVar = {"kind": "model fit", "format": 1}
    fields = ("parameters", "combinations")

    def _words(self, name: str, fit: ModelFit) -> _Words:
        test = (
            [f"The simpler model has {self.simpler}.", *repr(self.tests[name]).splitlines()]
            if name in self.tests
            else []
        )
        test = [" ".join(test)] * bool(test)
        return _Words(
            [*model_lines(fit), *test],
            [*model_answer(fit), *test],
            model_rows(fit),
            model_details(fit),
            fit.parameters,
        )

    def _figures(self, name: str, fit: ModelFit) -> dict[str, Figure | None]:
        return {"data": fit_plots.prediction_figure(fit.predictions)}

    def _tables(self, fit: ModelFit) -> dict[str, pd.DataFrame | None]:
        return {_PREDICTIONS: fit.predictions}

    def _document(self, name: str, fit: ModelFit) -> dict[str, object]:
        outliers = [outlier._asdict() for outlier in fit.outliers]
        return super()._document(name, fit) | {"outliers": outliers, "against": self.tests.get(name)}
