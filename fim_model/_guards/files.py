"""A network as it should be saved, since StochSS runs a file on GillesPy2's solvers with no guards.

A ``.mdl`` file gets ``min``, ``max``, ``piecewise``, ``round``, comparisons and triggers that can turn false
as arithmetic, and the rules of species written out. SBML and JSON keep those as they are, so that other tools
can read them, and get a warning. No format can give those solvers a rule for a parameter, the time in a
propensity, or events that trigger each other.
"""

from collections.abc import Container, Iterator
from dataclasses import replace

from .._network import (
    COMPARISONS,
    TIME,
    Event,
    Network,
    Reaction,
    Tree,
    as_mass_action,
    bounded,
    has_choices,
    has_draws,
    names,
    substitute,
    uses,
)
from . import events
from .formulas import (
    Indicator,
    bracketed,
    in_floating_point,
    plain_form,
    stepped,
    trigger_for_c,
    with_plain_powers,
    without_brackets,
    without_choices,
)


def _spelt_out(network: Network, is_for_stochss: bool) -> Network:
    """The time as ``t``, and constants as numbers. StochSS also needs its species' rules written out."""
    meanings = {name: "t" if tree == TIME else tree for name, tree in network.built_in.items()}
    if "t" not in meanings:
        meanings.pop(TIME, None)
    meanings |= network.constants
    rules = {}
    if is_for_stochss:
        rules = {name: tree for name, tree in network.definitions.items() if name in network.species}
    return network.mapped(lambda tree: bounded(substitute(substitute(tree, rules), meanings)))


def portable(network: Network, is_for_stochss: bool) -> Network:
    """The same model, in formulas that GillesPy2 reads correctly.

    Only StochSS's own format has its choices written as arithmetic. SBML and JSON are also read by programs
    that are better served by a plain ``piecewise`` or ``min``.
    """
    network = _spelt_out(network, is_for_stochss)
    # GillesPy2's SBML importer makes a whole number of zero, however it is written.
    counts: set[Tree] = {*network.species, 0.0}

    def readable(tree: Tree, indicator: Indicator, integers: Container[Tree] = ()) -> Tree:
        plain = without_choices(tree, indicator) if is_for_stochss else with_plain_powers(tree)
        return in_floating_point(plain, integers)

    def portable_reaction(reaction: Reaction) -> Reaction:
        reaction = as_mass_action(replace(reaction, rate=None), reaction.rate)
        if reaction.rate:
            return reaction
        law = readable(reaction.law, stepped, counts)
        return replace(reaction, law=law, ode_law=readable(reaction.ode_law, stepped, counts))

    def portable_event(event: Event) -> Event:
        if any(map(has_draws, event.assignments.values())):
            return event
        trigger = without_brackets(event.trigger)
        if is_for_stochss:
            trigger = in_floating_point(trigger_for_c(trigger), ())
            ordered = events.for_c(event, network)
        else:
            trigger = readable(trigger, bracketed)
            ordered = events.in_sequence(event) or event
        is_only_timed = names(trigger) <= {"t"} & network.built_in.keys()
        initially = event.initially and not (is_only_timed and events.fires_at_the_start(event, network))
        written = ordered.mapped(lambda tree: readable(tree, bracketed))
        return replace(written, trigger=trigger, initially=initially)

    return replace(
        network,
        reactions=[portable_reaction(reaction) for reaction in network.reactions],
        events=[portable_event(event) for event in network.events],
    )


def as_saved(network: Network) -> Network:
    """The network that ``portable`` was given, as nearly as can be told."""

    def unconditional(event: Event, name: str) -> Tree:
        """The assignment, without the repeated trigger that ``events.for_c`` made its condition."""
        match event.assignments[name]:
            case ("*", ("pow", tree, holds), ("pow", kept, ("-", 1.0, _))) if kept == name:
                if event.delay is None and without_brackets(plain_form(holds)) == plain_form(event.trigger):
                    return tree
        return event.assignments[name]

    plain = [
        replace(event, assignments={name: unconditional(event, name) for name in event.assignments})
        for event in network.events
    ]
    return replace(network, events=plain).mapped(lambda tree: tree if has_draws(tree) else plain_form(tree))


