"""Growth rates: their speed and memory, and the bias of the population simulator."""

import math
import resource
import sys

import numpy as np
from _timing import FIG1, best, compare, once, sized
from scipy import linalg
from threadpoolctl import threadpool_limits

import analytic
from fim_model._solvers import simulate_population

CONTROLLED = {"k1": 1.0, "k2": 20.0, "k3_on": 0.0168, "k3_off": 0.0, "k4_on": 0.0, "k4_off": 0.2595}
Phases = list[dict[str, float]]


def alternating(duration: float) -> Phases:
    return [{"duration": duration, "growth_on": 1}, {"duration": duration, "growth_off": 1}]


def dense_rate(k: dict[str, float], phases: Phases) -> float:
    """With only as many counts as the accuracy needs."""
    mean = k["k2"] / k["k1"]
    n = np.arange(int(mean + 7 * math.sqrt(mean)))
    decay, birth = np.diag(k["k1"] * n[1:], 1), np.diag(np.full(n.size - 1, k["k2"]), -1)
    to_off, to_on = np.diag(k["k4_on"] + k["k3_on"] * n), np.diag(k["k4_off"] + k["k3_off"] * n)
    flows = np.block([[decay + birth, to_on], [to_off, decay]])
    cycle = None
    for phase in phases:
        growth = np.repeat([phase.get("growth_on", 0), phase.get("growth_off", 0)], n.size)
        step = linalg.expm(phase["duration"] * (flows + np.diag(growth - flows.sum(axis=0))))
        cycle = step if cycle is None else step @ cycle
    return math.log(np.abs(linalg.eigvals(cycle)).max()) / sum(phase["duration"] for phase in phases)


def speed() -> None:
    phases = alternating(5)
    largest = analytic.Switch(**FIG1 | {"k2": sized(1e4, 10), "k3_on": 1e-5})
    seconds = best(lambda: largest.growth(phases))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"Periodic rate, k2/k1 = 1e4: {seconds:.3g} s; the process has peaked at {peak:.0f} MB")
    rates = FIG1 | {"k2": sized(1000.0, 10.0), "k3_on": 1e-4}
    switch, found = analytic.Switch(**rates), []
    with threadpool_limits(1):
        dense = once(lambda: found.append(dense_rate(rates, phases)))
        compare("Periodic rate, k2/k1 = 1,000", best(lambda: switch.growth(phases)), {"expm and eig": dense})
    print(f"They differ by {abs(found[0] - switch.growth(phases).rate):.1e}")


def bias() -> None:
    phases = alternating(5)
    exact = analytic.Switch(**CONTROLLED).growth(phases).rate
    for cells in sized((10, 100, 1000), (10,)):
        runs = [
            simulate_population(CONTROLLED, phases, [50, 2050], cells=cells, seed=i)
            for i in range(sized(100, 2))
        ]
        rates = np.array([run["log_size"].diff().iloc[1] / 2000 for run in runs])
        print(
            f"{cells:,} cells: bias {rates.mean() - exact:.2g} +/- {rates.std(ddof=1) / rates.size**0.5:.1g}",
            flush=True,
        )


if __name__ == "__main__":
    speed()
    bias()
