"""Does fitting survive the flaws of real experiments? The test's level and power, and the coverage.

Name any of the designs below to run only those. k1, k2 and k3_off are fixed at their true values, and the
test has 19 replicates. ``speed`` times the fit of a signal, and should be run alone.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import once, sized

import analytic

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
import laboratory as lab
from laboratory import CONTROL, NO_CONTROL

FIXED = {"k1": 1, "k2": 5, "k3_off": 0}
REPORTER = {"reporter_decay": 1, "signal_off": 100, "signal_on": 600, "noise": 50}
SORTED = {"k3_on": 0, "k4_on": 0.02, "k4_off": 0.005}
SMALL, LARGE = sized(((25, 100), (60, 150)), ((8, 50), (8, 50)))
CLAIMS = ("evidence of control", "control, or a reporter that lags", "control, or cells that flip together")


def signal(rates, size, seed, **flaw):
    return {"tracks": lab.signal(rates, *size, seed, **flaw)}


def calls(rates, size, seed, **flaw):
    return {"tracks": lab.calls(rates, *size, seed, **flaw)}


def lineages(seed):
    return {"tracks": lab.lineages(NO_CONTROL, 12, 4, 25, seed)}


def repeated(seed):
    return {"tracks": lab.root_to_leaf(lab.lineages(NO_CONTROL, 24, 4, 25, seed))}


def slower(seed):
    return {"plating": lab.cultures(0.2, 0.1, [3, 6, 10, 15, 20], 400, seed, growth_difference=-0.07)}


def impure(times, seed, as_percent=False):
    rows = lab.cultures(0.02, 0.005, times, 10_000, seed, impurity=0.05)
    return {
        "plating": rows.assign(percent=rows["on"] / 100)[["start", "time", "percent"]] if as_percent else rows
    }


def half_detected(seed):
    counts = analytic.Switch(**CONTROL | {"k2": 20}).steady_state().sample(500, seed=seed)["R1"]
    return {
        "counts": np.random.default_rng(seed).binomial(counts, 0.5),
        "fixed": {"k1": 1, "k3_off": 0, "k4_on": 0.02, "efficiency": 0.5},
    }


def unequal_cells(seed):
    """Half of the cells flip twice as fast as the stated rates, and the others half as fast."""
    halves = [
        lab.signal(NO_CONTROL | {"k4_on": 0.2 * f, "k4_off": 0.1 * f}, 13, 100, 2 * seed + i)
        for i, f in enumerate((2, 0.5))
    ]
    return {
        "tracks": pd.concat([halves[0], halves[1].assign(cell=halves[1]["cell"] + 13)], ignore_index=True)
    }


def induced(seed, **options):
    return {"tracks": lab.induced(15, 100, seed, **options)}


def unequal_films(seed, as_calls):
    """Each cell has its own rates, spread threefold either way, and k3_off is free to mimic that."""
    make, factors = (
        lab.calls if as_calls else lab.signal,
        np.random.default_rng(seed).lognormal(0, 1.1, (20, 2)),
    )
    cells = [
        make(NO_CONTROL | {"k4_on": 0.2 * on, "k4_off": 0.1 * off}, 1, 200, 20 * seed + cell).assign(
            cell=cell
        )
        for cell, (on, off) in enumerate(factors)
    ]
    return {"tracks": pd.concat(cells, ignore_index=True), "fixed": {"k1": 1, "k2": 5}}


def unequal_counts(seed):
    rng = np.random.default_rng(seed)
    return {"counts": rng.poisson(20 * rng.lognormal(0, 0.6, 600)), "fixed": {"k1": 1, "k3_off": 0}}


def wandering(seed):
    return {"tracks": lab.wandering(15, 80, seed, skewed=seed % 2)}


# The data, the truth, the repeats, and whether control is tested.
DESIGNS = {
    "slower": (slower, NO_CONTROL | {"growth_difference": -0.07}, 100, True),
    "signal": (partial(signal, NO_CONTROL, SMALL), NO_CONTROL | REPORTER, 100, True),
    "miscalled": (
        partial(calls, NO_CONTROL, SMALL, miscalled=0.01),
        NO_CONTROL | {"miscalled_off": 0.01},
        300,
        True,
    ),
    "repeated": (repeated, NO_CONTROL, 100, True),
    "lineages": (lineages, NO_CONTROL, 100, True),
    "signal-control": (partial(signal, CONTROL, LARGE), CONTROL | REPORTER, 20, True),
    "miscalled-control": (partial(calls, CONTROL, LARGE, miscalled=0.01), CONTROL, 20, True),
    "impure": (partial(impure, [0, 5, 10, 20, 40]), SORTED | {"impurity_on": 0.05}, 100, False),
    "percent": (partial(impure, [5, 10, 20, 40], as_percent=True), SORTED, 100, False),
    "efficiency": (half_detected, CONTROL | {"k2": 20}, 100, False),
    "unequal-cells": (unequal_cells, NO_CONTROL, 20, True),
    "induced": (induced, {}, 100, True),
    "induced-loosely": (partial(induced, spread=3, as_calls=True), {}, 100, True),
    "unequal-signals": (partial(unequal_films, as_calls=False), {}, 100, True),
    "unequal-calls": (partial(unequal_films, as_calls=True), {}, 100, True),
    "unequal-counts": (unequal_counts, {}, 20, True),
    "wandering": (wandering, {}, 20, False),
    "maturation": (partial(signal, NO_CONTROL, LARGE, maturation=0.3), NO_CONTROL | REPORTER, 20, True),
    "two-copies": (partial(signal, NO_CONTROL, SMALL, copies=2), NO_CONTROL, 20, True),
    "bleaching": (partial(signal, NO_CONTROL, SMALL, bleaching=0.3), NO_CONTROL, 20, True),
}


def trial(name: str, seed: int) -> dict[str, bool]:
    data, truth, _, is_tested = DESIGNS[name]
    with warnings.catch_warnings(action="ignore"):
        options = {"fixed": FIXED | ({} if is_tested else {"k3_on": 0})} | data(seed)
        # With one seed for all, the repeats would share their replicates, and so the threshold of the test.
        fit = analytic.fit(
            **options, starts=sized(3, 1), bootstrap=sized(19, 1) if is_tested else 0, seed=1000 + seed
        )
    intervals = fit.intervals | {key: (found.low, found.high) for key, found in fit.instrument.items()}
    found = (
        {"rejected": fit.control_test.p_value <= 0.05, "claimed": fit.finding in CLAIMS} if is_tested else {}
    )
    return (
        found
        | dict.fromkeys(fit.doubts, True)
        | {key: low <= truth[key] <= high for key, (low, high) in intervals.items() if key in truth}
    )


def speed() -> None:
    for cells, bootstrap in sized(((5, 0), (50, 0), (110, 0), (110, 99)), ((2, 0),)):
        tracks = lab.signal(CONTROL, cells, 200, 1)
        seconds = once(partial(analytic.fit, tracks=tracks, fixed={"k3_off": 0}, bootstrap=bootstrap))
        print(f"{len(tracks):,} frames, five rates free, {bootstrap} replicates: {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for design in sys.argv[1:] or DESIGNS:
            if design == "speed":
                speed()
                continue
            found = pd.DataFrame(pool.map(partial(trial, design), range(1, sized(DESIGNS[design][2], 1) + 1)))
            found = found.fillna({key: False for key in found if " " in key})
            shares = ", ".join(f"{key} {int(own.sum())}/{own.count()}" for key, own in found.items())
            print(f"{design}: {shares}", flush=True)
