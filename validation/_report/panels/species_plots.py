"""Each species of a model: a solver's counts over the exact ones, or over those of the reference sample."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..._check.families import ResidualPanel, SpeciesPanel
from ..._style import BLUE, GREY, VERMILION

MOST_SPECIES = 12
_COLUMNS, _BAND = 2, "#e3e3e3"


def _mark_events(ax: Axes, panel: SpeciesPanel) -> None:
    for number, time in enumerate(panel.events):
        ax.axvline(time, color=VERMILION, ls=":", lw=1, label=None if number else "event")


def _course(ax: Axes, panel: SpeciesPanel) -> None:
    (mean, wanted), (spread, wanted_spread) = np.array(panel.means), np.array(panel.spreads)
    ax.fill_between(panel.times, wanted - wanted_spread, wanted + wanted_spread, color=_BAND, lw=0)
    ax.plot(panel.times, wanted, color=GREY, lw=1.2, label="exact" if panel.is_exact else "reference sample")
    ax.errorbar(panel.times, mean, spread, fmt="o", color=BLUE, mfc="none", ms=4, lw=0.6, label="simulated")
    _mark_events(ax, panel)
    ax.set(xlabel="time", ylabel="mean and s.d.")
    ax.set_title(panel.species[:30], parse_math=False, loc="left", weight="bold")


def _histogram(ax: Axes, panel: SpeciesPanel) -> None:
    width, time = (
        panel.x[1] - panel.x[0] if panel.x[1:] else 1,
        np.nan_to_num(panel.time, nan=panel.times[-1]),
    )
    ax.bar(panel.x, panel.p, 0.9 * width, color="#d0d0d0")
    ax.plot(panel.x, np.array(panel.counts) / max(1, sum(panel.counts)), "o", color=BLUE, mfc="none", ms=4)
    ax.set(xlabel=f"value at t = {time:.4g}", ylabel="probability", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=width >= 1))


def _difference(ax: Axes, panel: SpeciesPanel) -> None:
    mean, wanted = np.array(panel.means)
    margin = 2 * np.array(panel.spreads[1]) / math.sqrt(max(1, sum(panel.counts)))
    ax.fill_between(panel.times, -margin, margin, color=_BAND, lw=0)
    ax.plot(panel.times, mean - wanted, "o-", color=BLUE, mfc="none", ms=4, lw=0.6)
    _mark_events(ax, panel)
    ax.set(xlabel="time", ylabel="error in the mean")


def species_figure(panels: list[SpeciesPanel]) -> Figure:
    """For each: the mean and spread in time, and the distribution at the time when it is furthest off."""
    rows = math.ceil(len(panels) / _COLUMNS)
    figure = Figure(figsize=(10.5, 0.4 + 2.1 * rows), layout="constrained")
    for place, panel in enumerate(panels):
        _course(figure.add_subplot(rows, 2 * _COLUMNS, 2 * place + 1), panel)
        _histogram(figure.add_subplot(rows, 2 * _COLUMNS, 2 * place + 2), panel)
        if not place:
            figure.legend(loc="outside upper right", ncols=3)
    return figure


def evidence_figure(panel: SpeciesPanel | None, steps: ResidualPanel | None) -> Figure:
    """The worst species, and below it how far off the steps are, where they disagree."""
    layout = [["course", "difference", "histogram"]] * bool(panel) + [["steps"] * 3] * bool(steps)
    figure = Figure(figsize=(10.5, 0.3 + 2.9 * bool(panel) + 2.2 * bool(steps)), layout="constrained")
    axes = figure.subplot_mosaic(layout, height_ratios=[3] * bool(panel) + [2] * bool(steps))  # type: ignore[arg-type]
    if panel:
        _course(axes["course"], panel)
        figure.legend(loc="outside upper right", ncols=3)
        _difference(axes["difference"], panel)
        _histogram(axes["histogram"], panel)
    if steps:
        ax = axes["steps"]
        ax.axhspan(-2, 2, color=_BAND, lw=0)
        ax.plot(
            steps.times or np.arange(len(steps.z)) + 1, steps.z, "o-", color=BLUE, mfc="none", ms=4, lw=0.6
        )
        ax.set(
            xlabel="time at the end of the step" if steps.times else "steps, in order",
            ylabel="standard errors off",
        )
        ax.set_title(f"From one output to the next: the {steps.respect[:60]}", parse_math=False, loc="left")
        if panel:
            _mark_events(ax, panel)
    return figure
