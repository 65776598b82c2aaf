"""The spread of a wait. While it is followed, its mean square is twice the integral of ``t sf(t)``."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..time import LOWEST_FLOOR, Evolution
from .through_events import whole_wait
from .wait import LENIENCY, Approach, Doubted, Wait

# Gauss's rule from 0 to 1, and the most times that a span is divided for it.
_NODES, _WEIGHTS = (np.array(np.polynomial.legendre.leggauss(8)) + np.array([[1], [0]])) / 2
_MOST_DIVISIONS = 8


def _spans(evolution: Evolution, wait: Wait) -> Iterator[tuple[float, float]]:
    """They end at each event, and double in length from a fraction of the mean."""
    while evolution.time < wait.followed:
        doubled = max(2 * evolution.time, wait.time / 4) or math.inf
        yield evolution.time, min(wait.followed, evolution.next_time, doubled)


def _weighted_wait(evolution: Evolution, begin: float, end: float) -> tuple[float, float]:
    """The integral of ``t sf(t)`` over a span, and its error.

    Gauss's rule gives it twice: directly, and by parts from ``waited``, which is the exact integral of
    ``sf``.
    """
    present = evolution.present
    length = end - begin
    evolution.advance(begin)
    waited_before = present.waited
    waiting, waited = [], []
    for time in begin + length * _NODES:
        evolution.advance(time)
        waiting.append(present.p.sum())
        waited.append(present.waited)
    evolution.advance(end)
    by_parts = length * float(present.waited - _WEIGHTS @ waited)
    directly = length**2 * float(_WEIGHTS @ (_NODES * waiting))
    return begin * (present.waited - waited_before) + by_parts, abs(by_parts - directly)


def _followed_square(approach: Approach, wait: Wait) -> tuple[float, float]:
    """The part of the mean square that comes before the time ``wait.followed``, and its error."""
    limits = approach.limits
    size = max(wait.root, wait.time)
    loss = limits.tolerance * (size / wait.followed) ** 2
    if loss < limits.loss / LENIENCY:
        approach = approach.down_to(max(loss, LOWEST_FLOOR))
    total = total_error = 0.0
    rough: list[tuple[float, float]] = []
    for division in range(_MOST_DIVISIONS + 1):
        evolution = approach.begin()
        evolution.allow(wait.followed, approach.limits.loss)
        spans: Iterable[tuple[float, float]] = rough or _spans(evolution, wait)
        rough = []
        for begin, end in spans:
            value, error = _weighted_wait(evolution, begin, end)
            if error > limits.tolerance * max(value, size * size / 10) and division < _MOST_DIVISIONS:
                rough += itertools.pairwise(np.linspace(begin, end, 5).tolist())
            else:
                total += value
                total_error += error
        if not rough:
            break
    return 2 * total, 2 * total_error


def standard_deviation(approach: Approach) -> Doubted:
    tolerance = approach.limits.tolerance
    wait = whole_wait(approach, power=2)
    mean, doubt = wait.mean(tolerance)
    if doubt:
        doubt = f"it rests on the mean, which is in doubt too: {doubt}"
    if not 0 < mean < math.inf:
        return Doubted(mean, doubt)
    square, error = _followed_square(approach, wait) if wait.followed else (0.0, 0.0)
    root = math.hypot(wait.root, math.sqrt(square))
    share = replace(wait, root=root).neglected(power=2) + error / root / root
    if not doubt and share > LENIENCY * tolerance:
        doubt = (
            f"some paths could not be followed closely, and may change it by about {share * root * root:.2g}"
        )
    return Doubted(root * math.sqrt(max(1 - (mean / root) ** 2, 0.0)), doubt)
