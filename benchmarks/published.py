"""Two published fits, repeated. Give a folder with their data, which are not ours to distribute.

``myc_histogram.txt`` is from StochasticGene.jl (nih-niddk-mbs). It has no header, and each line has a number
of cells and then their count. ``stl1_histogram.csv`` is the first replica in the SSIT toolbox (MunskyGroup),
as a histogram: a header, and then a time, a count and a number of cells in each row.
"""

import sys
from pathlib import Path

import pandas as pd

import validation

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from models import network

MYC_RATES = {"kon": 0.020970, "koff": 0.14230, "kr": 1.1031}
MYC_DECAY = 0.032430525886
# The search starts from the published rates times these.
MYC_OFFSETS = {"kon": 10, "koff": 0.1, "kr": 0.1}

STL1_STEPS = {"k12": 753.522, "k23": 0.3985229, "k34": 0.7822802, "k32": 2.859423, "k43": 0.3726286}
STL1_RESPONSE = {"t0": 4.841598, "k21o": 79198.33, "k21i": 2.85575}
STL1_MAKING = {"kr1": 0.07072405, "kr2": 0.347954, "kr3": 68.51476, "kr4": 5.61869}
STL1_DECAY = 0.2302083


def myc(path: Path) -> None:
    """Each of two alleles turns on and off, and makes mRNA while it is on."""
    reactions = [
        ({}, {"G": 1}, "kon * (2 - G)"),
        ({"G": 1}, {}, "koff"),
        ({}, {"M": 1}, "kr * G"),
        ({"M": 1}, {}, "decay"),
    ]
    model = network({"G": 0, "M": 0}, MYC_RATES | {"decay": MYC_DECAY}, reactions)
    table = pd.read_csv(path, sep=r"\s+", names=["cells", "M"])
    starts = {name: rate * MYC_OFFSETS[name] for name, rate in MYC_RATES.items()}
    fit = validation.fit(model, snapshots=table, weights="cells", free=starts, intervals=False)
    print(f"MYC, {table['cells'].sum():,} cells: the log-likelihood is {fit.log_likelihood:.3f}")
    for name, rate in MYC_RATES.items():
        print(f"  {name} is {fit.parameters[name]:.4g}, and was published as {rate:.4g}")


def stl1(path: Path) -> None:
    """One gene steps along four states. A pulse of the kinase Hog1 stops its return to the first."""
    since = "max(0, time - t0)"
    pulse = f"((1 - exp(-0.00414 * {since})) * exp(-0.426 * {since}))"
    hog1 = f"9.3e9 * pow({pulse} / (1 + {pulse} / 6.4e-4), 3.1)"
    reactions = [({f"g{step[1]}": 1}, {f"g{step[2]}": 1}, step) for step in STL1_STEPS]
    reactions.append(({"g2": 1}, {"g1": 1}, f"g2 * k21o * max(0, 1 - k21i * {hog1})"))
    reactions += [({}, {"M": 1}, f"kr{state} * g{state}") for state in (1, 2, 3, 4)]
    reactions.append(({"M": 1}, {}, "decay"))
    values = STL1_STEPS | STL1_RESPONSE | STL1_MAKING | {"decay": STL1_DECAY}
    model = network({"g1": 1, "g2": 0, "g3": 0, "g4": 0, "M": 0}, values, reactions)
    table = pd.read_csv(path, header=0, names=["time", "M", "cells"])
    likelihood = validation.likelihood(model, snapshots=table, weights="cells", free=["decay"], before={})
    print(
        f"STL1, {table['cells'].sum():,} cells: at SSIT's values the log-likelihood is {likelihood({}):.3f}"
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    myc(folder / "myc_histogram.txt")
    stl1(folder / "stl1_histogram.csv")
