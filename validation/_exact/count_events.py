"""Events that a count triggers, as a map from the state just after a reaction to the state after the events.

Two kinds of hidden species remember what the counts do not. One has the last value of a trigger. The other
stands for a parameter whose value is a matter of chance, by the number of that value in a list.
"""

import uuid
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from analytic._internal import HIDDEN, LARGEST_NETWORK_COUNT, Expression, Unsolvable
from fim_model._internal import Network, Tree, names, substitute

from .formulas import Numbers, as_function, value_of
from .schedule import Chance, EventQueue
from .steps import NotExact

# A row for each state, and a column for each species.
StateRows = NDArray[np.integer]

# A parameter that takes more values than this is unlikely ever to stop taking new ones.
_MOST_VALUES = 20_000
# More events than this after one reaction are taken to set each other off without end.
_MOST_IN_A_ROW = 1000


class ValueList:
    """How each value that events have given to a parameter came about, as a formula in the earlier values.

    A number therefore keeps its meaning when the model's parameters change.
    """

    def __init__(self) -> None:
        self.formulas: list[Tree] = []
        # Numbers from another list mean nothing here, so its species have other names.
        self.mark = uuid.uuid4().hex


def _key(value: float) -> str:
    """Values that differ only by rounding have the same one."""
    return f"{value:.13g}"


class _Amounts(dict[str, Numbers]):
    """The counts, and the parameters that the hidden species stand for."""

    def __init__(self, counts: Mapping[str, Numbers], hidden: "HiddenState") -> None:
        self._counts = counts
        self._hidden = hidden

    def __missing__(self, name: str) -> Numbers:
        if name not in self._hidden.species_of:
            return self._counts[name]
        return self._hidden.values_at(self._counts[self._hidden.species_of[name]])


class HiddenState:
    """The hidden species of a network, at its own values of the parameters.

    ``species_of`` names the one for each parameter. ``initial`` has their counts, and then the triggers'.
    """

    def __init__(self, network: Network, chance: Chance, listed: ValueList) -> None:
        self.network = network
        self.chance = chance
        self.species_of = {name: f"{HIDDEN}{name} {listed.mark}" for name in chance.parameters}
        self._listed = listed
        # What the list's formulas can read: the network's values, and then the list's own.
        self._known = dict(network.values)
        self._number_by_key: dict[str, int] = {}
        self._value_by_number = np.empty(0)
        self.initial = {self.species_of[name]: self._number_of(name) for name in chance.parameters}
        self.initial |= {f"{HIDDEN}{event.name}": int(event.initially) for event in chance.events}

    def _catch_up(self) -> None:
        """With what has been added to the list, perhaps at other values of the parameters."""
        evaluated = len(self._known) - len(self.network.values)
        for number in range(evaluated, len(self._listed.formulas)):
            value = value_of(self._listed.formulas[number], self._known)
            self._known[f"{HIDDEN}{number}"] = value
            self._number_by_key.setdefault(_key(value), number)

    def _number_of(self, formula: Tree) -> int:
        """That of a formula's value, which is added to the list if it is new."""
        self._catch_up()
        key = _key(value_of(formula, self._known))
        if key not in self._number_by_key:
            if len(self._listed.formulas) >= _MOST_VALUES:
                parameters = ", ".join(self.species_of)
                raise NotExact(f"events give {parameters} more than the limit of {_MOST_VALUES:,} values")
            self._listed.formulas.append(formula)
            self._catch_up()
        return self._number_by_key[key]

    def values_at(self, numbers: Numbers) -> Numbers:
        if self._value_by_number.size < len(self._listed.formulas):
            self._catch_up()
            self._value_by_number = np.array(list(self._known.values())[len(self.network.values) :])
        return self._value_by_number[np.asarray(numbers, np.int64)]

    def function(self, tree: Tree) -> Expression:
        function = as_function(tree)
        if names(tree).isdisjoint(self.species_of):
            return Expression(function, names(tree))
        return Expression(lambda counts: function(_Amounts(counts, self)), names(tree))

    def number_set(self, tree: Tree, values: Mapping[str, float], state: Mapping[str, float]) -> int:
        """The number of the value that an assignment gives in one state, with those other ``values``."""
        known: dict[str, Tree] = {}
        for name in names(tree):
            if name in self.species_of:
                known[name] = f"{HIDDEN}{int(state[self.species_of[name]])}"
            elif name in self.network.species:
                known[name] = float(state[name])
            elif name in self.network.times_assigned or name not in self.network.values:
                known[name] = values[name]
        return self._number_of(substitute(tree, known))


