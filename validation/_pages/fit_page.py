"""One fit, or one for each group, as terminal lines, as JSON and as a page."""

import math
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import pandas as pd

import analytic
from analytic._internal import RateRow, answer_lines, detail_lines, fit_lines, rate_rows

from .._fits import GroupFits
from .._inputs import Measurements
from .._output import replacing, write_json, write_table
from . import fit_plots
from .rendering import drawing_for_a_page, embedded, page

FORMAT = 1
_FIELDS = (
    *("converged", "rates", "status", "level", "intervals", "log_likelihood", "aic", "notes", "control_test"),
    *(
        "observations",
        "fitted",
        "frame",
        "goodness",
        "product",
        "caveat",
        "answer",
        "instrument",
        "assumptions",
    ),
    *("answer_intervals", "finding", "doubts", "synchrony"),
)


def _document(fit: analytic.Fit) -> dict[str, object]:
    profiles = {name: profile.to_dict("list") for name, profile in fit.profiles.items()}
    return {name: getattr(fit, name) for name in _FIELDS} | {"profiles": profiles}


@dataclass(frozen=True, eq=False)
class _Section:
    title: str
    fit: analytic.Fit
    fitted: str
    rows: list[RateRow]
    answer: list[str]
    details: list[str]
    images: dict[str, str]


@dataclass(frozen=True, eq=False)
class FitReport:
    """If the rows are not grouped, there is one group, which is named ""."""

    groups: GroupFits
    data: Measurements
    warnings: list[str]
    command: str

    def _fitted(self, fit: analytic.Fit) -> str:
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
        lines = []
        for name, fit in self.groups.fits.items():
            lines += [f"{self.groups.by} = {name}"] if self.groups.by else []
            lines += [self._fitted(fit), *fit_lines(fit, self.data.unit), *[""] * bool(self.groups.by)]
        return [*lines, *filter(None, [self.comparison]), *map(str, self.data.left_out)]

    def _section(self, name: str, fit: analytic.Fit) -> _Section:
        figures = {
            "data": fit_plots.data_figure(fit, self.data.of_group(name)),
            "traces": fit_plots.trace_figure(fit, self.data.unit),
        }
        if any(math.isfinite(found.p_value) for found in fit.goodness.values()):
            figures["residuals"] = fit_plots.residual_figure(fit.goodness)
        if fit.profiles:
            figures["profiles"] = fit_plots.profile_figure(fit)
        return _Section(
            title=f"{self.groups.by} = {name}" if self.groups.by else "",
            fit=fit,
            fitted=self._fitted(fit),
            rows=rate_rows(fit),
            answer=answer_lines(fit, self.data.unit),
            details=detail_lines(fit),
            images={kind: embedded(figure) for kind, figure in figures.items() if figure},
        )

    def save(self, folder: Path) -> list[str]:
        """Returns the names of the files besides the page."""
        version = metadata.version("fim-switch")
        document: dict[str, object] = {"format": FORMAT, "version": version, "command": self.command}
        document |= {"unit": self.data.unit, "warnings": self._remarks, "left_out": self.data.left_out}
        if self.groups.by:
            groups = {name: _document(fit) for name, fit in self.groups.fits.items()}
            document |= {"by": self.groups.by, "comparison": self.comparison, "groups": groups}
        else:
            document |= _document(self.groups.fits[""])
        write_json(folder / "fit.json", document)
        frames = [
            fit.frames.assign(**{"group": name} if self.groups.by else {})
            for name, fit in self.groups.fits.items()
            if fit.frames is not None
        ]
        if frames:
            write_table(folder / "frames.csv", pd.concat(frames))

        rates = list(next(iter(self.groups.fits.values())).profiles)
        with drawing_for_a_page():
            sections = [self._section(name, fit) for name, fit in self.groups.fits.items()]
            side_by_side = (
                embedded(fit_plots.comparison_figure(self.groups.fits, rates))
                if self.groups.by and rates
                else None
            )
        text = page(
            "fit.html",
            report=self,
            remarks=self._remarks,
            sections=sections,
            side_by_side=side_by_side,
            version=version,
        )
        with replacing(folder / "report.html") as file:
            file.write(text)
        return ["fit.json", *["frames.csv"] * bool(frames)]
