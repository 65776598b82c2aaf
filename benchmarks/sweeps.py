"""Sweeps, Hill terms, many phases, and the cost of a call, on one thread unless it says otherwise."""

import itertools
import subprocess
import sys
from functools import partial

import _peers
import numpy as np
import pandas as pd
from _networks import switch, toggle
from _timing import FIG1, best, compare, sized

import fim_model

SSA, LEAPING = fim_model.NumbaSSASolver, fim_model.FlipSolver
simulate = partial(fim_model.simulate, seed=1, threads=1)

A_MILLION = f"""
import re, time, numpy, fim_model
def peak():
    return int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) / 1e3
def work(side):
    grid = dict(k2=numpy.geomspace(1, 20, side), k3_on=numpy.geomspace(0.001, 1, side))
    model = fim_model.FimSwitch(**{FIG1})
    return fim_model.simulate(model, sweep=grid, times=[10], number_of_trajectories=100, moments=True, seed=1)
work(10)
before, start = peak(), time.perf_counter()
kept = work({sized(1000, 10)}).nbytes / 1e6
print(f"A million sets of 100 trajectories, on all cores: {{time.perf_counter() - start:.0f}} s;", end=" ")
print(f"{{kept:.0f}} MB kept, and memory grew by {{peak() - before:.0f}} MB")
"""
CALLS = f"""
import timeit, numpy, fim_model
model = fim_model.FimSwitch(**{FIG1})
model.timespan(numpy.linspace(0, 0.01, 101))
solver = fim_model.NumbaSSASolver(model)
def edited():
    model.listOfParameters["k2"].expression = repr(numpy.random.random())
    model.run(solver=solver, seed=1)
for call in (
    lambda: model.run(solver=fim_model.NumbaSSASolver, seed=1),
    lambda: model.run(solver=fim_model.NumbaSSASolver, seed=1, variables=dict(k2=5)),
    edited,
    lambda: model.run(solver=fim_model.FlipSolver, seed=1, variables=dict(k2=5)),
    lambda: fim_model.simulate(model, seed=1, variables=dict(k2=5)),
):
    print(min(timeit.repeat(call, number=100, repeat={sized(8, 1)})) / 100)
"""
CALL_NAMES = ("model.run", "with variables", "on an edited model", "with FlipSolver", "simulate")


def like_an_ensemble() -> None:
    """The rates differ by 1%, so the sets have the events of one ensemble."""
    model, rng = switch(FIG1, 200, 11), np.random.default_rng(1)
    sets = pd.DataFrame(FIG1, index=range(1000)) * rng.uniform(0.99, 1.01, (1000, 6))
    for solver in (SSA, LEAPING):
        peers = {"one ensemble": best(partial(simulate, model, solver=solver, number_of_trajectories=1000))}
        peers["rebop's loop"] = _peers.rebop_sweep_seconds(sets.to_dict("records"), 200, 10)
        compare(
            f"{solver.name}, 1,000 sets", best(partial(simulate, model, solver=solver, sweep=sets)), peers
        )


def uneven() -> None:
    """The cost of a set is nearly in proportion to k2, so the ensemble has its mean."""
    model, k2 = switch(FIG1 | {"k3_on": 0}, 200, 11), np.geomspace(2, 2000, 1000)
    for threads in (1, 2):
        even = partial(
            simulate, model, variables={"k2": k2.mean()}, number_of_trajectories=1000, threads=threads
        )
        seconds = best(partial(simulate, model, sweep={"k2": k2}, threads=threads))
        compare(f"k2 from 2 to 2,000, {threads} thread(s)", seconds, {"one ensemble": best(even)})


def hill_terms() -> None:
    model = toggle(50, 11)
    seconds = best(partial(simulate, model, number_of_trajectories=1000))
    compare("toggle, 1,000 trajectories", seconds, {"rebop": _peers.rebop_seconds(model, 1000)})


def phases() -> None:
    """One pass through the phases. Each model is new, so that nothing about it has been kept."""
    fresh = itertools.count(1)
    for solver, trajectories in itertools.product((SSA, LEAPING), (20, 1000)):
        seconds = []
        for size in sized((100, 1000), (2, 20)):
            lengths = [1 + next(fresh) / 1000 for _ in range(4)]
            models = [
                fim_model.FimSwitch(
                    **FIG1, phases=[{"duration": x, "k2": 5 + 50 * (i % 2)} for i in range(size)]
                )
                for x in lengths
            ]
            options = {"solver": solver, "times": [size], "number_of_trajectories": trajectories}
            seconds.append(best(lambda: simulate(models.pop(), **options), 0))  # noqa: B023
        ratio = seconds[1] / seconds[0]
        print(f"{solver.name}, {trajectories} runs, 1,000 phases: {seconds[1]:.2f} s, {ratio:.1f}x 100")


def calls() -> None:
    turns = [subprocess.check_output([sys.executable, "-c", CALLS]).split() for _ in range(sized(3, 1))]
    for name, seconds in zip(CALL_NAMES, np.array(turns, float).min(axis=0), strict=True):
        print(f"{name}: {seconds * 1e3:.2f} ms")


if __name__ == "__main__":
    like_an_ensemble()
    uneven()
    hill_terms()
    phases()
    calls()
    subprocess.run([sys.executable, "-c", A_MILLION], check=True)
