"""The private names that the tests of formats, guards and networks use."""

from fim_model._copies import with_variables
from fim_model._errors import FimModelError
from fim_model._guards import formulas as rewritings
from fim_model._network import COMPARISONS, FUNCTIONS, Network, evaluate, from_model, parse, to_text

__all__ = [
    "COMPARISONS",
    "FUNCTIONS",
    "FimModelError",
    "Network",
    "evaluate",
    "from_model",
    "parse",
    "rewritings",
    "to_text",
    "with_variables",
]
