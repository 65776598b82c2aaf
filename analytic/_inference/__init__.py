"""Inference by maximum likelihood, for any model: the search, profiles, the bootstrap and comparison."""

from .comparison import aic, bootstrap_test, in_order, likelihood_ratio
from .goodness import Goodness, pooled_residuals
from .parameters import Estimate, Parameter, Values, interval_in_words, status_of
from .profiles import Profile, extremes, profiled
from .search import Optimum, Problem, Progress, Workers, best_first
