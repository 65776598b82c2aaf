"""The processes of the Discrete Stochastic Models Test Suite (Evans, Gillespie and Wilkinson, 2008).

Its 39 cases are these processes, some of them written in several ways. The expected moments come from the
moment equations of a linear network, and from a dense matrix exponential for the dimers.
"""

import numpy as np
import pytest
from models import network, with_event
from scipy.linalg import expm

from validation import master_equation

TIMES = [1, 22, 23, 25, 26, 50]


def linear(start, reactions):
    """Each reaction is its change, its rate, and whether that is for each X."""
    names = list(start)
    sides = [
        [{s: sign * n for s, n in change.items() if sign * n > 0} for sign in (-1, 1)]
        for change, *_ in reactions
    ]
    laws = [f"{rate} * X" if each else f"{rate} * 1" for _, rate, each in reactions]
    model = network(start, {}, [(*side, law) for side, law in zip(sides, laws, strict=True)])
    # With y = (1, counts), the products y y' follow a linear equation.
    size = len(names) + 1
    one, matrix = np.eye(size), np.zeros((size**2, size**2))
    for change, rate, each in reactions:
        step = np.array([0, *(change.get(s, 0) for s in names)])
        drift = rate * np.outer(step, one[int(each)])
        matrix += (
            np.kron(drift, one)
            + np.kron(one, drift)
            + rate * np.outer(np.kron(step, step), np.kron(one[0], one[int(each)]))
        )

    def moments(counts, t):
        products = (expm(matrix * t) @ np.kron(y := np.array([1.0, *counts]), y)).reshape(size, size)
        return products[0, 1:], np.diag(products)[1:] - products[0, 1:] ** 2

    return model, moments


def birth_death(x=100, birth=0.1, death=0.11):
    return {"X": x}, [({"X": 1}, birth, True), ({"X": -1}, death, True)]


def immigration(rate=1, death=0.1, batch=1):
    return {"X": 0}, [({"X": batch}, rate, False), ({"X": -1}, death, True)]


def with_sink(start, reactions):
    return start | {"Sink": 0}, [reactions[0], ({"X": -1, "Sink": 1}, *reactions[1][1:])]


LINEAR = [
    birth_death(),
    birth_death(x=10),
    immigration(),
    immigration(10),
    immigration(batch=5, death=0.2),
    immigration(batch=10, death=0.4),
    immigration(batch=100, death=4),
    *(
        pytest.param(*case, marks=pytest.mark.long)
        for case in (
            birth_death(birth=1, death=1.1),
            birth_death(x=10_000),
            immigration(1000),
            with_sink(*birth_death()),
            with_sink(*immigration(10)),
        )
    ),
]


def assert_moments(laws, expected):
    for law, (means, variances) in zip(laws, expected, strict=True):
        assert list(law.means.values()) == pytest.approx(means, rel=1e-6, abs=1e-6)
        assert np.sqrt(list(law.variances.values())) == pytest.approx(
            np.sqrt(abs(variances)), rel=1e-5, abs=1e-5
        )


@pytest.mark.parametrize(("start", "reactions"), LINEAR)
def test_linear_networks(start, reactions):
    model, moments = linear(start, reactions)
    assert_moments(master_equation(model).transient(TIMES), [moments(start.values(), t) for t in TIMES])


@pytest.mark.parametrize(("time", "count"), [(25, 50), (22.5, 20)])
def test_immigration_that_is_reset(time, count):
    model, moments = linear(*immigration())
    laws = master_equation(with_event(model, f"t >= {time}", {"X": str(count)})).transient(TIMES)
    assert_moments(laws, [moments([0], t) if t < time else moments([count], t - time) for t in TIMES])


@pytest.mark.parametrize(
    ("total", "k1", "k2", "trigger"),
    [
        (100, 1e-3, 0.01, None),
        (1000, 2e-4, 4e-3, None),
        (100, 1e-3, 0.01, "t >= 25"),
        (100, 1e-3, 0.01, "P2 > 30"),
    ],
)
def test_dimers(total, k1, k2, trigger):
    reactions = [({"P": 2}, {"P2": 1}, f"{k1} * P * (P - 1) / 2"), ({"P2": 1}, {"P": 2}, f"{k2} * P2")]
    model, dimers = (
        network({"P": total, "P2": 0}, {}, reactions),
        np.arange(31 if trigger == "P2 > 30" else total // 2 + 1),
    )
    if trigger:
        with_event(model, trigger, {"P": str(total), "P2": "0"})
    counts = np.array([total - 2 * dimers, dimers])
    rates = np.roll(np.diag(k1 * counts[0] * (counts[0] - 1) / 2), 1, axis=1) + np.diag(k2 * dimers[1:], -1)
    elapsed = [t - 25 * (trigger == "t >= 25" and t >= 25) for t in TIMES]
    laws = [expm((rates - np.diag(rates.sum(axis=1))) * t)[0] for t in elapsed]
    assert_moments(
        master_equation(model).transient(TIMES),
        [(counts @ p, counts**2 @ p - (counts @ p) ** 2) for p in laws],
    )
