"""A set of states that grows between one solve and the next, for a steady state or a mean wait."""

import math

import numpy as np

from ..._errors import TooManyStates, Unsolvable
from ..._rates import Floats
from ..states import Forecasts, Generator, grown, require_no_fault_beyond
from ..time import Limits
from .classes import TOO_FAR_APART, VANISHING
from .rest_points import drifts_nowhere, is_linear

# A growth goes down to this share of the weight at the exits. If it gains little, the next goes deeper.
_DEPTH = 1e-5
_DEEPEST = 1e-40
# The factor on the range of each count, in one growth of a large set.
_LEAST_STRETCH = 1.15
_MOST_STRETCH = 2.0
# The states from which the size is forecast. A wait may be over long before the counts have spread.
_FORECAST_FROM = 10_000
_FORECAST_FROM_IN_A_WAIT = 80_000
# Something very rare is pursued up to this many states.
_LONGEST_PURSUIT = 250_000
# A set this large with no drift, whose edge loses weight no faster than this power of its size, will never be
# large enough.
_HOPELESS_SIZE = 30_000
_HOPELESS_POWER = 3


class GrowingStates:
    """Unless the ``first`` set ``is_kept``, a small network that may have a far mode is listed whole."""

    def __init__(self, first: Generator, limits: Limits, is_kept: bool = False) -> None:
        self.generator = first
        if first.size < limits.states and not is_kept:
            depth = _DEEPEST if is_linear(first.kinetics) else 0.0
            self.generator = grown(first, np.ones(first.exits.state.size), depth, limits.states)
        self._limits = limits
        self._depth = _DEPTH
        self._earlier_edge = math.inf
        self._solves = 0
        first_forecast = _FORECAST_FROM_IN_A_WAIT if first.kinetics.until else _FORECAST_FROM
        self._forecasts = Forecasts(limits.states, limits.tolerance, first_forecast)
        self._announce()

    def _announce(self) -> None:
        self._limits.progress(f"Solving on {self.generator.size:,} states", 1 - 0.85**self._solves)
        self._solves += 1

    @property
    def can_pursue(self) -> bool:
        """Whether there is room to follow something that is very rare."""
        return self.generator.size < min(_LONGEST_PURSUIT, self._limits.states)

    def _refuse_if_hopeless(self, presence: Floats) -> None:
        generator = self.generator
        if generator.size <= self._forecasts.next_size:
            return
        self._forecasts.check(generator, presence, math.inf)
        edge = presence[generator.exits.state].max(initial=0) * float(generator.size) ** _HOPELESS_POWER
        if generator.size > _HOPELESS_SIZE and edge > self._earlier_edge and drifts_nowhere(generator):
            raise TooManyStates(f"this network spreads without settling: {generator.widest_species()}")
        self._earlier_edge = edge

    def _grow(self, exit_weights: Floats, depth: float, stretch: float) -> bool:
        before = self.generator
        self.generator = grown(before, exit_weights, depth, self._limits.states, stretch=stretch)
        self._announce()
        return self.generator is not before

    def grow_to_confirm(self, exit_weights: Floats, is_pursuit: bool) -> bool:
        """For a set that has an answer already. Returns whether it could grow."""
        if is_pursuit:
            return self._grow(exit_weights, _DEEPEST, _MOST_STRETCH)
        return self._grow(exit_weights, _DEPTH, _LEAST_STRETCH)

    def grow(self, exit_weights: Floats, presence: Floats) -> None:
        """For a set that is too small to have an answer. Its tails are taken to fall off exponentially."""
        self._refuse_if_hopeless(presence)
        size = self.generator.size
        on_edge = np.clip(presence @ (self.generator.leak > 0), VANISHING, 0.5)
        stretch = np.clip(
            math.log(self._limits.loss / 100) / math.log(on_edge), _LEAST_STRETCH, _MOST_STRETCH
        )
        if not self._grow(exit_weights, self._depth, stretch):
            require_no_fault_beyond(self.generator, exit_weights, 0.0)
            raise Unsolvable(TOO_FAR_APART)
        if self.generator.size < 1.5 * size:
            self._depth = max(self._depth / 100, _DEEPEST)
