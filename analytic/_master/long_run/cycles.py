"""The long run of a network whose events repeat: the distribution that one whole cycle leaves as it is.

Cycles are followed one after another. A slow process, such as a rare flip, would need thousands, so every few
cycles the limit is extrapolated from the changes so far (reduced rank extrapolation), and they go on from
there. A process far slower still would not show at all. So the answer is in doubt unless a start that is
spread over all the states leads to it too, and the states reach every point at which the rate equations come
to rest.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..._errors import AnalyticError, Unsolvable
from ..._rates import Floats
from ..network.formulas import Formula, Vectorised
from ..network.kinetics import Kinetics, StateCounts
from ..states.generator import StateSet, merged
from ..states.rate_equations import far_attractors
from ..time.evolution import Evolution, Limits
from .steady_state import far_mode, unvisited

AGES = ("lineage", "population")
_CYCLES_IN_A_ROUND, _MOST_ROUNDS = 10, 100
# A cycle may lose this share of the tolerance, and the two starts may differ by this multiple of it.
_SHARE_OF_A_CYCLE, _LENIENCY = 1e-3, 1000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_MOST_PANELS = 512


def _dilution(species: str, rate: float, amounts: Mapping[str, Any]) -> Any:
    return rate * amounts[species]


@dataclass(frozen=True)
class Cycle:
    """From the time ``begin`` on, everything repeats with that ``period``. Both are times of division.

    ``kept`` is the share of its molecules that a cycle leaves to each species that is parted at division.
    """

    begin: float
    period: float
    kept: Mapping[str, float]

    def averaged(self, kinetics: Kinetics) -> Kinetics:
        """With the rates of the middle of a cycle, and a steady dilution in place of division."""
        kinetics = kinetics.during(np.array([self.begin + self.period / 2]))
        parted = [kinetics.species.index(name) for name in self.kept]
        dilutions = [
            Formula("dilution", Vectorised(partial(_dilution, name, -math.log(share) / self.period)))
            for name, share in self.kept.items()
        ]
        return replace(
            kinetics,
            names=[*kinetics.names, *self.kept],
            changes=np.vstack([kinetics.changes, -np.eye(len(kinetics.species), dtype=np.int64)[parted]]),
            propensities=[*kinetics.propensities, *dilutions],
        )

    def require_age(self, age: Any) -> None:
        is_time = (
            isinstance(age, Real)
            and not isinstance(age, bool)
            and 0 <= float(age) <= self.period * (1 + 1e-9)
        )
        if not (is_time or (isinstance(age, str) and age in AGES)):
            raise AnalyticError(
                f"age must be from 0 to the period, {self.period:g}, or 'lineage' or 'population', not "
                f"{age!r}"
            )


@dataclass(frozen=True, eq=False)
class AtAge:
    """``moments`` are the kinetics and the times at which the distribution was taken."""

    counts: StateCounts
    p: Floats
    moments: list[tuple[Kinetics, float]]
    error: float = 0.0
    doubts: tuple[str, ...] = ()


class Cycles:
    """An ``evolution`` that is taken from division to division."""

    def __init__(self, evolution: Evolution, cycle: Cycle, limits: Limits) -> None:
        self._evolution, self._period, self._limits, self._rounds = evolution, cycle.period, limits, 0
        self._loss = max(limits.tolerance * _SHARE_OF_A_CYCLE, 1e-13)
        self._go_to(cycle.begin)

    def _go_to(self, time: float) -> None:
        self._evolution.allow(time, self._loss, is_last=False)
        self._evolution.advance(time)

    def _changes_until_division(self, began: float) -> Any:
        """The time of each change in turn. The last is the next division's, whose rounding is its own."""
        while (event := self._evolution.next_event) and self._evolution.time < began + self._period * (
            1 - 1e-9
        ):
            yield event.time

    def _next(self) -> tuple[StateSet, Floats]:
        evolution = self._evolution
        for time in self._changes_until_division(evolution.time):
            self._go_to(time)
        evolution.go_on_from(evolution.p)
        return evolution.states, evolution.p

    def converge(self) -> float:
        """Go on until a cycle changes next to nothing. Returns an estimate of the error."""
        evolution, error = self._evolution, math.inf
        for _ in range(_MOST_ROUNDS):
            found = [(evolution.states, evolution.p), *(self._next() for _ in range(_CYCLES_IN_A_ROUND))]
            laws = np.array([evolution.states.values_from(*own) for own in found])
            changes = np.diff(laws, axis=0)
            shares = np.linalg.lstsq((changes[:-1] - changes[-1]).T, -changes[-1], rcond=1e-11)[0]
            limit = laws[-1] + shares @ (laws[1:-1] - laws[-1])
            evolution.go_on_from(limit.clip(0))
            earlier, error = error, float(np.abs(limit - laws[0]).sum())
            if error < self._limits.tolerance or earlier / 2 < error < _LENIENCY * self._limits.tolerance:
                break
        return error

    def from_everywhere(self) -> float:
        """How far the long run from a wide spread is from the present distribution, which is put back."""
        evolution = self._evolution
        states, p = evolution.states, evolution.p
        evolution.go_on_from(np.sqrt(np.sqrt(p)) + 1e-3 * (p > 0))
        self.converge()
        own = evolution.states.values_from(states, p)
        distance = float(np.abs(evolution.p - own).sum())
        evolution.go_on_from(own)
        return distance

    def at_age(self, age: float) -> AtAge:
        """The age of a whole period is the moment before division."""
        evolution, began = self._evolution, self._evolution.time
        for time in self._changes_until_division(began):
            is_division = time >= began + self._period * (1 - 1e-9)
            if time > began + age + 1e-9 * self._period or is_division:
                self._go_to(min(began + age, float(np.nextafter(time, 0))))
                break
            self._go_to(time)
        return AtAge(evolution.states.counts, evolution.p, [(evolution.states.kinetics, evolution.time)])

    def over_ages(self, growth: float, panels: int) -> AtAge:
        """By Gauss's rule on panels between the events, which are shorter just after each."""
        evolution, began, moments = self._evolution, self._evolution.time, []
        counts, total = evolution.states.counts, np.zeros((1, evolution.states.size))
        for end in self._changes_until_division(began):
            edges = evolution.time + (end - evolution.time) * np.linspace(0, 1, panels + 1) ** 3
            evolution.allow(end, self._loss, is_last=False)
            for low, high in itertools.pairwise(edges):
                for node, weight in zip(low + (high - low) * (_NODES + 1) / 2, _WEIGHTS, strict=True):
                    evolution.advance(min(node, float(np.nextafter(end, 0))))
                    share = weight * (high - low) * math.exp(-growth * (node - began))
                    counts, total = merged(
                        np.concatenate([counts, evolution.states.counts]),
                        np.hstack([total, [share * evolution.p]]),
                    )
                moments.append((evolution.states.kinetics, evolution.time))
            evolution.advance(end)
        return AtAge(counts, total[0] / total.sum(), moments)


