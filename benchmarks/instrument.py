"""Does validation work? False alarms with a correct solver, and detections of planted faults.

Every solver gets the default grid and the sample sizes of SSACSolver. The faults face the threshold of the
default run, whose false-alarm level is shared among four solvers.
"""

import dataclasses
from concurrent.futures import ProcessPoolExecutor

import gillespy2
import numpy as np
from _faulty import OneEventLate, RecombinaseConsumed, wrong_rate

import fim_model
from validation._checks import Solver, run_checks
from validation._runs.run import ALPHA, TIMEOUT, Run

SEEDS, FAULT_SEEDS = 200, 10
ERRORS = {"k1": 0.05, "k2": 0.05, "k3_on": 0.1, "k3_off": 0.1, "k4_on": 0.1, "k4_off": 0.1}
FAULTS = [wrong_rate(rate, 1 + sign * error) for rate, error in ERRORS.items() for sign in (1, -1)]
FAULTS += [RecombinaseConsumed, OneEventLate]


class SizedLikeSSAC(Solver):
    affordable_events = Solver("SSACSolver", gillespy2.SSACSolver).affordable_events


def rows(cls: type, seed: int, solvers: list[type] | None):
    run = Run("paper", solvers, None, None, seed, ALPHA, TIMEOUT)
    # The cheap rate sets come last in the grid, and go first here: one failure settles a detection.
    for task in run.tasks((point, 0) for point in reversed(range(len(run.grid)))):
        yield from run_checks(dataclasses.replace(task, solver=SizedLikeSSAC(cls.__name__, cls))).rows


def correct(seed: int) -> list[tuple[str, float]]:
    found = rows(fim_model.NumbaSSASolver, seed, [fim_model.NumbaSSASolver])
    return [(row.verdict, row.p_value) for row in found if row.check != "invariants"]


def caught(fault: int, seed: int) -> bool:
    return any(row.verdict == "fail" for row in rows(FAULTS[fault], seed, None))


def main() -> None:
    with ProcessPoolExecutor() as pool:
        for index, fault in enumerate(FAULTS):
            hits = sum(pool.map(caught, [index] * FAULT_SEEDS, range(FAULT_SEEDS)))
            print(f"{fault.__name__}: caught with {hits} of {FAULT_SEEDS} seeds", flush=True)
        runs = list(pool.map(correct, range(SEEDS)))
    alarms = sum(any(verdict == "fail" for verdict, _ in run) for run in runs)
    print(f"Correct solver: {alarms} false alarms in {SEEDS} runs, at a stated level of {ALPHA}")
    p = np.array([p_value for run in runs for _, p_value in run])
    for level in (0.1, 0.01, 0.001):
        print(f"  rows with p < {level}: {(p < level).mean():.4f} of {p.size:,}")


if __name__ == "__main__":
    main()
