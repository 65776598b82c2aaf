"""A model as the plain data of ``analytic.MasterEquation``.

The model is parsed by ``fim_model``, so a formula that it misreads is wrong on both sides. Everything after
that is separate: ``formulas`` evaluates, and ``schedule`` times the events.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from analytic._internal import HIDDEN, JUMP, Definition, Expression
from fim_model._internal import TIME, Process, Reaction, Tree, draws_in, names, substitute

from .count_events import CountEvents, HiddenState, ValueList
from .cycles import cycle_of
from .draws import RandomJump
from .formulas import Numbers
from .schedule import Chance, Change, EventSchedule
from .steps import NotExact, until_next_step


def constants_of(process: Process, chance: Chance) -> dict[str, float]:
    """The values that nothing changes."""
    changing = {*process.variables, *process.columns, *chance.parameters, TIME}
    return {name: value for name, value in process.network.values.items() if name not in changing}


class ModelData:
    """The ``definition`` of a process. Iterating over it gives the events, as often as is wanted.

    The events that are ``done`` set no counts at time 0.
    """

    def __init__(
        self, process: Process, chance: Chance, listed: ValueList, done: frozenset[str] = frozenset()
    ) -> None:
        self._process = process
        self._network = process.network
        self._chance = chance
        self._done = done
        self._hidden = HiddenState(self._network, chance, listed)
        self._constants = constants_of(process, chance)

    def _propensity(self, reaction: Reaction, values: Mapping[str, float]) -> Expression:
        """One that does not follow the time reads its constants by name, so that they can be tuned."""
        if TIME in names(reaction.law) and not self._process.is_steady:
            return self._hidden.function(until_next_step(reaction.law, values))
        changing = {
            name: values[name] for name in names(reaction.law) & values.keys() - self._constants.keys()
        }
        return self._hidden.function(substitute(reaction.law, changing))

    def _reactions(self, values: Mapping[str, float]) -> dict[str, tuple[dict[str, int], Expression]]:
        return {
            reaction.name: (self._network.change(reaction), self._propensity(reaction, values))
            for reaction in self._network.reactions
        }

    def _derived(self, values: Mapping[str, float]) -> dict[str, Expression]:
        """What results report besides the counts. These follow the time even between events."""
        parameters = {name: value for name, value in values.items() if name != TIME}
        return {
            name: self._hidden.function(substitute(tree, parameters))
            for name, tree in self._process.columns.items()
            if name not in self._network.species
        }

    def _assignment(self, name: str, tree: Tree, values: Mapping[str, float]) -> tuple[str, Expression]:
        """The species that it changes, which may be a hidden one, and its new count."""
        hidden = self._hidden
        if name not in hidden.species_of:
            return name, hidden.function(substitute(tree, values))
        needed = {hidden.species_of.get(variable, variable) for variable in names(tree) - values.keys()}
        read = sorted(needed or self._network.species)

        def value_numbers(counts: Mapping[str, Numbers]) -> Numbers:
            states = np.column_stack([counts[species] for species in read])
            distinct, places = np.unique(states, axis=0, return_inverse=True)
            numbers = [
                hidden.number_set(tree, values, dict(zip(read, state, strict=True))) for state in distinct
            ]
            return np.array(numbers)[places.ravel()].reshape(np.shape(counts[read[0]]))

        return hidden.species_of[name], Expression(value_numbers, frozenset(read))

    def _jump(self, change: Change) -> RandomJump:
        if not change.counts.keys() <= self._network.species.keys():
            raise NotExact(
                f"the event at time {change.time:g} both draws a count and sets a parameter by chance"
            )
        assignments = {name: substitute(tree, change.before) for name, tree in change.counts.items()}
        species = [*self._network.species, *self._hidden.initial]
        return RandomJump(species, assignments, self._hidden.function, change.time)

    def _event(self, change: Change) -> dict[str, object]:
        event: dict[str, object] = {"time": change.time}
        if self._process.columns.keys() - self._network.species.keys():
            event["derived"] = self._derived(change.values)
        if any(any(draws_in(tree)) for tree in change.counts.values()):
            event[JUMP] = self._jump(change)
        else:
            event["set"] = dict(
                self._assignment(name, tree, change.before) for name, tree in change.counts.items()
            )
        if change.changes_rates:
            event["reactions"] = self._reactions(change.values)
        if self._chance.events:
            event[HIDDEN] = CountEvents(self._hidden, change.values)
        return event

    def __iter__(self) -> Iterator[dict[str, object]]:
        for change in EventSchedule(self._network, self._chance):
            if change.time > 0 or change.event not in self._done:
                yield self._event(change)

    def definition(self) -> Definition:
        """The first values are those after any events at time 0, before which nothing can react."""
        values = self._network.values
        if not self._process.is_steady:
            changes = EventSchedule(self._network, self._chance)
            values = next(change for change in changes if not change.counts).values
        counts: dict[str, Any] = {
            name: species.initial_value for name, species in self._network.species.items()
        }
        return Definition(
            initial=counts | self._hidden.initial,
            reactions=self._reactions(values),
            events=() if self._process.is_steady else self,
            derived=self._derived(values),
            parameters=self._constants,
            find_cycle=partial(cycle_of, self._network),
        )
