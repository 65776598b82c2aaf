"""The options of ``load``, and the way from a file's amounts to whole molecules.

An SBML file seldom says truly what one unit of amount stands for. Amounts are read as molecules unless the
user says otherwise, and the rates that result show whether that is absurd.
"""

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import libsbml

from .._arguments import finite
from .._errors import FimModelError
from .._network import TIME, Event, Network, call, evaluate, process_of, with_typical_draws

AVOGADRO = 6.02214076e23
_PREFIXES = {"": 1, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_UNITS = {
    **dict.fromkeys(["molecules", "molecule", "items", "item", "counts", "count"], 1.0),
    **dict.fromkeys(["moles", "mole"], AVOGADRO),
    **{f"{prefix}mol": AVOGADRO * scale for prefix, scale in _PREFIXES.items()},
}
HOW_TO_CONVERT = (
    "If its amounts are moles, pass amounts='moles' to load, or --amounts moles to a command; 'declared' "
    "takes the file's own unit, and 'molecules' keeps them as counts"
)

# A compartment this small is a cell measured in litres, whose amounts are seldom counts.
_TINY_COMPARTMENT = 1e-6
# No experiment lasts long enough to see a reaction this slow, in any usual unit of time.
_NEVER = 1e-12
_HARDLY_EVER = 1e-6
# A size that multiplies an ordinary rate by this much was not meant to.
_ABSURD_FACTOR = 1e4
# The count at which a law is tried if its species starts with fewer: enough for any usual reaction to fire.
_A_FEW = 3


@dataclass(frozen=True)
class LoadOptions:
    """The options of ``load``, which describes them. ``amounts`` is checked later, against the file."""

    reversible: Mapping[str, bool]
    amounts: str | float | None
    combinatorial: bool | None
    round_counts: bool

    def __post_init__(self) -> None:
        choices = self.reversible
        if not isinstance(choices, Mapping) or not all(isinstance(flag, bool) for flag in choices.values()):
            raise FimModelError("reversible must be a dict from the names of reactions to True or False")
        if not isinstance(self.combinatorial, bool | None) or not isinstance(self.round_counts, bool):
            raise FimModelError("combinatorial and round_counts must be True or False")


def _molecules_in(unit: str, model: libsbml.Model) -> float | None:
    """None if the unit is not given, or is no amount of substance."""
    definition = model.getUnitDefinition(unit)
    if definition is None:
        return {"mole": AVOGADRO, "substance": AVOGADRO, "item": 1.0, "avogadro": AVOGADRO}.get(unit)
    if definition.getNumUnits() != 1 or definition.getUnit(0).getExponentAsDouble() != 1:
        return None
    part = definition.getUnit(0)
    molecules = {
        libsbml.UNIT_KIND_MOLE: AVOGADRO,
        libsbml.UNIT_KIND_AVOGADRO: AVOGADRO,
        libsbml.UNIT_KIND_ITEM: 1.0,
    }
    size = part.getMultiplier() * 10.0 ** part.getScale()
    return molecules[part.getKind()] * size if part.getKind() in molecules else None


def _declared(model: libsbml.Model) -> set[float | None]:
    """The molecules in the unit of each species. Before Level 3, that is a mole unless it is redefined."""
    default = model.getSubstanceUnits() if model.getLevel() == 3 else "substance"
    return {_molecules_in(item.getSubstanceUnits() or default, model) for item in model.getListOfSpecies()}


def _declared_unit(model: libsbml.Model) -> float:
    units = _declared(model)
    if model.isSetExtentUnits():
        units.add(_molecules_in(model.getExtentUnits(), model))
    unit = units.pop() if len(units) == 1 else None
    if unit is None:
        raise FimModelError("it does not declare one unit of substance for all species: say what amounts are")
    return unit


def molecules_per_amount(amounts: object, model: libsbml.Model | None = None) -> float:
    """``amounts`` is the option of ``load``."""
    if amounts is None:
        return 1.0
    word = amounts.strip().lower() if isinstance(amounts, str) else None
    if word == "declared" and model is not None:
        return _declared_unit(model)
    if word in _UNITS:
        return _UNITS[word]
    with suppress(ValueError):
        molecules = finite("amounts", amounts if word is None else float(word))
        if molecules > 0:
            return molecules
    raise FimModelError(
        "amounts must be 'molecules', 'moles', 'mmol', 'umol', 'nmol', 'pmol', 'fmol', 'declared' (in SBML), "
        f"or the number of molecules in one unit, not {amounts!r}"
    )


def doubts_about_counts(network: Network, model: libsbml.Model) -> list[str]:
    """Notes if amounts that were read as counts look like moles; an error if nothing could happen."""
    units = _declared(model) - {None, 1.0}
    tiny = [x for x in model.getListOfCompartments() if x.isSetSize() and x.getSize() < _TINY_COMPARTMENT]
    if not (units or tiny):
        return []
    cause = "it declares its amounts in moles" if units else "its amounts may be moles"
    if tiny:
        cause += f", in a compartment of size {tiny[0].getSize():g}"
    counted = process_of(network).network
    start = {name: species.initial_value for name, species in counted.species.items()}
    values = {TIME: 0.0, **counted.values, **start}
    at_start = sum(abs(evaluate(reaction.law, values)) for reaction in counted.reactions)
    doses = [
        abs(evaluate(with_typical_draws(tree), values))
        for event in counted.events
        for name, tree in event.assignments.items()
        if name in start
    ]
    if any(0 < dose < _NEVER for dose in doses) or (0 < at_start < _NEVER and not counted.events):
        raise FimModelError(
            f"{cause}. Read as molecules, they are too small for anything to happen. {HOW_TO_CONVERT}"
        )
    stocked = values | {name: max(count, _A_FEW) for name, count in start.items()}
    rates = [abs(evaluate(reaction.law, stocked)) for reaction in counted.reactions]
    slowest = min((rate for rate in rates if rate > 0), default=1)
    is_scaled = any(unit is not None and not math.isclose(unit, AVOGADRO) for unit in units)
    is_empty = not any(start.values()) and 0 < at_start < _HARDLY_EVER
    if is_scaled or is_empty or (tiny and slowest < _HARDLY_EVER):
        return [f"{cause}, and they are read as molecules. {HOW_TO_CONVERT}"]
    return []


def hastened_by_size(network: Network, sizes: list[str]) -> list[str]:
    """A note if dividing counts by a tiny compartment, one of ``sizes``, makes a reaction absurdly fast."""
    counted = process_of(network).network
    values = {TIME: 0.0, **counted.values}
    values |= {name: max(species.initial_value, _A_FEW) for name, species in counted.species.items()}
    for size, reaction in itertools.product((name for name in sizes if values[name] < 1), counted.reactions):
        actual = abs(evaluate(reaction.law, values))
        as_written = abs(evaluate(reaction.law, values | {size: 1.0}))
        if as_written >= _HARDLY_EVER and actual >= _ABSURD_FACTOR * as_written:
            return [
                f"its compartment {size!r} has the size {values[size]:g}, and its laws use concentrations, "
                f"which makes reaction {reaction.name!r} {actual / as_written:,.0f} times as fast as it "
                "reads. If the laws are meant in counts, as bioscrape writes them, set that size to 1 in the "
                f"file. {HOW_TO_CONVERT}"
            ]
    return []


def with_rounded_events(network: Network) -> Network:
    """Each count that an event sets is rounded to the nearest whole number."""
    counts = process_of(network).network.species

    def with_rounding(event: Event) -> Event:
        nearest = {name: call("round", [tree]) for name, tree in event.assignments.items() if name in counts}
        return replace(event, assignments=event.assignments | nearest)

    return replace(network, events=[with_rounding(event) for event in network.events])
