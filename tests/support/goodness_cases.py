"""Experiments that a model describes rightly, and others that it does not. Each gives a fit for a seed.

Their data come from the simulator or from textbook distributions, which share no code with the fit.
"""

import laboratory
import numpy as np
import pandas as pd
from genes import gene, snapshots, tracks
from models import network

import analytic
import fim_model
import validation

QUICK = {"starts": 1, "workers": 1, "intervals": False}
RATES = ["kon", "koff", "kr"]
NO_CONTROL = {"k1": 1, "k2": 5, "k3_on": 0, "k3_off": 0}
RARELY_ON = {"k1": 1, "k2": 30, "k3_on": 0, "k4_on": 0.5, "k4_off": 0.005}
FILMED = {"k1": 1, "k2": 8, "k3_on": 0, "k4_on": 0.5, "k4_off": 0.1}


def always_on(law="k", **values):
    return network({"M": 0}, {"k": 10, "g": 1} | values, [({}, {"M": 1}, law), ({"M": 1}, {}, "g")])


def fitted(model, free, **data):
    return validation.fit(model, free=free, **data, **QUICK)


def steady_cells(rates, cells, seed):
    runs = fim_model.simulate(
        fim_model.FimSwitch(**rates), times=[30], trajectories=cells, seed=seed, threads=1
    )
    return {name: runs[name].to_numpy()[:, 0] for name in ("R1", "S_on")}


def as_switch(counts, states=None):
    return analytic.fit(
        counts=counts, states=states, fixed={"k1": 1, "k3_on": 0, "k3_off": 0, "k4_on": 0.5}, starts=1
    )


def as_model(counts):
    return fitted(fim_model.FimSwitch(**RARELY_ON), ["k2", "k4_off"], snapshots={"R1": counts})


def film_of_states(seed, miscalled):
    times = np.arange(120) / 4
    runs = fim_model.simulate(
        fim_model.FimSwitch(**FILMED), times=50 + times, trajectories=60, seed=seed, threads=1
    )
    on = runs["S_on"].to_numpy().ravel()
    is_wrong = np.random.default_rng(seed).random(on.size) < miscalled
    film = {
        "cell": np.arange(60).repeat(120),
        "time": np.tile(times, 60),
        "S_on": np.where(is_wrong, 1 - on, on),
    }
    return fitted(fim_model.FimSwitch(**FILMED), ["k4_on", "k4_off"], tracks=film, before={})


def two_strains(seed, effect):
    dose = np.geomspace(3, 800, 12).round(1).repeat(200)
    is_wild = np.tile([0, 1], 1200)
    counts = np.random.default_rng(seed).poisson((2 + 4 * dose / (50 + dose)) * (1 + effect * is_wild))
    return pd.DataFrame({"IPTG": dose, "wild": is_wild, "M": counts})


def strains_as_one(table):
    model = always_on(
        "(k + b * IPTG / (K + IPTG)) * (1 + effect * wild)", k=2, b=4, K=50, IPTG=1, wild=1, effect=0
    )
    return fitted(model, ["k", "b", "K"], snapshots=table)


def stays(seed, shortest=0.0, digits=12):
    durations = np.random.default_rng(seed).exponential(5, 2000).round(digits)
    durations = durations[durations >= shortest]
    dwells = {"state": "on", "duration": durations.clip(max=12), "censored": durations > 12}
    return analytic.fit(dwells=dwells, frame=0, fixed=NO_CONTROL | {"k4_off": 1}, starts=1)


# The model is right.


def few_cells(seed):
    return fitted(gene(), ["kr"], snapshots=snapshots(gene(), [5], 40, seed))


def time_course(seed):
    return fitted(gene(), RATES, snapshots=snapshots(gene(), [0.5, 1, 2, 5], 200, seed))


def many_times(seed):
    return fitted(gene(), RATES, snapshots=snapshots(gene(), np.arange(1, 61) / 10, 20, seed))


def steady_bursts(seed):
    counts = snapshots(gene(koff=6, kr=60), [30], 1000, seed)["M"]
    return fitted(gene(koff=6, kr=60), RATES, snapshots={"M": counts})


def many_conditions(seed):
    return strains_as_one(two_strains(seed, effect=0))


def two_columns(seed):
    return fitted(gene(), RATES, snapshots=snapshots(gene(), [1, 5], 500, seed, species=("G", "M")))


def rare_on_cells(seed):
    return as_model(steady_cells(RARELY_ON, 10_000, seed)["R1"])


def missed_molecules(seed):
    rng = np.random.default_rng(seed)
    spots = rng.binomial(rng.poisson(10, 2000), 0.4)
    return fitted(always_on(), ["k"], snapshots={"spots": spots}, observe={"spots": "binomial(M, 0.4)"})


def rounded_readings(seed):
    rng = np.random.default_rng(seed)
    glow = rng.normal(100 * rng.poisson(2, 20_000), 10).round(-1)
    return fitted(
        always_on(k=2), {"k": 2, "sd": 10}, snapshots={"glow": glow}, observe={"glow": "normal(100 * M, sd)"}
    )


def skewed_readings(seed):
    rng = np.random.default_rng(seed)
    glow = rng.lognormal(np.log(50 + 20 * rng.poisson(10, 500)), 0.2)
    observe = {"glow": "lognormal(log(50 + 20 * M), spread)"}
    return fitted(always_on(), {"k": 10, "spread": 0.2}, snapshots={"glow": glow}, observe=observe)


