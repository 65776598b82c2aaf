"""Does a fit give what ``design`` promised? Ten models, each with the fits of cells that follow its plan."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import math
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from _timing import sized

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from planned_cases import CASES, width

REPEATS = sized(20, 1)


def widths(result):
    """Of a plan or a fit, by parameter and by combination."""
    of_combinations = {name: (estimate.low, estimate.high) for name, estimate in result.combinations.items()}
    return {name: width(interval) for name, interval in (result.intervals | of_combinations).items()}


def compared(title):
    warnings.simplefilter("ignore")
    case = CASES[title]
    began = time.perf_counter()
    plan = case.plan()
    lines = [f"{title} (planned in {time.perf_counter() - began:.1f} s)"]
    fitted = [widths(case.fit(plan, seed)) for seed in range(1, REPEATS + 1)]
    for name, promised in widths(plan).items():
        given = np.array([fit.get(name, math.inf) for fit in fitted])
        closed = f"closed in {np.isfinite(given).sum()} of {REPEATS} fits"
        if promised == math.inf:
            lines.append(f"  {name}: said to be open; {closed}")
        else:
            lines.append(
                f"  {name}: {closed}, with a median of {np.median(given) / promised:.2f} of the planned width"
            )
    return "\n".join(lines)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for lines in pool.map(compared, sys.argv[1:] or sized(list(CASES), ["a ratio", "two steps"])):
            print(lines, flush=True)
