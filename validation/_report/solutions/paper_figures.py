"""The four figures of Visco, Allen and Evans (2008), each with the numbers it shows."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import analytic
import fim_model
from fim_model._internal import FileSet

from ... import plots
from ..._inputs import RATES, expand_grid
from ..._output import write_table
from ..._progress import Update
from ..._style import BLUE, COLOURS, GREY, MARKERS, STYLE, SYMBOLS, VERMILION
from ..rendering import save_figure

# A figure, and its tables by what is added to its name for their files.
Drawn = tuple[Figure, dict[str, pd.DataFrame]]

# The samples are large enough for the simulated points to lie on the exact lines.
CELLS = 100_000
RECORDS = 100
PERIODS = 20_000
# Each record starts with these, which are dropped, since they remember the start.
_FIRST_PERIODS = 100


def _paper(name: str, **changes: float) -> dict[str, Any]:
    """The rates of a built-in set, as keyword arguments."""
    return {**expand_grid(name).iloc[0][list(RATES)].to_dict(), **changes}


def _trajectory(
    model: fim_model.FimSwitch, times: np.ndarray, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With one seed, the SSA follows one path, whether it reports a grid or the flips."""
    (run,) = model.run(solver=fim_model.NumbaSSASolver, times=times, seed=seed)
    return pd.DataFrame(run.data), fim_model.simulate_flips(model, t=times[-1], seed=seed)


def _inset(ax: Axes, bounds: tuple[float, float, float, float]) -> Axes:
    inset = ax.inset_axes(bounds)
    inset.tick_params(labelsize=7, length=2, pad=1.5)
    return inset


def _label(inset: Axes, x: str, y: str) -> None:
    inset.set_xlabel(x, size=7.5, labelpad=0)
    inset.set_ylabel(y, size=7.5, labelpad=1)


def figure_1(seed: int) -> Drawn:
    model = fim_model.FimSwitch(**_paper("fig1"))
    entries = fim_model.simulate_flips(model, 13, seed=seed)["time"].to_numpy()[::2]
    run, flips = _trajectory(model, np.linspace(0, entries[-1], 3001), seed)
    figure = Figure(figsize=(6.8, 2.6), layout="constrained")
    ax = plots.plot_trajectory(run, figure.subplots(), flips=flips)
    longest = int(np.argmax(np.diff(entries[:-1])))
    height = 1.08 * run["R1"].max()
    start, end = entries[longest : longest + 2]
    arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", (start, height), (end, height), arrowprops=arrow)
    ax.text((start + end) / 2, 1.02 * height, r"period $\tau$", ha="center", va="bottom")
    ax.set_ylim(0, 1.16 * height)
    ax.set_title("shaded: switch on", loc="right", color=GREY)
    return figure, {"": run, "_flips": flips}


def _draw_counts(ax: Axes, k4: float, seed: int) -> pd.DataFrame:
    """The steady distribution of R1, exact and simulated."""
    rates = _paper("fig1", k4_on=k4, k4_off=k4)
    # Independent cells, each run for a dozen relaxation times from the off state.
    end = 12 + 12 / (2 * k4 + 0.1)
    cells = fim_model.simulate(fim_model.FimSwitch(**rates), times=[end], trajectories=CELLS, seed=seed)
    counts = cells["R1"].to_numpy()[:, 0]
    plots.plot_counts(rates, ax, samples=counts, color=BLUE)
    exact = analytic.Switch(**rates).steady_state()
    table = pd.DataFrame({"k4": k4, "n": exact.n, "exact": exact.p})
    table["simulated"] = np.bincount(counts, minlength=exact.n.size) / CELLS
    if k4 == 1000:
        table["poisson"] = stats.poisson.pmf(exact.n, 50)
        ax.plot(exact.n, table["poisson"], ":", color=VERMILION, lw=1.6, label="Poisson")
        ax.plot([], [], color=BLUE, label="exact")
        ax.plot([], [], "o", color=BLUE, mfc="none", mew=0.6, ms=3, label="simulated")
        ax.legend(loc="lower right")
    ax.set(yscale="log", xlim=(-3, 140), ylim=(1e-4, 60), yticks=np.logspace(-4, 0, 5))
    ax.set_yticks([], minor=True)
    ax.label_outer()
    return table


def _draw_six_periods(inset: Axes, k4: float, seed: int) -> pd.DataFrame:
    """One trajectory, with the mean period as the unit of time."""
    rates = _paper("fig1", k4_on=k4, k4_off=k4)
    switch = analytic.Switch(**rates)
    period = switch.period_mean()
    model = fim_model.FimSwitch(**rates, state="on", n=round(switch.steady_state().mean))
    run, flips = _trajectory(model, np.linspace(0, 6 * period, 1501), seed)
    run["time"] /= period
    flips["time"] /= period
    plots.plot_trajectory(run, inset, flips=flips, lw=0.6)
    inset.set_ylim(0, 135)
    _label(inset, r"$t/\langle\tau\rangle$", "$n$")
    return run.rename(columns={"time": "time_in_periods"}).assign(k4=k4)


