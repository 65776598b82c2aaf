"""Experiments to plan, and the real fits of simulated cells that follow each plan."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from genes import gene
from goodness_cases import always_on
from models import network

import fim_model
import validation

# By this time each of the models is in its steady state.
SETTLED = 40


@dataclass(frozen=True)
class Planned:
    """The ``species`` is counted, unless an ``instrument`` reads it as ``y``, as ``observe`` says."""

    model: object
    free: object
    species: str
    times: list
    cells: int
    observe: dict = field(default_factory=dict)
    instrument: Callable | None = None

    def plan(self):
        observed = [] if self.observe else [self.species]
        options = {"free": self.free, "observe": self.observe, "times": self.times, "cells": self.cells}
        return validation.design(self.model, observed=observed, **options)

    def fit(self, plan, seed):
        parts = []
        for place, (time, cells) in enumerate(plan.cells[plan.cells > 0].items()):
            options = {"times": [min(time, SETTLED)], "trajectories": cells, "threads": 1}
            runs = fim_model.simulate(self.model, seed=100 * seed + place, **options)
            parts.append(pd.DataFrame({"time": time, self.species: runs[self.species][:, 0]}))
        table = pd.concat(parts, ignore_index=True)
        if self.instrument:
            table["y"] = self.instrument(np.random.default_rng(seed), table.pop(self.species))
        return validation.fit(self.model, snapshots=table, free=self.free, observe=self.observe, workers=1)


def two_steps(a=2, b=0.3):
    return network(
        {"A": 20, "B": 0, "C": 0}, {"a": a, "b": b}, [({"A": 1}, {"B": 1}, "a"), ({"B": 1}, {"C": 1}, "b")]
    )


def rarely_on(kon):
    return network(
        {"G": 0}, {"kon": kon, "koff": 1}, [({}, {"G": 1}, "kon * (1 - G)"), ({"G": 1}, {}, "koff")]
    )


def dividing():
    model = network({"M": 0}, {"k": 4}, [({}, {"M": 1}, "k")])
    fim_model.add_cell_cycle(model, 1, ["M"])
    return model


def width(interval):
    """Of the logarithm. It is infinite if the interval is open."""
    low, high = interval
    return math.log(high / low) if low else math.inf


RATES = ["kon", "koff", "kr"]
SWITCH = {"k1": 1, "k2": 20, "k3_on": 0.05, "k4": 0.1, "state": "on"}
CASES = {
    "a gene in time": Planned(gene(), RATES, "M", [0.25, 0.5, 1, 2, 5, 10], 2000),
    "brief bursts": Planned(gene(koff=20, kr=100), RATES, "M", [None], 400),
    "a sum": Planned(always_on("k + leak", leak=0.2), ["k", "leak"], "M", [None], 10_000),
    "a ratio": Planned(always_on(), ["k", "g"], "M", [None], 500),
    "one dose": Planned(always_on("k * 100 / (K + 100)", K=50), ["k", "K"], "M", [1, None], 2000),
    "two steps": Planned(two_steps(), ["a", "b"], "C", [0.5, 1, 2, 4, 8], 500),
    "a rare state": Planned(
        rarely_on(2e-3),
        ["kon"],
        "G",
        [None],
        50_000,
        observe={"y": "normal(100 + 150 * G, 30)"},
        instrument=lambda rng, on: rng.normal(100 + 150 * on, 30).round(),
    ),
    "missed molecules": Planned(
        always_on(),
        {"k": 10, "seen": 0.4},
        "M",
        [None],
        500,
        observe={"y": "binomial(M, seen)"},
        instrument=lambda rng, counts: rng.binomial(counts.astype(int), 0.4),
    ),
    "division": Planned(dividing(), ["k", "cycle_period"], "M", [0.5, 1.25, 1.75, 2.25], 1000),
    "the switch": Planned(
        fim_model.FimSwitch(**SWITCH), ["k2", "k3_on", "k4_off"], "R1", [0.5, 1, 2, 4, None], 300
    ),
}
