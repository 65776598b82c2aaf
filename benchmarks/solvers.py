"""The two plug-in solvers beside rebop, libroadrunner, SSACSolver and NumPySSASolver, all on one thread."""

import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial

import _peers
import gillespy2
import llvmlite.binding
import numpy as np
from _networks import growing, reporter, ring, switch, with_event, with_rule
from _timing import FIG1, FIG4, best, compare, once, sized

import fim_model

SSA, LEAPING = fim_model.NumbaSSASolver, fim_model.FlipSolver
PEERS = {
    "libroadrunner": _peers.roadrunner_seconds,
    "SSACSolver": _peers.c_solver_seconds,
    "NumPySSASolver": _peers.numpy_solver_seconds,
}

ENSEMBLE, MILLION = sized((1000, 10**6), (50, 1000))

FIRST_RUN = f"""
import time, fim_model
model = fim_model.FimSwitch(**{FIG1})
solver = fim_model.%s
start = time.perf_counter()
model.run(solver=solver, t=1, increment=1, number_of_trajectories=%d, threads=1)
print(time.perf_counter() - start)
"""
A_MILLION = f"""
import re, time, numpy, fim_model
model = fim_model.FimSwitch(**{FIG4})
model.timespan(numpy.linspace(0, 1, 11))
fim_model.simulate  # imported on first use, which must not count as its memory
def peak():
    return 1024 * int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1])
def work(size):
    start = time.perf_counter()
    kept = %s(model, solver=fim_model.NumbaSSASolver, number_of_trajectories=size, seed=1, threads=1)
    return time.perf_counter() - start
work(100)
before = peak()
print(min(work({MILLION}) for _ in range(3)), peak() - before)
"""


def ours(solver: type, model: gillespy2.Model, runs: int, threads: int = 1) -> float:
    return best(partial(model.run, solver=solver, number_of_trajectories=runs, seed=1, threads=threads))


def against_peers(label: str, solver: type, model: gillespy2.Model, runs: int) -> None:
    """Ours and the closest peer take turns, since a shared machine's speed drifts."""
    turns = [(ours(solver, model, runs), _peers.rebop_seconds(model, runs)) for _ in range(sized(3, 1))]
    seconds, rebop = np.min(turns, axis=0)
    # A peer's events can be lost in the noise of its cost per call.
    others = {name: net for name, peer in PEERS.items() if (net := peer(model, runs)) > seconds}
    compare(f"{solver.name}, {label}", seconds, {"rebop": rebop, **others})


def printed(code: str, **environment: str) -> list[float]:
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    return [float(word) for word in output.split()]


def events() -> None:
    """libroadrunner is not exact for a changing rate, so there it is a peer only in cost."""
    models = {
        "a shift at one time": with_event(switch(FIG1, 200, 11), "t >= 100", "k4_on", "0.11"),
        "a trigger on a count": with_event(switch(FIG1, 200, 11), "R1 > 125", "R1", "100"),
        "a smooth k4_on": with_rule(switch(FIG1, 200, 11), "k4_on", "0.1 + 0.05 * sin(t)"),
        "a smooth k2": with_rule(switch(FIG1, 200, 11), "k2", "100 + 50 * sin(t)"),
        "k2 in a growing volume": growing(switch(FIG1, 200, 11)),
    }
    for name, model in models.items():
        peers = {"no event": ours(SSA, switch(FIG1, 200, 11), ENSEMBLE)}
        if not model.listOfRateRules:
            peers["libroadrunner"] = 10 * _peers.roadrunner_seconds(model, ENSEMBLE // 10)
        compare(f"NumbaSSASolver, Fig. 1 with {name}", ours(SSA, model, ENSEMBLE), peers)


def division() -> None:
    """Without division, the same loss is a steady one, which takes twice as many reactions."""
    models = [switch({**FIG1, "k1": k1}, 200, 11) for k1 in (0.0, 1.0, 1.0)]
    with warnings.catch_warnings(action="ignore"):
        for model, period in ((models[0], 0.7), (models[2], 5.0)):
            fim_model.add_cell_cycle(model, period, ["R1"])
    for name, model, plain in (
        ("in place of k1", models[0], models[1]),
        ("besides k1", models[2], models[1]),
    ):
        peers = {
            "no division": ours(SSA, plain, ENSEMBLE),
            "libroadrunner": 10 * _peers.roadrunner_seconds(model, ENSEMBLE // 10),
        }
        compare(f"NumbaSSASolver, Fig. 1 with division {name}", ours(SSA, model, ENSEMBLE), peers)


def arrays() -> None:
    own = MILLION * 3 * 11 * 8
    as_arrays, as_objects = (printed(A_MILLION % call) for call in ("fim_model.simulate", "type(model).run"))
    compare("simulate, a million short trajectories", as_arrays[0], {"model.run": as_objects[0]})
    print(f"  memory over the arrays' own: {as_arrays[1] / own:.2f} against {as_objects[1] / own:.2f}")


def start_up() -> None:
    with fim_model.c_build_environment():
        compiles = once(lambda: gillespy2.SSACSolver(model=switch(FIG1, 1, 2)))
    for solver, runs in sized(((SSA, 1), (SSA, 1000), (LEAPING, 1)), ((SSA, 1),)):
        with tempfile.TemporaryDirectory() as cache:
            for state in ("cold", "warm"):
                (seconds,) = printed(FIRST_RUN % (solver.name, runs), FIM_SWITCH_CACHE=cache)
                label = f"{solver.name}, first run of {runs}, cache {state}"
                compare(label, seconds, {"SSACSolver's compilation": compiles})


def main() -> None:
    features = llvmlite.binding.get_host_cpu_features()
    print("vectors:", [name for name in ("avx2", "avx512f") if features.get(name)])
    ensembles = {
        "Fig. 1": switch(FIG1, 200, 11),
        "Fig. 4": switch(FIG4, 10_000, 11),
        "reporter": reporter(FIG1, 200, 11),
        "50 reactions": ring(10, 11),
        "Fig. 4, short": switch(FIG4, 100, 101),
    }
    for name, model in list(ensembles.items())[: sized(None, 1)]:
        against_peers(f"1,000 trajectories, {name}", SSA, model, ENSEMBLE)
    against_peers("one trajectory, Fig. 1", SSA, switch(FIG1, sized(1e5, 100), 101), 1)
    against_peers("one trajectory, Fig. 1", LEAPING, switch(FIG1, sized(2e5, 100), 1001), 1)
    one, two = (ours(SSA, ensembles["Fig. 1"], ENSEMBLE, threads) for threads in (1, 2))
    compare("two threads, Fig. 1", two, {"one": one})
    times = [
        ours(LEAPING, switch({**FIG1, "k2": k2, "k3_on": 0.1 / k2}, 2e5, 1001), 1)
        for k2 in np.logspace(2, 6, 5)
    ]
    print(f"FlipSolver, k2 from 1e2 to 1e6: slowest over fastest {max(times) / min(times):.2f}")
    events()
    division()
    arrays()
    start_up()


if __name__ == "__main__":
    main()
