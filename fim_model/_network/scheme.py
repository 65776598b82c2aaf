"""Recognising the switch in a reaction network, by what its reactions do and not by their names.

For a choice of species to play on, off and the recombinase, each propensity is reduced in each state to a
polynomial in the recombinase count. The network is the switch if every reaction that changes those three
species has the effect and the polynomial of one of the paper's reactions.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import gillespy2

from .._arguments import RATE_NAMES
from .._errors import FimModelError
from .expression import TIME, Tree, evaluate, names
from .from_gillespy2 import from_model
from .network import Network, Reaction
from .process import process_of

# Coefficients by power of the recombinase count, without zeros. None stands for anything else.
Polynomial = dict[int, float] | None

# Change in (on, off, recombinase) -> the rate that each (state is on, power) term contributes to.
_TERMS = {
    (0, 0, -1): ("removes", {(True, 1): "k1", (False, 1): "k1 while off"}),
    (0, 0, 1): ("makes", {(True, 0): "k2"}),
    (-1, 1, 0): ("flips off", {(True, 1): "k3_on", (True, 0): "k4_on"}),
    (1, -1, 0): ("flips on", {(False, 1): "k3_off", (False, 0): "k4_off"}),
}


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


def _product(a: dict[int, float], b: dict[int, float]) -> dict[int, float]:
    result: dict[int, float] = {}
    for (i, x), (j, y) in itertools.product(a.items(), b.items()):
        result[i + j] = result.get(i + j, 0.0) + x * y
    return result


def _polynomial(tree: Tree, known: Mapping[str, Polynomial]) -> Polynomial:
    if isinstance(tree, str):
        return known.get(tree)
    if not isinstance(tree, tuple):
        return {0: tree} if tree else {}
    operator, operands = tree[0], [_polynomial(operand, known) for operand in tree[1:]]
    if (operator == "*" and {} in operands) or (operator == "/" and operands[0] == {} != operands[1]):
        return {}
    if operator == "if":
        decided = operands[0] is not None and operands[0].keys() <= {0}
        return operands[1 if operands[0] else 2] if decided else None
    a, b = operands[0], operands[-1]
    if a is None or b is None:
        return None
    if operator == "*":
        result = _product(a, b)
    elif operator in ("+", "-"):
        sign = 1 if operator == "+" else -1
        result = {power: a.get(power, 0.0) + sign * b.get(power, 0.0) for power in a.keys() | b.keys()}
    elif operator == "neg":
        result = {power: -value for power, value in a.items()}
    elif operator == "/" and b.keys() == {0}:
        result = {power: value / b[0] for power, value in a.items()}
    elif operator == "pow" and b == {0: 1.0}:
        result = a
    elif a.keys() | b.keys() <= {0}:
        result = {0: evaluate((operator, *[a.get(0, 0.0), b.get(0, 0.0)][: len(operands)]), {})}
    else:
        return None
    return {power: value for power, value in result.items() if value}


class _Recogniser:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.changes = [(reaction, network.change(reaction)) for reaction in network.reactions]
        self.changing = {name for _, change in self.changes for name in change}
        self.set_by = {name: event.name for event in network.events for name in event.assignments}
        fixed = {name: s.initial_value for name, s in network.species.items() if name not in self.changing}
        self.known: dict[str, Polynomial] = {
            name: {0: float(value)} if value else {}
            for name, value in {**network.values, **fixed}.items()
            if name not in self.set_by
        }

    def singles(self) -> list[tuple[str, None]]:
        """Species that could be a promoter on their own."""
        species = self.network.species
        return [(name, None) for name in sorted(self.changing) if species[name].initial_value in (0, 1)]

    def pairs(self) -> list[tuple[str, str]]:
        """Ordered pairs of species that could be the on and off states."""
        species = self.network.species
        linked = {
            pair
            for _, change in self.changes
            for pair in itertools.permutations(change, 2)
            if change[pair[0]] * change[pair[1]] == -1
        }
        if "S_on" in species and "S_off" in species:
            return [("S_on", "S_off"), ("S_off", "S_on")]
        still = [
            name for name in species if name not in self.changing and species[name].initial_value in (0, 1)
        ]
        return sorted(linked or itertools.permutations(still[:20], 2))

    def recombinases(self, on: str, off: str | None) -> list[str]:
        """The species that could be the recombinase; a reporter with the same kinetics must not be taken."""
        flips = [reaction for reaction, change in self.changes if on in change or off in change]
        in_flips = {name for reaction in flips for name in names(reaction.law)}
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
        scheme = Scheme(on, off, recombinase, dict.fromkeys([*RATE_NAMES, "k1 while off"], 0.0))
        removals = []
        for reaction, change in self.changes:
            flip = change.get(on, 0)
            effect = (flip, -flip if off is None else change.get(off, 0), change.get(recombinase, 0))
            if any(effect) and (problem := self._add(scheme, reaction, effect, change)):
                scheme.problems.append(f"reaction {reaction.name!r} {problem}")
            if effect == (0, 0, -1):
                removals.append(repr(reaction.name))
        if not math.isclose(scheme.rates.pop("k1 while off"), scheme.rates["k1"], rel_tol=1e-14):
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

    def _add(
        self, scheme: Scheme, reaction: Reaction, effect: tuple[int, int, int], change: dict[str, int]
    ) -> str:
        """Add the reaction to the scheme's rates, or say how it differs from every reaction of the switch."""
        roles, off = scheme.species, scheme.off or f"1 - {scheme.on}"
        for is_on in (True, False):
            present, absent = (scheme.on, off) if is_on else (off, scheme.on)
            state = {present: {0: 1.0}, absent: {}, scheme.recombinase: {1: 1.0}}
            terms = _polynomial(reaction.law, {**self.known, **state})
            if terms == {}:
                continue
            if effect not in _TERMS:
                changed = " and ".join(f"{name} by {change[name]:+d}" for name in roles if name in change)
                return f"changes {changed}, which no reaction of the switch does"
            if terms is None and (varied := sorted(names(reaction.law) & self.set_by.keys())):
                return f"depends on {varied[0]}, which event {self.set_by[varied[0]]!r} sets"
            if terms is None and TIME in names(reaction.law) - self.known.keys():
                return "depends on time"
            if terms is None and (feedback := sorted(names(reaction.law) & self.changing - set(roles))):
                return f"depends on {', '.join(feedback)}, which feeds back on the switch"
            if terms is None:
                return f"has a propensity that is not linear in {scheme.recombinase}"
            if used := [name for name, amount in change.items() if amount < 0 and name not in roles]:
                return f"uses up {used[0]}"
            verb, slots = _TERMS[effect]
            for power, value in terms.items():
                if (is_on, power) not in slots:
                    action = f"{verb} {scheme.recombinase}" if effect[2] else verb
                    return (
                        f"{action} at a rate of order {power} in {scheme.recombinase} while "
                        f"{present} = 1, which no reaction of the switch does"
                    )
                if not 0 < value < math.inf:
                    return f"has the rate {value}"
                scheme.rates[slots[is_on, power]] += value
        return ""

    def plausibility(self, scheme: Scheme) -> tuple[bool, bool, bool]:
        """Evidence for the roles where the dynamics alone leave a choice, as they do when k2 is zero."""
        made_by = {
            name
            for reaction, change in self.changes
            if change.get(scheme.recombinase, 0) > 0
            for name in names(reaction.law)
        }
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
    rules = [
        rule
        for rule in network.rules + network.rate_rules
        if any(rule.variable in names(r.law) for r in named)
    ]
    return "".join(f"; the rule {rule.name!r} sets {rule.variable}" for rule in rules[:5])


def recognise(network: Network) -> Scheme:
    recogniser = _Recogniser(process_of(network).network)
    attempts = recogniser.attempts(recogniser.pairs())
    has_named_pair = {"S_on", "S_off"} <= recogniser.network.species.keys()
    if all(scheme.problems for scheme in attempts) and not has_named_pair:
        singles = recogniser.attempts(recogniser.singles())
        # One of a pair of states would pass for a promoter, whatever became of the other.
        paired = {name for pair in recogniser.pairs() for name in pair if set(pair) <= recogniser.changing}
        attempts += [scheme for scheme in singles if scheme.on not in paired]
    if not attempts:
        raise FimModelError("the model is not the switch: it needs a promoter that flips, and a recombinase")
    attempts.sort(
        key=lambda scheme: (not scheme.problems, recogniser.plausibility(scheme), -len(scheme.problems))
    )
    best = attempts.pop()
    if best.problems:
        problems = best.problems[:5]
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
        raise FimModelError(f"the model is not the switch: {'; '.join(scheme.problems[:5])}")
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
    found = {"R1": scheme.recombinase, "S_on": scheme.on}
    return found if scheme.off is None else found | {"S_off": scheme.off}
