"""Vector lanes against the scalar kernel, whose seeded numbers are released."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import gillespy2
import llvmlite.binding
import numba
import numpy as np
import pytest
from models import hand_drawn, network, switch, with_reporter
from numpy.testing import assert_array_equal
from oracles import FIG1, TWO_WAY, rates
from private_solvers import FUNCTIONS, engine, from_model, kinetics, lane_driver, lane_step, vectors

import fim_model
from fim_model import NumbaSSASolver

SIGNED = gillespy2.Species("B", 0, allow_negative_populations=True)
BELOW_ONE = dict.fromkeys(["asin", "acos", "atanh"], "1/(2 + A)")
ONE_ARGUMENT = " + ".join(
    f"abs({name}({BELOW_ONE.get(name, '1 + A/70')}))" for name in FUNCTIONS if FUNCTIONS[name].nin == 1
)
MODELS = {
    "switch": switch(FIG1, 20),
    "absorbed": switch(rates(1, 5, 1, 0, 0.1, 0), 12, state="on"),
    "outputs between events": switch(TWO_WAY, 3, 400),
    "reporter": with_reporter(switch(TWO_WAY, 9)),
    "custom laws": hand_drawn(),
    "tabulated terms, of counts within and beyond their tables": network(
        {"A": 4080, "B": SIGNED},
        {"k": 3},
        [
            ({}, {"A": 1}, "20 + 9 / (1 + (A / 4000)**2.5)"),
            ({"B": 1}, {}, "k * exp(B / 7) * log(A)"),
            ({}, {"B": 1}, "k"),
        ],
    ),
    "functions, dimers, bursts and signed counts": network(
        {"A": 9, "B": SIGNED, "C": 0, "D": 0},
        {"k": 0.3},
        [
            ({}, {"A": 1, "C": 10**9, "D": 10**8}, f"{ONE_ARGUMENT} + pow(A, 0.3) + min(A, 3)/max(2, -B)"),
            ({"A": 2}, {"B": 1}, "k"),
            ({"B": 3}, {}, "5/(1 + B*B)"),
        ],
    ),
}


def both(monkeypatch, work):
    """What ``work`` gives in lanes that pause often, and in the scalar kernel alone."""
    choose, rounds = engine.lane_kernels, []

    def pausing(*arguments):
        (kernel,) = choose(*arguments)
        advance = kernel.compile()
        counted = lambda *state: rounds.append(1) or advance(*state)  # noqa: E731
        return [replace(kernel, compile=lambda: counted, budget=300, fewest=1)]

    with monkeypatch.context() as patch:
        patch.setattr(engine, "lane_kernels", pausing)
        in_lanes = work()
        assert rounds
        patch.setattr(engine, "lane_kernels", lambda *arguments: [])
        return in_lanes, work()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("size", "threads"), [(1, 1), (67, 1), (1100, 3)])
def test_same_trajectories(monkeypatch, name, size, threads):
    def work(seed=5):
        options = {"number_of_trajectories": size, "seed": seed, "threads": threads}
        return MODELS[name].run(solver=NumbaSSASolver, **options).to_array()

    in_lanes, scalar = both(monkeypatch, work)
    assert_array_equal(in_lanes, scalar)
    assert size == 1 or (work(seed=6) != scalar).any()


@pytest.mark.parametrize("end", [{"flips": 300}, {"t": 40}, {"flips": 20, "t": 9}])
def test_same_flip_records(monkeypatch, end):
    in_lanes, scalar = both(
        monkeypatch,
        lambda: fim_model.simulate_flips(switch(TWO_WAY), **end, number_of_trajectories=150, seed=1),
    )
    assert in_lanes.equals(scalar)


def test_counts_too_large_for_doubles_stay_exact(monkeypatch):
    model = network({"A": 0}, {"k": 9}, [({}, {"A": 1}, "k")])
    start = [2**60 + 1 if i == 70 else i for i in range(100)]

    def work():
        return [run["A"] for run in model.run(solver=NumbaSSASolver, initial={"A": start}, seed=1, threads=1)]

    in_lanes, scalar = both(monkeypatch, work)
    assert_array_equal(in_lanes, scalar)
    assert in_lanes[70][0] == 2**60 + 1 < in_lanes[70][-1]


@pytest.mark.parametrize("law", ["A - 5.5", "sqrt(A - 5.5)", "9", "1/(A - 5)"])
def test_same_faults(monkeypatch, law):
    model = network({"A": 0}, {}, [({"A": 1}, {}, law)])

    def work():
        with pytest.raises(gillespy2.SimulationError, match="step0") as error:
            model.run(solver=NumbaSSASolver, initial={"A": [10**5] * 80 + [6] * 20}, seed=1, threads=1)
        return str(error.value.__cause__)

    in_lanes, scalar = both(monkeypatch, work)
    assert in_lanes == scalar


def test_negative_rate_is_a_fault_even_when_the_total_is_positive():
    model = network({"A": 9}, {"k": 50, "g": -1}, [({}, {"A": 1}, "k"), ({"A": 1}, {}, "g")])
    with pytest.raises(gillespy2.SimulationError, match="'step1' is negative"):
        model.run(solver=NumbaSSASolver, number_of_trajectories=200, times=[1e-3])


def test_switch_that_sticks():
    with pytest.raises(ValueError, match="stays on for ever after 1 of the 5"):
        fim_model.simulate_flips(switch(rates(1, 5, 0, 0, 0, 1)), 5, number_of_trajectories=8, threads=1)


def test_time_out_keeps_the_seeded_beginnings_and_interruption_is_prompt():
    model, options = switch(FIG1, 1e7, 100_001), {"number_of_trajectories": 100, "seed": 1, "threads": 1}
    results = model.run(solver=NumbaSSASolver, timeout=0.1, **options)
    whole = model.run(solver=NumbaSSASolver, times=model.tspan.items[:2], **options)
    assert {run.rc for run in results} == {33}
    assert [run["R1"][1] for run in results] == [run["R1"][1] for run in whole[: len(results)]]
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        model.run(solver=NumbaSSASolver, times=[1e13], **options)
        time.sleep(5)


def test_one_trajectory_compiles_no_lanes_and_an_ensemble_no_scalar_kernel(monkeypatch):
    monkeypatch.setattr(engine, "scalar_kernel", lambda kinetics: pytest.fail("compiled"))
    assert len(switch(FIG1).run(solver=NumbaSSASolver, number_of_trajectories=8, threads=1)) == 8
    monkeypatch.undo()
    monkeypatch.setattr(lane_driver, "_compile", lambda kinetics: pytest.fail("compiled"))
    assert len(switch(FIG1).run(solver=NumbaSSASolver)) == 1


@pytest.mark.skipif(not llvmlite.binding.get_host_cpu_features().get("avx2"), reason="needs AVX2")
def test_a_round_is_vector_code():
    fire = lane_step.vector_step(kinetics.kinetics_of(from_model(switch(FIG1)), None)[0])

    def in_lanes(table, data):
        marks = lane_step.draw(vectors.pointer(table), table.size, 7, 11)
        return marks | fire(vectors.pointer(table), vectors.pointer(data), table.size, 1.0)

    def arithmetic(function):
        compiled = numba.njit("(f8[::1], f8[::1])", error_model="numpy")(function)
        assembly = compiled.inspect_asm(compiled.signatures[0])
        wide = set(re.findall(r"\bv(mulpd|divpd|addpd|paddq)\b.*%[yz]mm", assembly))
        return wide, set(re.findall(r"\bv(?:mul|div|add)sd\b", assembly))

    assert arithmetic(in_lanes) == ({"mulpd", "divpd", "addpd", "paddq"}, set())
    assert arithmetic(lambda table, data: table[0] * data[0]) == (set(), {"vmulsd"})


@pytest.mark.long
def test_same_numbers_without_avx_and_at_the_width_of_avx512(tmp_path):
    code = (
        "from models import hand_drawn; import fim_model as f;"
        "from private_solvers import vectors; vectors._width = lambda context: 8;"
        "r = hand_drawn().run(solver=f.NumbaSSASolver, number_of_trajectories=99, seed=1, threads=1);"
        "print(r.to_array().tolist())"
    )
    plain = {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": str(Path(__file__).parents[2] / "support")}
    plain["FIM_SWITCH_CACHE"] = str(tmp_path)
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | plain, text=True)
    here = hand_drawn().run(solver=NumbaSSASolver, number_of_trajectories=99, seed=1, threads=99)
    assert printed.strip() == str(here.to_array().tolist())
    assert np.ptp(here.to_array()[:, -1, 1]) > 0
