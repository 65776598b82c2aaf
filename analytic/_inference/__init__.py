"""Inference by maximum likelihood, for any model: the search, profiles, tests, and a fit's summary."""

from .design import (
    best_allocation,
    combinations,
    product,
    product_in_words,
    standard_errors,
)
from .goodness import Goodness, aic, bootstrap_test, likelihood_ratio
from .parameters import Estimate, Parameter, Values, status_of, unlabelled
from .profiles import Profile, profiled, rival_maxima
from .region import Region
from .search import Ascent, Optimum, Problem, Progress, Workers, best_first
from .summary import (
    FitSummary,
    ParameterRow,
    details_of,
    has_rival,
    interval_in_words,
    rival_in_words,
    table_lines,
    warnings_among,
)
from .tallies import (
    Misfit,
    Part,
    Residuals,
    Tally,
    cuts_among,
    noise_before_rounding,
    range_in_words,
    rounding_step,
    tally_of_ranks,
)
from .uses import UsableFit, in_validation
