"""The exact solution beside SciPy's sparse solvers on the truncated master equation.

To time the fit on measured counts instead of simulated ones: python benchmarks/exact.py FILE.csv COLUMN
"""

import itertools
import resource
import sys
from functools import partial

import numpy as np
import pandas as pd
from _timing import FIG1, best, compare, once, sized
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

import analytic
from analytic._fitting.switch.counts import Counts
from analytic._fitting.switch.datasets import SwitchData
from analytic._fitting.switch.maximum_likelihood import SwitchFitOptions, fit_switch
from analytic._inference import Workers
from analytic._switch.steady import extent

TELEGRAPH = {"k1": 1.0, "k3_on": 0.0, "k3_off": 0.0}


def sparse_steady_state(rates: dict[str, float], size: int) -> np.ndarray:
    """On and off are interleaved, so the matrix is banded; pinning p_off(0) keeps it so."""
    n = np.arange(size)
    on, off = 2 * n, 2 * n + 1
    source = np.concatenate([on[:-1], on[1:], off[1:], on, off])
    target = np.concatenate([on[1:], on[:-1], off[:-1], off, on])
    death = rates["k1"] * n[1:]
    flips = (rates["k4_on"] + rates["k3_on"] * n, rates["k4_off"] + rates["k3_off"] * n)
    rate = np.concatenate([np.full(size - 1, rates["k2"]), death, death, *flips])
    rows, columns = np.concatenate([target, source, [1]]), np.concatenate([source, source, [1]])
    matrix = sparse.csc_array((np.concatenate([rate, -rate, [-1.0]]), (rows, columns)))
    right = np.zeros(2 * size)
    right[1] = -1
    p = spsolve(matrix, right)
    return (p / p.sum()).reshape(size, 2).T


def steady_states() -> None:
    for k2 in (1e2, 1e4):
        rates = FIG1 | {"k2": k2}
        ours = analytic.Switch(**rates).steady_state()
        peer = partial(sparse_steady_state, rates, ours.n.size)
        np.testing.assert_allclose(peer()[0], ours.p_on, atol=1e-10)
        seconds = best(lambda rates=rates: analytic.Switch(**rates).steady_state())
        compare(f"Steady state, k2/k1 = {k2:g}", seconds, {"a sparse solve": best(peer)})
    for k2 in sized((1e4, 1e5, 1e6, 1e7), (1e4,)):
        seconds = best(analytic.Switch(**FIG1 | {"k2": k2}).steady_state)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(f"Steady state, k2/k1 = {k2:g}: {seconds:.3g} s; the process has peaked at {peak:.0f} MB")


def accuracy() -> None:
    """Against the paper's closed form, which is worked out in high precision."""
    worst = 0.0
    for k2, k3_on, k3_off, k4 in itertools.product(
        sized((1, 100, 1000), (1,)), (1e-3, 1), (0, 1), (0.01, 10)
    ):
        switch = analytic.Switch(k1=1, k2=k2, k3_on=k3_on, k3_off=k3_off, k4=k4)
        ours = switch.steady_state().to_frame()[["p_on", "p_off"]]
        exact = switch.steady_state(method="closed_form").to_frame()[["p_on", "p_off"]]
        worst = max(worst, (ours / exact - 1).abs()[exact > 1e-13].max(axis=None))
    print(f"The largest relative error in a steady probability above 1e-13 is {worst:.1e}")


def flip_density() -> None:
    switch, t = analytic.Switch(**FIG1), np.linspace(0, 30, 1000)
    steady = switch.steady_state()
    flips, death = FIG1["k4_on"] + FIG1["k3_on"] * steady.n, FIG1["k1"] * steady.n
    births = np.full(steady.n.size - 1, FIG1["k2"])
    matrix = sparse.diags_array(
        [births, -(flips + death + FIG1["k2"]), death[1:]], offsets=[-1, 0, 1]
    ).tocsr()

    def peer() -> np.ndarray:
        return expm_multiply(matrix, steady.p_off / steady.p_off.sum(), 0, 30, 1000) @ flips

    np.testing.assert_allclose(peer(), switch.flip_time("on").pdf(t), rtol=1e-8)
    compare(
        "Density at 1,000 times", best(lambda: switch.flip_time("on").pdf(t)), {"expm_multiply": best(peer)}
    )


def peak_map() -> None:
    side = sized(200, 10)
    axes = {"k2": np.geomspace(0.01, 100, side), "k3_on": np.geomspace(1e-3, 100, side)}
    # The peer solves every tenth value of k3_on, and its time is scaled.
    points = [
        analytic.Switch(**FIG1 | {"k2": k2, "k3_on": k3}) for k2 in axes["k2"] for k3 in axes["k3_on"][::10]
    ]
    peer = 10 * once(lambda: [sparse_steady_state(s.rates, extent(s.k2 / s.k1, 0)[0] + 1) for s in points])
    compare(
        f"Peak map, {side} x {side}",
        best(lambda: analytic.Switch(**FIG1).peak_map(**axes)),
        {"sparse solves": peer},
    )


class SparseCounts(Counts):
    def log_likelihood(self, rates, values) -> float:
        p = sparse_steady_state(rates._asdict(), extent(rates.k2 / rates.k1, int(self.n.max()))[0] + 1).sum(
            axis=0
        )
        return float(np.log(np.maximum(p[self.n], 1e-300)).sum())


def fits() -> None:
    if len(sys.argv) == 3:
        counts = pd.read_csv(sys.argv[1])[sys.argv[2]].to_numpy()
    else:
        counts = (
            analytic.Switch(**TELEGRAPH, k2=460, k4_on=4.6, k4_off=1.07)
            .steady_state()
            .sample(279, seed=1)["R1"]
        )
    ours = partial(analytic.fit, counts=counts, fixed=TELEGRAPH)
    found = []
    sparse_data = SwitchData(counts=SparseCounts.of(counts, None))
    options = SwitchFitOptions(TELEGRAPH, {}, False, 0.95, sized(8, 1), 0, 1)
    peer = once(lambda: found.extend(fit_switch(sparse_data, options, Workers())))
    print(f"Log-likelihood {ours().log_likelihood:.3f}; with the sparse solve {found[0].log_likelihood:.3f}")
    compare("Fit to counts", best(ours), {"the same search over sparse solves": peer})
    print(f"Ten times the counts cost {best(partial(ours, counts=np.tile(counts, 10))) / best(ours):.2f}x")

    switch = analytic.Switch(k1=1, k2=5, k3_on=1, k4_on=0.1, k4_off=0.1)
    fixed = {"k1": 1, "k2": 5, "k3_off": 0}
    tables = [
        {
            "state": ["on", "off"] * n,
            "duration": np.ravel([switch.flip_time(s).rvs(n, 1) for s in ("on", "off")], "F"),
        }
        for n in sized((500, 5000), (20, 200))
    ]
    few, many = (best(partial(analytic.fit, dwells=table, fixed=fixed)) for table in tables)
    print(f"Ten times the dwells cost {many / few:.2f}x")


if __name__ == "__main__":
    steady_states()
    accuracy()
    flip_density()
    peak_map()
    fits()
