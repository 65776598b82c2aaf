"""One solver at one rate set: simulated points over exact curves, with residuals below."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import NDArray
from scipy.special import xlogy

from ..._check.families import DwellPanel, JointPanel, MeanFieldPanel, Panel, RankPanel, SurvivalPanel
from ..._style import BLUE, GREY, VERMILION

_COLUMNS = 4


def _residuals(
    counts: NDArray[np.float64], p: NDArray[np.float64], size: float | NDArray[np.float64]
) -> NDArray[np.float64]:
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


def _dwell_shares(hazard: NDArray[np.float64]) -> NDArray[np.float64]:
    return hazard * np.append(1.0, np.cumprod(1 - hazard)[:-1])


def _dwell(top: Axes, bottom: Axes, panel: DwellPanel) -> None:
    at_risk = np.array(panel.at_risk)
    shown = max(1, int((at_risk >= max(5, 0.005 * at_risk[0])).sum()))
    at_risk, ended, expected = (
        at_risk[:shown],
        np.array(panel.ended[:shown]),
        np.array(panel.expected[:shown]),
    )
    frames, colour = np.arange(1, shown + 1), BLUE if panel.check.endswith("_on") else VERMILION
    top.plot(frames, _dwell_shares(expected / at_risk), color=colour, lw=1)
    top.plot(frames, _dwell_shares(ended / at_risk), "o", color=colour, mfc="none")
    top.set(title=panel.check, ylim=(0, None))
    bottom.plot(frames, _residuals(ended, expected / at_risk, at_risk), "o", color=colour, ms=2.5)
    bottom.set_xlabel(f"frames of {panel.frame:.3g}")
    bottom.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _ranks(top: Axes, bottom: Axes, panel: RankPanel) -> None:
    counts = np.array(panel.counts)
    centres, even = (np.arange(counts.size) + 0.5) / counts.size, np.full(counts.size, 1 / counts.size)
    top.plot(centres, even, color=GREY, lw=1)
    top.plot(centres, counts / counts.sum(), "o", color=GREY, mfc="none")
    top.set(title=panel.check, ylim=(0, 1.5 * counts.max() / counts.sum()))
    bottom.plot(centres, _residuals(counts, even, counts.sum()), "o", color=GREY, ms=2.5)
    bottom.set_xlabel("rank of the count after a step")


def detail(panels: list[Panel]) -> Figure:
    if isinstance(panels[0], MeanFieldPanel):
        return _mean_field(panels[0])
    rows = math.ceil(len(panels) / _COLUMNS)
    figure = Figure(figsize=(10, 2.9 * rows))
    margins = {"left": 0.085, "right": 0.975, "bottom": 0.16 / rows, "top": 1 - 0.09 / rows}
    cells = figure.add_gridspec(rows, _COLUMNS, hspace=0.36, wspace=0.32, **margins)
    for index, panel in enumerate(panels):
        pair = cells[index].subgridspec(2, 1, height_ratios=(2.4, 1), hspace=0.12)
        top = figure.add_subplot(pair[0])
        bottom = figure.add_subplot(pair[1], sharex=top)
        top.tick_params(labelbottom=False)
        bottom.axhspan(-2, 2, color="#eeeeee", lw=0)
        match panel:
            case JointPanel():
                _joint(top, bottom, panel)
            case SurvivalPanel():
                _survival(top, bottom, panel)
            case DwellPanel():
                _dwell(top, bottom, panel)
            case RankPanel():
                _ranks(top, bottom, panel)
        limit = max(4, *map(abs, bottom.get_ylim()))
        bottom.set_ylim(-limit, limit)
        if index % _COLUMNS == 0:
            top.set_ylabel("probability")
            bottom.set_ylabel("residual (z)")
    return figure
