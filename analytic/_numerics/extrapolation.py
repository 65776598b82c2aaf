"""One step of a master equation whose rates change with time, by extrapolated Euler steps.

The step is taken in 1, 2, ..., ``ORDER`` equal parts, and the results are extrapolated to parts of no length
(P. Deuflhard, SIAM Rev. 27, 505, 1985). The difference from the order below estimates the error. Explicit
parts suit a step that is short beside the fastest rate. Implicit ones suit any step, and solve a banded
system whose pivots are built from outflows, as in ``elimination``.
"""

import math
from fractions import Fraction

import numpy as np
import scipy

from .._compile import compiled
from .._rates import Floats, Integers
from .sparse_uniformization import Indices

ORDER = 7
# An explicit step is stable up to this multiple of one over the fastest rate.
STABLE_STEP = 1.8
PARTS = ORDER * (ORDER + 1) // 2
_FRACTIONS = sorted({Fraction(i, n) for n in range(1, ORDER + 1) for i in range(n + 1)})
# The rates are needed at these shares of the step. Part ``i`` of ``n`` starts at ``_NODE_OF[n, i]``.
NODES = np.array(_FRACTIONS, float)
_NODE_OF = np.array(
    [[_FRACTIONS.index(Fraction(min(i, n), max(n, 1))) for i in range(ORDER + 1)] for n in range(ORDER + 1)]
)


def _weights(least: int) -> list[float]:
    parts = range(least, ORDER + 1)
    return [math.prod(n / (n - m) for m in parts if m != n) * (n >= least) for n in range(1, ORDER + 1)]


_BEST = np.array(_weights(1))
_ERROR = _BEST - _weights(2)
ROUNDING = float(np.abs(_BEST).sum()) * 2.0**-52


@compiled
def _add_flow(x: Floats, rates: Floats, targets: Indices, scale: float, y: Floats) -> None:
    for i in range(x.size):
        if rates[i] != 0:
            flow = scale * rates[i] * x[i]
            y[i] -= flow
            if targets[i] >= 0:
                y[targets[i]] += flow


@compiled
def _factorise(
    table: Floats,
    rows: Integers,
    targets: Indices,
    place: Integers,
    shift: float,
    band: Floats,
    pivots: Floats,
) -> None:
    """``band[k, width + d]`` is the rate from place ``k`` to ``k + d``. ``pivots`` end as their inverses."""
    size, width = pivots.size, band.shape[1] // 2
    band[:], pivots[:] = 0.0, shift
    for r in range(len(targets)):
        rates = table[rows[r]]
        for i in range(size):
            if rates[i] != 0:
                if targets[r, i] >= 0:
                    band[place[i], width + place[targets[r, i]] - place[i]] += rates[i]
                else:
                    pivots[place[i]] += rates[i]
    for k in range(size):
        onward, total = band[k, width + 1 :], pivots[k]
        for d in range(width):
            total += onward[d]
        lost, pivots[k] = pivots[k] / total, 1 / total
        for d in range(width):
            onward[d] *= pivots[k]
        for below in range(1, width + 1):
            back = band[k + below, width - below]
            if back != 0:
                later = band[k + below, width - below + 1 :]
                pivots[k + below] += back * lost
                for d in range(width):
                    later[d] += back * onward[d]


@compiled
def _solve(band: Floats, pivots: Floats, place: Integers, shift: float, x: Floats, work: Floats) -> None:
    size, width = pivots.size, band.shape[1] // 2
    for i in range(size):
        work[place[i]] = shift * x[i]
    for k in range(size):
        for d in range(1, width + 1):
            work[k + d] += work[k] * band[k, width + d]
    for k in range(size - 1, -1, -1):
        total = work[k]
        for d in range(width, 0, -1):
            total += work[k + d] * band[k + d, width - d]
        work[k] = total * pivots[k]
    for i in range(size):
        x[i] = work[place[i]]


@compiled
def _euler_steps(
    start: Floats,
    h: float,
    table: Floats,
    rows: Integers,
    terms: Integers,
    targets: Indices,
    exits: Integers,
    place: Integers,
    width: int,
    nodes: Integers,
) -> Floats:
    """By the number of parts: the vectors at the end, the time spent in each state, and what each leaked."""
    (vectors, size), reactions, is_implicit = start.shape, len(targets), width > 0
    found = np.zeros((len(nodes) - 1, vectors + 2, size))
    band, pivots, work = np.zeros((size + width, 2 * width + 1)), np.zeros(size), np.zeros(size + width)
    for n in range(1, len(nodes)):
        x, spent, leaked, part = (
            found[n - 1, :vectors],
            found[n - 1, vectors],
            found[n - 1, vectors + 1],
            h / n,
        )
        x[:] = start
        for i in range(n):
            own = rows[nodes[n, i + is_implicit]]
            before = x if is_implicit else x.copy()
            if is_implicit:
                _factorise(table, own, targets, place, 1 / part, band, pivots)
                _solve(band, pivots, place, 1 / part, x[0], work)
            for v in range(0 if is_implicit else vectors):
                for r in range(reactions):
                    _add_flow(before[v], table[own[r]], targets[r], part, x[v])
            for t in range(len(terms)):
                _add_flow(
                    before[0], table[own[reactions + t]], targets[terms[t, 1]], part, x[1 + terms[t, 0]]
                )
            for v in range(1, vectors if is_implicit else 0):
                _solve(band, pivots, place, 1 / part, x[v], work)
            for s in range(size):
                spent[s] += part * before[0, s]
            for e in range(exits.shape[1]):
                leaked[exits[1, e]] += part * before[0, exits[1, e]] * table[own[exits[0, e]], exits[1, e]]
    return found


class ExtrapolatedSteps:
    """Reaction ``r`` takes state ``i`` to ``targets[r, i]``, if it is ``possible`` there.

    What goes to -1 is lost.
    """

    def __init__(self, targets: Indices, possible: np.ndarray) -> None:
        self._targets, size = targets, targets.shape[1]
        self._exits = np.array(np.nonzero(possible & (targets < 0)))
        reaction, source = np.nonzero(targets >= 0)
        links = scipy.sparse.csr_array(
            (np.ones(source.size), (source, targets[reaction, source])), (size, size)
        )
        self._place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(links))
        self.width = int(np.abs(self._place[source] - self._place[targets[reaction, source]]).max(initial=1))

    def seconds(self, is_implicit: bool) -> float:
        """The nominal cost of a step."""
        reactions, size = self._targets.shape
        each = 1.5 * reactions + is_implicit * (10 + 4 * self.width + 0.3 * self.width**2)
        return 2e-4 + 1e-9 * PARTS * size * each

    def apply(
        self, start: Floats, h: float, table: Floats, rows: Integers, terms: Integers, is_implicit: bool
    ) -> tuple[Floats, Floats]:
        """``start`` is the probabilities and then their slopes. Gives what ``_euler_steps`` does, and errors.

        At node ``k``, the rates of reaction ``r`` are ``table[rows[k, r]]``. After the reactions come the
        ``terms``: each is a slope and a reaction, and has the derivative of that reaction's rates.
        """
        links = self._targets, self._exits, self._place, self.width * is_implicit
        found = _euler_steps(start, h, table, rows, terms, *links, _NODE_OF).reshape(ORDER, -1)
        return (_BEST @ found).reshape(-1, start.shape[1]), _ERROR @ found[:, : start.shape[1]]
