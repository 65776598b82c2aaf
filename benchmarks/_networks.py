"""The models that the solvers are timed on."""

import gillespy2
import numpy as np

import fim_model


def switch(rates: dict[str, float], end: float, points: int) -> gillespy2.Model:
    model = fim_model.FimSwitch(**rates)
    model.timespan(np.linspace(0, end, points))
    return model


def _add(model: gillespy2.Model, reactants: list[str], products: list[str], rate: float) -> None:
    index = len(model.listOfReactions)
    for name in sorted({*reactants, *products} - model.listOfSpecies.keys()):
        model.add_species(gillespy2.Species(name, 0, mode="discrete"))
    model.add_parameter(gillespy2.Parameter(f"rate{index}", repr(rate)))
    sides = ({name: side.count(name) for name in side} for side in (reactants, products))
    model.add_reaction(gillespy2.Reaction(f"step{index}", *sides, rate=f"rate{index}"))


def reporter(rates: dict[str, float], end: float, points: int) -> gillespy2.Model:
    """Ten reactions: the on state also makes an mRNA, which makes a protein."""
    model = switch(rates, end, points)
    _add(model, ["S_on"], ["S_on", "mRNA"], 10.0)
    _add(model, ["mRNA"], [], 2.0)
    _add(model, ["mRNA"], ["mRNA", "protein"], 5.0)
    _add(model, ["protein"], [], 0.2)
    return model


def ring(end: float, points: int) -> gillespy2.Model:
    """Fifty reactions among 25 species in a ring. Half are bimolecular, and all fire about equally often."""
    model = gillespy2.Model(name="ring", tspan=np.linspace(0, end, points))
    names = [f"A{index}" for index in range(25)]
    model.add_species([gillespy2.Species(name, 20, mode="discrete") for name in names])
    for index in range(25):
        ahead = names[index:] + names[:index]
        _add(model, [ahead[0]], [ahead[1]], 1.0)
        _add(model, [ahead[0], ahead[3]], [ahead[7], ahead[11]], 0.05)
    return model


def toggle(end: float, points: int) -> gillespy2.Model:
    """Two genes that repress each other, through Hill terms."""
    model = gillespy2.Model(name="toggle", tspan=np.linspace(0, end, points))
    _add(model, ["U"], [], 1.0)
    _add(model, ["V"], [], 1.0)
    for made, other in ("UV", "VU"):
        law = f"150 / (1 + ({other} / 10)**2.5)"
        model.add_reaction(gillespy2.Reaction(f"make_{made}", {}, {made: 1}, propensity_function=law))
    return model


def with_event(model: gillespy2.Model, trigger: str, variable: str, value: str) -> gillespy2.Model:
    assignment = gillespy2.EventAssignment(variable=variable, expression=value)
    model.add_event(
        gillespy2.Event("change", trigger=gillespy2.EventTrigger(trigger), assignments=[assignment])
    )
    return model


def growing(model: gillespy2.Model) -> gillespy2.Model:
    """R1 is made in proportion to a volume, which doubles in the time 5 and is then halved."""
    model.add_parameter([gillespy2.Parameter("size", 1.0), gillespy2.Parameter("mu", np.log(2) / 5)])
    model.add_rate_rule(gillespy2.RateRule(name="growth", variable="size", formula="mu * size"))
    return with_rule(with_event(model, "t % 5 < 1 and t > 1", "size", "size / 2"), "k2", "70 * size")


def with_rule(model: gillespy2.Model, variable: str, formula: str) -> gillespy2.Model:
    model.add_assignment_rule(gillespy2.AssignmentRule(variable, formula, "cycle"))
    return model
