"""A growth rate beside those of constant switches: terminal lines, JSON, CSV, and a page with plots."""

import math
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import analytic
from analytic._internal import PHASE_KEYS
from fim_model._internal import FileSet

from ..._inputs import Environment
from ..._output import write_json, write_table, write_text
from ..._solve import EXACT_TO, POPULATIONS, GrowthResults, GrowthStudy, rivals_of
from ..._style import BLUE, COLOURS, GREY, VERMILION
from ..rendering import drawing_for_a_page, embedded, page

_FORMAT = 1
# About this many simulated points are drawn, so that they do not hide the exact line.
_MARKED_TIMES = 50
_SHADE = 0.13
_RIVAL_LABELS = {"best_poissonian": "best constant", "matched_poissonian": "matched constant"}


def _in_brackets(unit: str) -> str:
    return f" ({unit})" if unit else ""


def _colour(phase: int) -> str:
    return COLOURS[phase % len(COLOURS)]


def _shade(ax: Axes, history: pd.DataFrame, end: float) -> None:
    for row in history.itertuples():
        ax.axvspan(
            row.start, min(end, row.start + row.duration), color=_colour(row.phase), alpha=_SHADE, lw=0
        )


def _course_figure(course: pd.DataFrame, history: pd.DataFrame, environment: Environment) -> Figure:
    end = course["time"].iloc[-1]
    marked = course.iloc[:: max(1, len(course) // _MARKED_TIMES)]
    labels = {"log_size": "ln(size / size at time 0)", "fraction_on": "fraction on"}
    if not course["log_size"].any():
        del labels["log_size"]
    figure = Figure(figsize=(9, 1 + 2 * len(labels)), layout="constrained")
    axes = figure.subplots(len(labels), 1, sharex=True, squeeze=False)[:, 0]
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        _shade(ax, history, end)
        ax.plot(course["time"], course[column], color="black", label="exact")
        if f"simulated_{column}" in course:
            values = marked[f"simulated_{column}"]
            errors = marked[f"simulated_{column}_error"]
            ax.errorbar(marked["time"], values, 2 * errors, fmt="o", mfc="white", c=GREY, label="simulated")
        ax.set(ylabel=label, xlim=(0, end))
    axes[-1].set(xlabel=f"time{_in_brackets(environment.unit)}")
    handles = axes[0].get_legend_handles_labels()[0]
    if len(environment.names) <= len(COLOURS):
        handles += [
            Patch(color=_colour(phase), alpha=2 * _SHADE, label=name[:24])
            for phase, name in enumerate(environment.names)
        ]
    texts = [handle.get_label() for handle in handles]
    legend = figure.legend(handles, texts, loc="outside upper center", ncols=4)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _advantage_figure(by_period: pd.DataFrame, environment: Environment) -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    ticks = by_period["period"].iloc[:: 1 + len(by_period) // 10]
    rivals = {
        "best_poissonian": ("over the best constant switch for each period", BLUE),
        "matched_poissonian": ("over the constant switch with the same mean stays", VERMILION),
    }
    for ax, (name, (title, colour)) in zip(figure.subplots(1, 2), rivals.items(), strict=True):
        lead = by_period["rate"] - by_period[name]
        error = np.hypot(by_period["error"], by_period[f"{name}_error"])
        ax.axhline(0, color="black", lw=0.6)
        ax.axvline(environment.period, color=GREY, ls=":")
        ax.errorbar(by_period["period"], lead, 2 * error, fmt="o-", color=colour)
        ax.set(xscale="log", title=title, ylabel="advantage in growth rate")
        ax.set(xlabel=f"period of the environment{_in_brackets(environment.unit)}")
        ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
        ax.minorticks_off()
        if lead.isna().all():
            ax.text(0.5, 0.75, "there is no such switch", ha="center", transform=ax.transAxes)
    return figure


@dataclass(frozen=True)
class _GrowthRow:
    switch: str
    rate: str
    remark: str


def _with_error(value: float, error: float) -> str:
    if not error:
        return f"{value:.6g}"
    decimals = min(12, max(0, 1 - math.floor(math.log10(error))))
    return f"{value:.{decimals}f} +/- {error:.{decimals}f}"


def _lead(growth: analytic.Growth, rival: analytic.Rival) -> str:
    """How this switch does against that one."""
    lead = growth.rate - rival.rate
    error = math.hypot(growth.error, rival.error)
    if error and abs(lead) <= 2 * error:
        return "no difference is shown, at two standard errors"
    if abs(lead) <= EXACT_TO * max(1.0, abs(rival.rate)):
        return "the same"
    share = f" ({abs(lead) / rival.rate:.2%})" if min(rival.rate, growth.rate) > 0 else ""
    return f"this switch is {'ahead' if lead > 0 else 'behind'} by {abs(lead):.3g}{share}"


def _pace(rate: float, unit: str) -> str:
    verb, change = ("grows", "doubles") if rate > 0 else ("shrinks", "halves")
    pace = (
        f"With this switch, the population {verb} at a rate of {abs(rate):.4g} per {unit or 'unit of time'}"
    )
    if abs(rate) > EXACT_TO:
        return f"{pace}, so it {change} in a time of {math.log(2) / abs(rate):.3g}."
    return f"{pace}."


def _when_ahead(periods_ahead: list[tuple[float, float]], tried: pd.Series) -> str:
    ranges = " and ".join(f"from about {low:.3g} to {high:.3g}" for low, high in periods_ahead)
    when = f"for periods {ranges}, of those" if ranges else "at no period"
    return f"If all phases are stretched, it is ahead {when} between {tried.min():.3g} and {tried.max():.3g}."


def _keys_given(environment: Environment) -> list[str]:
    return [key for key in PHASE_KEYS if any(key in phase for phase in environment.phases)]


@dataclass(frozen=True, eq=False)
class GrowthReport:
    """The ``results`` of a ``study``, which that ``command`` makes again."""

    study: GrowthStudy
    results: GrowthResults
    command: str

    @property
    def answer(self) -> list[str]:
        """What a biologist asks first."""
        growth = self.results.growth
        lines = [
            _pace(growth.rate, self.study.environment.unit),
            f"Against the best switch that flips at constant rates: {_lead(growth, growth.best_poissonian)}.",
        ]
        if self.results.periods_ahead is not None:
            lines.append(_when_ahead(self.results.periods_ahead, self.results.by_period["period"]))
        return lines

    @property
    def setting(self) -> str:
        environment = self.study.environment
        count = len(environment.phases)
        if not environment.is_cyclic:
            return "A fixed environment." if count == 1 else "The last phase never ends, and sets the rate."
        period = f"{environment.period:g}{_in_brackets(environment.unit)}"
        if self.study.random:
            return f"{count} phases of random length, with a mean period of {period}."
        return f"{count} phases, with a period of {period}."

    @property
    def rows(self) -> list[_GrowthRow]:
        growth = self.results.growth
        rows = [_GrowthRow("this switch", _with_error(growth.rate, growth.error), "")]
        for name, rival in rivals_of(growth).items():
            label = _RIVAL_LABELS[name]
            if rival is None:
                rows.append(_GrowthRow(label, "-", "none: in some phase, the switch has no mean dwells"))
            else:
                rows.append(_GrowthRow(label, _with_error(rival.rate, rival.error), _lead(growth, rival)))
        return rows

    @property
    def simulated(self) -> str:
        return f"{POPULATIONS} populations of {self.results.cells:,} cells"

    def _on_the_rivals(self) -> list[str]:
        best = self.results.growth.best_poissonian
        environment = self.study.environment
        sentences = [
            "A constant (Poissonian) switch flips at fixed rates. The best one turns off at "
            f"{best.k4_on[0]:.3g} and on at {best.k4_off[0]:.3g}. The matched one stays on and off for as "
            "long as this switch does."
        ]
        if environment.is_cyclic and any(key.startswith("k") for key in _keys_given(environment)):
            sentences.append(
                "The phases change this switch's rates and not the best constant one's, so a lead over "
                "that may come from responding to the environment. Compare with the matched one."
            )
        return sentences

    def _on_the_simulation(self, column: str, label: str) -> str:
        """How it ends, in that column of the time course."""
        if not self.results.cells:
            return "Nothing is simulated, since it would take too long: lower --t or --points."
        last = self.results.course.iloc[-1]
        simulated = _with_error(last[f"simulated_{column}"], round(last[f"simulated_{column}_error"], 12))
        return (
            f"At t = {last['time']:g}, {label} is {last[column]:.6g} exactly, "
            f"and {simulated} in {self.simulated}."
        )

    @property
    def sentences(self) -> list[str]:
        phases = self.study.environment.phases
        if all(phase.get("growth_on", 0) == phase.get("growth_off", 0) for phase in phases):
            sentences = [
                "On and off cells grow equally fast in every phase, so all switches do.",
                self._on_the_simulation("fraction_on", "the fraction on"),
            ]
        else:
            sentences = [*self._on_the_rivals(), self._on_the_simulation("log_size", "ln(size)")]
        refused = self.results.refused_periods
        return sentences + [f"The period {period:.4g} is left out: {why}." for period, why in refused.items()]

    @property
    def named_phases(self) -> list[tuple[str, dict[str, float]]]:
        return list(zip(self.study.environment.names, self.study.environment.phases, strict=True))

    def lines(self) -> list[str]:
        table = [_GrowthRow("switch", "growth rate", ""), *self.rows]
        rows = [f"{row.switch:<20}{row.rate:<24}{row.remark}".rstrip() for row in table]
        return [*self.answer, "", self.setting, *rows, *self.sentences]

    def _json(self) -> dict[str, object]:
        return {
            "format": _FORMAT,
            "version": metadata.version("fim-switch"),
            "command": self.command,
            "rates": self.study.switch.rates,
            "phases": [{"name": name, **phase} for name, phase in self.named_phases],
            "unit": self.study.environment.unit,
            "random": self.study.random,
            "seed": self.study.seed,
            "rate": self.results.growth.rate,
            "error": self.results.growth.error,
            **rivals_of(self.results.growth),
            "notes": self.sentences,
            "periods_ahead": self.results.periods_ahead,
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        """By the name of the file."""
        results = self.results
        rows_of_history = results.history["start"].searchsorted(results.course["time"], "right") - 1
        phases = results.history["phase"].iloc[rows_of_history]
        names = [self.study.environment.names[phase] for phase in phases]
        tables = {"course.csv": results.course.assign(phase=names)}
        if len(results.by_period):
            tables["periods.csv"] = results.by_period
        return tables

    def _html(self) -> str:
        environment = self.study.environment
        by_period = self.results.by_period
        with drawing_for_a_page():
            course = embedded(_course_figure(self.results.course, self.results.history, environment))
            advantage = embedded(_advantage_figure(by_period, environment)) if len(by_period) else None
        return page(
            "growth.html",
            report=self,
            study=self.study,
            version=metadata.version("fim-switch"),
            course=course,
            advantage=advantage,
            columns=_keys_given(environment),
        )

    def save(self, folder: Path) -> list[str]:
        """Returns the names of the files."""
        tables = self._tables()
        holds_earlier_study = (folder / "growth.json").exists()
        with FileSet() as files:
            write_json(files.draft(folder / "growth.json"), self._json())
            for name, table in tables.items():
                write_table(files.draft(folder / name), table)
            write_text(files.draft(folder / "report.html"), self._html())
            if holds_earlier_study and "periods.csv" not in tables:
                files.remove(folder / "periods.csv")
        return ["report.html", "growth.json", *tables]
