"""Tiny networks with exact answers, each of which has one modelling feature that a solver can get wrong.

Counts are in the tens where the feature allows it, so that a sound approximation comes close.
"""

import gillespy2
import numpy as np

# Reactants, products and a law, which is a mass-action constant or a formula in which ``b`` is 40.
_Reaction = tuple[dict[str, int], dict[str, int], float | str]


def _network(counts: dict[str, int], *reactions: _Reaction, volume: float = 1.0) -> gillespy2.Model:
    model = gillespy2.Model(name="feature", volume=volume, tspan=np.linspace(0, 2, 11))
    for name, count in counts.items():
        model.add_species(gillespy2.Species(name, count, mode="discrete"))
    model.add_parameter(gillespy2.Parameter("b", "40.0"))
    for number, (reactants, products, law) in enumerate(reactions, 1):
        if isinstance(law, str):
            model.add_reaction(
                gillespy2.Reaction(f"step{number}", reactants, products, propensity_function=law)
            )
        else:
            model.add_parameter(gillespy2.Parameter(f"k{number}", repr(float(law))))
            model.add_reaction(gillespy2.Reaction(f"step{number}", reactants, products, rate=f"k{number}"))
    return model


def _made_at(law: str, **counts: int) -> gillespy2.Model:
    """``P`` is made at that rate, and ``A``, if there is any, decays."""
    decay: list[_Reaction] = [({"A": 1}, {}, 0.5)] if "A" in counts else []
    return _network({**counts, "P": 0}, ({}, {"P": 1}, law), *decay)


def _unchanging(flag: str) -> gillespy2.Model:
    model = _network({"S": 20, "P": 0}, ({"S": 1}, {"P": 1}, 1.0))
    setattr(model.listOfSpecies["S"], flag, True)
    return model


def _with_rule() -> gillespy2.Model:
    model = _network({"A": 30, "T": 65, "P": 0}, ({"A": 1}, {}, 0.5), ({}, {"P": 1}, "0.5 * T"))
    model.listOfSpecies["T"].mode = "continuous"
    model.add_assignment_rule(gillespy2.AssignmentRule("T", "2 * A + 5", name="total"))
    return model


def _with_event(variable: str, value: str) -> gillespy2.Model:
    """It falls between two output times."""
    model = _made_at("b")
    change = gillespy2.EventAssignment(variable=variable, expression=value)
    model.add_event(
        gillespy2.Event("change", trigger=gillespy2.EventTrigger("t >= 0.9"), assignments=[change])
    )
    return model


def feature_models() -> dict[str, gillespy2.Model]:
    a = {"A": 1}
    p = {"P": 1}
    return {
        "two equal reactants": _network({"A": 20, "P": 0}, ({"A": 2}, p, 0.05)),
        "three equal reactants": _network({"A": 30, "P": 0}, ({"A": 3}, p, "0.001 * A * (A - 1) * (A - 2)")),
        "bursts": _network({"P": 0}, ({}, {"P": 7}, 5), (p, {}, 1)),
        "a catalyst": _network({"A": 10, "P": 0}, (a, a | p, 2)),
        "volume, order 0": _network({"P": 0}, ({}, p, 5), volume=4),
        "volume, order 1": _network({"A": 40, "P": 0}, (a, p, 0.5), volume=4),
        "volume, order 2": _network({"A": 40, "B": 30, "P": 0}, (a | {"B": 1}, p, 0.1), volume=4),
        "a ratio of counts": _made_at("A / (A + B) * b", A=20, B=10),
        "a difference of counts": _made_at("b + (A - B)", A=20, B=20),
        "a literal fraction": _made_at("1 / 2 * b"),
        "powers and functions": _made_at("b / (1 + (0.1 * A) ** 2.5) + b * exp(-0.1 * A)", A=20),
        "a count that is not consumed": _made_at("1.5 * A", A=20),
        "a boundary species": _unchanging("boundary_condition"),
        "a constant species": _unchanging("constant"),
        "extinction": _network({"A": 10}, (a, {"A": 2}, 1), (a, {}, 3)),
        "large counts": _network({"A": 1_000_000_007, "P": 0}, (a, p, 2e-8)),
        "a rule": _with_rule(),
        "an event that sets a rate": _with_event("b", "5.0"),
        "an event that sets a count": _with_event("P", "5"),
        "a random draw": _with_event("P", "binomial(P, 0.5)"),
    }
