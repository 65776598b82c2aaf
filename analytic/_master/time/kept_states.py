"""A set of states that is kept while the parameters change, and what events do on it.

Vectors on it are columns, whose last row, the *sink*, holds what has been lost from the set.
"""

from collections.abc import Hashable

import numpy as np
import scipy

from ..._rates import Floats
from ..network import Instant
from ..states import Lattice, transfer_at
from .limits import Start

# A random draw leaves out outcomes as rare as this.
_NEGLIGIBLE = 1e-60
_MOST_REMEMBERED = 16


class Crossing:
    """What an instant does. Where an event fails, or leaves the set, the probability goes to the sink."""

    def __init__(self, instant: Instant, lattice: Lattice) -> None:
        transfer = transfer_at(instant, lattice.counts, np.zeros(lattice.size), 0.0, _NEGLIGIBLE)
        rows = lattice.index.rows(transfer.counts) % (lattice.size + 1)
        placing = scipy.sparse.csr_array(
            (np.ones(rows.size), (rows, np.arange(rows.size))), shape=(lattice.size + 1, rows.size)
        )
        *earlier, last = transfer.factors
        self._factors = [*(factor.tocsr() for factor in earlier), placing @ last]
        self._transposes = [factor.T for factor in reversed(self._factors)]
        arriving = self.back(np.ones((lattice.size + 1, 1)))[:, 0]
        self._failing = np.where(arriving < 1 - 1e-9, 1 - arriving, 0.0)

    def forward(self, x: Floats) -> Floats:
        y = x[:-1]
        for factor in self._factors:
            y = factor @ y
        y[-1] += self._failing @ x
        return y

    def back(self, slopes: Floats) -> Floats:
        for transpose in self._transposes:
            slopes = transpose @ slopes
        return np.concatenate([slopes, np.zeros_like(slopes[:1])])


class KeptStates:
    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self._crossings: dict[Hashable, Crossing] = {}

    def column(self, start: Start) -> Floats:
        rows = self.lattice.index.rows(start.counts) % (self.lattice.size + 1)
        return np.bincount(rows, start.p, self.lattice.size + 1).astype(float)[:, None]

    def crossing(self, instant: Instant) -> Crossing | None:
        """None if the counts stay as they are."""
        if not (instant.events or instant.kinetics.triggers):
            return None
        if instant.meaning not in self._crossings:
            if len(self._crossings) >= _MOST_REMEMBERED:
                self._crossings.clear()
            self._crossings[instant.meaning] = Crossing(instant, self.lattice)
        return self._crossings[instant.meaning]
