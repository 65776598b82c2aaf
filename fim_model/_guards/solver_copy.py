"""Rewriting the copy of a model that one of GillesPy2's own solvers keeps, so that it is read correctly.

Every change keeps the model's meaning, and the arithmetic of what was read correctly already.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import gillespy2
from gillespy2.solvers.cpp.c_solver import CSolver

from .._copies import replace_derived
from .._errors import FimModelError
from .._network import (
    TIME,
    Event,
    Network,
    Tree,
    bounded,
    draws_in,
    from_model,
    functions_of,
    in_python,
    names,
    parsed,
    substitute,
    to_text,
    uses,
)
from . import events
from .formulas import bracketed, for_python, in_floating_point, trigger_for_c, without_choices

_NAME = re.compile(r"(?<![\w.'])[A-Za-z_]\w*")


class Refusal(gillespy2.SimulationError):
    """A solver would get the model wrong."""


class _WholeNames(gillespy2.Reaction):
    """NumPySSASolver replaces parts of words, so that a parameter ``b`` spoils ``abs``."""

    def sanitized_propensity_function(
        self, species_mappings: dict[str, str], parameter_mappings: dict[str, str], ode: bool = False
    ) -> str:
        spellings = species_mappings | parameter_mappings
        text = self.ode_propensity_function if ode else self.propensity_function
        return _NAME.sub(lambda name: spellings.get(name[0], name[0]), text)


@dataclass(frozen=True)
class _Writer:
    """Writes the formulas of a ``network`` for one class of ``solver``."""

    network: Network
    solver: type

    def is_a(self, *kinds: type) -> bool:
        return issubclass(self.solver, kinds)

    def plain(self, tree: Tree) -> Tree:
        """Rules written out, since no solver passes their values on to other formulas."""
        network = self.network
        constants = {} if "pi" in (*network.species, *network.parameters) else {"pi": network.values["pi"]}
        if self.is_a(gillespy2.ODESolver) and network.volume != 1:
            constants["vol"] = network.values["vol"]  # it takes the volume to be 1
        return bounded(substitute(substitute(tree, network.definitions), network.built_in | constants))

    def text(self, owner: str, tree: Tree, old: str, is_trigger: bool = False) -> str:
        network, plain = self.network, self.plain(tree)
        declared = {*network.species, *network.parameters}
        clocks = ("t", TIME) if self.is_a(gillespy2.TauHybridSolver) else ("t",)
        has_clock = self.is_a(CSolver, gillespy2.TauHybridSolver, gillespy2.ODESolver)
        for name in sorted(declared & names(plain) & set(clocks)) if has_clock else ():
            raise FimModelError(f"{owner} uses {name!r}, which it takes for the time: rename that")
        timed = substitute(plain, {} if TIME in declared else {TIME: "t"})
        if self.is_a(CSolver):
            if uses(plain, ["gamma"]):
                raise FimModelError(f"{owner} calls gamma, which in C is its logarithm")
            written = trigger_for_c(timed) if is_trigger else without_choices(timed, bracketed)
            written = in_floating_point(written, network.species)
        elif plain == tree and "e" not in names(tree) and _is_plain_python(str(old), declared):
            return old
        else:
            written = for_python(timed, as_number=not is_trigger)
        for name in sorted(name for name in declared if uses(written, [name])):
            raise FimModelError(f"{owner} needs the function {name}, which is also a name in the model")
        return to_text(written, "({1} if {0} else {2})")


def _is_plain_python(text: str, declared: set[str]) -> bool:
    known = {*declared, "vol", "pow", "abs", "min", "max"}
    return bool(re.fullmatch(r"[\w\s.+\-*/(),]*", text)) and set(_NAME.findall(text)) <= known


def _rewrite_reactions(model: gillespy2.Model, writer: _Writer) -> None:
    network = writer.network
    for reaction in network.reactions:
        target, owner = model.listOfReactions[reaction.name], f"the propensity of reaction {reaction.name!r}"
        is_timed = TIME in network.built_in and any(
            TIME in names(writer.plain(law)) for law in (reaction.law, reaction.ode_law)
        )
        if is_timed and not writer.is_a(gillespy2.TauHybridSolver, gillespy2.ODESolver):
            raise FimModelError(f"{owner} depends on the time")
        taking_part = [network.species[name] for name in (*reaction.reactants, *reaction.products)]
        continuous = [species.mode == "continuous" for species in taking_part]
        target.propensity_function = writer.text(owner, reaction.law, target.propensity_function)

        # GillesPy2's rate equations leave out the volume, which is right only for concentrations.
        ode_law, old, order = (
            reaction.ode_law,
            target.ode_propensity_function,
            sum(reaction.reactants.values()),
        )
        may_vary = network.volume != 1 or writer.is_a(CSolver)
        if reaction.rate and order != 1 and may_vary and not any(continuous):
            ode_law = ("/" if order else "*", ode_law, "vol")
            old = to_text(ode_law)
        target.ode_propensity_function = writer.text(owner, ode_law, old)

        for species in taking_part:
            is_spared = (writer.is_a(gillespy2.TauHybridCSolver) and species.boundary_condition) or (
                writer.is_a(gillespy2.TauHybridSolver) and all(continuous)
            )
            if (species.constant or species.boundary_condition) and not is_spared:
                _give_back(target, species.name, reaction.reactants.get(species.name, 0))
        if writer.is_a(gillespy2.NumPySSASolver):
            spellings = model.sanitized_species_names(), model.sanitized_parameter_names()
            wanted = _WholeNames.sanitized_propensity_function(target, *spellings)
            if target.sanitized_propensity_function(*spellings) != wanted:
                target.__class__ = _WholeNames


def _give_back(reaction: gillespy2.Reaction, name: str, amount: int) -> None:
    """Make a species a catalyst, since the solver would change a constant or boundary one."""
    reaction.products = {
        item: n for item, n in reaction.products.items() if getattr(item, "name", item) != name
    }
    reaction.products |= {item: amount for item in reaction.reactants if getattr(item, "name", item) == name}


def _rewrite_event(target: gillespy2.Event, event: Event, writer: _Writer) -> None:
    owner = f"event {event.name!r}"
    if writer.is_a(CSolver):
        if events.fires_at_the_start(event, writer.network):
            target.trigger.value = False
        event = events.for_c(event.mapped(writer.plain), writer.network)
        target.use_values_from_trigger_time = event.uses_trigger_values
        if not (event.uses_trigger_values or events.in_sequence(event)):
            raise FimModelError(f"it makes the assignments of {owner} in turn, and they depend on each other")
        order = list(event.assignments)
        target.assignments.sort(key=lambda item: order.index(getattr(item.variable, "name", item.variable)))
    target.trigger.expression = writer.text(owner, event.trigger, target.trigger.expression, is_trigger=True)
    for item in target.assignments:
        tree = event.assignments[getattr(item.variable, "name", item.variable)]
        item.expression = writer.text(owner, tree, item.expression)
    if event.delay is not None:
        target.delay = writer.text(owner, event.delay, target.delay)
    if event.priority is not None:
        if names(writer.plain(event.priority)) and not writer.is_a(CSolver):
            raise FimModelError(f"the priority of {owner} is not a number")
        target.priority = writer.text(owner, event.priority, target.priority)


def _rewrite_rules(model: gillespy2.Model, writer: _Writer) -> None:
    """A rule for a parameter and a function definition are needless once they are written out."""
    for name, rule in model.listOfRateRules.items():
        owner = f"the rate rule {name!r}"
        tree = parsed(owner, in_python(rule.formula), functions_of(model, foreign=True))
        rule.formula = writer.text(owner, tree, rule.formula)
    for rule in writer.network.rules:
        if rule.variable in writer.network.parameters:
            model.delete_assignment_rule(rule.name)
        else:
            target = model.listOfAssignmentRules[rule.name]
            target.formula = writer.text(f"the rule for {rule.variable!r}", rule.formula, target.formula)
    for name in list(model.listOfFunctionDefinitions):
        model.delete_function_definition(name)


def _rewrite(model: gillespy2.Model, writer: _Writer) -> Iterator[str]:
    network = writer.network
    for owner, tree in network.formulas():
        for name in draws_in(tree):
            raise FimModelError(f"{owner} has the random draw {name}")
    ruled = network.mapped(lambda tree: substitute(tree, network.definitions)) if network.events else network
    if writer.is_a(gillespy2.TauHybridCSolver):
        yield from events.doubts_in_c(ruled)
    if writer.is_a(gillespy2.TauHybridSolver):
        for fault in events.faults_in_python(network, bool(model.listOfRateRules)):
            raise FimModelError(fault)
        yield from events.doubts_in_python(ruled)
    if writer.is_a(CSolver):
        for name, parameter in model.listOfParameters.items():
            parameter.expression = repr(network.values[name])
    _rewrite_reactions(model, writer)
    # The other solvers refuse events by themselves.
    for event in network.events if writer.is_a(gillespy2.TauHybridSolver, gillespy2.TauHybridCSolver) else ():
        _rewrite_event(model.listOfEvents[event.name], event, writer)
    _rewrite_rules(model, writer)


def rewrite_for(solver: type, model: gillespy2.Model) -> list[str]:
    """Change the model in place, and return what the solver may still get wrong; or raise ``Refusal``."""
    replace_derived(model)
    try:
        try:
            network = from_model(model, foreign=True)
        except FimModelError as error:
            if issubclass(solver, CSolver):
                raise
            return [f"the model could not be checked, since {error}"]
        return list(_rewrite(model, _Writer(network, solver)))
    except FimModelError as error:
        raise Refusal(f"{solver.__name__} cannot run this model: {error}. Use NumbaSSASolver") from None
