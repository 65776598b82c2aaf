"""Run every benchmark at a tiny size, so that one that no longer works is noticed. Its figures mean nothing.

Usage: ``python benchmarks.py [NAME ...]``, with the Python that has the ``benchmarks`` extra.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fim_model

FOLDER = Path(__file__).resolve().parents[1] / "benchmarks"
# The parts that a script leaves out unless it is asked for them.
ON_REQUEST = [("engine", "reporter_fit"), ("likelihood", "abc"), ("flaws", "speed")]
# The scripts that read other people's data from a folder.
READ_A_FOLDER = ("dsmts", "published")


def write_case(folder):
    """A case as the test suite DSMTS has them. R1 is Poisson in a switch that stays on."""
    fim_model.save(fim_model.FimSwitch(k1=1, k2=5, k3_on=0, k4=0, state="on"), folder / "1-sbml-l3v1.xml")
    rows = [f"{t},{(mean := 5 - 5 * math.exp(-t))},{mean**0.5}" for t in range(4)]
    (folder / "1-results.csv").write_text("\n".join(["time,R1-mean,R1-sd", *rows]))


def write_histograms(folder):
    """A few made-up cells, in the form of the published ones."""
    (folder / "myc_histogram.txt").write_text("4 0\n6 2\n5 7\n3 12\n1 25\n")
    (folder / "stl1_histogram.csv").write_text("time,count,cells\n0,0,5\n1,1,2\n")


def fails(call):
    name, *arguments = call
    start = time.monotonic()
    done = subprocess.run(
        [sys.executable, FOLDER / f"{name}.py", *arguments],
        env=os.environ | {"BENCHMARK_TINY": "1"},
        capture_output=True,
        text=True,
    )
    has_failed = bool(done.returncode or not done.stdout)
    print(f"{name}: {time.monotonic() - start:.0f} s", *[done.stdout, done.stderr] * has_failed, flush=True)
    return has_failed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cases, ThreadPoolExecutor(2) as pool:
        write_case(Path(cases))
        write_histograms(Path(cases))
        names = sys.argv[1:] or sorted(path.stem for path in FOLDER.glob("[a-z]*.py"))
        calls = [(name, cases) if name in READ_A_FOLDER else (name,) for name in names]
        calls += [call for call in ON_REQUEST if call[0] in names]
        if failed := [
            call[0] for call, has_failed in zip(calls, pool.map(fails, calls), strict=True) if has_failed
        ]:
            sys.exit(f"These benchmarks no longer run: {', '.join(failed)}")
