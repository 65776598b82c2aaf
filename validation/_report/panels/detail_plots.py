"""One solver at one point of a grid: what it simulated as points, over what is exact as curves."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike
from scipy.special import xlogy

from ..._arrays import Floats
from ..._check.families import (
    DwellPanel,
    JointPanel,
    MeanFieldPanel,
    Panel,
    RankPanel,
    ResidualPanel,
    SpeciesPanel,
    SurvivalPanel,
)
from ..._style import BLUE, GREY, STATE_COLOURS, VERMILION

# A figure shows at most this many species.
MOST_SPECIES = 12
# A row of a figure has four plots: four of the switch's panels, or two for each of two species.
_COLUMNS = 4
_BAND = "#e3e3e3"


def _deviances(counts: Floats, p: Floats, size: float | Floats) -> Floats:
    """Signed binomial deviances, which are near standard normal even in sparse bins."""
    expected = np.clip(size * p, 1e-12, size - 1e-9)
    deviance = xlogy(counts, counts / expected) + xlogy(size - counts, (size - counts) / (size - expected))
    is_rightly_empty = (expected < 0.5) & (counts == 0)
    return np.where(is_rightly_empty, np.nan, np.sign(counts - expected) * np.sqrt(2 * np.abs(deviance)))


@dataclass(frozen=True)
class _PanelAxes:
    """Where one of the switch's panels is drawn: probabilities on top, and their residuals below."""

    top: Axes
    bottom: Axes

    def compare(
        self,
        x: ArrayLike,
        exact: Floats,
        seen: Floats,
        z: Floats,
        colour: str,
        marker: str = "o",
        label: str | None = None,
    ) -> None:
        self.top.plot(x, exact, color=colour, lw=1)
        self.top.plot(x, seen, marker, color=colour, mfc="none", label=label)
        self.bottom.plot(x, z, marker, color=colour, ms=2.5)


def _state_of(check: str) -> str:
    return check.rpartition("_")[2]


def _joint(axes: _PanelAxes, panel: JointPanel) -> None:
    counts = np.array(panel.counts)
    p = np.array(panel.p)
    size = counts.sum()
    exact = np.maximum(p / panel.width, 1e-300)
    seen = np.where(counts, counts, np.nan) / size / panel.width
    z = _deviances(counts, p, size)
    for row, (state, marker) in enumerate((("on", "o"), ("off", "s"))):
        axes.compare(panel.x, exact[row], seen[row], z[row], STATE_COLOURS[state], marker, label=state)
    axes.top.set_ylim(0.3 / size / panel.width, 3 * max(p.max(), counts.max() / size) / panel.width)
    axes.top.set(yscale="log", title=f"state and count at t = {panel.time:g}")
    axes.top.yaxis.set_minor_locator(NullLocator())
    axes.top.yaxis.set_major_formatter("{x:.0e}")  # mathtext would take most of the drawing time
    axes.top.legend(handletextpad=0, borderpad=0)
    axes.bottom.set_xlabel("molecules of R1")
    axes.bottom.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _survival(axes: _PanelAxes, panel: SurvivalPanel) -> None:
    counts = np.array(panel.counts)
    p = np.array(panel.p)
    surviving = counts[::-1].cumsum()[::-1] / counts.sum()
    # The residual of the flips in a step is drawn at the end of that step.
    z = np.append(np.nan, _deviances(counts, p, counts.sum())[:-1])
    axes.compare(panel.x, p[::-1].cumsum()[::-1], surviving, z, STATE_COLOURS[_state_of(panel.check)])
    axes.top.set(title=f"still {_state_of(panel.check)}", ylim=(0, 1.05))
    axes.bottom.set_xlabel("time")
    axes.bottom.xaxis.set_major_locator(MaxNLocator(4))


def dwell_shares(hazard: Floats) -> Floats:
    """The share of dwells with each length, from the chance that one ends at each."""
    return hazard * np.append(1.0, np.cumprod(1 - hazard)[:-1])


def lengths_shown(panel: DwellPanel) -> int:
    """Up to the length that too few dwells reached."""
    fewest = max(5, 0.005 * panel.at_risk[0])
    return max(1, sum(dwells >= fewest for dwells in panel.at_risk))