class CountEvents:
    """A ``Triggers`` for ``analytic``, while the time and the other parameters have those ``values``."""

    def __init__(self, hidden: HiddenState, values: Mapping[str, float]) -> None:
        self._hidden = hidden
        self._values = dict(values)
        self._events = hidden.chance.events
        self._species = [*hidden.network.species, *hidden.initial]
        self._triggers = [hidden.function(substitute(event.trigger, values)) for event in self._events]
        self._outcome_of: dict[tuple[int, ...], list[int]] = {}

    def _readable(self, state: Mapping[str, int]) -> dict[str, float]:
        """All that a formula can read in one state."""
        hidden = self._hidden
        counts = {name: float(count) for name, count in state.items()}
        by_chance = {
            name: float(hidden.values_at(state[species])) for name, species in hidden.species_of.items()
        }
        return self._values | counts | by_chance

    def _one_by_one(self, counts: tuple[int, ...]) -> list[int]:
        """The state after all the events that this one sets off."""
        hidden = self._hidden
        state = dict(zip(self._species, counts, strict=True))
        was_true = {event.name: bool(state[f"{HIDDEN}{event.name}"]) for event in self._events}
        queue = EventQueue(self._readable(state), was_true)
        for _ in range(_MOST_IN_A_ROW):
            for event in self._events:
                queue.look_at(event)
            waiting = queue.take_due()
            if waiting is None:
                state |= {f"{HIDDEN}{name}": int(is_true) for name, is_true in was_true.items()}
                return list(state.values())
            fired = waiting.event
            before = waiting.values if fired.uses_trigger_values else queue.values
            for name, tree in fired.assignments.items():
                if name in hidden.species_of:
                    state[hidden.species_of[name]] = hidden.number_set(tree, before, before)
                else:
                    state[name] = _as_count(value_of(tree, before), name, fired.name)
            queue.values = self._readable(state)
        raise Unsolvable(f"event {fired.name!r} and others set each other off without end")

    def _truths(self, counts: StateRows) -> NDArray[np.bool_]:
        """By state and trigger."""
        amounts = dict(zip(self._species, counts.T.astype(float), strict=True))
        with np.errstate(all="ignore"):
            by_trigger = [np.broadcast_to(trigger(amounts), len(counts)) for trigger in self._triggers]
        return np.array(by_trigger).T != 0

    def leaves_alone(self, counts: StateRows) -> NDArray[np.bool_]:
        was_true = counts[:, -len(self._events) :]
        return (self._truths(counts) == was_true).all(axis=1)

    def __call__(self, counts: StateRows, is_strict: bool) -> StateRows:
        """Only the states in which a trigger turns true are taken singly.

        One whose events cannot be carried out is an error if ``is_strict``, or else becomes a row of -1.
        """
        is_true = self._truths(counts)
        other_counts, was_true = np.hsplit(counts, [-len(self._events)])
        after = np.hstack([other_counts, is_true])
        fires = (is_true > was_true).any(axis=1) & (counts >= 0).all(axis=1)
        for row in np.flatnonzero(fires):
            state = tuple(counts[row].tolist())
            try:
                if state not in self._outcome_of:
                    self._outcome_of[state] = self._one_by_one(state)
                after[row] = self._outcome_of[state]
            except Unsolvable:
                if is_strict:
                    raise
                after[row] = -1
        return after


def _as_count(value: float, species: str, event: str) -> int:
    if not (0 <= value <= LARGEST_NETWORK_COUNT and abs(value - round(value)) <= 1e-12 * (1 + value)):
        raise Unsolvable(f"event {event!r} sets {species} to {value:g}, which is not a count")
    return round(value)
