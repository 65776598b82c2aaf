"""Coverage of the 95% intervals, and the level of the test for orientational control.

All data come from the SSA of `fim_model`, which shares no code with the likelihoods. Name any of ideal,
films, jackpots and culture_power to run only those.
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from _experiments import controlled_cultures, cultures, dwells_in, film
from _timing import sized

import analytic
import fim_model

REPEATS, FILMS, CULTURES, FOR_POWER = sized((200, 100, 40, 20), (1, 1, 1, 1))
REPLICATES = sized(19, 1)
TRUTH = {"k1": 1.0, "k2": 5.0, "k3_on": 1.0, "k3_off": 0.0, "k4_on": 0.5, "k4_off": 0.3}
STEADY_BY = 40.0


def cells(rates: dict[str, float], size: int, seed: int) -> pd.DataFrame:
    model = fim_model.FimSwitch(**rates)
    runs = model.run(
        solver=fim_model.NumbaSSASolver, times=[STEADY_BY], number_of_trajectories=size, seed=seed
    )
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
            fixed={"k1": 1, "k2": 5, "k3_off": 0, "k4_on": 0.5, "growth_difference": 0},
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
        dwells=data, fixed={"k1": 1, "k2": 5, "k3_off": 0}, bootstrap=2 * REPLICATES + 1, seed=repeat
    ).control_test
    return test.p_value


def ideal(pool) -> None:
    coverage = pd.DataFrame(pool.map(covered, range(REPEATS))).mean()
    print(f"Coverage over {REPEATS} repeats:\n{coverage.to_string()}", flush=True)
    for k3_on, repeats in ((0.0, REPEATS), (1.0, FOR_POWER)):
        rejected = sum(p <= 0.05 for p in pool.map(p_value, range(repeats), [k3_on] * repeats))
        print(f"k3_on = {k3_on}: k3 = 0 rejected at 5% in {rejected} of {repeats}", flush=True)


def covers(fit: analytic.Fit, truth: dict[str, float], label: str) -> dict[str, bool]:
    return {f"{label} {name}": low <= truth[name] <= high for name, (low, high) in fit.intervals.items()}


def from_films(frames: int, repeat: int) -> dict[str, bool]:
    """Films with that many frames to a mean on dwell, and about 600 dwells. The frame is not given."""
    known, found = {"k1": 1, "k2": 5, "k3_off": 0}, {}
    for number, (label, truth) in enumerate(
        (("null", TRUTH | {"k3_on": 0.0, "k4_on": 1.0}), ("control", TRUTH))
    ):
        frame = analytic.Switch(**truth).flip_time("on").mean() / frames
        tracks = film(truth, frame, 60, 20, 10**6 * frames + 2 * repeat + number)
        tested = label == "null" or repeat < FOR_POWER
        fit = analytic.fit(
            dwells=dwells_in(tracks, frame), fixed=known, starts=3, bootstrap=REPLICATES * tested, seed=repeat
        )
        found |= covers(fit, truth, f"{label}, dwells:")
        if tested:
            found[f"{label}: rejected"] = fit.control_test.p_value <= 0.05
    # Few cells, watched for long, of a switch whose dwells are strongly correlated.
    truth = TRUTH | {"k3_off": 1.0, "k4_on": 0.1, "k4_off": 0.1}
    tracks = film(truth, 0.45 / frames, 5, 140, 10**9 + 10**6 * frames + repeat)
    fit = analytic.fit(tracks=tracks, fixed={"k1": 1, "k2": 5}, tie_k4=True, starts=3)
    return found | covers(fit, truth, "two-way, tracks:")


def films(pool) -> None:
    for frames in sized((3, 7, 30, 300), (3,)):
        shares = pd.DataFrame(pool.map(from_films, [frames] * FILMS, range(FILMS))).astype(float).mean()
        print(f"{frames} frames a dwell, {FILMS} repeats:\n{shares.to_string()}", flush=True)


def plated(each: int, repeat: int) -> dict[str, bool]:
    truth = {"k4_on": 0.02, "k4_off": 0.005}
    rows = cultures(**truth, generations=(10, 15, 20), each=each, seed=1000 * each + repeat)
    found = covers(
        analytic.fit(plating=rows, fixed={"k1": 1, "k2": 5, "k3_on": 0, "k3_off": 0}, starts=2),
        truth,
        "covered",
    )
    if each == 4 and repeat < 100:
        fit = analytic.fit(
            plating=rows, fixed={"k1": 1, "k2": 5, "k3_off": 0}, starts=2, bootstrap=REPLICATES, seed=repeat
        )
        found["null rejected, of 100"] = fit.control_test.p_value <= 0.05
    return found


def found_in_cultures(k3_on: float, growth: dict[str, float], repeat: int) -> bool:
    """The k4 rates are known, as from a strain with no recombinase."""
    known = {"k1": 1, "k2": 5, "k3_off": 0, "k4_on": 0.02, "k4_off": 0.005}
    rows = controlled_cultures(known | {"k3_on": k3_on}, 10, 12, repeat)
    return (
        analytic.fit(
            plating=rows, fixed=known | growth, starts=2, bootstrap=REPLICATES, seed=repeat
        ).control_test.p_value
        <= 0.05
    )


def culture_power(pool) -> None:
    for k3_on, growth in itertools.product((0.0, 0.008), ({"growth_difference": 0}, {})):
        rejected = sum(pool.map(partial(found_in_cultures, k3_on, growth), range(CULTURES)))
        print(
            f"24 cultures, k3_on = {k3_on}, given {growth}: k3 = 0 rejected in {rejected} of {CULTURES}",
            flush=True,
        )


def jackpots(pool) -> None:
    for each in (1, 4, 10):
        shares = pd.DataFrame(pool.map(plated, [each] * REPEATS, range(REPEATS))).astype(float).mean()
        print(f"{6 * each} single-founder cultures, {REPEATS} repeats:\n{shares.to_string()}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ideal, films, jackpots, culture_power)}
    with ProcessPoolExecutor() as processes:
        for name in sys.argv[1:] or parts:
            parts[name](processes)
