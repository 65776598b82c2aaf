"""The figures that ``solve`` and ``simulate`` draw."""

from pathlib import Path

import gillespy2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import analytic
import fim_model
from analytic._internal import AnalyticError, plot_marginals
from fim_model._internal import FimModelError

from ... import plots
from ..._solve import ExactSolution
from ..._style import GREY, STATE_COLOURS
from ..rendering import draw
from .summaries import times_until, title_of

_TRAJECTORIES_SHOWN = 4
_BINS = 40


def _fit_the_tail(ax: Axes, mean: float, median: float) -> None:
    """Quick flips with a long tail would be a spike and a flat line on a linear scale."""
    if mean > 3 * median:
        ax.set_yscale("log")
        ax.autoscale(axis="y")


def _switch_figure(switch: analytic.Switch, keeps_flipping: bool) -> Figure:
    figure = Figure(figsize=(7, 5) if keeps_flipping else (4, 3), layout="constrained")
    axes = figure.subplots(2, 2).ravel() if keeps_flipping else [figure.subplots()]
    plots.plot_counts(switch, axes[0]).set(yscale="log", title="Steady state")
    if keeps_flipping:
        plots.plot_correlation(switch, axes[1], marker="o").set_title("Periods")
        for ax, (state, colour) in zip(axes[2:], STATE_COLOURS.items(), strict=True):
            plots.plot_flip_times(switch, ax, state=state, color=colour).set_title(f"Time {state}")
            _fit_the_tail(ax, switch.flip_time(state).mean(), switch.flip_time(state).median())
            ax.legend()
    return figure


def _solution_figure(solution: ExactSolution) -> Figure:
    if solution.wait is not None:
        return solution.wait.plot(times_until(solution.deadline))
    if solution.slopes is not None:
        return solution.slopes.plot()
    if solution.counts:
        return plot_marginals(solution.counts.marginals, title_of(solution.counts))
    assert solution.switch and solution.summary
    return _switch_figure(solution.switch, keeps_flipping=solution.summary.period is not None)


def _trajectory_figure(table: pd.DataFrame, model: gillespy2.Model) -> Figure:
    """The switch's first trajectories, one above another; or each species of any other model."""
    try:
        names = fim_model.species_of(model)
    except FimModelError:
        names = {}
    runs = [run for _, run in table[table["trajectory"] < _TRAJECTORIES_SHOWN].groupby("trajectory")]
    figure = Figure(figsize=(7, 1 + 1.7 * len(runs)), layout="constrained")
    axes = figure.subplots(len(runs), squeeze=False)[:, 0]
    for number, (ax, run) in enumerate(zip(axes, runs, strict=True)):
        title = f"trajectory {number}"
        if names:
            by_role = {role: run[name] for role, name in names.items()}
            plots.plot_trajectory({"time": run["time"], **by_role}, ax)
            title += "; shaded: switch on"
        else:
            run.set_index("time").drop(columns="trajectory").plot(ax=ax, ylabel="count", legend=number == 0)
        ax.set_title(title, loc="right", color=GREY)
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


def _dwell_figure(record: pd.DataFrame, model: gillespy2.Model) -> Figure:
    switch = _flipping_switch(model)
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    for ax, (state, colour) in zip(figure.subplots(1, 2), STATE_COLOURS.items(), strict=True):
        dwells = fim_model.dwell_times(record, state)
        ax.set(xlabel="time $T$", ylabel="density", title=f"Time {state}: {len(dwells):,} dwells")
        if not len(dwells):
            continue
        end = float(np.quantile(dwells, 0.99))
        # The density is among all the dwells, including those beyond the last bin.
        weights = np.full(len(dwells), _BINS / end / len(dwells))
        ax.hist(dwells, _BINS, range=(0, end), weights=weights, color=colour, alpha=0.4, label="simulated")
        if switch is not None:
            t = np.linspace(0, end, 401)
            ax.plot(t, switch.flip_time(state).pdf(t), color=colour, label="exact")
        _fit_the_tail(ax, float(np.mean(dwells)), float(np.median(dwells)))
        ax.legend()
    return figure


def draw_solution(solution: ExactSolution, path: Path) -> None:
    draw(lambda: _solution_figure(solution), path)


def draw_trajectories(table: pd.DataFrame, model: gillespy2.Model, path: Path) -> None:
    draw(lambda: _trajectory_figure(table, model), path)


def draw_dwells(record: pd.DataFrame, model: gillespy2.Model, path: Path) -> None:
    draw(lambda: _dwell_figure(record, model), path)
