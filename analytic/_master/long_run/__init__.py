"""Where a network ends up: its steady state, or the distribution that a cell cycle leaves as it is."""

from .classes import VANISHING, Absorption, Classes, TooLargeToEliminate, exit_weights, require_eliminable
from .dividing import Moment, long_run_at
from .elimination import GrowingStates, SteadyState
from .late_times import LateTimes
from .on_kept_states import LastBack, after_division, at_age, event_ages, steady_column
from .rest_points import RestPoints, runs_away
from .settling import pass_all_events, steady_slopes, steady_state
