"""Fresh ends for output steps, and fresh runs, by Gillespie's direct method in plain NumPy.

If a solver is right, the end of each of its steps is one more draw among those made here from the same start.
Nothing is shared with the compiled solvers, and there is no limit on the number of states. Each draw also has
the score of each reaction: the times that it fired, less the integral of its propensity.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fim_model._internal import TIME, Network, Process, Tree, substitute

from ..._arrays import Floats
from ..._errors import InputError
from ..._exact import Change, EventSchedule, NotExact, as_function, sampled, values_of

# Each change at a set time, and each reaction within a step, costs a pass over all the draws.
_MOST_CHANGES = 3000
_MOST_EVENTS = 2_000_000


@dataclass(frozen=True, eq=False)
class Draws:
    """The ``ends`` by draw, species and step; the ``scores`` by draw, reaction and step; the mean firings."""

    ends: Floats
    scores: Floats
    firings: Floats


def _terms(tree: Tree) -> int:
    return 1 + sum(map(_terms, tree[1:])) if isinstance(tree, tuple) else 0


def changes_of(network: Network) -> dict[str, list[int]]:
    """For each reaction that changes anything, its change in each species."""
    changes = {reaction.name: network.change(reaction) for reaction in network.reactions}
    return {
        name: [change.get(species, 0) for species in network.species]
        for name, change in changes.items()
        if change
    }


@dataclass(frozen=True, eq=False)
class DirectMethod:
    """``schedule`` is what happens at set times."""

    network: Network
    schedule: list[Change]

    @classmethod
    def of(cls, process: Process, end: float) -> "DirectMethod":
        """``NotExact`` unless the counts and the time say all about what happens next."""
        changes = itertools.takewhile(lambda change: change.time <= end, EventSchedule(process.network))
        relevant = (change for change in changes if change.counts or change.changes_rates or change.time == 0)
        schedule = list(itertools.islice(relevant, _MOST_CHANGES))
        if len(schedule) == _MOST_CHANGES:
            raise NotExact(f"it has more than {_MOST_CHANGES:,} events")
        return cls(process.network, schedule)

    @cached_property
    def reactions(self) -> list[str]:
        return list(changes_of(self.network))

    @cached_property
    def changes(self) -> Floats:
        """By reaction and species."""
        return np.array(list(changes_of(self.network).values()), float).reshape(-1, len(self.network.species))

    @cached_property
    def terms(self) -> int:
        """The operations in all the propensities."""
        return sum(_terms(reaction.law) for reaction in self.network.reactions)

    def _laws(self, change: Change) -> list[Tree]:
        laws = {reaction.name: reaction.law for reaction in self.network.reactions}
        return [substitute(laws[name], change.values) for name in self.reactions]

    def _evaluated(self, trees: list[Tree], counts: Floats) -> Floats:
        """A faulty solver can reach states where a formula is negative or undefined. It is 0 there."""
        values = np.empty((len(trees), counts.shape[1]))
        amounts = dict(zip(self.network.species, counts, strict=True))
        with np.errstate(all="ignore"):
            for row, tree in zip(values, trees, strict=True):
                row[:] = as_function(tree)(amounts)
        return np.fmin(np.fmax(values, 0, out=values), 1e100, out=values)

    def spans(self) -> list[tuple[Change, float]]:
        """Each change, with the time of the next."""
        next_times = [change.time for change in self.schedule[1:]]
        return list(zip(self.schedule, [*next_times, math.inf], strict=True))

    def rates(self, counts: Floats, time: Floats) -> Floats:
        """By reaction and state."""
        if len(self.schedule) == 1:
            return self._evaluated(self._laws(self.schedule[0]), counts)
        rates = np.zeros((len(self.reactions), time.size))
        for change, until in self.spans():
            chosen = (time >= change.time) & (time < until)
            if chosen.any():
                rates[:, chosen] = self._evaluated(self._laws(change), counts[:, chosen])
        return rates

    def _react(
        self, laws: list[Tree], draws: Draws, going: np.ndarray, left: Floats, rng: np.random.Generator
    ) -> None:
        """Take the draws that are ``going`` on for the times ``left``. They are side by side in ``draws``."""
        counts = draws.ends[:, going]
        # The integral of each propensity, less the times that the reaction has fired.
        exposure = np.zeros((len(laws), going.size))
        for _ in range(_MOST_EVENTS):
            if not going.size:
                return
            rates = self._evaluated(laws, counts)
            total = rates.sum(axis=0)
            with np.errstate(divide="ignore"):
                wait = rng.standard_exponential(going.size) / total
            exposure += rates * np.minimum(wait, left)

            fires = wait < left
            done = np.flatnonzero(~fires)
            draws.ends[:, going[done]] = counts.take(done, axis=1)
            draws.scores[:, going[done]] -= exposure.take(done, axis=1)

            kept = np.flatnonzero(fires)
            threshold = rng.random(kept.size) * total[kept]
            fired = np.zeros(kept.size, np.intp)
            for rate in rates[:-1]:
                threshold -= rate[kept]
                fired += threshold >= 0

            going = going[kept]
            left = (left - wait)[kept]
            counts = counts.take(kept, axis=1) + self.changes.T.take(fired, axis=1)
            exposure = exposure.take(kept, axis=1)
            exposure[fired, np.arange(kept.size)] -= 1
            draws.firings[:] += np.bincount(fired, minlength=len(laws))
        raise InputError(f"a step between two output times has more than {_MOST_EVENTS:,} reactions")

    def _carry_out(
        self, change: Change, counts: Floats, chosen: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Set the ``chosen`` states' counts. A faulty solver can reach ones that give no count, but 0."""
        species = list(self.network.species)
        amounts = change.before | dict(zip(species, counts[:, chosen], strict=True))
        for name, tree in change.counts.items():
            values = sampled(tree, amounts, chosen.size, rng)
            counts[species.index(name), chosen] = np.rint(np.nan_to_num(values).clip(0, 1e100))

    def draws(
        self, start: Floats, time: Floats, later: Floats, copies: int, rng: np.random.Generator
    ) -> Draws:
        """From counts by species and step, each at its ``time``, to a ``later`` one."""
        reactions = len(self.reactions)
        draws = Draws(np.tile(start, copies), np.zeros((reactions, copies * time.size)), np.zeros(reactions))
        begin = np.tile(time, copies)
        end = np.tile(later, copies)
        for change, until in self.spans():
            passing = np.flatnonzero((begin < change.time) & (change.time <= end))
            if change.counts and passing.size:
                self._carry_out(change, draws.ends, passing, rng)
            left = np.minimum(end, until) - np.maximum(begin, change.time)
            self._react(self._laws(change), draws, np.flatnonzero(left > 0), left[left > 0], rng)

        def by_copy(rows: Floats) -> Floats:
            return rows.reshape(len(rows), copies, time.size).swapaxes(0, 1)

        return Draws(by_copy(draws.ends), by_copy(draws.scores), draws.firings / copies)

    def runs(self, times: Floats, size: int, rng: np.random.Generator) -> Floats:
        """From the model's start, by species, trajectory and time."""
        start = [[species.initial_value] * size for species in self.network.species.values()]
        states = [np.array(start, float)]
        # Beginning before time zero takes in the events that happen then.
        for time, later in itertools.pairwise([-1.0, *times]):
            states.append(self.draws(states[-1], np.full(size, time), np.full(size, later), 1, rng).ends[0])
        return np.stack(states[1:], axis=-1)

    def reported(self, counts: Floats, times: Floats, columns: list[Tree]) -> Floats:
        """What those formulas give for counts by species, trajectory and time."""
        values = np.empty((len(columns), *counts.shape[1:]))
        for change, until in self.spans():
            inside = (times >= change.time) & (times < until)
            amounts = change.values | dict(zip(self.network.species, counts[..., inside], strict=True))
            for row, tree in zip(values, columns, strict=True):
                row[:, inside] = values_of(tree, amounts | {TIME: times[inside]})
        return values
