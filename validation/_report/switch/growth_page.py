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
from scipy.interpolate import make_interp_spline

import analytic
from analytic._internal import PHASE_KEYS
from fim_model._internal import FileSet

from ..._inputs import Environment
from ..._output import write_json, write_table, write_text
from ..._style import BLUE, COLOURS, GREY, VERMILION
from ..rendering import drawing_for_a_page, embedded, page

_MARKED_TIMES = 50
_SHADE = 0.13
FORMAT = 1
_EXACT_TO = 2e-8
_RIVALS = {"best": "best constant", "matched": "matched constant"}


def _colour(phase: int) -> str:
    return COLOURS[phase % len(COLOURS)]


def _shade(ax: Axes, history: pd.DataFrame, end: float) -> None:
    for row in history.itertuples():
        ax.axvspan(
            row.start, min(end, row.start + row.duration), color=_colour(row.phase), alpha=_SHADE, lw=0
        )


def course_figure(course: pd.DataFrame, history: pd.DataFrame, names: list[str], unit: str) -> Figure:
    end, marked = course["time"].iloc[-1], course.iloc[:: max(1, len(course) // _MARKED_TIMES)]
    labels = {"log_size": "ln(size / size at time 0)", "fraction_on": "fraction on"}
    if not course["log_size"].any():
        del labels["log_size"]
    figure = Figure(figsize=(9, 1 + 2 * len(labels)), layout="constrained")
    axes = figure.subplots(len(labels), 1, sharex=True, squeeze=False)[:, 0]
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        _shade(ax, history, end)
        ax.plot(course["time"], course[column], color="black", label="exact")
        if f"simulated_{column}" in course:
            values, errors = marked[f"simulated_{column}"], marked[f"simulated_{column}_error"]
            ax.errorbar(marked["time"], values, 2 * errors, fmt="o", mfc="white", c=GREY, label="simulated")
        ax.set(ylabel=label, xlim=(0, end))
    axes[-1].set(xlabel=f"time ({unit})" if unit else "time")
    handles = axes[0].get_legend_handles_labels()[0]
    if len(names) <= len(COLOURS):
        handles += [
            Patch(color=_colour(i), alpha=2 * _SHADE, label=name[:24]) for i, name in enumerate(names)
        ]
    texts = [handle.get_label() for handle in handles]
    legend = figure.legend(handles, texts, loc="outside upper center", ncols=4)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def advantage_figure(by_period: pd.DataFrame, period: float, unit: str) -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    ticks = by_period["period"].iloc[:: 1 + len(by_period) // 10]
    rivals = {
        "best": ("over the best constant switch for each period", BLUE),
        "matched": ("over the constant switch with the same mean stays", VERMILION),
    }
    for ax, (name, (title, colour)) in zip(figure.subplots(1, 2), rivals.items(), strict=True):
        lead = by_period["rate"] - by_period[f"{name}_poissonian"]
        error = np.hypot(by_period["error"], by_period[f"{name}_poissonian_error"])
        ax.axhline(0, color="black", lw=0.6)
        ax.axvline(period, color=GREY, ls=":")
        ax.errorbar(by_period["period"], lead, 2 * error, fmt="o-", color=colour)
        ax.set(xscale="log", title=title, ylabel="advantage in growth rate")
        ax.set(xlabel=f"period of the environment{f' ({unit})' if unit else ''}")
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


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthReport:
    """``course`` is the population at each time of the ``history`` of phases, from that ``start``."""

    switch: analytic.Switch
    environment: Environment
    random: bool
    seed: int
    growth: analytic.Growth
    start: str
    history: pd.DataFrame
    course: pd.DataFrame
    simulated: str
    by_period: pd.DataFrame
    notes: list[str]
    command: str

    @property
    def setting(self) -> str:
        environment = self.environment
        count, unit = len(environment.phases), f" ({environment.unit})" if environment.unit else ""
        if not environment.is_cyclic:
            return "A fixed environment." if count == 1 else "The last phase never ends, and sets the rate."
        if self.random:
            return f"{count} phases of random length, with a mean period of {environment.period:g}{unit}."
        return f"{count} phases, with a period of {environment.period:g}{unit}."

    @property
    def _rivals(self) -> dict[str, analytic.Rival | None]:
        return {"best": self.growth.best_poissonian, "matched": self.growth.matched_poissonian}

    def _lead(self, rival: analytic.Rival) -> str:
        lead, error = self.growth.rate - rival.rate, math.hypot(self.growth.error, rival.error)
        if error and abs(lead) <= 2 * error:
            return "no difference is shown, at two standard errors"
        if abs(lead) <= _EXACT_TO * max(1.0, abs(rival.rate)):
            return "the same"
        share = f" ({abs(lead) / rival.rate:.2%})" if min(rival.rate, self.growth.rate) > 0 else ""
        return f"this switch is {'ahead' if lead > 0 else 'behind'} by {abs(lead):.3g}{share}"

    @property
    def periods_ahead(self) -> list[tuple[float, float]]:
        """The ranges of period in which this switch beats the best constant one, by two standard errors."""
        table = self.by_period
        margin = 2 * np.hypot(table["error"], table["best_poissonian_error"]) + _EXACT_TO
        lead = table["rate"] - table["best_poissonian"] - margin
        # A spline through noisy leads could invent a range.
        curve = make_interp_spline(
            np.log(table["period"]), lead, k=1 if self.random else min(3, len(table) - 1)
        )
        periods = np.geomspace(table["period"].min(), table["period"].max(), 4001)
        is_near_a_lead = np.interp(np.log(periods), np.log(table["period"]), lead > 0) > 0
        edges = np.flatnonzero(np.diff((curve(np.log(periods)) > 0) & is_near_a_lead, prepend=0, append=0))
        return [(periods[first], periods[end - 1]) for first, end in edges.reshape(-1, 2)]

    @property
    def answer(self) -> list[str]:
        """What a biologist asks first."""
        rate, unit = self.growth.rate, self.environment.unit or "unit of time"
        verb, change = ("grows", "doubles") if rate > 0 else ("shrinks", "halves")
        lines = [f"With this switch, the population {verb} at a rate of {abs(rate):.4g} per {unit}"]
        lines[0] += (
            f", so it {change} in a time of {math.log(2) / abs(rate):.3g}." if abs(rate) > _EXACT_TO else "."
        )
        lines.append(
            "Against the best switch that flips at constant rates: "
            f"{self._lead(self.growth.best_poissonian)}."
        )
        if len(self.by_period) > 1:
            tried = self.by_period["period"]
            ranges = " and ".join(f"from about {low:.3g} to {high:.3g}" for low, high in self.periods_ahead)
            found = f"for periods {ranges}, of those" if ranges else "at no period"
            lines.append(
                f"If all phases are stretched, it is ahead {found} between {tried.min():.3g} and "
                f"{tried.max():.3g}."
            )
        return lines

    @property
    def rows(self) -> list[_GrowthRow]:
        rows = [_GrowthRow("this switch", _with_error(self.growth.rate, self.growth.error), "")]
        for name, rival in self._rivals.items():
            label = _RIVALS[name]
            if rival is None:
                rows.append(_GrowthRow(label, "-", "none: in some phase, the switch has no mean dwells"))
            else:
                rows.append(_GrowthRow(label, _with_error(rival.rate, rival.error), self._lead(rival)))
        return rows

    @property
    def sentences(self) -> list[str]:
        best, last = self.growth.best_poissonian, self.course.iloc[-1]
        sentences = [
            "A constant (Poissonian) switch flips at fixed rates. The best one turns off at "
            f"{best.k4_on[0]:.3g} "
            f"and on at {best.k4_off[0]:.3g}. The matched one stays on and off for as long as this switch "
            "does."
        ]
        if self.environment.is_cyclic and any(name.startswith("k") for name in self._given):
            sentences.append(
                "The phases change this switch's rates and not the best constant one's, so a lead over "
                "that may come from responding to the environment. Compare with the matched one."
            )
        column, label = "log_size", "ln(size)"
        if all(p.get("growth_on", 0) == p.get("growth_off", 0) for p in self.environment.phases):
            sentences = ["On and off cells grow equally fast in every phase, so all switches do."]
            column, label = "fraction_on", "the fraction on"
        if self.simulated:
            simulated = _with_error(last[f"simulated_{column}"], round(last[f"simulated_{column}_error"], 12))
            sentences.append(
                f"At t = {last['time']:g}, {label} is {last[column]:.6g} exactly, "
                f"and {simulated} in {self.simulated}."
            )
        return sentences + self.notes

    @property
    def _given(self) -> list[str]:
        return [name for name in PHASE_KEYS if any(name in phase for phase in self.environment.phases)]

    def lines(self) -> list[str]:
        table = [_GrowthRow("switch", "growth rate", ""), *self.rows]
        rows = [f"{row.switch:<20}{row.rate:<24}{row.remark}".rstrip() for row in table]
        return [*self.answer, "", self.setting, *rows, *self.sentences]

    @property
    def _named_phases(self) -> list[tuple[str, dict[str, float]]]:
        return list(zip(self.environment.names, self.environment.phases, strict=True))

    def _json(self) -> dict[str, object]:
        return {
            "format": FORMAT,
            "version": metadata.version("fim-switch"),
            "command": self.command,
            "rates": self.switch.rates,
            "phases": [{"name": name, **phase} for name, phase in self._named_phases],
            "unit": self.environment.unit,
            "random": self.random,
            "seed": self.seed,
            "rate": self.growth.rate,
            "error": self.growth.error,
            **{f"{name}_poissonian": rival for name, rival in self._rivals.items()},
            "notes": self.sentences,
            "periods_ahead": self.periods_ahead if len(self.by_period) > 1 else None,
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        """By the name of the file."""
        rows_of_history = self.history["start"].searchsorted(self.course["time"], "right") - 1
        phases = [self.environment.names[phase] for phase in self.history["phase"].iloc[rows_of_history]]
        tables = {"course.csv": self.course.assign(phase=phases)}
        if len(self.by_period):
            tables["periods.csv"] = self.by_period
        return tables

    def _html(self) -> str:
        environment = self.environment
        advantage = None
        with drawing_for_a_page():
            course = embedded(course_figure(self.course, self.history, environment.names, environment.unit))
            if len(self.by_period):
                advantage = embedded(advantage_figure(self.by_period, environment.period, environment.unit))
        return page(
            "growth.html",
            report=self,
            version=metadata.version("fim-switch"),
            course=course,
            advantage=advantage,
            phases=self._named_phases,
            columns=self._given,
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
