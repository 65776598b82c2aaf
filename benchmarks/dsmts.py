"""The Discrete Stochastic Models Test Suite (Evans, Gillespie and Wilkinson, 2008), through our SBML reader.

Give the folder that holds its cases, such as ``cases/stochastic`` of sbmlteam/sbml-test-suite. The suite asks
that each mean's Z lie within 3 and each variance's Y within 5. A correct simulator misses now and then.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import sized

import fim_model
import validation

RUNS = sized(10_000, 100)


def exact_errors(path: Path, published: pd.DataFrame) -> str:
    """How far the master equation's means and standard deviations are from the published ones."""
    try:
        laws = validation.master_equation(path).transient(published.iloc[:, 0])
    except ValueError as error:
        return f"no exact solution: {error}"
    ours = (
        laws.to_frame()
        .assign(sd=lambda table: table["variance"] ** 0.5)
        .pivot(index="time", columns="species")
    )
    differences = [
        np.abs(ours[moment, name].to_numpy() - published[f"{name}-{moment}"]).max()
        for name, moment in (column.rsplit("-", 1) for column in published.columns[1:])
    ]
    return f"the exact solution differs by at most {max(differences):.1e}"


def main(folder: Path) -> None:
    for path in sorted(folder.rglob("*-sbml-l3v1.xml")):
        case = path.name.split("-")[0]
        exact = pd.read_csv(path.with_name(f"{case}-results.csv"))
        print(f"{case}: {exact_errors(path, exact)}")
        paths = fim_model.simulate(
            fim_model.load(path), times=exact.iloc[:, 0], number_of_trajectories=RUNS, seed=1
        )
        for name in [column.removesuffix("-mean") for column in exact if column.endswith("-mean")]:
            errors = paths[name].to_numpy() - exact[f"{name}-mean"].to_numpy()
            spread = exact[f"{name}-sd"].to_numpy()
            scaled = errors[:, spread > 0] / spread[spread > 0]
            z, y = RUNS**0.5 * scaled.mean(axis=0), (RUNS / 2) ** 0.5 * ((scaled**2).mean(axis=0) - 1)
            misses = (abs(z) > 3).sum() + (abs(y) > 5).sum() + errors[:, spread == 0].any(axis=0).sum()
            worst = f"|Z| {np.abs(z).max(initial=0):.2f}, |Y| {np.abs(y).max(initial=0):.2f}"
            print(f"{case} {name}: {worst}, {misses} missed")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
