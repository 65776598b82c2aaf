"""A model with its guards taken off, and what they would have done, for testing a solver by itself."""

import re

import gillespy2
from gillespy2.solvers.cpp.c_solver import CSolver

from .._copies import replace_derived, snapshot
from .._network import Tree, from_model, uses
from .formulas import in_floating_point
from .solver_copy import Refusal, rewrite_for

_WHOLE_NUMBER = re.compile(r"(?<![\w.])\d+(?![\w.])")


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


def repairs(solver: type, model: gillespy2.Model) -> list[str]:
    """What the guards do when one of GillesPy2's solvers runs the model, each as a phrase."""
    before, after = unguarded(model), unguarded(model)
    try:
        found = [f"warn that {doubt}" for doubt in rewrite_for(solver, after)]
    except Refusal as refusal:
        return [f"refuse it ({refusal})"]
    old, new = from_model(before, foreign=True), from_model(after, foreign=True)
    for was, now in zip(old.reactions, new.reactions, strict=True):
        source = before.listOfReactions[was.name]
        target = after.listOfReactions[was.name]
        if issubclass(solver, CSolver):
            whole: set[Tree] = {*old.species, *map(float, _WHOLE_NUMBER.findall(source.propensity_function))}
            is_misread = (
                not was.rate and uses(was.law, ("/", "-")) and in_floating_point(was.law, whole) != was.law
            )
        else:
            is_misread = (type(source), source.propensity_function) != (
                type(target),
                target.propensity_function,
            )
        if is_misread or (was.ode_law != now.ode_law if "ODE" in solver.__name__ else was.law != now.law):
            found.append(f"rewrite the propensity of {was.name!r}")
        if was.products != now.products:
            found.append(f"keep {was.name!r} from changing a constant or boundary species")
    return found + [
        f"rewrite event {was.name!r}" for was, now in zip(old.events, new.events, strict=True) if was != now
    ]
