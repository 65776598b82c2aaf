"""The steady state as what is left after a long time, for a set of states that is costly to eliminate.

That nothing changes any more does not show that nothing slower is to come. So the answer is in doubt unless
a start spread over the whole set leads to it too, no likely state has an exit, and the set holds every place
at which the rate equations come to rest.
"""

import math

import numpy as np

from ..._errors import Unsolvable
from ..states.rate_equations import far_attractors
from ..time.evolution import Evolution, OutOfTime
from .steady_state import Answer, far_mode, unvisited

# A process is followed in spans that double, at most this often, or over this many events. Each span has an
# equal share of the error.
MOST_DOUBLINGS, MOST_EVENTS = 60, 20_000
# The checks on a steady state allow this multiple of the tolerance.
_LENIENCY = 1000


def run_longer(evolution: Evolution, tolerance: float) -> None:
    """To the next event; or for as long again, and at least until a few reactions have happened."""
    typical = float(evolution.p @ evolution.states.total_rate / (evolution.p.sum() or 1)) or 1.0
    event = evolution.next_event
    end = event.time if event else evolution.time + max(evolution.time, 10 / typical)
    evolution.allow(end, tolerance / (MOST_EVENTS if event else MOST_DOUBLINGS), is_last=False)
    evolution.advance(end)


def _doubts(evolution: Evolution, tolerance: float) -> tuple[str, ...]:
    states, p, allowed = evolution.states, evolution.p, min(_LENIENCY * tolerance, 0.01)
    if p[states.leak > 0].sum() > allowed or evolution.distance_from_even_start() > allowed:
        return (
            "the network is too large to solve directly, so it was followed until nothing changed, at time "
            f"{evolution.time:.3g}, and it seems to have far slower transitions than that",
        )
    return tuple(far_mode(states, point) for point in unvisited(states, p, far_attractors(states))[:1])


def relaxed(evolution: Evolution, tolerance: float, seconds: float) -> Answer | None:
    """None if it takes more than those nominal seconds."""
    evolution.most_seconds = evolution.seconds + seconds
    for _ in range(MOST_DOUBLINGS):
        before, p = evolution.states, evolution.p
        try:
            run_longer(evolution, tolerance)
        except OutOfTime:
            return None
        change = float(np.abs(evolution.p - evolution.states.values_from(before, p)).sum())
        if change < tolerance / 2:
            return Answer(evolution.states, evolution.p, change, _doubts(evolution, tolerance))
    if seconds < math.inf:
        return None
    raise Unsolvable(f"the distribution is still changing at time {evolution.time:.3g}")
