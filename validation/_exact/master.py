"""The master equation of a model."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import gillespy2
import numpy as np
from numpy.typing import ArrayLike

import analytic
from analytic._internal import MOST_STATES, Definition, Expression, MixtureGrid, Unsolvable, mixture_of
from fim_model._internal import (
    FimModelError,
    Network,
    from_model,
    functions_of,
    in_python,
    names,
    parsed,
    warn_of_no_effect,
    with_k4_spelt_out,
    with_variables,
)

from .._errors import InputError
from .._model_file import ModelFile
from .._progress import ProgressLines
from .count_events import ValueList
from .definition import ModelData
from .formulas import as_function, exact_process, parameters_of
from .schedule import Chance
from .steps import NotExact
from .variation import drawn_parameters

# Each digit of a mixture takes more nodes, and the furthest of them need many states.
_MIXTURE_TOLERANCE = 1e-8
_LEAST_TOLERANCE = 5e-13


def with_values(network: Network, values: Mapping[str, float]) -> Network:
    """Values that the model cannot have are ones at which it has no solution."""
    try:
        return network.with_values(values)
    except FimModelError as error:
        raise Unsolvable(str(error)) from None


@dataclass(frozen=True)
class ModelConditions:
    """Reads a condition as the model's own formulas are read. The text is never run as code."""

    variables: tuple[str, ...]
    constants: frozenset[str]
    functions: tuple[Any, ...]

    def __call__(self, text: str) -> Expression:
        tree = parsed(f"the condition {text!r}", in_python(text), self.functions)
        unknown = names(tree) - {*self.variables, *self.constants}
        if unknown:
            raise InputError(
                f"the condition {text!r} can use {', '.join(self.variables)} and constant parameters, but "
                f"not {min(unknown)!r}"
            )
        return Expression(as_function(tree), names(tree))


class ModelEquation(analytic.MasterEquation):
    """The master equation of a model, whose parameters and conditions mean what they do in a simulation."""

    def __init__(
        self,
        model: gillespy2.Model,
        max_states: int | None = None,
        values: Mapping[str, float] | None = None,
        threads: int | None = None,
        progress: Callable[[str, float], None] | None = None,
    ) -> None:
        self._network = from_model(model).with_values(values) if values else from_model(model)
        self._model = with_variables(model, {})
        self._values = dict(values or {})
        self._functions = functions_of(model)
        self._listed = ValueList()
        definition = self._definition_of(self._network)
        self._set_up(definition, MOST_STATES if max_states is None else max_states, threads, progress)

    def _arguments(self) -> dict[str, Any]:
        return {"model": self._model, "values": self._values}

    def _definition_of(self, network: Network) -> Definition:
        process = exact_process(network)
        definition = ModelData(process, Chance.of(process.network), self._listed).definition()
        conditions = ModelConditions(
            tuple(process.columns), frozenset(definition.parameters), self._functions
        )
        return replace(definition, read_condition=conditions)

    def _of_network(self, network: Network) -> Self:
        changed = self._redefined(self._definition_of(network))
        changed._network = network
        return changed

    @property
    def parameters(self) -> dict[str, float]:
        """The starting value of each parameter that no rule sets, by name."""
        return parameters_of(self._network)

    def _value_of(self, name: str) -> float:
        if name in self._network.definitions:
            raise InputError(f"{name} cannot be changed, because a rule sets it")
        return float(self._network.volume) if name == "vol" else super()._value_of(name)

    def _with_values(self, values: Mapping[str, float]) -> Self:
        changed = self._of_network(with_values(self._network, values))
        changed._values = {**self._values, **values}
        return changed

    def _with_counts(self, counts: Mapping[str, int]) -> Self:
        """A count that is given replaces a draw, and the starts that are defined from it follow it."""
        return self._of_network(self._network.with_values(counts))

    def _without_drawn_start(self) -> Self:
        drawn = self._network.drawn_starts.keys() & self._blueprint.definition.initial.keys()
        return self._with_counts(dict.fromkeys(drawn, 0)) if drawn else self

    def with_parameters(self, /, **values: float) -> Self:
        """As for any master equation.

        What is defined from a parameter follows it, and ``vol`` is the volume.
        """
        if self._network.parameters.keys() & {"k4", "k4_on", "k4_off"} == {"k4_on", "k4_off"}:
            values = with_k4_spelt_out(values)
        changed = super().with_parameters(**values)
        warn_of_no_effect(self._network, values)
        return changed


