"""The distributions at finite times."""

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import AnalyticError, TooManyStates
from ..._rates import checked_times
from ..long_run import LateTimes
from ..results import NetworkDistribution, Origin, Sensitivities, distribution_at
from ..time import ROUNDING, TOLERANCE, Evolution, memory
from .question import Question, SharedStates, with_slopes

# States that are shared are found with this share of the tolerance, so that they serve nearby values too.
_SHARED_MARGIN = 1e-3


def _again(question: Question, time: float, floor: float) -> NetworkDistribution:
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
        origin = Origin(evolution.uncertainty, partial(_again, question, time))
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
