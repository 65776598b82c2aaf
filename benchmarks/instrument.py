"""Does validation work? False alarms with a correct solver, and detections of planted faults.

Every solver gets 10,000 trajectories on the default grid. The faults face the threshold of the default run,
whose false-alarm level is shared among four solvers. Name any of faults, rates and alarms to run only those.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import sized

import fim_model
from validation._check.families import Result, run_checks
from validation._run.collector import Collector
from validation._run.run import ALPHA, TIMEOUT, Run

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
import simulators

SIZE = sized(10_000, 200)
ALARM_SEEDS, RATE_SEEDS, FAULT_SEEDS = sized((200, 10, 3), (1, 1, 1))
ERRORS = {"k1": 0.003, "k2": 0.003, "k3_on": 0.04, "k3_off": 0.04, "k4_on": 0.01, "k4_off": 0.01}
# The cheap rate sets first, because one failure decides a detection.
POINTS = sized((3, 5, 4, 0, 6, 1, 2), (5,))


class Cheapest(fim_model.NumbaSSASolver):
    """Whichever of the two exact solvers is faster at these rates."""

    @staticmethod
    def _engine(setting):
        values = setting.process.network.values
        leaps = values["k2"] > values["k4_on"]
        return (fim_model.FlipSolver if leaps else fim_model.NumbaSSASolver)._engine(setting)


def scaled(rate, factor, rates, state, n, times, trajectories, seed):
    model = fim_model.FimSwitch(**rates | {rate: rates[rate] * factor}, state=state, n=n)
    runs = model.run(solver=Cheapest, times=times, number_of_trajectories=trajectories, seed=seed, threads=1)
    return {name: np.array([run[name] for run in runs]) for name in ("R1", "S_on")}


def run_of(solver, seed: int, alone: bool) -> Run:
    run = Run("paper", [solver], None, SIZE, seed, ALPHA, TIMEOUT)
    if alone:
        return run
    share = (
        Run(None, None, None, None, seed, ALPHA, TIMEOUT).description.row_alpha / run.description.row_alpha
    )
    return Run("paper", [solver], None, SIZE, seed, ALPHA * share, TIMEOUT)


def result(solver, alone: bool, point: int, seed: int) -> Result:
    return run_checks(next(run_of(solver, seed, alone).tasks([(point, 0)])))


def reports(pool, solver, seeds: range, alone: bool) -> list:
    """A rate set at a time, so that its exact laws are computed once in each process."""
    runs = [run_of(solver, seed, alone) for seed in seeds]
    collectors = [Collector(run.description, run.grid) for run in runs]
    for point in POINTS:
        for collector, found in zip(
            collectors, pool.map(partial(result, solver, alone, point), seeds), strict=True
        ):
            collector.add(point, 0, found)
    return [collector.report() for collector in collectors]


def first_failure(fault: str, seed: int) -> str:
    for point in POINTS:
        rows = result(simulators.FAULTS[fault], False, point, seed).rows
        if failed := [row for row in rows if row.verdict == "fail"]:
            return min(failed, key=lambda row: row.p_value).check
    return "MISSED"


def faults(pool) -> None:
    jobs = {
        name: [pool.submit(first_failure, name, seed) for seed in range(FAULT_SEEDS)]
        for name in list(simulators.FAULTS)[: sized(None, 2)]
    }
    for name, futures in jobs.items():
        print(f"{name}: {', '.join(future.result() for future in futures)}", flush=True)


def rates(pool) -> None:
    for rate, error in list(ERRORS.items())[: sized(None, 1)]:
        caught = named = covered = 0
        for first, factor in ((0, 1 + error), (RATE_SEEDS, 1 - error)):
            for report in reports(
                pool, partial(scaled, rate, factor), range(first, first + RATE_SEEDS), False
            ):
                verdict, apparent = (
                    report._headline.solvers[0],
                    report.apparent_rates.set_index("rate").loc[rate],
                )
                caught += verdict.verdict == "fail"
                named += verdict.culprits[:1] == (rate,)
                covered += apparent["low"] <= factor <= apparent["high"]
        tally = f"caught {caught}, named first {named}, covered {covered}"
        print(f"{rate} off by {error:.1%}, in {2 * RATE_SEEDS} runs: {tally}", flush=True)


def alarms(pool) -> None:
    found = reports(pool, Cheapest, range(ALARM_SEEDS), True)
    print(f"Correct solver: {sum(not report.passed for report in found)} false alarms in {ALARM_SEEDS} runs")
    table = (
        pd.concat([report.table for report in found]).dropna(subset="p_value").query("check != 'invariants'")
    )
    shares = pd.DataFrame({f"p < {level}": table["p_value"] < level for level in (0.1, 0.01, 0.001)})
    print(shares.groupby(table["check"].to_numpy()).mean().round(4).to_string())
    print(f"All {len(shares):,} rows:", shares.mean().round(5).to_dict())
    print(table[table["verdict"] == "fail"][["name", "check", "p_value", "note"]].to_string())
    apparent = pd.concat([report.apparent_rates for report in found])
    covered = (apparent["low"] < 1) & (apparent["high"] > 1)
    print(f"The 95% intervals of the apparent rates cover 1 in {covered.mean():.1%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (faults, rates, alarms)}
    with ProcessPoolExecutor() as processes:
        for name in sys.argv[1:] or parts:
            parts[name](processes)
