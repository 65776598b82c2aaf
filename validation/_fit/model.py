"""A model as a likelihood needs it: parameters that can be changed quickly, and what an instrument sees."""

import copy
import graphlib
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import gillespy2

from analytic._internal import AGE_AT_ZERO, NOISES, Blueprint, Expression, MixtureGrid, Observation
from fim_model._internal import (
    DRAWS,
    TIME,
    Process,
    Tree,
    draws_in,
    from_model,
    functions_of,
    in_python,
    is_draw,
    names,
    parsed,
    substitute,
    with_variables,
)

from .._errors import InputError
from .._exact import (
    Chance,
    ModelData,
    Prehistory,
    ValueList,
    Variation,
    as_function,
    constants_of,
    cycle_of,
    division_events,
    drawn_parameters,
    exact_process,
    parameters_of,
    unseen_by,
    value_of,
    with_values,
    without,
)
from .._model_file import ModelFile


@dataclass(frozen=True)
class _Compiled:
    """A tree as a function, which can be pickled."""

    tree: Tree

    @cached_property
    def _function(self) -> Callable[[Mapping[str, Any]], Any]:
        return as_function(self.tree)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self._function(values)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return _Compiled, (self.tree,)


def _expression(tree: Tree) -> Expression:
    return Expression(_Compiled(tree), names(tree))


