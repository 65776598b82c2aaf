"""A model as a likelihood needs it: parameters that can be changed quickly, and what an instrument sees."""

import copy
import graphlib
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gillespy2

from analytic._internal import NOISES, Expression, Observation
from fim_model._internal import DRAWS, Tree, draws_in, in_python, is_draw, names, parsed, substitute

from .._errors import InputError
from .._experiments import ModelEquation, Prehistory, as_function, value_of
from .._model_file import ModelFile


@dataclass(frozen=True)
class _Compiled:
    """A tree as a function, which can be pickled."""

    tree: Tree

    @cached_property
    def _function(self) -> Any:
        return as_function(self.tree)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self._function(values)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Compiled, (self.tree,)


def _expression(tree: Tree) -> Expression:
    return Expression(_Compiled(tree), names(tree))


class TunableModel:
    """``fixed`` are values that replace the model's own, or that are added for an observation to use."""

    def __init__(self, model: gillespy2.Model | str | os.PathLike[str], fixed: Mapping[str, float]) -> None:
        file = ModelFile.of(model)
        self.model, self.fixed = file.load() if file else copy.deepcopy(model), dict(fixed)
        self._equation = ModelEquation(self.model, threads=1)
        self.network, self.process = self._equation._network, self._equation._data.process
        self.parameters = self._equation.parameters
        formulas = {name: tree for name, tree in self.network.parameters.items() if names(tree)}
        order = graphlib.TopologicalSorter({name: names(x) for name, x in formulas.items()}).static_order()
        self._links = {name: formulas[name] for name in order if name in formulas}

    def __reduce__(self) -> tuple[Any, ...]:
        return TunableModel, (self.model, self.fixed)

    @cached_property
    def laws(self) -> list[Expression] | None:
        network = self.process.network
        if not self.process.is_steady:
            return None
        return [_expression(r.law) for r in network.reactions if any(network.change(r).values())]

    def _at(self, equation: ModelEquation, values: Mapping[str, float]) -> ModelEquation:
        given = {**self.fixed, **values}
        return equation._changed({name: x for name, x in given.items() if name in self.parameters})

    def equation(self, values: Mapping[str, float]) -> ModelEquation:
        return self._at(self._equation, values)

    @cached_property
    def _prehistory(self) -> Prehistory:
        return Prehistory.of(self.network, self.process)

    @property
    def cycle_events(self) -> frozenset[str]:
        return self._prehistory.cycle

    def equation_before(self, values: Mapping[str, float], held: Collection[str]) -> ModelEquation:
        return self._at(self._equation.before_time_zero(self._prehistory, held), values)

    def equation_after(self, values: Mapping[str, float]) -> ModelEquation:
        return self._at(self._equation.after_time_zero(self._prehistory), values)

    def constants(self, values: Mapping[str, float]) -> dict[str, float]:
        given = {**self.fixed, **values}
        found = {**self.process.network.values, **given}
        for name, tree in self._links.items():
            if name not in given:
                found[name] = value_of(tree, found)
        return found

    def sources(self, read: Collection[str]) -> set[str]:
        """Those names, and the parameters that they are defined from."""
        found = set(read)
        for name, tree in reversed(self._links.items()):
            found |= names(tree) if name in found and name not in self.fixed else set()
        return found

    @property
    def visible(self) -> list[str]:
        """The species, and the variables of rules."""
        return list(dict.fromkeys([*self.network.species, *self.process.columns]))

    def observation(self, column: str, text: object, added: Collection[str]) -> Observation:
        """``added`` are the parameters that the model itself does not have."""
        owner = f"observe: {column}"
        if not isinstance(text, str):
            raise InputError(f"{owner} must be a formula in text, such as 'binomial(M, 0.4)', not {text!r}")
        tree = parsed(owner, in_python(text), self._equation._functions)
        noise, parts = (tree[0], tree[1:]) if isinstance(tree, tuple) and is_draw(tree) else ("", (tree,))
        if any(any(draws_in(part)) for part in parts):
            raise InputError(
                f"{owner} must be one draw with nothing around it, such as normal(100 + 50 * GFP, 20)"
            )
        if noise and (noise not in NOISES or len(parts) != len(DRAWS[noise])):
            raise InputError(f"{owner} can use {', '.join(NOISES)}, with no bounds; not {text!r}")
        species, constants = self.process.network.species, self._equation._data.constants
        rules = {name: own for name, own in self.process.columns.items() if name not in species}
        parts = tuple(substitute(part, rules) for part in parts)
        for name in sorted(frozenset().union(*map(names, parts)) - {*species, *constants, *added}):
            if name in self.process.network.values or name in ("t", "time"):
                raise InputError(f"{owner} depends on {name}, which changes with time")
            raise InputError(
                f"{owner} uses {name!r}, which is not in the model. To fit it, give it a start among the "
                f"free parameters, as in {name}=1"
            )
        return Observation(column, noise, tuple(map(_expression, parts)))
