"""A network as the random process that it defines: its rules written out, and its clock under one name.

A rate rule is replaced by its closed form between events. The variable's name comes to hold its value when it
was last set, and another parameter the time of that. If events can change the rate, a third holds the present
rate, and one more event brings all three up to date.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from .._errors import FimModelError
from .events import ClosedForm, Event
from .expression import TIME, Tree, bounded, names, names_in, substitute
from .network import Network


@dataclass(frozen=True, eq=False)
class Process:
    """``network`` has no rules, and its species are counts. ``columns`` are what the results report."""

    network: Network
    columns: dict[str, Tree]

    @cached_property
    def variables(self) -> list[str]:
        """The parameters that events set."""
        return [name for name in self.network.parameters if name in self.network.times_assigned]

    @cached_property
    def is_steady(self) -> bool:
        """Whether the propensities change only when a reaction fires."""
        laws = [reaction.law for reaction in self.network.reactions]
        is_timed = TIME in self.network.built_in and TIME in names_in(laws)
        return not (self.network.events or is_timed)

    def at(self, time: float, values: Mapping[str, float]) -> Network:
        """The reactions as they are at one moment, with those values of the parameters that events set."""
        network = replace(self.network, parameters={**self.network.parameters, **values}, events=[])
        return network.mapped(lambda tree: substitute(tree, {TIME: time}))


def _since(variable: str) -> str:
    """The parameter for the time at which the variable was last set. No name in a model has a space."""
    return f"{variable} since"


def _solution(form: ClosedForm, rate: Tree) -> Tree:
    change = ("*", rate, ("-", TIME, _since(form.variable)))
    return ("*", form.variable, ("exp", change)) if form.grows else ("+", form.variable, change)


class _SolvedRateRules:
    """A formula in time for each variable of a rate rule, with the ``parameters`` and ``events`` it needs."""

    def __init__(self, network: Network) -> None:
        self.formulas: dict[str, Tree] = {}
        self.parameters: dict[str, float] = {}
        self.events: list[Event] = []
        for form in network.closed_forms():
            name = form.variable
            self.parameters[_since(name)] = 0.0
            if names(form.rate).isdisjoint(network.times_assigned):
                self.formulas[name] = _solution(form, form.rate)
                continue
            rate = f"{name} rate"
            self.parameters[rate] = 0.0
            self.formulas[name] = _solution(form, rate)
            updates = {name: self.formulas[name], _since(name): TIME, rate: form.rate}
            self.events.append(Event(name=rate, trigger=("ne", rate, form.rate), assignments=updates))

    def noting_times(self, event: Event) -> Event:
        """An event that sets a variable also sets the time since which it has had that value."""
        now: Tree = TIME
        if event.uses_trigger_values and event.delay is not None:
            now = ("+", TIME, event.delay)
        times = {_since(name): now for name in event.assignments if name in self.formulas}
        return replace(event, assignments=event.assignments | times)


def _levels(network: Network) -> dict[str, float]:
    """The starting values of the species that are not counts, but are set by events or rate rules.

    GillesPy2's SBML importer makes a continuous species of each parameter that an event sets.
    """
    only_assigned = network.times_assigned.keys() - network.reacting
    return {
        name: float(species.initial_value)
        for name, species in network.species.items()
        if (species.mode == "continuous" and name in only_assigned) or name in network.drifting
    }


def process_of(network: Network) -> Process:
    if network.starts:
        # An event may change a parameter, and the start must not follow that.
        network = replace(network, starts={})
    ruled = network.definitions.keys() | network.drifting
    reported = [*network.species, *(name for name in network.parameters if name in ruled)]
    if not (ruled or network.events) and network.used.isdisjoint(network.built_in):
        return Process(network, {name: name for name in reported})
    if TIME in network.parameters:
        raise FimModelError(
            "a parameter cannot be called 'time' in a model with events, rules or changing rates"
        )

    solved = _SolvedRateRules(network)
    levels = _levels(network)
    counted = {
        name: item for name, item in network.species.items() if name not in levels and name not in ruled
    }

    def plain(tree: Tree) -> Tree:
        written = network.spelt_out(tree)
        return bounded(substitute(written, solved.formulas) if solved.formulas else written)

    reactions = [
        replace(
            reaction,
            reactants={name: n for name, n in reaction.reactants.items() if name in counted},
            products={name: n for name, n in reaction.products.items() if name in counted},
            law=plain(reaction.law),
            ode_law=plain(reaction.ode_law),
        )
        for reaction in network.reactions
    ]
    events = [solved.noting_times(event.mapped(plain)) for event in network.events]
    parameters: dict[str, Tree] = {name: network.values[name] for name in network.parameters}
    without_rules = replace(
        network,
        species=counted,
        parameters=parameters | levels | solved.parameters,
        reactions=reactions,
        rules=[],
        rate_rules=[],
        events=sorted(events + solved.events, key=lambda event: event.name),
    )
    return Process(without_rules, {name: plain(name) for name in reported})
