"""A model as checked data: expressions, reactions, events, rules, and recognising the switch."""

from .events import (
    COUNTER,
    Event,
    Rule,
    counters_among,
    event_from_text,
    rule_from_text,
    start_event,
    unique_assignments,
)
from .expression import (
    COMPARISONS,
    DRAWS,
    FUNCTIONS,
    LOGIC,
    NO_BOUND,
    TIME,
    TRIGONOMETRIC,
    Tree,
    applied,
    as_truth,
    bounded,
    can_be_evaluated,
    chained,
    draw,
    draws_in,
    evaluate,
    evaluate_arrays,
    factors,
    first_draw,
    has_choices,
    has_draws,
    in_dependency_order,
    is_draw,
    is_truth,
    names,
    names_in,
    rounded,
    substitute,
    to_text,
    uses,
    with_typical_draws,
    written_out,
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
    name_of,
    require_distinct,
    require_known,
    stoichiometry,
)
from .parsing import MATH_MODULE, Function, call, in_python, parse, parsed
from .process import Process, process_of
from .scheme import Scheme, rates_of, recognise, recognise_as, species_of
