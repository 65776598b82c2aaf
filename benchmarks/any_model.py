"""Does validation work on any model? False alarms by each method, and detections of planted faults.

Name any of alarms, factors and faults to run only those. Faults face the threshold of a run of three solvers.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

from validation._checks import run_checks
from validation._runs.collector import Collector
from validation._runs.run import ALPHA, TIMEOUT, Run

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
import model_simulators as made

SIZE, ALARM_SEEDS, FACTOR_SEEDS, FAULT_SEEDS, FIRINGS = 500, 100, 20, 3, 100_000
METHODS = {"exact": made.dimers, "two-sample": made.cascade, "whole trajectories": made.dividing}
FACTORS = [(made.dimers, "step0"), (made.dimers, "step3"), (made.dimers, "step5"), (made.cascade, "step2")]
FAULTS = {
    "a quotient of whole numbers": partial(made.with_law, "step0", "b * floor(3 / (3 + D))"),
    "k P^2 for k P (P - 1)": partial(made.with_law, "step3", "pairing * P * P * gt(P, 1)"),
    "half the rate of pairing": partial(made.with_law, "step3", "0.5 * {}"),
    "a propensity that ignores the repressor": partial(made.with_law, "step0", "b * 0.6"),
    "bursts of one at twice the rate": made.bursts_of_one,
    "a pair that uses one molecule": made.pair_uses_one,
    "a species from another trajectory": made.species_from_other_runs,
    "a species one output late": made.species_one_output_late,
}


def report(model, simulator, size: int, alpha: float, seed: int):
    run = Run(None, [simulator], model(), size, seed, alpha, TIMEOUT)
    collector = Collector(run.description, run.grid)
    collector.add(0, 0, run_checks(next(run.tasks([(0, 0)]))))
    return collector.report()


def alarms(pool) -> None:
    for method, model in METHODS.items():
        found = list(pool.map(partial(report, model, made.right, SIZE, ALPHA), range(ALARM_SEEDS)))
        p = pd.concat([item.table for item in found]).query("check != 'model_invariants'")["p_value"]
        ratios = pd.concat([item.apparent_reactions for item in found])
        print(
            f"{method}: {sum(not item.passed for item in found)} of {ALARM_SEEDS} did not pass;",
            f"p < 0.1 in {(p < 0.1).mean():.1%} and p < 0.01 in {(p < 0.01).mean():.2%};",
            f"intervals cover 1 in {((ratios['low'] < 1) & (ratios['high'] > 1)).mean():.1%}",
            flush=True,
        )


def factors(pool) -> None:
    for model, reaction in FACTORS:
        pilot = report(model, made.right, SIZE, ALPHA, 0).apparent_reactions.set_index("reaction")
        size, tally = round(SIZE * FIRINGS / pilot.loc[reaction, "firings"]), {}
        for seeds, factor in ((range(0, FACTOR_SEEDS, 2), 1.03), (range(1, FACTOR_SEEDS, 2), 0.97)):
            wrong = partial(made.with_law, reaction, f"{factor} * {{}}")
            for found in pool.map(partial(report, model, wrong, size, ALPHA / 3), seeds):
                verdict, own = (
                    found._headline.solvers[0],
                    found.apparent_reactions.set_index("reaction").loc[reaction],
                )
                tally[len(tally)] = {
                    "caught": verdict.verdict == "fail",
                    "named": reaction in verdict.culprits,
                    "covered": own["low"] <= factor <= own["high"],
                }
        counts = pd.DataFrame(tally.values()).sum().to_dict()
        print(
            f"{model.__name__}, {reaction} off by 3%, {size} trajectories, of {FACTOR_SEEDS}: {counts}",
            flush=True,
        )


def faults(pool) -> None:
    for name, simulator in FAULTS.items():
        found = list(
            pool.map(partial(report, made.dimers, simulator, 2 * SIZE, ALPHA / 3), range(FAULT_SEEDS))
        )
        caught = sum(item._headline.verdict == "fail" for item in found)
        print(
            f"{name}: caught {caught} of {FAULT_SEEDS}: {found[0]._headline.solvers[0].sentence}", flush=True
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (faults, factors, alarms)}
    with ProcessPoolExecutor() as processes:
        for part in sys.argv[1:] or parts:
            parts[part](processes)
