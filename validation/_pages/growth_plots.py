"""Plots of a population in a changing environment."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._style import BLUE, COLOURS, GREY, VERMILION

_MARKED_TIMES = 50
_SHADE = 0.13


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
