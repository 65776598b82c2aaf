"""What a biologist asks of one rate set, and of one simulation, in numbers and in a figure."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import analytic

from . import plots
from ._style import BLUE, GREY, VERMILION

FORMAT = 1


def summarise(switch: analytic.Switch) -> dict[str, Any]:
    """Quantities that do not exist, such as the period of a switch that sticks, are None."""
    steady, field = switch.steady_state(), switch.mean_field()
    mean, variance, fraction_on = steady.mean, steady.variance, steady.fraction_on
    summary: dict[str, Any] = {
        "format": FORMAT,
        "rates": switch.rates,
        "fraction_on": fraction_on,
        "mean": mean,
        "variance": variance,
        "cv": math.sqrt(variance) / mean if mean else None,
        "fano": variance / mean if mean else None,
        "bimodal": switch.is_bimodal(),
        "mean_field": {
            "fraction_on": field.fraction_on,
            "mean": field.mean,
            "relative_error": field.fraction_on / fraction_on - 1 if fraction_on else None,
        },
        **dict.fromkeys(("mean_on", "mean_off", "peak", "period")),
    }
    if switch.k4_off and (switch.k4_on or (switch.k3_on and switch.k2)):
        peak = switch.peak()
        summary |= {
            "mean_on": switch.flip_time("on").mean(),
            "mean_off": switch.flip_time("off").mean(),
            "peak": {
                "exists": peak.exists,
                "time": peak.time,
                "height": peak.height,
                "criterion": switch.peak_criterion(),
            },
            "period": {
                "mean": switch.period_mean(),
                "variance": switch.period_variance(),
                "correlation": switch.period_correlation(range(1, 6)),
            },
        }
    return summary


def lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    field, peak, period = summary["mean_field"], summary["peak"], summary["period"]
    rows = [
        ("Rates", ", ".join(f"{name} = {value:g}" for name, value in summary["rates"].items())),
        ("Fraction on", f"{summary['fraction_on']:.6g}"),
        ("R1 mean", f"{summary['mean']:.6g}"),
    ]
    if summary["mean"]:
        shape = "bimodal" if summary["bimodal"] else "unimodal"
        noise = (
            f"variance {summary['variance']:.6g}, CV {summary['cv']:.4g}, Fano factor {summary['fano']:.4g}"
        )
        rows.append(("R1 noise", f"{noise}; {shape}"))
    if period is None:
        rows.append(
            ("Flips", f"none: the switch ends up {'on' if summary['fraction_on'] else 'off'} for ever")
        )
    else:
        where = f"at time {peak['time']:.4g}, density {peak['height']:.4g}" if peak["exists"] else "none"
        rows += [
            ("Mean time on", f"{summary['mean_on']:.6g}"),
            ("Mean time off", f"{summary['mean_off']:.6g}"),
            ("Peak in on times", f"{where} (Eq. 7 gives {peak['criterion']:.4g})"),
            ("Period", f"mean {period['mean']:.6g}, standard deviation {math.sqrt(period['variance']):.6g}"),
            (
                "Period correlation",
                ", ".join(f"{value:.3g}" for value in period["correlation"][:3]) + " at lags 1, 2, 3",
            ),
        ]
    error = "" if field["relative_error"] is None else f": off by {field['relative_error']:+.1%}"
    return [*rows, ("Mean field", f"fraction on {field['fraction_on']:.6g}, R1 {field['mean']:.6g}{error}")]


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


def trajectory_figure(table: pd.DataFrame, names: dict[str, str] | None) -> Figure:
    """The switch's first trajectories, one above another; or each species of any other model."""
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


def dwell_figure(dwells: dict[str, Any], switch: analytic.Switch | None) -> Figure:
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    for ax, (state, values), colour in zip(
        figure.subplots(1, 2), dwells.items(), (BLUE, VERMILION), strict=True
    ):
        ax.set(xlabel="time $T$", ylabel="density", title=f"Time {state}: {len(values):,} dwells")
        if len(values):
            end = float(np.quantile(values, 0.99))
            weights = np.full(len(values), 40 / end / len(values))
            ax.hist(values, 40, (0, end), weights=weights, color=colour, alpha=0.4, label="simulated")
            if switch is not None:
                t = np.linspace(0, end, 401)
                ax.plot(t, switch.flip_time(state).pdf(t), color=colour, label="exact")
            _fit_the_tail(ax, float(np.mean(values)), float(np.median(values)))
            ax.legend()
    return figure
