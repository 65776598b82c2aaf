"""One window of time on one set of states, by whichever method is cheapest for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics import POISSON_TAIL, SparsePadeStep, SparseUniformization, methods
from ..._rates import Floats
from ..states.generator import StateSet
from .slopes import Variations, flow
from .smooth import SmoothStepper, probe_states

# Uniformization runs a little faster than any state is left, so that no chance to stay is negative.
_MARGIN = 1.001
# The steps of a first window and of the longest; and the nominal seconds after which progress is shown again.
FIRST_STEPS, _MOST_STEPS, _SECONDS_UNSEEN = 100, 1e7, 2.0
# A Pade step's error is far below its difference from two half steps, and a difference this small is
# rounding.
STEP_ERROR_SHARE, PADE_NOISE = 0.01, 2e-12
# Beyond this share of itself, the difference in a slope counts too.
_SLOPE_DIFFERENCE = 1e-6
# What rounding can add to the error: in a step of uniformization, and in a window of Pade steps.
_STEP_ROUNDING, _PADE_ROUNDING = 2.0**-53, 2e-14


@dataclass(frozen=True, eq=False)
class Window:
    """The probabilities and their slopes at its end, the time spent in each state, and the nominal work.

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


def _beyond(share: float, differences: Floats, p: Floats) -> float:
    """An error that is less than that share of a state's own probability is not counted."""
    return float(np.maximum(np.abs(differences) - share * np.abs(p), 0).sum())


class Propagator:
    def __init__(self, states: StateSet, threads: int, variations: Variations) -> None:
        self.states, self._threads, self._variations = states, threads, variations
        self.fastest = _MARGIN * float(states.total_rate.max())
        self._seconds = 0.0
        self._steps: dict[float, SparsePadeStep] = {}
        variations.require_same_ends(states)

    @cached_property
    def _derivatives(self) -> list[list[tuple[int, Floats]]]:
        """For each parameter, the reactions whose rates it changes, and how."""
        found: list[list[tuple[int, Floats]]] = [[] for _ in range(len(self._variations))]
        for (j, r), own in zip(*self._variations.rate_slopes(self.states), strict=True):
            found[j].append((r, own))
        return found

    def _sources(self, p: Floats) -> Floats:
        return np.array(
            [sum((flow(self.states, p, *term) for term in own), 0 * p) for own in self._derivatives]
        )

    @cached_property
    def _uniformization(self) -> SparseUniformization:
        states = self.states
        return SparseUniformization(
            states.rates, states.targets, self.fastest, self._threads, self._derivatives
        )

    @cached_property
    def _transitions(self) -> int:
        return min(self.states.rates.size, 4 * int(np.count_nonzero(self.states.possible)))

    def explicit_seconds(self, h: float) -> float:
        return methods.uniformization_seconds(self.fastest * h, self._transitions)

    @property
    def longest_explicit(self) -> float:
        return max(
            min(_MOST_STEPS / self.fastest, _SECONDS_UNSEEN / self.explicit_seconds(1)), 600 / self.fastest
        )

    def prefers_pade(self, h: float) -> bool:
        new_lengths = len({h, h / 2} - self._steps.keys())
        explicit = self.explicit_seconds(h)
        return methods.prefers_pade(
            self.states.size,
            explicit,
            self._seconds,
            lambda: self.states.transitions.elimination,
            new_lengths,
        )

    def by_pade(self, vectors: Floats, h: float, share: float) -> Window:
        self._steps = {step: self._steps[step] for step in (h, h / 2) if step in self._steps}
        for step in {h, h / 2} - self._steps.keys():
            self._steps[step], self._seconds = (
                SparsePadeStep(self.states.transitions, self.states.rates, step),
                0.0,
            )
        rough, _ = self._steps[h].apply(vectors, self._sources)
        middle, early = self._steps[h / 2].apply(vectors, self._sources)
        fine, late = self._steps[h / 2].apply(middle, self._sources)
        difference, fine[0] = _beyond(share, rough[0] - fine[0], fine[0]), np.maximum(fine[0], 0)
        # The slopes may change even while the probabilities do not.
        off = np.abs(rough - fine)[1:].sum(axis=1) / (1 + np.abs(fine[1:]).sum(axis=1))
        difference += float(off[off > _SLOPE_DIFFERENCE].sum())
        seconds, rounding = (
            self.states.transitions.elimination.seconds * methods.PADE_FACTORING,
            _PADE_ROUNDING + min(difference, PADE_NOISE),
        )
        return Window(
            fine, np.maximum(early + late, 0), seconds, rounding, difference, STEP_ERROR_SHARE * difference
        )

    def by_uniformization(
        self, vectors: Floats, h: float, exact_occupancy: bool, tail: float | None = None
    ) -> Window:
        """``tail`` is the probability that the series may leave out, if that must be less than rounding."""
        self._seconds += (seconds := self.explicit_seconds(h))
        stride = 1 if exact_occupancy or self.fastest * h < FIRST_STEPS else 8
        ends, occupancy = self._uniformization.apply(vectors.ravel(), h, stride, tail or POISSON_TAIL)
        rounding = POISSON_TAIL + _STEP_ROUNDING * self.fastest * h
        return Window(
            ends.reshape(vectors.shape), occupancy[: self.states.size], seconds, rounding, cut=tail or 0.0
        )

    @cached_property
    def probed(self) -> set[str]:
        return set(probe_states(self.states))

    @cached_property
    def stepper(self) -> SmoothStepper:
        return SmoothStepper(self.states, self._variations)
