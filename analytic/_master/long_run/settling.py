"""The steady state by elimination or by following the process, whichever is quicker; and its slopes.

That nothing changes any more does not show that nothing slower is to come. So an answer from following it is
in doubt unless a start spread over the whole set leads to it too, no likely state has an exit, and the set
holds every place at which the rate equations come to rest.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import AnalyticError, TooManyStates, Unsolvable
from ..._rates import Floats, StateCounts
from ..states import Forecasts, Generator
from ..time import MOST_DOUBLINGS, Evolution, Limits, OutOfTime, Variations
from .classes import VANISHING, Classes, Stationary, TooLargeToEliminate, require_eliminable
from .elimination import SteadyState, attempt_on, by_elimination
from .rest_points import RestPoints

# The checks on a steady state allow this multiple of the tolerance.
_LENIENCY = 1000
# The nominal seconds that each way is first given. Elimination wins if few species are free, or if it is
# stiff.
_QUICK_ELIMINATION = 0.7
_QUICK_FOLLOWING = 10.0


def _doubts(evolution: Evolution, tolerance: float) -> tuple[str, ...]:
    generator = evolution.generator
    allowed = min(_LENIENCY * tolerance, 0.01)
    if evolution.p[generator.leak > 0].sum() > allowed or evolution.distance_from_even_start() > allowed:
        return (
            "the network is too large to solve directly, so it was followed until nothing changed, at time "
            f"{evolution.time:.3g}, and it seems to have far slower transitions than that",
        )
    rest_points = RestPoints(generator)
    return rest_points.doubts(rest_points.missed_by(generator.counts[evolution.p > VANISHING]))


def _by_following(evolution: Evolution, tolerance: float, seconds: float) -> SteadyState | None:
    """None if it takes more than those nominal seconds."""
    evolution.budget.most_seconds = evolution.budget.seconds + seconds
    for _ in range(MOST_DOUBLINGS):
        lattice = evolution.generator.lattice
        earlier = evolution.p
        try:
            evolution.run_longer(tolerance)
        except OutOfTime:
            return None
        change = float(np.abs(evolution.p - evolution.generator.lattice.values_from(lattice, earlier)).sum())
        if change < tolerance / 2:
            return SteadyState(evolution.generator, evolution.p, change, _doubts(evolution, tolerance))
    if seconds < math.inf:
        return None
    raise Unsolvable(f"the distribution is still changing at time {evolution.time:.3g}")


def pass_all_events(evolution: Evolution) -> None:
    while evolution.has_events:
        evolution.run_longer(evolution.limits.loss)
    kinetics = evolution.generator.kinetics
    if kinetics.timed:
        name = kinetics.names[kinetics.timed[0]]
        raise AnalyticError(f"the propensity of {name} keeps changing with time, so there is no steady state")


def steady_state(evolution: Evolution, kept: StateCounts | None = None) -> SteadyState:
    """Of an evolution whose events come to an end. The ``kept`` states were enough at other values."""
    pass_all_events(evolution)
    if kept is not None:
        evolution.take_in(kept)
    limits = evolution.limits
    eliminated = partial(by_elimination, evolution.generator, evolution.p, is_kept=kept is not None)
    forecasts = Forecasts(limits.states, limits.tolerance, next_size=0)

    # Each way has a quick try.
    try:
        return eliminated(replace(limits, eliminating=_QUICK_ELIMINATION))
    except TooLargeToEliminate as refusal:
        refused_seconds = refusal.seconds
    forecasts.check(evolution.generator, evolution.p, math.inf, is_costly=True)
    steady = _by_following(evolution, limits.tolerance, min(_QUICK_FOLLOWING, 2 * refused_seconds))
    if steady and not steady.doubts:
        return steady

    # Then each has all that the limits allow, unless elimination would be refused at the same set again.
    if refused_seconds <= limits.eliminating:
        with suppress(TooLargeToEliminate):
            return eliminated(limits)
    forecasts.check(evolution.generator, evolution.p, math.inf, is_costly=True)
    seconds_left = limits.following - evolution.budget.seconds
    steady = steady or _by_following(evolution, limits.tolerance, seconds_left)
    if steady is None:
        raise TooManyStates(
            "this steady state needs too many states to solve directly, and takes too long to settle: "
            f"{evolution.generator.widest_species()}"
        )
    return steady


# The error of a propensity's slope may be amplified this much by a solve.
_MOST_AMPLIFIED = 1e7


def steady_slopes(steady: SteadyState, start: Floats, limits: Limits, variations: Variations) -> Floats:
    """By parameter and state. ``start`` has the probabilities and their slopes, on the same states.

    If the process can end in only one way, they are one more solve. That loses digits if a transition is very
    rare. Then, or if the start matters, the steady state is found again with each parameter nudged.
    """
    generator = steady.generator
    require_eliminable(generator, limits)
    variations.require_same_ends(generator)
    rate_slopes = variations.fixed_slopes(generator)
    classes = Classes(generator)
    final = classes.label == classes.label[steady.p.argmax()]
    slopes = np.zeros((len(variations.names), generator.size))
    if not steady.p[~final].any():
        stationary = Stationary(generator, classes, final, steady.p)
        if stationary.response(steady.p * generator.total_rate).sum() < _MOST_AMPLIFIED:
            for parameter, reaction, by_state in rate_slopes:
                staying = by_state * classes.stays[[reaction]]
                slopes[parameter] += generator.transitions.drift(steady.p, staying, [reaction])
            return stationary.response(slopes)
    for row, twins, moved in zip(
        slopes, variations.twins.values(), variations.nudge * start[1:], strict=True
    ):
        for sign, kinetics in ((-1, twins.lower), (1, twins.higher)):
            nudged = Generator.of(kinetics, generator.lattice)
            attempt = attempt_on(nudged, (start[0] + sign * moved).clip(0), steady.p, limits)
            row += sign * attempt.presence / (2 * variations.nudge)
    return slopes
