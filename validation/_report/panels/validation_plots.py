"""The figures that compare solvers over a whole grid."""

import math

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, LogNorm
from matplotlib.figure import Figure

from ..._check.families import DISAGREEMENTS, is_decisive
from ..._style import COLOURS, GREY, MARKERS, SYMBOLS

_SMALLEST_SHOWN = 1e-3
# Below this, the mean field counts as right.
_SMALLEST_GAP = 1e-2
_NAMED_POINTS = 20


def comparable_error(check: str, effect: float) -> float:
    """The size of an effect, to set beside others. That of a far tail is relative to almost nothing."""
    size = abs(effect) if math.isfinite(effect) else 0.0
    return min(size, _SMALLEST_SHOWN) if check == "step_tails" else size


def significant_errors(table: pd.DataFrame) -> pd.DataFrame:
    """By rate set and solver: the largest significant ``error`` or NaN, and whether it was ``judged``."""
    wrong = table[table["verdict"].isin(DISAGREEMENTS)]
    measured = pd.Series(
        list(map(comparable_error, wrong["check"], wrong["effect"])), wrong.index, dtype=float
    )
    gap = table["mean_field_gap"].abs()
    rows = table[["point", "solver"]].assign(
        error=np.fmax(measured.reindex(table.index), gap.where(gap > _SMALLEST_GAP)).clip(
            lower=_SMALLEST_SHOWN
        ),
        judged=table["check"].map(is_decisive).astype(bool) & (table["verdict"] == "pass"),
    )
    return rows.groupby(["point", "solver"], sort=False).max().reset_index()


def _colours() -> Colormap:
    """From a purple that stands out from white, which is kept for no significant error."""
    return ListedColormap(matplotlib.colormaps["Purples"](np.linspace(0.25, 1, 192))).with_extremes(
        bad="white"
    )


def _heat_map(errors: pd.DataFrame, grid: pd.DataFrame, solvers: list[str], norm: LogNorm) -> Figure:
    values, judged = (
        errors.pivot(index="solver", columns="point", values=column).reindex(
            index=solvers, columns=grid.index
        )
        for column in ("error", "judged")
    )
    figure = Figure(figsize=(min(10, 4 + 0.9 * len(grid)), 1.6 + 0.33 * len(solvers)), layout="constrained")
    ax = figure.subplots()
    image = ax.imshow(values.to_numpy(float), norm=norm, cmap=_colours(), aspect="auto")
    for (j, i), value in np.ndenumerate(values.to_numpy(float)):
        if math.isnan(value):
            text, colour = "pass" if judged.iat[j, i] in (True,) else "\u2013", GREY
        elif value == _SMALLEST_SHOWN:
            text, colour = "slight", "black"
        else:
            text, colour = f"{value:.2g}" if value < 10 else ">10", "white" if value > 0.05 else "black"
        ax.text(i, j, text, ha="center", va="center", size=8 if len(grid) < 13 else 6, color=colour)
    ax.set_xticks(grid.index, [name[:18] for name in grid["name"]], parse_math=False, rotation=30, ha="right")
    ax.set_yticks(range(len(solvers)), [name[-28:] for name in solvers], parse_math=False)
    figure.colorbar(image, label="significant error", aspect=12)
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
    numbers = grid.drop(columns="name")
    distinct = numbers.T.drop_duplicates().T.nunique()
    grid = numbers.assign(point=grid.index)
    x, y = [*distinct.sort_values(ascending=False, kind="stable").index, "point", "point"][:2]
    rates = grid.loc[errors["point"], [x, y]].to_numpy()
    places = errors.assign(x=rates[:, 0], y=rates[:, 1]).groupby(["solver", "x", "y"]).max().reset_index()
    columns = min(3, len(solvers))
    rows = math.ceil(len(solvers) / columns)
    figure = Figure(
        figsize=(1.5 + 2.9 * columns + 1.5 * (columns == 1), 0.6 + 2.8 * rows), layout="constrained"
    )
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(solvers))]
    for ax, solver in zip(axes, solvers, strict=True):
        own = places[places["solver"] == solver]
        size = float(np.clip(9000 / max(1, len(own)), 3, 90))
        wrong, rest = own.dropna(subset="error").sort_values("error"), own[own["error"].isna()]
        passed, unknown = rest[rest["judged"]], rest[~rest["judged"]]
        ax.scatter(passed["x"], passed["y"], size, facecolors="none", edgecolors="#999999", linewidths=0.5)
        ax.scatter(unknown["x"], unknown["y"], size, "#999999", marker="_", linewidths=0.8)
        dots = ax.scatter(wrong["x"], wrong["y"], size, wrong["error"], norm=norm, cmap=_colours())
        ax.set(xlabel=SYMBOLS.get(x, x), ylabel=SYMBOLS.get(y, y))
        ax.set_title(solver[-28:], parse_math=False)
        _rate_axis(ax, "x", grid[x])
        _rate_axis(ax, "y", grid[y])
    figure.colorbar(dots, ax=axes, label="significant error")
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
