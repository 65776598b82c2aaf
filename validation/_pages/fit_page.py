"""One fit, or one for each group, as terminal lines, as JSON and as a page."""

import math
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import pandas as pd
from scipy import stats

import analytic
from analytic._internal import RateRow, answer_lines, control_finding, detail_lines, fit_lines, rate_rows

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
)


def _document(fit: analytic.Fit) -> dict[str, object]:
    profiles = {name: profile.to_dict("list") for name, profile in fit.profiles.items()}
    return {name: getattr(fit, name) for name in _FIELDS} | {"profiles": profiles}


def _free_rates(fit: analytic.Fit) -> int:
    return round(fit.aic / 2 + fit.log_likelihood)


@dataclass(frozen=True, eq=False)
class _Section:
    title: str
    fit: analytic.Fit
    fitted: str
    rows: list[RateRow]
    finding: str
    answer: list[str]
    details: list[str]
    images: dict[str, str]


@dataclass(frozen=True, eq=False, kw_only=True)
class FitReport:
    """``fits`` are by group, or under "" if the rows are not grouped ``by`` a column.

    ``pooled`` is the fit of all groups with one set of rates, where its likelihood can be compared with
    theirs.
    """

    fits: dict[str, analytic.Fit]
    data: Measurements
    by: str | None
    pooled: analytic.Fit | None
    warnings: list[str]
    command: str

    def _fitted(self, fit: analytic.Fit) -> str:
        return f"Fitted {fit.fitted}{'' if self.by else self._left_out}."

    @property
    def _left_out(self) -> str:
        count = sum(len(item.rows) for item in self.data.left_out)
        return f"; {count:,} row{'s' * (count > 1)} left out" if count else ""

    @property
    def _remarks(self) -> list[str]:
        return [*map(str, self.data.left_out), *self.warnings]

    @property
    def comparison(self) -> str:
        if not self.by:
            return ""
        text = f"{len(self.fits)} group(s) by {self.by}{self._left_out}."
        if self.pooled is None or not _free_rates(self.pooled):
            return text
        ratio = max(
            0.0, 2 * (sum(fit.log_likelihood for fit in self.fits.values()) - self.pooled.log_likelihood)
        )
        df = _free_rates(self.pooled) * (len(self.fits) - 1)
        return (
            f"{text} Against one set of rates for all: likelihood ratio {ratio:.2f} on {df} degrees "
            f"of freedom, p = {stats.chi2.sf(ratio, df):.2g}, if the model fits each group."
        )

    def lines(self) -> list[str]:
        lines = []
        for name, fit in self.fits.items():
            lines += [f"{self.by} = {name}"] if self.by else []
            lines += [self._fitted(fit), *fit_lines(fit, self.data.unit), *[""] * bool(self.by)]
        return [*lines, *filter(None, [self.comparison]), *map(str, self.data.left_out)]

    def _section(self, name: str, fit: analytic.Fit) -> _Section:
        figures = {
            "data": fit_plots.data_figure(fit, self.data.of_group(name)),
            "traces": fit_plots.trace_figure(fit, self.data.unit),
        }
        if any(math.isfinite(found.p_value) for found in fit.goodness.values()):
            figures["residuals"] = fit_plots.residual_figure(fit)
        if fit.profiles:
            figures["profiles"] = fit_plots.profile_figure(fit)
        return _Section(
            title=f"{self.by} = {name}" if self.by else "",
            fit=fit,
            fitted=self._fitted(fit),
            rows=rate_rows(fit),
            finding=control_finding(fit),
            answer=answer_lines(fit, self.data.unit),
            details=detail_lines(fit),
            images={kind: embedded(figure) for kind, figure in figures.items() if figure},
        )

    def save(self, folder: Path) -> list[str]:
        """Returns the names of the files besides the page."""
        version = metadata.version("fim-switch")
        document: dict[str, object] = {"format": FORMAT, "version": version, "command": self.command}
        document |= {"unit": self.data.unit, "warnings": self._remarks, "left_out": self.data.left_out}
        if self.by:
            groups = {name: _document(fit) for name, fit in self.fits.items()}
            document |= {"by": self.by, "comparison": self.comparison, "groups": groups}
        else:
            document |= _document(self.fits[""])
        write_json(folder / "fit.json", document)
        frames = [
            fit.frames.assign(**{"group": name} if self.by else {})
            for name, fit in self.fits.items()
            if fit.frames is not None
        ]
        if frames:
            write_table(folder / "frames.csv", pd.concat(frames))

        rates = list(next(iter(self.fits.values())).profiles)
        with drawing_for_a_page():
            sections = [self._section(name, fit) for name, fit in self.fits.items()]
            side_by_side = (
                embedded(fit_plots.comparison_figure(self.fits, rates)) if self.by and rates else None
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