def _needs_brackets(trigger: Tree, inside_and: bool = False) -> bool:
    match trigger:
        case ("and" | "or" as head, a, b) if head == "and" or not inside_and:
            return _needs_brackets(a, head == "and") or _needs_brackets(b, head == "and")
        case (head, a, b) if head in COMPARISONS:
            return _chooses(a) or _chooses(b)
    return True


def _chooses(tree: Tree) -> bool:
    return has_choices(tree) or uses(tree, ("min", "max"))


def _formula_faults(network: Network, kind: str) -> Iterator[str]:
    triggers = {event.trigger for event in network.events}
    for owner, tree in network.formulas():
        is_rule = owner.startswith("the rule")
        is_trigger = tree in triggers
        used = names(tree)
        is_timed = bool(used & {"t", TIME} & network.built_in.keys())
        needs_stochss = _needs_brackets(tree) if is_trigger else _chooses(tree)
        if kind != "StochSS" and not is_rule and needs_stochss:
            yield f"{owner} has a comparison, piecewise, min, max or round, which only a .mdl file can carry"
        if is_timed and owner.startswith("the propensity"):
            yield f"{owner} depends on the time, which the C solvers cannot compile"
        elif is_timed and kind == "SBML" and not is_rule:
            yield f"{owner} uses the time, which TauHybridCSolver can read from a .mdl file but not from SBML"
        if "t" in used and "t" not in network.built_in:
            yield f"{owner} uses 't', which they take for the time"
        if kind != "StochSS" and (ruled := used & network.definitions.keys()):
            yield f"{owner} does not follow the rule for {min(ruled)!r}"
        has_unknown_function = uses(tree, ["asinh", "acosh", "atanh"]) or (is_trigger and uses(tree, ["log"]))
        if kind == "SBML" and has_unknown_function:
            yield f"{owner} has a function that GillesPy2's importer does not know"
        if network.rules and uses(tree, ["round"]):
            yield f"{owner} rounds a half to the even number, as a model with rules runs in Python"


def _model_faults(network: Network, kind: str) -> Iterator[str]:
    for rule in network.rules + network.rate_rules:
        if kind != "SBML" and rule.variable in network.parameters:
            yield f"none of them can run the rule for the parameter {rule.variable!r}"
    for reaction in network.reactions:
        for name in sorted(reaction.net.keys() - network.change(reaction).keys()):
            if reaction.net[name]:
                yield f"reaction {reaction.name!r} changes the constant or boundary species {name!r}"
    for event in network.events:
        if events.fires_at_the_start(event, network):
            yield f"event {event.name!r} also fires at the start, because its trigger's initial value is true"
        if kind != "StochSS" and not network.rules and events.fires_again_on_turning_false(event, network):
            yield f"event {event.name!r} also fires if its trigger turns false"
        if not (event.uses_trigger_values or events.in_sequence(event)):
            yield f"the assignments of event {event.name!r} are made in turn, and depend on each other"
        if kind == "SBML" and event.priority is not None:
            yield f"event {event.name!r} loses its priority in GillesPy2's importer"
    if network.rules:
        for fault in events.faults_in_python(network):
            yield f"TauHybridSolver alone takes rules, and {fault}"
        yield from events.doubts_in_python(network)
    else:
        yield from events.doubts_in_c(network)


def misread(network: Network, kind: str) -> list[str]:
    """What GillesPy2's solvers would still get wrong in a ``portable`` network, in a ``kind`` of file."""
    if draws := network.draws():
        owner, name = draws[0]
        return [f"{owner} has the random draw {name}, which none of them knows"]
    return list(dict.fromkeys([*_formula_faults(network, kind), *_model_faults(network, kind)]))
