"""A network's reactions between two events: their propensities in many states, and the slopes of those.

A propensity may be any Python function, so its slope is a central difference of that propensity alone, which
is good to about nine digits.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy

from ..._errors import Unsolvable
from ..._rates import Flags, Floats, Integers, StateCounts
from .formulas import Amounts, ConditionReader, Formula, evaluated

# A row for each state, and a column for each species. The rate equations give counts that are not whole.
Counts = StateCounts | Integers | Floats
LARGEST_NETWORK_COUNT = 2**30
# The name of a hidden species starts with this. It is also the key under which an event gives ``Triggers``.
HIDDEN = "#"
# With more reactions than this, a table of pairs of them is quicker if it is sparse.
_MOST_DENSE = 30
_ZERO = Formula("nothing", 0)


class Triggers(Protocol):
    """Events that counts trigger."""

    def __call__(self, counts: Integers, is_strict: bool) -> Integers:
        """The counts after the events. Where one fails they are -1, or if it ``is_strict`` an error."""

    def leaves_alone(self, counts: Integers) -> Flags:
        """In which of those states nothing would change. This is far quicker to find."""


def is_rate(values: Floats) -> Flags:
    return (values >= 0) & (values < np.inf)


@dataclass(frozen=True, eq=False)
class Kinetics:
    """``changes`` has a row for each reaction. Nothing happens in a state where ``until`` holds.

    The reactions that are ``timed`` change with time, and ``rates`` gives their highest at the ``times``.
    ``triggers`` carries out the events that counts trigger. What those must remember is kept in the last
    species, which are hidden.
    """

    species: tuple[str, ...]
    names: list[str]
    changes: Integers
    propensities: list[Formula]
    parameters: Mapping[str, float]
    derived: dict[str, Formula] = field(default_factory=dict)
    until: Formula | None = None
    timed: list[int] = field(default_factory=list)
    times: Floats = field(default_factory=lambda: np.zeros(1))
    triggers: Triggers | None = None
    read_condition: ConditionReader | None = None

    @property
    def visible_species(self) -> tuple[str, ...]:
        return tuple(name for name in self.species if not name.startswith(HIDDEN))

    def tuned(self, values: Mapping[str, float], until: Formula | None) -> "Kinetics":
        """With other values of some parameters, and another target.

        A gradient needs two for each parameter, and ``replace`` would take four times as long.
        """
        tuned = object.__new__(Kinetics)
        vars(tuned).update(vars(self), parameters={**self.parameters, **values}, until=until)
        return tuned

    def amounts(self, counts: Counts) -> Amounts:
        """The counts are given as floats, whose products do not overflow."""
        columns = np.array(counts.T, dtype=float, order="C")
        columns.flags.writeable = False
        by_name = dict(zip(self.species, columns, strict=True))
        return Amounts({**by_name, **self.parameters}, self.species, self.derived)

    def one_state_with(self, count: int) -> Amounts:
        """With that ``count`` of every species."""
        return Amounts({**dict.fromkeys(self.species, count), **self.parameters}, self.species, self.derived)

    def evaluate(self, formulas: list[Formula], counts: Counts, time: float | None = None) -> Floats:
        """By formula and state."""
        if not (formulas and len(counts)):
            return np.empty((len(formulas), len(counts)))
        amounts = self.amounts(counts) if time is None else self.amounts(counts).at(time)
        return evaluated(formulas, amounts, len(counts))

    def during(self, times: Floats) -> "Kinetics":
        return replace(self, times=times) if self.timed else self

    def is_target(self, counts: Counts) -> Flags:
        if self.until is None:
            return np.zeros(len(counts), bool)
        return self.evaluate([self.until], counts)[0] > 0

    def _stopped_at_target(self, counts: Counts, rates: Floats) -> Floats:
        return rates if self.until is None else np.where(self.is_target(counts), 0.0, rates)

    def timed_rates(self, counts: Counts, times: Floats) -> Floats:
        """By time, timed reaction and state."""
        rates = np.empty((times.size, len(self.timed), len(counts)))
        if not rates.size:
            return rates
        amounts = self.amounts(counts)
        with np.errstate(all="ignore"):
            for place, reaction in enumerate(self.timed):
                self.propensities[reaction].values_at(amounts, times, out=rates[:, place])
        return self._stopped_at_target(counts, rates)

    def rates(self, counts: Counts) -> Floats:
        """By reaction and state. One that is negative at any of the ``times`` is given as that."""
        fixed = self.propensities.copy()
        for reaction in self.timed:
            fixed[reaction] = _ZERO
        rates = self._stopped_at_target(counts, self.evaluate(fixed, counts))
        if self.timed:
            by_time = self.timed_rates(counts, self.times)
            lowest = by_time.min(axis=0)
            rates[self.timed] = np.where(lowest < 0, lowest, by_time.max(axis=0))
        return rates

    def after(self, counts: StateCounts | Integers, reactions: Integers) -> Integers:
        """Where each of those states is taken by its reaction, and by the events that this triggers."""
        moved = counts + self.changes[reactions]
        return moved if self.triggers is None else self.triggers(moved, is_strict=False)

    @cached_property
    def _needs(self) -> list[tuple[Integers, Integers]]:
        """Reactions and the species that they use up, in rounds that each have a reaction at most once."""
        reactions, species = np.nonzero(self.changes < 0)
        turn = np.arange(reactions.size) - np.searchsorted(reactions, reactions)
        return [(reactions[turn == k], species[turn == k]) for k in range(turn.max(initial=-1) + 1)]

    def lacks_molecules(self, counts: Counts) -> Flags:
        """By reaction and state."""
        lacks = np.zeros((len(self.changes), len(counts)), bool)
        for reactions, species in self._needs:
            lacks[reactions] |= counts.T[species] < -self.changes[reactions, species, None]
        return lacks

    def faults(self, counts: Counts, rates: Floats) -> Flags:
        """By reaction and state: where a propensity is no rate, or would make a count negative."""
        return ~is_rate(rates) | ((rates > 0) & self.lacks_molecules(counts))

    def fault_at(self, state: Counts) -> Unsolvable:
        counts = zip(self.visible_species, state.tolist(), strict=False)
        where = ", ".join(f"{name} = {count}" for name, count in counts)
        rates = self.rates(state[None])
        reaction = int(np.argmax(self.faults(state[None], rates)))
        name = self.names[reaction]
        if not is_rate(rates[reaction, 0]):
            return Unsolvable(f"the propensity of {name} is {rates[reaction, 0]:g} at {where}")
        short = self.species[np.argmin(state + self.changes[reaction])]
        return Unsolvable(f"{name} would make {short} negative at {where}: its propensity must be 0 there")

    @cached_property
    def undoing(self) -> "Floats | scipy.sparse.csr_array":
        """By pair of reactions: how many firings of the first one of the second undoes."""
        changes = self.changes.astype(float)
        overlap = changes @ changes.T
        undoing = np.maximum(-overlap, 0) / overlap.diagonal()[:, None]
        return undoing if len(changes) <= _MOST_DENSE else scipy.sparse.csr_array(undoing)

    @cached_property
    def jumps(self) -> Integers:
        """The most by which one reaction changes each species."""
        return np.abs(self.changes).max(axis=0, initial=0)


Values = Mapping[str, float]

# For a likelihood's gradient, this balances rounding against the curvature of a rate.
NUDGE_OF_RATES = 1e-6


def nudged(values: Values, name: str, nudge: float) -> list[dict[str, float]]:
    """With the logarithm of one value that much lower, and that much higher."""
    return [{**values, name: values[name] * math.exp(side * nudge)} for side in (-1, 1)]


@np.errstate(invalid="ignore")
def slope_between(lower: Floats, higher: Floats, nudge: float) -> Floats:
    """It is 0 where either is undefined."""
    slopes = (higher - lower) / (2 * nudge)
    return np.where(np.isfinite(slopes), slopes, 0.0)


@dataclass(frozen=True, eq=False)
class Twins:
    """The same kinetics with the logarithm of one parameter a ``nudge`` lower, and as much higher.

    A rate that is negative on one side adds to the ``doubts`` about the slope. It is 0 in between, so the
    states that it leads to may never have been found.
    """

    lower: Kinetics
    higher: Kinetics
    nudge: float
    doubts: set[str]

    def _doubt(self, reactions: list[int], changes_sign: Flags) -> None:
        """The flags are by reaction and state."""
        if not np.count_nonzero(changes_sign):  # the usual case, and the quickest test of it
            return
        for place in np.flatnonzero(changes_sign.any(axis=1)):
            name = self.lower.names[reactions[place]]
            self.doubts.add(
                f"the propensity of {name} is 0 at some counts, and a slightly different value would make "
                "it negative"
            )

    @property
    def _affected(self) -> list[int]:
        """The reactions whose rates may differ."""
        changed = {
            name for name, value in self.lower.parameters.items() if value != self.higher.parameters[name]
        }
        pairs = enumerate(zip(self.lower.propensities, self.higher.propensities, strict=True))
        return [
            reaction for reaction, (lower, higher) in pairs if not lower.is_sure_to_equal(higher, changed)
        ]

    @property
    def affects_timed_rates(self) -> bool:
        return bool(self.lower.timed) and any(reaction in self.lower.timed for reaction in self._affected)

    def fixed_rates(self, counts: StateCounts) -> tuple[list[int], Floats, Floats]:
        """The affected reactions that do not change with time, with their lower and higher rates by state."""
        reactions = [reaction for reaction in self._affected if reaction not in self.lower.timed]
        amounts = self.lower.amounts(counts)
        lower = evaluated([self.lower.propensities[r] for r in reactions], amounts, len(counts))
        amounts = Amounts({**amounts, **self.higher.parameters}, self.higher.species, self.higher.derived)
        higher = evaluated([self.higher.propensities[r] for r in reactions], amounts, len(counts))
        self._doubt(reactions, (lower < 0) != (higher < 0))
        return reactions, lower, higher

    def timed_rates(self, counts: StateCounts, times: Floats) -> tuple[Floats, Floats]:
        """The lower and the higher, each by time, timed reaction and state."""
        lower = self.lower.timed_rates(counts, times)
        higher = self.higher.timed_rates(counts, times)
        self._doubt(self.lower.timed, ((lower < 0) != (higher < 0)).all(axis=0))
        return lower, higher
