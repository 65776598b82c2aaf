"""Measurements of the switch over the fitted curves."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import analytic
from analytic._internal import Rates, calls_by_age, constant_like, detected, dwells_of_tracks, plating_shares

from ..._inputs import Measurements
from ..._style import BLUE, GREY, SKY, STATE_COLOURS
from .plots import has_rare_group, panels

Painter = Callable[[Axes, analytic.Fit], None]

_STATE_COLOURS = STATE_COLOURS | {"": GREY}
_BEGAN = {"sce": "", "sse": ", already under way when first seen"}
_TRACES = 4
_TRACE_FRAMES = 600
_MOST_TIMES = 300
# A histogram has about this many bars. One of durations leaves out the longest, which would squeeze the rest.
_BARS_OF_COUNTS = 35
_BARS_OF_DWELLS = 25
_BARS_OF_RUNS = 30
_SHARE_SHOWN = 0.97
_REPORTER = ("reporter_decay", "signal_off", "signal_on", "noise")


def _curves(fit: analytic.Fit, state: str) -> list[tuple[analytic.Switch, dict[str, Any]]]:
    """The fitted switch and, if that has control, one with constant rates; each with its style."""
    rates = Rates(**fit.rates)
    solid = {"color": _STATE_COLOURS[state], "lw": 1.2}
    constant = constant_like(rates) if rates.k3_on or rates.k3_off else None
    if constant is None:
        return [(fit.switch, solid | {"label": "fitted"})]
    plain = {"color": "black", "lw": 1, "ls": "--", "label": "constant rates, same mean"}
    return [
        (fit.switch, solid | {"label": "fitted, with control"}),
        (analytic.Switch(**constant._asdict()), plain),
    ]


def _counts(ax: Axes, fit: analytic.Fit, cells: pd.DataFrame) -> None:
    efficiency = fit.instrument["efficiency"].value if "efficiency" in fit.instrument else 1.0
    on, off = detected(Rates(**fit.rates), efficiency)
    top = int(cells["count"].max())
    width = math.ceil((top + 1) / _BARS_OF_COUNTS)
    edges = np.arange(0, top + width + 1, width)
    curves = {"on": on, "off": off, "": on + off}
    for state, group in cells.groupby("state"):
        total = len(group) if state == "" else (cells["state"] != "").sum()
        seen = np.histogram(group["count"], edges - 0.5)[0]
        colour = _STATE_COLOURS[state]
        x = edges[:-1] + (width - 1) / 2
        scale = total * width
        ax.errorbar(
            x, seen / scale, np.sqrt(seen) / scale, fmt="o", color=colour, lw=0.7, label=state or "cells"
        )
        p = curves[state][: edges[-1]]
        p = np.pad(p, (0, edges[-1] - p.size))
        ax.plot(x, p.reshape(-1, width).mean(axis=1), color=colour if state else BLUE)
    ax.set(xlabel="molecules per cell", ylabel="probability", title="Counts", ylim=(0, None))
    if has_rare_group(np.histogram(cells["count"], edges - 0.5)[0]):
        one_cell = 1 / (len(cells) * width)
        ax.set(ylim=(one_cell / 3, 2 * ax.dataLim.ymax), yscale="log")
    ax.legend()


def _framed_dwells(ax: Axes, fit: analytic.Fit, state: str, rows: pd.DataFrame, frame: float) -> None:
    """The share of dwells of each length, which shows a peak. Censoring is allowed for."""
    ensemble = rows.loc[~rows["censored"], "ensemble"].mode()[0]
    rows = rows[rows["ensemble"] == ensemble]
    frames = np.rint(rows["duration"] / frame)
    longest = frames.quantile(_SHARE_SHOWN)
    width = math.ceil(longest / _BARS_OF_DWELLS)
    edges = np.arange(0, longest + width, width)
    lengths = stats.CensoredData.right_censored(frames - 0.5 * rows["censored"], rows["censored"])
    seen = -np.diff(stats.ecdf(lengths).sf.evaluate(edges))
    colour = _STATE_COLOURS[state]
    centres = (edges[:-1] + (width + 1) / 2) * frame
    ax.bar(centres, seen, 0.9 * width * frame, color=colour, alpha=0.35, label=f"measured{_BEGAN[ensemble]}")
    for switch, style in _curves(fit, state):
        ax.plot(centres, -np.diff(switch.frame_dwell(state, frame, ensemble).sf(edges)), **style)
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    ax.set(xlabel="duration", ylabel="share of stays", title=f"Stays {state}, in frames of {frame:.4g}")
    ax.legend()


def _inferred_dwells(ax: Axes, fit: analytic.Fit, state: str, rows: pd.DataFrame) -> None:
    """A stay is seen if it moves the signal by four times the noise, averaged over the reporter's life."""
    _framed_dwells(ax, fit, state, rows, fit.frame)
    decay, off, on, noise = (fit.instrument[name].value for name in _REPORTER)
    shortest = 4 * noise / abs(on - off) * math.sqrt(2 * fit.frame / decay)
    ax.axvspan(0, max(shortest, fit.frame), color=GREY, alpha=0.2, lw=0, label="too short to be seen well")
    ax.containers[0].set_label("inferred from the signal")
    ax.legend()