class TunableModel:
    """``fixed`` are values that replace the model's own, or that are added for an observation to use.

    Its blueprints leave out what is ``unseen``. ``varies`` has a formula for each parameter that its cells
    are to draw, besides any that the model makes them draw. ``variation`` has both.
    """

    def __init__(
        self,
        model: gillespy2.Model | str | os.PathLike[str],
        fixed: Mapping[str, float],
        unseen: frozenset[str] = frozenset(),
        varies: Mapping[str, Tree] | None = None,
    ) -> None:
        file = ModelFile.of(model)
        self.model = file.load() if file else copy.deepcopy(model)
        self.fixed = dict(fixed)
        self.unseen = unseen
        self.varies = dict(varies or {})
        self.network, written = drawn_parameters(from_model(self.model))
        # A value that is given replaces a draw.
        self.drawn_in_model = {name: tree for name, tree in written.formulas.items() if name not in fixed}
        self.variation = Variation(self.drawn_in_model | self.varies)
        self.process = exact_process(self.network)
        self.parameters = parameters_of(self.network)
        self._chance = Chance.of(self.process.network)
        self._listed = ValueList()
        formulas = {name: tree for name, tree in self.network.parameters.items() if names(tree)}
        order = graphlib.TopologicalSorter({name: names(x) for name, x in formulas.items()}).static_order()
        self._links = {name: formulas[name] for name in order if name in formulas}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return TunableModel, (self.model, self.fixed, self.unseen, self.varies)

    def seeing(self, names: Collection[str]) -> Self:
        narrowed = copy.copy(self)
        narrowed.unseen = unseen_by(self.process, names)
        return narrowed

    def left_out(self, observations: Iterable[Observation]) -> list[str]:
        """The species that cannot affect any of those."""
        unseen = unseen_by(self.process, frozenset().union(*(column.reads for column in observations)))
        return [name for name in self.process.network.species if name in unseen]

    def __copy__(self) -> Self:
        """Unlike a pickle, it need not read the model again."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    @cached_property
    def structural(self) -> list[str]:
        network = self.process.network
        if self.network.rate_rules:
            return list(network.values)
        formulas = [tree for event in network.events for tree in event.formulas()]
        formulas += [reaction.law for reaction in network.reactions if TIME in names(reaction.law)]
        formulas += self.network.starts.values()
        read = frozenset(network.times_assigned).union(*map(names, formulas))
        return [name for name in network.values if name in read]

    @cached_property
    def _prehistory(self) -> Prehistory:
        return Prehistory.of(self.network, self.process)

    @cached_property
    def cycle_events(self) -> frozenset[str]:
        return division_events(self.network, self.process)

    @cached_property
    def follows_the_clock(self) -> bool:
        return self._prehistory.since_birth(self.process, 1.0).network != self.process.network

    @property
    def unchanging(self) -> list[str]:
        """The parameters that no event or rule sets."""
        return [name for name in self.parameters if name in constants_of(self.process, self._chance)]

    @property
    def has_draws(self) -> bool:
        return bool(self.variation.formulas)

    def nodes(
        self, values: Mapping[str, float], grid: MixtureGrid
    ) -> Sequence[tuple[float, Mapping[str, float]]]:
        return self.variation.nodes(self.constants(values), grid)

    def _process_at(self, values: Mapping[str, float]) -> Process:
        given = {name: value for name, value in {**self.fixed, **values}.items() if name in self.parameters}
        return exact_process(with_values(self.network, given))

    def _blueprint(self, whole: Process, chance: Chance, done: frozenset[str] = frozenset()) -> Blueprint:
        """Its cells divide when those of the whole process do, even if that changes nothing that is seen."""
        process = without(whole, self.unseen)
        by_chance = {event.name for event in chance.events}
        chance = Chance(
            [event for event in process.network.events if event.name in by_chance],
            [name for name in chance.parameters if name not in self.unseen],
        )
        definition = ModelData(process, chance, self._listed, done).definition()
        return Blueprint(replace(definition, find_cycle=partial(cycle_of, whole.network)))

    def blueprint(self, values: Mapping[str, float]) -> Blueprint:
        return self._blueprint(self._process_at(values), self._chance)

    def blueprint_before(self, values: Mapping[str, float], held: Collection[str]) -> Blueprint:
        process = self._process_at(values)
        return self._blueprint(*self._prehistory.applied_to(process, Chance.of(process.network), held))

    def blueprint_after(self, values: Mapping[str, float]) -> Blueprint:
        process = self._process_at(values)
        chance = self._chance
        if AGE_AT_ZERO in values:
            process = self._prehistory.since_birth(process, values[AGE_AT_ZERO])
            chance = Chance.of(process.network)
        return self._blueprint(process, chance, done=self._prehistory.events)

    def constants(self, values: Mapping[str, float]) -> dict[str, float]:
        given = {**self.fixed, **values}
        constants = {**self.process.network.values, **given}
        for name, tree in self._links.items():
            if name not in given:
                constants[name] = value_of(tree, constants)
        return constants

    def sources(self, read: Collection[str]) -> set[str]:
        """Those names, and the parameters that they are defined or drawn from."""
        sources = set(read)
        links = list(reversed(self._links.items()))
        for name, tree in (*links, *reversed(self.variation.formulas.items()), *links):
            if name in sources and (name not in self.fixed or tree is self.varies.get(name)):
                sources |= names(tree)
        return sources

    @property
    def visible(self) -> list[str]:
        """The species, and the variables of rules."""
        return list(dict.fromkeys([*self.network.species, *self.process.columns]))

    def observation(self, column: str, text: object, added: Collection[str]) -> Observation:
        """``added`` are the parameters that the model itself does not have. Any other name is a covariate."""
        owner = f"observe: {column}"
        if not isinstance(text, str):
            raise InputError(f"{owner} must be a formula in text, such as 'binomial(M, 0.4)', not {text!r}")
        tree = parsed(owner, in_python(text), functions_of(self.model))
        noise, parts = (tree[0], tree[1:]) if isinstance(tree, tuple) and is_draw(tree) else ("", (tree,))
        if any(any(draws_in(part)) for part in parts):
            raise InputError(
                f"{owner} must be one draw with nothing around it, such as normal(100 + 50 * GFP, 20)"
            )
        if noise and (noise not in NOISES or len(parts) != len(DRAWS[noise])):
            raise InputError(f"{owner} can use {', '.join(NOISES)}, with no bounds; not {text!r}")
        species = self.process.network.species
        constants = constants_of(self.process, self._chance)
        rules = {name: rule for name, rule in self.process.columns.items() if name not in species}
        parts = tuple(substitute(part, rules) for part in parts)
        unknown = frozenset().union(*map(names, parts)) - {*species, *constants, *added}
        changing = unknown & {*self.process.network.values, "t", "time"}
        if changing:
            raise InputError(f"{owner} depends on {min(changing)}, which changes with time")
        return Observation(column, noise, tuple(map(_expression, parts)), unknown)


def with_one_k4(model: gillespy2.Model) -> gillespy2.Model:
    """A copy in which ``k4_on`` and ``k4_off`` follow ``k4``, if it has those and no use for that name."""
    taken = {*model.listOfParameters, *model.listOfSpecies}
    if taken & {"k4", "k4_on", "k4_off"} != {"k4_on", "k4_off"}:
        return model
    values = parameters_of(from_model(model))
    tied = with_variables(model, {name: values[name] for name in ("k4_on", "k4_off")})
    tied.add_parameter(gillespy2.Parameter("k4", repr((values["k4_on"] + values["k4_off"]) / 2)))
    for name in ("k4_on", "k4_off"):
        tied.listOfParameters[name].expression = "k4"
    return tied
