"""A model as the plain data of ``analytic.MasterEquation``.

The model is parsed by ``fim_model``, so a formula that it misreads is wrong on both sides. Everything after
that is separate: ``formulas`` evaluates, and ``schedule`` times the events.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gillespy2

import analytic
from analytic._internal import MOST_STATES
from fim_model._internal import (
    TIME,
    Process,
    Tree,
    functions_of,
    in_python,
    names,
    parsed,
    substitute,
)

from .._model_file import ModelFile
from .formulas import Formula, as_function, exact_process
from .schedule import Schedule, require_set_times


def _formula(tree: Tree, values: Mapping[str, float]) -> Formula:
    """A function of the counts, with those values of everything else."""
    return as_function(substitute(tree, values))


@dataclass(frozen=True, eq=False)
class PlainData:
    """The arguments for a process. Iterating over it gives the events, as often as is wanted."""

    process: Process

    @cached_property
    def initial(self) -> dict[str, Any]:
        return {name: species.initial_value for name, species in self.process.network.species.items()}

    def reactions(self, values: Mapping[str, float]) -> dict[str, tuple[dict[str, int], Formula]]:
        network = self.process.network
        return {r.name: (network.change(r), _formula(r.law, values)) for r in network.reactions}

    def derived(self, values: Mapping[str, float]) -> dict[str, Formula]:
        """What results report besides the counts. These follow the time even between events."""
        parameters = {name: value for name, value in values.items() if name != TIME}
        columns = self.process.columns.items()
        return {name: _formula(tree, parameters) for name, tree in columns if name not in self.initial}

    def _event(self, change: Any) -> dict[str, Any]:
        counts = {name: _formula(tree, change.before) for name, tree in change.counts.items()}
        event = {"time": change.time, "set": counts, "derived": self.derived(change.values)}
        return event | ({"reactions": self.reactions(change.values)} if change.changes_rates else {})

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(()) if self.process.is_steady else map(self._event, Schedule(self.process.network))

    def equation(self, max_states: int | None = None, **options: Any) -> analytic.MasterEquation:
        network = self.process.network
        require_set_times(network)
        # The first values are those after any events at time 0, before which nothing can react.
        values = (
            network.values
            if self.process.is_steady
            else next(c for c in Schedule(network) if not c.counts).values
        )
        return analytic.MasterEquation(
            self.initial,
            self.reactions(values),
            events=self,
            derived=self.derived(values),
            max_states=MOST_STATES if max_states is None else max_states,
            **options,
        )


def condition(model: gillespy2.Model, text: str) -> Formula:
    """A user's condition on a model's counts, for ``first_passage``. It is never run as code."""
    process = exact_process(model)
    tree = parsed(f"the condition {text!r}", in_python(text), functions_of(model))
    for name in sorted(names(tree) - process.columns.keys()):
        if name in process.variables or name not in process.network.values:
            raise ValueError(
                f"the condition {text!r} can use {', '.join(process.columns)} and constant parameters, but "
                f"not {name!r}"
            )
    return _formula(tree, {k: v for k, v in process.network.values.items() if k not in process.columns})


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
            propensities, boundary species, assignment rules, phases, and events at set times. An event that
            depends on a count, or a rate that changes smoothly with time, raises ``ValueError`` with its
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
    process = exact_process(file.load() if file else model)
    return PlainData(process).equation(max_states, threads=threads, progress=progress)
