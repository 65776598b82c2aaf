"""Small GillesPy2 models for the tests."""

import gillespy2
import numpy as np
from oracles import TWO_WAY

import fim_model


def switch(rates, end=4.0, points=5, **start):
    model = fim_model.FimSwitch(**rates, **start)
    model.timespan(np.linspace(0, end, points))
    return model


def with_reporter(model, source="S_on"):
    model.add_species(gillespy2.Species("F", 0, mode="discrete"))
    model.add_parameter([gillespy2.Parameter("make", 3.0), gillespy2.Parameter("lose", 0.5)])
    model.add_reaction(gillespy2.Reaction("make_F", {source: 1}, {source: 1, "F": 1}, rate="make"))
    model.add_reaction(gillespy2.Reaction("lose_F", {"F": 1}, {}, rate="lose"))
    return model


def network(species, parameters, reactions, volume=1.0):
    """``reactions`` holds (reactants, products, law); a law that names a parameter is mass action."""
    model = gillespy2.Model(name="network", volume=volume, tspan=np.linspace(0, 2, 3))
    for name, value in species.items():
        model.add_species(value if isinstance(value, gillespy2.Species) else gillespy2.Species(name, value))
    for name, value in parameters.items():
        model.add_parameter(gillespy2.Parameter(name, value))
    for index, (reactants, products, law) in enumerate(reactions):
        kind = "rate" if law in parameters else "propensity_function"
        model.add_reaction(gillespy2.Reaction(f"step{index}", reactants, products, **{kind: law}))
    return model


def with_event(model, trigger, assignments, *, initially=False, persistent=True, name=None, **options):
    model.add_event(
        gillespy2.Event(
            name=name or f"event{len(model.listOfEvents)}",
            trigger=gillespy2.EventTrigger(trigger, initial_value=initially, persistent=persistent),
            assignments=[gillespy2.EventAssignment(variable=v, expression=x) for v, x in assignments.items()],
            **options,
        )
    )
    return model


def with_rule(model, variable, formula):
    if variable not in model.listOfSpecies and variable not in model.listOfParameters:
        model.add_parameter(gillespy2.Parameter(variable, 0.0))
    model.add_assignment_rule(
        gillespy2.AssignmentRule(name=f"{variable}_rule", variable=variable, formula=formula)
    )
    return model


def eventful():
    model = with_reporter(switch(TWO_WAY, 6, 7))
    model.add_species(gillespy2.Species("total", 0, mode="discrete"))
    model.add_function_definition(gillespy2.FunctionDefinition("hill", "x^2 / (K + x^2)", ["x", "K"]))
    with_event(model, "R1 > 1 and not xor(S_on, F > 2)", {"F": "F + 2 * R1"}, delay="t / 3", persistent=False)
    with_event(model, "time % 2 >= 1", {"make": "make + 1", "k4_on": "e"}, priority="R1", initially=True)
    with_event(model, "t % 2 >= 1", {"make": "2 * make"}, delay="0", use_values_from_trigger_time=True)
    with_rule(model, "lose", "piecewise(1 + sin(t), t < 4, 2) * (1 + (F >= 3)) * hill(F, 2)")
    return with_rule(model, "total", "R1 + F")


def linked():
    """The two-way switch through two phases, with k2 defined from another parameter."""
    model = switch(TWO_WAY, 6, 7, phases=[{"duration": 1.5, "k4": 1}, {"duration": 0.75, "k1": 3}])
    model.add_parameter(gillespy2.Parameter("half", 2.5))
    model.listOfParameters["k2"].expression = "2 * half"
    return model


def hand_drawn():
    """Rates (1, 5, 1, 0, 0.1, 0.1), with other names, custom laws, a volume, FimB and a reporter."""
    return network(
        {"pili": 0, "down": 0, "FimE": 0, "up": 1, "FimB": 4},
        {"a": 5.0, "b": 2.0, "c": 0.025, "g": 1.0},
        [
            ({"up": 1}, {"up": 1, "pili": 1}, "b"),
            ({"pili": 1}, {}, "g"),
            ({"down": 1}, {"up": 1}, "c*FimB*(1-up)"),
            ({"up": 1}, {"down": 1}, "up*(c*FimB + b*FimE/vol)"),
            ({}, {"FimE": 1}, "up*a"),
            ({"FimE": 1}, {}, "g"),
        ],
        volume=2.0,
    )


def one_species(rates):
    """The switch with G for on, and 1 - G for off."""
    flips = [({}, {"G": 1}, "(k4_off + k3_off*M)*(1-G)"), ({"G": 1}, {}, "G*(k4_on + k3_on*M)")]
    return network({"M": 0, "G": 1}, rates, [*flips, ({}, {"M": 1}, "k2*G"), ({"M": 1}, {}, "k1")])


def final(results, name):
    return np.array([run[name][-1] for run in results])


def with_rate_rule(model, variable, formula):
    model.add_rate_rule(gillespy2.RateRule(name=f"{variable}_rate", variable=variable, formula=formula))
    return model
