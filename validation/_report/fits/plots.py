"""The figures that any fit has: residuals, profiles and groups side by side; and a model's histograms."""

import itertools
import math
import textwrap
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike
from scipy import stats

from analytic._internal import Goodness

from ..._fit import EitherFit
from ..._style import BLUE, COLOURS, GREY, ORANGE, SKY, SYMBOLS

_MOST_HISTOGRAMS = 48
_PANELS_IN_A_ROW = 4
# A bar that is shorter than this share of the tallest cannot be read on a linear axis.
_UNREADABLE = 0.03
# Fewer cells than this are no group.
_FEWEST_IN_A_GROUP = 5
# A misfit is drawn on a logarithmic axis if its bars are below this share of the tallest.
_NEEDS_LOGARITHM = 0.2
# The most bins of a misfit that are named.
_MOST_TICKS = 24


def panels(count: int, most_columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, most_columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def has_rare_group(cells: ArrayLike) -> bool:
    """Whether most of a histogram's bars would be too short to read, though they hold a group of cells."""
    heights = np.asarray(cells, float)
    is_short = heights < _UNREADABLE * heights.max()
    return bool(is_short.mean() > 0.6 and heights[is_short].sum() >= _FEWEST_IN_A_GROUP)


def use_logarithmic_cells(ax: Axes) -> None:
    """It is linear below one cell, so that an empty bin can be shown."""
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set_ylim(0, 2 * ax.dataLim.ymax)


def prediction_figure(predictions: pd.DataFrame) -> Figure:
    groups = list(predictions.groupby(["kind", "column", "panel"], sort=False))[:_MOST_HISTOGRAMS]
    columns = 3 if len(groups) in (3, 6, 9) else _PANELS_IN_A_ROW
    figure, axes = panels(len(groups), columns, size=(3.6 if len(groups) < 5 else 2.9, 2.4))
    for ax, ((kind, column, panel), bins) in zip(axes, groups, strict=True):
        centres = (bins["low"] + bins["high"]) / 2
        widths = bins["high"] - bins["low"]
        ax.bar(centres, bins["observed"], 0.9 * widths, color=SKY, alpha=0.6, label="measured")
        ax.plot(centres, bins["expected"], "o-", color=BLUE, ms=2.5, lw=1.2, label="fitted")
        ax.set_ylabel("cells" if kind == "snapshots" else "frames")
        ax.set_xlabel(column, parse_math=False)
        ax.set_title(textwrap.fill(panel, 32), parse_math=False)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=bool((widths % 1 == 0).all()), min_n_ticks=1))
        if has_rare_group(bins["observed"]):
            use_logarithmic_cells(ax)
    axes[0].legend()
    return figure


def misfit_figure(goodness: Mapping[str, Goodness]) -> Figure | None:
    """The bins that fit worst, with their neighbours."""
    misfits = [test.misfit for test in goodness.values() if test.misfit]
    if not misfits:
        return None
    figure, axes = panels(
        len(misfits), 1, (9, 1.4 + 0.19 * min(_MOST_TICKS, max(len(x.places) for x in misfits)))
    )
    for ax, misfit in zip(axes, misfits, strict=True):
        bins = np.arange(len(misfit.places))
        ax.axhspan(
            misfit.first - 0.5, misfit.last + 0.5, color=ORANGE, alpha=0.15, lw=0, label="worst fitted"
        )
        ax.barh(bins, misfit.observed, color=SKY, alpha=0.6, label="measured")
        ax.plot(misfit.expected, bins, "o", color=BLUE, ms=4, label="fitted")
        named = slice(None, None, math.ceil(bins.size / _MOST_TICKS))
        ax.set_yticks(bins[named], misfit.places[named], parse_math=False)
        ax.set(xlabel=misfit.noun, ylim=(bins.size - 0.5, -0.5))
        ax.set_title(misfit.label, parse_math=False)
        heights = np.maximum(misfit.observed, misfit.expected)
        if heights[misfit.first : misfit.last + 1].max() < _NEEDS_LOGARITHM * heights.max():
            ax.set_xscale("symlog", linthresh=1, linscale=0.4)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _band(ax: Axes, formula: str, table: pd.DataFrame) -> None:
    """Along the condition or time that has the most values, with a line for each value of the others."""
    settings = table.drop(columns=["estimate", "low", "high"])
    along = str(settings.nunique().idxmax())
    others = [name for name in settings if name != along and settings[name].nunique() > 1]
    is_number = pd.api.types.is_numeric_dtype(table[along]) and np.isfinite(table[along]).all()
    is_curve = is_number and settings[along].nunique() > 2
    # An open end runs off the axes.
    numbers = table[["estimate", "low", "high"]].to_numpy()
    bottom, top = np.percentile(numbers[np.isfinite(numbers)], [0, 100])
    margin = (top - bottom) / 10 or 0.5
    lines = table.groupby(others) if others else [((), table)]
    for colour, (key, rows) in zip(itertools.cycle(COLOURS), lines):
        rows = rows.sort_values(along)
        low, high = rows[["low", "high"]].clip(bottom - 2 * margin, top + 2 * margin).to_numpy().T
        x = rows[along] if is_curve else [_in_words(value) for value in rows[along]]
        label = ", ".join(f"{name} = {_in_words(value)}" for name, value in zip(others, key, strict=True))
        ax.plot(x, rows["estimate"], "o-" if is_curve else "o", color=colour, ms=3, label=label)
        if is_curve:
            ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
        else:
            ax.vlines(x, low, high, color=colour)
    ax.set_ylim(bottom - margin, top + margin)
    ax.set_xlabel(along, parse_math=False)
    ax.set_ylabel(f"mean of {formula}", parse_math=False)
    if others:
        ax.legend()


