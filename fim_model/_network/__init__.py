"""A model as checked data: expressions, reactions, events, rules, and recognising the switch."""

from .drawn_starts import COUNTER, counters_among, start_event
from .draws import DRAWS, NO_BOUND, draw, draws_in, has_draws, is_draw, used_once, with_typical_draws
from .events import Event, Rule, event_from_text, rule_from_text, unique_assignments
from .expression import (
    COMPARISONS,
    FUNCTIONS,
    LOGIC,
    TIME,
    TRIGONOMETRIC,
    UNDEFINED,
    Tree,
    as_truth,
    bounded,
    can_be_evaluated,
    evaluate,
    evaluate_arrays,
    factors,
    has_choices,
    is_truth,
    names,
    rounded,
    substitute,
    to_text,
    uses,
)
from .from_gillespy2 import from_model, function_from_text, functions_of, stored_law
from .links import drop_link, following, has_link, keep_link, kept_links, warn_of_no_effect
from .network import (
    LARGEST_STOICHIOMETRY,
    Network,
    Reaction,
    Species,
    as_mass_action,
    checked_times,
    mass_action,
    refuse_features,
    require_known,
    stoichiometry,
    written_out,
)
from .parsing import MATH_MODULE, Function, call, in_python, parse, parsed
from .process import Process, process_of
from .scheme import Scheme, rates_of, recognise, recognise_as, species_of