def _dwells(ax: Axes, fit: analytic.Fit, state: str, rows: pd.DataFrame) -> None:
    t = np.linspace(0, rows["duration"].max() or 1, 300)
    for ensemble, group in rows.groupby("ensemble"):
        colour = _STATE_COLOURS[state] if ensemble == "sce" else GREY
        began = _BEGAN[ensemble]
        curve = stats.ecdf(stats.CensoredData.right_censored(group["duration"], group["censored"])).sf
        ax.step(t, curve.evaluate(t), where="post", color=colour, lw=2.5, alpha=0.4, label=f"measured{began}")
        if ensemble == "sce":
            curves = _curves(fit, state)
        else:
            curves = [(fit.switch, {"color": colour, "lw": 1.2, "label": f"fitted{began}"})]
        for switch, style in curves:
            ax.plot(t, switch.flip_time(state, ensemble).sf(t), **style)
    ax.set(xlabel="duration", ylabel="share not yet flipped", title=f"Stays {state}", ylim=(0, 1.03))
    ax.legend()


def _fraction_on(ax: Axes, fit: analytic.Fit, time: pd.Series, on: pd.Series) -> None:
    """With the band in which 95% of its points would lie if cells were independent and in a steady state."""
    ticks = np.rint((time - time.min()) / fit.frame)
    each = pd.DataFrame({"time": time, "on": on}).groupby(ticks.to_numpy()).agg(["mean", "size"])
    each = each.iloc[:: math.ceil(len(each) / _MOST_TIMES)]
    t = each["time", "mean"]
    cells = each["on", "size"]
    low, high = np.array(stats.binom.interval(0.95, cells, on.mean())) / cells.to_numpy()
    ax.fill_between(t, low, high, color="#eeeeee", lw=0, label="95% range for a steady switch")
    ax.plot(t, each["on", "mean"], color=_STATE_COLOURS["on"], lw=1, label="measured")
    ax.set(xlabel="time", ylabel="fraction on", title="Do cells flip together?")
    ax.set_ylim(0, 1.35 * max(high.max(), each["on", "mean"].max(), 0.01))
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(1, ax.get_ylim()[1])])
    ax.legend(loc="upper right")


def _calls(ax: Axes, fit: analytic.Fit, state: str, ended: np.ndarray) -> None:
    """Runs of calls, with those that a miscall makes or breaks.

    ``ended`` has the number of each length that was seen, and then the number that was expected.
    """
    shown = int(np.searchsorted(ended[0].cumsum(), _SHARE_SHOWN * ended[0].sum())) + 1
    width = math.ceil(shown / _BARS_OF_RUNS)
    seen, expected = np.add.reduceat(ended[:, :shown], np.arange(0, shown, width), axis=1)
    centres = (np.arange(seen.size) * width + (width + 1) / 2) * fit.frame
    colour = _STATE_COLOURS[state]
    ax.bar(centres, seen, 0.9 * width * fit.frame, color=colour, alpha=0.35, label="measured")
    ax.plot(centres, expected, "o-", color=colour, ms=2.5, lw=1, label="fitted, with miscalls")
    ax.set(xlabel="duration", ylabel="runs", title=f"Runs of frames called {state}")
    ax.legend()


