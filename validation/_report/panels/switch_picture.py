"""The picture that opens a report on the switch: each solver's points over the exact curves."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..._check.families import DwellPanel, JointPanel, Panel
from ..._style import COLOURS, GREY, MARKERS, NAME_LENGTH
from .detail_plots import dwell_shares, lengths_shown

# There is one colour for each.
MOST_PICTURED = len(COLOURS)
# The distribution of R1 is shown down to the probability of this many cells in the largest sample.
_FEWEST_CELLS = 3

_Kind = TypeVar("_Kind", JointPanel, DwellPanel)


def _by_solver(panels: Mapping[str, list[Panel]], kind: type[_Kind], check: str) -> dict[str, _Kind]:
    return {
        solver: panel
        for solver, of_solver in panels.items()
        for panel in of_solver
        if isinstance(panel, kind) and panel.check == check
    }


def _points(ax: Axes, x: ArrayLike, y: ArrayLike, solver: str, solvers: list[str]) -> None:
    """Later solvers get smaller markers, so that those which agree do not hide each other."""
    place = solvers.index(solver)
    size = 8 - 4 * place / len(solvers)
    label = f" {solver[-NAME_LENGTH:]}"
    ax.plot(x, y, MARKERS[place], color=COLOURS[place], mfc="none", ms=size, label=label)


def _counts(ax: Axes, panels: Mapping[str, JointPanel], solvers: list[str]) -> None:
    largest = max(panels.values(), key=lambda panel: np.sum(panel.counts))
    exact = np.sum(largest.p, axis=0) / largest.width
    ax.plot(largest.x, exact, color="black", label="exact")
    for solver, panel in panels.items():
        cells = np.sum(panel.counts, axis=0)
        shares = np.where(cells, cells, np.nan) / cells.sum() / panel.width
        _points(ax, panel.x, shares, solver, solvers)
    least = _FEWEST_CELLS / np.sum(largest.counts) / largest.width
    ax.set(yscale="log", ylim=(min(least, exact.max() / 10), 2 / largest.width))
    ax.set(title=f"The distribution of R1 at t = {largest.time:.3g}", xlabel="molecules of R1")
    ax.set_ylabel("probability")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def solver_behind_time_on(panels: Mapping[str, list[Panel]]) -> str | None:
    """A panel's exact chances depend on its solver's counts. The line is the last solver's, if any."""
    return next(reversed(_by_solver(panels, DwellPanel, "frame_dwell_on")), None)


def _times_on(ax: Axes, panels: Mapping[str, DwellPanel], reference: DwellPanel, solvers: list[str]) -> None:
    shown = lengths_shown(reference)
    at_risk = np.array(reference.at_risk[:shown])
    expected = np.array(reference.expected[:shown])
    times = reference.frame * np.arange(1, shown + 1)
    constant_chance = np.full(shown, expected.sum() / at_risk.sum())
    ax.plot(times, dwell_shares(expected / at_risk), color="black", label="exact")
    ax.plot(times, dwell_shares(constant_chance), color=GREY, ls=":", label="with a constant rate")
    for solver, panel in panels.items():
        lengths = min(shown, lengths_shown(panel))
        chance = np.array(panel.ended[:lengths]) / panel.at_risk[:lengths]
        _points(ax, times[:lengths], dwell_shares(chance), solver, solvers)
    ax.set(title="The time that the switch stays on", xlim=(0, None), ylim=(0, None))
    ax.set(xlabel=f"time on, in outputs {reference.frame:.3g} apart", ylabel="share of stays")


def switch_picture(panels: Mapping[str, list[Panel]]) -> Figure | None:
    """From each solver's panels at one rate set, with the most trusted last. None if they show neither."""
    counts = _by_solver(panels, JointPanel, "steady_joint")
    times_on = _by_solver(panels, DwellPanel, "frame_dwell_on")
    plots = bool(counts) + bool(times_on)
    if not plots:
        return None
    figure = Figure(figsize=(2 + 4 * plots, 3.2), layout="constrained")
    axes = figure.subplots(1, plots, squeeze=False)[0]
    if counts:
        _counts(axes[0], counts, list(panels))
    if trusted := solver_behind_time_on(panels):
        _times_on(axes[-1], times_on, times_on[trusted], list(panels))
    lines = {line.get_label(): line for ax in reversed(axes) for line in ax.lines}
    legend = figure.legend(lines.values(), lines, loc="outside right upper")
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
