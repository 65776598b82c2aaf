"""Coverage of the 95% intervals, and the level of the test for orientational control.

All data come from the SSA of `fim_model`, which shares no code with the likelihoods.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import analytic
import fim_model

REPEATS = 200
TRUTH = {"k1": 1.0, "k2": 5.0, "k3_on": 1.0, "k3_off": 0.0, "k4_on": 0.5, "k4_off": 0.3}
SETTLED = 40.0


def cells(rates: dict[str, float], size: int, seed: int) -> pd.DataFrame:
    model = fim_model.FimSwitch(**rates)
    runs = model.run(solver=fim_model.NumbaSSASolver, times=[SETTLED], number_of_trajectories=size, seed=seed)
    return pd.DataFrame(runs.to_array()[:, 0, 1:], columns=["R1", "S_on", "S_off"])


def dwells(rates: dict[str, float], size: int, seed: int) -> pd.DataFrame:
    """One on and one off dwell from each cell, late in its record, and censored at 5."""
    record = fim_model.simulate_flips(
        fim_model.FimSwitch(**rates), 21, number_of_trajectories=size, seed=seed
    )
    last = [fim_model.dwell_times(record, state).reshape(size, -1)[:, -1] for state in ("on", "off")]
    duration = np.concatenate(last)
    states = np.repeat(["on", "off"], size)
    return pd.DataFrame({"state": states, "duration": np.minimum(duration, 5), "censored": duration > 5})


def plating(rates: dict[str, float], seed: int) -> pd.DataFrame:
    rows, model = [], fim_model.FimSwitch(**rates)
    for index, time in enumerate((0.5, 2.0)):
        for on, founders in cells(rates, 2000, 10 * seed + index).groupby("S_on"):
            options = {"times": [time], "initial": founders, "seed": 10 * seed + 2 + 2 * index + int(on)}
            runs = model.run(solver=fim_model.NumbaSSASolver, **options)
            rows.append(("on" if on else "off", time, sum(run["S_on"][0] for run in runs), len(runs)))
    return pd.DataFrame(rows, columns=["start", "time", "on", "total"])


def covered(repeat: int) -> dict[tuple[str, str], bool]:
    seed = 100 * repeat
    counted = cells(TRUTH, 1000, seed + 1)
    timed = dwells(TRUTH, 300, seed + 2)
    fits = {
        "dwells and counts": analytic.fit(
            dwells=timed, counts=counted["R1"], states=counted["S_on"], fixed={"k3_off": 0}
        ),
        "plating": analytic.fit(
            plating=plating(TRUTH, 10**6 + repeat),
            fixed={"k1": 1, "k2": 5, "k3_off": 0, "k4_on": 0.5},
            starts=3,
        ),
    }
    return {
        (kind, name): low <= TRUTH[name] <= high
        for kind, fit in fits.items()
        for name, (low, high) in fit.intervals.items()
    }


def p_value(repeat: int, k3_on: float) -> float:
    data = dwells(TRUTH | {"k3_on": k3_on}, 100, 10**7 + repeat)
    test = analytic.fit(
        dwells=data, fixed={"k1": 1, "k2": 5, "k3_off": 0}, bootstrap=39, seed=repeat
    ).control_test
    return test.p_value


def main() -> None:
    with ProcessPoolExecutor() as pool:
        coverage = pd.DataFrame(pool.map(covered, range(REPEATS))).mean()
        print(f"Coverage over {REPEATS} repeats:\n{coverage.to_string()}", flush=True)
        for k3_on, repeats in ((0.0, REPEATS), (1.0, 20)):
            rejected = sum(p <= 0.05 for p in pool.map(p_value, range(repeats), [k3_on] * repeats))
            print(f"k3_on = {k3_on}: k3 = 0 rejected at 5% in {rejected} of {repeats}", flush=True)


if __name__ == "__main__":
    main()
