"""Reading SBML as a stochastic model: amounts are counts, and kinetic laws are propensities."""

import math
from collections.abc import Mapping
from pathlib import Path

import libsbml

from .._errors import FimModelError
from .._network import (
    Event,
    Network,
    Reaction,
    Rule,
    Species,
    Tree,
    as_mass_action,
    as_truth,
    checked_times,
    evaluate,
    names,
    parse,
    rounded,
    stoichiometry,
    unique_assignments,
    uses,
)
from .amounts import (
    HOW_TO_CONVERT,
    doubts_about_counts,
    hastened_by_size,
    molecules_per_amount,
    with_rounded_events,
)
from .reversible import with_directions
from .sbml_annotation import Annotation, differs_from_its_hill_function
from .sbml_document import Document, open_document
from .sbml_draws import after_drawn_starts, allow_endless_bounds, drawn_starts
from .sbml_symbols import Symbols
from .sbml_volumes import with_current_volumes

# Rounding a starting count by more than this share of it gets a note.
_NOTED_ROUNDING = 0.01


class _Reader:
    def __init__(self, document: Document, molecules: float, round_counts: bool) -> None:
        self.round_counts = round_counts
        self.model, self.extras = document.model, document.extras or Annotation()
        self.is_ours, self.from_gillespy2 = document.extras is not None, document.from_gillespy2
        self.notes = document.notes + [
            f"its data for the SBML package {name!r} is not read" for name in document.unread_packages
        ]
        self.symbols = Symbols(document, self.notes, molecules)
        self.drawn = drawn_starts(self.symbols)

    def _species(self, item: libsbml.Species, amount: float, reacting: set[str]) -> Species:
        name = self.symbols.renamed[item.getId()]
        ruled, saved = name in self.symbols.rules, dict(self.extras.species.get(item.getId(), {}))
        if ruled and saved and item.isSetInitialAmount():
            amount = item.getInitialAmount()
        if not math.isfinite(amount):
            raise FimModelError(f"species {item.getId()!r} has no initial amount")
        is_level = item.getId() in self.symbols.set_by_events and (
            item.getBoundaryCondition() or name not in reacting
        )
        saved.setdefault("mode", "continuous" if ruled or is_level else "discrete")
        if ruled and amount < 0:
            saved["allow_negative_populations"] = True
        if not (item.getConstant() or ruled) or "boundary_condition" not in saved:
            saved["boundary_condition"] = item.getBoundaryCondition()
        if saved["mode"] != "continuous":
            if not math.isclose(amount, round(amount), rel_tol=1e-12):
                self._note_rounding(item, amount)
            amount = int(evaluate(rounded(amount), {}))
        if name in self.drawn and item.getConstant():
            saved["boundary_condition"] = True
            return Species(name, amount, **saved)
        return Species(name, amount, constant=item.getConstant(), **saved)

    def _note_rounding(self, item: libsbml.Species, amount: float) -> None:
        species = item.getId()
        if not self.round_counts:
            hint = ""
            if item.isSetInitialConcentration() and item.getInitialConcentration().is_integer():
                hint = (
                    ". If its concentration is meant as a count, set the compartment's size to 1 in the file"
                )
            raise FimModelError(
                f"species {species!r} starts at {amount:g}, which is not a whole count. {HOW_TO_CONVERT}. "
                "To round it, pass round_counts=True, or --round-counts to fim-switch export or simulate"
                + hint
            )
        if abs(amount - round(amount)) > _NOTED_ROUNDING * abs(amount):
            self.notes.append(f"species {species!r} starts at {amount:.3g} molecules, which is rounded")

    def _stoichiometry(self, reaction: str, reference: libsbml.SpeciesReference) -> float:
        symbols, label = self.symbols, f"{reference.getSpecies()} in {reaction}"
        if reference.isSetStoichiometryMath():
            tree = symbols.tree(f"the stoichiometry {label!r}", reference.getStoichiometryMath().getMath())
            return symbols.constant(label, tree, holds_always=True)
        if reference.getLevel() < 3:
            # libSBML keeps the denominator of a fraction apart.
            return reference.getStoichiometry() / (reference.getDenominator() or math.nan)
        name = reference.getId()
        if not (
            reference.isSetStoichiometry()
            or self.model.getInitialAssignment(name)
            or self.model.getRule(name)
        ):
            self.notes.append(f"it omits the stoichiometry of {label}, which is taken as 1")
            return 1
        return evaluate(symbols.meanings[name], {}) if name else reference.getStoichiometry()

    def _side(self, reaction: str, references: libsbml.ListOfSpeciesReferences) -> dict[str, int]:
        renamed = self.symbols.renamed
        pairs = [
            (renamed.get(item.getSpecies(), item.getSpecies()), self._stoichiometry(reaction, item))
            for item in references
        ]
        return stoichiometry(reaction, pairs)

    def _reaction(self, item: libsbml.Reaction) -> Reaction:
        name, kinetics, symbols = item.getId(), item.getKineticLaw(), self.symbols
        if kinetics is None:
            raise FimModelError(f"reaction {name!r} has no kinetic law")
        local: dict[str, Tree] = {
            own.getId(): symbols.add_parameter(symbols.fresh(f"{name}_{own.getId()}"), own.getValue())
            for own in map(kinetics.getParameter, range(kinetics.getNumParameters()))
        }
        law = symbols.in_molecules(
            symbols.tree(f"the kinetic law of reaction {name!r}", kinetics.getMath(), local)
        )
        # Another tool may have edited the law and kept the annotation, which counts only if they agree.
        saved = self.extras.reactions.get(name, {})
        ode_law = parse(saved["ode_law"]) if "law" in saved and parse(saved["law"]) == law else law
        sides = (self._side(name, side) for side in (item.getListOfReactants(), item.getListOfProducts()))
        return as_mass_action(Reaction(name, next(sides), next(sides), law, ode_law), saved.get("rate"))

    def _rule(self, item: libsbml.Rule) -> Rule:
        variable = self.symbols.renamed[item.getVariable()]
        name = item.getIdAttribute() or (item.getMetaId() if self.is_ours else "")
        return Rule(
            name or self.symbols.fresh(f"{variable}_rule"),
            variable,
            (self.symbols.rules | self.symbols.rate_rules)[variable],
        )

    def _event(self, item: libsbml.Event) -> Event:
        symbols, name = self.symbols, item.getId() or self.symbols.fresh("event")

        def part(kind: str, element: libsbml.SBase | None) -> Tree | None:
            return (
                None if element is None else symbols.tree(f"the {kind} of event {name!r}", element.getMath())
            )

        trigger, priority = part("trigger", item.getTrigger()), part("priority", item.getPriority())
        if trigger is None:
            raise FimModelError(f"event {name!r} has no trigger")
        pairs = [
            symbols.assigned(f"the assignment in event {name!r} to", change.getVariable(), change.getMath())
            for change in item.getListOfEventAssignments()
        ]
        return Event(
            name=name,
            trigger=as_truth(trigger),
            assignments=unique_assignments(name, pairs),
            delay=part("delay", item.getDelay()),
            priority=None if self.from_gillespy2 and priority == 0 else priority,
            initially=item.getTrigger().getInitialValue(),
            persistent=item.getTrigger().getPersistent(),
            uses_trigger_values=item.getUseValuesFromTriggerTime(),
        )

    def network(self) -> Network:
        model, symbols, extras = self.model, self.symbols, self.extras
        reactions = [self._reaction(item) for item in model.getListOfReactions()]
        reacting = {
            name
            for item in reactions
            for name in (*item.reactants, *item.products)
            if item.reactants.get(name) != item.products.get(name)
        }
        events = [self._event(item) for item in model.getListOfEvents()]
        events = after_drawn_starts(with_current_volumes(events, symbols), self.drawn, symbols)
        allow_endless_bounds(events, symbols)
        values = symbols.values()
        species = [
            self._species(s, values[symbols.renamed[s.getId()]], reacting) for s in model.getListOfSpecies()
        ]
        counted = [
            item.name for item in species if item.mode != "continuous" and item.name not in symbols.rules
        ]
        rules = [item for item in model.getListOfRules() if item.getVariable() in symbols.renamed]
        return Network(
            name=(model.getName() or model.getId()) if extras.name is None else str(extras.name),
            volume=values["vol"],
            species={item.name: item for item in species},
            parameters=symbols.links(values),
            reactions=reactions,
            times=None if extras.times is None else checked_times(extras.times),
            annotation=str(extras.annotation or ""),
            rules=[self._rule(item) for item in rules if not item.isRate()],
            rate_rules=[self._rule(item) for item in rules if item.isRate()],
            events=events,
            starts=symbols.starts(values, counted if self.round_counts else ()),
        )

    def _note_hill_functions(self) -> None:
        symbols = self.symbols
        for item in self.model.getListOfReactions():
            if "PropensityType" not in item.getAnnotationString():
                continue
            kinetics, at_start = item.getKineticLaw(), symbols.values()
            values = {name: at_start[new] for name, new in symbols.renamed.items()}
            own = map(kinetics.getParameter, range(kinetics.getNumParameters()))
            values |= {parameter.getId(): parameter.getValue() for parameter in own}
            law = symbols.tree("a kinetic law", kinetics.getMath(), {name: name for name in values})
            if differs_from_its_hill_function(item, law, values):
                self.notes.append(
                    f"the kinetic law of reaction {item.getId()!r} is read as written, but bioscrape "
                    "simulates the Hill function in its annotation, which has other values"
                )

    def note_assumptions(self, network: Network) -> None:
        if self.from_gillespy2 and network.volume != 1:
            self.notes.append(
                "it was exported by GillesPy2 or StochSS, which mark counts as concentrations: its "
                f"formulas are read in counts, as they were meant, at the volume {network.volume:g}"
            )
        for owner in dict(network.formulas()) if self.from_gillespy2 else ():
            if any(uses(tree, ["log10"]) for words, tree in network.formulas() if words == owner):
                self.notes.append(
                    f"{owner} is read with log10, but GillesPy2 exports the natural log as that too"
                )
        self._note_hill_functions()
        used = frozenset().union(*(names(tree) for _, tree in network.formulas()))
        for item in self.model.getListOfCompartments():
            name = str(self.symbols.meanings[item.getId()])
            if not item.isSetSize() and name in used and self.symbols.start[name] == 1:
                self.notes.append(f"compartment {item.getId()!r} has no size, and is given the size 1")


def read(
    text: str,
    path: Path,
    reversible: Mapping[str, bool],
    amounts: str | float | None,
    round_counts: bool,
    combinatorial: bool,
) -> tuple[Network, list[str]]:
    """The network, and notes on how it was read. The last four arguments are the options of ``load``."""
    document = open_document(text, path)
    molecules = molecules_per_amount(amounts, document.model)
    reader = _Reader(document, molecules, round_counts or molecules != 1)
    network = reader.network()
    reader.note_assumptions(network)
    sizes = [str(reader.symbols.meanings[item.getId()]) for item in reader.model.getListOfCompartments()]
    if amounts is None and not (reader.is_ours or reader.from_gillespy2):
        reader.notes += doubts_about_counts(network, document.model) or hastened_by_size(network, sizes)
    if reader.round_counts:
        network = with_rounded_events(network)
    # GillesPy2 marks every reaction reversible, and we know that ours are not.
    marked = {
        item.getId(): item.getReversible()
        for item in reader.model.getListOfReactions()
        if not reader.from_gillespy2 and (item.getReversible() or not reader.is_ours)
    }
    network, notes = with_directions(network, marked, reversible, sizes, combinatorial)
    return network, reader.notes + notes