def film_of_counts(seed):
    return fitted(gene(), RATES, tracks=tracks(gene(), np.arange(1, 21) / 2, 30, seed))


def film_of_right_calls(seed):
    return film_of_states(seed, miscalled=0)


def switch_rare_on_cells(seed):
    return as_switch(steady_cells(RARELY_ON, 10_000, seed)["R1"])


def switch_counts_with_states(seed):
    cells = steady_cells(RARELY_ON | {"k4_off": 0.05}, 2000, seed)
    return as_switch(cells["R1"], cells["S_on"])


def switch_dwells(seed):
    return stays(seed)


def switch_rounded_dwells(seed):
    return stays(seed, digits=1)


def switch_tracks(seed):
    return analytic.fit(
        tracks=laboratory.calls(laboratory.NO_CONTROL, 30, 100, seed), fixed=NO_CONTROL, starts=1
    )


def switch_rounded_signal(seed):
    film = laboratory.signal(laboratory.NO_CONTROL, 15, 100, seed)
    film = film.assign(signal=40 * (film["signal"] / 40).round()).drop(columns="truth")
    known = {"reporter_decay": 1, "signal_off": 100, "signal_on": 600}
    return analytic.fit(tracks=film, fixed=NO_CONTROL | known, starts=1)


def switch_plating(seed):
    rng = np.random.default_rng(seed)
    time = np.tile([5, 10, 20, 40], 6)
    start = np.repeat([1, 0], 12)
    share = 0.2 + (start - 0.2) * np.exp(-0.025 * time)
    plating = {
        "start": np.where(start, "on", "off"),
        "time": time,
        "on": rng.binomial(500, share),
        "total": 500,
    }
    return analytic.fit(plating=plating, fixed=NO_CONTROL | {"growth_difference": 0}, starts=1)


# The model is wrong.


def _on_cells_with_no_history(seed):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(10_000) < 0.05, rng.poisson(30, 10_000), 0)


def unlike_on_cells(seed):
    return as_model(_on_cells_with_no_history(seed))


def switch_unlike_on_cells(seed):
    return as_switch(_on_cells_with_no_history(seed))


def a_strain_differs(seed):
    return strains_as_one(two_strains(seed, effect=0.3))


def wrong_calls(seed):
    return film_of_states(seed, miscalled=0.01)


def the_rate_varies(seed):
    rng = np.random.default_rng(seed)
    return fitted(always_on(), ["k"], snapshots={"M": rng.poisson(rng.gamma(25, 0.4, 2000))})


def one_cell_in_a_thousand(seed):
    counts = np.random.default_rng(seed).poisson(np.repeat([10, 35], [9990, 10]))
    return fitted(always_on(), ["k"], snapshots={"M": counts})


def doublets(seed):
    """2% of 2,000 cells are two cells that were counted as one."""
    return fitted(
        always_on(),
        ["k"],
        snapshots={"M": np.random.default_rng(seed).poisson(np.repeat([10, 20], [1960, 40]))},
    )


def one_time_is_late(seed):
    """Of eight samples of 200 cells, the one for time 0.5 was taken at 0.6."""
    times = np.repeat([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5], 200)
    true_times = np.where(times == 0.5, 0.6, times)
    counts = np.random.default_rng(seed).poisson(-10 * np.expm1(-true_times))
    return fitted(always_on(), ["k", "g"], snapshots={"time": times, "M": counts})


def spots_merge(seed):
    """Above 25 molecules, half of the spots are missed, in 2,000 cells of a two-state gene."""
    counts = snapshots(gene(kr=30), [30], 2000, seed)["M"]
    return fitted(gene(kr=30), RATES, snapshots={"M": np.where(counts > 25, 25 + (counts - 25) // 2, counts)})


def tracks_are_swapped(seed):
    """The tracker exchanges two of 30 cells in each frame."""
    film = tracks(always_on(), 5 + np.arange(40) / 10, 30, seed)
    counts = film["M"].to_numpy().reshape(30, 40).copy()
    rng = np.random.default_rng(seed)
    for frame in range(1, 40):
        pair = rng.choice(30, 2, replace=False)
        counts[pair, frame:] = counts[pair[::-1], frame:]
    return fitted(always_on(), ["k", "g"], tracks=film.assign(M=counts.ravel()), before={})


def short_stays_are_missed(seed):
    """Stays below a twentieth of the mean are not in the table."""
    return stays(seed, shortest=0.25)


RIGHT = [
    *(few_cells, time_course, many_times, steady_bursts, many_conditions, two_columns, rare_on_cells),
    *(missed_molecules, rounded_readings, skewed_readings, film_of_counts, film_of_right_calls),
    *(switch_rare_on_cells, switch_counts_with_states, switch_dwells, switch_rounded_dwells, switch_tracks),
    *(switch_rounded_signal, switch_plating),
]
WRONG = [
    unlike_on_cells,
    switch_unlike_on_cells,
    a_strain_differs,
    wrong_calls,
    the_rate_varies,
    one_cell_in_a_thousand,
]
# Flaws of real experiments that are harder to see.
SUBTLE = [doublets, one_time_is_late, spots_merge, tracks_are_swapped, short_stays_are_missed]
