"""A fit of the switch or of any model, or one for each group, as terminal lines, as JSON and as a page."""

import math
import os
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

import analytic
from analytic._internal import (
    Estimate,
    FitSummary,
    ParameterRow,
    interval_in_words,
    switch_summary,
    tables_of,
)
from fim_model._internal import FileSet

from ..._errors import InputError
from ..._fit import Comparison, EitherFit, GroupFits, ModelFit, model_summary
from ..._inputs import Measurements
from ..._output import FIGURE_FORMATS, json_object_in, write_json, write_table, write_text
from ..rendering import drawing_for_a_page, embedded, page, save_figure, shown_in_notebooks
from . import plots, switch_plots

_FRAMES = "frames.csv"
_PREDICTIONS = "predictions.csv"
# The fields of a fit that its JSON has: those of every fit, and those of each kind.
_SHARED_FIELDS = (
    *("converged", "finding", "doubts", "status", "level", "intervals", "log_likelihood", "aic", "notes"),
    *("fitted", "goodness", "assumptions"),
)
_SWITCH_FIELDS = (
    *("rates", "control_test", "observations", "frame", "product", "caveat", "answer", "answer_intervals"),
    *("instrument", "synchrony"),
)
_MODEL_FIELDS = ("parameters", "combinations")


class Derived(NamedTuple):
    """What was asked of a fit, by formula: ``estimates`` of its parameters, and ``predictions`` as tables."""

    estimates: dict[str, Estimate]
    predictions: dict[str, pd.DataFrame]

    def rows(self) -> list[ParameterRow]:
        rows = [
            _derived_row(formula, estimate, "from the parameters")
            for formula, estimate in self.estimates.items()
        ]
        for formula, table in self.predictions.items():
            for row in table.to_dict("records"):
                estimate = Estimate(row.pop("estimate"), row.pop("low"), row.pop("high"))
                setting = ", ".join(
                    f"{name} = {x if isinstance(x, str) else format(x, 'g')}" for name, x in row.items()
                )
                rows.append(
                    _derived_row(
                        formula,
                        estimate,
                        f"its predicted mean ({setting})".replace("time = inf", "steady state"),
                    )
                )
        return rows


def _derived_row(formula: str, estimate: Estimate, meaning: str) -> ParameterRow:
    is_open = not (math.isfinite(estimate.high - estimate.low) and (estimate.low or not estimate.value))
    interval = interval_in_words(estimate.low, estimate.high, lowest=-math.inf if estimate.low < 0 else 0.0)
    if estimate.low == estimate.high:
        interval = "exact"
    return ParameterRow(formula, "-" if is_open else f"{estimate.value:.4g}", interval, meaning)


class _FitSection(NamedTuple):
    """What the page shows of one fit."""

    title: str
    fit: EitherFit
    fitted: str
    answer: list[str]
    summary: FitSummary
    images: dict[str, str]