def _dwell(axes: _PanelAxes, panel: DwellPanel) -> None:
    shown = lengths_shown(panel)
    at_risk, ended, expected = np.array([panel.at_risk, panel.ended, panel.expected])[:, :shown]
    axes.compare(
        np.arange(1, shown + 1),
        exact=dwell_shares(expected / at_risk),
        seen=dwell_shares(ended / at_risk),
        z=_deviances(ended, expected / at_risk, at_risk),
        colour=STATE_COLOURS[_state_of(panel.check)],
    )
    axes.top.set(title=f"length of a stay {_state_of(panel.check)}", ylim=(0, None))
    axes.bottom.set_xlabel(f"frames of {panel.frame:.3g}")
    axes.bottom.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _ranks(axes: _PanelAxes, panel: RankPanel) -> None:
    counts = np.array(panel.counts)
    centres = (np.arange(counts.size) + 0.5) / counts.size
    even = np.full(counts.size, 1 / counts.size)
    axes.compare(centres, even, counts / counts.sum(), _deviances(counts, even, counts.sum()), GREY)
    axes.top.set(title="the distribution of each step", ylim=(0, 1.5 * counts.max() / counts.sum()))
    axes.bottom.set_xlabel("rank of the count after a step")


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
    """The switch's panels, each with its residuals below it."""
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
                _joint(_PanelAxes(top, bottom), panel)
            case SurvivalPanel():
                _survival(_PanelAxes(top, bottom), panel)
            case DwellPanel():
                _dwell(_PanelAxes(top, bottom), panel)
            case RankPanel():
                _ranks(_PanelAxes(top, bottom), panel)
        limit = max(4, *map(abs, bottom.get_ylim()))
        bottom.set_ylim(-limit, limit)
        if index % _COLUMNS == 0:
            top.set_ylabel("probability")
            bottom.set_ylabel("residual (z)")
    return figure


def _mark_events(ax: Axes, panel: SpeciesPanel) -> None:
    for number, time in enumerate(panel.events):
        ax.axvline(time, color=VERMILION, ls=":", lw=1, label=None if number else "event")


def _course(ax: Axes, panel: SpeciesPanel) -> None:
    mean, wanted = np.array(panel.means)
    spread, wanted_spread = np.array(panel.spreads)
    ax.fill_between(panel.times, wanted - wanted_spread, wanted + wanted_spread, color=_BAND, lw=0)
    ax.plot(panel.times, wanted, color=GREY, lw=1.2, label="exact" if panel.is_exact else "reference sample")
    ax.errorbar(panel.times, mean, spread, fmt="o", color=BLUE, mfc="none", ms=4, lw=0.6, label="simulated")
    _mark_events(ax, panel)
    ax.set(xlabel="time", ylabel="mean and s.d.")
    ax.set_title(panel.species[:30], parse_math=False, loc="left", weight="bold")


def _histogram(ax: Axes, panel: SpeciesPanel) -> None:
    width = panel.x[1] - panel.x[0] if len(panel.x) > 1 else 1
    time = panel.times[-1] if math.isnan(panel.time) else panel.time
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


def _steps(ax: Axes, panel: ResidualPanel) -> None:
    x = panel.times or np.arange(len(panel.z)) + 1
    ax.axhspan(-2, 2, color=_BAND, lw=0)
    ax.plot(x, panel.z, "o-", color=BLUE, mfc="none", ms=4, lw=0.6)
    ax.set(
        xlabel="time at the end of the step" if panel.times else "steps, in order",
        ylabel="standard errors off",
    )
    ax.set_title(f"From one output to the next: the {panel.respect[:60]}", parse_math=False, loc="left")


def species_figure(panels: list[SpeciesPanel]) -> Figure:
    """For each: the mean and spread in time, and the distribution at the time when it is furthest off."""
    rows = math.ceil(2 * len(panels) / _COLUMNS)
    figure = Figure(figsize=(10.5, 0.4 + 2.1 * rows), layout="constrained")
    for place, panel in enumerate(panels):
        _course(figure.add_subplot(rows, _COLUMNS, 2 * place + 1), panel)
        _histogram(figure.add_subplot(rows, _COLUMNS, 2 * place + 2), panel)
        if place == 0:
            figure.legend(loc="outside upper right", ncols=3)
    return figure


def evidence_figure(species: SpeciesPanel | None, steps: ResidualPanel | None) -> Figure:
    """The worst species, and below it how far off the steps are, where they disagree."""
    height = 0.3 + (2.9 if species else 0) + (2.2 if steps else 0)
    figure = Figure(figsize=(10.5, height), layout="constrained")
    heights = [3, 2] if species and steps else [1]
    cells = figure.add_gridspec(len(heights), 3, height_ratios=heights)
    if species:
        _course(figure.add_subplot(cells[0, 0]), species)
        figure.legend(loc="outside upper right", ncols=3)
        _difference(figure.add_subplot(cells[0, 1]), species)
        _histogram(figure.add_subplot(cells[0, 2]), species)
    if steps:
        ax = figure.add_subplot(cells[-1, :])
        _steps(ax, steps)
        if species:
            _mark_events(ax, species)
    return figure
