"""Plots of the switch at any rates. Each takes a Matplotlib Axes, or makes one, and returns it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

import analytic

from ._style import BLUE, GREY, SKY, SYMBOLS

__all__ = ["plot_correlation", "plot_counts", "plot_flip_times", "plot_peak_map", "plot_trajectory"]

Rates = analytic.Switch | Mapping[str, float]


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # pyplot chooses a backend, which a given Axes does not need

    return plt.subplots(layout="constrained")[1]


def _switch(rates: Rates) -> analytic.Switch:
    return rates if isinstance(rates, analytic.Switch) else analytic.Switch(**rates)


def _spans_on(time: np.ndarray, is_on: np.ndarray, flips: pd.DataFrame | None) -> list[tuple[float, float]]:
    """The start and the length of each."""
    changes = time[1:][is_on[1:] != is_on[:-1]] if flips is None else flips["time"].to_numpy()
    inside = changes[(changes > time[0]) & (changes <= time[-1])]
    edges = np.concatenate([time[:1], inside, time[-1:]])
    spans = list(zip(edges[:-1], np.diff(edges), strict=True))
    return spans[::2] if is_on[0] else spans[1::2]


def _scale_of(values: np.ndarray) -> str:
    """Logarithmic if they are positive, and their spacing widens."""
    is_widening = values[0] > 0 and values[1] - values[0] < 0.5 * (values[-1] - values[-2])
    return "log" if is_widening else "linear"


def plot_trajectory(
    trajectory: Mapping[str, Any], ax: Axes | None = None, *, flips: pd.DataFrame | None = None, **style: Any
) -> Axes:
    """Plot the count of R1 against time, with the on periods shaded, more darkly if more copies are on.

    Args:
        trajectory: One trajectory, with ``time``, ``R1`` and ``S_on``.
        ax: The Matplotlib Axes to draw on. By default a new figure is made.
        flips: The flip record of the same run, which makes the shading exact between output times.
        style: Options for Matplotlib's lines, such as ``color``.

    Returns:
        The Axes.
    """
    ax = _axes(ax)
    time = np.asarray(trajectory["time"])
    copies_on = np.rint(np.asarray(trajectory["S_on"]))
    ax.plot(time, trajectory["R1"], **{"color": BLUE, "lw": 0.8, **style})
    copies = max(1, int(copies_on.max()))
    for fewer in range(copies):
        spans = _spans_on(time, copies_on > fewer, flips)
        ax.broken_barh(
            spans, (0, 1), transform=ax.get_xaxis_transform(), color=SKY, alpha=0.3 / copies**0.5, lw=0
        )
    ax.set(xlabel="time $t$", ylabel="molecules of $R_1$, $n$", xlim=(time[0], time[-1]), ylim=(0, None))
    return ax


def plot_counts(
    rates: Rates, ax: Axes | None = None, *, samples: ArrayLike | None = None, **style: Any
) -> Axes:
    """Plot the exact steady distribution of the count of R1.

    Args:
        rates: An ``analytic.Switch``, or a dict of its rates.
        ax: The Matplotlib Axes to draw on. By default a new figure is made.
        samples: Simulated or measured counts, whose frequencies are drawn as points.
        style: Options for Matplotlib's lines, such as ``color``.

    Returns:
        The Axes.

    >>> plot_counts(dict(k1=1, k2=100, k3_on=0.001, k4=0.1)).figure.savefig("counts.png")
    """
    ax = _axes(ax)
    steady = _switch(rates).steady_state()
    last = max(3, int(np.searchsorted(np.cumsum(steady.p), 1 - 1e-5)))
    (line,) = ax.plot(steady.n[: last + 1], steady.p[: last + 1], **{"color": BLUE, **style})
    if samples is not None:
        values, counts = np.unique(np.asarray(samples), return_counts=True)
        ax.plot(values, counts / counts.sum(), "o", color=line.get_color(), mfc="none", mew=0.6, ms=3)
    ax.set(xlabel="molecules of $R_1$, $n$", ylabel="$p(n)$")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return ax


def plot_flip_times(
    rates: Rates, ax: Axes | None = None, *, state: str = "on", t: ArrayLike | None = None, **style: Any
) -> Axes:
    """Plot the density of the time to leave a state: solid in the SCE, and dotted in the SSE.

    Args:
        rates: An ``analytic.Switch``, or a dict of its rates.
        ax: The Matplotlib Axes to draw on. By default a new figure is made.
        state: "on" or "off".
        t: The times to draw, in the unit of the rates. By default they cover 99% of dwells.
        style: Options for Matplotlib's lines, such as ``color``.

    Returns:
        The Axes.
    """
    ax = _axes(ax)
    switch = _switch(rates)
    times = np.linspace(0, switch.flip_time(state).ppf(0.99), 400) if t is None else np.asarray(t)
    for ensemble, dashes in (("sce", "-"), ("sse", ":")):
        density = switch.flip_time(state, ensemble).pdf(times)
        ax.plot(times, density, **{"color": BLUE, "ls": dashes, "label": ensemble.upper(), **style})
    ax.set(
        xlabel="time $T$", ylabel=rf"$F_\mathrm{{{state}}}(T)$", xlim=(times[0], times[-1]), ylim=(0, None)
    )
    return ax


def plot_peak_map(
    peak_map: analytic.PeakMap, ax: Axes | None = None, *, shade: bool = True, **style: Any
) -> Axes:
    """Plot the boundary of the region in which on dwells are peaked.

    Args:
        peak_map: The result of ``Switch.peak_map``.
        ax: The Matplotlib Axes to draw on. By default a new figure is made.
        shade: Fill the region too.
        style: Options for Matplotlib's lines, such as ``color``.

    Returns:
        The Axes.
    """
    ax = _axes(ax)
    x = peak_map.x
    y = peak_map.y
    if shade and peak_map.peaked.any():
        values = np.clip(peak_map.criterion, -1e100, None)
        ax.contourf(x, y, values, levels=[0, np.nanmax(values)], colors=[SKY], alpha=0.3)
    style = {"color": BLUE, **style}
    for curve in peak_map.boundary:
        ax.plot(*curve.T, **style)
        style["label"] = None  # a legend names the boundary once, however many curves it has
    ax.set(xscale=_scale_of(x), yscale=_scale_of(y), xlim=x[[0, -1]], ylim=y[[0, -1]])
    ax.set(xlabel=SYMBOLS[peak_map.x_name], ylabel=SYMBOLS[peak_map.y_name])
    return ax


def plot_correlation(
    rates: Rates, ax: Axes | None = None, *, lags: ArrayLike = range(1, 11), **style: Any
) -> Axes:
    """Plot the exact correlation between periods.

    Args:
        rates: An ``analytic.Switch``, or a dict of its rates.
        ax: The Matplotlib Axes to draw on. By default a new figure is made.
        lags: How many periods apart.
        style: Options for Matplotlib's lines, such as ``color``.

    Returns:
        The Axes.
    """
    ax = _axes(ax)
    ax.axhline(0, color=GREY, lw=0.5)
    ax.plot(np.asarray(lags), _switch(rates).period_correlation(lags), **{"color": BLUE, **style})
    ax.set(xlabel="lag $j - i$", ylabel=r"correlation of $\tau_i$ and $\tau_j$")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax
