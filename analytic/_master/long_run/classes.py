"""Where a process ends up on one finite set of states, by elimination.

The states fall into *classes*, within each of which every state leads to every other. ``Absorption`` gives
the chance of ending in each, and ``Stationary`` the steady state within one.
"""

import math

import numpy as np
import scipy

from ..._errors import Unsolvable
from ..._numerics import Factors, methods
from ..._rates import Flags, Floats
from ..states import Generator
from ..time import Limits

# Every state is also left at this share of the fastest rate, so that no expected time overflows.
NEVER = 1e-200
# A probability below this has been through an underflow, or nearly.
VANISHING = 1e-280
# Elimination may store this many numbers for each of the most states, or the second in all if that is more.
_ENTRIES_PER_STATE = 30
_LEAST_ENTRIES = 1e8
# It seldom stores fewer than this for a state, which shows without ordering them that a set is too large.
_LEAST_FILL = 100
_MOST_ANCHORS_TRIED = 4

TOO_FAR_APART = (
    "the steady state is in doubt, since this network's probabilities are too far apart for double "
    "precision: ask for the transient at a late time instead"
)


class TooLargeToEliminate(Exception):
    """The answer has to be found by following the distribution through time.

    ``seconds`` is the nominal cost of the solve that was refused, if its cost was the reason.
    """

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds = seconds


def require_eliminable(generator: Generator, limits: Limits) -> None:
    most = min(methods.MOST_ENTRIES, max(_ENTRIES_PER_STATE * limits.states, _LEAST_ENTRIES))
    if _LEAST_FILL * generator.size > most or generator.transitions.elimination.entries > most:
        raise TooLargeToEliminate
    if generator.transitions.elimination.seconds > max(
        limits.eliminating, methods.settling_seconds(generator.size)
    ):
        raise TooLargeToEliminate(generator.transitions.elimination.seconds)


def _factors(generator: Generator, rates: Floats, inside: Flags, never: float = 0.0) -> Factors:
    """For the process until it leaves the states that are ``inside``. Give them nothing for the others."""
    among = rates * (inside & generator.transitions.into(inside))
    outflow = (rates - among).sum(axis=0) + never
    with np.errstate(all="ignore"):
        return generator.transitions.elimination.factorised(among, np.where(inside, outflow, 1.0))


def exit_weights(generator: Generator, presence: Floats) -> Floats:
    """A slow exit from a likely state counts too, since it can lead somewhere that is hard to leave."""
    mass = presence[generator.exits.state]
    flux = mass * generator.exits.rate
    return np.maximum(flux / (flux.sum() or 1), mass / (mass.sum() or 1))


class Absorption:
    """From the start until the process enters a ``final`` state, leaks, or has run for ever.

    ``times`` are those expected in each state, and ``arrivals`` the chances of ending in each.
    """

    def __init__(self, generator: Generator, start: Floats, final: Flags, never: float = NEVER) -> None:
        never *= generator.total_rate.max()
        self._inside = ~final
        self._factors = _factors(generator, generator.rates, ~final, never) if start[~final].any() else None
        self.times = self._factors.occupancy(start * ~final) if self._factors else np.zeros(generator.size)
        self.arrivals = (start + generator.transitions.inflow(self.times * generator.rates)) * final
        self.leaked = float(self.times @ generator.leak)
        self.unfinished = float(self.times.sum() * never)

    def from_each(self, gains: Floats) -> Floats:
        """For a start in each state, the expected total of what is gained at those rates on the way."""
        return self._factors.collected(gains * self._inside) if self._factors else np.zeros(gains.size)


class Classes:
    """The ``label`` of each state's class, and by reaction and state whether a transition ``stays`` in it."""

    def __init__(self, generator: Generator) -> None:
        self.count, self.label = scipy.sparse.csgraph.connected_components(
            generator.graph, connection="strong"
        )
        self._transitions = generator.transitions
        self._can_happen = generator.rates > 0
        self.stays = ~self._transitions.leaves & (self.label[self._transitions.targets] == self.label)
        self.has_exit = (self._can_happen & ~self.stays).any(axis=0)
        self.is_closed = self.totals(self.has_exit) == 0

    def hold_for(self, generator: Generator) -> bool:
        is_same_set = generator.transitions is self._transitions
        return is_same_set and np.array_equal(generator.rates > 0, self._can_happen)

    def totals(self, values: Floats | Flags) -> Floats:
        """For each state, the sum over its class."""
        return np.bincount(self.label, values, self.count)[self.label]

    def heaviest(self, weights: Floats) -> Flags:
        """One state of each class."""
        by_weight = np.argsort(weights)
        rows = np.empty(self.count, np.int64)
        rows[self.label[by_weight]] = by_weight
        return np.bincount(rows, minlength=weights.size) > 0

    def last_of(self, generator: Generator, contained: Flags) -> Flags:
        """Of the classes that are ``contained`` in the set, those that lead to no other one."""
        leads_to_one = self._transitions.into(generator.reachable(contained, backwards=True))
        leads_on = (self._can_happen & ~self.stays & leads_to_one).any(axis=0)
        return contained & (self.totals(leads_on) == 0)


class Stationary:
    """The steady state ``p`` of each ``wanted`` class by itself, with its exits shut.

    That is the time spent in each state between two visits to a likely one, the class's *anchor*. The
    ``guess`` chooses it, and no state may prove more than ``leeway`` times as likely.
    """

    def __init__(
        self,
        generator: Generator,
        classes: Classes,
        wanted: Flags,
        guess: Floats,
        leeway: float = 1 / VANISHING,
    ) -> None:
        self._transitions = generator.transitions
        self._stays = classes.stays
        rates = generator.rates * classes.stays
        for _ in range(_MOST_ANCHORS_TRIED):
            anchors = wanted & classes.heaviest(guess)
            self._others = wanted & ~anchors
            self._factors = _factors(generator, rates, self._others)
            with np.errstate(all="ignore"):
                guess = 1.0 * anchors + self._factors.occupancy(
                    self._transitions.inflow(rates * anchors) * self._others
                )
            if guess.max() < leeway:
                self.p = guess / np.maximum(classes.totals(guess), 1)
                return
            if not guess.max() < 1 / VANISHING:
                # The anchor is too rare to measure the others by. Look for where they are trapped.
                leaky = _factors(generator, rates, self._others, NEVER * generator.total_rate.max())
                guess = leaky.occupancy(self._others / generator.size)
        raise Unsolvable(TOO_FAR_APART)

    def response(self, sources: Floats) -> Floats:
        """The change in ``p`` from each row of steady inflows, but for a multiple of ``p``. For one class."""
        return self._factors.occupancy(sources * self._others)

    def gains(self, slopes: Floats) -> Floats:
        """From the derivatives of something by ``p``, those by the rates. For one class."""
        worth = self._factors.collected((slopes - slopes @ self.p) * self._others)
        return self.p * (worth[self._transitions.targets] - worth) * self._stays
