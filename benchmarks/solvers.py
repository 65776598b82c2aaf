"""The two plug-in solvers beside SSACSolver, NumPySSASolver, rebop and libroadrunner."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import gillespy2
import numpy as np
import rebop
import roadrunner
from _timing import FIG1, FIG4, best, compare, once

import analytic
import fim_model

FIRST_RUN = f"""
import time, fim_model
model = fim_model.FimSwitch(**{FIG1})
start = time.perf_counter()
model.run(solver=fim_model.%s, t=1, increment=1)
print(time.perf_counter() - start)
"""


def model_of(rates: dict[str, float], end: float, points: int) -> gillespy2.Model:
    model = fim_model.FimSwitch(**rates)
    model.timespan(np.linspace(0, end, points))
    return model


def time_rebop(rates: dict[str, float], end: float, points: int, runs: int) -> float:
    network = rebop.Gillespie()
    for reaction in fim_model.FimSwitch(**rates).listOfReactions.values():
        sides = ([species.name for species in side] for side in (reaction.reactants, reaction.products))
        network.add_reaction(rates[reaction.marate.name], *sides)
    return best(lambda: [network.run({"S_off": 1}, end, points - 1, rng=seed) for seed in range(runs)])


def time_roadrunner(model: gillespy2.Model, end: float, points: int, runs: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        fim_model.save(model, Path(folder, "fim.xml"))
        runner = roadrunner.RoadRunner(str(Path(folder, "fim.xml")))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1

    def work() -> None:
        for _ in range(runs):
            runner.reset()
            runner.simulate(0, end, points)

    return best(work)


def peers(rates: dict[str, float], end: float, points: int, runs: int) -> dict[str, float]:
    model = model_of(rates, end, points)
    with fim_model.c_build_environment():
        compiled = gillespy2.SSACSolver(model=model)
    # NumPySSASolver would take minutes, so it does a fiftieth of the work and its time is scaled.
    short = model_of(rates, end / 50, points) if runs == 1 else model
    python = partial(short.run, solver=gillespy2.NumPySSASolver, number_of_trajectories=max(1, runs // 50))
    return {
        "SSACSolver": best(lambda: model.run(solver=compiled, number_of_trajectories=runs, seed=1)),
        "NumPySSASolver": 50 * once(partial(python, seed=1)),
        "rebop": time_rebop(rates, end, points, runs),
        "libroadrunner": time_roadrunner(model, end, points, runs),
    }


def ours(solver: type, rates: dict[str, float], end: float, points: int, runs: int, threads: int) -> float:
    model = model_of(rates, end, points)
    return best(lambda: model.run(solver=solver, number_of_trajectories=runs, seed=1, threads=threads))


def start_up() -> None:
    with fim_model.c_build_environment():
        compiles = once(lambda: gillespy2.SSACSolver(model=model_of(FIG1, 1, 2)))
    with tempfile.TemporaryDirectory() as cache:
        for name in ("NumbaSSASolver", "FlipSolver"):
            for state in ("cold", "warm"):
                command = [sys.executable, "-c", FIRST_RUN % name]
                seconds = float(
                    subprocess.check_output(command, env={**os.environ, "FIM_SWITCH_CACHE": cache})
                )
                compare(f"{name}, first run, cache {state}", seconds, {"SSACSolver's compilation": compiles})


def main() -> None:
    ssa, leaping = fim_model.NumbaSSASolver, fim_model.FlipSolver
    for name, rates in (("Fig. 1", FIG1), ("Fig. 4", FIG4)):
        switch = analytic.Switch(**rates)
        end = 1e7 / (2 * rates["k1"] * switch.steady_state().mean + 2 / switch.period_mean())
        work = (rates, end, 101, 1)
        compare(f"NumbaSSASolver, {name}, 1e7 events, one thread", ours(ssa, *work, 1), peers(*work))
        work = (rates, 100, 101, 1000)
        compare(f"NumbaSSASolver, {name}, 1,000 x 101, two threads", ours(ssa, *work, 2), peers(*work))
    work = (FIG1, 2e5, 1001, 1)
    compare("FlipSolver, Fig. 1, t = 2e5", ours(leaping, *work, 1), peers(*work))
    times = [
        ours(leaping, {**FIG1, "k2": k2, "k3_on": 0.1 / k2}, *work[1:], 1) for k2 in np.logspace(2, 6, 5)
    ]
    print(f"FlipSolver, k2 from 1e2 to 1e6: slowest over fastest {max(times) / min(times):.2f}")
    start_up()


if __name__ == "__main__":
    main()
