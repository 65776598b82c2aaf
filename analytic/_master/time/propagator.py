"""One window of time at fixed rates on one set of states, by uniformization or by a Pade step."""

from functools import cached_property

import numpy as np

from ..._numerics import POISSON_TAIL, RateSlope, SparsePadeStep, SparseUniformization, methods
from ..._rates import Floats
from ..states import Generator
from .accounts import Window
from .slopes import Variations

# Uniformization runs a little faster than any state is left, so that no chance to stay is negative.
_MARGIN = 1.001
# The steps of uniformization: in a first window, in one that wastes few on the Poisson tail, and at most.
FIRST_STEPS = 100
EFFICIENT_STEPS = 600
_MOST_STEPS = 1e7
# The nominal seconds after which progress is shown again.
_SECONDS_UNSEEN = 2.0
# A Pade step's error is this share of its difference from two half steps. A difference this small is
# rounding.
STEP_ERROR_SHARE = 0.01
PADE_NOISE = 2e-12
# Beyond this share of itself, the difference in a slope counts too.
_SLOPE_DIFFERENCE = 1e-6
# What rounding can add to the error: in a step of uniformization, and in a window of Pade steps.
_STEP_ROUNDING = 2.0**-53
_PADE_ROUNDING = 2e-14
# Where it only guides the growth of the set, the time spent in each state is summed once in this many steps.
_OCCUPANCY_STRIDE = 8


def _difference(rough: Floats, fine: Floats, relative: float) -> float:
    """Between two sets of vectors. One that is below a ``relative`` share of a probability is not counted."""
    gaps = np.abs(rough - fine)
    in_probabilities = np.maximum(gaps[0] - relative * np.abs(fine[0]), 0).sum()
    # The slopes may change even while the probabilities do not.
    in_slopes = gaps[1:].sum(axis=1) / (1 + np.abs(fine[1:]).sum(axis=1))
    return float(in_probabilities + in_slopes[in_slopes > _SLOPE_DIFFERENCE].sum())


class Propagator:
    def __init__(self, generator: Generator, threads: int, variations: Variations) -> None:
        self.generator = generator
        self.fastest = _MARGIN * float(generator.total_rate.max())
        self._threads = threads
        self._variations = variations
        self._seconds_since_factoring = 0.0
        self._pade_steps: dict[float, SparsePadeStep] = {}
        variations.require_same_ends(generator)

    @cached_property
    def _rate_slopes(self) -> list[RateSlope]:
        return self._variations.fixed_slopes(self.generator)

    def _sources(self, p: Floats) -> Floats:
        """``p dQ`` for each parameter."""
        sources = np.zeros((len(self._variations.names), p.size), p.dtype)
        for parameter, reaction, slopes in self._rate_slopes:
            sources[parameter] += self.generator.transitions.drift(p, slopes[None], [reaction])
        return sources

    @cached_property
    def _uniformization(self) -> SparseUniformization:
        return SparseUniformization(
            self.generator.rates,
            self.generator.transitions.targets,
            self.fastest,
            self._threads,
            parameters=len(self._variations.names),
            terms=self._rate_slopes,
        )

    @cached_property
    def _terms_in_a_step(self) -> int:
        rates = self.generator.rates
        return min(rates.size, 4 * int(np.count_nonzero(rates)))

    def explicit_seconds(self, h: float) -> float:
        return methods.uniformization_seconds(self.fastest * h, self._terms_in_a_step)

    @property
    def longest_explicit(self) -> float:
        longest = min(_MOST_STEPS / self.fastest, _SECONDS_UNSEEN / self.explicit_seconds(1))
        return max(longest, EFFICIENT_STEPS / self.fastest)

    def prefers_pade(self, h: float) -> bool:
        return methods.prefers_pade(
            self.generator.size,
            explicit=self.explicit_seconds(h),
            spent=self._seconds_since_factoring,
            elimination=lambda: self.generator.transitions.elimination,
            new_lengths=len({h, h / 2} - self._pade_steps.keys()),
        )

    def by_pade(self, vectors: Floats, h: float, relative: float) -> Window:
        """Two half steps, which are judged by one whole step."""
        transitions = self.generator.transitions
        self._pade_steps = {length: step for length, step in self._pade_steps.items() if length in (h, h / 2)}
        for length in {h, h / 2} - self._pade_steps.keys():
            self._pade_steps[length] = SparsePadeStep(transitions, self.generator.rates, length)
            self._seconds_since_factoring = 0.0
        rough, _ = self._pade_steps[h].apply(vectors, self._sources)
        middle, early = self._pade_steps[h / 2].apply(vectors, self._sources)
        fine, late = self._pade_steps[h / 2].apply(middle, self._sources)
        difference = _difference(rough, fine, relative)
        fine[0] = np.maximum(fine[0], 0)
        return Window(
            fine,
            occupancy=np.maximum(early + late, 0),
            seconds=transitions.elimination.seconds * methods.PADE_FACTORING,
            rounding=_PADE_ROUNDING + min(difference, PADE_NOISE),
            difference=difference,
            error=STEP_ERROR_SHARE * difference,
        )

    def by_uniformization(self, vectors: Floats, h: float, tail: float = 0.0) -> Window:
        """``tail`` is the probability that the series may leave out, if that must be less than rounding."""
        seconds = self.explicit_seconds(h)
        self._seconds_since_factoring += seconds
        steps = self.fastest * h
        is_wait = self.generator.kinetics.until is not None
        stride = 1 if is_wait or steps < FIRST_STEPS else _OCCUPANCY_STRIDE
        ends, occupancy = self._uniformization.apply(vectors.ravel(), h, stride, tail or POISSON_TAIL)
        rounding = POISSON_TAIL + _STEP_ROUNDING * steps
        return Window(
            ends.reshape(vectors.shape), occupancy[: self.generator.size], seconds, rounding, cut=tail
        )
