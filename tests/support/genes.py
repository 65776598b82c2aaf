"""A two-state gene, simulated cells, and its likelihood by dense matrices that share no code with the fit."""

import numpy as np
import pandas as pd
from models import network
from scipy import linalg

import fim_model

VALUES = {"kon": 0.8, "koff": 1.5, "kr": 12.0, "g": 1.0}
SIZE = 70
M, G = np.tile(np.arange(SIZE), 2), np.repeat([0, 1], SIZE)


def gene(opening="kon", **values):
    reactions = [
        ({}, {"G": 1}, f"{opening} * (1 - G)"),
        ({"G": 1}, {}, "koff"),
        ({"G": 1}, {"G": 1, "M": 1}, "kr"),
        ({"M": 1}, {}, "g"),
    ]
    return network({"G": 0, "M": 0}, VALUES | values, reactions)


def generator(kon, koff, kr, g, **_):
    """From a column's state to a row's."""
    n, q = np.arange(SIZE), np.zeros((2 * SIZE, 2 * SIZE))
    q[SIZE + n, n], q[n, SIZE + n], q[SIZE + n[1:], SIZE + n[:-1]] = kon, koff, kr
    q[n[:-1], n[1:]] = q[SIZE + n[:-1], SIZE + n[1:]] = g * n[1:]
    return q - np.diag(q.sum(axis=0))


def steady(values):
    p = np.abs(linalg.null_space(generator(**values))[:, 0])
    return p / p.sum()


def after(values, t, start=None):
    start = np.eye(2 * SIZE)[0] if start is None else start
    return steady(values) if t == np.inf else linalg.expm(generator(**values) * t) @ start


def snapshots(model, times, cells, seed, species=("M",)):
    runs = fim_model.simulate(
        model, times=times, number_of_trajectories=cells * len(times), seed=seed, threads=1
    )
    when = np.arange(cells * len(times)) // cells
    seen = {name: runs[name].to_numpy()[np.arange(when.size), when] for name in species}
    return pd.DataFrame({"time": np.asarray(times, float)[when], **seen})


def tracks(model, times, cells, seed):
    runs = fim_model.simulate(model, times=times, number_of_trajectories=cells, seed=seed, threads=1)
    columns = {"cell": np.arange(cells).repeat(len(times)), "time": np.tile(times, cells)}
    return pd.DataFrame(columns | {"M": runs["M"].to_numpy().ravel()})
