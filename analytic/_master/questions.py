"""What an equation is asked, answered as the results that a user sees."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._errors import AnalyticError, TooManyStates
from .._rates import Floats, StateCounts, checked_times
from .long_run import (
    LateTimes,
    Moment,
    TooLargeToEliminate,
    long_run_at,
    pass_all_events,
    steady_slopes,
    steady_state,
)
from .network import Age, Timeline
from .results import NetworkDistribution, Origin, Sensitivities, distribution_at
from .time import NUDGE, ROUNDING, STEADY_NUDGE, TOLERANCE, Evolution, Limits, Start, Variations, memory


@dataclass(eq=False)
class SharedStates:
    """Those that have been enough for a family of equations: at finite times, and in the steady state."""

    transient: StateCounts | None = None
    steady: StateCounts | None = None


@dataclass(frozen=True, eq=False)
class Question:
    """``twins`` gives the timelines that are a nudge either side in one of the ``varied`` parameters."""

    timeline: Timeline
    start: Start
    limits: Limits
    twins: Callable[[str, float], list[Timeline]]
    varied: Sequence[str] = ()
    shared: SharedStates | None = None

    def begin(self, nudge: float = NUDGE, more: StateCounts | None = None) -> Evolution:
        variations = Variations({name: self.twins(name, nudge) for name in self.varied}, nudge)
        return Evolution(self.timeline, self.start, self.limits, variations, more)

    def down_to(self, floor: float) -> "Question":
        """For another try at a small probability."""
        limits = replace(self.limits.down_to(floor), grows=True, drops_states=True)
        return replace(self, limits=limits, varied=(), shared=None)


def with_slopes(
    law: NetworkDistribution, counts: StateCounts, slopes: Floats, evolution: Evolution
) -> Sensitivities:
    """The ``slopes`` of the probabilities of those states, with those of whatever is derived from them."""
    variations = evolution.variations
    for parameter, doubts in variations.doubts.items():
        warn_of_doubts(f"the derivative in {parameter}", sorted(doubts))
    direct: dict[str, list[Floats]] = {}
    for twins in variations.twins.values():
        for name in twins.lower.derived:
            (lower,) = twins.lower.evaluate([twins.lower.derived[name]], counts, law.time)
            (higher,) = twins.higher.evaluate([twins.higher.derived[name]], counts, law.time)
            direct.setdefault(name, []).append((higher - lower) / (2 * variations.nudge))
    return Sensitivities(
        law, variations.names, slopes, {name: np.array(rows) for name, rows in direct.items()}
    )


def warn_of_doubts(subject: str, doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(f"{subject} is in doubt: {doubt}", stacklevel=3)


# States that are shared are found with this share of the tolerance, so that they serve nearby values too.
_SHARED_MARGIN = 1e-3


def _transient_again(question: Question, time: float, floor: float) -> NetworkDistribution:
    deeper = question.down_to(floor)
    return _follow(deeper, deeper.begin(), [time])[time].distribution


def _follow(question: Question, evolution: Evolution, times: list[float]) -> dict[float, Sensitivities]:
    late_times = LateTimes(evolution, question.timeline, last=times[-1])
    solutions = {}
    bytes_left = memory() / 2
    for time in times:
        moments = late_times.advance(time)
        generator = evolution.generator
        vectors = evolution.present.vectors.copy()
        bytes_left -= vectors.nbytes * (1 + len(generator.kinetics.derived))
        if bytes_left < 0:
            raise AnalyticError(
                f"so many distributions of {generator.size:,} states do not fit in memory: ask for fewer"
            )
        origin = Origin(evolution.uncertainty, partial(_transient_again, question, time))
        law = distribution_at(moments, generator.counts, vectors[0], time, evolution.error, origin)
        solutions[time] = with_slopes(law, generator.counts, vectors[1:], evolution)
    return solutions


def _on_shared_states(
    question: Question, shared: SharedStates, times: list[float]
) -> dict[float, Sensitivities] | None:
    """They are added to if they lose too much. None if even that is not enough."""
    tolerance = question.limits.tolerance
    fixed = replace(question.limits, tolerance=min(tolerance, TOLERANCE) / 2, drops_states=False, grows=False)
    finding = replace(fixed, tolerance=max(tolerance * _SHARED_MARGIN, ROUNDING), grows=True)
    for must_add in (False, True):
        if must_add:
            evolution = replace(question, limits=finding, varied=()).begin(more=shared.transient)
            LateTimes(evolution, question.timeline, last=times[-1]).advance(times[-1])
            shared.transient = evolution.generator.counts
        if shared.transient is not None:
            on_fixed_states = replace(question, limits=fixed)
            evolution = on_fixed_states.begin(more=shared.transient)
            solutions = _follow(on_fixed_states, evolution, times)
            if evolution.budget.lost - question.start.lost <= tolerance:
                return solutions
    return None


def at_times(question: Question, t: ArrayLike) -> list[Sensitivities]:
    times = checked_times(t)
    if times.ndim > 1 or not times.size:
        raise AnalyticError("t must be one time or a list of times")
    distinct = np.unique(times).tolist()
    solutions = None
    if question.shared:
        with contextlib.suppress(TooManyStates):  # the states of all the times together may be too many
            solutions = _on_shared_states(question, question.shared, distinct)
    solutions = solutions or _follow(question, question.begin(), distinct)
    question.limits.progress("Solved", 1.0)
    return [solutions[time] for time in times.ravel().tolist()]


def _steady_again(question: Question, floor: float) -> NetworkDistribution:
    law = in_steady_state(question.down_to(floor)).distribution
    warn_of_doubts("the steady state", law.doubts)
    return law


def _no_further(floor: float) -> NetworkDistribution:
    raise TooManyStates("the long run at an age is not solved for its far tails")


def in_steady_state(question: Question) -> Sensitivities:
    if question.timeline.blueprint.is_endless:
        raise AnalyticError(
            "its events seem to go on for ever, so there is no steady state. If its cells divide, give an age"
        )
    evolution = question.begin(STEADY_NUDGE)
    pass_all_events(evolution)
    after_events = replace(evolution.present)
    steady = steady_state(evolution, question.shared.steady if question.shared else None)
    if question.shared and steady.enough:
        question.shared.steady = steady.enough.counts
    generator = steady.generator

    slopes = np.zeros((0, generator.size))
    if question.varied:
        start = generator.lattice.values_from(after_events.generator.lattice, after_events.vectors)
        try:
            slopes = steady_slopes(steady, start, question.limits, evolution.variations)
        except TooLargeToEliminate:
            raise AnalyticError(
                "this network is too large for the slopes of its steady state: give a late time"
            ) from None

    error = steady.error + evolution.error
    lost = evolution.budget.lost + float(steady.p[generator.exits.state].sum())
    if lost and question.limits.floor is None:
        lost = max(lost, error)
    is_occupied = steady.p > 0
    counts = generator.counts[is_occupied]
    moments = [Moment(generator.kinetics, math.inf)]
    origin = Origin(lost, partial(_steady_again, question))
    law = distribution_at(moments, counts, steady.p[is_occupied], math.inf, error, origin, steady.doubts)
    question.limits.progress("Solved", 1.0)
    return with_slopes(law, counts, slopes[:, is_occupied], evolution)


def in_long_run_at(question: Question, age: Age) -> NetworkDistribution:
    question.timeline.blueprint.cycle.require_age(age)
    if question.limits.floor:
        raise AnalyticError(f"with an age, the tolerance must be at least {ROUNDING:g}")
    mean = long_run_at(question.timeline, question.start, age, question.limits)
    origin = Origin(max(mean.error, ROUNDING), _no_further)
    question.limits.progress("Solved", 1.0)
    return distribution_at(mean.moments, mean.counts, mean.p, math.inf, mean.error, origin, mean.doubts)
