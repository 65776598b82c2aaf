"""Two copies of the switch with a reporter: can their own model tell control from none?

``write`` remakes the example that ships with the package.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import gillespy2
import numpy as np
import pandas as pd
from _timing import sized

import analytic
import fim_model
import validation

EXAMPLES = Path(validation.__file__).parent / "examples"
TRUTHS = {"no control": {"k3_on": 0, "k4_on": 0.2}, "control": {"k3_on": 2, "k4_on": 0.01}}
OPTIONS = {"observe": {"signal": "normal(100 + 60 * GFP, 40)"}, "before": {}, "starts": 1, "workers": 1}
REPEATS = sized(10, 1)


def model(k3_on=0.3, k4_on=0.1):
    found = fim_model.FimSwitch(k1=1, k2=0.5, k3_on=k3_on, k4_on=k4_on, k4_off=0.1, copies=2)
    found.add_species(gillespy2.Species("GFP", 0, mode="discrete"))
    found.add_parameter([gillespy2.Parameter("make", 3), gillespy2.Parameter("lose", 2)])
    found.add_reaction(gillespy2.Reaction("make_GFP", {"S_on": 1}, {"S_on": 1, "GFP": 1}, rate="make"))
    found.add_reaction(gillespy2.Reaction("lose_GFP", {"GFP": 1}, {}, rate="lose"))
    return found


def film(truth, seed, cells=40, frames=50):
    times = np.arange(frames) / 2
    runs = fim_model.simulate(
        model(**truth), times=50 + times, number_of_trajectories=cells, seed=seed, threads=1
    )
    signal = np.random.default_rng(seed).normal(100 + 60 * runs["GFP"].to_numpy(), 40).round().astype(int)
    return pd.DataFrame(
        {"cell": np.arange(cells).repeat(frames), "time": np.tile(times, cells), "signal": signal.ravel()}
    )


def trial(truth, seed):
    warnings.simplefilter("ignore")
    table = film(truth, seed, *sized((40, 50), (6, 20)))
    full, simpler = (
        validation.fit(model(), tracks=table, intervals=False, **options, **OPTIONS)
        for options in (
            {"free": ["k3_on", "k4_on", "k4_off"]},
            {"free": ["k4_on", "k4_off"], "fixed": {"k3_on": 0}},
        )
    )
    one_copy = analytic.fit(
        tracks=table, fixed={"k1": 1, "k2": 0.5, "k3_off": 0}, starts=2, bootstrap=sized(19, 1), seed=seed
    )
    return {
        "its own model prefers control by AIC": full.aic < simpler.aic,
        "poor fit": "poor fit" in full.doubts,
        "one copy rejects constant rates": one_copy.control_test.p_value <= 0.05,
        "one copy warns": bool(one_copy.doubts),
    }


if __name__ == "__main__":
    if sys.argv[1:] == ["write"]:
        fim_model.save(model(), EXAMPLES / "two_copies.xml")
        film(TRUTHS["no control"], 1).to_csv(EXAMPLES / "two_copies_film.csv", index=False)
        sys.exit()
    with ProcessPoolExecutor() as pool:
        for name, truth in TRUTHS.items():
            found = pd.DataFrame(pool.map(partial(trial, truth), range(1, REPEATS + 1))).sum()
            print(
                f"{name}, of {REPEATS}: " + "; ".join(f"{key} {count}" for key, count in found.items()),
                flush=True,
            )
