"""How often a right model is called a poor fit, and how often a wrong one is.

Name any of the cases in tests/support/goodness_cases.py to run only those.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from _timing import sized

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from goodness_cases import RIGHT, SUBTLE, WRONG


def is_poor(case, seed):
    with warnings.catch_warnings(action="ignore"):
        return any(test.poor for test in case(seed).goodness.values())


if __name__ == "__main__":
    repeats = dict.fromkeys(RIGHT, sized(200, 1)) | dict.fromkeys([*WRONG, *SUBTLE], sized(20, 1))
    with ProcessPoolExecutor() as pool:
        for case, count in repeats.items():
            if case.__name__ in sys.argv[1:] or not sys.argv[1:]:
                began = time.perf_counter()
                poor = sum(pool.map(partial(is_poor, case), range(1, count + 1)))
                print(
                    f"{case.__name__}: poor in {poor} of {count} ({time.perf_counter() - began:.0f} s)",
                    flush=True,
                )