def long_run_at(evolution: Evolution, cycle: Cycle, age: Any, limits: Limits) -> AtAge:
    cycles, doubts = Cycles(evolution, cycle, limits), []
    if (error := cycles.converge()) > _LENIENCY * limits.tolerance:
        raise Unsolvable(
            f"the distribution is still changing after {_MOST_ROUNDS * _CYCLES_IN_A_ROUND:,} divisions"
        )
    if cycles.from_everywhere() > min(_LENIENCY * limits.tolerance, 0.01):
        doubts.append(
            "other starts lead elsewhere, so it may have transitions that are too slow to have been seen"
        )
    averaged = StateSet.of(cycle.averaged(evolution.states.kinetics), evolution.states.counts)
    missed = unvisited(averaged, np.ones(averaged.size), far_attractors(averaged))
    doubts += [far_mode(averaged, point) for point in missed[:1]]
    if age not in AGES:
        found = cycles.at_age(age)
        return AtAge(found.counts, found.p / found.p.sum(), found.moments, error, tuple(doubts))
    growth, panels = math.log(2) / cycle.period * (age == "population"), 2
    found, change = cycles.over_ages(growth, panels), math.inf
    while change > limits.tolerance and (panels := 2 * panels) <= _MOST_PANELS:
        rough, found = found, cycles.over_ages(growth, panels)
        differences = merged(np.concatenate([rough.counts, found.counts]), np.array([[*-rough.p, *found.p]]))[
            1
        ]
        change = float(np.abs(differences).sum())
    return AtAge(found.counts, found.p, found.moments, error + change, tuple(doubts))
