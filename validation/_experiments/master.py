"""A model as the plain data of ``analytic.MasterEquation``.

The model is parsed by ``fim_model``, so a formula that it misreads is wrong on both sides. Everything after
that is separate: ``formulas`` evaluates, and ``schedule`` times the events.
"""

import copy
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import gillespy2
import numpy as np

import analytic
from analytic._internal import HIDDEN, JUMP, MOST_STATES, Cycle, Definition, Unsolvable, Vectorised
from fim_model._internal import (
    TIME,
    FimModelError,
    Network,
    Process,
    Tree,
    draws_in,
    from_model,
    functions_of,
    in_python,
    names,
    parsed,
    substitute,
    warn_of_no_effect,
    with_k4_spelt_out,
    with_variables,
)

from .._errors import InputError
from .._model_file import ModelFile
from .before import Prehistory
from .count_events import CountEvents, HiddenState, ValueList
from .cycles import cycle_of
from .draws import RandomJump
from .formulas import Formula, as_function, exact_process
from .schedule import Chance, Change, EventSchedule, NotExact, until_next_step


@dataclass(frozen=True)
class ModelConditions:
    """Reads a condition as the model's own formulas are read. The text is never run as code."""

    variables: tuple[str, ...]
    constants: frozenset[str]
    functions: tuple[Any, ...]

    def __call__(self, text: str) -> Formula:
        tree = parsed(f"the condition {text!r}", in_python(text), self.functions)
        unknown = names(tree) - {*self.variables, *self.constants}
        if unknown:
            raise InputError(
                f"the condition {text!r} can use {', '.join(self.variables)} and constant parameters, but "
                f"not {min(unknown)!r}"
            )
        return Vectorised(as_function(tree))


class _PlainData:
    """The ``definition`` of a process. Iterating over it gives the events, as often as is wanted.

    The events that are ``done`` set no counts at time 0.
    """

    def __init__(
        self, process: Process, chance: Chance, listed: ValueList, done: frozenset[str] = frozenset()
    ) -> None:
        self.process = process
        self._network = process.network
        self._chance = chance
        self._done = done
        self._hidden = HiddenState(self._network, chance, listed)
        self.initial = {name: item.initial_value for name, item in self._network.species.items()}
        changing = {*process.variables, *process.columns, *chance.parameters, TIME}
        self.constants = {name: x for name, x in self._network.values.items() if name not in changing}

    def _reactions(self, values: Mapping[str, float]) -> dict[str, tuple[dict[str, int], Formula]]:
        put_in = substitute if self.process.is_steady else until_next_step
        network, function = self._network, self._hidden.function
        return {r.name: (network.change(r), function(put_in(r.law, values))) for r in network.reactions}

    def _derived(self, values: Mapping[str, float]) -> dict[str, Formula]:
        """What results report besides the counts. These follow the time even between events."""
        parameters = {name: value for name, value in values.items() if name != TIME}
        columns = ((name, tree) for name, tree in self.process.columns.items() if name not in self.initial)
        return {name: self._hidden.function(substitute(tree, parameters)) for name, tree in columns}

    def _set(self, name: str, tree: Tree, values: Mapping[str, float]) -> tuple[str, Formula]:
        """The species that an assignment changes, which may be a hidden one, and its new count."""
        hidden = self._hidden
        if name not in hidden.species_of:
            return name, hidden.function(substitute(tree, values))
        read = sorted({hidden.species_of.get(x, x) for x in names(tree) - values.keys()} or self.initial)

        def numbers(counts: Mapping[str, Any]) -> Any:
            distinct, places = np.unique(
                np.column_stack([counts[x] for x in read]), axis=0, return_inverse=True
            )
            found = [hidden.number_set(tree, values, dict(zip(read, row, strict=True))) for row in distinct]
            return np.array(found)[places.ravel()].reshape(np.shape(counts[read[0]]))

        return hidden.species_of[name], Vectorised(numbers)

    def _event(self, change: Change) -> dict[str, Any]:
        event: dict[str, Any] = {"time": change.time, "derived": self._derived(change.values)}
        if not any(any(draws_in(tree)) for tree in change.counts.values()):
            event["set"] = dict(self._set(name, tree, change.before) for name, tree in change.counts.items())
        elif change.counts.keys() <= self.initial.keys():
            trees = {name: substitute(tree, change.before) for name, tree in change.counts.items()}
            event[JUMP] = RandomJump(
                [*self.initial, *self._hidden.initial], trees, self._hidden.function, change.time
            )
        else:
            raise NotExact(
                f"the event at time {change.time:g} both draws a count and sets a parameter by chance"
            )
        if change.changes_rates:
            event["reactions"] = self._reactions(change.values)
        if self._chance.events:
            event[HIDDEN] = CountEvents(self._hidden, change.values)
        return event

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for change in EventSchedule(self._network, self._chance):
            if change.time > 0 or change.event not in self._done:
                yield self._event(change)

    def definition(self) -> Definition:
        """The first values are those after any events at time 0, before which nothing can react."""
        if self.process.is_steady:
            values = self._network.values
        else:
            values = next(c for c in EventSchedule(self._network, self._chance) if not c.counts).values
        return Definition(
            initial={**self.initial, **self._hidden.initial},  # type: ignore[dict-item]
            reactions=self._reactions(values),
            events=() if self.process.is_steady else self,
            derived=self._derived(values),
            parameters=self.constants,
        )


