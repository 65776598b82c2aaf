"""Reading SBML as a stochastic model: amounts are counts, and kinetic laws are propensities."""

import math
from pathlib import Path

import libsbml

from .._errors import FimModelError
from .._network import (
    Network,
    Reaction,
    Rule,
    Species,
    Tree,
    as_mass_action,
    checked_times,
    evaluate,
    parse,
    rounded,
    stoichiometry,
    uses,
)
from .amounts import (
    HOW_TO_CONVERT,
    LoadOptions,
    doubts_about_counts,
    hastened_by_size,
    molecules_per_amount,
    with_rounded_events,
)
from .deterministic_laws import with_directions
from .sbml_annotation import Annotation, differs_from_its_hill_function
from .sbml_document import Document, local_parameters, open_document
from .sbml_events import drawn_starts, read_events
from .sbml_symbols import Symbols

# Rounding a starting count by more than this share of it gets a note.
_NOTED_ROUNDING = 0.01


class _Reader:
    """Reads one document. ``extras`` are what our annotation adds to it, and ``notes`` are for the user."""

    def __init__(self, document: Document, molecules: float, round_counts: bool) -> None:
        self.document = document
        self.round_counts = round_counts
        self.model = document.model
        self.extras = document.extras or Annotation()
        self.is_ours = document.extras is not None
        self.from_gillespy2 = document.from_gillespy2
        self.notes = document.notes + [
            f"its data for the SBML package {name!r} is not read" for name in document.unread_packages
        ]
        self.symbols = Symbols(document, self.notes, molecules)
        self.drawn = drawn_starts(self.symbols)

    def _species(self, item: libsbml.Species, amount: float, reacting: set[str]) -> Species:
        name = self.symbols.renamed[item.getId()]
        is_ruled = name in self.symbols.rules
        fields = dict(self.extras.species.get(item.getId(), {}))
        if is_ruled and fields and item.isSetInitialAmount():
            amount = item.getInitialAmount()
        if not math.isfinite(amount):
            raise FimModelError(f"species {item.getId()!r} has no initial amount")
        is_left_by_reactions = item.getBoundaryCondition() or name not in reacting
        is_level = item.getId() in self.symbols.driven and is_left_by_reactions
        fields.setdefault("mode", "continuous" if is_ruled or is_level else "discrete")
        if is_ruled and amount < 0:
            fields["allow_negative_populations"] = True
        # We write every constant or ruled species as a boundary species, so the annotation knows better.
        if not (item.getConstant() or is_ruled) or "boundary_condition" not in fields:
            fields["boundary_condition"] = item.getBoundaryCondition()
        if fields["mode"] != "continuous":
            if not math.isclose(amount, round(amount), rel_tol=1e-12):
                self._note_rounding(item, amount)
            amount = int(evaluate(rounded(amount), {}))
        if name in self.drawn and item.getConstant():
            # An event sets its start, which it could not do to a constant species.
            fields["boundary_condition"] = True
            return Species(name, amount, **fields)
        return Species(name, amount, constant=item.getConstant(), **fields)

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
        symbols = self.symbols
        label = f"{reference.getSpecies()} in {reaction}"
        if reference.isSetStoichiometryMath():
            tree = symbols.tree(f"the stoichiometry {label!r}", reference.getStoichiometryMath().getMath())
            return symbols.constant(label, tree, holds_always=True)
        if reference.getLevel() < 3:
            # libSBML keeps the denominator of a fraction apart.
            return reference.getStoichiometry() / (reference.getDenominator() or math.nan)
        name = reference.getId()
        has_formula = self.model.getInitialAssignment(name) or self.model.getRule(name)
        if not (reference.isSetStoichiometry() or has_formula):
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
        symbols = self.symbols
        name = item.getId()
        kinetics = item.getKineticLaw()
        if kinetics is None:
            raise FimModelError(f"reaction {name!r} has no kinetic law")
        local: dict[str, Tree] = {}
        for parameter in local_parameters(kinetics):
            global_name = symbols.fresh(f"{name}_{parameter.getId()}")
            local[parameter.getId()] = symbols.add_parameter(global_name, parameter.getValue())
        law = symbols.in_molecules(
            symbols.tree(f"the kinetic law of reaction {name!r}", kinetics.getMath(), local)
        )
        # Another tool may have edited the law and kept the annotation, which counts only if they agree.
        saved = self.extras.reactions.get(name, {})
        ode_law = parse(saved["ode_law"]) if "law" in saved and parse(saved["law"]) == law else law
        reactants = self._side(name, item.getListOfReactants())
        products = self._side(name, item.getListOfProducts())
        return as_mass_action(Reaction(name, reactants, products, law, ode_law), saved.get("rate"))

    def _rule(self, item: libsbml.Rule) -> Rule:
        variable = self.symbols.renamed[item.getVariable()]
        name = item.getIdAttribute() or (item.getMetaId() if self.is_ours else "")
        return Rule(
            name or self.symbols.fresh(f"{variable}_rule"),
            variable,
            (self.symbols.rules | self.symbols.rate_rules)[variable],
        )

    def network(self) -> Network:
        model = self.model
        symbols = self.symbols
        extras = self.extras
        reactions = [self._reaction(item) for item in model.getListOfReactions()]
        reacting = {name for reaction in reactions for name, change in reaction.net.items() if change}
        events = read_events(self.document, symbols, self.drawn)
        values = symbols.values()
        species = [
            self._species(item, values[symbols.renamed[item.getId()]], reacting)
            for item in model.getListOfSpecies()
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
            kinetics = item.getKineticLaw()
            at_start = symbols.values()
            values = {identifier: at_start[name] for identifier, name in symbols.renamed.items()}
            values |= {parameter.getId(): parameter.getValue() for parameter in local_parameters(kinetics)}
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
        if self.from_gillespy2:
            for owner in dict.fromkeys(owner for owner, tree in network.formulas() if uses(tree, ["log10"])):
                self.notes.append(
                    f"{owner} is read with log10, but GillesPy2 exports the natural log as that too"
                )
        self._note_hill_functions()
        for item in self.model.getListOfCompartments():
            name = self.symbols.size_of(item)
            if not item.isSetSize() and name in network.used and self.symbols.start[name] == 1:
                self.notes.append(f"compartment {item.getId()!r} has no size, and is given the size 1")


def read(text: str, path: Path, options: LoadOptions) -> tuple[Network, list[str]]:
    """The network, and notes on how it was read."""
    document = open_document(text, path)
    molecules = molecules_per_amount(options.amounts, document.model)
    reader = _Reader(document, molecules, round_counts=options.round_counts or molecules != 1)
    network = reader.network()
    reader.note_assumptions(network)
    sizes = [reader.symbols.size_of(item) for item in reader.model.getListOfCompartments()]
    if options.amounts is None and not (reader.is_ours or reader.from_gillespy2):
        reader.notes += doubts_about_counts(network, document.model) or hastened_by_size(network, sizes)
    if reader.round_counts:
        network = with_rounded_events(network)
    # GillesPy2 marks every reaction reversible, and we know that ours are not.
    marked = {
        item.getId(): item.getReversible()
        for item in reader.model.getListOfReactions()
        if not reader.from_gillespy2 and (item.getReversible() or not reader.is_ours)
    }
    network, notes = with_directions(network, marked, sizes, options)
    return network, reader.notes + notes