class VaryingEquation(ModelEquation):
    """That of a model whose cells each draw some parameters at their start, which makes it a mixture."""

    def _definition_of(self, network: Network) -> Definition:
        """It is that of cells that keep the model's own values. A condition cannot read what is drawn."""
        alike, variation = drawn_parameters(network)
        variation.require_no_negative_rate(alike, exact_process(alike).network.values)
        definition = super()._definition_of(alike)
        conditions = definition.read_condition
        assert isinstance(conditions, ModelConditions)
        constants = conditions.constants - variation.formulas.keys()
        return replace(definition, read_condition=replace(conditions, constants=constants))

    def _mixed(
        self,
        solve: Callable[[ModelEquation], Sequence[analytic.NetworkDistribution]],
        tolerance: float,
        start: object,
    ) -> list[analytic.NetworkDistribution]:
        if isinstance(start, analytic.NetworkDistribution):
            raise NotExact("start cannot be a distribution, which would forget what each cell has drawn")
        if not tolerance >= _LEAST_TOLERANCE:
            raise NotExact(
                f"where cells draw a parameter, the tolerance must be at least {_LEAST_TOLERANCE:g}"
            )
        alike, variation = drawn_parameters(self._network)
        constants = exact_process(alike).network.values

        def on_grid(grid: MixtureGrid) -> list[tuple[float, Sequence[analytic.NetworkDistribution]]]:
            nodes = variation.nodes(constants, grid)
            solutions = []
            for place, (share, drawn) in enumerate(nodes):
                network = with_values(alike, drawn)
                equation = self._redefined(
                    replace(self._definition_of(network), read_condition=read_condition)
                )
                equation._network = network
                equation._in_family = False
                equation._progress = partial(self._report_on_node, place, len(nodes))
                solutions.append((share, solve(equation)))
            return solutions

        read_condition = self._blueprint.definition.read_condition
        laws = mixture_of(on_grid, tolerance)
        self._progress("Solved", 1.0)
        return laws

    def _report_on_node(self, place: int, nodes: int, stage: str, done: float) -> None:
        self._progress(f"Solving for {nodes} kinds of cell", (place + done) / nodes)

    def transient(self, t: ArrayLike, *, tolerance: float = _MIXTURE_TOLERANCE, start: Any = None) -> Any:
        times = np.atleast_1d(t)
        laws = self._mixed(
            lambda equation: ModelEquation.transient(equation, times, tolerance=tolerance / 2, start=start),
            tolerance / 2,
            start,
        )
        return analytic.TimeCourse(laws) if np.ndim(t) else laws[0]

    def steady_state(
        self, *, tolerance: float = _MIXTURE_TOLERANCE, start: Any = None, age: float | str | None = None
    ) -> analytic.NetworkDistribution:
        options = {"tolerance": tolerance / 2, "start": start, "age": age}
        return self._mixed(
            lambda equation: [ModelEquation.steady_state(equation, **options)], tolerance / 2, start
        )[0]

    def _with_slopes(self, *arguments: Any, **options: Any) -> Any:
        raise NotExact(
            "where cells draw a parameter, use design for the information, and likelihood for slopes"
        )

    def first_passage(self, *arguments: Any, **options: Any) -> Any:
        raise NotExact("a first passage is not solved where cells draw a parameter: simulate it instead")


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
            name. If each cell draws one or two parameters at its start, the result is their mixture, with a
            default tolerance of 1e-8, and with no sensitivities or first passages.
        max_states: More than this many are refused. By default 5 million, or what free memory allows.
        threads: By default, one for each core. Only large networks use more than one.
        progress: A function that is called with the name of a stage, and the fraction of it that is done.
            By default, a line goes to standard error now and then, if the work takes over two seconds.

    Returns:
        An ``analytic.MasterEquation``, whose results have the variables of rules as well as the counts.

    >>> from fim_model import FimSwitch
    >>> law = master_equation(FimSwitch(k1=1, k2=5, k3_on=0, k4=1, copies=2)).steady_state()
    >>> law.marginal("S_on").round(3).tolist()
    [0.25, 0.5, 0.25]
    """
    file = ModelFile.of(model)
    loaded = file.load() if file else model
    _, variation = drawn_parameters(from_model(loaded))
    kind = VaryingEquation if variation.formulas else ModelEquation
    return kind(loaded, max_states, threads=threads, progress=progress or ProgressLines())
