"""What the arguments mean in a function that an annotation marks as a random draw.

The mark names only the distribution, and tools disagree on the rest. The annotation's own table has
``binomial(p, n)``, but libSBML writes the trials first. The file holds two clues: the names of the arguments,
and the function's body, which is meant to be the distribution's mean.
"""

import math
from dataclasses import dataclass

from .._network import Tree, draw, evaluate, has_draws, names, with_typical_draws

# What each argument stands for.
Roles = tuple[str, ...]

_OF_A_NORMAL = [("mean", "deviation"), ("mean", "variance"), ("deviation", "mean"), ("variance", "mean")]
# The first reading of each is that of SBML's ``distrib`` package, and ours.
_READINGS: dict[str, list[Roles]] = {
    "binomial": [("trials", "probability"), ("probability", "trials")],
    "uniform": [("minimum", "maximum"), ("maximum", "minimum")],
    "normal": list(_OF_A_NORMAL),
    "lognormal": list(_OF_A_NORMAL),
    "exponential": [("rate",), ("mean",)],
    "gamma": [("shape", "scale"), ("shape", "rate"), ("scale", "shape"), ("rate", "shape")],
    "cauchy": [("location", "scale"), ("scale", "location")],
    "laplace": [("location", "scale"), ("scale", "location")],
}
# The usual names for each role, in lower case and without underscores.
_NAMES = {
    "trials": ("n", "trials", "ntrials", "numtrials", "numberoftrials", "size"),
    "probability": ("p", "prob", "probability", "probabilityofsuccess", "chance"),
    "minimum": ("min", "minimum", "low", "lower"),
    "maximum": ("max", "maximum", "high", "upper"),
    "mean": ("mean", "mu"),
    "deviation": ("sd", "sigma", "std", "stdev", "stddev", "standarddeviation"),
    "variance": ("var", "variance", "sigma2"),
    "rate": ("rate", "lambda"),
    "shape": ("shape", "alpha"),
    "scale": ("scale", "theta"),
    "location": ("location", "loc"),
}
# Arguments at which the means of different readings differ.
_PROBES = (0.7, 0.3)


@dataclass(frozen=True)
class MarkedDraw:
    """``roles`` are those of the first arguments. A ``note`` says why the user should check them."""

    kind: str
    roles: Roles = ()
    note: str = ""

    def tree(self, operands: list[Tree]) -> Tree:
        if not self.roles:
            return draw(self.kind, operands)
        given = dict(zip(self.roles, operands, strict=False))
        if "variance" in given:
            given["deviation"] = ("sqrt", given["variance"])
        if self.kind == "gamma" and "rate" in given:
            given["scale"] = ("/", 1.0, given["rate"])
        if self.kind == "exponential" and "mean" in given:
            given["rate"] = ("/", 1.0, given["mean"])
        ours = [given[role] for role in _READINGS[self.kind][0]]
        return draw(self.kind, [*ours, *operands[len(ours) :]])


def _named_role(kind: str, argument: str) -> str | None:
    name = argument.lower().replace("_", "")
    if kind == "exponential" and name in _NAMES["scale"]:
        return "mean"
    roles = {role for reading in _READINGS[kind] for role in reading}
    return next((role for role in sorted(roles) if name in _NAMES[role]), None)


def _has_mean(reading: MarkedDraw, mean: float) -> bool:
    """At the probes. For a lognormal, the median will do as well."""
    drawn = reading.tree(list(_PROBES[: len(reading.roles)]))
    means = [with_typical_draws(drawn)]
    match drawn:
        case ("lognormal", location, deviation):
            means.append(("exp", ("+", location, ("/", ("*", deviation, deviation), 2.0))))
    return any(math.isclose(evaluate(tree, {}), mean, rel_tol=1e-6) for tree in means)


def _stated_mean(arguments: list[str], body: Tree | None) -> float | None:
    """The body's value at the probes, unless it is only a placeholder."""
    if body is None or has_draws(body) or not names(body) or not names(body) <= set(arguments):
        return None
    return evaluate(body, dict(zip(arguments, _PROBES, strict=False)))


def read_marked_draw(function: str, kind: str, arguments: list[str], body: Tree | None) -> MarkedDraw:
    """For a ``function`` that is marked as that ``kind`` of draw. Arguments after its own are bounds."""
    if kind not in _READINGS or len(arguments) < len(_READINGS[kind][0]):
        return MarkedDraw(kind)
    readings = _READINGS[kind]
    standard = readings[0]
    named = [_named_role(kind, argument) for argument in arguments[: len(standard)]]
    by_names = [
        roles
        for roles in readings
        if all(name in (None, role) for name, role in zip(named, roles, strict=True))
    ]
    mean = _stated_mean(arguments, body) if len(arguments) == len(standard) else None
    fitting = [roles for roles in by_names if mean is None or _has_mean(MarkedDraw(kind, roles), mean)]
    roles = (fitting or by_names or readings)[0]

    if not fitting:
        reason = "though its body or the names of its arguments suggest otherwise"
    elif kind == "binomial":
        reason = "" if any(named) else "but some tools put the probability first: name them n and p to say"
    elif roles != standard:
        reason = f"as its definition suggests, though other tools take them as ({', '.join(standard)})"
    else:
        reason = ""
    note = f"the arguments of the {kind} draw {function!r} are read as ({', '.join(roles)}), {reason}"
    return MarkedDraw(kind, roles, note if reason else "")
