"""Recognising the switch in a reaction network, by what its reactions do and not by their names.

For a choice of species to play on, off and the recombinase, each propensity is reduced in each state to a
polynomial in the recombinase count. The network is the switch if every reaction that changes those three
species has the effect and the polynomial of one of the paper's reactions.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import cast

import gillespy2

from .._arguments import RATE_NAMES
from .._errors import FimModelError
from .expression import TIME, Tree, evaluate, names, names_in
from .from_gillespy2 import from_model
from .network import Network, Reaction
from .process import process_of

# Coefficients by power of the recombinase count, without zeros.
Polynomial = dict[int, float]
# What one firing adds to the counts of on, off and the recombinase.
Effect = tuple[int, int, int]

_REMOVAL = (0, 0, -1)
_K1_WHILE_OFF = "k1 while off"
# For each effect: a verb, and the rate that each term of the propensity adds to, by (switch is on, power).
_REACTIONS_OF_THE_SWITCH = {
    _REMOVAL: ("removes", {(True, 1): "k1", (False, 1): _K1_WHILE_OFF}),
    (0, 0, 1): ("makes", {(True, 0): "k2"}),
    (-1, 1, 0): ("flips off", {(True, 1): "k3_on", (True, 0): "k4_on"}),
    (1, -1, 0): ("flips on", {(False, 1): "k3_off", (False, 0): "k4_off"}),
}
# Every ordered pair of unchanging species is tried as a promoter, so their number is limited.
_MOST_UNCHANGING = 20
# More would make a message too long to read.
_MOST_PROBLEMS = 5


@dataclass
class Scheme:
    """``off`` is None if the promoter is one species, which is 1 when on and 0 when off."""

    on: str
    off: str | None
    recombinase: str
    rates: dict[str, float] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    @property
    def species(self) -> list[str]:
        return [name for name in (self.on, self.off, self.recombinase) if name is not None]

    @property
    def one_copy(self) -> str:
        """The condition on the counts, in words."""
        return f"{self.on} = 0 or 1" if self.off is None else f"{self.on} + {self.off} = 1"


def _constant(value: float) -> Polynomial:
    return {0: value} if value else {}


def _is_constant(polynomial: Polynomial) -> bool:
    return polynomial.keys() <= {0}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    result: Polynomial = {}
    for (i, x), (j, y) in itertools.product(a.items(), b.items()):
        result[i + j] = result.get(i + j, 0.0) + x * y
    return result


def _operated(operator: str, operands: list[Polynomial]) -> Polynomial | None:
    """None if the result is no polynomial. It may have zeros among its coefficients."""
    match operator, operands:
        case "*", [a, b]:
            return _product(a, b)
        case "+" | "-", [a, b]:
            sign = 1 if operator == "+" else -1
            return {power: a.get(power, 0.0) + sign * b.get(power, 0.0) for power in a.keys() | b.keys()}
        case "neg", [a]:
            return {power: -value for power, value in a.items()}
        case "/", [a, b] if b.keys() == {0}:
            return {power: value / b[0] for power, value in a.items()}
        case "pow", [a, b] if b == _constant(1.0):
            return a
    if all(map(_is_constant, operands)):
        return _constant(evaluate((operator, *(operand.get(0, 0.0) for operand in operands)), {}))
    return None


def _polynomial(tree: Tree, known: Mapping[str, Polynomial]) -> Polynomial | None:
    """None if the formula is no polynomial, or depends on a name that is not ``known``."""
    if isinstance(tree, str):
        return known.get(tree)
    if not isinstance(tree, tuple):
        return _constant(tree)
    operator = tree[0]
    operands = [_polynomial(operand, known) for operand in tree[1:]]
    # A factor of zero, or a condition that is decided, makes the rest irrelevant.
    if (operator == "*" and {} in operands) or (operator == "/" and operands[0] == {} and operands[1] != {}):
        return {}
    if operator == "if":
        condition, if_true, if_false = operands
        if condition is None or not _is_constant(condition):
            return None
        return if_true if condition else if_false
    if None in operands:
        return None
    result = _operated(operator, cast("list[Polynomial]", operands))
    return None if result is None else {power: value for power, value in result.items() if value}


class _Recogniser:
    """Tries species in the roles of the switch, in a network with no rules."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.changes = [(reaction, network.change(reaction)) for reaction in network.reactions]
        self.changing = {name for _, change in self.changes for name in change}
        self.set_by = {name: event.name for event in network.events for name in event.assignments}
        self.known = {
            name: _constant(float(value))
            for name, value in network.starting_values.items()
            if name not in self.changing and name not in self.set_by
        }
        self.has_named_pair = {"S_on", "S_off"} <= network.species.keys()
        self.binary = [name for name, species in network.species.items() if species.initial_value in (0, 1)]

    def singles(self) -> list[tuple[str, None]]:
        """Species that could be a promoter on their own.

        One of a pair of states is left out, since it would pass for a promoter whatever became of the other.
        """
        paired = {name for pair in self.pairs() for name in pair if set(pair) <= self.changing}
        return [(name, None) for name in sorted(self.changing.intersection(self.binary) - paired)]

    def pairs(self) -> list[tuple[str, str]]:
        """Ordered pairs of species that could be the on and off states."""
        if self.has_named_pair:
            return [("S_on", "S_off"), ("S_off", "S_on")]
        interconverted = {
            (one, other)
            for _, change in self.changes
            for one, other in itertools.permutations(change, 2)
            if change[one] * change[other] == -1
        }
        unchanging = [name for name in self.binary if name not in self.changing]
        return sorted(interconverted or itertools.permutations(unchanging[:_MOST_UNCHANGING], 2))

    def recombinases(self, on: str, off: str | None) -> list[str]:
        """The species that could be the recombinase; a reporter with the same kinetics must not be taken."""
        flips = [reaction for reaction, change in self.changes if on in change or off in change]
        in_flips = names_in(reaction.law for reaction in flips)
        others = [name for name in self.network.species if name not in (on, off)]
        tiers = (
            [name for name in others if name == "R1" and name in in_flips],
            [name for name in others if name in in_flips and name in self.changing],
            [name for name in others if name == "R1"],
            [name for name in others if name in self.changing],
            [name for name in others if name in in_flips],
            others,
        )
        return next((tier for tier in tiers if tier), [])

    def attempt(self, on: str, off: str | None, recombinase: str) -> Scheme:
        """The rates with those species in the roles, and every way in which that is not the switch."""
        scheme = Scheme(on, off, recombinase, dict.fromkeys([*RATE_NAMES, _K1_WHILE_OFF], 0.0))
        removals = []
        for reaction, change in self.changes:
            flip = change.get(on, 0)
            effect = (flip, -flip if off is None else change.get(off, 0), change.get(recombinase, 0))
            if any(effect) and (problem := self._add_rates(scheme, reaction, effect, change)):
                scheme.problems.append(f"reaction {reaction.name!r} {problem}")
            if effect == _REMOVAL:
                removals.append(repr(reaction.name))
        if not math.isclose(scheme.rates.pop(_K1_WHILE_OFF), scheme.rates["k1"], rel_tol=1e-14):
            scheme.problems.append(
                f"reaction {' and '.join(removals)} removes {recombinase} faster in one state"
            )
        species = self.network.species
        for name in scheme.species:
            if name in self.set_by:
                scheme.problems.insert(0, f"event {self.set_by[name]!r} sets {name}")
            if species[name].constant or species[name].boundary_condition:
                scheme.problems.insert(0, f"{name} is held constant")
        if off is not None and {species[on].initial_value, species[off].initial_value} != {0, 1}:
            total = species[on].initial_value + species[off].initial_value
            scheme.problems.append(f"{on} + {off} is {total:g}, and this handles only one copy of the switch")
        return scheme

    def _why_no_polynomial(self, scheme: Scheme, law: Tree) -> str:
        if varied := sorted(names(law) & self.set_by.keys()):
            return f"depends on {varied[0]}, which event {self.set_by[varied[0]]!r} sets"
        if TIME in names(law) and TIME not in self.known:
            return "depends on time"
        if feedback := sorted(names(law) & self.changing.difference(scheme.species)):
            return f"depends on {', '.join(feedback)}, which feeds back on the switch"
        return f"has a propensity that is not linear in {scheme.recombinase}"

    def _add_rates(self, scheme: Scheme, reaction: Reaction, effect: Effect, change: dict[str, int]) -> str:
        """Add the reaction to the scheme's rates, or say how it differs from every reaction of the switch."""
        roles = scheme.species
        off = scheme.off or f"1 - {scheme.on}"
        for is_on, present, absent in ((True, scheme.on, off), (False, off, scheme.on)):
            state = {present: {0: 1.0}, absent: {}, scheme.recombinase: {1: 1.0}}
            terms = _polynomial(reaction.law, self.known | state)
            if terms == {}:
                continue
            if effect not in _REACTIONS_OF_THE_SWITCH:
                changed = " and ".join(f"{name} by {change[name]:+d}" for name in roles if name in change)
                return f"changes {changed}, which no reaction of the switch does"
            if terms is None:
                return self._why_no_polynomial(scheme, reaction.law)
            if used := [name for name, amount in change.items() if amount < 0 and name not in roles]:
                return f"uses up {used[0]}"
            verb, rate_names = _REACTIONS_OF_THE_SWITCH[effect]
            for power, value in terms.items():
                if (is_on, power) not in rate_names:
                    action = f"{verb} {scheme.recombinase}" if effect[2] else verb
                    return (
                        f"{action} at a rate of order {power} in {scheme.recombinase} while "
                        f"{present} = 1, which no reaction of the switch does"
                    )
                if not 0 < value < math.inf:
                    return f"has the rate {value}"
                scheme.rates[rate_names[is_on, power]] += value
        return ""

    def plausibility(self, scheme: Scheme) -> tuple[bool, bool, bool]:
        """Evidence for the roles where the dynamics alone leave a choice, as they do when k2 is zero."""
        made_by = names_in(
            reaction.law for reaction, change in self.changes if change.get(scheme.recombinase, 0) > 0
        )
        return (
            scheme.on in made_by and scheme.off not in made_by,
            scheme.rates["k3_on"] + scheme.rates["k3_off"] > 0,
            "off" in (scheme.off or "").lower() and "off" not in scheme.on.lower(),
        )

    def attempts(self, promoters: Iterable[tuple[str, str | None]]) -> list[Scheme]:
        return [
            self.attempt(on, off, recombinase)
            for on, off in promoters
            for recombinase in self.recombinases(on, off)
        ]


