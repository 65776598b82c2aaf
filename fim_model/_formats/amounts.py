"""From an SBML file's amounts to whole molecules: what one unit stands for, and what does not suit counts."""

import itertools
import math
from dataclasses import replace
from numbers import Real
from typing import Any

import libsbml

from .._errors import FimModelError
from .._network import (
    TIME,
    Network,
    Reaction,
    Tree,
    bounded,
    call,
    evaluate,
    process_of,
    substitute,
    with_typical_draws,
)
from .net_rates import flattened, product, waits_for_enough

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
_NEVER, _HARDLY_EVER = 1e-12, 1e-6
# A size that multiplies an ordinary rate by this much was not meant to.
_ABSURD_FACTOR = 1e4
HOW_TO_COUNT_PAIRS = (
    "To read A^2 as A*(A - 1), use load(..., combinatorial=True), or --combinatorial on the command line"
)


def _molecules_in(unit: str, model: libsbml.Model) -> float | None:
    """None if the unit is not given, or is no amount of substance."""
    definition = model.getUnitDefinition(unit)
    if definition is None:
        return {"mole": AVOGADRO, "substance": AVOGADRO, "item": 1.0, "avogadro": AVOGADRO}.get(unit)
    if definition.getNumUnits() != 1 or definition.getUnit(0).getExponentAsDouble() != 1:
        return None
    part = definition.getUnit(0)
    each = {
        libsbml.UNIT_KIND_MOLE: AVOGADRO,
        libsbml.UNIT_KIND_AVOGADRO: AVOGADRO,
        libsbml.UNIT_KIND_ITEM: 1.0,
    }
    size = part.getMultiplier() * 10.0 ** part.getScale()
    return each[part.getKind()] * size if part.getKind() in each else None


def _declared(model: libsbml.Model) -> set[float | None]:
    """The molecules in the unit of each species. Before Level 3, that is a mole unless it is redefined."""
    default = model.getSubstanceUnits() if model.getLevel() == 3 else "substance"
    return {_molecules_in(item.getSubstanceUnits() or default, model) for item in model.getListOfSpecies()}


def molecules_per_amount(amounts: Any, model: libsbml.Model | None = None) -> float:
    """``amounts`` is the option of ``load``."""
    if amounts is None:
        return 1.0
    word = amounts.strip().lower() if isinstance(amounts, str) else None
    if word == "declared" and model is not None:
        extent = {_molecules_in(model.getExtentUnits(), model)} if model.isSetExtentUnits() else set()
        if len(units := _declared(model) | extent) != 1 or (unit := units.pop()) is None:
            raise FimModelError(
                "it does not declare one unit of substance for all species: say what amounts are"
            )
        return unit
    if word in _UNITS:
        return _UNITS[word]
    if word is not None or (isinstance(amounts, Real) and not isinstance(amounts, bool)):
        try:
            molecules = float(amounts)
        except (ValueError, OverflowError):
            molecules = math.nan
        if 0 < molecules < math.inf:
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
    cause += f", in a compartment of size {tiny[0].getSize():g}" if tiny else ""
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
    stocked = values | {name: max(count, 3) for name, count in start.items()}
    slowest = min((x for r in counted.reactions if (x := abs(evaluate(r.law, stocked))) > 0), default=1)
    is_scaled = any(unit is not None and not math.isclose(unit, AVOGADRO) for unit in units)
    is_empty = not any(start.values()) and 0 < at_start < _HARDLY_EVER
    if is_scaled or is_empty or (tiny and slowest < _HARDLY_EVER):
        return [f"{cause}, and they are read as molecules. {HOW_TO_CONVERT}"]
    return []


def hastened_by_size(network: Network, sizes: list[str]) -> list[str]:
    """A note if dividing counts by a tiny compartment, one of ``sizes``, makes a reaction absurdly fast."""
    counted = process_of(network).network
    values = {TIME: 0.0, **counted.values}
    values |= {name: max(species.initial_value, 3) for name, species in counted.species.items()}
    for size, reaction in itertools.product((name for name in sizes if values[name] < 1), counted.reactions):
        actual, as_written = (abs(evaluate(reaction.law, values | {size: x})) for x in (values[size], 1.0))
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
    events = [
        replace(
            event,
            assignments={
                name: call("round", [x]) if name in counts else x for name, x in event.assignments.items()
            },
        )
        for event in network.events
    ]
    return replace(network, events=events)


def combinatorial_law(reaction: Reaction, network: Network) -> Tree | None:
    """The law with ``A * (A - 1)`` for ``A^2``, and so on; or None if it has no power of a reactant."""
    sign, above, below = flattened(bounded(substitute(reaction.law, network.definitions)))
    powers = {
        name: power
        for name, amount in reaction.reactants.items()
        if network.species[name].mode != "continuous"
        and (power := min(amount, above.count(name) - below.count(name))) > 1
    }
    for name, power in powers.items():
        for taken in range(1, power):
            above[above.index(name)] = ("-", name, float(taken))
    law = product(above, below)
    return None if not powers else law if sign > 0 else ("neg", law)


def with_combinatorial_laws(network: Network, combinatorial: bool | None) -> tuple[Network, list[str]]:
    """``combinatorial`` is the option of ``load``: with None, the laws stay as they are and get a note."""
    if combinatorial is False:
        return network, []
    laws = {r.name: law for r in network.reactions if (law := combinatorial_law(r, network)) is not None}
    if combinatorial:
        return replace(
            network, reactions=[replace(r, law=laws.get(r.name, r.law)) for r in network.reactions]
        ), []
    # A reaction that was made to wait for enough molecules has had its note.
    unnoted = [r.name for r in network.reactions if r.name in laws and not waits_for_enough(r)]
    note = (
        f"the law of {', '.join(map(repr, unnoted))} is deterministic: for two equal molecules it has A^2, "
        f"though there are only A*(A - 1) pairs, and it is taken as written. {HOW_TO_COUNT_PAIRS}"
    )
    return network, [note] if unnoted else []