def _in_words(value: object) -> str:
    if isinstance(value, float):
        return "steady" if value == math.inf else f"{value:g}"
    return str(value).replace("$", " ")


def band_figure(predictions: Mapping[str, pd.DataFrame]) -> Figure | None:
    """Of those that have more than one row."""
    tables = {formula: table for formula, table in predictions.items() if len(table) > 1}
    if not tables:
        return None
    figure, axes = panels(len(tables), 2, (4.5, 3.2))
    for ax, (formula, table) in zip(axes, tables.items(), strict=True):
        _band(ax, formula, table)
    return figure


def residual_figure(goodness: Mapping[str, Goodness]) -> Figure:
    """A panel for each set of bins, which is named in words."""
    rows: dict[str, list[float]] = defaultdict(list)
    for test in goodness.values():
        for label, residual in zip(test.labels, test.residuals, strict=True):
            rows[label].append(residual)
    sets = list(rows.items())[:_MOST_HISTOGRAMS]
    per_line = len(sets) if len(sets) <= 6 else _PANELS_IN_A_ROW
    lines = [sets[first : first + per_line] for first in range(0, len(sets), per_line)]
    figure = Figure(figsize=(9, 0.6 + 1.9 * len(lines)), layout="constrained")
    limit = 1.1 * max(3, *(abs(residual) for residuals in rows.values() for residual in residuals))
    for part, line in zip(figure.subfigures(len(lines), squeeze=False)[:, 0], lines, strict=True):
        widths = [len(residuals) + 5 for _, residuals in line]  # even one bin needs room for its name
        axes = part.subplots(1, len(line), sharey=True, squeeze=False, width_ratios=widths)[0]
        for ax, width, (label, residuals) in zip(axes, widths, line, strict=True):
            ax.axhspan(-2, 2, color="#eeeeee", lw=0)
            ax.plot(residuals, "o", color=BLUE)
            ax.set(xticks=[], xlim=(-0.7, len(residuals) - 0.3), ylim=(-limit, limit))
            ax.set_xlabel(textwrap.fill(label, max(8, int(100 * width / sum(widths)))), parse_math=False)
        axes[0].set_ylabel("residual (z)")
    return figure


def comparison_figure(fits: Mapping[str, EitherFit]) -> Figure | None:
    """An arrow marks an interval that is open on that side."""
    rates = list(dict.fromkeys(name for fit in fits.values() for name in fit.profiles))
    if not rates:
        return None
    figure, axes = panels(len(rates), 3, (3.4, 1.1 + 0.3 * len(fits)))
    for ax, rate in zip(axes, rates, strict=True):
        for row, fit in enumerate(fits.values()):
            low, high = fit.intervals.get(rate, (0, math.inf))
            if fit.status[rate] == "identified":
                ax.plot([low, fit.parameters[rate], high], [row] * 3, "o-", color=BLUE, markevery=[1])
            elif low > 0:
                ax.plot(low, row, ">", color=GREY, ms=6)
            elif high < math.inf:
                ax.plot(high, row, "<", color=GREY, ms=6)
        ax.set(xlabel=SYMBOLS.get(rate, rate), ylim=(len(fits) - 0.5, -0.5))
        ax.set_yticks(range(len(fits)), [name[:20] for name in fits], parse_math=False)
        if ax.lines and ax.dataLim.xmax > 20 * ax.dataLim.xmin:
            ax.set_xscale("log")
    return figure


def profile_figure(fit: EitherFit) -> Figure:
    figure, axes = panels(len(fit.profiles), 3, (3, 2.3))
    drop = stats.chi2.ppf(fit.level, 1) / 2
    for ax, (name, profile) in zip(axes, fit.profiles.items(), strict=True):
        ax.plot(profile["value"], profile["log_likelihood"] - fit.log_likelihood, "o-", color=BLUE, ms=2.5)
        ax.axhline(-drop, color=GREY, ls="--", lw=1)
        ax.set(
            xlabel=SYMBOLS.get(name, name),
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
