"""How a validation run scales with workers and with the size of the grid, start-up and report included."""

import resource
import tempfile
from pathlib import Path

import numpy as np
from _timing import FIG4, once, sized

import validation


def timed(side: int, workers: int, trajectories: int) -> float:
    side, other, trajectories = sized((side, 10, trajectories), (1, 1, 200))
    grid = FIG4 | {"k2": np.geomspace(0.5, 20, side), "k3_on": np.geomspace(0.1, 10, other)}
    with tempfile.TemporaryDirectory() as out:
        options = {"trajectories": trajectories, "workers": workers, "out": out}
        seconds = once(lambda: validation.validate(grid, ["NumbaSSASolver"], **options))
        size = Path(out, "report.html").stat().st_size / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(
        f"{side * other} points x {trajectories}, {workers} worker(s): {seconds:.1f} s;",
        f"report {size:.1f} MB; peak {peak:.0f} MB",
        flush=True,
    )
    return seconds


if __name__ == "__main__":
    validation.validate("peaked", ["NumbaSSASolver"], trajectories=200)  # fill the kernel cache
    print(f"Two workers give {timed(10, 1, 10_000) / timed(10, 2, 10_000):.2f}x")
    print(f"1,000 points take {timed(100, 2, 1000) / timed(10, 2, 1000):.1f}x the time of 100")
