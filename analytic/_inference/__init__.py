"""Inference by maximum likelihood, for any model: the search, profiles, the bootstrap and comparison."""

from .comparison import aic, bootstrap_test, likelihood_ratio
from .design import best_allocation, combinations, product, product_in_words, standard_error
from .goodness import Goodness, goodness_in_words, pooled_residuals
from .parameters import Estimate, Parameter, ParameterRow, Values, interval_in_words, status_of, table_lines
from .profiles import Profile, extremes, profiled
from .search import Optimum, Problem, Progress, Workers, best_first
