"""A model as checked data: expressions, reactions, and recognising the switch."""

from .expression import FUNCTIONS, Tree, call, evaluate, names, parse, substitute, to_text
from .network import (
    LARGEST_STOICHIOMETRY,
    Network,
    Reaction,
    Species,
    as_mass_action,
    checked_times,
    from_model,
    mass_action,
    parsed,
    refuse_features,
    require_known,
    stoichiometry,
)
from .scheme import Scheme, rates_of, recognise, species_of

__all__ = [
    "FUNCTIONS",
    "LARGEST_STOICHIOMETRY",
    "Network",
    "Reaction",
    "Scheme",
    "Species",
    "Tree",
    "as_mass_action",
    "call",
    "checked_times",
    "evaluate",
    "from_model",
    "mass_action",
    "names",
    "parse",
    "parsed",
    "rates_of",
    "recognise",
    "refuse_features",
    "require_known",
    "species_of",
    "stoichiometry",
    "substitute",
    "to_text",
]