def _through_rules(network: Network, problems: list[str]) -> str:
    """The rules behind the reactions that the problems name."""
    named = [r for r in network.reactions if any(f"reaction {r.name!r}" in problem for problem in problems)]
    used = names_in(reaction.law for reaction in named)
    rules = [rule for rule in network.rules + network.rate_rules if rule.variable in used]
    return "".join(f"; the rule {rule.name!r} sets {rule.variable}" for rule in rules[:_MOST_PROBLEMS])


def recognise(network: Network) -> Scheme:
    """The one way in which the network holds the switch. Otherwise the error describes the nearest miss."""
    recogniser = _Recogniser(process_of(network).network)
    attempts = recogniser.attempts(recogniser.pairs())
    if all(scheme.problems for scheme in attempts) and not recogniser.has_named_pair:
        attempts += recogniser.attempts(recogniser.singles())
    if not attempts:
        raise FimModelError("the model is not the switch: it needs a promoter that flips, and a recombinase")
    attempts.sort(
        key=lambda scheme: (not scheme.problems, recogniser.plausibility(scheme), -len(scheme.problems))
    )
    best = attempts.pop()
    if best.problems:
        problems = best.problems[:_MOST_PROBLEMS]
        raise FimModelError(
            f"the model is not the switch: {'; '.join(problems)}{_through_rules(network, problems)}"
        )
    for other in attempts:
        tied = not other.problems and recogniser.plausibility(other) == recogniser.plausibility(best)
        if tied and other.rates != best.rates:
            raise FimModelError(
                f"the model holds the switch in two ways, with {best.on} making {best.recombinase} or "
                f"{other.on} making {other.recombinase}: name the intended species S_on, S_off and R1"
            )
    return best