class ModelEquation(analytic.MasterEquation):
    """The master equation of a model, whose parameters and conditions mean what they do in a simulation."""

    # For cells that were in the long run until time 0. Only the equation for that time has ``_held``.
    _prehistory: Prehistory | None = None
    _held: frozenset[str] | None = None

    def __init__(
        self,
        model: gillespy2.Model,
        max_states: int | None = None,
        values: Mapping[str, float] | None = None,
        **options: Any,
    ) -> None:
        network = from_model(model).with_values(values) if values else from_model(model)
        self._model, self._values = with_variables(model, {}), dict(values or {})
        self._functions, self._listed = functions_of(model), ValueList()
        self._setup(self._read(network), MOST_STATES if max_states is None else max_states, **options)

    def _arguments(self) -> dict[str, Any]:
        return {"model": self._model, "values": self._values}

    def _read(self, network: Network) -> Definition:
        process = exact_process(network)
        chance = Chance.of(process.network)
        done = frozenset[str]()
        if self._prehistory and self._held is not None:
            process, chance = self._prehistory.applied_to(process, chance, self._held)
        elif self._prehistory:
            done = self._prehistory.events
        self._network = network
        self._data = _PlainData(process, chance, self._listed, done)
        conditions = ModelConditions(
            tuple(self._data.process.columns), frozenset(self._data.constants), self._functions
        )
        return replace(self._data.definition(), read_condition=conditions)

    @property
    def parameters(self) -> dict[str, float]:
        """The starting value of each parameter that no rule sets, by name."""
        network, values = self._network, self._data.process.network.values
        return {name: values[name] for name in network.parameters if name not in network.definitions}

    def _require_parameters(self, names: Iterable[str]) -> None:
        for name in self._network.definitions.keys() & (names := set(names)):
            raise InputError(f"{name} cannot be changed, because a rule sets it")
        super()._require_parameters(names - {"vol"})

    def _cycle(self) -> Cycle:
        return cycle_of(self._data.process.network)

    def _value_of(self, name: str) -> float:
        return self._data.process.network.values[name]

    def _changed(self, values: Mapping[str, float]) -> Self:
        self._require_parameters(values)
        changed = copy.copy(self)
        changed._values = {**self._values, **values}
        try:
            changed._define(changed._read(self._network.with_values(values)))
        except FimModelError as error:
            raise Unsolvable(str(error)) from None
        return changed

    def with_parameters(self, /, **values: float) -> Self:
        """As for any master equation.

        What is defined from a parameter follows it, and ``vol`` is the volume.
        """
        if self.parameters.keys() & {"k4", "k4_on", "k4_off"} == {"k4_on", "k4_off"}:
            values = with_k4_spelt_out(values)
        changed = super().with_parameters(**values)
        warn_of_no_effect(self._network, values)
        return changed

    def _starting_from(self, counts: Mapping[str, int]) -> Self:
        """A count that is given replaces a draw, and the starts that are defined from it follow it."""
        changed = copy.copy(self)
        changed._define(changed._read(self._network.with_values(counts)))
        return changed

    def _without_drawn_start(self) -> Self:
        drawn = self._network.drawn_starts.keys() & self._kinetics.species
        return self._starting_from(dict.fromkeys(drawn, 0)) if drawn else self

    def before_time_zero(self, prehistory: Prehistory, held: Iterable[str]) -> Self:
        """A copy that ``_changed`` reads as the time before 0, when no event sets what is ``held``."""
        before = self.after_time_zero(prehistory)
        before._held = frozenset(held)
        return before

    def after_time_zero(self, prehistory: Prehistory) -> Self:
        """A copy that ``_changed`` reads as following that time."""
        after = copy.copy(self)
        after._prehistory = prehistory
        return after


def master_equation(
    model: gillespy2.Model | str | os.PathLike[str],
    *,
    max_states: int | None = None,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> analytic.MasterEquation:
    """The exact solution of a model, from its own initial counts.

    Args:
        model: A ``gillespy2.Model``, or a file that ``fim_model.load`` reads. It may have a volume, custom
            propensities, boundary species, assignment rules, rates that change with time, and events. What
            cannot be solved, such as a delay after a count triggers an event, raises ``ValueError`` with its
            name.
        max_states: More than this many are refused. By default 5 million, or what free memory allows.
        threads: By default, one for each core. Only large networks use more than one.
        progress: A function that is called with the name of a stage, and the fraction of it that is done.

    Returns:
        An ``analytic.MasterEquation``, whose results have the variables of rules as well as the counts.

    >>> from fim_model import FimSwitch
    >>> law = master_equation(FimSwitch(k1=1, k2=5, k3_on=0, k4=1, copies=2)).steady_state()
    >>> law.marginal("S_on").round(3).tolist()
    [0.25, 0.5, 0.25]
    """
    file = ModelFile.of(model)
    return ModelEquation(file.load() if file else model, max_states, threads=threads, progress=progress)
