"""Laboratory designs, simulated with `fim_model`, which shares no code with the likelihoods."""

import numpy as np
import pandas as pd

import fim_model

SETTLED = 100.0


def film(rates: dict[str, float], frame: float, cells: int, length: float, seed: int) -> pd.DataFrame:
    """A row for each frame of each cell."""
    times = frame * np.arange(round(length / frame))
    runs = fim_model.FimSwitch(**rates).run(
        solver=fim_model.NumbaSSASolver,
        times=SETTLED + times,
        number_of_trajectories=cells,
        seed=seed,
        threads=1,
    )
    states = np.concatenate([run["S_on"] for run in runs])
    return pd.DataFrame(
        {"cell": np.arange(cells).repeat(times.size), "time": np.tile(times, cells), "state": states}
    )


def dwells_in(tracks: pd.DataFrame, frame: float) -> pd.DataFrame:
    """As a laboratory would read them off, with the first and last of each cell marked."""
    opens = tracks["cell"].diff().ne(0)
    runs = tracks.assign(opens=opens).groupby((opens | tracks["state"].diff().ne(0)).cumsum())
    first = runs.first()
    return pd.DataFrame(
        {
            "state": first["state"],
            "duration": runs.size() * frame,
            "censored": first["opens"].shift(-1, fill_value=True),
            "ensemble": np.where(first["opens"], "sse", "sce"),
        }
    )


def cultures(k4_on: float, k4_off: float, generations: tuple[int, ...], each: int, seed: int) -> pd.DataFrame:
    """A Poissonian switch in cultures from one cell, which double in each unit of time. 500 are plated."""
    rng, rows = np.random.default_rng(seed), []
    mixed = -np.expm1(-k4_on - k4_off) / (k4_on + k4_off)
    for start in ("on", "off"):
        for time in np.repeat(generations, each):
            on, size = int(start == "on"), 1
            for _ in range(time):
                on += rng.binomial(size - on, k4_off * mixed) - rng.binomial(on, k4_on * mixed)
                on, size = 2 * on, 2 * size
            rows.append((start, time, rng.binomial(500, on / size), 500))
    return pd.DataFrame(rows, columns=["start", "time", "on", "total"])


def controlled_cultures(rates: dict[str, float], generations: int, each: int, seed: int) -> pd.DataFrame:
    """The same for any rates, cell by cell. Daughters keep their mother's state and count."""
    model, rng, rows = fim_model.FimSwitch(**rates), np.random.default_rng(seed), []

    def after(time: float, **start) -> pd.DataFrame:
        runs = model.run(
            solver=fim_model.FlipSolver, times=[time], seed=int(rng.integers(2**31)), threads=1, **start
        )
        return pd.DataFrame({name: [run[name][0] for run in runs] for name in ("R1", "S_on", "S_off")})

    for on, picked in after(10 * SETTLED, number_of_trajectories=1000).groupby("S_on"):
        cells = picked.head(each)
        for _ in range(generations):
            cells = after(1.0, initial=cells)
            cells = cells.loc[cells.index.repeat(2)]
        shares = cells["S_on"].to_numpy().reshape(each, -1).mean(axis=1)
        rows += [("on" if on else "off", generations, rng.binomial(500, share), 500) for share in shares]
    return pd.DataFrame(rows, columns=["start", "time", "on", "total"])
