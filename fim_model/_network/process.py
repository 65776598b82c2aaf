"""A network as the random process that it defines: its rules written out, and its clock under one name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from .._errors import FimModelError
from .expression import TIME, Tree, bounded, names, substitute
from .network import Network
from .rate_rules import Solved


@dataclass(frozen=True, eq=False)
class Process:
    """``network`` has no rules, and its species are counts. ``columns`` are what the results report."""

    network: Network
    columns: dict[str, Tree]

    @cached_property
    def variables(self) -> list[str]:
        """The parameters that events set."""
        assigned = {name for event in self.network.events for name in event.assignments}
        return [name for name in self.network.parameters if name in assigned]

    @cached_property
    def is_steady(self) -> bool:
        """Whether the propensities change only when a reaction fires."""
        timed = TIME in self.network.built_in and any(TIME in names(r.law) for r in self.network.reactions)
        return not (self.network.events or timed)

    def at(self, time: float, values: Mapping[str, float]) -> Network:
        """The reactions as they are at one moment, with those values of the parameters that events set."""
        network = replace(self.network, parameters={**self.network.parameters, **values}, events=[])
        return network.mapped(lambda tree: substitute(tree, {TIME: time}))


def process_of(network: Network) -> Process:
    # An event may change a parameter, and the start must not follow that.
    network = replace(network, starts={}) if network.starts else network
    drifting = {rule.variable for rule in network.rate_rules}
    reported = [
        *network.species,
        *(x for x in network.parameters if x in network.definitions or x in drifting),
    ]
    if not (network.rules or network.events or drifting) and network.used.isdisjoint(network.built_in):
        return Process(network, {name: name for name in reported})
    if TIME in network.parameters:
        raise FimModelError(
            "a parameter cannot be called 'time' in a model with events, rules or changing rates"
        )

    solved = Solved.of(network.closed_forms(), network.times_assigned)

    def plain(tree: Tree) -> Tree:
        written = substitute(substitute(tree, network.definitions), network.built_in)
        return bounded(substitute(written, solved.formulas) if drifting else written)

    # GillesPy2's SBML importer makes a continuous species of each parameter that an event sets.
    assigned = {name for event in network.events for name in event.assignments}
    reacting = {name for reaction in network.reactions for name in network.change(reaction)}
    levels = {
        name: float(species.initial_value)
        for name, species in network.species.items()
        if (species.mode == "continuous" and name in assigned - reacting) or name in drifting
    }
    counted = {
        name: species
        for name, species in network.species.items()
        if name not in levels and name not in network.definitions
    }
    reactions = [
        replace(
            reaction,
            reactants={name: n for name, n in reaction.reactants.items() if name in counted},
            products={name: n for name, n in reaction.products.items() if name in counted},
        )
        for reaction in network.reactions
    ]
    parameters: dict[str, Tree] = {name: network.values[name] for name in network.parameters}
    written = replace(
        network,
        species=counted,
        parameters=parameters | levels | solved.parameters,
        reactions=[replace(r, law=plain(r.law), ode_law=plain(r.ode_law)) for r in reactions],
        rules=[],
        rate_rules=[],
        events=sorted(
            [*(solved.noting_times(event.mapped(plain)) for event in network.events), *solved.events],
            key=lambda event: event.name,
        ),
    )
    return Process(written, {name: plain(name) for name in reported})