def recognise_as(network: Network, roles: Scheme) -> Scheme:
    """The switch in a network with no rules or events, whose species have the same roles as in another."""
    scheme = _Recogniser(network).attempt(roles.on, roles.off, roles.recombinase)
    if scheme.problems:
        raise FimModelError(f"the model is not the switch: {'; '.join(scheme.problems[:_MOST_PROBLEMS])}")
    return scheme


def rates_of(model: gillespy2.Model) -> dict[str, float]:
    """Find the switch in a model by what its reactions do, and read its rates.

    Args:
        model: A ``gillespy2.Model``. Names, order and the form of the propensities do not matter, and
            downstream reactions are allowed. Anything that changes the switch's dynamics raises
            ``ValueError``, naming the reaction or event.

    Returns:
        The six rates by name, per unit of time and per cell: the volume is already divided out.
    """
    return recognise(from_model(model)).rates


def species_of(model: gillespy2.Model) -> dict[str, str]:
    """A dict from ``R1``, ``S_on`` and ``S_off`` to the names that ``model`` uses for those species.

    There is no ``S_off`` if the promoter is written as one species.
    """
    scheme = recognise(from_model(model))
    roles = {"R1": scheme.recombinase, "S_on": scheme.on}
    return roles if scheme.off is None else roles | {"S_off": scheme.off}
