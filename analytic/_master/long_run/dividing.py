"""The long run of dividing cells, by following one distribution from division to division.

A process that is very slow would not show at all. So the answer is in doubt unless a start that is spread
over all the states leads to it too, and the states reach every point at which the rate equations come to
rest.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._rates import Floats, StateCounts
from ..network import Age, Cycle, Kinetics, Timeline
from ..states import Generator, merged
from ..time import Evolution, Limits, Start
from .cycles import CYCLES_IN_A_ROUND, LENIENCY, fixed_point, mean_over_ages
from .rest_points import RestPoints

# Each span of a cycle may lose this share of the tolerance, but need not lose less than rounding does.
_SHARE_OF_A_SPAN = 1e-3
_LEAST_LOSS = 1e-13
# One age in this many shows what changes with age. A span has more than twice as many.
_MOMENTS_APART = 7


class Moment(NamedTuple):
    """What is derived from the counts at a time reads the kinetics of that time."""

    kinetics: Kinetics
    time: float


@dataclass(frozen=True, eq=False)
class AtAge:
    """``moments`` are those at which the distribution was taken."""

    counts: StateCounts
    p: Floats
    moments: list[Moment]
    error: float = 0.0
    doubts: tuple[str, ...] = ()
    rest_points: RestPoints | None = None


def _distance(first: AtAge, second: AtAge) -> float:
    _, differences = merged(
        np.concatenate([first.counts, second.counts]), np.hstack([first.p, -second.p])[None]
    )
    return float(np.abs(differences).sum())


class _Generations:
    """An evolution that is at a division between one call and the next."""

    def __init__(self, evolution: Evolution, cycle: Cycle) -> None:
        self._evolution = evolution
        self._cycle = cycle
        self._loss = max(evolution.limits.tolerance * _SHARE_OF_A_SPAN, _LEAST_LOSS)
        evolution.run_to(cycle.begin, self._loss)

    def _is_over(self, born: float, time: float) -> bool:
        return time >= born + self._cycle.period - self._cycle.rounding

    def one_cycle(self) -> Floats:
        """Returns the ages of its events, from one division to the next."""
        evolution = self._evolution
        times = [evolution.time]
        while not self._is_over(times[0], evolution.time):
            evolution.run_to(evolution.next_time, self._loss)
            times.append(evolution.time)
        evolution.go_on_from(evolution.p)
        return np.array(times) - times[0]

    def _one_round(self, start: Floats) -> Floats:
        evolution = self._evolution
        evolution.go_on_from(start.clip(0))
        newborns = [(evolution.generator.lattice, evolution.p)]
        for _ in range(CYCLES_IN_A_ROUND):
            self.one_cycle()
            newborns.append((evolution.generator.lattice, evolution.p))
        return np.array([evolution.generator.lattice.values_from(lattice, p) for lattice, p in newborns])

    def settle_from(self, start: Floats) -> float:
        """Go on until a cycle changes next to nothing. Returns an estimate of the error."""
        limit, error = fixed_point(self._one_round, start, self._evolution.limits.tolerance)
        self._evolution.go_on_from(limit.clip(0))
        return error

    def distance_from_wide_start(self) -> float:
        """How far the long run from a wide spread is from the present distribution, which is put back."""
        evolution = self._evolution
        lattice = evolution.generator.lattice
        p = evolution.p
        self.settle_from(p**0.25 + 1e-3 * (p > 0))
        p = evolution.generator.lattice.values_from(lattice, p)
        distance = float(np.abs(evolution.p - p).sum())
        evolution.go_on_from(p)
        return distance

    def mean_of(self, ages: Floats, shares: Floats) -> AtAge:
        """Over one more cycle."""
        evolution = self._evolution
        born = evolution.time
        counts = evolution.generator.counts
        total = np.zeros((1, len(counts)))
        moments = []
        done = 0
        while done < ages.size or not self._is_over(born, evolution.time):
            end = evolution.next_time
            is_last_span = self._is_over(born, end)
            until = (
                ages.size if is_last_span else int(np.searchsorted(ages, end - born - self._cycle.rounding))
            )
            evolution.allow(end, self._loss, is_last=False)
            for age, share in zip(ages[done:until], shares[done:until], strict=True):
                evolution.advance(min(max(born + age, evolution.time), float(np.nextafter(end, 0))))
                all_counts = np.concatenate([counts, evolution.generator.counts])
                counts, total = merged(all_counts, np.hstack([total, [share * evolution.p]]))
                moments.append(Moment(evolution.generator.kinetics, evolution.time))
            done = max(done, until)
            evolution.advance(end)
        is_occupied = total[0] > 0
        return AtAge(counts[is_occupied], total[0, is_occupied] / total.sum(), moments[::_MOMENTS_APART])


def long_run_at(timeline: Timeline, start: Start, age: Age, limits: Limits) -> AtAge:
    cycle = timeline.blueprint.cycle
    evolution = Evolution(timeline, start, replace(limits, drops_states=False))
    generations = _Generations(evolution, cycle)
    error = generations.settle_from(evolution.p)
    doubts: tuple[str, ...] = ()
    if generations.distance_from_wide_start() > min(LENIENCY * limits.tolerance, 0.01):
        doubts = (
            "other starts lead elsewhere, so it may have transitions that are too slow to have been seen",
        )
    rest_points = RestPoints(
        Generator.of(cycle.averaged(evolution.generator.kinetics), evolution.generator.lattice)
    )
    doubts += rest_points.doubts(rest_points.missed_by(evolution.generator.counts))
    edges = generations.one_cycle()
    mean, change = mean_over_ages(cycle, age, edges, generations.mean_of, _distance, limits.tolerance)
    return replace(mean, error=error + change, doubts=doubts, rest_points=rest_points)
