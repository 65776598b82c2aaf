"""The distribution in the long run."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import AnalyticError, TooManyStates
from ..long_run import Moment, TooLargeToEliminate, long_run_at, pass_all_events, steady_slopes, steady_state
from ..network import Age
from ..results import NetworkDistribution, Origin, Sensitivities, distribution_at
from ..time import ROUNDING, STEADY_NUDGE
from .question import Question, warn_of_doubts, with_slopes


def _again(question: Question, floor: float) -> NetworkDistribution:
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
    origin = Origin(lost, partial(_again, question))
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
