"""Events that a count triggers, as a map from the state just after a reaction to the state after the events.

Two kinds of hidden species remember what the counts do not. One has the last value of a trigger. The other
stands for a parameter whose value is a matter of chance, by the number of that value in a list.
"""

import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np

from analytic._internal import HIDDEN, LARGEST_NETWORK_COUNT, Expression, Unsolvable
from fim_model._internal import Network, Tree, names, substitute

from .formulas import as_function, value_of
from .schedule import Chance, EventQueue, NotExact

_MOST_VALUES, _MOST_IN_A_ROW = 20_000, 1000


class ValueList:
    """How each value that events have given to a parameter came about, as a formula in the earlier values.

    A number therefore keeps its meaning when the model's parameters change.
    """

    def __init__(self) -> None:
        self.formulas: list[Tree] = []
        # Numbers from another list mean nothing here, so its species have other names.
        self.mark = uuid.uuid4().hex


class _Amounts(dict[str, Any]):
    """The counts, and the parameters that the hidden species stand for."""

    def __init__(self, counts: Mapping[str, Any], hidden: "HiddenState") -> None:
        self._counts, self._hidden = counts, hidden

    def __missing__(self, name: str) -> Any:
        if name not in self._hidden.species_of:
            return self._counts[name]
        return self._hidden.values_at(self._counts[self._hidden.species_of[name]])


class HiddenState:
    """The hidden species of a network, at its own values of the parameters."""

    def __init__(self, network: Network, chance: Chance, listed: ValueList) -> None:
        self.network, self.chance, self._listed = network, chance, listed
        self.species_of = {name: f"{HIDDEN}{name} {listed.mark}" for name in chance.parameters}
        self._known, self._numbers, self._values = dict(network.values), dict[str, int](), np.empty(0)
        self.initial = {self.species_of[name]: self.number(name) for name in chance.parameters}
        self.initial |= {f"{HIDDEN}{event.name}": int(event.initially) for event in chance.events}

    def _catch_up(self) -> None:
        """With what other sets of parameters have added to the list."""
        for number in range(len(self._known) - len(self.network.values), len(self._listed.formulas)):
            self._known[f"{HIDDEN}{number}"] = value = value_of(self._listed.formulas[number], self._known)
            self._numbers.setdefault(f"{value:.13g}", number)

    def number(self, formula: Tree) -> int:
        """That of a formula's value, which is added to the list if it is new."""
        self._catch_up()
        if (key := f"{value_of(formula, self._known):.13g}") not in self._numbers:
            if len(self._listed.formulas) >= _MOST_VALUES:
                names = ", ".join(self.species_of)
                raise NotExact(f"events give {names} more than the limit of {_MOST_VALUES:,} values")
            self._listed.formulas.append(formula)
            self._catch_up()
        return self._numbers[key]

    def values_at(self, numbers: Any) -> Any:
        if self._values.size < len(self._listed.formulas):
            self._catch_up()
            self._values = np.array(list(self._known.values())[len(self.network.values) :])
        return self._values[np.asarray(numbers, np.int64)]

    def function(self, tree: Tree) -> Expression:
        function = as_function(tree)
        if names(tree).isdisjoint(self.species_of):
            return Expression(function, names(tree))
        return Expression(lambda counts: function(_Amounts(counts, self)), names(tree))

    def number_set(self, tree: Tree, values: Mapping[str, float], state: Mapping[str, Any]) -> int:
        """The number of the value that an assignment gives in one state, with those other ``values``."""
        known: dict[str, Tree] = {}
        for name in names(tree):
            if name in self.species_of:
                known[name] = f"{HIDDEN}{int(state[self.species_of[name]])}"
            elif name in self.network.species:
                known[name] = float(state[name])
            elif name in self.network.times_assigned or name not in self.network.values:
                known[name] = values[name]
        return self.number(substitute(tree, known))


class CountEvents:
    """A ``Triggers`` for ``analytic``, while the time and the other parameters have those ``values``."""

    def __init__(self, hidden: HiddenState, values: Mapping[str, float]) -> None:
        self._hidden, self._values, self._events = hidden, dict(values), hidden.chance.events
        self._species = [*hidden.network.species, *hidden.initial]
        self._triggers = [hidden.function(substitute(event.trigger, values)) for event in self._events]
        self._fired: dict[tuple[int, ...], list[int]] = {}

    def _with_parameters(self, state: Mapping[str, int]) -> dict[str, float]:
        hidden = self._hidden
        drawn = {name: float(hidden.values_at(state[own])) for name, own in hidden.species_of.items()}
        return self._values | {name: float(count) for name, count in state.items()} | drawn

    def _one_by_one(self, counts: tuple[int, ...]) -> list[int]:
        hidden, state = self._hidden, dict(zip(self._species, counts, strict=True))
        was_true = {event.name: bool(state[f"{HIDDEN}{event.name}"]) for event in self._events}
        queue = EventQueue(self._with_parameters(state), was_true)
        for _ in range(_MOST_IN_A_ROW):
            for event in self._events:
                queue.look_at(event)
            if (item := queue.take_due()) is None:
                return [*list(state.values())[: -len(was_true)], *map(int, was_true.values())]
            before = item.values if item.event.uses_trigger_values else queue.values
            for name, tree in item.event.assignments.items():
                if name in hidden.species_of:
                    state[hidden.species_of[name]] = hidden.number_set(tree, before, before)
                else:
                    state[name] = _as_count(value_of(tree, before), name, item.event.name)
            queue.values = self._with_parameters(state)
            last = item.event.name
        raise Unsolvable(f"event {last!r} and others set each other off without end")

    def _truths(self, counts: Any) -> Any:
        """By state and trigger."""
        amounts = dict(zip(self._species, counts.T.astype(float), strict=True))
        with np.errstate(all="ignore"):
            return np.array([np.broadcast_to(own(amounts), len(counts)) for own in self._triggers]).T != 0

    def leaves_alone(self, counts: Any) -> Any:
        return (self._truths(counts) == counts[:, -len(self._events) :]).all(axis=1)

    def __call__(self, counts: Any, is_strict: bool) -> Any:
        """Only the states in which a trigger turns true are taken singly."""
        is_true, (rest, was_true) = self._truths(counts), np.hsplit(counts, [-len(self._events)])
        after = np.hstack([rest, is_true])
        for row in np.flatnonzero((is_true > was_true).any(axis=1) & (counts >= 0).all(axis=1)):
            try:
                if (key := tuple(counts[row].tolist())) not in self._fired:
                    self._fired[key] = self._one_by_one(key)
                after[row] = self._fired[key]
            except Unsolvable:
                if is_strict:
                    raise
                after[row] = -1
        return after


def _as_count(value: float, species: str, event: str) -> int:
    if not (0 <= value <= LARGEST_NETWORK_COUNT and abs(value - round(value)) <= 1e-12 * (1 + value)):
        raise Unsolvable(f"event {event!r} sets {species} to {value:g}, which is not a count")
    return round(value)
