"""Figures of a network's distributions. Matplotlib is imported only when one is drawn."""

import io
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..._rates import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE = "#0072B2"
_VERMILION = "#D55E00"
# Counts are shown as far as their probability is this share of the largest, and as bars up to this many.
_VISIBLE = 1e-4
_MOST_BARS = 60
_COLUMNS = 3
# A figure of sensitivities shows this many species and parameters, and takes a smaller slope for rounding.
_MOST_SPECIES = 12
_MOST_PARAMETERS = 15
_LEAST_SLOPE = 1e-9


def _panels(count: int, title: str | None = None) -> tuple["Figure", list["Axes"]]:
    """A figure that pyplot does not keep, so that a notebook shows it once."""
    from matplotlib.figure import Figure

    columns = 2 if count == 4 else min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(1 + 2.7 * columns, 0.5 + 2.4 * rows), layout="constrained")
    figure._repr_png_ = lambda: _as_png(figure)  # type: ignore[attr-defined]
    if title:
        figure.suptitle(title)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _as_png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def _visible(p: Floats) -> slice:
    """The counts to show: from 0 if that is near, and at least two of them."""
    first, last = np.flatnonzero(p >= _VISIBLE * p.max())[[0, -1]]
    start = 0 if first < last / 4 else first
    return slice(start, max(last + 1, min(2, p.size)))


def plot_marginals(tables: Mapping[str, Floats], title: str, names: Iterable[str] = ()) -> "Figure":
    """By default, of the species whose count is not certain."""
    uncertain = [name for name, p in tables.items() if np.count_nonzero(p) > 1]
    shown = list(names) or uncertain or list(tables)
    tables = {name: tables[name] for name in shown}
    figure, axes = _panels(len(tables), title)
    for ax, (name, p) in zip(axes, tables.items(), strict=True):
        counts = np.arange(p.size)[_visible(p)]
        if counts.size <= _MOST_BARS:
            ax.bar(counts, p[counts], color=_BLUE)
        else:
            ax.fill_between(counts, p[counts], step="mid", color=_BLUE, lw=0)
        ax.locator_params("x", integer=True, min_n_ticks=1, nbins=5)
        ax.set_xlabel(name, parse_math=False)
        ax.set(ylabel="probability", ylim=(0, None))
    return figure


def plot_joint(p: Floats, x: str, y: str, title: str) -> "Figure":
    figure, (ax,) = _panels(1, title)
    across = _visible(p.sum(axis=1))
    up = _visible(p.sum(axis=0))
    extent = across.start - 0.5, across.stop - 0.5, up.start - 0.5, up.stop - 0.5
    image = ax.imshow(p[across, up].T, origin="lower", extent=extent, aspect="auto", cmap="Blues", vmin=0)
    figure.colorbar(image, label="probability")
    ax.locator_params(integer=True, min_n_ticks=1)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    return figure


def plot_moments(tables: Mapping[str, "pd.DataFrame"]) -> "Figure":
    figure, axes = _panels(len(tables), "Mean, and one standard deviation either side")
    for ax, (name, table) in zip(axes, tables.items(), strict=True):
        mean = table["mean"]
        spread = np.sqrt(table["variance"])
        ax.fill_between(table["time"], mean - spread, mean + spread, color=_BLUE, alpha=0.2, lw=0)
        ax.plot(table["time"], mean, color=_BLUE)
        ax.set_xlabel("time")
        ax.set_ylabel(name, parse_math=False)
    return figure


def plot_wait(times: Floats, pdf: Floats, sf: Floats) -> "Figure":
    figure, axes = _panels(2, "First passage")
    for ax, values, label in zip(axes, (pdf, sf), ("density", "chance of still waiting"), strict=True):
        ax.plot(times, values, color=_BLUE)
        ax.set(xlabel="time", ylabel=label, ylim=(0, None), xlim=(0, times[-1]))
    return figure


def plot_sensitivities(relative: "pd.DataFrame", title: str) -> "Figure":
    """``relative`` is a DataFrame with a row for each species, and a column for each parameter."""
    sizes = relative.abs()
    is_moved = sizes.max(axis=1) > _LEAST_SLOPE
    shown = relative[is_moved].head(_MOST_SPECIES) if is_moved.any() else relative.head(1)
    order = sizes.max().sort_values(kind="stable").index[-_MOST_PARAMETERS:]
    figure, axes = _panels(len(shown), f"{title}: what a rise of 1% in each parameter does to each mean")
    figure.set_figwidth(max(figure.get_figwidth(), 7))
    reach = 1.1 * max(float(np.nan_to_num(sizes.max(axis=None))), 0.01)
    for ax, (name, row) in zip(axes, shown.iterrows(), strict=True):
        values = row[order].fillna(0)
        ax.barh(range(order.size), values, color=np.where(values > 0, _BLUE, _VERMILION))
        ax.set_yticks(range(order.size), order, parse_math=False)
        ax.axvline(0, color="black", lw=0.6)
        ax.set(xlim=(-reach, reach))
        ax.set_xlabel(f"change in {name} (%)", parse_math=False)
    return figure
