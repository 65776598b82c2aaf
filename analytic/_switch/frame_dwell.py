"""The length of a dwell in whole frames. ``frames`` has the mathematics."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._errors import AnalyticError
from .._rates import Floats, Rates, Seed, Values, exponential_draws
from .flip_time import ensemble_counts
from .frames import FrameChain

# Probabilities are good to about e to the minus this, which is beyond rounding.
_LOG_ERROR = 60.0
# The cost grows as the cube of the points.
_MOST_POINTS = 400
# Lengths are cut to this, which fits in an integer.
_LONGEST = 2.0**62
# A double cannot tell longer runs from their neighbours, so they count as endless.
_ENDLESS = 2.0**52


class FrameDwell:
    """The number of frames in a run of one state. Its methods are named as in ``scipy.stats``.

    Made by ``Switch.frame_dwell``. A run has at least one frame, and may hide shorter visits to the other
    state.
    """

    def __init__(self, rates: Rates, state: str, frame: float, ensemble: str) -> None:
        ensemble_counts(rates, state, ensemble)  # raises if there is no such ensemble
        self._film = FrameChain(rates, _LOG_ERROR)
        if self._film.points > _MOST_POINTS:
            raise AnalyticError(
                "dwells in frames are limited to about 3,000 catalysed flips in the lifetime of R1"
            )
        self._step = self._film.prepare().step(frame)
        self._state = int(state == "off")
        self._from_flip = ensemble == "sce"
        self._frame = frame
        self._name = f"{state}, {ensemble.upper()}"

    def _logs(self, lengths: Floats, exactly: bool) -> Floats:
        """For lengths of at least 1."""
        whole = np.clip(np.nan_to_num(lengths), 1, _LONGEST).astype(np.int64)
        unique, where = np.unique(whole, return_inverse=True)
        if not unique.size:
            return np.empty(lengths.shape)
        runs = self._film.runs(self._step, self._state, self._from_flip, unique)
        return np.minimum(runs.ends if exactly else runs.reaches, 0)[where].reshape(lengths.shape)

    def logpmf(self, k: ArrayLike) -> Values:
        """The natural logarithm of the probability of exactly ``k`` frames."""
        k = np.asarray(k, dtype=float)
        possible = (k >= 1) & (k == np.floor(k)) & np.isfinite(k)
        return np.where(possible, self._logs(k, exactly=True), np.where(np.isnan(k), np.nan, -np.inf))[()]

    def logsf(self, k: ArrayLike) -> Values:
        """The natural logarithm of the probability of more than ``k`` frames."""
        k = np.asarray(k, dtype=float)
        return np.where(np.isnan(k), np.nan, self._logs(np.floor(k) + 1, exactly=False))[()]

    def pmf(self, k: ArrayLike) -> Values:
        """The probability of exactly ``k`` frames."""
        return np.exp(self.logpmf(k))

    def sf(self, k: ArrayLike) -> Values:
        """The probability of more than ``k`` frames."""
        return np.exp(self.logsf(k))

    def cdf(self, k: ArrayLike) -> Values:
        """The probability of at most ``k`` frames."""
        return 0.0 - np.expm1(self.logsf(k))

    def _first_below(self, log_level: Floats) -> Values:
        """The least ``k`` with ``logsf(k) <= log_level``, by doubling and then bisection."""
        low = np.zeros(log_level.shape)
        high = np.ones(log_level.shape)
        while True:
            is_short = (self.logsf(high) > log_level) & (high < _ENDLESS)
            if not is_short.any():
                break
            low = np.where(is_short, high, low)
            high = np.where(is_short, 2 * high, high)
        while (high - low > 1).any():
            middle = np.ceil((low + high) / 2)
            reached = self.logsf(middle) <= log_level
            low = np.where(reached, low, np.minimum(middle, high - 1))
            high = np.where(reached, middle, high)
        return np.where(log_level <= 0, np.where(high < _ENDLESS, high, np.inf), np.nan)[()]

    def ppf(self, q: ArrayLike) -> Values:
        """The fewest frames at which ``cdf`` reaches the probability ``q``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._first_below(np.asarray(np.log1p(-np.asarray(q, dtype=float)) * (1 - 1e-12)))

    def isf(self, q: ArrayLike) -> Values:
        """The fewest frames at which ``sf`` falls to the probability ``q``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._first_below(np.asarray(np.log(np.asarray(q, dtype=float)) * (1 - 1e-12)))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Values:
        """Draw independent runs.

        Args:
            size: The number of draws, or the shape of their array. By default there is one.
            random_state: A seed or a NumPy generator.

        Returns:
            A number of frames, or an array of them.
        """
        draws = self._first_below(-exponential_draws(size, random_state))
        return draws.astype(np.int64) if np.isfinite(draws).all() else draws

    def _sums(self) -> tuple[float, float]:
        """Of ``sf(k)`` and of ``(k + 1) sf(k)`` over ``k`` from 0, as geometric series in ``P_ss``."""
        if self.sf(_ENDLESS) > 1e-9:
            return math.inf, math.inf
        size = self._film.points
        state = self._state
        steady = self._film.steady
        blocks = self._step.reshape(2, size, 2, size)
        start = blocks[state, :, 1 - state] @ steady[1 - state] if self._from_flip else steady[state]
        leaving = np.eye(size) - blocks[state, :, state]
        leaving[0] = blocks[1 - state, 0, state]
        once = np.linalg.solve(leaving, start / start[0])
        return float(once[0]), float(np.linalg.solve(leaving, once)[0])

    def mean(self) -> float:
        """The mean length of a run, in frames."""
        return self._sums()[0]

    def var(self) -> float:
        """The variance of the number of frames."""
        mean, weighted = self._sums()
        return max(0.0, 2 * weighted - mean - mean**2) if mean < math.inf else math.inf

    def std(self) -> float:
        """The standard deviation of a run's length, in frames."""
        return math.sqrt(self.var())

    def median(self) -> float:
        """The median length of a run, in frames."""
        return float(self.ppf(0.5))

    def support(self) -> tuple[int, float]:
        """The least and the greatest number of frames: 1 and infinity."""
        return 1, math.inf

    def __repr__(self) -> str:
        return f"FrameDwell({self._name}, frame={self._frame:g}, mean={self.mean():.6g} frames)"
