"""The figures of the validation report."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import NDArray
from scipy.special import xlogy

from .._checks import DISAGREEMENTS, JointPanel, MeanFieldPanel, Panel, SurvivalPanel
from .._inputs import RATES
from .._style import BLUE, COLOURS, GREY, MARKERS, SYMBOLS, VERMILION

_SMALLEST_SHOWN = 1e-2
_NAMED_POINTS = 20


def _residuals(counts: NDArray[np.float64], p: NDArray[np.float64], size: float) -> NDArray[np.float64]:
    """Signed binomial deviances, which are near standard normal even in sparse bins."""
    expected = np.clip(size * p, 1e-12, size - 1e-9)
    deviance = xlogy(counts, counts / expected) + xlogy(size - counts, (size - counts) / (size - expected))
    return np.where(
        (expected < 0.5) & (counts == 0), np.nan, np.sign(counts - expected) * np.sqrt(2 * np.abs(deviance))
    )


def _joint(top: Axes, bottom: Axes, panel: JointPanel) -> None:
    counts, p = np.array(panel.counts), np.array(panel.p)
    size, width = counts.sum(), panel.width
    for row, (state, colour, marker) in enumerate((("on", BLUE, "o"), ("off", VERMILION, "s"))):
        top.plot(panel.x, np.maximum(p[row] / width, 1e-300), color=colour, lw=1)
        seen = np.where(counts[row], counts[row], np.nan) / size / width
        top.plot(panel.x, seen, marker, color=colour, mfc="none", label=state)
        bottom.plot(panel.x, _residuals(counts[row], p[row], size), marker, color=colour, ms=2.5)
    top.set_ylim(0.3 / size / width, 3 * max(p.max(), counts.max() / size) / width)
    top.set(yscale="log", title=f"{panel.check}, t = {panel.time:g}")
    top.yaxis.set_minor_locator(NullLocator())
    top.yaxis.set_major_formatter("{x:.0e}")  # mathtext would take most of the drawing time
    top.legend(handletextpad=0, borderpad=0)
    bottom.set_xlabel("molecules of R1")
    bottom.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _survival(top: Axes, bottom: Axes, panel: SurvivalPanel) -> None:
    counts, p = np.array(panel.counts), np.array(panel.p)
    colour = BLUE if panel.check.endswith("_on") else VERMILION
    top.plot(panel.x, p[::-1].cumsum()[::-1], color=colour, lw=1)
    top.plot(panel.x, counts[::-1].cumsum()[::-1] / counts.sum(), "o", color=colour, mfc="none")
    top.set(title=panel.check, ylim=(0, 1.05))
    bottom.plot(panel.x[1:], _residuals(counts, p, counts.sum())[:-1], "o", color=colour, ms=2.5)
    bottom.set_xlabel("time")
    bottom.xaxis.set_major_locator(MaxNLocator(4))


def _mean_field(panel: MeanFieldPanel) -> Figure:
    figure = Figure(figsize=(10, 2.4))
    ax = figure.subplots(gridspec_kw={"left": 0.06, "right": 0.45, "bottom": 0.2, "top": 0.95})
    ax.plot(panel.x, panel.exact, color=GREY, ls="--", label="exact")
    ax.plot(panel.x, panel.field, color=BLUE, label="mean field")
    ax.plot(panel.x, np.array(panel.solver, dtype=float), "o", color=BLUE, mfc="none", label="solver")
    ax.set(xlabel="time", ylabel="fraction on", ylim=(0, 1.05))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def detail(panels: list[Panel]) -> Figure:
    """Simulated points over exact curves, with residuals below."""
    if isinstance(panels[0], MeanFieldPanel):
        return _mean_field(panels[0])
    figure = Figure(figsize=(10, 3.1))
    spacing = {"left": 0.07, "right": 0.985, "bottom": 0.15, "top": 0.91, "hspace": 0.12, "wspace": 0.3}
    axes = figure.subplots(
        2, 4, sharex="col", height_ratios=(2.4, 1), width_ratios=(3, 3, 2, 2), gridspec_kw=spacing
    )
    for panel, (top, bottom) in zip(panels, axes.T, strict=True):
        bottom.axhspan(-2, 2, color="#eeeeee", lw=0)
        if isinstance(panel, JointPanel):
            _joint(top, bottom, panel)
        elif isinstance(panel, SurvivalPanel):
            _survival(top, bottom, panel)
        limit = max(4, *map(abs, bottom.get_ylim()))
        bottom.set_ylim(-limit, limit)
    axes[0, 0].set_ylabel("probability")
    axes[1, 0].set_ylabel("residual (z)")
    return figure


def worst_errors(table: pd.DataFrame) -> pd.DataFrame:
    """For each rate set and solver, the largest effect among the rows that can be trusted to measure one."""
    wrong = table["verdict"].isin(DISAGREEMENTS)
    measured = (
        table["effect"]
        .abs()
        .where(wrong | (table["verdict"] == "pass"))
        .where(wrong | (table["check"] != "invariants"))
    )
    gap = table["mean_field_gap"].abs()
    rows = table[["point", "solver"]].assign(
        error=np.fmax(measured, gap), wrong=wrong | (gap > _SMALLEST_SHOWN)
    )
    return rows.groupby(["point", "solver"], sort=False).max().reset_index()


def _heat_map(errors: pd.DataFrame, grid: pd.DataFrame, solvers: list[str], norm: LogNorm) -> Figure:
    values, wrong = (
        errors.pivot(index="solver", columns="point", values=column).reindex(
            index=solvers, columns=grid.index
        )
        for column in ("error", "wrong")
    )
    figure = Figure(figsize=(min(10, 4 + 0.9 * len(grid)), 1.6 + 0.33 * len(solvers)), layout="constrained")
    ax = figure.subplots()
    image = ax.imshow(
        values.clip(lower=_SMALLEST_SHOWN).to_numpy(float), norm=norm, cmap="Purples", aspect="auto"
    )
    for (j, i), value in np.ndenumerate(values.to_numpy(float)):
        text = "\u2013" if math.isnan(value) else f"{value:.2f}" + "*" * (wrong.iat[j, i] in (True,))
        ax.text(
            i,
            j,
            text,
            ha="center",
            va="center",
            size=8 if len(grid) < 13 else 6,
            color="white" if value > 0.2 else "black",
        )
    ax.set_xticks(grid.index, [name[:18] for name in grid["name"]], parse_math=False, rotation=30, ha="right")
    ax.set_yticks(range(len(solvers)), [name[-28:] for name in solvers], parse_math=False)
    figure.colorbar(image, label="largest error", aspect=12)
    return figure


def _rate_axis(ax: Axes, which: str, values: pd.Series) -> None:
    positive = values[values > 0]
    if len(positive) and positive.max() > 20 * positive.min():
        options = {} if len(positive) == len(values) else {"linthresh": positive.min()}
        getattr(ax, f"set_{which}scale")("symlog" if options else "log", **options)
        getattr(ax, f"set_{which}lim")(positive.min() * (-0.3 if options else 0.7), positive.max() / 0.7)


def error_map(errors: pd.DataFrame, grid: pd.DataFrame, solvers: list[str]) -> Figure:
    """Named rate sets as a table; a larger grid over its two most varied rates, with the worst on top."""
    norm = LogNorm(_SMALLEST_SHOWN, 1)
    if len(grid) <= _NAMED_POINTS:
        return _heat_map(errors, grid, solvers, norm)
    distinct = grid[list(RATES)].T.drop_duplicates().T.nunique()
    x, y = [*distinct.sort_values(ascending=False, kind="stable").index, "k2"][:2]
    rates = grid.loc[errors["point"], [x, y]].to_numpy()
    places = errors.assign(x=rates[:, 0], y=rates[:, 1]).groupby(["solver", "x", "y"]).max().reset_index()
    columns = min(3, len(solvers))
    rows = math.ceil(len(solvers) / columns)
    figure = Figure(
        figsize=(1.5 + 2.9 * columns + 1.5 * (columns == 1), 0.6 + 2.8 * rows), layout="constrained"
    )
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(solvers))]
    for ax, solver in zip(axes, solvers, strict=True):
        own = places[places["solver"] == solver].sort_values("error")
        size = float(np.clip(9000 / max(1, len(own)), 3, 90))
        unknown, wrong = own[own["error"].isna()], own[own["wrong"]]
        ax.scatter(unknown["x"], unknown["y"], size, facecolors="none", edgecolors="#bbbbbb", linewidths=0.5)
        colours = own["error"].clip(lower=_SMALLEST_SHOWN)
        dots = ax.scatter(
            own["x"], own["y"], size, colours, norm=norm, cmap="Purples", edgecolors="#bbbbbb", linewidths=0.3
        )
        ax.scatter(wrong["x"], wrong["y"], 1.3 * size, facecolors="none", edgecolors=VERMILION, linewidths=1)
        ax.set(xlabel=SYMBOLS[x], ylabel=SYMBOLS[y])
        ax.set_title(solver[-28:], parse_math=False)
        _rate_axis(ax, "x", grid[x])
        _rate_axis(ax, "y", grid[y])
    figure.colorbar(dots, ax=axes, label="largest error")
    return figure


def accuracy_against_cost(summary: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    ax = figure.subplots()
    for index, row in enumerate(summary.dropna(subset=["seconds", "error"]).itertuples()):
        colour, marker = COLOURS[index % len(COLOURS)], (MARKERS + "X<>ph")[index % 11]
        face = colour if row.measured else "none"
        error = max(row.error, _SMALLEST_SHOWN)
        ax.plot(row.seconds, error, marker, color=colour, mfc=face, ms=8, label=f" {row.Index[-28:]}")
    ax.set(xlabel="seconds per trajectory", ylabel="largest error, or its bound")
    if ax.lines:
        ax.set(xscale="log", yscale="log")
        for text in figure.legend(loc="outside right upper").get_texts():
            text.set_parse_math(False)
    return figure
