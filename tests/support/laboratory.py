"""Experiments with the flaws that real ones have. Their simulation shares no code with the fit."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fim_model

FRAME = 0.2
# By this time a cell has forgotten its start.
SETTLED = 60.0
# A reporter is followed in this many steps to a frame.
_FINE = 20
NO_CONTROL = {"k1": 1, "k2": 5, "k3_on": 0, "k4_on": 0.2, "k4_off": 0.1}
CONTROL = NO_CONTROL | {"k3_on": 0.2, "k4_on": 0.02}


def _table(values, name):
    cells, frames = values.shape
    columns = {"cell": np.arange(cells).repeat(frames), "time": np.tile(FRAME * np.arange(frames), cells)}
    return pd.DataFrame(columns | {name: values.ravel()})


def _states(rates, cells, times, seed, copies=1):
    model = fim_model.FimSwitch(**rates, copies=copies)
    paths = fim_model.simulate(model, times=times, number_of_trajectories=cells, seed=seed, threads=1)
    return paths["S_on"].to_numpy()


def _lagged(values, step):
    return lfilter([-np.expm1(-step)], [1, -np.exp(-step)], values, axis=1)


def calls(rates, cells, frames, seed, miscalled=0.0, copies=1):
    """With several copies, a cell is called on if any is."""
    on = _states(rates, cells, SETTLED + FRAME * np.arange(frames), seed, copies) > 0
    return _table(1 * (on ^ (np.random.default_rng(seed).random(on.shape) < miscalled)), "state")


def signal(rates, cells, frames, seed, noise=0.1, bleaching=0.0, copies=1, maturation=0.0):
    """A reporter that decays at the rate 1, from 100 when off to 600 when on.

    ``noise`` is a share of that, and ``maturation`` the mean time that it takes to light up.
    """
    lead = 50  # frames in which the reporter settles
    on = _states(rates, cells, SETTLED + FRAME / _FINE * np.arange((lead + frames) * _FINE), seed, copies)
    made = _lagged(on, FRAME / _FINE / maturation) if maturation else on
    reporter = _lagged(made, FRAME / _FINE)[:, lead * _FINE :: _FINE]
    reporter = reporter * np.exp(-bleaching * np.arange(frames) / frames)
    errors = np.random.default_rng(seed).normal(0, noise, reporter.shape)
    table = _table(100 + 500 * (reporter + errors), "signal")
    return table.assign(truth=on[:, lead * _FINE :: _FINE].ravel())


def induced(cells, frames, seed, spread=1.0, as_calls=False):
    """No switch: each cell turns on some time after an inducer comes, and off some time after it goes."""
    rng = np.random.default_rng(seed)
    t = FRAME / _FINE * np.arange(frames * _FINE)
    on = np.zeros((cells, t.size), bool)
    for added in np.arange(2, t[-1], 12):
        first, last = added + np.array([0, 5])[:, None, None] + rng.gamma(4, spread / 2, (2, cells, 1))
        on |= (t > first) & (t < last)
    if as_calls:
        return _table(1 * on[:, ::_FINE], "state")
    reporter = _lagged(on, FRAME / _FINE)[:, ::_FINE]
    return _table(100 + 500 * (reporter + rng.normal(0, 0.1, reporter.shape)), "signal")


def wandering(cells, frames, seed, skewed=False):
    """No switch: one level, with noise that is correlated in time."""
    rng = np.random.default_rng(seed)
    slow = 3 * _lagged(rng.normal(size=(cells, frames + 50)), FRAME)[:, 50:]
    z = slow + rng.normal(0, 0.2, (cells, frames))
    return _table(300 * np.exp(z / 2) if skewed else 1000 + 100 * z, "signal")


def dividing(cells, frames, seed):
    """No switch: a total that doubles, and halves at each division."""
    rng = np.random.default_rng(seed)
    age = (rng.random((cells, 1)) + np.arange(frames) / rng.normal(15, 1, (cells, 1))) % 1
    return _table(1000 * 2**age + rng.normal(0, 40, age.shape), "signal")


def lineages(rates, founders, generations, frames, seed):
    """Each cell lives for that many frames. Its daughters keep its state and count."""
    model = fim_model.FimSwitch(**rates)
    parts = []
    start = fim_model.simulate(model, times=[SETTLED], number_of_trajectories=founders, seed=seed, threads=1)
    for generation in range(generations):
        counts = {name: start[name][:, -1].to_numpy().repeat(2 if generation else 1) for name in start}
        times = FRAME * np.arange(1, frames + 1)
        start = fim_model.simulate(
            model, times=times, initial=counts, seed=1000 * seed + generation + 1, threads=1
        )
        table = _table(start["S_on"].to_numpy(), "state")
        number = table["cell"] + founders * 2**generation
        parts.append(
            table.assign(cell=number, parent=number // 2, time=table["time"] + generation * frames * FRAME)
        )
    return pd.concat(parts, ignore_index=True)


def root_to_leaf(table):
    """The same film as some programs write it, with a whole track for each last descendant."""
    mothers = dict(zip(table["cell"], table["parent"], strict=True))
    by_cell = table.groupby("cell")
    tracks = []
    for leaf in sorted(mothers.keys() - mothers.values()):
        line = [leaf]
        while mothers[line[0]] in mothers:
            line.insert(0, mothers[line[0]])
        tracks.append(pd.concat(map(by_cell.get_group, line)).assign(cell=leaf))
    return pd.concat(tracks, ignore_index=True).drop(columns="parent")


def cultures(k4_on, k4_off, times, total, seed, growth_difference=0.0, impurity=0.0, replicates=3):
    """Large cultures of a Poissonian switch, followed in small steps."""
    rng = np.random.default_rng(seed)
    rows = []
    for start, share in (("on", 1 - impurity), ("off", impurity)):
        for earlier, time in zip([0, *times], times, strict=False):
            for _ in range(4000):
                change = k4_off * (1 - share) - k4_on * share + growth_difference * share * (1 - share)
                share += change * (time - earlier) / 4000
            rows += [(start, time, on, total) for on in rng.binomial(total, share, replicates)]
    return pd.DataFrame(rows, columns=["start", "time", "on", "total"])
