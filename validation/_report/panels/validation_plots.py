"""The figures that compare solvers over a whole grid."""

import math
from collections.abc import Callable

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Colormap, ListedColormap, LogNorm
from matplotlib.figure import Figure

from ..._check.families import DISAGREEMENTS, is_decisive
from ..._style import COLOURS, GREY, MARKERS, NAME_LENGTH, SYMBOLS

# The colour scale begins here, and a smaller error that is significant is drawn as this.
_SMALLEST_SHOWN = 1e-3
# Below this, the mean field counts as right.
_SMALLEST_GAP = 1e-2
# A grid of up to this many points is drawn as a table.
_NAMED_POINTS = 20
# There are more markers than colours, so that no two solvers look alike.
_MARKERS = MARKERS + "X<>ph"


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


def _cell_text(error: float, is_judged: bool) -> tuple[str, str]:
    """With a colour that stands out from the cell's."""
    if math.isnan(error):
        return ("pass" if is_judged else "\u2013"), GREY
    if error == _SMALLEST_SHOWN:
        return "slight", "black"
    text = f"{error:.2g}" if error < 10 else ">10"
    is_dark = error > 0.05
    return text, "white" if is_dark else "black"


def _heat_map(errors: pd.DataFrame, grid: pd.DataFrame, solvers: list[str], norm: LogNorm) -> Figure:
    def by_solver_and_point(column: str) -> pd.DataFrame:
        table = errors.pivot(index="solver", columns="point", values=column)
        return table.reindex(index=solvers, columns=grid.index)

    values = by_solver_and_point("error")
    judged = by_solver_and_point("judged")
    figure = Figure(figsize=(min(10, 4 + 0.9 * len(grid)), 1.6 + 0.33 * len(solvers)), layout="constrained")
    ax = figure.subplots()
    image = ax.imshow(values.to_numpy(float), norm=norm, cmap=_colours(), aspect="auto")
    for (j, i), value in np.ndenumerate(values.to_numpy(float)):
        text, colour = _cell_text(value, judged.eq(True).iat[j, i])
        ax.text(i, j, text, ha="center", va="center", size=8 if len(grid) < 13 else 6, color=colour)
    ax.set_xticks(grid.index, [name[:18] for name in grid["name"]], parse_math=False, rotation=30, ha="right")
    ax.set_yticks(range(len(solvers)), [name[-NAME_LENGTH:] for name in solvers], parse_math=False)
    figure.colorbar(image, label="significant error", aspect=12)
    return figure


def _scale_rate_axis(
    set_scale: Callable[..., object], set_limits: Callable[..., object], rates: pd.Series
) -> None:
    """Rates that span a wide range get a logarithmic axis, with room for zero if that is among them."""
    positive = rates[rates > 0]
    if positive.empty or positive.max() <= 20 * positive.min():
        return
    if len(positive) == len(rates):
        set_scale("log")
        set_limits(positive.min() * 0.7, positive.max() / 0.7)
    else:
        set_scale("symlog", linthresh=positive.min())
        set_limits(positive.min() * -0.3, positive.max() / 0.7)


def _scatter(ax: Axes, places: pd.DataFrame, norm: LogNorm) -> PathCollection:
    """A ring for a pass, a dash for no verdict, and the dots, which it returns, for errors."""
    size = float(np.clip(9000 / max(1, len(places)), 3, 90))
    passed = places[places["error"].isna() & places["judged"]]
    unknown = places[places["error"].isna() & ~places["judged"]]
    wrong = places.dropna(subset="error").sort_values("error")
    ax.scatter(passed["x"], passed["y"], size, facecolors="none", edgecolors="#999999", linewidths=0.5)
    ax.scatter(unknown["x"], unknown["y"], size, "#999999", marker="_", linewidths=0.8)
    return ax.scatter(wrong["x"], wrong["y"], size, wrong["error"], norm=norm, cmap=_colours())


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
    width = 5.9 if columns == 1 else 1.5 + 2.9 * columns
    figure = Figure(figsize=(width, 0.6 + 2.8 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(solvers))]
    for ax, solver in zip(axes, solvers, strict=True):
        dots = _scatter(ax, places[places["solver"] == solver], norm)
        ax.set(xlabel=SYMBOLS.get(x, x), ylabel=SYMBOLS.get(y, y))
        ax.set_title(solver[-NAME_LENGTH:], parse_math=False)
        _scale_rate_axis(ax.set_xscale, ax.set_xlim, grid[x])
        _scale_rate_axis(ax.set_yscale, ax.set_ylim, grid[y])
    figure.colorbar(dots, ax=axes, label="significant error")
    return figure


def accuracy_against_cost(summary: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    ax = figure.subplots()
    for index, row in enumerate(summary.dropna(subset=["seconds", "error"]).itertuples()):
        colour = COLOURS[index % len(COLOURS)]
        marker = _MARKERS[index % len(_MARKERS)]
        face = colour if row.measured else "none"
        error = max(row.error, _SMALLEST_SHOWN)
        ax.plot(
            row.seconds, error, marker, color=colour, mfc=face, ms=8, label=f" {row.Index[-NAME_LENGTH:]}"
        )
    ax.set(xlabel="seconds per trajectory", ylabel="largest error, or its bound")
    if ax.lines:
        ax.set(xscale="log", yscale="log")
        for text in figure.legend(loc="outside right upper").get_texts():
            text.set_parse_math(False)
    return figure