def figure_2(seed: int) -> Drawn:
    figure = Figure(figsize=(6.8, 5.4), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    distributions = []
    paths = []
    for index, k4 in enumerate((0.01, 0.1, 2, 1000)):
        ax = axes[index]
        distributions.append(_draw_counts(ax, k4, 4 * seed + index))
        ax.set_title(f"({'abcd'[index]})  {SYMBOLS['k4']} = {k4:g}", loc="left")
        paths.append(_draw_six_periods(_inset(ax, (0.33, 0.72, 0.64, 0.27)), k4, 4 * seed + index))
    return figure, {"": pd.concat(distributions), "_insets": pd.concat(paths)}


def figure_3(seed: int) -> Drawn:
    figure = Figure(figsize=(6.8, 4.4), layout="constrained")
    ax = figure.subplots()
    axes = {"k2": np.geomspace(0.01, 1000, 200), "k3_on": np.geomspace(1e-5, 1e4, 200)}
    curves = []
    for k4, dashes in ((0.1, "-"), (0.25, "--")):
        region = analytic.Switch(**_paper("peaked", k4_on=k4, k4_off=k4)).peak_map(**axes)
        plots.plot_peak_map(region, ax, shade=k4 == 0.1, ls=dashes, label=f"{SYMBOLS['k4']} = {k4}")
        for number, curve in enumerate(region.boundary):
            curves.append(pd.DataFrame({"k4": k4, "curve": number, "k2": curve[:, 0], "k3_on": curve[:, 1]}))
    ax.legend(loc="lower left", title="boundary")
    ax.text(0.56, 0.44, "peak", transform=ax.transAxes, size=11)
    ax.text(0.06, 0.3, "no peak", transform=ax.transAxes, size=11)

    densities = []
    for name, bounds, tail, end in (
        ("no-peak", (0.08, 0.78, 0.22, 0.2), (0.28, 0.72), 12.0),
        ("peaked", (0.74, 0.38, 0.22, 0.2), (0.66, 0.5), 3.0),
    ):
        rates = _paper(name)
        t = np.linspace(0, end, 301)
        inset = plots.plot_flip_times(rates, _inset(ax, bounds), t=t, color=VERMILION)
        inset.legend(fontsize=7, handlelength=1.4, borderaxespad=0.1, labelspacing=0.2)
        _label(inset, "$T$", r"$F_\mathrm{on}(T)$")
        point = rates["k2"], rates["k3_on"]
        ax.plot(*point, "o", color=VERMILION, ms=5)
        ax.annotate(
            "",
            point,
            tail,
            textcoords=ax.transAxes,
            arrowprops={"arrowstyle": "<-", "color": GREY, "shrinkB": 4},
        )
        switch = analytic.Switch(**rates)
        exact = {ensemble: switch.flip_time("on", ensemble).pdf(t) for ensemble in ("sce", "sse")}
        densities.append(pd.DataFrame({"k2": point[0], "k3_on": point[1], "time": t, **exact}))
    return figure, {"": pd.concat(curves), "_insets": pd.concat(densities)}


def _period_correlations(k3_off: float, lags: np.ndarray, seed: int) -> pd.DataFrame:
    """Exact and simulated, at each lag."""
    rates = _paper("peaked", k3_off=k3_off)
    flips = 2 * (PERIODS + _FIRST_PERIODS) + 1
    record = fim_model.simulate_flips(fim_model.FimSwitch(**rates), flips, trajectories=RECORDS, seed=seed)
    periods = fim_model.periods(record).reshape(RECORDS, -1)[:, _FIRST_PERIODS:]
    scores = (periods - periods.mean()) / periods.std()
    # The records are independent, so their spread is an error bar that allows for the correlation.
    estimates = np.array([(scores[:, lag:] * scores[:, :-lag]).mean(axis=1) for lag in lags])
    return pd.DataFrame(
        {
            "k3_off": k3_off,
            "lag": lags,
            "exact": analytic.Switch(**rates).period_correlation(lags),
            "simulated": estimates.mean(axis=1),
            "standard_error": stats.sem(estimates, axis=1),
        }
    )


def figure_4(seed: int) -> Drawn:
    figure = Figure(figsize=(4.6, 3.4), layout="constrained")
    ax = figure.subplots()
    lags = np.arange(1, 9)
    tables = []
    for index, k3_off in enumerate((0, 0.2, 1, 5)):
        table = _period_correlations(k3_off, lags, 4 * seed + index)
        plots.plot_correlation(_paper("peaked", k3_off=k3_off), ax, lags=lags, color=COLOURS[index], lw=1)
        ax.errorbar(
            lags,
            table["simulated"],
            2 * table["standard_error"],
            label=f"{SYMBOLS['k3_off']} = {k3_off:g}",
            fmt=MARKERS[index],
            color=COLOURS[index],
            mfc="none",
            capsize=3,
            lw=0.8,
        )
        tables.append(table)
    ax.legend(title="lines: exact\npoints: simulated, \u00b12 s.e.", title_fontsize=8, alignment="left")
    return figure, {"": pd.concat(tables)}


FIGURES = {"fig1": figure_1, "fig2": figure_2, "fig3": figure_3, "fig4": figure_4}


def draw_paper_figures(folder: Path, seed: int, update: Update) -> None:
    with matplotlib.rc_context(STYLE), FileSet() as files:
        for done, (name, draw) in enumerate(FIGURES.items()):
            update(f"Drawing {name}", done / len(FIGURES))
            figure, tables = draw(seed)
            for suffix in ("png", "pdf"):
                save_figure(figure, files.draft(folder / f"{name}.{suffix}"))
            for part, table in tables.items():
                write_table(files.draft(folder / f"{name}{part}.csv"), table)
