"""Why there are two integrators for rates that change with time: each is slow at the other's work.

Backward differences follow a distribution, and Runge-Kutta steps give a likelihood. Here both give the same
log-likelihood on states that they have found already, on one core. The error is from a far finer solution.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from functools import partial
from pathlib import Path

import gillespy2
import numpy as np
from _timing import best, sized

import fim_model
import validation

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from genes import gene
from models import with_event

END = sized(20.0, 1.0)


def compare(label, model):
    counts = (
        fim_model.simulate(model, times=[END], number_of_trajectories=1000, seed=1)["M"].to_numpy().ravel()
    )
    equation = validation.master_equation(model, threads=1).with_parameters()

    def by_differences(tolerance):
        return np.log(equation.transient(END, tolerance=tolerance).marginal("M")[counts]).sum()

    likelihood = validation.likelihood(model, snapshots={"time": END + 0 * counts, "M": counts}, free=["kr"])
    methods = {"backward differences": partial(by_differences, 1e-6), "Runge-Kutta": partial(likelihood, {})}
    figures = {name: (best(method), method()) for name, method in methods.items()}
    exact = by_differences(1e-11)
    words = [
        f"{name} {seconds:.3g} s, off by {abs(value - exact):.1g}"
        for name, (seconds, value) in figures.items()
    ]
    print(f"{label}: {'; '.join(words)}", flush=True)


def in_frames(model, gap):
    """An event that changes nothing makes either method start again, as each frame of a film does."""
    model.add_parameter(gillespy2.Parameter("frame", "0"))
    return with_event(model, f"t >= frame + {gap}", {"frame": f"frame + {gap}"})


if __name__ == "__main__":
    WAVE = "kon * (1 + sin(t))"
    compare("one long span", gene(WAVE, kr=50.0))
    compare("one long span, with a fast promoter", gene(WAVE, kon=800.0, koff=1500.0, kr=50.0))
    compare("200 frames", in_frames(gene(WAVE, kr=50.0), END / sized(200, 4)))
