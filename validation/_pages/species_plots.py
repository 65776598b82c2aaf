"""Each species of a model: a solver's counts over the exact ones, or over those of the reference sample."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._checks import SpeciesPanel
from .._style import BLUE, GREY

MOST_SPECIES = 12
_COLUMNS = 2


def species_figure(panels: list[SpeciesPanel]) -> Figure:
    """For each: the mean and spread in time, and the distribution at the end."""
    rows = math.ceil(len(panels) / _COLUMNS)
    figure = Figure(figsize=(10.5, 0.4 + 2.1 * rows), layout="constrained")
    for place, panel in enumerate(panels):
        course, last = (figure.add_subplot(rows, 2 * _COLUMNS, 2 * place + side) for side in (1, 2))
        (mean, wanted), (spread, wanted_spread) = np.array(panel.means), np.array(panel.spreads)
        name = "exact" if panel.is_exact else "NumbaSSASolver's sample"
        course.fill_between(
            panel.times, wanted - wanted_spread, wanted + wanted_spread, color="#e3e3e3", lw=0
        )
        course.plot(panel.times, wanted, color=GREY, lw=1.2, label=name)
        course.errorbar(
            panel.times, mean, spread, fmt="o", color=BLUE, mfc="none", ms=4, lw=0.6, label="simulated"
        )
        course.set(xlabel="time", ylabel="mean and s.d.")
        course.set_title(panel.species[:30], parse_math=False, loc="left", weight="bold")
        width = panel.x[1] - panel.x[0] if panel.x[1:] else 1
        last.bar(panel.x, panel.p, 0.9 * width, color="#d0d0d0")
        last.plot(
            panel.x, np.array(panel.counts) / max(1, sum(panel.counts)), "o", color=BLUE, mfc="none", ms=4
        )
        last.set(xlabel=f"value at t = {panel.times[-1]:.4g}", ylabel="probability", ylim=(0, None))
        last.xaxis.set_major_locator(MaxNLocator(4, integer=width >= 1))
        if not place:
            figure.legend(loc="outside upper right", ncols=2)
    return figure