def _plating(ax: Axes, fit: analytic.Fit, rows: pd.DataFrame) -> None:
    t = np.linspace(0, rows["time"].max(), 80)
    rows = rows if "total" in rows else rows.assign(on=rows["percent"], total=100)
    is_percent = "percent" in rows or (rows["on"] % 1).any()
    for start, group in rows[rows["total"] > 0].groupby("start"):
        share = group["on"] / group["total"]
        colour = _STATE_COLOURS[start]
        error = None if is_percent else np.sqrt(share * (1 - share) / group["total"])
        ax.errorbar(group["time"], share, error, fmt="o", color=colour, lw=0.7, label=f"started {start}")
        ax.plot(t, plating_shares(fit, start, t), color=colour, lw=1)
    ax.set(xlabel="time", ylabel="fraction on", title="Cultures", ylim=(0, 1.03))
    ax.legend()


def trace_figure(fit: analytic.Fit, unit: str) -> Figure | None:
    """The first cells that switch, each over its chance of being on."""
    if fit.frames is None:
        return None
    cells = fit.frames.dropna().groupby("cell", sort=False)
    switches = cells["chance_on"].agg(np.ptp) > 0.9
    shown = switches.sort_values(ascending=False, kind="stable").index[:_TRACES]
    figure, axes = panels(len(shown), 2, (5, 2.2))
    low, high = fit.frames["signal"].quantile([0.001, 0.999])
    margin = (high - low) / 20
    for ax, name in zip(axes, shown, strict=True):
        rows = cells.get_group(name).sort_values("time").head(_TRACE_FRAMES)
        chance = ax.twinx()
        chance.fill_between(rows["time"], rows["chance_on"], color=SKY, alpha=0.35, lw=0)
        chance.set(ylim=(0, 1), yticks=[0, 1], ylabel="chance of being on")
        ax.plot(rows["time"], rows["signal"], ".", color=GREY, ms=3)
        ax.plot(rows["time"], rows["fitted"], color=BLUE, lw=1)
        ax.set(ylabel="signal", ylim=(low - margin, high + margin), zorder=1, facecolor="none")
        ax.set_xlabel(f"time ({unit})" if unit else "time", parse_math=False)
        ax.set_title(f"cell {name}"[:40], parse_math=False)
    return figure


def _film_painters(fit: analytic.Fit, tracks: pd.DataFrame) -> list[Painter]:
    painters: list[Painter] = []
    if fit.frames is not None:
        if {"two states are not seen", "the signal halves at division"} & set(fit.doubts):
            return []
        on = fit.frames["chance_on"].to_numpy()
        calls = np.select([on > 0.5, on <= 0.5], ["on", "off"], default="")
        tracks = tracks.drop(columns="signal").assign(state=calls)
    else:
        on = tracks["state"].map({"on": 1.0, "off": 0.0}).to_numpy(float)
    if "miscalled_on" in fit.instrument:
        by_age = zip(("on", "off"), calls_by_age(fit, tracks), strict=True)
        painters += [partial(_calls, state=state, ended=ended) for state, ended in by_age]
    else:
        paint = partial(_framed_dwells, frame=fit.frame) if fit.frames is None else partial(_inferred_dwells)
        painters += _by_state(paint, dwells_of_tracks(tracks, fit.frame))
    seen = pd.DataFrame({"time": tracks["time"].to_numpy(), "on": on}).dropna()
    return [*painters, partial(_fraction_on, time=seen["time"], on=seen["on"])]


def _by_state(paint: Callable[..., None], dwells: pd.DataFrame) -> list[Painter]:
    groups = reversed(list(dwells.astype({"censored": bool}).groupby("state")))
    return [partial(paint, state=state, rows=rows) for state, rows in groups if not rows["censored"].all()]


def data_figure(fit: analytic.Fit, data: Measurements) -> Figure | None:
    tables = data.tables
    painters = _film_painters(fit, tables["tracks"]) if "tracks" in tables else []
    if "dwells" in tables:
        paint = partial(_framed_dwells, frame=fit.frame) if fit.frame else partial(_dwells)
        painters += _by_state(paint, tables["dwells"])
    if "counts" in tables:
        painters.append(partial(_counts, cells=tables["counts"]))
    if "plating" in tables:
        painters.append(partial(_plating, rows=tables["plating"]))
    if not painters:
        return None
    figure, axes = panels(len(painters), 3, (3.9, 3))
    for painter, ax in zip(painters, axes, strict=True):
        painter(ax, fit)
        if data.unit and ax.get_xlabel() in ("duration", "time"):
            ax.set_xlabel(f"{ax.get_xlabel()} ({data.unit})", parse_math=False)
    return figure
