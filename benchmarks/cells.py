"""Cells that differ: how often the intervals hold the truth, and what such fits cost beside plain ones.

Name any of coverage and cost to run only that. The counts are drawn from textbook distributions.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from _timing import best, sized

import validation

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from genes import gene
from goodness_cases import always_on

REPEATS = sized(200, 2)
RATES = ["kon", "koff", "kr"]
ONE = {"starts": 1, "workers": 1}


def steady_counts(rng, cells, kon=0.8, koff=1.5, kr=12.0):
    """Of a two-state gene."""
    return rng.poisson(kr * rng.beta(kon, koff, cells))


def by_strain(rng):
    table = {
        "strain": np.repeat(["a", "b"], 500),
        "M": steady_counts(rng, 1000, kon=np.repeat([0.8, 2], 500)),
    }
    return validation.fit(gene(), snapshots=table, free=RATES, per={"kon": "strain"}, **ONE).intervals[
        "kon[b]"
    ], 2


def spread_of_a_rate(rng):
    table = {"M": rng.poisson(10 * rng.lognormal(0, 0.3, 500))}
    options = {"free": {"k": 10, "spread": 0.3}, "varies": {"k": "lognormal(log(k), spread)"}}
    return validation.fit(always_on(), snapshots=table, **options, **ONE).intervals["spread"], 0.3


def new_dose(rng):
    dose = np.repeat([10, 300], 400)
    table = {"dose": dose, "M": steady_counts(rng, 800, kon=3 * dose / (50 + dose))}
    model = gene("kon * dose / (K + dose)", kon=3, K=50, dose=100)
    fit = validation.fit(model, snapshots=table, free=[*RATES, "K"], **ONE)
    row = fit.predict("G", conditions={"dose": 50}).iloc[0]
    return (row["low"], row["high"]), 0.5


def holds(experiment, seed):
    (low, high), truth = experiment(np.random.default_rng(seed))
    return low <= truth <= high


def coverage():
    with ProcessPoolExecutor() as pool:
        for experiment in (by_strain, spread_of_a_rate, new_dose):
            held = sum(pool.map(partial(holds, experiment), range(1, REPEATS + 1)))
            print(f"{experiment.__name__}: the interval holds the truth in {held} of {REPEATS}", flush=True)


def cost():
    """Each is a default fit on one core, over that of the same cells with nothing that differs."""
    rng = np.random.default_rng(1)

    def seconds(table, free=RATES, **options):
        how = {"workers": 1, "starts": sized(4, 1), "intervals": sized(True, False)}
        return best(lambda: validation.fit(gene(), snapshots=table, free=free, **options, **how), seconds=0)

    cells = sized(2000, 100)
    varied = {"M": steady_counts(rng, cells, kr=12 * rng.lognormal(0, 0.3, cells))}
    plain = seconds({"M": steady_counts(rng, cells)})
    free = {"kon": 0.8, "koff": 1.5, "kr": 12, "spread": 0.3}
    varying = seconds(varied, free, varies={"kr": "lognormal(log(kr), spread)"})
    print(f"one rate varies: {varying:.2f} s, which is {varying / plain:.1f} plain fits of {plain:.2f} s")

    cells = sized(10_000, 100)
    counts = steady_counts(rng, cells)
    depth = rng.uniform(0.1, 0.9, cells)
    plain = seconds({"reads": rng.binomial(counts, 0.5)}, observe={"reads": "binomial(M, 0.5)"})
    deep = seconds(
        {"reads": rng.binomial(counts, depth), "depth": depth}, observe={"reads": "binomial(M, depth)"}
    )
    print(f"{cells:,} depths: {deep:.2f} s, which is {deep / plain:.1f} plain fits of {plain:.2f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["coverage", "cost"]:
        {"coverage": coverage, "cost": cost}[part]()
