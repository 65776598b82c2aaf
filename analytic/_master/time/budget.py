"""The account of an evolution's error and work, and what is left to spend."""

import math
from dataclasses import dataclass

from ..._errors import TooManyStates
from ..._rates import Floats
from ..states import Generator
from .limits import Limits, Start

# After the first of these nominal seconds, work is refused if it seems to need more than the second.
_PATIENCE = 5
_MOST_SECONDS = 1e5


class OutOfTime(Exception):
    """An evolution has used its ``most_seconds``. It can go on if it is given more."""


@dataclass(frozen=True, eq=False)
class Window:
    """A stretch of time: the vectors at its end, the time spent in each state, and the nominal work.

    ``difference`` is that from a rougher method, and ``error`` what follows from it. ``cut`` is the
    probability that a series left out.
    """

    vectors: Floats
    occupancy: Floats
    seconds: float
    rounding: float
    difference: float = 0.0
    error: float = 0.0
    cut: float = 0.0


class Budget:
    """An error is ``allowed`` from the time ``begun`` to the ``end``, and some of it is still ``unspent``.

    ``lost`` is what has leaked or been dropped, which is known however small it is. The ``method_error`` adds
    up from step to step, and the ``passing_error`` is soon evened out by fast reactions.
    """

    def __init__(self, limits: Limits, start: Start) -> None:
        self.limits = limits
        self.lost = start.lost
        self.method_error = start.error
        self.passing_error = 0.0
        self.seconds = 0.0
        self.most_seconds = math.inf
        self.allow(0.0, 0.0, limits.loss, is_last=True)

    def allow(self, now: float, end: float, error: float, is_last: bool) -> None:
        """Spread that much error over the time from now to the end. More may follow unless it ``is_last``."""
        self.begun = now
        self.end = end
        self.allowed = error
        self.unspent = 0.9 * error
        self._windows = 0
        self._open_spans: int = 0 if is_last else self._open_spans + 1

    def allowance(self, now: float, h: float) -> float:
        """For a window of length ``h``: a share by its length, and one by a series whose sum is small."""
        return self.unspent * (0.6 * h / (self.end - now) + 2 / (10 + self._windows) ** 2)

    def spend(self, probability: float) -> None:
        self.unspent -= probability
        self.lost += probability

    def book(self, window: Window, leaked: float) -> None:
        self._windows += 1
        self.method_error += window.error + window.rounding
        is_mere_rounding = not self.limits.relative and window.error <= 10 * window.rounding
        self.spend(window.cut + (0.0 if is_mere_rounding else min(window.error, self.unspent / 2)))
        if self.limits.grows:
            self.spend(leaked)
        else:  # the caller finds out whether that was too much
            self.lost += leaked

    def require_feasible(self, seconds_left: float, generator: Generator) -> None:
        if self.seconds > _PATIENCE and seconds_left > _MOST_SECONDS:
            raise TooManyStates(
                f"this would take more than a day, with {generator.size:,} states and rates up to "
                f"{generator.total_rate.max():.3g}: {generator.widest_species()}"
            )

    def report(self, now: float) -> None:
        """With no known end, each span takes the progress a share of the way that is left."""
        done = (now - self.begun) / (self.end - self.begun)
        if self._open_spans:
            self.limits.progress("Following it through time", 1 - 0.85 ** (self._open_spans - 1 + done))
        else:
            self.limits.progress("Solving", done)
