"""Rewriting the copy of a model that one of GillesPy2's own solvers keeps, so that it is read correctly.

Every change keeps the model's meaning, and the arithmetic of what was read correctly already. To test a
solver by itself, ``unguarded`` gives a model that is not rewritten, and ``repairs`` says what it lacks.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import gillespy2
from gillespy2 import NumPySSASolver, ODESolver, TauHybridCSolver, TauHybridSolver
from gillespy2.solvers.cpp.c_solver import CSolver

from .._copies import replace_derived, snapshot
from .._errors import FimModelError
from .._network import (
    TIME,
    Event,
    Network,
    Reaction,
    Tree,
    bounded,
    from_model,
    functions_of,
    in_python,
    name_of,
    names,
    names_in,
    parsed,
    substitute,
    to_text,
    uses,
)
from . import events
from .formulas import bracketed, for_python, in_floating_point, trigger_for_c, without_choices

_NAME = re.compile(r"(?<![\w.'])[A-Za-z_]\w*")

_WHOLE_NUMBER = re.compile(r"(?<![\w.])\d+(?![\w.])")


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


def _is_plain_python(text: str, declared: set[str]) -> bool:
    known = {*declared, "vol", "pow", "abs", "min", "max"}
    return bool(re.fullmatch(r"[\w\s.+\-*/(),]*", text)) and set(_NAME.findall(text)) <= known


def _give_back(reaction: gillespy2.Reaction, name: str, amount: int) -> None:
    """Make a species a catalyst, since the solver would change a constant or boundary one."""
    reaction.products = {item: n for item, n in reaction.products.items() if name_of(item) != name}
    reaction.products |= {item: amount for item in reaction.reactants if name_of(item) == name}


@dataclass(frozen=True)
class _Rewriter:
    """Rewrites a ``model``, which was read as that ``network``, for one class of ``solver``."""

    model: gillespy2.Model
    network: Network
    solver: type

    def rewrite(self) -> list[str]:
        """Change the model in place, and return what the solver may still get wrong."""
        if draws := self.network.draws():
            owner, name = draws[0]
            raise FimModelError(f"{owner} has the random draw {name}")
        doubts = self._doubts_about_events()
        if self._is_a(CSolver):
            for name, parameter in self.model.listOfParameters.items():
                parameter.expression = repr(self.network.values[name])
        for reaction in self.network.reactions:
            self._rewrite_reaction(reaction)
        # The other solvers refuse events by themselves.
        if self._is_a(TauHybridSolver, TauHybridCSolver):
            for event in self.network.events:
                self._rewrite_event(event)
        self._rewrite_rules()
        return doubts

    def _is_a(self, *kinds: type) -> bool:
        return issubclass(self.solver, kinds)

    def _doubts_about_events(self) -> list[str]:
        network = self.network
        if not network.events:
            return []
        without_rules = network.mapped(lambda tree: substitute(tree, network.definitions))
        if self._is_a(TauHybridCSolver):
            return list(events.doubts_in_c(without_rules))
        if not self._is_a(TauHybridSolver):
            return []
        if fault := next(events.faults_in_python(network, bool(self.model.listOfRateRules)), None):
            raise FimModelError(fault)
        return list(events.doubts_in_python(without_rules))

    def _plain(self, tree: Tree) -> Tree:
        """Rules written out, since no solver passes their values on to other formulas."""
        constants = self.network.constants
        if self._is_a(ODESolver) and self.network.volume != 1:
            constants["vol"] = self.network.values["vol"]  # it takes the volume to be 1
        return bounded(substitute(self.network.spelt_out(tree), constants))

    def _clocks(self) -> set[str]:
        """The names that the solver takes for the time."""
        if self._is_a(TauHybridSolver):
            return {"t", TIME}
        return {"t"} if self._is_a(CSolver, ODESolver) else set()

    def _text(self, owner: str, tree: Tree, old_text: str, is_trigger: bool = False) -> str:
        """The formula as the solver must be given it, which is the ``old_text`` if that will do."""
        declared = {*self.network.species, *self.network.parameters}
        plain = self._plain(tree)
        if mistaken := declared & names(plain) & self._clocks():
            raise FimModelError(f"{owner} uses {min(mistaken)!r}, which it takes for the time: rename that")
        timed = plain if TIME in declared else substitute(plain, {TIME: "t"})
        if self._is_a(CSolver):
            if uses(plain, ["gamma"]):
                raise FimModelError(f"{owner} calls gamma, which in C is its logarithm")
            written = trigger_for_c(timed) if is_trigger else without_choices(timed, bracketed)
            written = in_floating_point(written, self.network.species)
        elif plain == tree and "e" not in names(tree) and _is_plain_python(str(old_text), declared):
            return old_text
        else:
            written = for_python(timed, as_number=not is_trigger)
        if shadowed := [name for name in declared if uses(written, [name])]:
            raise FimModelError(
                f"{owner} needs the function {min(shadowed)}, which is also a name in the model"
            )
        return to_text(written, "({1} if {0} else {2})")

    def _rewrite_reaction(self, reaction: Reaction) -> None:
        network = self.network
        target = self.model.listOfReactions[reaction.name]
        owner = f"the propensity of reaction {reaction.name!r}"
        laws = map(self._plain, (reaction.law, reaction.ode_law))
        if TIME in network.built_in and TIME in names_in(laws) and not self._is_a(TauHybridSolver, ODESolver):
            raise FimModelError(f"{owner} depends on the time")
        target.propensity_function = self._text(owner, reaction.law, target.propensity_function)

        taking_part = [network.species[name] for name in reaction.net]
        is_continuous = [species.mode == "continuous" for species in taking_part]
        volume_matters = network.volume != 1 or self._is_a(CSolver)
        if reaction.rate and reaction.order != 1 and volume_matters and not any(is_continuous):
            # GillesPy2's rate equations leave out the volume, which is right only for concentrations.
            ode_law = ("/" if reaction.order else "*", reaction.ode_law, "vol")
            target.ode_propensity_function = self._text(owner, ode_law, to_text(ode_law))
        else:
            target.ode_propensity_function = self._text(
                owner, reaction.ode_law, target.ode_propensity_function
            )

        spares_all = self._is_a(TauHybridSolver) and all(is_continuous)
        for species in taking_part:
            is_spared = spares_all or (self._is_a(TauHybridCSolver) and species.boundary_condition)
            if (species.constant or species.boundary_condition) and not is_spared:
                _give_back(target, species.name, reaction.reactants.get(species.name, 0))
        if self._is_a(NumPySSASolver):
            spellings = self.model.sanitized_species_names(), self.model.sanitized_parameter_names()
            wanted = _WholeNames.sanitized_propensity_function(target, *spellings)
            if target.sanitized_propensity_function(*spellings) != wanted:
                target.__class__ = _WholeNames

    def _rewrite_event(self, event: Event) -> None:
        target = self.model.listOfEvents[event.name]
        owner = f"event {event.name!r}"
        if self._is_a(CSolver):
            if events.fires_at_the_start(event, self.network):
                target.trigger.value = False
            event = events.for_c(event.mapped(self._plain), self.network)
            target.use_values_from_trigger_time = event.uses_trigger_values
            if not (event.uses_trigger_values or events.in_sequence(event)):
                raise FimModelError(
                    f"it makes the assignments of {owner} in turn, and they depend on each other"
                )
            order = list(event.assignments)
            target.assignments.sort(key=lambda item: order.index(name_of(item.variable)))
        target.trigger.expression = self._text(
            owner, event.trigger, target.trigger.expression, is_trigger=True
        )
        for item in target.assignments:
            item.expression = self._text(owner, event.assignments[name_of(item.variable)], item.expression)
        if event.delay is not None:
            target.delay = self._text(owner, event.delay, target.delay)
        if event.priority is not None:
            if names(self._plain(event.priority)) and not self._is_a(CSolver):
                raise FimModelError(f"the priority of {owner} is not a number")
            target.priority = self._text(owner, event.priority, target.priority)

    def _rewrite_rules(self) -> None:
        """A rule for a parameter and a function definition are needless once they are written out."""
        model = self.model
        for name, target in model.listOfRateRules.items():
            owner = f"the rate rule {name!r}"
            tree = parsed(owner, in_python(target.formula), functions_of(model, foreign=True))
            target.formula = self._text(owner, tree, target.formula)
        for rule in self.network.rules:
            if rule.variable in self.network.parameters:
                model.delete_assignment_rule(rule.name)
            else:
                target = model.listOfAssignmentRules[rule.name]
                target.formula = self._text(f"the rule for {rule.variable!r}", rule.formula, target.formula)
        for name in list(model.listOfFunctionDefinitions):
            model.delete_function_definition(name)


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
        return _Rewriter(model, network, solver).rewrite()
    except FimModelError as error:
        raise Refusal(f"{solver.__name__} cannot run this model: {error}. Use NumbaSSASolver") from None


def unguarded(model: gillespy2.Model) -> gillespy2.Model:
    """A plain copy, in which every parameter has its ``value`` and derived ones are numbers."""
    from_model(model)  # which says what is wrong with anything else
    plain = snapshot(model)
    plain.__class__ = gillespy2.Model
    replace_derived(plain)
    for name, value in from_model(plain).values.items():
        if name in plain.listOfParameters:
            plain.listOfParameters[name].value = value
    return plain


def _needs_floating_point(reaction: Reaction, text: str, species: Iterable[str]) -> bool:
    """Whether C would divide or subtract integers in a propensity that is written as that ``text``."""
    if reaction.rate or not uses(reaction.law, ("/", "-")):
        return False
    integers: set[Tree] = {*species, *map(float, _WHOLE_NUMBER.findall(text))}
    return in_floating_point(reaction.law, integers) != reaction.law


def repairs(solver: type, model: gillespy2.Model) -> list[str]:
    """What the guards do when one of GillesPy2's solvers runs the model, each as a phrase."""
    before = unguarded(model)
    after = unguarded(model)
    try:
        phrases = [f"warn that {doubt}" for doubt in rewrite_for(solver, after)]
    except Refusal as refusal:
        return [f"refuse it ({refusal})"]
    old = from_model(before, foreign=True)
    new = from_model(after, foreign=True)
    for was, now in zip(old.reactions, new.reactions, strict=True):
        source = before.listOfReactions[was.name]
        target = after.listOfReactions[was.name]
        if issubclass(solver, CSolver):
            is_misread = _needs_floating_point(was, source.propensity_function, old.species)
        else:
            is_respelt = source.propensity_function != target.propensity_function
            is_misread = is_respelt or type(source) is not type(target)
        has_new_law = was.ode_law != now.ode_law if "ODE" in solver.__name__ else was.law != now.law
        if is_misread or has_new_law:
            phrases.append(f"rewrite the propensity of {was.name!r}")
        if was.products != now.products:
            phrases.append(f"keep {was.name!r} from changing a constant or boundary species")
    phrases += [
        f"rewrite event {was.name!r}" for was, now in zip(old.events, new.events, strict=True) if was != now
    ]
    return phrases
