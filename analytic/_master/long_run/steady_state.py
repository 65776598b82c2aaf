"""The steady state, from sparse solves on a set that grows until they converge.

It begins, as a mean wait does, with the expected time in each state until the process leaks out of the set,
or enters a closed class. If next to nothing leaks, the chance of each closed class is known.

A network with no bound on its counts has no closed class in a finite set. There a class counts as final once
its own steady state, with the exits shut, has next to nothing on the states that have an exit.

No loss bounds the error of the result: a far mode can hold nearly everything, though the way to it has a
probability of 1e-100. So an answer must also stay the same on a larger set, and the set must reach every
place at which the rate equations come to rest from far away. If it cannot, the answer is in doubt.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..._errors import TooManyStates, Unsolvable
from ..._numerics import Factors
from ..._rates import Floats, Integers
from ..network.kinetics import Flags
from ..states.forecast import refuse_if_it_will_spread
from ..states.generator import StateSet
from ..states.rate_equations import drifts_nowhere, far_attractors, is_near, refuse_if_too_wide
from ..time.evolution import Limits
from ..time.slopes import Variations, flow

# Every state is also left at this share of the fastest rate, so that no expected time overflows.
_NEVER = 1e-200
# A probability below this has been through an underflow, or nearly.
VANISHING = 1e-280
# Elimination stores at most this many numbers, and no more bytes than the most states would take.
_MOST_ENTRIES, _ENTRIES_PER_STATE = 2.5e8, 30
# With more than this share of the time on its edge, a set is too small to look at more closely.
_ROUGH_EDGE = 1e-4
# A growth goes down to this share of the weight at the exits. It goes deeper each time, down to the second.
_DEPTH, _DEEPEST = 1e-5, 1e-40
# The states from which the size is forecast, and up to which a far attractor is pursued.
_FORECAST_FROM, _LONGEST_PURSUIT = 10_000, 250_000

_TOO_FAR_APART = (
    "the steady state is in doubt, since this network's probabilities are too far apart for double "
    "precision: "
    "ask for the transient at a late time instead"
)
# The error of a propensity's slope may be amplified this much by a solve.
_MOST_AMPLIFIED = 1e7
# A set this large with no drift, whose edge loses weight no faster than this power of its size, will never be
# large enough.
_HOPELESS_SIZE, _HOPELESS_POWER = 30_000, 3


class TooLargeToEliminate(Exception):
    """The answer has to be found by following the distribution through time.

    ``seconds`` is the nominal cost of the solve that was refused, if its cost was the reason.
    """

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds = seconds


@dataclass(frozen=True, eq=False)
class Answer:
    """``weights`` are the steady probabilities."""

    states: StateSet
    weights: Floats
    error: float
    doubts: tuple[str, ...] = ()
    # The smaller set that gave the same answer.
    enough: StateSet | None = None


def _factors(states: StateSet, limits: Limits, inside: Flags, outflow: Floats, rates: Any = None) -> Factors:
    """For the states that are ``inside``, each of which is left at its ``outflow``."""
    most = min(_MOST_ENTRIES, _ENTRIES_PER_STATE * max(states.most, 10**6))
    if np.count_nonzero(inside) > most / 100:
        raise TooLargeToEliminate
    elimination = states.transitions.elimination
    if elimination.entries > most:
        raise TooLargeToEliminate
    if elimination.seconds > limits.eliminating:
        raise TooLargeToEliminate(elimination.seconds)
    among = (states.rates if rates is None else rates) * inside * states.transitions.into(inside)
    with np.errstate(all="ignore"):
        return elimination.factorised(among, np.where(inside, outflow, 1.0))


def _occupancy(
    states: StateSet, limits: Limits, inside: Flags, start: Floats, outflow: Floats, rates: Any = None
) -> Floats:
    """The expected time in each state that is ``inside``."""
    times = np.zeros(states.size)
    if start[inside].any():
        with np.errstate(all="ignore"):
            times = _factors(states, limits, inside, outflow, rates).occupancy(start * inside)
    return times


class Absorption:
    """From the start until the process enters a ``final`` state, leaks, or has run for ever."""

    def __init__(
        self, states: StateSet, limits: Limits, start: Floats, final: Flags, never: float = _NEVER
    ) -> None:
        self.states, never = states, never * states.total_rate.max()
        self._inside, self._factors, self.times = ~final, None, np.zeros(states.size)
        if start[~final].any():
            outflow = states.leak + states.matrix @ final.astype(float) + never
            self._factors = _factors(states, limits, ~final, outflow)
            self.times = self._factors.occupancy(start * ~final)
        self.arrivals = (start + states.matrix.T @ self.times) * final
        self.leaked, self.unfinished = float(self.times @ states.leak), float(self.times.sum() * never)

    def from_each(self, gains: Floats) -> Floats:
        """For a start in each state, the expected total of what is gained at those rates on the way."""
        totals = np.zeros(self.states.size)
        if self._factors is not None:
            totals = self._factors.collected(gains * self._inside)
        return totals

    def exit_weights(self) -> Floats:
        """A slow exit from a likely state counts too, since it can lead somewhere that is hard to leave."""
        exits = self.states.exits
        flux, mass = self.times[exits.state] * exits.rate, self.times[exits.state]
        return np.maximum(flux / (flux.sum() or 1), mass / (mass.sum() or 1))


class Classes:
    """The strongly connected classes of a set of states."""

    def __init__(self, states: StateSet, limits: Limits) -> None:
        self._states, self._limits = states, limits
        self.count, self.label = scipy.sparse.csgraph.connected_components(states.matrix, connection="strong")
        self._links = states.matrix.tocoo()
        self._crosses = self.label[self._links.row] != self.label[self._links.col]
        self.has_exit = states.leak > 0
        self.has_exit[self._links.row[self._crosses]] = True
        self.is_closed = self.totals(self.has_exit) == 0

    def totals(self, values: Floats | Flags) -> Floats:
        """For each state, the sum over its class."""
        return np.bincount(self.label, values, self.count)[self.label]

    def _heaviest(self, weights: Floats) -> Integers:
        by_weight = np.argsort(weights)
        heaviest = np.empty(self.count, np.int64)
        heaviest[self.label[by_weight]] = by_weight
        return heaviest

    @cached_property
    def _within(self) -> Any:
        links, kept = self._links, ~self._crosses
        return scipy.sparse.csr_array(
            (links.data[kept], (links.row[kept], links.col[kept])), shape=links.shape
        )

    def steady_states(self, guess: Floats, wanted: Flags) -> Floats:
        """Of each wanted class by itself, from the times spent between two visits to its heaviest state."""
        states, within = self._states, self._within
        rates = states.rates * (self.label[states.targets] == self.label)
        for _ in range(2):
            anchors = np.zeros(states.size)
            anchors[self._heaviest(guess)] = 1
            others = wanted & (anchors == 0)
            times = anchors * wanted + _occupancy(
                states, self._limits, others, within.T @ anchors, within @ anchors, rates
            )
            if times.max() < 1 / VANISHING:
                return times / np.maximum(self.totals(times), 1)
            # The guess was a state too rare to measure the others by. Look for where they are trapped.
            outflow = within @ anchors + _NEVER * states.total_rate.max()
            guess = _occupancy(states, self._limits, others, others / states.size, outflow, rates)
        raise Unsolvable(_TOO_FAR_APART)

    def last_of(self, contained: Flags) -> Flags:
        """Of the classes that are ``contained`` in the set, those that lead to no other one."""
        links = self._links
        steps = scipy.sparse.csgraph.dijkstra(
            self._states.matrix.T, indices=np.flatnonzero(contained), unweighted=True, min_only=True
        )
        leads_on = np.zeros(contained.size)
        leads_on[links.row[self._crosses & np.isfinite(steps[links.col])]] = 1
        return contained & (self.totals(leads_on) == 0)


@dataclass(frozen=True, eq=False)
class _SteadyAttempt:
    """An ``answer`` if the set was large enough, which ``is_certain`` if nothing outside could change it."""

    exit_weights: Floats
    presence: Floats
    answer: Answer | None = None
    is_certain: bool = False


def _steady_attempt(states: StateSet, start: Floats, limits: Limits) -> _SteadyAttempt:
    classes, tolerance = Classes(states, limits), limits.tolerance
    run = Absorption(states, limits, start, final := classes.is_closed)
    weights, guess, edge = run.exit_weights(), run.times + run.arrivals, 0.0
    presence = guess / guess.sum()
    if run.leaked + run.unfinished <= tolerance / 10:
        shapes = classes.steady_states(guess, final)
    elif presence @ (states.leak > 0) > _ROUGH_EDGE:
        return _SteadyAttempt(weights, presence)
    else:
        shapes = classes.steady_states(guess, np.ones(states.size, bool))
        on_edge = classes.totals(shapes * classes.has_exit)
        # A mode that the start seldom reaches may be cut off by the edge, and hold most of the class.
        mass = (shapes * classes.totals(presence))[states.exits.state]
        weights = np.maximum(weights, mass / (mass.sum() or 1))
        if not (contained := on_edge <= tolerance / 10).any():
            return _SteadyAttempt(weights, shapes * classes.totals(presence))
        run = Absorption(states, limits, start, final := classes.last_of(contained))
        if run.unfinished > tolerance:
            raise Unsolvable(
                "this network reaches its steady state only after more than 1e200 reactions: ask for the "
                "transient at a late time instead"
            )
        if run.leaked > tolerance / 10:
            return _SteadyAttempt(np.maximum(weights, run.exit_weights()), presence)
        edge = float(run.arrivals @ on_edge)
    p = shapes * classes.totals(run.arrivals)
    is_certain = not (classes.has_exit & final).any() and shapes[final].min() > VANISHING
    return _SteadyAttempt(weights, p, Answer(states, p, run.leaked + edge), is_certain)


def nearest_states(states: StateSet, points: Floats) -> Integers:
    """The row of the state that is nearest to each point, or -1 if none is within one reaction of it."""
    distances = [
        (np.abs(states.counts - x) / np.maximum(states.kinetics.jumps, 1)).max(axis=1) for x in points
    ]
    return np.array([own.argmin() if own.min() <= 1 else -1 for own in distances], np.int64)


def unvisited(states: StateSet, presence: Floats, attractors: Floats) -> Floats:
    """The attractors that have no state near them with any probability."""
    visited = states.counts[presence > VANISHING]
    is_visited = [is_near(visited, point, states.kinetics).any() for point in attractors]
    return attractors[~np.array(is_visited, bool)]


def _drains(states: StateSet, limits: Limits, presence: Floats, point: Floats) -> bool:
    """Whether that state is in the set, and so easily left for the likely ones that it can hold nothing."""
    start = (states.counts == point).all(axis=1).astype(float)
    run = Absorption(states, limits, start, presence > 1e-3 * presence.max())
    return bool(run.arrivals.sum() > 0.5)


class GrowingStates:
    """A set of ``states`` that grows beyond its exits, and further each time that it gains little."""

    def __init__(self, first: StateSet, limits: Limits, is_kept: bool = False) -> None:
        # A small network that is finite is listed whole.
        has_room, self._attempts, self._has_sampled = first.size < first.most and not is_kept, 0, False
        self.states = first.grown(np.ones(first.exits.state.size), 0.0, math.inf) if has_room else first
        self._limits, self._depth, self._earlier_weight = limits, _DEPTH, math.inf
        self._forecast_size: float = _FORECAST_FROM * (8 if first.kinetics.until else 1)
        self._announce()

    def _announce(self) -> None:
        self._limits.progress(f"Solving on {self.states.size:,} states", 1 - 0.85**self._attempts)
        self._attempts += 1

    @property
    def can_pursue(self) -> bool:
        """Whether there is room to follow something that is very rare."""
        return self.states.size < min(_LONGEST_PURSUIT, self.states.most)

    def forecast(self, presence: Floats) -> None:
        """Refuse a network for which no set will be large enough."""
        states = self.states
        if states.size <= self._forecast_size:
            return
        self._forecast_size = 1.9 * states.size
        refuse_if_too_wide(states, presence, math.inf, 1e-3 * presence.max(), self._limits.tolerance)
        if not self._has_sampled:
            self._has_sampled = True
            refuse_if_it_will_spread(states, presence, math.inf, self._limits.tolerance)
        weight = presence[states.exits.state].max(initial=0) * float(states.size) ** _HOPELESS_POWER
        if states.size > _HOPELESS_SIZE and weight > self._earlier_weight and drifts_nowhere(states):
            raise TooManyStates(f"this network spreads without settling: {states.widest_species()}")
        self._earlier_weight = weight

    def grow(self, exit_weights: Floats, has_answer: bool, is_pursuit: bool = False) -> bool:
        """Whether it could grow. If it cannot, and there is no answer yet, that is an error."""
        states, depth = self.states, _DEEPEST if is_pursuit else _DEPTH if has_answer else self._depth
        self.states = states.grown(exit_weights, depth, math.inf)
        if self.states is states and not has_answer:
            states.grown(exit_weights, 0.0, 0.0)  # the way on is a fault, which this raises
            raise Unsolvable(_TOO_FAR_APART)
        self._depth = max(depth * 0.01, _DEEPEST) if self.states.size < 1.5 * states.size else depth
        self._announce()
        return self.states is not states


def far_mode(states: StateSet, point: Floats) -> str:
    where = ", ".join(
        f"{name} = {count:.4g}" for name, count in zip(states.kinetics.species, point, strict=True)
    )
    return (
        f"the rate equations also lead to {where}, which could not be reached: a mode there would be missed"
    )


def steady_state(first: StateSet, start: Floats, limits: Limits, is_kept: bool = False) -> Answer:
    """Grow the set until its answer is the same as on the one before, and leaves no attractor out."""
    tolerance, growth, before, attractors = (
        limits.tolerance,
        GrowingStates(first, limits, is_kept),
        None,
        None,
    )
    while True:
        states = growth.states
        attempt = _steady_attempt(states, states.values_from(first, start), limits)
        answer, is_pursuit = attempt.answer, False
        if answer is None:
            growth.forecast(attempt.presence)
        elif attempt.is_certain and (limits.floor is None or answer.error <= limits.floor):
            return answer
        else:
            # Where the edge has all but no probability, a larger set can give nothing else.
            edge = attempt.presence[states.exits.state].max(initial=0)
            change = 0.0 if edge < tolerance**3 else math.inf
            if before and change:
                change = float(
                    np.abs(answer.weights - states.values_from(before.states, before.weights)).sum()
                )
            if limits.floor is not None and edge > limits.floor:
                is_pursuit = True
            elif change <= tolerance:
                attractors = far_attractors(states) if attractors is None else attractors
                missed = unvisited(states, attempt.presence, attractors)
                missed = missed[[not _drains(states, limits, attempt.presence, point) for point in missed]]
                is_pursuit = bool(len(missed)) and edge > VANISHING and growth.can_pursue
                if not is_pursuit:
                    doubts = tuple(far_mode(states, point) for point in missed[:1])
                    return Answer(
                        states,
                        answer.weights,
                        answer.error + change,
                        doubts,
                        before.states if before else states,
                    )
        if not growth.grow(attempt.exit_weights, answer is not None, is_pursuit):
            assert answer
            return answer
        before = answer


def steady_slopes(
    answer: Answer, start: Floats, start_slopes: Floats, limits: Limits, variations: Variations
) -> Floats:
    """By parameter and state. ``start`` and its slopes are on the answer's states.

    If the process can end in only one way, they are one more solve, with the flow through the likeliest state
    taken out. That loses digits if a transition is very rare. Then, or if the start matters, the steady state
    is found again on the same states with each parameter nudged.
    """
    states, p = answer.states, answer.weights
    variations.require_same_ends(states)
    terms, rates = variations.rate_slopes(states)
    sources, slopes = np.zeros((2, len(variations), states.size))
    for (j, r), own in zip(terms, rates, strict=True):
        sources[j] += flow(states, p, r, own * (states.targets[r] >= 0))
    others = (p > 0) & (np.arange(p.size) != p.argmax())
    if np.unique(Classes(states, limits).label[p > 0]).size == 1:
        if not others.any():
            return slopes
        factors = _factors(states, limits, others, states.matrix @ (~others).astype(float))
        if factors.occupancy(p * states.total_rate * others).sum() < _MOST_AMPLIFIED:
            return factors.occupancy(sources * others)
    for row, own, moved in zip(slopes, variations.nudged, variations.nudge * start_slopes, strict=True):
        for sign, kinetics in zip((-1, 1), own.kinetics, strict=True):
            nudged = StateSet(kinetics, states.counts, kinetics.rates(states.counts), states.most)
            found = _steady_attempt(
                nudged, nudged.values_from(states, (start + sign * moved).clip(0)), limits
            ).presence
            row += sign * states.values_from(nudged, found) / (2 * variations.nudge)
    return slopes
