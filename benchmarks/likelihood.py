"""A two-state gene's likelihood on one core, beside SciPy; and with ``abc``, its whole fit beside pyABC."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import logging
import sys
import tempfile
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
from _timing import best, once, sized
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import fim_model
import validation

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from genes import gene, snapshots
from models import network

VALUES = {"kon": 0.8, "koff": 1.5, "kr": 50.0, "g": 1.0}
TIMES, CELLS, BOX = [0.5, 1, 2, 5], 300, 105
MODEL = gene(**VALUES)
TABLE = snapshots(MODEL, TIMES, CELLS, seed=1)
TALLIES = [np.bincount(rows["M"], minlength=BOX) for _, rows in TABLE.groupby("time")]


def by_scipy(kon, koff, kr, g):
    """On a box of as many states as we keep, from each time to the next."""
    n = np.arange(BOX)
    loss = sparse.diags_array([g * n[1:], -g * n], offsets=[1, 0])
    making, same = (
        sparse.diags_array([np.full(BOX - 1, kr), np.full(BOX, -kr)], offsets=[-1, 0]),
        sparse.eye_array(BOX),
    )
    q = sparse.block_array(
        [[loss - kon * same, koff * same], [kon * same, loss + making - koff * same]], format="csr"
    )
    p, total = np.eye(2 * BOX)[0], 0.0
    for gap, tally in zip(np.diff(TIMES, prepend=0), TALLIES, strict=True):
        p = expm_multiply(q * gap, p)
        total += tally[tally > 0] @ np.log((p[:BOX] + p[BOX:])[tally > 0])
    return total


def scipy_gradient():
    value = by_scipy(**VALUES)
    return value, [
        (by_scipy(**VALUES | {name: x * np.exp(1e-7)}) - value) / 1e-7 for name, x in VALUES.items()
    ]


def with_parameters(count):
    """The same gene, whose rate of making is a sum of that many less three."""
    parts = {f"r{i}": 50 / (count - 3) for i in range(count - 3)}
    reactions = [({}, {"G": 1}, "kon * (1 - G)"), ({"G": 1}, {}, "koff"), ({"M": 1}, {}, "g")]
    reactions.append(({}, {"M": 1}, f"({' + '.join(parts)}) * G"))
    model = network({"G": 0, "M": 0}, VALUES | parts, reactions)
    return validation.likelihood(model, snapshots=TABLE, free=["kon", "koff", "g", *parts])


def speeds():
    ours = validation.likelihood(MODEL, snapshots=TABLE, free=list(VALUES))
    assert abs(ours(VALUES) - by_scipy(**VALUES)) < 1e-3
    value, both = (best(partial(own, VALUES)) for own in (ours, ours.value_and_gradient))
    peer = best(scipy_gradient)
    print(
        f"value {1e3 * value:.2f} ms; with its gradient {1e3 * both:.2f} ms, {peer / both:.0f} times as fast "
        "as SciPy"
    )
    for count in (4, 20):
        own = with_parameters(count)
        print(
            f"{count} parameters: the gradient costs "
            f"{best(partial(own.gradient, {})) / best(partial(own, {})):.1f} values"
        )
    few, many = (
        validation.likelihood(MODEL, snapshots=snapshots(MODEL, TIMES, n, 1), free=list(VALUES))
        for n in (250, sized(250_000, 500))
    )
    print(
        "a million cells cost "
        f"{best(partial(many.gradient, {})) / best(partial(few.gradient, {})):.2f} times a "
        "thousand"
    )


def summaries(counts):
    rows = np.reshape(counts, (len(TIMES), CELLS))
    return {"x": np.concatenate([rows.mean(axis=1), rows.std(axis=1), (rows == 0).mean(axis=1)])}


def beside_abc(seconds):
    """pyABC gets our simulator, flat priors within five times the truth, and an adaptive distance."""
    import pyabc

    logging.disable()
    fits = []
    run = partial(validation.fit, MODEL, snapshots=TABLE, free=list(VALUES), workers=1)
    ours = min(once(lambda: fits.append(run())) for _ in range(2))
    seeds, when = iter(range(1, 10**9)), np.arange(len(TABLE)) // CELLS

    def simulated(logs):
        options = {
            "variables": {name: np.exp(x) for name, x in logs.items()},
            "seed": next(seeds),
            "threads": 1,
        }
        runs = fim_model.simulate(MODEL, times=TIMES, number_of_trajectories=when.size, **options)
        return summaries(runs["M"].to_numpy()[np.arange(when.size), when])

    priors = {name: pyabc.RV("uniform", np.log(x / 5), 2 * np.log(5)) for name, x in VALUES.items()}
    sampler, distance = pyabc.SingleCoreSampler(), pyabc.AdaptivePNormDistance(p=2)
    abc = pyabc.ABCSMC(
        simulated, pyabc.Distribution(**priors), distance, population_size=sized(200, 20), sampler=sampler
    )
    with tempfile.TemporaryDirectory() as folder:
        abc.new(f"sqlite:///{folder}/abc.db", summaries(TABLE["M"].to_numpy()))
        taken = once(partial(abc.run, max_walltime=timedelta(seconds=seconds)))
        sample, weights = abc.history.get_distribution()
    ends = {x: np.quantile(sample[x], [0.025, 0.975], weights=weights, method="inverted_cdf") for x in VALUES}
    wider = {x: round(float(np.ptp(ends[x]) / np.ptp(np.log(fits[0].intervals[x]))), 1) for x in VALUES}
    print(f"our fit {ours:.1f} s; pyABC {taken:.0f} s, with intervals this many times as wide: {wider}")


if __name__ == "__main__":
    beside_abc(sized(60, 1)) if sys.argv[1:] == ["abc"] else speeds()
