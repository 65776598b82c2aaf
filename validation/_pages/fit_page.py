"""A fit in words, as JSON, and as a page of the data over the fitted curves."""

import dataclasses
import math
from functools import partial
from importlib import metadata
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy import stats

import analytic

from .._inputs import Measurements
from .._output import replacing, write_json
from .._style import BLUE, GREY, STATE_COLOURS, STYLE, SYMBOLS
from .rendering import embedded, page

FORMAT = 1
_STATE_COLOURS = STATE_COLOURS | {"": GREY}


@dataclasses.dataclass(frozen=True)
class RateRow:
    """One rate as it is printed. An estimate that the data do not pin down is in brackets."""

    name: str
    estimate: str
    interval: str


def rate_rows(fit: analytic.Fit) -> list[RateRow]:
    rows = []
    for name, status in fit.status.items():
        low, high = fit.intervals.get(name, (0, 0))
        words = {
            "identified": f"{low:.4g} to {high:.4g}",
            "lower bound": f"above {low:.4g}",
            "upper bound": f"below {high:.4g}",
        }
        estimate = f"{fit.rates[name]:.4g}"
        if status not in ("identified", "fixed"):
            estimate = f"({estimate})"
        rows.append(RateRow(name, estimate, words.get(status, status)))
    return rows


def control_sentence(fit: analytic.Fit) -> str:
    test = fit.control_test
    if test is None:
        return "Orientational control was not tested."
    count = len(test.replicates)
    at_floor = test.statistic > max(test.replicates)
    finding = (
        f"At the 5% level, k3 = 0 (a Poissonian switch) is {'' if test.p_value <= 0.05 else 'not '}rejected."
    )
    if at_floor and test.p_value > 0.05:
        finding = "That is too few to reject anything at the 5% level."
    return (
        f"Orientational control: likelihood ratio {test.statistic:.2f}, p = {test.p_value:.3g}"
        f"{', the smallest possible' if at_floor else ''} with {count} bootstrap replicates. {finding}"
    )


def _counts(ax: Axes, switch: analytic.Switch, cells: pd.DataFrame) -> None:
    steady, top = switch.steady_state(), int(cells["count"].max())
    width = math.ceil((top + 1) / 35)
    edges = np.arange(0, top + width + 1, width)
    curves = {"on": steady.p_on, "off": steady.p_off, "": steady.p}
    for state, group in cells.groupby("state"):
        total = len(group) if state == "" else (cells["state"] != "").sum()
        seen, colour = np.histogram(group["count"], edges - 0.5)[0], _STATE_COLOURS[state]
        x, scale = edges[:-1] + (width - 1) / 2, total * width
        ax.errorbar(
            x, seen / scale, np.sqrt(seen) / scale, fmt="o", color=colour, lw=0.7, label=state or "cells"
        )
        p = np.pad(curves[state][: edges[-1]], (0, max(0, edges[-1] - curves[state].size)))
        ax.plot(x, p.reshape(-1, width).mean(axis=1), color=colour if state else BLUE)
    ax.set(xlabel="molecules per cell", ylabel="probability", title="Counts", ylim=(0, None))
    ax.legend()


def _dwells(ax: Axes, switch: analytic.Switch, state: str, rows: pd.DataFrame) -> None:
    t = np.linspace(0, rows["duration"].max() or 1, 300)
    for ensemble, group in rows.groupby("ensemble"):
        colour = _STATE_COLOURS[state] if ensemble == "sce" else GREY
        curve = stats.ecdf(stats.CensoredData.right_censored(group["duration"], group["censored"])).sf
        ax.step(
            t,
            curve.evaluate(t),
            where="post",
            color=colour,
            lw=2.5,
            alpha=0.4,
            label=f"{ensemble.upper()}, Kaplan\u2013Meier",
        )
        ax.plot(
            t,
            switch.flip_time(state, ensemble).sf(t),
            color=colour,
            lw=1,
            label=f"{ensemble.upper()}, fitted",
        )
    ax.set(xlabel="duration", ylabel="share not yet flipped", title=f"Dwells, {state}", ylim=(0, 1.03))
    ax.legend()


def _plating(ax: Axes, switch: analytic.Switch, rows: pd.DataFrame) -> None:
    t = np.linspace(0, rows["time"].max(), 80)
    for start, group in rows[rows["total"] > 0].groupby("start"):
        share, colour = group["on"] / group["total"], _STATE_COLOURS[start]
        error = np.sqrt(share * (1 - share) / group["total"])
        ax.errorbar(group["time"], share, error, fmt="o", color=colour, lw=0.7, label=f"started {start}")
        ax.plot(t, switch.plating_curve(t, start=start), color=colour, lw=1)
    ax.set(xlabel="time", ylabel="fraction of colonies on", title="Plating", ylim=(0, 1.03))
    ax.legend()


def _panels(count: int, most_columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, most_columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _data_figure(switch: analytic.Switch, data: Measurements) -> Figure:
    painters = []
    if data.dwells is not None:
        for state, rows in reversed(list(data.dwells.groupby("state"))):
            painters.append(partial(_dwells, state=state, rows=rows))
    if data.counts is not None:
        painters.append(partial(_counts, cells=data.counts))
    if data.plating is not None:
        painters.append(partial(_plating, rows=data.plating))
    figure, axes = _panels(len(painters), 2, (4.4, 3))
    for paint, ax in zip(painters, axes, strict=True):
        paint(ax, switch)
    return figure


def _profile_figure(fit: analytic.Fit) -> Figure:
    figure, axes = _panels(len(fit.profiles), 3, (3, 2.3))
    drop = stats.chi2.ppf(fit.level, 1) / 2
    for ax, (name, profile) in zip(axes, fit.profiles.items(), strict=True):
        ax.plot(profile["value"], profile["log_likelihood"] - fit.log_likelihood, "o-", color=BLUE, ms=2.5)
        ax.axhline(-drop, color=GREY, ls="--", lw=1)
        ax.set(
            xlabel=SYMBOLS[name],
            ylabel="log-likelihood",
            title=fit.status[name],
            ylim=(-2 * drop, 0.15 * drop),
        )
        if profile["value"].max() > 10 * profile["value"].min():
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(LogLocator(numticks=5))
            ax.xaxis.set_minor_formatter(NullFormatter())
        else:
            ax.locator_params(axis="x", nbins=4)
    return figure


def save_fit(folder: Path, fit: analytic.Fit, data: Measurements, command: str) -> None:
    version = metadata.version("fim-switch")
    document: dict[str, object] = {"format": FORMAT, "version": version, "command": command}
    document |= {name: getattr(fit, name) for name in ("converged", "rates", "status", "level", "intervals")}
    document |= {name: getattr(fit, name) for name in ("log_likelihood", "aic", "notes")}
    document["control_test"] = fit.control_test
    document["profiles"] = {name: profile.to_dict("list") for name, profile in fit.profiles.items()}
    write_json(folder / "fit.json", document)
    with matplotlib.rc_context(STYLE):
        images = {
            "data": embedded(_data_figure(fit.switch, data)),
            "profiles": embedded(_profile_figure(fit)) if fit.profiles else None,
        }
    text = page(
        "fit.html",
        fit=fit,
        rows=rate_rows(fit),
        control=control_sentence(fit),
        command=command,
        version=version,
        **images,
    )
    with replacing(folder / "report.html") as file:
        file.write(text)
