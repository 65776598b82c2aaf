"""Does validation work on any model? False alarms by each method, and detections of planted faults.

Name any of alarms, factors, faults and others to run only those. Faults face the threshold of three solvers.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
from _timing import sized

from validation._check.families import run_checks
from validation._run.collector import Collector
from validation._run.run import ALPHA, TIMEOUT, Run

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
import model_simulators as made

SIZE, ALARM_SEEDS, FACTOR_SEEDS, FIRINGS = sized((500, 100, 20, 100_000), (200, 1, 2, 2000))
FAULT_SIZE, FAULT_SEEDS, OTHER_SEEDS = sized((2000, 20, 3), (200, 1, 1))
RIGHT = {
    **{method: (made.dimerisation, simulator) for method, simulator in made.METHODS.items()},
    "whole trajectories": (made.dividing, made.right),
    "exact solution": (made.dimers, made.right),
    "two samples": (made.cascade, made.right),
}
FACTORS = [(made.dimers, "step0"), (made.dimers, "step3"), (made.dimers, "step5"), (made.cascade, "step2")]
FAULTS = {
    "a fresh run for each time, with an event on a count": (made.dividing, made.fresh_at_each_time),
    "a fresh run for each time, with a smooth rate": (made.smooth, made.fresh_at_each_time),
    "only the first call reads the start": (made.dimerisation, made.StartsOnlyOnce()),
    "the state after the next reaction": (made.dimerisation, made.after_the_next_reaction),
    "every tenth trajectory a copy": (made.dimerisation, made.every_tenth_a_copy),
    "the seed ignored": (made.dimerisation, made.seed_ignored),
    "mirrored pairs": (made.dimerisation, made.mirrored_pairs),
    "an event at the next output": (made.stepping_up, partial(made.with_events, made.at_the_next_output)),
}
OTHERS = {
    **{
        f"{name}, in {model.__name__}": (model, fault)
        for model in (made.epidemic, made.dosing)
        for name, fault in made.OUTPUT_FAULTS.items()
    },
    "a quotient of whole numbers": (made.dimers, partial(made.with_law, "step0", "b * floor(3 / (3 + D))")),
    "k P^2 for k P (P - 1)": (made.dimers, partial(made.with_law, "step3", "pairing * P * P * gt(P, 1)")),
    "a propensity that ignores the repressor": (made.dimers, partial(made.with_law, "step0", "b * 0.6")),
    "bursts of one at twice the rate": (made.dimers, made.bursts_of_one),
    "a pair that uses one molecule": (made.dimers, made.pair_uses_one),
    "a species from another trajectory": (made.dimers, made.species_from_other_runs),
    "a species one output late": (made.dimers, made.species_one_output_late),
}


def report(model, simulator, size: int, alpha: float, seed: int):
    run = Run(None, [simulator], model(), size, seed, alpha, TIMEOUT)
    collector = Collector(run.description, run.grid)
    collector.add(0, 0, run_checks(next(run.tasks([(0, 0)]))))
    return collector.report()


def alarms(pool) -> None:
    for method, (model, simulator) in list(RIGHT.items())[: sized(None, 1)]:
        found = list(pool.map(partial(report, model, simulator, SIZE, ALPHA), range(ALARM_SEEDS)))
        p = pd.concat([item.table for item in found]).query("check != 'model_invariants'")["p_value"]
        ratios = pd.concat([item.apparent_reactions for item in found])
        print(
            f"{method}: {sum(not item.passed for item in found)} of {ALARM_SEEDS} did not pass;",
            f"p < 0.1 in {(p < 0.1).mean():.1%} and p < 0.01 in {(p < 0.01).mean():.2%};",
            f"intervals cover 1 in {((ratios['low'] < 1) & (ratios['high'] > 1)).mean():.1%}",
            flush=True,
        )


def factors(pool) -> None:
    for model, reaction in FACTORS[: sized(None, 1)]:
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


def planted(pool, faults, seeds: int) -> None:
    for name, (model, simulator) in list(faults.items())[: sized(None, 1)]:
        found = pool.map(partial(report, model, simulator, FAULT_SIZE, ALPHA / 3), range(seeds))
        verdicts = [item._headline.solvers[0] for item in found]
        caught, blamed = (
            sum(item.verdict == "fail" for item in verdicts),
            sum(bool(x.culprits) for x in verdicts),
        )
        print(
            f"{name}: caught {caught} of {seeds}, a rate blamed in {blamed}: {verdicts[0].sentence}",
            flush=True,
        )


def faults(pool) -> None:
    planted(pool, FAULTS, FAULT_SEEDS)


def others(pool) -> None:
    planted(pool, OTHERS, OTHER_SEEDS)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (faults, others, factors, alarms)}
    with ProcessPoolExecutor() as processes:
        for part in sys.argv[1:] or parts:
            parts[part](processes)
