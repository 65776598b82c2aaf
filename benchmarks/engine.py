"""The exact solver where people meet it, on one core, each beside what SciPy or NumPy can do by hand.

Name some of the parts to run only those. ``reporter_fit`` takes some minutes, and runs only when it is named.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from _boxes import Network
from _timing import best, once, sized
from scipy import linalg, optimize, sparse, special, stats
from scipy.sparse.linalg import spsolve

import fim_model
import validation

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from genes import gene
from models import network


def report(label, ours, peers):
    ratios = "; ".join(
        f"{ours / seconds:.2f} times {name} ({seconds:.3g} s)" for name, seconds in peers.items()
    )
    print(f"{label}: {ours:.3g} s, which is {ratios}", flush=True)


def as_model(boxed):
    def sides(change):
        return {x: -n for x, n in change.items() if n < 0}, {x: n for x, n in change.items() if n > 0}

    return network(boxed.start, boxed.parameters, [(*sides(change), law) for change, law in boxed.reactions])


def steady_on_the_box(boxed, anchor):
    """With the box's exits shut, and the seconds that it takes.

    The probability of one likely state is fixed. A row of ones in the matrix would take 15 to 100 times as
    long.
    """
    matrix = boxed.matrix(boxed.reactions)
    matrix = sparse.csc_array(matrix - sparse.diags_array(matrix.sum(axis=0)))
    size = matrix.shape[0]
    row = np.ravel_multi_index(anchor, boxed.shape)
    others = np.arange(size) != row
    anchored = partial(spsolve, matrix[others][:, others], -matrix[others][:, [row]].toarray().ravel())
    seconds = {"spsolve on the box": best(anchored)}
    p = np.insert(anchored(), row, 1.0)
    return (p / p.sum()).reshape(boxed.shape), seconds


def by_kummer(counts, on, off, making):
    """The two-state gene's log-probabilities (Peccoud and Ycart, 1995), with the decay rate as the unit."""
    beta = special.betaln(on + counts, off) - special.betaln(on, off)
    poisson = counts * np.log(making) - making - special.gammaln(counts + 1)
    return poisson + beta + np.log(special.hyp1f1(off, on + off + counts, making))


def by_quadrature(counts, on, off, making):
    """The same, as a Poisson count whose mean has a beta distribution."""
    nodes, weights = special.roots_jacobi(50, off - 1, on - 1)
    return np.log(stats.poisson.pmf(counts[:, None], making * (nodes + 1) / 2) @ weights / weights.sum())


def closed_form_fit(log_probabilities, tally, start):
    counts = np.flatnonzero(tally)

    def cost(logs):
        return -tally[counts] @ log_probabilities(counts, *np.exp(logs))

    return -optimize.minimize(cost, np.log(start), method="L-BFGS-B").fun


def small_fit():
    rng = np.random.default_rng(1)
    counts = rng.poisson(30 * rng.beta(0.8, 1.5, 700))
    start = {"kon": 0.5, "koff": 1.0, "kr": 20.0}
    by_scipy = {
        f"L-BFGS-B {form.__name__.replace('_', ' ')}": partial(
            closed_form_fit, form, np.bincount(counts), [*start.values()]
        )
        for form in (by_kummer, by_quadrature)
    }
    default = partial(
        validation.fit, gene(**start, g=1.0), snapshots={"M": counts}, free=list(start), workers=1
    )
    quick = partial(default, starts=1, intervals=False)
    assert all(abs(quick().log_likelihood - peer()) < 1e-2 for peer in by_scipy.values())
    peers = {name: best(peer) for name, peer in by_scipy.items()}
    report("700 steady cells, one start and no intervals", best(quick), peers)
    report("700 steady cells, the default fit", best(default), peers)


MAKING = sized(3000.0, 100.0)
REPORTER = Network(
    start={"P": 0, "R": 0, "G": 0},
    reactions=[
        ({"G": 1}, "k_on * (1 - G)"),
        ({"G": -1}, "(0.1 + k_flip * R) * G"),
        ({"R": 1}, "5 * G"),
        ({"R": -1}, "R"),
        ({"P": 1}, "k_make * G"),
        ({"P": -1}, "P"),
    ],
    box={"P": int(MAKING + 7 * MAKING**0.5) - 1, "R": 25, "G": 1},
    parameters={"k_on": 0.1, "k_flip": 0.05, "k_make": MAKING},
)
FLOW_CYTOMETRY = {"observe": {"signal": "normal(200 + P, 50)"}, "free": list(REPORTER.parameters)}


@cache
def reporter_data():
    """The steady state of the reporter, the seconds that SciPy took for it, and cells drawn from it."""
    p, seconds = steady_on_the_box(REPORTER, anchor=(0, 0, 0))
    marginal = p.sum(axis=(1, 2)).clip(0)
    rng = np.random.default_rng(1)
    molecules = rng.choice(marginal.size, sized(10_000, 200), p=marginal / marginal.sum())
    return marginal, seconds, rng.normal(200 + molecules, 50)