@dataclass(frozen=True, eq=False)
class FitReport:
    """If the rows are not grouped, there is one group, which is named "".

    ``tests`` compare each group's fit of a model with the ``simpler`` model, which is described in words.
    """

    groups: GroupFits
    data: Measurements
    warnings: list[str]
    command: str
    simpler: str = ""
    tests: dict[str, Comparison] = field(default_factory=dict)
    derived: dict[str, Derived] = field(default_factory=dict)

    @property
    def is_switch(self) -> bool:
        return not any(isinstance(fit, ModelFit) for fit in self.groups.fits.values())

    def _summary(self, group: str, fit: EitherFit) -> FitSummary:
        summary = model_summary(fit) if isinstance(fit, ModelFit) else switch_summary(fit, self.data.unit)
        if group not in self.derived:
            return summary
        return summary._replace(rows=[*summary.rows, *self.derived[group].rows()])

    def _test_lines(self, group: str) -> list[str]:
        if group not in self.tests:
            return []
        return [" ".join([f"The simpler model has {self.simpler}.", *repr(self.tests[group]).splitlines()])]

    @property
    def _left_out(self) -> str:
        count = sum(len(item.rows) for item in self.data.left_out)
        if not count:
            return ""
        return f"; {count:,} {'row' if count == 1 else 'rows'} left out"

    def _fitted(self, fit: EitherFit) -> str:
        return f"Fitted {fit.fitted}{'' if self.groups.by else self._left_out}."

    @property
    def _remarks(self) -> list[str]:
        return [*map(str, self.data.left_out), *self.warnings]

    @property
    def comparison(self) -> str:
        heading = f"{len(self.groups.fits)} group(s) by {self.groups.by}{self._left_out}."
        return f"{heading} {self.groups.comparison}".strip() if self.groups.by else ""

    def lines(self) -> list[str]:
        lines = []
        for group, fit in self.groups.fits.items():
            of_fit = [self._fitted(fit), *self._summary(group, fit).lines(), *self._test_lines(group)]
            lines += [f"{self.groups.by} = {group}", *of_fit, ""] if self.groups.by else of_fit
        if self.comparison:
            lines.append(self.comparison)
        return [*lines, *map(str, self.data.left_out)]

    def _figures(self, group: str, fit: EitherFit) -> dict[str, Figure]:
        figures = {"misfit": plots.misfit_figure(fit.goodness)}
        if isinstance(fit, ModelFit):
            figures["data"] = plots.prediction_figure(fit.predictions)
        else:
            figures["data"] = switch_plots.data_figure(fit, self.data.of_group(group))
            figures["traces"] = switch_plots.trace_figure(fit, self.data.unit)
        if any(math.isfinite(test.p_value) for test in fit.goodness.values()):
            figures["residuals"] = plots.residual_figure(fit.goodness)
        if fit.profiles:
            figures["profiles"] = plots.profile_figure(fit)
        if group in self.derived:
            figures["predicted"] = plots.band_figure(self.derived[group].predictions)
        return {kind: figure for kind, figure in figures.items() if figure}

    def _section(self, group: str, fit: EitherFit) -> _FitSection:
        summary = self._summary(group, fit)
        return _FitSection(
            title=f"{self.groups.by} = {group}" if self.groups.by else "",
            fit=fit,
            fitted=self._fitted(fit),
            answer=[*summary.answer, *self._test_lines(group)],
            summary=summary,
            images={kind: embedded(figure) for kind, figure in self._figures(group, fit).items()},
        )

    def _html(self) -> str:
        with drawing_for_a_page():
            sections = [self._section(group, fit) for group, fit in self.groups.fits.items()]
            side_by_side = plots.comparison_figure(self.groups.fits) if self.groups.by else None
            image = embedded(side_by_side) if side_by_side else None
        version = metadata.version("fim-switch")
        return page(
            "fit.html",
            report=self,
            remarks=self._remarks,
            sections=sections,
            side_by_side=image,
            version=version,
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        """By the name of the file, each with the rows of every group."""
        parts = []
        for group, fit in self.groups.fits.items():
            table = fit.predictions if isinstance(fit, ModelFit) else fit.frames
            if table is not None:
                parts.append(table.assign(group=group) if self.groups.by else table)
        name = _FRAMES if self.is_switch else _PREDICTIONS
        return {name: pd.concat(parts)} if parts else {}

    def _document(self, group: str, fit: EitherFit) -> dict[str, object]:
        fields = _SWITCH_FIELDS if isinstance(fit, analytic.Fit) else _MODEL_FIELDS
        document = {name: getattr(fit, name) for name in (*_SHARED_FIELDS, *fields)}
        document["profiles"] = {name: profile.to_dict("list") for name, profile in fit.profiles.items()}
        if isinstance(fit, ModelFit):
            document["outliers"] = [outlier._asdict() for outlier in fit.outliers]
            document["against"] = self.tests.get(group)
        if group in self.derived:
            estimates, predictions = self.derived[group]
            document["derived"] = estimates
            document["predicted"] = {formula: table.to_dict("list") for formula, table in predictions.items()}
        return document

    def _json(self, tables: list[str]) -> dict[str, object]:
        kind: dict[str, object] = {} if self.is_switch else {"kind": "model fit"}
        heading = kind | {
            "format": 1,
            "version": metadata.version("fim-switch"),
            "command": self.command,
            "unit": self.data.unit,
            "warnings": self._remarks,
            "left_out": self.data.left_out,
            "tables": tables,
        }
        groups = {group: self._document(group, fit) for group, fit in self.groups.fits.items()}
        if not self.groups.by:
            return heading | groups[""]
        return heading | {"by": self.groups.by, "comparison": self.comparison, "groups": groups}

    def _save_figures(self, files: FileSet, folder: Path, ending: str) -> list[str]:
        """Those of several groups are numbered in the order of the page."""
        figures: dict[str, Figure] = {}
        with drawing_for_a_page():
            for number, (group, fit) in enumerate(self.groups.fits.items(), 1):
                suffix = f"-{number}" if self.groups.by else ""
                figures |= {f"{kind}{suffix}.{ending}": x for kind, x in self._figures(group, fit).items()}
            side_by_side = plots.comparison_figure(self.groups.fits) if self.groups.by else None
            if side_by_side:
                figures[f"groups.{ending}"] = side_by_side
            for name, figure in figures.items():
                save_figure(figure, files.draft(folder / name), ending)
        return list(figures)

    def save(self, folder: Path, figure_ending: str | None = None) -> list[str]:
        """Returns the names of the files besides the page."""
        tables = self._tables()
        with FileSet() as files:
            figures = self._save_figures(files, folder, figure_ending) if figure_ending else []
            write_json(files.draft(folder / "fit.json"), self._json(list(tables)))
            for name, table in tables.items():
                write_table(files.draft(folder / name), table)
            write_text(files.draft(folder / "report.html"), self._html())
            for name in _tables_of_earlier_fit(folder) - tables.keys():
                files.remove(folder / name)
        return ["fit.json", *tables, *figures]


def _tables_of_earlier_fit(folder: Path) -> set[str]:
    """Only those that it lists: a file with such a name may also be the user's own."""
    listed = json_object_in(folder / "fit.json").get("tables")
    if not isinstance(listed, list):
        return set()
    return {name for name in (_FRAMES, _PREDICTIONS) if name in listed}


def _data_of(fit: EitherFit) -> Measurements:
    """A model's fit has its own histograms."""
    return Measurements({} if isinstance(fit, ModelFit) else tables_of(fit), [], "", is_grouped=False)


def data_figure_of(fit: EitherFit) -> Figure:
    with drawing_for_a_page():
        if isinstance(fit, ModelFit):
            return shown_in_notebooks(plots.prediction_figure(fit.predictions))
        figure = switch_plots.data_figure(fit, _data_of(fit)) or switch_plots.trace_figure(fit, unit="")
    if figure is None:
        raise InputError("there is nothing to plot: no stay was seen to end")
    return shown_in_notebooks(figure)


def write_report(fit: EitherFit, folder: str | os.PathLike[str], figures: str | None) -> None:
    if figures not in (None, *FIGURE_FORMATS):
        raise InputError(f"figures must be one of {', '.join(FIGURE_FORMATS)}, not {figures!r}")
    path = Path(folder)
    if (path / "report.html").exists() and not (path / "fit.json").exists():
        raise InputError(f"{path} holds a report that is not a fit's; choose another folder")
    FitReport(GroupFits("", {"": fit}), _data_of(fit), warnings=[], command="").save(path, figures)
