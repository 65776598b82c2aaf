"""The two integrators for rates that change with time, on one core and on states that have been found.

Backward differences follow a distribution, and carry a further vector for the slope in each parameter.
Runge-Kutta steps have a pass back, which gives all the slopes at once, and carry the cells of a film
together.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from functools import partial
from pathlib import Path

import numpy as np
from _timing import best, sized

import fim_model
import validation

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from genes import gene

END = sized(20.0, 1.0)


def waving_gene(parts=1, **values):
    """Its rate of opening follows a wave, and is a sum of that many parameters."""
    shares = {f"share{k}": 1 / parts for k in range(parts)}
    model = gene(f"kon * ({' + '.join(shares)}) * (1 + sin(t))", kr=50.0, **values, **shares)
    return model, list(shares)


def compare(label, model, free):
    """Both give one log-likelihood and its gradient. The error is from a far finer solution."""
    runs = fim_model.simulate(model, times=[END], number_of_trajectories=1000, seed=1)
    counts = runs["M"].to_numpy().ravel()
    equation = validation.master_equation(model, threads=1).with_parameters()

    def by_differences(tolerance):
        solution = equation.sensitivities(END, free, tolerance=tolerance)
        chances = solution.distribution.marginal("M")[counts]
        return np.log(chances).sum(), solution.marginal("M").to_numpy()[counts].T @ (1 / chances)

    likelihood = validation.likelihood(model, snapshots={"time": END + 0 * counts, "M": counts}, free=free)
    methods = {
        "backward differences": partial(by_differences, 1e-6),
        "Runge-Kutta": partial(likelihood.value_and_gradient, {}),
    }
    figures = {name: (best(method), method()[0]) for name, method in methods.items()}
    exact = by_differences(1e-11)[0]
    words = [
        f"{name} {seconds:.3g} s, off by {abs(value - exact):.1g}"
        for name, (seconds, value) in figures.items()
    ]
    print(f"{label}: {'; '.join(words)}", flush=True)


if __name__ == "__main__":
    compare("1 parameter", *waving_gene())
    compare("1 parameter, and a fast promoter", *waving_gene(kon=800.0, koff=1500.0))
    compare("20 parameters", *waving_gene(sized(20, 2)))
