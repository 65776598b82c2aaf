"""What a user is given: distributions, their slopes, and their figures."""

from .distribution import NetworkDistribution, Origin, distribution_at, start_from
from .plots import plot_marginals, plot_wait
from .sensitivities import Sensitivities
from .small_probabilities import RESOLVED, next_floor, warn_if_unresolved
from .time_course import TimeCourse