def reporter():
    marginal, peers, signal = reporter_data()
    expected = sum(np.log(stats.norm.pdf(x, 200 + np.arange(marginal.size), 50) @ marginal) for x in signal)

    def first_likelihood():
        likelihood = validation.likelihood(as_model(REPORTER), snapshots={"signal": signal}, **FLOW_CYTOMETRY)
        assert abs(likelihood({}) - expected) < 1e-2

    report("a first likelihood of the reporter", best(first_likelihood), peers)


def reporter_fit():
    signal = reporter_data()[2]
    start = {"k_on": 0.2, "k_flip": 0.1, "k_make": 0.9 * MAKING}
    options = FLOW_CYTOMETRY | {"free": start, "snapshots": {"signal": signal}, "workers": 1}
    for label, more in (
        ("one start and no intervals", {"starts": 1, "intervals": False}),
        ("the default", {}),
    ):
        fits = []
        seconds = once(lambda: fits.append(validation.fit(as_model(REPORTER), **options, **more)))  # noqa: B023
        print(f"the reporter's fit, {label}: {seconds:.3g} s\n{fits[0]}", flush=True)


BRIEF_BURSTS = Network(
    start={"A": 0, "B": 0, "G": 0},
    reactions=[
        ({"G": 1}, "0.5 * (1 - G)"),
        ({"G": -1}, "1000 * G"),
        ({"A": 1}, f"{sized(15_000, 1000)} * G"),
        ({"A": -1}, "0.8 * A"),
        ({"A": -1, "B": 1}, "0.7 * A"),
        ({"B": -1}, "0.2 * B"),
    ],
    box={"A": sized(419, 39), "B": sized(199, 24), "G": 1},
)


def brief_bursts():
    p, peers = steady_on_the_box(BRIEF_BURSTS, anchor=(0, 2, 0))
    solve = validation.master_equation(as_model(BRIEF_BURSTS), threads=1).steady_state
    assert BRIEF_BURSTS.distance(solve(), p.ravel()) < 1e-6
    report("the steady state of brief bursts", best(solve), peers)


FILMED = Network(
    start={"M": 0, "G": 0},
    reactions=[
        ({"G": 1}, "kon * (1 - G)"),
        ({"G": -1}, "koff * G"),
        ({"M": 1}, "kr * G"),
        ({"M": -1}, "g * M"),
    ],
    box={"M": 89, "G": 1},
    parameters={"kon": 0.8, "koff": 1.5, "kr": 40.0, "g": 1.0},
)
PERIOD = 2.0


def dense_filter(times, signal):
    """It makes one matrix exponential for each distinct gap, and uses it for all the frames with that gap."""
    generator = FILMED.matrix(FILMED.reactions).toarray()
    molecules = np.arange(FILMED.shape[0])
    halving = np.kron(stats.binom.pmf(molecules[:, None], molecules, 0.5), np.eye(2))
    densities = stats.norm.pdf(signal[:, None], 10 * FILMED.states[:, 0], 15)
    across = cache(lambda gap: linalg.expm(generator * gap))
    p = FILMED.first
    now = total = 0.0
    division = PERIOD
    for time, density in zip(times.tolist(), densities, strict=True):
        if time >= division:
            p = halving @ (across(round(division - now, 10)) @ p)
            now = division
            division += PERIOD
        if time > now:
            p = across(round(time - now, 10)) @ p
        now = time
        p = p * density
        chance = p.sum()
        total += np.log(chance)
        p /= chance
    return total


def film():
    model = as_model(FILMED)
    with warnings.catch_warnings(action="ignore"):  # it warns that g may be meant as dilution, and it is not
        fim_model.add_cell_cycle(model, PERIOD, ["M"])
    for gap in (0.125, 0.13):
        times = gap * np.arange(1, sized(701, 41))
        molecules = fim_model.simulate(model, times=times, seed=1)["M"].to_numpy()[0]
        signal = np.random.default_rng(1).normal(10 * molecules, 15)
        options = {
            "tracks": {"cell": np.zeros(times.size), "time": times, "signal": signal},
            "observe": {"signal": "normal(10 * M, 15)"},
            "free": ["kon", "koff", "kr"],
        }
        ours = partial(validation.likelihood(model, **options), {})
        peer = partial(dense_filter, times, signal)
        assert abs(ours() - peer()) < 1e-3
        report(
            f"a film with {PERIOD / gap:.3g} frames in a cycle", best(ours), {"a dense filter": best(peer)}
        )
        seconds = once(partial(validation.fit, model, workers=1, **options))
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(f"  its whole fit: {seconds:.3g} s, and the process has used {megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (film, small_fit, brief_bursts, reporter)}
    for name in sys.argv[1:] or PARTS:
        (PARTS | {"reporter_fit": reporter_fit})[name]()
