"""The long run on a fixed set of states, with the way back to the derivatives by the rates.

A steady state is the time spent in each state between two visits to a likely one, the *anchor*, with the
set's exits shut. What lies on the edge stands for the loss. With a cell cycle, the long run is the fixed
point of one cycle, which GMRES finds.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ..._errors import Unsolvable
from ..._numerics import rate_gains
from ..._rates import Floats
from ..states.generator import sparse_rates
from ..time.course import Back, Projection
from .cycles import AGES, Cycle

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS = 6
# GMRES gives no relative accuracy in the tails, so a few plain cycles follow it.
_RESIDUAL, _PLAIN_CYCLES = 1e-13, 4


def steady_state(projection: Projection, anchor: int) -> tuple[Floats, Callable[[Floats], None]]:
    """One vector, and the way back."""
    span, lattice = projection.variant.span_at(math.inf), projection.lattice
    transitions, rates = projection.generator(span)
    stays = transitions.leaves | (transitions.targets == np.arange(lattice.size))
    matrix = sparse_rates(rates, np.where(stays | (rates == 0), -1, transitions.targets))
    for _ in range(3):
        others = np.zeros(lattice.size + 1, bool)
        others[scipy.sparse.csgraph.breadth_first_order(matrix.T, anchor, return_predecessors=False)] = True
        is_open, others[anchor] = others[transitions.targets], False
        inside, p = np.flatnonzero(others), np.zeros((lattice.size + 1, 1))
        p[anchor] = 1.0
        if not inside.size:
            break
        with np.errstate(all="ignore"):
            among = rates * others[:-1] * transitions.into(others)
            outflow = np.where(others[:-1], matrix[:, [anchor]].toarray()[:, 0], 1.0)
            factors = transitions.elimination.factorised(among, outflow)
            p[:-1, 0] += factors.occupancy(matrix[[anchor]].toarray()[0] * others[:-1])
        if p.max() < 1e3:
            break
        anchor = int(np.nan_to_num(p).argmax())
    projection.spend(transitions.elimination.seconds if inside.size else 0.0)
    p /= p.sum()
    p[-1] = p[:-1][((rates > 0) & ~is_open).any(axis=0)].sum()

    def back(slopes: Floats) -> None:
        worth = np.zeros(p.shape)
        if inside.size:
            worth[:-1, 0] = factors.collected((slopes[:-1, 0] - np.vdot(slopes[:-1], p[:-1])) * others[:-1])
        projection.gains[span] += rate_gains(transitions.targets, p, worth) * is_open

    return p, back


def _fixed_point(cycle: Back, normaliser: Back, right: Floats, accuracy: float) -> Floats:
    """Solve ``x - cycle(x) + normaliser(x) = right``, where the last term picks one of the fixed points."""

    def product(x: Floats) -> Floats:
        own = np.append(x, 0.0)[:, None]
        return (own - cycle(own) + normaliser(own))[:-1, 0]

    operator = scipy.sparse.linalg.LinearOperator((len(right) - 1,) * 2, product, dtype=float)
    x, failed = scipy.sparse.linalg.gmres(operator, right[:-1, 0], rtol=accuracy, restart=100, maxiter=4)
    if failed and np.linalg.norm(product(x) - right[:-1, 0]) > 1e3 * accuracy * np.linalg.norm(right):
        raise Unsolvable("the long run of its cell cycle does not settle")
    return np.append(x, 0.0)[:, None]


def after_division(
    projection: Projection, cycle: Cycle, guess: Floats
) -> tuple[Floats, Callable[[Floats], None]]:
    """The long run at the age of 0, and the way back."""
    variant = projection.variant
    end = np.array([variant.end_of(variant.span_at(cycle.begin + cycle.period * (1 - 1e-9)))])
    spent = projection.seconds

    def once(x: Floats) -> tuple[Floats, Back]:
        projection.seconds = spent
        return projection.course(x, cycle.begin, end)

    # Steps are chosen afresh for each vector, so the products agree only to their accuracy.
    once(guess)
    accuracy = projection.accuracy.step_error / 100 if projection.has_steps else _RESIDUAL
    p = _fixed_point(lambda x: once(x)[0][0], lambda x: guess * x.sum(), guess, accuracy).clip(0)
    for _ in range(_PLAIN_CYCLES):
        p[-1] = 0.0
        (p,), cycle_back = once(p / p.sum())

    def back(slopes: Floats) -> None:
        right = slopes - np.vdot(slopes[:-1], p[:-1])
        with projection.without_gains():
            worth = _fixed_point(
                lambda x: cycle_back(x[None]), lambda x: np.vdot(p, x) + 0 * x, right, 1e3 * _RESIDUAL
            )
        cycle_back(worth[None])

    return p, back


def ages(projection: Projection, cycle: Cycle, age: Any) -> tuple[Floats, Floats]:
    """Times in one cycle, and the share of the cells at each. Panels are shorter just after each event."""
    variant, begin = projection.variant, cycle.begin
    first, last = variant.span_at(begin), variant.span_at(begin + cycle.period * (1 - 1e-9))
    if age not in AGES:
        return np.array([min(begin + age, np.nextafter(variant.end_of(last), 0))]), np.ones(1)
    changes = np.unique([begin, *map(variant.end_of, range(first, last + 1))])
    edges = [
        low + (high - low) * np.linspace(0, 1, _PANELS + 1) ** 2 for low, high in itertools.pairwise(changes)
    ]
    lows, widths = (
        np.concatenate([own[:-1] for own in edges]),
        np.concatenate([np.diff(own) for own in edges]),
    )
    times = (lows[:, None] + widths[:, None] * (_NODES + 1) / 2).ravel()
    growth = math.log(2) / cycle.period * (age == "population")
    shares = (widths[:, None] * _WEIGHTS).ravel() * np.exp(-growth * (times - begin))
    return times, shares / shares.sum()
