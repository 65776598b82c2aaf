"""The figures that ``solve`` and ``simulate`` draw."""

import contextlib

import gillespy2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import analytic
import fim_model
from analytic._internal import AnalyticError
from fim_model._internal import FimModelError

from ... import plots
from ..._style import BLUE, GREY, STATE_COLOURS, VERMILION


def _fit_the_tail(ax: Axes, mean: float, median: float) -> None:
    """Quick flips with a long tail would be a spike and a flat line on a linear scale."""
    if mean > 3 * median:
        ax.set_yscale("log")
        ax.autoscale(axis="y")


def summary_figure(switch: analytic.Switch, flipping: bool) -> Figure:
    figure = Figure(figsize=(7, 5) if flipping else (4, 3), layout="constrained")
    axes = figure.subplots(2, 2).ravel() if flipping else [figure.subplots()]
    plots.plot_counts(switch, axes[0]).set(yscale="log", title="Steady state")
    if flipping:
        plots.plot_correlation(switch, axes[1], marker="o").set_title("Periods")
        for ax, state, colour in ((axes[2], "on", BLUE), (axes[3], "off", VERMILION)):
            plots.plot_flip_times(switch, ax, state=state, color=colour).set_title(f"Time {state}")
            _fit_the_tail(ax, switch.flip_time(state).mean(), switch.flip_time(state).median())
            ax.legend()
    return figure


def trajectory_figure(table: pd.DataFrame, model: gillespy2.Model) -> Figure:
    """The switch's first trajectories, one above another; or each species of any other model."""
    names = None
    with contextlib.suppress(FimModelError):
        names = fim_model.species_of(model)
    runs = [run for _, run in table[table["trajectory"] < 4].groupby("trajectory")]
    figure = Figure(figsize=(7, 1 + 1.7 * len(runs)), layout="constrained")
    for number, (ax, run) in enumerate(
        zip(figure.subplots(len(runs), squeeze=False)[:, 0], runs, strict=True)
    ):
        if names:
            plots.plot_trajectory(
                {"time": run["time"], **{role: run[name] for role, name in names.items()}}, ax
            )
        else:
            run.set_index("time").drop(columns="trajectory").plot(ax=ax, ylabel="count", legend=number == 0)
        ax.set_title(
            f"trajectory {number}" + ("; shaded: switch on" if names else ""), loc="right", color=GREY
        )
        ax.label_outer()
    return figure


def _flipping_switch(model: gillespy2.Model) -> analytic.Switch | None:
    """Any model can be simulated, but only a switch that keeps flipping has exact dwell times."""
    try:
        switch = analytic.Switch(**fim_model.rates_of(model))
        switch.period_mean()
    except (FimModelError, AnalyticError):
        return None
    return switch


def dwell_figure(record: pd.DataFrame, model: gillespy2.Model) -> Figure:
    switch = _flipping_switch(model)
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    for ax, (state, colour) in zip(figure.subplots(1, 2), STATE_COLOURS.items(), strict=True):
        values = fim_model.dwell_times(record, state)
        ax.set(xlabel="time $T$", ylabel="density", title=f"Time {state}: {len(values):,} dwells")
        if len(values):
            end = float(np.quantile(values, 0.99))
            weights = np.full(len(values), 40 / end / len(values))
            ax.hist(values, 40, range=(0, end), weights=weights, color=colour, alpha=0.4, label="simulated")
            if switch is not None:
                t = np.linspace(0, end, 401)
                ax.plot(t, switch.flip_time(state).pdf(t), color=colour, label="exact")
            _fit_the_tail(ax, float(np.mean(values)), float(np.median(values)))
            ax.legend()
    return figure
