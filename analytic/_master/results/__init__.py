"""What a user is given: distributions, their slopes, and their figures."""

from .distribution import (
    RESOLVED,
    NetworkDistribution,
    Origin,
    TimeCourse,
    distribution_at,
    mixture_of,
    next_floor,
    start_from,
    warn_if_unresolved,
)
from .plots import plot_marginals, plot_wait
from .sensitivities import Sensitivities
