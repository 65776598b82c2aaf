"""How a steady state changes with each parameter."""

import numpy as np

from ..._rates import Floats
from ..states import Generator
from ..time import Limits, Variations
from .classes import Classes, Stationary, require_eliminable
from .elimination import SteadyState, attempt_on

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
