"""Does fitting any model work? Coverage, and the bootstrap's level and power.

Name any of the designs to run only those. The model is a two-state gene, and its cells come from the SSA.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import sized

import validation

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from genes import VALUES, gene, snapshots, tracks

REPEATS = sized(200, 1)
TIMES, FREE = [0.5, 1, 2, 5], ["kon", "koff", "kr"]
ONE = {"starts": 1, "workers": 1}
TRUTH = VALUES | {"sd": 60}


def covered(fit):
    found = {name: low <= TRUTH[name] <= high for name, (low, high) in fit.intervals.items()}
    return found | {
        "converged": fit.converged,
        "poor fit": "poor fit" in fit.doubts,
        "outliers": bool(fit.outliers),
    }


def counts(seed):
    return covered(validation.fit(gene(), snapshots=snapshots(gene(), TIMES, 200, seed), free=FREE, **ONE))


def fluorescence(seed):
    table = snapshots(gene(), TIMES, 200, seed)
    table["glow"] = np.random.default_rng(seed).normal(100 + 50 * table.pop("M"), 60).round()
    options = {
        "observe": {"glow": "normal(100 + 50 * M, sd)"},
        "free": {name: TRUTH[name] for name in (*FREE, "sd")},
    }
    return covered(validation.fit(gene(), snapshots=table, **options, **ONE))


def films(seed):
    return covered(
        validation.fit(gene(), tracks=tracks(gene(), np.arange(1, 21) / 2, 30, seed), free=FREE, **ONE)
    )


def null(seed, feedback=0.0):
    """Does the product turn its own gene on? With none, the truth lies on the boundary."""
    table, model = (
        snapshots(gene("(kon + f * M)", f=feedback), TIMES, 100, seed),
        gene("(kon + f * M)", f=0.1),
    )
    full, simpler = (
        validation.fit(model, snapshots=table, intervals=False, **options, **ONE)
        for options in ({"free": ["kon", "kr", "f"]}, {"free": ["kon", "kr"], "fixed": {"f": 0}})
    )
    return {
        "rejected": validation.compare(full, simpler, bootstrap=sized(19, 1), seed=seed, workers=1).p_value
        <= 0.05
    }


def feedback(seed):
    return null(seed, 0.3)


DESIGNS = {own.__name__: own for own in (counts, fluorescence, films, null, feedback)}
FEWER = {"feedback": 10}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with ProcessPoolExecutor() as pool:
        for design in sys.argv[1:] or DESIGNS:
            seeds = range(1, max(2, REPEATS // FEWER.get(design, 1) + 1))
            found = pd.DataFrame(pool.map(DESIGNS[design], seeds)).astype(float).fillna(0).mean()
            print(
                f"{design}, {len(seeds)} repeats: " + ", ".join(f"{k} {x:.3f}" for k, x in found.items()),
                flush=True,
            )
