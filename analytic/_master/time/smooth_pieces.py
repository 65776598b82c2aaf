"""Where rates that change with time are smooth.

A step must not pass over a kink, a jump or a pulse. So time is first cut into pieces, on each of which the
rates in a few states follow a polynomial. That is checked on a fine grid, and a pulse that fits between two
of its points could be missed.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ..._compile import compiled
from ..._rates import Floats
from ..states import Generator

_GRID_POINTS = 2**14
_MOST_SPECIES_WATCHED = 8
# The times at which rates are looked at, to see in which states they are fastest.
_LOOKS = 16
# On a piece, a polynomial of this degree fits each rate to this share of itself.
_DEGREE = 20
_MISFIT = 1e-9
# A piece ends on a kink or a jump if this share more would not fit.
_CORNER = 1e-3
# A piece leaves out this share at each end, so that a jump just there does not count.
MARGIN = 1e-11
_POINTS = np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))[::-1] * (1 - MARGIN)
_BASIS = chebyshev.chebvander(_POINTS, _DEGREE)
_FIT = np.linalg.pinv(_BASIS)


@compiled
def _polynomials(x: Floats) -> Floats:
    """Chebyshev's, by point and degree. NumPy's ``chebvander`` would take a tenth of a solution."""
    values = np.ones((_DEGREE + 1, x.size))
    for i in range(x.size):
        values[1, i] = x[i]
    for degree in range(2, _DEGREE + 1):
        for i in range(x.size):
            values[degree, i] = 2 * x[i] * values[degree - 1, i] - values[degree - 2, i]
    return values.T


def looks_between(begin: float, end: float) -> Floats:
    return begin + (end - begin) * (np.arange(_LOOKS) + 0.5) / _LOOKS


def probe_states(generator: Generator) -> dict[str, int]:
    """The rows in which the rates are watched, by what makes each one special.

    They are where each timed reaction is fastest, and where each species is highest. A reaction may seem not
    to happen at all, if it does so only in a pulse.
    """
    kinetics = generator.kinetics
    counts = generator.counts
    rows = {
        kinetics.names[r]: int(generator.rates[r].argmax())
        for r in kinetics.timed
        if generator.rates[r].any()
    }
    rows["all species"] = int((counts > 0).sum(axis=1).argmax())
    varying = np.flatnonzero(np.ptp(counts, axis=0))[:_MOST_SPECIES_WATCHED]
    return rows | {kinetics.species[s]: int(counts[:, s].argmax()) for s in varying}


class SmoothPieces:
    """Of the time from ``begin`` to ``end``. The present one lasts from ``since`` to ``until``."""

    def __init__(self, generator: Generator, begin: float, end: float) -> None:
        self.probes = probe_states(generator)
        self.since = self.until = begin
        self._end = end
        self._kinetics = generator.kinetics
        self._counts = generator.counts[sorted(set(self.probes.values()))]
        self._shortest = MARGIN * max(end, 1e-300) / 100
        self._length = end - begin
        self._ends_on_corner = False

        self._grid = begin + (end - begin) * (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS
        on_grid = np.nan_to_num(self._all_rates(self._grid).T.copy(), posinf=0, neginf=0)
        scale = np.abs(on_grid).max(axis=1) + 1e-300
        # Rates that are multiples of each other are smooth together.
        shapes = (on_grid @ np.sqrt(np.arange(1.0, _GRID_POINTS + 1)) / scale).astype(np.float32)
        self._watched = np.unique(shapes, return_index=True)[1]
        self._on_grid = on_grid[self._watched].T
        self._scale = scale[self._watched]

    def _all_rates(self, times: Floats) -> Floats:
        return self._kinetics.timed_rates(self._counts, times).reshape(times.size, -1)

    def _misfit(self, begin: float, end: float, on_grid: bool) -> float:
        """As a multiple of what is allowed."""
        middle = (begin + end) / 2
        half = (end - begin) / 2
        if half <= self._shortest:  # such as from t >= 1 to t > 1
            return 0.0
        margin = min(half, 100 * self._shortest)
        times = np.clip(middle + half * _POINTS, begin + margin, end)
        rates = np.nan_to_num(self._all_rates(times)[:, self._watched])
        coefficients = _FIT @ rates
        allowed = _MISFIT * (np.abs(rates).max(axis=0) + 0.01 * self._scale)
        # The first point was moved past any jump, so it is as far off as the slope takes it in that time.
        allowed += np.abs(rates[2] - rates[1]) * margin / half * _DEGREE**2
        misfit = float((np.abs(_BASIS @ coefficients - rates) / allowed).max(initial=0))
        if misfit > 1 or not on_grid:
            return misfit
        inside = slice(*np.searchsorted(self._grid, (begin + margin, end)))
        errors = _polynomials((self._grid[inside] - middle) / half) @ coefficients - self._on_grid[inside]
        return max(misfit, float((np.abs(errors) / allowed).max(initial=0)) / 10)

    def _end_of_piece(self, time: float, on_grid: bool) -> float:
        """It is where a smooth rate begins to misfit, or else on the very spot where the misfit leaps."""
        good = time
        bad = np.inf
        trial = min(time + 4 * self._length, self._end)
        while good < self._end and bad - good > self._shortest:
            misfit = self._misfit(time, trial, on_grid)
            if misfit <= 1:
                good = trial
            else:
                bad = trial
            if 0.05 < misfit <= 1:  # a longer piece would soon misfit, so the search is not worth more
                break
            trial = (good + bad) / 2 if bad < np.inf else min(time + 4 * (good - time), self._end)
        self._ends_on_corner = bad - good < _CORNER * (good - time + 1e6 * self._shortest)
        return min(max(good, time + 100 * self._shortest), self._end)

    def move_to(self, time: float) -> bool:
        """Make the piece at that time the present one. Returns whether that passed a corner."""
        if time < self.until:
            return False
        was_corner = self._ends_on_corner
        self.since = time
        self.until = self._end_of_piece(time, on_grid=False)
        if self._misfit(time, self.until, on_grid=True) > 1:
            self.until = self._end_of_piece(time, on_grid=True)
        self._length = max(self.until - time, self._length / 4)
        return was_corner

    def all_ends(self) -> Floats:
        """The times between which the rates are smooth, from here on."""
        ends = [self.until]
        while self.until < self._end:
            self.move_to(self.until)
            ends.append(self.until)
        return np.array(ends)
